"""The lines that EQP, FDC, SBLS and GLTR print as they work, each at its own level, unit and prefix."""

from __future__ import annotations

import math
from collections.abc import Callable

from eqp_cli.control.values import Control, unquoted, value_of
from eqp_cli.core import events
from eqp_cli.core.errors import counted, printable
from eqp_cli.core.problem import Problem
from eqp_cli.report.fortran import es, f0
from eqp_cli.report.rounding import NOISE, Shown

Write = Callable[[int, str], None]  # a Fortran unit and a line

_NO_RADIUS = 4.2399211488685914e153  # what GALAHAD prints: sqrt(huge / 10)
_ROWS_PER_HEADER = 25
_ENDINGS = {
    -18: " Iteration limit exceeded ",
    -19: " Time limit exceeded ",
    -30: " Boundary encountered. Stopping there ",
    -44: " Objective below small-f-stop ",
}


def ritz_line(row: events.LanczosStep) -> str:
    return f"{row.iteration:7d}" + "".join(es(value, 16, 8) for value in row.ritz_values)


class _Package:
    def __init__(self, block: str, control: Control, write: Write) -> None:
        self._level, self._write = value_of(control, f"{block}.print_level"), write
        self._out, self._error = value_of(control, f"{block}.out"), value_of(control, f"{block}.error")
        self._prefix = printable(unquoted(value_of(control, f"{block}.prefix")))

    def prints(self, level: int = 1) -> bool:
        return bool(self._level >= level and self._out > 0)

    def say(self, text: str, level: int = 1) -> None:
        if self.prints(level):
            for line in text.split("\n"):
                self._write(self._out, line and self._prefix + line)

    def complain(self, text: str) -> None:
        if self._level >= 1 and self._error > 0:
            self._write(self._error, self._prefix + text)


class IterationLog:
    def __init__(self, problem: Problem, control: Control, write: Write, timings: bool, infeasible_status: int) -> None:
        self._problem, self._timings, self._infeasible_status = problem, timings, infeasible_status
        self._eqp, self._fdc, self._sbls, self._gltr = (
            _Package(b, control, write) for b in ("EQP", "FDC", "SBLS", "GLTR")
        )
        self._removes = control.get("EQP.remove_dependencies", value_of(control, "SBLS.remove_dependencies"))
        self._preconditioner, self._first_norm, self._lanczos_rows = "", 0.0, 0

    def __call__(self, event: events.Event) -> None:
        match event:
            case events.RouteTaken(text):
                self._eqp.say(f"\n route: {text}")
            case events.RowsExamined():
                self._rows(event)
            case events.Factorized():
                self._factorized(event)
            case events.FeasiblePoint(x) if self._eqp.prints():
                self._eqp.say("\n" + self._phase("feasibility", Shown(self._problem, x)))
            case events.KrylovStart(tolerance, radius):
                self._lanczos_rows, radius = 0, radius if math.isfinite(radius) else _NO_RADIUS
                self._gltr.say(f"\n stopping tolerance = {es(tolerance, 10, 4)}, radius = {es(radius, 10, 4)}")
            case events.CGStep() if self._gltr.prints():
                self._cg_row(event)
            case events.LanczosStep() if self._gltr.prints():
                self._lanczos_row(event)
            case events.KrylovEnd():
                self._end(event)

    def _seconds(self, seconds: float) -> str:
        return f0(seconds if self._timings else 0.0)

    def _phase(self, name: str, point: Shown) -> str:
        return (
            f" objective & constraints ({name:11} phase) ={es(point.objective(), 13, 5)},{es(point.violation(), 11, 4)}"
        )

    def _rows(self, found: events.RowsExamined) -> None:
        eqp, fdc, (m, n) = self._eqp, self._fdc, self._problem.A.shape
        if not self._removes:
            eqp.say(f"\n all rows are kept, as the controls ask; A has rank {m - found.dropped} of {m}")
            return
        eqp.say("\n FDC called to remove any dependent constraints")
        fdc.say(f"\n test for rank deficiency by {found.method}: m = {m}, n = {n}")
        if not found.dropped:
            return
        subject = counted(found.dropped, "constraint appears", "constraints appear")
        fdc.say(f" {subject} to be dependent ")
        verdict = "consistent" if found.consistent else "inconsistent"
        fdc.say(f" constraints are {verdict}: maximum infeasibility = {es(found.miss, 12, 4)}")
        if found.consistent:
            eqp.say(f"\n {counted(found.dropped, 'dependent constraint')} removed\n")
            eqp.say(" problem dimensions after removal of dependencies:")
            eqp.say(f" n = {n:8d} m = {m - found.dropped:8d} a_ne = {found.kept_entries:8d}")
        else:
            fdc.say(" " * 32 + "is larger than control%max_infeas ")
            for package in (fdc, eqp) if not eqp.prints() else (eqp,):
                package.complain(f"    ** Error return {self._infeasible_status} from FDC_dependent")

    def _factorized(self, factors: events.Factorized) -> None:
        self._preconditioner = factors.preconditioner
        self._eqp.say(f"\n find solution using linear equation solver {factors.solver}")
        self._sbls.say(f"\n preconditioner {factors.preconditioner}, by {factors.description}")
        if factors.perturbed:
            self._sbls.complain(" G was perturbed to make it definite on the null space of A")
        self._eqp.say(f" on exit from SBLS: status = 0, time = {self._seconds(factors.seconds)}", 2)

    def _norm(self, value: float) -> float:
        return 0.0 if value <= NOISE * self._first_norm else value

    def _objective(self, value: float) -> float:
        # A good fit's sum of squares lies far below the first one, and is no rounding error for that.
        noise = (NOISE**2 if self._problem.squares else NOISE) * self._first_norm**2
        return 0.0 if abs(value) <= noise else self._problem.sense * value

    def _cg_row(self, row: events.CGStep) -> None:
        if row.iteration == 0:
            self._first_norm = min(row.gradient_norm, 1e150)
        if row.iteration % _ROWS_PER_HEADER == 0:
            self._gltr.say("\n   Iter        f         pgnorm    step    norm p   norm x     curv ")
        start = (
            f"{row.iteration:7d}{es(self._objective(row.objective), 16, 8)}{es(self._norm(row.gradient_norm), 9, 2)}"
        )
        if row.iteration == 0:
            self._gltr.say(f"{start}    -        -        -         -")
        else:
            sizes = "".join(es(value, 9, 2) for value in (row.step, row.direction_norm, row.distance))
            self._gltr.say(start + sizes + es(row.curvature, 10, 2))

    def _lanczos_row(self, row: events.LanczosStep) -> None:
        if not self._lanczos_rows:
            self._gltr.say("\n Boundary encountered. Switching to Lanczos mode ")
        if not self._lanczos_rows or row.iteration % _ROWS_PER_HEADER == 0:
            self._gltr.say("\n  Iter        f         pgnorm      lambda       gamma  tr it info")
        self._lanczos_rows += 1
        gamma = 0.0 if row.off_diagonal <= 10 * NOISE * abs(row.ritz_values).max() else row.off_diagonal
        gradient_norm = self._norm(row.gradient_norm) if gamma else 0.0
        self._gltr.say(
            f"{row.iteration:7d}{es(self._objective(row.objective), 16, 8)}{es(gradient_norm, 9, 2)}"
            f"{es(row.multiplier, 15, 8)}{es(gamma, 9, 2)}{row.newton_steps:5d}{int(row.on_boundary):5d}"
        )

    def _end(self, end: events.KrylovEnd) -> None:
        eqp = self._eqp
        if end.status in _ENDINGS:
            self._gltr.say(f"\n{_ENDINGS[end.status]}\n")
            eqp.say(f" Warning return from GLTR, status = {end.status}")
        elif not self._lanczos_rows and end.gradient_norm <= end.tolerance:
            self._gltr.say(f" pgnorm {es(self._norm(end.gradient_norm), 10, 4)} < {es(end.tolerance, 10, 4)}")
        if eqp.prints():
            point = Shown(self._problem, end.x)
            recurred = point.objective() and self._problem.sense * end.objective
            eqp.say(f" recurred and calculated objective values {es(recurred, 14, 6)}{es(point.objective(), 14, 6)}", 2)
            counts = f"status = {end.status}, CG iterations = {end.iterations}"
            eqp.say(f" on exit from GLTR: {counts}, time = {self._seconds(end.seconds)}", 2)
            eqp.say(self._phase("optimality", point))
            eqp.say(f" Preconditioner {self._preconditioner}", 2)
