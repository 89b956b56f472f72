"""How our time and memory grow at ten times the size, against the work that the route needs."""

from __future__ import annotations

from collections.abc import Iterator

from benchmarks.counts import COUNTS
from benchmarks.peers import count_cells, measure
from benchmarks.solvers import OURS

_LIMIT = 900.0


def table(families: list[str], scale: float) -> Iterator[str]:
    small, large = (measure(families, [OURS], size, _LIMIT) for size in (scale, 10 * scale))
    columns = ["seconds", "MB", "time growth / work growth", "memory growth / entries growth", *COUNTS, "route"]
    yield f"| at 10 times the size | {' | '.join(columns)} |"
    yield "|---" * (1 + len(columns)) + "|"
    for family in families:
        before, after = small[family][OURS], large[family][OURS]
        if not (before.facts and after.facts and after.verdict == "right"):
            yield f"| {family} | {after.verdict}" + " |" * len(columns)
            continue
        time = after.seconds / before.seconds * before.facts["work"] / after.facts["work"]
        memory = after.megabytes / before.megabytes * before.facts["stored"] / after.facts["stored"]
        # Work is counted in another way where there are no factors, so such a route compares only with itself.
        are_alike = ("no factors" in before.facts["route"]) == ("no factors" in after.facts["route"])
        growth = f"{time:.2f} | {memory:.2f}" if are_alike else "- | -"
        figures = f"{after.seconds:.2f} | {after.megabytes:.0f} | {growth} | {count_cells(after)}"
        yield f"| {family} | {figures} | {after.facts['route']} |"
