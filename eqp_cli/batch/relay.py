"""Run jobs that begin here and end on a cluster, and hand on their messages in order.

Problems are read on this machine and all output is written on it, so the cluster needs none of its files.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

from eqp_cli.batch.cluster import Cluster, Task
from eqp_cli.batch.messages import POLL_SECONDS, Handover, Idle, Job
from eqp_cli.batch.supervisor import AHEAD, Receive, run_jobs


def run_on_cluster(jobs: Sequence[Job], width: int, receive: Receive, cluster: Cluster) -> None:
    """As `run_jobs`, but in place of a job's `Handover`, `receive` gets the messages of the work that it holds."""
    relay = _Relay(cluster, receive)
    run_jobs(jobs, width, relay.receive, may_fork=False)  # Dask's client has threads
    relay.finish()


class _Relay:
    """Holds back each message until the tasks before it are over."""

    def __init__(self, cluster: Cluster, receive: Receive) -> None:
        self._cluster, self._receive = cluster, receive
        self._queue: deque[tuple[int, object]] = deque()  # jobs' numbers, each with a message or a task
        self._tasks = 0

    def receive(self, number: int, message: object) -> None:
        if isinstance(message, Handover):
            self._queue.append((number, self._cluster.begin(message)))
            self._tasks += 1
        elif not (isinstance(message, Idle) and self._queue):
            self._queue.append((number, message))
        self._deliver(patience=0)
        while self._tasks >= AHEAD * max(self._cluster.threads(), 1):
            self._deliver(POLL_SECONDS)

    def finish(self) -> None:
        while self._queue:
            self._deliver(POLL_SECONDS)

    def _deliver(self, patience: float) -> None:
        """Hand on all that is ready. Only the first task is waited for, so that reading goes on when there is room."""
        while self._queue:
            number, entry = self._queue[0]
            messages: list[object] | None = [entry]
            if isinstance(entry, Task):
                messages, patience = entry.messages(patience), 0
            if messages is None:
                self._receive(number, Idle())
                return
            self._queue.popleft()
            if isinstance(entry, Task):
                self._tasks -= 1
            for message in messages:
                self._receive(number, message)
