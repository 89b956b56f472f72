"""The judge accepts true claims, and names the condition that a false one breaks. The problems are solved by hand."""

import numpy as np
import pytest
import scipy.sparse as sp

from eqp_cli.core.tolerances import DOUBLE
from eqp_cli.linalg.kkt.matrix import KKT
from eqp_cli.linalg.kkt.refinement import Estimates
from eqp_cli.verify.judge import Claim, Condition, Region, judge


def kkt(H, A):
    return KKT(sp.csr_array(np.array(H, float)), sp.csr_array(np.array(A, float).reshape(-1, len(H))))


def broken(H, g, A, c, outcome, z, **evidence):
    """The first condition that fails, or None. z is (x, -y)."""
    with np.errstate(all="ignore"):
        verdict = judge(kkt(H, A), -np.r_[g, c].astype(float), Claim(outcome, np.array(z, float), **evidence), DOUBLE)
    return None if verdict.holds else verdict.failed[0]


@pytest.mark.parametrize(
    ("z", "estimates", "condition"),
    [
        ([1, 1, -1], Estimates(1e-16, 1e-16), None),
        ([1, 1 + 1e-8, -1], None, Condition.FEASIBLE),
        ([1.5, 0.5, -1], None, Condition.STATIONARY),
        ([1, 1, 1], None, Condition.STATIONARY),
        ([1, np.nan, -1], None, Condition.FINITE),
        ([1, 1, -1], Estimates(1e-3, 1e-16), Condition.ACCURATE_X),
        ([1, 1, -1], Estimates(1e-16, np.nan), Condition.ACCURATE_OBJECTIVE),
    ],
)
def test_a_minimizer(z, estimates, condition):
    assert broken(np.eye(2), [0, 0], [1, 1], [-2], "solved", z, estimates=estimates) is condition


def test_a_huge_row_does_not_hide_the_error_in_another():
    problem = np.diag([1e30, 1]), [-1e30, -1], [], []
    assert broken(*problem, "solved", [1, 1]) is None
    assert broken(*problem, "solved", [1, 1.6]) is Condition.STATIONARY


@pytest.mark.parametrize(
    ("c", "w", "condition"),
    [([1, 0], [1, -1], None), ([1, 0], [1, -0.9], Condition.DEPENDENT), ([1, 1], [1, -1], Condition.CONFLICTING)],
)
def test_a_conflict(c, w, condition):
    assert broken(np.eye(2), [0, 0], [1, 1, 1, 1], c, "infeasible", np.zeros(4), certificate=np.array(w, float)) is (
        condition
    )


@pytest.mark.parametrize(
    ("curvature", "slope", "d", "is_ray"),
    [
        (-1, 0, [0, 1], True),
        (0, -1, [0, 1], True),
        (0, 0, [0, 1], False),
        (1, -1, [0, 1], False),
        (-1, 0, [1, 1], False),
    ],
)
def test_a_ray(curvature, slope, d, is_ray):
    problem = np.diag([1, curvature]), [0, slope], [1, 0], [0]
    assert (broken(*problem, "unbounded", np.zeros(3), certificate=np.array(d, float)) is None) == is_ray


@pytest.mark.parametrize(
    ("x", "multiplier", "condition"),
    [
        (1, 2, None),
        (1, 1, Condition.STATIONARY_IN_REGION),
        (0.5, 5, Condition.ON_BOUNDARY),
        (-1, -4, Condition.MULTIPLIER),
    ],
)
def test_a_point_on_the_boundary(x, multiplier, condition):
    region = Region(kkt([[1]], []), np.zeros(1), 1.0, multiplier)
    assert broken([[1]], [-3], [], [], "boundary", [x], region=region) is condition
