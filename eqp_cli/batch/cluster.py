"""The connection to a Dask cluster, and the tasks that are sent there."""

from __future__ import annotations

import logging
import math
import pickle
import pkgutil
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from concurrent.futures import Future as Answer
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from eqp_cli import __version__
from eqp_cli.batch.messages import Handover, Interrupted
from eqp_cli.core.errors import InputError, listed, located, printable, quoted

if TYPE_CHECKING:
    from distributed import Client, Future

_ANSWER_SECONDS = 4  # time enough to reach a busy scheduler on another continent
_CLOSE_SECONDS = 1  # a scheduler that misses the goodbye sees the connection end, with the same effect
_RECOUNT_SECONDS = 1  # between two counts of the threads, for clusters that grow
_LAST_PORT = 65535
# A child may have been killed with its machine, or for another task's use of memory, so it gets a second try.
# The scheduler itself repeats the tasks of a worker that it loses.
_TRIES = 2
_DEATHS = ("memory", "crash")

_INSTALL = f"pip install 'galahad-eqp[dask]=={__version__}'"


@contextmanager
def connected(address: str, note: Callable[[str], None]) -> Iterator[Cluster]:
    """The cluster whose scheduler is at `address`. On leaving, by Ctrl-C too, all our tasks there are cancelled."""
    with _dask_kept_quiet():
        with located(f"--scheduler {quoted(address)}"):
            client = _connect(address)
        try:
            with located(f"--scheduler {quoted(address)}"):
                _check_workers(client)
            cluster = Cluster(client)
            if cluster.threads() == 0:
                note("the cluster has no workers yet, so this run waits for one.")
            yield cluster
        finally:
            with suppress(OSError):
                client.close(timeout=_CLOSE_SECONDS)


@contextmanager
def _dask_kept_quiet() -> Iterator[None]:
    """Dask logs tracebacks, and warns of large tasks. What a user needs to know of either, our own messages say."""
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="distributed")
            yield
    finally:
        logging.disable(logging.NOTSET)


def _connect(address: str) -> Client:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("it needs Dask. Install the extra dask: pip install 'galahad-eqp[dask]'") from None
    _check_address(address)
    try:
        client = _in_time(partial(Client, address, timeout=_ANSWER_SECONDS, set_as_default=False, name="galahad-eqp"))
    except OSError:
        raise InputError(
            f"no Dask scheduler answered there within {_ANSWER_SECONDS} s. "
            "Check that it runs, and give the address that it prints after 'Scheduler at:'."
        ) from None
    except Exception as error:  # Dask has no class of its own for a wrong protocol or missing certificates
        raise InputError(
            f"the connection failed ({_described(error)}). Check the address, and Dask's configuration for it."
        ) from None
    client.unsubscribe_topic("print")  # or what other people's tasks print would appear on our stdout
    client.unsubscribe_topic("warn")
    return client


def _in_time(ask: Callable[[], Any]) -> Any:
    """What `ask` returns, or TimeoutError. Dask's own limit does not cover a peer that is connected but silent."""
    answer: Answer[Any] = Answer()

    def wait_for_answer() -> None:
        try:
            answer.set_result(ask())
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=wait_for_answer, daemon=True).start()
    return answer.result(_ANSWER_SECONDS)


def _check_address(address: str) -> None:
    from distributed.comm import get_address_host_port

    try:
        host, port = get_address_host_port(address)
    except (ValueError, NotImplementedError, ImportError):
        host, port = "", 0
    if not host or not 0 < port <= _LAST_PORT:
        raise InputError("it is no scheduler's address. Write it like tcp://HOST:8786.")


def _check_workers(client: Client) -> None:
    """Refuse a cluster that would fail some problems, or print other bytes for them."""
    try:
        versions = _in_time(partial(client.run, pkgutil.resolve_name, "eqp_cli:__version__", on_error="return"))
    except OSError:
        return  # one busy worker is no reason to give up, and each task checks the version again
    faults = []
    for worker, version in sorted(versions.items()):
        if isinstance(version, ImportError):
            faults.append(f"{worker} has none")
        elif isinstance(version, str) and version != __version__:  # any other error is that of a worker that is leaving
            faults.append(f"{worker} has {version}")
    if faults:
        raise InputError(
            f"every worker needs galahad-eqp {__version__}, but {printable(listed(faults))}. "
            f"Install it there, and restart them: {_INSTALL}"
        )


def _described(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}" if str(error) else type(error).__name__


class Cluster:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._threads, self._counted = 0, -math.inf

    def threads(self) -> int:
        """How many tasks can run at once."""
        if time.monotonic() > self._counted + _RECOUNT_SECONDS and self._client.status == "running":
            with suppress(OSError):  # the tasks will tell of a scheduler that is gone
                self._threads = sum(_in_time(self._client.nthreads).values())
            self._counted = time.monotonic()
        return self._threads

    def begin(self, handover: Handover) -> Task:
        return Task(self._client, handover)


class _RemoteCall:
    """Unpickling this calls `remote.perform`.

    A scheduler unpickles each task's function. With `pickle.loads` as the function, it needs no galahad-eqp.
    """

    def __init__(self, work: bytes) -> None:
        self._work = work

    def __reduce__(self) -> tuple[Any, ...]:
        from eqp_cli.batch.remote import perform

        return perform, (__version__, self._work)


class Task:
    """The work of a handover, on its way through the cluster."""

    def __init__(self, client: Client, handover: Handover) -> None:
        self._client, self._began = client, handover.at
        self._call = pickle.dumps(_RemoteCall(handover.work))
        self._tries = 0
        self._future = self._submit()

    def _submit(self) -> Future | None:
        self._tries += 1
        if self._client.status != "running":
            return None
        # The data go in the task itself: what is scattered to a worker is lost with it.
        return self._client.submit(pickle.loads, self._call, pure=False)

    def messages(self, seconds: float) -> list[object] | None:
        """All that the work told, or None if it is not over within this time."""
        messages = self._wait(seconds)
        if messages is None:
            return None
        died = any(isinstance(message, Interrupted) and message.cause in _DEATHS for message in messages)
        if died and self._tries < _TRIES:
            self._future = self._submit()
            return None
        return [self._on_our_clock(message) for message in messages]

    def _wait(self, seconds: float) -> list[object] | None:
        from distributed import KilledWorker

        scheduler_lost = "the connection to its scheduler was lost"
        if self._future is None or self._client.status != "running":
            return self._lost(scheduler_lost)
        try:
            if seconds > 0:
                with suppress(TimeoutError):
                    self._future.exception(timeout=seconds)  # which waits, and fetches no result
            return pickle.loads(self._future.result()) if self._future.done() else None
        except CancelledError:
            return self._lost("its task was cancelled there" if self._client.status == "running" else scheduler_lost)
        except KilledWorker:
            return self._lost("one worker after another was lost while it ran")
        except ImportError as error:  # from a worker that joined late, or missed the check
            return self._lost(f"a worker cannot run galahad-eqp {__version__} ({error})")
        except Exception as error:
            return self._lost(_described(error))

    def _lost(self, detail: str) -> list[object]:
        return [Interrupted("cluster", detail, time.monotonic() - self._began)]

    def _on_our_clock(self, message: object) -> object:
        return message._replace(at=self._began + message.at) if isinstance(message, Interrupted) else message
