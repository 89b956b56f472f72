"""Trust regions around stiff springs and beams, whose minima are known in closed form."""

import math

import numpy as np
import pytest
import scipy.sparse as sp

import eqp_cli


@pytest.mark.parametrize(("pairs", "power"), [(2, 42), (30, 48), (2000, 20), (2000, 42)])
def test_the_hard_case_among_stiff_springs(pairs, power):
    """Pairs of masses are tied. One pair is loaded; another has curvature -2 and no load, and takes the rest."""
    soft = np.r_[0.0, -2.0, np.full(pairs - 2, 3.0)]
    H = sp.kron(sp.eye_array(pairs), 2.0**power * np.array([[1, -1], [-1, 1]])) + sp.diags_array(np.repeat(soft, 2))
    g = -np.r_[1.0, 1.0, np.zeros(2 * pairs - 2)]
    result = eqp_cli.solve(H, g, options={"EQP.trust-region-radius": 2.0, "SBLS.preconditioner-used": 1})
    assert result.outcome == "boundary"
    assert result.objective == pytest.approx(-4.5, rel=1e-9)
    assert result.x[:2] == pytest.approx([0.5, 0.5], rel=1e-7)


@pytest.mark.parametrize("n", [100, 10_000])
def test_a_beam_whose_free_minimizer_lies_far_outside_the_region(n):
    """In H's own norm the step is a multiple of Newton's, whose length is that of the bending moments."""
    D = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    supports = sp.csr_array(([1.0, 1.0], ([0, 1], [0, n - 1])), shape=(2, n))
    result = eqp_cli.solve(D.T @ D, -np.ones(n), supports, options={"EQP.trust-region-radius": 1.0}, time_limit=60)
    moments = math.hypot(*(i * (n - 1 - i) / 2 for i in range(n)))
    assert result.outcome == "boundary"
    assert result.objective == pytest.approx(0.5 - moments, rel=1e-9)


def test_the_memory_limit_counts_the_vectors_of_the_boundary_step():
    n, options = 100_000, {"EQP.trust-region-radius": 1.0, "SBLS.preconditioner-used": 1}
    H, g = sp.diags_array(np.arange(n) % 3 + 1.0), np.ones(n)
    assert eqp_cli.solve(H, g, memory_limit="170M").outcome == "solved"
    result = eqp_cli.solve(H, g, options=options, memory_limit="170M")
    assert (result.outcome, result.status) == ("failed", -1)
