"""The strategy for a small dense K, whose solve costs little but the count of NumPy's calls.

It serves only a K that is well conditioned and shows a minimizer. Any other goes on to the next attempt.
"""

from __future__ import annotations

from eqp_cli.core.arrays import EPS
from eqp_cli.core.native import as_dense
from eqp_cli.linalg.kkt.dense import DenseFactors, DenseInverse
from eqp_cli.linalg.kkt.inverse import Amplification
from eqp_cli.linalg.kkt.matrix import DenseKKT
from eqp_cli.linalg.kkt.probe import Probe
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
# Up to this size, factors cost less than scales, and are first made without them. They are kept if K's condition number
# is so low that one step of refinement is enough.
_UNSCALED_SIZE, _MAX_UNSCALED_CONDITION = 50, 1e6


def _build_model(structure: Structure, strategy: Strategy, attempt: Attempt) -> Model:
    is_scaled = attempt.scale_by is not ScaleBy.NOTHING
    system = DenseSystem(DenseKKT(as_dense(structure.given.H), as_dense(structure.given.A)), is_scaled)
    factors = DenseInverse(system) if system.size <= _TINY_SIZE else DenseFactors(system)
    if not (factors.shows_minimizer and (is_scaled or factors.condition <= _MAX_UNSCALED_CONDITION)):
        raise Failure(Cause.NEARLY_SINGULAR, "K is ill-conditioned, or its inertia does not show a minimizer")
    return model_of(system, factors, structure.context)


def model_of(system: DenseSystem, factors: DenseFactors, context: Context) -> Model:
    """For one K or a stack. It holds where the factors show a minimizer."""
    found, root = Probed(factors, Probe(None, EPS * factors.condition), FROM_FACTORS), system.size**0.5
    model = analysis.model_from(system, found, DENSE.reason, context)
    gain = root * factors.condition
    model.inverse.amplification = Amplification(gain * system.scale_peaks[0], gain, root * factors.norm)
    return model


DENSE = Strategy("K is small", lambda structure: structure.is_small_and_dense, build=_build_model)
UNSCALED_DENSE = DENSE._replace(
    suits=lambda structure: structure.given.size <= _UNSCALED_SIZE and structure.settings.are_automatic
)
