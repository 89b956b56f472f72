"""Multiply out groups and elements into H, g and f, and the rows of the constraints.

Group i is (c0 + c1 t + c2 t^2) / s, where its argument t is B[i] x + d[i] plus the quadratic terms of its elements.
Those terms may remain only in a group of the objective that has c2 = 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from eqp_cli.core.arrays import Matrix, Vector
from eqp_cli.core.errors import InputError, quoted
from eqp_cli.formats.problems.sif.functions import Fault, Functions
from eqp_cli.formats.problems.sif.model import Groups
from eqp_cli.formats.problems.sif.names import Names
from eqp_cli.formats.problems.sif.polynomials import NotQuadratic
from eqp_cli.formats.problems.sif.rows import GroupKind, Numbers
from eqp_cli.formats.problems.sif.uses import Elements, Use

MAX_TERMS = 200_000_000  # of the elements, or of H: about 3 GB
MAX_PRODUCTS = 50_000_000_000  # in squaring the groups: about two minutes

_REMEDY = "EQP takes a quadratic objective and linear equations. Use a nonlinear solver."


class Expansion(NamedTuple):
    """The objective, with H's lower triangle, and the constraints' groups as A x + c."""

    H: Matrix
    g: Vector
    f: float
    A: Matrix
    c: Vector


class _Terms(NamedTuple):
    """Element `owners[k]` has the term values[k] x[i[k]] x[j[k]], where i >= j. A factor -1 is left out."""

    owners: Numbers
    i: Numbers
    j: Numbers
    values: Vector

    def of_degree(self, degree: int) -> _Terms:
        which = np.flatnonzero((self.i >= 0).astype(np.int8) + (self.j >= 0) == degree)
        return _Terms(*(column[which] for column in self))


@dataclass
class Assembly:
    names: Names
    groups: Groups
    elements: Elements
    group_uses: list[Use]
    element_functions: Functions
    group_functions: Functions

    def expansion(self) -> Expansion:
        groups, weights = self.groups, self.elements.weights
        n, objective = groups.linear.shape[1], groups.kinds == GroupKind.N
        c0, c1, c2 = self._group_coefficients()
        constant, linear, quadratic = map(self._element_terms().of_degree, (0, 1, 2))
        self._check_linear(~objective | (c2 != 0), quadratic)

        B, d = groups.linear, -groups.constants
        if linear.values.size:
            B = B + weights @ sp.csr_array((linear.values, (linear.owners, linear.i)), shape=(weights.shape[1], n))
        if constant.values.size:
            d = d + weights @ np.bincount(constant.owners, constant.values, minlength=weights.shape[1])
        B.eliminate_zeros()
        squared = np.flatnonzero((c2 != 0) & (np.diff(B.indptr) > 0))
        if not objective[squared].all():
            raise self._squared_constraint(squared[objective[squared].argmin()])

        values, slopes = (c0 + (c1 + c2 * d) * d) / groups.scales, (c1 + 2 * c2 * d) / groups.scales
        if not (finite := np.isfinite(values) & np.isfinite(slopes)).all():
            group = finite.argmin()
            name = self.names.shown(groups.register.keys[group])
            raise InputError(f"line {groups.lines[group]}: the group {name} overflows. Check its constant and scale.")
        shares = weights.T @ np.where(objective & (c2 == 0), slopes, 0.0)
        second_derivatives = quadratic.values * shares[quadratic.owners] * np.where(quadratic.i == quadratic.j, 2, 1)
        H = sp.csr_array((second_derivatives, (quadratic.i, quadratic.j)), shape=(n, n))
        if squared.size:
            H = H + self._squares(B[squared], 2 * c2[squared] / groups.scales[squared], squared)
        constraints = np.flatnonzero(~objective)
        A = B[constraints]
        lengths = np.diff(A.indptr)
        A.data = A.data * np.repeat(c1[constraints], lengths) / np.repeat(groups.scales[constraints], lengths)
        g = B.T @ np.where(objective, slopes, 0.0)
        return Expansion(H, g, float(values[objective].sum()), A, values[constraints])

    def _group_coefficients(self) -> NDArray[np.float64]:
        """c0, c1 and c2. A group with no type is its argument."""
        coefficients = np.zeros((3, len(self.groups.register)))
        coefficients[1] = 1.0
        for use in self.group_uses:
            if len(use.arguments) != 1:
                raise InputError(f"line {use.line}: the group type {quoted(use.type_name)} needs just one GV card.")
            for places, function in self.group_functions.pieces(use):
                members = use.members[places]
                if isinstance(function, Fault):
                    raise self._refusal(function, members[0], f"its group type {quoted(use.type_name)}")
                for degree in range(3):
                    coefficients[degree, members] = function.terms.get((0,) * degree, 0.0)
        return coefficients

    def _element_terms(self) -> _Terms:
        none = np.empty(0, dtype=np.int32)
        pieces: list[tuple[Any, ...]] = [(none, none, none, np.empty(0))]
        count = 0
        for use in self.elements.uses:
            for places, function in self.element_functions.pieces(use):
                members = use.members[places]
                if isinstance(function, Fault):
                    element = self.names.shown(self.elements.register.keys[members[0]])
                    group = self.elements.weights[:, members[:1]].nonzero()[0][0]
                    raise self._refusal(function, group, f"its element {element}, of type {quoted(use.type_name)},")
                if (count := count + len(function.terms) * members.size) > MAX_TERMS:
                    raise _too_large(use.line, f"the elements have at least {count} terms", MAX_TERMS)
                factors = [variables[places] for variables in use.variables]
                absent = np.full(members.size, -1, dtype=np.int32)
                for monomial, value in function.terms.items():
                    i, j = [*(factors[k] for k in monomial), absent, absent][:2]
                    pieces.append((members, np.maximum(i, j), np.minimum(i, j), np.broadcast_to(value, members.size)))
        return _Terms(*map(np.concatenate, zip(*pieces, strict=True)))

    def _check_linear(self, required: NDArray[np.bool_], quadratic: _Terms) -> None:
        """Refuse a group that must have a linear argument, if the quadratic terms of its elements do not cancel."""
        groups = np.flatnonzero(required)
        weights = self.elements.weights[groups]
        if not (weights.nnz and quadratic.values.size):
            return
        which = np.flatnonzero(np.bincount(weights.indices, minlength=weights.shape[1])[quadratic.owners])
        pairs, columns = np.unique(quadratic.i[which].astype(np.int64) << 32 | quadratic.j[which], return_inverse=True)
        shape = (weights.shape[1], pairs.size)
        terms = sp.csr_array((quadratic.values[which], (quadratic.owners[which], columns)), shape=shape)
        terms.eliminate_zeros()
        sizes = np.diff(terms.indptr)
        if (count := int(sizes[weights.indices].sum())) > MAX_TERMS:
            raise _too_large(self.groups.lines[groups[0]], f"the groups have {count} terms", MAX_TERMS)
        if (faults := (weights @ terms).nonzero()[0]).size:
            group, members = groups[faults[0]], weights[faults[:1]].indices
            element = members[sizes[members].argmax()]
            use = next(use for use in self.elements.uses if element in use.members)
            does = "is quadratic" + (", and the group squares it" if self.groups.kinds[group] == GroupKind.N else "")
            culprit = f"its element {self.names.shown(self.elements.register.keys[element])}, of type"
            fault = Fault(self.element_functions.line_of(use), NotQuadratic(does))
            raise self._refusal(fault, group, f"{culprit} {quoted(use.type_name)},")

    def _squared_constraint(self, group: int) -> InputError:
        use = next(use for use in self.group_uses if group in use.members)
        fault = Fault(self.group_functions.line_of(use), NotQuadratic("squares it"))
        return self._refusal(fault, group, f"its group type {quoted(use.type_name)}")

    def _squares(self, B: Matrix, curvatures: Vector, groups: NDArray[Any]) -> Matrix:
        """The lower triangle of B' diag(curvatures) B, whose rows belong to `groups`."""
        lengths = np.diff(B.indptr)
        products = float(np.square(lengths, dtype=np.float64).sum())
        entries = min(products, float(np.count_nonzero(np.bincount(B.indices))) ** 2)
        line = self.groups.lines[groups[lengths.argmax()]]
        if entries > MAX_TERMS:
            raise _too_large(line, f"squaring the groups gives H up to {entries:.3g} entries", MAX_TERMS)
        if products > MAX_PRODUCTS:
            raise _too_large(line, f"squaring the groups takes {products:.3g} products", MAX_PRODUCTS)
        weighted = sp.csr_array((B.data * np.repeat(curvatures, lengths), B.indices, B.indptr), shape=B.shape)
        return sp.tril(B.T.tocsr() @ weighted, format="csr")

    def _refusal(self, fault: Fault, group: int, culprit: str) -> InputError:
        if not isinstance(fault.error, NotQuadratic):
            return InputError(f"line {fault.line}: {fault.error}")
        name = f"{self.names.shown(self.groups.register.keys[group])} (line {self.groups.lines[group]})"
        if self.groups.kinds[group] == GroupKind.N:
            subject = f"the objective's group {name} is not quadratic"
        else:
            subject = f"the constraint {name} is not linear"
        return InputError(f"line {fault.line}: {subject}: {culprit} {fault.error}. {_REMEDY}")


def _too_large(line: int, what: str, limit: int) -> InputError:
    return InputError(
        f"line {line}: the problem is too large: {what}, and the limit is {limit}. Give its parameters smaller values."
    )
