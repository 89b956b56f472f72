"""The text of `galahad-eqp info`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from eqp_cli.core.errors import counted, listed, printable
from eqp_cli.core.sizes import shown_size


def _spans(spans: dict[str, list[float] | None] | None) -> str:
    return ", ".join(f"{name} {span[0]:.1e} to {span[1]:.1e}" for name, span in (spans or {}).items() if span) or "none"


def _memory(needed: int, limit: int | None) -> str:
    return f"about {shown_size(needed)}" + ("" if limit is None else f"; the limit is {shown_size(limit)}")


def _fit_rows(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if "observations" not in facts:
        return
    count, freedom = facts["observations"], facts["degrees_of_freedom"]
    held = f"{facts['entries']['design']} entries; storage: {facts['storage']['design']}"
    yield "design", f"{counted(count, 'observation')}, {held}"
    if freedom is not None:
        degrees = counted(freedom, "degree of freedom", "degrees of freedom")
        yield "", f"rank {count - freedom} on A's null space, which leaves {degrees}"


def as_lines(facts: dict[str, Any]) -> Iterator[str]:
    dependent = f"; dependent rows: {listed(facts['dependent_rows'])}" if facts["dependent_rows"] else ""
    parameters = ", ".join(f"{printable(name)} = {value}" for name, value in facts["parameters"].items())
    rows = [
        ("problem", f"{printable(facts['name'])}: {facts['form']}"),
        *([("parameters", parameters)] if parameters else []),
        ("size", f"n = {facts['n']} variables, m = {facts['m']} constraints"),
        *_fit_rows(facts),
        ("H", f"{facts['entries']['H']} entries in its lower triangle; storage: {facts['storage']['H']}"),
        ("A", f"{facts['entries']['A']} entries; storage: {facts['storage']['A']}"),
        *(
            ("" if k else "magnitudes", _spans({name: span}))
            for k, (name, span) in enumerate(item for item in facts["magnitudes"].items() if item[1])
        ),
        ("scaling", _spans(facts["scaling"])),
        ("rank of A", "not found" if facts["rank"] is None else f"{facts['rank']} of {facts['m']}{dependent}"),
        ("curvature", f"{facts['curvature'] or 'not found'} on A's null space"),
        ("memory", _memory(**facts["memory"])),
        ("route", facts["route"] or "none succeeds"),
        *(("" if k else "reason", text) for k, text in enumerate(facts["reasons"])),
    ]
    return (f"{label:12}{text}" for label, text in rows)
