"""The controls as a specfile template, as effective settings, and as the manual's table."""

from __future__ import annotations

from collections.abc import Iterator

from eqp_cli.control.keywords import BLOCKS, KEYWORDS, Keyword
from eqp_cli.control.settings import BACK_ENDS
from eqp_cli.control.values import TYPE_NAMES, Control, format_value, kin_of, unquoted
from eqp_cli.core.errors import printable

_WIDTH = 50


def _keywords(block: str) -> list[Keyword]:
    return list(dict.fromkeys(BLOCKS[block].values()))


def _meaning(keyword: Keyword) -> str:
    return keyword.help + (f" (if not set: {keyword.ours})" if keyword.ours else "")


def template() -> Iterator[str]:
    yield "! A specfile for galahad-eqp. To set a keyword, remove the ! before it."
    yield "! The values shown are GALAHAD's defaults. Write reals with a decimal point."
    for block in BLOCKS:
        if acting := [keyword for keyword in _keywords(block) if keyword.role == "acts"]:
            yield from ("", f"BEGIN {block} SPECIFICATIONS")
            for keyword in acting:
                yield f"!   -- {_meaning(keyword)}"
                yield f"! {keyword.name:{_WIDTH}}{format_value(keyword.default)}"
            yield f"END {block} SPECIFICATIONS"


def _remark(keyword: Keyword, control: Control) -> str:
    """What becomes of a value that was given."""
    if keyword.role != "acts":
        return (
            "no counterpart here: it concerns Fortran or its solvers"
            if keyword.role == "fortran"
            else f"no effect: {keyword.help}"
        )
    winner = KEYWORDS[next(key for key in kin_of(keyword.key) if key in control)]
    if winner != keyword:
        return f"overruled by {winner.block}.{winner.name}"
    if keyword.field.endswith("linear_solver") and unquoted(str(control[keyword.key])).strip().lower() not in BACK_ENDS:
        return "maps to the automatic choice of back end"
    return f"maps to: {keyword.help}" if keyword.block in ("SLS", "ULS") else ""


def effective(control: Control) -> Iterator[str]:
    """A specfile that means the same: what was given stands as it is, and what was not is a comment."""
    for block in BLOCKS:
        lines = []
        for keyword in _keywords(block):
            if keyword.key in control:
                remark = _remark(keyword, control)
                line = f"  {keyword.name:{_WIDTH - 2}}{printable(format_value(control[keyword.key]))}"
                lines.append(line + (f"  ! {remark}" if remark else ""))
            elif keyword.role == "acts" and block not in ("SLS", "ULS"):
                kin = next((KEYWORDS[key] for key in kin_of(keyword.key) if key in control), None)
                value = f"as {kin.block}.{kin.name}" if kin else keyword.ours or format_value(keyword.default)
                lines.append(f"! {keyword.name:{_WIDTH - 2}}{value}")
        if lines:
            yield from (f"BEGIN {block} SPECIFICATIONS", *lines, f"END {block} SPECIFICATIONS", "")


def markdown() -> Iterator[str]:
    yield from ("# Keywords", "", "Written from `eqp_cli/control/keywords.py` by `python -m eqp_cli.report.controls`.")
    yield "The field is the name in Python options. Of keywords with one meaning, that marked *wins* rules."
    for block in BLOCKS:
        yield from ("", f"## {block}")
        if listed := [keyword for keyword in _keywords(block) if keyword.role != "fortran"]:
            yield from ("", "| keyword | field | type | GALAHAD's default | meaning |", "|---|---|---|---|---|")
        for keyword in listed:
            kin = kin_of(keyword.key)
            shared = "" if len(kin) == 1 else "; *wins*" if kin[0] == keyword.key else f"; yields to `{kin[0]}`"
            meaning = (
                f"no effect, with a warning: {keyword.help}" if keyword.role == "fixed" else _meaning(keyword) + shared
            )
            kind, default = TYPE_NAMES[type(keyword.default)], format_value(keyword.default)
            yield f"| `{keyword.name}` | `{keyword.field}` | {kind} | `{default}` | {meaning} |"
        rest = ", ".join(f"`{keyword.name}`" for keyword in _keywords(block) if keyword.role == "fortran")
        yield from ("", f"Fortran only, accepted with no counterpart: {rest}.")


if __name__ == "__main__":
    print(*markdown(), sep="\n")
