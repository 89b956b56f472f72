"""No small file costs much, and no damaged one crashes the interpreter."""

import gzip
import io
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from everyday import PLAIN, Files, assert_is_the_problem
from test_other_programs import BOEING, LP, MPS, OCTAVE

from eqp_cli import InputError
from eqp_cli.core.assemble import assemble
from eqp_cli.formats.problems.save import problem_bytes
from eqp_cli.formats.specfile import read_specfile
from eqp_cli.formats.text import filled_lines

BLANKS = 2_000_000
MARKET = "%%MatrixMarket matrix array real general\n3 1\n" + PLAIN["g"]


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("text", ["", "\n", "a", "\n\n a \n \t\n\nb\n", "a\nb\n\n\n \n\nc\n ", " \nx\n\n  y"])
def test_lines_keep_their_numbers(text):
    assert list(filled_lines(text)) == [(k, line) for k, line in enumerate(text.split("\n"), 1) if line.strip()]


@pytest.mark.parametrize(
    ("text", "read"),
    [
        (MPS, lambda files, data: assert_is_the_problem(files.problem(data))),
        (LP, lambda files, data: assert_is_the_problem(files.problem(data), sign=-1)),
        (OCTAVE, lambda files, data: assert_is_the_problem(files.problem(data))),
        (PLAIN["H"], lambda files, data: assert_is_the_problem(files.parts(**PLAIN | {"H": data}))),
        (BOEING, lambda files, data: assert_is_the_problem(files.parts(**PLAIN | {"H": data}))),
        (MARKET, lambda files, data: assert_is_the_problem(files.parts(**PLAIN | {"g": data}))),
        ("BEGIN EQP\n print-level 1\nEND\n", lambda files, data: read_specfile(files.save("a.spc", data))),
    ],
    ids=["mps", "lp", "octave", "table", "boeing", "market", "specfile"],
)
def test_blank_lines_cost_no_more_than_their_bytes(files, text, read):
    read(files, text)  # so that imports are not counted
    packed = gzip.compress((text + "\n" * BLANKS).encode())
    assert peak_bytes(lambda: read(files, packed)) < 6 * BLANKS  # a list of the lines alone takes 8 bytes for each


@pytest.mark.parametrize("line", ["*\n", ",,\n"])
def test_a_compressed_file_has_a_limit_on_its_lines(files, line):
    with pytest.raises(InputError, match="too many lines"):
        files.parts(g=gzip.compress(line.encode() * 3_000_000))
    assert files.parts(g=gzip.compress(b"1\n" * 1_500_000)).n == 1_500_000


@pytest.mark.parametrize("unit", ["1", "1_", "-", "1.", '"', "[", "(", "\t"])
def test_a_long_bad_token_is_no_trap_for_a_pattern(files, unit):
    """At this length a quadratic pattern would take many minutes."""
    token = "1" + unit * 200_000 + "?x!"
    for read, text in (
        (lambda data: files.parts(g=data), f"1\n2\n{token}\n3\n"),
        (lambda data: files.parts(A=data), f"{token},{token}\n1,2\n{token},3\n"),
        (files.problem, MPS.replace("1.5", token)),
        (files.problem, LP.replace("1e1", "1e1 " + token).replace("tin free", token + " tin")),
        (files.problem, f'{{"H": {token}}}'),
    ):
        with pytest.raises(InputError) as caught:
            read(text)
        assert len(str(caught.value)) < 1000


def test_one_long_name_does_not_pad_the_others(files):
    names = ["é" * 2000, *(f"v{k}" for k in range(4999))]
    data = problem_bytes(assemble(1.0, variable_names=names), "p.npz")
    assert len(data) < 500_000
    assert files.problem(data).variable_names == names
    plain = problem_bytes(assemble(1.0, variable_names=names[1:]), "p.npz")
    assert np.load(io.BytesIO(plain))["variable_names"].tolist() == names[1:]


DAMAGE_EACH_BYTE = """
import sys
from eqp_cli import InputError
from eqp_cli.formats.problems.load import parse_problem
from eqp_cli.formats.source import Reading

data, refused = sys.stdin.buffer.read(), 0
for at in range(128, len(data)):
    for byte in (b"\\0", b"\\x0e", b"\\x7f"):
        try:
            parse_problem(data[:at] + byte + data[at + 1 :], Reading())
        except InputError:
            refused += 1
print(refused)
"""


def test_a_damaged_mat_file_is_an_input_error():
    stream = io.BytesIO()
    problem = {"H": sp.csc_array(np.eye(2)), "g": np.ones(2), "variable_names": np.array(["a", "b"], dtype=object)}
    scipy.io.savemat(stream, {"problem": problem})
    run = subprocess.run([sys.executable, "-c", DAMAGE_EACH_BYTE], input=stream.getvalue(), capture_output=True)
    assert (run.returncode, run.stderr) == (0, b"")
    assert int(run.stdout) > 500
