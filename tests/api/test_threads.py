"""The library in other threads, after a fork, and through pickle."""

import gc
import itertools
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
from conftest import ROOT
from examples import banded, dense_solution
from scipy.sparse.linalg import LinearOperator
from threadpoolctl import threadpool_info, threadpool_limits

import eqp_cli
from eqp_cli.linalg import threads

PROBLEM = banded(400, 150)
X = dense_solution(*PROBLEM)[0]
BACK_ENDS = ["feral", "rslab", "qdldl"]


def solver_with(back_end):
    return eqp_cli.Solver(*PROBLEM, options={"SBLS.symmetric_linear_solver": back_end})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_factors_serve_and_die_in_another_thread(back_end):
    solvers = [solver_with(back_end)]
    first = solvers[0].solve()
    with ThreadPoolExecutor(1) as pool:
        second = pool.submit(lambda: solvers.pop().solve()).result(timeout=60)
    assert back_end in second.route
    assert second.inform["time"]["clock_factorize"] == 0
    assert second.x.tolist() == first.x.tolist() == pytest.approx(X)


@pytest.mark.parametrize("size", [(9, 3), (400, 150)])
def test_a_new_solver_shared_between_threads(size):
    H, g, A, c = banded(*size)
    for _ in range(5):
        solver, start = eqp_cli.Solver(H, g, A, c), threading.Barrier(6)

        def solve(k, solver=solver, start=start):
            start.wait(60)
            return solver.solve(g=k * g, c=k * c).x / k

        with ThreadPoolExecutor(6) as pool:
            assert np.allclose(list(pool.map(solve, range(1, 7))), dense_solution(H, g, A, c)[0])


def blas_counts():
    return {library["num_threads"] for library in threadpool_info() if library.get("threading_layer") == "pthreads"}


def solve_with_a_visit(visit):
    """`visit` is called from inside the solve, by a product with H that comes after the checks of the input."""
    diagonal, products = np.arange(1.0, 61), itertools.count()

    def product(v):
        if next(products) == 20:
            visit()
        return diagonal * v.ravel()

    result = eqp_cli.solve(LinearOperator((60, 60), product, dtype=float), np.ones(60), np.ones((1, 60)), [1.0])
    assert (result.outcome, next(products) > 20) == ("solved", True)


def test_solves_overlap_and_the_last_to_end_restores_the_callers_limit():
    both_inside, first_ended, seen = threading.Barrier(2), threading.Event(), []

    def outlast():
        both_inside.wait(60)
        assert first_ended.wait(60)
        seen.append(blas_counts())

    with threadpool_limits(3), ThreadPoolExecutor(2) as pool:
        first = pool.submit(solve_with_a_visit, lambda: both_inside.wait(60))
        last = pool.submit(solve_with_a_visit, outlast)
        first.result(60)
        first_ended.set()
        last.result(60)
        assert (seen, blas_counts()) == ([{1}], {3})


def test_the_callers_limits_work_after_a_solve_in_a_thread_that_lives_on():
    before = blas_counts()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(eqp_cli.solve, *PROBLEM).result(60)
        with threadpool_limits(3):
            assert blas_counts() == {3}
    assert blas_counts() == before


def test_a_dense_problem_has_the_same_bits_in_any_thread_and_under_any_limit():
    random = np.random.default_rng(0)
    B, A = random.standard_normal((500, 500)), random.standard_normal((200, 500))
    problem = B @ B.T, B[0], A, A[:, 0]

    def bits(_=None):
        return eqp_cli.solve(*problem).x.tobytes()

    found = {bits()}
    for limit in (1, 3):
        with threadpool_limits(limit), ThreadPoolExecutor(3) as pool:
            found |= {bits(), *pool.map(bits, range(4))}
    assert len(found) == 1


def test_ctrl_c_at_any_step_leaves_the_callers_limit():
    """The interruption comes in turn wherever Python looks for signals: on a call, and after compiled code."""

    def interrupt(frame, event, argument):
        if event in ("call", "c_return") and next(steps) == chosen:
            raise KeyboardInterrupt

    with threadpool_limits(3):
        eqp_cli.solve(*PROBLEM)
        for chosen in itertools.count():
            steps, lock = itertools.count(), threads.ForkSafeLock()
            with suppress(KeyboardInterrupt):
                sys.setprofile(interrupt)
                with lock, threads.single_threaded_blas():
                    pass
                sys.setprofile(None)
                break
            assert blas_counts() == {3}, chosen
    assert chosen > 10


@pytest.mark.skipif(sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="it needs two cores to limit")
def test_workers_keep_within_each_of_the_callers_limits(monkeypatch):
    for name in ("OMP_NUM_THREADS", "RAYON_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)

    def count():
        with threads.single_threaded_blas():
            return threads.worker_count()

    def pinned_count():
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # of this thread alone
        return count()

    with threadpool_limits(1):
        assert count() == 1
    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        assert (count(), pool.submit(pinned_count).result(60)) == (2, 1)
        for text, expected in (("1", 1), ("1,4", 1), ("64", 2), ("0", 2), ("many", 2)):
            monkeypatch.setenv("OMP_NUM_THREADS", text)
            assert count() == expected


def test_ferals_threads_end_with_their_factors():
    before = set(threading.enumerate())
    solvers = [solver_with("feral") for _ in range(2)]
    assert all(solver.solve().outcome == "solved" for solver in solvers)
    started = set(threading.enumerate()) - before
    assert len(started) >= len(solvers)
    solvers.clear()
    gc.collect()
    for thread in started:
        thread.join(60)
        assert not thread.is_alive()


@pytest.mark.skipif(sys.platform == "win32", reason="it signals a thread")
def test_a_dedicated_thread_serves_on_after_ctrl_c():
    thread, resume = threads.DedicatedThread("test"), threading.Event()

    def interrupted(kept):
        kept["value"] = "kept"
        time.sleep(0.05)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        resume.wait(60)
        return "abandoned"

    with pytest.raises(KeyboardInterrupt):
        thread.run(interrupted)
    resume.set()
    assert thread.run(lambda kept: kept["value"]) == "kept"


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_a_solver_and_its_result_can_be_pickled(back_end):
    solver = solver_with(back_end)
    result = pickle.loads(pickle.dumps(solver.solve()))
    assert pickle.loads(pickle.dumps(solver)).solve().x.tolist() == result.x.tolist() == pytest.approx(X)


FORKS = """
import multiprocessing, threading
import eqp_cli
from eqp_cli.linalg import threads
from examples import grid_network
from threadpoolctl import threadpool_info, threadpool_limits

problem = grid_network(120)
solvers = [eqp_cli.Solver(*problem, options={"SBLS.symmetric_linear_solver": name}) for name in ("rslab", "feral")]
lock = threads.ForkSafeLock()

def answers(_=None):
    with lock, lock:
        fresh = eqp_cli.solve(*problem, options={"SLS.ordering": 3})
    found = [result.x.tobytes() for result in (fresh, *(solver.solve() for solver in solvers))]
    return found, [library["num_threads"] for library in threadpool_info()]

answers()
threadpool_limits(3)
expected, holding, done = answers(), threading.Event(), threading.Event()

def hold():
    with lock, threads.single_threaded_blas():
        holding.set()
        done.wait()

threading.Thread(target=hold, daemon=True).start()
holding.wait()
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert pool.map_async(answers, range(2)).get(60) == [expected] * 2
"""

SHORT_LIVED_THREADS = """
import os, threading, time
import eqp_cli
from examples import grid_network

problem, found = grid_network(120), []

def solve():
    found.append(eqp_cli.solve(*problem, options={"SBLS.symmetric_linear_solver": "rslab"}).x.tobytes())

def solve_in_new_threads(count):
    for _ in range(3):
        started = [threading.Thread(target=solve) for _ in range(count)]
        [thread.start() for thread in started]
        [thread.join() for thread in started]
        time.sleep(0.1)  # for the system to free their stacks, which the next threads then take

solve_in_new_threads(1)
if os.fork() == 0:
    solve_in_new_threads(6)
    os._exit(found != found[:1] * 21)
assert os.wait()[1] == 0
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
@pytest.mark.parametrize("script", [FORKS, SHORT_LIVED_THREADS], ids=["during a solve", "after threads that ended"])
def test_a_fork(script):
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", script]
    run = subprocess.run(command, cwd=ROOT / "tests", capture_output=True, text=True, timeout=100)
    assert (run.returncode, run.stderr) == (0, "")
