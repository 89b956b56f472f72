"""GALAHAD's inform records as nested dictionaries, as they stand before a solve. -1 means not measured."""

from __future__ import annotations

import time
from typing import Any

Inform = dict[str, Any]


def _times(*names: str) -> dict[str, float]:
    return {prefix + name: 0.0 for prefix in ("", "clock_") for name in names}


# A record is made for every solve, so its flat parts are made once and copied.
_STATUS = {"status": 0, "alloc_status": 0, "bad_alloc": ""}
_FACTORS = {"factorization_integer": -1, "factorization_real": -1}
_COUNTS = ("entries", "entries_in_factors", "flops_elimination", "rank", "negative_eigenvalues")
_SLS = {**_STATUS, "solver": "", **dict.fromkeys(_COUNTS, -1)}
_ULS = {**_STATUS, "entries_in_factors": -1, "rank": -1}
_EQP = {**_STATUS, "cg_iter": 0, "cg_iter_inter": 0, **_FACTORS, "obj": None}
_EQP_TIMES = {**_times("total", "find_dependent", "factorize", "solve"), "solve_inter": 0.0}
_FDC = {**_STATUS, "factorization_status": 0, **_FACTORS, "non_negligible_pivot": -1.0}
_FDC_TIMES = _times("total", "analyse", "factorize")
_SBLS = {
    **_STATUS,
    "sort_status": 0,
    **_FACTORS,
    "preconditioner": 0,
    "factorization": 0,
    "d_plus": -1,
    "rank": -1,
    "rank_def": False,
    "perturbed": False,
    "iter_pcg": 0,
    "norm_residual": -1.0,
    "alternative": False,
}
_SBLS_TIMES = _times("total", "form", "factorize", "apply")
_GLTR = {
    **_STATUS,
    "iter": 0,
    "iter_pass2": 0,
    **dict.fromkeys(("obj", "piv", "curv", "rayleigh", "leftmost")),
    "multiplier": 0.0,
    "mnormx": 0.0,
    "negative_curvature": False,
    "hard_case": False,
}


def new_inform(status: int = 0) -> Inform:
    return {
        **_EQP,
        "status": status,
        "time": _EQP_TIMES.copy(),
        "fdc_inform": {**_FDC, "time": _FDC_TIMES.copy(), "sls_inform": _SLS.copy(), "uls_inform": _ULS.copy()},
        "sbls_inform": {**_SBLS, "time": _SBLS_TIMES.copy(), "sls_inform": _SLS.copy(), "uls_inform": _ULS.copy()},
        "gltr_inform": _GLTR.copy(),
    }


class Stopwatch:
    """Adds the processor's and the clock's seconds inside it to a record of times, under GALAHAD's two names."""

    def __init__(self, times: dict[str, float], name: str) -> None:
        self._times, self._name = times, name

    def __enter__(self) -> None:
        self._cpu, self._clock = time.process_time(), time.perf_counter()

    def __exit__(self, *exception: object) -> None:
        self._times[self._name] += time.process_time() - self._cpu
        self._times["clock_" + self._name] += time.perf_counter() - self._clock
