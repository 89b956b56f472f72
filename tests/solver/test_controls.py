"""Each control changes the result or the log."""

import numpy as np
import planted
import pytest
import scipy.linalg
import scipy.sparse as sp
from conftest import MANUAL, SAMPLES
from examples import banded, dense_solution, document, grid_network

import eqp_cli
from eqp_cli.linalg.backends.qdldl import QdldlFactors

PROBLEM = banded()
X, Y = dense_solution(*PROBLEM)
CG = {"preconditioner": 1}
REGION = CG | {"radius": 0.5}
SUITED = [(g, k) for g in (1, 2, 3, 4, 5, 11, 12) for k in (0, 1, 2, 3) if k != 1 or g in (1, 3, 5)]
SUITED += [(-1, 0), (-2, 0), (3, 4), (3, 5)]


def solve(options, problem=PROBLEM, **keywords):
    return eqp_cli.solve(*problem, options=options, **keywords)


def gltr(options):
    return solve(options).inform["gltr_inform"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [(40, 12), (260, 90)])
@pytest.mark.parametrize(("preconditioner", "factorization"), SUITED)
def test_each_choice_runs_and_reaches_the_minimizer(preconditioner, factorization, size):
    problem = banded(*size)
    result = solve(
        {"preconditioner": preconditioner, "factorization": factorization}, problem, D=np.linspace(1, 4, size[0])
    )
    x, y = dense_solution(*problem)
    assert result.x == pytest.approx(x, abs=1e-8)
    assert result.y == pytest.approx(y, abs=1e-8)
    assert result.inform["sbls_inform"]["preconditioner"] == preconditioner
    if factorization:
        assert result.inform["sbls_inform"]["factorization"] == (1 if factorization > 3 else factorization)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("preconditioner", "factorization"), [pair for pair in SUITED if pair[1] < 4])
def test_no_choice_changes_an_outcome(preconditioner, factorization):
    options = {"preconditioner": preconditioner, "factorization": factorization}
    for seed, kind in enumerate(planted.KINDS[:-2], 100 * preconditioner + factorization + 1000):
        p = planted.plant(kind, seed)
        assert planted.fault(p, planted.solve_in_units(p, seed, 0, options=options)) == "", kind


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"preconditioner": 7}, "limited-memory"),
        ({"preconditioner": 99}, "does not exist"),
        ({"preconditioner": 5}, "needs D"),
        ({"preconditioner": 2, "factorization": 1}, "positive diagonal"),
        ({"preconditioner": -1, "factorization": 2}, "never forms K"),
    ],
)
def test_a_choice_that_cannot_run_is_explained(options, reason):
    with pytest.warns(RuntimeWarning, match=reason):
        assert solve(options).x == pytest.approx(X)


def test_schur_or_failure():
    assert solve({"preconditioner": 2, "factorization": 4}).status == -15


def test_longest_column_in_a_schur_complement():
    H, g, A, c = banded(400, 210)
    A[:, 0] = 1
    with pytest.warns(RuntimeWarning, match="maximum-column"):
        assert solve(CG | {"factorization": 1}, (H, g, A, c)).inform["sbls_inform"]["factorization"] == 2
    assert solve(CG | {"factorization": 1, "max_col": 210}, (H, g, A, c)).inform["sbls_inform"]["factorization"] == 1


@pytest.mark.parametrize(
    ("fewer", "more"),
    [
        (CG | {"inner_stop_relative": 1e-2}, CG | {"inner_stop_relative": 1e-6}),
        (CG | {"inner_stop_absolute": 1e-2}, CG),
        (CG | {"GLTR.stop_relative": 1e-2}, CG),
        (CG | {"GLTR.stop_absolute": 1e-2}, CG),
        (CG | {"GLTR.rminvr_zero": 1e-4}, CG),
        (CG | {"GLTR.itmax": 2}, CG | {"GLTR.itmax": 2, "cg_maxit": 4}),
        (CG | {"cg_maxit": 5}, CG | {"cg_maxit": -1}),
        (
            {"preconditioner": 4, "semi_bandwidth": 7},
            {"preconditioner": 4, "semi_bandwidth": 7, "SBLS.semi_bandwidth": 0},
        ),
        ({"preconditioner": 3}, {"preconditioner": 3, "min_diagonal": 100.0}),
        ({"SBLS.preconditioner": 1, "preconditioner": 2}, {"SBLS.preconditioner": 1}),
        (REGION | {"GLTR.Lanczos_itmax": 2}, REGION),
        (REGION | {"GLTR.extra_vectors": 50}, REGION),
    ],
)
def test_controls_that_move_the_iteration_count(fewer, more):
    assert solve(fewer).inform["cg_iter"] < solve(more).inform["cg_iter"]


def test_a_supplied_diagonal_is_used():
    diagonal = np.linspace(1, 50, 40)
    assert solve({"preconditioner": 5}, (np.diag(diagonal), *PROBLEM[1:]), D=diagonal).inform["cg_iter"] == 1


def test_intermediate_count():
    count = solve(CG | {"inner_stop_relative": 1e-3}).inform["cg_iter"]
    inform = solve(CG | {"inner_stop_inter": 1e-3}).inform
    assert inform["cg_iter_inter"] == count < inform["cg_iter"]


def test_limits_return_a_feasible_point():
    H, g, A, c = PROBLEM
    for options, status in (
        (CG | {"cg_maxit": 2}, -18),
        (CG | {"GLTR.f_min": solve(CG | {"cg_maxit": 1}).objective + 1e-9}, -44),
    ):
        result = solve(options)
        assert (result.status, result.inform["gltr_inform"]["status"]) == (-18, status)
        assert A @ result.x == pytest.approx(-c)
        assert result.objective > g @ X + X @ H @ X / 2


def test_time_limit():
    assert solve({}, time_limit=0).status == -19


def test_ways_to_stop_on_the_boundary():
    best = solve(REGION)
    for options in ({"GLTR.steihaug_toint": True}, {"GLTR.fraction_opt": 0.5}, {"inner_fraction_opt": 0.5}):
        result = solve(REGION | options)
        assert result.inform["gltr_inform"]["mnormx"] == pytest.approx(0.5)
        assert result.objective > best.objective + 1e-6
        assert "need not be" in result.message
    assert gltr(REGION | {"GLTR.steihaug_toint": True})["status"] == -30


def test_equality_problem():
    H, _, A, c = PROBLEM
    result = solve(CG | {"radius": 50.0, "GLTR.equality_problem": True})
    Z = scipy.linalg.null_space(A)
    assert np.linalg.norm(result.x - np.linalg.lstsq(A, -c, rcond=None)[0]) == pytest.approx(50)
    assert -np.linalg.eigvalsh(Z.T @ H @ Z)[0] <= result.trust_region["multiplier"] < 0
    assert solve(CG | {"radius": 50.0}).outcome == "solved"


def test_gltr_inform_is_true():
    H, g, A, _ = PROBLEM
    inform, Z = gltr(CG), scipy.linalg.null_space(A)
    assert inform["leftmost"] == pytest.approx(np.linalg.eigvalsh(Z.T @ H @ Z)[0])
    assert inform["mnormx"] == pytest.approx(np.linalg.norm(Z.T @ X))
    assert inform["obj"] == pytest.approx(g @ X + X @ H @ X / 2)
    assert gltr(REGION)["iter_pass2"] == gltr(REGION)["iter"] - 1


def test_inertia_correction():
    problem = [[1, 2], [2, 1]], [1, 0], None, None
    result = solve({"radius": 1.0}, problem)
    assert result.inform["sbls_inform"]["perturbed"]
    assert result.x @ [[2 + 1e-5, 2], [2, 2 + 1e-5]] @ result.x == pytest.approx(1)
    refused = solve({"radius": 1.0, "SBLS.perturb_to_make_definite": False}, problem)
    assert (refused.outcome, refused.inform["sbls_inform"]["status"]) == ("failed", -20)


def test_singular_preconditioner():
    p = planted.plant("singular", 1, most=40)
    counts = [
        solve({"preconditioner": 2, "SBLS.allow_singular": allow}, (p.H, p.g, p.A, p.c)).inform["cg_iter"]
        for allow in (True, False)
    ]
    assert counts[0] < counts[1]


NEAR = np.eye(2), [0, 0], [[1, 2], [1, 2]], [-1, -1.000002]


@pytest.mark.parametrize("key", ["FDC.max_infeas", "max_infeasibility_absolute", "max_infeasibility_relative"])
def test_infeasibility_thresholds(key):
    assert "as closely as the controls ask" in solve({key: 1e-4}, NEAR).message
    assert solve({key: 1e-8}, NEAR).outcome == "infeasible"
    barely = *NEAR[:3], [-1, -1 - 1e-11]
    assert (solve({}, barely).outcome, solve({key: 1e-13}, barely).outcome) == ("solved", "infeasible")


@pytest.mark.parametrize("block", ["FDC", "EQP", "SBLS"])
def test_zero_pivot(block):
    problem = np.eye(2), [0, 0], [[1, 1], [1, 1 + 1e-10]], [-1, -1]
    assert solve({}, problem).x == pytest.approx([1, 0])
    assert solve({f"{block}.zero_pivot": 1e-6}, problem).x == pytest.approx([0.5, 0.5])


def test_choice_of_dependent_rows():
    problem = np.eye(2), [0, 0], [[1, 0.5], [1, 0.2], [-0.3, 1]], [0, 0, 0]
    assert solve({"FDC.pivot_tol": 0.01}, problem).dependent_rows == [3]
    assert solve({"FDC.pivot_tol": 1.0}, problem).dependent_rows != [3]


@pytest.mark.parametrize("side", [4, 20])
def test_dependent_rows_by_elimination_or_not_at_all(side):
    network = grid_network(side)
    plain, eliminated, kept = (
        solve(options, network) for options in ({}, {"FDC.use_sls": False}, {"remove_dependencies": False})
    )
    assert eliminated.inform["fdc_inform"]["uls_inform"]["rank"] == side**2 - 1
    assert (len(plain.dependent_rows), len(eliminated.dependent_rows), kept.dependent_rows) == (1, 1, [])
    assert eliminated.x == pytest.approx(plain.x)
    assert kept.x == pytest.approx(plain.x)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "options",
    [{"pivot_tol_for_basis": 1e-4}, {"ULS.relative_pivot_tolerance": 1e-4}, {"find_basis_by_transpose": False}],
)
def test_basis_controls_change_the_basis(options):
    problem, base = banded(200, 80), {"preconditioner": -1, "SBLS.check_basis": False, "cg_maxit": 1}
    assert solve(base | options, problem).objective != pytest.approx(solve(base, problem).objective)


def test_an_ill_conditioned_basis_is_chosen_again():
    A = sp.diags_array([1.0, -3.0, 1.0], offsets=[0, 1, 2], shape=(60, 62))
    problem = np.eye(62), np.ones(62), A, np.ones(60)
    with pytest.warns(RuntimeWarning, match="chose again"):
        result = solve({"preconditioner": -1, "pivot_tol_for_basis": 1e-3}, problem)
    assert result.inform["sbls_inform"]["preconditioner"] == -1
    assert result.x == pytest.approx(dense_solution(*problem)[0])


@pytest.mark.parametrize("name", ["lapack", "qdldl", "rslab", "feral", "superlu"])
def test_named_back_end(name):
    result = solve({"SBLS.symmetric_linear_solver": name})
    assert name in result.route
    assert result.x == pytest.approx(X)


def test_definite_solver_pivot_tolerance_ordering_and_scaling():
    assert "banded" in solve(CG | {"SBLS.definite_linear_solver": "banded"}).route
    assert "feral" in solve({"SLS.relative_pivot_tolerance": 0.3}).route
    network = grid_network(30)
    sizes = [solve({"SLS.ordering": number}, network).inform["factorization_real"] for number in (1, 3, 6)]
    assert len(set(sizes)) == 3
    assert "rslab" in solve({"SLS.scaling": 1}, network).route


def test_refinements(monkeypatch):
    calls, real = [], QdldlFactors.solve
    monkeypatch.setattr(QdldlFactors, "solve", lambda self, b: calls.append(1) or real(self, b))
    counts = []
    for steps in (0, 3):
        calls.clear()
        solve(CG | {"SBLS.symmetric_linear_solver": "qdldl", "itref_max": steps})
        counts.append(len(calls))
    assert counts[1] > 2 * counts[0]


def test_norm_residual():
    assert solve({}).inform["sbls_inform"]["norm_residual"] == -1
    assert 0 <= solve({"SBLS.get_norm_residual": True}).inform["sbls_inform"]["norm_residual"] < 1e-12


def test_a_keyword_with_no_say_is_reported():
    with pytest.warns(UserWarning, match="two-norm-trust-region has no effect"):
        solve({"GLTR.unitm": True})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{}, CG, {"preconditioner": -2}, {"factorization": 3}, REGION])
@pytest.mark.parametrize("size", [(40, 12), (400, 150)])
def test_single_precision(options, size):
    problem = banded(*size)
    single, double = solve(options, problem, precision="single"), solve(options, problem)
    assert (single.status, single.x.dtype) == (0, np.float32)
    assert "float32" in single.route
    assert single.x == pytest.approx(double.x, abs=2e-3)


def test_single_precision_says_when_it_cannot_serve():
    with pytest.warns(RuntimeWarning, match="double precision"):
        result = eqp_cli.solve(np.eye(2), None, [[1, 1], [1, 1 + 1e-9]], [-1, -1], precision="single")
    assert result.x == pytest.approx([1, 0], abs=1e-5)


@pytest.mark.parametrize("block", ["EQP", "FDC", "SBLS", "GLTR"])
def test_level_prefix_and_unit(cli, block):
    def run(*more):
        settings = f"{block}.print-level=1", f'{block}.output-line-prefix="mine>"', *more
        return cli("solve", SAMPLES / "network_flow.json", *(f"--set={setting}" for setting in settings)).stdout

    assert "\nmine> " in run()
    assert "mine>" not in run(f"{block}.print-level=0") + run(f"{block}.printout-device=0") + run(f"{block}.out=21")
    assert "\nmine> " in cli.read("fort.21")


@pytest.mark.parametrize("block", ["EQP", "FDC"])
def test_error_unit(cli, block):
    run = cli("solve", SAMPLES / "infeasible.json", "--set", f"{block}.print-level=1", "--set", f"{block}.error=22")
    assert "Error return -7" in cli.read("fort.22")
    assert "Error return" not in run.stdout


def test_ritz_values(cli):
    settings = "EQP.preconditioner=1", "EQP.radius=0.1", "GLTR.print-ritz-values=yes", "GLTR.ritz-file-name=ritz.txt"
    cli(
        "solve", cli.write("p.json", document(np.diag([1, 2, 4]), [1, 1, 1], [], [])), *(f"--set={s}" for s in settings)
    )
    assert [float(word) for word in cli.read("ritz.txt").splitlines()[-1].split()] == pytest.approx([3, 1, 2, 4])


def test_set_overrules_a_keyword_of_the_same_meaning_in_the_specfile(cli):
    spec = cli.write("a.spc", "BEGIN EQP\n preconditioner-used 1\nEND\n")
    result = cli.result(MANUAL, "--spec", spec, "--set", "SBLS.preconditioner-used=3")
    assert result["inform"]["sbls_inform"]["preconditioner"] == 3
