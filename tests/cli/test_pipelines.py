"""Life in scripts: the same bytes, closed pipes, full disks, signals, limits and hostile names."""

import json
import os
import select
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from conftest import ENVIRONMENT, MANUAL, Command
from examples import banded, document

from benchmarks.generators import FAMILIES
from eqp_cli.core.assemble import assemble
from eqp_cli.formats.problems.save import problem_bytes

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and devices")


# macOS and Windows start workers by spawn. Here a program of the command's name chooses it, and then is the command.
SPAWNING = f"""#!{sys.executable}
import multiprocessing
from eqp_cli.cli.main import run
if __name__ == "__main__":
    multiprocessing.set_start_method("spawn")
    run()
"""


@pytest.fixture(params=["fork", "spawn"])
def either(request, tmp_path, tmp_path_factory, monkeypatch):
    """The command, with each way to start its workers."""
    if request.param == "spawn":
        program = tmp_path_factory.mktemp("bin") / "galahad-eqp"
        program.write_text(SPAWNING)
        program.chmod(0o755)
        monkeypatch.setitem(ENVIRONMENT, "PATH", f"{program.parent}{os.pathsep}{ENVIRONMENT['PATH']}")
    return Command(tmp_path)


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
    assert text.splitlines()[-3].endswith("  0.0000E+00  0.0000E+00")
    assert (
        "1.0000E+10  1.0000E-10"
        in cli("solve", cli.write("p.json", {"H": [[1e-20, 0], [0, 1e20]], "g": [-1e-10, -1e10]})).stdout
    )


def test_a_closed_pipe_ends_the_run_quietly(either):
    for arguments in ([MANUAL], [MANUAL, MANUAL, "--time-limit=60", "--jobs=2"]):  # here, and in workers
        with either.start("solve", *arguments) as process:
            process.stdout.close()
            assert (process.communicate(timeout=60)[1], process.returncode) == ("", 141)


def test_the_shell_can_give_files_as_pipes(either):
    script = """
        galahad-eqp solve -q --jobs 2 <(cat "$0") - <(cat "$0") < "$0" &&
        galahad-eqp solve -q -H <(echo 2) -g <(echo -4) &&
        galahad-eqp resolve -q <(cat "$0") <(echo '{"f": 2}') &&
        galahad-eqp convert <(cat "$0") p.qps
    """
    run = subprocess.run(
        ["bash", "-c", script, MANUAL], cwd=either.folder, env=ENVIRONMENT, capture_output=True, text=True, timeout=60
    )
    assert (run.returncode, run.stderr) == (0, "")
    assert [float(line.split()[2]) for line in run.stdout.splitlines()] == pytest.approx([4 / 9] * 3 + [-4, 13 / 9])


def test_a_heavy_problem_after_a_light_one_that_starts_threads(cli):
    """A process that has used rslab's threads leaves a forked child their locks, but not the threads."""
    light = cli.write("light.json", {"H": [[1, 0], [0, 1]], "A": [[1, 1]], "b": [2]})
    heavy = save(cli.folder, "network3d", 0.1)
    solvers = [f"--set=SBLS.{kind}-linear-equation-solver=rslab" for kind in ("symmetric", "definite")]
    run = cli("solve", light, heavy, light, "-q", *solvers, timeout=60)
    assert [line.split()[1] for line in run.stdout.splitlines()] == ["solved"] * 3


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


@pytest.mark.parametrize("where", [[], ["--time-limit=60"]], ids=["here", "in a worker"])
def test_resolve_answers_each_line_as_it_arrives(either, where):
    with either.start("resolve", MANUAL, "-", "--format=json", *where) as process:
        for f in (1, 2):
            print(json.dumps({"f": f}), file=process.stdin, flush=True)
            assert select.select([process.stdout], [], [], 60)[0]
            assert json.loads(process.stdout.readline())["objective"] == pytest.approx(f - 5 / 9)
        process.stdin.close()
        assert process.wait(60) == 0


def first_worker(process):
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
    if not children.exists():
        process.kill()
        pytest.skip("this kernel does not list a process's children")
    time.sleep(1.5)
    while process.poll() is None:
        for child in children.read_text().split():
            if "resource_tracker" not in Path(f"/proc/{child}/cmdline").read_text():
                return int(child)
        time.sleep(0.05)
    return pytest.fail("the command ended too soon")


def test_time_limit_inside_a_factorization(either, slow):
    run = either(*slow, MANUAL, "--time-limit=1", "--timings", timeout=30)
    first, second = map(json.loads, run.stdout.splitlines())
    assert (run.returncode, first["status"], second["status"]) == (5, -19, 0)
    assert first["inform"]["time"]["clock_total"] >= 1


def test_interrupt_inside_a_factorization(either, slow):
    with either.start(*slow) as process:
        worker = first_worker(process)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=20)[1]
    assert (process.returncode, Path(f"/proc/{worker}").exists()) == (130, False)


def test_a_killed_solver_is_a_failure_and_the_rest_go_on(either, slow):
    with either.start(*slow, MANUAL) as process:
        os.kill(first_worker(process), signal.SIGKILL)
        first, second = map(json.loads, process.communicate(timeout=20)[0].splitlines())
    assert (process.returncode, first["outcome"], first["status"], second["outcome"]) == (1, "failed", -1, "solved")


def test_progress_appears_on_a_terminal_only(cli, slow):
    ours, theirs = os.openpty()
    cli(*slow, "--time-limit=1.5", stdout=-1, stderr=theirs, env={"TERM": "xterm"})
    assert b"factorizing" in os.read(ours, 1 << 16)
    assert "\x1b" not in cli(*slow, "--time-limit=1").stderr
