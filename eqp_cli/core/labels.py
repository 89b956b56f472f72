"""Pair the rows and columns of a problem's parts by their labels, from tables and data frames alike."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from eqp_cli.core.errors import InputError, listed, quoted
from eqp_cli.core.hessian import as_hessian

MATRICES = ("design", "H", "A")
PER_VARIABLE, PER_CONSTRAINT, PER_OBSERVATION = ("g", "w", "x0", "D"), ("c", "b"), ("observed", "sigma")
PART_KEYS = (*MATRICES, *PER_VARIABLE, *PER_CONSTRAINT, *PER_OBSERVATION)
NAME_KEYS = ("variable_names", "constraint_names", "observation_names")
_NAMES_SHOWN = 4


class Labels(NamedTuple):
    """The labels along one side of a part.

    `loose` ones may mean nothing: a program's own numbering, or words that could be a title. They bind only to labels
    that they resemble. `owner` is what an error calls the part.
    """

    names: list[str]
    owner: str
    loose: bool = False


class Labelled(NamedTuple):
    """A matrix, or a vector with its labels as `rows`."""

    values: Any
    rows: Labels | None = None
    columns: Labels | None = None


class Order(NamedTuple):
    """The labels of a problem's variables, constraints and observations, in the order of x, y and the residuals."""

    variables: Labels | None = None
    constraints: Labels | None = None
    observations: Labels | None = None

    def owned_by(self, owner: str) -> Order:
        return Order(*(labels and labels._replace(owner=owner) for labels in self))

    def names(self) -> dict[str, list[str]]:
        """Those of Problem's names that the labels give."""
        return {key: labels.names for key, labels in zip(NAME_KEYS, self, strict=True) if labels and not labels.loose}

    def with_identity_design(self) -> Order:
        """Each observation is then of one variable, and has its label unless it has one of its own."""
        return self._replace(observations=self.observations or self.variables)


def counts_from(start: int, names: list[str], prefix: str = "", suffix: str = "") -> bool:
    return all(name == f"{prefix}{number}{suffix}" for number, name in enumerate(names, start))


def aligned(
    parts: Mapping[str, Labelled], stated: Order, triangle: str | None, warn: Callable[[str], None]
) -> tuple[dict[str, Any], Order]:
    """The values of the parts, all in one order, and that order.

    It is the `stated` one, or else that of the first labelled part among the design, H, A and the vectors. A part with
    no labels is taken to be in that order already. A design that is a word is the identity.
    """
    values = {name: part.values for name, part in parts.items()}
    by_variable = {name: parts[name].rows for name in PER_VARIABLE if name in parts}
    by_constraint = {name: parts[name].rows for name in PER_CONSTRAINT if name in parts}
    by_observation = {name: parts[name].rows for name in PER_OBSERVATION if name in parts}
    if "sigma" in parts and parts["sigma"].rows is None and np.isscalar(values["sigma"]):
        del by_observation["sigma"]  # one number for all has no order
    first: dict[str, Labels | None] = {}
    if is_identity := isinstance(values.get("design"), str):
        if stated.observations and not stated.variables:
            stated = stated._replace(variables=stated.observations._replace(loose=True))
        own = stated.observations
        if not (own and any(labels and _resemble(labels, own) for labels in by_observation.values())):
            first, by_observation = by_observation, {}
    elif "design" in parts:
        first, by_observation = {"design": parts["design"].columns}, {"design": parts["design"].rows} | by_observation
    if "A" in parts:
        by_variable, by_constraint = {"A": parts["A"].columns} | by_variable, {"A": parts["A"].rows} | by_constraint
    if "H" in parts:
        values["H"], labels = _square(parts["H"], [stated.variables, *first.values(), *by_variable.values()])
        by_variable = {"H": labels} | by_variable

    variables, moves = _paired(stated.variables, first | by_variable, "variable", warn)
    for name, move in moves.items():
        if name == "H":  # a triangle would not survive the move
            values[name] = as_hessian(values[name], triangle)[move][:, move]
        else:
            values[name] = values[name][..., move]
    constraints, moves = _paired(stated.constraints, by_constraint, "constraint", warn)
    observations, more_moves = _paired(stated.observations, by_observation, "observation", warn)
    for name, move in (moves | more_moves).items():
        values[name] = values[name][move]
    order = Order(variables, constraints, observations)
    return values, order.with_identity_design() if is_identity else order


def _square(H: Labelled, others: list[Labels | None]) -> tuple[Any, Labels | None]:
    """H with its rows in the order of its columns, and the labels that then stand for both."""
    rows, columns = H.rows, H.columns
    if rows is None or columns is None:
        return H.values, columns or rows
    if rows.names == columns.names:
        return H.values, columns._replace(loose=rows.loose and columns.loose)
    if len(rows.names) != len(columns.names):
        return H.values, None  # it is refused for its shape
    columns = _respelt(columns, [rows])
    shared = set(rows.names) & set(columns.names)
    if _resemble(rows, columns) or (shared and not (rows.loose or columns.loose)):
        rows = rows._replace(owner=f"the rows of {rows.owner}")
        move = _move(rows, columns._replace(owner=f"the columns of {columns.owner}"), "variable")
        return H.values[move], columns._replace(loose=False)
    # The sides are labelled in two ways, as R's are with V1, V2 and 1, 2. The other parts show which way is meant.
    for side in (columns, rows):
        if any(other and not (other.loose and side.loose) and _resemble(side, other) for other in others):
            return H.values, side
    return H.values, rows if columns.loose else columns


def _r_spelling(name: str) -> str:
    """What R makes of a name when it heads a data frame's column."""
    spelt = "".join(letter if letter.isalnum() or letter == "_" else "." for letter in name)
    return spelt if name[:1].isalpha() or name.startswith(".") else f"X{spelt}"


def folded(name: str) -> str:
    """In one letter case and Unicode form, and without the comment mark that NumPy's savetxt puts before a header."""
    return unicodedata.normalize("NFKC", name.removeprefix("# ")).casefold()


def _respelt(labels: Labels, others: list[Labels]) -> Labels:
    """The labels as another part spells them, if they are R's spelling of its labels or differ only in letter case."""
    for other in others:
        if not (other.loose or labels.loose) and set(other.names) != set(labels.names):
            spelt = {_r_spelling(name): name for name in other.names}
            if spelt.keys() == set(labels.names) and len(spelt) == len(other.names):
                return labels._replace(names=[spelt[name] for name in labels.names])
    # All parts follow the same one, the first whose labels are names if there is any.
    model = next((other for other in others if not other.loose), others[0])
    mine, theirs = _unmatched(labels, model), _unmatched(model, labels)
    spelt = {mine[key]: theirs[key] for key in mine.keys() & theirs.keys()}
    return labels._replace(names=[spelt.get(name, name) for name in labels.names]) if spelt else labels


def _unmatched(labels: Labels, other: Labels) -> dict[str, str]:
    """The labels that the other side lacks, by their folded spelling. Two that fold alike are left out."""
    strangers = set(labels.names) - set(other.names)
    counts = Counter(map(folded, strangers))
    return {folded(name): name for name in strangers if counts[folded(name)] == 1}


def _resemble(one: Labels, other: Labels) -> bool:
    """Whether they are meant to be the same labels. 0, 1, 2 and 1, 2, 3 are two numberings, and are not."""
    mine, theirs = set(one.names), set(other.names)
    if one.loose and other.loose:
        return mine == theirs
    return 2 * len(mine & theirs) > max(len(mine), len(theirs))


def _binds(labels: Labels, every: list[Labels]) -> bool:
    """Loose labels that are all alike and in one order say nothing."""
    others = (other for other in every if not other.loose or other.names != labels.names)
    return not labels.loose or any(_resemble(labels, other) for other in others)


def _paired(
    stated: Labels | None, sides: dict[str, Labels | None], noun: str, warn: Callable[[str], None]
) -> tuple[Labels | None, dict[str, list[int]]]:
    """The labels that set the order, and for each part in another order, the places to take its entries from."""
    given = [labels for labels in (stated, *sides.values()) if labels]
    sides = {name: labels and _respelt(labels, given) for name, labels in sides.items()}
    labelled = [labels for labels in (stated, *sides.values()) if labels]
    binding = [labels for labels in labelled if _binds(labels, labelled)]
    if not binding:
        return (labelled[0] if labelled else None), {}
    first = binding[0]
    moves, unlabelled = {}, []
    for name, labels in sides.items():
        if labels is None or not any(labels is bound for bound in binding):
            unlabelled.append(name)
        elif labels is not first and (move := _move(labels, first, noun)) != sorted(move):
            moves[name] = move
    if moves and unlabelled and first is not stated:
        warn(
            f"the parts list the {noun}s in different orders. With no such labels, {listed(unlabelled)} "
            f"{'is' if len(unlabelled) == 1 else 'are'} taken to be in the order of {first.owner}."
        )
    return first._replace(loose=all(labels.loose for labels in binding) and not moves), moves


def _move(labels: Labels, wanted: Labels, noun: str) -> list[int]:
    """The place in `labels` of each of the `wanted`."""
    for side, other in ((labels, wanted), (wanted, labels)):
        name, count = Counter(side.names).most_common(1)[0] if side.names else ("", 0)
        if count > 1:
            raise InputError(
                f"the label {quoted(name)} appears {count} times in {side.owner}, which so cannot be paired with "
                f"{other.owner}. Give each {noun} its own label."
            )
    places = {name: place for place, name in enumerate(labels.names)}
    if places.keys() != set(wanted.names):
        faults = [fault for fault in (_lacking(labels, wanted), _lacking(wanted, labels)) if fault]
        raise InputError(
            f"the labels do not match: {', and '.join(faults)}. "
            f"Label the same {noun}s in both, or leave the labels out to pair them by position."
        )
    return [places[name] for name in wanted.names]


def _lacking(side: Labels, other: Labels) -> str:
    known = set(other.names)
    strangers = [quoted(name) for name in side.names if name not in known]
    verb = "is" if len(strangers) == 1 else "are"
    return f"{listed(strangers, _NAMES_SHOWN)} {verb} in {side.owner} but not in {other.owner}" if strangers else ""
