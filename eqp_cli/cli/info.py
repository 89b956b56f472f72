"""`galahad-eqp info`."""

from __future__ import annotations

from functools import partial
from typing import Any

import click

from eqp_cli.cli import console
from eqp_cli.cli.options import (
    PATH,
    control_options,
    controls_from,
    digits_option,
    format_option,
    precision_option,
    reading_from,
    reading_options,
    resource_options,
    settings_from,
)


@click.command()
@click.argument("problem", type=PATH)
@control_options
@format_option
@precision_option
@digits_option
@resource_options
@reading_options
def info(problem: str, **options: Any) -> int:
    """Describe a problem, and the route that solve takes.

    Rank and route come from the factorizations themselves, so this takes as long as a solve.
    """
    import json

    from eqp_cli.cli.facts import describe
    from eqp_cli.cli.task import run_task
    from eqp_cli.report.description import as_lines

    settings = settings_from(controls_from(options).values, options)
    facts = run_task(partial(describe, problem, settings), reading_from(options), problem)
    console.out([json.dumps(facts)] if options["style"] == "json" else as_lines(facts))
    return 0
