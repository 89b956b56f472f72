"""From the text of a SIF file to a problem."""

from __future__ import annotations

from contextlib import nullcontext
from typing import Any

import numpy as np

from eqp_cli.core.errors import located
from eqp_cli.core.problem import Problem
from eqp_cli.formats.problems import remarks
from eqp_cli.formats.problems.general_qp import GeneralQP
from eqp_cli.formats.problems.sif import machine
from eqp_cli.formats.problems.sif.assembly import Assembly
from eqp_cli.formats.problems.sif.cards import Deck, Doubts
from eqp_cli.formats.problems.sif.functions import Functions
from eqp_cli.formats.problems.sif.model import INFINITY, Groups, Variables, groups_of, quadratic_section, variables_of
from eqp_cli.formats.problems.sif.names import Names
from eqp_cli.formats.problems.sif.parameters import Settable
from eqp_cli.formats.problems.sif.program import statements_of
from eqp_cli.formats.problems.sif.rows import GroupKind, Tables
from eqp_cli.formats.problems.sif.uses import elements_of, group_uses
from eqp_cli.formats.problems.sif.writer import MAXIMIZE, are_placeholders
from eqp_cli.formats.source import Reading


def read_sif(text: str, reading: Reading) -> Problem:
    deck, doubts, settable = Deck(text), Doubts(reading.warn), Settable(text, reading.params)
    # What is not finite is refused where it reaches the problem.
    with np.errstate(all="ignore"):
        names = Names()
        tables = machine.run(statements_of(deck.data_part(), names, settable, doubts), names)
        variables = variables_of(tables)
        groups = groups_of(tables, variables.register)
        general = _general_qp(deck, tables, variables, groups, doubts, maximize=MAXIMIZE in text)
        line = _first_refused_line(variables, groups, reading)
        with located(f"line {line}") if line else nullcontext():
            problem = general.problem(reading)
    reading.parameters.clear()
    reading.parameters.update(settable.values)
    return remarks.with_remarks(problem, text)


def _general_qp(
    deck: Deck, tables: Tables, variables: Variables, groups: Groups, doubts: Doubts, maximize: bool
) -> GeneralQP:
    element_part, group_part = deck.function_parts()
    H, g, f, A, c = Assembly(
        tables.names,
        groups,
        elements_of(tables, variables.register, groups.register),
        group_uses(tables, groups.register, groups.lines),
        Functions(element_part, "element", doubts),
        Functions(group_part, "group", doubts),
    ).expansion()
    constraints = groups.kinds != GroupKind.N
    least, greatest = (limit[constraints] - c for limit in groups.limits())
    labels: dict[str, Any] = {"name": deck.name, "maximize": maximize}
    variable_names = tables.names.texts(variables.register.keys)
    constraint_names = tables.names.texts(groups.register.keys[constraints])
    if not (are_placeholders(variable_names, "X") and are_placeholders(constraint_names, "C")):
        labels |= {"variable_names": variable_names, "constraint_names": constraint_names}
    sign = -1.0 if maximize else 1.0
    return GeneralQP(
        sign * (H + quadratic_section(tables, variables.register)),
        sign * g + 0.0,
        sign * f + 0.0,
        A,
        (least, greatest),
        (variables.lower, variables.upper),
        infinity=INFINITY,
        integers=variables.integers.tolist(),
        bounds_note="In SIF, a variable has x >= 0 unless BOUNDS says otherwise. ",
        labels=labels,
    )


def _first_refused_line(variables: Variables, groups: Groups, reading: Reading) -> int:
    """The line of the first inequality, integer variable or true bound, which `GeneralQP` will name; or 0."""
    least, greatest = groups.limits()
    lower, upper = variables.lower, variables.upper
    bounded = (lower != upper) & ((lower > -INFINITY) | (upper < INFINITY)) & (not reading.ignore_bounds)
    for lines in (groups.lines[least != greatest], variables.lines[variables.integers], variables.lines[bounded]):
        if lines.size:
            return int(lines[0])
    return 0
