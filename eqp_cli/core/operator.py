"""An H that is known only by its products with vectors."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numpy as np

from eqp_cli.core.arrays import Matrix, Vector, largest, norm, seeded_random
from eqp_cli.core.coerce import real_array
from eqp_cli.core.errors import InputError

_ASYMMETRY = 1e-6  # of u'Hv's terms: more than products in single precision leave


def is_operator(given: Any) -> bool:
    """Told without importing scipy.sparse.linalg, which is slow to load."""
    return hasattr(given, "matvec") and hasattr(given, "shape")


class Operator:
    """diag(left) H diag(right), where H is the user's. It has no entries to show, and answers as a matrix of none."""

    data, nnz = np.zeros(0), 0

    def __init__(self, given: Any, left: Vector | float = 1.0, right: Vector | float = 1.0) -> None:
        self._given, self._left, self._right = given, left, right
        self.shape: tuple[int, int] = tuple(given.shape)

    def __matmul__(self, v: Vector) -> Vector:
        # The user's code gets a copy, and its own array is not kept.
        product = real_array("the product of H", self._given.matvec(self._right * v))
        if product.size != v.size:
            raise InputError(
                f"the operator H gave {product.size} values for a vector of {v.size}. It must give as many."
            )
        return self._left * product.reshape(-1)

    def __neg__(self) -> Operator:
        return Operator(self._given, -self._left, self._right)

    def __deepcopy__(self, memo: object) -> Operator:
        return self

    def scaled(self, scale: Vector) -> Operator:
        return Operator(self._given, self._left * scale, self._right * scale)

    def astype(self, dtype: Any, copy: bool = False) -> Operator:
        return self

    def fingerprint(self) -> Vector:
        """A product that changes if H does."""
        return self @ seeded_random(self.shape[0], 0)

    def plus(self, M: Matrix) -> Operator:
        return Operator(SimpleNamespace(shape=self.shape, matvec=lambda v: self @ v + M @ v))


def as_operator(given: Any) -> Operator:
    """Two products test that it is symmetric and finite."""
    H = Operator(given)
    if len(H.shape) != 2 or H.shape[0] != H.shape[1]:
        raise InputError(f"H is {' by '.join(map(str, H.shape))}, but it must be square.")
    u, v = seeded_random(H.shape[0], 0), seeded_random(H.shape[0], 1)
    Hu, Hv = H @ u, H @ v
    if not (np.isfinite(Hu).all() and np.isfinite(Hv).all()):
        raise InputError("a product with the operator H holds NaN or an infinity. Every value must be a finite number.")
    size = max(largest(Hu), largest(Hv)) or 1.0
    with np.errstate(all="ignore"):
        if abs(u @ (Hv / size) - v @ (Hu / size)) > _ASYMMETRY * (norm(Hu / size) + norm(Hv / size)):
            raise InputError(
                f"the operator H is not symmetric: u'Hv is {u @ Hv:.6g} but v'Hu is {v @ Hu:.6g} for random u and v. "
                "It must multiply by the whole symmetric matrix, not by a triangle."
            )
    return H
