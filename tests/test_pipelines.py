"""Life in scripts: the same bytes, closed pipes, full disks, signals, limits and hostile names."""

import json
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from conftest import MANUAL
from examples import banded, document

from benchmarks.generators import FAMILIES
from eqp_cli.core.assemble import assemble
from eqp_cli.formats.problems.save import problem_bytes

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and devices")


def save(folder, family, scale):
    H, g, A, c = FAMILIES[family](scale)
    (folder / "p.npz").write_bytes(problem_bytes(assemble(H, A, g, c), "p.npz"))
    return folder / "p.npz"


@pytest.fixture(scope="module")
def slow(tmp_path_factory):
    """Arguments whose one native factorization would take many minutes."""
    path = save(tmp_path_factory.mktemp("slow"), "control3d", 3)
    return "solve", path, "--set=SBLS.definite-linear-equation-solver=qdldl", "--format=json", "--set=EQP.print-level=1"


@pytest.mark.parametrize(("family", "scale"), [("dense", 0.4), ("smoothing", 0.2), ("network3d", 0.2)])
def test_the_same_bytes_for_any_threads_and_locale(cli, family, scale):
    path, outputs = save(cli.folder, family, scale), set()
    for threads, locale in (("1", "C"), ("2", "de_DE.UTF-8")):
        env = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), threads) | {
            "LC_ALL": locale
        }
        cores = set(sorted(os.sched_getaffinity(0))[: int(threads)])
        outputs.add(
            cli(
                "solve", path, "--format=json", env=env, preexec_fn=lambda cores=cores: os.sched_setaffinity(0, cores)
            ).stdout
        )
    (output,) = outputs
    assert json.loads(output)["outcome"] == "solved"


def test_rounding_error_prints_as_zero_but_small_values_do_not(cli):
    H, _, A, _ = banded(6, 2)
    x = np.array([1, 0, 2, 0, 3, 0]) / 7
    text = cli("solve", cli.write("p.json", document(H, -H @ x, A, -A @ x))).stdout
    assert "1.4286E-01  0.0000E+00  2.8571E-01  0.0000E+00  4.2857E-01  0.0000E+00\n" in text
    assert text.endswith("  0.0000E+00  0.0000E+00\n")
    assert (
        "1.0000E+10  1.0000E-10"
        in cli("solve", cli.write("p.json", {"H": [[1e-20, 0], [0, 1e20]], "g": [-1e-10, -1e10]})).stdout
    )


def test_a_closed_pipe_ends_the_run_quietly(cli):
    with cli.start("solve", MANUAL) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 141)


def test_a_full_disk(cli):
    import resource

    with open("/dev/full", "w") as full:
        run = cli("solve", MANUAL, stdout=full, stderr=-1)
    assert (run.returncode, "No space" in run.stderr) == (1, True)
    cli.write("r.json", "old")
    cli.write("EQPRES.d", "old")
    arguments = "solve", MANUAL, "--output=r.json", "--set=RUNEQP.write-result-summary=yes"
    run = cli(
        *arguments,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50, 50)),
        env={"PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert (run.returncode, cli.read("r.json"), cli.read("EQPRES.d"), len(os.listdir(cli.folder))) == (
        1,
        "old",
        "old",
        2,
    )


def test_no_output_replaces_an_input(cli):
    cli.write("g.csv", "1")
    text = cli.read(cli.write("p.json", {"H": 1, "g": "g.csv"}))
    os.symlink("p.json", cli.folder / "link.json")
    for arguments in (
        ["solve", "p.json", "--output", "link.json"],
        ["solve", "p.json", "--output", "g.csv"],
        ["solve", "p.json", "--set=generate-sif-file=yes", "--set=sif-file-name=p.json"],
        ["convert", "p.json", "./p.json"],
    ):
        run = cli(*arguments)
        assert (run.returncode, "is an input" in run.stderr, cli.read("p.json"), cli.read("g.csv")) == (
            2,
            True,
            text,
            "1",
        )


def test_names_stay_text(cli):
    def run(name):
        problem = {"name": name, "H": 1, "A": 1, "c": 1, "variable_names": [name], "constraint_names": [name]}
        return cli("solve", cli.write("p.json", problem), "--set=RUNEQP.write-solution=yes", "--output=r.csv").stdout

    plain, hostile = run("x" * 20), run("=1\n\x1b[31m[b]/../\u2028\ud800xyz")
    assert list(map(len, hostile.splitlines())) == list(map(len, plain.splitlines()))
    assert "\x1b" not in hostile
    assert cli.read("r.csv").count(",'=1?") == 3
    assert sorted(os.listdir(cli.folder)) == ["EQPSOL.d", "p.json", "r.csv"]


def test_resolve_answers_each_line_as_it_arrives(cli):
    with cli.start("resolve", MANUAL, "-", "--format=json") as process:
        for f in (1, 2):
            print(json.dumps({"f": f}), file=process.stdin, flush=True)
            assert json.loads(process.stdout.readline())["objective"] == pytest.approx(f - 5 / 9)
        process.stdin.close()
        assert process.wait() == 0


def working_child(process):
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
    if not children.exists():
        process.kill()
        pytest.skip("this kernel does not list a process's children")
    while not children.read_text():
        time.sleep(0.05)
    time.sleep(1.5)
    return int(children.read_text().split()[0])


def test_time_limit_inside_a_factorization(cli, slow):
    run = cli(*slow, "--time-limit=2", timeout=30)
    assert (run.returncode, json.loads(run.stdout)["status"]) == (5, -19)


def test_interrupt_inside_a_factorization(cli, slow):
    with cli.start(*slow) as process:
        working_child(process)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=20)[1]
        assert process.returncode == 130


def test_a_killed_solver_is_a_failure_and_the_rest_go_on(cli, slow):
    with cli.start(*slow, MANUAL) as process:
        os.kill(working_child(process), signal.SIGKILL)
        first, second = map(json.loads, process.communicate(timeout=20)[0].splitlines())
    assert (process.returncode, first["outcome"], first["status"], second["outcome"]) == (1, "failed", -1, "solved")


def test_progress_appears_on_a_terminal_only(cli, slow):
    ours, theirs = os.openpty()
    cli(*slow, "--time-limit=1.5", stdout=-1, stderr=theirs, env={"TERM": "xterm"})
    assert b"factorizing" in os.read(ours, 1 << 16)
    assert "\x1b" not in cli(*slow, "--time-limit=1").stderr
