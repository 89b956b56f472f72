"""GALAHAD's nested option dictionaries, to and from controls."""

from __future__ import annotations

import numbers
from collections.abc import Iterator
from typing import Any

from eqp_cli.control.keywords import BLOCKS, KEYWORDS, Keyword, Value
from eqp_cli.control.values import Control

Options = dict[str, Any]

_STRING_WIDTH, _PATH_WIDTH = 30, 500
_CHILDREN = {"EQP": ("FDC", "SBLS", "GLTR"), "FDC": ("SLS", "ULS"), "SBLS": ("SLS", "ULS"), "SLS": ("NODEND",)}
_KINDS = {
    bool: (bool, "a bool"),
    int: (numbers.Integral, "an integer"),
    float: (numbers.Real, "a float"),
    str: (str, "a string"),
}


def _children(block: str) -> Iterator[tuple[str, str]]:
    return ((f"{child.lower()}_options", child) for child in _CHILDREN.get(block, ()))


def _width(field: str) -> int:
    return _PATH_WIDTH if field.startswith("out_of_core") else _STRING_WIDTH


def _padded(field: str, value: Value) -> Value:
    return value.ljust(_width(field)) if isinstance(value, str) else value


def default_options(block: str = "EQP") -> Options:
    options: Options = {keyword.field: _padded(keyword.field, keyword.default) for keyword in BLOCKS[block].values()}
    options |= {key: default_options(child) for key, child in _children(block)}
    if block == "FDC":
        options["sls_options"]["relative_pivot_tolerance"] = 0.5
    return options


def apply_control(options: Options, control: Control, block: str = "EQP") -> None:
    options |= {
        word.field: _padded(word.field, control[word.key]) for word in BLOCKS[block].values() if word.key in control
    }
    for key, child in _children(block):
        apply_control(options.setdefault(key, {}), control, child)


def _checked(keyword: Keyword, value: Any) -> Value:
    kind: Any = type(keyword.default)
    accepted, wording = _KINDS[kind]
    if not isinstance(value, accepted):
        raise TypeError(f"options['{keyword.field}'] must be {wording}")
    if isinstance(value, str) and len(value) > (width := _width(keyword.field)):
        raise TypeError(f"options['{keyword.field}'] too long, max size is {width} characters")
    converted: Value = value.rstrip() if isinstance(value, str) else kind(value)
    return converted


def control_from(options: Options | None, block: str = "EQP") -> Control:
    """Scripts hand the whole of `initialize()` back, so a value that equals GALAHAD's default counts as not set."""
    if options is not None and not isinstance(options, dict):
        raise TypeError("options must be a dictionary")
    control: Control = {}
    children = dict(_children(block))
    for key, value in (options or {}).items():
        if key in children:
            inner = control_from(value, children[key])
            control |= {} if block == "FDC" else inner  # the solvers' settings that act are SBLS's
        elif (keyword := KEYWORDS.get(f"{block}.{key}")) is None:
            raise ValueError(f"unrecognised option options['{key}']\n")
        elif (checked := _checked(keyword, value)) != keyword.default:
            control[keyword.key] = checked
    return control
