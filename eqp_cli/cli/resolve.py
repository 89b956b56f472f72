"""`galahad-eqp resolve`."""

from __future__ import annotations

from typing import Any

import click

from eqp_cli.cli.options import PATH, one_standard_input, solving_options
from eqp_cli.cli.solve import suite_options


@click.command()
@click.argument("problem", type=PATH)
@click.argument("updates", type=PATH)
@solving_options
@suite_options
def resolve(problem: str, **options: Any) -> int:
    """Factorize once, then solve for each update.

    Each line of UPDATES is a JSON object with any of g, f, c (or b), x0, observed, radius, H and A, which hold for that
    line alone; what it leaves out is PROBLEM's. With - for UPDATES, each line is answered as it arrives.

    \b
        echo '{"c": [1, 0]}' | galahad-eqp resolve problem.json - --format json
    """
    one_standard_input(problem, options["updates"], options["spec"])

    from eqp_cli.cli.run import run

    return run([problem], options)
