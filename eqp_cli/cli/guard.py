"""Keep a run's outputs off its inputs, also those that a problem names and that have not been read yet."""

from __future__ import annotations

import os
from collections.abc import Iterable

from eqp_cli.core.errors import InputError, printable
from eqp_cli.formats.problems.glance import files_named_by, holds_problem
from eqp_cli.formats.sink import Inputs


def check_no_problem(targets: list[str]) -> None:
    """In `solve -o *.json`, the shell makes the first problem the output."""
    if path := next(filter(holds_problem, targets), None):
        raise InputError(
            f"{printable(path)}: it holds a problem, which the output would overwrite. "
            "Choose another name for the output, or delete the file first."
        )


class Guard:
    """`paths` are the files that the command names, and `problems` those among them that may name others, in order."""

    def __init__(self, paths: Iterable[str], problems: list[str]) -> None:
        self.inputs, self._problems = Inputs(paths), problems
        self._read = 0  # problems so far
        self._unknown_until: int | None = None  # so many problems must be read before all inputs are known

    def problem_read(self, paths: Iterable[str]) -> None:
        """Count the next problem as read or given up, with the files that it opened or named."""
        self.inputs.add(paths)
        self._read += 1

    def must_wait(self, path: str) -> bool:
        """Whether a problem that is yet to be read could name this file. It looks ahead only if the file exists."""
        if self._read >= len(self._problems) or not os.path.isfile(path):
            return False
        if self._unknown_until is None:
            self._unknown_until = self._look_ahead()
        return self._read < self._unknown_until

    def _look_ahead(self) -> int:
        until = 0
        for count, problem in enumerate(self._problems[self._read :], self._read + 1):
            if (named := files_named_by(problem)) is None:
                until = count
            else:
                self.inputs.add(named)
        return until
