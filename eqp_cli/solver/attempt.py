"""The records of which the plan is made."""

from __future__ import annotations

from collections.abc import Callable
from enum import IntEnum, auto
from typing import NamedTuple, Protocol

from eqp_cli.core.arrays import Matrix
from eqp_cli.linalg.kkt.factors import KKTFactors
from eqp_cli.linalg.scaling import ScaleBy
from eqp_cli.solver.failure import Cause
from eqp_cli.solver.model import Model
from eqp_cli.solver.structure import Structure


class Regularization(IntEnum):
    """What is added to K's diagonal before it is factorized. Each strategy knows the amounts that it needs."""

    USUAL = auto()
    HEAVY = auto()
    LIGHT = auto()
    NONE = auto()


class Factorize(Protocol):
    def __call__(self, structure: Structure, A: Matrix, regularization: Regularization) -> KKTFactors:
        """Factors of K with these rows of the scaled A."""


class Strategy(NamedTuple):
    """A way to solve with K, the test for when it suits, and the reason that the user is told.

    Most give only `factorize`, and `analysis.build_model` finds rank and curvature from those factors. One that learns
    them in another way gives `build`. A strategy need not be safe: its factors are probed, and its answer is judged.
    """

    reason: str
    suits: Callable[[Structure], bool]
    factorize: Factorize | None = None
    build: Callable[[Structure, Strategy, Attempt], Model] | None = None


class Care(IntEnum):
    """How far an attempt goes to settle rank and curvature."""

    QUICK = auto()  # small pivots name dependent rows, and negative curvature is left to a later attempt
    FULL = auto()  # the rank is found without squaring A, and negative curvature is sought
    AS_GIVEN = auto()  # the same, and K may be singular to working precision


class Attempt(NamedTuple):
    """One row of the plan. It takes the first of its `strategies` that suits, and is skipped if none does.

    after: it is also skipped unless the last failure had one of these causes. None is any cause but a lack of memory.
    """

    strategies: tuple[Strategy, ...]
    regularization: Regularization = Regularization.USUAL
    care: Care = Care.QUICK
    scale_by: ScaleBy = ScaleBy.FIT
    after: frozenset[Cause] | None = None

    def follows(self, cause: Cause | None) -> bool:
        return cause is not Cause.MEMORY if self.after is None else cause in self.after
