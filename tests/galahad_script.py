"""A script for `galahad.eqp`. Its argument is the package to import `eqp` from."""

import importlib
import json
import sys

import numpy as np
from examples import banded

eqp = importlib.import_module(f"{sys.argv[1]}.eqp")


def shape(value):
    return {key: shape(inner) for key, inner in value.items()} if isinstance(value, dict) else type(value).__name__


H, g, A, c = banded(12, 5)
(m, n), report = A.shape, {"options": eqp.initialize(), "answers": []}
H_row, H_col = (np.ascontiguousarray(index) for index in np.tril(H).nonzero())
A_row, A_col = (np.ascontiguousarray(index) for index in A.nonzero())
H_ptr, A_ptr = np.searchsorted(H_row, np.arange(n + 1)), np.searchsorted(A_row, np.arange(m + 1))
hessians = [
    ("coordinate", H_row, H_col, None, H[H_row, H_col]),
    ("coordinate", H_col, H_row, None, H[H_row, H_col]),
    ("SPARSE_BY_ROWS", None, H_col, H_ptr, H[H_row, H_col]),
    ("dense", None, None, None, H[np.tril_indices(n)]),
    ("diagonal", None, None, None, H.diagonal().copy()),
    ("scaled_identity", None, None, None, np.array([2.5])),
    ("identity", None, None, None, np.zeros(0)),
    ("shifted_least_distance", None, None, None, np.zeros(0)),
]
jacobians = [
    ("coordinate", A_row, A_col, None, A[A_row, A_col]),
    ("sparse_by_rows", None, A_col, A_ptr, A[A_row, A_col]),
    ("dense", None, None, None, A.ravel()),
]
for k, (H_type, *H_index, H_val) in enumerate(hessians):
    A_type, *A_index, A_val = jacobians[k % 3]
    options = eqp.initialize()
    options["fdc_options"]["symmetric_linear_solver"] = options["sbls_options"]["symmetric_linear_solver"] = "sytr "
    options["sbls_options"]["definite_linear_solver"] = "sytr "
    eqp.load(n, m, H_type, H_val.size, *H_index, A_type, A_val.size, *A_index, options)
    x, y = np.zeros(n), np.zeros(m)
    if H_type == "shifted_least_distance":
        eqp.solve_sldqp(n, m, 1.0, g, np.linspace(1, 2, n), np.arange(n) / 3, A_val.size, A_val, c, x, y)
    else:
        eqp.solve_qp(n, m, 1.0, g, H_val.size, H_val, A_val.size, A_val, c, x, y)
    inform = eqp.information()
    report["answers"] += [inform["status"], inform["obj"], *x, *y]
    report["inform"] = shape(inform)
    eqp.terminate()
print(json.dumps(report))
