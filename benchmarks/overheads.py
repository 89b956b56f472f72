"""Start-up, reading and resolving, each beside its yardstick."""

from __future__ import annotations

import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

import eqp_cli
from benchmarks.generators import FAMILIES
from eqp_cli.formats.arrays.load import read_matrix_file
from eqp_cli.formats.problems.load import load_problem
from eqp_cli.formats.source import Reading

_ENTRIES = 1_000_000
_SAMPLE = Path(__file__).parents[1] / "sample_problems" / "manual.json"


def _row(what: str, ours: Callable[[], object], name: str, yardstick: Callable[[], object], rounds: int) -> str:
    """The two take turns, so that both meet the same load, and the best time of each counts."""
    best = [np.inf, np.inf]
    for _ in range(rounds):
        for k, work in enumerate((ours, yardstick)):
            start = time.perf_counter()
            work()
            best[k] = min(best[k], time.perf_counter() - start)
    return f"| {what} | {best[0]:.3f} | {name} | {best[1]:.3f} | {best[0] / best[1]:.2f} |"


def _startup() -> str:
    command = [shutil.which("galahad-eqp", path=Path(sys.executable).parent) or "galahad-eqp", "solve", str(_SAMPLE)]
    imports = "import numpy, scipy.sparse, click"
    return _row(
        "the whole command on the manual's example",
        lambda: subprocess.run(command, check=True, capture_output=True),
        f"`{imports}`",
        lambda: subprocess.run([sys.executable, "-c", imports], check=True),
        25,
    )


def _reading(folder: Path) -> Iterator[str]:
    rng, n = np.random.default_rng(1), _ENTRIES // 10
    A = sp.coo_array((rng.standard_normal(_ENTRIES), tuple(rng.integers(n, size=(2, _ENTRIES)))), shape=(n, n))
    parts = {"type": "coordinate", "row": A.row.tolist(), "col": A.col.tolist(), "val": A.data.tolist()}
    problem, matrix = folder / "problem.json", folder / "A.mtx"
    problem.write_text(json.dumps({"n": n, "m": n, "index_base": 0, "H": "identity", "A": parts}))
    scipy.io.mmwrite(matrix, A)
    yield _row(
        "reading JSON with a million entries",
        lambda: load_problem(str(problem), Reading()),
        "`json.load`",
        lambda: json.loads(problem.read_text()),
        7,
    )
    yield _row(
        "reading Matrix Market with a million entries",
        lambda: read_matrix_file("A", str(matrix), Reading()),
        "`scipy.io.mmread`",
        lambda: scipy.io.mmread(matrix),
        7,
    )


def _resolving() -> str:
    qp, rng = FAMILIES["control2d"](1), np.random.default_rng(2)
    solver = eqp_cli.Solver(*qp)
    solver.solve()
    g, c = qp.g * rng.random(qp.g.size), qp.A @ rng.random(qp.g.size)
    return _row(
        "a resolve of control2d, with new g and c",
        lambda: solver.solve(g=g, c=c),
        "its first solve",
        lambda: eqp_cli.solve(*qp),
        7,
    )


def table() -> Iterator[str]:
    yield from ("| task | seconds | yardstick | seconds | ratio |", "|---" * 5 + "|", _startup())
    with tempfile.TemporaryDirectory() as folder:
        yield from _reading(Path(folder))
    yield _resolving()
