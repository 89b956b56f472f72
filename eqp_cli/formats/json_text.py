"""Parse JSON strictly where Python's parser would misread, and kindly where the meaning is plain."""

from __future__ import annotations

import json
import re
from typing import Any

from eqp_cli.core import limits
from eqp_cli.core.errors import InputError, quoted
from eqp_cli.formats.text import decode, number_or_none

_FAST_BYTES = 50_000
_STRING = r'"(?:[^"\\]|\\.)*+"'


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise InputError(f"the key {quoted(key)} appears twice in one object. Keep one.")
        found[key] = value
    return found


_decoded = json.JSONDecoder(object_pairs_hook=_unique, strict=False).decode


def _count_keys(value: Any, depth: int = 0) -> int:
    if not isinstance(value, dict) or depth > 2:
        return 0
    return len(value) + sum(_count_keys(inner, depth + 1) for inner in value.values())


def _parse_fast(data: bytes) -> Any:
    """orjson keeps the last of two equal keys, so its answer stands only if every colon is accounted for."""
    import orjson

    try:
        document = orjson.loads(data)
    except orjson.JSONDecodeError:
        return None
    position = -1
    for _ in range(_count_keys(document) + 1):
        position = data.find(b":", position + 1)
    return document if position < 0 else None


def _standard_token(found: re.Match[str]) -> str:
    word = found[0]
    if word.lower() in ("true", "false", "null"):
        return word.lower()
    value = None if word.startswith('"') else number_or_none(word)
    return word if value is None else json.dumps(value)


def parse_json(data: bytes) -> Any:
    if len(data) > _FAST_BYTES and (document := _parse_fast(data)) is not None:
        return document
    return parse_json_text(decode(data))


def parse_json_text(text: str) -> Any:
    try:
        try:
            return _decoded(text)
        except json.JSONDecodeError as error:
            try:  # with +1, .5, 1.0D-3, TRUE and no-break spaces put right
                standard = re.sub(rf'{_STRING}|[^\s"\[\]{{}}:,]+', _standard_token, text.replace("\xa0", " "))
                return _decoded(standard)
            except json.JSONDecodeError:
                raise error from None
    except InputError:
        raise
    except json.JSONDecodeError as error:
        remedy = (
            "Is the file cut short?"
            if error.pos >= len(text.rstrip())
            else f"Look at {quoted(text[error.pos :][:20])}."
        )
        if "escape" in error.msg:
            remedy = "Double each backslash in a string, and save the file as UTF-8."
        raise InputError(
            f"line {error.lineno}, column {error.colno}: this is not valid JSON ({error.msg}). {remedy}"
        ) from None
    except RecursionError:
        raise InputError(f"its JSON is nested too deeply: the limit is {limits.MAX_NESTING} levels.") from None
    except ValueError:
        raise InputError("its JSON holds a number with thousands of digits. Write it with an exponent.") from None
