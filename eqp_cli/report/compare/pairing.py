"""Pair the files of two folders and the results in two files, and compare each pair."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator
from typing import Literal, NamedTuple

from eqp_cli.core.errors import InputError, located, printable
from eqp_cli.formats.source import read_bytes, shown
from eqp_cli.report.compare.answers import compare_answers
from eqp_cli.report.compare.documents import compare_documents
from eqp_cli.report.compare.entries import Entry, LogEntry, ResultEntry, entries_in
from eqp_cli.report.compare.logs import compare_lines
from eqp_cli.report.compare.tolerance import Tolerance

Verdict = Literal["same", "different", "missing", "extra"]


class Finding(NamedTuple):
    """How one result fared. `missing` is only in the first, and `extra` only in the second.

    `file` is the path within the folders, if folders are compared. `name` is empty for a file as a whole.
    """

    file: str
    name: str
    verdict: Verdict
    differences: list[str]


def _alone(file: str, name: str, in_first: bool) -> Finding:
    if in_first:
        return Finding(file, name, "missing", ["missing: only in the first"])
    return Finding(file, name, "extra", ["extra: only in the second"])


def _by_name(entries: list[Entry]) -> dict[tuple[str, int], Entry]:
    """Entries by their names, and their places among those of the same name."""
    seen: Counter[str] = Counter()
    named = {}
    for entry in entries:
        seen[entry.name] += 1
        named[entry.name, seen[entry.name]] = entry
    return named


def _files_under(folder: str) -> set[str]:
    """Paths relative to the folder. Hidden files, such as those of version control, are left out."""

    def refuse(error: OSError) -> None:
        raise InputError(f"{printable(error.filename)}: it cannot be read ({error.strerror}). Name a readable folder.")

    found: set[str] = set()
    for parent, folders, files in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith(".")]
        paths = (os.path.join(parent, name) for name in files if not name.startswith("."))
        found |= {os.path.relpath(path, folder) for path in paths if os.path.isfile(path)}
    return found


def _read(path: str) -> bytes:
    with located(shown(path)):
        return read_bytes(path)


def _entries(path: str, data: bytes) -> list[Entry]:
    with located(shown(path)):
        return entries_in(data)


class Comparison:
    """`releases` gathers the pairs of different releases that were met, of which only answers were compared."""

    def __init__(self, tolerance: Tolerance, only_answers: bool) -> None:
        self._tolerance, self._only_answers = tolerance, only_answers
        self.releases: set[tuple[str, str]] = set()

    def files(self, first: str, second: str) -> list[Finding]:
        a, b = _entries(first, _read(first)), _entries(second, _read(second))
        if type(a[0]) is not type(b[0]):
            raise InputError(
                f"of {shown(first)} and {shown(second)}, only one is a JSON result. Give two logs or two results."
            )
        for path, entries in ((first, a), (second, b)):
            if self._only_answers and entries[0].answer() is None:
                raise InputError(f"{shown(path)}: it holds no answer. Give a log or a result that solve wrote.")
        return list(self._paired(a, b, ""))

    def folders(self, first: str, second: str) -> list[Finding]:
        old, new = _files_under(first), _files_under(second)
        if not old and not new:
            raise InputError(f"{shown(first)} and {shown(second)} hold no files. Name two folders of logs or results.")
        findings: list[Finding] = []
        for name in sorted(old | new):
            file = printable(name.replace(os.sep, "/"))
            if name in old and name in new:
                findings += self._members(os.path.join(first, name), os.path.join(second, name), file)
            else:
                findings.append(_alone(file, "", name in old))
        return findings

    def _members(self, first: str, second: str, file: str) -> list[Finding]:
        """Two files of the folders. One that is damaged, or is no output at all, does not stop the rest."""
        contents = []
        try:
            contents = [_read(first), _read(second)]
            a, b = _entries(first, contents[0]), _entries(second, contents[1])
        except InputError as error:
            if contents and contents[0] == contents[1]:
                return [Finding(file, "", "same", [])]
            return [Finding(file, "", "different", [str(error)])]
        return list(self._paired(a, b, file))

    def _paired(self, first: list[Entry], second: list[Entry], file: str) -> Iterator[Finding]:
        if len(first) == len(second) == 1:  # then there is no doubt which two are meant, whatever their names
            yield self._compared(first[0], second[0], file, printable(first[0].name))
            return
        old, new = _by_name(first), _by_name(second)
        for key in old | new:
            name, place = key
            label = printable(name) or "no name"
            if (name, 2) in old or (name, 2) in new:
                label += f" (number {place})"
            if key in old and key in new:
                yield self._compared(old[key], new[key], file, label)
            else:
                yield _alone(file, label, key in old)

    def _compared(self, a: Entry, b: Entry, file: str, name: str) -> Finding:
        differences = list(self._differences(a, b))
        return Finding(file, name, "different" if differences else "same", differences)

    def _differences(self, a: Entry, b: Entry) -> Iterator[str]:
        if type(a) is not type(b):
            yield "only one is a JSON result"
            return
        releases = (a.release, b.release) if a.release and b.release and a.release != b.release else None
        if (self._only_answers or releases) and (old := a.answer()) and (new := b.answer()):
            if releases:
                self.releases.add(releases)
            yield from compare_answers(old, new, self._tolerance, releases is not None)
        elif isinstance(a, ResultEntry) and isinstance(b, ResultEntry):
            yield from compare_documents(a.document, b.document, self._tolerance)
        elif isinstance(a, LogEntry) and isinstance(b, LogEntry):
            yield from compare_lines(a.body + a.summary, b.body + b.summary, self._tolerance)
            if a.table_row and b.table_row:
                yield from compare_lines(a.table_row, b.table_row, self._tolerance)
