"""Match a document's keys to the known ones, other solvers' names among them, so that no data are dropped unseen."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from eqp_cli.core.errors import InputError, nearest, quoted
from eqp_cli.core.messages import IGNORE_BOUNDS
from eqp_cli.formats.problems.names import ALIASES, is_missing, is_misspelt, is_prose, misnamed, part_meant
from eqp_cli.formats.problems.row_limits import with_equations
from eqp_cli.formats.problems.storage import PARTS
from eqp_cli.formats.source import Reading
from eqp_cli.formats.values import count_of

KEYS = (
    *("name", "n", "m", "f", "H", "A", "index_base", "f_indexing", "sense", "variable_names", "constraint_names"),
    *("format_version", "$schema", "description", "comment", "g", "w", "x0", "D", "c", "b"),
    *(f"{matrix}_{part}" for matrix in "HA" for part in PARTS),
)
FIT_KEYS = ("design", "observed", "sigma", "observation_names", *(f"design_{part}" for part in PARTS))
_SPELLINGS = {key.lower(): key for key in (*KEYS, *FIT_KEYS)}
_LSQLIN = {"C": "design", "d": "observed"}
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
    """The document under our own names. A key is ignored, with a warning, only if nothing is lost with it."""
    given = with_equations(given)
    names = _names(given)
    idle = _idle_fit_keys(given, names)
    names |= dict.fromkeys(idle)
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
    if spelt.get("D") == "d" and is_missing("c", found):
        raise misnamed("d", "c")
    is_fit = not found.keys().isdisjoint(FIT_KEYS)
    for key in unknown:
        if part := part_meant(key, given[key], found, is_fit):
            raise misnamed(key, part)
    known = (*KEYS, *FIT_KEYS) if is_fit else KEYS
    for key in unknown:
        advice = "A fit needs both design and observed." if key in idle else f"The nearest is {nearest(key, known)}."
        reading.warn(f"the key {quoted(key)} is not {'used' if key in idle else 'known'}, and is ignored. {advice}")
    return found


def _held(given: dict[str, Any], names: dict[str, str | None]) -> set[str]:
    """The parts that have data, under their own key or under flat names."""
    return {name.partition("_")[0] for key, name in names.items() if name and not _is_empty(given[key])}


def _idle_fit_keys(given: dict[str, Any], names: dict[str, str | None]) -> list[str]:
    """A fit's keys in a document that is no fit. Beside H, a sigma may be OSQP's setting, and a design a remark."""
    keys = [key for key, name in names.items() if name in FIT_KEYS]
    if not keys:
        return []
    held = _held(given, names)
    remarks = [key for key in keys if names[key] in ("design", "design_type", "observed") and is_prose(given[key])]
    pair = {"design", "observed"} & _held(given, {key: names[key] for key in keys if key not in remarks})
    if held.isdisjoint(("H", "w")):
        return keys if held.isdisjoint(("design", "observed")) else []
    if len(pair) == 1:
        (lacking,) = {"design", "observed"} - pair
        if key := next((key for key in given if names[key] is None and is_misspelt(key, lacking)), None):
            raise misnamed(key, lacking)
    return [] if len(pair) == 2 else keys


def _names(given: dict[str, Any]) -> dict[str, str | None]:
    """Our name for each key, if it has one."""
    names: dict[str, str | None] = {}
    for key in given:
        plain = key.strip().lower()
        names[key] = ALIASES.get(key.strip()) or ALIASES.get(plain) or _SPELLINGS.get(plain)
    if given.keys() >= _LSQLIN.keys() and _held(given, names).isdisjoint(("H", "w", "design", "observed")):
        names |= _LSQLIN
    if "r" in given and given.keys() & {"P", "Q", "q"} and "f" not in names.values() and count_of(given["r"]) == 1:
        names["r"] = "f"
    for key in (key for key, name in names.items() if name == "f" and given[key] is not None):
        # quadprog's f is the linear term. With one variable, only its other names show that.
        one_variable = count_of(given.get("H")) == 1 and "Aeq" in given and "g" not in names.values()
        if count_of(given[key]) != 1 or one_variable:
            names[key] = "g"
    return names


def _inequality_keys(given: dict[str, Any], names: dict[str, str | None]) -> dict[str, str]:
    """The keys that look like ours but that, beside these others, hold inequalities; each with the reason."""
    found = {}
    is_lsqlin = names.get("C") == "design"
    for key in given.keys() & ({"G", "h"} if is_lsqlin else {"G", "h", "C"}):
        meanings = ("c", "b") if key == "C" else (names[key],)
        if given.keys() >= {"G", "h"} or any(other != key and name in meanings for other, name in names.items()):
            found[key] = ""
    plain = {key.strip().lower().replace("_", ""): key for key in given}
    is_matlab = is_lsqlin or ("f" in plain and names[plain["f"]] == "g")
    solver = "lsqlin" if is_lsqlin else "quadprog"
    reason = f"With {solver}'s names, A and b mean Ax <= b, and equations are Aeq and beq. "
    for ours, theirs, other in (("a", "aeq", "beq"), ("b", "beq", "aeq")):
        paired = "a" in plain and "aeq" in plain
        if ours in plain and names[plain[ours]] and (theirs in plain or paired or (is_matlab and other not in plain)):
            found[plain[ours]] = reason
    return found


def _is_empty(value: Any) -> bool:
    return count_of(value) == 0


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
            f"the key {quoted(key)} carries bounds, which EQP does not take. Remove it, or pass " + IGNORE_BOUNDS + "."
        )
    reading.note(f"the bounds in {quoted(key)} are dropped, as " + IGNORE_BOUNDS + " asks.")
