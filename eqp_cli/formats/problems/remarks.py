"""What a text format has no field for travels in its comments, as `galahad-eqp KEY JSON`, so nothing is lost."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from eqp_cli.core.errors import InputError, located
from eqp_cli.core.problem import Problem
from eqp_cli.formats import values
from eqp_cli.formats.json_text import parse_json_text
from eqp_cli.formats.text import without_blank_lines

_KEYS = ("name", "variable_names", "constraint_names", "D", "w", "x0", "g", "f")
_PER_LINE = 3


def is_plain(name: str) -> bool:
    """Whether a name can stand in a field between blanks."""
    return re.fullmatch(r"[A-Za-z0-9_][-A-Za-z0-9_.,:()\[\]]{0,59}", name) is not None and name.upper() != "MARKER"


def plain_names(names: list[str] | None) -> bool:
    return names is None or (all(map(is_plain, names)) and len(set(names)) == len(names))


def remark_lines(problem: Problem, mark: str, names_fit: bool = True) -> Iterator[str]:
    extras: dict[str, Any] = {}
    if problem.name and not (names_fit and is_plain(problem.name)):
        extras["name"] = [problem.name]
    for key in ("variable_names", "constraint_names"):
        if (names := getattr(problem, key)) and not (names_fit and plain_names(names)):
            extras[key] = names
    if problem.D is not None:
        extras["D"] = problem.D.tolist()
    if problem.w is not None and problem.x0 is not None:
        extras |= {"w": problem.w.tolist(), "x0": problem.x0.tolist(), "g": problem.g.tolist(), "f": [problem.f]}
    for key, items in extras.items():
        for start in range(0, len(items), _PER_LINE):
            yield f"{mark} galahad-eqp {key} {json.dumps(items[start : start + _PER_LINE])}"


def with_remarks(problem: Problem, text: str) -> Problem:
    if " galahad-eqp " not in text:
        return problem
    found: dict[str, list[Any]] = {}
    text = without_blank_lines(text)
    with located("a galahad-eqp comment"):
        for key, items in re.findall(rf"(?m)^[*!] galahad-eqp ({'|'.join(_KEYS)}) (\[.*\])[ \t]*$", text):
            found.setdefault(key, []).extend(parse_json_text(items))
        parts: dict[str, Any] = {}
        for key, items in found.items():
            if len(items) != {"name": 1, "f": 1, "constraint_names": problem.m}.get(key, problem.n):
                raise InputError(f"its {key} does not fit the problem's size. Delete those comments.")
            parts[key] = [values.word(item, key) for item in items] if "name" in key else values.vector(items, key)
    if "name" in parts:
        parts["name"] = parts["name"][0]
    distance: dict[str, Any] = {key: parts.pop(key) for key in ("w", "x0", "g", "f") if key in parts}
    problem = replace(problem, **parts)
    if len(distance) == 4:
        # The fields of the file have the last word: the least-distance form returns only if it multiplies out to them.
        distance["f"] = float(distance["f"][0])
        form = replace(problem, **distance)
        g, f = form.expanded_terms()
        squares = distance["w"] ** 2
        diagonal = problem.H.nnz == np.count_nonzero(squares) and np.array_equal(problem.H.diagonal(), squares)
        if diagonal and np.array_equal(g, problem.g) and f == problem.f:
            return form
    return problem
