"""The summary that ends each problem's text, its one-line form, and the table that ends a run of several."""

from __future__ import annotations

import math
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from eqp_cli.control.settings import NO_EXTRAS, Extras
from eqp_cli.core.arrays import Vector
from eqp_cli.core.errors import counted, listed, printable
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result
from eqp_cli.report.checksum import checksum_text
from eqp_cli.report.explanation import Row, explanation_rows, largest_first
from eqp_cli.report.fortran import es
from eqp_cli.report.rounding import Shown, residual

_VIEW = 3  # entries shown at each end of a vector
_ENTRY_WIDTH = 12
_NAME_WIDTH = 24  # of the closing table's first column
_MAX_IN_A_CERTIFICATE = 6
_MIN_ESTIMATE = 1e-12  # a smaller one is rounding error, which differs between machines
_UNKNOWN = "not known"
_NO_POINT = ("infeasible", "unbounded")


def _ends(cell: Callable[[int], str], count: int) -> str:
    """The first and last cells of a vector, in columns. A cell begins with a blank, which the first one loses."""
    ends = [range(count)] if count <= 2 * _VIEW else [range(_VIEW), range(count - _VIEW, count)]
    return " ...".join("".join(cell(k).rjust(_ENTRY_WIDTH) for k in end) for end in ends)[1:]


def _vector_rows(label: str, v: Vector, names_label: str, names: list[str] | None) -> Iterator[Row]:
    if names and v.size:
        yield names_label, _ends(lambda k: " " + printable(names[k]), v.size)
    yield label, _ends(lambda k: es(v.item(k), _ENTRY_WIDTH, 4), v.size) or "none"


def _named(places: list[int], names: list[str], most: int = 8) -> str:
    return listed((printable(names[k]) for k in places), most)


def _certificate(problem: Problem, outcome: str, v: Vector) -> str:
    """The largest entries, in the order of their rows or variables."""
    what, names = ("row", problem.constraint_names) if outcome == "infeasible" else ("variable", problem.variable_names)
    places = largest_first(v)
    places[:_MAX_IN_A_CERTIFICATE] = sorted(places[:_MAX_IN_A_CERTIFICATE])
    entries = listed((f"{what} {k + 1}: {v[k]:.4g}" for k in places), _MAX_IN_A_CERTIFICATE)
    return f"{entries} ({_named(places, names, _MAX_IN_A_CERTIFICATE)})" if names else entries


def _stopped_before_the_rank(result: Result) -> bool:
    fdc = result.inform["fdc_inform"]
    return result.outcome in ("time_limit", "failed") and fdc["sls_inform"]["rank"] == fdc["uls_inform"]["rank"] == -1


def _dependent_rows(problem: Problem, result: Result) -> str:
    rows = result.dependent_rows
    if not rows:
        return _UNKNOWN if problem.m and _stopped_before_the_rank(result) else "none"
    names = f": {_named([row - 1 for row in rows], problem.constraint_names)}" if problem.constraint_names else ""
    return f"{listed(rows)} ({counted(len(rows), 'row')}{names})"


def _power_of_ten(estimate: float | None) -> str:
    """Rounded up, so that it stays a bound and seldom changes with the last bits."""
    if estimate is None:
        return "-"
    return f"1E{math.ceil(math.log10(min(max(estimate, _MIN_ESTIMATE), sys.float_info.max))):+03d}"


def _error_estimate(result: Result) -> str:
    x, objective = result.error["x"], result.error["objective"]
    return "-" if x is None and objective is None else f"x {_power_of_ten(x)}, objective {_power_of_ten(objective)}"


def shown_objective(problem: Problem | None, result: Result) -> float | None:
    """The objective with rounding error as zero, or None if the outcome has none."""
    if problem is None or result.objective is None or result.outcome in _NO_POINT:
        return None
    return Shown(problem, result.x).objective(result.objective)


def _objective(value: float | None) -> str:
    return "-" if value is None else es(value, 0, 14)


def _rows_of_figures(problem: Problem, result: Result, objective: float | None) -> Iterator[Row]:
    primal, dual = (es(residual(value), 0, 1) for value in (result.residuals["primal"], result.residuals["dual"]))
    yield "objective", _objective(objective)
    yield "residuals", f"primal {primal}, dual {dual}" if result.outcome not in _NO_POINT else f"primal {primal}"
    yield "iterations", str(result.inform["cg_iter"])
    yield "route", result.route or (_UNKNOWN if result.outcome == "time_limit" else "none")
    yield "dependent rows", _dependent_rows(problem, result)
    if result.trust_region:
        yield "multiplier", es(result.trust_region["multiplier"], 0, 8)
        yield "radius", es(result.trust_region["radius"], 0, 8)


def _rows_of_vectors(problem: Problem, result: Result, extras: Extras) -> Iterator[Row]:
    if result.certificate is not None:
        yield "certificate", _certificate(problem, result.outcome, result.certificate)
    yield from explanation_rows(problem, result, extras)
    if result.outcome not in _NO_POINT or result.explanation:
        x, y = Shown(problem, result.x, result.y).vectors()
        yield from _vector_rows("x", x, "variables", problem.variable_names)
        if result.outcome not in _NO_POINT:
            yield from _vector_rows("y", y, "constraints", problem.constraint_names)
        yield "checksum", checksum_text(x)


def inform_summary(
    problem: Problem | None, result: Result, objective: float | None, timings: bool, extras: Extras = NO_EXTRAS
) -> Iterator[str]:
    """`objective` is the shown one. `diff` reads the answer, its error estimate and the version from these lines.

    Each value stays whole on its label's line, however long, so that grep finds it.
    """
    rows = [("status", f"{result.status} ({result.outcome})")]
    if result.outcome != "bad_input":  # its message holds a path, and goes to stderr
        rows.append(("meaning", printable(result.message)))
    if problem is not None and result.x.size:
        rows += _rows_of_figures(problem, result, objective)
    rows.append(("error estimate", _error_estimate(result)))
    rows += [("warning", printable(warning)) for warning in result.warnings]
    if problem is not None and result.x.size:
        rows += _rows_of_vectors(problem, result, extras)
    rows.append(("version", result.version))
    if timings:
        rows.append(("time", f"{result.inform['time']['clock_total']:.3f} s"))
    yield from ("", f" Summary: {printable(result.name)}")
    yield from (f"   {label:14} {text}" for label, text in rows)


def quiet_line(problem: Problem | None, result: Result) -> str:
    """The objective keeps its E where Fortran would drop it, so that any program can read it."""
    objective = shown_objective(problem, result)
    return f"{printable(result.name)}\t{result.outcome}\t{'-' if objective is None else f'{objective + 0.0:.14E}'}"


class TableRow(NamedTuple):
    outcome: str
    text: str


def table_row(problem: Problem | None, result: Result, timings: bool) -> TableRow:
    objective = shown_objective(problem, result)
    n, m = (problem.n, problem.m) if problem else ("-", "-")
    name = printable(result.name[:_NAME_WIDTH])
    text = f" {name:{_NAME_WIDTH}} {n:>8} {m:>8}  {result.outcome:15} {result.status:6d} {_objective(objective):>22}"
    return TableRow(result.outcome, text + f" {result.inform['time']['clock_total']:8.3f}" * timings)


def closing_table(rows: list[TableRow], timings: bool) -> Iterator[str]:
    yield ""
    yield (
        f" {'problem':{_NAME_WIDTH}} {'n':>8} {'m':>8}  {'outcome':15} status {'objective':>22}" + "  seconds" * timings
    )
    yield from (row.text for row in rows)
    tally = Counter(row.outcome for row in rows)
    yield f" {counted(len(rows), 'problem')}: " + ", ".join(f"{count} {outcome}" for outcome, count in tally.items())
