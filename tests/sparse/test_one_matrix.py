import cvxpy
import numpy as np
import pytest
import scipy.sparse
from sklearn import datasets
from sklearn.linear_model import LassoLars

import msso_fast as mf
from msso_fast.sklearn import GroupLasso
from tests.problems import correlation_norms, gaussian, relative_gap, sparse_problem

CONVEX, GREEDY = ["newton", "irls", "rbrs", "cbcs", "socp"], ["auto", "mp", "omp", "lsmp"]
LABELS = np.array(list("cabbcadddedfgfghhhhh"))


def problem(outputs, complex_, length=14, seed=0):
    rng = np.random.default_rng(seed)
    matrix = gaussian(rng, (length, 20), complex_) * (rng.random((length, 20)) < 0.6)
    return matrix, gaussian(rng, (outputs, 4), complex_) @ matrix[:, [1, 5, 8, 12]].T + 0.3 * gaussian(
        rng, (outputs, length), complex_
    )


def expanded(matrix, outputs):
    return np.array([np.kron(np.eye(outputs)[:, [p]], matrix) for p in range(outputs)])


@pytest.mark.parametrize("method", CONVEX)
@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("outputs", [1, 3])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_each_convex_method_solves_the_expanded_problem(method, complex_, outputs, form, backend):
    matrix, data = problem(outputs, complex_)
    systems = expanded(matrix, outputs)
    lam = 0.1 * correlation_norms(systems, data.ravel()).max()
    fit = mf.group_lasso(form(matrix), data, lam, method, 1e-9, backend=backend)
    assert relative_gap(systems, data.ravel(), lam, fit.weights) < 2e-9 and fit.weights.dtype == data.dtype


@pytest.mark.parametrize("method", [*GREEDY, "newton"])
@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("outputs", [3, 25])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.coo_matrix])
@pytest.mark.usefixtures("either_basis")
def test_each_greedy_method_picks_what_it_picks_in_the_expanded_problem(method, complex_, outputs, form, backend):
    matrix, data = problem(outputs, complex_)
    whole = mf.solve_path(expanded(matrix, outputs), data.ravel(), 7, method)
    for found, expected in zip(mf.solve_path(form(matrix), data, 7, method, backend=backend), whole, strict=True):
        np.testing.assert_allclose(found.weights, expected.weights, atol=1e-9)
        assert found.residual_norm == pytest.approx(expected.residual_norm)


@pytest.mark.parametrize("method", CONVEX)
@pytest.mark.parametrize(("outputs", "complex_", "length"), [(1, False, 14), (2, True, 30), (1, True, 8)])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_array])
def test_unequal_groups_with_weights_agree_with_cvxpy(method, outputs, complex_, length, form, backend):
    matrix, data = problem(outputs, complex_, length)
    weights, x = [1, 2, 0, 0.5, 1, np.inf, 1, 3], cvxpy.Variable((outputs, 20), complex=complex_)
    groups = [np.flatnonzero(name == LABELS) for name in "abcdefgh"]
    penalty = sum(weight * cvxpy.norm(x[:, own], "fro") for weight, own in zip(weights, groups) if weight < np.inf)
    cost = cvxpy.sum_squares(x @ matrix.T - data) / 2 + 0.7 * penalty
    least = cvxpy.Problem(cvxpy.Minimize(cost), [x[:, groups[5]] == 0]).solve(cvxpy.CLARABEL)
    fit = mf.group_lasso(form(matrix), data, 0.7, method, groups=LABELS, block_weights=weights, backend=backend)
    x.value = fit.weights
    assert cost.value == pytest.approx(least, rel=1e-6) and not fit.weights[:, groups[5]].any()
    assert fit.residual_norm == pytest.approx(np.linalg.norm(fit.weights @ matrix.T - data))


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_array])
@pytest.mark.usefixtures("either_basis")
def test_lsmp_adds_the_group_that_exhaustive_search_adds(complex_, form):
    (matrix, data), chosen = problem(2, complex_, 30), ""
    matrix[:, 7] = matrix[:, 6]

    def misfit(names):
        own = matrix[:, np.isin(LABELS, list(names))]
        return np.linalg.norm(own @ np.linalg.lstsq(own, data.T, rcond=None)[0] - data.T)

    for fit, swapped in zip(
        *(mf.solve_path(form(matrix), data, 4, method, groups=LABELS) for method in ("lsmp", "auto"))
    ):
        chosen = min((chosen + name for name in "abcdefgh"), key=misfit)
        assert set(LABELS[fit.support]) == set(chosen) and fit.residual_norm == pytest.approx(misfit(chosen))
        assert swapped.residual_norm <= fit.residual_norm * (1 + 1e-12)


def test_groups_as_labels_lists_or_a_size_and_of_several_systems():
    systems, data, _ = sparse_problem(0, 2, 30, 12)
    expected = mf.group_lasso(np.concatenate([systems[:, :, i::3] for i in range(3)]), data, 4.0, tol=1e-12)
    for groups in (3, np.arange(12) // 3 * 10, np.arange(12).reshape(4, 3).tolist()):
        fit = mf.group_lasso(systems, data, 4.0, groups=groups, tol=1e-12)
        np.testing.assert_allclose(
            np.concatenate([fit.weights[:, i::3] for i in range(3)]), expected.weights, atol=1e-5
        )


@pytest.mark.parametrize("share", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("kind", ["lasso", "outputs", "complex", "systems"])
def test_more_active_blocks_than_rows_and_nearly_equal_columns_take_few_steps(kind, share):
    rng = np.random.default_rng(1)
    matrix = gaussian(rng, (16, 60), kind == "complex") + 2
    matrix = np.hstack([matrix, matrix + 1e-7 * gaussian(rng, matrix.shape, False), matrix[:, :5]])
    data = gaussian(rng, (6 if kind == "outputs" else 1, 16), kind == "complex")
    systems = np.array([matrix, matrix[::-1]]) if kind == "systems" else expanded(matrix, len(data))
    lam = share * correlation_norms(systems, data.ravel()).max()
    fit = mf.group_lasso(
        systems if kind == "systems" else matrix, data, lam, tol=1e-7, max_iter=None if kind == "systems" else 5000
    )
    assert relative_gap(systems, data.ravel(), lam, fit.weights) < 2e-7


@pytest.mark.parametrize("outputs", [1, 2])
def test_far_more_active_columns_than_rows(outputs, backend):
    rng = np.random.default_rng(0)
    matrix, data = gaussian(rng, (12, 120)), gaussian(rng, (outputs, 12))
    systems = np.concatenate([expanded(matrix[:, i::6], outputs) for i in range(6)])
    for share in (0.3, 1e-3):
        lam = share * correlation_norms(systems, data.ravel()).max()
        weights = mf.group_lasso(matrix, data, lam, groups=6, backend=backend).weights
        assert relative_gap(systems, data.ravel(), lam, np.concatenate([weights[:, i::6] for i in range(6)])) < 2e-8


def test_a_digit_from_the_others_is_what_lars_finds(backend):
    images = datasets.load_digits().data
    theirs = LassoLars(1e-3 / 64, fit_intercept=False, max_iter=5000).fit(images[1:].T, images[0]).coef_
    fit = mf.group_lasso(images[1:].T, images[0], 1e-3, backend=backend)
    np.testing.assert_allclose(fit.weights[0], theirs, atol=1e-5)


def test_a_sparse_matrix_too_large_to_be_dense():
    rng = np.random.default_rng(0)
    places = rng.integers(0, 400_000, (2, 1_000_000))
    matrix = scipy.sparse.coo_array((rng.random(1_000_000), places), (400_000, 400_000)).tocsc()
    wanted = np.sort(np.argsort(np.diff(matrix.indptr))[-3:])
    data = matrix[:, wanted].sum(axis=1)
    for fit in (mf.solve(matrix, data, 3), mf.group_lasso(matrix, data, 0.5)):
        np.testing.assert_array_equal(fit.support, wanted)
    np.testing.assert_array_equal(GroupLasso(alpha=0.5 / 400_000).fit(matrix, data + 5).coef_.nonzero()[0], wanted)


def test_no_penalty_and_a_given_noise_for_a_sparse_matrix():
    matrix, data = problem(2, False, 30)
    sparse = scipy.sparse.csr_array(matrix)
    np.testing.assert_allclose(
        mf.group_lasso(sparse, data, 0).weights.T, np.linalg.lstsq(matrix, data.T, rcond=None)[0], atol=1e-9
    )
    assert mf.group_lasso(sparse, data, noise=0.4).residual_norm == pytest.approx(0.4 * 60**0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"groups": [0, 1]}, "a label for each of the 3"),
        ({"groups": []}, "a label for each"),
        ({"groups": [[0, 1], [], [2]]}, r"groups\[1\] is empty"),
        ({"groups": [[0, 1], [1, 2]]}, "once"),
        ({"groups": [0, np.nan, 1]}, "NaN"),
        ({"groups": 2}, "does not divide"),
        ({"groups": [0, 0, 1], "block_weights": [1, 1, 1]}, r"must be \(2,\)"),
        ({"systems": scipy.sparse.csr_array(np.diag([1, np.nan, 1]))}, "NaN"),
        ({"systems": np.diag([1, np.inf, 1])}, "NaN or infinity"),
        ({"systems": np.diag([1, np.nan, 1]), "data": [1, 0, 1]}, "NaN"),
        ({"systems": scipy.sparse.eye(4, 3)}, "4 rows"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(mf.InputError, match=message):
        mf.group_lasso(**{"systems": np.eye(3), "data": np.ones(3), "lam": 0.1} | change)
