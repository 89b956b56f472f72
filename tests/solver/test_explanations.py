"""Planted typos and free directions, against dense algebra."""

from itertools import combinations

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import eqp_cli
from eqp_cli.solver.explain import left_null_space


def network(nodes, arcs, rng):
    """Arcs by nodes: a random tree, and more arcs that close loops."""
    tails = np.concatenate([np.arange(1, nodes), rng.integers(1, nodes, arcs - nodes + 1)])
    heads = (tails * rng.random(arcs)).astype(int)
    return np.eye(nodes)[tails] - np.eye(nodes)[heads]


def redundant_rows(kind, rng):
    if kind == "survey":
        return network(8, 20, rng)
    if kind == "pipes":
        return scipy.linalg.block_diag(*(network(4, 6, rng).T for _ in range(3)))
    if kind == "overdetermined":
        return rng.integers(-5, 6, (12, 5)).astype(float)
    return network(8, 18, rng) * 10.0 ** rng.integers(-3, 4, (18, 1))


def is_consistent(A, b):
    A, b = A / np.linalg.norm(A, axis=1, keepdims=True), b / np.linalg.norm(A, axis=1)
    return np.abs(A @ np.linalg.lstsq(A, b)[0] - b).max(initial=0) < 1e-7


def mends(A, b, rows):
    return is_consistent(np.delete(A, rows, axis=0), np.delete(b, rows))


@pytest.mark.parametrize("by_basis", [True, False])
@pytest.mark.parametrize("kind", ["survey", "pipes", "overdetermined", "units"])
def test_planted_typos_are_explained_by_as_few_rows(kind, by_basis, monkeypatch):
    if not by_basis:
        monkeypatch.setattr(left_null_space, "_MAX_BASIS", 0)
    for seed in range(12 if by_basis else 4):
        rng = np.random.default_rng(seed)
        A = redundant_rows(kind, rng)
        (m, n), typos = A.shape, rng.choice(len(A), 1 + seed % 2, replace=False)
        b = A @ rng.integers(-9, 10, n)
        b[typos] += np.abs(A[typos]).max(axis=1) * rng.choice([-90, 0.25, 7], typos.size, replace=False)
        if is_consistent(A, b):  # the row closes no loop
            continue
        weights, g = rng.uniform(1, 3, n), rng.normal(size=n)
        result = eqp_cli.solve(np.diag(weights), g, A, b=b, explain=True)
        suspects = result.explanation["suspects"]
        rows = [suspect["row"] - 1 for suspect in suspects]
        fewest = next(k for k in (1, 2) if any(mends(A, b, list(some)) for some in combinations(range(m), k)))
        assert (result.outcome, len(rows)) == ("infeasible", fewest)
        for k, suspect in enumerate(suspects):
            others = [row for row in range(m) if row not in rows and mends(A, b, [*rows[:k], row, *rows[k + 1 :]])]
            assert suspect["alternatives"] == len(others)

        point, Z = np.linalg.lstsq(A, b)[0], scipy.linalg.null_space(A)
        best = point - Z @ np.linalg.solve(Z.T * weights @ Z, Z.T @ (weights * point + g))
        assert result.x == pytest.approx(best, rel=1e-6, abs=1e-6)
        b[rows] += [suspect["off_by"] for suspect in suspects]
        assert eqp_cli.solve(np.diag(weights), g, A, b=b).outcome == "solved"


def test_an_empty_row_is_its_own_suspect():
    result = eqp_cli.solve(np.eye(2), A=[[1, 1], [0, 0]], b=[2, 5], explain=True)
    assert result.explanation == {"suspects": [{"row": 2, "off_by": -5.0, "alternatives": 0}]}
    assert result.x == pytest.approx([1, 1])


def test_where_no_point_of_least_violation_is_best_any_is_given():
    result = eqp_cli.solve(np.zeros((2, 2)), [0, 1], [[1, 0], [1, 0]], b=[1, 3], explain=True)
    assert (result.outcome, result.x[0], result.explanation["suspects"][0]["alternatives"]) == ("infeasible", 2, 1)


def test_noise_in_every_row_is_mended_by_the_dependent_rows():
    rng = np.random.default_rng(0)
    A = sp.csr_array(network(300, 3000, rng))
    b = A @ rng.normal(size=300) + 1e-3 * rng.normal(size=3000)
    b[77] += 5
    suspects = eqp_cli.solve(sp.eye_array(300), A=A, b=b, explain=True).explanation["suspects"]
    assert (suspects[0]["row"], suspects[0]["off_by"]) == (78, pytest.approx(-5, abs=0.01))
    b[[suspect["row"] - 1 for suspect in suspects]] += [suspect["off_by"] for suspect in suspects]
    assert (len(suspects) <= 2701, eqp_cli.solve(sp.eye_array(300), A=A, b=b).outcome) == (True, "solved")


def open_model(kind, size, rng):
    """H and A with integer entries, so that the null space is exact."""
    if kind == "unmetered":
        A = network(size, 2 * size, rng).T
        return np.diag(rng.integers(1, 9, 2 * size) * (rng.random(2 * size) < 0.4)).astype(float), A[1:]
    if kind == "islands":
        D = scipy.linalg.block_diag(*(network(4, 5, rng) for _ in range(size // 2)))
        return D.T @ D, np.eye(D.shape[1])[::12]
    B = rng.integers(-2, 3, (size, size + 3)).astype(float)
    B = scipy.linalg.block_diag(B, np.eye(4))
    return B.T @ B, rng.integers(-2, 3, (1, size + 7)).astype(float)


@pytest.mark.parametrize("size", [6, 20, 120])
@pytest.mark.parametrize("kind", ["unmetered", "islands", "low rank"])
def test_planted_free_directions_are_counted_named_and_removed(kind, size):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        H, A = open_model(kind, size, rng)
        free, x = scipy.linalg.null_space(np.vstack([H, A]), rcond=1e-11), rng.integers(-9, 10, len(H))
        moves = np.linalg.norm(free, axis=1) > 1e-9
        free[~moves] = 0
        units = [np.ones(len(H)), 2.0 ** rng.integers(-4, 5, len(H)), 10.0 ** rng.uniform(-1, 1, len(H))][seed]
        H, A, free, x = H * units * units[:, None], A * units, free / units[:, None], x / units
        result = eqp_cli.solve(H, -H @ x, A, b=A @ x, explain=True, least_norm=True)
        assert (result.outcome, result.unique) == ("solved", not moves.any())
        assert result.explanation == {"free_directions": free.shape[1], "undetermined": list(np.flatnonzero(moves) + 1)}
        assert result.x == pytest.approx(x - free @ np.linalg.lstsq(free, x)[0], abs=1e-7 * np.abs(x).max())


def test_only_a_minimizer_is_called_unique_or_not():
    assert eqp_cli.solve([[1.0]], [1]).unique is True
    assert eqp_cli.solve([[0.0]], [0]).unique is False
    assert eqp_cli.solve([[0.0]], [1]).unique is None
    assert eqp_cli.solve([[-1.0]], [1], radius=2.0).unique is True
    assert eqp_cli.solve([[-1.0]], [0], radius=2.0).unique is None  # either end of the region


def test_a_result_has_its_own_copy_of_the_names():
    solver = eqp_cli.Solver(np.eye(2), A=[[1, 1]], b=[2], variable_names=["u", "v"])
    solver.solve().variable_names.clear()
    assert (solver.solve().variable_names, solver.solve().constraint_names) == (["u", "v"], None)


@pytest.mark.parametrize("copies", [1, 150])
def test_a_column_of_assembly_noise_does_not_hide_a_conflict(copies):
    A = sp.block_diag([[[0.1, 0.3, 1e-17], [-0.1, -0.3, 2e-17]]] * copies)
    result = eqp_cli.solve(sp.eye_array(3 * copies), A=A, b=np.eye(1, 2 * copies)[0], explain=True)
    assert (result.outcome, result.certificate[:2].tolist()) == ("infeasible", [-1, -1])
    assert result.explanation["suspects"] == [{"row": 2, "off_by": -1.0, "alternatives": 1}]
