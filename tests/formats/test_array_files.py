"""Matrix Market, vector and CSV files."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from test_formats import ENCODINGS, mutations

from eqp_cli import InputError
from eqp_cli.formats.arrays import matrix_market
from eqp_cli.formats.arrays.choice import Sizes
from eqp_cli.formats.arrays.load import read_matrix_file
from eqp_cli.formats.arrays.together import read_together
from eqp_cli.formats.source import Reading

BANNER = "%%MatrixMarket matrix coordinate real general\n"


def read_vector_file(name, path, length, reading):
    return read_together({name: path}, reading, Sizes(length, length))[0][name]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return str(tmp_path / "file")

    return save


@pytest.fixture(params=["careful", "fast"])
def matrix(request, saved, monkeypatch):
    if request.param == "fast":
        monkeypatch.setattr(matrix_market, "_FAST_BYTES", 0)
    return lambda content: read_matrix_file("A", saved(content), Reading()).toarray().tolist()


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n-2\n0.03",
        "1.5 -2 3e-2\n",
        "1.5,-2,.03,\r\n",
        "1.5, -2, 0.03",
        "+1.5\t-2.\t3.0D-2",
        "1,5;-2;0,03",
        "1,5 -2 0,03",
        "1,5\n-2\n0,03\n",
        '"1,5"\n"-2"\n"0,03"',
        '"1.5","-2","0.03"',
        "Gradient of run 12\n\ng\n1.5\n\n-2\n0.03\n",
        "2026 figures\n1.5\n-2\n0.03\n",
        "# a comment\n1.5 # another\n\N{MINUS SIGN}2\n0.03",
        ",g\n0,1.5\n1,-2\n2,0.03\n",
        "name;value\nx1;1,5\nx2;-2\nx3;0,03",
        "g,1.5,-2,0.03",
        ",0\n0,1.5\n1,-2\n2,0.03\n",
        "a,b,c\n1.5,-2,0.03",
        "[1.5, -2, 0.03]",
        "1.5 -2\n0.03",
        "%%MatrixMarket matrix array real general\n1 3\n1.5\n-2\n3.0-002",
        *("Coût\n1.5\n-2\n0.03".encode(encoding) for encoding in ENCODINGS),
    ],
)
def test_vectors(saved, content):
    assert read_vector_file("g", saved(content), 3, Reading()).tolist() == [1.5, -2, 0.03]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("1\nNaN\n3", "line 2: 'NaN' is NaN"),
        ("N/A\n1\n2\n3", "line 1"),
        ("1.O\n1\n2\n3", "line 1"),
        ("1,,3", "empty"),
        ("1\n2-1\n3", "line 2"),
        ("1\n2\n3\ntotal", "line 4"),
        ("1,234\n5\n6", "thousands"),
        ("1,5\n2,5\n3,5", "decimals or columns"),
        ("1.000,5;2;3", "commas and points"),
        ("1 7\n8 9\n4 4", "one row or one column"),
        ("1\n2", "length 2"),
        ("1_0\n2\n3", "line 1"),
    ],
)
def test_refused_vectors(saved, content, words):
    with pytest.raises(InputError, match=words):
        read_vector_file("g", saved(content), 3, Reading())


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (BANNER + "1 2 2\n1 1 1.5D-02\n1 2 +1.5 ", [[0.015, 1.5]]),
        (BANNER + "1 2 2\n1 1 1,5\n1 2 -2e+1\n", [[1.5, -20]]),
        (BANNER + "1 1 1\n1 1 1.5-100\n", [[1.5e-100]]),
        (BANNER.replace("real", "integer") + "1 1 1\n1 1 2.5\n", [[2.5]]),
        (BANNER.replace("real", "pattern") + "1 2 1\n1 2\n", [[0, 1]]),
        (BANNER.replace("general", "symmetric") + "2 2 1\n1 2 3\n", [[0, 3], [3, 0]]),
        (BANNER.replace("general", "skew-symmetric") + "2 2 1\n2 1 3\n", [[0, -3], [3, 0]]),
        ("%%MatrixMarket matrix array real symmetric\n2 2\n1\n2\n3\n", [[1, 2], [2, 3]]),
        ("%%MatrixMarket matrix array real general\r\n2 2\r\n1\r\n2\r\n3\r\n4", [[1, 3], [2, 4]]),
        ("A title\n" + BANNER.upper() + "\n1\t1\t1\n\n1\t1\t'2'", [[2]]),
        ("a;b\n1,5;2\n3;4", [[1.5, 2], [3, 4]]),
    ],
)
def test_matrices(matrix, content, expected):
    assert matrix(content) == expected


@pytest.mark.parametrize(
    ("content", "words"),
    [
        *(
            (BANNER + f"2 2 1\n{entry}\n", "line 3")
            for entry in (
                "1 1 1-2",
                "1 1 1e",
                "1 1 1.2.3",
                "1.5 1 1",
                "1 1 1 1",
                "3 1 1",
                "1 1 1e5-3",
                "1 1 -1-2",
                "1 1 1e999",
                " 1 1",
            )
        ),
        (BANNER + "2 2 2\n1 1 1\n", "declares 2 entries"),
        (BANNER + "2 2 1\n1 1 1\n2 2 1\n", "declares 1 entries"),
        (BANNER + "999999999 2 0\n", "too large"),
        (BANNER.replace("general", "symmetric") + "2 2 2\n1 2 3\n2 1 3\n", "both triangles"),
        ("1 2\n3", "line 2"),
        *((f"{cell},1\n2,3", "line 1") for cell in ("#REF!", "oops", "$2.50", "2.5 metres")),
    ],
)
def test_refused_matrices(matrix, content, words):
    with pytest.raises(InputError, match=words):
        matrix(content)


def test_files_from_numpy_and_scipy(tmp_path):
    M = sp.random_array((300, 200), density=0.1, rng=np.random.default_rng(0), format="csr") * -1e-5
    scipy.io.mmwrite(tmp_path / "a.mtx", M)
    sp.save_npz(tmp_path / "a.npz", M)
    np.save(tmp_path / "a.npy", M.toarray())
    for path in tmp_path.iterdir():
        assert (read_matrix_file("A", str(path), Reading()) != M).nnz == 0
    assert matrix_market._read_plain((tmp_path / "a.mtx").read_bytes(), Reading()) is not None


def test_fuzzed_matrix_market_reads_the_same_on_both_paths(saved, monkeypatch):
    def read(path, threshold):
        monkeypatch.setattr(matrix_market, "_FAST_BYTES", threshold)
        try:
            return read_matrix_file("A", path, Reading()).toarray().tolist()
        except InputError as error:
            return str(error)

    body = b"1 1 -1.5e-3\n12 2 2\n3 10 .25E+2\n2 2 -7.\n"
    for data in mutations(body, 2, 2500):
        path = saved(BANNER.encode() + b"20 20 4\n" + data)
        assert read(path, 0) == read(path, 10**6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "sample", [b'title\nx;y\n"1,5";2\n3;4\n', b"1.5, 2, 3\n", BANNER.encode() + b"3 1 1\n2 1 4.0\n"]
)
def test_fuzzed_tables(saved, sample):
    refused = 0
    for data in mutations(sample, 3, 600):
        for read in (
            lambda path: read_vector_file("g", path, 3, Reading()),
            lambda path: read_matrix_file("A", path, Reading()).data,
        ):
            try:
                assert np.isfinite(read(saved(data))).all()
            except InputError:
                refused += 1
    assert 0 < refused < 1200
