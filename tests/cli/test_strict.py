"""--strict."""

import json
from pathlib import Path

import pytest
from conftest import MANUAL, ROOT, SAMPLES
from in_process import command

from eqp_cli.control.keywords import KEYWORDS

FIXED = next(word for word in KEYWORDS.values() if word.role == "fixed" and type(word.default) is int)
PROBLEM = {"H": [[2, 1], [1, 2]], "g": [1, 1]}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("typo.json").write_text(json.dumps(PROBLEM | {"descripton": "a test"}))
    Path("typo.spc").write_text("BEGIN EQP\n print-levle 1\n trust-region-radius wide\nEND\n")
    Path("g.csv").write_text("0,1,2\n")
    Path("H.csv").write_text("in thousands\n2,1\n1,2\n")
    Path("updates").write_text('{"f": 1}\n')
    command("solve", MANUAL, "--output=manual.json")
    command("solve", "typo.json", "--output=result.json")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["solve", "typo.json"], "typo.json: the key 'descripton'"),
        (["solve", "typo.json", "--time-limit=60"], "typo.json: the key 'descripton'"),
        (["solve", "-H", "H.csv"], "H.csv: "),
        (["solve", MANUAL, "--spec=typo.spc"], "typo.spc: line 2: keyword 'print-levle'"),
        (["solve", MANUAL, "--spec=typo.spc"], "typo.spc: line 3: "),
        (["solve", MANUAL, f"--set={FIXED.block}.{FIXED.name}={FIXED.default + 1}"], "has no effect"),
        (["solve", MANUAL, "--set=preconditioner-used=5"], "preconditioner 5 needs D"),
        (["resolve", "typo.json", "updates"], "descripton"),
        (["resolve", MANUAL, "updates", "--spec=typo.spc"], "print-levle"),
        (["resolve", MANUAL, "updates", "--set=preconditioner-used=5"], "preconditioner 5 needs D"),
        (["check", "typo.json", "result.json"], "descripton"),
        (["check", MANUAL, "manual.json", "--spec=typo.spc"], "print-levle"),
        (["info", "typo.json"], "descripton"),
        (["convert", "typo.json", "out.npz"], "descripton"),
        (["spec", "typo.spc"], "print-levle"),
    ],
)
def test_a_warning_becomes_an_error(arguments, cause):
    run = command(*arguments, "--strict")
    (line,) = run.stderr.splitlines()
    assert (run.exit_code, line.startswith("galahad-eqp: error: "), cause in line) == (2, True, True)
    assert ("With --strict" in line, Path("out.npz").exists()) == (True, False)
    run = command(*arguments)
    assert (run.exit_code, "warning: " in run.stderr, cause in run.stderr) == (0, True, True)


@pytest.mark.parametrize("options", [[], ["--jobs=2", "--time-limit=60"]])
def test_the_other_problems_are_solved(options):
    run = command("solve", "typo.json", MANUAL, "--strict", "--format=json", *options)
    found = [(result["outcome"], result["status"]) for result in map(json.loads, run.stdout.splitlines())]
    assert (run.exit_code, found) == (2, [("bad_input", -3), ("solved", 0)])


def test_a_control_that_fails_for_one_problem_spares_the_next():
    Path("with_D.json").write_text(json.dumps(PROBLEM | {"D": [2, 2]}))
    run = command("solve", MANUAL, "with_D.json", "--strict", "-q", "--set=preconditioner-used=5")
    assert (run.exit_code, run.stdout.split()[1::3]) == (2, ["bad_input", "solved"])


def test_many_warnings_make_one_short_error():
    Path("p.json").write_text(json.dumps(PROBLEM | {f"remark{k}": "text" for k in range(12)}))
    error = command("solve", "p.json", "--strict").stderr
    assert (error.count("is not known"), "2 more warnings" in error) == (10, True)


def test_a_file_under_a_misspelt_key_is_not_overwritten():
    Path("p.json").write_text(json.dumps(PROBLEM | {"remarks": "g.csv"}))
    assert command("solve", "p.json", "--strict", "--summary=g.csv").exit_code == 2
    assert Path("g.csv").read_text() == "0,1,2\n"


def test_notes_and_warnings_about_the_answer_are_no_errors():
    Path("RUNEQP.SPC").write_text((ROOT / "specs" / "RUNEQP.SPC").read_text())
    Path("bounded.json").write_text(json.dumps(PROBLEM | {"lb": [0, 0]}))
    Path("delicate.json").write_text(json.dumps({"H": [[1, 1], [1, 1 + 1e-12]], "g": [1, 2]}))
    command("convert", "bounded.json", "p.qplib", "--ignore-bounds")
    for arguments, remark in (
        (["solve", MANUAL], "note: reading RUNEQP.SPC"),
        (["solve", "bounded.json", "--ignore-bounds"], "note: bounded.json: the bounds"),
        (["info", "p.qplib"], "note: p.qplib: read in GALAHAD's QPLIB dialect"),
        (["solve", "delicate.json", "--no-spec"], "warning: delicate: "),
        (["convert", MANUAL, "p.sif"], "warning: SIF gives"),
    ):
        run = command(*arguments, "--strict")
        assert (run.exit_code, remark in run.stderr) == (0, True), run.stderr


@pytest.mark.parametrize("spec", sorted((ROOT / "specs").iterdir()), ids=lambda path: path.name)
def test_the_shipped_files_pass_unchanged(spec):
    arguments = ["solve", MANUAL, SAMPLES / "portfolio.json", SAMPLES / "CART.SIF", "--spec", spec]
    run = command(*arguments, "--strict")
    assert (run.exit_code, run.stdout) == (0, command(*arguments).stdout)
