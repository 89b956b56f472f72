"""A drop-in for `from galahad import eqp`. Like that module it holds one problem, and counts indices from 0.

Call `initialize`, `load`, one or more solves, `information` and `terminate`. New code is better served by
`eqp_cli.solve` and `eqp_cli.Solver`, which hold no global state.
"""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from eqp_cli.compat.information import as_galahad
from eqp_cli.compat.options import apply_control, control_from, default_options
from eqp_cli.control.settings import Settings
from eqp_cli.control.values import Control, powerless, unquoted, value_of
from eqp_cli.core import events
from eqp_cli.core.assemble import assemble, updated
from eqp_cli.core.errors import BAD_INPUT, InputError
from eqp_cli.core.inform import new_inform
from eqp_cli.core.messages import warn_caller
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import GALAHAD_INFEASIBLE, OUT_OF_MEMORY
from eqp_cli.formats import specfile as specfiles
from eqp_cli.formats.problems.sif import write_sif
from eqp_cli.formats.problems.storage import SCHEMES, Stored, scheme_name
from eqp_cli.formats.sink import write_file
from eqp_cli.report.iteration_log import IterationLog, ritz_line
from eqp_cli.solver.engine import Engine

__all__ = [
    "information",
    "initialize",
    "load",
    "read_specfile",
    "reset_control",
    "resolve_qp",
    "solve_qp",
    "solve_sldqp",
    "terminate",
]

_Reals = NDArray[np.float64]
_Indices = NDArray[np.int64] | None
_NOT_YET_SOLVED = -25


@dataclass
class _State:
    control: Control = field(default_factory=dict)
    shape: tuple[int, int] | None = None
    patterns: dict[str, dict[str, Any]] = field(default_factory=dict)
    engine: Engine | None = None
    problem: Problem | None = None
    inform: dict[str, Any] = field(default_factory=lambda: new_inform() | {"cg_iter": -1, "cg_iter_inter": -1})


_state: _State | None = None


def _current() -> _State:
    if _state is None:
        raise Exception("package has not been initialised")
    return _state


def _array(name: str, given: Any, length: int, integer: bool = False) -> Any:
    wanted = f"{name} must be a 1D {'int' if integer else 'double'} array of length {length}"
    if not isinstance(given, np.ndarray) or given.dtype != (np.int64 if integer else np.float64) or given.ndim != 1:
        raise TypeError(wanted)
    if given.size != length:
        raise TypeError(f"{wanted} not given {given.size}")
    return given.copy()


def _refuse(error: InputError) -> InputError:
    _current().inform = new_inform(BAD_INPUT)
    return error


def initialize() -> dict[str, Any]:
    """Forget any problem, and return GALAHAD's default options. An option left at its default counts as not set."""
    global _state
    _state = _State()
    return default_options()


def read_specfile(
    options: dict[str, Any] | str | os.PathLike[str], specfile: str | os.PathLike[str] | None = None
) -> dict[str, Any]:
    """Put a specfile's values into `options`, and return it. Given a path alone, start from the defaults."""
    _current()
    target, path = (options, specfile) if isinstance(options, dict) else (default_options(), options)
    if path is None:
        raise TypeError("read_specfile needs the specfile's path")
    control, faults = specfiles.read_specfile(os.fspath(path))
    for fault in faults:
        warn_caller(fault.message)
    apply_control(target, control)
    return target


def reset_control(options: dict[str, Any] | None = None) -> None:
    """Replace the options that `load` was given. The next solve factorizes again."""
    state = _current()
    state.control, state.engine = control_from(options), None
    for message in powerless(state.control):
        warn_caller(message)


def load(
    n: int, m: int,
    H_type: str, H_ne: int, H_row: _Indices, H_col: _Indices, H_ptr: _Indices,
    A_type: str, A_ne: int, A_row: _Indices, A_col: _Indices, A_ptr: _Indices,
    options: dict[str, Any] | None = None,
) -> None:  # fmt: skip
    """Give the sizes, the patterns of H and A, and the options."""
    state = _current()
    reset_control(options)
    state.shape = state.problem = None
    try:
        if n <= 0 or m < 0:
            raise InputError(f"n is {n} and m is {m}, but n must be positive and m not negative.")
        for name, kind, count, lines, indices in (
            ("H", H_type, H_ne, n, {"row": H_row, "col": H_col, "ptr": H_ptr}),
            ("A", A_type, A_ne, m, {"row": A_row, "col": A_col, "ptr": A_ptr}),
        ):
            scheme = scheme_name(name, kind)
            pointers = (n if scheme == "sparse_by_columns" else lines) + 1
            state.patterns[name] = {"type": scheme} | {
                part: _array(f"{name}_{part}", index, pointers if part == "ptr" else count, integer=True)
                for part, index in indices.items()
                if index is not None
            }
    except InputError as error:
        raise _refuse(error) from None
    state.shape = m, n


def _matrix(name: str, values: _Reals, rows: int, columns: int) -> Any:
    pattern = _current().patterns[name]
    if pattern["type"] == "shifted_least_distance":
        raise InputError("H was loaded as shifted_least_distance. Call solve_sldqp.")
    used = {"diagonal": rows, "scaled_identity": 1}.get(pattern["type"])
    M = Stored(name, pattern | {"val": values[:used]}).matrix(rows, columns, 0, None)
    if name == "H" and len(SCHEMES[name][pattern["type"]]) > 1:
        return sp.tril(M) + sp.triu(M, 1).T  # GALAHAD mirrors an entry above the diagonal
    return M


def _check_shape(n: int, m: int) -> None:
    if (shape := _current().shape) != (m, n):
        raise InputError(
            "no problem is loaded. Call load first." if shape is None else f"m and n must be {shape}, as in load."
        )


def _run(problem: Problem, x: _Reals, y: _Reals) -> tuple[_Reals, _Reals]:
    state = _current()
    control, files = state.control, dict[str, list[str]]()
    _array("x", x, problem.n)
    _array("y", y, problem.m)

    def write(unit: int, line: str) -> None:
        if unit == 6:
            print(line)
        else:
            files.setdefault(f"fort.{unit}", []).append(line)

    log = IterationLog(problem, control, write, False, GALAHAD_INFEASIBLE)

    def observe(event: events.Event) -> None:
        if isinstance(event, events.Note):
            warn_caller(event.text)
        if isinstance(event, events.LanczosStep) and control.get("GLTR.print_ritz_values"):
            files.setdefault(unquoted(value_of(control, "GLTR.ritz_file_name")), []).append(ritz_line(event))
        log(event)

    if control.get("EQP.generate_sif_file"):
        files[unquoted(value_of(control, "EQP.sif_file_name"))] = write_sif(problem, with_names=False).splitlines()
    state.engine = state.engine or Engine(Settings(control), is_kept=True)
    state.engine.context.observe, state.problem = observe, problem
    result = state.engine.solve(problem)
    for path, lines in files.items():
        write_file(path, "".join(f"{line}\n" for line in lines).encode())
    status = GALAHAD_INFEASIBLE if result.outcome == "infeasible" else result.status
    state.inform = result.inform | {"status": status}
    if status == OUT_OF_MEMORY:
        raise RuntimeError(result.message)
    if result.outcome != "infeasible":
        x[:], y[:] = result.x, result.y
    if result.outcome != "unbounded" and status:
        warn_caller(f"EQP status {status}: {result.message}", RuntimeWarning)
    return x, y


def solve_qp(
    n: int, m: int, f: float, g: _Reals, H_ne: int, H_val: _Reals, A_ne: int, A_val: _Reals,
    c: _Reals, x: _Reals, y: _Reals,
) -> tuple[_Reals, _Reals]:  # fmt: skip
    """Minimize f + g'x + x'Hx/2 subject to Ax + c = 0. x and y are overwritten and returned."""
    try:
        _check_shape(n, m)
        g, c = _array("g", g, n), _array("c", c, m)
        H, A = _matrix("H", _array("H_val", H_val, H_ne), n, n), _matrix("A", _array("A_val", A_val, A_ne), m, n)
        problem = assemble(H, A, g, c, f, n=n, m=m)
    except InputError as error:
        raise _refuse(error) from None
    return _run(problem, x, y)


def solve_sldqp(
    n: int, m: int, f: float, g: _Reals, w: _Reals, x0: _Reals, A_ne: int, A_val: _Reals,
    c: _Reals, x: _Reals, y: _Reals,
) -> tuple[_Reals, _Reals]:  # fmt: skip
    """Minimize f + g'x + sum(w^2 (x - x0)^2) / 2 subject to Ax + c = 0. x and y are overwritten and returned."""
    try:
        _check_shape(n, m)
        g, c, w, x0 = _array("g", g, n), _array("c", c, m), _array("w", w, n), _array("x0", x0, n)
        problem = assemble(None, _matrix("A", _array("A_val", A_val, A_ne), m, n), g, c, f, w=w, x0=x0, n=n, m=m)
    except InputError as error:
        raise _refuse(error) from None
    return _run(problem, x, y)


def resolve_qp(n: int, m: int, f: float, g: _Reals, c: _Reals, x: _Reals, y: _Reals) -> tuple[_Reals, _Reals]:
    """Solve the last problem with a new f, g and c, reusing its factors."""
    state = _current()
    if state.problem is None:
        state.inform = new_inform(_NOT_YET_SOLVED)
        warn_caller(f"EQP status {_NOT_YET_SOLVED}: resolve_qp needs a solve first", RuntimeWarning)
        return x, y
    try:
        _check_shape(n, m)
        problem = updated(state.problem, f=f, g=_array("g", g, n), c=_array("c", c, m))
    except InputError as error:
        raise _refuse(error) from None
    return _run(problem, x, y)


def information() -> dict[str, Any]:
    """GALAHAD's inform record for the last solve."""
    return as_galahad(_current().inform)


def terminate() -> None:
    """Free the problem and its factors. `information` still answers."""
    global _state
    _state = _State(inform=_current().inform)
