"""Equality-constrained quadratic programming: minimize f + g'x + x'Hx/2 subject to Ax + c = 0.

The names in `__all__` and the module `eqp_cli.eqp` are public. All other modules are internal.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from eqp_cli.core.errors import InputError

if TYPE_CHECKING:
    from eqp_cli.api import Gradient, Results, Solver, read, solve, solve_many
    from eqp_cli.core.result import Result

__version__ = "1.4.0"
__all__ = ["Gradient", "InputError", "Result", "Results", "Solver", "read", "solve", "solve_many"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `galahad-eqp --help` needs no NumPy.
    if name in __all__:
        from eqp_cli import api

        return globals().setdefault(name, getattr(api, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
