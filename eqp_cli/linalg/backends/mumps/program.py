"""The program of each rank. Rank 0 reads a request and tells the others; all do it together, and rank 0 replies."""

from __future__ import annotations

import os
import resource
import sys
import time
from contextlib import suppress
from queue import SimpleQueue
from threading import Thread
from typing import TYPE_CHECKING, Any, NoReturn

from eqp_cli import __version__

if TYPE_CHECKING:
    from eqp_cli.linalg.backends.mumps.instance import Instance
    from eqp_cli.linalg.backends.mumps.messages import Message

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "SCOTCH_PTHREAD_NUMBER")
# An idle rank sleeps for this share of the time that it has waited, and so delays a request by no more.
_NAP_SHARE, _LONGEST_NAP = 0.05, 0.02


def _give_up(reason: str) -> NoReturn:
    """The launcher ends the other ranks when one ends in this way."""
    try:
        os.write(2, f"galahad-eqp on a rank: {reason}\n".encode(errors="replace"))
    finally:
        os._exit(1)


class _Link:
    """Rank 0's end of the launcher's streams. A thread reads, to see their end even during a factorization."""

    def __init__(self, output: int) -> None:
        self._output = open(output, "wb")  # noqa: SIM115  (for the life of the process)
        self._requests: SimpleQueue[Message | None] = SimpleQueue()
        self._busy = False
        Thread(target=self._listen, daemon=True).start()

    def request(self) -> Message | None:
        """None when there will be no more."""
        return self._requests.get()

    def reply(self, message: Message) -> None:
        from eqp_cli.linalg.backends.mumps.messages import lines_of

        self._busy = False
        self._output.writelines(lines_of(message))
        self._output.flush()

    def _listen(self) -> None:
        from eqp_cli.linalg.backends.mumps.messages import Damaged, read_message

        try:
            while True:
                request = read_message(self._confirmed_line)
                self._busy = True
                self._requests.put(request)
                del request  # which may hold a matrix
        except (EOFError, OSError):
            if self._busy:
                _give_up("the command has ended")
            self._requests.put(None)
        except Damaged:
            _give_up("the launcher changed the data on their way to rank 0")
        except MemoryError:
            _give_up("rank 0 has no memory for the matrix")

    def _confirmed_line(self) -> bytes:
        from eqp_cli.linalg.backends.mumps.messages import CONFIRMATION

        line = sys.stdin.buffer.readline()
        if not line.endswith(b"\n"):
            raise EOFError
        self._output.write(CONFIRMATION)
        self._output.flush()
        return line


def _meet(world: Any) -> None:
    """A barrier that sleeps. MPI's own waits spin, and would take a core from the command while it computes."""
    barrier, since = world.Ibarrier(), time.monotonic()
    while not barrier.Test():
        time.sleep(min(_NAP_SHARE * (time.monotonic() - since), _LONGEST_NAP))


def _perform(request: Message, instances: dict[int, Instance]) -> Message:
    from eqp_cli.linalg.backends.mumps.instance import Instance, MumpsError
    from eqp_cli.linalg.backends.mumps.messages import Message

    facts, key = request.facts, request.facts["key"]
    for released in facts["released"]:
        instances.pop(released).free()
    try:
        if facts["task"] == "factorize":
            instances[key] = Instance(facts["single"])
            return Message(instances[key].factorize(request.arrays, facts["threshold"], facts["ordering"]))
        instances[key].solve(request.arrays)
        return Message({}, request.arrays)
    except MumpsError as error:
        if facts["task"] == "factorize":
            instances.pop(key).free()
        return Message({"error": str(error), "cause": error.cause})


def _serve(output: int) -> None:
    # Loading this starts MPI. PyMUMPS hides a failure to load its library, which naming a class brings out.
    from mpi4py import MPI
    from mumps import DMumpsContext  # noqa: F401

    from eqp_cli.linalg.backends.mumps.messages import Message

    world = MPI.COMM_WORLD
    versions = sorted(set(world.allgather(__version__)))
    link = _Link(output) if world.rank == 0 else None
    if link:
        link.reply(Message({"versions": versions}))
    instances: dict[int, Instance] = {}
    while True:
        request = link.request() if link else None
        _meet(world)
        facts = world.bcast(request and request.facts)
        if facts is None:
            break
        reply = _perform(request or Message(facts), instances)
        if link:
            link.reply(reply)
    for instance in instances.values():
        instance.free()
    MPI.Finalize()


def _take_the_largest_stack() -> None:
    """MUMPS maps its tree to the ranks by recursion, and a long chain, as in optimal control, overflows 8 MB."""
    allowed, most = resource.getrlimit(resource.RLIMIT_STACK)
    if allowed != most:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_STACK, (most, most))
            os.execv(
                sys.executable, [sys.executable, *sys.orig_argv[1:]]
            )  # a program's memory is laid out as it starts


def main() -> NoReturn:
    _take_the_largest_stack()
    # One thread for each rank: the ranks fill the cores, and BLAS's sums depend on its thread count.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    output = os.dup(1)
    os.dup2(2, 1)  # what a library prints must not land inside a message
    try:
        _serve(output)
    except Exception as error:
        _give_up(f"{type(error).__name__}: {error}")
    os._exit(0)


if __name__ == "__main__":
    main()
