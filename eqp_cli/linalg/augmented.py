"""K solved by a symmetric indefinite factorization, after eliminating the variables for which that is free."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import Matrix, Vector, diagonal_matrix, scaled
from eqp_cli.linalg.backends import Factorizer
from eqp_cli.linalg.saddle import AUGMENTED, Saddle
from eqp_cli.linalg.scaling import Scaling
from eqp_cli.linalg.schur import gram, tiny_shift


class Pivoting(NamedTuple):
    """How to factorize K. A `weight` under one shrinks G, so that pivots are taken from A and it is not squared."""

    back_end: str | None = None
    threshold: float | None = None
    weight: float = 1.0

    @property
    def regularized(self) -> bool:
        return self.back_end not in ("feral", "superlu")


class Augmented(Saddle):
    """Factors of [G2 A2'; A2 -A1 G1^-1 A1'], where G1 is the positive diagonal part marked `eliminated`.

    This covers a Schur complement with its dense columns split off. With nothing eliminated it is K itself.
    """

    kind = AUGMENTED

    def __init__(
        self,
        G: Matrix,
        A: Matrix,
        scaling: Scaling,
        factorizer: Factorizer,
        pivoting: Pivoting,
        eliminated: Vector | None = None,
        dtype: Any = np.float64,
    ) -> None:
        self.A, self.dtype = A.astype(dtype, copy=False), dtype
        m = A.shape[0]
        x, y = scaling.x * pivoting.weight**0.5, scaling.y / pivoting.weight**0.5
        self._inverse: Vector | None = None
        self._rest: Any = slice(None)
        self.description = "LDL' of K" if pivoting.regularized else "pivoted factors of K"
        tiny = tiny_shift(dtype) * pivoting.regularized
        if eliminated is not None and eliminated.any():
            self._rest = np.flatnonzero(~eliminated)
            inverse = np.divide(1.0, G.diagonal(), out=np.zeros(x.size), where=eliminated)
            self._inverse = inverse.astype(dtype)
            corner = -gram(scaled(A, y, np.sqrt(inverse))[:, np.flatnonzero(eliminated)].astype(dtype))
            G, A, x = G[self._rest][:, self._rest], A[:, self._rest], x[self._rest]
            self.description = f"Schur complement, with {x.size} columns split off"
        else:
            corner = diagonal_matrix(np.full(m, -tiny))
        self._scale = np.concatenate([x, y]).astype(dtype)
        G, A = scaled(G, x, x), scaled(A, y, x)
        lacking = G.diagonal() == 0
        if lacking.any():  # the back ends need the whole diagonal stored
            G = G + diagonal_matrix(lacking * float(np.finfo(dtype).tiny))
        M = sp.block_array([[G, A.T.tocsr()], [A, corner]], format="csr", dtype=dtype)
        self.matrix_entries = (M.nnz + M.shape[0]) // 2
        # A fixed pivot order is safe once K is quasi-definite. The shift and the growth it allows balance at sqrt(eps).
        root = float(np.finfo(dtype).eps) ** 0.5
        exposed = np.concatenate([lacking, corner.diagonal() > -root])
        shift = np.where(exposed, root / 4, root**1.6) * np.repeat([1.0, -1.0], [x.size, m])
        self.factors = factorizer.factorize(
            M, definite=False, back_end=pivoting.back_end, shift=shift.astype(dtype), threshold=pivoting.threshold
        )

    @property
    def definite(self) -> bool | None:
        assert self.factors is not None
        negative = self.factors.negative
        return None if negative is None else negative == self.A.shape[0]

    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        assert self.factors is not None
        a = a.astype(self.dtype, copy=False)
        if self._inverse is not None:
            b = b - self.A @ (self._inverse * a)
        rhs = np.concatenate([a[self._rest], b], dtype=self.dtype)
        rhs *= self._scale
        z = self.factors.solve(rhs).astype(self.dtype, copy=False)
        z *= self._scale
        rest, v = z[: z.size - b.size], z[z.size - b.size :]
        if self._inverse is None:
            return rest, v
        u = self._inverse * (a - self.A.T @ v)
        u[self._rest] = rest
        return u, v
