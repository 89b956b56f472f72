"""An interruption, a limit that does not bind, and a copy of the result change no answer."""

import pickle
import sys

import numpy as np
import pytest
import scipy.sparse as sp

import eqp_cli


def chain(n):
    """H, g, A and c, with the minimizer."""
    x = np.arange(n) % 7 - 3.0
    H = sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    A = sp.csr_array(np.arange(n)[None] % 3.0)
    return (H, -H @ x, A, -A @ x), x


@pytest.mark.parametrize("n", [5, 500])
def test_ctrl_c_anywhere_in_the_solver_leaves_it_usable(n):
    (H, g, A, c), x = chain(n)
    interruptions = 0
    for calls in range(0, 400, 7):
        solver, left = eqp_cli.Solver(H, g, A, c), [calls]
        solver.solve()
        solver.update(H=2 * H)

        def interrupt(frame, event, _, left=left):
            if event == "call" and frame.f_globals["__name__"].startswith("eqp_cli.solver"):
                left[0] -= 1
                if left[0] < 0:
                    raise KeyboardInterrupt

        sys.setprofile(interrupt)
        try:
            solver.solve()
        except KeyboardInterrupt:
            interruptions += 1
        finally:
            sys.setprofile(None)
        assert solver.solve(g=2 * g).x == pytest.approx(x, abs=1e-12)
    assert interruptions > 3


@pytest.mark.parametrize("n", [5, 500, 50_000])
def test_limits_that_do_not_bind_change_no_bit(n):
    parts, _ = chain(n)
    limited = eqp_cli.solve(*parts, time_limit=1000, memory_limit="8G")
    assert limited.x.tobytes() == eqp_cli.solve(*parts).x.tobytes()


@pytest.mark.parametrize("attributes", [vars, lambda result: vars(pickle.loads(pickle.dumps(result)))])
def test_inform_is_there_however_the_result_is_first_read(attributes):
    result = eqp_cli.solve(*chain(5)[0])
    assert attributes(result)["inform"]["obj"] == result.objective
