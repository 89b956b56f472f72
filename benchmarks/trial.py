"""One solver on one problem, in a process of its own."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from benchmarks.generators import QP
from benchmarks.solvers import OURS, SOLVERS

_REPEATS, _REPEAT_UNDER = 3, 2.0


class Trial(NamedTuple):
    """`verdict` is right, wrong, timeout or error. `megabytes` is the process's peak, with its copy of the data."""

    verdict: str
    seconds: float
    megabytes: float = 0.0
    facts: dict[str, Any] | None = None


def store(qp: QP, folder: Path) -> None:
    for name in "HA":
        sp.save_npz(folder / f"{name}.npz", getattr(qp, name), compressed=False)
    np.savez(folder / "vectors.npz", g=qp.g, c=qp.c)


def is_right(qp: QP, x: np.ndarray, y: np.ndarray) -> bool:
    """Residuals within 1e-9 of their terms, and the objective within 1e-8 to first order."""
    H, g, A, c = qp
    primal, dual, x_size = A @ x + c, H @ x + g - A.T @ y, np.abs(x)
    primal_terms = max(1, (abs(A) @ x_size).max(), np.abs(c).max())
    dual_terms = max(1, (abs(H) @ x_size).max(), np.abs(g).max(), (abs(A).T @ np.abs(y)).max())
    small = np.abs(primal).max() <= 1e-9 * primal_terms and np.abs(dual).max() <= 1e-9 * dual_terms
    return bool(small and abs(y @ primal) <= 1e-8 * max(1, abs(g @ x + x @ (H @ x) / 2)))


def _once(solver: str, qp: QP, folder: Path, limit: float) -> Trial:
    # GALAHAD's default linear solver refuses to run without these.
    extra = {"OMP_CANCELLATION": "TRUE", "OMP_PROC_BIND": "TRUE"} if solver.startswith("GALAHAD") else {}
    command = [sys.executable, "-m", "benchmarks.trial", solver, str(folder), str(limit)]
    code = subprocess.run(command, env=os.environ | extra, capture_output=True).returncode
    if code:
        return Trial("timeout" if code == -signal.SIGALRM else "error", limit)
    with np.load(folder / "answer.npz") as answer:
        right = is_right(qp, answer["x"], answer["y"])
        return Trial("right" if right else "wrong", *json.loads(str(answer["figures"])))


def best_trial(solver: str, qp: QP, folder: Path, limit: float) -> Trial:
    """`folder` holds the stored problem. Short runs are repeated, and the fastest counts."""
    trials = [_once(solver, qp, folder, limit)]
    if trials[0].verdict == "right" and trials[0].seconds < _REPEAT_UNDER:
        trials += [_once(solver, qp, folder, limit) for _ in range(_REPEATS - 1)]
    return min(trials, key=lambda trial: trial.seconds)


def _peak_megabytes() -> float:
    fields = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    return int(fields["VmHWM"].split()[0]) / 1024


def _main(solver: str, folder: Path, limit: float) -> None:
    with np.load(folder / "vectors.npz") as vectors:
        run = SOLVERS[solver](
            QP(sp.load_npz(folder / "H.npz"), vectors["g"], sp.load_npz(folder / "A.npz"), vectors["c"])
        )
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # forget the peak that loading and conversion reached
    signal.setitimer(signal.ITIMER_REAL, limit)
    start = time.perf_counter()
    x, y, facts = run()
    seconds = time.perf_counter() - start
    signal.setitimer(signal.ITIMER_REAL, 0)
    megabytes = _peak_megabytes()
    if solver == OURS:  # in a run of its own, since counting takes time
        from benchmarks.counts import counted

        facts |= counted(run)
    np.savez(folder / "answer.npz", x=x, y=y, figures=json.dumps([seconds, megabytes, facts]))


if __name__ == "__main__":
    _main(sys.argv[1], Path(sys.argv[2]), float(sys.argv[3]))
