"""The convergence history beside the pattern of K."""

from __future__ import annotations

import io
import warnings
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eqp_cli.core.arrays import EPS, entry_rows
from eqp_cli.core.errors import printable
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result

_CELLS = 300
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


def plot_bytes(problem: Problem, result: Result, norms: list[float], suffix: str) -> bytes:
    picture = io.BytesIO()
    with rc_context({"svg.hashsalt": "galahad-eqp", "text.parse_math": True}), warnings.catch_warnings(action="ignore"):
        figure = Figure(figsize=(10, 4.6), layout="constrained")
        left, right = figure.subplots(1, 2)
        figure.suptitle(f"{printable(result.name[:60])}: {result.outcome}", parse_math=False)
        _history(left, norms, result)
        _pattern(right, problem)
        figure.savefig(picture, format=suffix[1:], dpi=110, metadata={"Date": None} if suffix == ".svg" else None)
    return picture.getvalue()
