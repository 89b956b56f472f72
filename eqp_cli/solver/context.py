"""What every step of the solver shares: settings, tolerances, observer, clock and memory budget."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum

from eqp_cli.control.settings import Settings
from eqp_cli.core.events import Observer, Phase, ignore
from eqp_cli.core.tolerances import tolerances_for
from eqp_cli.linalg.backends.choice import Factorizer
from eqp_cli.linalg.memory import Budget
from eqp_cli.solver.failure import OutOfTime

_BRIEF = 1e-3  # seconds, under which a step is taken to have had the processor throughout: asking costs a system call


class Account(IntEnum):
    """The parts of a solve that GALAHAD times."""

    FIND_DEPENDENT = 0
    FACTORIZE = 1
    SOLVE = 2


class Clock:
    """Processor and wall-clock seconds in each account. Time runs in one account until the next `switch`.

    Each result reports its share of time that is `shared_by` several solves.
    """

    def __init__(self, shared_by: int = 1) -> None:
        self.cpu, self.wall, self._account = [0.0, 0.0, 0.0], [0.0, 0.0, 0.0], Account.SOLVE
        self.cpu_now, self._wall = time.process_time(), time.perf_counter()
        self.started, self.shared_by = self._wall, shared_by

    def switch(self, account: Account) -> None:
        wall = time.perf_counter()
        passed = wall - self._wall
        used = passed if passed < _BRIEF else max(time.process_time() - self.cpu_now, 0.0)
        self.cpu[self._account] += used
        self.wall[self._account] += passed
        self.cpu_now, self._wall, self._account = self.cpu_now + used, wall, account

    def stop(self) -> None:
        """Bring the accounts up to date."""
        self.switch(self._account)


class Context:
    """Unless it `is_watched`, the observer wants only notes. If it `is_kept`, more solves are likely to follow."""

    is_kept = False

    def __init__(self, settings: Settings, observe: Observer, is_watched: bool = True) -> None:
        self.settings, self.observe, self.is_watched = settings, observe, is_watched
        self.own_settings = settings  # without the radius of one call, which must not affect what is kept for others
        self.thresholds, self.limits = tolerances_for(settings.zero_pivot, settings.data_digits, settings.single)
        self.budget = Budget(settings.memory_limit)
        self._deadline = Deadline()
        self.tick, self.expired = self._deadline.tick, self._deadline.expired
        self.factorizer = Factorizer(settings.ordering, settings.rescale, settings.mpiexec, self.budget, self.tick)

    def begin(self, spent: float = 0.0, shared_by: int = 1) -> None:
        """Start a solve, with `spent` seconds of the time limit gone already."""
        self.clock, limit = Clock(shared_by), self.settings.time_limit
        self._deadline.moment = None if limit is None else self.clock.started + limit - spent
        self.factorizer.times = {"native": 0.0, "clock_native": 0.0}

    @contextmanager
    def unwatched(self) -> Iterator[None]:
        """For work beside the user's solve, whose steps do not belong in its log."""
        before = self.observe, self.is_watched
        try:
            self.observe, self.is_watched = ignore, False
            yield
        finally:
            self.observe, self.is_watched = before

    @property
    def seconds_left(self) -> float | None:
        return None if self._deadline.moment is None else max(self._deadline.moment - time.perf_counter(), 0.0)

    def phase(self, name: str, account: Account | None = None) -> None:
        """Begin a step that may take long."""
        if self._deadline.moment is not None:
            self._deadline.tick()
        if account is not None:
            self.clock.switch(account)
        if self.is_watched:
            self.observe(Phase(name))


class Deadline:
    """Apart from the context, so that factors, which call `tick`, hold no cycle that would delay freeing them."""

    moment: float | None = None

    def expired(self) -> bool:
        return self.moment is not None and time.perf_counter() >= self.moment

    def tick(self) -> None:
        """Raise OutOfTime if the limit has passed. Every long loop calls this."""
        if self.moment is not None and self.expired():
            raise OutOfTime
