"""Ordinary models with planted or closed-form answers, at any size and stiffness. `hunting.py` judges their results.

`python tests/models.py [WORD ...]` runs a long sweep of the cases whose names hold a WORD, and prints each fault.

A model takes a size, which is roughly its number of variables, a stiffness, which is a power of two up to 2^40, and a
random generator. Its answer is that of the doubles as given, unless it is marked `is_rounded`.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

FRACTION_BITS = 200  # every double in a model is a whole multiple of 2^-200
HARD_CONDITION = 2.0**40  # from about here, a solver in double precision may fail, unless a bare LU succeeds
MODELS = {}


@dataclass
class Model:
    """Minimize g'x + x'Hx/2 subject to Ax + c = 0. The outcome `solved` with no objective leaves the answer to LU."""

    H: sp.csr_array
    g: np.ndarray
    A: sp.csr_array
    c: np.ndarray
    outcome: str = "solved"
    x: np.ndarray | None = None
    objective: float | None = None
    null_space: np.ndarray | None = None  # its columns span the differences between minimizers
    radius: float | None = None
    is_euclidean: bool = True  # otherwise the region is in the default norm, which is H's
    is_operator: bool = False
    is_hard: bool = False  # `failed` is an honest outcome
    is_rounded: bool = False  # the answer is that of a singular problem within the data's rounding
    x_tolerance: float = 1e-6


def model(function):
    MODELS[function.__name__] = function
    return function


# Exact arithmetic, on Python's integers.


def fixed_point(v):
    scaled = np.ldexp(np.asarray(v, dtype=float), FRACTION_BITS)
    assert (scaled == np.rint(scaled)).all()
    return np.array([int(entry) for entry in scaled.tolist()], dtype=object)


def exact_product(M, v):
    """M v, in units of 2^(-2 FRACTION_BITS)."""
    M, product = sp.coo_array(M), np.zeros(M.shape[0], dtype=object)
    np.add.at(product, M.row, fixed_point(M.data) * fixed_point(v)[M.col])
    return product


def rounded_product(M, v, must_be_exact=False):
    """M v, rounded once."""
    exact = exact_product(M, v)
    rounded = np.ldexp(exact.astype(float), -2 * FRACTION_BITS)
    assert not must_be_exact or (fixed_point(rounded) << FRACTION_BITS == exact).all(), "doubles cannot hold the data"
    return rounded


def exact_objective(H, g, x):
    twice = fixed_point(x) @ (exact_product(H, x) + (fixed_point(2 * g) << FRACTION_BITS))
    return float(Fraction(twice, 2 << 3 * FRACTION_BITS))


def planted(H, A, x, rng, multiplier=0, is_exact=True, **marks):
    """Choose g and c so that x is stationary, with Hx + g + multiplier x = A'y for random integers y."""
    H, A = sp.csr_array(H), sp.csr_array(A)
    terms = sp.hstack([-H, -multiplier * sp.eye_array(x.size), A.T])
    g = rounded_product(terms, np.r_[x, x, integers(rng, A.shape[0])], is_exact)
    return Model(H, g, A, -rounded_product(A, x, True), x=x, objective=exact_objective(H, g, x), **marks)


# Parts of models.


def integers(rng, count, low=-7, high=7):
    return rng.integers(low, high + 1, count).astype(float)


def rows(columns, values, n):
    """A row for each line of `columns`, with the same `values` in those places."""
    columns = np.asarray(columns).reshape(-1, len(values))
    count = len(columns)
    places = np.repeat(np.arange(count), len(values)), columns.ravel()
    return sp.csr_array((np.tile(np.asarray(values, dtype=float), count), places), shape=(count, n))


def no_rows(n):
    return sp.csr_array((0, n))


def energy(B, weights):
    """B'WB. Its sums are exact where B and the weights are integers of the sizes used here."""
    return sp.csr_array(B.T @ sp.diags_array(weights) @ B)


def some_stiff(rng, count, stiffness, share=0.3):
    return np.where(rng.random(count) < share, stiffness, integers(rng, count, 1, 4))


def lattice(size):
    """The numbers of a rectangle's nodes, which is about twice as long as it is wide."""
    width = max(3, math.isqrt(size // 2))
    return np.arange(width * max(4, size // width)).reshape(-1, width)


def pairs(first, second):
    return np.c_[first.ravel(), second.ravel()]


def incidence(nodes):
    """A row for each edge of the lattice."""
    return rows(np.r_[pairs(nodes[1:], nodes[:-1]), pairs(nodes[:, 1:], nodes[:, :-1])], [1, -1], nodes.size)


def difference(n, order):
    stencil = [(-1) ** (order - k) * math.comb(order, k) for k in range(order + 1)]
    return rows(np.arange(n - order)[:, None] + np.arange(order + 1), stencil, n)


def truss(size, stiffness, rng):
    """The nodes, stiffness matrix and rigid motions of a braced frame. Node k moves by variables 2k and 2k + 1."""
    nodes = lattice(size // 2)
    n, braces = 2 * nodes.size, 2 * pairs(nodes[1:, 1:], nodes[:-1, :-1])
    bars = sp.vstack(
        [
            rows(2 * pairs(nodes[1:], nodes[:-1]), [1, -1], n),
            rows(2 * pairs(nodes[:, 1:], nodes[:, :-1]) + 1, [1, -1], n),
            rows(np.c_[braces, braces + 1], [1, -1, 1, -1], n),
        ]
    )
    along, across = (place.ravel() for place in np.indices(nodes.shape))
    rigid = np.c_[np.tile(np.eye(2), (nodes.size, 1)), np.c_[-across, along].ravel()]
    assert not (bars @ rigid).any()
    return nodes, energy(bars, some_stiff(rng, bars.shape[0], stiffness)), rigid


def bending(rigidities, length=1.0):
    """A beam of cubic elements, with a deflection and a slope at each node, as the sum of two modes' energies."""
    places, n = 2 * np.arange(rigidities.size)[:, None] + np.arange(4), 2 * rigidities.size + 2
    shear, curvature = rows(places, [2, length, -2, length], n), rows(places, [0, length, 0, -length], n)
    H = energy(shear, 3 * rigidities / length**3) + energy(curvature, rigidities / length**3)
    return sp.csr_array((H + H.T) / 2)


def tied_chain(size, stiffness, rng):
    """A free chain of springs, some stiff; a displacement that stretches no stiff one; and rows that it satisfies."""
    is_tie = rng.random(size - 1) < 0.4
    is_tie[:2] = True, False
    H = energy(difference(size, 1), np.where(is_tie, stiffness, integers(rng, size - 1, 1, 4)))
    x = integers(rng, size, 1, 9)[np.r_[0, np.cumsum(~is_tie)]]
    return H, x, difference(size, 1)[np.flatnonzero(is_tie)[::5]]


# Boundary values set by a penalty.


@model
def penalty_heat(size, stiffness, rng):
    """Conduction with both ends' temperatures set by a diagonal of 1e6 to 1e30, and a given mean along one line.

    Rounding g on the boundary moves a temperature there by half a unit in its last place, and the others by no more.
    """
    nodes = lattice(size)
    edges, penalty = incidence(nodes), np.zeros(nodes.size)
    penalty[nodes[[0, -1]]] = 1e6 * stiffness**2
    H = energy(edges, integers(rng, edges.shape[0], 1, 4)) + sp.diags_array(penalty)
    line = rows(nodes[len(nodes) // 2], np.ones(nodes.shape[1]), nodes.size)
    return planted(H, line, integers(rng, nodes.size, 270, 330), rng, is_exact=False)


@model
def penalty_truss(size, stiffness, rng):
    """A frame whose foot is held at zero by a diagonal of 1e6 to 1e30, with rigid links across its top."""
    nodes, H, _ = truss(size, 1.0, rng)
    n, foot = H.shape[0], np.arange(2 * nodes.shape[1])
    x, penalty = integers(rng, n), np.zeros(n)
    x[foot], penalty[foot] = 0, 1e6 * stiffness**2
    return planted(H + sp.diags_array(penalty), rows(2 * pairs(nodes[-1, 1:], nodes[-1, :-1]), [1, -1], n), x, rng)


@model
def penalty_flow(size, stiffness, rng):
    """Viscous flow along a lattice's edges, conserved at its nodes. A diagonal of 1e6 to 1e30 closes some edges."""
    A = incidence(nodes := lattice(size // 2)).T
    n, closed = A.shape[1], np.arange(nodes.shape[1] - 1)
    x, penalty = integers(rng, n), np.zeros(n)
    x[closed], penalty[closed] = 0, 1e6 * stiffness**2
    return planted(A.T @ A + sp.diags_array(penalty + 1), A, x, rng)


# Beams and plates.


@model
def stepped_cantilever(size, stiffness, rng):
    """A unit load on the tip of a beam whose outer part is stiffer. Cubic elements are exact at the nodes."""
    count = size // 2
    step, t = int(rng.integers(count // 3, count)), np.arange(count + 1).astype(object)

    def integrals(end):
        """Six times the deflection and the slope at each node that bending between 0 and `end` causes."""
        return np.c_[6 * t * count * end - 3 * (t + count) * end**2 + 2 * end**3, 6 * count * end - 3 * end**2].ravel()

    inner = integrals(np.minimum(t, step))
    x = (inner.astype(float) + (integrals(t) - inner).astype(float) / stiffness) / 6
    H, g = bending(np.where(np.arange(count) < step, 1.0, stiffness)), np.zeros(x.size)
    g[-2] = -1
    return Model(H, g, rows([0, 1], [1], x.size), np.zeros(2), x=x, objective=-x[-2] / 2, is_hard=True)


@model
def steel_girder(size, stiffness, rng):
    """A girder on three supports, one of which has settled, in units that round every entry. LU gives its answer."""
    count = 4 + size // 20
    H = bending(stiffness * rng.uniform(1.7e3, 2.9e3, count), 23.7 / count)
    g = np.tile([stiffness * 9.81 / count, 0], count + 1)
    return Model(H, g, rows([0, 2 * (count // 3), 2 * count], [1], g.size), np.array([0, 0.013, 0]))


@model
def plate_with_inclusion(size, stiffness, rng):
    """A hinged plate by finite differences, with a stiff patch and some columns under it."""
    nodes = lattice(size)
    along, across = (sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(k, k)) for k in nodes.shape)
    rigidity = np.ones(nodes.size)
    rigidity[nodes[len(nodes) // 3 : len(nodes) // 2 + 1, 1 : nodes.shape[1] // 2 + 1]] = stiffness
    columns = rows(rng.choice(nodes.size, 3, replace=False), [1], nodes.size)
    H = energy(sp.kronsum(across, along, "csr"), rigidity)
    return planted(H, columns, integers(rng, nodes.size), rng, is_hard=stiffness * size**2 > HARD_CONDITION)


# Structures with no support.


@model
def floating_truss(size, stiffness, rng):
    _, H, rigid = truss(size, stiffness, rng)
    n = H.shape[0]
    return planted(H, no_rows(n), integers(rng, n), rng, null_space=rigid, is_hard=stiffness * size > HARD_CONDITION)


@model
def pushed_truss(size, stiffness, rng):
    """The loads are large and in balance, but for one unit."""
    balanced = floating_truss(size, stiffness, rng)
    balanced.g[rng.integers(balanced.g.size)] += 1
    return replace(balanced, outcome="unbounded", x=None, objective=None, null_space=None)


@model
def floating_membrane(size, stiffness, rng):
    """Its rows sum to zero only to rounding. The stiffness sets the units."""
    edges = incidence(lattice(size))
    H, n = energy(edges, stiffness * rng.uniform(0.3, 3, edges.shape[0])), edges.shape[1]
    return planted(H, no_rows(n), integers(rng, n), rng, is_exact=False, null_space=np.ones((n, 1)), is_rounded=True)


@model
def pushed_membrane(size, stiffness, rng):
    balanced = floating_membrane(size, stiffness, rng)
    weight = stiffness * rng.uniform(0.01, 0.02, balanced.g.size)
    return replace(balanced, g=balanced.g + weight, outcome="unbounded", x=None, objective=None, null_space=None)


@model
def toppling_chain(size, stiffness, rng):
    """One spring to the ground is negative, so moving the whole chain gains energy. Zero is a saddle point."""
    H, _, A = tied_chain(size, stiffness, rng)
    H = H - energy(rows([rng.integers(size)], [1], size), np.ones(1))
    return Model(H, np.zeros(size), A, np.zeros(A.shape[0]), "unbounded", is_hard=stiffness * size > HARD_CONDITION)


# Splines.


@model
def smoothing_spline(size, stiffness, rng):
    """Whittaker's smoother of order 2 to 5, with gaps in the data, through both end points."""
    order, is_observed = int(rng.integers(2, 6)), rng.random(size) < 0.7
    is_observed[:order] = True
    H = energy(difference(size, order), np.full(size - order, stiffness)) + sp.diags_array(is_observed * 1.0)
    x = integers(rng, size, -3, 3)
    return planted(H, rows([0, size - 1], [1], size), x, rng, is_hard=stiffness * 4**order > HARD_CONDITION)


@model
def cam_profile(size, stiffness, rng):
    """The least sum of squared differences of order 3 to 5 between clamped ends, which binomials attain."""
    n = 12 + size // 5
    order = int(rng.choice([k for k in (3, 4, 5) if math.comb(n, k) < 2**52]))
    x = np.array([math.comb(t, order) for t in range(n)], dtype=float)
    H, ends = energy(difference(n, order), np.full(n - order, stiffness)), np.r_[:order, n - order : n]
    return Model(H, np.zeros(n), rows(ends, [1], n), -x[ends], x=x, objective=stiffness * (n - order) / 2, is_hard=True)


# Long horizons. The variables are a position, a speed and a force for each time.


def dynamics(steps, h, gravity=0.0):
    """Euler's steps for position'' = gravity position + force."""
    now, n = 3 * np.arange(steps)[:, None], 3 * steps + 2
    moves = rows(now + np.array([3, 0, 1]), [1, -1, -h], n)
    accelerates = rows(now + np.array([4, 1, 2, 0]), [1, -1, -h, -h * gravity], n)
    A = sp.vstack([moves, accelerates], "csr")
    A.eliminate_zeros()
    return A


@model
def docking(size, stiffness, rng):
    """From rest to rest a unit away, with the least effort. The force falls linearly, for any step h."""
    steps = size // 3
    h, n, k = rng.uniform(1, 9) / steps, 3 * steps + 2, np.arange(steps + 1).astype(object)
    moment = steps * (steps**2 - 1)
    position, speed = k * (k - 1) * (3 * steps - 2 * k + 1) / moment, 6 * k * (steps - k) / moment / h
    x = np.c_[position, speed, 6 * (steps - 1 - 2 * k) / moment / h**2].ravel()[:n].astype(float)
    A = sp.vstack([dynamics(steps, h), rows([0, 1, n - 1, n - 2], [1], n)], "csr")
    H, c = sp.diags_array(np.tile([0, 0, h * stiffness], steps + 1)[:n], format="csr"), np.zeros(A.shape[0])
    c[-1] = -1
    return Model(H, np.zeros(n), A, c, x=x, objective=6 * stiffness / moment / h**3)


@model
def inverted_pendulum(size, stiffness, rng):
    """An unstable plant tracks a path, with a force that costs 1 / stiffness."""
    steps = size // 3
    n = 3 * steps + 2
    A = sp.vstack([dynamics(steps, 1 / 64, gravity=8), rows([0, 1], [1], n)])
    H = sp.diags_array(np.tile([1, 0, 1 / stiffness], steps + 1)[:n])
    return planted(H, A, integers(rng, n), rng, is_hard=stiffness > 2**30)


# Stiff ties and barrier steps.


@model
def anchored_chain(size, stiffness, rng):
    H, x, A = tied_chain(size, stiffness, rng)
    return planted(H, sp.vstack([A, rows([0], [1], size)]), x, rng, is_hard=stiffness * size**2 > HARD_CONDITION)


def barrier(A, stiffness, rng):
    """Late in an interior-point method, H's diagonal runs from 1 / stiffness to stiffness."""
    power, n = round(math.log2(stiffness)), A.shape[1]
    H = sp.diags_array(2.0 ** integers(rng, n, -power, power))
    return planted(H, A, integers(rng, n), rng, is_hard=stiffness**2 > HARD_CONDITION)


@model
def barrier_flow(size, stiffness, rng):
    return barrier(incidence(lattice(size // 2)).T.tocsr()[1:], stiffness, rng)


@model
def barrier_production(size, stiffness, rng):
    """Each row has a slack of its own, and shares three activities with its neighbours."""
    m = size // 3
    activities = rows((2 * np.arange(m)[:, None] + rng.integers(0, 12, (m, 3))) % (2 * m), [2, -3, 1], 2 * m)
    return barrier(sp.hstack([activities, sp.eye_array(m)]), stiffness, rng)


# Large totals and small conflicts. In each A one row depends on all the others.


def reconciled(A, stiffness, rng):
    n = A.shape[1]
    return planted(
        sp.diags_array(integers(rng, n, 1, 4)), A, stiffness * integers(rng, n, 1, 7) + integers(rng, n), rng
    )


def off_by_one(consistent, stiffness, rng):
    consistent.c[rng.integers(consistent.c.size)] += 1
    is_hard = stiffness * consistent.g.size > HARD_CONDITION
    return replace(consistent, outcome="infeasible", x=None, objective=None, is_hard=is_hard)


@model
def balanced_table(size, stiffness, rng):
    cells = lattice(size)
    totals = [rows(lines, np.ones(lines.shape[1]), cells.size) for lines in (cells, cells.T)]
    return reconciled(sp.vstack(totals), stiffness, rng)


@model
def misprinted_table(size, stiffness, rng):
    return off_by_one(balanced_table(size, stiffness, rng), stiffness, rng)


@model
def ring_main(size, stiffness, rng):
    """Pipes in a ring, with short cuts."""
    count = 2 * size // 3
    starts = np.r_[:count, rng.integers(0, count, size - count)]
    ends = (starts + np.r_[np.ones(count, dtype=int), rng.integers(2, 12, size - count)]) % count
    return reconciled(rows(pairs(starts, ends), [1, -1], count).T, stiffness, rng)


@model
def leaking_main(size, stiffness, rng):
    return off_by_one(ring_main(size, stiffness, rng), stiffness, rng)


# Trust regions.


def on_sphere(H, A, x, multiplier, rng, **marks):
    """Ax = 0, and H + multiplier I is semidefinite. A few more variables make the radius a whole number."""
    square = int(x @ x)
    radius, extra = math.isqrt(square) + 1, []
    while rest := radius**2 - square - sum(entry**2 for entry in extra):
        extra.append(math.isqrt(rest))
    H, A = sp.block_diag([H, sp.eye_array(len(extra))]), sp.hstack([A, sp.csr_array((A.shape[0], len(extra)))])
    return planted(H, A, np.r_[x, extra], rng, multiplier, outcome="boundary", radius=float(radius), **marks)


@model
def region_nonconvex(size, stiffness, rng):
    H, x, A = tied_chain(size, stiffness, rng)
    return on_sphere(H - 3 * sp.eye_array(size), A, x, 4, rng, is_hard=stiffness >= HARD_CONDITION)


@model
def region_hard_case(size, stiffness, rng):
    """The load has no part along the lowest mode, which moves the whole chain. So there are two minimizers."""
    H, x, A = tied_chain(size, stiffness, rng)
    return replace(on_sphere(H - 3 * sp.eye_array(size), A, x, 3, rng, is_hard=stiffness >= HARD_CONDITION), x=None)


@model
def region_tiny(size, stiffness, rng):
    """Each group of four sums to 4, so the centre is all ones. The step's entries are from 1e-1 down to 1e-12."""
    n = size // 4 * 4
    g, radius = integers(rng, n, 0, 9), math.sqrt(n) / 10 / stiffness**0.9
    projected = g - np.repeat(g.reshape(-1, 4).mean(axis=1), 4)
    slope = math.sqrt(projected @ projected)
    x, objective = 1 - radius * projected / slope, n + g.sum() - radius * slope + radius**2
    H, A, c = 2 * sp.eye_array(n, format="csr"), rows(np.arange(n), np.ones(4), n), np.full(n // 4, -4.0)
    return Model(H, g, A, c, "boundary", x, objective, radius=radius, x_tolerance=min(1e-6, abs(x - 1).max() / 100))


@model
def region_default_norm(size, stiffness, rng):
    """In H's own norm the step is Newton's, shortened."""
    beam, share = stepped_cantilever(8 + size // 10, 4.0, rng), 0.5 / math.sqrt(stiffness)
    radius, objective = share * math.sqrt(-2 * beam.objective), beam.objective * share * (2 - share)
    marks = {"is_euclidean": False, "is_hard": (beam.g.size / 2) ** 4 > HARD_CONDITION}
    return replace(beam, outcome="boundary", x=share * beam.x, objective=objective, radius=radius, **marks)


# H as an operator.


@model
def operator_chain(size, stiffness, rng):
    H, x, A = tied_chain(size, stiffness, rng)
    return planted(H + sp.eye_array(size), A, x, rng, is_operator=True, is_hard=stiffness > 2**30)


@model
def operator_denoising(size, stiffness, rng):
    """An image is smoothed, and keeps its mean."""
    edges = incidence(lattice(size))
    n = edges.shape[1]
    H = energy(edges, np.full(edges.shape[0], stiffness)) + sp.eye_array(n)
    return planted(H, np.ones((1, n)), integers(rng, n, 0, 255), rng, is_operator=True, is_hard=stiffness > 2**30)


if __name__ == "__main__":
    from hunting import main

    raise SystemExit(main())
