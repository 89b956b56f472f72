"""The subset of SIF that `generate-sif-file` writes. A constant is subtracted from its group, hence -c and -f."""

from __future__ import annotations

import math
import re

import numpy as np

from eqp_cli.core.arrays import lower_triangle, triples
from eqp_cli.core.errors import InputError, quoted
from eqp_cli.core.problem import Problem
from eqp_cli.formats.problems import remarks
from eqp_cli.formats.problems.general_qp import Entries, GeneralQP
from eqp_cli.formats.source import Reading
from eqp_cli.formats.text import parse_number

VALUE_WIDTH = 12
_SECTIONS = ("VARIABLES", "GROUPS", "CONSTANTS", "BOUNDS", "QUADRATIC", "START POINT")
_MAXIMIZE = "* galahad-eqp maximize: the objective below is the problem's, negated"


def is_sif(head: str) -> bool:
    return re.search(r"(?im)^(VARIABLES|GROUPS)[ \t]*$", head) is not None


def _beyond(number: int, line: str) -> InputError:
    return InputError(
        f"line {number}: {quoted(line.strip())} is beyond the SIF that generate-sif-file writes. "
        "Decode general SIF files with CUTEst, and save the problem as JSON or QPS."
    )


def read_sif(text: str, reading: Reading) -> Problem:
    name = section = ""
    columns: dict[str, int] = {}
    groups: dict[str, int] = {}
    kinds: list[str] = []
    A, H, constants, free = Entries(), Entries(), dict[int, float](), set[str]()
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.startswith("*"):
            continue
        if not line[0].isspace():
            section = line.strip().upper()
            if section == "ENDATA":
                break
            if section.startswith("NAME"):
                name = line[4:].strip()
            elif section not in _SECTIONS:
                raise _beyond(number, line)
            continue
        code, first, second, word = (
            line[span].strip() for span in (slice(1, 3), slice(4, 14), slice(14, 24), slice(24, None))
        )
        code, place = code.upper(), f"line {number}"
        try:
            if section == "VARIABLES" and not (code or second):
                columns.setdefault(first, len(columns))
            elif section == "GROUPS" and code in ("N", "E"):
                if groups.setdefault(first, len(groups)) == len(kinds):
                    kinds.append(code)
                if second:
                    A.add(groups[first], columns[second], parse_number(word, place))
            elif section == "CONSTANTS" and not code:
                constants[groups[second]] = parse_number(word, place)
            elif section == "BOUNDS" and code == "FR":
                free.add(second.upper() if second.startswith("'") else second)
            elif section == "QUADRATIC" and not code:
                H.add(columns[first], columns[second], parse_number(word, place))
            elif section != "START POINT":
                raise _beyond(number, line)
        except KeyError as error:
            raise InputError(
                f"{place}: {quoted(error.args[0])} is not declared above. Are the fields in their columns?"
            ) from None
    else:
        raise InputError("it has no ENDATA line. Is the file cut short?")

    n, m, sign = len(columns), len(groups), -1.0 if _MAXIMIZE in text else 1.0
    M, objective = A.matrix(m, n).tocsr(), np.array(kinds, dtype="U1") == "N"
    rhs = np.array([constants.get(i, 0.0) for i in range(m)])
    lower = np.array([-math.inf if "'DEFAULT'" in free or column in free else 0.0 for column in columns])
    general = GeneralQP(
        sign * H.triangle(n, "QUADRATIC"),
        sign * (objective.astype(float) @ M) + 0.0,
        0.0 - sign * float(rhs[objective].sum()),
        M[~objective],
        (rhs[~objective], rhs[~objective]),
        (lower, np.full(n, math.inf)),
        labels={"name": name, "maximize": sign < 0},
    )
    return remarks.with_remarks(general.problem(reading), text)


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
    lines = ["NAME          EQPPROB", *[_MAXIMIZE] * problem.maximize]
    lines += remarks.remark_lines(problem, "*", names_fit=False) if with_names else []
    for title, entries in sections.items():
        lines += ["", title, "", *entries]
    return "\n".join([*lines, "", "ENDATA", ""])
