"""What a line of `resolve` may hold. Lines that arrive together are solved together, and no answer may show that."""

import io
import json
import re
import select

import numpy as np
import pytest
from conftest import MANUAL
from examples import dense_solution, document
from in_process import command

import eqp_cli
from eqp_cli.core.assemble import assemble
from eqp_cli.formats import source
from eqp_cli.formats.problems.updates import read_updates, with_changes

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


def test_a_block_shares_the_time_of_the_factors_and_later_lines_have_none(monkeypatch, tmp_path):
    def times_of_lines():
        return [result["inform"]["time"] for result in results(tmp_path, {"H": [[1]]}, [{}] * 3, "--timings")]

    (share,) = {one["clock_factorize"] for one in times_of_lines()}
    assert share > 0
    monkeypatch.setattr(source, "_BYTES_AT_ONCE", 1)
    times = times_of_lines()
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


BASE = {"H": [[2, 0, 0], [0, 3, 0], [0, 0, 4]], "g": [1, -2, 5], "A": [[1, 1, 0], [0, 1, 1]], "c": [3, -1]}
OTHER_H = [[4, 1, 0], [1, 3, 0], [0, 0, 1]]
H_ENTRIES = {"row": [1, 2, 2, 3], "col": [1, 1, 2, 3], "val": [4, 1, 3, 1]}
OTHER_A = [[0, 2, 0], [0, 0, 0]]
A_ENTRIES = {"type": "coordinate", "row": [1], "col": [2], "val": [2]}  # which could count from 0 or from 1


def results(folder, problem, lines, *options):
    return [json.loads(line) for line in resolved(folder, problem, lines, *options).splitlines()]


def assert_solves(result, problem):
    x, _ = dense_solution(*(np.array(problem[key], dtype=float) for key in "HgAc"))
    assert result["x"] == pytest.approx(x)


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ({"H": OTHER_H}, {"H": OTHER_H}),
        ({"h": [[4], [1, 3], [0, 0, 1]], "g": [0, 0, 1]}, {"H": OTHER_H, "g": [0, 0, 1]}),
        ({"H": H_ENTRIES}, {"H": OTHER_H}),
        ({"H_type": "dense", "H_val": [4, 1, 3, 0, 0, 1]}, {"H": OTHER_H}),
        ({"H": "identity"}, {"H": np.eye(3)}),
        ({"H": {"type": "scaled_identity", "val": [7]}}, {"H": 7 * np.eye(3)}),
        ({"H": "H.txt"}, {"H": OTHER_H}),
        ({"A": {"ptr": [0, 1, 2], "col": [0, 2], "val": [1, 2]}}, {"A": [[1, 0, 0], [0, 0, 2]]}),
        ({"A": [[1, 0, 1], [0, 1, 0]], "H": OTHER_H}, {"A": [[1, 0, 1], [0, 1, 0]], "H": OTHER_H}),
    ],
)
def test_a_line_brings_its_own_matrices(tmp_path, line, meant):
    np.savetxt(tmp_path / "H.txt", OTHER_H)
    lines = [{}, line, {"c": [1, 1]}, {}]
    for result, changes in zip(results(tmp_path, BASE, lines), [{}, meant, *lines[2:]], strict=True):
        assert_solves(result, BASE | changes)


@pytest.mark.parametrize(
    ("of_problem", "of_line", "options", "row"),
    [
        ({"index_base": 1}, {}, [], 1),
        ({"index_base": 0}, {}, [], 2),
        ({"index_base": 0}, {}, ["--index-base=1"], 1),
        ({"index_base": 1}, {"index_base": 0}, ["--index-base=1"], 2),
    ],
)
def test_the_index_base_of_a_line(tmp_path, of_problem, of_line, options, row):
    lines = [{"A": A_ENTRIES, "index_base": 0}, {"A": A_ENTRIES} | of_line]  # the first line's base is its own
    assert results(tmp_path, BASE | of_problem, lines, *options)[1]["dependent_rows"] == [3 - row]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ({"A": A_ENTRIES}, "could count from 0 or from 1"),
        ({"H": [[1, 0], [0, 1]]}, "H is 2 by 2"),
        ({"A": [[1, 0, 0]]}, "A is 1 by 3"),
        ({"H": [[1, 1, 0], [0, 1, 0], [0, 0, 1]]}, "--hessian-triangle upper"),
        ({"H": None}, "there is no H"),
        ({"H": "absent.mtx"}, "no such file"),
        ({"H": H_ENTRIES | {"vall": 1}}, "--strict"),
        ({"radius": 0}, "radius cannot be"),
        ({"radius": [1, 2]}, "radius"),
        ({"radius": True}, "radius"),
        ({"raduis": 1}, "The nearest that can is radius"),
        ({"observed": [1, 2]}, "no design"),
    ],
)
def test_a_faulty_line_costs_one_result(tmp_path, line, cause):
    refused, last = results(tmp_path, BASE, [line, {}], "--strict")
    assert refused["outcome"] == "bad_input" and "line 1: " in refused["message"] and cause in refused["message"]
    assert_solves(last, BASE)


def test_a_stream_names_no_file_and_a_named_file_is_not_overwritten(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("H.csv", OTHER_H, delimiter=",")
    before = (tmp_path / "H.csv").read_bytes()
    assert resolved(tmp_path, BASE, [{}, {"H": "H.csv"}], "--summary=H.csv").count('"solved"') == 0
    assert (tmp_path / "H.csv").read_bytes() == before
    run = command("resolve", "p.json", "-", stdin='{"H": "H.csv"}\n')
    assert run.exit_code == 2 and "cannot name a file" in run.stderr


def test_each_line_is_as_a_fresh_solve_in_batches_of_any_size(monkeypatch, tmp_path):
    lines = [{"radius": 0.1}, {}, {"H": OTHER_H, "radius": 0.2}, {"g": [1, 1, 1]}, {"A": OTHER_A}, {"radius": 0.3}, {}]
    text = resolved(tmp_path, BASE, lines)
    for line, result in zip(lines, map(json.loads, text.splitlines()), strict=True):
        fresh = eqp_cli.solve(**BASE | line)
        assert result["outcome"] == fresh.outcome
        assert (result["trust_region"] or {}).get("radius") == line.get("radius")
        assert result["x"] == pytest.approx(fresh.x)
    monkeypatch.setattr(source, "_BYTES_AT_ONCE", 1)
    assert resolved(tmp_path, BASE, lines) == text


def test_the_log_describes_each_line_and_the_first_factors_are_kept(tmp_path):
    lines = [{}, {"H": OTHER_H}, {}, {"radius": 0.125}, {"H": OTHER_H}, {"A": OTHER_A}, {}]
    text = resolved(tmp_path, BASE, lines, "--format=text", "--set=print-level=1", "--explain")
    logs = text.split(" m    = ")[1:]
    assert ["route: reusing the factors" in logs[k] for k in (1, 2, 4, 5, 6)] == [False, True, True, False, True]
    assert [re.search(r"H_ne = +(\d+)", log)[1] for log in logs] == list("3433433")
    assert ["radius         1.25000000E-01" in log for log in logs] == [k == 3 for k in range(7)]
    assert "A_ne =          1" in logs[5] and "Row 2 is off by 1;" in logs[5]


def test_a_line_of_a_fit_brings_its_observations(tmp_path):
    fit = assemble(design=[[1, 0], [0, 1], [1, 1]], observed=[0, 0, 0])
    (tmp_path / "u").write_text('{"observed": [1, 2, 3]}\n{"observed": [1, 2]}')
    ((update, refusal),) = read_updates(fit, str(tmp_path / "u"), source.Reading())
    assert update.problem.objective(np.array([1.0, 2])) == 0
    assert with_changes(fit, update.changes).objective(np.zeros(2)) == 7
    assert "line 2: observed" in str(refusal)
