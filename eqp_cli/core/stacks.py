"""Dense problems of one size on a leading axis, as `solve_many` takes them."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import EPS, Dense
from eqp_cli.core.assemble import check_one_right_side
from eqp_cli.core.coerce import real_array
from eqp_cli.core.errors import InputError
from eqp_cli.core.frames import has_labels
from eqp_cli.core.problem import Problem

Parts = dict[str, tuple[Dense, tuple[int, ...]]]  # by name: an array, and the shape in which it must end

_ASYMMETRY = 16 * EPS  # of sqrt(H_ii H_jj), as a product of matrices leaves it. More is judged problem by problem


class Stack(NamedTuple):
    """The sizes agree. The values are not checked: a problem that holds NaN fails, and is then looked at alone."""

    H: Dense
    g: Dense
    A: Dense
    c: Dense
    f: Dense

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.f)

    def part(self, start: int, end: int) -> Stack:
        return Stack(*(values[start:end] for values in self))

    def whole_hessians(self) -> tuple[Dense, Dense]:
        """Each H with both triangles, and whether it was plainly a symmetric matrix or a lower triangle."""
        H, mirror = self.H, self.H.swapaxes(1, 2)
        if np.array_equal(H, mirror):
            return H, np.ones(len(H), dtype=bool)
        is_lower = np.count_nonzero(np.triu(H, 1), axis=(1, 2)) == 0
        root = np.sqrt(np.abs(H.diagonal(0, 1, 2)))
        is_symmetric = (np.abs(H - mirror) <= _ASYMMETRY * root[:, None] * root[..., None]).all(axis=(1, 2))
        whole = np.where(is_lower[:, None, None], H + np.triu(mirror, 1), 0.5 * H + 0.5 * mirror)
        return whole, is_lower | is_symmetric


def _array(name: str, given: Any, axes: int) -> Dense:
    if sp.issparse(given) or has_labels(given):
        raise InputError(f"{name} is sparse or has labels, but solve_many takes plain arrays. Call solve for each.")
    array = real_array(name, given)
    if array.ndim < axes:
        what = "a matrix" if axes == 2 else "a vector"
        raise InputError(f"{name} has the shape {array.shape}, but it must be {what} or a stack of them.")
    return array


def as_stack(H: Any, g: Any, A: Any, c: Any, f: Any, b: Any = None) -> Stack:
    """Broadcast the leading axes against each other, and flatten them in C's order. None is as for one problem."""
    H = _array("H", H, 2)
    n = H.shape[-1]
    A = np.zeros((0, n)) if A is None else _array("A", A, 2)
    m = A.shape[-2]
    if not n:
        raise InputError("there are no variables.")
    vectors = _vectors(g, c, b, np.zeros(n), np.zeros(m))
    H, A, g, c, f = _broadcast({"H": (H, (n, n)), "A": (A, (m, n)), **vectors, "f": (_array("f", f, 0), ())}, n, m)
    return Stack(H, g, A, c, f)


def as_right_sides(g: Any, c: Any, b: Any, problem: Problem) -> list[Dense]:
    """The same for stacks of g and c alone. None is the problem's own."""
    return _broadcast(_vectors(g, c, b, problem.g, problem.c), problem.n, problem.m)


def _vectors(g: Any, c: Any, b: Any, own_g: Dense, own_c: Dense) -> Parts:
    check_one_right_side(b, c)
    constants = 0.0 - _array("b", b, 1) if b is not None else own_c if c is None else _array("c", c, 1)
    return {
        "g": (own_g if g is None else _array("g", g, 1), own_g.shape),
        "c" if b is None else "b": (constants, own_c.shape),
    }


def _broadcast(parts: Parts, n: int, m: int) -> list[Dense]:
    leading = {name: array.shape[: array.ndim - len(shape)] for name, (array, shape) in parts.items()}
    for name, (array, shape) in parts.items():
        if array.shape != leading[name] + shape:
            raise InputError(
                f"{name} has the shape {array.shape}, but with n = {n} and m = {m} it must end in {shape}. "
                "The problems go on the leading axis."
            )
    try:
        common = np.broadcast_shapes(*leading.values())
    except ValueError:
        counts = ", ".join(f"{name} {shape}" for name, shape in leading.items() if shape)
        raise InputError(f"the leading axes differ: {counts}. Give each part once, or once for each problem.") from None
    count = math.prod(common)
    return [np.broadcast_to(array, common + shape).reshape(count, *shape) for array, shape in parts.values()]
