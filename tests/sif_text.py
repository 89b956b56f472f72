"""Write SIF without counting columns: `code|2|3|4|5|6` is a card, and `code|2|3|=text` has an expression."""

import numpy as np

from eqp_cli.formats.problems.load import parse_problem
from eqp_cli.formats.source import Reading


def card(line):
    if "|" not in line and line not in ("OD", "ND"):
        return line
    code, two, three, four, five, six = [*line.split("|"), "", "", "", "", ""][:6]
    rest = four[1:] if four.startswith("=") else f"{four:15}{five:10}{six}"
    return f" {code:3}{two:10}{three:10}{rest}".rstrip()


def sif(text):
    """Cards are parted by line breaks or by `;`."""
    return "".join(f"{card(line.strip())}\n" for line in ("NAME          T;" + text).replace(";", "\n").split("\n"))


def parse(text, **options):
    return parse_problem(text.encode(), Reading(**options), ".sif")


def read(text, **options):
    return parse(sif(text), **options)


def dense(problem):
    return problem.H.toarray(), problem.g, problem.f, problem.A.toarray(), problem.c


def assert_same(problem, H, g, f, A=None, c=()):
    A = np.zeros((0, len(g))) if A is None else A
    for ours, expected in zip(dense(problem), (H, g, f, A, c), strict=True):
        np.testing.assert_allclose(ours, np.array(expected, dtype=float), rtol=1e-14, atol=1e-14, strict=True)
