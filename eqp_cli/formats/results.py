"""Read results back, whoever wrote them."""

from __future__ import annotations

import re
from typing import Any

from eqp_cli.core import limits
from eqp_cli.core.errors import InputError, located
from eqp_cli.formats.json_text import parse_json_text
from eqp_cli.formats.text import decode, filled_lines

_RECORDS = ("residuals", "error", "trust_region", "inform", "explanation", "fit")


def _check_depth(value: Any, depth: int = 0) -> None:
    if depth > limits.MAX_NESTING:
        raise InputError(f"its JSON is nested too deeply: the limit is {limits.MAX_NESTING} levels.")
    for inner in value.values() if isinstance(value, dict) else value:
        if isinstance(inner, dict | list):
            _check_depth(inner, depth + 1)


def _from_npz(data: bytes) -> dict[str, Any]:
    from eqp_cli.formats.arrays.numpy_files import read_npz

    fields = {key: array.tolist() if hasattr(array, "tolist") else array for key, array in read_npz(data).items()}
    records = {key: parse_json_text(fields[key]) for key in _RECORDS if isinstance(fields.get(key), str)}
    return dict.fromkeys(("objective", "certificate", "trust_region")) | fields | records


def parse_results(data: bytes) -> list[dict[str, Any]] | None:
    """The results in a JSON, JSON Lines or .npz file; None if it is other text."""
    if data.startswith(b"PK\x03\x04"):
        results = [_from_npz(data)]
    elif not (text := decode(data)).lstrip().startswith("{"):
        return None
    elif re.search(r"\}[ \t]*+\n\s*+\{", text):
        results = []
        for number, line in filled_lines(text):
            with located(f"line {number}"):
                results += [parse_json_text(line)]
    else:
        results = [parse_json_text(text)]
    if not all(isinstance(result, dict) for result in results):
        raise InputError("each line must hold one JSON object.")
    _check_depth(results)
    return results
