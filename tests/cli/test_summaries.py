"""The summary in the text, --quiet and --summary."""

import csv
import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import MANUAL, SAMPLES
from in_process import command
from rich.console import Console

import eqp_cli
from eqp_cli.cli import console
from eqp_cli.core.problem import Problem
from eqp_cli.report.result_files import as_document, json_line
from eqp_cli.report.rounding import Shown
from eqp_cli.report.summary import inform_summary

INFEASIBLE, UNBOUNDED = SAMPLES / "infeasible.json", SAMPLES / "linear_unbounded.json"
AWKWARD = '=1+1,"<a>&\t\n\x1b\ufffe\ud800é'
PRINTABLE = '=1+1,"<a>&?????é'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "=awkward.json").write_text(json.dumps({"name": AWKWARD, "H": [[2]], "g": [-2], "f": -1e200}))
    return tmp_path


def rows(lines):
    summary = "\n".join(lines).partition(" Summary: ")[2].splitlines()[1:]
    return {line[:18].strip(): line[18:] for line in summary}


def summary_of(folder, problem):
    (folder / "p.json").write_text(json.dumps(problem))
    return rows(command("solve", "p.json").stdout.splitlines())


def test_dependent_rows_are_counted_and_named(folder):
    problem = {"H": np.eye(2).tolist(), "A": [[0, 0], [1, 1], [0, 0]], "b": [0, 2, 0]}
    plain = summary_of(folder, problem)
    assert (plain["dependent rows"], "variables" in plain, "constraints" in plain) == ("1, 3 (2 rows)", False, False)
    named = summary_of(folder, problem | {"variable_names": ["oak", "elm"], "constraint_names": ["a", "b", "c"]})
    assert named["dependent rows"] == "1, 3 (2 rows: a, c)"
    assert (named["variables"], named["x"]) == ("        oak         elm", " 1.0000E+00  1.0000E+00")
    assert named["constraints"].split() == ["a", "b", "c"]


def test_long_names_stay_whole(folder):
    names = [f"models/north-east-harbour/{'berth-' * 20}{k}" for k in range(3)]
    problem = {"name": names[0], "H": np.eye(3).tolist(), "variable_names": names, "constraint_names": names}
    rows_of_A = {"A": [[1, 1, 0], [0, 0, 0], [0, 0, 1]]}
    found = summary_of(folder, problem | rows_of_A)
    assert found["variables"].split() == found["constraints"].split() == names
    assert found["dependent rows"] == f"2 (1 row: {names[1]})"
    assert f" Summary: {names[0]}" in command("solve", "p.json").stdout.splitlines()
    assert summary_of(folder, problem | rows_of_A | {"b": [0, 1, 0]})["certificate"].endswith(f"({names[1]})")


def test_a_message_on_a_narrow_terminal_keeps_its_path_whole(monkeypatch):
    monkeypatch.setattr(console, "_on_terminal", lambda: True)
    monkeypatch.setattr(console, "_terminal", lambda: Console(stderr=True, width=30))
    path = "north-east-harbour/" * 5 + "absent.json"
    assert path in command("solve", path).stderr


def test_a_certificate_is_named(folder):
    found = summary_of(folder, {"H": [[1, 0], [0, 0]], "g": [0, 1], "variable_names": ["oak", "elm"]})
    assert found["certificate"] == "variable 2: -1 (elm)"


@pytest.mark.parametrize(
    ("x", "objective", "text"),
    [
        (None, None, "-"),
        (0.0, 3e-16, "x 1E-12, objective 1E-12"),
        (None, 1.1e-9, "x -, objective 1E-08"),
        (1e-7, 20.0, "x 1E-07, objective 1E+02"),
    ],
)
def test_the_error_estimate_is_rounded_up(x, objective, text):
    result = replace(eqp_cli.solve(np.eye(2)), error={"x": x, "objective": objective}, warnings=["Take\ncare."])
    found = rows(inform_summary(None, result, None, False))
    assert (found["error estimate"], found["warning"]) == (text, "Take?care.")


def test_a_result_prints_as_one_short_line():
    result = eqp_cli.solve(np.eye(50), np.ones(50), name="FIFTY")
    assert repr(result) == "<Result 'FIFTY': solved, objective -25, n = 50, m = 0; x is the minimizer>"


@pytest.mark.parametrize("precision", ["single", "double"])
def test_json_reads_back_exactly_and_keeps_its_blanks(precision):
    g = 10.0 ** np.arange(-20, 20) / 3
    result = eqp_cli.solve(np.eye(40), g, name='a,b:"c"\ud800', precision=precision)
    line = json_line(result)
    assert json.loads(line) == json.loads(json.dumps(as_document(result), default=lambda value: value.tolist()))
    assert ('"status": 0, "outcome": "solved"' in line, '"cg_iter": ' in line, line.isascii()) == (True, True, True)


def test_quiet():
    run = command("solve", "-q", MANUAL, INFEASIBLE, UNBOUNDED, "absent.json", "=awkward.json", "--set=print-level=2")
    assert run.stdout.splitlines() == [
        "MANUAL\tsolved\t4.44444444444444E-01",
        "CONFLICT\tinfeasible\t-",
        "LINEAR\tunbounded\t-",
        "absent\tbad_input\t-",
        f"{PRINTABLE}\tsolved\t-1.00000000000000E+200",
    ]
    assert (run.exit_code, len(run.stderr.splitlines())) == (3, 1)
    assert command("solve", "--quiet", MANUAL, "--spec=absent").stdout == "manual\tbad_input\t-\n"
    updates = '{"f": 2}\nnonsense\n'
    assert command("resolve", "-q", MANUAL, "-", stdin=updates).stdout.split()[1::3] == ["solved", "bad_input"]


def test_a_summary_as_csv(folder):
    run = command("solve", MANUAL, INFEASIBLE, "absent.json", "=awkward.json", "--summary=s.csv")
    with open("s.csv", encoding="utf-8", newline="") as stream:
        found = [(row["file"], row["name"], row["outcome"], row["objective"][:14]) for row in csv.DictReader(stream)]
    assert found == [
        (MANUAL, "MANUAL", "solved", "0.444444444444"),
        (str(INFEASIBLE), "CONFLICT", "infeasible", ""),
        ("absent.json", "absent", "bad_input", ""),
        ("'=awkward.json", f"'{PRINTABLE}", "solved", "-1e+200"),
    ]
    assert run.exit_code == 3


def test_a_summary_as_junit():
    command("solve", MANUAL, INFEASIBLE, "absent.json", "=awkward.json", "--summary=s.xml", "-q")
    (suite,) = ElementTree.parse("s.xml").getroot()
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["4", "1", "1"]
    assert [(case.get("name"), case.get("file"), [part.tag for part in case][1:]) for case in suite] == [
        ("MANUAL", MANUAL, []),
        ("CONFLICT", str(INFEASIBLE), ["failure"]),
        ("absent", "absent.json", ["error"]),
        (PRINTABLE, "=awkward.json", []),
    ]
    assert "conflict" in suite[1].find("failure").get("message")


def test_a_summary_that_cannot_be_written_is_refused(folder):
    (folder / "g.csv").write_text("1\n2\n3\n")
    (folder / "p.json").write_text(json.dumps({"H": [[1]], "g": "g.csv"}))
    for arguments, cause in (
        ([MANUAL, "--summary=s.txt"], ".csv, or .xml"),
        ([MANUAL, "--summary=absent/s.csv"], "directory does not exist"),
        ([MANUAL, "--summary=s.csv", "--output=s.csv"], "two outputs"),
        (["p.json", "--summary=g.csv"], "is an input"),
    ):
        run = command("solve", *arguments)
        assert (run.exit_code, cause in run.stderr) == (2, True)
    assert (folder / "g.csv").read_text() == "1\n2\n3\n"


def test_the_bounds_that_spare_the_products_change_nothing():
    rng, zeroed = np.random.default_rng(0), 0

    def wild(*shape):
        return rng.normal(size=shape) * 10.0 ** rng.choice([0, 0, 0, 0, 6, -6, -13, -15, -17], size=shape)

    for n, m in [(3, 2), (1, 0), (2, 1), (40, 35)] * 100:
        H = np.diag(wild(n)) * rng.integers(2)
        shown = Shown(Problem(sp.csr_array(H), sp.csr_array(wild(m, n)), wild(n), wild(m)), wild(n), wild(m))
        value = wild(1).item()
        assert shown.objective(value) == shown._objective_by_its_terms(value)
        np.testing.assert_equal(shown.vectors(), shown._vectors_by_their_terms())
        zeroed += shown.objective(value) == 0
    assert 0 < zeroed < 400


def test_every_time_in_inform_is_zero_unless_asked_for():
    inform = json.loads(command("solve", SAMPLES / "network_flow.json", "--format=json").stdout)["inform"]
    records, times = [inform], []
    for record in records:
        records += [inner for inner in record.values() if isinstance(inner, dict)]
        times += record.get("time", {}).values()
    assert set(times) == {0}
