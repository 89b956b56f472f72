"""The convergence history beside the pattern of K, or the residuals of a fit."""

from __future__ import annotations

import io
import warnings
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eqp_cli.core.arrays import EPS, Vector, entry_rows
from eqp_cli.core.errors import printable
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result
from eqp_cli.report.fit import worst_observations
from eqp_cli.report.fit_rounding import FitRounding

_CELLS = 300
_MAX_NAMED, _NAME_LENGTH = 30, 16  # observations whose names fit along an axis, and the characters of each
_MANY_POINTS = 2000  # from which they are small, and are one image in an SVG file
_BLUE, _ORANGE = "#1f5fa8", "#d9730d"


def _history(axes: Any, norms: list[float], result: Result) -> None:
    axes.set(title="Convergence", xlabel="iteration", ylabel="projected gradient norm")
    if not norms or not norms[0] > 0:
        axes.text(0.5, 0.5, f"no iterations were needed\n({result.outcome})", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    axes.semilogy(np.maximum(norms, EPS * norms[0]), marker="o" if len(norms) < 60 else "", color=_BLUE)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)


def _pattern(axes: Any, problem: Problem) -> None:
    n, size = problem.n, problem.n + problem.m
    cells = min(size, _CELLS)
    image = np.zeros((cells, cells))
    for M, offset, shade in ((problem.H, 0, 1), (problem.A, n, 2)):
        rows, columns = ((index.astype(np.int64) * cells) // size for index in (entry_rows(M) + offset, M.indices))
        image[rows, columns] = image[columns, rows] = shade
    colours, edge = ListedColormap(["white", _BLUE, _ORANGE]), size + 0.5
    axes.imshow(image, cmap=colours, vmin=0, vmax=2, extent=(0.5, edge, edge, 0.5), interpolation="nearest")
    for draw, axis in ((axes.axhline, axes.xaxis), (axes.axvline, axes.yaxis)):
        draw(n + 0.5, color="grey", linewidth=0.6)
        axis.set_major_locator(MaxNLocator(5, integer=True))
    axes.set(title=f"H (blue) and A (orange): n = {n}, m = {problem.m}")


def _residuals(left: Any, right: Any, problem: Problem, x: Vector, found: Vector) -> None:
    """In the observations' order, which shows a drift, and against the fitted values, which shows a wrong model."""
    squares = problem.squares
    assert squares is not None
    weighted, numbers = squares.weighted(FitRounding(problem, x).residuals(found)), np.arange(1, squares.count + 1)
    label = "observed - fitted" if squares.sigma is None else "(observed - fitted) / sigma"
    are_many, fitted = squares.count >= _MANY_POINTS, squares.observed - found
    for axes, places in ((left, numbers), (right, fitted)):
        axes.axhline(0, color="grey", linewidth=0.8)
        axes.plot(places, weighted, "o", markersize=1.5 if are_many else 5, color=_BLUE, rasterized=are_many)
        axes.margins(0.08)
        axes.grid(alpha=0.3)
    left.set(title="Residuals", xlabel="observation", ylabel=label)
    right.set(title="Residuals against fitted values", xlabel="fitted value", ylabel=label)
    if squares.names and squares.count <= _MAX_NAMED:
        names = [printable(name[:_NAME_LENGTH]) for name in squares.names]
        left.set_xticks(numbers, names, rotation=90, fontsize="small", parse_math=False)
    else:
        left.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    for i in worst_observations(weighted, 1):  # more names could cover each other
        name, point = printable(squares.name(i)[:_NAME_LENGTH]), (fitted[i], weighted[i])
        right.plot(*point, "o", markersize=5, color=_ORANGE)
        right.annotate(name, point, (0, 5), textcoords="offset points", ha="center", size="small", parse_math=False)


def plot_bytes(problem: Problem, result: Result, norms: list[float], suffix: str) -> bytes:
    picture = io.BytesIO()
    with rc_context({"svg.hashsalt": "galahad-eqp", "text.parse_math": True}), warnings.catch_warnings(action="ignore"):
        figure = Figure(figsize=(10, 4.6), layout="constrained")
        left, right = figure.subplots(1, 2)
        figure.suptitle(f"{printable(result.name[:60])}: {result.outcome}", parse_math=False)
        if result.fit:
            _residuals(left, right, problem, result.x, result.fit["residuals"])
        else:
            _history(left, norms, result)
            _pattern(right, problem)
        figure.savefig(picture, format=suffix[1:], dpi=110, metadata={"Date": None} if suffix == ".svg" else None)
    return picture.getvalue()
