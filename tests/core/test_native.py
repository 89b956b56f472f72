"""The private kernels of NumPy and SciPy, and the public calls that take their place if they go."""

import pickle

import numpy as np
import planted
import pytest
import scipy.sparse as sp

from eqp_cli.core import native
from eqp_cli.linalg.backends.qdldl import QdldlAnalysis


@pytest.fixture(params=["kernels", "fallback"])
def either(request, monkeypatch):
    if request.param == "fallback":
        monkeypatch.setattr(native, "_sparse", None)
        monkeypatch.setattr(native, "_dense", None)


def test_the_kernels_are_still_there():
    assert native._sparse is not None
    assert native._dense is not None


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_sparse_kernels(either, dtype, index_type):
    rng = np.random.default_rng(0)
    P, Q = ((rng.integers(-2, 3, (7, 5)) * (rng.random((7, 5)) < 0.6)).astype(dtype) for _ in range(2))
    M, N, v = sp.csr_array(P), pickle.loads(pickle.dumps(sp.csr_array(Q))), np.arange(14.0)[::2]
    M.indices, M.indptr = M.indices.astype(index_type), M.indptr.astype(index_type)
    assert native.is_canonical(M)
    assert np.array_equal(native.as_dense(M), P)
    assert np.array_equal(native.product(M, v[:5]), P @ v[:5])
    assert np.array_equal(native.product(M.T, v), v @ P)
    assert np.array_equal(native.transpose_by_rows(M).toarray(), P.T)
    assert np.array_equal(native.plus(M, N).toarray(), P + Q)
    assert native.plus(M, N).nnz == np.count_nonzero(P + Q)
    with pytest.raises(ValueError, match="mismatch"):
        native.product(M, v)


def test_a_wide_block_is_solved_with_sparse_factors(either):
    rng = np.random.default_rng(1)
    M = rng.normal(size=(60, 60)) * (rng.random((60, 60)) < 0.05)
    M, sides = M @ M.T + np.eye(60), rng.normal(size=(40, 60))
    factors = QdldlAnalysis().factorize(sp.csr_array(np.triu(M)))
    assert factors.solve(sides) == pytest.approx(np.linalg.solve(M, sides.T).T, abs=1e-13)


def test_dense_kernels(either):
    stack = np.array([[[2.0, 0], [0, -4]], [[1, 1], [1, 1]]])
    with np.errstate(all="ignore"):
        found = native.inverses(stack)
        assert np.array_equal(native.inverses(stack[0]), found[0])
    assert found[0].tolist() == [[0.5, 0], [0, -0.25]]
    assert np.isnan(found[1]).all()
    assert native.eigenvalues(stack[0]).tolist() == [-4, 2]


@pytest.mark.parametrize("either", ["fallback"], indirect=True)
def test_problems_are_solved_without_the_kernels(either):
    assert planted.sweep(range(38), most=120)[1] == []
