"""The normal equations of a least-squares problem, and how far their answer can be trusted."""

from __future__ import annotations

import numpy as np

from eqp_cli.core.arrays import Matrix, largest, row_lengths
from eqp_cli.core.problem import Problem
from eqp_cli.core.tolerances import MAX_X_ERROR
from eqp_cli.linalg.blocks import TINY
from eqp_cli.linalg.kkt.least_squares import squared_hessian
from eqp_cli.linalg.kkt.probe import SLOW
from eqp_cli.solver.answer import Answer
from eqp_cli.solver.context import Context
from eqp_cli.solver.definite import definite_inverse
from eqp_cli.solver.model import Definiteness

# The other form costs little for a design with so few entries, so the normal equations must then be this accurate.
_FEW_ENTRIES, FULL_ACCURACY = 50_000, 1e-11
_MAX_FILL = 50  # a row whose square has this many times the design's entries is left to the other form
_SQUARE_BYTES = 40  # for each entry of the square, with its copies


def hessian_if_worthwhile(problem: Problem, context: Context, is_needed: bool) -> Matrix | None:
    """The design's square plus H. None if it is out of range, or far larger than the design and not needed."""
    assert problem.squares is not None
    design = problem.squares.design
    lengths = np.full(len(design), float(problem.n)) if isinstance(design, np.ndarray) else row_lengths(design) * 1.0
    is_filled = lengths.max() ** 2 > _MAX_FILL * max(design.size, problem.n)
    fits = context.budget.fits(_SQUARE_BYTES * min(float(lengths @ lengths), problem.n**2))
    try:
        return squared_hessian(problem) if fits and (is_needed or not is_filled) else None
    except OverflowError:
        return None


def converges(answer: Answer) -> bool:
    """Whether the square's curvatures that are not zero lie so far from it that rounding cannot have made them."""
    inverse = answer.model.inverse
    return not inverse.by_gmres and inverse.contraction <= SLOW


def is_regular(answer: Answer | None) -> bool:
    """Only the design itself can show a lack of curvature, so a singular square proves nothing."""
    return answer is not None and answer.model.definiteness is Definiteness.POSITIVE and converges(answer)


def is_accurate(problem: Problem, answer: Answer) -> bool:
    assert problem.squares is not None and answer.estimates is not None
    return bool(answer.estimates.x <= (FULL_ACCURACY if problem.squares.design.size <= _FEW_ENTRIES else MAX_X_ERROR))


def error_on_boundary(problem: Problem, answer: Answer, context: Context) -> float:
    """What squaring adds to the error of a boundary point: the step that the design's own residual would cause."""
    region, system = answer.region, answer.model.system
    assert region is not None
    inverse = definite_inverse(system.given.H + region.multiplier * region.K.H, answer.model, context)
    if inverse is None:
        return np.inf
    r = answer.K.residual(answer.z, system.on_rows(-problem.c))
    r[: problem.n] -= region.multiplier * region.K.hessian_times(answer.x - region.centre)
    step = inverse.correction(r * inverse.system.scale) * inverse.system.scale
    return largest(step[: problem.n]) / (largest(answer.x) + TINY)
