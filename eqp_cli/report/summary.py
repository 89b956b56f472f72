"""The summary that ends each problem's text, and the table that ends a run of several."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import Vector
from eqp_cli.core.errors import counted, listed, printable
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result
from eqp_cli.report.fortran import es
from eqp_cli.report.rounding import Shown, residual

_VIEW = 3  # entries shown at each end of a vector
_NAME_WIDTH = 24


def _view(v: Vector) -> str:
    ends = [v] if v.size <= 2 * _VIEW else [v[:_VIEW], v[-_VIEW:]]
    return " ...".join("".join(es(value, 12, 4) for value in end.tolist()) for end in ends) or " none"


def _sparse_view(v: Vector, what: str) -> str:
    entries = [f"{what} {k + 1}: {v[k]:.4g}" for k in np.flatnonzero(np.abs(v) > 1e-14).tolist()]
    return " " + listed(entries, 6)


def _objective(problem: Problem | None, result: Result) -> str:
    if problem is None or result.objective is None or result.outcome in ("infeasible", "unbounded"):
        return "-"
    return es(Shown(problem, result.x).objective(result.objective), 0, 14)


def inform_summary(problem: Problem | None, result: Result, timings: bool) -> Iterator[str]:
    rows = {"status": f" {result.status} ({result.outcome})"}
    if result.outcome != "bad_input":  # its message holds a path, and goes to stderr
        rows["meaning"] = f" {printable(result.message)}"
    if problem is not None and result.x.size:
        x, y, _ = Shown(problem, result.x, result.y).vectors()
        primal, dual = (es(residual(value), 0, 1) for value in (result.residuals["primal"], result.residuals["dual"]))
        has_point = result.outcome not in ("infeasible", "unbounded")
        rows["objective"] = f" {_objective(problem, result)}"
        rows["residuals"] = f" primal {primal}" + f", dual {dual}" * has_point
        rows["iterations"] = f" {result.inform['cg_iter']}"
        rows["route"] = f" {result.route or 'none'}"
        rows["dependent rows"] = f" {listed(result.dependent_rows) or 'none'}"
        if result.trust_region:
            rows["multiplier"] = f" {es(result.trust_region['multiplier'], 0, 8)}"
        if result.certificate is not None:
            rows["certificate"] = _sparse_view(
                result.certificate, "row" if result.outcome == "infeasible" else "variable"
            )
        if has_point:
            rows |= {"x": _view(x), "y": _view(y)}
    if timings:
        rows["time"] = f" {result.inform['time']['clock_total']:.3f} s"
    yield from ("", f" Summary: {printable(result.name)}")
    yield from (f"   {label:14}{text}" for label, text in rows.items())


class TableRow(NamedTuple):
    outcome: str
    text: str


def table_row(problem: Problem | None, result: Result, timings: bool) -> TableRow:
    n, m = (problem.n, problem.m) if problem else ("-", "-")
    name = printable(result.name[:_NAME_WIDTH])
    text = (
        f" {name:{_NAME_WIDTH}} {n:>8} {m:>8}  {result.outcome:15} {result.status:6d} {_objective(problem, result):>22}"
    )
    return TableRow(result.outcome, text + f" {result.inform['time']['clock_total']:8.3f}" * timings)


def closing_table(rows: list[TableRow], timings: bool) -> Iterator[str]:
    yield ""
    yield (
        f" {'problem':{_NAME_WIDTH}} {'n':>8} {'m':>8}  {'outcome':15} status {'objective':>22}" + "  seconds" * timings
    )
    yield from (row.text for row in rows)
    tally = Counter(row.outcome for row in rows)
    yield f" {counted(len(rows), 'problem')}: " + ", ".join(f"{count} {outcome}" for outcome, count in tally.items())
