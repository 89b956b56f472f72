"""Match a document's keys to the known ones, other solvers' names among them, so that no data are dropped unseen."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from eqp_cli.core.errors import InputError, nearest, quoted
from eqp_cli.formats.problems.storage import PARTS
from eqp_cli.formats.source import Reading

KEYS = (
    *("name", "n", "m", "f", "H", "A", "index_base", "f_indexing", "sense", "variable_names", "constraint_names"),
    *("format_version", "$schema", "description", "comment", "g", "w", "x0", "D", "c", "b"),
    *(f"{matrix}_{part}" for matrix in "HA" for part in PARTS),
)
_SPELLINGS = {key.lower(): key for key in KEYS}
# Other solvers' names for the same data. Letter case tells Q from q, and means nothing in the longer ones.
_ALIASES = {"P": "H", "Q": "H", "q": "g", "aeq": "A", "a_eq": "A", "beq": "b", "b_eq": "b", "rhs": "b"}
_QUADPROG_SETTINGS = ("solver", "options")

_BOUNDS = (
    r"[lu]bx?|x_?([lu]b?|lo|hi|up|lower|upper|min|max)|[lu]_?x"
    r"|(lower|upper)(_?bounds?)?|((x|var|variable)_?)?bounds?"
)
_CONSTRAINTS = (
    r"[lu]|[abc]_?([lu]b?|lower|upper|in?|iq|[lg]eq?)|[lu]b[ag]|lhs|.*(ineq|bound).*"
    r"|integ.*|intcon|binar.*|vtype|ranges?|senses|meq|quadcon"
)
_INFINITE_BOUND = 1e20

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
_LONG_NAMES = {"H": "hessian", "g": "gradient", "A": "jacobian"}
_DECORATION = r"[\W_]*(\d*|[a-z]|vec(tor)?|mat(rix)?|val(ue)?s?|data|array|dense|sparse)"


def part_keys(given: dict[str, Any], owner: str, reading: Reading) -> dict[str, Any]:
    """The parts of a stored matrix, in any letter case."""
    found = {}
    for key, value in given.items():
        if (name := key.strip().lower()) not in PARTS:
            reading.warn(
                f"the key {quoted(key)} in {owner} is not known, and is ignored. The nearest is {nearest(key, PARTS)}."
            )
        elif name in found:
            raise InputError(f"{name} in {owner} is given twice, in different letter case. Keep one.")
        else:
            found[name] = value
    return found


def problem_keys(given: dict[str, Any], reading: Reading) -> dict[str, Any]:
    """The document under the names in KEYS. A key is ignored, with a warning, only if nothing is lost with it."""
    names = _names(given)
    foreign = any(name is not None and name.lower() != key.strip().lower() for key, name in names.items())
    inequalities = _inequality_keys(given, names)
    found: dict[str, Any] = {}
    spelt: dict[str, str] = {}
    unknown = []
    for key, value in given.items():
        name, plain = names[key], key.strip().lower()
        if key in inequalities or (name is None and re.fullmatch(f"{_BOUNDS}|{_CONSTRAINTS}", plain)):
            _check_unrestrictive(key, value, inequalities.get(key, ""), reading)
        elif foreign and (_is_empty(value) or plain in _QUADPROG_SETTINGS):
            continue  # those solvers take [] for what is left out
        elif name is None:
            unknown.append(key)
        elif name in found:
            raise InputError(f"{name} is given twice, as {quoted(spelt[name])} and as {quoted(key)}. Keep one.")
        else:
            found[name], spelt[name] = value, key
    if foreign and "x0" in found and "w" not in found:
        del found["x0"]
        reading.warn("x0 is taken as another solver's starting point, and is ignored.")
    if spelt.get("D") == "d" and _is_missing("c", found):
        raise _misnamed("d", "c")
    for key in unknown:
        if part := _part_meant(key, given[key], found):
            raise _misnamed(key, part)
    for key in unknown:
        reading.warn(f"the key {quoted(key)} is not known, and is ignored. The nearest is {nearest(key, KEYS)}.")
    return found


def _names(given: dict[str, Any]) -> dict[str, str | None]:
    """Our name for each key, if it has one."""
    names: dict[str, str | None] = {}
    for key in given:
        plain = key.strip().lower()
        names[key] = _ALIASES.get(key.strip()) or _ALIASES.get(plain) or _SPELLINGS.get(plain)
    if "r" in given and given.keys() & {"P", "Q", "q"} and "f" not in names.values() and _size(given["r"]) == 1:
        names["r"] = "f"
    for key in (key for key, name in names.items() if name == "f" and given[key] is not None):
        # quadprog's f is the linear term. With one variable, only its other names show that.
        one_variable = _size(given.get("H")) == 1 and "Aeq" in given and "g" not in names.values()
        if _size(given[key]) != 1 or one_variable:
            names[key] = "g"
    return names


def _inequality_keys(given: dict[str, Any], names: dict[str, str | None]) -> dict[str, str]:
    """The keys that look like ours but that, beside these others, hold inequalities; each with the reason."""
    found = {}
    for key in given.keys() & {"G", "h", "C"}:
        meanings = ("c", "b") if key == "C" else (names[key],)
        if given.keys() >= {"G", "h"} or any(other != key and name in meanings for other, name in names.items()):
            found[key] = ""
    plain = {key.strip().lower().replace("_", ""): key for key in given}
    linear_f = "f" in plain and names[plain["f"]] == "g"
    reason = "With quadprog's names, A and b mean Ax <= b, and equations are Aeq and beq. "
    for ours, theirs, other in (("a", "aeq", "beq"), ("b", "beq", "aeq")):
        paired = "a" in plain and "aeq" in plain
        if ours in plain and names[plain[ours]] and (theirs in plain or paired or (linear_f and other not in plain)):
            found[plain[ours]] = reason
    return found


def _size(value: Any) -> int:
    """How many values there are, as far as the first level shows."""
    if hasattr(value, "shape"):
        return math.prod(value.shape)
    if isinstance(value, list):
        return len(value) * (len(value[0]) if value and isinstance(value[0], list) else 1)
    return int(value is not None)


def _is_empty(value: Any) -> bool:
    return _size(value) == 0


def _is_unlimited(key: str, value: Any) -> bool:
    """Whether these bounds are all absent: infinite on the side that the key names, or null as JSON writes that."""
    try:
        limits = np.asarray(value)
        absent = np.equal(limits, np.array(None)) if limits.dtype.kind == "O" else np.zeros(limits.shape, dtype=bool)
        limits = limits[~absent].astype(float)
    except (TypeError, ValueError, OverflowError):
        return False
    is_lower, is_upper = re.search(r"^(x_?)?(l|min)", key), re.search(r"^(x_?)?(u|max|hi)", key)
    return bool(
        (((limits <= -_INFINITE_BOUND) & (not is_upper)) | ((limits >= _INFINITE_BOUND) & (not is_lower))).all()
    )


def _check_unrestrictive(key: str, value: Any, reason: str, reading: Reading) -> None:
    plain = key.strip().lower()
    if _is_empty(value):
        return
    if not re.fullmatch(_BOUNDS, plain):
        raise InputError(
            f"the key {quoted(key)} carries inequalities, bounds or other constraints, which would be lost. "
            f"{reason}Only equations are taken{'' if reason else ', as A with c (Ax + c = 0) or with b (Ax = b)'}."
        )
    if _is_unlimited(plain, value):
        return
    if not reading.ignore_bounds:
        raise InputError(
            f"the key {quoted(key)} carries bounds, which EQP does not take. Remove it, or pass --ignore-bounds."
        )
    reading.warn(f"the bounds in {quoted(key)} are dropped, as --ignore-bounds asks.")


def _is_missing(part: str, found: dict[str, Any]) -> bool:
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


def _part_meant(key: str, value: Any, found: dict[str, Any]) -> str | None:
    """The missing part that this unknown key probably holds."""
    plain = re.sub(r"[\s-]+", "_", key.strip().lower())
    if _is_empty(value):
        return None
    is_number = _size(value) == 1 and not isinstance(value, list | dict | str)
    for part, usual in _USUAL.items():
        spellings = [part.lower(), *(alias.lower() for alias, name in _ALIASES.items() if name == part)]
        spellings += ["b", "beq", "rhs"] if part == "c" else []
        if not _is_missing(part, found) or (part == "f" and not is_number):
            continue
        if part != "sense" and _is_prose(value):
            continue
        # A lone number called objective or cost is a known answer.
        if re.fullmatch(usual, plain) and not (part == "g" and is_number):
            return part
        if part != "f" and any(_is_near_miss(plain, spelling) for spelling in spellings):
            return part
        if part in _LONG_NAMES and _one_slip_apart(plain, _LONG_NAMES[part]):
            return part
    return None


def _is_prose(value: Any) -> bool:
    """Text that is not a file's name."""
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "US"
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


def _misnamed(key: str, part: str) -> InputError:
    name = "c (Ax + c = 0) or b (Ax = b)" if part == "c" else part
    return InputError(
        f"the key {quoted(key)} is not known, and there is no {part}. If it holds that, rename it {name}; "
        "if not, remove it."
    )
