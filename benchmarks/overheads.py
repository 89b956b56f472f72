"""Start-up, reading, resolving and many small problems, each beside its yardstick."""

from __future__ import annotations

import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

import eqp_cli
from benchmarks.generators import FAMILIES
from benchmarks.sizes import best_times, stack
from eqp_cli.formats.arrays.load import read_matrix_file
from eqp_cli.formats.problems.load import load_problem
from eqp_cli.formats.source import Reading

_ENTRIES = 1_000_000
_SAMPLE = Path(__file__).parents[1] / "sample_problems" / "manual.json"
_COMMAND = shutil.which("galahad-eqp", path=Path(sys.executable).parent) or "galahad-eqp"
_LINES, _FILES = 5000, 300
# What a user would write to do the same with Clarabel. READY converts the matrices once, outside the loop.
_CLARABEL_LOOP = """
import json, sys
import clarabel, numpy as np, scipy.sparse as sp
H, A, b = np.eye(3), np.array([[2.0, 1, 0], [0, 1, 1]]), np.array([-3.0, 0])
settings = clarabel.DefaultSettings()
settings.verbose = False
ready = (sp.csc_matrix(sp.triu(H)), sp.csc_matrix(A)) if sys.argv[2] == "READY" else None
for line in open(sys.argv[1]):
    P, B = ready or (sp.csc_matrix(sp.triu(H)), sp.csc_matrix(A))
    found = clarabel.DefaultSolver(P, np.array(json.loads(line)["g"]), B, b, [clarabel.ZeroConeT(2)], settings).solve()
    print(json.dumps({"x": found.x, "y": found.z, "objective": found.obj_val}))
"""


def _runs(*command: object) -> Callable[[], object]:
    return partial(subprocess.run, list(map(str, command)), check=True, capture_output=True)


def _row(what: str, ours: Callable[[], object], name: str, yardstick: Callable[[], object]) -> str:
    best = best_times(ours, yardstick)
    return f"| {what} | {best[0]:.3f} | {name} | {best[1]:.3f} | {best[0] / best[1]:.2f} |"


def _startup() -> str:
    command = [_COMMAND, "solve", str(_SAMPLE)]
    imports = "import numpy, scipy.sparse, click"
    return _row(
        "the whole command on the manual's example",
        lambda: subprocess.run(command, check=True, capture_output=True),
        f"`{imports}`",
        lambda: subprocess.run([sys.executable, "-c", imports], check=True),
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
    )
    yield _row(
        "reading Matrix Market with a million entries",
        lambda: read_matrix_file("A", str(matrix), Reading()),
        "`scipy.io.mmread`",
        lambda: scipy.io.mmread(matrix),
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
    )


def _streaming(folder: Path) -> Iterator[str]:
    updates, gradients = folder / "updates.jsonl", np.random.default_rng(4).standard_normal((_LINES, 3))
    updates.write_text("".join(json.dumps({"g": g}) + "\n" for g in gradients.tolist()))
    ours = _runs(_COMMAND, "resolve", _SAMPLE, updates, "--format", "json")
    for mode, name in (("EACH", "a script of as many Clarabel solves"), ("READY", "the same, converting H and A once")):
        theirs = _runs(sys.executable, "-c", _CLARABEL_LOOP, updates, mode)
        yield _row(f"`resolve` on {_LINES:,} lines for the manual's example", ours, name, theirs)


def _saved(folder: Path, family: str, scale: float) -> Path:
    qp, path = FAMILIES[family](scale), folder / f"{family}-{scale}.npz"
    H, A = sp.tril(qp.H, format="coo"), qp.A.tocoo()
    parts = {"H_row": H.row, "H_col": H.col, "H_val": H.data, "A_row": A.row, "A_col": A.col, "A_val": A.data}
    np.savez(path, H_type="coordinate", A_type="coordinate", index_base=0, g=qp.g, c=qp.c, **parts)
    return path


def _jobs(folder: Path) -> Iterator[str]:
    batches = {
        f"{_FILES} tiny files": [_SAMPLE] * _FILES,
        "ten copies of control2d at half size": [_saved(folder, "control2d", 0.5)] * 10,
        "the first ten regular problems": [_saved(folder, family, 1) for family in list(FAMILIES)[:10]],
    }
    for what, files in batches.items():
        two, one = (_runs(_COMMAND, "solve", "-q", "--jobs", jobs, *files) for jobs in (2, 1))
        yield _row(f"`--jobs 2` on {what}", two, "one job", one)


def table() -> Iterator[str]:
    yield from ("| task | seconds | yardstick | seconds | ratio |", "|---" * 5 + "|", _startup())
    with tempfile.TemporaryDirectory() as folder:
        for part in (_reading, _streaming, _jobs):
            yield from part(Path(folder))
    yield _resolving()
    many, bare = stack()
    yield _row("`solve_many` on 10,000 problems, n = 10, m = 4", many, "`numpy.linalg.solve` on their K", bare)
    yield _row("the same, taking out every result", lambda: list(many()), "the same", bare)
