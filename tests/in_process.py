"""Run the command in the tests' own process, which spares each run the start of Python."""

import click
from click.testing import CliRunner

from eqp_cli.cli.main import exit_code


@click.command(add_help_option=False, context_settings={"ignore_unknown_options": True})
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED)
def _program(arguments):
    raise SystemExit(exit_code(list(arguments)))


def command(*arguments, stdin=None):
    """click's record of the run: `exit_code`, `stdout`, `stderr`, and the two together as `output`."""
    return CliRunner().invoke(_program, ["--", *map(str, arguments)], input=stdin, catch_exceptions=False)
