"""The values that a user gave to controls, by "BLOCK.field". Silence is not the same as GALAHAD's default."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Mapping
from typing import Any

from eqp_cli.control.keywords import BLOCKS, KEYWORDS, KIN, Keyword, Value
from eqp_cli.core.errors import InputError, nearest, quoted

Control = dict[str, Value]

TYPE_NAMES = {bool: "logical", int: "integer", float: "real", str: "string"}
_EXAMPLES = {bool: "YES or NO", int: "a whole number such as 3", float: "a number such as 1.0D-8", str: "a word"}
_LOGICALS = {
    **dict.fromkeys(("", "ON", "T", "YES", "Y", "TRUE", ".TRUE."), True),
    **dict.fromkeys(("OFF", "F", "NO", "N", "FALSE", ".FALSE."), False),
}


def value_of(control: Control, key: str) -> Any:
    """The value given, or else GALAHAD's default."""
    return control.get(key, KEYWORDS[key].default)


def kin_of(key: str) -> tuple[str, ...]:
    """The keys that set the same thing as `key`, itself among them, from the strongest down."""
    return next((kin for kin in KIN if key in kin), (key,))


def overridden(control: Control, overrides: Control) -> Control:
    """An override also displaces its kin in other blocks."""
    displaced = {name for key in overrides for name in kin_of(key)}
    return {key: value for key, value in control.items() if key not in displaced} | overrides


def expected_form(keyword: Keyword) -> str:
    return _EXAMPLES[type(keyword.default)]


def parse_value(keyword: Keyword, text: str) -> Value | None:
    """Read a value as Fortran would, or return None."""
    kind = type(keyword.default)
    if kind is bool:
        return _LOGICALS.get(text.upper())
    if kind is int:
        return int(text) if re.fullmatch(r"[-+]?[0-9]{1,30}", text) and -(2**31) <= int(text) < 2**31 else None
    if kind is float:
        return _parse_real(text.upper())
    return text or None


def _parse_real(text: str) -> float | None:
    if re.fullmatch(r"[-+]?(INF|INFINITY|NAN)", text):
        return float(text)
    parts = re.fullmatch(r"([-+]?)([0-9]*+\.?[0-9]*+)(?:[EDQ]([-+]?[0-9]+)|([-+][0-9]+))?", text)
    if not text or not parts:
        return None
    sign, digits, exponent = parts[1], parts[2], parts[3] or parts[4]
    if not digits.strip("."):
        return None if exponent else 0.0
    return float(f"{sign}{digits}e{exponent or 0}")


def format_value(value: Value) -> str:
    """A value as both this program and GALAHAD read it."""
    if isinstance(value, bool):
        return "YES" if value else "NO"
    if isinstance(value, float) and math.isfinite(value):
        mantissa, _, exponent = repr(value).partition("e")
        return mantissa + ("" if "." in mantissa else ".0") + (f"D{int(exponent):+d}" if exponent else "")
    return str(value)


def unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] in "'\"" and text[-1] == text[0] else text


def find_keyword(path: str) -> Keyword:
    """Look up "BLOCK.keyword" or "BLOCK.field", in any letter case. The block defaults to EQP."""
    block, dot, name = path.strip().rpartition(".")
    block = block.upper() if dot else "EQP"
    if block not in BLOCKS:
        raise InputError(f"there is no block {quoted(block)}. The blocks are {', '.join(BLOCKS)}.")
    for spelling, keyword in BLOCKS[block].items():
        if name.lower() in (spelling, keyword.field.lower()):
            return keyword
    raise InputError(f"block {block} has no keyword {quoted(name)}. {keyword_hint(block, name)}")


def keyword_hint(block: str, name: str) -> str:
    homes = [other for other, keywords in BLOCKS.items() if name.lower() in keywords]
    if homes:
        return f"It belongs in block {homes[0]}."
    return f"The nearest is {nearest(name, (keyword.name for keyword in BLOCKS[block].values()))}."


def control_from_options(options: Mapping[str, object]) -> Control:
    """Controls from Python values or their specfile spellings. Unlike a specfile's, a fault here is an error."""
    if not hasattr(options, "items"):
        raise InputError(f"options cannot be {quoted(options)}. Give a dict such as {{'EQP.print-level': 1}}.")
    control: Control = {}
    for path, given in options.items():
        keyword = find_keyword(str(path))
        value = parse_value(keyword, given.strip()) if isinstance(given, str) else _convert(keyword, given)
        if value is None:
            raise InputError(f"{path} cannot be {quoted(given)}. Give {expected_form(keyword)}.")
        control[keyword.key] = value
    return control


def _convert(keyword: Keyword, given: object) -> Value | None:
    kind = type(keyword.default)
    if isinstance(given, bool):
        return given if kind is bool else None
    if kind is int and isinstance(given, numbers.Integral):
        return int(given)
    if kind is float and isinstance(given, numbers.Real):
        return float(given)
    is_decimal = isinstance(given, numbers.Number) and not isinstance(given, numbers.Complex)
    return _parse_real(str(given).upper()) if kind is float and is_decimal else None


def powerless(control: Control) -> list[str]:
    """A warning for each value that was changed although EQP gives it no say."""
    changed = (KEYWORDS[key] for key, value in control.items() if value != KEYWORDS[key].default)
    return [f"{word.block}.{word.name} has no effect: {word.help}." for word in changed if word.role == "fixed"]
