"""`resolve` takes the lines that have arrived together. No answer may show that."""

import io
import json
import select

import numpy as np
import pytest
from conftest import MANUAL
from examples import dense_solution, document
from in_process import command

from eqp_cli.formats import source

LINES = 40


def problem_and_updates(n, m, condition):
    rng = np.random.default_rng(n)
    Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
    H, A = Q * np.geomspace(1, 1 / condition, n) @ Q.T, rng.standard_normal((m, n))
    sizes = 10.0 ** rng.integers(-6, 7, (LINES, 2))
    updates = [{"g": a * rng.standard_normal(n), "c": b * rng.standard_normal(m), "f": a} for a, b in sizes]
    updates[3] = {"g": np.zeros(n), "c": np.zeros(m), "f": 0.0}  # which needs fewer corrections than the others
    return (H + H.T) / 2, A, updates


def resolved(folder, problem, lines, *options):
    (folder / "p.json").write_text(json.dumps(problem))
    (folder / "u").write_text("\n".join(json.dumps(line, default=np.ndarray.tolist) for line in lines))
    return command("resolve", folder / "p.json", folder / "u", "--format=json", *options).stdout


@pytest.mark.parametrize(("n", "m", "condition"), [(1, 0, 1), (5, 2, 10), (6, 1, 1e8), (14, 5, 1e6)])
def test_answers_are_right_and_the_same_in_batches_of_any_size(monkeypatch, tmp_path, n, m, condition):
    H, A, updates = problem_and_updates(n, m, condition)
    problem = document(H, np.zeros(n), A, np.zeros(m))
    text = resolved(tmp_path, problem, updates)
    for update, result in zip(updates, map(json.loads, text.splitlines()), strict=True):
        x, y = dense_solution(H, update["g"], A, update["c"])
        assert result["x"] == pytest.approx(x, abs=1e-6 * abs(x).max())
        assert result["y"] == pytest.approx(y, abs=1e-6 * abs(y).max(initial=0))
        assert result["objective"] == pytest.approx(update["f"] + update["g"] @ x + x @ H @ x / 2, rel=1e-6)
    for size in (1, 1000):
        monkeypatch.setattr(source, "_BYTES_AT_ONCE", size)
        assert resolved(tmp_path, problem, updates) == text


def test_lines_of_every_kind_keep_their_places(tmp_path):
    problem = {"w": [1, 1], "A": [[1, 1]], "c": [-2]}
    lines = [{"q": 1}, {}, {"x0": [4, 0]}, {"c": [-4]}, {"c": [1, 2]}, {"c": [-1e300]}, {"f": 5}]
    found = [json.loads(line) for line in resolved(tmp_path, problem, lines).splitlines()]
    assert [result["status"] for result in found] == [-3, 0, 0, 0, -3, -16, 0]
    assert [found[k]["objective"] for k in (1, 2, 3, 6)] == pytest.approx([1, 1, 4, 6])
    assert "line 5" in found[4]["message"]


def test_a_maximum_and_its_multiplier_keep_their_signs(tmp_path):
    problem = {"H": [[-2]], "A": [[1]], "c": [0], "sense": "maximize"}
    last = json.loads(resolved(tmp_path, problem, [{}, {"c": [-3], "g": [1], "f": 2}]).splitlines()[-1])
    assert (last["objective"], last["x"], last["y"]) == (-4, [3], [-5])


def test_only_the_first_line_is_charged_with_the_factors(tmp_path):
    text = resolved(tmp_path, {"H": [[1]]}, [{}] * 3, "--timings")
    times = [json.loads(line)["inform"]["time"] for line in text.splitlines()]
    assert [(one["clock_factorize"] > 0, one["clock_solve"] > 0) for one in times] == [(1, 1), (0, 1), (0, 1)]


def test_whole_lines_are_answered_while_the_next_is_half_written(cli):
    with cli.start("resolve", MANUAL, "-", "-q") as process:
        for text, f in (('{"f": 1}\n', 1), ('{"f": 2}\n{"f"', 2), (": 3}\n", 3)):
            print(text, end="", file=process.stdin, flush=True)
            assert select.select([process.stdout], [], [], 60)[0]
            assert float(process.stdout.readline().split()[-1]) == pytest.approx(f - 5 / 9)
        process.stdin.close()
        assert process.wait(60) == 0


@pytest.mark.parametrize("size", [1, 2, 3, 5, 100])
def test_no_byte_of_a_stream_is_lost(monkeypatch, size):
    monkeypatch.setattr(source, "_BYTES_AT_ONCE", size)
    data = b"a\n\nbcd\nefghijk\n\n\nlast"
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))
    found = [(number, line.rstrip()) for lines in source.stream_lines() for number, line in lines]
    assert found == [(1, b"a"), (3, b"bcd"), (4, b"efghijk"), (7, b"last")]
