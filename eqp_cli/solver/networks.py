"""The strategy with no factorization. The graph proves A's rank, and H's positive diagonal proves the curvature."""

from __future__ import annotations

import numpy as np

from eqp_cli.core.arrays import Vector
from eqp_cli.linalg.backends.fill import envelope_width
from eqp_cli.linalg.kkt.inverse import Inverse
from eqp_cli.linalg.kkt.network import NetworkSchur
from eqp_cli.linalg.kkt.probe import Probe
from eqp_cli.linalg.kkt.system import System
from eqp_cli.solver.attempt import Attempt, Strategy
from eqp_cli.solver.context import Context
from eqp_cli.solver.model import FULL, Model, Preconditioner
from eqp_cli.solver.strategies import shortcut
from eqp_cli.solver.structure import Structure

_MIN_NODES = 3000  # under which even full factors are quick
# Factors cost about the cube of the graph's width. From this many flops for each arc they lose to CG: that is so in
# three dimensions and for graphs with hubs, but not in the plane.
_EXPENSIVE_FLOPS = 1500
_SLOWER_THAN_RESIDUAL = 30  # the error falls by this much less than CG's residual, at worst
_PRECONDITIONER_ERROR = 10  # how far the preconditioner alone may fall short of a solve
_WORK_FOR_EACH_ENTRY = 120  # some forty iterations, each with its preconditioner
_FIRST_POINT_REDUCTION = 1e-3  # the first point only starts the refinement


def _factors_would_be_expensive(structure: Structure) -> bool:
    if structure.system.m < _MIN_NODES or (graph := structure.graph) is None:
        return False
    width = envelope_width(graph.weighted(np.ones(graph.arcs.size, dtype=bool)))
    return bool(width**3 > _EXPENSIVE_FLOPS * graph.arcs.size)


class _NetworkInverse(Inverse):
    is_iterative, target, first_error = True, 1e-9, _SLOWER_THAN_RESIDUAL * _FIRST_POINT_REDUCTION
    factors: NetworkSchur

    def __init__(self, system: System, factors: NetworkSchur, context: Context) -> None:
        super().__init__(system, factors, Probe.assumed(_SLOWER_THAN_RESIDUAL * factors.reduction), context.tick)
        self.work = _WORK_FOR_EACH_ENTRY * system.entries

    def _solve(self, r: Vector, reduction: float) -> Vector:
        return np.concatenate(self.factors.solve(r[: self.system.n], r[self.system.n :], reduction))

    def first_solve(self, r: Vector) -> Vector:
        return self._solve(r, _FIRST_POINT_REDUCTION)

    def response(self, r: Vector) -> Vector:
        return _PRECONDITIONER_ERROR * self._solve(r, 1.0)


def _build_model(structure: Structure, strategy: Strategy, attempt: Attempt) -> Model:
    system, context, graph = structure.system, structure.context, structure.graph
    assert graph is not None
    context.phase("building the preconditioner")
    factors = NetworkSchur(system.diagonal, system.A, graph, context.budget, context.tick)
    del structure.graph  # it is as large as A
    inverse = _NetworkInverse(system, factors, context)
    preconditioner = Preconditioner(FULL, inverse, context.settings.refinements, is_exact=True)
    model = Model(inverse, preconditioner, strategy.reason, "the graph's connected parts")
    if factors.dropped.size:
        model.dependency = system.on_rows(factors.dependency)
        model.rounded_rows = not graph.is_exact or bool(system.noise and system.noise.times(model.dependency).any())
    return model


NETWORK = shortcut("A is a network's, whose factors would fill in", _factors_would_be_expensive, build=_build_model)
LOW_MEMORY = NETWORK._replace(
    reason="A is a network's, whose factors would not fit", suits=lambda structure: bool(structure.graph)
)
