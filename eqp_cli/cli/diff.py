"""`galahad-eqp diff`."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from eqp_cli.cli import console
from eqp_cli.cli.options import PATH, NonNegative, one_standard_input
from eqp_cli.core.errors import InputError, counted, printable

if TYPE_CHECKING:
    from eqp_cli.report.compare.pairing import Finding

_RTOL, _ATOL = 1e-8, 1e-10
# Differences shown for each result: fewer in a suite, where every result that differs must be named.
_MAX_SHOWN, _MAX_SHOWN_IN_A_SUITE = 50, 10


@click.command()
@click.argument("first", type=PATH, metavar="A")
@click.argument("second", type=PATH, metavar="B")
@click.option(
    "--rtol", type=NonNegative(), help=f"Relative tolerance. [default: {_RTOL:g}, or one in a log's last digit]"
)
@click.option("--atol", type=NonNegative(), default=_ATOL, help=f"Absolute tolerance. [default: {_ATOL:g}]")
@click.option("--answers", is_flag=True, help="Compare only the outcome, the objective and x.")
@click.option("--summary", type=PATH, metavar="FILE", help="Also write a row for each pair: .csv, or .xml for JUnit.")
def diff(first: str, second: str, rtol: float | None, atol: float, answers: bool, summary: str | None) -> int:
    """Compare two logs, results or folders by tolerance.

    Reals a and b agree if |a - b| <= atol + rtol max(|a|, |b|). Words and integers must be equal, and times are
    ignored. Files are paired by their names, and so are the results in a file. Between the outputs of different
    releases only the answers are compared. Prints what moved. Exits 0 if the two are the same and 1 if not.
    """
    from eqp_cli.report.compare.pairing import Comparison
    from eqp_cli.report.compare.tolerance import Tolerance

    one_standard_input(first, second)
    folders = _are_folders(first, second)
    if summary is not None:
        _check_summary(summary, [first, second], folders)
    comparison = Comparison(Tolerance(_RTOL if rtol is None else rtol, atol, lenient=rtol is None), answers)
    findings = comparison.folders(first, second) if folders else comparison.files(first, second)
    if not answers:
        for old, new in sorted(comparison.releases):
            console.note(
                f"the first output is from {printable(old)} and the second from {printable(new)}, "
                "so only outcome, objective and x are compared, as with --answers."
            )
    if summary is not None:  # first, so that a closed pipe does not lose it
        _write_summary(summary, findings, second if first == "-" else first)
    total = sum(len(finding.differences) for finding in findings)
    is_suite = folders or len(findings) > 1
    console.out(line for finding in findings for line in _described(finding, is_suite))
    if folders:
        console.out([_tally(findings)])
    elif total:
        console.out([counted(total, "difference") + (f" in {_tally(findings)}" if len(findings) > 1 else "")])
    return int(total > 0)


def _are_folders(first: str, second: str) -> bool:
    folders = [path for path in (first, second) if path != "-" and os.path.isdir(path)]
    if len(folders) == 1:
        other = second if folders == [first] else first
        fault = "is not one" if other == "-" or os.path.exists(other) else "does not exist"
        raise InputError(
            f"{printable(folders[0])} is a folder, but {printable(other)} {fault}. Give two folders or two files."
        )
    return bool(folders)


def _check_summary(path: str, compared: list[str], are_folders: bool) -> None:
    from eqp_cli.cli.guard import check_no_problem
    from eqp_cli.formats.sink import Inputs, check_target
    from eqp_cli.report.summary_files import check_suffix

    check_suffix(path)
    check_target(path, Inputs(compared))
    check_no_problem([path])
    for folder in compared if are_folders else ():
        if Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder)):
            raise InputError(
                f"--summary {printable(path)}: it lies in {printable(folder)}, whose files are compared. "
                "Put it outside both folders."
            )


def _write_summary(path: str, findings: list[Finding], file: str) -> None:
    """`file` stands in the rows where two files are compared, and not two folders."""
    from eqp_cli.formats.sink import write_file
    from eqp_cli.formats.source import shown
    from eqp_cli.report.summary_files import PairRow, summary_bytes

    rows = [
        PairRow(
            found.file or shown(file),
            found.name,
            found.verdict,
            len(found.differences),
            "\n".join(_described(found, in_a_suite=False)),
        )
        for found in findings
    ]
    write_file(path, summary_bytes(PairRow._fields, rows, path))


def _described(finding: Finding, in_a_suite: bool) -> Iterator[str]:
    prefix = "".join(f"{part}: " for part in (finding.file, finding.name) if part and in_a_suite)
    most = _MAX_SHOWN_IN_A_SUITE if in_a_suite else _MAX_SHOWN
    for difference in finding.differences[:most]:
        yield from (prefix + line for line in difference.split("\n"))
    if len(finding.differences) > most:
        yield prefix + "..."


def _tally(findings: list[Finding]) -> str:
    counts: Counter[str] = Counter(finding.verdict for finding in findings)
    parts = [f"{counts[verdict]} {verdict}" for verdict in ("same", "different", "missing", "extra") if counts[verdict]]
    return f"{counted(len(findings), 'result')}: {', '.join(parts)}"
