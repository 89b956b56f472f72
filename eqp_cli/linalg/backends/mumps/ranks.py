"""Start the ranks, once for each process, exchange messages with them, and see that they end.

They end when their standard input does, which is when this process does, in whatever way. `keeper` makes sure of it.
"""

from __future__ import annotations

import os
import selectors
import subprocess
import sys
import time
from collections import deque
from contextlib import suppress

from eqp_cli import __version__
from eqp_cli.core.errors import quoted
from eqp_cli.linalg.backends.mumps.messages import CONFIRMATION, Damaged, Message, is_marked, lines_of, read_message

_KEEPER = ("-I", "-S", os.path.join(os.path.dirname(__file__), "keeper.py"))  # with the standard library alone
_PROGRAM = ("-P", "-m", "eqp_cli.linalg.backends.mumps.program")  # -P: import nothing from the working directory
_DEFAULTS = {"OMPI_MCA_odls_base_sigkill_timeout": "0"}  # Open MPI would take two seconds over ending its ranks
_START_SECONDS = 120  # enough for many machines to load Python from one file server
_END_SECONDS = 2.0  # for a launcher that has broken off to say why
_POLL_SECONDS = 0.5
_READ_BYTES = 1 << 16
_KEPT_REMARKS, _SHOWN_CHARACTERS = 40, 600

_CHECK_THE_COMMAND = (
    "Check that the command of --mpiexec runs a program such as hostname, and passes its standard input to rank 0. "
    "Every machine needs MUMPS and this Python environment, at the same path."
)
_CHECK_THE_MACHINES = (
    "If a rank was killed by signal 9, it most likely ran out of memory: use more machines, or fewer ranks on each. "
    "Otherwise see the machines' logs, and run this problem again."
)


class RanksError(Exception):
    """The ranks did not start, or are lost. It says nothing of the matrix, so no other route is tried."""


class Ranks:
    """One run of the launcher. Its calls must not overlap, which the engine's lock sees to."""

    def __init__(self, words: tuple[str, ...]) -> None:
        self._name = quoted(words[0])
        watched, self._sign_of_life = os.pipe()
        (self._output, their_output), (self._errors, their_errors) = os.pipe(), os.pipe()
        # With a reader left after our end, the launcher's last words cannot kill it before it has ended its ranks.
        for descriptor in (watched, self._output, self._errors):
            os.set_inheritable(descriptor, True)
        self._launcher = subprocess.Popen(
            [sys.executable, *_KEEPER, str(watched), *words, sys.executable, *_PROGRAM],
            stdin=subprocess.PIPE,
            stdout=their_output,
            stderr=their_errors,
            env=_DEFAULTS | dict(os.environ),
            close_fds=False,  # the supervisor, too, watches an inherited pipe
            start_new_session=True,  # Ctrl-C is the command's to handle
        )
        for descriptor in (watched, their_output, their_errors):
            os.close(descriptor)
        assert self._launcher.stdin
        self._input = self._launcher.stdin
        self._selector = selectors.DefaultSelector()
        for stream in (self._output, self._errors):
            self._selector.register(stream, selectors.EVENT_READ, bytearray())  # the line that is under way
        self._lines: deque[bytes] = deque()  # from rank 0
        self._remarks: deque[bytes] = deque(maxlen=_KEPT_REMARKS)  # all other lines
        self._released: list[int] = []
        self._deadline: float | None = time.monotonic() + _START_SECONDS
        self._has_answered = False
        self.alive = True

    def release(self, key: int) -> None:
        """Free these factors ahead of the next request. A finalizer may call this, even during an exchange."""
        self._released.append(key)

    def ask(self, request: Message) -> Message:
        if not self.alive:
            raise RanksError(f"the ranks that held the factors are gone. {_CHECK_THE_MACHINES}")
        try:
            return self._exchange(request)
        except (EOFError, BrokenPipeError):
            fault = self._ending()
        except TimeoutError:
            fault = f"{self._name} started no ranks within {_START_SECONDS} s{self._said()}. {_CHECK_THE_COMMAND}"
        except Damaged:
            fault = (
                f"{self._name} changed rank 0's output on its way, or started ranks that do not know of each other. "
                "Leave out options that tag or merge output, and use the launcher of the MPI that mpi4py loads."
            )
        except BaseException:  # the two ends may be out of step
            self.stop()
            raise
        self.stop()
        raise RanksError(fault)

    def stop(self) -> None:
        self.alive = False
        with suppress(OSError):
            self._input.close()
        os.close(self._sign_of_life)
        self._launcher.wait()
        self._selector.close()
        os.close(self._output)
        os.close(self._errors)

    def _exchange(self, request: Message) -> Message:
        if self._deadline is not None:
            self._await_greeting()
        released = [self._released.pop() for _ in range(len(self._released))]
        for line in lines_of(Message(request.facts | {"released": released}, request.arrays)):
            self._input.write(line)
            self._input.flush()
            if is_marked(self._next_line()):  # and so no confirmation
                raise Damaged
        reply = read_message(self._next_line)
        if "versions" in reply.facts:  # the greeting of a second rank 0
            raise Damaged
        self._has_answered = True
        return reply

    def _await_greeting(self) -> None:
        versions = read_message(self._next_line).facts["versions"]
        self._deadline = None
        if versions != [__version__]:
            raise RanksError(
                f"the ranks have galahad-eqp {' and '.join(versions)}. Install {__version__} on every machine."
            )

    def _next_line(self) -> bytes:
        while not self._lines:
            if self._deadline is not None and time.monotonic() > self._deadline:
                raise TimeoutError
            # A program that the launcher left behind may hold its streams open.
            if not self._selector.get_map() or (not self._read() and self._launcher.poll() is not None):
                raise EOFError
        return self._lines.popleft()

    def _read(self) -> bool:
        """Sort what has come on either stream, as one that is not read would block the launcher. False if nothing."""
        ready = self._selector.select(_POLL_SECONDS)
        for key, _ in ready:
            data, partial_line = os.read(key.fd, _READ_BYTES), key.data
            if not data:
                self._selector.unregister(key.fileobj)
                self._remarks.append(bytes(partial_line))
            partial_line += data
            if b"\n" in data:
                *lines, partial_line[:] = bytes(partial_line).split(b"\n")
                for line in lines:
                    ours = key.fd == self._output and (is_marked(line) or CONFIRMATION.strip() in line)
                    (self._lines if ours else self._remarks).append(line)
        return bool(ready)

    def _ending(self) -> str:
        """Why the launcher has ended, as far as it tells."""
        patience = time.monotonic() + _END_SECONDS
        while self._selector.get_map() and time.monotonic() < patience and self._read():
            pass
        with suppress(subprocess.TimeoutExpired):
            self._launcher.wait(_END_SECONDS)
        code = self._launcher.returncode
        how = "closed its output" if code is None else f"exit code {code}"
        if self._deadline is not None:
            return f"{self._name} ended before the ranks were ready ({how}){self._said()}. {_CHECK_THE_COMMAND}"
        advice = _CHECK_THE_MACHINES if code or self._has_answered else _CHECK_THE_COMMAND
        return f"the ranks were lost, as {self._name} ended ({how}){self._said()}. {advice}"

    def _said(self) -> str:
        """The last that the launcher and the ranks printed, on one line and without rules of dashes."""
        lines = (line.decode(errors="replace").strip("-=* \t\r") for line in self._remarks if not is_marked(line))
        text = " ".join(" ".join(dict.fromkeys(lines)).split())
        if len(text) > _SHOWN_CHARACTERS:
            text = f"{text[: _SHOWN_CHARACTERS // 2]} ... {text[-_SHOWN_CHARACTERS // 2 :]}"
        return f', saying "{text}"' if text else ""


_running: dict[tuple[int, tuple[str, ...]], Ranks] = {}


def ranks_of(words: tuple[str, ...]) -> Ranks:
    """Those that this process has started by the command, or new ones if there are none or they are lost."""
    key = os.getpid(), words
    if key not in _running or not _running[key].alive:
        _running[key] = Ranks(words)
    return _running[key]
