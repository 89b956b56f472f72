"""The file of --summary, with one row for each problem: CSV for a spreadsheet, or JUnit's XML for a CI server."""

from __future__ import annotations

import io
from typing import NamedTuple

from eqp_cli.core.errors import printable
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result
from eqp_cli.formats.source import shown
from eqp_cli.report.result_files import text_cell
from eqp_cli.report.summary import shown_objective

SUFFIXES = (".csv", ".xml")
# JUnit's error is a test that could not be made, and its failure is one that was made and not passed.
_JUNIT_TAGS = {"solved": None, "boundary": None, "failed": "error", "bad_input": "error"}


class Row(NamedTuple):
    """The columns. All text is printable, and so can stand in XML."""

    file: str
    name: str
    outcome: str
    status: int
    objective: float | None
    n: int | None
    m: int | None
    message: str
    seconds: float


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


def _csv(rows: list[Row]) -> bytes:
    import csv

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(Row._fields)
    writer.writerows([text_cell(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    return text.getvalue().encode()


def _junit(rows: list[Row]) -> bytes:
    from xml.etree.ElementTree import Element, SubElement, indent, tostring

    tags = [_JUNIT_TAGS.get(row.outcome, "failure") for row in rows]
    totals = {
        "name": "galahad-eqp",
        "tests": str(len(rows)),
        "failures": str(tags.count("failure")),
        "errors": str(tags.count("error")),
        "time": f"{sum(row.seconds for row in rows):.3f}",
    }
    root = Element("testsuites", totals)
    suite = SubElement(root, "testsuite", totals, skipped="0")
    for row, tag in zip(rows, tags, strict=True):
        case = SubElement(
            suite, "testcase", name=row.name, classname=row.file, file=row.file, time=f"{row.seconds:.3f}"
        )
        properties = SubElement(case, "properties")
        for key in ("outcome", "status", "objective"):
            if (value := getattr(row, key)) is not None:
                SubElement(properties, "property", name=key, value=str(value))
        if tag:
            SubElement(case, tag, type=row.outcome, message=f"{row.outcome}: {row.message}").text = row.message
    indent(root)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"


def summary_bytes(rows: list[Row], suffix: str) -> bytes:
    return _junit(rows) if suffix == ".xml" else _csv(rows)
