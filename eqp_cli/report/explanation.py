"""The summary's lines that tell a modeller what is wrong with a model, or what it leaves open.

`diff` compares by tolerance the numbers that follow "by", "from" and "to" in these lines: see `compare/logs.py`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from eqp_cli.control.settings import Extras
from eqp_cli.core.arrays import Vector, largest
from eqp_cli.core.errors import counted, printable
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result
from eqp_cli.report.rounding import NOISE

Row = tuple[str, str]  # a label and its value

FIGURE_DIGITS = 6  # of a computed amount
_CONSTANT_DIGITS = 12  # of a corrected constant: enough that the conflict is gone once it is typed in
_MAX_SUSPECTS, _MAX_NAMES, _MAX_MOVING = 10, 12, 6
_MAX_OF_MANY_SUSPECTS = 3  # where the search gave up, nobody will mend the rows one by one
_NEGLIGIBLE = 1e-14  # in a certificate, whose largest entry is 1
_FULL_LIST = "--output FILE.csv lists them all"


def largest_first(certificate: Vector) -> list[int]:
    """The places of the entries that are not negligible. Those that are equal but for rounding keep their order."""
    sizes = np.abs(certificate)
    places = np.flatnonzero(sizes > _NEGLIGIBLE)
    order: list[int] = places[np.argsort(-sizes[places].astype(np.float32), kind="stable")].tolist()
    return order


def _exponent(value: float) -> int:
    return int(f"{value:.{FIGURE_DIGITS}E}".partition("E")[2] or 0)


def _figure(value: float, noise: float = 0.0) -> str:
    """The magnitude, without the digits that an error of `noise` could change."""
    digits = min(max(_exponent(value) - _exponent(noise), 1), FIGURE_DIGITS) if noise else FIGURE_DIGITS
    return f"{float(f'{abs(value):.{digits}g}'):.{FIGURE_DIGITS}g}"


def _name(names: list[str] | None, k: int) -> str:
    """The user's name, or else the number."""
    return printable(names[k]) if names and names[k].strip() else str(k + 1)


def _cut(first: Sequence[str], count: int) -> str:
    return ", ".join(first) + (f" and {count - len(first)} more" if count > len(first) else "")


def _listed(names: list[str] | None, places: Sequence[int]) -> str:
    return _cut([_name(names, k) for k in places[:_MAX_NAMES]], len(places))


@np.errstate(all="ignore")
def _conflict(problem: Problem, w: Vector, count: int) -> str:
    """Since w'(Ax + c) = c'w for every x, some row is missed by |c'w| / |w|_1 or more."""
    gap, noise, total = float(problem.c @ w), NOISE * float(np.abs(problem.c) @ np.abs(w)), float(np.abs(w).sum())
    if count == 1:
        return f"1 row is missed by {_figure(gap)}, whatever x is."
    least = _figure(gap / total, noise / total)
    return f"{count} rows disagree by {_figure(gap, noise)}, so every x misses one of them by {least} or more."


def _blame(problem: Problem, suspect: dict[str, Any], rivals: list[int]) -> str:
    """`rivals` include all the rows that could take the blame, if they are known."""
    names, count = problem.constraint_names, suspect["alternatives"]
    finding = f"Row {_name(names, suspect['row'] - 1)} is off by {_figure(suspect['off_by'])}"
    if count is None:
        return f"{finding}; other rows might explain it as well."
    if count == 0:
        return f"{finding}; no other row would explain it."
    which = f": {_listed(names, rivals)}" if len(rivals) == count else ""
    return f"{finding}, but {counted(count, 'other row')} could equally be to blame{which}."


def _correction(problem: Problem, suspect: dict[str, Any]) -> str:
    b, off_by = -problem.c.item(suspect["row"] - 1), suspect["off_by"]
    decimals = max(_CONSTANT_DIGITS - _exponent(max(abs(b), abs(off_by))), FIGURE_DIGITS - _exponent(off_by)) - 1

    def change(name: str, sign: float) -> str:
        old, new = (repr(round(sign * value, decimals) + 0.0).removesuffix(".0") for value in (b, b + off_by))
        return f"{'raise' if sign * off_by > 0 else 'lower'} {name} from {old} to {new}"

    return f"In row {suspect['row']}, {change('b', 1.0)} (that is, {change('c', -1.0)})."


def _rows_of_suspects(problem: Problem, suspects: list[dict[str, Any]], in_conflict: list[int]) -> Iterator[Row]:
    count, most = len(suspects), _MAX_SUSPECTS
    if any(suspect["alternatives"] is None for suspect in suspects):
        most = _MAX_OF_MANY_SUSPECTS
        yield "suspects", f"No small set of rows was found to explain the conflict. Changing {count} would remove it."
        yield "hint", "If the data are rounded, give --data-digits. If they are noisy, fit them by least squares."
    elif count > 1:
        yield "suspects", f"Changing these {count} rows together would remove every conflict. The likeliest is first."
    for suspect in suspects[:most]:
        # A row that removes every conflict by itself has a part in each one.
        rivals = sorted(set(in_conflict) - {suspect["row"] - 1}) if count == 1 else []
        yield "explanation", _blame(problem, suspect, rivals)
        yield "remedy", _correction(problem, suspect)
    if count > most:
        yield "explanation", f"{counted(count - most, 'more row is', 'more rows are')} off; {_FULL_LIST}."


@np.errstate(all="ignore")
def _violation(problem: Problem, x: Vector) -> str:
    q = problem.quadratic()
    misses, noise = q.A @ x + q.c, NOISE * largest(q.primal_terms(x))
    worst = int(np.argmax(np.abs(misses) >= (1 - 10.0**-FIGURE_DIGITS) * largest(misses) - noise))  # first of equals
    return (
        f"The x below has the least violation. It misses Ax + c = 0 by {_figure(math.hypot(*misses.tolist()), noise)} "
        f"in the 2-norm; at worst, row {_name(problem.constraint_names, worst)} by {_figure(misses[worst], noise)}."
    )


def _rows_of_infeasibility(problem: Problem, result: Result, w: Vector, extras: Extras) -> Iterator[Row]:
    rows = largest_first(w)
    yield "conflict", _conflict(problem, w, len(rows))
    if result.explanation:
        yield from _rows_of_suspects(problem, result.explanation["suspects"], rows)
        yield "violation", _violation(problem, result.x.astype(float))
    elif not extras.explain:
        yield "hint", "--explain looks at every conflict, and says which rows are likeliest to be off and how far."


def _moving_most(names: list[str] | None, d: Vector) -> str:
    places, noun = largest_first(d), "" if names else "variable "
    moves = [
        f"{noun}{_name(names, j)} {'rises' if d[j] > 0 else 'falls'} by {_figure(d[j], NOISE)}"
        for j in places[:_MAX_MOVING]
    ]
    return f"{_cut(moves, len(places))}, for each step along the direction."


def _rows_of_freedom(problem: Problem, count: int | None, undetermined: list[int]) -> Iterator[Row]:
    if count == 0:
        yield "explanation", "There is no free direction: the model determines every variable."
        return
    directions = "free directions, which were not counted" if count is None else counted(count, "free direction")
    yield "explanation", f"The model leaves {directions}: x can move that way and be just as good."
    names = _listed(problem.variable_names, [j - 1 for j in undetermined])
    where = f"; {_FULL_LIST}" if len(undetermined) > _MAX_NAMES else ""
    moves = "moves" if len(undetermined) == 1 else "move"
    yield "undetermined", f"{len(undetermined)} of {counted(problem.n, 'variable')} {moves}: {names}{where}."
    needed = "constraints" if count is None else counted(count, "constraint", "independent constraints")
    yield "remedy", f"To determine x, add {needed} on what moves, or a cost for moving it."


def _rows_of_a_minimizer(problem: Problem, result: Result, extras: Extras) -> Iterator[Row]:
    if result.unique is False:
        yield "unique", "no; --least-norm was applied" if extras.least_norm else "no"
    if result.explanation:
        yield from _rows_of_freedom(problem, result.explanation["free_directions"], result.explanation["undetermined"])
    offers = ["--explain names what the model leaves open."] * (not extras.explain)
    offers += ["--least-norm picks the x of least norm."] * (not extras.least_norm)
    if result.unique is False and offers:
        yield "hint", " ".join(offers)


def explanation_rows(problem: Problem, result: Result, extras: Extras) -> Iterator[Row]:
    """`extras` are the options that were given, which are not suggested again."""
    if result.certificate is None:
        yield from _rows_of_a_minimizer(problem, result, extras)
    elif result.outcome == "infeasible":
        yield from _rows_of_infeasibility(problem, result, result.certificate, extras)
    else:
        yield "moving most", _moving_most(problem.variable_names, result.certificate)
