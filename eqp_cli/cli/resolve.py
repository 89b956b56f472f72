"""`galahad-eqp resolve`."""

from __future__ import annotations

from functools import partial
from typing import Any

import click

from eqp_cli.cli.options import PATH, one_standard_input, solving_options


@click.command()
@click.argument("problem", type=PATH)
@click.argument("updates", type=PATH)
@solving_options
def resolve(problem: str, updates: str, **options: Any) -> int:
    """Factorize once, then solve for each update.

    Each line of UPDATES is a JSON object with any of g, f, c (or b) and x0; what it leaves out is PROBLEM's.
    With - for UPDATES, each line is answered as it arrives.

    \b
        echo '{"c": [1, 0]}' | galahad-eqp resolve problem.json - --format json
    """
    one_standard_input(problem, updates, options["spec"])

    from eqp_cli.batch import jobs
    from eqp_cli.batch.supervisor import Job
    from eqp_cli.cli import presenter

    def make_job(source: jobs.Source, *arguments: Any) -> Job:
        return Job(partial(jobs.resolve_job, problem, updates, *arguments))

    return presenter.present([problem], options, make_job, updates)
