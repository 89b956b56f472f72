"""Standard output and standard error. Colour and progress appear only on a terminal."""

from __future__ import annotations

import errno
import os
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import Any

from eqp_cli.core.errors import WriteError, printable

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_REFRESH_SECONDS = 0.1
_progress: Any = None
_refreshed = 0.0


class ClosedPipe(Exception):
    """Nobody reads our output any more."""


def _send(data: bytes) -> None:
    if sys.stdout is None:
        raise ClosedPipe
    try:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    except OSError as error:
        if isinstance(error, BrokenPipeError) or error.errno == errno.EINVAL:  # which is how Windows says it
            raise ClosedPipe from None
        remedy = "Free some space, or redirect it." if error.errno in _NO_ROOM else "Redirect it."
        raise WriteError(f"standard output cannot be written ({error.strerror}). {remedy}") from None


def encoded(lines: Iterable[str]) -> bytes:
    """UTF-8 and line feeds, whatever the locale."""
    return "\n".join([*lines, ""]).encode(errors="replace")


def out(lines: Iterable[str]) -> None:
    hide_progress()
    _send(encoded(lines))


def flush() -> None:
    _send(b"")


def log(lines: Iterable[str]) -> None:
    """Lines for stderr, whose loss must not stop the run."""
    hide_progress()
    if sys.stderr is not None:
        with suppress(OSError):
            sys.stderr.buffer.write(encoded(lines))
            sys.stderr.flush()


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


@cache
def _terminal() -> Any:
    from rich.console import Console

    return Console(stderr=True, highlight=False, markup=False, emoji=False)


def _labelled(label: str, style: str, message: str) -> None:
    if not _on_terminal():
        log([f"galahad-eqp: {label}: {printable(message)}"])
        return
    from rich.text import Text

    hide_progress()
    _terminal().print(Text.assemble((f"{label}: ", style), printable(message)), soft_wrap=True)  # a path stays whole


def note(message: str) -> None:
    _labelled("note", "bold cyan", message)


def warn(message: str) -> None:
    _labelled("warning", "bold yellow", message)


def error(message: str) -> None:
    _labelled("error", "bold red", message)


def show_progress(text: str) -> None:
    global _progress, _refreshed
    if time.monotonic() - _refreshed < _REFRESH_SECONDS or not _on_terminal():
        return
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    if _progress is None:
        options: dict[str, Any] = {
            "transient": True,
            "auto_refresh": False,
            "redirect_stdout": False,
            "redirect_stderr": False,
        }
        _progress = Live(Spinner("dots", style="cyan"), console=_terminal(), **options)
        _progress.start()
    _progress.get_renderable().update(text=Text(printable(text), no_wrap=True))
    _progress.refresh()
    _refreshed = time.monotonic()


def hide_progress() -> None:
    global _progress
    if _progress is not None:
        _progress.stop()
        _progress = None
