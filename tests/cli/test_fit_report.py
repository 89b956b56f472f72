"""What the command prints and writes for a least-squares problem."""

import csv
import json
import re

import numpy as np
import pytest
from conftest import ROOT, SAMPLES
from in_process import command

import eqp_cli

METERS, STORED = SAMPLES / "meters" / "problem.json", ROOT / "tests" / "stored" / "fits"
# The mean of 1, 2 and 6 is 3, with a standard error of sqrt(14 / 2 / 3). Nothing measures the second variable.
OPEN = {"design": [[1, 0]] * 3, "observed": [1, 2, 6], "observation_names": ["a", "=b", "c"]}


@pytest.fixture
def solved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def solve(document, *options):
        (tmp_path / "fit.json").write_text(json.dumps(document, default=np.ndarray.tolist))
        run = command("solve", "fit.json", *options)
        assert run.exit_code == 0, run.output
        return run.stdout

    return solve


def report(log):
    return [line.split() for line in log[log.index(" Fit:") : log.index(" Summary:")].splitlines() if line]


def test_the_report(solved):
    assert [" ".join(words) for words in report(solved(OPEN, "--standard-errors", "--least-norm"))] == [
        "Fit: 3 observations",
        "sum of squares 1.400000000E+01",
        "degrees of freedom 2",
        "# variable value standard error",
        "1 X1 3.000000000E+00 1.5275E+00",
        "2 X2 0.000000000E+00 not determined",
        "Largest residuals (observed - fitted):",
        "# observation observed residual",
        "3 c 6.000000000E+00 3.0000E+00",
        "1 a 1.000000000E+00 -2.0000E+00",
        "2 =b 2.000000000E+00 -1.0000E+00",
    ]


def test_a_long_report_is_cut_and_equal_residuals_keep_their_order(solved):
    n = 3000
    fit = {"design": "identity", "observed": np.arange(n) / 7, "sigma": 0.1, "A": np.ones((1, n)), "b": [0]}
    rows = report(solved(fit))
    assert [row[0] for row in rows[4:45]] == [*map(str, range(1, 21)), ".", *map(str, range(n - 19, n + 1))]
    assert [row[0] for row in rows[47:]] == [*map(str, range(1, 11))]
    assert len(report(solved(fit, "--set", "RUNEQP.print-full-solution=yes"))) == len(rows) - 41 + n


def test_result_files(solved, tmp_path):
    for name in ("out.csv", "out.json", "out.npz"):
        solved(OPEN, "--standard-errors", "-o", name)
    cells = {tuple(row[:3]): row[3] for row in csv.reader((tmp_path / "out.csv").read_text().splitlines())}
    assert (cells["standard_error", "2", "X2"], cells["degrees_of_freedom", "", ""]) == ("", "2")
    wanted = [("standard_error", "1", "X1"), ("residual", "2", "'=b"), ("sum_of_squares", "", "")]
    assert [float(cells[key]) for key in wanted] == pytest.approx([(7 / 3) ** 0.5, -1, 14])
    from_json = json.loads((tmp_path / "out.json").read_text(), parse_constant=pytest.fail)["fit"]
    assert from_json == json.loads(str(np.load("out.npz")["fit"]), parse_constant=pytest.fail)
    assert from_json["standard_errors"] == [pytest.approx((7 / 3) ** 0.5), None]


@pytest.mark.parametrize("style", ["text", "json"])
def test_diff_sees_the_standard_errors(solved, tmp_path, style):
    for name, sigma in (("a", 1), ("b", 1 + 1e-13), ("c", 1.001)):  # an exact fit, so nothing else changes
        fit = {"design": "identity", "observed": [1, 2], "sigma": sigma}
        (tmp_path / name).write_text(solved(fit, "--standard-errors", "--format", style))
    assert command("diff", "a", "b").exit_code == 0
    run = command("diff", "a", "c")
    assert (run.exit_code, "1.001" in run.stdout) == (1, True)


@pytest.mark.parametrize("suffix", ["json", "npz"])
def test_stored_results(tmp_path, suffix):
    command("solve", STORED / "dense.json", "--standard-errors", "-o", tmp_path / "today.json")
    assert command("diff", "--answers", STORED / f"dense.output.{suffix}", tmp_path / "today.json").exit_code == 0


def test_rounding_error_prints_as_zero(solved):
    design = np.vander(np.arange(1, 9) / 7, 3)
    fit = {"design": design, "observed": design @ [0.3, 0, 0.1], "A": [[1, 1, 1]], "b": [0.4]}
    log = solved(fit, "--standard-errors", "--set=EQP.print-level=2", "--set=RUNEQP.print-full-solution=yes")
    assert "Every residual is zero." in log
    assert re.findall(r"\d\.\d{4,}E-[123]\d", log[log.index("Exit from") :].replace("2.5000E-10", "")) == []


@pytest.mark.parametrize(
    ("fit", "objective", "x"),
    [
        ({"design": [[1], [1]], "observed": [1e9 + 0.25, 1e9 - 0.25]}, 0.0625, [1e9]),
        ({"design": [[1], [1]], "observed": [2**49 + 0.5, 2**49 - 0.5], "sigma": 0.5}, 1, [2**49]),
        ({"design": [[1, 0], [1, 0], [1, 1e20]], "observed": [1, 3, 5]}, 1, [2, 3e-20]),
        ({"design": [[1, 0], [0, 1], [0, 1]], "observed": [1e7, 1e-8, 3e-8]}, 1e-16, [1e7, 2e-8]),
    ],
)
def test_small_values_that_are_true_are_printed(solved, fit, objective, x):
    log = solved(fit, "--set=EQP.print-level=2", "--set=GLTR.print-level=1")
    printed = re.findall(r"objective function = *(\S+)|\(optimality  phase\) = *(\S+),", log)
    assert [float(a or b) for a, b in printed] == pytest.approx([objective] * len(printed), rel=1e-5, abs=0)
    rows = report(log)
    assert float(rows[1][-1]) == pytest.approx(2 * objective, rel=1e-9, abs=0)
    assert [float(row[2]) for row in rows[4 : 4 + len(x)]] == pytest.approx(x, rel=1e-9, abs=0)


def test_files_that_controls_ask_for(solved, tmp_path):
    switches = ["EQP.generate-sif-file", "RUNEQP.write-problem-data", "RUNEQP.write-solution"]
    names = ["EQP.sif-file-name=square.sif", "RUNEQP.problem-data-file-name=data", "RUNEQP.solution-file-name=solution"]
    run = command(
        "solve", METERS, *(f"--set={switch}=yes" for switch in switches), *(f"--set={name}" for name in names)
    )
    assert "data and square.sif can hold only the design's square" in run.stderr
    whole = eqp_cli.solve(**eqp_cli.read(METERS))
    assert eqp_cli.solve(**eqp_cli.read("square.sif")).x == pytest.approx(whole.x)
    assert "1.4444E+00" in (tmp_path / "data").read_text()  # the feed's two weights, 1 + 1 / 1.5**2
    assert float((tmp_path / "solution").read_text().split()[-1]) == pytest.approx(whole.objective)


def test_check_judges_a_fit_by_its_design(solved, tmp_path):
    solved(OPEN, "--output", "answer.json")
    assert command("check", "fit.json", "answer.json").exit_code == 0
    answer = json.loads((tmp_path / "answer.json").read_text())
    answer["x"][0] = 3.001
    (tmp_path / "answer.json").write_text(json.dumps(answer))
    assert command("check", "fit.json", "answer.json").exit_code == 1


def test_resolve_refits(solved, tmp_path):
    solved(OPEN)
    (tmp_path / "lines").write_text('{"observed": [2, 4, 12]}\n')
    answer = json.loads(command("resolve", "fit.json", "lines", "--standard-errors", "--format=json").stdout)
    assert answer["x"][0] == pytest.approx(6)
    assert answer["fit"]["standard_errors"] == [pytest.approx((56 / 2 / 3) ** 0.5), None]


def test_info(solved):
    solved(OPEN | {"A": [[1, 0], [2, 0]], "b": [1, 2]})
    facts = json.loads(command("info", "fit.json", "--format=json").stdout)
    assert [facts[key] for key in ("n", "m", "rank", "observations", "degrees_of_freedom")] == [2, 2, 1, 3, 3]
    assert "rank 3 on A's null space, which leaves 3 degrees of freedom" in command("info", METERS).stdout


def test_the_plot_names_the_worst_observation(solved, tmp_path):
    pytest.importorskip("matplotlib")
    solved(OPEN | {"observation_names": ["a", "b", r"$\nonsense$"]}, "--plot", "fit.svg")
    assert (tmp_path / "fit.svg").read_text().count(r"<!-- $\nonsense$ -->") == 2
