"""The report on a least-squares fit, as text and as the rows of a CSV result."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from eqp_cli.core.arrays import Vector, largest
from eqp_cli.core.errors import counted, printable
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Fit, Result
from eqp_cli.core.squares import Squares
from eqp_cli.report.fit_rounding import FitRounding
from eqp_cli.report.fortran import es

_VARIABLES_AT_EACH_END = 20
_WORST_OBSERVATIONS = 10
_MAX_NAME_WIDTH = 32  # a longer name is kept whole, and pushes its own row out of line
_VALUE_DECIMALS, _ERROR_DECIMALS = 9, 4
_COLUMN_WIDTH = 18

_Row = tuple[int, str, Sequence[str]]  # a place from 0, a name, and cells


def _table(noun: str, headings: Sequence[str], rows: list[_Row]) -> list[str]:
    width = min(max(len(name) for name in (noun, *(name for _, name, _ in rows))), _MAX_NAME_WIDTH)
    lines = [("#", noun, headings), *((str(k + 1), printable(name), cells) for k, name, cells in rows)]
    return [
        f"{number:>7} {name:{width}}" + "".join(cell.rjust(_COLUMN_WIDTH) for cell in cells)
        for number, name, cells in lines
    ]


def _variables(problem: Problem, x: Vector, errors: Vector | None, full: bool) -> list[str]:
    n, each = problem.n, _VARIABLES_AT_EACH_END
    is_cut = not full and n > 2 * each + 1
    rows: list[_Row] = []
    for j in [*range(each), *range(n - each, n)] if is_cut else range(n):
        cells = [es(x[j], 0, _VALUE_DECIMALS)]
        if errors is not None:
            cells.append("not determined" if math.isnan(errors[j]) else es(errors[j], 0, _ERROR_DECIMALS))
        rows.append((j, problem.variable_name(j), cells))
    lines = _table("variable", ["value"] if errors is None else ["value", "standard error"], rows)
    if is_cut:
        lines.insert(1 + each, f"      . {n - 2 * each} more, which --output FILE.csv holds")
    return lines


@np.errstate(all="ignore")
def worst_observations(weighted: Vector, most: int) -> list[int]:
    """The places of the largest that are not zero. Those that are equal but for rounding keep their order."""
    sizes = (np.abs(weighted) / largest(weighted)).astype(np.float32)
    return [i for i in np.argsort(-sizes, kind="stable")[:most].tolist() if weighted[i]]


def _observations(squares: Squares, residuals: Vector) -> Iterator[str]:
    weighted = squares.weighted(residuals)
    if not (worst := worst_observations(weighted, _WORST_OBSERVATIONS)):
        yield " Every residual is zero."
        return
    columns = {"residual": residuals} | ({} if squares.sigma is None else {"residual / sigma": weighted})
    rows: list[_Row] = []
    for i in worst:
        cells = [es(squares.observed[i], 0, _VALUE_DECIMALS), *(es(v[i], 0, _ERROR_DECIMALS) for v in columns.values())]
        rows.append((i, squares.name(i), cells))
    yield f" Largest {'' if squares.sigma is None else 'weighted '}residuals (observed - fitted):"
    yield from _table("observation", ["observed", *columns], rows)


def fit_report(problem: Problem, result: Result, full: bool) -> Iterator[str]:
    """Nothing, unless the result has a fit. `full` asks for every variable."""
    fit, squares = result.fit, problem.squares
    if fit is None or squares is None:
        return
    shown, errors, freedom = FitRounding(problem, result.x), fit["standard_errors"], fit["degrees_of_freedom"]
    residuals = shown.residuals(fit["residuals"])
    is_exact = not residuals.any()
    if errors is not None:  # with no sigma they are in proportion to the residuals
        errors = 0.0 * errors if is_exact and squares.sigma is None else shown.standard_errors(errors)
    yield from ("", f" Fit: {counted(squares.count, 'observation')}")
    yield f"   sum of squares     {es(0.0 if is_exact else fit['sum_of_squares'], 0, _VALUE_DECIMALS)}"
    yield f"   degrees of freedom {'not known' if freedom is None else freedom}"
    yield from ("", *_variables(problem, shown.x, errors, full), "")
    yield from _observations(squares, residuals)


def fit_cells(problem: Problem, fit: Fit) -> Iterator[tuple[str, Any, str, Any]]:
    """Rows of kind, index, name and value, with None for a value that is not known."""
    squares = problem.squares
    assert squares is not None
    yield "sum_of_squares", "", "", fit["sum_of_squares"]
    yield "degrees_of_freedom", "", "", fit["degrees_of_freedom"]
    for kind, vector, name in (
        ("standard_error", fit["standard_errors"], problem.variable_name),
        ("residual", fit["residuals"], squares.name),
        ("weighted_residual", None if squares.sigma is None else squares.weighted(fit["residuals"]), squares.name),
    ):
        for k, value in enumerate(() if vector is None else vector.tolist()):
            yield kind, k + 1, name(k), None if math.isnan(value) else value
