"""Problem files: every format, as people save it, and as it goes wrong."""

import gzip
import io
import json
import random
import zipfile
from dataclasses import replace

import jsonschema
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from conftest import ROOT, SAMPLES

from eqp_cli import InputError
from eqp_cli.core import limits
from eqp_cli.core.assemble import assemble
from eqp_cli.formats.problems.load import load_problem, parse_problem
from eqp_cli.formats.problems.save import SUFFIXES, problem_bytes
from eqp_cli.formats.source import Reading

MANUAL = json.loads((SAMPLES / "manual.json").read_text())
STORED = ROOT / "tests" / "stored"
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
QPS = """NAME          CAFÉ
OBJSENSE
    MIN
ROWS
 N  COST
 E  ROW 1
 E  ROW 2
COLUMNS
    VAR 1     ROW 1              2.0
    VAR 2     COST               2.0   ROW 1              1.0
    VAR 2     ROW 2              1.0
    VAR 3     ROW 2              1.0
RHS
              ROW 1             -3.0   COST              -1.0
BOUNDS
 FR BND       VAR 1
 MI BND       VAR 2
 LO BND       VAR 3            -1e30
QUADOBJ
    VAR 1     VAR 1              1.0
    VAR 2     VAR 2              1.0
    VAR 3     VAR 3              1.0
ENDATA
"""
FREE = QPS.replace("ROW ", "R").replace("VAR ", "V")


def parse(content, **options):
    content = json.dumps(content) if isinstance(content, dict) else content
    return parse_problem(content.encode() if isinstance(content, str) else content, Reading(**options))


def numbers(p):
    optional = [None if v is None else v.tolist() for v in (p.w, p.x0, p.D)]
    return p.H.toarray().tolist(), p.A.toarray().tolist(), p.g.tolist(), p.c.tolist(), p.f, p.maximize, optional


EXPECTED = np.eye(3).tolist(), [[2, 1, 0], [0, 1, 1]], [0, 2, 0], [3, 0], 1, False, [None] * 3


def without(*keys, **changes):
    return {key: value for key, value in MANUAL.items() if key not in keys} | changes


def entries(matrix, **changes):
    return without(**{matrix: MANUAL[matrix] | changes})


@pytest.mark.parametrize(
    "content",
    [
        without("n", "m", "index_base"),
        without("index_base", A={"row": [0, 0, 1, 1], "col": [0, 1, 1, 2], "val": [2, 1, 1, 1]}, H="identity"),
        without("c", b=[-3, 0]),
        without("H", "index_base", f_indexing=True, H_type="Diagonal", H_val=[1, 1, 1]),
        without(H=[[1], [0, 1], [0, 0, 1]], g=[[0], [2], [0]], c=[[3, 0]]),
        without(f="1.0D+0", g=["0", "+2.", " 0 "], n="3"),
        without(H={"type": "scaled_identity", "val": 1}),
        entries("H", row=[1, 2, 3, 3.0], col=[1, 2, 3, 3], val=[1, 1, 0.25, 0.75]),
        {key.upper(): value for key, value in MANUAL.items()},
        json.dumps(MANUAL).replace('"f": 1.0', '"f": +10.0D-1'),
        QPS,
        FREE,
        FREE.lower().replace("    ", "\t").replace("\n", "\r\n\r\n").strip(),
        FREE.replace("QUADOBJ", "QMATRIX").replace("2.0", "+0.2D1"),
        *(
            text.encode(encoding)
            for encoding in ENCODINGS
            for text in (QPS, json.dumps(without(name="é"), ensure_ascii=False))
        ),
    ],
    ids=lambda content: "",
)
def test_spellings_of_the_manual_example(content):
    assert numbers(parse(content)) == EXPECTED


def test_matlab_habits():
    assert numbers(parse({"H": 2, "g": 3, "A": 4, "c": 5}))[:4] == ([[2]], [[4]], [3], [5])
    assert numbers(parse({"H": "identity", "A": [1, 2], "c": 5}))[1] == [[1, 2]]
    assert numbers(parse({"H": 2, "A": [1, 2], "c": [5, 6]}))[1] == [[1], [2]]
    assert parse({"H": 2, "A": [], "c": []}).m == 0


def test_triangles():
    whole, upper = [[2, 1], [1, 3]], {"H": [[2, 1], [0, 3]]}
    assert numbers(parse(upper, triangle="upper"))[0] == numbers(parse({"H": [[2, 0], [1, 3]]}))[0] == whole
    packed = {"H": {"type": "dense", "val": [1, 2, 3, 4, 5, 6]}}
    assert numbers(parse(packed))[0] == [[1, 2, 4], [2, 3, 5], [4, 5, 6]]
    assert numbers(parse(packed, triangle="upper"))[0] == [[1, 2, 3], [2, 4, 5], [3, 5, 6]]


AMBIGUOUS = {"n": 3, "H": {"row": [2], "col": [1], "val": [1]}}


def test_index_base_option():
    assert (parse(AMBIGUOUS, index_base=0).H[2, 1], parse(AMBIGUOUS, index_base=1).H[1, 0]) == (1, 1)


def test_unknown_keys_warn():
    warnings = []
    parse(without(variable_name=[]), warn=warnings.append)
    assert "nearest is variable_names" in warnings[0]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ('{"H": [[1]],\n "g": [1,]}', "line 2, column"),
        ('{"H": 1, "H": 2}', "twice"),
        ('{"H": 1, "pad": "' + " " * 60_000 + '", "H": 2}', "twice"),
        ('{"H": ' + "[" * 100_000, "nested"),
        ('{"H": 1, "g": [1e999]}', "infinite"),
        ('{"H": 1, "g": [NaN]}', "entry 1 of g is NaN"),
        (without(g=[0, None, 0]), "entry 2 of g is null"),
        (without(g=[0, True, 0]), "entry 2 of g"),
        (without(g=["1,234", 0, 0]), "thousands"),
        (without(c=[1]), "c has length 1"),
        (without(b=[1, 1]), "b and c"),
        (without("H", Hessian=1), "there is no H"),
        (without(w=[1, 1, 1]), "H and w"),
        (without(x_l=[0, 0, 0]), "bounds"),
        (without(A_ub=[[1, 1, 1]]), "inequalities"),
        (without(G=[[1, 1, 1]], h=[1]), "inequalities"),
        (without(format_version=2), "Upgrade"),
        (without(n=10**12), "too large"),
        ({"n": 90_000_000, "H": "identity"}, "too large"),
        (AMBIGUOUS, "index_base"),
        (entries("A", col=[1, 2, 2, 4]), "entry 4 of A.col is 4"),
        (entries("A", col=[1, 2, 2, 2.5]), "no index"),
        (entries("A", val=[1]), "A.val has length 1"),
        (entries("A", type="coordinates"), "nearest is coordinate"),
        (entries("A", type="sparse_by_rows", ptr=[1, 6, 5]), "decreases"),
        (entries("H", col=[2, 2, 3]), "--hessian-triangle upper"),
        (FREE.replace(" FR BND       V1\n", ""), r"1 variable with a bound \(V1\)"),
        (FREE.replace(" E  R2", " L  R2"), r"1 inequality \(R2\)"),
        (FREE.replace("BOUNDS", "RANGES\n    R  R1  1.0\nBOUNDS"), "inequality"),
        (FREE.replace(" FR ", " BV "), "integer"),
        (FREE.replace("ENDATA", ""), "ENDATA"),
        (FREE.replace("ENDATA", " V1 V2 1\n V2 V1 1\nENDATA"), "both triangles"),
        (FREE.replace("V3     R2", "V3     R9"), "line 12: row 'R9'"),
        (QPS.replace("-3.0", "-3.x"), "line 14: '-3.x'"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_refusals_name_the_cause(content, words):
    with pytest.raises(InputError, match=words):
        parse(content)


def test_a_fixed_variable_becomes_a_row():
    problem = parse(FREE.replace(" FR BND       V1", " FX BND V1 7"))
    assert (problem.A.toarray()[2].tolist(), problem.c[2], problem.constraint_names[2]) == ([1, 0, 0], -7, "V1")


def test_maximizing(cli):
    concave = FREE.replace("MIN", "MAX").split("QUADOBJ")
    result = cli.result(cli.write("p.qps", concave[0] + "QUADOBJ" + concave[1].replace("1.0", "-1")))
    x, y = np.array(result["x"]), np.array(result["y"])
    assert -x + [0, 2, 0] == pytest.approx(y @ EXPECTED[1])
    assert result["objective"] == pytest.approx(1 + 2 * x[1] - x @ x / 2)


def test_qplib_dialects():
    text, notes = problem_bytes(assemble([[2, 1], [1, 2]], name="P"), "p.qplib").decode(), []
    assert parse(text, note=notes.append).H[0, 1] == 1
    assert parse(text.replace("P\n", "QPLIB_1\n", 1)).H[0, 1] == parse(text, qplib_dialect="library").H[0, 1] == 0.5
    assert "--qplib-dialect" in notes[0]


def test_maros_meszaros_layout():
    stream, A = io.BytesIO(), np.vstack([EXPECTED[1], np.eye(3)])
    sides = {"l": [-3, 0, -1e20, -1e20, 0], "u": [-3, 0, 1e20, 1e20, 1e20]}
    scipy.io.savemat(
        stream, {"P": sp.eye(3), "q": [0, 2, 0], "r": 1, "A": sp.csc_matrix(A), **sides}, do_compression=True
    )
    assert numbers(parse(stream.getvalue(), ignore_bounds=True)) == EXPECTED
    with pytest.raises(InputError, match="1 variable with a bound"):
        parse(stream.getvalue())


def awkward_problems():
    rng = np.random.default_rng(0)
    H, A = (rng.normal(size=shape) * 10.0 ** rng.integers(-120, 120, shape) for shape in ((4, 4), (3, 4)))
    A[1], A[:, 3] = 0, 0
    g, c, names = rng.normal(size=4), np.array([1e25, 0, -1 / 3]), {"constraint_names": ["OBJ", "RHS", "R3"]}
    yield assemble(np.tril(H), A, g, c, 0.1, name="QPLIB_7", variable_names=["RHS", "NAME", "c", "d"], **names)
    yield assemble(
        np.tril(H), A, g, c, D=g, maximize=True, name="a b\n", variable_names=["a b", "=é", "x", "x"], **names
    )
    yield assemble(None, A, g, c, 0.7, w=g, x0=g[::-1], name="W")
    yield assemble([[0.0]], name="ZERO")


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".qps.gz"])
@pytest.mark.parametrize("problem", list(awkward_problems()))
def test_round_trip(problem, suffix, tmp_path):
    (path := tmp_path / f"p{suffix}").write_bytes(problem_bytes(problem, str(path)))
    back = load_problem(str(path), Reading())
    assert [back.variable_name(j) for j in range(back.n)] == [problem.variable_name(j) for j in range(problem.n)]
    assert [back.constraint_name(i) for i in range(back.m)] == [problem.constraint_name(i) for i in range(problem.m)]
    assert (back.name, back.maximize) == (problem.name, problem.maximize)
    if suffix == ".sif":
        ours, theirs = back.quadratic(), problem.quadratic()
        for part in (lambda q: q.H.toarray(), lambda q: q.A.toarray(), lambda q: q.g, lambda q: q.c, lambda q: q.f):
            assert part(ours) == pytest.approx(part(theirs), rel=1e-4, abs=0)
    else:
        assert numbers(back) == numbers(problem)


def test_a_pickle_is_never_loaded():
    stream = io.BytesIO()
    np.savez(stream, H=np.array([{}], dtype=object))
    with pytest.raises(InputError, match="pickled"):
        parse(stream.getvalue())


def test_a_declared_size_is_not_allocated():
    header, stream = io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("g.npy", header.getvalue())
    for content in (stream.getvalue(), "P\nQCL\nminimize\n99999999999\n1\n"):
        with pytest.raises(InputError, match="too large"):
            parse(content)


def test_decompression_is_limited(monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "MAX_BYTES", 50_000)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b" " * 100_000))
    np.savez_compressed(tmp_path / "a.npz", g=np.zeros(100_000))
    scipy.io.savemat(tmp_path / "a.mat", {"g": np.zeros(100_000)}, do_compression=True)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="too large when decompressed"):
            load_problem(str(path), Reading())


def mutations(data, seed, count):
    rng = random.Random(seed)
    words = [
        b"",
        b"-",
        b"0",
        b"1e999",
        b"nan",
        b"99999999999",
        b"\n",
        b" ",
        b'"',
        b"[",
        b"]",
        b"{}",
        b"[]",
        b"null",
        b",",
        b"\xff",
        b"-1",
    ]
    for _ in range(count):
        changed = data
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(changed) + 1)
            piece = rng.choice([*words, rng.randbytes(1), data[rng.randrange(len(data)) :][:20]])
            changed = changed[:at] + piece + changed[at + rng.choice([0, 1, len(piece), 8]) :]
        yield changed


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", [".json", ".npz", ".qps", ".qplib", ".sif"])
def test_fuzzed_files_give_a_problem_or_a_clear_error(suffix):
    refused = 0
    for problem in (parse(MANUAL), replace(parse(QPS), D=np.ones(3))):
        for data in mutations(problem_bytes(problem, f"p{suffix}"), 1, 700):
            try:
                assert np.isfinite(parse_problem(data, Reading(), suffix).A.data).all()
            except InputError:
                refused += 1
    assert 0 < refused < 1400


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("path", sorted((SAMPLES / "storage").iterdir()), ids=lambda path: path.stem)
def test_any_value_under_any_key(path):
    document, values = (
        json.loads(path.read_text()),
        [None, True, "", "x", -1, 0, 2.5, 1e30, [], [[]], [[], [1]], [1], [[[1]]], {}, ["a"], [{}], [1, [2]]],
    )
    owners = [document, *(value for value in document.values() if isinstance(value, dict))]
    refused = 0
    for owner in owners:
        for key, old in list(owner.items()):
            for owner[key] in values:
                for sizes in ((), ("n", "m", "g", "c")):
                    try:
                        parse({name: value for name, value in document.items() if name not in sizes})
                    except InputError:
                        refused += 1
            owner[key] = old
    assert refused > 100


@pytest.mark.parametrize("path", sorted(STORED.glob("problem.*")), ids=lambda path: path.suffix)
def test_files_stored_by_format_version_1(path):
    assert numbers(load_problem(str(path), Reading())) == EXPECTED


@pytest.mark.parametrize("name", ["result.json", "result.npz"])
def test_results_stored_by_format_version_1(cli, name):
    assert cli("check", STORED / "problem.json", STORED / name).returncode == 0


def schema(name):
    return jsonschema.Draft202012Validator(
        json.loads((ROOT / "eqp_cli" / "schemas" / f"{name}.schema.json").read_text())
    )


def test_schemas(cli):
    paths = [*SAMPLES.rglob("*.json"), STORED / "problem.json"]
    for path in paths:
        schema("problem").validate(json.loads(path.read_text()))
    assert not any(map(schema("problem").is_valid, (without("H"), without(b=[1, 1]), entries("A", type="band"))))
    for line in cli("solve", *paths, "absent.json", "--format=json", "--set=radius=0.5").stdout.splitlines():
        schema("result").validate(json.loads(line))
    assert not schema("result").is_valid({"status": 0})


@pytest.mark.parametrize("suffix", [".qps", ".qplib"])
def test_our_comments_count_with_blanks_after_them(suffix):
    problem = replace(parse_problem(json.dumps(MANUAL).encode(), Reading()), name="two words", D=np.arange(1.0, 4))
    back = parse_problem(problem_bytes(problem, "p" + suffix).replace(b"]\n", b"] \t\n"), Reading(), suffix)
    assert (back.name, back.D.tolist()) == ("two words", [1, 2, 3])
