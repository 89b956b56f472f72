"""Gather the facts that `galahad-eqp info` gives, by solving the problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from eqp_cli.control.settings import Settings
from eqp_cli.core import events
from eqp_cli.core.arrays import Vector
from eqp_cli.formats.problems.load import load_problem
from eqp_cli.formats.source import Reading
from eqp_cli.solver.engine import Engine


def _span(values: Vector) -> list[float] | None:
    sizes = np.abs(values[(values != 0) & np.isfinite(values)])
    return [float(sizes.min()), float(sizes.max())] if sizes.size else None


def describe(path: str, settings: Settings, reading: Reading) -> dict[str, Any]:
    problem, steps = load_problem(path, reading), []

    def observe(event: events.Event) -> None:
        if isinstance(event, events.RouteTaken | events.Note):
            steps.append(event.text)

    engine = Engine(settings, observe)
    result, needed = engine.solve(problem), engine.context.budget.wanted
    model = engine.answer.model if engine.answer else None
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
        "curvature": model and model.definiteness.value,
        "memory": {"needed": round(needed), "limit": settings.memory_limit},
        "route": result.route,
        "reasons": steps,
        "parameters": dict(reading.parameters),
    }
