"""Time and memory beside the peers, as a table and a plot."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from benchmarks.counts import COUNTS
from benchmarks.generators import FAMILIES
from benchmarks.held_out import HELD_OUT
from benchmarks.practice import PRACTICE
from benchmarks.solvers import OURS, SOLVERS
from benchmarks.trial import Trial, best_trial, store
from benchmarks.tuning import TUNING

Results = dict[str, dict[str, Trial]]
# The parts of the benchmark that compare us with the peers, and the families of each.
COMPARISONS = {"peers": FAMILIES, "practice": PRACTICE, "tuning": TUNING, "held-out": HELD_OUT}
ALL_FAMILIES = {name: family for families in COMPARISONS.values() for name, family in families.items()}


def measure(families: list[str], solvers: list[str], scale: float, limit: float) -> Results:
    results: Results = {}
    for family in families:
        qp, results[family] = ALL_FAMILIES[family](scale), {}
        with tempfile.TemporaryDirectory() as folder:
            store(qp, Path(folder))
            for solver in solvers:
                trial = results[family][solver] = best_trial(solver, qp, Path(folder), limit)
                print(
                    f"{family:20}{solver:16}{trial.verdict:8}{trial.seconds:8.3f} s{trial.megabytes:8.0f} MB",
                    flush=True,
                )
    return results


def _cell(trial: Trial) -> str:
    return {"right": f"{trial.seconds:.2f}", "wrong": f"wrong ({trial.seconds:.2f})"}.get(trial.verdict, trial.verdict)


def count_cells(trial: Trial) -> str:
    """A table's cells for COUNTS, with a dash for one that the run did not report."""
    counts = [(trial.facts or {}).get(name) for name in COUNTS]
    return " | ".join("-" if count is None else str(count) for count in counts)


def _fastest_peer(trials: dict[str, Trial]) -> Trial | None:
    right = [trial for solver, trial in trials.items() if solver != OURS and trial.verdict == "right"]
    return min(right, key=lambda trial: trial.seconds, default=None)


def table(results: Results) -> Iterator[str]:
    yield f"| seconds | {' | '.join(SOLVERS)} | speed-up | our MB | memory ratio | {' | '.join(COUNTS)} |"
    yield "|---" * (len(SOLVERS) + 4 + len(COUNTS)) + "|"
    speed, memory, against_default = {}, {}, []
    for family, trials in results.items():
        ours, peer, ratios = trials[OURS], _fastest_peer(trials), f"- | {trials[OURS].megabytes:.0f} | -"
        if peer and ours.verdict == "right":
            speed[family], memory[family] = peer.seconds / ours.seconds, ours.megabytes / peer.megabytes
            ratios = f"{speed[family]:.2f} | {ours.megabytes:.0f} | {memory[family]:.2f}"
        if trials["GALAHAD"].verdict != "error":
            against_default.append(trials["GALAHAD"].seconds / ours.seconds)
        yield f"| {family} | {' | '.join(_cell(trial) for trial in trials.values())} | {ratios} | {count_cells(ours)} |"
    yield ""
    if speed:
        slowest, largest = min(speed, key=speed.__getitem__), max(memory, key=memory.__getitem__)
        yield f"- Speed-up over the fastest right peer: {geometric_mean(speed.values()):.2f} in the geometric mean."
        yield f"- The least is {speed[slowest]:.2f}, on {slowest}."
        yield f"- Peak memory over that peer's: at most {memory[largest]:.2f}, on {largest}."
    if against_default:
        mean, count = geometric_mean(against_default), len(against_default)
        yield f"- Speed-up over GALAHAD's defaults: {mean:.0f} in the geometric mean of {count} problems."


def plot(results: Results, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5.5), layout="constrained")
    axes = figure.subplots()
    for solver, marker in zip(SOLVERS, "osD^vPX", strict=True):
        right = [
            (trials[solver].seconds, k)
            for k, trials in enumerate(results.values())
            if trials[solver].verdict == "right"
        ]
        style: dict[str, Any] = {"color": "black", "s": 70, "zorder": 3} if solver == OURS else {"s": 36}
        axes.scatter([point[0] for point in right], [point[1] for point in right], marker=marker, label=solver, **style)
    axes.set(xscale="log", xlabel="seconds to a right answer (wrong answers and timeouts are not shown)")
    axes.set_yticks(range(len(results)), list(results))
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper")
    figure.savefig(path, dpi=90)
