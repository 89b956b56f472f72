"""eqp_cli.solve, Solver, and the automatic routes on small members of the benchmark's families."""

import dataclasses
import json
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import MANUAL
from examples import MANUAL_X, MANUAL_Y, banded, dense_solution, grid_network
from scipy.sparse.linalg import spsolve

import eqp_cli
from benchmarks.generators import FAMILIES
from eqp_cli.linalg.backends.choice import Factorizer


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sp.coo_matrix, sp.csc_array, sp.csr_array, sp.lil_array])
@pytest.mark.parametrize("part", [np.array, np.tril])
def test_any_form_of_matrix_and_no_change_to_it(form, part):
    H, g, A, c = banded()
    arguments = form(part(H)), g, form(A), c
    before = pickle.dumps([M.toarray() if sp.issparse(M) else M for M in arguments])
    assert eqp_cli.solve(*arguments).x == pytest.approx(dense_solution(H, g, A, c)[0])
    assert pickle.dumps([M.toarray() if sp.issparse(M) else M for M in arguments]) == before


def test_unsorted_and_repeated_entries_stay_as_they_are():
    H = sp.csr_array(([1.0, 1, 1, 0, 2], [1, 0, 0, 1, 1], [0, 3, 5]))
    H.indices[3], H.data[3] = 0, 1
    assert eqp_cli.solve(H, [-3, -3]).x == pytest.approx([1, 1])
    assert H.indices.tolist() == [1, 0, 0, 0, 1]


def test_attributes_are_the_json_keys(cli):
    result = eqp_cli.solve(np.eye(3), [0, 2, 0], [[2, 1, 0], [0, 1, 1]], [3, 0], 1.0)
    assert (result.x, result.y, result.objective) == (pytest.approx(MANUAL_X), pytest.approx(MANUAL_Y), 4 / 9)
    assert {field.name for field in dataclasses.fields(result)} == json.loads(
        cli("solve", MANUAL, "--format", "json").stdout
    ).keys()
    assert result.inform["time"]["clock_total"] >= result.inform["time"]["clock_factorize"] > 0


@pytest.mark.parametrize(
    ("arguments", "keywords", "words", "status"),
    [
        ((np.eye(2), [np.nan, 0]), {}, "entry 1 of g is NaN", -3),
        (([[1, 1], [0, 1]],), {}, 'hessian_triangle="upper"', -23),
        (([[1, 1], [2, 1]],), {}, "row 2, column 1", -3),
        ((np.eye(2) * 1j,), {}, "complex", -3),
        ((np.eye(2), None, [[1, 1, 1]]), {}, "A is 1 by 3", -3),
        ((np.eye(2),), {"options": {"radios": 1}}, "trust-region-radius", -3),
    ],
)
def test_bad_input(arguments, keywords, words, status):
    with pytest.raises(eqp_cli.InputError, match=words) as caught:
        eqp_cli.solve(*arguments, **keywords)
    assert caught.value.status == status


def test_least_distance():
    _, g, A, c = banded()
    w, x0 = np.linspace(1, 2, 40), np.arange(40.0)
    result = eqp_cli.solve(None, g, A, c, 2.0, w=w, x0=x0)
    x, y = dense_solution(np.diag(w**2), g - w**2 * x0, A, c)
    assert (result.x, result.y) == (pytest.approx(x), pytest.approx(y))
    assert result.objective == pytest.approx(2 + g @ x + np.sum((w * (x - x0)) ** 2) / 2)


@pytest.mark.parametrize("side", [4, 20])
def test_resolve_reuses_the_factors_and_checks_dropped_rows(side):
    H, g, A, c = grid_network(side)
    solver = eqp_cli.Solver(H, g, A, c)
    first = solver.solve()
    new = solver.solve(g=-g, c=2 * c, f=3.0)
    assert new.x == pytest.approx(dense_solution(H, -g, A[:-1], 2 * c[:-1])[0])
    assert new.inform["time"]["clock_factorize"] == 0
    assert solver.solve(c=c + 1e-3).outcome == "infeasible"
    H.data[:] = 0
    assert solver.solve().x.tolist() == first.x.tolist()


@pytest.mark.parametrize(
    ("options", "factor", "analyses", "factorizations"),
    [
        ({}, 1, 1, 1),
        ({}, 2, 1, 2),
        ({"new_h": 1}, 1, 1, 2),
        ({"new_h": 2}, 1, 2, 2),
        ({"new_a": 1}, 1, 1, 2),
        ({"new_a": 2}, 1, 2, 2),
    ],
)
def test_what_an_update_reuses(options, factor, analyses, factorizations, monkeypatch):
    made, factorize = [], Factorizer.factorize
    monkeypatch.setattr(Factorizer, "factorize", lambda *arguments: made.append(1) or factorize(*arguments))
    H, g, A, c = grid_network(20)
    solver = eqp_cli.Solver(H, g, A[:-1], c[:-1], options=options)
    solver.solve()
    solver.update(H=factor * H, A=A[:-1])
    assert solver.solve().x == pytest.approx(dense_solution(factor * H, g, A[:-1], c[:-1])[0])
    assert (solver._engine.context.factorizer.analyses, len(made)) == (analyses, factorizations)


def test_a_false_promise_of_no_change_is_not_believed():
    solver = eqp_cli.Solver([[1.0]], [1], options={"new_h": 0})
    solver.solve()
    solver.update(H=[[2.0]])
    with pytest.warns(RuntimeWarning, match="has-h-changed"):
        assert solver.solve().x == pytest.approx([-0.5])


ROUTES = {
    "control2d": "G = H, Schur",
    "network3d": "G = H, Schur",
    "scattered": "G = diag(H)",
    "smoothing": "G = diag(H)",
    "horizon": "block by block",
    "dense": "Cholesky",
    "stokes": "LDL' of K",
    "dense_columns": "5 columns split off",
}


@pytest.mark.parametrize("family", FAMILIES)
def test_families(family, never_small):
    H, g, A, c = FAMILIES[family](0.02)
    result = eqp_cli.solve(H, g, A, c)
    assert len(result.dependent_rows) == (family in ("network2d", "network3d", "stokes", "transport"))
    assert ROUTES.get(family, "") in result.route
    kept = np.delete(np.arange(c.size), np.array(result.dependent_rows, dtype=int) - 1)
    x = spsolve(sp.block_array([[H, A[kept].T], [A[kept], None]], format="csc"), -np.r_[g, c[kept]])[: g.size]
    assert np.abs(result.x - x).max() <= 1e-7 * np.abs(x).max()
