"""Check a problem's parts against each other and make a Problem of them. Every way in ends here."""

from __future__ import annotations

from collections.abc import Sequence, Sized
from typing import Any

import numpy as np

from eqp_cli.core.arrays import Matrix, diagonal_matrix, same_pattern, with_values, zero_matrix
from eqp_cli.core.coerce import as_matrix, as_scalar, as_vector
from eqp_cli.core.errors import InputError, counted, quoted
from eqp_cli.core.hessian import as_hessian
from eqp_cli.core.limits import MAX_DIMENSION, check_dimension
from eqp_cli.core.operator import Operator, as_operator, is_operator
from eqp_cli.core.problem import Problem
from eqp_cli.core.records import replaced
from eqp_cli.core.squares import as_squares, checked_observed

_SENSES = ("min", "minimize", "minimise", "max", "maximize", "maximise")
_NAMES = ("variable_names", "constraint_names")
_PER_ROW = ("c", "b", "constraint_names")


def maximizes(sense: str) -> bool:
    if not isinstance(sense, str) or sense.lower() not in _SENSES:
        raise InputError(f"sense is {quoted(sense)}. Give minimize or maximize.")
    return sense.lower().startswith("max")


def check_one_right_side(b: Any, c: Any) -> None:
    if b is not None and c is not None:
        raise InputError("b and c are both given. Keep c (Ax + c = 0) or b (Ax = b). The linear term is g.")


def _check_one_objective(H: Any, w: Any, x0: Any) -> None:
    if (H is None) == (w is None):
        fault = "H and w are both given. Give only one" if w is not None else "there is no H. Give one"
        raise InputError(
            f"{fault}: H for a quadratic objective (zero, if it is linear), w for the least-distance form, "
            "or design and observed for least squares."
        )
    if x0 is not None and w is None:
        raise InputError("x0 is given without w. The least-distance form needs the weights w in place of H.")


def _check_penalty(H: Any, w: Any, maximize: bool) -> None:
    if w is not None:
        raise InputError(
            "design and w are both given. Keep one: the least-distance form has the identity as its design."
        )
    if is_operator(H):
        raise InputError("H is an operator, but a penalty beside a design must be a matrix.")
    if maximize:
        raise InputError("a sum of squares cannot be maximized. Leave out the sense.")


def _sizes(
    n: int | None, m: int | None, H: Matrix | None, A: Matrix | None, lists: dict[str, Sized]
) -> tuple[int, int]:
    """n and m, on which all that is given must agree."""
    if A is not None and H is not None and n is None and m is None:  # the usual case, with no record for a message
        height, width = A.shape
        wanted = [height if name in _PER_ROW else width for name in lists]
        if 0 < width == H.shape[0] and max(height, width) <= MAX_DIMENSION and wanted == [*map(len, lists.values())]:
            return width, height
    columns = {} if n is None else {"n": n}
    rows = {} if m is None else {"m": m}
    if H is not None:
        columns["H"] = H.shape[0]
    if A is None:
        rows = {"A": 0} | rows
    else:
        rows["A"], columns["A"] = A.shape
    for name, items in lists.items():
        (rows if name in _PER_ROW else columns)[name] = len(items)

    for size, claims, each in (("n", columns, "column, for each variable"), ("m", rows, "row, for each constraint")):
        if not claims:
            raise InputError("nothing fixes the number of variables. Give n, g or A.")
        first = next(iter(claims))
        for name, value in claims.items():
            if value != claims[first]:
                raise InputError(
                    f"{_claim(name, value, A)}, but {_claim(first, claims[first], A)}. "
                    f"Each must have one entry, or {each}."
                )
        check_dimension(size, claims[first])
    if not (n := next(iter(columns.values()))):
        raise InputError("there are no variables.")
    return n, rows["A"]


def _claim(name: str, size: int, A: Matrix | None) -> str:
    if name == "A":
        return "there is no A" if A is None else f"A is {A.shape[0]} by {A.shape[1]}"
    if name == "design":
        return f"design has {counted(size, 'column')}"
    if name == "H":
        return f"H is {size} by {size}"
    return f"{name} is {size}" if name in ("n", "m") else f"{name} has length {size}"


def assemble(
    H: Any = None,
    A: Any = None,
    g: Any = None,
    c: Any = None,
    f: Any = 0.0,
    *,
    b: Any = None,
    w: Any = None,
    x0: Any = None,
    D: Any = None,
    design: Any = None,
    observed: Any = None,
    sigma: Any = None,
    observation_names: Sequence[str] | None = None,
    n: int | None = None,
    m: int | None = None,
    triangle: str | None = None,
    **labels: Any,
) -> Problem:
    """H may also be a float, for that multiple of the identity. `labels` are Problem's names, sense and storage."""
    squares = None
    if design is not None or observed is not None or sigma is not None:
        _check_penalty(H, w, labels.get("maximize", False))
        squares, H = as_squares(design, observed, sigma, observation_names), 0.0 if H is None else H
    _check_one_objective(H, w, x0)
    check_one_right_side(b, c)
    vectors = {}
    for name, value in (("g", g), ("w", w), ("x0", x0), ("D", D), ("c", c), ("b", b)):
        if value is not None:
            vectors[name] = as_vector(name, value)
    hessian = None if H is None or isinstance(H, float) else _hessian(H, triangle)
    A = None if A is None else as_matrix("A", A)
    if A is not None and A.shape[1] == 0 and A.shape[0] <= 1:
        A = None  # an empty list
    names = labels and {key: labels[key] for key in _NAMES if labels.get(key) is not None}
    n, m = _sizes(n, m, hessian, A, vectors | names | ({"design": range(squares.design.shape[1])} if squares else {}))

    if hessian is None:
        with np.errstate(over="ignore"):
            hessian = as_matrix("H", diagonal_matrix(np.full(n, H) if w is None else vectors["w"] ** 2))
    if b is not None:
        vectors["c"] = 0.0 - vectors["b"]
    if w is not None and x0 is None:
        vectors["x0"] = np.zeros(n)
    return Problem(
        hessian,
        zero_matrix(0, n) if A is None else A,
        vectors["g"] if "g" in vectors else np.zeros(n),
        vectors["c"] if "c" in vectors else np.zeros(m),
        as_scalar("f", f),
        w=vectors.get("w"),
        x0=vectors.get("x0"),
        D=vectors.get("D"),
        squares=squares,
        **labels,
    )


def _hessian(given: Any, triangle: str | None) -> Matrix:
    return as_operator(given) if is_operator(given) else as_hessian(given, triangle)


def updated(problem: Problem, triangle: str | None = None, **changes: Any) -> Problem:
    """The problem with new values of the same sizes for those of g, c, b, f, x0, observed, H and A that are given."""
    check_one_right_side(changes.get("b"), changes.get("c"))
    parts: dict[str, Any] = {}
    for name, given in changes.items():
        if given is None:
            continue
        if name == "f":
            parts[name] = as_scalar(name, given)
            continue
        if name == "observed":
            if (squares := problem.squares) is None:
                raise InputError("observed cannot be changed, as the problem has no design.")
            parts["squares"] = replaced(squares, observed=checked_observed(given, squares.count, squares.names))
            continue
        if name == "H" and problem.squares:
            _check_penalty(given, None, False)
        old = getattr(problem, "c" if name == "b" else name)
        if old is None or (name == "H" and problem.w is not None):
            raise InputError(f"{name} cannot be changed, as the problem has none.")
        if name == "H":
            new = _hessian(given, triangle)
        else:
            new = as_matrix(name, given) if name == "A" else as_vector(name, given)
        if new.shape != old.shape:
            raise InputError(
                f"the new {name} has {_size(new.shape)}, but the problem's has {_size(old.shape)}. Sizes cannot change."
            )
        parts[name] = _own_copy(new, old) if name in ("H", "A") else new
    if "b" in parts:
        parts["c"] = 0.0 - parts.pop("b")
    return replaced(problem, **parts)


def _own_copy(new: Matrix, old: Matrix) -> Matrix:
    """It shares no array with the caller's. It shares the old pattern if it can, which is then quick to recognize."""
    if isinstance(new, Operator):
        return new
    return with_values(old, new.data.copy()) if not isinstance(old, Operator) and same_pattern(new, old) else new.copy()


def _size(shape: tuple[int, ...]) -> str:
    return f"length {shape[0]}" if len(shape) == 1 else f"{shape[0]} by {shape[1]}"
