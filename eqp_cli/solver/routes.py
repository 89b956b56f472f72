"""The routes to a model, in order: one shortcut if any suits, the general method, and higher precision."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from eqp_cli.core.arrays import diagonal_matrix
from eqp_cli.core.events import RouteTaken
from eqp_cli.core.problem import Matrices
from eqp_cli.linalg.kkt.factors import SCHUR
from eqp_cli.linalg.kkt.system import scaled_system
from eqp_cli.solver import analysis, high_precision, shortcuts
from eqp_cli.solver.cg_inverse import FIRST_REDUCTION, CGInverse
from eqp_cli.solver.context import Context, RouteFailure
from eqp_cli.solver.model import DIAGONAL, Findings, Model, PreciseModel
from eqp_cli.solver.shortcuts import Shortcut
from eqp_cli.solver.structure import Structure

Route = Callable[[], Findings]


def routes(matrices: Matrices, context: Context) -> Iterator[Route]:
    """If no route succeeds without the entries that looked like dust, they were real, and all is tried with them."""
    for expect_dust in (True, False):
        system = scaled_system(matrices.H, matrices.A, expect_dust)
        if not (np.isfinite(system.row_length) and np.isfinite(system.A.data.sum()) and system.scale.all()):
            raise RouteFailure("the arithmetic overflowed")
        yield from _Routes(Structure(system, context))
        if system.dust is None:
            return


class _Routes:
    def __init__(self, structure: Structure) -> None:
        self._structure, self._system, self._context = structure, structure.system, structure.context
        self._flops = 0.0  # of the last factorization, which foretell those in higher precision
        self._precise_was_used = False

    def __iter__(self) -> Iterator[Route]:
        if shortcut := shortcuts.choose(self._structure):
            yield partial(self._shortcut, shortcut)
        if not self._precise_was_used:
            yield self._general
        if not self._precise_was_used:
            yield self._last_resort

    def _shortcut(self, shortcut: Shortcut) -> Findings:
        structure, context = self._structure, self._context
        system = (
            self._system.with_hessian(diagonal_matrix(self._system.diagonal)) if shortcut.iterates else self._system
        )
        find = (
            analysis.factorize_likely_rows
            if analysis.reads_rank_from_factors(context)
            else analysis.factorize_independent_rows
        )
        found = find(system, partial(shortcut.factorize, structure), context)
        if not (analysis.shows_no_negative_curvature(found) or structure.is_convex):
            raise RouteFailure("K's inertia does not show a minimizer")
        model = None if found.has_near_rows else analysis.build_model(system, found, shortcut.reason, context)
        # A Schur complement has no shift that would hold a flat direction.
        if model is None or model.inverse.ill_conditioned or (model.inverse.flat and found.factors.kind == SCHUR):
            raise RouteFailure("K is too ill-conditioned for these factors")
        if model.doubt and model.doubt.fatal:
            raise RouteFailure(model.doubt.reason)
        return self._without_doubt(self._iterating(model) if shortcut.iterates else model)

    def _iterating(self, model: Model) -> Model:
        """From the model of diag(H), that of H."""
        iterations = self._structure.cg_iterations
        inverse = CGInverse(self._system, model.preconditioner.factors, iterations, self._context)
        preconditioner = replace(
            model.preconditioner, number=DIAGONAL, exact=False, budget=inverse.budget, target=FIRST_REDUCTION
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
        return self._without_doubt(analysis.build_model(system, found, reason, context, direction))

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
