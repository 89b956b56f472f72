"""Fortran's operators and intrinsics on polynomials of degree 2 at most.

All the elements or groups of a type are taken at once: a coefficient is a number, or an array with one for each.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from eqp_cli.core.errors import InputError, quoted

Monomial = tuple[int, ...]  # the numbers of its variables, in ascending order

# The limits on one multiplication: the square of a sum of 1000 variables, and 1.6 GB for all the members.
_MAX_PRODUCTS, _MAX_VALUES = 1_000_000, 200_000_000


class NotQuadratic(InputError):
    """Its message says what the function does, as in "divides by a variable"."""


class Diverges(Exception):
    """The members do not all take the same branch. Those in `mask` have to be taken apart from the others."""

    def __init__(self, mask: Any) -> None:
        self.mask = mask


@dataclass(frozen=True)
class Polynomial:
    terms: dict[Monomial, Any]
    integer: bool = False  # whether it is a constant of Fortran's type INTEGER

    @property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    def value(self, use: str) -> Any:
        """The constant that it must be for that use."""
        if self.degree:
            raise NotQuadratic(use)
        return self.terms.get((), np.float64(0))


@dataclass(frozen=True)
class Logical:
    truth: Any


Value = Polynomial | Logical


def constant(value: Any, integer: bool = False) -> Polynomial:
    value = np.asarray(value, dtype=np.float64)
    return Polynomial({(): np.trunc(value) if integer else value}, integer)


def variable(number: int) -> Polynomial:
    return Polynomial({(number,): np.float64(1)})


def holds(truth: Any) -> bool:
    """Whether a condition holds, which must be the same for all the members."""
    if np.any(truth) and not np.all(truth):
        raise Diverges(truth)
    return bool(np.all(truth))


def _polynomial(terms: dict[Monomial, Any], integer: bool) -> Polynomial:
    return Polynomial({monomial: value for monomial, value in terms.items() if value.any()}, integer)


def add(p: Polynomial, q: Polynomial) -> Polynomial:
    terms = dict(p.terms)
    for monomial, value in q.terms.items():
        terms[monomial] = terms.get(monomial, 0.0) + value
        if not terms[monomial].any():
            del terms[monomial]
    return Polynomial(terms, p.integer and q.integer)


def _negative(p: Polynomial) -> Polynomial:
    return Polynomial({monomial: -value for monomial, value in p.terms.items()}, p.integer)


def multiply(p: Polynomial, q: Polynomial) -> Polynomial:
    if p.degree + q.degree > 2:
        raise NotQuadratic(f"has a term of degree {p.degree + q.degree}")
    products = len(p.terms) * len(q.terms)
    members = max((value.size for factor in (p, q) for value in factor.terms.values()), default=1)
    if products > _MAX_PRODUCTS or products * members > _MAX_VALUES:
        raise InputError(f"a product has {products} terms, which is too many. Use a group type for a square.")
    terms: dict[Monomial, Any] = {}
    for left, a in p.terms.items():
        for right, b in q.terms.items():
            monomial = tuple(sorted(left + right))
            terms[monomial] = terms.get(monomial, 0.0) + a * b
    return _polynomial(terms, p.integer and q.integer)


def _divide(p: Polynomial, q: Polynomial) -> Polynomial:
    divisor = q.value("divides by a variable")
    if not p.degree:
        return constant(p.value("") / divisor, p.integer and q.integer)
    return _polynomial({monomial: value / divisor for monomial, value in p.terms.items()}, False)


def _power(p: Polynomial, q: Polynomial) -> Polynomial:
    exponent = q.value("has a variable in an exponent")
    if not p.degree:
        return constant(p.value("") ** exponent, p.integer and q.integer)
    if holds(exponent == 2):
        return multiply(p, p)
    if holds(exponent == 1):
        return p
    if holds(exponent == 0):
        return constant(1.0)
    raise NotQuadratic(f"raises a variable to the power {np.ravel(exponent)[0]:g}")


def _sign(a: Any, b: Any) -> Any:
    return np.where(b < 0, -np.abs(a), np.abs(a))


def _nearest_whole(a: Any) -> Any:
    """Halves go away from zero."""
    return np.trunc(a) + np.trunc(2 * (a - np.trunc(a)))


_ARITHMETIC: dict[tuple[str, int], Callable[..., Polynomial]] = {
    ("+", 1): lambda p: p,
    ("-", 1): _negative,
    ("+", 2): add,
    ("-", 2): lambda p, q: add(p, _negative(q)),
    ("*", 2): multiply,
    ("/", 2): _divide,
    ("**", 2): _power,
    **{(name, 1): lambda p: Polynomial(p.terms) for name in ("REAL", "FLOAT", "DFLOAT", "DBLE", "SNGL")},
}
_COMPARISONS = {
    ".LT.": np.less,
    ".LE.": np.less_equal,
    ".EQ.": np.equal,
    ".NE.": np.not_equal,
    ".GE.": np.greater_equal,
    ".GT.": np.greater,
}
_LOGIC: dict[str, Callable[..., Any]] = {
    ".NOT.": np.logical_not,
    ".AND.": np.logical_and,
    ".OR.": np.logical_or,
    ".EQV.": np.equal,
    ".NEQV.": np.not_equal,
}


@dataclass(frozen=True)
class _Intrinsic:
    """A `count` of None is two arguments or more. An `integer` of None gives the type of the arguments."""

    function: Callable[..., Any]
    count: int | None = 1
    integer: bool | None = False


_INTRINSICS = {
    name: intrinsic
    for spellings, intrinsic in {
        "ABS DABS IABS": _Intrinsic(np.abs, integer=None),
        "SQRT DSQRT": _Intrinsic(np.sqrt),
        "EXP DEXP": _Intrinsic(np.exp),
        "LOG DLOG ALOG": _Intrinsic(np.log),
        "LOG10 DLOG10 ALOG10": _Intrinsic(np.log10),
        "SIN DSIN": _Intrinsic(np.sin),
        "COS DCOS": _Intrinsic(np.cos),
        "TAN DTAN": _Intrinsic(np.tan),
        "ASIN DASIN": _Intrinsic(np.arcsin),
        "ACOS DACOS": _Intrinsic(np.arccos),
        "ATAN DATAN": _Intrinsic(np.arctan),
        "ATAN2 DATAN2": _Intrinsic(np.arctan2, 2),
        "SINH DSINH": _Intrinsic(np.sinh),
        "COSH DCOSH": _Intrinsic(np.cosh),
        "TANH DTANH": _Intrinsic(np.tanh),
        "MAX DMAX1 AMAX1 MAX0": _Intrinsic(lambda *values: reduce(np.maximum, values), None, None),
        "MIN DMIN1 AMIN1 MIN0": _Intrinsic(lambda *values: reduce(np.minimum, values), None, None),
        "MOD DMOD AMOD": _Intrinsic(np.fmod, 2, None),
        "SIGN DSIGN ISIGN": _Intrinsic(_sign, 2, None),
        "DIM DDIM IDIM": _Intrinsic(lambda a, b: np.maximum(a - b, 0), 2, None),
        "INT IFIX IDINT": _Intrinsic(np.trunc, integer=True),
        "AINT DINT": _Intrinsic(np.trunc),
        "NINT IDNINT": _Intrinsic(_nearest_whole, integer=True),
        "ANINT DNINT": _Intrinsic(_nearest_whole),
    }.items()
    for name in spellings.split()
}


def numeric(value: Value) -> Polynomial:
    if isinstance(value, Logical):
        raise InputError("a logical value stands where a number is needed.")
    return value


def logical(value: Value) -> Any:
    if isinstance(value, Polynomial):
        raise InputError("a number stands where a logical value is needed.")
    return value.truth


def apply(word: str, operands: list[Value]) -> Value:
    """An operator or an intrinsic function."""
    if word in _LOGIC:
        return Logical(_LOGIC[word](*map(logical, operands)))
    numbers = list(map(numeric, operands))
    if operation := _ARITHMETIC.get((word, len(numbers))):
        return operation(*numbers)
    if word in _COMPARISONS:
        return Logical(_COMPARISONS[word](*(p.value("depends on a comparison of variables") for p in numbers)))
    intrinsic = _INTRINSICS.get(word)
    if intrinsic is None or len(numbers) != (intrinsic.count or max(len(numbers), 2)):
        raise InputError(f"{quoted(word)} is no intrinsic function of Fortran with that many arguments.")
    integer = all(p.integer for p in numbers) if intrinsic.integer is None else intrinsic.integer
    return constant(intrinsic.function(*(p.value(f"takes {word} of a variable") for p in numbers)), integer)
