"""What someone's result says of a problem."""

from __future__ import annotations

from typing import NamedTuple

from eqp_cli.control.values import Control
from eqp_cli.core.arrays import Vector


class Claim(NamedTuple):
    """`region` holds the controls that define a trust region, if there is one."""

    outcome: str
    x: Vector | None
    y: Vector | None
    objective: float | None
    certificate: Vector | None
    region: Control
