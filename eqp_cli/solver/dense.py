"""The strategy for a small dense K, whose solve costs little but the count of NumPy's calls.

It serves only a K that is well conditioned and shows a minimizer. Any other goes on to the next attempt.
"""

from __future__ import annotations

from eqp_cli.core.arrays import EPS, seeded_random
from eqp_cli.core.native import as_dense
from eqp_cli.linalg.blocks import Values
from eqp_cli.linalg.kkt.dense import DenseFactors, DenseInverse
from eqp_cli.linalg.kkt.inverse import Amplification
from eqp_cli.linalg.kkt.matrix import DenseKKT
from eqp_cli.linalg.kkt.probe import VANISHED, Effort, Probe, probe
from eqp_cli.linalg.kkt.system import DenseSystem
from eqp_cli.linalg.scaling import ScaleBy
from eqp_cli.solver import analysis
from eqp_cli.solver.attempt import Attempt, Strategy
from eqp_cli.solver.context import Context
from eqp_cli.solver.failure import Cause, Failure
from eqp_cli.solver.model import Model
from eqp_cli.solver.rank import FROM_FACTORS, Probed
from eqp_cli.solver.structure import Structure

_TINY_SIZE = 20  # n + m up to which SciPy's linear algebra saves nothing, and so is not even imported
_UNSCALED_CONTRACTION = 1e5 * EPS  # with a condition number under 1e5, scales would change nothing


def _build_model(structure: Structure, strategy: Strategy, attempt: Attempt) -> Model:
    context, is_scaled = structure.context, attempt.scale_by is not ScaleBy.NOTHING
    system = DenseSystem(DenseKKT(as_dense(structure.given.H), as_dense(structure.given.A)), is_scaled)
    if system.size <= _TINY_SIZE:
        model, shows_minimizer = model_by_inverse(system, context)
    else:
        factors = DenseFactors(system)
        test = probe(system, factors, seeded_random(system.size, 1), context.tick, Effort.STATIONARY)
        shows_minimizer = test.null is None and test.contraction <= VANISHED and not factors.negative_directions
        model = analysis.model_from(system, Probed(factors, test, FROM_FACTORS), strategy.reason, context)
    if not (shows_minimizer and (is_scaled or model.inverse.contraction <= _UNSCALED_CONTRACTION)):
        raise Failure(Cause.NEARLY_SINGULAR, "K is ill-conditioned, or its inertia does not show a minimizer")
    return model


def model_by_inverse(system: DenseSystem, context: Context) -> tuple[Model, Values]:
    """For one K or a stack, with a mark on each K for which the model holds."""
    factors = DenseInverse(system)
    found = Probed(factors, Probe.assumed(EPS * factors.condition), FROM_FACTORS)
    model, root = analysis.model_from(system, found, DENSE.reason, context), system.size**0.5
    model.inverse.amplification = Amplification(root * factors.condition * system.scale_peaks[0], root * factors.norm)
    return model, factors.shows_minimizer


DENSE = Strategy("K is small", lambda structure: structure.is_small_and_dense, build=_build_model)
# The eigenvalues of a tiny K show whether it needs scales, which cost more than they do.
TINY_DENSE = DENSE._replace(
    suits=lambda structure: structure.given.size <= _TINY_SIZE and structure.settings.are_automatic
)
