"""The Python interface."""

from __future__ import annotations

import copy
import os
import warnings
from collections.abc import Mapping
from typing import Any, Literal, TypedDict, Unpack

from numpy.typing import ArrayLike

from eqp_cli.control.settings import Settings
from eqp_cli.control.values import Control, control_from_options, overridden, powerless
from eqp_cli.core.assemble import assemble, updated
from eqp_cli.core.errors import InputError, quoted
from eqp_cli.core.events import Event, Note
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result
from eqp_cli.solver.engine import Engine

__all__ = ["Result", "Solver", "solve"]

MatrixLike = Any  # an array, a list of rows, or any SciPy sparse matrix


class _Keywords(TypedDict, total=False):
    w: ArrayLike | None
    x0: ArrayLike | None
    D: ArrayLike | None
    name: str
    hessian_triangle: Literal["lower", "upper", "full"] | None
    spec: str | os.PathLike[str] | None
    options: Mapping[str, object] | None
    precision: Literal["single", "double"]
    time_limit: float | None


def _warn_of_notes(event: Event) -> None:
    if isinstance(event, Note):
        warnings.warn(event.text, RuntimeWarning, stacklevel=2)


def _prepare(H: Any, g: Any, A: Any, c: Any, f: float, keywords: _Keywords) -> tuple[Problem, Engine]:
    if unknown := keywords.keys() - _Keywords.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}; controls go in options={{...}}")
    precision, time_limit = keywords.get("precision", "double"), keywords.get("time_limit")
    if precision not in ("single", "double"):
        raise InputError(f"precision cannot be {quoted(precision)}. Give single or double.")
    if time_limit is not None and not time_limit >= 0:
        raise InputError(f"time_limit cannot be {time_limit}. Give seconds, or None for no limit.")
    control: Control = {}
    messages: list[str] = []
    if (spec := keywords.get("spec")) is not None:
        from eqp_cli.formats.specfile import read_specfile

        control, faults = read_specfile(os.fspath(spec))
        messages += [fault.message for fault in faults]
    control = overridden(control, control_from_options(keywords.get("options") or {}))
    for message in messages + powerless(control):
        warnings.warn(message, UserWarning, stacklevel=3)
    problem = assemble(
        [[H]] if isinstance(H, float) else H,
        A,
        g,
        c,
        f,
        w=keywords.get("w"),
        x0=keywords.get("x0"),
        D=keywords.get("D"),
        triangle=keywords.get("hessian_triangle"),
        name=keywords.get("name", ""),
    )
    return problem, Engine(Settings(control, precision == "single", time_limit), _warn_of_notes)


def solve(
    H: MatrixLike = None,
    g: ArrayLike | None = None,
    A: MatrixLike = None,
    c: ArrayLike | None = None,
    f: float = 0.0,
    **keywords: Unpack[_Keywords],
) -> Result:
    """Minimize f + g'x + x'Hx/2 subject to Ax + c = 0.

    H is the whole matrix or its lower triangle. g and c default to zero, and no A means no constraints.
    Infeasible and unbounded problems give a Result; input that cannot be used raises InputError.

    Keywords:
        w, x0: in place of H, the least-distance objective f + g'x + sum(w^2 (x - x0)^2) / 2.
        D: the diagonal of preconditioner 5.
        name: copied to the result.
        hessian_triangle: the part of H that is given.
        spec: the path of a GALAHAD specfile.
        options: controls that override it, such as {"EQP.trust-region-radius": 2.0}.
        precision: the arithmetic of the factors and the iteration.
        time_limit: in seconds, checked between factorizations and iterations.
    """
    problem, engine = _prepare(H, g, A, c, f, keywords)
    return engine.solve(problem)


class Solver:
    """Takes the arguments of `solve`, copies them, and keeps the factors from one solve to the next."""

    def __init__(
        self,
        H: MatrixLike = None,
        g: ArrayLike | None = None,
        A: MatrixLike = None,
        c: ArrayLike | None = None,
        f: float = 0.0,
        **keywords: Unpack[_Keywords],
    ) -> None:
        problem, self._engine = _prepare(H, g, A, c, f, keywords)
        self._problem, self._triangle = copy.deepcopy(problem), keywords.get("hessian_triangle")

    def solve(
        self,
        *,
        g: ArrayLike | None = None,
        c: ArrayLike | None = None,
        f: float | None = None,
        x0: ArrayLike | None = None,
    ) -> Result:
        """Solve with these values for this call alone. What is left out is the problem's own."""
        return self._engine.solve(updated(self._problem, g=g, c=c, f=f, x0=x0))

    def update(self, *, H: MatrixLike = None, A: MatrixLike = None) -> None:
        """Replace H or A by a matrix of the same size. On the same pattern, the next solve reuses the analysis."""
        self._problem = updated(self._problem, self._triangle, H=copy.deepcopy(H), A=copy.deepcopy(A))
