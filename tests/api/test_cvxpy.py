"""The solver for CVXPY, beside Clarabel."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import eqp_cli.cvxpy
from benchmarks.models import MODELS
from eqp_cli.cvxpy import EQP


def answer(problem, solver, **options):
    problem.solve(solver=solver, **options)
    values = [variable.value for variable in problem.variables()]
    return [problem.solution.opt_val, *values, *(constraint.dual_value for constraint in problem.constraints)]


def assert_as_clarabel(problem):
    """Clarabel gets a twin, so that it does not displace what the problem has kept."""
    ours = answer(problem, EQP())
    theirs = answer(cp.Problem(problem.objective, problem.constraints), cp.CLARABEL)
    assert problem.status == cp.OPTIMAL
    for found, expected in zip(ours, theirs, strict=True):
        assert np.shape(found) == np.shape(expected)
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-7)


@pytest.fixture
def calls(monkeypatch):
    """What is asked of `Solver`, other than to solve."""
    made = []

    class Watched(eqp_cli.Solver):
        def __init__(self, *arguments, **options):
            made.append("new")
            super().__init__(*arguments, **options)

        def update(self, **matrices):
            made.extend(name for name, matrix in matrices.items() if matrix is not None)
            super().update(**matrices)

    monkeypatch.setattr(eqp_cli.cvxpy, "Solver", Watched)
    return made


@pytest.mark.parametrize("name", MODELS)
def test_values_and_duals_with_new_parameters_on_the_kept_factors(name, calls):
    problem, parameter = MODELS[name](0.002)
    for factor in (1, 2, -1):
        parameter.value = factor * parameter.value
        assert_as_clarabel(problem)
    assert calls == ["new"]


def test_parameters_in_the_matrices(calls):
    x, weight, row = cp.Variable(3), cp.Parameter(nonneg=True, value=1.0), cp.Parameter(3, value=np.ones(3))
    problem = cp.Problem(cp.Minimize(weight * cp.sum_squares(x) + x[0]), [row @ x == 1])
    assert_as_clarabel(problem)
    weight.value = 3.0
    assert_as_clarabel(problem)
    row.value = np.array([1.0, 0.0, -2.0])
    assert_as_clarabel(problem)
    assert calls == ["new", "H", "A"]
    problem.solve(solver=EQP(), warm_start=False)
    problem.solve(solver=EQP(), precision="single")
    assert calls[3:] == ["new", "new"]


def test_models_of_other_shapes():
    x, X, S = cp.Variable(3), cp.Variable((2, 3)), cp.Variable((2, 2), symmetric=True)
    nearly_symmetric = np.array([[2, 1 + 1e-11, 0], [1, 2, 0], [0, 0, 1]])
    for objective, constraints in (
        (cp.Maximize(5 + x[0] - cp.sum_squares(x)), [cp.sum(x) == 2]),
        (cp.Minimize(cp.quad_form(x, nearly_symmetric) + x[1]), []),
        (cp.Minimize(cp.sum(x)), [np.triu(np.ones((3, 3))) @ x == [1, 2, 4]]),
        (cp.Minimize(cp.sum_squares(X) + cp.sum_squares(x - 1)), [X[:, :2] == np.array([[1, 2], [3, 4]]), x == X[0]]),
        (cp.Minimize(cp.sum_squares(S - np.array([[1, 2], [0, 3]]))), [cp.trace(S) == 1]),
    ):
        assert_as_clarabel(cp.Problem(objective, constraints))


def test_infeasible_and_unbounded():
    x = cp.Variable(2)
    for objective, constraints, status, value in (
        (cp.Minimize(cp.sum_squares(x)), [cp.sum(x) == 1, cp.sum(x) == 2], cp.INFEASIBLE, np.inf),
        (cp.Minimize(cp.square(x[0]) + x[1]), [x[0] == 1], cp.UNBOUNDED, -np.inf),
        (cp.Maximize(x[1]), [x[0] == 1], cp.UNBOUNDED, np.inf),
    ):
        problem = cp.Problem(objective, constraints)
        assert (problem.solve(solver=EQP()), problem.status, x.value) == (value, status, None)
        assert problem.solver_stats.extra_stats.certificate is not None


def test_an_unsuitable_model_gets_the_usual_error():
    x, positive, whole = cp.Variable(2), cp.Variable(2, nonneg=True), cp.Variable(2, integer=True)
    boxed = cp.Variable(2, bounds=[1, 2])
    for objective, constraints in (
        (cp.sum_squares(x), [x >= 1]),
        (cp.sum_squares(positive + 1), []),
        (cp.sum_squares(boxed), []),
        (cp.sum_squares(whole - 0.4), []),
        (cp.norm1(x), [cp.sum(x) == 1]),
        (cp.norm2(x), [cp.sum(x) == 1]),
    ):
        with pytest.raises(cp.SolverError):
            cp.Problem(cp.Minimize(objective), constraints).solve(solver=EQP())


def test_options(capsys):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) + 10 * x[0]), [x[1] == 0])
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=EQP(), options={"EQP.trust-region-radius": 1.0, "EQP.preconditioner-used": 1})
    assert (problem.status, x.value) == (cp.USER_LIMIT, pytest.approx([-1, 0]))
    assert problem.solve(solver=EQP(), verbose=True) == pytest.approx(-25)
    assert "x is the minimizer" in capsys.readouterr().out
    with pytest.raises(TypeError, match="no option 'sense'"):
        problem.solve(solver=EQP(), sense="maximize")


def test_a_failure_says_why():
    x = cp.Variable()
    with pytest.raises(cp.SolverError, match=r"GALAHAD_EQP' failed: .+"):
        cp.Problem(cp.Minimize(1e300 * cp.square(x)), [x == 1e300]).solve(solver=EQP())


def test_without_cvxpy_the_error_names_the_extra():
    program = "import sys; sys.modules['cvxpy'] = None; import eqp_cli.cvxpy"
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=60)
    assert "galahad-eqp[cvxpy]" in run.stderr.splitlines()[-1]


def test_an_infeasible_model_has_its_certificate_as_dual_values():
    x, A, b = cp.Variable(2), np.array([[1.0, 1], [1, -1], [4, 0]]), np.array([1.0, 2, 3])
    for sides in (b, -b):
        constraints = [A[:2] @ x == sides[:2], A[2] @ x == sides[2]]
        problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), constraints)
        problem.solve(solver=EQP())
        if constraints[0].dual_value is None and not hasattr(EQP, "extract_duals_from_solution_attribute"):
            pytest.skip("this CVXPY drops the dual values of an infeasible model")
        y = np.hstack([constraint.dual_value for constraint in constraints])
        assert (y @ A, y @ sides < 0) == (pytest.approx([0, 0], abs=1e-12), True)


def test_the_memory_limit_reaches_the_solver():
    x = cp.Variable(2000)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.diff(x))), [x[0] == 1])
    with pytest.raises(cp.SolverError, match="memory"):
        problem.solve(solver=EQP(), memory_limit="1M")
    assert problem.solve(solver=EQP(), memory_limit="2G") == pytest.approx(0, abs=1e-9)
