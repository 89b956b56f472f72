"""What every step of the solver shares: settings, tolerances, observer, clock and the inform record."""

from __future__ import annotations

import time

from eqp_cli.control.settings import Settings
from eqp_cli.core.events import Observer, Phase
from eqp_cli.core.inform import Inform, Stopwatch, new_inform
from eqp_cli.core.result import ILL_CONDITIONED
from eqp_cli.core.tolerances import DOUBLE, SINGLE, Thresholds
from eqp_cli.linalg.backends.choice import Factorizer
from eqp_cli.linalg.memory import Budget


class RouteFailure(Exception):
    """This route cannot give a verified answer. If `final`, the controls allow no other in its place."""

    def __init__(self, reason: str, status: int = ILL_CONDITIONED, final: bool = False) -> None:
        super().__init__(reason)
        self.status, self.final = status, final


class OutOfTime(Exception):
    """The time limit has passed."""


class Context:
    """Unless it `is_watched`, the observer wants only notes.

    `expects_dependent_rows` says that an earlier attempt on the matrices in hand met too many to read from K's factors.
    """

    expects_dependent_rows = False

    def __init__(self, settings: Settings, observe: Observer, is_watched: bool = True) -> None:
        self.settings, self.observe, self.is_watched = settings, observe, is_watched
        self.thresholds = Thresholds.of(settings.zero_pivot, settings.data_digits)
        self.limits = (SINGLE if settings.single else DOUBLE).widened(self.thresholds)
        self.budget = Budget(settings.memory_limit)
        self.factorizer = Factorizer(settings.ordering, settings.rescale, settings.mpiexec, self.budget, self.tick)
        self.inform: Inform

    def begin(self, spent: float = 0.0) -> None:
        """Start a solve, with `spent` seconds of the time limit gone already."""
        self._spent, self.inform = spent, new_inform()
        self.started, self.cpu_started = time.perf_counter(), time.process_time()
        self.factorizer.times.update(native=0.0, clock_native=0.0)

    def expired(self) -> bool:
        limit = self.settings.time_limit
        return limit is not None and time.perf_counter() - self.started >= limit - self._spent

    def tick(self) -> None:
        """Raise OutOfTime if the limit has passed. Every long loop calls this."""
        if self.expired():
            raise OutOfTime

    def phase(self, name: str) -> None:
        self.tick()
        self.observe(Phase(name))

    def charge_rest(self, name: str) -> None:
        """Add the time since `begin`, or since the last call, to one of inform's. It costs half as much as `timed`."""
        times = self.inform["time"]
        cpu, clock = time.process_time() - self.cpu_started, time.perf_counter() - self.started
        times[name] += cpu - times["total"]
        times["clock_" + name] += clock - times["clock_total"]
        times["total"], times["clock_total"] = cpu, clock

    def timed(self, name: str) -> Stopwatch:
        """Add the time spent inside to one of inform's."""
        return Stopwatch(self.inform["time"], name)
