"""The `galahad-eqp` command."""

from __future__ import annotations

import gc
import os
import signal
import sys

import click

from eqp_cli import __version__
from eqp_cli.cli import check, console, convert, diff, info, resolve, solve, spec
from eqp_cli.core.errors import InputError

_CLOSED_PIPE, _INTERRUPTED = 141, 130


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="galahad-eqp")
def main() -> None:
    """Solve equality-constrained quadratic programs, and verify the answers.

    \b
        minimize  f + g'x + x'Hx/2   subject to  Ax + c = 0

    \b
    To begin:
        echo '{"H": [[2,0],[0,2]], "A": [[1,1]], "c": [-1]}' | galahad-eqp solve -
        galahad-eqp solve problem.json --spec RUNEQP.SPC

    \b
    Tab completion (or zsh_source, or fish_source):
        eval "$(_GALAHAD_EQP_COMPLETE=bash_source galahad-eqp)"
    """


for command in (solve.solve, resolve.resolve, check.check, diff.diff, convert.convert, info.info, spec.spec):
    main.add_command(command)


def exit_code(arguments: list[str] | None = None) -> int:
    """Run the command, by default with the arguments of this process."""
    try:
        code = main.main(arguments, prog_name="galahad-eqp", standalone_mode=False)
        console.flush()
        return int(code or 0)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except InputError as error:
        console.error(str(error))
        return 2
    except console.ClosedPipe:
        return _CLOSED_PIPE
    except OSError as error:
        console.error(str(error))
        return 1
    except MemoryError:
        console.error("memory ran out. Free some, or use a larger machine.")
        return 1
    except (KeyboardInterrupt, click.Abort):
        return _INTERRUPTED
    except SystemExit as stop:
        return int(stop.code or 0)


def run() -> None:
    # Importing NumPy and SciPy makes no garbage, and tearing them down is wasted time: together a fifth of a small run.
    gc.set_threshold(200_000)
    # OpenBLAS reads this as it loads. Its idle threads would spin for 2^28 cycles, on cores that other jobs need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    code = exit_code()
    console.hide_progress()
    os._exit(code)
