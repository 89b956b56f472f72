"""A kept `Solver` beside kept factors of `splu`, and beside PIQP's own update, in one warm process."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle
from statistics import geometric_mean

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import eqp_cli
from benchmarks.generators import FAMILIES, QP
from benchmarks.sizes import best_times

_FAMILIES = ("control2d", "horizon", "portfolio", "spline")  # whose K is nonsingular, as splu needs
_SCALES = (0.002, 0.05)
_SIDES = 64
_CALLS = ("`solve` over `splu`'s", f"`solve_many` of {_SIDES} over `splu`'s", "`update` and `solve` over PIQP's")


def _speeds_for_sides(qp: QP, rng: np.random.Generator) -> list[float]:
    solver, factors = eqp_cli.Solver(*qp), splu(sp.block_array([[qp.H, qp.A.T], [qp.A, None]], format="csc"))
    g = qp.g + rng.standard_normal((_SIDES, qp.g.size))
    sides = -np.hstack([g, np.broadcast_to(qp.c, (_SIDES, qp.c.size))]).T
    if any(result.outcome != "solved" for result in solver.solve_many(g=g)):
        raise RuntimeError("a right-hand side was not solved")
    one = best_times(lambda: solver.solve(g=g[0]), lambda: factors.solve(sides[:, 0]))
    many = best_times(lambda: solver.solve_many(g=g), lambda: factors.solve(sides))
    return [theirs / ours for ours, theirs in (one, many)]


def _speed_of_update(qp: QP, rng: np.random.Generator) -> float:
    import piqp

    solver, peer = eqp_cli.Solver(*qp), piqp.SparseSolver()
    peer.setup(sp.csc_matrix(qp.H), qp.g, sp.csc_matrix(qp.A), -qp.c)
    units = [sp.diags_array(rng.uniform(0.9, 1.1, qp.g.size)) for _ in range(2)]
    matrices = [(sp.csc_matrix(D @ qp.H @ D), sp.csc_matrix(qp.A @ D)) for D in units]
    our_turns, their_turns = cycle(matrices), cycle(matrices)

    def our_update() -> None:
        H, A = next(our_turns)
        solver.update(H=H, A=A)
        if solver.solve().outcome != "solved":
            raise RuntimeError("an update was not solved")

    def their_update() -> None:
        H, A = next(their_turns)
        peer.update(P=H, A=A)
        peer.solve()

    ours, theirs = best_times(our_update, their_update)
    return theirs / ours


def table() -> Iterator[str]:
    yield f"| our speed | n + m | {' | '.join(_CALLS)} |"
    yield "|---" * 5 + "|"
    rng, rows = np.random.default_rng(5), []
    for family in _FAMILIES:
        for scale in _SCALES:
            qp = FAMILIES[family](scale)
            rows.append(speeds := [*_speeds_for_sides(qp, rng), _speed_of_update(qp, rng)])
            yield f"| {family} | {sum(qp.A.shape):,} | {' | '.join(f'{speed:.2f}' for speed in speeds)} |"
    means = (f"{geometric_mean(column):.2f}" for column in zip(*rows, strict=True))
    yield f"| geometric mean | | {' | '.join(means)} |"
