"""Small problems that several test modules use, and dense algebra to solve them."""

import numpy as np
import scipy.sparse as sp

MANUAL_X, MANUAL_Y = np.array([-8, -11, 11]) / 9, np.array([-4, 11]) / 9


def dense_solution(H, g, A, c):
    H, A = (M.toarray() if sp.issparse(M) else np.asarray(M, dtype=float) for M in (H, A))
    K = np.block([[H, A.T], [A, np.zeros((len(c), len(c)))]])
    z = np.linalg.solve(K, -np.r_[g, c])
    return z[: len(g)], -z[len(g) :]


def banded(n=40, m=12, seed=0):
    """A definite H of semi-bandwidth 7 that is not diagonally dominant, and a sparse A of full rank."""
    rng = np.random.default_rng(seed)
    root = np.tril(np.triu(rng.normal(size=(n, n)), -7)) / 3 + np.diag(rng.uniform(1, 3, n))
    A = rng.normal(size=(m, n)) * (rng.random((m, n)) < 4 / n) + 2 * np.eye(m, n)
    return root @ root.T, rng.normal(size=n), A, rng.normal(size=m)


def document(H, g, A, c, **more):
    return {key: np.asarray(value).tolist() for key, value in {"H": H, "g": g, "A": A, "c": c, **more}.items()}


def grid_network(side):
    """Flow on a square grid: its balance rows add up to zero."""
    step, same = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side)), sp.eye_array(side)
    A = sp.vstack([sp.kron(step, same), sp.kron(same, step)]).T.tocsr()
    rng = np.random.default_rng(side)
    n = A.shape[1]
    return sp.diags_array(rng.uniform(1, 5, n)).tocsr(), rng.normal(size=n), A, -A @ rng.normal(size=n)
