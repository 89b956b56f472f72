"""The back end as the solver sees it. The factors stay on the ranks, and only vectors travel for a solve."""

from __future__ import annotations

import itertools
import weakref

import numpy as np

from eqp_cli.core.arrays import Dense, Matrix, Vector
from eqp_cli.linalg.backends.mumps.messages import Message
from eqp_cli.linalg.backends.mumps.ranks import Ranks, RanksError, ranks_of
from eqp_cli.linalg.backends.protocol import FactorizationError, Factors
from eqp_cli.linalg.blocks import for_each

PIVOT_THRESHOLD = 1e-3  # entries grow at most a thousandfold in a step, and few pivots are delayed
_THRESHOLD_RANGE = 1e-12, 0.5  # at zero, MUMPS would not pivot at all
_BUFFER_BYTES = 1 << 20  # for the lines of a message that are under way
_keys = itertools.count()


def _granted(ranks: Ranks, request: Message) -> Message:
    reply = ranks.ask(request)
    match reply.facts.get("cause"):
        case None:
            return reply
        case "singular":
            raise FactorizationError("the matrix is singular")
        case "memory":
            raise MemoryError(reply.facts["error"])
    raise RanksError(f"{reply.facts['error']}, which its users' guide explains. Please report it, with the problem.")


class MumpsFactors:
    name, small_pivots = "mumps", np.arange(0)

    def __init__(self, ranks: Ranks, U: Matrix, threshold: float, ordering: str | None) -> None:
        self._ranks, self._key, self._dtype = ranks, next(_keys), U.dtype
        facts = {"task": "factorize", "key": self._key, "single": U.dtype == np.float32}
        controls = {"threshold": threshold, "ordering": ordering}
        figures = _granted(ranks, Message(facts | controls, (U.indptr, U.indices, U.data))).facts
        weakref.finalize(self, ranks.release, self._key)
        self.entries: int = figures["entries"]
        self.flops: float = figures["flops"]
        self.negative: int = figures["negative"]

    def solve(self, b: Dense) -> Dense:
        return for_each(self._solve, b)

    def _solve(self, b: Vector) -> Vector:
        request = Message({"task": "solve", "key": self._key}, (b.astype(self._dtype, copy=False),))
        return _granted(self._ranks, request).arrays[0]


class MumpsAnalysis:
    """Every kind of matrix is pivoted. MUMPS ties an analysis to one set of factors, so none is kept."""

    def __init__(
        self, words: tuple[str, ...], U: Matrix, kind: str, threshold: float | None, ordering: str | None
    ) -> None:
        self._words, self._ordering = words, ordering
        self._threshold = PIVOT_THRESHOLD if threshold is None else float(np.clip(threshold, *_THRESHOLD_RANGE))
        self._vector_bytes = U.shape[0] * U.dtype.itemsize

    def bytes_needed(self, U: Matrix) -> float:
        """In this process, beyond U, which is sent piece by piece: a right side and its solution."""
        return 2 * self._vector_bytes + _BUFFER_BYTES

    def factorize(self, U: Matrix) -> Factors:
        if not U.shape[0]:  # which MUMPS refuses
            from eqp_cli.linalg.backends.lapack import DenseAnalysis

            return DenseAnalysis(definite=False).factorize(U)
        return MumpsFactors(ranks_of(self._words), U, self._threshold, self._ordering)
