"""The routes to a model, in order: one shortcut if any suits, the general method, and higher precision."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from eqp_cli.core.arrays import Matrix, Vector, diagonal_matrix
from eqp_cli.core.coerce import as_matrix
from eqp_cli.core.events import RouteTaken
from eqp_cli.core.operator import Operator
from eqp_cli.core.problem import Matrices
from eqp_cli.linalg.backends.protocol import FactorizationError, ZeroPivot
from eqp_cli.linalg.kkt.factors import SCHUR, KKTFactors
from eqp_cli.linalg.kkt.probe import SlowFactors, UnstableFactors
from eqp_cli.linalg.kkt.system import System, scaled_system
from eqp_cli.linalg.memory import TooLarge
from eqp_cli.solver import analysis, high_precision, matrix_free, networks, shortcuts
from eqp_cli.solver.cg_inverse import FIRST_REDUCTION, SPARE_ITERATIONS, CGInverse
from eqp_cli.solver.context import Context, RouteFailure
from eqp_cli.solver.model import DIAGONAL, IDENTITY, Doubt, Findings, Model, PreciseModel
from eqp_cli.solver.shortcuts import Shortcut
from eqp_cli.solver.structure import LOG_REDUCTION, Structure

Route = Callable[[], Findings]

_FORMED_BYTES = 60  # for each entry of an H that is formed from an operator, with its copies
_CHEAP_FACTORS = 500  # flops for each of their entries: pivoting then costs less than a few hundred solves


def routes(matrices: Matrices, D: Vector | None, context: Context) -> Iterator[Route]:
    """D is the user's diagonal G, if there is one."""
    H, A = matrices.H, matrices.A
    context.budget.check_data()
    if isinstance(H, Operator):
        G = matrix_free.diagonal_for(H, D, context)
        yield partial(
            _for_operator,
            H,
            Structure(scaled_system(G, A), context),
            D is not None and context.settings.preconditioner != IDENTITY,
        )
        if matrices.n > matrix_free.MOST_FORMED:
            return
        context.budget.reserve(_FORMED_BYTES * matrices.n**2)
        H = as_matrix("H", H.formed(context.tick))
    # If no route succeeds without the entries that looked like dust, they were real, and all is tried with them.
    for expect_dust in (True, False):
        system = scaled_system(H, A, expect_dust)
        if not (np.isfinite(system.row_length) and np.isfinite(system.A.data.sum()) and system.scale.all()):
            raise RouteFailure("the arithmetic overflowed")
        found = _Routes(Structure(system, context))
        yield from found
        if system.dust is None or found.is_too_large:
            return


def _for_operator(H: Operator, structure: Structure, is_supplied: bool) -> Findings:
    """By the first route that gives factors for G, whose rank then serves for H."""
    failure: Exception = RouteFailure("A is too ill-conditioned for an operator H")
    for route in _Routes(structure):
        try:
            if isinstance(plain := route(), Model):
                break
        except (RouteFailure, FactorizationError, TooLarge) as error:
            failure = error
    else:
        raise failure
    return matrix_free.build_model(H, plain, is_supplied, structure.context)


def _would_nest_iterations(found: analysis.Factorization) -> bool:
    """Whether GMRES would run inside GMRES, to keep off flat directions, where pivoted factors would cost less."""
    native, test = found.factors.native, found.test
    if test.null is None or test.contraction < 1 or found.factors.is_stable or native is None:
        return False
    return native.flops <= _CHEAP_FACTORS * native.entries


class _Routes:
    def __init__(self, structure: Structure) -> None:
        self._structure, self._system, self._context = structure, structure.system, structure.context
        self._flops = 0.0  # of the last factorization, which foretell those in higher precision
        self._precise_was_used = self.is_too_large = False

    def __iter__(self) -> Iterator[Route]:
        if shortcut := shortcuts.choose(self._structure):
            yield partial(self._within_memory, partial(self._shortcut, shortcut))
        # The general method's factors are the largest.
        if not (self._precise_was_used or self.is_too_large):
            yield partial(self._within_memory, self._general)
        if not (self._precise_was_used or self.is_too_large):
            yield self._last_resort
        if self.is_too_large and not (shortcut and shortcut.iterates):
            yield from (partial(self._shortcut, row) for row in shortcuts.LEAN_SHORTCUTS if row.suits(self._structure))

    def _within_memory(self, route: Route) -> Findings:
        try:
            return route()
        except TooLarge:
            self.is_too_large = True
            self._context.factorizer.forget()  # the analysis is large too
            raise

    def _shortcut(self, shortcut: Shortcut) -> Findings:
        structure, context, system = self._structure, self._context, self._system
        if shortcut.factorize is None:
            return networks.build_model(structure, shortcut.reason)
        if shortcut.iterates:
            system = system.with_hessian(diagonal_matrix(system.diagonal))
        found = self._factorize(system, shortcut.factorize)
        if not (analysis.shows_no_negative_curvature(found) or structure.is_convex):
            raise RouteFailure("K's inertia does not show a minimizer")
        if _would_nest_iterations(found):
            raise RouteFailure("these factors refine too slowly beside flat directions")
        model = None if found.has_near_rows else analysis.build_model(system, found, shortcut.reason, context)
        # A Schur complement has no shift that would hold a flat direction.
        if model is None or model.inverse.ill_conditioned or (model.inverse.flat and found.factors.kind == SCHUR):
            raise RouteFailure("K is too ill-conditioned for these factors")
        if model.doubt and (model.doubt.fatal or model.doubt.bars_shortcuts):
            raise RouteFailure(model.doubt.reason)
        return self._without_doubt(self._iterating(model) if shortcut.iterates else model)

    def _factorize(self, system: System, method: Callable[[Structure, Matrix], KKTFactors]) -> analysis.Factorization:
        """With the usual shifts, unless that of the rows slows refinement or spoils the inertia, and less does better.

        That shift gives a flat direction of an indefinite H a negative curvature, which H's shift must outweigh. If the
        factors are unstable instead, or meet a zero pivot, all shifts are raised.
        """
        structure, context = self._structure, self._context

        def attempt(variant: Structure, is_impatient: bool = False) -> analysis.Factorization:
            return analysis.factorize_likely_rows(system, partial(method, variant), context, is_impatient)

        try:
            found = attempt(structure, is_impatient=True)
        except (UnstableFactors, ZeroPivot):
            is_unstable = True
        except SlowFactors:
            is_unstable = False
        else:
            if found.test.null is None or analysis.shows_no_negative_curvature(found) or structure.is_convex:
                return found
            del found
            return attempt(structure.for_retry("less shift of the rows"))
        if is_unstable:  # a singular H can leave a pivot that is only its shift
            return attempt(structure.for_retry("more shift").without_band())
        with suppress(FactorizationError, RouteFailure):
            if analysis.is_clear(system, found := attempt(structure.for_retry("less shift of the rows"))):
                return found
            del found
        # With a band's slight shift, the probe would take nearly dependent rows for a null vector.
        return attempt(structure.without_band())

    def _iterating(self, model: Model) -> Model:
        """From the model of diag(H), that of H."""
        iterations = self._structure.cg_iterations
        condition = max(1.0, (2 * iterations / LOG_REDUCTION) ** 2)  # CG's bound, read backwards
        factors = model.preconditioner.factors
        if self._context.settings.are_automatic and model.inverse.contraction <= FIRST_REDUCTION / condition:
            factors = model.projector  # unrefined solves serve for the few digits that each run gains
        inverse = CGInverse(self._system, factors, condition, 2 * iterations + SPARE_ITERATIONS, self._context)
        preconditioner = replace(
            model.preconditioner,
            number=DIAGONAL,
            factors=factors,
            exact=False,
            budget=inverse.budget,
            target=FIRST_REDUCTION,
        )
        return replace(model, system=self._system, inverse=inverse, preconditioner=preconditioner)

    def _general(self) -> Findings:
        structure, system, context = self._structure, self._system, self._context
        found = analysis.factorize_independent_rows(system, partial(shortcuts.general, structure), context)
        if found.has_near_rows:
            found = analysis.refactorized(system, found, partial(shortcuts.general, structure, weighted=True), context)
        direction = None
        if not (analysis.shows_no_negative_curvature(found) or structure.is_convex):
            found, direction = analysis.search_negative_curvature(
                system, found, lambda shift: partial(shortcuts.general, structure, shift=shift), context
            )
        reason = "K is small or dense" if structure.is_dense else "the general method suits any problem"
        model = analysis.build_model(system, found, reason, context, direction)
        if direction is None and not (found.test.keeps_inertia or structure.is_convex or model.doubt):
            model.doubt = Doubt("the factors' shift may hide a slight negative curvature")
        return self._without_doubt(model)

    def _without_doubt(self, model: Model) -> Findings:
        """The model, unless it leaves a doubt that higher precision can afford to settle."""
        native = model.preconditioner.factors.native
        self._flops = native.flops if native else 0.0
        if model.doubt is None or self._precise is None:
            return model
        self._context.observe(RouteTaken(f"escalating: {model.doubt.reason}"))
        return self._last_resort()

    @cached_property
    def _precise(self) -> PreciseModel | None:
        return high_precision.build_model(self._system, self._flops, self._context)

    def _last_resort(self) -> Findings:
        if self._precise is None:
            raise RouteFailure("K is too large to factorize in higher precision")
        self._precise_was_used = True
        return self._precise
