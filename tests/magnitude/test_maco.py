import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import msso_fast as mf
from tests.problems import gaussian, maco_example_1, maco_example_2, random_start


def cost(a, data, r, lam, weight, x):
    error = data - a @ x
    return np.vdot(error, weight @ error).real + lam * np.linalg.norm(r @ abs(x)) ** 2


@pytest.mark.parametrize("method", ["maco", "lcqp"])
def test_example_2_reaches_the_known_optimum(method):
    fit = mf.maco(*maco_example_2(), method=method)
    assert (fit.misfit, fit.roughness) == pytest.approx((26.748, 1.106), abs=5e-4) and fit.converged
    assert (np.diff(fit.history) <= 0).all()
    assert method == "maco" or fit.history[1] == pytest.approx(fit.cost, rel=1e-10)


@pytest.mark.parametrize(("method", "table"), [("maco", (26.9, 1.10)), ("iqml", (35.9, 1.04))])
def test_iteration_30_is_the_papers_table(method, table):
    with pytest.warns(mf.ConvergenceWarning):
        fit = mf.maco(*maco_example_2(), method=method, max_iter=30, accelerate=False)
    assert fit.misfit == pytest.approx(table[0], abs=0.05) and fit.roughness == pytest.approx(table[1], abs=0.01)


@pytest.mark.parametrize("method", ["maco", "lcqp"])
def test_example_1_reaches_the_global_optimum_from_random_starts(method, backend):
    a, data, r, lam = maco_example_1()
    optimum = scipy.optimize.nnls(np.vstack([a, r]), np.append(abs(data), np.zeros(100)))[1] ** 2
    for seed in range(1, 6):
        fit = mf.maco(
            a, data, r, lam, method=method, x0=random_start(np.random.default_rng(seed), 100), backend=backend
        )
        assert fit.cost == pytest.approx(optimum, rel=1e-8)


def test_iqml_says_that_it_does_not_converge_on_example_1_and_maco_improves_on_it():
    with pytest.warns(mf.ConvergenceWarning, match="IQML need not converge"):
        fit = mf.maco(*maco_example_1(), method="iqml")
    assert not fit.converged
    assert mf.maco(*maco_example_1(), x0="iqml").history[0] <= fit.history.min() * (1 + 1e-9)


@pytest.mark.parametrize("method", ["maco", "lcqp"])
@pytest.mark.parametrize("shape", [(30, 12), (10, 45)])
@pytest.mark.parametrize("kind", ["none", "vector", "matrix"])
@pytest.mark.parametrize("sparse", [True, False])
def test_the_cost_falls_to_a_point_that_no_single_element_improves(method, shape, kind, sparse):
    rng = np.random.default_rng(0)
    a, data, root = gaussian(rng, shape), gaussian(rng, shape[0]), gaussian(rng, (shape[0], shape[0] - 2))
    r = np.vstack([np.diff(np.eye(shape[1]), axis=0), np.eye(shape[1])]) if sparse else gaussian(rng, (shape[1],) * 2)
    weight = {"none": None, "vector": rng.random(shape[0]), "matrix": root @ root.conj().T}[kind]
    full = {"none": np.eye(shape[0]), "vector": np.diag(weight) if kind == "vector" else None, "matrix": weight}[kind]
    fit = mf.maco(a, data, scipy.sparse.csr_matrix(r) if sparse else r, 0.7, weight, method, tol=1e-8)
    start = np.linalg.solve(a.conj().T @ full @ a + 0.7 * r.conj().T @ r, a.conj().T @ full @ data)
    assert fit.history[0] == pytest.approx(cost(a, data, r, 0.7, full, start), rel=1e-6)
    assert fit.cost == pytest.approx(cost(a, data, r, 0.7, full, fit.x)) and (np.diff(fit.history) <= 0).all()
    for step in 0.01 * np.kron(np.eye(shape[1]), [[1], [-1], [1j], [-1j]]):
        assert cost(a, data, r, 0.7, full, fit.x + step) > fit.cost - 1e-6


@pytest.mark.parametrize("method", ["maco", "lcqp", "iqml"])
@pytest.mark.parametrize("shape", [(30, 8), (4, 40)])
@pytest.mark.parametrize("complex_", [True, False])
def test_lam_zero_gives_least_squares_despite_zero_columns_and_a_zero_start(method, shape, complex_):
    rng = np.random.default_rng(0)
    a, data = gaussian(rng, shape, complex_), gaussian(rng, shape[0], complex_)
    a[:, 3] = 0
    best = a @ np.linalg.pinv(a) @ data
    for x0 in (None, np.zeros(shape[1])):
        fit = mf.maco(a, data, np.diff(np.eye(shape[1]), axis=0), 0, method=method, x0=x0)
        np.testing.assert_allclose(a @ fit.x, best, atol=1e-4)
        assert fit.x.dtype == a.dtype


@pytest.mark.parametrize("method", ["maco", "lcqp"])
def test_a_zero_column_takes_the_magnitude_of_its_neighbours(method):
    fit = mf.maco(np.diag([1, 0, 1]), [2j, 5, -2], np.diff(np.eye(3), axis=0), 1.0, method=method)
    np.testing.assert_allclose(abs(fit.x), 2, atol=1e-3)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_scaling_the_data_scales_x(scale):
    a, data, r, lam = maco_example_1()
    np.testing.assert_allclose(mf.maco(a, data * scale, r, lam).x / scale, mf.maco(a, data, r, lam).x, atol=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weight": [[1, 2], [2, 1]]}, "eigenvalue -1"),
        ({"weight": [[1, 1], [0, 1]]}, "Hermitian"),
        ({"weight": [1, -1]}, "negative"),
        ({"weight": [1, 1, 1]}, "weight has shape"),
        ({"a": [[1, np.nan], [0, 1]]}, "a holds NaN"),
        ({"r": scipy.sparse.csr_array([[np.nan, 1]])}, "r holds NaN"),
        ({"r": np.ones((2, 3))}, "2 columns"),
        ({"data": [1, 2, 3]}, "data has shape"),
        ({"x0": [1, 2, 3]}, "x0 has shape"),
        ({"lam": -1}, "lam must"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(mf.InputError, match=message):
        mf.maco(**{"a": np.eye(2), "data": [1, 2], "r": [[1, -1]], "lam": 1} | change)
