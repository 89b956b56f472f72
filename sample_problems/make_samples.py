"""Write the samples in this folder: `python sample_problems/make_samples.py`. All their figures are made up."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np
import skfem as fem
from skfem.helpers import ddot, div, grad

FOLDER = Path(__file__).parent


def write(path: str, **keys: Any) -> None:
    lines = (f' "{key}": {json.dumps(value, default=np.ndarray.tolist)}' for key, value in keys.items())
    (FOLDER / path).parent.mkdir(exist_ok=True)
    (FOLDER / path).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def coordinate(M: np.ndarray) -> dict[str, Any]:
    rows, columns = M.nonzero()
    return {"type": "coordinate", "row": rows + 1, "col": columns + 1, "val": M[rows, columns]}


def manual() -> None:
    """The example of GALAHAD's manual. Its objective is 4/9."""
    H, A = coordinate(np.eye(3)), coordinate(np.array([[2.0, 1, 0], [0, 1, 1]]))
    by_rows = {"type": "sparse_by_rows", "ptr": [1, 3, 5], "col": [1, 2, 2, 3], "val": [2, 1, 1, 1]}
    common = {"n": 3, "m": 2, "index_base": 1, "f": 1.0, "g": [0, 2, 0], "c": [3, 0]}
    write("manual.json", name="MANUAL", **common, H=H, A=A)
    schemes = {
        "sparse_by_rows": (
            {"type": "sparse_by_rows", "ptr": [1, 2, 3, 4], "col": [1, 2, 3], "val": [1, 1, 1]},
            by_rows,
        ),
        "sparse_by_columns": (
            H,
            {"type": "sparse_by_columns", "ptr": [1, 2, 4, 5], "row": [1, 1, 2, 2], "val": [2, 1, 1, 1]},
        ),
        "dense": ({"type": "dense", "val": [1, 0, 1, 0, 0, 1]}, {"type": "dense", "val": [2, 1, 0, 0, 1, 1]}),
        "dense_by_columns": (H, {"type": "dense_by_columns", "val": [2, 0, 1, 1, 0, 1]}),
        "diagonal": ({"type": "diagonal", "val": [1, 1, 1]}, by_rows),
        "scaled_identity": ({"type": "scaled_identity", "val": [1]}, by_rows),
        "identity": ({"type": "identity"}, by_rows),
        "lists": (np.eye(3), [[2, 1, 0], [0, 1, 1]]),
    }
    for scheme, (hessian, jacobian) in schemes.items():
        write(f"storage/{scheme}.json", name=scheme.upper(), **common, H=hessian, A=jacobian)
    write("storage/least_distance.json", name="LEAST_DISTANCE", **common, w=[1, 1, 1], x0=[0, 0, 0], A=A)
    write("linear_unbounded.json", name="LINEAR", **common, H={"type": "zero"}, A=A)


def portfolio() -> None:
    """The least variance for a 6% expected return, with short sales allowed."""
    volatility, exposure = np.array([0.04, 0.07, 0.16, 0.22, 0.14, 0.15]), np.array([-0.1, 0.4, 0.9, 0.8, 0.6, 0.1])
    correlation = np.outer(exposure, exposure) + np.diag(1 - exposure**2)
    write(
        "portfolio.json",
        name="PORTFOLIO",
        variable_names=["GOV_BONDS", "CORP_BONDS", "LARGE_CAP", "SMALL_CAP", "PROPERTY", "GOLD"],
        constraint_names=["BUDGET", "RETURN"],
        H=(2 * np.outer(volatility, volatility) * correlation).round(8),
        A=[[1, 1, 1, 1, 1, 1], [0.025, 0.04, 0.08, 0.10, 0.065, 0.035]],
        b=[1, 0.06],
    )


def network() -> None:
    """Water through pipes with the least loss. The balances add up to zero, so one of them is dependent."""
    nodes = ["WELL", "NORTH", "SOUTH", "MARKET", "HARBOUR"]
    pipes = {(0, 1): 1.0, (0, 2): 2.0, (1, 2): 4.0, (1, 3): 1.5, (2, 3): 2.5, (2, 4): 1.0, (3, 4): 3.0}
    A = np.zeros((len(nodes), len(pipes)))
    for k, (tail, head) in enumerate(pipes):
        A[tail, k], A[head, k] = -1, 1
    write(
        "network_flow.json",
        name="NETWORK",
        index_base=1,
        variable_names=[f"{nodes[tail][:4]}-{nodes[head][:4]}" for tail, head in pipes],
        constraint_names=nodes,
        H={"type": "diagonal", "val": list(pipes.values())},
        A=coordinate(A),
        b=[-10, 2, 1, 4, 3],
    )


def optimal_control(steps: int = 10, dt: float = 0.5) -> None:
    """Bring a cart from position 1 to rest at 0 with the least effort. A step has a force, position and speed."""
    now, before = np.array([[-dt * dt / 2, 1, 0], [-dt, 0, 1]]), np.array([[0, -1, -dt], [0, 0, -1]])
    A = np.vstack([np.kron(np.eye(steps), now) + np.kron(np.eye(steps, k=-1), before), np.eye(3 * steps)[-2:]])
    write(
        "optimal_control.json",
        name="CART",
        index_base=1,
        variable_names=[f"{what}{k + 1}" for k in range(steps) for what in ("FORCE", "POS", "SPEED")],
        H={"type": "diagonal", "val": np.tile([dt, 0, 0], steps)},
        A=coordinate(A),
        b=np.eye(2 * steps + 2)[0],
    )


def stokes(cells: int = 3) -> None:
    """Slow flow in a closed box that a force stirs, in Taylor-Hood elements. y is the pressure.

    The pressure is free up to a constant, so one row is dependent. Entries near 1e-17 are as assembly left them.
    """
    ticks = np.linspace(0, 1, cells + 1)
    velocity = fem.Basis(fem.MeshTri.init_tensor(ticks, ticks), fem.ElementVector(fem.ElementTriP2()))
    pressure = velocity.with_element(fem.ElementTriP1())
    H = fem.BilinearForm(lambda u, v, w: ddot(grad(u), grad(v))).assemble(velocity).toarray()
    A = fem.BilinearForm(lambda u, q, w: div(u) * q).assemble(velocity, pressure).toarray()
    force = fem.LinearForm(lambda v, w: 100 * w.x[1] * v[0]).assemble(velocity)
    inner = velocity.complement_dofs(velocity.get_dofs())
    H, A = np.tril(H[np.ix_(inner, inner)]), A[:, inner]
    write(
        "stokes.json",
        name="STOKES",
        n=inner.size,
        m=len(A),
        index_base=1,
        H=coordinate(H),
        g=-force[inner],
        A=coordinate(A),
    )


def write_table(path: str, header: list[str], names: list[str], values: Any) -> None:
    rows = ([name, *(f"{value:g}" for value in np.atleast_1d(row))] for name, row in zip(names, values, strict=True))
    (FOLDER / path).parent.mkdir(exist_ok=True)
    (FOLDER / path).write_text("".join(",".join(row) + "\n" for row in (header, *rows)))


def curve() -> None:
    """A cubic for a gauge's signal against its load. It must pass through the zero and the full-scale point."""
    loads, terms = np.arange(1, 10) / 10, ["constant", "linear", "square", "cube"]
    signals = [0.612, 1.187, 1.748, 2.262, 2.771, 3.239, 3.702, 4.141, 4.577]
    names, ends = [f"load_{100 * load:.0f}" for load in loads], ["zero", "full_scale"]
    write_table("curve/design.csv", ["observation", *terms], names, np.vander(loads, 4, increasing=True))
    write_table("curve/observed.csv", ["observation", "signal"], names, signals)
    write_table("curve/A.csv", ["constraint", *terms], ends, np.vander([0, 1], 4, increasing=True))
    write_table("curve/b.csv", ["constraint", "signal"], ends, [0, 5])


def meters() -> None:
    """Flows in a plant, in tonnes an hour. Two meters share the feed, the bypass has none, and FT-104 reads high."""
    streams = ["feed", "bypass", "heated", "mixed", "top", "bottom"]
    balances = {"splitter": [1, -1, -1, 0, 0, 0], "mixer": [0, 1, 1, -1, 0, 0], "column": [0, 0, 0, 1, -1, -1]}
    tags, measured = ["FT-101", "FT-102", "FT-103", "FT-104", "FT-105", "FT-106"], [0, 0, 2, 3, 4, 5]
    write_table("meters/design.csv", ["meter", *streams], tags, np.eye(6)[measured])
    write_table("meters/readings.csv", ["meter", "flow"], tags, [100.4, 99.1, 64.8, 106.9, 41.2, 58.5])
    write_table("meters/sigma.csv", ["meter", "sigma"], tags, [1, 1.5, 0.8, 2, 0.5, 0.6])
    write_table("meters/balances.csv", ["unit", *streams], [*balances], balances.values())
    files = {"design": "design.csv", "observed": "readings.csv", "sigma": "sigma.csv", "A": "balances.csv"}
    write("meters/problem.json", name="METERS", **files)


def matrix_market() -> None:
    write("matrix_market/problem.json", name="MATRIX_MARKET", f=1.0, H="H.mtx", A="A.mtx", g="g.mtx", c="c.txt")
    files = {
        "H.mtx": "%%MatrixMarket matrix coordinate real symmetric\n3 3 3\n1 1 1.0\n2 2 1.0\n3 3 1.0\n",
        "A.mtx": "%%MatrixMarket matrix coordinate real general\n2 3 4\n1 1 2.0\n1 2 1.0\n2 2 1.0\n2 3 1.0\n",
        "g.mtx": "%%MatrixMarket matrix array real general\n3 1\n0.0\n2.0\n0.0\n",
        "c.txt": "3.0\n0.0\n",
    }
    for name, text in files.items():
        (FOLDER / "matrix_market" / name).write_text(text)


if __name__ == "__main__":
    for make in (manual, portfolio, network, optimal_control, stokes, curve, meters, matrix_market):
        make()
    write("infeasible.json", name="CONFLICT", H="identity", A=[[1, 1, 0], [0, 0, 1], [2, 2, 0]], b=[1, 5, 3])
