import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import msso_fast as mf


def problem(count, complex_, banded):
    rng = np.random.default_rng(0)
    a = scipy.sparse.diags_array([0.3, 1, 0.3j if complex_ else -0.2], offsets=[-1, 0, 1], shape=(count + 1, count))
    a = a.tocsr()[:, np.arange(count) if banded else rng.permutation(count)]
    phases = np.exp(2j * np.pi * rng.random(count)) if complex_ else rng.choice([-1, 1], count)
    data = a @ ((2 + np.sin(np.arange(count) / 5)) * phases) + 0.1 * rng.standard_normal(count + 1)
    return a, data, scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(count - 1, count))


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("banded", [False, True])
@pytest.mark.parametrize("weighted", [0, 1, 2])
@pytest.mark.parametrize("form", [scipy.sparse.coo_matrix, aslinearoperator])
def test_sparse_and_operator_input_give_the_dense_result(form, weighted, banded, complex_):
    a, data, r = problem(50, complex_, banded)
    weight = [None, np.linspace(1, 2, 51), np.eye(51) + 0.01][weighted]
    dense, other = (mf.maco(matrix, data, r, 0.1, weight, tol=1e-14) for matrix in (a.toarray(), form(a)))
    np.testing.assert_allclose(other.x, dense.x, atol=1e-4)
    assert other.x.dtype == dense.x.dtype and (np.diff(other.history) <= 0).all()


@pytest.mark.parametrize("method", ["maco", "lcqp", "iqml"])
def test_every_method_takes_a_sparse_matrix(method, backend):
    a, data, r = problem(30, True, True)
    dense, sparse = (mf.maco(matrix, data, r, 0.1, method=method, backend=backend) for matrix in (a.toarray(), a))
    assert sparse.cost == pytest.approx(dense.cost, rel=1e-6)


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, aslinearoperator])
def test_nothing_is_made_dense(form):
    a, data, r = problem(20_000, True, False)
    tracemalloc.start()
    mf.maco(form(a), data, r, 1, tol=1e-3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_an_operator_that_cannot_be_used_is_named():
    a, data, r = problem(10, False, True)
    with pytest.raises(mf.InputError, match="without rmatvec"):
        mf.maco(LinearOperator(a.shape, a.dot), data, r, 1)
    with pytest.raises(mf.InputError, match="LinearOperator does not give"):
        mf.maco(aslinearoperator(a), data, r, 1, method="lcqp")
