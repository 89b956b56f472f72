"""Each contestant. A function here converts the data to the form that its solver prefers, and returns the timed part.

So the peers' times leave out conversion and any check of the answer; ours includes its checks.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from benchmarks.generators import QP

Answer = tuple[np.ndarray, np.ndarray, dict[str, Any]]  # x, y with Hx + g = A'y, and facts about the run
Timed = Callable[[], Answer]
OURS = "galahad-eqp"
_TIGHT = 1e-10


def ours(qp: QP) -> Timed:
    # Imports are outside every contestant's time, and ours would otherwise come on first use.
    for module in ("scipy.linalg", "scipy.sparse.csgraph", "threadpoolctl", "rslab", "qdldl", "eqp_cli.api"):
        __import__(module)
    import eqp_cli

    def run() -> Answer:
        result = eqp_cli.solve(*qp)
        if result.outcome != "solved":
            raise RuntimeError(result.message)
        factors = result.inform["sbls_inform"]["sls_inform"]
        stored = max(factors["entries_in_factors"], 0) + qp.H.nnz + qp.A.nnz
        work = max(factors["flops_elimination"], 0) + (1 + result.inform["cg_iter"]) * stored
        return result.x, result.y, {"route": result.route, "work": work, "stored": stored}

    return run


def galahad(preconditioner: int | None, qp: QP) -> Timed:
    from galahad import eqp

    (m, n), H, A, g, c = qp.A.shape, sp.tril(qp.H, format="coo"), qp.A.tocoo(), qp.g, qp.c
    H_row, H_col, A_row, A_col = (index.astype(np.int64) for index in (H.row, H.col, A.row, A.col))
    H_val, A_val = H.data, A.data

    def run() -> Answer:
        options = eqp.initialize()
        if preconditioner:
            options |= {"remove_dependencies": False, "preconditioner": preconditioner, "cg_maxit": 10_000}
            options |= {"inner_stop_relative": _TIGHT, "inner_stop_absolute": 0.0}
        eqp.load(
            n, m, "coordinate", H_val.size, H_row, H_col, None, "coordinate", A_val.size, A_row, A_col, None, options
        )
        x, y = eqp.solve_qp(n, m, 0.0, g, H_val.size, H_val, A_val.size, A_val, c, np.zeros(n), np.zeros(m))
        return x, y, {}

    return run


def clarabel(qp: QP) -> Timed:
    import clarabel

    P, A, g, b = sp.csc_matrix(sp.triu(qp.H)), sp.csc_matrix(qp.A), qp.g, -qp.c
    settings = clarabel.DefaultSettings()
    settings.verbose = False

    def run() -> Answer:
        solution = clarabel.DefaultSolver(P, g, A, b, [clarabel.ZeroConeT(b.size)], settings).solve()
        return np.array(solution.x), -np.array(solution.z), {}

    return run


def piqp(qp: QP) -> Timed:
    import piqp

    dense = qp.H.nnz > qp.g.size**2 / 2
    P, A = (np.asfortranarray(M.toarray()) if dense else sp.csc_matrix(M) for M in (qp.H, qp.A))
    g, b = qp.g, -qp.c

    def run() -> Answer:
        solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
        solver.settings.eps_abs = solver.settings.eps_rel = _TIGHT
        solver.setup(P, g, A, b)
        solver.solve()
        return np.array(solver.result.x), -np.array(solver.result.y), {}

    return run


def spsolve(qp: QP) -> Timed:
    from scipy.sparse.linalg import spsolve

    K, rhs, n = sp.block_array([[qp.H, qp.A.T], [qp.A, None]], format="csc"), -np.concatenate([qp.g, qp.c]), qp.g.size

    def run() -> Answer:
        z = spsolve(K, rhs)
        return z[:n], -z[n:], {}

    return run


SOLVERS: dict[str, Callable[[QP], Timed]] = {
    OURS: ours,
    "GALAHAD": partial(galahad, None),
    "GALAHAD G=H": partial(galahad, 2),
    "GALAHAD G=diag": partial(galahad, 3),
    "Clarabel": clarabel,
    "PIQP": piqp,
    "spsolve": spsolve,
}
