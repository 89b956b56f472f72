"""The line that tells a terminal what a long job is doing."""

from __future__ import annotations

import time

from eqp_cli.cli import console
from eqp_cli.core import events

_QUIET_SECONDS = 0.7  # before progress is shown
_NAME_WIDTH = 30


class Progress:
    def __init__(self, name: str, phase: str) -> None:
        self._name, self._phase, self._started = name, phase, time.monotonic()

    def __call__(self, message: object) -> None:
        if isinstance(message, events.Phase):
            self._phase = message.name
        elif isinstance(message, events.CGStep | events.LanczosStep):
            self._phase = f"minimizing: iteration {message.iteration}, residual {message.gradient_norm:.1e}"
        if (seconds := time.monotonic() - self._started) > _QUIET_SECONDS:
            console.show_progress(f"{self._name[:_NAME_WIDTH]}: {self._phase} ({seconds:.0f} s)")
