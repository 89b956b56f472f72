"""`galahad-eqp check`."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import click

from eqp_cli.cli import console
from eqp_cli.cli.options import (
    PATH,
    controls_from,
    digits_option,
    one_standard_input,
    reading_from,
    reading_options,
    set_option,
    spec_option,
)

if TYPE_CHECKING:
    from eqp_cli.audit import Finding
    from eqp_cli.control.values import Control
    from eqp_cli.formats.source import Reading

_VERDICTS = {True: "proved", False: "FAILS", None: "not proved"}


def _verdict(finding: Finding) -> str:
    return "to rounding" if finding.holds and finding.rounded else _VERDICTS[finding.holds]


def _audit(
    problem_path: str, result_path: str, control: Control, precision: str | None, digits: int | None, reading: Reading
) -> tuple[str, list[Finding]]:
    import numpy as np

    from eqp_cli.audit import Audit
    from eqp_cli.formats.claim import read_claim
    from eqp_cli.formats.problems.load import load_problem

    problem = load_problem(problem_path, reading)
    claim = read_claim(result_path, problem.name, control)
    with np.errstate(all="ignore"):
        return claim.outcome, list(Audit(problem, claim, precision == "single", digits).findings())


@click.command()
@click.argument("problem", type=PATH)
@click.argument("result", type=PATH)
@spec_option
@set_option
@click.option("--precision", type=click.Choice(["single", "double"]), help="Whose tolerances apply. [default: double]")
@digits_option
@reading_options
def check(problem: str, result: str, **options: Any) -> int:
    """Verify a result from the problem's data alone.

    RESULT is JSON or .npz, from any solver, with x and y, or with an outcome and its certificate. --spec and --set
    give the trust region, for a result that does not record it. Exits 0 if the claim holds and 1 if not.
    """
    from eqp_cli.cli.task import run_task
    from eqp_cli.core.errors import printable

    one_standard_input(problem, result, options["spec"])
    audit = partial(
        _audit, problem, result, controls_from(options).values, options["precision"], options["data_digits"]
    )
    outcome, findings = run_task(audit, reading_from(options), problem)
    holds = all(finding.holds is not False for finding in findings)
    console.out(f" {_verdict(finding):11} {printable(finding.text)}" for finding in findings)
    console.out([f"The claim '{printable(outcome)}' {'holds' if holds else 'does not hold'}."])
    return int(not holds)
