"""Where jobs run, and what becomes of those that break down."""

import errno
import json
import multiprocessing
import os
import pickle
import signal
import sys
import time
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import MANUAL
from in_process import command

from eqp_cli.batch import jobs, transfer
from eqp_cli.batch.messages import Deadline, Ended, Interrupted, Job
from eqp_cli.batch.supervisor import run_jobs
from eqp_cli.batch.worker import death
from eqp_cli.cli import console
from eqp_cli.core.errors import WriteError

needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="only a forked worker inherits a patched function")
HERE_AND_IN_A_WORKER = [[], pytest.param(["--time-limit=60"], marks=needs_fork)]


def tell_process(emit):
    emit(os.getpid())


def fail(emit):
    raise KeyError("oh")


def finish_in_time(emit):
    emit(Deadline(0.1))
    emit("begun")
    emit("nearly")
    emit(Deadline(None))


def arrays_of_each_layout():
    grid = np.arange(600_000.0).reshape(1000, 600)
    return [grid, grid.T, grid[::2, ::3], grid[0], grid.astype(np.int32), np.zeros(0), np.ones(70_001, dtype=bool)]


def tell_arrays(emit):
    emit(arrays_of_each_layout())
    emit(arrays_of_each_layout())


def processes(given, width):
    found = []
    run_jobs(given, width, lambda number, message: found.append(message) if isinstance(message, int) else None)
    return found


@pytest.mark.parametrize("width", [1, 2])
def test_workers_are_kept(width):
    found = processes([Job(tell_process)] * 20, width)
    assert (len(found), len(set(found)), os.getpid() in found) == (20, width, False)


def test_arrays_arrive_as_they_were_sent():
    received = []
    run_jobs([Job(tell_arrays)] * 2, 2, lambda number, message: received.append(message))
    lists = [message for message in received if isinstance(message, list)]
    assert len(lists) == 4
    for arrays in lists:
        for found, sent in zip(arrays, arrays_of_each_layout(), strict=True):
            np.testing.assert_array_equal(found, sent, strict=True)


@needs_fork
def test_an_array_that_is_cut_short_is_not_delivered():
    ours, theirs = multiprocessing.Pipe()
    rest = pickle.dumps(np.ones(100), protocol=5, buffer_callback=[].append)
    theirs.send_bytes(pickle.dumps((rest, [800])))
    os.write(theirs.fileno(), bytes(799))
    theirs.close()
    with pytest.raises(EOFError):
        transfer.receive(ours)


def test_a_process_that_has_solved_never_forks():
    light = Job(tell_process, light=True)
    assert processes([light, light], 1) == [os.getpid()] * 2
    assert os.getpid() not in processes([light, Job(tell_process), light], 1)


def test_a_worker_that_broke_down_is_replaced():
    first, second = processes([Job(tell_process), Job(fail), Job(tell_process)], 1)
    assert first != second


def test_a_slow_reader_of_the_output_makes_no_job_late():
    kinds = []

    def receive(number, message):
        kinds.append(type(message))
        if message == "begun":
            time.sleep(1.1)

    run_jobs([Job(finish_in_time)], 1, receive)
    assert (Interrupted in kinds, kinds.count(str), kinds[-1]) == (False, 2, Ended)


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        (-6 if os.name == "posix" else 3, "memory"),
        (0xC0000017, "memory"),
        (0xC0000409, "memory"),
        (0xC0000005, "crash"),
        (-signal.SIGSEGV, "crash"),
        (-40, "crash"),
    ],
)
def test_what_an_exit_code_means(code, cause):
    assert death(code).cause == cause


def break_solves(monkeypatch, fault):
    """Make `fault` happen in the solve of any problem whose f is 7."""
    solve, ahead = jobs.Engine.solve, jobs.Engine.solve_ahead

    def solve_ahead(engine, problems):
        return fault() if len(problems) > 1 and any(p.f == 7 for p in problems) else ahead(engine, problems)

    monkeypatch.setattr(jobs.Engine, "solve_ahead", solve_ahead)
    monkeypatch.setattr(jobs.Engine, "solve", lambda engine, p, *rest: fault() if p.f == 7 else solve(engine, p, *rest))


def throw(error):
    raise error


@pytest.fixture
def seven(tmp_path):
    path = tmp_path / "seven.json"
    path.write_text(json.dumps({"H": [[1, 0], [0, 1]], "A": [[1, 1], [2, 2]], "b": [1, 2], "f": 7}))
    return path


@pytest.mark.parametrize("where", HERE_AND_IN_A_WORKER)
@pytest.mark.parametrize(
    ("error", "status", "words"),
    [(KeyError("oh"), -11, "a bug in galahad-eqp"), (MemoryError(), -1, "lack of memory")],
)
def test_an_exception_is_called_what_it_is_and_the_rest_go_on(monkeypatch, seven, where, error, status, words):
    break_solves(monkeypatch, partial(throw, error))
    for run in (
        command("solve", seven, MANUAL, "--format=json", *where),
        command("resolve", MANUAL, write_updates(seven.parent), "--format=json", *where),
    ):
        first, second = map(json.loads, run.stdout.splitlines())
        assert (run.exit_code, first["outcome"], first["status"], second["status"]) == (1, "failed", status, 0)
        assert words in first["message"]
        assert type(error).__name__ in run.stderr


def write_updates(folder):
    (folder / "updates").write_text('{"f": 7}\n{}\n')
    return folder / "updates"


@pytest.mark.parametrize("where", HERE_AND_IN_A_WORKER)
def test_a_bug_in_a_reader_names_the_file_and_the_place(monkeypatch, where):
    monkeypatch.setattr(jobs, "load_problem", lambda *arguments: [][0])
    run = command("solve", MANUAL, *where)
    assert run.exit_code == 2
    assert all(words in run.stderr for words in ("manual.json", "IndexError", "eqp_cli.batch.jobs", "a bug"))


@needs_fork
def test_a_run_that_is_cut_short_shows_only_what_is_known(monkeypatch, seven):
    break_solves(monkeypatch, partial(time.sleep, 60))
    text = command("solve", seven, "--time-limit=0.2", "--timings").stdout
    rows = {line[:18].strip(): line[18:] for line in text.partition("Summary")[2].splitlines()}
    assert (rows["dependent rows"], rows["route"], rows["error estimate"]) == ("not known", "not known", "-")
    assert "before the first step" in rows["meaning"]
    assert float(rows["time"].removesuffix(" s")) >= 0.2


@needs_fork
def test_resolve_says_that_its_stream_is_broken_off(monkeypatch, tmp_path):
    break_solves(monkeypatch, lambda: os.kill(os.getpid(), signal.SIGKILL))
    run = command("resolve", MANUAL, write_updates(tmp_path), "-q", "--time-limit=60")
    assert (run.exit_code, run.stdout.split()[1], "later updates are not solved" in run.stderr) == (1, "failed", True)


@pytest.mark.parametrize(
    ("number", "expected"),
    [(errno.EPIPE, console.ClosedPipe), (errno.EINVAL, console.ClosedPipe), (errno.ENOSPC, WriteError)],
)
def test_a_closed_pipe_on_any_system_is_no_full_disk(monkeypatch, number, expected):
    stream = SimpleNamespace(write=lambda data: throw(OSError(number, os.strerror(number))))
    monkeypatch.setattr(sys, "stdout", SimpleNamespace(buffer=stream))
    with pytest.raises(expected):
        console.out(["a line"])
