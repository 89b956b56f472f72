"""MUMPS on MPI ranks, which may be on other machines: Amestoy, Duff, Koster and L'Excellent, SIMAX 23 (2001).

Here, `analysis` is the back end, `ranks` starts the ranks and `keeper` ends them. On the ranks, `program` takes the
requests and `instance` calls MUMPS. `messages` is the format between the two.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eqp_cli.linalg.backends.mumps.analysis import MumpsAnalysis

__all__ = ["MumpsAnalysis"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that no rank loads SciPy, or any BLAS before it has set the thread count.
    if name == "MumpsAnalysis":
        from eqp_cli.linalg.backends.mumps.analysis import MumpsAnalysis

        return MumpsAnalysis
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
