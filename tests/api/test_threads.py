"""The library in other threads, after a fork, and through pickle."""

import pickle
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from conftest import ROOT
from examples import banded, dense_solution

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


def test_the_wait_for_another_thread_is_not_on_the_clock(monkeypatch):
    now, waiting = [0.0], threading.Event()
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    turn = threads.turn
    monkeypatch.setattr(threads, "turn", lambda: waiting.set() or turn())
    with ThreadPoolExecutor(1) as pool:
        with turn():
            result = pool.submit(eqp_cli.solve, *PROBLEM, time_limit=5)
            assert waiting.wait(60)
            now[0] += 100
        assert result.result(timeout=60).outcome == "solved"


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

problem = grid_network(120)
solvers = [eqp_cli.Solver(*problem, options={"SBLS.symmetric_linear_solver": name}) for name in ("rslab", "feral")]

def answers(_=None):
    fresh = eqp_cli.solve(*problem, options={"SLS.ordering": 3})
    return [result.x.tobytes() for result in (fresh, *(solver.solve() for solver in solvers))]

expected, holding, done = answers(), threading.Event(), threading.Event()

def hold():
    with threads.turn():
        holding.set()
        done.wait()

threading.Thread(target=hold, daemon=True).start()
holding.wait()
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert pool.map_async(answers, range(2)).get(60) == [expected] * 2
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
def test_a_pool_forked_after_a_solve_and_during_another():
    run = subprocess.run([sys.executable, "-c", FORKS], cwd=ROOT / "tests", capture_output=True, text=True, timeout=100)
    assert run.returncode == 0, run.stderr
