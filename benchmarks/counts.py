"""Count the factorizations and solves of a run, by watching the back ends."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

from eqp_cli.linalg.backends import feral, iterative, lapack, qdldl, rslab, superlu
from eqp_cli.linalg.cg import CGSolver

COUNTS = ("factorizations", "solves")
_FACTORS = (
    qdldl.QdldlFactors,
    rslab.RslabFactors,
    feral.FeralFactors,
    superlu.SuperLUFactors,
    lapack.DenseCholesky,
    lapack.DenseIndefinite,
    lapack.BandedCholesky,
    lapack.BandedLU,
    iterative.IterativeFactors,
)
_MIN_SHARE = 0.1  # of the largest factors' entries: smaller ones are samples, or Schur complements of a few rows


def counted(run: Callable[[], object]) -> dict[str, int]:
    """Each vector of a block is a solve. Where there are no factors, a solve is a run of CG."""
    sizes: list[int] = []
    solves: list[tuple[int, int]] = []

    def watch(kind: Any, name: str, record: Callable[..., None]) -> Any:
        original = getattr(kind, name)

        def watched(self: Any, *arguments: Any, **keywords: Any) -> Any:
            value = original(self, *arguments, **keywords)
            record(self, *arguments)
            return value

        return patch.object(kind, name, watched)

    def record_solve(factors: Any, b: Any, *others: Any) -> None:
        solves.append((getattr(factors, "entries", 0), len(b) if b.ndim > 1 else 1))

    with ExitStack() as watching:
        for kind in _FACTORS:
            watching.enter_context(watch(kind, "__init__", lambda factors, *others: sizes.append(factors.entries)))
            watching.enter_context(watch(kind, "solve", record_solve))
        watching.enter_context(watch(CGSolver, "solve", record_solve))
        run()
    least = _MIN_SHARE * max((entries for entries, _ in solves), default=0)
    return {
        "factorizations": sum(entries >= least for entries in sizes),
        "solves": sum(count for entries, count in solves if entries >= least),
    }
