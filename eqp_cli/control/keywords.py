"""Every specfile keyword, declared once. The parser, --set, templates, docs and Python options derive from here."""

from __future__ import annotations

import sys
from typing import Literal, NamedTuple

from eqp_cli.control import solver_keywords

Value = bool | int | float | str
Role = Literal["acts", "fortran", "fixed"]

EPS = sys.float_info.epsilon
_CUBE_ROOT = 6.8284961540400386e-06  # of EPS, roughly: GALAHAD's eps^0.33
HUGE = sys.float_info.max


class Keyword(NamedTuple):
    """`default` is GALAHAD's and gives the type. `role` says what a value does here:

    acts: it changes the run. fortran: it has no counterpart. fixed: EQP gives it no say, so a change draws a warning.
    `ours` describes the behaviour when no value is given, where that is not GALAHAD's default.
    """

    block: str
    name: str
    field: str
    default: Value
    help: str
    role: Role = "acts"
    ours: str = ""

    @property
    def key(self) -> str:
        return f"{self.block}.{self.field}"


_Row = tuple[str, str, Value, str] | tuple[str, str, Value, str, Role] | tuple[str, str, Value, str, Role, str]


def _fortran(name: str, field: str, default: Value) -> _Row:
    return name, field, default, "", "fortran"


def _printing(levels: str, prefix: str) -> list[_Row]:
    return [
        ("error-printout-device", "error", 6, "unit for error lines: 6 the log, 0 or less none, N the file fort.N"),
        ("printout-device", "out", 6, "unit for other lines, numbered alike"),
        ("print-level", "print_level", 0, levels),
        ("output-line-prefix", "prefix", prefix, "text, in quotes, put before each line"),
    ]


_MEMORY = [
    _fortran("space-critical", "space_critical", False),
    _fortran("deallocate-error-fatal", "deallocate_error_fatal", False),
]
_WORKSPACE = [
    _fortran("initial-integer-workspace", "indmin", 1000),
    _fortran("initial-real-workspace", "valmin", 1000),
]
_SYMMETRIC_SOLVER = "lapack, banded, qdldl, rslab, feral or superlu; any other name means automatic"

# These work in the EQP block and in the SBLS block; KIN says which wins.
_EQP_AND_SBLS: list[_Row] = [
    (
        "preconditioner-used",
        "preconditioner",
        0,
        "G: 0 automatic, 1 I, 2 H, 3 diagonal, 4 band, 5 supplied D, 11, 12, -1, -2 on a basis of A",
    ),
    (
        "factorization-used",
        "factorization",
        0,
        "0 automatic, 1 Schur, 2 augmented, 3 null space, 4 and 5 Schur or fail",
    ),
    ("semi-bandwidth-for-band-preconditioner", "semi_bandwidth", 5, "diagonals kept on each side by preconditioner 4"),
    ("minimum-diagonal", "min_diagonal", 1e-5, "least entry of a diagonal G, and the margin of inertia correction"),
    (
        "maximum-column-nonzeros-in-schur-complement",
        "max_col",
        35,
        "longest column of A in a Schur complement with over 200 rows",
        "acts",
        "from the column counts",
    ),
    ("maximum-refinements", "itref_max", 1, "refinements of each solve with G", "acts", "as many as it needs"),
    (
        "pivot-tolerance-used",
        "pivot_tol",
        0.01,
        "threshold of the pivoted sparse factorization",
        "acts",
        "1e-3",
    ),
    ("pivot-tolerance-used-for-basis", "pivot_tol_for_basis", 0.5, "pivot threshold when a basis of A is chosen"),
    ("find-basis-by-transpose", "find_basis_by_transpose", True, "choose the basis by eliminating on A' in place of A"),
    ("remove-linear-dependencies", "remove_dependencies", True, "drop dependent rows and report them"),
    ("has-a-changed", "new_a", 2, "for an A given again: 0 same, 1 new values, 2 new pattern", "acts", "detected"),
    ("has-h-changed", "new_h", 2, "for an H given again: 0 same, 1 new values, 2 new pattern", "acts", "detected"),
    _fortran("initial-workspace-for-unsymmetric-solver", "len_ulsmin", 1000),
    *_WORKSPACE,
    *_MEMORY,
]
_RANK = "relative size under which a row counts as dependent"
_ITERATIONS = ("most CG and Lanczos iterations; negative means n + 1", "acts", "a budget, then another route")
_RELATIVE = ("stop at this fraction of the first gradient norm", "acts", "full accuracy")
_ABSOLUTE = ("stop at this gradient norm", "acts", "full accuracy")
_FRACTION = "on the boundary, settle for this fraction of the best decrease"
_SCALE_FREE = "a test that ignores units"

_BLOCKS: dict[str, list] = {
    "RUNEQP": [
        ("write-problem-data", "write_problem_data", False, "write the problem's arrays to a file"),
        ("problem-data-file-name", "problem_data_file_name", "EQP.data", "that file"),
        ("write-solution", "write_solution", False, "print the solution tables and write them to a file"),
        ("print-full-solution", "print_full_solution", False, "print all rows of those tables"),
        ("solution-file-name", "solution_file_name", "EQPSOL.d", "that file"),
        ("write-result-summary", "write_result_summary", False, "append a summary to a file"),
        ("result-summary-file-name", "result_summary_file_name", "EQPRES.d", "that file"),
        ("write-oneline-result-summary", "write_oneline_summary", False, "append a one-line summary to a file"),
        ("result-oneline-summary-file-name", "oneline_summary_file_name", "EQPRES_1line.d", "that file"),
        _fortran("problem-data-file-device", "problem_data_file_device", 26),
        _fortran("solution-file-device", "solution_file_device", 62),
        _fortran("result-summary-file-device", "result_summary_file_device", 47),
        _fortran("result-oneline-summary-file-device", "oneline_summary_file_device", 48),
    ],
    "EQP": [
        *_printing("0 nothing, 1 the route and both phases, 2 also each package's exit", '""'),
        ("maximum-number-of-cg-iterations", "cg_maxit", 200, *_ITERATIONS),
        ("trust-region-radius", "radius", -1.0, "bound on the step from the feasible point, in G's norm; none if <= 0"),
        ("inner-iteration-relative-accuracy-required", "inner_stop_relative", 0.01, *_RELATIVE),
        ("inner-iteration-absolute-accuracy-required", "inner_stop_absolute", EPS**0.5, *_ABSOLUTE),
        (
            "inner-iteration-intermediate-accuracy-required",
            "inner_stop_inter",
            0.01,
            "fraction of the first gradient norm at which cg_iter_inter is noted",
        ),
        ("inner-iteration-fraction-optimality-required", "inner_fraction_opt", 0.1, _FRACTION, "acts", "1"),
        (
            "max-relative-infeasibility-allowed",
            "max_infeasibility_relative",
            EPS**0.75,
            "residual allowed in a dropped row, over the largest entry of A, c and x",
            "acts",
            _SCALE_FREE,
        ),
        (
            "max-absolute-infeasibility-allowed",
            "max_infeasibility_absolute",
            EPS**0.75,
            "residual allowed in a dropped row; the larger of the two allowances holds",
            "acts",
            _SCALE_FREE,
        ),
        ("zero-pivot-tolerance", "zero_pivot", EPS**0.75, _RANK, "acts", "1e-13"),
        ("generate-sif-file", "generate_sif_file", False, "write the problem as a SIF file"),
        ("sif-file-name", "sif_file_name", "EQPPROB.SIF", "that file"),
        _fortran("sif-file-device", "sif_file_device", 49),
        *_EQP_AND_SBLS,
    ],
    "FDC": [
        *_printing("0 nothing, 1 the dependent rows' count and consistency", '" - FDC:"'),
        (
            "pivot-tolerance-used-for-dependencies",
            "pivot_tol",
            0.5,
            "pivot threshold in choosing the rows to keep; 1 takes the best, less favours early rows",
        ),
        ("zero-pivot-tolerance", "zero_pivot", EPS**0.75, _RANK, "acts", "1e-13"),
        (
            "maximum-permitted-infeasibility",
            "max_infeas",
            _CUBE_ROOT,
            "residual allowed in a dropped row",
            "acts",
            _SCALE_FREE,
        ),
        ("use-sls", "use_sls", True, "if off, find dependent rows by Gaussian elimination on A"),
        ("scale-A", "scale", False, "A is always scaled before its rank is judged", "fixed"),
        _fortran("symmetric-linear-equation-solver", "symmetric_linear_solver", "slblt"),
        _fortran("unsymmetric-linear-equation-solver", "unsymmetric_linear_solver", "getr"),
        *_WORKSPACE,
        *_MEMORY,
    ],
    "SBLS": [
        *_printing("0 nothing, 1 the preconditioner and its factors", '" - SBLS:"'),
        *_EQP_AND_SBLS,
        ("zero-pivot-tolerance", "zero_pivot", EPS, _RANK, "acts", "1e-13"),
        ("perturb-to-make-+ve-definite", "perturb_to_make_definite", True, "correct a G that is not definite, or fail"),
        ("allow-singular-preconditioner", "allow_singular", False, "keep a semidefinite G, with only a tiny shift"),
        ("get-norm-residual", "get_norm_residual", False, "report the residual of the feasibility solve"),
        ("check-for-reliable-basis", "check_basis", True, "choose the basis again if it is ill-conditioned"),
        ("symmetric-linear-equation-solver", "symmetric_linear_solver", "slblt", _SYMMETRIC_SOLVER),
        ("definite-linear-equation-solver", "definite_linear_solver", "slblt", "the same, for a Schur complement"),
        _fortran("unsymmetric-linear-equation-solver", "unsymmetric_linear_solver", "getr"),
        ("maximum-pcg-iterations", "maxit_pcg", 1000, "EQP does not run SBLS's own iteration", "fixed"),
        ("absolute-accuracy", "stop_absolute", _CUBE_ROOT, "EQP does not run SBLS's own iteration", "fixed"),
        ("relative-accuracy", "stop_relative", _CUBE_ROOT, "EQP does not run SBLS's own iteration", "fixed"),
        ("has-c-changed", "new_c", 2, "K's (2,2) block is always zero in EQP", "fixed"),
        ("affine-constraints", "affine", False, "EQP decides this for each solve", "fixed"),
        _fortran("scaling-used", "scaling", 0),
        _fortran("ordering-used", "ordering", 0),
        _fortran("static-pivoting-diagonal-perturbation", "static_tolerance", 0.0),
        _fortran("level-at-which-to-switch-to-static", "static_level", 0.0),
    ],
    "GLTR": [
        *_printing("0 nothing, 1 a row for each iteration", '" - GLTR:"'),
        ("maximum-number-of-iterations", "itmax", 200, *_ITERATIONS),
        (
            "maximum-number-of-Lanczos-iterations",
            "Lanczos_itmax",
            -1,
            "most iterations on the boundary; no limit if < 0",
        ),
        ("number-extra-n-vectors-used", "extra_vectors", 0, "Lanczos vectors kept to shorten the second pass"),
        ("relative-accuracy-required", "stop_relative", EPS**0.5, *_RELATIVE),
        ("absolute-accuracy-required", "stop_absolute", 0.0, *_ABSOLUTE),
        ("fraction-optimality-required", "fraction_opt", 1.0, _FRACTION),
        (
            "zero-gradient-tolerance",
            "rminvr_zero",
            10 * EPS,
            "a squared gradient norm that counts as zero",
            "acts",
            "0",
        ),
        ("small-f-stop", "f_min", -HUGE / 2, "stop once the objective is below this"),
        (
            "stop-as-soon-as-boundary-encountered",
            "steihaug_toint",
            False,
            "return the point where CG leaves the region",
        ),
        ("equality-problem", "equality_problem", False, "ask for a point on the boundary"),
        ("print-ritz-values", "print_ritz_values", False, "write each Lanczos iteration's Ritz values to a file"),
        ("ritz-file-name", "ritz_file_name", "gltr_ritz.dat", "that file"),
        ("constant-term-in-objective", "f_0", 0.0, "the constant is the problem's f", "fixed"),
        ("two-norm-trust-region", "unitm", False, "the norm is G's; preconditioner 1 gives the two-norm", "fixed"),
        ("solution-is-likely-on-boundary", "boundary", False, "EQP always starts inside the region", "fixed"),
        _fortran("ritz-printout-device", "ritz_printout_device", 34),
        *_MEMORY,
    ],
    "SLS": [
        (
            "relative-pivot-tolerance",
            "relative_pivot_tolerance",
            0.01,
            "as pivot-tolerance-used",
            "acts",
            "1e-3",
        ),
        ("ordering", "ordering", 3, "1 or 2 minimum degree, 3 nested dissection, 5 or 6 band", "acts", "from the fill"),
        ("scaling", "scaling", 0, "if not 0, the supernodal back end equilibrates once more"),
        (
            "max-iterative-refinements",
            "max_iterative_refinements",
            0,
            "as maximum-refinements",
            "acts",
            "as many as it needs",
        ),
        *(_fortran(*row) for row in solver_keywords.SLS),
    ],
    "ULS": [
        (
            "relative-pivot-tolerance",
            "relative_pivot_tolerance",
            0.01,
            "as pivot-tolerance-used-for-basis",
            "acts",
            "0.5",
        ),
        *(_fortran(*row) for row in solver_keywords.ULS),
    ],
    "NODEND": [_fortran(*row) for row in solver_keywords.NODEND],
}

BLOCKS: dict[str, dict[str, Keyword]] = {
    block: {row[0].lower(): Keyword(block, *row) for row in rows} for block, rows in _BLOCKS.items()
}
BLOCKS["SLS"]["scale-maxit"] = BLOCKS["SLS"]["scale_maxit"]  # the spelling in GALAHAD's template
KEYWORDS: dict[str, Keyword] = {word.key: word for block in BLOCKS.values() for word in block.values()}

# Keywords that set the same thing. The first is the one that GALAHAD obeys, and it wins here too.
KIN = (
    ("EQP.remove_dependencies", "SBLS.remove_dependencies"),
    ("FDC.zero_pivot", "EQP.zero_pivot", "SBLS.zero_pivot"),
    ("EQP.preconditioner", "SBLS.preconditioner"),
    ("SBLS.factorization", "EQP.factorization"),
    ("SBLS.semi_bandwidth", "EQP.semi_bandwidth"),
    ("SBLS.min_diagonal", "EQP.min_diagonal"),
    ("SBLS.max_col", "EQP.max_col"),
    ("SBLS.itref_max", "EQP.itref_max", "SLS.max_iterative_refinements"),
    ("SLS.relative_pivot_tolerance", "SBLS.pivot_tol", "EQP.pivot_tol"),
    ("SBLS.pivot_tol_for_basis", "EQP.pivot_tol_for_basis", "ULS.relative_pivot_tolerance"),
    ("SBLS.find_basis_by_transpose", "EQP.find_basis_by_transpose"),
    ("EQP.new_a", "SBLS.new_a"),
    ("EQP.new_h", "SBLS.new_h"),
    ("EQP.cg_maxit", "GLTR.itmax"),
    ("EQP.inner_stop_relative", "GLTR.stop_relative"),
    ("EQP.inner_stop_absolute", "GLTR.stop_absolute"),
    ("GLTR.fraction_opt", "EQP.inner_fraction_opt"),
)
