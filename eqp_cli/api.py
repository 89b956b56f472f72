"""The Python interface."""

from __future__ import annotations

import copy
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from eqp_cli.control.settings import Extras, Settings, as_radius
from eqp_cli.control.strict import refusing_warnings, strict_error, warn_or_refuse
from eqp_cli.control.values import Control, control_from_options, overridden, powerless
from eqp_cli.core.arrays import Vector
from eqp_cli.core.assemble import assemble, maximizes, updated
from eqp_cli.core.coerce import NotAVector, as_vector
from eqp_cli.core.errors import InputError, located, quoted
from eqp_cli.core.events import Event, Note
from eqp_cli.core.frames import has_labels, labelled
from eqp_cli.core.hessian import TRIANGLES
from eqp_cli.core.labels import NAME_KEYS, PART_KEYS, Labels, Order, aligned
from eqp_cli.core.limits import DATA_DIGITS
from eqp_cli.core.messages import warn_caller
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result
from eqp_cli.core.results import Results
from eqp_cli.core.sizes import bytes_in
from eqp_cli.core.squares import is_identity
from eqp_cli.core.stacks import as_right_sides, as_stack
from eqp_cli.solver.derivatives import Gradient, Origins, check_differentiable, given_pattern, gradient_from
from eqp_cli.solver.engine import Engine
from eqp_cli.solver.fit.engine import FitEngine, engine_for
from eqp_cli.solver.stack import solve_stack

__all__ = ["Gradient", "Result", "Results", "Solver", "read", "solve", "solve_many"]

MatrixLike = Any  # an array, a list of rows, any SciPy sparse matrix, or a data frame


class _Keywords(TypedDict, total=False):
    b: ArrayLike | None
    w: ArrayLike | None
    x0: ArrayLike | None
    D: ArrayLike | None
    design: MatrixLike
    observed: ArrayLike | None
    sigma: ArrayLike | None
    observation_names: Sequence[str] | None
    name: str
    sense: Literal["minimize", "maximize"]
    variable_names: Sequence[str] | None
    constraint_names: Sequence[str] | None
    hessian_triangle: Literal["lower", "upper", "full"] | None
    spec: str | os.PathLike[str] | None
    options: Mapping[str, object] | None
    precision: Literal["single", "double"]
    time_limit: float | None
    data_digits: int | None
    memory_limit: int | str | None
    strict: bool
    radius: float | None
    explain: bool
    least_norm: bool
    standard_errors: bool


_OF_THE_PROBLEM = {*PART_KEYS, *NAME_KEYS, "name", "sense", "hessian_triangle"}
# Reading the controls costs as much as a small solve, and a look for labels a good part of one.
_DEFAULT_SETTINGS, _NO_ORDER = Settings({}), Order()
_UNLABELLED_TYPES = frozenset((type(None), np.ndarray, sp.csr_array, sp.csc_array, sp.csr_matrix, sp.csc_matrix))


def _warn_of_notes(event: Event) -> None:
    if isinstance(event, Note):
        warn_caller(event.text, RuntimeWarning)


def _refuse_notes(event: Event) -> None:
    if isinstance(event, Note):
        raise strict_error([event.text]).for_python()


def _in_order(parts: dict[str, Any], order: Order, triangle: str | None, strict: bool) -> tuple[dict[str, Any], Order]:
    """The parts that are given, paired by any labels that they have, and the order that they then share."""
    parts = {name: given for name, given in parts.items() if given is not None}
    if not any(map(has_labels, parts.values())):
        return parts, order
    with refusing_warnings(warn_caller, strict) as warn:
        return aligned({name: labelled(name, given) for name, given in parts.items()}, order, triangle, warn)


def _stated(key: str, names: Any) -> Labels | None:
    return None if names is None else Labels([str(name) for name in names], key)


def _problem(H: Any, g: Any, A: Any, c: Any, f: float, keywords: _Keywords) -> tuple[Problem, Order]:
    H = [[H]] if isinstance(H, float) else H
    try:
        if not keywords and _UNLABELLED_TYPES.issuperset(map(type, (H, g, A, c))):
            return assemble(H, A, g, c, f), _NO_ORDER
        parts = {"H": H, "A": A, "g": g, "c": c}
        parts |= {name: keywords.get(name) for name in ("b", "w", "x0", "D", "design", "observed", "sigma")}
        triangle = keywords.get("hessian_triangle")
        stated = Order(*(_stated(key, keywords.get(key)) for key in NAME_KEYS))
        parts, order = _in_order(parts, stated, triangle, keywords.get("strict", False))
        order = order.with_identity_design() if is_identity(parts.get("design")) else order
        parts |= order.names()
        maximize = maximizes(keywords.get("sense", "minimize"))
        return assemble(f=f, triangle=triangle, name=keywords.get("name", ""), maximize=maximize, **parts), order
    except InputError as error:
        raise error.for_python() from None


def _engine(problem: Problem, settings: Settings, keywords: _Keywords, is_kept: bool = False) -> Engine | FitEngine:
    return engine_for(problem, settings, _refuse_notes if keywords.get("strict") else _warn_of_notes, False, is_kept)


def _settings(keywords: _Keywords) -> Settings:
    if keywords.keys() <= _OF_THE_PROBLEM:
        return _DEFAULT_SETTINGS
    if unknown := keywords.keys() - _Keywords.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}; controls go in options={{...}}")
    precision, time_limit = keywords.get("precision", "double"), keywords.get("time_limit")
    if precision not in ("single", "double"):
        raise InputError(f"precision cannot be {quoted(precision)}. Give single or double.")
    if time_limit is not None and not _is_duration(time_limit):
        raise InputError(f"time_limit cannot be {time_limit!r}. Give seconds, or None for no limit.")
    digits, (fewest, most) = keywords.get("data_digits"), DATA_DIGITS
    if digits is not None and digits not in range(fewest, most + 1):
        raise InputError(f"data_digits cannot be {quoted(digits)}. Give a whole number from {fewest} to {most}.")
    control: Control = {}
    messages: list[str] = []
    if (spec := keywords.get("spec")) is not None:
        from eqp_cli.formats.specfile import read_specfile

        if not isinstance(spec, str | bytes | os.PathLike):
            raise InputError(f"spec cannot be {quoted(spec)}. Give a specfile's path, or put controls in options.")
        control, faults = read_specfile(os.fsdecode(spec))
        messages += [fault.message for fault in faults]
    control = overridden(control, control_from_options(keywords.get("options") or {}))
    if (radius := keywords.get("radius")) is not None:
        control = overridden(control, {"EQP.radius": as_radius(radius)})
    try:
        warn_or_refuse(messages + powerless(control), warn_caller, keywords.get("strict", False))
    except InputError as error:
        raise error.for_python() from None
    memory = None if (size := keywords.get("memory_limit")) is None else bytes_in("memory_limit", size)
    seconds = None if time_limit is None else float(time_limit)
    extras = Extras._make(bool(keywords.get(name)) for name in Extras._fields)
    return Settings(control, precision == "single", seconds, digits, memory, extras=extras)


def _is_duration(given: Any) -> bool:
    try:
        return not isinstance(given, str) and float(given) >= 0
    except (TypeError, ValueError):
        return False


def solve(
    H: MatrixLike = None,
    g: ArrayLike | None = None,
    A: MatrixLike = None,
    c: ArrayLike | None = None,
    f: float = 0.0,
    **keywords: Unpack[_Keywords],
) -> Result:
    """Minimize f + g'x + x'Hx/2 subject to Ax + c = 0.

    H is the whole matrix, its lower triangle, or a SciPy LinearOperator.
    g and c default to zero, and no A means no constraints.
    Infeasible and unbounded problems give a Result; input that cannot be used raises InputError.
    pandas, polars and xarray objects are paired by their labels, and x is in the order of the first labelled one
    among H, A and g.

    Keywords:
        b: in place of c, for Ax = b.
        w, x0: in place of H, the least-distance objective f + g'x + sum(w^2 (x - x0)^2) / 2.
        design, observed, sigma: add sum(((design x - observed) / sigma)^2) / 2. H, g and f are then a penalty.
        D: the diagonal of preconditioner 5, which an operator H takes by default.
        name: copied to the result.
        sense: "maximize" to maximize the objective.
        variable_names, constraint_names, observation_names: the labels of x, y and the observations, in their order.
        hessian_triangle: the part of H that is given.
        spec: the path of a GALAHAD specfile.
        options: controls that override it, such as {"EQP.trust-region-radius": 2.0}.
        radius: that of a trust region about the feasible point of least x'Gx.
        explain: add to the result which rows are to blame for a conflict, or which variables are left open.
        least_norm: of many minimizers, give the one of least Euclidean norm.
        standard_errors: add those of a least-squares fit to the result's `fit`.
        precision: the arithmetic of the factors and the iteration.
        time_limit: in seconds, checked between factorizations and iterations.
        data_digits: the significant digits that the data are good to, if they were rounded.
        memory_limit: bytes, or a size such as "2G". By default, the machine's or its container's memory.
        strict: raise InputError in place of a warning about the input, the specfile or a control.
    """
    settings = _settings(keywords)
    problem, _ = _problem(H, g, A, c, f, keywords)
    return _engine(problem, settings, keywords).solve(problem)


def solve_many(
    H: ArrayLike,
    g: ArrayLike | None = None,
    A: ArrayLike | None = None,
    c: ArrayLike | None = None,
    f: ArrayLike = 0.0,
    *,
    b: ArrayLike | None = None,
) -> Results:
    """Solve a stack of small dense problems of one size, far faster than a loop over `solve`.

    H, g, A, c and f have the shapes (k, n, n), (k, n), (k, m, n), (k, m) and (k,), and b may stand for -c. A part that
    the problems share needs no leading axis. Each result is verified, and has the outcome that `solve` would give.
    """
    stack = as_stack(H, g, A, c, f, b)

    def solve_one(k: int) -> Result:
        with located(f"the problem at index {k}"):
            return solve(stack.H[k], stack.g[k], stack.A[k], stack.c[k], stack.f[k])

    return solve_stack(stack, solve_one)


class Solver:
    """Takes the arguments of `solve`, copies them but for an operator, and keeps the factors between solves."""

    def __init__(
        self,
        H: MatrixLike = None,
        g: ArrayLike | None = None,
        A: MatrixLike = None,
        c: ArrayLike | None = None,
        f: float = 0.0,
        **keywords: Unpack[_Keywords],
    ) -> None:
        settings, self._strict = _settings(keywords), keywords.get("strict", False)
        problem, order = _problem(H, g, A, c, f, keywords)
        self._engine = _engine(problem, settings, keywords, is_kept=True)
        self._engine.check(problem)
        self._order = order.owned_by("the problem")
        self._problem, self._triangle = copy.deepcopy(problem), keywords.get("hessian_triangle")
        self._patterns = {"H": given_pattern(H, problem.H), "A": given_pattern(A, problem.A)}
        self._origins = Origins()

    def solve(
        self,
        *,
        g: ArrayLike | None = None,
        c: ArrayLike | None = None,
        b: ArrayLike | None = None,
        f: float | None = None,
        x0: ArrayLike | None = None,
        observed: ArrayLike | None = None,
        radius: float | None = None,
    ) -> Result:
        """Solve with these values for this call alone. What is left out is the problem's own.

        An infinite radius sets aside the problem's own trust region.
        """
        problem = self._changed({"g": g, "c": c, "b": b, "x0": x0, "observed": observed}, f)
        result = self._engine.solve(problem, radius=None if radius is None else as_radius(radius))
        self._origins.add(result, None if x0 is None else problem.x0)
        return result

    def solve_many(
        self, *, g: ArrayLike | None = None, c: ArrayLike | None = None, b: ArrayLike | None = None
    ) -> Results:
        """Solve for each row of g, of c or b, or of both, as one block. A plain vector is shared by all."""
        gradients, constants = as_right_sides(g, c, b, self._problem)

        def solve_one(k: int) -> Result:
            with located(f"the problem at index {k}"):
                return self.solve(g=gradients[k], **{"c": constants[k]} if b is None else {"b": -constants[k]})

        return self._engine.solve_many(self._problem, gradients, constants, solve_one)

    def update(self, *, H: MatrixLike = None, A: MatrixLike = None) -> None:
        """Replace H or A by a matrix of the same size. On the same pattern, the next solve redoes only the numbers."""
        problem = self._changed({"H": H, "A": A})
        self._engine.check(problem)
        given = {name: given_pattern(M, getattr(problem, name)) for name, M in (("H", H), ("A", A)) if M is not None}
        self._problem, self._patterns = problem, self._patterns | given
        self._origins.outdate()

    def gradient(self, result: Result, *, dx: ArrayLike | None = None, dy: ArrayLike | None = None) -> Gradient:
        """The derivatives of a loss by g, c, H and A, from its derivatives by the result's x and y, for one solve.

        The result must be for the present H and A. Raises InputError, with the reason, where there is no derivative.
        """
        problem = self._problem
        check_differentiable(result, problem)
        x0 = self._origins.x0_of(result, problem.x0)
        by_x, by_y = self._loss_gradient("dx", "g", dx, problem.n), self._loss_gradient("dy", "b", dy, problem.m)
        adjoint = updated(problem, g=by_x, b=by_y, f=0.0, x0=None if x0 is None else np.zeros(problem.n))
        if problem.squares:
            adjoint = updated(adjoint, observed=np.zeros(problem.squares.count))
        solved = self._engine.solve(adjoint, radius=math.inf if result.trust_region else None)
        check_differentiable(solved, problem)
        return gradient_from(solved, result.x if x0 is None else result.x - x0, result.y, problem, self._patterns)

    def _loss_gradient(self, name: str, like: str, given: ArrayLike | None, size: int) -> Vector:
        """Any labels are paired as those of the part that it is `like`."""
        if given is None:
            return np.zeros(size)
        try:
            vector = as_vector(name, _in_order({like: given}, self._order, None, self._strict)[0][like])
        except InputError as error:
            raise error.for_python() from None
        if vector.size != size:
            raise InputError(
                f"{name} has length {vector.size}, but {name[1]} has length {size}. Give one value for each."
            )
        return vector

    def _changed(self, parts: dict[str, Any], f: float | None = None) -> Problem:
        try:
            parts, _ = _in_order(parts, self._order, self._triangle, self._strict)
            return updated(self._problem, self._triangle, f=f, **parts)
        except NotAVector as error:
            raise error.in_an_update() from None
        except InputError as error:
            raise error.for_python() from None


def read(
    path: str | os.PathLike[str],
    *,
    hessian_triangle: Literal["lower", "upper", "full"] | None = None,
    index_base: Literal[0, 1] | None = None,
    ignore_bounds: bool = False,
    qplib_dialect: Literal["library", "galahad"] | None = None,
    header: bool | None = None,
    params: Mapping[str, object] | None = None,
    strict: bool = False,
) -> dict[str, Any]:
    """The problem in a file of any format, as arguments for `solve` or `Solver`: `solve(**read(path))`.

    The keys are H (both triangles) or w and x0, then g, A, c, f and name. Where the file has them, there are also D,
    sense, variable_names and constraint_names. H and A are SciPy sparse arrays. A least-squares problem has design,
    which may be dense, and observed; and sigma, observation_names and H where the file has them.

    The keywords are the command's options of the same names. `params` sets a SIF file's parameters: {"N": 1000}.
    """
    from eqp_cli.formats.problems.load import load_problem
    from eqp_cli.formats.source import Reading

    for key, value, choices in (
        ("hessian_triangle", hessian_triangle, TRIANGLES),
        ("index_base", index_base, (0, 1)),
        ("qplib_dialect", qplib_dialect, ("library", "galahad")),
        ("header", header, (True, False)),
    ):
        if value is not None and value not in choices:
            raise InputError(f"{key} cannot be {quoted(value)}. Give {' or '.join(map(repr, choices))}.")
    if params and not isinstance(params, Mapping):
        raise InputError(f"params cannot be {quoted(params)}. Give a dict such as {{'N': 1000}}.")
    reading = Reading(
        index_base=index_base,
        triangle=hessian_triangle,
        ignore_bounds=ignore_bounds,
        qplib_dialect=qplib_dialect,
        header=header,
        warn=warn_caller,
        note=warn_caller,
        strict=strict,
        params={name: str(value) for name, value in (params or {}).items()},
    )
    try:
        problem = load_problem(os.fsdecode(path), reading)
    except InputError as error:
        raise error.for_python() from None
    objective = ("H",) if problem.w is None else ("w", "x0")
    keys = (*objective, "g", "A", "c", "f", "name", "D", "variable_names", "constraint_names")
    parts = {key: getattr(problem, key) for key in keys}
    if problem.squares:
        parts |= problem.squares.parts() | {"H": problem.H if problem.H.nnz else None}
    # Copies, since some readers' arrays are read-only views of the file's bytes.
    found = {key: copy.deepcopy(part) for key, part in parts.items() if part is not None}
    return found | {"sense": "maximize"} if problem.maximize else found
