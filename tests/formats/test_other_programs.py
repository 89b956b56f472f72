"""Files from PuLP, HiGHS, Octave, MATLAB, spreadsheets and Fortran, and other solvers' names for the data."""

import bz2
import io
import json
import lzma
import sys
import zipfile

import h5py
import highspy
import numpy as np
import openpyxl
import pandas as pd
import pulp
import pytest
import scipy.io
import scipy.sparse as sp
from everyday import PLAIN, ROWS, VARIABLES, A, Files, H, assert_is_the_problem, b, g, refused_mutants

from eqp_cli import InputError
from eqp_cli.core import limits
from eqp_cli.formats.problems.save import problem_bytes
from eqp_cli.formats.specfile import read_specfile


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


# Other solvers' names

NONE, NO_BOUND = np.zeros((0, 0)), np.full(3, np.inf)
WRITERS = {
    "json": lambda keys: json.dumps({key: np.asarray(value).tolist() for key, value in keys.items()}),
    "npz": lambda keys: lambda path: np.savez(path, **keys),
    "mat": lambda keys: lambda path: scipy.io.savemat(path, keys),
    "struct.mat": lambda keys: lambda path: scipy.io.savemat(path, {"problem": keys}),
}


@pytest.fixture(params=WRITERS)
def keyed(request, files):
    return lambda keys, **options: files.problem(WRITERS[request.param](keys), f"p.{request.param}", **options)


@pytest.mark.parametrize(
    "keys",
    [
        {"H": H, "q": g, "A": A, "rhs": b},
        {"Q": H, "g": g, "A_eq": A, "b_eq": b},
        {"P": H, "q": g, "Aeq": A, "beq": b},
        {"P": H, "q": g, "G": NONE, "h": NONE, "A": A, "b": b, "lb": -NO_BOUND, "ub": NO_BOUND},
        {"H": H, "f": g, "A": NONE, "b": NONE, "Aeq": A, "beq": b, "lb": NONE, "x0": NONE, "solver": "quadprog"},
        {"x0": np.ones(3), "H": H, "q": g, "A": A, "b": b, "A_in": NONE},
        {"H": H, "g": g, "A": A, "b": b, "x_start": g, "objective": 1.5, "gradient": g},
    ],
    ids=" ".join,
)
def test_other_names(keyed, keys):
    assert_is_the_problem(keyed(keys))


def test_the_constant_and_quadprog_with_one_variable(keyed):
    assert keyed({"P": H, "q": g, "r": 2.5}).f == 2.5
    problem = keyed({"H": 2.0, "f": 3.0, "Aeq": 1.0, "beq": 1.0})
    assert (problem.f, problem.g.tolist()) == (0, [3])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"H": H, "f": g, "A": A, "b": b}, "inequalities.*Aeq"),
        ({"H": H, "g": g, "A": A, "b": b, "Aeq": A, "beq": b}, "inequalities"),
        ({"H": H, "f": g, "A": A, "b": b, "Aeq": NONE, "beq": NONE}, "inequalities"),
        ({"H": H, "f": g, "Aineq": A, "bineq": b}, "Aineq"),
        ({"P": H, "q": g, "G": A, "h": b}, "'G' carries"),
        ({"H": H, "g": g, "A": A, "b": b, "C": A}, "'C' carries"),
        ({"P": H, "q": g, "x_l": np.zeros(3)}, "'x_l' carries bounds"),
        ({"P": H, "q": g, "lb": NO_BOUND}, "'lb' carries bounds"),
        ({"H": H, "g": g, "q": -g}, "g is given twice"),
        ({"H": H, "gradient": g}, "'gradient'.* no g"),
        ({"H": H, "gardient": g}, "no g"),
        ({"H": H, "g_vec": g}, "no g"),
        ({"H": H, "Amat": A}, "'Amat'.* no A"),
        ({"H": H, "A": A, "bvec": b}, "no c"),
        ({"H": H, "A": A, "rsh": b}, "no c"),
        ({"H": H, "A": H, "d": g}, "no c"),
        ({"H": H, "constant": 2.0}, "no f"),
        ({"H": H, "sence": "max"}, "no sense"),
        ({"w": g, "center": g}, "no x0"),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else "",
)
def test_no_key_is_dropped_with_its_data(keyed, keys, words):
    with pytest.raises(InputError, match=words):
        keyed(keys)


def test_keys_beside_l_and_u_count_too(files):
    ranged = {"P": H, "q": g, "A": A, "l": b, "u": b}
    assert_is_the_problem(files.problem(WRITERS["mat"](ranged), "p.mat"))
    for stray, words in (("x_l", "x_l"), ("Aeq", "inequalities"), ("rhs", "beside l and u")):
        with pytest.raises(InputError, match=words):
            files.problem(WRITERS["mat"](ranged | {stray: np.zeros(3)}), "p.mat")


def test_none_in_npz_is_absent(files):
    keys = {"P": H, "q": g, "G": None, "h": None, "A": A, "b": b, "lb": None}
    assert_is_the_problem(files.problem(WRITERS["npz"](keys), "p.npz"))


def test_params_are_for_sif(files):
    for content in (WRITERS["json"]({"H": H}), LP):
        with pytest.raises(InputError, match="no SIF file"):
            files.problem(content, params={"N": "5"})


# LP and MPS

LP = """\\ Model blend
Maximize
 gain: - 1.5 tin + 4lead - 7 zinc
   - [ 5 tin ^2 + 4 tin * lead + 6 lead^2
   - 2 lead*zinc + 3 zinc * zinc ] / 2 + 1e1
Subject To
 mass: tin + 3 lead
   - 2 zinc + 1 = 7 \\ a constant on the left
 cost: -2.5 <= 2 tin + 2 tin + 5 zinc <= -2.5
Bounds
 tin free
 -infinity <= lead <= +inf
 zinc >= -1e30
Generals
End
"""


@pytest.mark.parametrize("name", ["lead", "x[1,a]", "x(2)", "bin", "max", "e1", "free", "a/b.c"])
def test_lp_by_hand(files, name):
    problem = files.problem(LP.replace("4lead", "4 lead").replace("lead", name) if name != "lead" else LP)
    assert_is_the_problem(problem, sign=-1)
    assert (problem.f, problem.variable_names[1], problem.constraint_names) == (10, name, ROWS)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("= 7", ">= 7", r"1 inequality \(mass\)"),
        (" tin free\n", "", r"1 variable with a bound \(tin\)"),
        ("Generals", "Binary\n tin", "1 integer variable"),
        ("Generals", "Semi-continuous\n tin", "semi-continuous"),
        ("Generals", "SOS\n s1: S1:: tin:1 lead:2", "ordered sets"),
        ("+ 1 = 7", "+ [ tin ^2 ] = 7", "'mass' is a quadratic constraint"),
        ("= 7", "= 1 -> tin = 0", "indicator"),
        ("= 7", "= 7 + lead", "line 8: '\\+' follows the right-hand side"),
        ("= 7", "= inf", "infinite"),
        ("+ 3 lead", "3 lead", "line 7: '3' stands where"),
        ("+ 3 lead", "+ 3,5 lead", "line 7"),
        ("] / 2", "]", "followed by / 2"),
        ("^2 +", "^3 +", "line 4"),
        ("- 7 zinc", "- 7 zinc^2", "brackets"),
        ("End\n", "", "cut short"),
        ("End\n", "End\nBounds\n tin >= 0\n", "follows End|bound"),
        (LP, "max: 3 x;\nc1: x = 2;\n", "lp_solve"),
    ],
    ids=lambda value: value[:12],
)
def test_lp_refusals(files, old, new, words):
    with pytest.raises(InputError, match=words):
        files.problem(LP.replace(old, new))


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("seed", range(6))
def test_what_highs_writes(files, seed, suffix):
    rng, n, m = np.random.default_rng(seed), 40, 9
    lower = sp.csc_array(np.tril(rng.integers(-9, 9, (n, n)) * (rng.random((n, n)) < 0.2), -1) / 8 + 9 * np.eye(n))
    rows = sp.csc_array(rng.integers(-9, 9, (m, n)) * (rng.random((m, n)) < 0.2) * (np.arange(m) != 4)[:, None] / 4)
    sign, costs, sides = (-1) ** seed, rng.integers(-3, 3, n) / 2, rng.integers(-9, 9, m) / 2
    model = highspy.HighsModel()
    lp, hessian = model.lp_, model.hessian_
    lp.num_col_, lp.num_row_, lp.offset_, lp.col_cost_ = n, m, seed - 2.0, costs
    lp.col_lower_, lp.col_upper_, lp.row_lower_, lp.row_upper_ = [-np.inf] * n, [np.inf] * n, sides, sides
    lp.sense_ = highspy.ObjSense.kMinimize if sign > 0 else highspy.ObjSense.kMaximize
    lp.col_names_, lp.row_names_ = [f"v{j}" for j in range(n)], [f"r{i}" for i in range(m)]
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = rows.indptr, rows.indices, rows.data
    hessian.dim_, hessian.start_, hessian.index_, hessian.value_ = n, lower.indptr, lower.indices, sign * lower.data
    solver = highspy.Highs()
    solver.silent()
    solver.passModel(model)
    problem = files.problem(lambda path: solver.writeModel(str(path)), f"p{suffix}")
    order = [problem.variable_names.index(f"v{j}") for j in range(n)]
    assert np.tril(problem.H.toarray()[order][:, order]).tolist() == (sign * lower.toarray()).tolist()
    assert (problem.A.toarray()[:, order].tolist(), (-problem.c).tolist()) == (rows.toarray().tolist(), sides.tolist())
    assert (problem.g[order].tolist(), problem.f, problem.sense) == (costs.tolist(), seed - 2, sign)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("writer", ["writeLP", "writeMPS"])
@pytest.mark.parametrize("sense", [pulp.LpMinimize, pulp.LpMaximize])
def test_what_pulp_writes(files, writer, sense):
    model, x = pulp.LpProblem("blend", sense), [pulp.LpVariable(name) for name in VARIABLES]
    model += pulp.lpDot(g.tolist(), x)
    for row, side, name in zip(A.tolist(), b.tolist(), ROWS, strict=True):
        model += pulp.lpDot(row, x) == side, name
    problem = files.problem(lambda path: getattr(model, writer)(str(path)))
    columns = [problem.variable_names.index(name) for name in VARIABLES]
    rows = [problem.constraint_names.index(name) for name in ROWS]
    assert (problem.A.toarray()[rows][:, columns].tolist(), problem.g[columns].tolist()) == (A.tolist(), g.tolist())
    assert problem.maximize == (sense == pulp.LpMaximize)


MPS = """NAME blend
ROWS
 N obj
 E mass
 E cost
COLUMNS
 tin obj 1.5 mass 1
 tin cost 4
 lead obj -4 mass 3
 zinc obj 7 mass -2
 zinc cost 5
RHS
 rhs mass 6 cost -2.5
BOUNDS
 FR bnd tin
 FR bnd lead
 FR bnd zinc
QUADOBJ
 tin tin 5
 tin lead 2
 lead lead 6
 lead zinc -1
 zinc zinc 3
ENDATA
"""


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("QUADOBJ", "ENDATA\nNAME blend\nQUADOBJ", ""),
        ("tin cost 4", "tin cost 4 $ per ton", ""),
        (" E mass", " E mass $all of it", ""),
        ("RHS\n", "RHS $ sides\n$ a line of its own\n", ""),
        ("cost", "$cost", ""),
        ("tin", "$tin", ""),
        ("QUADOBJ", "QSECTION obj\n lead tin 2\n zinc lead -1", ""),
        ("NAME", "*SENSE:Maximize\nOBJSENSE\n MIN\nNAME", ""),
        ("BOUNDS", " other mass 99\nBOUNDS", "second set, 'other'"),
        ("ENDATA\n", "ENDATA\nSent on Monday\n", "after ENDATA"),
    ],
)
def test_mps_habits(files, old, new, warning):
    assert_is_the_problem(files.problem(MPS.replace(old, new)))
    assert warning in "".join(files.warnings) and bool(warning) == bool(files.warnings)


def test_the_variable_that_carries_pyomos_constant_has_no_true_bound(files):
    text = MPS.replace("COLUMNS", " E one\nCOLUMNS").replace("RHS\n", " ONE obj 3 one 1\nRHS\n rhs one 1\n")
    problem = files.problem(text)
    assert (problem.g[3], problem.A[2, 3], problem.c[2]) == (3, 1, -1)
    with pytest.raises(InputError, match="bound"):
        files.problem(text.replace("BOUNDS", "BOUNDS\n LO bnd ONE 2"))


def test_an_mps_column_that_is_only_in_the_quadratic_term(files):
    for text, options in (
        (MPS.replace("QUADOBJ", " FR bnd iron\nQUADOBJ\n iron iron 8"), {}),
        (MPS.replace("QUADOBJ", "QUADOBJ\n iron iron 8"), {"ignore_bounds": True}),
    ):
        problem = files.problem(text, **options)
        assert (problem.variable_names[3], problem.H[3, 3]) == ("iron", 8)
        assert "'iron'" in files.warnings[0]


@pytest.mark.parametrize(("more", "words"), [(MPS, "second problem"), ("NAME\nQUADOBJ\n tin tin 1\n", "cut short")])
def test_what_follows_endata_counts(files, more, words):
    with pytest.raises(InputError, match=words):
        files.problem(MPS + more)


# Compression


@pytest.mark.parametrize(("library", "suffix"), [(bz2, "bz2"), (lzma, "xz")])
def test_bzip2_and_xz(files, library, suffix, monkeypatch):
    problem = files.problem(library.compress(LP.encode()), f"blend.lp.{suffix}")
    assert problem.name == "blend"
    assert_is_the_problem(files.problem(library.decompress(problem_bytes(problem, f"p.json.{suffix}"))), sign=-1)
    assert refused_mutants(files.problem, library.compress(MPS.encode()), 200) > 0
    monkeypatch.setattr(limits, "MAX_BYTES", 50_000)
    with pytest.raises(InputError, match="too large when decompressed"):
        files.problem(library.compress(b" " * 100_000))


# Harwell-Boeing and Matrix Market

BOEING = """Its lower triangle, in fields that touch                                KEY
             4             1             1             2             0
RSA                        3             3             5             0
(4I1)           (5I1)           (1P,3D10.3)
1356
12233
 5.000D+00 2.000D+00 6.000D 00
-1.000D+00    30.000
"""


def test_harwell_boeing(files):
    assert_is_the_problem(files.parts(**PLAIN | {"H": BOEING}))
    assert_is_the_problem(files.parts(**PLAIN | {"H": lambda path: scipy.io.hb_write(path, sp.csc_array(H))}))
    wide = "title\n 3 1 1 1\nira 2 3 5 0\n(9I2) (9I2) (9I3)\n 1 3 4 6\n 1 2 1 1 2\n  1  4  3 -2  5\n"
    assert_is_the_problem(files.parts(**PLAIN | {"A": wide}))
    pattern = "title\n 2 1 1 0\npza 2 2 1 0\n(9I2) (9I2)\n 1 2 2\n 2\n"
    assert files.parts(A=pattern).A.toarray().tolist() == [[0, -1], [1, 0]]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("RSA", "CSA", "complex"),
        ("RSA", "RSE", "not assembled"),
        ("12233", "12234", "line 6: the row index '4'"),
        ("1356", "1536", "must rise"),
        ("    30.000", "", "5 values, but has 4"),
        ("    30.000", "     30000", "no decimal point"),
        ("3             3             5", "3     999999999             5", "too large"),
    ],
)
def test_harwell_boeing_refusals(files, old, new, words):
    with pytest.raises(InputError, match=words):
        files.parts(H=BOEING.replace(old, new))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [3, 6000])
def test_unsigned_matrix_market(files, n):
    stream = io.BytesIO()
    scipy.io.mmwrite(stream, sp.diags_array(np.arange(1.0, n + 1)).astype(np.uint32))
    assert b"unsigned-integer" in stream.getvalue()
    assert files.parts(H=stream.getvalue()).H.diagonal().tolist() == list(range(1, n + 1))


# Octave and MATLAB


def octave(name, kind, *lines):
    return "\n".join([f"# name: {name}", f"# type: {kind}", *lines, "\n\n"])


OCTAVE = "# Created by Octave 8.4.0\n" + "".join(
    [
        octave("H", "matrix", "# rows: 3", "# columns: 3", PLAIN["H"]),
        octave("q", "float matrix", "# rows: 3", "# columns: 1", PLAIN["g"]),
        octave("A", "sparse matrix", "# nnz: 5", "# rows: 2", "# columns: 3", "1 1 1\n2 1 4\n1 2 3\n1 3 -2\n2 3 5"),
        octave("b", "double_range", "# base, limit, increment", "6 -3 -8.5"),
        octave("ub", "null_matrix", "# rows: 0", "# columns: 0"),
        octave("name", "string", "# elements: 1", "# length: 7", "# blend"),
        octave("variable_names", "cell", "# rows: 1", "# columns: 3"),
        *(octave("<cell-element>", "sq_string", "# elements: 1", f"# length: {len(v)}", v) for v in VARIABLES),
    ]
)


def test_octave_problems(files):
    struct = octave("p", "scalar struct", "# ndims: 2", " 1 1", "# length: 7") + OCTAVE
    for text in (OCTAVE, struct):
        problem = files.problem(text)
        assert_is_the_problem(problem)
        assert (problem.name, problem.variable_names) == ("# blend", VARIABLES)
    assert_is_the_problem(files.parts(H=OCTAVE, A=OCTAVE, b=OCTAVE, g=PLAIN["g"]))
    with pytest.raises(InputError, match=r"holds H, q, A, .* but no g"):
        files.parts(g=OCTAVE)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (("diagonal matrix", "# rows: 2", "# columns: 3", "5", "3"), [[5, 0, 0], [0, 3, 0]]),
        (("permutation matrix", "# size: 3", "# orient: c", "2", "3", "1"), [[0, 0, 1], [1, 0, 0], [0, 1, 0]]),
        (("int32 matrix", "# ndims: 2", " 2 2", " 1", " 2", " 3", " 4"), [[1, 3], [2, 4]]),
        (("range", "# base, limit, increment", "0 0.3 0.1"), [[0, 0.1, 0.2, 0.3]]),
        (("global scalar", "2.5"), [[2.5]]),
    ],
    ids=lambda value: str(value[0]),
)
def test_octave_types(files, lines, expected):
    assert files.parts(A=octave("M", *lines)).A.toarray().tolist() == expected


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (("complex scalar", "(0,1)"), "complex"),
        (("matrix", "# rows: 1", "# columns: 2", " 1 NA"), "column 2 is NaN"),
        (("matrix", "# rows: 2", "# columns: 2", " 1 2"), "cut short"),
        (("range", "1 1e12 1"), "too large"),
    ],
)
def test_octave_refusals(files, lines, words):
    with pytest.raises(InputError, match=words):
        files.parts(A=octave("M", *lines))


def version_73(change=lambda file: None):
    """The problem with quadprog's names, laid out as MATLAB does."""

    def array(owner, name, value, kind="double", **attributes):
        dataset = owner.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip")
        dataset.attrs.update({"MATLAB_class": np.bytes_(kind), **attributes})
        return dataset

    stream, M = io.BytesIO(), sp.csc_array(A)
    with h5py.File(stream, "w", userblock_size=512) as file:
        struct, cells = file.create_group("problem"), file.create_group("#refs#")
        struct.attrs["MATLAB_class"] = np.bytes_("struct")
        for name, value in (("H", H), ("f", g), ("beq", b)):
            array(struct, name, value)
        array(struct, "lb", np.zeros(2, dtype=np.uint64), MATLAB_empty=1)
        sparse = struct.create_group("Aeq")
        sparse.attrs.update({"MATLAB_class": np.bytes_("double"), "MATLAB_sparse": np.uint64(2)})
        sparse["data"], sparse["ir"], sparse["jc"] = M.data, M.indices.astype("u8"), M.indptr.astype("u8")
        names = [array(cells, v, np.frombuffer(v.encode("utf-16-le"), "<u2"), "char").ref for v in VARIABLES]
        array(struct, "variable_names", np.array(names, dtype=h5py.ref_dtype), "cell")
        change(struct)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + stream.getvalue()[128:]


def test_matlab_73(files):
    problem = files.problem(version_73())
    assert_is_the_problem(problem)
    assert (problem.variable_names, files.warnings) == (VARIABLES, [])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda group: group.create_dataset("D", (10**6, 10**6), "f8", chunks=(10, 10)), "too large"),
        (lambda group: group.create_dataset("D", (3,), "f8", external=[("other.bin", 0, 24)]), "another file"),
        (lambda group: group.update({"D": h5py.ExternalLink("other.h5", "/D")}), "link"),
    ],
)
def test_matlab_73_reads_nothing_but_itself(files, change, words):
    with pytest.raises(InputError, match=words):
        files.problem(version_73(change))


def test_a_mat_file_as_one_part(files):
    saved = {"H": lambda path: scipy.io.savemat(path, {"Sigma": sp.csc_array(H)})}
    assert_is_the_problem(files.parts(**PLAIN | saved, suffix=".mat"))


# Spreadsheets


def workbook(cells, **sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for sheet, content in ((book.active, cells), *((book.create_sheet(name), v) for name, v in sheets.items())):
        for address, value in content.items():
            sheet[address] = value
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize("options", [{}, {"startrow": 2, "startcol": 1}], ids=str)
@pytest.mark.parametrize("labels", [None, VARIABLES, [710, 205, 33]], ids=str)
def test_what_pandas_writes_to_excel(files, labels, options):
    def write(path):
        with pd.ExcelWriter(path, engine="openpyxl") as writer:
            pd.DataFrame(H, labels, labels).to_excel(writer, sheet_name="H", **options)
            pd.Series(g, labels).iloc[::-1].to_excel(writer, sheet_name="g", **options)
            pd.DataFrame(A, None, labels).to_excel(writer, sheet_name="A", index=False, **options)
            pd.Series(b).to_excel(writer, sheet_name="b", **options)

    files.save("book.xlsx", write)
    assert_is_the_problem(files.parts(**dict.fromkeys(PLAIN, files.folder / "book.xlsx")))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (workbook({"A1": 1, "A2": "pending", "A3": 2}), "row 2: 'pending'"),
        (workbook({"A1": 1, "A3": 2}), "row 2: a cell is empty"),
        (workbook({"A1": 1, "A2": True}), "row 2"),
        (workbook({"A1": "#DIV/0!", "A2": 2}), "cell A1 holds '#DIV/0!'"),
        (workbook({"A1": 1, "A2": 2, "A3": "=A1+A2"}), "cell A3 holds a formula"),
        (workbook({"A1": 1}, Other={"A1": 2}), "sheets 'Sheet', 'Other'"),
        (workbook({"A1": 1, "XFD1048576": 2}), "too large"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_spreadsheet_refusals(files, content, words):
    with pytest.raises(InputError, match=words):
        files.parts(g=content)


def test_a_sheet_of_notes_is_passed_over(files):
    assert files.parts(g=workbook({"A1": "Read me"}, Costs={"B2": 1.5, "B3": -4})).g.tolist() == [1.5, -4]


def test_a_missing_extra_is_named(files, monkeypatch):
    sheet, mat = workbook({"A1": 1}), version_73()
    for module in ("python_calamine", "h5py"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"galahad-eqp\[spreadsheets\]"):
        files.parts(g=sheet)
    with pytest.raises(InputError, match=r"galahad-eqp\[hdf5\]"):
        files.problem(mat)


# Specfiles and mutation


@pytest.mark.parametrize("text", ["", "BEGIN QPC\n some-keyword 1\nEND\n", "{}"])
def test_a_specfile_that_sets_nothing_warns(files, text):
    assert "no block that is read" in read_specfile(files.save("a.spc", text))[1][0].message
    assert read_specfile(files.save("a.spc", text + "\nBEGIN EQP\nEND\n"))[1] == []


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sample", [LP, MPS + "NAME\nQUADOBJ $ more\nENDATA\n", OCTAVE], ids=["lp", "mps", "octave"])
def test_mutated_problems(files, sample):
    assert 0 < refused_mutants(files.problem, sample.encode(), 800) < 800


@pytest.mark.filterwarnings("error")
def test_mutated_harwell_boeing(files):
    assert refused_mutants(lambda data: files.parts(A=data), BOEING.encode(), 800) > 0


@pytest.mark.filterwarnings("error")
def test_mutated_matlab_73(files):
    assert refused_mutants(files.problem, version_73(), 150) > 0


@pytest.mark.filterwarnings("error")
def test_mutated_spreadsheets(files):
    sample, member = workbook({"A1": "cost", "A2": 1.5, "A3": -4, "A4": 7}), "xl/worksheets/sheet1.xml"
    with zipfile.ZipFile(io.BytesIO(sample)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}

    def with_sheet(xml):
        stream = io.BytesIO()
        with zipfile.ZipFile(stream, "w") as changed:
            for name, content in (members | {member: xml}).items():
                changed.writestr(name, content)
        return files.parts(g=stream.getvalue())

    assert refused_mutants(with_sheet, members[member], 300) > 0
    assert refused_mutants(lambda data: files.parts(g=data), sample, 300) > 0


# Equal limits, and Gurobi's names


@pytest.mark.parametrize("pair", ["l u", "lbA ubA", "c_l c_u", "row_lower row_upper", "lhs rhs"])
def test_equal_limits_are_equations(keyed, pair):
    lower, upper = pair.split()
    assert_is_the_problem(keyed({"H": H, "g": g, "A": A, lower: b, upper: b}))
    with pytest.raises(InputError, match=r"inequalities, in 1 row \(2\)"):
        keyed({"H": H, "g": g, "A": A, lower: b, upper: b + np.array([0, np.inf])})


@pytest.mark.parametrize("keys", [{"l": g, "u": g}, {"A": H, "b": g, "l": g, "u": g}, {"A": A, "lbA": b}], ids=" ".join)
def test_other_limits_are_no_equations(keyed, keys):
    with pytest.raises(InputError, match="carries"):
        keyed({"H": H} | keys)


GUROBI = """\\ LP format - for model browsing. Use MPS format to capture full model detail.
Minimize
  1.5 tin - 4 lead + 7 zinc + [ 5 tin ^2 + 4 tin * lead + 6 lead ^2
   - 2 lead * zinc + 3 zinc ^2 ] / 2
Subject To
 mass: tin + 3 lead - 2 zinc = 6
 cost[lead]: 4 tin + 5 zinc = -2.5
Bounds
 tin free
 lead free
 zinc free
End
"""


@pytest.mark.parametrize("name", ["north-east", "x[0]", "x[y[a-b,1]]", "tin-zinc", "1st", "x+1"])
@pytest.mark.parametrize("first_line", [0, 1])
def test_gurobis_names(files, name, first_line):
    problem = files.problem("".join(GUROBI.replace("lead", name).splitlines(True)[first_line:]))
    assert_is_the_problem(problem)
    assert (problem.variable_names[1], problem.constraint_names[1]) == (name, f"cost[{name}]")


def test_a_hyphen_is_a_minus_unless_a_name_has_it(files):
    assert files.problem(GUROBI.replace("4 tin + 5 zinc", "tin-zinc")).A.toarray()[1].tolist() == [1, 0, -1]
    bounded = GUROBI.replace(" lead free\n", "").replace("lead", "north-east")
    assert_is_the_problem(files.problem(bounded, ignore_bounds=True))
    with pytest.raises(InputError, match=r"line 6.*blanks around it"):
        files.problem(GUROBI.replace("+ 3 lead", "+3lead").replace("lead", "north-east"))
    with pytest.raises(InputError, match="line 12"):
        files.problem(GUROBI.replace("End", " tin-zinc = 0\nEnd").replace("LP format", ""))
