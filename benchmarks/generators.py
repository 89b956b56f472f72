"""Seeded problems of the kinds that users bring. `scale` multiplies the unknowns (for `dense`, the entries)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp


class QP(NamedTuple):
    H: sp.csr_array
    g: np.ndarray
    A: sp.csr_array
    c: np.ndarray


def _qp(H: sp.sparray, g: np.ndarray, A: sp.sparray, c: np.ndarray) -> QP:
    H, A = sp.csr_array(H), sp.csr_array(A)
    for M in (H, A):
        M.sum_duplicates()
        M.eliminate_zeros()
    return QP(H, g, A, c)


def _side(unknowns: float, dimensions: int) -> int:
    return round(unknowns ** (1 / dimensions))


def _incidence(shape: tuple[int, ...]) -> sp.csr_array:
    """Nodes by edges of a grid."""
    nodes = np.arange(math.prod(shape)).reshape(shape)
    tails = np.concatenate([np.delete(nodes, -1, axis).ravel() for axis in range(len(shape))])
    heads = np.concatenate([np.delete(nodes, 0, axis).ravel() for axis in range(len(shape))])
    edges = np.tile(np.arange(tails.size), 2)
    return sp.csr_array((np.repeat([-1.0, 1.0], tails.size), (np.concatenate([tails, heads]), edges)))


def _poisson(shape: tuple[int, ...]) -> sp.csr_array:
    """The negative Laplacian, with zero on the boundary."""
    B = _incidence(shape)
    L = B @ B.T
    return L + sp.diags_array(2 * len(shape) - L.diagonal())


def _random_rows(rng: np.random.Generator, m: int, n: int, length: int) -> sp.csr_array:
    places = np.arange(m * length) // length, rng.integers(n, size=m * length)
    return sp.csr_array((rng.standard_normal(m * length), places), shape=(m, n))


def control(nodes: float, dimensions: int) -> QP:
    """Heat a body so that its temperature follows a target."""
    side = _side(nodes, dimensions)
    L, step = _poisson((side,) * dimensions), 1 / (side + 1)
    size, volume = L.shape[0], step**dimensions
    H = sp.diags_array(np.concatenate([np.full(size, volume), np.full(size, 0.01 * volume)]))
    g = np.concatenate([-volume * np.sin(np.linspace(0, 3, size)), np.zeros(size)])
    return _qp(H, g, sp.hstack([L, sp.eye_array(size) * -(step**2)]), np.zeros(size))


def network(nodes: float, dimensions: int) -> QP:
    """Flow of least quadratic cost. The balances add up to zero, so one is dependent."""
    rng, A = np.random.default_rng(11), _incidence((_side(nodes, dimensions),) * dimensions)
    supply = rng.standard_normal(A.shape[0])
    return _qp(
        sp.diags_array(1 + 9 * rng.random(A.shape[1])), rng.standard_normal(A.shape[1]), A, supply - supply.mean()
    )


def scattered(n: int) -> QP:
    """Variables coupled to distant ones by modular strides, so that factors of K fill in."""

    def strided(m: int, weights: dict[int, float]) -> sp.csr_array:
        rows = np.arange(m)
        terms = [
            sp.csr_array((np.full(m, w), (rows, (stride * (rows + 1) - 1) % n)), (m, n))
            for stride, w in weights.items()
        ]
        return sum(terms[1:], terms[0])

    B = strided(n, {1: 1.0, 2: 1.0, 3: 1.0})
    H = B.T @ (B * np.arange(1.0, n + 1)[:, None])
    return _qp(
        H + sp.eye_array(n) * 10 * H.max(),
        np.zeros(n),
        strided(n // 2, {1: 1.0, 4: 2.0, 5: 3.0}),
        np.full(n // 2, -6.0),
    )


def horizon(steps: int) -> QP:
    """A linear-quadratic regulator with 12 states and 4 inputs."""
    rng, now = np.random.default_rng(12), sp.eye_array(steps)
    dynamics, inputs, root = (
        np.eye(12) + rng.normal(0, 0.05, (12, 12)),
        rng.standard_normal((12, 4)),
        rng.standard_normal((12, 12)),
    )
    states = sp.eye_array(12 * steps) - sp.kron(sp.eye_array(steps, k=-1), dynamics, format="csr")
    H = sp.block_diag([sp.kron(now, root @ root.T + np.eye(12), format="csr"), sp.eye_array(4 * steps)])
    start = (np.arange(12 * steps) < 12).astype(float)
    return _qp(H, rng.standard_normal(16 * steps), sp.hstack([states, sp.kron(now, -inputs, format="csr")]), start)


def smoothing(nodes: float, m: int) -> QP:
    """A smooth field in three dimensions that meets a few measurements."""
    rng, L = np.random.default_rng(13), _poisson((_side(nodes, 3),) * 3)
    n = L.shape[0]
    return _qp(L + sp.eye_array(n) / 10, rng.standard_normal(n), _random_rows(rng, m, n, 8), rng.standard_normal(m))


def dense(n: int) -> QP:
    rng = np.random.default_rng(14)
    samples, A = rng.standard_normal((n, n)), rng.standard_normal((n // 4, n))
    return _qp(samples.T @ samples / n + np.eye(n) / 10, rng.standard_normal(n), A, rng.standard_normal(n // 4))


def stokes(cells: float) -> QP:
    """Slow flow in a box, on a staggered grid. Pressure is fixed only up to a constant, so one row is dependent."""
    side = _side(cells, 2)
    H, A = sp.block_diag([_poisson((side - 1, side)), _poisson((side, side - 1))]), _incidence((side, side))
    return _qp(H, np.random.default_rng(15).standard_normal(A.shape[1]), A, np.zeros(side**2))


def transport(routes: float) -> QP:
    """The table with given row and column sums that is nearest to a given one."""
    rng, side = np.random.default_rng(16), _side(routes, 2)
    each, ones = sp.eye_array(side), np.ones((1, side))
    A = sp.vstack([sp.kron(each, ones, format="csr"), sp.kron(ones, each, format="csr")])
    return _qp(sp.diags_array(1 + rng.random(side**2)), -rng.random(side**2), A, -(A @ rng.random(side**2)))


def dense_rows(nodes: float) -> QP:
    """A grid network with five budgets over all its edges."""
    rng, base = np.random.default_rng(17), network(nodes, 2)
    A = sp.vstack([base.A[:-1], sp.csr_array(rng.random((5, base.g.size)))])
    return _qp(base.H, base.g, A, np.concatenate([base.c[:-1], rng.standard_normal(5)]))


def dense_columns(nodes: float) -> QP:
    """A grid network with five sources that feed all its nodes."""
    rng, base = np.random.default_rng(18), network(nodes, 2)
    A = sp.hstack([base.A, sp.csr_array(rng.random((base.c.size, 5)))])
    return _qp(sp.block_diag([base.H, sp.eye_array(5)]), np.concatenate([base.g, np.ones(5)]), A, base.c)


def portfolio(assets: int, factors: int = 50) -> QP:
    """Mean and variance under a factor model, with the factor exposures as variables."""
    rng = np.random.default_rng(19)
    loadings = sp.csr_array(rng.standard_normal((factors, assets)) * (rng.random((factors, assets)) < 0.5))
    A = sp.block_array([[loadings, -sp.eye_array(factors)], [sp.csr_array(np.ones((1, assets))), None]])
    H = sp.diags_array(np.concatenate([0.05 + rng.random(assets), np.ones(factors)]))
    return _qp(
        H, np.concatenate([rng.normal(0, 0.1, assets), np.zeros(factors)]), A, np.append(np.zeros(factors), -1.0)
    )


def spline(knots: int) -> QP:
    """A cubic smoothing spline in Reinsch's form: values, and second derivatives tied to them."""
    rng, inner = np.random.default_rng(20), knots - 2
    Q = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(inner, knots))
    R = sp.diags_array([1 / 6, 2 / 3, 1 / 6], offsets=[-1, 0, 1], shape=(inner, inner))
    samples = np.sin(np.arange(knots) / 200) + rng.normal(0, 0.1, knots)
    H = sp.block_diag([sp.eye_array(knots), 1000 * R])
    return _qp(H, np.concatenate([-samples, np.zeros(inner)]), sp.hstack([Q, -R]), np.zeros(inner))


FAMILIES: dict[str, Callable[[float], QP]] = {
    "control2d": lambda scale: control(90_000 * scale, 2),
    "control3d": lambda scale: control(27_000 * scale, 3),
    "network2d": lambda scale: network(250_000 * scale, 2),
    "network3d": lambda scale: network(91_125 * scale, 3),
    "scattered": lambda scale: scattered(round(30_000 * scale)),
    "horizon": lambda scale: horizon(round(10_000 * scale)),
    "smoothing": lambda scale: smoothing(166_375 * scale, round(2000 * scale)),
    "dense": lambda scale: dense(round(2000 * math.sqrt(scale))),
    "stokes": lambda scale: stokes(40_000 * scale),
    "transport": lambda scale: transport(490_000 * scale),
    "dense_rows": lambda scale: dense_rows(62_500 * scale),
    "dense_columns": lambda scale: dense_columns(62_500 * scale),
    "portfolio": lambda scale: portfolio(round(50_000 * scale)),
    "spline": lambda scale: spline(round(100_000 * scale)),
}
