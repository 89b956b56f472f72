"""`galahad-eqp diff` for answers, between releases, and for suites."""

import csv
import json
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from conftest import MANUAL, ROOT, SAMPLES
from in_process import command

import eqp_cli
from eqp_cli.report.result_files import result_bytes

STORED = ROOT / "tests" / "stored"
RELEASES = ("1.0.0", "1.2.0", "1.3.0")
# What those releases printed, with its problems and its specfile.
RUNS = {
    **{name: ([name], None) for name in ("manual", "infeasible", "linear_unbounded", "network_flow", "portfolio")},
    **{name: ([name], None) for name in ("optimal_control", "floating")},
    **{f"optimal_control.{spec}": (["optimal_control"], spec) for spec in ("runeqp", "trust_region", "watch_cg")},
    "several": (["manual", "infeasible", "network_flow"], None),
}
GOLDEN = sorted((path.parent.name, path.name) for end in ("log", "result.json") for path in STORED.glob(f"*/*.{end}"))
THREE = [MANUAL, SAMPLES / "infeasible.json", SAMPLES / "network_flow.json"]
STYLES = ["--format=text", "--format=json", "--quiet"]

pytestmark = pytest.mark.usefixtures("in_empty_folder")


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, content):
    with open(path, "w") as stream:
        stream.write(content if isinstance(content, str) else json.dumps(content))
    return path


def with_f_raised(path):
    problem = json.loads((ROOT / path).read_text())
    return write("changed.json", problem | {"f": problem.get("f", 0) + 0.001})


def solved(*arguments):
    return command("solve", *arguments).stdout


def result_of(*arguments):
    return json.loads(solved(*arguments, "--format=json"))


@pytest.mark.parametrize(("release", "name"), GOLDEN)
def test_what_an_earlier_release_printed_passes_until_f_changes(release, name):
    golden, (names, spec) = STORED / release / name, RUNS[name.removesuffix(".log").removesuffix(".result.json")]
    first, *others = (golden.with_name(f"{name}.json") for name in names)
    options = ["--format=text" if golden.suffix == ".log" else "--format=json"]
    options += ["--spec", golden.with_name(f"{spec}.spc")] if spec else []
    write("today", solved(first, *others, *options))
    for pair in ((golden, "today"), ("today", golden)):
        run = command("diff", *pair)
        assert (run.exit_code, run.stdout) == (0, "")
        assert f"from {release}" in run.stderr and f"from {eqp_cli.__version__}" in run.stderr
    assert command("diff", golden, "today", "--answers").output == ""
    run = command("diff", golden, write("today", solved(with_f_raised(first), *others, *options)))
    has_objective = names[0] not in ("infeasible", "linear_unbounded")
    assert (run.exit_code, "objective: " in run.stdout) == (int(has_objective), has_objective)


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize(
    "arguments", [[MANUAL], [SAMPLES / "infeasible.json"], ["absent.json"], [MANUAL, "--time-limit=0"]]
)
def test_every_log_shows_its_version(release, arguments):
    log = solved(*arguments)
    assert log.endswith(f"\n   version        {eqp_cli.__version__}\n")
    run = command("diff", STORED / release / "linear_unbounded.log", write("today", log))
    assert (run.exit_code, run.stdout.startswith("outcome: 'unbounded' -> "), release in run.stderr) == (1, True, True)


def test_another_route_is_a_difference_only_within_one_release():
    for log in (solved(MANUAL), (STORED / "1.2.0" / "manual.log").read_text()):
        rerouted = log.replace("   route          ", "   route          another ")
        run = command("diff", write("a", log), write("b", rerouted))
        assert (run.exit_code, run.stderr) == (1, "")
        run = command("diff", "a", write("b", rerouted.partition("   version ")[0] + "   version        7.0.0\n"))
        assert (run.exit_code, "the second from 7.0.0" in run.stderr) == (0, True)
    assert command("diff", *(STORED / release / "manual.log" for release in RELEASES[:2])).exit_code == 0


@pytest.mark.parametrize("options", [[], ["--rtol=0"]])
@pytest.mark.parametrize(
    ("error", "differing"),
    [
        ({"x": 6e-4, "objective": 6e-4}, []),
        ({"x": 4e-4, "objective": 6e-4}, ["x[1]"]),
        ({"x": 6e-4, "objective": None}, ["objective"]),
        ({"x": "large", "objective": -1}, ["objective", "x[1]"]),
        ([1, 1], ["objective", "x[1]"]),
    ],
)
def test_results_that_agree_within_their_error_estimates(error, differing, options):
    write("a", {"outcome": "boundary", "objective": -2.0, "x": [1000.0, 0.0], "error": error})
    write("b", {"outcome": "boundary", "objective": -2.002, "x": [1000.0, 1.0], "error": error})
    run = command("diff", "a", "b", "--answers", *options)
    assert [line.partition(":")[0] for line in run.stdout.splitlines()[:-1]] == differing


@pytest.mark.parametrize(("estimate", "code"), [("x 1E-03, objective 1E-03", 0), ("x -, objective 1E-03", 1), ("-", 1)])
def test_logs_that_agree_within_their_error_estimates(estimate, code):
    golden = STORED / "1.2.0" / "manual.log"
    moved = golden.read_text().replace("4.44444444444444E-01", "4.44544444444444E-01").replace("-8.8889", "-8.8899")
    write("b", moved.replace("x 1E-12, objective 1E-12", estimate))
    assert command("diff", golden, "b", "--answers").exit_code == code


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"route": "another", "y": [0, 0], "dependent_rows": [1], "inform": {}}, 0),
        ({"objective": 0.44445}, 1),
        ({"objective": None}, 1),
        ({"outcome": "boundary"}, 1),
        ({"x": [-8 / 9, -11 / 9, 1.2222]}, 1),
        ({"x": [-8 / 9, -11 / 9]}, 1),
        ({"x": [0, 0, 0], "message": "x is a minimizer, and there may be others"}, 0),
        ({"x": [0, 0, 0], "unique": False}, 0),
    ],
)
def test_the_answer_of_a_result(changes, code):
    result = result_of(MANUAL)
    write("a", result)
    assert command("diff", "a", write("b", result | changes)).exit_code == 1
    assert command("diff", "a", "b", "--answers").exit_code == code
    assert command("diff", "a", write("b", result | changes | {"version": "7.0.0"})).exit_code == code


@pytest.mark.parametrize("sample", ["infeasible.json", "linear_unbounded.json"])
def test_the_point_beside_a_certificate_is_no_part_of_the_answer(sample):
    result = result_of(SAMPLES / sample)
    other = result | {"x": [7, 8, 9], "objective": 10.0}
    assert command("diff", write("a", result), write("b", other), "--answers").exit_code == 0


def test_a_small_entry_of_x_is_measured_against_the_largest_unless_rtol_is_given():
    write("a", {"outcome": "solved", "x": [1e6, 1e-9]})
    write("b", {"outcome": "solved", "x": [1e6, -1e-9]})
    assert command("diff", "a", "b", "--answers").exit_code == 0
    assert command("diff", "a", "b", "--answers", "--rtol=1e-8").exit_code == 1


@pytest.mark.parametrize(
    ("old", "new", "report"),
    [
        ("POS5        5.0000E-01", "POS5        5.0010E-01", "x[13]: 0.5 -> 0.5001"),
        ("POS5        5.0000E-01", "POS5        5.0001E-01", ""),
        ("...  2.1818E-01", "...  2.1918E-01", "x[27]: 0.21818 -> 0.21918"),
        ("CON2        0.0000E+00  1.9394E-01", "CON2        0.0000E+00  7.0000E-01", ""),
        ("iterations     0", "iterations     9", ""),
    ],
)
def test_the_answer_of_a_log(old, new, report):
    golden = STORED / "1.0.0" / "optimal_control.runeqp.log"
    write("b", golden.read_text().replace(old, new))
    run = command("diff", golden, "b", "--answers")
    assert (run.exit_code, run.stdout.partition(" (by")[0]) == (int(bool(report)), report)
    assert command("diff", golden, "b", "--rtol=1e-9").exit_code == 1


def test_a_file_with_no_answer_cannot_pass():
    run = command("diff", write("a", "some text"), "a", "--answers")
    assert (run.exit_code, "no answer" in run.stderr) == (2, True)
    assert command("diff", "a", "a").exit_code == 0
    assert command("diff", STORED / "1.0.0" / "manual.log", write("empty", "")).exit_code == 1


@pytest.mark.parametrize("style", STYLES)
def test_results_are_paired_by_name(style):
    write("a", solved(*THREE, style))
    assert command("diff", "a", write("b", solved(*reversed(THREE), style))).output == ""
    run = command("diff", "a", write("b", solved(SAMPLES / "portfolio.json", THREE[2], with_f_raised(MANUAL), style)))
    assert {line.partition(":")[0] for line in run.stdout.splitlines()[:-1]} == {"MANUAL", "CONFLICT", "PORTFOLIO"}
    assert "CONFLICT: missing" in run.stdout
    assert run.stdout.endswith(" in 4 results: 1 same, 1 different, 1 missing, 1 extra\n")
    assert run.exit_code == 1


@pytest.mark.parametrize("style", STYLES)
def test_equal_names_are_paired_in_order(style):
    write("a", solved(MANUAL, MANUAL, style))
    run = command("diff", "a", write("b", solved(MANUAL, with_f_raised(MANUAL), style)), "--answers")
    assert run.stdout.startswith("MANUAL (number 2): objective: ")


def test_folders(tmp_path):
    (tmp_path / "a" / "logs").mkdir(parents=True)
    write("a/logs/one.log", solved(MANUAL))
    write("a/three.jsonl", solved(*THREE, "--format=json"))
    solved(MANUAL, "--output=a/one.npz")
    (tmp_path / "a" / "picture.png").write_bytes(b"\x89PNG\0\0\xff")
    shutil.copytree("a", "b")
    write("b/.hidden", "anything")
    run = command("diff", "a", "b")
    assert (run.exit_code, run.stdout) == (0, "6 results: 6 same\n")

    write("b/logs/one.log", solved(MANUAL, "--set=EQP.print-level=1"))
    assert (command("diff", "a", "b").exit_code, command("diff", "a", "b", "--answers").exit_code) == (1, 0)

    write("b/logs/one.log", solved(with_f_raised(MANUAL)))
    write("b/three.jsonl", '{"name": "MAN')
    (tmp_path / "b" / "one.npz").rename("b/two.npz")
    run = command("diff", "a", "b", "--answers")
    lines = run.stdout.splitlines()
    assert lines[0].startswith("logs/one.log: MANUAL: objective: 0.444")
    assert lines[1] == "one.npz: missing: only in the first"
    assert "not valid JSON" in lines[2]
    assert lines[3:] == ["two.npz: extra: only in the second", "5 results: 1 same, 2 different, 1 missing, 1 extra"]
    assert run.exit_code == 1


def test_a_summary_has_a_row_for_each_pair(tmp_path):
    awkward = '=1+1,"<a>&\x1b\ufffe'
    for folder, value in (("a", 1.0), ("b", 2.0)):
        (tmp_path / folder).mkdir()
        write(f"{folder}/@odd.json", {"name": awkward, "objective": value, "\x01": value})
        write(f"{folder}/conflict.log", solved(SAMPLES / "infeasible.json"))
        write(f"{folder}/only_{folder}", "text")
    write("a/two.log", solved(MANUAL, MANUAL))
    write("b/two.log", solved(MANUAL, with_f_raised(MANUAL)))
    expected = [
        ("@odd.json", '=1+1,"<a>&??', "different"),
        ("conflict.log", "CONFLICT", "same"),
        ("only_a", "", "missing"),
        ("only_b", "", "extra"),
        ("two.log", "MANUAL (number 1)", "same"),
        ("two.log", "MANUAL (number 2)", "different"),
    ]
    for name in ("s.csv", "s.xml"):
        run = command("diff", "a", "b", "--summary", name)
        assert (run.exit_code, run.stdout) == (1, command("diff", "a", "b").stdout)

    with open("s.csv", encoding="utf-8", newline="") as stream:
        header, *rows = csv.reader(stream)
    assert header == ["file", "name", "verdict", "differences", "message"]
    assert rows[0][:4] == ["'@odd.json", "'" + expected[0][1], "different", "2"]
    assert [tuple(row[:3]) for row in rows[1:]] == expected[1:]
    assert rows[-1][4].startswith("'- line ")

    (suite,) = ElementTree.parse("s.xml").getroot()
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["6", "4", "0"]
    for case, (file, name, verdict) in zip(suite, expected, strict=True):
        assert (case.get("file"), case.get("name")) == (file, name or file)
        assert [failure.get("type") for failure in case.iter("failure")] == [verdict] * (verdict != "same")
    assert suite[0].find("failure").text == "objective: 1.0 -> 2.0 (by 1.0e+00)\n?: 1.0 -> 2.0 (by 1.0e+00)"


def test_a_suite_with_an_infeasible_case_is_green():
    write("golden", solved(*THREE))
    assert command("diff", "golden", "-", "--summary=s.xml", stdin=solved(*THREE)).exit_code == 0
    (suite,) = ElementTree.parse("s.xml").getroot()
    assert (suite.get("tests"), suite.get("failures"), suite[1].get("file")) == ("3", "0", "golden")


def test_a_summary_replaces_nothing_that_is_compared(tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        write(f"{folder}/x.csv", "1.0\n")
    for arguments, cause in (
        (["a", "b", "--summary=s.txt"], ".csv, or .xml"),
        (["a", "b", "--summary=absent/s.csv"], "directory does not exist"),
        (["a", "b", "--summary=b/x.csv"], "outside both folders"),
        (["a/x.csv", "b/x.csv", "--summary=b/x.csv"], "is an input"),
    ):
        run = command("diff", *arguments)
        assert (run.exit_code, cause in run.stderr) == (2, True)
    assert (tmp_path / "b" / "x.csv").read_text() == "1.0\n"


def test_folders_that_cannot_be_compared(tmp_path):
    (tmp_path / "a").mkdir()
    for other, cause in (("a", "hold no files"), ("absent", "does not exist"), (MANUAL, "is not one")):
        run = command("diff", "a", other)
        assert (run.exit_code, cause in run.stderr) == (2, True)


def test_version_error_and_warnings_are_written(tmp_path):
    result = replace(eqp_cli.solve(np.eye(2)), error={"x": 2e-9, "objective": None}, warnings=["Mind.", "And this."])
    for suffix in (".json", ".npz"):
        (tmp_path / f"r{suffix}").write_bytes(result_bytes(None, result, suffix))
    written, arrays = json.loads((tmp_path / "r.json").read_text()), np.load("r.npz")
    assert written["version"] == arrays["version"] == result.version == eqp_cli.__version__
    assert written["error"] == json.loads(arrays["error"].item()) == result.error
    assert written["warnings"] == arrays["warnings"].tolist() == result.warnings
    assert command("diff", "r.json", "r.npz").exit_code == 0
