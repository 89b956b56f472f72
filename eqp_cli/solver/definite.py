"""Solves with K for a G other than H, once A's rank is known: a preconditioner, or H + λG in a trust region."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from functools import partial

import numpy as np

from eqp_cli.core.arrays import Indices, Matrix
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.kkt.inverse import Inverse
from eqp_cli.linalg.kkt.matrix import KKT
from eqp_cli.linalg.kkt.probe import Effort
from eqp_cli.linalg.kkt.system import scaled_system
from eqp_cli.linalg.scaling import ScaleBy
from eqp_cli.solver import analysis, rank
from eqp_cli.solver.attempt import Factorize, Regularization
from eqp_cli.solver.context import Context
from eqp_cli.solver.model import Model
from eqp_cli.solver.strategies import PIVOTED, SHORTCUTS, WEIGHTED
from eqp_cli.solver.structure import Structure


def kept_rows(model: Model) -> Indices:
    return np.delete(np.arange(model.system.m), model.dropped)


def definite_inverse(
    G: Matrix,
    model: Model,
    context: Context,
    methods: Iterable[Factorize] | None = None,
    is_known: bool = False,
    exact: Matrix | None = None,
) -> Inverse | None:
    """For G in the user's units, or None if G is not clearly positive definite on A's null space.

    Raises FactorizationError if no method gives a sure answer.

    methods: these are tried in turn; by default a shortcut, and then pivoted factors.
    is_known: G is definite, which a back end that shows no inertia cannot tell.
    exact: G with the entries that rounding took from it, for residuals.
    """
    A = model.system.given.A
    system = scaled_system(KKT(G, model.system.user_A()), ScaleBy.FIT if model.system.noise else ScaleBy.FACE_VALUE)
    system.given = KKT(G if exact is None else exact, A)
    structure = Structure.of(system, context)
    if methods is None:
        shortcut = next((row.factorize for row in SHORTCUTS if row.suits(structure)), None)
        tries = [
            (shortcut, Regularization.USUAL, Effort.STATIONARY),
            (PIVOTED.factorize, Regularization.NONE, Effort.STATIONARY),
            (PIVOTED.factorize, Regularization.USUAL, Effort.GMRES),
            (WEIGHTED.factorize if WEIGHTED.suits(structure) else None, Regularization.USUAL, Effort.GMRES),
        ]
    else:
        tries = [(method, Regularization.USUAL, Effort.GMRES) for method in methods]
    for method, regularization, effort in tries:
        if method is None:
            continue
        with suppress(FactorizationError):
            factorize = partial(method, structure, regularization=regularization)
            factors = rank.for_rows(system, factorize, kept_rows(model), context)
            found = rank.probed(system, factors, model.rank_method, context, effort)
            negative = 0 if is_known and factors.negative_directions is None else factors.negative_directions
            if found.has_more_dependent_rows:
                continue
            if found.test.null is None and found.test.keeps_inertia and negative == 0:
                inverse = Inverse(system, factors, found.test, context.tick)
                return inverse if factors.row_weight > 1 or analysis.is_clearly_regular(inverse) else None
            # Factors that are not backward stable can have the wrong inertia, and the probe shows when they do.
            if found.test.null is not None or (
                negative is not None and (found.test.keeps_inertia or factors.is_stable)
            ):
                return None
    raise FactorizationError("no factorization of K is accurate enough")
