"""Sparse problems of small integers, which are degenerate in every way, classified in exact arithmetic."""

from fractions import Fraction

import numpy as np
import planted
import pytest

import eqp_cli
from eqp_cli.audit import Audit
from eqp_cli.core.assemble import assemble
from eqp_cli.formats.claim import Claim


def rational(M):
    return np.vectorize(Fraction, otypes=[object])(M) if M.size else M.astype(object)


def solutions(M, b):
    """A solution of M z = b, or None, and a basis of M's null space."""
    R, pivots, n = np.column_stack([M, b]), [], M.shape[1]
    for j in range(n):
        k = len(pivots)
        if (i := next((i for i in range(k, len(R)) if R[i, j]), None)) is not None:
            R[[k, i]] = R[[i, k]]
            R[k] = R[k] / R[k, j]
            R[np.arange(len(R)) != k] -= np.outer(np.delete(R[:, j], k), R[k])
            pivots.append(j)
    free = [j for j in range(n) if j not in pivots]
    z, Z = rational(np.zeros(n)), rational(np.eye(n)[:, free])
    z[pivots], Z[pivots] = R[: len(pivots), -1], -R[: len(pivots)][:, free]
    return None if any(R[len(pivots) :, -1]) else z, Z


def is_semidefinite(M):
    while len(M):
        if M[0, 0] < 0 or (M[0, 0] == 0 and any(M[0])):
            return False
        M = M[1:, 1:] - (np.outer(M[1:, 0], M[0, 1:]) / M[0, 0] if M[0, 0] else 0)
    return True


def degenerate(seed):
    rng = np.random.default_rng(seed)
    n, m, share = int(rng.integers(1, 9)), int(rng.integers(0, 8)), rng.uniform(0.15, 0.7)

    def draw(*shape):
        return rng.integers(-2, 3, shape) * (rng.random(shape) < share) * 1.0

    A, B, C = draw(m, n), draw(int(rng.integers(0, n + 2)), n), draw(m, n)
    H = B.T @ B + [0, A.T @ C + C.T @ A, -A.T @ A, np.diag(-1.0 * (draw(n) > 1))][seed % 4]
    x = draw(n)
    g, c = draw(n) if rng.random() < 0.3 else A.T @ draw(m) - H @ x, draw(m) if rng.random() < 0.2 else -A @ x
    point, Z = solutions(rational(A), rational(-c))
    if point is None:
        return planted.Planted(H, g, A, c, "infeasible")
    reduced = Z.T @ rational(H) @ Z
    step, flat = solutions(reduced, -Z.T @ (rational(H) @ point + rational(g)))
    if step is None or not is_semidefinite(reduced):
        return planted.Planted(H, g, A, c, "unbounded")
    return planted.Planted(H, g, A, c, "solved", (point + Z @ step).astype(float), unique=not flat.size)


def faults(seeds, **keywords):
    found = (
        (seed, planted.fault(p := degenerate(seed), planted.solve_in_units(p, seed, 8 * (seed // 4 % 2), **keywords)))
        for seed in seeds
    )
    return [pair for pair in found if pair[1]]


@pytest.mark.parametrize("start", [0, 400])
def test_outcomes(start):
    assert faults(range(start, start + 400)) == []


def test_rounding_error_in_a_zero_solution_is_no_slope_and_no_residual():
    assert faults([1401, 2249, 2724, 4773, 4781, 5012]) == []


def test_outcomes_on_the_sparse_routes(sparse_only):
    assert faults([*range(400), 1892, 5133, 5391]) == []


def test_outcomes_of_the_general_method(never_small):
    assert faults([*range(400), 1401, 2249, 2724, 4773, 4781, 5012]) == []


def test_outcomes_on_the_sparse_routes_alone(sparse_only, never_small):
    assert faults([*range(300), 1892, 5133, 5391]) == []


def test_hard_case_with_a_nearly_singular_norm():
    H, G = np.array([[3.0, -4], [-4, 4]]), np.array([[4 + 1e-5, -4], [-4, 4 + 1e-5]])
    result = eqp_cli.solve(H, options={"radius": 100.0})
    assert result.objective == pytest.approx(5000 * min(np.linalg.eigvals(np.linalg.solve(G, H))), rel=1e-8)


def rejected_by_check(p, seed):
    rng = np.random.default_rng(seed)
    columns, rows = (10 ** (rng.uniform(-8, 8, size) * (seed // 4 % 2)) for size in (len(p.g), len(p.c)))
    data = p.H * np.outer(columns, columns), p.g * columns, p.A * np.outer(rows, columns), p.c * rows
    result = eqp_cli.solve(*data)
    claim = Claim(result.outcome, result.x, result.y, result.objective, result.certificate, {})
    findings = Audit(assemble(data[0], data[2], data[1], data[3]), claim, False).findings()
    return [(seed, finding.text) for finding in findings if finding.holds is False]


def test_check_accepts_our_own_results():
    problems = [degenerate(seed) for seed in range(200)] + [planted.plant(kind, 1) for kind in planted.KINDS]
    assert [fault for seed, p in enumerate(problems) for fault in rejected_by_check(p, seed)] == []
