"""GALAHAD's inform records as nested dictionaries, as they stand before a solve. -1 means not measured."""

from __future__ import annotations

from typing import Any

Inform = dict[str, Any]


def _times(*names: str) -> dict[str, float]:
    return {prefix + name: 0.0 for prefix in ("", "clock_") for name in names}


def _status() -> Inform:
    return {"status": 0, "alloc_status": 0, "bad_alloc": ""}


def _factors() -> Inform:
    return {"factorization_integer": -1, "factorization_real": -1}


def _sls() -> Inform:
    counts = ("entries", "entries_in_factors", "flops_elimination", "rank", "negative_eigenvalues")
    return {**_status(), "solver": "", **dict.fromkeys(counts, -1)}


def _uls() -> Inform:
    return {**_status(), "entries_in_factors": -1, "rank": -1}


def new_inform(status: int = 0) -> Inform:
    return {
        **_status(),
        "status": status,
        "cg_iter": 0,
        "cg_iter_inter": 0,
        **_factors(),
        "obj": None,
        "time": {**_times("total", "find_dependent", "factorize", "solve"), "solve_inter": 0.0},
        "fdc_inform": {
            **_status(),
            "factorization_status": 0,
            **_factors(),
            "non_negligible_pivot": -1.0,
            "time": _times("total", "analyse", "factorize"),
            "sls_inform": _sls(),
            "uls_inform": _uls(),
        },
        "sbls_inform": {
            **_status(),
            "sort_status": 0,
            **_factors(),
            "preconditioner": 0,
            "factorization": 0,
            "d_plus": -1,
            "rank": -1,
            "rank_def": False,
            "perturbed": False,
            "iter_pcg": 0,
            "norm_residual": -1.0,
            "alternative": False,
            "time": _times("total", "form", "factorize", "apply"),
            "sls_inform": _sls(),
            "uls_inform": _uls(),
        },
        "gltr_inform": {
            **_status(),
            "iter": 0,
            "iter_pass2": 0,
            **dict.fromkeys(("obj", "piv", "curv", "rayleigh", "leftmost")),
            "multiplier": 0.0,
            "mnormx": 0.0,
            "negative_curvature": False,
            "hard_case": False,
        },
    }


def without_times(inform: Inform) -> Inform:
    """A copy whose times are zero, so that it is the same on every run."""
    return {
        key: dict.fromkeys(value, 0.0) if key == "time" else without_times(value) if isinstance(value, dict) else value
        for key, value in inform.items()
    }
