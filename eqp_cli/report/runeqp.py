"""What the runeqp driver prints before and after a solve, and the files that it writes, in its columns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from eqp_cli.control.settings import Settings
from eqp_cli.core.arrays import entry_rows, lower_triangle
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result
from eqp_cli.core.tolerances import DOUBLE, SINGLE
from eqp_cli.formats.specfile import Fault, in_log_order
from eqp_cli.report.fortran import a10, es, f0
from eqp_cli.report.rounding import Shown
from eqp_cli.report.summary import shown_objective


def opening(problem: Problem, faults: list[Fault]) -> Iterator[str]:
    m, n, a_ne, h_ne = problem.m, problem.n, problem.A.nnz, problem.h_ne
    yield from ("", f" Problem: {a10(problem.name)}", "")
    yield f" m    = {m:10d}  n    = {n:10d} (n_slack = {0:7d})"
    yield f" A_ne = {a_ne:10d}  H_ne = {h_ne:10d}"
    if squares := problem.squares:
        yield f" observations = {squares.count}, design_ne = {np.count_nonzero(squares.entries)}"
    for fault in in_log_order(faults):
        indent = " " * (5 if fault.subject == "string value " else 6)
        yield f"  *** SPECFILE WARNING: {fault.subject}"
        extra = " " if fault.subject == "integer value " else ""
        yield f"{indent}{extra}not recognized in line{fault.line:12d} of the specification file."
        yield f"{indent}Corresponding assignment skipped."
    yield from ("", f" problem dimensions:  n = {n:7d} m = {m:7d} a_ne = {a_ne:9d} h_ne = {h_ne:9d}")
    yield from ("", " ** EQP solver used ** ")


def stopping(result: Result) -> str:
    return f" Stopping with inform%status = {result.status:3d}"


def _ends(count: int, each: int | None) -> list[int | None]:
    """The first and last rows, with None for the gap."""
    return (
        list(range(count)) if each is None or count <= 2 * each else [*range(each), None, *range(count - each, count)]
    )


def tables(problem: Problem, result: Result, full: bool) -> Iterator[str]:
    x, y = Shown(problem, result.x, result.y).vectors()
    values = Shown(problem, x).constraint_values()
    yield from (" Solver:  EQP", " Solution: ", "      # name          value   ")
    for j in _ends(problem.n, None if full else 4):
        yield (
            "      . .           .......... "
            if j is None
            else f"{j + 1:7d} {a10(problem.variable_name(j))}{es(x[j], 12, 4)}"
        )
    if problem.m:
        yield from ("", " Constraints: ", "      # name          value     Multiplier ")
    for i in _ends(problem.m, None if full else 2):
        if i is None:
            yield "      . .           ..........  .......... "
        else:
            yield f"{i + 1:7d} {a10(problem.constraint_name(i))}{es(values[i], 12, 4)}{es(y[i], 12, 4)}"


def objective(value: float | None) -> list[str]:
    return [] if value is None else ["", f" objective function ={es(value, 22, 14)}"]


def factors(result: Result) -> list[str]:
    sls, times = result.inform["sbls_inform"]["sls_inform"], result.inform["time"]
    if not sls["solver"]:
        return []
    return [
        "",
        f" {sls['solver'].upper()} symmetric equation solver used",
        f" Typically {sls['entries']}, {sls['entries_in_factors']} entries in matrix, factors",
        f" Factorize & solve CPU   times = {times['factorize']:8.3f} {times['solve']:8.3f}",
        f" Factorize & solve clock times = {times['clock_factorize']:8.3f} {times['clock_solve']:8.3f}",
    ]


def _accuracy(settings: Settings) -> float:
    return (
        (SINGLE if settings.single else DOUBLE).residual if settings.stop_relative is None else settings.stop_relative
    )


def closing(result: Result, settings: Settings) -> list[str]:
    inform = result.inform
    sbls, times = inform["sbls_inform"], inform["time"]
    return [
        "",
        f" Problem: {a10(result.name)}",
        f" Preconditioner type = {sbls['preconditioner']}, factorization type = {sbls['factorization']}",
        f" Total time = {f0(times['total'])}, factorization time = {f0(times['factorize'])}",
        "              cg its    time   reduction",
        f" total        {inform['cg_iter']:6d}{times['solve']:8.2f}{es(_accuracy(settings), 12, 4)}",
    ]


def solution_file(problem: Problem, result: Result) -> list[str]:
    return [
        f" Problem: {a10(result.name)}",
        stopping(result),
        *tables(problem, result, True),
        *objective(shown_objective(problem, result)),
    ]


def result_summary(result: Result, settings: Settings) -> list[str]:
    return ["", f" Problem {a10(result.name)}", stopping(result), *closing(result, settings)]


def oneline_summary(result: Result, settings: Settings) -> list[str]:
    inform, name = result.inform, a10(result.name)
    if name[0] in "=+-@":  # a spreadsheet would run it
        name = a10("'" + name)
    if result.status:
        return [f"{name}       -       -     -       -     -       -{result.status:6d}"]
    times = inform["time"]
    return [
        f"{name}{times['total']:8.2f}{times['factorize']:8.2f}{inform['cg_iter']:6d}{times['solve']:8.2f}{result.status:6d}"
        f"{es(settings.stop_inter, 8, 1)}{es(_accuracy(settings), 8, 1)}{inform['sbls_inform']['preconditioner']:3d}"
    ]


def _wrapped(fields: Sequence[str], count: int) -> Iterator[str]:
    return ("".join(fields[start : start + count]) for start in range(0, len(fields), count))


def problem_data(problem: Problem) -> Iterator[str]:
    g, f = problem.expanded_terms()
    arrays = {"g": g, "c": problem.c}
    for name, M in (("A", problem.A), ("H", lower_triangle(problem.H))):
        arrays |= {f"{name}_row": entry_rows(M) + 1, f"{name}_col": M.indices + 1, f"{name}_val": M.data}
    # I6 would run the fields of a large problem together.
    yield f"n, m = {problem.n:6d} {problem.m:5d} obj = {es(f, 12, 4)}"
    for name, array in arrays.items():
        yield f" {name} "
        if array.dtype.kind == "f":
            yield from _wrapped([es(value, 12, 4) for value in array.tolist()], 5)
        else:
            yield from _wrapped([f" {index:5d}" for index in array.tolist()], 10)
