"""`galahad-eqp convert`."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import click

from eqp_cli.cli.options import PATH, reading_from, reading_options

if TYPE_CHECKING:
    from eqp_cli.formats.source import Reading


def _converted(source: str, target: str, reading: Reading) -> bytes:
    from eqp_cli.formats.problems.load import load_problem
    from eqp_cli.formats.problems.save import HOLD_A_FIT, SQUARE_ONLY, check_suffix, problem_bytes
    from eqp_cli.formats.sink import check_target

    suffix = check_suffix(target)
    problem = load_problem(source, reading)
    check_target(target, reading.paths)
    if problem.squares and suffix not in HOLD_A_FIT:
        reading.warn(f"{suffix} {SQUARE_ONLY}")
    if suffix == ".sif":
        reading.warn("SIF gives a number 12 characters, so longer ones are rounded.")
    return problem_bytes(problem, target, reading.qplib_dialect)


@click.command()
@click.argument("source", type=PATH, metavar="IN")
@click.argument("target", type=PATH, metavar="OUT")
@reading_options
def convert(source: str, target: str, **options: Any) -> int:
    """Write a problem in another format.

    OUT's extension chooses it: .json, .npz, .mat, .qps, .mps, .qplib or .sif, then .gz, .bz2 or .xz to compress.
    """
    from eqp_cli.cli.task import run_task
    from eqp_cli.formats.sink import write_file

    write_file(target, run_task(partial(_converted, source, target), reading_from(options), source))
    return 0
