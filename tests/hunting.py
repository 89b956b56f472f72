"""Judge the results of `models.py` by their known answers, with SciPy's sparse LU as a second opinion."""

import argparse
import multiprocessing
import time
import warnings
import zlib
from collections import Counter
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from models import FRACTION_BITS, MODELS, exact_objective, rounded_product
from planted import largest
from scipy.sparse.linalg import aslinearoperator, splu

from eqp_cli import solve

PROMISED = 1e-6
ROUNDING_LEVEL = 1e-14  # an error under this needs no estimate, and the known answers are good to a tenth of it
CERTIFICATE_TOLERANCE = 1e-9
NEGLIGIBLE = 2.0 ** (53 - FRACTION_BITS)  # a smaller double may have bits that the exact arithmetic cannot hold
REFINEMENTS, EXACT_REFINEMENTS = 5, 30
SIZES, POWERS = (40, 400, 4000, 40_000), (0, 10, 20, 30, 40)


class Case(NamedTuple):
    """The stiffness is 2^power. The seed picks the data, and a size within a quarter of the one named."""

    model: str
    size: int
    power: int
    seed: int = 0

    def __str__(self):
        return f"{self.model}-{self.size}-2^{self.power}"

    def build(self):
        rng = np.random.default_rng([zlib.crc32(str(self).encode()), self.seed])
        model = MODELS[self.model](round(self.size * rng.uniform(0.75, 1.25)), 2.0**self.power, rng)
        if model.outcome == "solved" and model.objective is None:
            x = lu_solution(model, exact_residuals=True)
            assert x is not None, f"{self} has no known answer"
            return replace(model, x=x, objective=objective_at_solution(model, x))
        return model


def cases(sizes=SIZES, powers=POWERS, seed=0):
    return [Case(*values, seed) for values in product(MODELS, sizes, powers)]


def objective_at_solution(model, x):
    """For rows that fix single variables. Then rounding leaves x feasible, and has only a second-order effect."""
    assert largest(model.A @ x + model.c) <= 1e-6 * ROUNDING_LEVEL * largest(x)
    return exact_objective(model.H, model.g, x)


def lu_solution(model, exact_residuals=False):
    """x by pivoted LU and refinement, or None if K is singular. With exact residuals, None unless x has converged."""
    n, b = model.g.size, -np.r_[model.g, model.c]
    K = sp.block_array([[model.H, model.A.T], [model.A, None]], format="csc")
    try:
        factors = splu(K)
    except RuntimeError:
        return None
    z = factors.solve(b)
    if not exact_residuals:
        for _ in range(REFINEMENTS):
            z += factors.solve(b - K @ z)
        return z[:n]
    converged = False
    for _ in range(EXACT_REFINEMENTS):
        z[abs(z) < NEGLIGIBLE] = 0
        if converged:
            return z[:n]
        correction = factors.solve(rounded_product(sp.hstack([-K, b[:, None]]), np.r_[z, 1]))
        converged = largest(correction[:n]) <= np.finfo(float).eps * largest(z[:n])
        z += correction
    return None


def x_error(model, x):
    """The distance from the nearest minimizer, relative to that one's size."""
    error = x - model.x
    if model.null_space is not None:
        for _ in range(2):  # the second pass removes the first one's rounding error
            error = error - model.null_space @ np.linalg.lstsq(model.null_space, error)[0]
    return largest(error) / largest(x - error)


def lu_succeeds(model):
    if model.outcome != "solved" or model.null_space is not None or model.is_operator:
        return False
    with np.errstate(all="ignore"):
        x = lu_solution(model)
        return x is not None and x_error(model, x) <= PROMISED


def solved(model, **keywords):
    options = {} if model.radius is None else {"EQP.trust-region-radius": model.radius}
    if options and model.is_euclidean:
        options["SBLS.preconditioner-used"] = 1
    H = aslinearoperator(model.H) if model.is_operator else model.H
    with warnings.catch_warnings(action="ignore"):
        return solve(H, model.g, model.A, model.c, options=options, **keywords)


def is_null(M, v):
    return largest(M @ v) <= CERTIFICATE_TOLERANCE * largest(M.data) * largest(v)


def certificate_holds(model, result):
    v = result.certificate
    if model.outcome == "infeasible":
        return is_null(model.A.T, v) and rounded_product(model.c[None], v)[0] != 0
    v = np.where(abs(v) < NEGLIGIBLE, 0, v)
    curves_down = exact_objective(model.H, 0 * v, v) < 0
    return is_null(model.A, v) and (curves_down or (is_null(model.H, v) and rounded_product(model.g[None], v)[0] < 0))


def fault(model, result):
    """What is wrong with the result, as `kind: details`, or an empty string."""
    if result.outcome == "time_limit":
        return "slow: it reached the time limit"
    if result.outcome == "failed":
        if lu_succeeds(model):
            return f"worse than LU: {result.message}"
        return "" if model.is_hard else f"gave up: {result.message}"
    if result.outcome != model.outcome:
        return f"false: {result.outcome}, not {model.outcome}"
    if model.outcome in ("infeasible", "unbounded"):
        return "" if certificate_holds(model, result) else "false: the certificate does not hold"

    errors = {"objective": abs(result.objective / model.objective - 1)}
    if model.x is not None:
        errors["x"] = x_error(model, result.x)
    for name, error in errors.items():
        if not error <= (model.x_tolerance if name == "x" else PROMISED):
            return f"false: {name} is off by {error:.0e}, with the estimate {result.error[name]}"
    for name, error in errors.items():
        if (estimate := result.error[name]) is None:
            return f"no estimate: for {name}"
        if not model.is_rounded and error > max(10 * estimate, ROUNDING_LEVEL):
            return f"low estimate: {name} is off by {error:.0e}, with the estimate {estimate:.0e}"
    return ""


def _report(case, pipe):
    model = case.build()
    pipe.send("built")
    result = solved(model)
    pipe.send(result.outcome)
    pipe.send(fault(model, result))


def run_apart(case, limit):
    """The outcome, the fault and the solve's seconds, from a process that can be stopped, or can crash, alone."""
    ours, theirs = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.Process(target=_report, args=(case, theirs))
    process.start()
    theirs.close()
    start = time.perf_counter()
    try:
        ours.recv()
        start = time.perf_counter()
        if not ours.poll(limit):
            return None, f"slow: no answer in {limit:g} s", limit
        outcome, seconds = ours.recv(), time.perf_counter() - start
        return outcome, ours.recv(), seconds
    except EOFError:
        return None, "crashed: see stderr", time.perf_counter() - start
    finally:
        process.kill()
        process.join()


def main():
    parser = argparse.ArgumentParser(description="Solve models with known answers, and print a line for each fault.")
    parser.add_argument("words", nargs="*", metavar="WORD", help="part of a name such as docking-4000-2^20")
    parser.add_argument("--limit", type=float, default=20, help="seconds for each solve")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    given = parser.parse_args()
    words = given.words or [""]
    chosen = [case for case in cases(given.sizes, seed=given.seed) if any(word in str(case) for word in words)]
    if not chosen:
        parser.error(f"no name holds such a word. The models are {', '.join(MODELS)}.")
    tally, faults = Counter(), 0
    for case in chosen:
        outcome, found, seconds = run_apart(case, given.limit)
        tally[found.partition(":")[0] or ("honestly failed" if outcome == "failed" else "right")] += 1
        if found:
            faults += 1
            print(f"{case!s:34} {seconds:5.1f} s  {found[:130]}", flush=True)
    print(f"{len(chosen)} cases: " + ", ".join(f"{count} {kind}" for kind, count in tally.most_common()))
    return int(faults > 0)
