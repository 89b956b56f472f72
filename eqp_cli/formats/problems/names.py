"""What other solvers, and people, call a problem's parts."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from eqp_cli.core.errors import InputError, quoted
from eqp_cli.formats.problems.storage import PARTS
from eqp_cli.formats.values import count_of, words

# Other solvers' names for the same data. Letter case tells Q from q, and means nothing in the longer ones.
ALIASES = {"P": "H", "Q": "H", "q": "g", "aeq": "A", "a_eq": "A", "beq": "b", "b_eq": "b", "rhs": "b"}

# What people call a part, by its key. Such a name is an error where the part is otherwise missing.
_USUAL = {
    "H": r"hess(ian)?|quad(ratic)?(_?term)?|[dhpq]_?mat(rix)?|sigma|cov(ariance)?",
    "g": r"grad(ient)?|lin(ear)?(_?(term|cost|part|coef\w*))?|costs?|obj(ective)?|p|[cdfq]_?(vec(tor)?|obj|lin)",
    "A": r"jac(obian)?|j|constraints?(_?(mat(rix)?|jac\w*))?|[ace]_?(mat(rix)?|e|eq\w*|con\w*)|e|equalit(y|ies)",
    "c": r"[bcd]_?(vec(tor)?|e|eq\w*|con\w*|rhs)|(eq_?)?rhs_?\w*|right_?(hand_?)?side|targets?",
    "f": r"const(ant)?(_?term)?|offset|[cf]_?0|obj_?(con(st)?|offset)|r",
    "x0": r"x_0|xo|cent(er|re)|targets?|x_?ref",
    "sense": r"maximi[sz]e|(obj|model)_?sense|direction",
}
_USUAL_IN_A_FIT = {
    "design": r"x|regressors?|predictors?|basis|model_?mat(rix)?",
    "observed": r"y|obs(ervations?)?|measure(d|ments?)|readings?|responses?",
    "sigma": r"sd|std_?(dev\w*|err\w*)?|stdev|standard_(dev|err)\w*|uncertaint\w+|y_?err\w*|weights?|wts?|variances?",
}
_LONG_NAMES = {"H": "hessian", "g": "gradient", "A": "jacobian"}
_DECORATION = r"[\W_]*(\d*|[a-z]|vec(tor)?|mat(rix)?|val(ue)?s?|data|array|dense|sparse)"


def is_missing(part: str, found: dict[str, Any]) -> bool:
    def has(name: str) -> bool:
        return any(found.get(key) is not None for key in (name, *(f"{name}_{piece}" for piece in PARTS)))

    match part:
        case "H":
            return not (has("H") or has("w"))
        case "c":
            return has("A") and not (has("c") or has("b"))
        case "x0":
            return has("w") and not has("x0")
    return not has(part)


def part_meant(key: str, value: Any, found: dict[str, Any], is_fit: bool) -> str | None:
    """The missing part that this unknown key probably holds."""
    plain = re.sub(r"[\s-]+", "_", key.strip().lower())
    if not count_of(value):
        return None
    is_number = count_of(value) == 1 and not isinstance(value, list | dict | str)
    for part, usual in (_USUAL_IN_A_FIT | _USUAL if is_fit else _USUAL).items():
        spellings = [part.lower(), *(alias.lower() for alias, name in ALIASES.items() if name == part)]
        spellings += ["b", "beq", "rhs"] if part == "c" else []
        if not is_missing(part, found) or (part == "f" and not is_number):
            continue
        if part != "sense" and is_prose(value):
            continue
        # A lone number called objective is a known answer, and one called j is left over from a loop.
        if re.fullmatch(usual, plain) and not (part in ("g", "A") and is_number):
            return part
        if part != "f" and any(_is_near_miss(plain, spelling) for spelling in spellings):
            return part
        if part in _LONG_NAMES and _one_slip_apart(plain, _LONG_NAMES[part]):
            return part
    return None


def is_misspelt(key: str, part: str) -> bool:
    return _is_near_miss(key.strip().lower(), part)


def is_prose(value: Any) -> bool:
    """Text that is not a file's name."""
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "US" and words(value) != ["identity"]
    return isinstance(value, str) and not re.search(r"\.[A-Za-z]\w{1,3}$|^(identity|zero)$", value)


def _is_near_miss(key: str, spelling: str) -> bool:
    if re.fullmatch(re.escape(spelling) + _DECORATION, key):
        return True
    return len(spelling) > 2 and _one_slip_apart(key, spelling)


def _one_slip_apart(one: str, other: str) -> bool:
    """Whether one letter is added, dropped or changed, or two neighbours are swapped."""
    while one and one[0] == other[:1]:
        one, other = one[1:], other[1:]
    swapped = one[1:2] + one[:1] + one[2:]
    return other in (one[1:], swapped) or other[1:] in (one, one[1:])


def misnamed(key: str, part: str) -> InputError:
    name = "c (Ax + c = 0) or b (Ax = b)" if part == "c" else part
    name += " (standard deviations, so 1 / sqrt of any weights)" if part == "sigma" else ""
    return InputError(
        f"the key {quoted(key)} is not known, and there is no {part}. If it holds that, rename it {name}; "
        "if not, remove it."
    )
