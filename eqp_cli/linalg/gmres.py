"""Flexible GMRES: Algorithm 2.2 of Saad, SIAM J. Sci. Comput. 14 (1993), without restarts."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import EPS, Dense, Vector, largest, norm

Operator = Callable[[Vector], Vector]


class KrylovSolution(NamedTuple):
    """`left` is the share of the residual that remains. `projected` is the operator's Hessenberg form."""

    x: Vector
    left: float
    projected: Dense

    def ritz_values(self) -> Vector:
        return np.linalg.eigvals(self.projected)


def gmres(
    operator: Operator, b: Vector, tolerance: float, most: int, precondition: Operator | None = None
) -> KrylovSolution:
    """Reduce |b - operator(x)| to `tolerance` times |b|, or as far as `most` iterations allow. b is not zero."""
    peak = largest(b)
    length = norm(b / peak)
    basis, directions = [b / peak / length], []
    hessenberg, first = np.zeros((most + 1, most)), np.eye(1, most + 1)[0]
    weights, left = np.zeros(0), 1.0
    for k in range(most):
        direction = precondition(basis[k]) if precondition else basis[k]
        w = operator(direction)
        for _ in range(2):  # the operator is nearly the identity, so one pass of Gram-Schmidt cancels badly
            for i, v in enumerate(basis):
                hessenberg[i, k] += (part := float(v @ w))
                w = w - part * v
        hessenberg[k + 1, k] = beyond = norm(w)
        if not math.isfinite(beyond):
            break
        directions.append(direction)
        H = hessenberg[: k + 2, : k + 1]
        weights = np.linalg.lstsq(H, first[: k + 2], rcond=EPS)[0]
        left = norm(first[: k + 2] - H @ weights)
        if left <= tolerance or beyond <= EPS * largest(H):
            break
        basis.append(w / beyond)
    x = sum((weight * direction for weight, direction in zip(weights, directions, strict=True)), np.zeros(b.size))
    return KrylovSolution(peak * length * x, left, hessenberg[: weights.size, : weights.size])
