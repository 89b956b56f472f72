"""Why an attempt gave no verified answer. The cause picks the plan's next attempt, and the advice to the user."""

from __future__ import annotations

from enum import Enum, auto

from eqp_cli.core.result import BAD_PRECONDITIONER, FACTORIZATION_FAILED, ILL_CONDITIONED, OUT_OF_MEMORY
from eqp_cli.core.sizes import shown_size
from eqp_cli.linalg.backends.protocol import FactorizationError, ZeroPivot
from eqp_cli.linalg.kkt.probe import InaccurateFactors, SlowFactors, UnstableFactors
from eqp_cli.linalg.memory import TooLarge


class Cause(Enum):
    BREAKDOWN = auto()  # a back end could not factorize the matrix
    UNSTABLE = auto()  # entries of the factors grew, or a pivot was zero
    SLOW = auto()  # the regularization slows refinement
    INACCURATE = auto()  # the factors do not serve, even with GMRES
    INERTIA = auto()  # they do not show that H has no negative curvature
    NEARLY_DEPENDENT = auto()  # some rows seemed dependent, but are not quite, or no gap sets them apart
    NEARLY_SINGULAR = auto()  # the same for directions of zero curvature
    NOT_CONVERGED = auto()  # CG or Lanczos ran out of iterations
    REJECTED = auto()  # the judge did not accept the answer
    REGION = auto()  # no global minimizer was found in the trust region
    PRECONDITIONER = auto()  # the one that the controls ask for cannot be made
    OVERFLOW = auto()
    MEMORY = auto()


_STATUSES = {
    Cause.BREAKDOWN: FACTORIZATION_FAILED,
    Cause.PRECONDITIONER: BAD_PRECONDITIONER,
    Cause.MEMORY: OUT_OF_MEMORY,
}


class Failure(Exception):
    """If it `is_final`, the controls allow no other attempt. `sbls_status` is GALAHAD's for a preconditioner."""

    def __init__(self, cause: Cause, reason: str, is_final: bool = False, sbls_status: int = 0) -> None:
        super().__init__(reason)
        self.cause, self.is_final, self.sbls_status = cause, is_final, sbls_status

    @property
    def status(self) -> int:
        return _STATUSES.get(self.cause, ILL_CONDITIONED)


class OutOfTime(Exception):
    """The time limit has passed."""


# These end an attempt. Any other exception is a bug.
FAILURES = (Failure, FactorizationError, MemoryError, OverflowError)


def as_failure(error: Exception) -> Failure:
    """A new object, since the error's traceback would keep the attempt's factors alive."""
    match error:
        case Failure():
            return Failure(error.cause, str(error), error.is_final, error.sbls_status)
        case TooLarge():
            needed = f"{'about' if error.is_whole else 'more than'} {shown_size(error.needed)}"
            return Failure(
                Cause.MEMORY, f"it would need {needed} of memory, and the limit is {shown_size(error.limit)}"
            )
        case MemoryError():
            return Failure(Cause.MEMORY, "memory ran out")
        case OverflowError():
            return Failure(Cause.OVERFLOW, "the arithmetic overflowed")
        case UnstableFactors() | ZeroPivot():
            return Failure(Cause.UNSTABLE, str(error))
        case SlowFactors():
            return Failure(Cause.SLOW, str(error))
        case InaccurateFactors():
            return Failure(Cause.INACCURATE, str(error))
    return Failure(Cause.BREAKDOWN, f"a factorization failed ({error})")
