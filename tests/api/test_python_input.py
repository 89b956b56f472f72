"""What eqp_cli.solve takes besides plain arrays, and eqp_cli.read."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from conftest import SAMPLES
from everyday import ROWS, VARIABLES, A, H, X, b, g
from examples import dense_solution

import eqp_cli
from eqp_cli.core.assemble import assemble


def test_b_stands_for_minus_c():
    assert eqp_cli.solve(H, g, A, b=b).x == pytest.approx(X)
    assert eqp_cli.Solver(H, g, A).solve(b=b).x == pytest.approx(X)
    for call in (lambda: eqp_cli.solve(H, g, A, -b, b=b), lambda: eqp_cli.Solver(H, g, A).solve(b=b, c=b)):
        with pytest.raises(eqp_cli.InputError, match="b and c"):
            call()
    with pytest.raises(eqp_cli.InputError, match="b has length 3"):
        eqp_cli.solve(H, g, A, b=g)


@pytest.mark.parametrize("labels", [VARIABLES, None, [30, 10, 20], pd.date_range("2031-01-01", periods=3)], ids=str)
def test_pandas_objects_are_paired_by_label(labels):
    frame = pd.DataFrame(H, labels, labels).iloc[[2, 0, 1]]
    slope, rows = pd.Series(g, labels).iloc[::-1], pd.DataFrame(A, ROWS, labels).iloc[:, [1, 2, 0]]
    sides = pd.Series(b, ROWS).sort_index()
    assert eqp_cli.solve(frame, slope, rows, b=sides).x == pytest.approx(X)
    assert eqp_cli.solve(frame.convert_dtypes(), slope.to_frame(), rows, -sides).x == pytest.approx(X)
    solver = eqp_cli.Solver(2 * frame, None, 3 * rows)
    solver.update(H=frame.iloc[:, ::-1], A=rows.iloc[::-1])
    assert solver.solve(g=slope, b=sides).x == pytest.approx(X)


def test_one_row_as_a_series_and_a_triangle_with_labels():
    lower, row = pd.DataFrame(np.tril(H), VARIABLES, VARIABLES), pd.Series(A[0], VARIABLES).sort_index()
    result = eqp_cli.solve(lower, pd.Series(g, VARIABLES), row, b=6, variable_names=VARIABLES[::-1])
    assert result.x[::-1] == pytest.approx(dense_solution(H, g, A[:1], [-6])[0])


def test_an_array_among_labels_in_two_orders_draws_a_warning():
    with pytest.warns(UserWarning, match="A is taken to be in the order of H") as caught:
        result = eqp_cli.solve(pd.DataFrame(H, VARIABLES, VARIABLES), pd.Series(g, VARIABLES).sort_index(), A, b=b)
    assert (result.x, caught[0].filename) == (pytest.approx(X), __file__)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"g": pd.Series(g, ["tin", "lead", "iron"])}, "'iron' is in g but not in H"),
        ({"g": pd.Series(g, ["tin", "lead", "tin"])}, "'tin' appears 2 times"),
        ({"H": pd.DataFrame(H), "g": pd.Series(g, [0, 1, 3])}, "'3' is in g"),
        ({"g": pd.Series([1, None, 2], VARIABLES, dtype="Int64")}, "entry 2 of g is NaN"),
        ({"g": pd.DataFrame(H[:, :2], VARIABLES)}, "3 by 2.*Solver"),
        ({"g": H[:, :2]}, "3 by 2.*Solver"),
        ({"g": np.ma.masked_less(g, 0)}, "g is masked at entry 2"),
        ({"H": np.ma.masked_equal(H, 0)}, "H is masked at row 1, column 3"),
        ({"A": list(np.ma.masked_equal(A, 0))}, "row 2 of A is masked"),
        ({"f": np.ma.masked}, "f is masked"),
        ({"H": np.triu(H)}, 'hessian_triangle="upper"'),
        ({"sense": "most"}, "minimize or maximize"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(eqp_cli.InputError, match=words) as caught:
        eqp_cli.solve(**{"H": pd.DataFrame(H, VARIABLES, VARIABLES)} | changes)
    assert "--" not in str(caught.value)


def test_a_mask_that_hides_nothing_is_harmless():
    assert eqp_cli.solve(*map(np.ma.masked_invalid, (H, g, A, -b))).x == pytest.approx(X)


def rounded_hessians():
    rng = np.random.default_rng(1)
    Q = np.linalg.qr(rng.normal(size=(30, 30)))[0]
    for decades in (4, 10):
        yield np.linalg.inv(Q * np.logspace(0, -decades, 30) @ Q.T)
    yield np.linalg.inv(np.linalg.inv(np.block([[Q @ Q.T + 1, Q[:, :5]], [Q[:, :5].T, np.zeros((5, 5))]])))
    data, weights = rng.normal(size=(5000, 30)).astype(np.float32), rng.random(5000, dtype=np.float32)
    yield (data.T * weights) @ data


@pytest.mark.parametrize("M", list(rounded_hessians()))
def test_rounding_may_leave_h_unsymmetric(M):
    assert (M != M.T).any()
    assert assemble(M).H.toarray() == pytest.approx((M.astype(float) + M.T) / 2, rel=1e-15)


@pytest.mark.parametrize("M", [[[2, 1], [1.0001, 2]], [[1e8, 1], [2, 1e8]], [[1e8, 0, 1], [0.5, 1e8, 0], [1, 0, 1e8]]])
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_a_mistake_is_not_rounding(M, form):
    with pytest.raises(eqp_cli.InputError, match="not symmetric: row 2, column 1"):
        assemble(form(M))


@pytest.mark.parametrize("n", [4, 60, 600])
def test_each_test_of_symmetry_sees_one_wrong_entry(n):
    M = np.ones((n, n))
    assert assemble(sp.csr_array(M)).H.nnz == n * n
    for M[n - 1, 1] in (2, 0):
        with pytest.raises(eqp_cli.InputError, match=f"row {n}, column 2"):
            assemble(sp.csr_array(M))


def test_clean_sparse_input_is_not_copied():
    M = sp.csr_array(H)
    assert np.shares_memory(assemble(M).H.data, M.data)


def test_repeated_small_integers_do_not_overflow():
    assert assemble(sp.coo_array((np.array([100, 100], dtype=np.int8), ([0, 0], [0, 0])))).H[0, 0] == 200


def test_pandas_is_never_imported():
    script = "import sys, eqp_cli; eqp_cli.solve([[1.0]], [1]); sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_read_gives_what_the_command_does(cli):
    concave = {"H": (-H).tolist(), "g": g.tolist(), "A": A.tolist(), "b": b.tolist(), "f": 2, "sense": "max"}
    paths = [cli.folder / cli.write("concave.json", concave | {"variable_names": VARIABLES})]
    paths += [
        SAMPLES / name for name in ("storage/least_distance.json", "matrix_market/problem.json", "infeasible.json")
    ]
    for path, line in zip(paths, cli("solve", *paths, "--format=json").stdout.splitlines(), strict=True):
        expected, result = json.loads(line), eqp_cli.solve(**eqp_cli.read(path))
        assert (result.name, result.message) == (expected["name"], expected["message"])
        assert (result.objective, result.x.tolist()) == (expected["objective"], expected["x"])


def test_read_names_its_own_arguments(tmp_path):
    (path := tmp_path / "p.json").write_text(json.dumps({"H": np.triu(H).tolist(), "lb": [0, 0, 0]}))
    for keywords, words in (
        ({}, "p.json.*ignore_bounds=True"),
        ({"params": {"N": 5}}, "Leave params out"),
        ({"index_base": 2}, "index_base cannot be"),
    ):
        with pytest.raises(eqp_cli.InputError, match=words):
            eqp_cli.read(path, **keywords)
    with pytest.warns(UserWarning, match="ignore_bounds=True"):
        assert eqp_cli.read(path, ignore_bounds=True, hessian_triangle="upper")["H"].toarray().tolist() == H.tolist()
