"""The JSON lines of `galahad-eqp resolve`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

from eqp_cli.core.assemble import updated
from eqp_cli.core.coerce import NotAVector
from eqp_cli.core.errors import InputError, nearest, quoted
from eqp_cli.core.problem import Problem
from eqp_cli.formats import values
from eqp_cli.formats.json_text import parse_json
from eqp_cli.formats.source import STDIN, lines_of, read_bytes, shown, stream_lines
from eqp_cli.formats.text import decode

_KEYS = ("g", "f", "c", "b", "x0")


class Update(NamedTuple):
    """The changed problem, and the parts of it that are new."""

    problem: Problem
    changes: dict[str, Any]


def read_updates(problem: Problem, path: str) -> Iterator[list[Update | InputError]]:
    """What each line that is not blank gives, a few lines at a time. Standard input is read as it arrives."""
    for lines in stream_lines() if path == STDIN else lines_of(decode(read_bytes(path))):
        found: list[Update | InputError] = []
        for number, line in lines:
            try:
                found.append(_update(problem, line))
            except InputError as error:
                cause = error.in_an_update() if isinstance(error, NotAVector) else error
                found.append(InputError(f"{shown(path)}: line {number}: {cause}", error.status))
        yield found


def _update(problem: Problem, line: bytes) -> Update:
    given = parse_json(line)
    if not isinstance(given, dict):
        raise InputError('an update is one JSON object on one line, such as {"g": [1, 0]}.')
    changes: dict[str, Any] = {}
    for key, value in given.items():
        # Unlike in a problem file, a misspelt key is an error: the old problem's answer would pass for the new one's.
        if (name := key.lower()) not in _KEYS:
            raise InputError(f"the key {quoted(key)} cannot be updated. The nearest that can is {nearest(key, _KEYS)}.")
        if (target := "c" if name == "b" else name) in changes:
            raise InputError(f"{target} is given twice. Keep one of b and c, and one spelling of each key.")
        changes[target] = 0.0 - values.vector(value, key) if name == "b" else values.numbers(value, key)
    changed = updated(problem, **changes)
    return Update(changed, {name: getattr(changed, name) for name in changes})
