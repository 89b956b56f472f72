"""The facts that `galahad-eqp info` gives."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from eqp_cli.control.settings import Settings
from eqp_cli.core import events
from eqp_cli.core.arrays import Vector
from eqp_cli.core.errors import listed, printable
from eqp_cli.core.sizes import shown_size
from eqp_cli.formats.problems.load import load_problem
from eqp_cli.formats.source import Reading
from eqp_cli.solver.engine import Engine

_CURVATURES = {
    "positive": "positive definite",
    "semidefinite": "positive semidefinite",
    "negative": "not positive semidefinite",
}


def _span(values: Vector) -> list[float] | None:
    sizes = np.abs(values[(values != 0) & np.isfinite(values)])
    return [float(sizes.min()), float(sizes.max())] if sizes.size else None


def describe(path: str, settings: Settings, reading: Reading) -> dict[str, Any]:
    problem, steps = load_problem(path, reading), []

    def observe(event: events.Event) -> None:
        if isinstance(event, events.RouteTaken | events.Note):
            steps.append(event.text)

    engine = Engine(settings, observe)
    result, model, needed = engine.solve(problem), engine.model, engine.context.budget.wanted
    if model is None and result.outcome == "solved":  # a small problem is solved without one
        engine = Engine(settings, needs_model=True)
        engine.solve(problem)
        model = engine.model
    data = {"H": problem.H.data, "A": problem.A.data, "g": problem.g, "c": problem.c}
    return {
        "name": problem.name,
        "n": problem.n,
        "m": problem.m,
        "form": ("maximize " if problem.maximize else "minimize ")
        + ("a quadratic" if problem.w is None else "a distance"),
        "storage": {"H": problem.storage[0] if problem.w is None else "weights w", "A": problem.storage[1]},
        "entries": {"H": problem.h_ne, "A": int(problem.A.nnz)},
        "magnitudes": {name: _span(values) for name, values in data.items()},
        "scaling": model and {"variables": _span(model.system.x_scale), "rows": _span(model.system.y_scale)},
        "rank": model and problem.m - int(model.dropped.size),
        "dependent_rows": result.dependent_rows,
        "curvature": model and _CURVATURES[model.curvature],
        "memory": {"needed": round(needed), "limit": settings.memory_limit},
        "route": result.route,
        "reasons": steps,
        "parameters": dict(reading.parameters),
    }


def _spans(spans: dict[str, list[float] | None] | None) -> str:
    return ", ".join(f"{name} {span[0]:.1e} to {span[1]:.1e}" for name, span in (spans or {}).items() if span) or "none"


def _memory(needed: int, limit: int | None) -> str:
    return f"about {shown_size(needed)}" + ("" if limit is None else f"; the limit is {shown_size(limit)}")


def as_lines(facts: dict[str, Any]) -> Iterator[str]:
    dependent = f"; dependent rows: {listed(facts['dependent_rows'])}" if facts["dependent_rows"] else ""
    parameters = ", ".join(f"{printable(name)} = {value}" for name, value in facts["parameters"].items())
    rows = [
        ("problem", f"{printable(facts['name'])}: {facts['form']}"),
        *([("parameters", parameters)] if parameters else []),
        ("size", f"n = {facts['n']} variables, m = {facts['m']} constraints"),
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
