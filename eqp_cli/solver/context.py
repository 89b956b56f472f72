"""What every step of the solver shares: settings, observer, clock and the inform record."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

from eqp_cli.control.settings import Settings
from eqp_cli.core.events import Event, Observer, Phase
from eqp_cli.core.inform import Inform, new_inform
from eqp_cli.core.result import ILL_CONDITIONED
from eqp_cli.linalg.backends import Factorizer


class RouteFailure(Exception):
    """This route cannot give a verified answer. If `final`, no other may be tried in its place."""

    def __init__(self, reason: str, status: int = ILL_CONDITIONED, final: bool = False) -> None:
        super().__init__(reason)
        self.status, self.final = status, final


class OutOfTime(Exception):
    """The time limit has passed."""


class ObserverFailed(BaseException):
    """Carries an observer's exception past the handlers that would blame the route for it."""

    def __init__(self, error: Exception) -> None:
        self.error = error


class Context:
    def __init__(self, settings: Settings, observer: Observer) -> None:
        self.settings, self.observer = settings, observer
        self.factorizer = Factorizer(settings.ordering, settings.rescale)
        self.begin()

    def begin(self, spent: float = 0.0) -> None:
        self._spent = spent
        self.inform: Inform = new_inform()
        self.started, self.cpu_started = time.perf_counter(), time.process_time()
        self.factorizer.cpu_seconds = self.factorizer.clock_seconds = 0.0

    def observe(self, event: Event) -> None:
        try:
            self.observer(event)
        except Exception as error:
            raise ObserverFailed(error) from None

    def expired(self) -> bool:
        limit = self.settings.time_limit
        return limit is not None and time.perf_counter() - self.started >= limit - self._spent

    def tick(self) -> None:
        if self.expired():
            raise OutOfTime

    def phase(self, name: str) -> None:
        self.tick()
        self.observe(Phase(name))

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        times, cpu, clock = self.inform["time"], time.process_time(), time.perf_counter()
        try:
            yield
        finally:
            times[name] += time.process_time() - cpu
            times["clock_" + name] += time.perf_counter() - clock
