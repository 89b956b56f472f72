"""One matrix in MUMPS. This runs on the ranks, which must all make the same calls in the same order.

The numbers of jobs, controls, figures and errors are those of the MUMPS 5 users' guide.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

_SYMMETRIC_INDEFINITE = 2
_ANALYSE, _FACTORIZE, _SOLVE = 1, 2, 3
_ORDERING, _SCALING, _ROOT_WITHOUT_SCALAPACK, _SPARE_WORKSPACE, _SEEK_NULL_PIVOTS = 7, 8, 13, 14, 24  # in ICNTL
_THRESHOLD, _STATIC_PIVOT = 1, 4  # in CNTL
_ERROR, _ERROR_DETAIL, _ORDERING_USED, _NEGATIVE_PIVOTS, _ENTRIES = 1, 2, 7, 12, 29  # in INFOG
_ELIMINATION_FLOPS = 3  # in RINFOG

_AMD, _MINIMUM_FILL, _METIS, _AMD_FOR_DENSE_ROWS = 0, 2, 5, 6
_DENSE_ROW_OVER_ROOT = 10  # a row's entries over the root of the order, from which it slows the other minimum orderings
_SHORT_OF_WORKSPACE = (-8, -9, -11, -14, -15, -17, -20)
_CAUSES = {-5: "memory", -7: "memory", -13: "memory", -19: "memory", -6: "singular", -10: "singular"}
# The analysis cannot predict the fill from delayed pivots. In percent; pages that are not used cost no memory.
_FIRST_SPARE, _SPARE_GROWTH, _MAX_SPARE = 50, 4, 1_000_000


class MumpsError(Exception):
    """Raised on every rank alike. `cause` is "memory", "singular" or "other"."""

    def __init__(self, code: int, detail: int) -> None:
        super().__init__(f"MUMPS stopped with INFOG(1) = {code} and INFOG(2) = {detail}")
        self.code = code
        self.cause = "memory" if code in _SHORT_OF_WORKSPACE else _CAUSES.get(code, "other")


class Instance:
    """Only rank 0 passes arrays. The other ranks pass an empty tuple in their place."""

    def __init__(self, single: bool) -> None:
        import mumps

        self._context = (mumps.SMumpsContext if single else mumps.DMumpsContext)(sym=_SYMMETRIC_INDEFINITE)
        self._context.set_silent()

    def factorize(self, triangle: tuple[Any, ...], threshold: float, ordering: str | None) -> dict[str, Any]:
        """LDL' with threshold pivoting, of the matrix whose upper triangle is (starts, columns, values) by rows."""
        context, use_metis = self._context, ordering != "amd" and _is_built_with(_METIS)
        if triangle:
            self._set_matrix(*triangle)
            # Without METIS, MUMPS would choose PORD, which took 40 times as long on 3-D grids and often filled in more.
            context.set_icntl(_ORDERING, _METIS if use_metis else _local_ordering(triangle[0], triangle[1], ordering))
        context.set_icntl(_SCALING, 0)  # the caller's scaling says which entries count as small
        context.set_icntl(_ROOT_WITHOUT_SCALAPACK, 1)  # ScaLAPACK would leave its pivots out of the inertia
        context.set_cntl(_THRESHOLD, threshold)
        # Tiny pivots must stay as they are, since they reveal dependent rows and zero curvature.
        context.set_icntl(_SEEK_NULL_PIVOTS, 0)
        context.set_cntl(_STATIC_PIVOT, -1.0)
        self._run(_ANALYSE)
        self._factorize_with_enough_workspace()
        entries = context.get_infog(_ENTRIES)
        return {
            "entries": entries if entries >= 0 else -entries * 10**6,  # a negative one counts millions
            "flops": context.get_rinfog(_ELIMINATION_FLOPS),
            "negative": context.get_infog(_NEGATIVE_PIVOTS),
        }

    def _set_matrix(self, starts: Any, columns: Any, values: Any) -> None:
        rows = np.repeat(np.arange(1, starts.size, dtype=np.int32), np.diff(starts))
        self._context.set_shape(starts.size - 1)
        self._context.set_centralized_assembled(rows, np.add(columns, 1, dtype=np.int32), values)

    def ordering_for_a_path(self, asked: int) -> int:
        """The ordering that MUMPS takes for a small tridiagonal matrix, when it is asked for this one."""
        size = 10
        columns = np.arange(1, 2 * size) // 2
        self._set_matrix(np.minimum(2 * np.arange(size + 1), columns.size), columns, np.ones(columns.size))
        self._context.set_icntl(_ORDERING, asked)
        self._run(_ANALYSE)
        return int(self._context.get_infog(_ORDERING_USED))

    def _factorize_with_enough_workspace(self) -> None:
        spare = _FIRST_SPARE
        while True:
            self._context.set_icntl(_SPARE_WORKSPACE, spare)
            try:
                return self._run(_FACTORIZE)
            except MumpsError as error:
                spare *= _SPARE_GROWTH
                if error.code not in _SHORT_OF_WORKSPACE or spare > _MAX_SPARE:
                    raise

    def solve(self, right_side: tuple[Any, ...]) -> None:
        """Overwrite the one vector with its solution."""
        if right_side:
            self._context.set_rhs(*right_side)
        self._run(_SOLVE)

    def free(self) -> None:
        self._context.destroy()

    def _run(self, job: int) -> None:
        try:
            self._context.run(job)
        except RuntimeError:
            raise MumpsError(self._context.get_infog(_ERROR), self._context.get_infog(_ERROR_DETAIL)) from None


@cache
def _is_built_with(ordering: int) -> bool:
    """MUMPS tells this only by taking another ordering."""
    trial = Instance(single=False)
    used = trial.ordering_for_a_path(ordering)
    trial.free()
    return used == ordering


def _local_ordering(starts: Any, columns: Any, asked: str | None) -> int:
    size = starts.size - 1
    lengths = np.diff(starts) + np.bincount(columns, minlength=size)
    if lengths.max() > _DENSE_ROW_OVER_ROOT * size**0.5:
        return _AMD_FOR_DENSE_ROWS
    return _AMD if asked == "amd" else _MINIMUM_FILL
