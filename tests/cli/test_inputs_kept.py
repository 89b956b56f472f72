"""No output replaces an input, and the cost of writing grows in line with what is written."""

import gzip
import json
import os
import tracemalloc

import numpy as np
import pytest
from conftest import MANUAL
from in_process import command

from eqp_cli.formats.sink import Spool, write_file

TABLE = "2,0\n0,2\n"
SOLUTION = ["--set=RUNEQP.write-solution=yes", "--set=RUNEQP.solution-file-name=H.csv"]


@pytest.mark.parametrize(
    "text",
    [
        '{"H": "H.csv", "lb": [0, 0]}',
        '{"g": "absent.txt", "A": "absent.txt", "D": "./H.csv", "H": [[1]]}',
        '{"H": "H.csv", "g": [1, 2',
        '{"Hmat": "H.csv"}',
        '{"H": "\\u0048.csv", "format_version": 9}',
    ],
)
def test_a_file_that_a_refused_problem_names(cli, text):
    cli.write("H.csv", TABLE)
    run = cli("solve", cli.write("bad.json", text), "--summary", "H.csv")
    assert (run.returncode, cli.read("H.csv")) == (2, TABLE)
    assert "H.csv: this is an input" in run.stderr


@pytest.mark.parametrize("later", ["later.json", "later.json.gz", "-"])
def test_a_file_that_a_later_problem_names(cli, later):
    cli.write("H.csv", TABLE)
    text = json.dumps({"P": "H.csv", "q": [2, 2]})
    (cli.folder / "later.json").write_text(text)
    (cli.folder / "later.json.gz").write_bytes(gzip.compress(text.encode()))
    run = cli("solve", MANUAL, later, "-q", *SOLUTION, input=text)
    assert (run.returncode, cli.read("H.csv")) == (2, TABLE)
    assert [line.split("\t")[1] for line in run.stdout.splitlines()] == ["solved", "solved"]


def test_an_old_output_is_replaced_once_a_stream_has_not_named_it(cli):
    cli("solve", MANUAL, "-", *SOLUTION, input='{"H": 2}')
    expected = cli.read("H.csv")
    cli.write("H.csv", TABLE)
    assert cli("solve", MANUAL, "-", *SOLUTION, input='{"H": 2}').returncode == 0
    assert cli.read("H.csv") == expected


def test_a_problem_is_not_replaced_by_a_result(tmp_path):
    (tmp_path / "a.json").write_text('{"H": [[1]]}')
    (tmp_path / "cut.json").write_text('{"g": [1], "H": [[1')
    np.savez(tmp_path / "a.npz", P=np.eye(2))
    command("convert", MANUAL, tmp_path / "a.qps")
    for path in list(tmp_path.iterdir()):
        before = path.read_bytes()
        named = [SOLUTION[0], f"--set=RUNEQP.solution-file-name={path}"]
        run = command("solve", MANUAL, *(named if path.suffix == ".qps" else ["-o", path]))
        assert (run.exit_code, path.read_bytes()) == (2, before)
        assert "holds a problem" in run.stderr


@pytest.mark.parametrize("name", ["out.json", "out.npz", "out.csv", "out.mtx"])
def test_a_result_or_other_text_is_replaced(tmp_path, name):
    (path := tmp_path / name).write_text("old")
    assert [command("solve", MANUAL, "-o", path).exit_code for _ in range(2)] == [0, 0]
    assert path.read_bytes() != b"old"


def test_each_input_is_looked_up_a_few_times(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    looked_up, stat = [], os.stat
    monkeypatch.setattr(os, "stat", lambda path, **options: looked_up.append(path) or stat(path, **options))
    names = [f"p{k}.json" for k in range(40)]
    for name in names:
        (tmp_path / name).write_text('{"H": 2}')
    assert command("solve", *names, "-q", *SOLUTION).exit_code == 0
    assert 0 < looked_up.count(names[-1]) < 10


def test_results_wait_on_disk(tmp_path):
    path, line, count = str(tmp_path / "all.jsonl"), b"x" * 999 + b"\n", 20_000
    spool = Spool(path)
    tracemalloc.start()
    for _ in range(count):
        spool.add(line)
    assert not list(tmp_path.iterdir())
    write_file(path, spool)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    spool.close()
    assert peak < len(line) * count / 4
    assert (tmp_path / "all.jsonl").read_bytes() == line * count
