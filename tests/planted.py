"""Seeded problems whose outcome is known by construction, and a dense judge that shares no code with the solver.

`python tests/planted.py COUNT` runs a sweep and prints how many are right, failed and false.
"""

import sys
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.optimize

import eqp_cli


@dataclass
class Planted:
    H: np.ndarray
    g: np.ndarray
    A: np.ndarray
    c: np.ndarray
    outcome: str
    x: np.ndarray | None = None  # a minimizer
    unique: bool = True
    radius: float | None = None

    def objective(self, x):
        return self.g @ x + 0.5 * x @ self.H @ x


def entries(rng, shape, style):
    values = rng.integers(-3, 4, shape).astype(float) if style == "integer" else rng.normal(size=shape)
    return values * (rng.random(shape) < 0.35) if style == "sparse" else values


def independent_rows(rng, m, n, style):
    while True:
        A = entries(rng, (m, n), style)
        A[np.arange(m), rng.permutation(n)[:m]] += 2
        if m == 0 or np.linalg.cond(A) < 1e3:
            return A


def with_reduced_hessian(rng, A, eigenvalues, indefinite):
    """H with these eigenvalues on A's null space, and their eigenvectors."""
    m, n = A.shape
    Z = scipy.linalg.null_space(A) if m else np.eye(n)
    N = Z @ np.linalg.qr(rng.normal(size=(n - m, n - m)))[0]
    H = (N * eigenvalues) @ N.T
    coupling = rng.normal(size=(n, m)) @ A if indefinite else 0.5 * A.T @ A
    H = H + coupling + coupling.T
    return (H + H.T) / 2, N


def stationary(rng, H, A, unique=True):
    x, y = rng.normal(size=H.shape[0]), rng.normal(size=A.shape[0])
    return Planted(H, A.T @ y - H @ x, A, -A @ x, "solved", x, unique)


def more_rows(rng, p, count):
    """Add empty, repeated and combined rows."""
    m = len(p.c)
    T = np.zeros((count, m))
    for row in T:
        picks = rng.permutation(m)[: rng.integers(0, 4)]
        row[picks] = rng.choice([1.0, -2.0, 0.3, 1.7], size=picks.size)
    return replace(p, A=np.vstack([p.A, T @ p.A]), c=np.r_[p.c, T @ p.c])


def exact_solution(p):
    """By Gaussian elimination in rational arithmetic, for problems too ill-conditioned for floating point."""
    from fractions import Fraction

    m, n = p.A.shape
    K = np.block([[p.H, p.A.T, -p.g[:, None]], [p.A, np.zeros((m, m)), -p.c[:, None]]])
    K = np.vectorize(Fraction, otypes=[object])(K)
    for k in range(n + m):
        pivot = next(i for i in range(k, n + m) if K[i, k])
        K[[k, pivot]] = K[[pivot, k]]
        K[k] /= K[k, k]
        for i in range(n + m):
            if i != k and K[i, k]:
                K[i] -= K[i, k] * K[k]
    return K[:n, -1]


def region_minimizer(p):
    """The global minimizer with |x - centre| <= radius, through the reduced Hessian's eigenvalues."""
    n = len(p.g)
    Z = scipy.linalg.null_space(p.A) if len(p.c) else np.eye(n)
    centre = np.linalg.lstsq(p.A, -p.c, rcond=None)[0]
    values, Q = np.linalg.eigh(Z.T @ p.H @ Z)
    slopes = Q.T @ Z.T @ (p.H @ centre + p.g)

    def excess(shift):
        return np.linalg.norm(slopes / (values - values[0] + shift)) - p.radius

    least = max(values[0], 1e-11)
    if excess(least) > 0:
        least = np.exp(scipy.optimize.brentq(lambda t: excess(np.exp(t)), np.log(least), 30, xtol=1e-14))
    h = -slopes / (values - values[0] + least)
    if values[0] < 0:
        h[0] = np.copysign(np.sqrt(max(p.radius**2 - h[1:] @ h[1:], 0)), h[0])
    return centre + Z @ Q @ h, "boundary" if np.linalg.norm(h) > p.radius * (1 - 1e-9) else "solved"


KINDS = [
    "convex", "indefinite", "singular", "sparse_singular", "linear", "unconstrained", "square", "tall", "dependent",
    "nearly_dependent", "large_minimizer", "infeasible", "negative", "saddle", "flat", "linear_unbounded",
    "sparse_flat", "boundary", "hard_case",
]  # fmt: skip


def plant(kind, seed, most=14):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    n = int(rng.integers(3, 9 if kind == "nearly_dependent" else most))
    m = {"unconstrained": 0, "square": n, "tall": n}.get(kind, int(rng.integers(1, n - 1)))
    style = rng.choice(["normal", "integer", "sparse"])
    A = independent_rows(rng, m, n, style)
    values = 10 ** rng.uniform(-2, 1, n - m)
    if kind in ("singular", "flat"):
        values[: rng.integers(1, n - m)] = 0
    if kind in ("negative", "saddle", "hard_case") or (kind == "boundary" and seed % 2):
        values[0] = -(10 ** rng.uniform(-4, 1))
    if kind == "large_minimizer":
        values[0] = 10 ** rng.uniform(-10, -6)
    H, N = with_reduced_hessian(rng, A, values, kind == "indefinite" or (kind != "convex" and rng.random() < 0.5))
    if kind in ("linear", "linear_unbounded"):
        H = np.zeros((n, n))
    if kind in ("sparse_singular", "sparse_flat"):
        B = entries(rng, (int(rng.integers(1, n - m)), n), "sparse")
        H = B.T @ B if seed % 2 else np.diag((np.arange(n) < len(B)) * rng.uniform(1, 3, n))
        N = scipy.linalg.null_space(np.vstack([A, H]))
    p = stationary(rng, H, A, kind not in ("singular", "linear", "sparse_singular"))

    if kind == "nearly_dependent":
        row = rng.normal(size=m) @ A + 10 ** rng.uniform(-10, -4) * rng.normal(size=n)
        p = replace(p, A=np.vstack([A, row]), c=np.r_[p.c, -row @ p.x], g=rng.normal(size=n))
        return replace(p, x=exact_solution(p).astype(float))
    if kind == "large_minimizer":
        return replace(p, g=p.g + N[:, 0], x=p.x - N[:, 0] / values[0], unique=False)
    if kind in ("flat", "linear_unbounded", "sparse_flat"):
        p = replace(p, g=p.g + 10 ** rng.uniform(-4, 0) * N[:, 0], outcome="unbounded")
    if kind in ("negative", "saddle"):
        p = (
            replace(p, outcome="unbounded")
            if kind == "negative"
            else replace(p, g=0 * p.g, c=0 * p.c, outcome="unbounded")
        )
    if kind in ("boundary", "hard_case"):
        p.radius = 10 ** rng.uniform(-1, 2)
        if kind == "hard_case":
            centre = np.linalg.lstsq(A, -p.c, rcond=None)[0]
            p.g = p.g - N[:, 0] * (N[:, 0] @ (H @ centre + p.g)) * rng.choice([1, 1 - 1e-9])
        p.x, p.outcome = region_minimizer(p)
        p.unique = False
    if kind in ("tall", "dependent", "infeasible") or rng.random() < 0.2:
        p = more_rows(rng, p, int(rng.integers(1, 5)))
    if kind == "infeasible":
        p.c[-1] += 10 ** rng.uniform(-5, 0)
        p.outcome = "infeasible"
    order = rng.permutation(len(p.c))
    return replace(p, A=p.A[order], c=p.c[order])


def solve_in_units(p, seed, decades, **keywords):
    """Solve with rows, variables and objective rescaled at random, and bring the answer back."""
    rng = np.random.default_rng(seed)
    columns, rows, objective = (10 ** rng.uniform(-decades, decades, size) for size in (len(p.g), len(p.c), None))
    if p.radius:  # the region is in the user's units
        columns = np.ones(len(p.g))
        keywords["options"] = {"trust-region-radius": p.radius, "preconditioner": 1, **keywords.get("options", {})}
    H, A = objective * p.H * np.outer(columns, columns), p.A * np.outer(rows, columns)
    result = eqp_cli.solve(H, objective * columns * p.g, A, rows * p.c, **keywords)
    proof = result.certificate
    if proof is not None:
        proof = proof * (rows if result.outcome == "infeasible" else columns)
    if result.trust_region:
        result.trust_region["multiplier"] /= objective
    return replace(result, x=result.x * columns, y=result.y * rows / objective, certificate=proof)


def largest(v):
    return np.abs(v).max(initial=0)


def fault(p, result, slack=1.0):
    """What is wrong with the result, or an empty string."""
    x, y = result.x, result.y
    if result.outcome != p.outcome:
        return f"{result.outcome}, not {p.outcome}: {result.message}"
    if p.outcome == "infeasible":
        w = result.certificate / largest(result.certificate)
        return "" if largest(p.A.T @ w) <= 1e-10 and abs(p.c @ w) > 1e-8 else "a bad certificate"
    if largest(p.A @ x + p.c) > 1e-9 * slack * max(1, largest(abs(p.A) @ abs(x))):
        return "x is infeasible"
    if p.outcome == "unbounded":
        d = result.certificate / largest(result.certificate)
        curvature, slope = d @ p.H @ d, (p.H @ x + p.g) @ d
        falls = curvature < -1e-12 * abs(d) @ abs(p.H) @ abs(d) or (curvature <= 1e-12 * largest(p.H) and slope < 0)
        return "" if falls and largest(p.A @ d) <= 1e-10 else "a bad direction"
    pull = result.trust_region["multiplier"] * (x - np.linalg.lstsq(p.A, -p.c, rcond=None)[0]) if p.radius else 0
    terms = max(1, largest(abs(p.H) @ abs(x)), largest(p.g), largest(abs(p.A.T) @ abs(y)))
    if largest(p.H @ x + p.g + pull - p.A.T @ y) > 1e-9 * slack * terms:
        return "the gradient is not A'y"
    # The planted value is only as good as the rounding of the data allows.
    rounding = 1e-14 * abs(p.x) @ abs(p.H) @ abs(p.x)
    if abs(p.objective(x) - p.objective(p.x)) > 1e-8 * slack * max(1, abs(p.objective(p.x))) + rounding:
        return f"objective {p.objective(x)}, not {p.objective(p.x)}"
    return "x differs" if p.unique and largest(x - p.x) > 1e-7 * slack * max(1, largest(p.x)) else ""


def sweep(seeds, most=14):
    """Judge one problem for each seed, the kinds in turn and every other round in random units."""
    tally, faults = Counter(), []
    for seed in seeds:
        kind, decades = KINDS[seed % len(KINDS)], 8 * (seed // len(KINDS) // 2 % 2)
        p = plant(kind, seed, most)
        # Rounding the rescaled rows would move a nearly dependent problem's answer.
        result = solve_in_units(p, seed, 0 if kind == "nearly_dependent" else decades)
        found = fault(p, result)
        tally["right" if not found else "failed" if result.outcome == "failed" else "false"] += 1
        faults += [f"{kind} {seed}: {found}"] * bool(found)
    return tally, faults


if __name__ == "__main__":
    counts, lines = sweep(range(int(sys.argv[1])))
    print(*lines, dict(counts), sep="\n")
