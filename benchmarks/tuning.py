"""Seeded applications on which the solver may be tuned. `scale` multiplies the unknowns.

Twelve families were written and sized with the peers alone, and then split by a seeded random draw between this
module and `held_out`. As in `practice`, units are those of the field, redundant rows stay in, and there is a minimizer.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
import skfem as fem
from scipy.spatial.transform import Rotation

from benchmarks.assembly import (
    assembled,
    block_rows,
    cross_matrices,
    delaunay_edges,
    differences,
    grid_edges,
    jittered_grid,
    least_squares,
    selection,
)
from benchmarks.generators import QP


def space_truss(unknowns: float) -> QP:
    """Spacecraft structures: the bar forces of least complementary energy in a free truss, in kN and mm.

    The truss is a three-dimensional lattice, warmed on one side. Six rows are redundant, since it has no supports
    and its loads balance. x is unique.
    """
    rng, side = np.random.default_rng(51), max(2, round((unknowns / 14) ** (1 / 3)))
    shape = (2 * side, side, side)
    joints = 1500.0 * np.indices(shape).reshape(3, -1).T
    joints += rng.normal(0, 5, joints.shape)  # as built
    # Along the edges of each cell, across three faces and through the middle, which cuts it into tetrahedra.
    bars = grid_edges(shape, np.indices((2, 2, 2)).reshape(3, -1).T[1:])
    between = differences(bars, len(joints))
    spans = between @ joints
    lengths = np.linalg.norm(spans, axis=1)
    equilibrium = sp.vstack([between.T @ sp.diags_array(spans[:, axis] / lengths) for axis in range(3)])

    young, expansion = 70, 23e-6  # of aluminium
    areas = rng.choice([60, 150, 400, 1200], len(bars))
    warming = 80 * np.exp(-joints[bars, 2].mean(axis=1) / 3000)
    # A thruster pushes the first joint, and the inertia of all the joints takes up its force and moment.
    loads = np.zeros(joints.size)
    loads[:: len(joints)] = 20, 5, -3
    turns = [np.cross(axis, joints).T.ravel() for axis in np.eye(3)]
    rigid = np.linalg.qr(np.column_stack([np.repeat(np.eye(3), len(joints), axis=0), *turns]))[0]
    loads -= rigid @ (rigid.T @ loads)
    return assembled(sp.diags_array(lengths / (young * areas)), expansion * warming * lengths, equilibrium, -loads)


def linkage(unknowns: float) -> QP:
    """Multibody dynamics: the accelerations of a spinning trellis of hinged links, by Gauss's principle, in SI units.

    The trellis is flat, but each link has six unknowns and each hinge five rows. So there are more rows than
    unknowns, and three are redundant for each closed loop. x is unique.
    """
    rng = np.random.default_rng(52)
    flat = 0.4 * jittered_grid(unknowns / 12, rng)
    side, tilt = math.isqrt(len(flat)), Rotation.from_rotvec([0.3, -0.5, 0.2]).as_matrix()
    plane, normal = tilt[:, :2].T, tilt[:, 2]
    pins, links = flat @ plane, grid_edges((side, side), np.eye(2, dtype=int))
    centres, spans = pins[links].mean(axis=1), differences(links, len(pins)) @ pins

    masses = 1.2 * np.linalg.norm(spans, axis=1)[:, None, None]
    inertia = np.zeros((len(links), 6, 6))  # of tubes with a radius of a centimetre
    inertia[:, :3, :3] = masses * np.eye(3)
    inertia[:, 3:, 3:] = masses * (1e-4 * np.eye(3) - cross_matrices(spans) @ cross_matrices(spans) / 12)
    forces = np.hstack([rng.normal(0, 2, centres.shape), rng.normal(0, 0.1, centres.shape)])

    # Each link that ends at a pin is hinged to the next one there.
    ends = np.argsort(links.ravel(), kind="stable")
    pin, link = links.ravel()[ends], ends // 2
    hinges = np.flatnonzero(pin[:-1] == pin[1:])

    def motion_at_hinges(body: np.ndarray) -> sp.csr_array:
        blocks = np.zeros((hinges.size, 5, 6))
        blocks[:, :3, :3], blocks[:, 3:, 3:] = np.eye(3), plane
        blocks[:, :3, 3:] = -cross_matrices(pins[pin[hinges]] - centres[body])
        return block_rows(blocks, body, len(links))

    first, second, spin = link[hinges], link[hinges + 1], 0.5 * normal
    centripetal = np.zeros((hinges.size, 5))
    centripetal[:, :3] = np.cross(spin, np.cross(spin, centres[second] - centres[first]))
    H = block_rows(inertia, np.arange(len(links)), len(links))
    H.eliminate_zeros()
    A = motion_at_hinges(first) - motion_at_hinges(second)
    return assembled(H, -forces.ravel(), A, centripetal.ravel())


def hydro_schedule(unknowns: float) -> QP:
    """Energy planning: run a cascade of reservoirs and a thermal plant at the least expected cost on a scenario tree.

    The units are cubic hectometres, gigawatt hours and dollars. H carries the nodes' probabilities, so it spans
    many orders, and it is zero on the storage before the leaves. No row is redundant. x is unique.
    """
    rng, dams = np.random.default_rng(57), 8
    odds, wetness = np.array([0.75, 0.2, 0.05]), np.array([1.0, 0.6, 1.8])
    branchings = max(1, round(unknowns / (2 * dams + 1) / odds.size))
    nodes = 1 + odds.size * branchings
    parent, branch = np.divmod(np.arange(nodes - 1), odds.size)
    probability, stage, flood = np.ones(nodes), np.zeros(nodes), np.ones(nodes)
    for child, (node, outcome) in enumerate(zip(parent, branch, strict=True), start=1):
        probability[child], stage[child] = probability[node] * odds[outcome], stage[node] + 1
        flood[child] = math.sqrt(flood[node]) * wetness[outcome]

    capacity, productivity = 10 ** rng.uniform(2, 4, dams), rng.uniform(0.1, 0.5, dams)
    each, before = sp.eye_array(nodes), sp.vstack([sp.csr_array((1, nodes)), selection(parent, nodes)])
    river = sp.eye_array(dams) - sp.eye_array(dams, k=-1)
    water = [sp.kron(each - before, sp.eye_array(dams), "csr"), sp.kron(each, river, "csr"), None]
    power = [None, sp.kron(each, productivity[None, :], "csr"), each]
    inflow = np.outer(flood, rng.uniform(40, 200, dams)) * rng.lognormal(0, 0.1, (nodes, dams))
    inflow[0] += capacity / 2
    demand = 2500 + 400 * np.cos(np.pi * stage / 6)

    # Stored water is worth less as a reservoir fills, and turbines lose head as they release more.
    at_leaves, worth = probability * (np.arange(nodes) >= branchings), 6e4 * np.cumsum(productivity[::-1])[::-1]
    curvature = [np.kron(at_leaves, worth / capacity), np.kron(probability, 5 * productivity), 30 * probability]
    g = np.concatenate([-np.kron(at_leaves, 1.5 * worth), np.zeros(nodes * dams), 2e4 * probability])
    H = sp.diags_array(np.concatenate(curvature))
    return assembled(H, g, sp.block_array([water, power]), -np.concatenate([inflow.ravel(), demand]))


def brain_sources(unknowns: float) -> QP:
    """Neuroimaging: the smoothest currents on the cortex that explain an EEG, in nanoampere metres and microvolts.

    Every row is dense. One is redundant, since the voltages are referred to their average. x is unique.
    """
    rng = np.random.default_rng(59)
    sheet = jittered_grid(unknowns, rng)
    sources, channels = len(sheet), min(64, max(4, len(sheet) // 8))

    def on_head(places: np.ndarray) -> np.ndarray:
        """Unit vectors, by stereographic projection from the plane."""
        squares = (places**2).sum(axis=1, keepdims=True)
        return np.hstack([2 * places, 1 - squares]) / (1 + squares)

    places = 2 * sheet / sheet.max() - 1
    outward = on_head(places)
    cortex = outward * (0.068 + 0.006 * np.sin(17 * places).prod(axis=1, keepdims=True))
    normals = outward + np.cos(17 * places) @ np.eye(2, 3)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    spiral, golden_angle = np.arange(channels) + 0.5, np.pi * (3 - math.sqrt(5))
    cap = np.sqrt(spiral / channels) * np.array([np.cos(golden_angle * spiral), np.sin(golden_angle * spiral)])
    offsets = 0.09 * on_head(cap.T)[:, None] - cortex
    conductivity = 0.33  # of an unbounded medium
    lead = 1e-3 * (offsets * normals).sum(axis=2) / (4 * np.pi * conductivity * np.linalg.norm(offsets, axis=2) ** 3)
    lead -= lead.mean(axis=0)

    # As in LORETA, the Laplacian is of currents weighted by their gain, so that deep ones are not suppressed.
    between = differences(delaunay_edges(sheet), sources)
    roughness = (between.T @ between + 0.05 * sp.eye_array(sources)) @ sp.diags_array(np.linalg.norm(lead, axis=0))
    voltages = lead[:, rng.choice(sources, 3)] @ [40, -25, 60] + rng.normal(0, 0.2, channels)
    return assembled(roughness.T @ roughness, np.zeros(sources), sp.csr_array(lead), voltages.mean() - voltages)


def chip_placement(unknowns: float) -> QP:
    """Chip design: the cells' abscissas of least squared wire length, in micrometres, with each region's cells centred.

    Most nets are short and a few cross the chip. The rows of the last three levels of a quadtree are all there, so
    those of the two coarser levels are redundant. x is unique.
    """
    rng, side, pitch = np.random.default_rng(60), max(8, round(math.sqrt(unknowns))), 1.4
    cells, home = side**2, np.indices((side, side)).reshape(2, -1).T
    fanout = np.minimum(rng.zipf(2.4, cells), 30)
    driver = np.repeat(np.arange(cells), fanout)
    reach = (1 + rng.pareto(1.8, driver.size)) * np.exp(2j * np.pi * rng.random(driver.size))
    sinks = np.clip(np.rint(home[driver] + np.column_stack([reach.real, reach.imag])), 0, side - 1).astype(int)
    # Each net is a clique whose weight falls with its size. A scan chain runs through all the cells.
    pins = selection(driver, cells).T @ selection(sinks @ [side, 1], cells) + sp.eye_array(cells)
    cliques = pins.T @ sp.diags_array(rng.choice([1, 3, 10], cells, p=[0.9, 0.08, 0.02]) / fanout) @ pins
    chain = differences(grid_edges((cells,), np.array([[1]])), cells)
    wires = sp.diags_array(cliques.sum(axis=1)) - cliques + 0.1 * (chain.T @ chain)
    at_pads = np.flatnonzero(((home == 0) | (home == side - 1)).any(axis=1))[::3]
    H, g = least_squares(selection(at_pads, cells), pitch * home[at_pads, 0], 1.0)

    area, finest = rng.choice([0.8, 1.3, 2.1, 5.6], cells), max(2, int(math.log2(side / 4)))
    levels = []
    for splits in (2 ** (finest - 2), 2 ** (finest - 1), 2**finest):
        regions = selection((home * splits // side) @ [splits, 1], splits**2).T @ sp.diags_array(area)
        levels.append(sp.diags_array(1 / regions.sum(axis=1)) @ regions)
    A = sp.vstack(levels)
    return assembled(H + wires, g, A, -(A @ (pitch * home[:, 0])))


def strata(unknowns: float) -> QP:
    """Structural geology: a field on tetrahedra whose level sets are folded strata, from boreholes and dips, in metres.

    H penalizes the jumps of the gradient and its misfit to the dips. The rows put all picks of a horizon on the
    level of its first, and none is redundant. x is not unique: a constant can be added.
    """
    rng, layers, horizons = (
        np.random.default_rng(62),
        max(3, round((unknowns / 4) ** (1 / 3))),
        np.array([250, 500, 750]),
    )
    across = np.linspace(0, 4000, 2 * layers)
    mesh = fem.MeshTet.init_tensor(across, across, np.linspace(0, 1000, layers))
    basis = fem.Basis(mesh, fem.ElementTetP1(), intorder=1)
    corners = [selection(nodes, basis.N) for nodes in basis.element_dofs]
    slopes = np.array([shape[0].grad[:, :, 0] for shape in basis.basis])
    gradient = sp.vstack(
        [sum(sp.diags_array(slopes[k, axis]) @ corners[k] for k in range(4)) for axis in range(3)], format="csr"
    )
    neighbours = differences(mesh.f2t[:, mesh.f2t[1] >= 0].T, mesh.nelements)
    jumps = sp.block_diag([neighbours] * 3) @ gradient

    amplitude, wave = 120, np.array([1 / 500, 1 / 1300])
    outcrops = rng.choice(mesh.nelements, max(3, basis.N // 50), replace=False)
    phase = wave @ mesh.p[:2, mesh.t[:, outcrops]].mean(axis=1)
    poles = np.append(-amplitude * np.outer(wave, np.cos(phase)), np.ones(outcrops.size))
    at_outcrops = gradient[(mesh.nelements * np.arange(3)[:, None] + outcrops).ravel()]
    H, g = least_squares(at_outcrops, rng.normal(poles, 0.03), 0.03)

    holes = rng.uniform(50, 3950, (max(2, basis.N // 60), 2))
    elevations = horizons[:, None] + amplitude * np.sin(holes @ wave) + rng.normal(0, 2, (horizons.size, len(holes)))
    picks = [sp.csr_array(basis.probes(np.vstack([holes.T, elevation]))) for elevation in elevations]
    to_first = differences(np.column_stack([np.zeros(len(holes) - 1, int), np.arange(1, len(holes))]), len(holes))
    A = sp.vstack([to_first @ horizon for horizon in picks])
    return assembled(H + 100 * (jumps.T @ jumps), g, A, np.zeros(A.shape[0]))


TUNING: dict[str, Callable[[float], QP]] = {
    "space_truss": lambda scale: space_truss(24_000 * scale),
    "linkage": lambda scale: linkage(50_000 * scale),
    "hydro_schedule": lambda scale: hydro_schedule(160_000 * scale),
    "brain_sources": lambda scale: brain_sources(20_000 * scale),
    "chip_placement": lambda scale: chip_placement(20_000 * scale),
    "strata": lambda scale: strata(10_000 * scale),
}
