"""The facts about H and A by which a route is chosen. All are counts, so the same input takes the same route."""

from __future__ import annotations

import copy
import math
from functools import cached_property
from typing import Literal

import numpy as np

from eqp_cli.core.arrays import Matrix, Vector, density, largest, row_lengths
from eqp_cli.core.tolerances import SOUND_DIAGONAL
from eqp_cli.linalg.backends.choice import DENSE_SHARE, is_dense
from eqp_cli.linalg.kkt.banded import Band, find_band
from eqp_cli.linalg.kkt.blocks import block_inverse
from eqp_cli.linalg.kkt.fixed import Fixed, find_fixed
from eqp_cli.linalg.kkt.network import Graph, as_graph
from eqp_cli.linalg.kkt.schur import long_columns
from eqp_cli.linalg.kkt.slacks import Slacks, find_slacks
from eqp_cli.linalg.kkt.system import System
from eqp_cli.solver import curvature
from eqp_cli.solver.context import Context
from eqp_cli.solver.model import FULL

# The CG iterations that cost as much as H's own factors. They buy more if those would fill in, and more again if A is
# so short that an iteration is little but a product with H.
_WORTH_OF_NARROW_FACTORS, _WORTH_OF_FACTORS, _WORTH_IN_CHEAP_ITERATIONS = 12, 30, 600
_FEW_ENTRIES_FOR_CG = 5000  # up to which an iteration's calls cost more than its arithmetic
_NARROW_BAND = 30
_ROW_OF_A_FOREST = 3  # entries, on average: chains and trees have no fill, however they are numbered
_FEW_ROWS = 0.1  # for each variable
_ITERATIONS_PER_LEVEL = 10  # as for a Laplacian that is held at its boundary
LOG_REDUCTION = math.log(2e11)  # in CG's bound, for eleven digits


Retry = Literal["less shift of the rows", "more shift"]


class Structure:
    """`retry` says how a shortcut's second factorization is to differ from its first."""

    retry: Retry | None = None
    _may_be_banded = True

    def __init__(self, system: System, context: Context) -> None:
        self.system, self.context, self.settings = system, context, context.settings

    def for_retry(self, retry: Retry) -> Structure:
        twin = copy.copy(self)
        twin.retry = retry
        return twin

    def of_part(self, G: Matrix, A: Matrix, variables: Vector) -> Structure:
        """For what is left of K on the marked variables, once the others are eliminated."""
        part = Structure(System(G, A, np.ones(sum(A.shape)), self.system.metric[variables]), self.context)
        part.retry, part._may_be_banded = self.retry, self._may_be_banded
        return part

    def without_band(self) -> Structure:
        """A twin for which the banded shortcut gives way to the next."""
        twin = copy.copy(self)
        twin.band, twin._may_be_banded = None, False
        return twin

    @cached_property
    def dominance(self) -> float:
        return curvature.dominance(self.system)

    @property
    def is_convex(self) -> bool:
        """Whether H is known to be semidefinite, without any factorization."""
        return self.dominance <= 1

    @property
    def is_dense(self) -> bool:
        return is_dense(self.system.size, self.system.entries)

    @cached_property
    def long_columns(self) -> Vector:
        return long_columns(self.system.A, self.settings.max_col)

    @cached_property
    def eliminable(self) -> Vector:
        """Marks the variables that H leaves uncoupled, with a significant diagonal and a short column of A."""
        alone = row_lengths(self.system.H) == 1
        return alone & (self.system.diagonal >= SOUND_DIAGONAL) & ~self.long_columns if alone.any() else alone

    @cached_property
    def graph(self) -> Graph | None:
        """A's graph, where H is a positive diagonal and the controls allow solves that are not by factors."""
        system, settings = self.system, self.settings
        is_free = not (settings.chooses_preconditioner or settings.single or settings.tests_rank)
        is_diagonal = system.H.nnz == system.n and system.diagonal.min() >= SOUND_DIAGONAL
        return as_graph(system.A, 1 / system.y_scale) if is_free and is_diagonal and system.m else None

    @cached_property
    def band(self) -> Band | None:
        """K's band, where it is thin and the controls leave the ordering and the precision to us."""
        settings = self.settings
        is_free = self._may_be_banded and not (settings.single or settings.ordering or settings.rescale)
        return find_band(self.system.H, self.system.A) if is_free else None

    @cached_property
    def slacks(self) -> Slacks:
        return find_slacks(self.system.diagonal, self.system.A, self.eliminable)

    @cached_property
    def fixed(self) -> Fixed:
        return find_fixed(self.system.A)

    @cached_property
    def has_sound_diagonal(self) -> bool:
        """But for variables that occur in neither H nor A, which no pivot meets."""
        H, A, is_unsound = self.system.H, self.system.A, self.system.diagonal < SOUND_DIAGONAL
        return not (is_unsound.any() and (row_lengths(H)[is_unsound].any() or is_unsound[A.indices].any()))

    @cached_property
    def has_well_conditioned_hessian(self) -> bool:
        return self.has_sound_diagonal and curvature.seems_well_conditioned(self.system)

    @cached_property
    def block_inverse(self) -> Matrix | None:
        return None if self.long_columns.any() else block_inverse(self.system.H)

    @cached_property
    def cg_iterations(self) -> int:
        """An estimate of CG's iterations with G = diag(H); 0 if there is none, or if H is diagonal."""
        if 0 < self.dominance < 1:
            root = math.sqrt((1 + self.dominance) / (1 - self.dominance))
            return math.ceil(LOG_REDUCTION / math.log1p(2 / (root - 1))) if root > 1 else 1
        if self.dominance == 1 and self._has_few_rows:
            return _ITERATIONS_PER_LEVEL * curvature.depth(
                self.system, _WORTH_IN_CHEAP_ITERATIONS // _ITERATIONS_PER_LEVEL
            )
        return 0

    @property
    def _has_few_rows(self) -> bool:
        return self.system.m <= _FEW_ROWS * self.system.n

    def cg_will_converge(self) -> bool:
        return self.cg_iterations > 0 and not self.long_columns.any() and self.settings.data_digits is None

    def cg_beats_factors(self) -> bool:
        """Whether CG with H's diagonal will cost less than H's own factors."""
        settings, H, iterations = self.settings, self.system.H, self.cg_iterations
        if not iterations or iterations > _WORTH_IN_CHEAP_ITERATIONS or self.long_columns.any():
            return False
        if settings.preconditioner not in (0, FULL):
            return True  # the user's G will iterate, and dominance spares a factorization of H
        limit = settings.max_iterations
        if settings.chooses_preconditioner or (limit is not None and 0 <= limit < 2 * iterations):
            return False
        if self.system.entries <= _FEW_ENTRIES_FOR_CG:
            return False
        reach, lengths = largest(H.indices[H.indptr[:-1]] - np.arange(H.shape[0])), row_lengths(H)
        fills_in = reach > _NARROW_BAND and lengths[lengths > 1].mean() > _ROW_OF_A_FOREST
        is_cheap = self._has_few_rows and density(H) <= DENSE_SHARE
        if fills_in and is_cheap:
            return True
        return iterations <= (_WORTH_OF_FACTORS if fills_in or is_cheap else _WORTH_OF_NARROW_FACTORS)
