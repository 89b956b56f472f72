"""`galahad-eqp solve`."""

from __future__ import annotations

from typing import Any

import click

from eqp_cli.cli.options import PATH, combined, one_standard_input, solving_options

_PARTS = {
    "-H": "H, in place of PROBLEM: a matrix file, identity or zero.",
    "-A": "A: a matrix file.",
    "-g": "g: a vector file.",
    "-c": "c: a vector file.",
    "-b": "b, for Ax = b, in place of c.",
    "-w": "w, for the least-distance form, in place of H.",
    "--x0": "The point that the distance is measured from.",
    "-D": "The diagonal of preconditioner 5.",
    "--design": "The design of a least-squares fit, in place of H: a matrix file or identity.",
    "--observed": "The values that the fit should match: a vector file.",
    "--sigma": "Their standard deviations: a vector file, or one number for all.",
}

suite_options = combined(
    click.option("--quiet", "-q", is_flag=True, help="Print one line for each problem: name, outcome, objective."),
    click.option(
        "--summary", type=PATH, metavar="FILE", help="Also write a row for each problem: .csv, or .xml for JUnit."
    ),
)


@click.command(epilog="Exit codes: 0 solved, 1 failed, 2 bad input, 3 infeasible, 4 unbounded, 5 a limit was reached.")
@click.argument("problems", nargs=-1, type=PATH, metavar="[PROBLEM]...")
@solving_options
@suite_options
@click.option("--jobs", "-j", type=click.IntRange(min=1), default=1, metavar="N", help="Problems to solve at once.")
@click.option("--scheduler", metavar="ADDRESS", help="Solve on the Dask cluster there, such as tcp://HOST:8786.")
@click.option("--plot", type=PATH, metavar="FILE", help="Draw the convergence, or a fit's residuals: .png or .svg.")
@combined(
    *(
        click.option(flag, f"part_{flag.lstrip('-')}", type=PATH, metavar="FILE", help=text)
        for flag, text in _PARTS.items()
    )
)
@click.option("-f", "part_f", metavar="NUMBER", help="The objective's constant.")
def solve(problems: tuple[str, ...], **options: Any) -> int:
    """Solve each PROBLEM; - is standard input.

    A PROBLEM is JSON, .npz, QPS/MPS, LP, QPLIB, MATLAB .mat or SIF, compressed or not. Matrix and vector files are
    Matrix Market, Harwell-Boeing, .npy, plain text, CSV or spreadsheets.

    \b
        galahad-eqp solve problem.json --spec RUNEQP.SPC
        galahad-eqp solve model.qps --explain
        galahad-eqp solve -H H.mtx -A A.mtx -g g.txt -c c.txt
        galahad-eqp solve *.qps --jobs 4 --format json
        galahad-eqp solve suite/*.json --quiet --summary report.xml
    """
    parts = {key[5:]: value for key, value in options.items() if key.startswith("part_") and value is not None}
    if bool(parts) == bool(problems):
        raise click.UsageError("give either PROBLEM files, or -H (or -w, or --design) with the other parts' files.")
    if "b" in parts and "c" in parts:
        raise click.UsageError("give -c (Ax + c = 0) or -b (Ax = b), not both.")
    one_standard_input(*problems, *parts.values(), options["spec"])

    from eqp_cli.cli.run import run

    return run([*problems] or [parts], options)
