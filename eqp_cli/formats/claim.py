"""What a result file claims, for `galahad-eqp check`."""

from __future__ import annotations

from typing import Any, NamedTuple

from eqp_cli.control.keywords import KEYWORDS
from eqp_cli.control.settings import NORM_CONTROLS
from eqp_cli.control.values import Control, control_from_options, overridden
from eqp_cli.core.arrays import Vector
from eqp_cli.core.errors import InputError, located, quoted
from eqp_cli.core.result import FORMAT_VERSION
from eqp_cli.formats import values
from eqp_cli.formats.results import parse_results
from eqp_cli.formats.source import read_bytes, shown

_OUTCOMES = {0: "solved", -5: "infeasible", -7: "infeasible", -44: "unbounded"}


class Claim(NamedTuple):
    """What someone's result says of a problem. `region` holds the controls that define a trust region, if any."""

    outcome: str
    x: Vector | None
    y: Vector | None
    objective: float | None
    certificate: Vector | None
    region: Control


def _one(results: list[dict[str, Any]] | None, name: str) -> dict[str, Any]:
    if results is None:
        raise InputError("it is no JSON or .npz result. Make one with solve --output result.json.")
    named = results if len(results) == 1 else [result for result in results if result.get("name") == name]
    if len(named) != 1:
        raise InputError(f"it holds {len(results)} results, {len(named)} of them named {quoted(name)}. Give just one.")
    return named[0]


def _region(result: dict[str, Any], given: Control) -> Control:
    control: Control = {}
    if (region := result.get("trust_region")) is not None:
        if not isinstance(region, dict) or not isinstance(options := region.get("options", {}), dict):
            raise InputError("trust_region must be an object with a radius and options.")
        control = control_from_options(options) | {"EQP.radius": values.scalar(region.get("radius"), "the radius")}
    control = overridden(control, given)
    if "EQP.radius" not in control:
        return {}
    return {key: value for key, value in control.items() if KEYWORDS[key].field in ("radius", *NORM_CONTROLS)}


def read_claim(path: str, problem_name: str, control: Control) -> Claim:
    with located(shown(path)):
        result = _one(parse_results(read_bytes(path)), problem_name)
        if values.whole(result.get("format_version", 1), "format_version") > FORMAT_VERSION:
            raise InputError(f"its format_version is beyond {FORMAT_VERSION}. Upgrade galahad-eqp.")
        if not result.keys() & {"x", "certificate", "outcome"}:
            raise InputError("it has no x, certificate or outcome, so it is no result. The order is PROBLEM RESULT.")
        outcome = result.get("outcome") or _OUTCOMES.get(values.whole(result.get("status", 0), "status"), "failed")
        x, y, proof = (
            None if result.get(key) is None else values.vector(result[key], key) for key in ("x", "y", "certificate")
        )
        objective = None if result.get("objective") is None else values.scalar(result["objective"], "objective")
        return Claim(values.word(outcome, "outcome"), x, y, objective, proof, _region(result, control))
