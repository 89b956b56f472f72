"""Run a command's one piece of work under the supervisor, so that Ctrl-C and crashes are handled as in `solve`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from eqp_cli.batch.messages import Emit, Interrupted, Job, Noted
from eqp_cli.batch.supervisor import run_jobs
from eqp_cli.cli import console
from eqp_cli.core.errors import InputError

if TYPE_CHECKING:
    from eqp_cli.formats.source import Reading

_SHORT_OF_MEMORY = "It is most likely too large for memory. Free some, or use a larger machine."
_BUG = "This is a bug in galahad-eqp, even if the file is damaged. Please report it, with the file."


class _Returned(NamedTuple):
    value: Any


def _work(function: Callable[[Reading], Any], reading: Reading, emit: Emit) -> None:
    try:
        emit(_Returned(function(replace(reading, warn=emit, note=lambda text: emit(Noted(text))))))
    except InputError as error:
        emit(error)


def run_task(function: Callable[[Reading], Any], reading: Reading, subject: str) -> Any:
    returned = []

    def receive(number: int, message: object) -> None:
        if isinstance(message, InputError):
            raise message
        if isinstance(message, Interrupted) and message.cause == "ranks":
            raise ChildProcessError(f"{subject}: {message.detail}")
        if isinstance(message, Interrupted):
            advice = _SHORT_OF_MEMORY if message.cause == "memory" else _BUG
            raise InputError(f"{subject}: the work on it broke off ({message.detail}). {advice}")
        if isinstance(message, str):
            console.warn(message)
        elif isinstance(message, Noted):
            console.note(message.text)
        elif isinstance(message, _Returned):
            returned.append(message.value)

    run_jobs([Job(partial(_work, function, reading))], 1, receive)
    return returned[0]
