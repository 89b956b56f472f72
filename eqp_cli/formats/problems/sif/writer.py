"""Write the plain SIF of `generate-sif-file`. A constant is subtracted from its group, hence -c and -f."""

from __future__ import annotations

import re

import numpy as np

from eqp_cli.core.arrays import lower_triangle, triples
from eqp_cli.core.problem import Problem
from eqp_cli.formats.problems import remarks

VALUE_WIDTH = 12
DUMP_NAME = "EQPPROB"
MAXIMIZE = "* galahad-eqp maximize: the objective below is the problem's, negated"


def are_placeholders(names: list[str], letter: str) -> bool:
    """Whether these are the names that a dump gives to its variables (X) or constraints (C), whatever their own."""
    return all(name == f"{letter}{k:8d}" for k, name in enumerate(names, 1))


def _value(value: float) -> str:
    """The nearest number that fits the field."""
    if len(text := repr(value)) <= VALUE_WIDTH and "e" not in text:
        return text
    forms = []
    for digits in range(VALUE_WIDTH):
        mantissa, _, exponent = f"{value:#.{digits}e}".partition("e")
        forms += [f"{mantissa}E{int(exponent)}", re.sub(r"^(-?)0\.(?=[0-9])", r"\1.", f"{value:#.{digits}f}")]
    return min((form for form in forms if len(form) <= VALUE_WIDTH), key=lambda form: abs(float(form) - value))


def write_sif(problem: Problem, with_names: bool = True) -> str:
    q = problem.quadratic()
    A = [f" E  C{i + 1:8d} X{j + 1:8d} {_value(value)}" for i, j, value in triples(q.A)]
    # An empty row must be declared too, in its place.
    for i in np.flatnonzero(np.diff(q.A.indptr) == 0)[::-1].tolist():
        A.insert(q.A.indptr[i], f" E  C{i + 1:8d}")
    objective = [f" N  OBJ       X{j:8d} {_value(value)}" for j, value in enumerate(q.g.tolist(), 1) if value]
    constants = [f"    RHS       C{i:8d} {_value(-value)}" for i, value in enumerate(q.c.tolist(), 1) if value]
    sections = {
        "VARIABLES": [f"    X{j + 1:8d}" for j in range(problem.n)],
        "GROUPS": (objective or [" N  OBJ"]) + A,
        "CONSTANTS": constants + [f"    RHS       OBJ       {_value(-q.f)}"] * bool(q.f),
        "BOUNDS": [" FR BND       'DEFAULT'"],
        "QUADRATIC": [f"    X{i + 1:8d} X{j + 1:8d} {_value(value)}" for i, j, value in triples(lower_triangle(q.H))],
    }
    lines = [f"NAME          {DUMP_NAME}", *[MAXIMIZE] * problem.maximize]
    lines += remarks.remark_lines(problem, "*", names_fit=False) if with_names else []
    for title, entries in sections.items():
        lines += ["", title, "", *entries]
    return "\n".join([*lines, "", "ENDATA", ""])
