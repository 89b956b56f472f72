"""Walk through the plan for one H and A, and keep what each attempt found for the next right-hand side."""

from __future__ import annotations

from collections.abc import Callable, Hashable

from eqp_cli.core import events
from eqp_cli.linalg.kkt.matrix import KKT
from eqp_cli.linalg.kkt.system import DenseSystem
from eqp_cli.linalg.scaling import ScaleBy
from eqp_cli.solver import analysis
from eqp_cli.solver.attempt import Attempt, Care
from eqp_cli.solver.context import Account, Context
from eqp_cli.solver.failure import FAILURES, Cause, Failure, as_failure
from eqp_cli.solver.model import Definiteness, Model
from eqp_cli.solver.plan import DIRECT_PLAN, PLAN
from eqp_cli.solver.structure import Structure

_OF_THE_PROBLEM = (Cause.NEARLY_DEPENDENT, Cause.NEARLY_SINGULAR, Cause.INERTIA)

Use = Callable[[Model, bool], None]  # it is told whether the model has served before, and raises to reject it


class Pipeline:
    """Every walk starts at the plan's first row, so an answer does not depend on earlier ones.

    The exception is a `successor`, whose plan begins with what served for the values before.
    An attempt's finding is stored only once it is whole, so an interruption leaves nothing half done.

    formed: for an operator, the pipeline of the matrix that its products make, once that has been needed.
    """

    formed: Pipeline | None = None

    def __init__(self, given: KKT, context: Context, plan: tuple[Attempt, ...] = PLAN) -> None:
        self._given, self._context, self._plan = given, context, plan
        self._structures: dict[ScaleBy, Structure] = {}
        self._found: dict[Hashable, Model | Failure | None] = {}  # None for an attempt that does not suit
        self._served: tuple[Structure, Attempt, Model] | None = None

    @property
    def first_model(self) -> Model | None:
        """That of the first attempt to give one, if any has."""
        return next((found for found in self._found.values() if isinstance(found, Model)), None)

    @property
    def is_direct(self) -> bool:
        """Whether factors have been preferred to CG, for the sake of many solves."""
        return self._plan is DIRECT_PLAN

    def successor(self, given: KKT, plan: tuple[Attempt, ...]) -> Pipeline:
        """For new values on the same pattern. It first tries the scales, strategy and dropped rows that served last."""
        pipeline = Pipeline(given, self._context, plan)
        if self._served is None or self.is_direct:
            return pipeline
        structure, attempt, model = self._served
        # Which minimizer is the shortest depends on the scales, and a last resort may not be needed again.
        is_plain = model.definiteness is Definiteness.POSITIVE and attempt.care is not Care.AS_GIVEN
        strategy = next((row for row in attempt.strategies if row.reason == model.reason and not row.build), None)
        if is_plain and strategy and (inherited := structure.with_values(given, model)):
            pipeline._structures[ScaleBy.EARLIER] = inherited
            pipeline._plan = (Attempt((strategy,), attempt.regularization, attempt.care, ScaleBy.EARLIER), *plan)
        return pipeline

    def run(self, use: Use) -> None:
        """Offer each model to `use` until one serves. If none does, raise the Failure that tells the user most."""
        context = self._context
        failures: list[Failure] = []
        rejections: list[Failure] = []
        visited: set[Hashable] = set()
        for attempt in self._plan:
            if not attempt.follows(failures[-1].cause if failures else None):
                continue
            structure = self._structure(attempt.scale_by)
            key = structure, id(attempt.strategies), attempt.regularization, attempt.care
            if key in visited:  # as where no entry was taken for noise, so that face value changes nothing
                continue
            visited.add(key)
            if not (is_reused := key in self._found):
                self._found[key] = self._make(structure, attempt)
            found = self._found[key]
            if isinstance(found, Model):
                if isinstance(found.system, DenseSystem) and not context.settings.are_automatic:
                    continue  # a trust region needs H and A as sparse blocks
                try:
                    if is_reused and not (found.inverse.amplification or found.inverse.is_iterative):
                        found.inverse.measure_amplification()
                    use(found, is_reused)
                    self._served = structure, attempt, found
                    return
                except FAILURES as error:
                    rejections.append(found := as_failure(error))
                if not context.budget.fits(context.budget.wanted):  # there is no room for these factors beside the next
                    del self._found[key]
            if found is None:
                continue
            if found.is_final:
                raise as_failure(found)
            if found.cause is Cause.MEMORY:
                context.factorizer.forget()  # an analysis is large too
            if not (failures and str(failures[-1]) == str(found)):
                context.observe(events.RouteTaken(f"escalating: {found}"))
            if attempt.scale_by is not ScaleBy.EARLIER:
                failures.append(found)
        raise as_failure(_most_telling(failures, rejections))

    def _structure(self, scale_by: ScaleBy) -> Structure:
        if scale_by is ScaleBy.FACE_VALUE:
            fitted = self._structure(ScaleBy.FIT)
            return fitted.at_face_value or fitted
        if scale_by not in self._structures:
            self._structures[scale_by] = Structure(self._given, scale_by, self._context)
        return self._structures[scale_by]

    def _make(self, structure: Structure, attempt: Attempt) -> Model | Failure | None:
        try:
            for strategy in attempt.strategies:
                if strategy.suits(structure):
                    self._context.phase("factorizing", Account.FACTORIZE)
                    model = (strategy.build or analysis.build_model)(structure, strategy, attempt)
                    self._context.budget.reserve(0)  # for a strategy that needs no factors
                    return model
        except FAILURES as error:
            return as_failure(error)
        return None


def _most_telling(failures: list[Failure], rejections: list[Failure]) -> Failure:
    """A lack of memory can be mended. Why an answer fell short says more than why a later attempt could not begin."""
    shortages = [failure for failure in failures if failure.cause is Cause.MEMORY]
    of_the_problem = [failure for failure in failures if failure.cause in _OF_THE_PROBLEM]
    return (shortages or rejections or of_the_problem or failures)[-1]
