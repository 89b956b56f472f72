"""`solve --scheduler`, on Dask clusters that listen on the loopback interface alone."""

import json
import os
import pickle
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pytest
from conftest import ENVIRONMENT, MANUAL, ROOT, SAMPLES
from in_process import command

import eqp_cli
from eqp_cli.batch import cluster as cluster_module
from eqp_cli.batch import jobs

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")

LOOPBACK = "127.0.0.1"
INFEASIBLE = SAMPLES / "infeasible.json"
needs_signals = pytest.mark.skipif(sys.platform != "linux", reason="it relies on Linux's signals")


@contextmanager
def local_cluster(workers):
    """A client of a new cluster. Dask serves its health checks over HTTP even with no dashboard."""
    http = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    options = {"host": LOOPBACK, "dashboard_address": None, "scheduler_kwargs": http, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=workers, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as client:
        yield client


@pytest.fixture
def on_cluster(client):
    return f"--scheduler={client.scheduler.address}"


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def results(run):
    return [json.loads(line) for line in run.stdout.splitlines()]


def test_the_cluster_listens_on_loopback_alone(client):
    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    sockets = [found for process in processes for found in process.net_connections() if found.status == "LISTEN"]
    assert {found.laddr.ip for found in sockets} == {LOOPBACK}


def test_strict_refuses_what_it_would_here(on_cluster, tmp_path):
    problems = {"typo": {"descripton": "a test", "D": [1]}, "no_D": {}, "good": {"D": [1]}}
    for name, parts in problems.items():
        (tmp_path / f"{name}.json").write_text(json.dumps({"H": [[1]], "g": [1]} | parts))
    paths = [tmp_path / f"{name}.json" for name in problems]
    run = command("solve", *paths, "--strict", "--format=json", "--set=preconditioner-used=5", on_cluster)
    assert (run.exit_code, [result["outcome"] for result in results(run)]) == (2, ["bad_input", "bad_input", "solved"])


@pytest.mark.parametrize(
    ("options", "text"),
    [(["--explain", "--least-norm", "--radius=0.5"], "is off by"), (["--standard-errors"], "manual.json: standard")],
)
def test_extras_give_what_they_do_here(on_cluster, options, text):
    here, there = (command("solve", INFEASIBLE, MANUAL, *options, *where) for where in ([], [on_cluster]))
    assert (there.exit_code, there.stdout, there.stderr) == (here.exit_code, here.stdout, here.stderr)
    assert text in there.output


def test_output_files_and_exit_code_are_those_of_a_run_here(on_cluster, tmp_path, monkeypatch):
    """The paths are relative to a folder that is not the workers', as if they had another disk."""
    shutil.copytree(SAMPLES, tmp_path / "inputs")
    names = ["absent.json", "matrix_market/problem.json", "CART.SIF", *(file.name for file in SAMPLES.glob("*.json"))]
    problems = [f"../inputs/{name}" for name in names]
    seen = []
    for name, where in (("here", []), ("there", [on_cluster, "--jobs=2"])):
        (folder := tmp_path / name).mkdir()
        monkeypatch.chdir(folder)
        files = ["--spec", ROOT / "specs/write_files.spc", "--output=all.json", "--summary=all.csv"]
        run = command("solve", *problems, *files, "--set=print-level=1", "--set=GLTR.print-level=1", *where)
        seen.append(
            (run.exit_code, run.stdout, run.stderr, {file.name: file.read_bytes() for file in folder.iterdir()})
        )
    assert seen[0] == seen[1]
    code, stdout, _, files = seen[1]
    assert (code, stdout.count("Summary"), len(files) > 2) == (2, len(problems), True)


def test_parts_in_files_and_on_standard_input(cli, on_cluster):
    folder = SAMPLES / "matrix_market"
    parts = ["-H", folder / "H.mtx", "-A", "-", "-g", folder / "g.mtx", "-c", folder / "c.txt", "-f", "1"]
    result = cli.result(*parts, on_cluster, input=(folder / "A.mtx").read_text())
    assert (result["exit"], result["stderr"]) == (0, "")
    assert result["x"] == pytest.approx([-8 / 9, -11 / 9, 11 / 9])


def misbehave(fault, source, problem, plan, spent, emit):
    """Stands in for the solve, in the child of a cluster's worker."""
    if problem.name == "MANUAL":
        fault(emit)
    jobs._solve_loaded(source, problem, plan, spent, emit)


def break_the_manual(monkeypatch, fault):
    monkeypatch.setattr(jobs, "is_light", lambda source, settings: True)  # so that this process hands the work over
    monkeypatch.setattr(jobs, "_solve_loaded", partial(misbehave, fault))


def crash(emit):
    os.kill(os.getpid(), signal.SIGSEGV)


def overrun(emit):
    emit(jobs.Deadline(0.1))
    time.sleep(600)


def kill_once(mark, victim, emit):
    if not mark.exists():
        mark.touch()
        os.kill(victim(), signal.SIGKILL)
        time.sleep(600)


def hang(mark, emit):
    mark.write_text(str(os.getpid()))
    time.sleep(600)


@needs_signals
def test_a_crash_costs_one_result_and_no_worker(client, on_cluster, monkeypatch):
    workers = client.run(os.getpid)
    break_the_manual(monkeypatch, crash)
    run = command("solve", MANUAL, INFEASIBLE, "--format=json", on_cluster)
    first, second = results(run)
    assert (run.exit_code, first["status"], second["outcome"]) == (1, -10, "infeasible")
    assert "SIGSEGV" in first["message"]
    assert client.run(os.getpid) == workers


def test_a_call_that_ignores_its_deadline_is_ended(on_cluster, monkeypatch):
    break_the_manual(monkeypatch, overrun)
    run = command("solve", MANUAL, INFEASIBLE, "--format=json", "--timings", on_cluster)
    first, second = results(run)
    assert (run.exit_code, first["outcome"], second["outcome"]) == (5, "time_limit", "infeasible")
    assert 0.1 < first["inform"]["time"]["clock_total"] < 600


def test_the_time_of_reading_counts_towards_the_limit():
    from eqp_cli.control.settings import Settings
    from eqp_cli.formats.source import Reading

    told = []
    jobs.read_job(MANUAL, jobs.Plan(Reading(warn=print, note=print), Settings({}, time_limit=60), False), told.append)
    pickle.loads(told[-1].work)(told.append)
    first, lifted, second, _ = (message.seconds for message in told if isinstance(message, jobs.Deadline))
    assert (first, lifted, 0 < second < 60, told[-1].outcome) == (60, None, True, "solved")


@needs_signals
@pytest.mark.parametrize("victim", [os.getpid, os.getppid], ids=["the child", "the worker"])
def test_a_killed_process_costs_a_retry(client, on_cluster, monkeypatch, tmp_path, victim):
    expected = command("solve", MANUAL, INFEASIBLE, MANUAL)
    break_the_manual(monkeypatch, partial(kill_once, tmp_path / "killed", victim))
    run = command("solve", MANUAL, INFEASIBLE, MANUAL, on_cluster)
    assert (run.exit_code, run.output, (tmp_path / "killed").exists()) == (3, expected.output, True)
    client.wait_for_workers(2)


HANGING_RUN = """
import pathlib, sys, pytest
sys.path.append('..')
import test_cluster as tests
from eqp_cli.cli.main import run
tests.break_the_manual(pytest.MonkeyPatch(), tests.partial(tests.hang, pathlib.Path(sys.argv.pop())))
run()
"""


@contextmanager
def hanging_run(client, mark):
    """The command, once its first problem hangs on the cluster, and the process that hangs."""
    arguments = ["solve", MANUAL, INFEASIBLE, "-q", "--scheduler", client.scheduler.address, mark]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "env": ENVIRONMENT}
    with subprocess.Popen([sys.executable, "-c", HANGING_RUN, *arguments], cwd=Path(__file__).parent, **options) as run:
        try:
            wait_until(lambda: mark.exists() and mark.read_text())
            yield run, psutil.Process(int(mark.read_text()))
        finally:
            run.kill()


@needs_signals
def test_ctrl_c_ends_the_work_on_the_cluster(client, tmp_path):
    with hanging_run(client, tmp_path / "pid") as (run, solver):
        run.send_signal(signal.SIGINT)
        stdout, stderr = run.communicate(timeout=60)
    assert (run.returncode, stdout, stderr.strip()) == (130, "", "")
    wait_until(lambda: not solver.is_running())
    wait_until(lambda: not any(client.processing().values()))


@needs_signals
def test_a_scheduler_that_goes_fails_the_problems_that_are_left(tmp_path):
    with local_cluster(1) as client, hanging_run(client, tmp_path / "pid") as (run, solver):
        client.shutdown()
        stdout, stderr = run.communicate(timeout=60)
    assert (run.returncode, [line.split("\t")[1] for line in stdout.splitlines()]) == (1, ["failed", "failed"])
    assert (stderr.count("the cluster gave no result"), len(stderr.splitlines())) == (2, 2)
    wait_until(lambda: not solver.is_running())


def set_version(version):
    eqp_cli.__version__ = version


@pytest.mark.parametrize(
    ("spoil", "mend", "words"),
    [
        (partial(set_version, "0.1"), partial(set_version, eqp_cli.__version__), "has 0.1"),
        (
            lambda: sys.modules.update(hidden=sys.modules.get("eqp_cli") or __import__("eqp_cli"), eqp_cli=None),
            lambda: sys.modules.update(eqp_cli=sys.modules.pop("hidden")),
            "has none",
        ),
    ],
)
def test_a_worker_without_this_version_is_named(client, on_cluster, spoil, mend, words):
    worker = min(client.nthreads())
    client.run(spoil, workers=[worker])
    try:
        run = command("solve", MANUAL, on_cluster)
    finally:
        client.run(mend, workers=[worker])
    assert (run.exit_code, run.stdout) == (2, "")
    assert f"but {worker} {words}. Install" in run.stderr


def test_a_worker_that_joins_with_another_version_solves_nothing(on_cluster, monkeypatch):
    monkeypatch.setattr(cluster_module, "_check_workers", lambda client: None)
    monkeypatch.setattr(cluster_module, "__version__", "99")
    (result,) = results(command("solve", MANUAL, "--format=json", on_cluster))
    assert result["outcome"] == "failed"
    assert f"cannot run galahad-eqp 99 (it has galahad-eqp {eqp_cli.__version__})" in result["message"]


@pytest.mark.parametrize("listening", [False, True], ids=["refused", "silent"])
def test_an_address_that_does_not_answer(monkeypatch, listening):
    monkeypatch.setattr(cluster_module, "_ANSWER_SECONDS", 0.3)
    with socket.socket() as port:
        port.bind((LOOPBACK, 0))
        if listening:
            port.listen()
        address = f"tcp://{LOOPBACK}:{port.getsockname()[1]}"
        run = command("solve", MANUAL, "-q", "--scheduler", address)
    assert (run.exit_code, run.stdout, len(run.stderr.splitlines())) == (2, "manual\tbad_input\t-\n", 1)
    assert f"'{address}': no Dask scheduler answered" in run.stderr


@pytest.mark.parametrize(
    "address", ["", "tcp://", LOOPBACK, f"{LOOPBACK}:port", f"{LOOPBACK}:0", f"{LOOPBACK}:65536", f"no://{LOOPBACK}:1"]
)
def test_a_malformed_address_is_never_tried(monkeypatch, address):
    monkeypatch.setattr(distributed, "Client", lambda *arguments, **options: pytest.fail("it was tried"))
    run = command("solve", MANUAL, "--scheduler", address)
    assert (run.exit_code, "Write it like tcp://HOST:8786" in run.stderr) == (2, True)


def test_the_missing_extra_is_named(on_cluster, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    run = command("solve", MANUAL, on_cluster)
    assert (run.exit_code, "galahad-eqp[dask]" in run.stderr) == (2, True)
