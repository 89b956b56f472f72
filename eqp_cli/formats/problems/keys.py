"""Match a document's keys to the known ones."""

from __future__ import annotations

import re
from typing import Any

from eqp_cli.core.errors import InputError, nearest, quoted
from eqp_cli.formats.source import Reading

_BOUNDS = r"[lu]b|x_?([lu]b?|lower|upper|min|max)|[lu]x|(lower|upper)(_?bounds?)?|((x|var|variable)_?)?bounds?"
_CONSTRAINTS = (
    r"[lu]|[abc]_?([lu]b?|lower|upper|in|eq)|[lu]b[ag]|.*(ineq|bound).*|integ.*|intcon|binar.*|ranges?|senses"
)


def known_keys(given: dict[str, Any], known: tuple[str, ...], owner: str, reading: Reading) -> dict[str, Any]:
    """The known keys, in any letter case. Unknown ones draw a warning, unless they hold constraints."""
    spellings, found = {key.lower(): key for key in known}, {}
    for key, value in given.items():
        plain = key.strip().lower()
        name = spellings.get(plain)
        if not owner:
            # In other solvers' files, G and h, or C, are inequalities.
            rival = key in ("G", "h", "C") and (name in given or given.keys() >= {"G", "h"})
            if name is None and re.fullmatch(_BOUNDS, plain):
                if reading.ignore_bounds:
                    continue
                raise InputError(
                    f"the key {quoted(key)} carries bounds, which EQP does not take. "
                    "Remove it, or pass --ignore-bounds."
                )
            if rival or (name is None and re.fullmatch(_CONSTRAINTS, plain)):
                raise InputError(
                    f"the key {quoted(key)} carries inequalities, bounds or other constraints, which would be lost. "
                    "Only equations are taken, as A with c (Ax + c = 0) or with b (Ax = b)."
                )
        if name is None:
            reading.warn(
                f"the key {quoted(key)}{owner} is not known, and is ignored. The nearest is {nearest(key, known)}."
            )
        elif name in found:
            raise InputError(f"{name}{owner} is given twice, in different letter case. Keep one.")
        else:
            found[name] = value
    return found
