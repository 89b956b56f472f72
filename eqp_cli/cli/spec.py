"""`galahad-eqp spec`."""

from __future__ import annotations

import click

from eqp_cli.cli import console
from eqp_cli.cli.options import PATH, controls_from, set_option, strict_option


@click.command()
@click.argument("file", type=PATH, required=False)
@set_option
@strict_option
def spec(file: str | None, assignments: tuple[str, ...], strict: bool) -> int:
    """Print a specfile template, or FILE's settings.

    For a FILE, the output is a specfile with the same meaning. Its comments say what each keyword maps to and
    what holds where FILE is silent, and every warning goes to stderr.
    """
    from eqp_cli.report.controls import effective, template

    if file is None and not assignments:
        console.out(template())
    else:
        console.out(effective(controls_from({"spec": file, "assignments": assignments, "strict": strict}).values))
    return 0
