"""Split an output file into the parts that belong to each problem."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any, get_args

from eqp_cli.core.result import Outcome
from eqp_cli.formats.results import parse_results
from eqp_cli.formats.text import decode
from eqp_cli.report.compare.answers import Answer, answer_in_log, answer_in_quiet_line, answer_in_result
from eqp_cli.report.compare.logs import Line

FIRST_RELEASE = "1.0.0"  # which put no version in its results, and no error estimate in its logs
UNSTATED_RELEASE = "1.2.0 or before"  # later logs state their version

_HEADING, _INDENT, _ESTIMATE = " Summary:", "   ", "   error estimate "
_VERSION = re.compile(r"   version +(\S+)")
_QUIET_LINE = re.compile(rf"[^\t]*\t({'|'.join(get_args(Outcome))})\t[^\t]+")
_TABLE_HEADER = re.compile(r" problem +n +m +outcome ")


@dataclass
class ResultEntry:
    name: str
    release: str
    document: dict[str, Any]

    def answer(self) -> Answer | None:
        return answer_in_result(self.document)


@dataclass
class LogEntry:
    """A problem's lines, and its row in the closing table. Text of any other kind is one entry with no release."""

    name: str
    release: str | None
    body: list[Line]
    summary: list[Line] = field(default_factory=list)
    table_row: list[Line] = field(default_factory=list)

    def answer(self) -> Answer | None:
        if self.summary:
            return answer_in_log(self.body, self.summary)
        return answer_in_quiet_line(self.body[0].text) if self.release else None


Entry = ResultEntry | LogEntry


def entries_in(data: bytes) -> list[Entry]:
    """One entry or more, all of one kind."""
    if data.startswith(b"{") and (quiet := _quiet_entries(_lines(data))):  # a name may begin as JSON does
        return [*quiet]
    if results := parse_results(data):
        return [ResultEntry(str(r.get("name", "")), str(r.get("version") or FIRST_RELEASE), r) for r in results]
    lines = _lines(data)
    return [*(_quiet_entries(lines) or _log_entries(lines))]


def _lines(data: bytes) -> list[Line]:
    return [Line(number, text) for number, text in enumerate(decode(data).split("\n"), 1)]


def _quiet_entries(lines: list[Line]) -> list[LogEntry]:
    filled = [line for line in lines if line.text.strip()]
    if not all(_QUIET_LINE.fullmatch(line.text) for line in filled):
        return []
    return [LogEntry(line.text.partition("\t")[0], UNSTATED_RELEASE, [line]) for line in filled]


def _release(summary: list[Line]) -> str:
    for line in summary:
        if stated := _VERSION.match(line.text):
            return stated[1]
    return UNSTATED_RELEASE if any(line.text.startswith(_ESTIMATE) for line in summary) else FIRST_RELEASE


def _log_entries(lines: list[Line]) -> list[LogEntry]:
    """Each problem's lines end with its summary."""
    entries: list[LogEntry] = []
    pending: list[Line] = []
    for line in lines:
        if line.text.startswith(_HEADING):
            entries.append(LogEntry(line.text.removeprefix(_HEADING).strip(), None, pending, [line]))
            pending = []
        elif entries and not pending and line.text.startswith(_INDENT):
            entries[-1].summary.append(line)
        else:
            pending.append(line)
    if not entries:
        return [LogEntry("", None, pending)]
    for entry in entries:
        entry.release = _release(entry.summary)

    # The closing table is a header, a row for each problem, and a tally that follows from the rows.
    rest = [line for line in pending if line.text.strip()]
    if len(rest) == len(entries) + 2 and _TABLE_HEADER.match(rest[0].text):
        for entry, row in zip(entries, rest[1:-1], strict=True):
            entry.table_row = [row]
    else:
        entries[-1].summary += rest
    return entries
