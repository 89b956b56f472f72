"""A problem whose matrices and vectors are each in a file."""

from __future__ import annotations

from dataclasses import replace

from eqp_cli.control.strict import refusing_warnings
from eqp_cli.core.assemble import assemble
from eqp_cli.core.errors import InputError, located
from eqp_cli.core.labels import PART_KEYS
from eqp_cli.core.messages import PARAM
from eqp_cli.core.problem import Problem
from eqp_cli.core.squares import is_identity
from eqp_cli.formats.arrays.together import read_together
from eqp_cli.formats.source import Reading, shown
from eqp_cli.formats.text import number_or_none, parse_number

_MULTIPLES = {"identity": 1.0, "zero": 0.0}


def load_parts(paths: dict[str, str], reading: Reading) -> Problem:
    """The keys are among PART_KEYS, for paths, and f, for a number.

    H may be identity or zero, the design identity, and sigma a number.
    """
    if reading.params:
        raise InputError(PARAM + " sets a SIF file's parameters, and no SIF file is given. Leave it out.")
    stated: dict[str, float | str] = {}
    if (multiple := _MULTIPLES.get(paths.get("H", "").lower())) is not None:
        stated["H"] = multiple
    if is_identity(paths.get("design")):
        stated["design"] = "identity"
    if number_or_none(paths.get("sigma", ""), decimal_comma=True) is not None:
        stated["sigma"] = parse_number(paths["sigma"], "--sigma")
    files = {name: paths[name] for name in PART_KEYS if name in paths and name not in stated}
    with refusing_warnings(reading.warn, reading.strict) as warn:
        parts, order = read_together(files, replace(reading, warn=warn), has_identity_design="design" in stated)
    parts = stated | parts | order.names()
    f = parse_number(paths.get("f", "0"), "-f")
    sources = paths | ({"sigma": f"--sigma {paths['sigma']}"} if "sigma" in stated else {})
    with located(", ".join(shown(path) for name, path in sources.items() if name != "f")):
        return assemble(f=f, name="PROBLEM", storage=("matrix", "matrix"), **parts)
