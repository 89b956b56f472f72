"""A problem whose matrices and vectors are each in a file."""

from __future__ import annotations

from dataclasses import replace

from eqp_cli.control.strict import refusing_warnings
from eqp_cli.core.assemble import assemble
from eqp_cli.core.errors import InputError, located
from eqp_cli.core.labels import PER_CONSTRAINT, PER_VARIABLE
from eqp_cli.core.messages import PARAM
from eqp_cli.core.problem import Problem
from eqp_cli.formats.arrays.together import read_together
from eqp_cli.formats.source import Reading, shown
from eqp_cli.formats.text import parse_number

_MULTIPLES = {"identity": 1.0, "zero": 0.0}


def load_parts(paths: dict[str, str], reading: Reading) -> Problem:
    """The keys are H, A, g, c, b, w, x0 and D, for paths, and f, for a number. H may be identity or zero."""
    if reading.params:
        raise InputError(PARAM + " sets a SIF file's parameters, and no SIF file is given. Leave it out.")
    files = {name: paths[name] for name in ("H", "A", *PER_VARIABLE, *PER_CONSTRAINT) if name in paths}
    multiple = _MULTIPLES.get(files.get("H", "").lower())
    if multiple is not None:
        del files["H"]
    with refusing_warnings(reading.warn, reading.strict) as warn:
        parts, order = read_together(files, replace(reading, warn=warn))
    parts = {"H": multiple} | parts | order.names()
    f = parse_number(paths.get("f", "0"), "-f")
    with located(", ".join(shown(path) for name, path in paths.items() if name != "f")):
        return assemble(f=f, name="PROBLEM", storage=("matrix", "matrix"), **parts)
