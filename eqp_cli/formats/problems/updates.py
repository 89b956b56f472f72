"""The JSON lines of `galahad-eqp resolve`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from eqp_cli.core.assemble import updated
from eqp_cli.core.errors import InputError, nearest, quoted
from eqp_cli.core.problem import Problem
from eqp_cli.formats import values
from eqp_cli.formats.json_text import parse_json
from eqp_cli.formats.source import STDIN, read_bytes, stream_lines
from eqp_cli.formats.text import decode

_KEYS = ("g", "f", "c", "b", "x0")


def update_lines(path: str) -> Iterator[tuple[int, bytes]]:
    """Each line that is not blank, with its number. Standard input is read as it arrives."""
    lines = stream_lines() if path == STDIN else decode(read_bytes(path)).encode(errors="replace").split(b"\n")
    return ((number, line) for number, line in enumerate(lines, 1) if line.strip())


def apply_update(problem: Problem, line: bytes) -> tuple[Problem, dict[str, Any]]:
    """The changed problem, and the parts of it that are new."""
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
    return changed, {name: getattr(changed, name) for name in changes}
