"""The controls as the solver reads them."""

from __future__ import annotations

import copy
import math
from numbers import Real
from typing import Any, NamedTuple

from eqp_cli.control.keywords import KEYWORDS
from eqp_cli.control.values import Control, kin_of, overridden, unquoted
from eqp_cli.core.errors import InputError, quoted
from eqp_cli.core.records import cached
from eqp_cli.core.tolerances import MAX_X_ERROR

_IDENTITY, _SUPPLIED = 1, 5  # GALAHAD's numbers for these G
_MAX_RADIUS = 1e150  # its square must not overflow
BACK_ENDS = ("lapack", "banded", "qdldl", "rslab", "feral", "superlu")
_ORDERINGS = {1: "amd", 2: "amd", 3: "metis", 5: "rcm", 6: "rcm"}

# The controls that shape G, and with it the trust region.
NORM_CONTROLS = (
    "preconditioner",
    "semi_bandwidth",
    "min_diagonal",
    "allow_singular",
    "pivot_tol_for_basis",
    "find_basis_by_transpose",
    "check_basis",
    "equality_problem",
)


class Extras(NamedTuple):
    """What the user asks of a solve beside its outcome."""

    explain: bool = False
    least_norm: bool = False
    standard_errors: bool = False


NO_EXTRAS = Extras()


def as_radius(given: Any) -> float:
    """Infinity is no trust region."""
    is_number = isinstance(given, Real) and not isinstance(given, bool)
    if not (is_number and given > 0):
        raise InputError(f"radius cannot be {quoted(given)}. Give a positive number, or leave it out.")
    return float(given) if given < _MAX_RADIUS else math.inf


class Settings:
    """None means that the user was silent and the solver decides.

    memory_limit is in bytes. mpiexec holds the words of the command that starts MUMPS's ranks, if there are to be any.
    x_error is the estimate beyond which residuals are taken in a higher precision.
    """

    def __init__(
        self,
        control: Control,
        single: bool = False,
        time_limit: float | None = None,
        data_digits: int | None = None,
        memory_limit: int | None = None,
        mpiexec: tuple[str, ...] = (),
        extras: Extras = NO_EXTRAS,
        x_error: float = MAX_X_ERROR,
    ) -> None:
        def given(key: str) -> Any:
            found = (control[name] for name in kin_of(key) if name in control)
            return next((value for value in found if not (isinstance(value, float) and math.isnan(value))), None)

        def value(key: str) -> Any:
            found = given(key)
            return KEYWORDS[key].default if found is None else found

        def back_end(key: str) -> str | None:
            name = unquoted(value(key)).strip().lower()
            return name if name in BACK_ENDS else None

        self.control, self.single, self.time_limit = control, single, time_limit

        self.data_digits, self.memory_limit, self.mpiexec, self.extras = data_digits, memory_limit, mpiexec, extras

        self.x_error = x_error

        self.remove_dependencies: bool = value("EQP.remove_dependencies")
        self.rank_by_elimination: bool = not value("FDC.use_sls")
        self.row_pivot_tol: float = min(max(value("FDC.pivot_tol"), 0.01), 1.0)
        self.zero_pivot: float | None = given("FDC.zero_pivot")
        self.max_infeas: float | None = given("FDC.max_infeas")
        self.max_infeasibility_relative: float | None = given("EQP.max_infeasibility_relative")
        self.max_infeasibility_absolute: float | None = given("EQP.max_infeasibility_absolute")

        self.preconditioner: int = value("EQP.preconditioner")
        self.factorization: int = value("SBLS.factorization")
        self.semi_bandwidth: int = max(0, value("SBLS.semi_bandwidth"))
        self.min_diagonal: float = value("SBLS.min_diagonal")
        self.max_col: int | None = given("SBLS.max_col")
        self.refinements: int | None = given("SBLS.itref_max")
        self.pivot_tol: float | None = given("SLS.relative_pivot_tolerance")
        self.basis_pivot_tol: float = value("SBLS.pivot_tol_for_basis")
        self.basis_by_transpose: bool = value("SBLS.find_basis_by_transpose")
        self.check_basis: bool = value("SBLS.check_basis")
        self.perturb: bool = value("SBLS.perturb_to_make_definite")
        self.allow_singular: bool = value("SBLS.allow_singular")
        self.get_norm_residual: bool = value("SBLS.get_norm_residual")
        self.symmetric_solver = back_end("SBLS.symmetric_linear_solver")
        self.definite_solver = back_end("SBLS.definite_linear_solver")
        self.ordering: str | None = _ORDERINGS.get(given("SLS.ordering"))
        self.rescale: bool = value("SLS.scaling") != 0
        self.new_a: int | None = given("EQP.new_a")
        self.new_h: int | None = given("EQP.new_h")

        radius = value("EQP.radius")
        self.radius: float = radius if 0 < radius < _MAX_RADIUS else math.inf
        self.max_iterations: int | None = given("EQP.cg_maxit")
        self.stop_relative: float | None = given("EQP.inner_stop_relative")
        self.stop_absolute: float | None = given("EQP.inner_stop_absolute")
        self.stop_inter: float = value("EQP.inner_stop_inter")
        self.zero_gradient: float | None = given("GLTR.rminvr_zero")
        self.max_lanczos: int = value("GLTR.Lanczos_itmax")
        self.extra_vectors: int = value("GLTR.extra_vectors")
        self.fraction_opt: float = value("GLTR.fraction_opt")
        self.f_min: float | None = given("GLTR.f_min")
        self.steihaug_toint: bool = value("GLTR.steihaug_toint")
        self.equality_problem: bool = value("GLTR.equality_problem") and self.has_radius

    def changed(self, **arguments: Any) -> Settings:
        """The same, but for these arguments of the constructor."""
        names = "control", "single", "time_limit", "data_digits", "memory_limit", "mpiexec", "extras", "x_error"
        return Settings(**{name: getattr(self, name) for name in names} | arguments)

    def with_radius(self, radius: float) -> Settings:
        """An infinite radius is none."""
        return self.changed(control=overridden(self.control, {"EQP.radius": radius}))

    @property
    def asks_more(self) -> bool:
        """Whether the user wants more of a solve than a minimizer or a certificate."""
        return any(self.extras)

    def for_operator(self, has_D: bool) -> Settings:
        """The same, with G = D or G = I: an operator has no entries from which to make another."""
        if self.preconditioner not in (0, _IDENTITY, _SUPPLIED):
            raise InputError(
                f"preconditioner {self.preconditioner} needs H's entries, but H is an operator. "
                "Leave the choice out, or give 1 (G = I) or 5 (G = D)."
            )
        twin = copy.copy(self)
        twin.preconditioner = self.preconditioner or (_SUPPLIED if has_D else _IDENTITY)
        return twin

    @cached
    def has_radius(self) -> bool:
        return self.radius < math.inf

    @cached
    def bounds_infeasibility(self) -> bool:
        """Whether the user says how far a dropped row may be missed."""
        bounds = self.max_infeas, self.max_infeasibility_relative, self.max_infeasibility_absolute
        return any(bound is not None for bound in bounds)

    @property
    def sets_tolerance(self) -> bool:
        return any(value is not None for value in (self.stop_relative, self.stop_absolute, self.zero_gradient))

    @cached
    def steers_iteration(self) -> bool:
        """Whether the controls could stop the iteration short of the minimizer, even with G = H."""
        return self.sets_tolerance or self.has_radius or self.max_iterations == 0 or self.f_min is not None

    @property
    def tests_rank(self) -> bool:
        """Whether the user has a say in how dependent rows are found."""
        return self.rank_by_elimination or self.zero_pivot is not None or self.data_digits is not None

    @cached
    def are_automatic(self) -> bool:
        """Whether the method, its precision and its tolerances are all left to the solver."""
        is_special = self.single or self.mpiexec or self.get_norm_residual or self.refinements is not None
        shapes_factors = self.chooses_preconditioner or self.ordering or self.rescale
        return not (shapes_factors or self.steers_iteration or self.tests_rank or is_special)

    @cached
    def chooses_preconditioner(self) -> bool:
        """Whether G and its factorization are the user's. A radius fixes G, as it is measured in G's norm."""
        named = self.symmetric_solver or self.definite_solver or self.pivot_tol is not None
        return bool(self.preconditioner or self.factorization or self.has_radius or named or not self.perturb)
