"""Meshes, graphs and small matrices from which the benchmark's applications are assembled."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp
import skfem as fem
from scipy.spatial import Delaunay

from benchmarks.generators import QP

# Inner nodes move by up to this part of a cell, which is too little to turn a triangle over.
JITTER = 0.2


def assembled(H: sp.sparray, g: np.ndarray, A: sp.sparray, c: np.ndarray) -> QP:
    """The problem with H exactly symmetric, and every stored entry kept."""
    H, A = sp.csr_array((H + H.T) / 2), sp.csr_array(A)
    H.sum_duplicates()
    A.sum_duplicates()
    return QP(H, np.asarray(g, dtype=float), A, np.asarray(c, dtype=float))


def selection(columns: np.ndarray, n: int) -> sp.csr_array:
    """The matrix that takes the entries `columns` from a vector of length n."""
    return sp.eye_array(n, format="csr")[columns]


def cells_per_side(unknowns: float, per_square: int) -> int:
    """Cells along each side of a square mesh, each of which brings `per_square` unknowns."""
    return max(2, round(math.sqrt(unknowns / per_square)))


def square_mesh(cells: int, seed: int | None = None) -> fem.MeshTri:
    """Triangles on the unit square. With a seed the inner nodes are displaced, as by a mesh generator."""
    ticks = np.linspace(0, 1, cells + 1)
    mesh = fem.MeshTri.init_tensor(ticks, ticks)
    if seed is None:
        return mesh
    points, inner = mesh.p.copy(), mesh.interior_nodes()
    points[:, inner] += np.random.default_rng(seed).uniform(-JITTER, JITTER, (2, inner.size)) / cells
    return fem.MeshTri(points, mesh.t)


def delaunay_edges(points: np.ndarray) -> np.ndarray:
    """The edges of the Delaunay triangulation of `points`, one pair to a row."""
    triangles = Delaunay(points).simplices
    sides = np.vstack([triangles[:, [0, 1]], triangles[:, [1, 2]], triangles[:, [0, 2]]])
    return np.unique(np.sort(sides, axis=1), axis=0)


def jittered_grid(count: float, rng: np.random.Generator) -> np.ndarray:
    """About `count` points, a unit apart, scattered about the nodes of a grid."""
    side = max(3, round(math.sqrt(count)))
    nodes = np.indices((side, side)).reshape(2, -1).T
    return nodes + rng.uniform(-0.3, 0.3, nodes.shape)


def differences(edges: np.ndarray, nodes: int) -> sp.csr_array:
    """Edges by nodes: the value at an edge's head less that at its tail."""
    return selection(edges[:, 1], nodes) - selection(edges[:, 0], nodes)


def least_squares(
    design: sp.sparray, observed: np.ndarray, deviation: np.ndarray | float
) -> tuple[sp.csr_array, np.ndarray]:
    """H and g of half the sum of squares of (design x - observed) / deviation, without its constant."""
    weighted = sp.diags_array(np.ones(observed.size) / deviation**2) @ design
    return sp.csr_array(design.T @ weighted), -(weighted.T @ observed)


def block_rows(blocks: np.ndarray, positions: np.ndarray, count: int) -> sp.csr_array:
    """The matrix of `count` block columns whose block row k is zero but for blocks[k], in block column positions[k]."""
    rows, height, width = blocks.shape
    return sp.bsr_array((blocks, positions, np.arange(rows + 1)), shape=(rows * height, count * width)).tocsr()


def cross_matrices(vectors: np.ndarray) -> np.ndarray:
    """For each row v of `vectors`, the matrix that takes u to the cross product of v and u."""
    return np.cross(np.eye(3), vectors[:, None, :])


def grid_edges(shape: tuple[int, ...], steps: np.ndarray) -> np.ndarray:
    """The pairs of a grid's nodes, numbered in C order, that are one of the nonnegative `steps` apart."""
    nodes, pairs = np.arange(math.prod(shape)).reshape(shape), []
    for step in steps:
        tails = nodes[tuple(slice(size - offset) for size, offset in zip(shape, step, strict=True))]
        heads = nodes[tuple(slice(offset, None) for offset in step)]
        pairs.append(np.column_stack([tails.ravel(), heads.ravel()]))
    return np.vstack(pairs)
