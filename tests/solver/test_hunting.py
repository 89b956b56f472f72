"""No false claim on ordinary models of any size and stiffness, nor on a small problem beside a large one."""

from dataclasses import replace

import conditioning
import hunting
import numpy as np
import planted
import pytest
import scipy.linalg
import scipy.sparse as sp
from hunting import Case
from models import MODELS, Model, energy, incidence, lattice, rows

import eqp_cli

TIME_LIMIT = 60  # only so that a runaway ends
CASES = hunting.cases(sizes=(40, 4000), powers=(0, 20, 30)) + hunting.cases(sizes=(40,), powers=(10, 40))


@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_model_gets_its_known_answer(case):
    model = case.build()
    assert hunting.fault(model, hunting.solved(model, time_limit=TIME_LIMIT)) == ""


@pytest.mark.parametrize("name", MODELS)
def test_dense_algebra_agrees_with_the_known_answer(name):
    """The models themselves are tested here, on a mild case and with no use of the solver."""
    model = Case(name, 40, 1).build()
    H, g, A, c = model.H.toarray(), model.g, model.A.toarray(), model.c
    Z, x = scipy.linalg.null_space(A) if c.size else np.eye(g.size), np.linalg.lstsq(A, -c)[0]
    reduced, slope = Z.T @ H @ Z, Z.T @ (H @ x + g)
    step = -np.linalg.lstsq(reduced, slope, rcond=1e-13)[0]
    if planted.largest(A @ x + c) > 1e-6:
        outcome = "infeasible"
    elif model.radius and model.is_euclidean:
        x, outcome = planted.region_minimizer(planted.Planted(H, g, A, c, "", radius=model.radius))
    elif model.radius:
        x, outcome = Z @ step * model.radius / np.sqrt(step @ reduced @ step), "boundary"
    elif np.linalg.eigvalsh(reduced)[0] < -1e-9 or planted.largest(reduced @ step + slope) > 1e-4:
        outcome = "unbounded"
    else:
        x, outcome = x + Z @ step, "solved"
    assert outcome == model.outcome
    assert model.objective is None or g @ x + x @ H @ x / 2 == pytest.approx(model.objective, rel=1e-8)
    assert model.x is None or hunting.x_error(model, x) < 1e-8


@pytest.mark.parametrize(
    ("changes", "kind"),
    [
        ({}, ""),
        ({"outcome": "unbounded"}, "false"),
        ({"outcome": "failed"}, "worse than LU"),
        ({"x": np.array([1, 1 + 1e-5])}, "false"),
        ({"objective": -1 + 1e-9}, "low estimate"),
        ({"error": {"x": None, "objective": 0.0}}, "no estimate"),
    ],
)
def test_each_kind_of_fault_is_noticed(changes, kind):
    H, A = sp.eye_array(2, format="csr"), rows([0, 1], [1, -1], 2)
    model = Model(H, -np.ones(2), A, np.zeros(1), x=np.ones(2), objective=-1.0, is_hard=True)
    assert hunting.fault(model, replace(hunting.solved(model), **changes)).partition(":")[0] == kind


def solve_beside_a_large_problem(p, seed):
    """The result's part for p, whose variables and rows are put among those of a well-conditioned, separate problem.

    That one's data are integers or, at random, other doubles. It has no load if there is a radius to share.
    """
    rng, edges = np.random.default_rng(seed), incidence(lattice(3000))
    size, unit = edges.shape[1], rng.choice([1.0, 0.7])
    H = unit * (energy(edges, np.ones(edges.shape[0])) + sp.eye_array(size))
    A = unit * rows(np.arange(size // 4 * 2), [1, 2], size)
    g, c = (unit * rng.integers(-1, 2, count) * (p.radius is None) for count in (size, A.shape[0]))

    H, A = sp.block_diag([sp.csr_array(p.H), H], "csr"), sp.block_diag([sp.csr_array(p.A), A], "csr")
    columns, lines = rng.permutation(A.shape[1]), rng.permutation(A.shape[0])
    options = {"trust-region-radius": p.radius, "preconditioner": 1} if p.radius else {}
    data = H[columns][:, columns], np.r_[p.g, g][columns], A[lines][:, columns], np.r_[p.c, c][lines]
    result = eqp_cli.solve(*data, options=options, time_limit=TIME_LIMIT)
    if result.outcome in ("failed", "time_limit"):
        return result
    own_columns, own_lines = np.argsort(columns)[: p.g.size], np.argsort(lines)[: p.c.size]
    proof = result.certificate
    if proof is not None:
        proof = proof[own_lines if result.outcome == "infeasible" else own_columns]
    return replace(result, x=result.x[own_columns], y=result.y[own_lines], certificate=proof)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", planted.KINDS)
def test_a_planted_problem_keeps_its_outcome_beside_a_large_one(kind, seed):
    p = planted.plant(kind, seed)
    assert planted.fault(p, solve_beside_a_large_problem(p, seed), slack=10) == ""


@pytest.mark.parametrize("seed", range(0, 300, 7))
def test_an_ill_conditioned_problem_keeps_its_outcome_beside_a_large_one(seed):
    _, p = conditioning.ill_conditioned(seed)
    alone, beside = eqp_cli.solve(p.H, p.g, p.A, p.c), solve_beside_a_large_problem(p, seed)
    assert beside.outcome in ("solved", alone.outcome)
    if beside.outcome != "failed":
        assert beside.outcome == "solved"
        x = planted.exact_solution(p).astype(float)
        # The promise is relative to the whole x, and the large problem's entries are under 2.
        assert planted.largest(beside.x - x) <= hunting.PROMISED * max(planted.largest(x), 2)
