"""Options that several commands share, and the controls that they give."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from eqp_cli.cli import console
from eqp_cli.cli.launcher import launcher_words
from eqp_cli.core.errors import InputError, located, quoted
from eqp_cli.core.limits import DATA_DIGITS

if TYPE_CHECKING:
    from eqp_cli.control.settings import Settings
    from eqp_cli.control.values import Control
    from eqp_cli.formats.source import Reading
    from eqp_cli.formats.specfile import Fault

Decorator = Callable[[Any], Any]
DEFAULT_SPECFILE = "RUNEQP.SPC"
PATH = click.Path(allow_dash=True, readable=False)  # the readers word the errors


def combined(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


class NonNegative(click.FloatRange):
    name = "number"

    def __init__(self, may_be_zero: bool = True) -> None:
        super().__init__(min=0, min_open=not may_be_zero)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        return self.fail("NaN is no amount.", param, ctx) if math.isnan(number) else number


def _complete_keyword(context: click.Context, parameter: click.Parameter, start: str) -> list[str]:
    from eqp_cli.control.keywords import KEYWORDS

    acting = [keyword for keyword in KEYWORDS.values() if keyword.role == "acts"]
    names = [f"{keyword.block}.{keyword.name}=" for keyword in acting]
    if found := [name for name in names if name.lower().startswith(start.lower())]:
        return found
    # With no block named, EQP's keywords need none. Another block's are offered with their block.
    matching = [keyword for keyword in acting if keyword.name.lower().startswith(start.lower())]
    own = [f"{keyword.name}=" for keyword in matching if keyword.block == "EQP"]
    return own or [f"{keyword.block}.{keyword.name}=" for keyword in matching]


set_option = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="BLOCK.keyword=value",
    shell_complete=_complete_keyword,
    help="Override the specfile, e.g. SBLS.preconditioner-used=3. Repeatable.",
)
spec_option = click.option("--spec", type=PATH, metavar="FILE", help="A GALAHAD specfile.")
control_options = combined(
    spec_option,
    click.option("--no-spec", is_flag=True, help=f"Do not read {DEFAULT_SPECFILE} from the working directory."),
    set_option,
)
precision_option = click.option(
    "--precision", type=click.Choice(["single", "double"]), default="double", help="The arithmetic. [default: double]"
)
digits_option = click.option(
    "--data-digits",
    type=click.IntRange(*DATA_DIGITS),
    metavar="N",
    help="The data are good to N significant digits: what is dependent or flat to that accuracy counts as such.",
)
resource_options = combined(
    click.option(
        "--memory-limit", metavar="SIZE", help="Such as 2G. A route that needs more is not started; then status -1."
    ),
    click.option(
        "--mpiexec", metavar="COMMAND", help='Factorize with MUMPS on the ranks that it starts, such as "mpiexec -n 8".'
    ),
)
format_option = click.option(
    "--format", "style", type=click.Choice(["text", "json"]), default="text", help="json is one object on each line."
)
strict_option = click.option(
    "--strict", is_flag=True, help="Make a warning about the input, the specfile or a control an error."
)
reading_options = combined(
    strict_option,
    click.option(
        "--hessian-triangle", type=click.Choice(["lower", "upper", "full"]), help="The part of H that is given."
    ),
    click.option("--index-base", type=click.Choice(["0", "1"]), help="For a file that does not say."),
    click.option(
        "--header/--no-header", default=None, help="Whether a table's first row holds labels, where it could be data."
    ),
    click.option("--ignore-bounds", is_flag=True, help="Drop the variables' bounds."),
    click.option(
        "--qplib-dialect", type=click.Choice(["library", "galahad"]), help="How QPLIB entries of H are meant."
    ),
    click.option("--param", "params", multiple=True, metavar="NAME=VALUE", help="Set a SIF parameter. Repeatable."),
)
extra_options = combined(
    click.option("--explain", is_flag=True, help="Name the rows to blame for a conflict, or the variables left open."),
    click.option("--least-norm", is_flag=True, help="Of many minimizers, give the one of least Euclidean norm."),
    click.option("--standard-errors", is_flag=True, help="Add them to the result of a least-squares fit."),
)
solving_options = combined(
    control_options,
    click.option(
        "--radius", type=NonNegative(may_be_zero=False), metavar="R", help="The trust region's radius; inf for none."
    ),
    extra_options,
    format_option,
    click.option("--output", "-o", type=PATH, metavar="FILE", help="Also write the result: .json, .npz, .mtx or .csv."),
    click.option("--timings", is_flag=True, help="Add times to the output."),
    precision_option,
    digits_option,
    click.option("--time-limit", type=NonNegative(), metavar="SECONDS", help="For each problem; then status -19."),
    resource_options,
    click.option("--galahad-status", is_flag=True, help="Report infeasibility as -5, as GALAHAD 5 does, not -7."),
    reading_options,
)


class Controls(NamedTuple):
    values: Control
    faults: list[Fault]
    paths: list[str]


def reading_from(options: dict[str, Any]) -> Reading:
    from eqp_cli.formats.source import Reading

    base = None if options["index_base"] is None else int(options["index_base"])
    return Reading(
        index_base=base,
        triangle=options["hessian_triangle"],
        ignore_bounds=options["ignore_bounds"],
        qplib_dialect=options["qplib_dialect"],
        header=options["header"],
        warn=console.warn,
        note=console.note,
        strict=options["strict"],
        params=dict(map(_parameter, options["params"])),
    )


def _parameter(assignment: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in assignment.partition("="))
    if not name or not value:
        raise InputError(f"--param {quoted(assignment)} needs a name and a value. Write it like N=1000.")
    return name, value


def controls_from(options: dict[str, Any]) -> Controls:
    """Read the specfile, --set and --radius, and give their warnings."""
    from eqp_cli.control.strict import warn_or_refuse
    from eqp_cli.control.values import control_from_options, overridden, powerless

    path = options["spec"]
    control: Control = {}
    faults: list[Fault] = []
    if path is not None and options.get("no_spec"):
        raise InputError("--spec and --no-spec contradict each other. Give one.")
    if path is None and options.get("no_spec") is False and os.path.isfile(DEFAULT_SPECFILE):
        console.note(f"reading {DEFAULT_SPECFILE} from the working directory; --no-spec turns this off.")
        path = DEFAULT_SPECFILE
    if path is not None:
        from eqp_cli.formats.specfile import read_specfile

        control, faults = read_specfile(path)
    overrides: Control = {}
    for assignment in options["assignments"]:
        name, equals, value = assignment.partition("=")
        with located(f"--set {quoted(assignment)}"):
            if not equals:
                raise InputError("it has no value. Write it like EQP.print-level=1.")
            overrides |= control_from_options({name: value})
    control = overridden(control, overrides)
    if (radius := options.get("radius")) is not None:
        control = overridden(control, {"EQP.radius": radius})
    warn_or_refuse([fault.message for fault in faults] + powerless(control), console.warn, options["strict"])
    return Controls(control, faults, [] if path is None else [path])


def settings_from(control: Control, options: dict[str, Any]) -> Settings:
    from eqp_cli.control.settings import Extras, Settings
    from eqp_cli.core.sizes import bytes_in

    memory_limit, mpiexec = options["memory_limit"], options["mpiexec"]
    if mpiexec is not None and options.get("scheduler") is not None:
        raise InputError(
            "--mpiexec and --scheduler cannot be combined. "
            "Give --mpiexec to spread each problem over machines, or --scheduler to share the problems among them."
        )
    return Settings(
        control,
        options["precision"] == "single",
        options.get("time_limit"),
        options["data_digits"],
        memory_limit=None if memory_limit is None else bytes_in("--memory-limit", memory_limit),
        mpiexec=() if mpiexec is None else launcher_words(mpiexec),
        extras=Extras._make(options.get(name, False) for name in Extras._fields),
    )


def one_standard_input(*paths: str | None) -> None:
    if paths.count("-") > 1:
        raise click.UsageError("standard input (-) can be read only once. Put the rest in files.")
