"""`galahad-eqp diff`."""

from __future__ import annotations

import click

from eqp_cli.cli import console
from eqp_cli.cli.options import PATH, NonNegative, one_standard_input
from eqp_cli.core.errors import InputError, counted, located

_RTOL, _ATOL, _MOST_SHOWN = 1e-8, 1e-10, 50


@click.command()
@click.argument("first", type=PATH, metavar="A")
@click.argument("second", type=PATH, metavar="B")
@click.option(
    "--rtol", type=NonNegative(), help=f"Relative tolerance. [default: {_RTOL:g}, or one in a log's last digit]"
)
@click.option("--atol", type=NonNegative(), default=_ATOL, help=f"Absolute tolerance. [default: {_ATOL:g}]")
def diff(first: str, second: str, rtol: float | None, atol: float) -> int:
    """Compare two logs or two results by tolerance.

    Reals a and b agree if |a - b| <= atol + rtol max(|a|, |b|). Words and integers must be equal, and times are
    ignored. Prints what moved. Exits 0 if the two are the same and 1 if not.
    """
    from eqp_cli.formats.results import parse_results
    from eqp_cli.formats.source import read_bytes, shown
    from eqp_cli.formats.text import decode
    from eqp_cli.report.compare import Tolerance, compare_logs, compare_results

    one_standard_input(first, second)
    contents = []
    for path in (first, second):
        with located(shown(path)):
            data = read_bytes(path)
            contents.append(parse_results(data) or decode(data))
    tolerance, (a, b) = Tolerance(_RTOL if rtol is None else rtol, atol, rtol is None), contents
    if isinstance(a, str) and isinstance(b, str):
        moved = list(compare_logs(a, b, tolerance))
    elif isinstance(a, list) and isinstance(b, list):
        moved = list(compare_results(a, b, tolerance))
    else:
        raise InputError(
            f"of {shown(first)} and {shown(second)}, only one is a JSON result. Give two logs or two results."
        )
    if moved:
        console.out([*moved[:_MOST_SHOWN], *["..."] * (len(moved) > _MOST_SHOWN), counted(len(moved), "difference")])
    return int(bool(moved))
