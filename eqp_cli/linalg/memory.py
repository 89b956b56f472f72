"""The memory that a solve may use, and what it will need. Needs come from counts, so a refusal repeats."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

import numpy as np

from eqp_cli.linalg.machine import machine_memory

# Measured peaks of the whole process, in bytes, apart from any factors.
PROGRAM_BYTES = 85 << 20
_FOR_EACH_ENTRY, _FOR_EACH_UNKNOWN = 30, 130  # of K: the data, their scaled copies, and the vectors of a solve
_WORTH_ANALYSING = 400 << 20  # a problem that holds this much is analysed in a few seconds
_WORTH_RELEASING = 100_000  # entries, from which temporaries take megabytes
_WORTH_PREPARING = 20_000  # entries of K, from which temporaries are large enough for glibc to map each on its own
_LARGEST_HEAP_BLOCK = 31 << 20  # bytes: just under the size from which it always does


class TooLarge(MemoryError):
    """A step was not begun, as it would not fit. Unless the need `is_whole`, later steps would need more."""

    def __init__(self, needed: float, limit: float, is_whole: bool = True) -> None:
        super().__init__(needed, limit, is_whole)
        self.needed, self.limit, self.is_whole = needed, limit, is_whole


def prepare_heap(entries: int) -> None:
    """Spare a process's first solves most of their page faults, which can take a third of the time."""
    if sys.platform == "linux" and entries >= _WORTH_PREPARING:
        _widen_heap()


@cache
def _widen_heap() -> None:
    """Allocate and free blocks that are never written, and so take no memory.

    Once glibc has freed a block, it serves smaller ones from its heap, and keeps twice as much of that when they are
    freed (M_MMAP_THRESHOLD in mallopt(3)). NumPy asks for huge pages under a large array, and that range keeps them.
    """
    with suppress(MemoryError):
        np.empty(_LARGEST_HEAP_BLOCK, dtype=np.uint8)
        in_heap = [np.empty(_LARGEST_HEAP_BLOCK - (1 << 20), dtype=np.uint8) for _ in range(2)]
        del in_heap


def release_freed_memory(entries: int) -> None:
    """glibc keeps freed temporaries in its heap, where they would add to the peak of a back end's larger blocks.

    `entries` are those of the matrix that it is about to get.
    """
    if sys.platform == "linux" and entries >= _WORTH_RELEASING:
        import ctypes

        with suppress(AttributeError, OSError):  # another C library
            ctypes.CDLL(None).malloc_trim(0)


class Budget:
    """`wanted` is the largest peak that has been allowed since `begin`, or the last refused one if none came after."""

    def __init__(self, limit: int | None = None) -> None:
        self.limit = machine_memory() if limit is None else limit
        self.wanted = self._allowed = self._held = 0.0

    def begin(self, entries: int, unknowns: int) -> None:
        """Count what a problem with a K of this size holds, whatever the route."""
        self.wanted = self._allowed = self._held = (
            PROGRAM_BYTES + _FOR_EACH_ENTRY * entries + _FOR_EACH_UNKNOWN * unknowns
        )

    def check_data(self) -> None:
        """Raise TooLarge if the data alone do not fit, unless an analysis can quickly tell the whole need."""
        if self._held > max(self.limit, min(_WORTH_ANALYSING, machine_memory())):
            raise TooLarge(self._held, self.limit, is_whole=False)

    @property
    def spare(self) -> float:
        return self.limit - self._held

    def fits(self, size: float) -> bool:
        return self._held + size <= self.limit

    def reserve(self, size: float) -> None:
        """Raise TooLarge unless so many bytes more will fit."""
        if not self.fits(size):
            self.wanted = self._held + size
            raise TooLarge(self._held + size, self.limit)
        self.record(size)

    @property
    def spare_beside(self) -> float:
        """The bytes that will fit beside the largest factors that have been allowed."""
        return self.limit - self._allowed

    @contextmanager
    def holding(self, size: float) -> Iterator[None]:
        """Inside this, those factors and so many bytes more count as held. Raises TooLarge unless they fit."""
        before = self._held, self._allowed
        self.reserve(self._allowed - self._held + size)
        try:
            self._held = self._allowed
            yield
        finally:
            self._held, self._allowed = before

    def record(self, size: float) -> None:
        self.wanted = self._allowed = max(self._allowed, self._held + size)
