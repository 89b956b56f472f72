"""The route with no factorization. The graph proves A's rank, and H's positive diagonal proves the curvature."""

from __future__ import annotations

import numpy as np

from eqp_cli.core.arrays import Vector
from eqp_cli.linalg.backends.fill import envelope_width
from eqp_cli.linalg.kkt.factors import Wrapper
from eqp_cli.linalg.kkt.inverse import Inverse, Refined
from eqp_cli.linalg.kkt.network import NetworkSchur
from eqp_cli.linalg.kkt.probe import Probe
from eqp_cli.linalg.kkt.system import System
from eqp_cli.solver.context import Context
from eqp_cli.solver.model import FULL, Model, Preconditioner
from eqp_cli.solver.structure import Structure

_LEAST_NODES = 3000  # under which even full factors are quick
# Factors cost about the cube of the graph's width. From this many flops for each arc they lose to CG: that is so in
# three dimensions and for graphs with hubs, but not in the plane.
_DEAR_FLOPS = 1500
_SLOWER_THAN_RESIDUAL = 30  # the error falls by this much less than CG's residual, at worst
_PRECONDITIONER_ERROR = 10  # how far the preconditioner alone may fall short of a solve
_FIRST_POINT_REDUCTION = 1e-3  # the first point only starts the refinement


def factors_would_be_dear(structure: Structure) -> bool:
    if structure.system.m < _LEAST_NODES or (graph := structure.graph) is None:
        return False
    width = envelope_width(graph.weighted(np.ones(graph.arcs.size, dtype=bool)))
    return bool(width**3 > _DEAR_FLOPS * graph.arcs.size)


class _NetworkInverse(Inverse):
    is_iterative, target = True, 1e-9
    factors: NetworkSchur

    def __init__(self, system: System, factors: NetworkSchur, context: Context) -> None:
        test = Probe.assumed(_SLOWER_THAN_RESIDUAL * factors.reduction)
        super().__init__(system, factors, test, False, 0.0, context.tick)

    def response(self, r: Vector) -> Vector:
        n = self.system.n
        return _PRECONDITIONER_ERROR * np.concatenate(self.factors.solve(r[:n], r[n:], 1.0))


class _Rough(Wrapper):
    inner: NetworkSchur

    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        return self.inner.solve(a, b, _FIRST_POINT_REDUCTION)


def build_model(structure: Structure, reason: str) -> Model:
    system, context, graph = structure.system, structure.context, structure.graph
    assert graph is not None
    context.phase("building the preconditioner")
    with context.timed("factorize"):
        factors = NetworkSchur(system.diagonal, system.A, graph, context.budget, context.tick)
    del structure.graph  # it is as large as A
    inverse = _NetworkInverse(system, factors, context)
    w = factors.dependency
    return Model(
        system=system,
        inverse=inverse,
        projector=_Rough(factors, system.A),
        preconditioner=Preconditioner(FULL, system.H, Refined(inverse, context.settings.refinements), exact=True),
        reason=reason,
        rank_method="the graph's connected parts",
        curvature="positive",
        dependency=w if factors.dropped.size else None,
        rounded_rows=bool(
            factors.dropped.size and (not graph.is_exact or (system.dust and (system.dust.At @ w).any()))
        ),
    )
