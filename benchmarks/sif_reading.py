"""How reading a SIF file grows with its size: `python -m benchmarks.sif_reading [FILE [NAME=VALUE]]`."""

from __future__ import annotations

import multiprocessing
import resource
import sys
import time
from pathlib import Path

from eqp_cli.formats.problems import sif
from eqp_cli.formats.source import Reading
from eqp_cli.formats.text import decode

_SAMPLE = Path(__file__).parents[1] / "sample_problems" / "CART.SIF"
_ROUNDS = 3
_PEAK_UNIT = 1 if sys.platform == "darwin" else 1024  # of ru_maxrss, in bytes


def _read(path: str, name: str, value: int) -> tuple[float, float, int, int]:
    """Seconds of processor time, the megabytes that reading adds to the peak, n and m."""
    peak, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    problem = sif.read_sif(decode(Path(path).read_bytes()), Reading(ignore_bounds=True, params={name: str(value)}))
    seconds = time.process_time() - start
    return seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - peak) * _PEAK_UNIT / 1e6, problem.n, problem.m


def main(path: str = str(_SAMPLE), parameter: str = "N=50000") -> None:
    name, _, value = parameter.partition("=")
    print(f"| {Path(path).stem} | variables | constraints | seconds | MB |\n" + "|---" * 5 + "|")
    best = []
    # A process's peak never falls, so each reading gets a new one.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for size in (int(value), 10 * int(value)):
            seconds, megabytes, n, m = min(pool.apply(_read, (path, name, size)) for _ in range(_ROUNDS))
            best.append((seconds, megabytes))
            print(f"| {name} = {size:,} | {n:,} | {m:,} | {seconds:.2f} | {megabytes:.0f} |")
    print(f"| growth | | | {best[1][0] / best[0][0]:.1f} | {best[1][1] / best[0][1]:.1f} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
