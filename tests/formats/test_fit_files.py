"""Least-squares problems in files and as labelled objects."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from conftest import ROOT
from in_process import command

import eqp_cli
from eqp_cli import InputError
from eqp_cli.formats.problems.load import load_problem
from eqp_cli.formats.problems.parts import load_parts
from eqp_cli.formats.source import Reading

STORED = ROOT / "tests" / "stored" / "fits"
VARIABLES, OBSERVATIONS = ["level", "slope", "step"], ["p", "q", "r", "s"]
DESIGN = [[1, 0.5, 0], [1, 1.5, 0], [1, 2.5, 1], [1, 4.5, 1]]
OBSERVED, SIGMA, A, b = [1.5, 2.25, 4.5, 6.5], [0.5, 1.0, 2.0, 0.25], [[1, 0, 2]], [3]
FIT = {"design": DESIGN, "observed": OBSERVED, "sigma": SIGMA, "A": A, "b": b}
LSQLIN = {"C": DESIGN, "d": OBSERVED, "Aeq": A, "beq": b}


def dense(M):
    return (M.toarray() if sp.issparse(M) else M).tolist()


def numbers(problem):
    squares = problem.squares
    parts = {"design": squares.design, "observed": squares.observed, "sigma": squares.sigma, "A": problem.A}
    return {key: dense(part) for key, part in parts.items() if part is not None} | {"b": dense(-problem.c)}


def minimizer(design, observed, sigma, A, b):
    M, d, A = np.divide(design, np.c_[sigma]), np.divide(observed, sigma), np.array(A)
    return np.linalg.solve(np.block([[M.T @ M, A.T], [A, np.zeros((len(b),) * 2)]]), np.r_[M.T @ d, b])[: M.shape[1]]


def frames():
    """The same fit, with each part in an order of its own."""
    return {
        "design": pd.DataFrame(DESIGN, OBSERVATIONS, VARIABLES),
        "observed": pd.Series(OBSERVED, OBSERVATIONS).iloc[[2, 0, 3, 1]],
        "sigma": pd.Series(SIGMA, OBSERVATIONS).iloc[::-1],
        "A": pd.DataFrame(A, ["tie"], VARIABLES).iloc[:, [1, 2, 0]],
        "b": pd.Series(b, ["tie"]),
    }


class Folder:
    def __init__(self):
        self.warnings = []

    def document(self, content):
        with open("fit.json", "w") as stream:
            json.dump(content, stream)
        return load_problem("fit.json", Reading(warn=self.warnings.append))

    def parts(self, header=None, **given):
        """Text with a line break goes in a file."""
        for name, text in given.items():
            if "\n" in text:
                given[name] = f"{name}.csv"
                with open(given[name], "w") as stream:
                    stream.write(text)
        return load_parts(given, Reading(warn=self.warnings.append, header=header))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Folder()


BY_ROWS, ENTRIES = sp.csr_array(DESIGN), sp.coo_array(DESIGN)
STORAGE = {
    "rows": DESIGN,
    "dense": {"type": "dense", "val": np.ravel(DESIGN)},
    "by columns": {"type": "dense_by_columns", "val": np.ravel(DESIGN, "F")},
    "coordinate": {"row": ENTRIES.row, "col": ENTRIES.col, "val": ENTRIES.data},
    "sparse": {"type": "SPARSE_BY_ROWS", "ptr": BY_ROWS.indptr + 1, "col": BY_ROWS.indices + 1, "val": BY_ROWS.data},
}


@pytest.mark.parametrize("scheme", STORAGE)
def test_each_storage_of_the_design(folder, scheme):
    design = json.loads(json.dumps(STORAGE[scheme], default=np.ndarray.tolist))
    assert numbers(folder.document(FIT | {"design": design})) == FIT
    if isinstance(design, dict):
        flat = {f"design_{part}": value for part, value in design.items()}
        assert numbers(folder.document({key: FIT[key] for key in FIT if key != "design"} | flat)) == FIT
    assert folder.warnings == []


def test_identity_and_one_sigma(folder):
    given = {"design": "identity", "observed": [1, 2, 4], "sigma": 0.5, "A": A, "b": b}
    expected = given | {"design": np.eye(3).tolist(), "sigma": [0.5] * 3}
    np.savez("fit.npz", **given)
    scipy.io.savemat("fit.mat", given)
    problems = [folder.document(given), *(load_problem(name, Reading()) for name in ("fit.npz", "fit.mat"))]
    for sigma in ("0.5", "0.5\n", "sigma\n0.5\n"):
        problems.append(folder.parts(design="identity", observed="1\n2\n4\n", sigma=sigma, A="1,0,2\n", b="3\n"))
    assert [numbers(problem) for problem in problems] == [expected] * 6


def test_lsqlin(folder):
    given = LSQLIN | {"A": [], "b": [], "lb": [], "ub": [], "solver": "lsqlin"}
    scipy.io.savemat("fit.mat", {"problem": given})
    expected = {key: FIT[key] for key in FIT if key != "sigma"}
    assert numbers(folder.document(given)) == numbers(load_problem("fit.mat", Reading())) == expected


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"C": DESIGN, "d": OBSERVED, "A": A, "b": b}, "With lsqlin's names, A and b mean Ax <= b"),
        (LSQLIN | {"A": A, "b": b}, "'A' carries inequalities"),
        (LSQLIN | {"lb": [0, 0, 0]}, "'lb' carries bounds"),
        (LSQLIN | {"weights": SIGMA}, "'weights' is not known.*1 / sqrt"),
        (FIT | {"w": SIGMA}, "design and w are both given"),
        ({"design": DESIGN, "y": OBSERVED}, "rename it observed"),
        ({"H": "identity", "design": DESIGN, "observd": OBSERVED}, "rename it observed"),
        ({"design": DESIGN}, "design is given without observed"),
        (FIT | {"observed": [1, None, 2, 3], "observation_names": OBSERVATIONS}, r"observation 2 \(q\) is missing"),
        (FIT | {"design": [*DESIGN[:3], [1, "NA", 1]]}, "observation 4, column 2, is missing"),
        (FIT | {"design": {"row": [0, 2], "col": [0, 2], "val": [1, None]}}, "observation 3, column 3, is missing"),
        (FIT | {"observed": OBSERVED[:3]}, "observation 4 has no value"),
        (FIT | {"sigma": [1, 1, 0, 1]}, "sigma for observation 3 is 0"),
    ],
)
def test_refused_documents(folder, document, message):
    with pytest.raises(InputError, match=f"^fit.json: .*{message}"):
        folder.document(document)


@pytest.mark.parametrize(
    "extra", [{"sigma": 1e-6}, {"Sigma": [[4]]}, {"design": [[1], [2]]}, {"design": "rev B", "observed": "in May"}]
)
def test_a_stray_key_beside_H_makes_no_fit(folder, extra):
    problem = folder.document({"H": [[2]], "g": [1]} | extra)
    assert (problem.squares, dense(problem.H), len(folder.warnings)) == (None, [[2]], len(extra))


def test_C_and_d_beside_H_are_c_and_D(folder):
    problem = folder.document({"H": [[2]], "A": [[1]], "C": [5], "d": [7]})
    assert (problem.squares, dense(problem.c), dense(problem.D)) == (None, [5], [7])


@pytest.mark.parametrize("style", [{}, {"sep": "\t"}, {"sep": ";", "decimal": ","}, {"index_label": "name"}], ids=str)
def test_tables_pair_by_label(folder, style):
    separate = folder.parts(**{name: part.to_csv(**style) for name, part in frames().items()})
    for problem in (separate, folder.document({name: f"{name}.csv" for name in FIT})):
        assert (numbers(problem), problem.variable_names, problem.squares.names) == (FIT, VARIABLES, OBSERVATIONS)
    assert folder.warnings == []


def test_one_workbook_with_a_sheet_for_each_part(folder):
    def read(parts):
        with pd.ExcelWriter("fit.xlsx") as book:
            for name, part in parts.items():
                part.to_excel(book, sheet_name=name)
        return folder.parts(**dict.fromkeys(FIT, "fit.xlsx"))

    assert numbers(read(frames())) == FIT
    with pytest.raises(InputError, match=r"^fit.xlsx: row 4: observation 3 \(s\) has a missing value"):
        read(frames() | {"observed": frames()["observed"].replace(6.5, np.nan)})


def test_an_identity_design_pairs_readings_with_columns(folder):
    readings, sigma = pd.Series({"in": 10.0, "up": 6.0, "out": 5.0}), pd.Series({"out": 3.0, "in": 1.0, "up": 2.0})
    balance = pd.DataFrame({"out": [-1], "up": [-2], "in": [1]}, ["tee"])
    expected = {"design": dense(np.eye(3)), "observed": [10, 6, 5], "sigma": [1, 2, 3], "A": [[1, -2, -1]], "b": [0]}
    for table in (balance.to_csv(), "node,stream,sign\ntee,out,-1\ntee,up,-2\ntee,in,1\n"):
        problem = folder.parts(design="identity", observed=readings.to_csv(), sigma=sigma.to_csv(), A=table)
        assert (numbers(problem), problem.squares.names) == (expected, ["in", "up", "out"])
        assert (
            numbers(folder.document({"design": "identity"} | {k: f"{k}.csv" for k in ("observed", "sigma", "A")}))
            == expected
        )
    solver = eqp_cli.Solver(design="identity", observed=readings, sigma=sigma, A=balance)
    assert solver.solve().x == pytest.approx(minimizer(**expected))
    assert solver.solve(observed=2 * readings.iloc[::-1]).x == pytest.approx(2 * minimizer(**expected))
    named = eqp_cli.Solver(design="identity", observed=[0, 0, 0], variable_names=["in", "up", "out"])
    assert named.solve(observed=readings.iloc[::-1]).x == pytest.approx([10, 6, 5])


def test_a_design_as_a_list_of_entries(folder):
    problem = folder.parts(design="observation,variable,value\np,a,1\np,b,-1\nq,b,2\n", observed="q,2.5\np,1.5\n")
    assert numbers(problem) == {"design": [[1, -1], [0, 2]], "observed": [1.5, 2.5], "A": [], "b": []}
    assert folder.warnings == []
    folder.parts(design="id,group,dose\np,a,1.5\nq,b,2\n", observed="q,2.5\np,1.5\n")
    assert "If the words are categories" in folder.warnings[0]


def test_numeric_keys_never_become_a_regressor_unseen(folder):
    design, observed = "{},t\n71,0.5\n35,1.5\n90,2.5\n", "{},y\n35,2.5\n71,1.5\n90,3.5\n"
    expected = {"design": [[0.5], [1.5], [2.5]], "observed": [1.5, 2.5, 3.5], "A": [], "b": []}
    assert numbers(folder.parts(design=design.format("id"), observed=observed.format("id"))) == expected
    parts = {"design": design.format("year"), "observed": observed.format("year")}
    with pytest.raises(InputError, match="--header"):
        folder.parts(**parts)
    assert numbers(folder.parts(header=True, **parts)) == expected


LABELLED = {"design": ",a,b\np,1,0.5\nq,1,1.5\nr,1,2.5\n", "observed": "p,1.5\nq,2.5\nr,3.5\n"}


@pytest.mark.parametrize(
    ("part", "text", "message"),
    [
        ("observed", "p,1.5\nq,\nr,3.5\n", r"line 2: observation 2 \(q\) has a missing value"),
        ("observed", "meter,flow\np,\nq,2.5\nr,3.5\n", r"line 2: observation 1 \(p\) has a missing"),
        ("observed", "p,1.5\nq,2.5\nr,#N/A\n", r"line 3: observation 3 \(r\) has a missing"),
        ("observed", "flow\n1.5\nNA\n3.5\n", "line 3: observation 2 has a missing"),
        ("observed", '1.5\n""\n3.5\n', "line 2: observation 2 has a missing"),
        ("observed", "1.5\n\n3.5\n", r"Line 2 holds no value, so that of observation 2 \(q\)"),
        ("observed", "p,q,r\n1.5,2.5,\n", "line 2: observation 3 has a missing"),
        ("observed", "1.5\nhigh\n3.5\n", "observation 2, line 2: 'high' is not a number"),
        ("observed", "1.5\n2.5\n", r"observation 3 \(r\) has no value"),
        ("design", ",a,b\np,1,0.5\nq,NA,1.5\nr,1,2.5\n", r"line 3: observation 2 \(q\) has a missing"),
        ("observed", "flow\n1.5\n2.5\n", r"observation 3 \(r\) has no value.*'flow', is taken as a title"),
        ("design", "1,\n1,1.5\n1,2.5\n", "line 1: observation 1 has a missing"),
        ("sigma", "r,1\np,-2\nq,1\n", r"sigma for observation 1 \(p\) is -2"),
        ("sigma", "TBD\n0.5\n", r"observation 2 \(q\) has no value"),
    ],
)
def test_a_fault_in_a_table_names_the_observation(folder, part, text, message):
    with pytest.raises(InputError, match=f"^{part}.csv: .*{message}"):
        folder.parts(**LABELLED | {part: text})


def test_pandas_objects_pair_by_label():
    parts, x = frames(), minimizer(**FIT)
    solver = eqp_cli.Solver(**parts)
    result = solver.solve()
    assert (result.variable_names, result.x) == (VARIABLES, pytest.approx(x))
    assert result.fit["residuals"] == pytest.approx(OBSERVED - DESIGN @ x)
    again = solver.solve(observed=2 * parts["observed"].iloc[::-1], b=2 * parts["b"])
    assert again.x == pytest.approx(2 * x)
    assert eqp_cli.solve(**parts | {"sigma": 2.0}, strict=True).x == pytest.approx(
        minimizer(**FIT | {"sigma": [2] * 4})
    )
    with pytest.raises(InputError, match="'t' is in observed but not in the problem"):
        solver.solve(observed=parts["observed"].rename({"s": "t"}))
    with pytest.raises(InputError, match=r"observation 4 \(s\) is missing"):
        eqp_cli.solve(**parts | {"observed": parts["observed"].astype("Float64").replace(6.5, pd.NA)})


def test_a_penalty_pairs_with_the_designs_columns():
    parts, H, g = frames(), np.diag([1.0, 2, 3]), np.array([1.0, 0, -1])
    labelled = {"H": pd.DataFrame(H, VARIABLES, VARIABLES).iloc[::-1, ::-1], "g": pd.Series(g, VARIABLES).iloc[::-1]}
    assert eqp_cli.solve(**parts, **labelled).x == pytest.approx(eqp_cli.solve(H, g, **FIT).x)


STORED_FITS = {
    "dense": {
        "design": [[1, 0.1, 0], [1, 0.2, 3], [1, 1 / 3, -1], [1, 0.4, 2]],
        "observed": [1.5, 2, 2.25, 1e-3],
        "sigma": [0.1, 1, 2, 0.5],
        **{"A": [[1, 0, 1]], "c": [-2], "g": [0, 0, 0], "f": 0, "name": "stored fit"},
        **{"variable_names": ["level", "slope", "step size"], "constraint_names": ["sum"]},
        "observation_names": ["a", "b", "c", "d é"],
    },
    "sparse": {
        "design": [[1, 0, 0], [-1, 1, 0], [0, 0, 0], [0, 0, 0.1], [0, 0, 0], [0, 0, 0]],
        "observed": [1, 2, 3, 4, 5, 6],
        **{"H": dense(np.diag([0, 0.5, 0])), "A": [], "c": [], "g": [0, 0, 1], "f": 2, "name": "stored sparse fit"},
    },
}


def contents(path):
    return {
        key: dense(part) if hasattr(part, "shape") else part for key, part in eqp_cli.read(path, strict=True).items()
    }


@pytest.mark.parametrize("suffix", [".json", ".npz", ".mat"])
@pytest.mark.parametrize("kind", STORED_FITS)
def test_stored_fits_open_and_convert_whole(tmp_path, kind, suffix):
    source = STORED / f"{kind}{suffix}"
    assert contents(source) == STORED_FITS[kind]
    for target in (tmp_path / f"out{other}" for other in (".json", ".npz", ".mat")):
        assert command("convert", source, target).output == ""
        assert contents(target) == STORED_FITS[kind]


@pytest.mark.parametrize("suffix", [".qps", ".qplib", ".sif"])
def test_other_formats_get_the_square(folder, suffix):
    folder.document(FIT)
    assert "only the design's square" in command("convert", "fit.json", f"out{suffix}").stderr
    result, x = eqp_cli.solve(**eqp_cli.read(f"out{suffix}", qplib_dialect="galahad")), minimizer(**FIT)
    assert result.x == pytest.approx(x)
    assert result.objective == pytest.approx((((DESIGN @ x - OBSERVED) / SIGMA) ** 2).sum() / 2)
    folder.document(FIT | {"sigma": 1e-200})
    assert "square is too large" in command("convert", "fit.json", f"other{suffix}").stderr


@pytest.mark.parametrize("content", [FIT, LSQLIN])
def test_no_output_replaces_a_fit(folder, content):
    folder.document(content)
    run = command("solve", STORED / "dense.json", "-o", "fit.json")
    assert (run.exit_code, "holds a problem" in run.stderr) == (2, True)
