"""A result as JSON, .npz, Matrix Market or CSV."""

from __future__ import annotations

import io
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

from eqp_cli.core.errors import printable
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result
from eqp_cli.report.fit import fit_cells

SUFFIXES = (".json", ".jsonl", ".npz", ".mtx", ".csv")
# These may hold any text, which has to be escaped to ASCII. The other keys hold numbers and single words.
_TEXT_KEYS = frozenset(("name", "message", "route", "warnings", "trust_region", "variable_names", "constraint_names"))
_PLACE_FOR_TEXT = orjson.Fragment(b"\0")  # which no JSON holds


def as_document(result: Result) -> dict[str, Any]:
    return {"format_version": result.format_version, **vars(result)}


def _plain(value: Any) -> Any:
    return value.tolist()


_general = json.JSONEncoder(default=_plain, allow_nan=False).encode


def _of_numbers(value: Any) -> str:
    """The JSON of numbers and single words, with null for what is not finite."""
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).replace(b",", b", ").replace(b":", b": ").decode()


def json_line(result: Result) -> str:
    """By orjson, which is ten times as fast as `json.dumps`, but with the latter's blanks, which scripts grep for."""
    document, texts = as_document(result), []
    for key, value in document.items():
        if key in _TEXT_KEYS and value:
            document[key] = _PLACE_FOR_TEXT
            texts.append(_general(value))
        elif isinstance(value, np.ndarray):
            document[key] = np.ascontiguousarray(value, dtype=np.float64)
    line = _of_numbers(document)
    return "".join([part + text for part, text in zip(line.split("\0"), [*texts, ""], strict=True)])


def _npz(result: Result) -> bytes:
    """Records are JSON strings, and what is null is left out."""
    from eqp_cli.formats.arrays.numpy_files import write_npz

    fields = {key: value for key, value in as_document(result).items() if value is not None}
    fields["dependent_rows"] = np.array(result.dependent_rows, dtype=np.int64)
    fields["warnings"] = np.array(result.warnings, dtype=str)
    for key, value in fields.items():
        if isinstance(value, dict):
            fields[key] = _general(value) if key in _TEXT_KEYS else _of_numbers(value)
    return write_npz(fields)


def _matrix_market(result: Result) -> str:
    notes = f"% x of {printable(result.name)}: {result.outcome}, status {result.status}, objective {result.objective!r}"
    return "\n".join(
        ["%%MatrixMarket matrix array real general", notes, f"{result.x.size} 1", *map(repr, result.x.tolist()), ""]
    )


def text_cell(text: str) -> str:
    """A spreadsheet would run a name that starts like a formula."""
    text = printable(text)
    return "'" + text if text.lstrip()[:1] in ("=", "+", "-", "@") else text


def _explanation_cells(problem: Problem, explanation: dict[str, Any]) -> Iterator[tuple[Any, ...]]:
    for suspect in explanation.get("suspects", ()):
        name = text_cell(problem.constraint_name(suspect["row"] - 1))
        yield from ((kind, suspect["row"], name, suspect[kind]) for kind in ("off_by", "alternatives"))
    if "free_directions" in explanation:
        yield "free_directions", "", "", explanation["free_directions"]
        yield from (
            ("undetermined", j, text_cell(problem.variable_name(j - 1)), 1) for j in explanation["undetermined"]
        )


def _csv(problem: Problem | None, result: Result) -> str:
    import csv

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([("kind", "index", "name", "value"), ("status", "", result.outcome, result.status)])
    writer.writerow(("objective", "", text_cell(result.name), result.objective))
    if problem is not None:
        proof = problem.constraint_name if result.outcome == "infeasible" else problem.variable_name
        vectors = (
            ("x", result.x, problem.variable_name),
            ("y", result.y, problem.constraint_name),
            ("certificate", result.certificate, proof),
        )
        for kind, vector, name in vectors:
            if vector is not None:
                writer.writerows((kind, k + 1, text_cell(name(k)), value) for k, value in enumerate(vector.tolist()))
        if result.fit:
            writer.writerows(
                (kind, k, text_cell(name), value) for kind, k, name, value in fit_cells(problem, result.fit)
            )
        writer.writerows(_explanation_cells(problem, result.explanation or {}))
    return text.getvalue()


def result_bytes(problem: Problem | None, result: Result, suffix: str) -> bytes:
    if suffix == ".npz":
        return _npz(result)
    text = (
        _matrix_market(result)
        if suffix == ".mtx"
        else _csv(problem, result)
        if suffix == ".csv"
        else json_line(result) + "\n"
    )
    return text.encode(errors="replace")
