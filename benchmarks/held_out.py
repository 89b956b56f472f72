"""Seeded applications that show the solver's speed on problems for which it was not tuned.

They are the other half of the draw that `tuning` describes. Do not read or profile them while tuning. A family that
has guided a change to the solver belongs in `tuning`, and a new one takes its place.

`scale` multiplies the unknowns, or a dense H's entries.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
import skfem as fem
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation
from scipy.special import erf
from skfem.models.poisson import laplace, mass, unit_load

from benchmarks.assembly import (
    assembled,
    block_rows,
    cells_per_side,
    cross_matrices,
    differences,
    grid_edges,
    jittered_grid,
    least_squares,
    selection,
    square_mesh,
)
from benchmarks.generators import QP


def partial_charges(entries: float) -> QP:
    """Molecular simulation: equalize the electronegativities in a drop of water, in electronvolts and angstroms.

    H is dense, with about `entries` entries: the Coulomb energy of Gaussian charges. Each molecule is neutral, and
    so is the drop, which makes one row redundant. x is unique.
    """
    rng, molecules = np.random.default_rng(53), max(4, round(math.sqrt(entries) / 3))
    side = math.ceil((2 * molecules) ** (1 / 3))
    lattice = 3.1 * (np.indices((side,) * 3).reshape(3, -1).T - (side - 1) / 2)
    oxygens = lattice[np.argsort(np.linalg.norm(lattice, axis=1), kind="stable")[:molecules]]
    oxygens += rng.normal(0, 0.15, oxygens.shape)
    water = np.array([[0, 0, 0], [0.757, 0.586, 0], [-0.757, 0.586, 0]])
    turns = Rotation.from_quat(rng.standard_normal((molecules, 4))).as_matrix()
    atoms = (oxygens[:, None] + water @ turns).reshape(-1, 3)

    coulomb = 14.4
    radius, hardness, electronegativity = np.tile([[0.9, 0.85, 0.85], [13.4, 13.9, 13.9], [8.7, 4.5, 4.5]], molecules)
    distances = cdist(atoms, atoms) + np.eye(len(atoms))  # the diagonal is set below
    H = coulomb * erf(distances / np.hypot.outer(radius, radius)) / distances
    np.fill_diagonal(H, hardness)
    in_molecule = selection(np.arange(len(atoms)) // 3, molecules).T
    A = sp.vstack([in_molecule, sp.csr_array(np.ones((1, len(atoms))))])
    return assembled(sp.csr_array(H), electronegativity, A, np.zeros(molecules + 1))


def bundle_adjustment(unknowns: float) -> QP:
    """Computer vision: a Gauss-Newton step for a drone's poses and the points that it saw, in metres and pixels.

    The lens has two unknowns, which make two dense rows of H. The first pose is held. No row is redundant. x is
    not unique: photographs do not tell the scene's size.
    """
    rng, focal, views = np.random.default_rng(54), 3000.0, 5
    stations = 25 * jittered_grid(unknowns / 186, rng)
    cameras = np.column_stack([stations, rng.normal(80, 3, len(stations))])
    count = max(60, round((unknowns - 6 * len(cameras)) / 3))
    points = np.column_stack([rng.uniform(-10, stations.max() + 10, (count, 2)), rng.uniform(0, 20, count)])
    camera = KDTree(stations).query(points[:, :2], views)[1].ravel()
    point = np.repeat(np.arange(count), views)

    attitude = Rotation.from_rotvec(rng.normal(0, 0.08, cameras.shape)).as_matrix()[camera]
    rays = np.einsum("kij,kj->ki", attitude, points[point] - cameras[camera])
    image = rays[:, :2] / rays[:, 2:]
    by_ray = np.concatenate([np.tile(np.eye(2), (len(rays), 1, 1)), -image[:, :, None]], axis=2)
    by_ray *= focal / rays[:, 2:, None]
    by_point = by_ray @ attitude
    by_pose = np.concatenate([-by_point, -by_ray @ cross_matrices(rays)], axis=2)
    by_lens = np.stack([image, focal * image * (image**2).sum(axis=1, keepdims=True)], axis=2)
    lens = sp.csr_array(by_lens.reshape(-1, 2))  # focal length, and radial distortion
    design = sp.hstack(
        [block_rows(by_pose, camera, len(cameras)), block_rows(by_point, point, count), lens], format="csr"
    )

    n = design.shape[1]
    errors = np.concatenate([np.tile([0.3] * 3 + [0.003] * 3, len(cameras)), np.full(3 * count, 0.3), [5, 0.005]])
    H, g = least_squares(design, design @ rng.normal(0, errors) + rng.normal(0, 0.5, design.shape[0]), 0.5)
    calibration, _ = least_squares(selection(np.arange(n - 2, n), n), np.zeros(2), errors[-2:])
    return assembled(H + calibration, g, selection(np.arange(6), n), np.zeros(6))


def _stoichiometry(metabolites: int, cofactors: int, rng: np.random.Generator) -> sp.csr_array:
    """One microbe's metabolites, and then both forms of its cofactors, by its reactions. The last is growth."""
    reactions = round(1.4 * metabolites)
    # Reaction k makes metabolite k from earlier ones, so all can be made from the first. The rest join pathways.
    product = np.concatenate([np.arange(1, metabolites), rng.integers(1, metabolites, reactions - metabolites + 1)])
    substrate = np.maximum(product - rng.geometric(0.3, reactions), 0)
    substrate[metabolites:] = rng.integers(product[metabolites:])
    partner = (product * rng.random(reactions) ** 3).astype(int)  # central metabolites take part most often
    has_partner = sp.diags_array(1.0 * (rng.random(reactions) < 0.2))
    carbon = differences(np.column_stack([substrate, product]), metabolites) - has_partner @ selection(
        partner, metabolites
    )

    turnover = sp.diags_array(rng.choice([-1.0, 0, 1, 2], reactions, p=[0.2, 0.55, 0.2, 0.05]))
    spent = turnover @ selection(np.minimum(rng.geometric(0.4, reactions), cofactors) - 1, cofactors)
    biomass = 10 ** rng.uniform(-4, 0, (1, metabolites)) * (rng.random(metabolites) < 0.1)
    # Between them come the reactions that restore each cofactor. Growth spends the first, which is ATP.
    spent = sp.vstack([spent, -sp.eye_array(cofactors), 50 * sp.eye_array(1, cofactors)])
    carbon = sp.vstack([carbon, sp.csr_array((cofactors, metabolites)), sp.csr_array(-biomass)])
    return sp.csr_array(sp.hstack([carbon, -spent, spent]).T)


def metabolism(unknowns: float) -> QP:
    """Systems biology: the steady fluxes of a community of microbes that best fit measured ones, in mmol/gDW/h.

    A third of the fluxes are measured, and H is zero on the others. Each cofactor of each microbe is conserved,
    which makes a row redundant. x is not unique: some cycles have no measured flux.
    """
    rng, cofactors = np.random.default_rng(55), 6
    species = max(2, round(unknowns / 1200))
    metabolites = max(20, round(unknowns / species / 1.5))
    shared = metabolites // 10
    cells, exchanges, growth = [], [], []
    for abundance in rng.dirichlet(np.ones(species)):
        inside = _stoichiometry(metabolites, cofactors, rng)
        taken = np.union1d([0], rng.choice(shared, shared // 2))
        cells.append(sp.hstack([selection(10 * taken, inside.shape[0]).T, inside]))
        exchanges.append(-abundance * selection(taken, shared).T @ sp.eye_array(taken.size, cells[-1].shape[1]))
        growth.append(cells[-1].shape[1])
    balances = sp.block_array([[sp.block_diag(cells), None], [sp.hstack(exchanges), sp.eye_array(shared)]])

    m, n = balances.shape
    measured = np.flatnonzero(rng.random(n) < 1 / 3)
    fluxes = rng.lognormal(-1, 1.5, measured.size)
    H, g = least_squares(selection(measured, n), fluxes, 0.1 * fluxes + 0.01)
    A = sp.vstack([balances, selection(np.cumsum(growth) - 1, n)])
    return assembled(H, g, A, np.concatenate([np.zeros(m), np.full(species, -0.2)]))


def assimilation(unknowns: float) -> QP:
    """Atmospheric science: 4D-Var for a pollutant's first state and its emissions, in parts per billion and hours.

    Every state of a two-dimensional transport model is an unknown. H is zero on the later ones, except at the
    stations. No row is redundant. x is unique.
    """
    rng, side = np.random.default_rng(56), max(4, round((1.5 * unknowns) ** (1 / 3)))
    cells, hours = side**2, round(side / 1.5)
    faces = grid_edges((side, side), np.eye(2, dtype=int))
    across, places = differences(faces, cells), np.indices((side, side)).reshape(2, -1).T / side
    laplacian, middles = across.T @ across, places[faces].mean(axis=1)

    def transport(hour: int) -> sp.csr_array:
        """An upwind step, with mixing and deposition, in a wind that meanders."""
        phase = 2 * np.pi * middles[:, ::-1] + hour / 6
        courant = (0.2 * np.sin(phase) * (across @ places) * side).sum(axis=1)
        upwind = selection(np.where(courant > 0, faces[:, 0], faces[:, 1]), cells)
        return 0.98 * sp.eye_array(cells) + across.T @ sp.diags_array(courant) @ upwind - 0.03 * laplacian

    states = (hours + 1) * cells
    steps = sp.block_diag([transport(hour) for hour in range(hours)]) @ sp.eye_array(hours * cells, states)
    emitted = selection(np.tile(np.arange(cells), hours), cells)
    A = sp.hstack([sp.eye_array(hours * cells, states, k=cells) - steps, -emitted])

    # The background errors are correlated over three cells, and those of the inventory are not.
    root = (sp.eye_array(cells) + 9 * laplacian) / 60
    inventory = rng.lognormal(-1, 1.2, cells)
    prior = sp.block_diag([root.T @ root, sp.csr_array((hours * cells,) * 2), sp.diags_array(4 / inventory**2)])
    stations = rng.choice(cells, max(2, cells // 25), replace=False)
    observed = (cells * np.arange(1, hours + 1)[:, None] + stations).ravel()
    H, g = least_squares(selection(observed, states + cells), rng.normal(0, 3, observed.size), 1.5)
    return assembled(H + prior, g, A, np.zeros(hours * cells))


def liquid_bridge(unknowns: float) -> QP:
    """Capillarity: the sag of a column of water between two discs, from the second variation of its area, in CGS units.

    The column is longer than half its circumference, so H is indefinite, and only the dense row that keeps the
    volume makes it stable. Two rows are redundant, where the seam of the mesh meets the rims. x is unique.
    """
    radius, tension, weight = 0.03, 72.0, 981.0
    unit = square_mesh(max(4, cells_per_side(unknowns, 1)), seed=58)
    basis = fem.Basis(unit.scaled([2 * np.pi * radius, 1.5 * np.pi * radius]), fem.ElementTriP1())
    M, (around, along) = sp.csr_array(mass.assemble(basis)), unit.p
    H = tension * (sp.csr_array(laplace.assemble(basis)) - M / radius**2)
    slope = 0.3  # of the column's axis, in radians
    height = math.sin(slope) * basis.doflocs[1] + math.cos(slope) * radius * np.cos(2 * np.pi * around)

    rims = selection(np.flatnonzero((along == 0) | (along == 1)), basis.N)
    seam = differences(np.column_stack([np.flatnonzero(around == 0), np.flatnonzero(around == 1)]), basis.N)
    A = sp.vstack([rims, seam, sp.csr_array(unit_load.assemble(basis)[None, :])])
    return assembled(H, weight * (M @ height), A, np.zeros(A.shape[0]))


def building_model(unknowns: float) -> QP:
    """Building physics: a Newton step to identify a house's conductances from a long log, in kelvins and W/K.

    The temperatures and disturbances of every ten minutes are unknowns, and the conductances are dense columns.
    They multiply the walls' unmeasured temperatures, so H is indefinite, though definite on A's null space. No row
    is redundant. x is unique.
    """
    rng, rooms, seconds, disturbance, sensor = np.random.default_rng(61), 4, 600.0, 0.02, 0.1
    nodes, air = 2 * rooms, np.arange(rooms)
    steps = max(12, round(unknowns / (2 * nodes)))
    # Heat passes from each room to its wall, from there to the outside (the last node), and to the next room.
    paths = np.column_stack([[*air, *(air + rooms), *air[:-1]], [*(air + rooms), *[nodes] * rooms, *air[1:]]])
    drops = differences(paths, nodes + 1).toarray()
    conductance = rng.uniform(30, 200, len(paths))
    per_watt = seconds / np.repeat([1e6, 1.5e7], rooms)
    gains = -per_watt[:, None] * drops[:, :nodes].T
    step = gains * conductance @ drops + np.eye(nodes, nodes + 1)

    days = np.arange(steps) * seconds / 86_400
    temperatures = np.full((steps, nodes + 1), 290.0)
    temperatures[:, nodes] = 281 - 8 * np.cos(2 * np.pi * days / 365) - 4 * np.cos(2 * np.pi * days)
    heating = np.repeat(rng.choice([0, 1500], (steps, rooms)), 6, axis=0)[:steps] @ np.eye(rooms, nodes)
    noise = rng.normal(0, disturbance, (steps - 1, nodes))
    for now in range(steps - 1):
        temperatures[now + 1, :nodes] = step @ temperatures[now] + per_watt * heating[now] + noise[now]

    earlier, later = sp.eye_array(steps - 1, steps), sp.eye_array(steps - 1, steps, k=1)
    by_state = sp.kron(later, sp.eye_array(nodes), "csr") - sp.kron(earlier, step[:, :nodes], "csr")
    by_conductance = -(gains * (temperatures[:-1] @ drops.T)[:, None, :]).reshape(-1, len(paths))
    A = sp.hstack([by_state, -sp.eye_array(noise.size), sp.csr_array(by_conductance)])

    measured = (nodes * np.arange(steps)[:, None] + air).ravel()
    fit, slope = least_squares(selection(measured, steps * nodes), rng.normal(0, sensor, measured.size), sensor)
    first_state = sp.diags_array(1.0 * (np.arange(steps * nodes) < nodes))
    multipliers = noise / (disturbance**2 + sensor**2)  # as estimated at the last iterate
    mixed = -(drops[:, :nodes].T * (earlier.T @ multipliers @ gains)[:, None, :]).reshape(-1, len(paths))
    H = sp.block_array(
        [
            [fit + first_state, None, sp.csr_array(mixed)],
            [None, sp.eye_array(noise.size) / disturbance**2, None],
            [sp.csr_array(mixed.T), None, sp.diags_array((0.2 * conductance) ** -2)],
        ]
    )
    g = np.concatenate([slope, noise.ravel() / disturbance**2, np.zeros(len(paths))])
    return assembled(H, g, A, rng.normal(0, 1e-3, noise.size))


HELD_OUT: dict[str, Callable[[float], QP]] = {
    "partial_charges": lambda scale: partial_charges(4_500_000 * scale),
    "bundle_adjustment": lambda scale: bundle_adjustment(60_000 * scale),
    "metabolism": lambda scale: metabolism(80_000 * scale),
    "assimilation": lambda scale: assimilation(20_000 * scale),
    "liquid_bridge": lambda scale: liquid_bridge(40_000 * scale),
    "building_model": lambda scale: building_model(100_000 * scale),
}
