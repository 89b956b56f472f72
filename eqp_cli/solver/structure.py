"""The facts about H and A by which a strategy is chosen. All are counts, so the same input takes the same route."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import Indices, Matrix, Vector, density, is_diagonal, largest, row_lengths
from eqp_cli.core.exactness import is_exact
from eqp_cli.core.native import diagonal_of, saddle_matrix
from eqp_cli.core.records import cached
from eqp_cli.core.tolerances import SOUND_DIAGONAL, SUSPECT_SHARE
from eqp_cli.linalg.backends.choice import DENSE_SHARE, DENSE_SIZE, fills_in, is_dense, symbolic_counts
from eqp_cli.linalg.blocks import TINY
from eqp_cli.linalg.kkt.banded import Band, find_band
from eqp_cli.linalg.kkt.block_diagonal import block_inverse
from eqp_cli.linalg.kkt.compressed import QR_BYTES, Compression, compress
from eqp_cli.linalg.kkt.fixed import Fixed, find_fixed
from eqp_cli.linalg.kkt.matrix import KKT
from eqp_cli.linalg.kkt.network import Graph, as_graph
from eqp_cli.linalg.kkt.paired import Pairs, find_pairs
from eqp_cli.linalg.kkt.schur import DENSE_PRODUCT_SHARE, long_columns
from eqp_cli.linalg.kkt.slacks import Slacks, find_slacks
from eqp_cli.linalg.kkt.system import System, rescaled_system, scaled_system, unscaled_system
from eqp_cli.linalg.scaling import ScaleBy
from eqp_cli.solver import curvature, row_basis
from eqp_cli.solver.context import Context
from eqp_cli.solver.model import FULL, Model

# The CG iterations that cost as much as H's own factors. They buy more if those would fill in, and more again if A is
# so short that an iteration is little but a product with H.
_WORTH_OF_NARROW_FACTORS, _WORTH_OF_FACTORS, _WORTH_IN_CHEAP_ITERATIONS = 12, 30, 600
_FEW_ENTRIES_FOR_CG = 5000  # up to which an iteration's calls cost more than its arithmetic
_NARROW_BAND = 30
_ROW_OF_A_FOREST = 3  # entries, on average: chains and trees have no fill, however they are numbered
_FEW_ROWS = 0.1  # for each variable
_ITERATIONS_PER_LEVEL = 10  # as for a Laplacian that is held at its boundary
LOG_REDUCTION = math.log(2e11)  # in CG's bound, for eleven digits


# n + m up to which dense factors cost less than sparse ones, and the same where K has this share of entries or more.
ALWAYS_DENSE, MAX_DENSE, _FULL_SHARE = 130, 400, 0.15
_NEVER_SPARSE = 100  # nor are sparse factors worth a try up to this size, once dense ones have failed
# Beyond these, the other shortcuts repay their look at the structure.
MAX_SMALL_SIZE, _MAX_SMALL_ENTRIES = 6000, 100_000
# Minimum degree eliminates shorter rows of K with little fill. The others may fill in, so they must be few.
_SHORT_ROW, _MAX_LONGER_ROWS = 3, 1200
_WORTH_A_SHORTCUT = 5000  # entries of H or A, from which their factors cost more than a look at the structure
_THIN_WIDTH = 40  # the half width of a band, up to which the fill is surely low
# Pairing is tried where this share of the variables lack a sound diagonal, and rows are as long as a mesh's. It is used
# if it leaves no more than this share unpaired.
_MANY_WEAK, _MESH_ROW, _FEW_UNPAIRED = 0.1, 4.5, 0.002
# Slack rows are compressed if there are so many for each other row and variable, and they have this share of entries or
# are few enough anyway.
_TALL, _DENSE_ENOUGH, _FEW_DENSE_ENTRIES = 3, 0.1, 2e6
_INHERITED = (
    "is_small_and_sparse",
    "band",
    "long_columns",
    "pairs",
    "has_sound_diagonal",
    "has_well_conditioned_hessian",
    "flops",
)


class Dependency(NamedTuple):
    """Dropped rows, a combination (0, w) of their null vectors, and how they were found."""

    rows: Indices
    z: Vector
    is_rounded: bool
    method: str


class Structure:
    """The user's K in one scaling. Each fact is worked out when it is first needed.

    earlier_dependency: that of a K with the same pattern and similar values, which is likely to hold again.
    """

    earlier_dependency: Dependency | None = None
    _first_system: System | None = None

    def __init__(self, given: KKT, scale_by: ScaleBy, context: Context) -> None:
        self.given, self._scale_by, self.context, self.settings = given, scale_by, context, context.own_settings

    @classmethod
    def of(cls, system: System, context: Context) -> Structure:
        """For a K that is scaled already."""
        structure = cls(system.given, ScaleBy.FIT, context)
        structure.system = system
        return structure

    def with_values(self, given: KKT, model: Model) -> Structure | None:
        """For new values on the same pattern, if the scales still suit them. `model` is the one made of the old.

        It inherits the facts that affect only the cost of a solve.
        """
        first = self._first_system or self.system  # so that small changes cannot add up unseen
        if (system := rescaled_system(given, first)) is None:
            return None
        structure = Structure.of(system, self.context)
        structure._first_system = first
        vars(structure).update((name, fact) for name, fact in vars(self).items() if name in _INHERITED)
        if model.dependency is not None:
            structure.earlier_dependency = Dependency(
                model.dropped, model.dependency, model.rounded_rows, model.rank_method
            )
        return structure

    def of_part(self, G: Matrix, A: Matrix, variables: Vector) -> Structure:
        """For what is left of K on the marked variables, once the others are eliminated."""
        return Structure.of(unscaled_system(G, A, self.system.metric[variables]), self.context)

    @cached
    def system(self) -> System:
        return scaled_system(self.given, self._scale_by)

    @property
    def lacks_diagonal(self) -> bool:
        return np.count_nonzero(diagonal_of(self.given.H)) < self.given.n

    @cached
    def at_face_value(self) -> Structure | None:
        """The same K with no entry taken for noise; None if that changes neither its entries nor its scales."""
        diagonal, twin = np.abs(diagonal_of(self.given.H)), Structure(self.given, ScaleBy.FACE_VALUE, self.context)
        has_suspects = ((diagonal > 0) & (diagonal <= SUSPECT_SHARE * largest(self.given.H.data))).any()
        differs = self.system.noise or (has_suspects and not np.array_equal(twin.system.scale, self.system.scale))
        return twin if differs else None

    @cached
    def is_exact(self) -> bool:
        return is_exact(self.given.A.data) and is_exact(self.given.H.data)

    @cached
    def flops(self) -> float:
        """Those of K's factors in a fill-reducing order, by a symbolic analysis."""
        K = self.system
        return K.size**3 / 3 if K.size <= DENSE_SIZE else symbolic_counts(saddle_matrix(K.H, K.A))[0]

    @cached
    def _independent_rows(self) -> dict[bool, tuple[Indices, str]]:
        return {}

    def independent_rows(self, is_quick: bool) -> tuple[Indices, str]:
        if is_quick not in self._independent_rows:
            self._independent_rows[is_quick] = row_basis.independent_rows(self.system, self.context, is_quick)
        return self._independent_rows[is_quick]

    @property
    def _is_full(self) -> bool:
        return self.given.entries >= _FULL_SHARE * self.given.size**2 or self.given.size <= _NEVER_SPARSE

    @property
    def is_small_and_dense(self) -> bool:
        """Whether dense factors cost least, and the controls leave the whole method to us."""
        size = self.given.size
        is_dense = size <= ALWAYS_DENSE or (size <= MAX_DENSE and self._is_full)
        return is_dense and self.settings.are_automatic

    @cached
    def is_small_and_sparse(self) -> bool:
        """Whether K is small enough to factorize with no look at its fill, and no shortcut plainly does better."""
        K = self.given
        if K.size > MAX_SMALL_SIZE or K.entries > _MAX_SMALL_ENTRIES or (K.size <= MAX_DENSE and self._is_full):
            return False
        if not self.settings.are_automatic:
            return False
        if max(K.H.data.size, K.A.data.size) > _WORTH_A_SHORTCUT:
            if is_diagonal(K.H) and K.H.data.size == K.n and density(K.A) > DENSE_PRODUCT_SHARE:
                return False
            if K.H.data.size > K.A.data.size and self.cg_beats_factors():
                return False
        if K.size <= _MAX_LONGER_ROWS:
            return True
        others = row_lengths(K.H) - 1 + np.bincount(K.A.indices, minlength=K.n)
        if np.count_nonzero(others > 1) <= _MAX_LONGER_ROWS:  # the rest are slacks, so any fill is among these
            return True
        return int(np.count_nonzero(np.append(others, row_lengths(K.A)) > _SHORT_ROW)) <= _MAX_LONGER_ROWS

    @cached
    def dominance(self) -> float:
        return curvature.dominance(self.system)

    @property
    def is_convex(self) -> bool:
        """Whether H is known to be semidefinite, without any factorization."""
        return self.dominance <= 1

    @property
    def is_dense(self) -> bool:
        return is_dense(self.system.size, self.system.entries)

    @cached
    def long_columns(self) -> Vector:
        return long_columns(self.system.A, self.settings.max_col)

    @cached
    def eliminable(self) -> Vector:
        """Marks the variables that H leaves uncoupled, with a significant diagonal and a short column of A."""
        alone = row_lengths(self.system.H) == 1
        return alone & (self.system.diagonal >= SOUND_DIAGONAL) & ~self.long_columns if alone.any() else alone

    @cached
    def graph(self) -> Graph | None:
        """A's graph, where H is a positive diagonal and the controls allow solves that are not by factors."""
        system, settings = self.system, self.settings
        is_free = not (settings.chooses_preconditioner or settings.single or settings.tests_rank)
        has_diagonal_H = system.H.nnz == system.n and system.diagonal.min() >= SOUND_DIAGONAL
        return as_graph(system.A, 1 / system.y_scale) if is_free and has_diagonal_H and system.m else None

    @cached
    def band(self) -> Band | None:
        """K's band, where it is thin and the controls leave the ordering and the precision to us."""
        settings = self.settings
        is_free = not (settings.single or settings.ordering or settings.rescale)
        return find_band(self.system.H, self.system.A) if is_free else None

    @cached
    def slacks(self) -> Slacks:
        return find_slacks(self.system.diagonal, self.system.A, self.eliminable)

    @cached
    def compression(self) -> tuple[Slacks, Compression] | None:
        """Where rows with slacks far outnumber the other rows and variables, as in a tall least-squares problem."""
        system = self.system
        if system.m <= _TALL * DENSE_SIZE or self.settings.mpiexec:
            return None
        uncoupled = (row_lengths(system.H) == 1) & (system.diagonal > 0)
        slacks = find_slacks(system.diagonal, system.A, uncoupled, min_pivot=TINY)
        rows, rest = slacks.pivots.size, system.n - np.count_nonzero(slacks.columns)
        is_tall = 0 < _TALL * (rest + system.m - rows) <= rows and rest > 0
        if not is_tall or _DENSE_ENOUGH * rows * rest > max(system.A.nnz, _DENSE_ENOUGH * _FEW_DENSE_ENTRIES):
            return None
        self.context.budget.reserve(QR_BYTES * rows * rest)
        with self.context.factorizer.timed():
            return slacks, compress(system.A, slacks)

    @cached
    def fixed(self) -> Fixed:
        return find_fixed(self.system.A)

    @cached
    def pairs(self) -> Pairs | None:
        """Where A is a mesh's operator: its rows, paired with nearly all the variables that lack a sound diagonal."""
        system, is_weak = self.system, self.system.diagonal < SOUND_DIAGONAL
        if self.settings.single or not _MANY_WEAK * system.n <= (weak := np.count_nonzero(is_weak)) <= system.m:
            return None
        if system.A.nnz < _MESH_ROW * system.m or self.is_dense or self.has_thin_band:
            return None
        pairs = find_pairs(system.A, system.x_scale, system.y_scale)
        unpaired = system.m - pairs.rows.size + weak - np.count_nonzero(is_weak[pairs.columns])
        return pairs if unpaired <= _FEW_UNPAIRED * system.m and fills_in(saddle_matrix(system.H, system.A)) else None

    @property
    def has_thin_band(self) -> bool:
        return self.band is not None and self.band.width <= _THIN_WIDTH

    @cached
    def has_sound_diagonal(self) -> bool:
        """But for variables that occur in neither H nor A, which no pivot meets."""
        H, A, is_unsound = self.system.H, self.system.A, self.system.diagonal < SOUND_DIAGONAL
        return not (np.count_nonzero(is_unsound) and (row_lengths(H)[is_unsound].any() or is_unsound[A.indices].any()))

    @cached
    def has_well_conditioned_hessian(self) -> bool:
        return self.has_sound_diagonal and curvature.seems_well_conditioned(self.system)

    @cached
    def block_inverse(self) -> Matrix | None:
        return None if self.long_columns.any() else block_inverse(self.system.H)

    @cached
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
