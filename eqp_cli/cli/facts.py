"""Gather the facts that `galahad-eqp info` gives, by solving the problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from eqp_cli.control.settings import Settings
from eqp_cli.core import events
from eqp_cli.core.arrays import Vector
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Fit
from eqp_cli.core.squares import Squares
from eqp_cli.formats.problems.load import load_problem
from eqp_cli.formats.source import Reading
from eqp_cli.solver.fit.engine import engine_for


def _span(values: Vector) -> list[float] | None:
    sizes = np.abs(values[(values != 0) & np.isfinite(values)])
    return [float(sizes.min()), float(sizes.max())] if sizes.size else None


def _form(problem: Problem) -> str:
    if problem.squares:
        return "minimize a sum of squares" + (" and a penalty" if problem.H.nnz or problem.g.any() else "")
    return ("maximize " if problem.maximize else "minimize ") + ("a quadratic" if problem.w is None else "a distance")


def describe(path: str, settings: Settings, reading: Reading) -> dict[str, Any]:
    problem, steps = load_problem(path, reading), []

    def observe(event: events.Event) -> None:
        if isinstance(event, events.RouteTaken | events.Note):
            steps.append(event.text)

    engine = engine_for(problem, settings, observe)
    result, needed = engine.solve(problem), engine.context.budget.wanted
    model = engine.answer.model if engine.answer else None  # a fit's may go on past n and m, with its residuals
    data = {"H": problem.H.data, "A": problem.A.data, "g": problem.g, "c": problem.c}
    facts = {
        "name": problem.name,
        "n": problem.n,
        "m": problem.m,
        "form": _form(problem),
        "storage": {"H": problem.storage[0] if problem.w is None else "weights w", "A": problem.storage[1]},
        "entries": {"H": problem.h_ne, "A": int(problem.A.nnz)},
        "magnitudes": {name: _span(values) for name, values in data.items()},
        "scaling": model
        and {"variables": _span(model.system.x_scale[: problem.n]), "rows": _span(model.system.y_scale[: problem.m])},
        "rank": model and problem.m - int(model.dropped.size),
        "dependent_rows": result.dependent_rows,
        "curvature": model and model.definiteness.value,
        "memory": {"needed": round(needed), "limit": settings.memory_limit},
        "route": result.route,
        "reasons": steps,
        "parameters": dict(reading.parameters),
    }
    return _with_fit(facts, problem.squares, result.fit) if problem.squares else facts


def _with_fit(facts: dict[str, Any], squares: Squares, fit: Fit | None) -> dict[str, Any]:
    data = {"design": squares.entries, "observed": squares.observed, "sigma": squares.sigma}
    return facts | {
        "storage": facts["storage"] | {"design": "dense" if isinstance(squares.design, np.ndarray) else "sparse"},
        "entries": facts["entries"] | {"design": int(np.count_nonzero(squares.entries))},
        "magnitudes": {name: _span(v) for name, v in data.items() if v is not None} | facts["magnitudes"],
        "observations": squares.count,
        "degrees_of_freedom": fit and fit["degrees_of_freedom"],
    }
