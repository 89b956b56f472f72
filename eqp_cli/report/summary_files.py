"""The file of --summary, with a row for each problem or pair: CSV for a spreadsheet, or JUnit for a CI server."""

from __future__ import annotations

import io
import os
from collections.abc import Sequence
from typing import NamedTuple

from eqp_cli.core.errors import InputError, printable
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result
from eqp_cli.formats.source import shown
from eqp_cli.report.result_files import text_cell
from eqp_cli.report.summary import shown_objective

# JUnit's error is a test that could not be made, and its failure is one that was made and not passed.
_JUNIT_TAGS = {"solved": None, "boundary": None, "failed": "error", "bad_input": "error"}


class _Case(NamedTuple):
    """A row as JUnit's testcase. One that did not pass has a `tag`, and a `kind`, `message` and `text` for it."""

    file: str
    name: str
    properties: dict[str, object]
    tag: str | None
    kind: str
    message: str
    text: str
    seconds: float = 0.0


class Row(NamedTuple):
    """The columns for a problem and its result. All text is printable, and so can stand in XML."""

    file: str
    name: str
    outcome: str
    status: int
    objective: float | None
    n: int | None
    m: int | None
    message: str
    seconds: float

    def case(self) -> _Case:
        properties: dict[str, object] = {"outcome": self.outcome, "status": self.status, "objective": self.objective}
        tag = _JUNIT_TAGS.get(self.outcome, "failure")
        return _Case(self.file, self.name, properties, tag, self.outcome, self.message, self.message, self.seconds)


class PairRow(NamedTuple):
    """The columns for two results that were compared. `message` has lines that say what moved."""

    file: str
    name: str
    verdict: str
    differences: int
    message: str

    def case(self) -> _Case:
        properties: dict[str, object] = {"verdict": self.verdict, "differences": self.differences}
        tag = None if self.verdict == "same" else "failure"
        text = "\n".join(map(printable, self.message.split("\n")))
        headline = text.partition("\n")[0].removeprefix(f"{self.verdict}: ")
        return _Case(self.file, self.name or self.file, properties, tag, self.verdict, headline, text)


def row_of(paths: list[str], problem: Problem | None, result: Result) -> Row:
    return Row(
        file=" ".join(map(shown, paths)),
        name=printable(result.name),
        outcome=result.outcome,
        status=result.status,
        objective=shown_objective(problem, result),
        n=problem.n if problem else None,
        m=problem.m if problem else None,
        message=printable(result.message),
        seconds=round(result.inform["time"]["clock_total"], 6),
    )


def _csv(columns: Sequence[str], rows: Sequence[Row | PairRow]) -> bytes:
    import csv

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    for row in rows:
        writer.writerow([text_cell(cell.replace("\n", "; ")) if isinstance(cell, str) else cell for cell in row])
    return text.getvalue().encode()


def _junit(cases: list[_Case]) -> bytes:
    from xml.etree.ElementTree import Element, SubElement, indent, tostring

    tags = [case.tag for case in cases]
    totals = {
        "name": "galahad-eqp",
        "tests": str(len(cases)),
        "failures": str(tags.count("failure")),
        "errors": str(tags.count("error")),
        "time": f"{sum(case.seconds for case in cases):.3f}",
    }
    root = Element("testsuites", totals)
    suite = SubElement(root, "testsuite", totals, skipped="0")
    for case in cases:
        test = SubElement(
            suite, "testcase", name=case.name, classname=case.file, file=case.file, time=f"{case.seconds:.3f}"
        )
        properties = SubElement(test, "properties")
        for key, value in case.properties.items():
            if value is not None:
                SubElement(properties, "property", name=key, value=str(value))
        if case.tag:
            SubElement(test, case.tag, type=case.kind, message=f"{case.kind}: {case.message}").text = case.text
    indent(root)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"


def check_suffix(path: str) -> str:
    suffix = os.path.splitext(path)[1].lower()
    if suffix not in (".csv", ".xml"):
        raise InputError(f"--summary {printable(path)}: a summary goes in a file that ends in .csv, or .xml for JUnit.")
    return suffix


def summary_bytes(columns: Sequence[str], rows: Sequence[Row | PairRow], path: str) -> bytes:
    """In the format that the path's suffix names."""
    return _junit([row.case() for row in rows]) if check_suffix(path) == ".xml" else _csv(columns, rows)
