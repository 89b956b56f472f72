"""Run jobs, and hand on their messages in order.

A native factorization cannot be interrupted, and may abort when memory runs out. In a worker it can be ended at a
time limit or by Ctrl-C, and its death becomes a result.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from eqp_cli.batch.messages import POLL_SECONDS, Ended, Idle, Job, Started, interruption_by

if TYPE_CHECKING:
    from eqp_cli.batch.worker import Worker

Receive = Callable[[int, object], None]

AHEAD = 4  # jobs for each worker that may run before their turn, since what they send waits in memory


class _Undelivered(BaseException):
    """Carries the receiver's exception, such as a closed pipe, past the handlers of a job that runs here."""

    def __init__(self, error: Exception) -> None:
        self.error = error


def run_jobs(jobs: Sequence[Job], width: int, receive: Receive, may_fork: bool = True) -> None:
    """Run up to `width` at once. `receive` gets all of the first job's messages, then all of the second's.

    Either every job runs in this process or none does. A solve can leave threads and locks in native libraries,
    and a child that was forked after it would wait for them for ever.
    """
    if all(job.light for job in jobs):
        for number, job in enumerate(jobs):
            _run_here(number, job, receive)
        return
    pool = _Pool(jobs, width, may_fork)
    try:
        for number in range(len(jobs)):
            for message in pool.messages(number):
                receive(number, message)
    finally:
        pool.stop()


def _run_here(number: int, job: Job, receive: Receive) -> None:
    def emit(message: object) -> None:
        try:
            receive(number, message)
        except Exception as error:
            raise _Undelivered(error) from None

    receive(number, Started(time.monotonic()))
    try:
        job.work(emit)
    except _Undelivered as carrier:
        raise carrier.error from None
    except Exception as error:
        receive(number, interruption_by(error))
    receive(number, Ended())


class _Pool:
    """Workers are started as they are needed, and kept for the next job unless they die."""

    def __init__(self, jobs: Sequence[Job], width: int, may_fork: bool) -> None:
        self._jobs, self._width, self._may_fork = jobs, width, may_fork
        self._workers: list[Worker] = []
        self._inboxes: dict[int, deque[object]] = {}
        self._begun = 0

    def messages(self, number: int) -> Iterator[object]:
        """Those of one job, up to its last. Meanwhile later jobs are kept running."""
        reach = min(len(self._jobs), number + (AHEAD * self._width if self._width > 1 else 1))
        while True:
            self._begin_up_to(reach)
            inbox = self._inboxes[number]
            while inbox:
                yield (message := inbox.popleft())
                if isinstance(message, Ended):
                    del self._inboxes[number]
                    return
            self._collect()
            if not inbox:
                yield Idle()

    def _begin_up_to(self, reach: int) -> None:
        from eqp_cli.batch.worker import Worker

        self._workers = [worker for worker in self._workers if worker.alive]
        while self._begun < reach:
            worker = next((worker for worker in self._workers if worker.job is None), None)
            if worker is None:
                if len(self._workers) == self._width:
                    return
                self._workers.append(worker := Worker(self._may_fork))
            self._inboxes[self._begun] = deque([worker.begin(self._begun, self._jobs[self._begun])])
            self._begun += 1

    def _collect(self) -> None:
        from multiprocessing.connection import wait

        busy = {worker.job: worker for worker in self._workers if worker.job is not None}
        ready = wait([worker.connection for worker in busy.values()], POLL_SECONDS)
        for number, worker in busy.items():
            if worker.connection in ready or worker.overdue:
                self._inboxes[number].extend(worker.collect())

    def stop(self) -> None:
        for worker in self._workers:
            worker.stop()
