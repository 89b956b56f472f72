"""The JSON lines of `galahad-eqp resolve`."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from eqp_cli.control.settings import as_radius
from eqp_cli.control.strict import refusing_warnings
from eqp_cli.core.assemble import updated
from eqp_cli.core.coerce import NotAVector
from eqp_cli.core.errors import InputError, nearest, quoted
from eqp_cli.core.problem import Problem
from eqp_cli.core.records import replaced
from eqp_cli.formats import values
from eqp_cli.formats.json_text import parse_json
from eqp_cli.formats.problems.document import read_document
from eqp_cli.formats.problems.storage import PARTS, SCHEMES
from eqp_cli.formats.source import STDIN, Reading, lines_of, read_bytes, shown, stream_lines
from eqp_cli.formats.text import decode

_MATRICES = ("H", "A")
_MATRIX_KEYS = (*_MATRICES, *(f"{name}_{part}" for name in _MATRICES for part in PARTS), "index_base", "f_indexing")
_KEYS = ("g", "f", "c", "b", "x0", "observed", "radius", *_MATRIX_KEYS)
_SPELLINGS = {key.lower(): key for key in _KEYS}


class Update(NamedTuple):
    """The changed problem, the parts of it that are new, the line's own radius, and the file and line for messages."""

    problem: Problem
    changes: dict[str, Any]
    radius: float | None
    place: str

    @property
    def has_matrices(self) -> bool:
        return "H" in self.changes or "A" in self.changes

    @property
    def is_plain(self) -> bool:
        """Whether only the right-hand side and the objective's constant are new."""
        return self.radius is None and not self.has_matrices


def with_changes(problem: Problem, changes: dict[str, Any]) -> Problem:
    """An Update's problem from its `changes`, which are far less to send to another process."""
    parts = changes.copy()
    if "observed" in parts:
        parts["squares"] = replaced(problem.squares, observed=parts.pop("observed"))
    return replaced(problem, **parts)


def read_updates(problem: Problem, path: str, reading: Reading) -> Iterator[list[Update | InputError]]:
    """What each line that is not blank gives, a few lines at a time. Standard input is read as it arrives.

    `reading` is the one that read the problem. If no option gives an index base, the problem's own holds.
    """
    base = min(reading.stated_bases, default=None) if reading.index_base is None else reading.index_base
    reading, file = replace(reading, index_base=base, folder=os.path.dirname(path)), shown(path)
    is_stream = path == STDIN or not os.path.isfile(path)
    for lines in stream_lines() if path == STDIN else lines_of(decode(read_bytes(path))):
        found: list[Update | InputError] = []
        for number, line in lines:
            place = f"{file}: line {number}"
            try:
                found.append(_update(problem, _under_our_keys(parse_json(line)), place, reading, is_stream))
            except InputError as error:
                cause = error.in_an_update() if isinstance(error, NotAVector) else error
                found.append(InputError(f"{place}: {cause}", error.status))
        yield found


def _under_our_keys(given: Any) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise InputError('an update is one JSON object on one line, such as {"g": [1, 0]}.')
    found = {}
    for key, value in given.items():
        # Unlike in a problem file, a misspelt key is an error: the old problem's answer would pass for the new one's.
        if (name := _SPELLINGS.get(key.lower())) is None:
            raise InputError(f"the key {quoted(key)} cannot be updated. The nearest that can is {nearest(key, _KEYS)}.")
        if name in found:
            raise InputError(f"{name} is given twice. Keep one spelling of each key.")
        found[name] = value
    if "b" in found and "c" in found:
        raise InputError("c is given twice. Keep one of b and c.")
    return found


def _update(problem: Problem, given: dict[str, Any], place: str, reading: Reading, is_stream: bool) -> Update:
    changes: dict[str, Any] = {}
    of_matrices, radius = {}, None
    for key, value in given.items():
        if key == "b":
            changes["c"] = 0.0 - values.vector(value, key)
        elif key == "radius":
            radius = as_radius(values.scalar(value, key))
        elif key in _MATRIX_KEYS:
            of_matrices[key] = value
        else:
            changes[key] = values.numbers(value, key)
    if of_matrices:
        with refusing_warnings(lambda text: reading.warn(f"{place}: {text}"), reading.strict) as warn:
            changes |= _matrices(problem, of_matrices, replace(reading, warn=warn), is_stream)
    changed = updated(problem, **changes)
    checked = {key: getattr(changed.squares if key == "observed" else changed, key) for key in changes}
    return Update(changed, checked, radius, place)


def _matrices(problem: Problem, given: dict[str, Any], reading: Reading, is_stream: bool) -> dict[str, Any]:
    """The line's H and A, read as those of a problem file with the same sizes and names."""
    names = [name for name in _MATRICES if any(key.partition("_")[0] == name for key in given)]
    document = given | {"n": problem.n}
    if "A" in names:
        document["m"] = problem.m
    if "H" not in names:
        document["H"] = "zero"  # a problem file needs one
    if isinstance(word := given.get("H"), str) and word.strip().lower() in SCHEMES["H"]:
        document["H"] = {"type": word.strip()}
    if files := [name for name in names if isinstance(document.get(name), str)]:
        if is_stream:  # its later lines cannot be looked at, so an output could replace a file that one names
            raise InputError(
                f"{files[0]} is {quoted(given[files[0]])}, but a line of a stream cannot name a file. "
                "Put the matrix in the line, or the lines in a file."
            )
        document["variable_names"] = problem.variable_names
        document["constraint_names"] = problem.constraint_names if "A" in names else None
    read = read_document(document, reading)
    return {name: getattr(read, name) for name in names}
