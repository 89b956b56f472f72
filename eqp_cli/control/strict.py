"""--strict, under which a warning about the input, the specfile or a control is an error."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from eqp_cli.core.errors import InputError, counted
from eqp_cli.core.messages import Message

Warn = Callable[[str], None]

_STRICT = Message("--strict", "strict=True")
_MAX_QUOTED = 10  # warnings in one error message


def strict_error(warnings: Sequence[str]) -> InputError:
    """One error for them all, so that one run shows what there is to mend."""
    message = ""
    for warning in warnings[:_MAX_QUOTED]:
        message = message + warning + (" " if warning.endswith((".", "?")) else ". ")
    if len(warnings) == 1:
        return InputError(message + "With " + _STRICT + ", this warning is an error.")
    if len(warnings) > _MAX_QUOTED:
        message = message + f"The list leaves out {counted(len(warnings) - _MAX_QUOTED, 'more warning')}. "
    return InputError(message + "With " + _STRICT + ", these warnings are errors.")


def warn_or_refuse(warnings: Sequence[str], warn: Warn, strict: bool) -> None:
    if strict and warnings:
        raise strict_error(warnings)
    for warning in warnings:
        warn(warning)


@contextmanager
def refusing_warnings(warn: Warn, strict: bool) -> Iterator[Warn]:
    """Yield `warn`, or if `strict` a function that gathers the warnings for an InputError at the block's end.

    To raise at once would mislead a reader that catches an error in order to try another reading.
    """
    gathered: list[str] = []
    try:
        yield gathered.append if strict else warn
    except InputError:
        warn_or_refuse(gathered, warn, strict=False)  # they may explain the error
        raise
    warn_or_refuse(gathered, warn, strict)
