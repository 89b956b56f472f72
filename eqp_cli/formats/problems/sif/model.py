"""Variables and groups, with their linear parts, constants and bounds, from the rows of the data part."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import Matrix, Vector
from eqp_cli.core.errors import InputError
from eqp_cli.formats.problems.sif.names import Register
from eqp_cli.formats.problems.sif.rows import DEFAULT, SCALE, BoundKind, GroupKind, Numbers, Rows, Tables, Topic, assign

INFINITY = 1e20


@dataclass
class Variables:
    """`lines` holds the card that last set a variable's bounds, or else the one that declared it."""

    register: Register
    lines: Numbers
    lower: Vector
    upper: Vector
    integers: Numbers


@dataclass
class Groups:
    """Before its type and elements, group i is (linear[i] x - constants[i]) / scales[i]."""

    register: Register
    lines: Numbers
    kinds: Numbers
    linear: Matrix
    constants: Vector
    scales: Vector
    ranges: Vector

    def limits(self) -> tuple[Vector, Vector]:
        """The least and the greatest value that each constraint allows its group."""
        return (
            np.where(self.kinds == GroupKind.L, -np.abs(self.ranges), 0.0),
            np.where(self.kinds == GroupKind.G, np.abs(self.ranges), 0.0),
        )


def variables_of(tables: Tables) -> Variables:
    declared, in_elements = tables.rows[Topic.VARIABLE], tables.rows[Topic.ELEMENT_VARIABLE]
    register = Register(np.concatenate([declared["owner"], in_elements["item"]]))
    if not len(register):
        raise InputError("it has no variables. Check its VARIABLES section, and the parameters of the loops there.")
    lines = np.concatenate([declared["line"], in_elements["line"]])[register.first]

    defaults, bounds = tables.split(tables.take(Topic.BOUND), "item", DEFAULT)
    lower, upper = [0.0], [math.inf]
    _apply_bounds(defaults, [0] * defaults.size, lower, upper)
    lower, upper = lower * len(register), upper * len(register)
    bounded = tables.numbers(register, bounds, "item", "variable")
    _apply_bounds(bounds, bounded.tolist(), lower, upper)
    if defaults.size:
        lines[:] = defaults["line"][-1]
    assign(lines, bounded, bounds["line"])

    marks = tables.take(Topic.INTEGER)
    integers = register.find(marks["owner"])
    assign(lines, integers, marks["line"])
    return Variables(register, lines, np.array(lower), np.array(upper), np.unique(integers))


def _apply_bounds(rows: Rows, variables: list[int], lower: list[float], upper: list[float]) -> None:
    for j, kind, value in zip(variables, rows["kind"].tolist(), rows["value"].tolist(), strict=True):
        # From MPS: while x >= 0 still stands, both MI and an upper bound of 0 turn it into x <= 0.
        turns = kind == BoundKind.NO_LOWER or (kind == BoundKind.UPPER and value == 0)
        if turns and lower[j] == 0 and upper[j] >= INFINITY:
            lower[j], upper[j] = -math.inf, 0.0
        elif kind == BoundKind.LOWER:
            lower[j] = value
        elif kind == BoundKind.UPPER:
            upper[j] = value
        elif kind == BoundKind.FIXED:
            lower[j] = upper[j] = value
        elif kind == BoundKind.FREE:
            lower[j], upper[j] = -math.inf, math.inf
        elif kind == BoundKind.NO_LOWER:
            lower[j] = -math.inf
        else:
            upper[j] = math.inf


def groups_of(tables: Tables, variables: Register) -> Groups:
    rows = tables.take(Topic.GROUP)
    register = Register(rows["owner"])
    lines, kinds = rows["line"][register.first], rows["kind"][register.first]
    if not kinds.all():
        first = kinds.argmin()
        group = tables.names.shown(register.keys[first])
        raise InputError(f"line {lines[first]}: the group {group} has no kind. Put N, E, G or L in columns 2-3.")

    scale_rows, rows = tables.split(rows, "item", SCALE)
    scales = np.ones(len(register))
    assign(scales, register.find(scale_rows["owner"]), scale_rows["value"])
    if not scales.all():
        key = register.keys[np.flatnonzero(scales == 0)[0]]
        line = scale_rows["line"][scale_rows["owner"] == key][-1]
        raise InputError(f"line {line}: the group {tables.names.shown(key)} has the scale 0, but a scale divides.")

    # A row with the value 0 only declares its owner.
    by_group, by_variable = (table[table["value"] != 0] for table in (rows, tables.take(Topic.VARIABLE)))
    i = np.concatenate([register.find(by_group["owner"]), tables.numbers(register, by_variable, "item", "group")])
    j = np.concatenate([tables.numbers(variables, by_group, "item", "variable"), variables.find(by_variable["owner"])])
    values = np.concatenate([by_group["value"], by_variable["value"]])
    linear = sp.csr_array((values, (i, j)), shape=(len(register), len(variables)))
    constants = _group_values(tables, Topic.CONSTANT, register, 0.0)
    ranges = _group_values(tables, Topic.RANGE, register, math.inf)
    return Groups(register, lines, kinds, linear, constants, scales, ranges)


def _group_values(tables: Tables, topic: Topic, groups: Register, default: float) -> Vector:
    defaults, rows = tables.split(tables.take(topic), "item", DEFAULT)
    values = np.full(len(groups), defaults["value"][-1] if defaults.size else default)
    assign(values, tables.numbers(groups, rows, "item", "group"), rows["value"])
    return values


def quadratic_section(tables: Tables, variables: Register) -> Matrix:
    """Its lower triangle. An entry may be given on either side, and repeats add."""
    rows = tables.take(Topic.QUADRATIC)
    i, j = (tables.numbers(variables, rows, column, "variable") for column in ("owner", "item"))
    return sp.csr_array((rows["value"].copy(), (np.maximum(i, j), np.minimum(i, j))), shape=(len(variables),) * 2)
