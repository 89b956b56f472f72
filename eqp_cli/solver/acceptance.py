"""The last step of every route: an outcome stands only if it holds on the user's own data, dust included."""

from __future__ import annotations

import numpy as np

from eqp_cli.core.arrays import largest, without_noise
from eqp_cli.core.result import Outcome
from eqp_cli.core.tolerances import MARGIN, ROUNDING
from eqp_cli.solver.answer import Answer, ScaledProblem
from eqp_cli.solver.context import Context, RouteFailure
from eqp_cli.verify.accuracy import Accuracy
from eqp_cli.verify.certificates import Certificate, holds, outweighs_dust

LOOSE = "to the accuracy that the controls ask for"
_EXCUSED = "with the dropped rows met only as closely as the controls ask"


def accept(
    problem: ScaledProblem, answer: Answer, context: Context, outcome: Outcome, certificate: Certificate | None = None
) -> None:
    """Give `answer` this outcome, or raise RouteFailure with what falls short."""
    system, doubt = problem.system, answer.model.doubt
    if context.settings.single:
        answer.z = answer.z.astype(np.float32).astype(np.float64)
        answer.accuracy = None if answer.accuracy is None else answer.accuracy.at(answer.z)
    if answer.accuracy is None:
        answer.accuracy = Accuracy(system, problem.b, answer.z)
    # In extreme units, rounding error in an entry that should be zero can be the largest residual of all.
    if max(answer.accuracy.primal, answer.accuracy.dual) > MARGIN * context.limits.residual:
        n = system.n
        z = np.concatenate([without_noise(answer.z[:n], ROUNDING), without_noise(answer.z[n:], ROUNDING)])
        if max((clean := answer.accuracy.at(z)).primal, clean.dual) <= MARGIN * context.limits.residual:
            answer.z, answer.accuracy = z, clean
    if doubt and doubt.fatal:
        raise RouteFailure(doubt.reason)
    if certificate:
        if not holds(certificate, system, context.thresholds):
            raise RouteFailure("a certificate does not hold on the data")
        if not outweighs_dust(certificate, system, answer.x):
            raise RouteFailure("the outcome hangs on entries that were taken for rounding error")
        answer.certificate, answer.remark, answer.margin = certificate.vector, certificate.kind, certificate.margin
    if outcome in ("solved", "boundary", "unbounded") and (fault := shortfall(answer, context, outcome)):
        raise RouteFailure(fault)
    if answer.excused.size and not answer.remark and answer.accuracy.primal > context.limits.residual:
        answer.remark = _EXCUSED
    answer.outcome = outcome


def shortfall(answer: Answer, context: Context, outcome: Outcome) -> str:
    """What keeps the measured point from having this outcome; empty if nothing does. A remark waives stationarity."""
    accuracy, estimates, limits = answer.accuracy, answer.estimates, context.limits
    assert accuracy is not None
    if not np.isfinite(largest(answer.z * answer.model.system.scale)):
        return "the arithmetic overflowed"
    if not (error := accuracy.primal_error(answer.excused, answer.model.dropped)) <= MARGIN * limits.residual:
        return f"the constraints are met only to {error:.1e}"
    if outcome == "unbounded" or answer.remark:
        return ""
    if not (error := accuracy.dual_error()) <= MARGIN * limits.residual:
        return f"the gradient is stationary only to {error:.1e}"
    if estimates and not (estimates.x_error or 0.0) <= limits.error:
        return f"x is uncertain by {estimates.x_error:.0e} of its size"
    if estimates and not estimates.objective_error <= limits.error:
        return f"the objective is uncertain by {estimates.objective_error:.0e} of its size"
    return ""
