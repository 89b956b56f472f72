"""Choose one reading for each of a problem's files, so that their sizes agree."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from eqp_cli.core.errors import InputError, listed, quoted
from eqp_cli.core.labels import PER_CONSTRAINT, PER_OBSERVATION, counts_from
from eqp_cli.core.messages import HEADER, NO_HEADER
from eqp_cli.formats.arrays.layouts import Layout

Choice = dict[str, Layout]


class Sizes(NamedTuple):
    """The numbers of constraints, variables and observations."""

    m: int | None = None
    n: int | None = None
    k: int | None = None


def sides(name: str, has_identity_design: bool) -> tuple[str, ...]:
    """The size that each side of this part must have."""
    if name in PER_OBSERVATION:
        return ("n",) if has_identity_design else ("k",)
    matrices = {"design": ("k", "n"), "H": ("n", "n"), "A": ("m", "n")}
    return matrices.get(name, ("m",) if name in PER_CONSTRAINT else ("n",))


def _is_doubtful(name: str, layout: Layout) -> bool:
    """Whether another part must confirm this one's size. H bears a guess at its labels out by being square."""
    return layout.needs == "height" or (layout.needs == "size" and name != "H")


def sizes_beside(name: str, choice: Choice, stated: Sizes) -> Sizes:
    """The sizes that are stated, or else given by the parts other than `name` whose own size is in no doubt."""
    found = {size: value for size, value in stated._asdict().items() if value is not None}
    for other, layout in choice.items():
        if other != name and layout.shape is not None and not _is_doubtful(other, layout):
            found = dict(zip(layout.sides, layout.shape, strict=True)) | found
    return Sizes(**found)


def _fits(choice: Choice, stated: Sizes) -> bool:
    found = {size: value for size, value in stated._asdict().items() if value is not None}
    for layout in choice.values():
        if layout.shape is None:
            return False
        for size, value in zip(layout.sides, layout.shape, strict=True):
            if found.setdefault(size, value) != value:
                return False
    needed = {
        name: own.sides[0 if own.needs == "height" else -1] for name, own in choice.items() if _is_doubtful(name, own)
    }
    return all(getattr(sizes_beside(name, choice, stated), size) is not None for name, size in needed.items())


def _guessed_labels(layout: Layout) -> list[str]:
    assert layout.grid is not None
    return (layout.grid.row_names if layout.drops == "column" else layout.grid.column_names) or []


def _labels_recur(name: str, layout: Layout, options: dict[str, list[Layout]]) -> bool:
    """Whether another part has the labels that this layout guesses at. 1, 2, 3 recurs by chance."""
    guessed, size = _guessed_labels(layout), layout.sides[0 if layout.drops == "column" else -1]
    if counts_from(1, guessed):
        return False
    for other in options.keys() - {name}:
        for rival in options[other]:
            believable = _fits({other: rival}, Sizes()) if other == "H" else rival.needs != "labels"
            believable |= other in PER_OBSERVATION and name == "design"
            for side, names in zip(rival.sides, (rival.row_names, rival.column_names), strict=False):
                if believable and side == size and sorted(names or []) == sorted(guessed):
                    return True
    return False


def _admitted(name: str, options: dict[str, list[Layout]], header: bool | None) -> list[Layout]:
    """The part's layouts that the user's flag and the other parts' labels allow."""
    admitted = []
    for layout in options[name]:
        if layout.drops == "row" and header is False:
            continue
        if layout.needs == "labels":
            keys = _guessed_labels(layout)
            rising = sorted(keys, key=lambda key: (len(key), key)) == keys
            if _labels_recur(name, layout, options) or (header and rising and layout.drops == "row"):
                layout = replace(layout, needs=None, likely=True)
            elif name == "H":
                layout = replace(
                    layout, note=f"its first {layout.drops} is taken as labels, since only then is H square."
                )
            elif not header:
                continue
        elif name == "design" and layout.drops == "column" and _labels_recur(name, layout, options):
            layout = replace(layout, needs=None, likely=True, note="")
        elif layout.needs == "flag" and not header:
            continue
        admitted.append(layout)
    return admitted


def _unlikely(choice: Choice) -> int:
    return sum(bool(layout.needs or layout.drops) and not layout.likely for layout in choice.values())


def _likely(choice: Choice) -> list[str]:
    return [name for name, layout in choice.items() if layout.likely]


def choose(
    options: dict[str, list[Layout]],
    stated: Sizes,
    header: bool | None,
    files: dict[str, str],
    warn: Callable[[str], None],
) -> Choice:
    """The layouts that fit together, and take as data all that can be. If none fit, those that best show why.

    `header` is the user's word on rows and columns that could be labels or data. `files` names each part's file.
    """
    admitted = {name: _admitted(name, options, header) for name in options}
    choices = (dict(zip(admitted, layouts, strict=True)) for layouts in itertools.product(*admitted.values()))
    fitting = [choice for choice in choices if _fits(choice, stated)]
    if not fitting:
        return _nearest(admitted, stated)
    fewest = min(map(_unlikely, fitting))
    rivals = sorted((choice for choice in fitting if _unlikely(choice) == fewest), key=lambda c: len(_likely(c)))
    if header:
        return _with_headers(rivals[-1], fitting)
    if header is None and len(rivals) > 1:
        guesses = {name: choice[name] for choice in rivals for name in _likely(choice)}
        if len(guesses) > 1:
            raise InputError(
                f"{listed(files[name] for name in guesses)}: each begins with what could be labels or data, such as "
                f"{_guess(next(iter(guesses.values())))}, and the sizes fit either way. " + _settle("they are")
            )
        for name, layout in guesses.items():
            warn(f"{files[name]}: {_guess(layout)} could be labels, but is read as data. " + _settle("it is"))
    return rivals[0]


def _settle(subject: str) -> str:
    return "Pass " + HEADER + f" if {subject} labels, or " + NO_HEADER + f" if {subject} data."


def _guess(layout: Layout) -> str:
    assert layout.grid is not None
    if layout.drops == "row" and layout.grid.header:
        return f"the first row, {quoted(layout.grid.header.text)},".rstrip(",")
    return f"the first column, {quoted(', '.join(_guessed_labels(layout)))}"


def _with_headers(best: Choice, fitting: list[Choice]) -> Choice:
    """Where nothing in any table looks like labels, --header can only mean that they all have a header."""
    tables = [name for name, layout in best.items() if layout.grid]
    if any(layout.drops or (layout.grid and layout.grid.top) for layout in best.values()):
        return best
    return next((choice for choice in fitting if all(choice[name].drops == "row" for name in tables)), best)


def _nearest(options: dict[str, list[Layout]], stated: Sizes) -> Choice:
    """Each part's first layout that fits those before it, so that the error falls on the part that is out of step."""
    choice: Choice = {}
    agreeing: Choice = {}
    for name, layouts in options.items():
        fitting = next((layout for layout in layouts if _fits(agreeing | {name: layout}, stated)), None)
        choice[name] = fitting or layouts[0]
        if fitting:
            agreeing[name] = fitting
    return choice
