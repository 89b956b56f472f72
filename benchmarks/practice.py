"""Seeded problems as practitioners assemble them. At `scale` 1 each has about 50,000 unknowns.

Nothing is cleaned up: sums that should cancel leave entries at rounding level, redundant rows stay in, and units
are those of the field. Every problem is feasible and bounded, to within that rounding.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import skfem as fem
from skfem.helpers import curl, ddot, div, dot, grad
from skfem.models.elasticity import lame_parameters, linear_elasticity
from skfem.models.poisson import laplace, mass, unit_load

from benchmarks.assembly import (
    assembled,
    cells_per_side,
    delaunay_edges,
    differences,
    jittered_grid,
    selection,
    square_mesh,
)
from benchmarks.generators import QP

UNKNOWNS = 50_000
# Young's moduli in pascals, and a Poisson's ratio that suits both.
STEEL, ALUMINIUM, POISSON = 210e9, 70e9, 0.3


# Finite elements


def stirred_flow(unknowns: float) -> QP:
    """Stirred Stokes flow in Taylor-Hood elements, with the velocity given on all the walls.

    One row is redundant, since the pressure is free up to a constant. x is unique.
    """
    velocity = fem.Basis(square_mesh(cells_per_side(unknowns, 8) + 1, seed=31), fem.ElementVector(fem.ElementTriP2()))
    pressure = velocity.with_element(fem.ElementTriP1())
    K = sp.csr_array(fem.BilinearForm(lambda u, v, w: ddot(grad(u), grad(v))).assemble(velocity))
    B = sp.csr_array(fem.BilinearForm(lambda u, q, w: div(u) * q).assemble(velocity, pressure))
    force = fem.LinearForm(lambda v, w: 20 * np.sin(3 * w.x[1]) * v[0]).assemble(velocity)

    # The walls move as (x^2, -2xy), which has no divergence and which the elements hold exactly.
    x, y = velocity.doflocs
    across, _ = velocity.split_indices()
    motion = -2 * x * y
    motion[across] = x[across] ** 2
    free = velocity.complement_dofs(velocity.get_dofs())
    motion[free] = 0
    return assembled(K[free][:, free], (K @ motion - force)[free], B[:, free], B @ motion)


def groundwater(unknowns: float) -> QP:
    """Mixed flow in Raviart-Thomas elements, through layers whose conductivity spans 1e6, with sealed edges.

    One row is redundant, since what is pumped out equals the recharge. x is unique.
    """
    flux = fem.Basis(square_mesh(cells_per_side(unknowns, 3), seed=32), fem.ElementTriRT1())
    head = flux.with_element(fem.ElementTriP0())

    def resistance(x: np.ndarray) -> np.ndarray:
        return 10 ** (6 + 3 * np.sin(14 * x[1] + 3 * np.sin(5 * x[0])))

    M = sp.csr_array(fem.BilinearForm(lambda u, v, w: resistance(w.x) * dot(u, v)).assemble(flux))
    B = sp.csr_array(fem.BilinearForm(lambda u, q, w: div(u) * q).assemble(flux, head))
    source = 1e-3 * unit_load.assemble(head)
    source[source.size // 3] -= source.sum()
    free = flux.complement_dofs(flux.get_dofs())
    return assembled(M[free][:, free], np.zeros(free.size), B[:, free], -source)


def _elastic(mesh: fem.MeshTri, young: float) -> tuple[fem.Basis, sp.csr_array]:
    basis = fem.Basis(mesh, fem.ElementVector(fem.ElementTriP1()))
    return basis, sp.csr_array(linear_elasticity(*lame_parameters(young, POISSON)).assemble(basis))


def floating_plate(unknowns: float) -> QP:
    """A heated steel plate with no supports. Three dense rows set its mean displacement and rotation to zero.

    H is singular, by the three rigid-body modes. No row is redundant. x is unique.
    """
    basis, K = _elastic(square_mesh(cells_per_side(unknowns, 2), seed=33), STEEL)
    thermal = fem.LinearForm(lambda v, w: 1e-3 * STEEL * np.exp(-8 * dot(w.x, w.x)) * div(v)).assemble(basis)
    means = [lambda v, w: v[0], lambda v, w: v[1], lambda v, w: (w.x[0] - 0.5) * v[1] - (w.x[1] - 0.5) * v[0]]
    A = sp.csr_array(np.array([fem.LinearForm(mean).assemble(basis) for mean in means]))
    return assembled(K, -thermal, A, np.zeros(len(means)))


def sliding_plate(unknowns: float) -> QP:
    """A steel plate pressed between two frictionless platens, and warmed.

    No row is redundant. x is not unique: the plate can slide along the platens, at no cost.
    """
    mesh = square_mesh(cells_per_side(unknowns, 2), seed=34)
    basis, K = _elastic(mesh, STEEL)
    thermal = fem.LinearForm(lambda v, w: 1e-3 * STEEL * w.x[0] * w.x[1] * div(v)).assemble(basis)
    touching = np.flatnonzero((mesh.p[1] == 0) | (mesh.p[1] == 1))
    return assembled(K, -thermal, selection(basis.nodal_dofs[1, touching], basis.N), 1e-4 * mesh.p[1, touching])


def tied_blocks(unknowns: float) -> QP:
    """A steel and an aluminium block side by side under gravity, tied node to node and clamped along the floor.

    H is singular. Two rows are redundant: the ties of the lowest pair of nodes, both clamped. x is unique.
    """
    cells = cells_per_side(unknowns, 4)
    mesh = square_mesh(cells)
    basis, steel = _elastic(mesh, STEEL)
    _, aluminium = _elastic(mesh.translated((1.0, 0.0)), ALUMINIUM)
    weight = fem.LinearForm(lambda v, w: 9.81 * v[1]).assemble(basis)

    def nodes_where(axis: int, value: float) -> sp.csr_array:
        return selection(basis.nodal_dofs[:, mesh.p[axis] == value].ravel(), basis.N)

    floor = nodes_where(1, 0.0)
    A = sp.block_array([[floor, None], [None, floor], [nodes_where(0, 1.0), -nodes_where(0, 0.0)]])
    g = np.concatenate([7850 * weight, 2700 * weight])
    return assembled(sp.block_diag([steel, aluminium]), g, A, np.zeros(A.shape[0]))


def furnace(unknowns: float) -> QP:
    """Set the heat flux through a slab's floor so that its roof takes a given temperature.

    Both terms of the objective are boundary mass matrices as assembled, so nearly all of H is zero or at rounding
    level. No row is redundant. x is unique.
    """
    mesh, element = square_mesh(cells_per_side(unknowns, 4), seed=35), fem.ElementTriP2()
    body = fem.Basis(mesh, element)
    floor = fem.FacetBasis(mesh, element, facets=mesh.facets_satisfying(lambda x: x[1] == 0))
    roof = fem.FacetBasis(mesh, element, facets=mesh.facets_satisfying(lambda x: x[1] == 1))
    on_floor, on_roof = sp.csr_array(mass.assemble(floor)), sp.csr_array(mass.assemble(roof))
    heaters = body.get_dofs(lambda x: x[1] == 0).flatten()
    target = 300 + 40 * np.cos(3 * body.doflocs[0])

    H = sp.block_diag([on_roof, 1e-3 * on_floor[heaters][:, heaters]])
    A = sp.hstack([sp.csr_array(laplace.assemble(body)) + 2 * on_roof, -on_floor[:, heaters]])
    return assembled(H, np.concatenate([-(on_roof @ target), np.zeros(heaters.size)]), A, np.zeros(body.N))


def magnet(unknowns: float) -> QP:
    """The vector potential of a magnet beside an iron yoke, in edge elements, with Coulomb's gauge at every node.

    H is zero on all gradients, a third of the space. One row is redundant. x is unique.
    """
    edges = fem.Basis(square_mesh(cells_per_side(unknowns, 3), seed=36), fem.ElementTriN1())
    nodes = edges.with_element(fem.ElementTriP1())
    vacuum = 1 / (4e-7 * math.pi)

    def reluctivity(x: np.ndarray) -> np.ndarray:
        return np.where(x[0] > 0.7, vacuum / 2000, vacuum)

    def coercivity(x: np.ndarray) -> np.ndarray:
        return np.where(np.hypot(x[0] - 0.4, x[1] - 0.5) < 0.25, 9e5, 0.0)

    K = fem.BilinearForm(lambda u, v, w: reluctivity(w.x) * curl(u) * curl(v)).assemble(edges)
    gauge = fem.BilinearForm(lambda u, q, w: dot(u, grad(q))).assemble(edges, nodes)
    source = fem.LinearForm(lambda v, w: coercivity(w.x) * curl(v)).assemble(edges)
    return assembled(K, -source, gauge, np.zeros(nodes.N))


# Estimation


def reconciliation(unknowns: float) -> QP:
    """Reconcile a plant's flow meters with its mass balances. A tenth of the units' feeds have no meter.

    One row is redundant: the balance of the whole plant, in tonnes a day where the others are in kilograms a
    second. x is unique.
    """
    rng = np.random.default_rng(37)
    sites = jittered_grid(unknowns / 4, rng)
    units, pipes = len(sites), delaunay_edges(sites)
    inner = differences(pipes, units).T
    balances = sp.hstack([inner, sp.eye_array(units)], format="csr")
    conversion = rng.uniform(0.7, 1.1, balances.shape[1])  # meters read volume; these are the densities
    balances = balances @ sp.diags_array(conversion)
    whole_plant = sp.csr_array((np.full(units, 86.4) @ balances)[None, :])

    in_pipes = rng.lognormal(2, 1.5, len(pipes))
    true = np.concatenate([in_pipes, -(inner @ in_pipes)]) / conversion
    deviation = 0.02 * abs(true) + 0.01
    weights = 1 / deviation**2
    weights[len(pipes) :: 10] = 0
    measured = rng.normal(true, deviation)
    return assembled(
        sp.diags_array(weights), -weights * measured, sp.vstack([balances, whole_plant]), np.zeros(units + 1)
    )


def trilateration(unknowns: float) -> QP:
    """One step of a free adjustment of measured distances, by normal equations, with inner constraints as datum.

    H has a defect of three: two shifts and a turn. No row is redundant. x is unique.
    """
    rng = np.random.default_rng(38)
    stations = 800 * jittered_grid(unknowns / 2, rng)
    between = differences(delaunay_edges(stations), len(stations))
    lines = between @ stations
    lengths = np.linalg.norm(lines, axis=1)
    design = sp.hstack([sp.diags_array(lines[:, axis] / lengths) @ between for axis in range(2)], format="csr")
    deviation = 0.002 + 2e-6 * lengths
    weighted = sp.diags_array(1 / deviation**2) @ design
    misclosure = design @ rng.normal(0, 0.05, design.shape[1]) + rng.normal(0, deviation)

    east, north = (stations - stations.mean(axis=0)).T
    one, zero = np.ones_like(east), np.zeros_like(east)
    datum = np.block([[one, zero], [zero, one], [-north, east]])
    return assembled(design.T @ weighted, -(weighted.T @ misclosure), sp.csr_array(datum), np.zeros(3))


def levelling(unknowns: float) -> QP:
    """Adjust a levelling network in which some marks are on shared lakes, and so at equal heights, with no datum.

    Each lake has three marks and three equations, of which one is redundant: a third of the rows. x is not unique:
    all heights can rise together.
    """
    rng = np.random.default_rng(39)
    marks = jittered_grid(unknowns, rng)
    design = differences(delaunay_edges(marks), len(marks))
    weighted = sp.diags_array(1e6 / np.linalg.norm(design @ marks, axis=1)) @ design
    first = np.arange(0, len(marks) - 2, 50)
    heights = rng.uniform(100, 130, len(marks))
    heights[first + 1] = heights[first + 2] = heights[first]
    observed = design @ heights + rng.normal(0, 1e-3, design.shape[0])
    shores = np.vstack([np.column_stack([first + a, first + b]) for a, b in ((0, 1), (1, 2), (2, 0))])
    A = differences(shores, len(marks))
    return assembled(design.T @ weighted, -(weighted.T @ observed), A, np.zeros(len(shores)))


def piecewise_fit(unknowns: float) -> QP:
    """Regression on cubic pieces of unequal length, in powers of the distance from each knot, joined twice smoothly.

    Every seventh piece has two samples, so H is singular. No row is redundant. x is unique.
    """
    rng, pieces, powers = np.random.default_rng(40), max(3, round(unknowns / 4)), np.arange(4)
    widths = rng.uniform(2, 30, pieces)
    starts = np.cumsum(widths) - widths
    normal_blocks, moments = [], []
    for piece in range(pieces):
        offsets = rng.uniform(0, widths[piece], 2 if piece % 7 == 3 else 12)
        design = offsets[:, None] ** powers
        normal_blocks.append(design.T @ design)
        moments.append(design.T @ (np.sin((starts[piece] + offsets) / 40) + rng.normal(0, 0.05, offsets.size)))

    def derivatives(t: float) -> np.ndarray:
        return np.array([[1, t, t**2, t**3], [0, 1, 2 * t, 3 * t**2], [0, 0, 2, 6 * t]])

    at_ends = sp.csr_array(sp.block_diag([derivatives(width) for width in widths]))
    at_starts = sp.kron(sp.eye_array(pieces), derivatives(0.0), format="csr")
    A = at_ends[:-3] - at_starts[3:]
    return assembled(sp.block_diag(normal_blocks), -np.concatenate(moments), A, np.zeros(A.shape[0]))


# Tables, trajectories and circuits


def trade_table(unknowns: float) -> QP:
    """Balance a table of trade between countries to exports, imports and the flows between four regions.

    The unknowns are the factors by which the entries, which span 1e6, are multiplied. Eight rows are redundant:
    each region's exports and imports are given twice. x is unique.
    """
    rng, regions = np.random.default_rng(41), 4
    countries = max(3 * regions, round(math.sqrt(unknowns)))
    size = 10 ** rng.uniform(0, 3, countries)
    exporter, importer = np.nonzero(~np.eye(countries, dtype=bool))
    prior = size[exporter] * size[importer] * rng.lognormal(0, 0.5, exporter.size)
    region_pair = exporter % regions * regions + importer % regions
    groups = [selection(exporter, countries), selection(importer, countries), selection(region_pair, regions**2)]
    A = sp.hstack(groups).T @ sp.diags_array(prior)
    return assembled(sp.diags_array(prior), -prior, A, -(A @ rng.lognormal(0, 0.1, prior.size)))


def station_keeping(unknowns: float) -> QP:
    """Steer a satellite through waypoints near another with the least thrust, by Hill's equations in SI units.

    The steps come from a matrix exponential, in axes that are turned and turned back, so its zeros are not exact.
    H is zero on the states. Three rows are redundant: the last waypoint repeats the end state. x is unique.
    """
    rng, rate, seconds, leg = np.random.default_rng(42), 1.1e-3, 20.0, 14
    steps = leg * max(1, round(unknowns / 9 / leg))
    motion = np.zeros((9, 9))  # position, velocity, and the thrust, which is constant in a step
    motion[:6, 3:] = np.eye(6)
    motion[3, 0], motion[3, 4], motion[4, 3], motion[5, 2] = 3 * rate**2, 2 * rate, -2 * rate, -(rate**2)
    turn = np.kron(np.eye(3), np.linalg.qr(rng.standard_normal((3, 3)))[0])
    step = (turn.T @ scipy.linalg.expm(seconds * turn @ motion @ turn.T) @ turn)[:6]

    states = sp.eye_array(6 * steps) - sp.kron(sp.eye_array(steps, k=-1), step[:, :6], format="csr")
    dynamics = sp.hstack([states, sp.kron(sp.eye_array(steps), -step[:, 6:], format="csr")])
    start = np.zeros(6 * steps)
    start[:6] = step[:, :6] @ [100, -400, 30, 0, 0, 0]
    positions = (6 * np.arange(leg - 1, steps, leg)[:, None] + np.arange(3)).ravel()
    waypoints = rng.normal(0, 200, positions.size)
    pinned = selection(np.concatenate([positions, np.arange(6 * steps - 6, 6 * steps)]), 9 * steps)
    b = np.concatenate([start, waypoints, waypoints[-3:], np.zeros(3)])
    H = sp.diags_array(np.repeat([0.0, seconds], [6 * steps, 3 * steps]))
    return assembled(H, np.zeros(9 * steps), sp.vstack([dynamics, pinned]), -b)


def circuit(unknowns: float) -> QP:
    """The currents of least dissipation in resistors from 0.01 ohm to a megohm, with batteries and current sources.

    The batteries have no resistance and form no loop. One row is redundant, since Kirchhoff's law is written at
    the ground too. x is unique.
    """
    rng = np.random.default_rng(43)
    sites = jittered_grid(unknowns / 3, rng)
    branches = delaunay_edges(sites)
    ohms, volts = 10 ** rng.uniform(-2, 6, len(branches)), np.zeros(len(branches))
    # No two batteries start at one node, and a branch ends at a higher node than it starts: hence no loop.
    batteries = np.unique(branches[:, 0], return_index=True)[1][::15]
    ohms[batteries], volts[batteries] = 0, rng.choice([1.5, 3.3, 12], batteries.size)
    injected = rng.normal(0, 1e-3, len(sites))
    return assembled(sp.diags_array(ohms), -volts, differences(branches, len(sites)).T, injected - injected.mean())


def _scalable(generator: Callable[[float], QP]) -> Callable[[float], QP]:
    return lambda scale: generator(UNKNOWNS * scale)


PRACTICE: dict[str, Callable[[float], QP]] = {
    "stirred_flow": _scalable(stirred_flow),
    "groundwater": _scalable(groundwater),
    "floating_plate": _scalable(floating_plate),
    "sliding_plate": _scalable(sliding_plate),
    "tied_blocks": _scalable(tied_blocks),
    "furnace": _scalable(furnace),
    "magnet": _scalable(magnet),
    "reconciliation": _scalable(reconciliation),
    "trilateration": _scalable(trilateration),
    "levelling": _scalable(levelling),
    "piecewise_fit": _scalable(piecewise_fit),
    "trade_table": _scalable(trade_table),
    "station_keeping": _scalable(station_keeping),
    "circuit": _scalable(circuit),
}
