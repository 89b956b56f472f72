"""The commands, run as a user runs them."""

import csv
import gzip
import json
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
from conftest import MANUAL, ROOT, SAMPLES
from examples import MANUAL_X, MANUAL_Y, banded, dense_solution, document
from in_process import command

import eqp_cli
from eqp_cli.control import settings

PARTS = SAMPLES / "matrix_market"
INFEASIBLE, UNBOUNDED = SAMPLES / "infeasible.json", SAMPLES / "linear_unbounded.json"


def results(run):
    return [json.loads(line, parse_constant=pytest.fail) for line in run.stdout.splitlines()]


def test_the_manual_example_in_every_storage_scheme(cli):
    found = results(cli("solve", MANUAL, PARTS / "problem.json", *(SAMPLES / "storage").iterdir(), "--format", "json"))
    assert len(found) == 11
    for result in found:
        assert (result["objective"], result["x"], result["y"]) == (
            4 / 9,
            pytest.approx(MANUAL_X),
            pytest.approx(MANUAL_Y),
        )


def test_separate_files(cli):
    rest = "-A", PARTS / "A.mtx", "-g", PARTS / "g.mtx", "-c", PARTS / "c.txt", "-f", "1"
    for hessian in (
        ["-H", PARTS / "H.mtx"],
        ["-H", "identity"],
        ["-w", cli.write("w", "1 1 1"), "--x0", cli.write("x0", "0 0 0")],
    ):
        assert cli.result(*hessian, *rest)["objective"] == pytest.approx(4 / 9)


@pytest.mark.parametrize("suffix", ["json", "npz", "mat", "qps", "qplib", "sif", "mps.gz"])
def test_convert_and_recognise_on_standard_input(cli, suffix):
    assert cli("convert", MANUAL, f"p.{suffix}").returncode == 0
    with open(cli.folder / f"p.{suffix}") as stream:
        assert cli.result("-", stdin=stream)["objective"] == pytest.approx(4 / 9)


@pytest.mark.parametrize(
    ("arguments", "outcome", "status", "code"),
    [
        ([MANUAL, "--set", "radius=0.1"], "boundary", 0, 0),
        ([INFEASIBLE], "infeasible", -7, 3),
        ([INFEASIBLE, "--galahad-status"], "infeasible", -5, 3),
        ([UNBOUNDED], "unbounded", -44, 4),
        ([MANUAL, "--set", "cg_maxit=0"], "iteration_limit", -18, 5),
        ([MANUAL, "--time-limit", "0"], "time_limit", -19, 5),
        (["absent.json"], "bad_input", -3, 2),
        ([MANUAL, "--spec", "absent.spc"], "bad_input", -3, 2),
        ([MANUAL, "--set", "EQP.print-level=x"], "bad_input", -3, 2),
        ([MANUAL, "--output", "absent/r.json"], "bad_input", -3, 2),
    ],
)
def test_outcomes(cli, arguments, outcome, status, code):
    result = cli.result(*arguments)
    assert (result["outcome"], result["status"], result["inform"]["status"], result["exit"]) == (
        outcome,
        status,
        status,
        code,
    )
    text = cli("solve", *arguments)
    assert text.returncode == code
    assert result["message"] in text.stdout + text.stderr


def test_upper_triangle(cli):
    name = cli.write("p.json", {"H": [[2, 1], [0, 2]], "g": [-3, -3]})
    assert cli.result(name)["status"] == -23
    assert cli.result(name, "--hessian-triangle", "upper")["x"] == pytest.approx([1, 1])


@pytest.mark.parametrize("jobs", [1, 3])
def test_many_problems(cli, jobs):
    arguments = "solve", MANUAL, UNBOUNDED, "absent.json", INFEASIBLE, MANUAL, "--jobs", jobs
    run = cli(*arguments, "--format", "json", "--output", "all.jsonl")
    assert [result["status"] for result in results(run)] == [0, -44, -3, -7, 0]
    assert (run.returncode, cli.read("all.jsonl")) == (4, run.stdout)
    text = cli(*arguments).stdout
    assert text.endswith("5 problems: 2 solved, 1 unbounded, 1 bad_input, 1 infeasible\n")
    assert text == cli(*arguments[:-2]).stdout


def test_the_specfile_in_the_working_directory(cli):
    cli.write("RUNEQP.SPC", "BEGIN EQP\n print-level 1\nEND")
    run = cli("solve", MANUAL, "--format", "json")
    assert "RUNEQP.SPC" in run.stderr
    assert "optimality  phase" in run.stderr
    assert results(run)[0]["status"] == 0
    assert cli.result(MANUAL, "--no-spec")["stderr"] == ""


def test_output_files(cli):
    x = cli.result(MANUAL)["x"]
    for suffix in ("json", "npz", "mtx", "csv"):
        cli("solve", MANUAL, "--output", f"r.{suffix}")
    rows = csv.DictReader(cli.read("r.csv").splitlines())
    assert json.loads(cli.read("r.json"))["x"] == np.load(cli.folder / "r.npz")["x"].tolist() == x
    assert (
        scipy.io.mmread(cli.folder / "r.mtx").ravel().tolist()
        == [float(row["value"]) for row in rows if row["kind"] == "x"]
        == x
    )
    assert cli("diff", "r.json", "r.npz").returncode == 0


def test_the_files_of_runeqp(cli):
    for _ in range(2):
        cli("solve", MANUAL, "--spec", ROOT / "specs" / "write_files.spc")
    assert "      1 X1         -8.8889E-01\n" in cli.read("EQPSOL.d")
    assert " c \n  3.0000E+00  0.0000E+00\n" in cli.read("EQP.data")
    assert [cli.read(name).count("MANUAL") for name in ("EQPSOL.d", "EQPRES.d", "EQPRES_1line.d")] == [1, 4, 2]
    assert "    RHS       C       1 -3.0\n    RHS       OBJ       -1.0\n" in cli.read("EQPPROB.SIF")
    assert cli.result("EQPPROB.SIF")["x"] == pytest.approx(MANUAL_X)


def test_resolve(cli):
    H, g, A, c = banded()
    A, c = np.vstack([A, A[0]]), np.r_[c, c[0]]
    lines = [
        {},
        {"g": (2 * g).tolist(), "f": 1},
        {"c": np.r_[c[:-1], 9].tolist()},
        {"g": [1]},
        {"gg": 1},
        {"b": c.tolist()},
    ]
    (cli.folder / "u.gz").write_bytes(gzip.compress("\n\n".join(map(json.dumps, lines)).encode()))
    found = results(cli("resolve", cli.write("p.json", document(H, g, A, c)), "u.gz", "--format", "json"))
    assert [result["status"] for result in found] == [0, 0, -7, -3, -3, 0]
    assert found[1]["x"] == pytest.approx(dense_solution(H, 2 * g, A[:-1], c[:-1])[0])
    assert found[5]["x"] == pytest.approx(dense_solution(H, g, A[:-1], -c[:-1])[0])
    assert "u.gz: line 7" in found[3]["message"]


@pytest.mark.parametrize(
    "arguments", [[MANUAL], [INFEASIBLE], [UNBOUNDED], [MANUAL, "--set", "radius=0.1"], [SAMPLES / "network_flow.json"]]
)
def test_check_passes_a_true_result_and_fails_a_changed_one(cli, arguments):
    result = cli.result(*arguments)
    run = cli("check", arguments[0], cli.write("r.json", result))
    assert (run.returncode, "not proved" in run.stdout) == (0, True)
    result["certificate" if result["certificate"] else "x"][0] += 1e-4
    assert cli("check", arguments[0], cli.write("r.json", result)).returncode == 1


def test_check_takes_any_solvers_result_and_sees_a_saddle(cli):
    assert cli("check", MANUAL, cli.write("r.json", {"x": MANUAL_X.tolist()})).returncode == 0
    assert cli("check", MANUAL, cli.write("r.json", {"x": MANUAL_X.tolist(), "objective": 0.4444})).returncode == 1
    saddle = cli.write("p.json", document(np.diag([1, -1, 1]), [1, 0, 0], [[0, 0, 1]], [-1]))
    run = cli("check", saddle, cli.write("r.json", {"status": 0, "x": [-1, 0, 1], "y": [1]}))
    assert (run.returncode, "saddle" in run.stdout) == (1, True)


def test_diff(cli):
    verbose = "solve", MANUAL, "--set=EQP.print-level=2"
    log, result = cli(*verbose).stdout, json.loads(cli("solve", MANUAL, "--format=json").stdout)
    cli.write("a.log", log)
    cli.write("timed.log", cli(*verbose, "--timings").stdout.replace("time = .00", "time = 12.34"))
    assert cli("diff", "a.log", "timed.log").returncode == 0
    assert (
        cli("diff", "a.log", cli.write("b.log", log.replace("4.44444444444444E", "4.44444444444451E"))).returncode == 0
    )
    run = cli("diff", "a.log", cli.write("b.log", log.replace("-8.8889E-01", "-8.8899E-01")))
    assert (run.returncode, "-8.8899E-01" in run.stdout) == (1, True)
    assert cli("diff", "a.log", "b.log", "--rtol", "1e-3").returncode == 0
    cli.write("a.json", result)
    cli("solve", MANUAL, "--timings", "--output", "timed.json")
    assert cli("diff", "a.json", "timed.json").returncode == 0
    result["x"][1] += 1e-6
    assert cli("diff", "a.json", cli.write("b.json", result)).stdout.startswith("x[1]: -1.22222")
    assert cli("diff", "a.json", "b.json", "--atol", "1e-5").returncode == 0
    assert cli("diff", "a.json", "a.log").returncode == 2


def test_info(cli):
    path = SAMPLES / "network_flow.json"
    facts = json.loads(cli("info", path, "--format", "json").stdout)
    assert (facts["n"], facts["m"], facts["rank"], facts["route"]) == (7, 5, 4, cli.result(path)["route"])
    assert "4 of 5" in cli("info", path).stdout


@pytest.mark.parametrize(("suffix", "mark"), [("png", b"\x89PNG"), ("svg", b"<svg")])
def test_plot(cli, suffix, mark):
    cli(
        "solve",
        cli.write("p.json", document(*banded()) | {"name": r"$\bad{"}),
        "--plot",
        f"p.{suffix}",
        "--set=preconditioner=1",
    )
    assert mark in (cli.folder / f"p.{suffix}").read_bytes()


def test_help_needs_no_numpy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "eqp_cli", "solve", "--help"], capture_output=True, text=True
    )
    assert "--hessian-triangle" in run.stdout
    assert "numpy" not in run.stderr
    assert "scipy" not in run.stderr


def test_version_and_completion(cli):
    assert eqp_cli.__version__ in cli("--version").stdout
    words = {
        "_GALAHAD_EQP_COMPLETE": "bash_complete",
        "COMP_WORDS": "galahad-eqp solve --set EQP.tru",
        "COMP_CWORD": "3",
    }
    assert "EQP.trust-region-radius=" in cli(env=words).stdout
    assert "preconditioner-used=" in cli(env=words | {"COMP_WORDS": "galahad-eqp solve --set prec"}).stdout


@pytest.mark.parametrize("words", [["solve", MANUAL], ["resolve", MANUAL, "-"], ["info", MANUAL]], ids=lambda w: w[0])
def test_the_memory_limit_reaches_the_solver(monkeypatch, words):
    limits, original = [], settings.Settings.__init__

    def record(self, *arguments, **options):
        original(self, *arguments, **options)
        limits.append(self.memory_limit)

    monkeypatch.setattr(settings.Settings, "__init__", record)
    assert (command(*words, "--memory-limit=64G", stdin="{}").exit_code, limits) == (0, [64 * 2**30])
    run = command(*words, "--memory-limit=lots", stdin="{}")
    assert (run.exit_code, "--memory-limit cannot be 'lots'" in run.stderr) == (2, True)
