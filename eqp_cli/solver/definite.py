"""Factors of K for a G other than H, once A's rank is known: a preconditioner, or H + λG in a trust region."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from eqp_cli.core.arrays import Matrix, Vector, scattered_values
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.kkt.factors import KKTFactors, RowSubset, Wrapper
from eqp_cli.linalg.kkt.inverse import Inverse, Refined
from eqp_cli.linalg.kkt.probe import probe
from eqp_cli.linalg.kkt.system import scaled_system
from eqp_cli.solver import shortcuts
from eqp_cli.solver.context import Context
from eqp_cli.solver.model import Model
from eqp_cli.solver.rank import belongs_to_rows
from eqp_cli.solver.structure import Structure

Method = Callable[[Structure, Matrix], KKTFactors]


class Rescaled(Wrapper):
    """`inner` was factorized after a further scaling, which suits its G."""

    def __init__(self, inner: KKTFactors, A: Matrix, x_scale: Vector, y_scale: Vector) -> None:
        super().__init__(inner, A)
        self._x, self._y = x_scale.astype(inner.dtype), y_scale.astype(inner.dtype)

    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        u, v = self.inner.solve(a * self._x, b * self._y)
        return u * self._x, v * self._y


def kept_rows(model: Model) -> Matrix:
    A = model.system.A
    return A[np.delete(np.arange(A.shape[0]), model.dropped)] if model.dropped.size else A


def definite_factors(
    G: Matrix, model: Model, context: Context, methods: Iterable[Method] | None = None, known: bool = False
) -> KKTFactors | None:
    """Accurate solves with the scaled G, or None if G is not positive definite on A's null space.

    `methods` are tried in turn; by default a shortcut and the general one. `known` says that G is definite, for a back
    end that cannot tell. Raises FactorizationError if no method gives a sure answer.
    """
    A = kept_rows(model)
    system = scaled_system(G, A, expect_dust=False)
    structure = Structure(system, context)
    if methods is None:
        shortcut = shortcuts.choose(structure, may_iterate=False)
        methods = [shortcut.factorize] if shortcut and shortcut.factorize else []
        methods.append(shortcuts.general)
    for method in methods:
        context.tick()
        try:
            factors = method(structure, system.A)
            test = probe(system, factors, scattered_values(system.size, 1), context.thresholds.flat, context.tick)
        except FactorizationError:
            continue
        negative = 0 if known and factors.negative_directions is None else factors.negative_directions
        if test.null is not None and not belongs_to_rows(test.null, system.n):
            return None
        if test.keeps_inertia and negative == 0:
            inverse = Inverse(system, factors, test, False, context.thresholds.flat, context.tick)
            refined = Rescaled(Refined(inverse, context.settings.refinements), A, system.x_scale, system.y_scale)
            return RowSubset(refined, model.system.A, np.delete(np.arange(model.system.m), model.dropped))
        # Factors that are not backward stable can have the wrong inertia, and the probe shows when they do.
        if negative is not None and (test.keeps_inertia or factors.is_stable):
            return None
    raise FactorizationError("no factorization of K is accurate enough")
