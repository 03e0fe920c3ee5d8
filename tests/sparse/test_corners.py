"""Shapes and kinds of input that have a path of their own."""

import json
import warnings

import cvxpy
import numpy as np
import pytest
import scipy.sparse
import sklearn.exceptions
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import Lasso, orthogonal_mp

import msso_fast as mf
from msso_fast.io.table import read_table
from msso_fast.sklearn import GroupLasso
from tests.problems import gaussian


@pytest.mark.parametrize("complex_", [False, True])
def test_wide_groups_agree_with_cvxpy(complex_):
    rng, sizes = np.random.default_rng(0), [60, 3, 45, 1, 50]
    matrix, data = gaussian(rng, (12, sum(sizes)), complex_), gaussian(rng, 12, complex_)
    labels = rng.permutation(np.repeat(np.arange(5), sizes))
    x = cvxpy.Variable(sum(sizes), complex=complex_)
    penalty = sum(cvxpy.norm(x[labels == group]) for group in range(5))
    cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(matrix @ x - data) / 2 + 3 * penalty)).solve("CLARABEL")
    np.testing.assert_allclose(mf.group_lasso(matrix, data, 3, groups=labels[:, None]).weights[0], x.value, atol=2e-4)
    assert np.linalg.norm(matrix @ mf.solve(matrix, data, 1, groups=labels).weights[0] - data) < 1e-10


@pytest.mark.parametrize("outputs", [(), (3,)])
def test_a_tall_pursuit_is_least_squares_on_the_columns_of_scikit_learns_omp(outputs):
    rng = np.random.default_rng(0)
    matrix, data = rng.standard_normal((2000, 40)), gaussian(rng, (*outputs, 2000), bool(outputs))
    fit = mf.solve(matrix, data, 10, "omp")
    weights, energies, *_ = np.linalg.lstsq(matrix[:, fit.support], data.T, rcond=None)
    np.testing.assert_allclose(fit.weights[:, fit.support], np.atleast_2d(weights.T), atol=1e-12)
    assert fit.residual_norm == pytest.approx(np.sqrt(energies.sum()), rel=1e-12)
    if not outputs:
        theirs = orthogonal_mp(matrix / np.linalg.norm(matrix, axis=0), data, n_nonzero_coefs=10)
        assert fit.support.tolist() == np.flatnonzero(theirs).tolist()


@pytest.mark.parametrize("dtype", [np.float32, np.int8])
@pytest.mark.parametrize("order", "CF")
def test_narrow_numbers_give_what_their_doubles_give(dtype, order):
    rng = np.random.default_rng(0)
    x = np.asarray(rng.integers(9, size=(100, 11_000)), dtype, order=order)
    y = x[:, :3].sum(axis=1) + rng.standard_normal(100)
    for solve in (lambda x: GroupLasso(alpha=1).fit(x, y).coef_, lambda x: mf.group_lasso(x, y, 300).weights):
        np.testing.assert_allclose(solve(x), solve(x.astype(float)), atol=1e-7)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_sample_weights_agree_with_repeated_rows(form):
    rng = np.random.default_rng(0)
    x, y = rng.random((30, 12)) * (rng.random((30, 12)) < np.linspace(0.2, 1, 12)), rng.random((30, 2))
    counts, model = rng.integers(4, size=30), lambda: GroupLasso(3, 0.005, tol=1e-12)
    weighted, repeated = model().fit(form(x), y, counts), model().fit(x.repeat(counts, 0), y.repeat(counts, 0))
    np.testing.assert_allclose(weighted.predict(x), repeated.predict(x), atol=1e-6)


def test_a_sparse_column_of_dates_keeps_its_digits():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((200, 30)) * (rng.random((200, 30)) < 0.1)
    x[:, 0] = 1.7e9 + 1e5 * rng.standard_normal(200)
    y = x[:, 1] + 1e-5 * (x[:, 0] - 1.7e9)
    ours, theirs = GroupLasso(alpha=0.01, tol=1e-6).fit(scipy.sparse.csc_array(x), y), Lasso(0.01, tol=1e-7).fit(x, y)
    np.testing.assert_allclose(ours.predict(x), theirs.predict(x), atol=1e-5)


@pytest.mark.parametrize("groups", [None, 100])
def test_a_warm_start_at_the_solution_takes_no_step(groups):
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((40, 300)), rng.standard_normal(40)
    model = GroupLasso(groups, 0.05, weights=1 + rng.random(300 // (groups or 1)), warm_start=True)
    first = model.fit(x, y).coef_
    assert model.n_iter_ > 1 and model.fit(x, y).n_iter_ == 1
    np.testing.assert_allclose(model.coef_, first, atol=1e-12)
    assert model.set_params(alpha=0.02).fit(x, y).dual_gap_ <= 1e-8


def test_the_estimators_warning_is_scikit_learns_too():
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        GroupLasso(alpha=1e-4, max_iter=1).fit(rng.standard_normal((40, 300)), rng.standard_normal(40))
    assert {mf.ConvergenceWarning, sklearn.exceptions.ConvergenceWarning} <= set(caught[0].category.__mro__)


def test_an_operator_is_refused_by_that_name():
    for solve in (mf.solve, mf.group_lasso):
        with pytest.raises(mf.InputError, match="LinearOperator"):
            solve(aslinearoperator(np.eye(3)), np.ones(3), 1)


TABLES = {
    "plain": "1.5,0,-2\n0,1250.25,1\n3,1,0\n",
    "european": "\ufeffMessung;;\r\n;;\r\na;b;c\r\n1,5;0;\u22122\r\n0;1.250,25;1\r\n3;1;0\r\n;;\r\n",
    "pandas": ",0,1,2\n0,1.5,0,-2\n1,0,1250.25,1\n2,3,1,0\n",
    "named rows": 'name,a,b,c\nx,1.5,0,(2)\ny,0,"1,250.25",1\nz,3,1,0\n',
}


@pytest.mark.parametrize("kind", [*TABLES, "sparse"])
def test_the_command_reads_tables_and_sparse_matrices(msso, kind):
    matrix, name = np.array([[1.5, 0, -2], [0, 1250.25, 1], [3, 1, 0]]), "a.npz" if kind == "sparse" else "a.csv"
    scipy.sparse.save_npz("a.npz", scipy.sparse.csr_array(matrix))
    with open("a.csv", "w", encoding="utf-8", newline="") as file:
        file.write(TABLES.get(kind, ""))
    np.savetxt("d.csv", matrix @ [1, 2, 3], header="y", comments="")
    assert json.loads(msso("solve", name, "d.csv", "-k", 3, "-o", "fit.npz", "--json"))["residual_norm"] < 1e-9
    np.testing.assert_allclose(mf.load("fit.npz").weights, [[1, 2, 3]])


@pytest.mark.parametrize(("text", "message"), [("1,2\n3,\n", "line 2 has an empty"), ("1,250;2\n3;4\n", "thousands")])
def test_a_table_with_a_gap_or_an_unclear_mark_is_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(mf.InputError, match=message):
        read_table(tmp_path / "a.csv", print)


@pytest.mark.parametrize("dtype", [float, complex])
def test_omp_on_a_large_sparse_matrix_picks_what_plain_least_squares_picks(dtype):
    rng = np.random.default_rng(0)
    rows, columns = rng.integers(20_000, size=(2, 220_000))
    values = rng.standard_normal(220_000 * np.dtype(dtype).itemsize // 8).view(dtype)
    matrix = scipy.sparse.csc_array((values, (rows, columns)), (20_000, 20_000))
    data = residual = rng.standard_normal(20_000)
    lengths, support = np.sqrt((abs(matrix) ** 2).sum(axis=0)).clip(1e-300), []
    for _ in range(30):
        support.append((abs(residual.conj() @ matrix) / lengths).argmax())
        chosen = matrix[:, support].toarray()
        residual = data - chosen @ np.linalg.lstsq(chosen, data, rcond=None)[0]
    fit = mf.solve(matrix, data, 30, "omp")
    assert fit.support.tolist() == sorted(support) and fit.residual_norm == pytest.approx(np.linalg.norm(residual))


@pytest.mark.parametrize("method", ["omp", "lsmp"])
def test_a_label_for_each_column_in_any_order_changes_nothing(method):
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((30, 20))
    fit = mf.solve(matrix, matrix[:, [3, 11]].sum(axis=1), 2, method, groups=rng.permutation(20))
    assert fit.support.tolist() == [3, 11]


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_array])
@pytest.mark.parametrize(
    "solver",
    [
        lambda a, data: mf.group_lasso(a, data, 0),
        lambda a, data: mf.group_lasso(a, data, 1e-30, block_weights=np.zeros(6)),
        lambda a, data: mf.solve(a, data, 3, groups=2),
        lambda a, data: mf.solve(a, data, 6),
    ],
)
@pytest.mark.usefixtures("either_basis")
def test_columns_whose_scales_differ_by_1e15_give_the_weights_that_made_the_data(form, solver):
    rng = np.random.default_rng(0)
    scales = 10.0 ** np.array([-8, 7, 0, -8, 7, 3])
    matrix = rng.standard_normal((20, 6)) * scales
    weights = rng.uniform(1, 2, 6) / scales
    np.testing.assert_allclose(solver(form(matrix), matrix @ weights).weights[0], weights, rtol=1e-8)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_array])
def test_least_squares_has_the_least_norm_as_the_pseudoinverse_does(form):
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((5, 9)) * rng.uniform(0.1, 10, 9)
    data = rng.standard_normal(5)
    fit = mf.group_lasso(form(matrix), data, 0)
    np.testing.assert_allclose(fit.weights[0], np.linalg.pinv(matrix) @ data, atol=1e-9)


@pytest.mark.parametrize("form", [np.asarray, np.float32, scipy.sparse.csc_array])
@pytest.mark.parametrize("options", [{"weights": [0, 1, 1], "alpha": 0.1}, {"alpha": 0}])
def test_an_unpenalised_constant_column_leaves_the_intercept_its_job(form, options):
    """As in scikit-learn's `LinearRegression`."""
    rng = np.random.default_rng(0)
    x = np.column_stack([np.full(37, 0.7), rng.standard_normal((37, 2))])
    y = 3 + x[:, 1] + 0.1 * rng.standard_normal(37)
    model = GroupLasso(**options).fit(form(x), y)
    assert model.coef_[0] == 0 and model.intercept_ == pytest.approx(3, abs=0.1)


def test_groups_as_unsorted_lists_shrink_together():
    """On the identity, each group shrinks by `1 − lam / its length`."""
    fit = mf.group_lasso(np.eye(5), [3, 0.3, 12, 4, 0.4], 1, groups=[[3, 0], [2], [4, 1]])
    np.testing.assert_allclose(fit.weights[0], [2.4, 0, 11, 3.2, 0], atol=1e-7)


def test_the_corner_of_the_l_curve_is_where_three_of_its_points_lie_on_the_smallest_circle():
    """On the identity the curve has a closed form."""
    data = np.r_[10, 9, 8, np.linspace(0.1, 0.3, 60)]
    lams = 10 * np.geomspace(1, 1e-3, 40)[:, None]
    penalties = np.maximum(data - lams, 0).sum(axis=1)
    residuals = np.linalg.norm(np.minimum(data, lams), axis=1)
    points = penalties / np.ptp(penalties) + 1j * residuals / np.ptp(residuals)
    steps = np.diff(points)
    curvatures = abs(np.sin(np.angle(steps[1:] / steps[:-1]))) / abs(points[2:] - points[:-2])
    assert mf.group_lasso(np.eye(len(data)), data, "lcurve").lam == pytest.approx(lams[1 + curvatures.argmax(), 0])


def test_a_fit_from_a_path_has_converged_only_if_all_of_the_path_has():
    rng = np.random.default_rng(0)
    matrix, data = rng.standard_normal((30, 50)), rng.standard_normal(30)
    with pytest.warns(mf.ConvergenceWarning):
        fit = mf.solve(matrix, data, 5, "rbrs", lams=[1e9, 1e-3], max_iter=1)  # zero solves the first at once
    assert not fit.converged


@pytest.mark.parametrize("bad", ["1.o5", "O.5", "NaN", "#DIV/0!", "n/a", "-"])
@pytest.mark.parametrize("header", ["", "signal\n"])
def test_a_bad_first_value_of_one_column_is_no_header(tmp_path, header, bad):
    (tmp_path / "y.csv").write_text(f"{header}{bad}\n2\n3\n")
    with pytest.raises(mf.InputError, match=f"line {1 + bool(header)} has '{bad}'"):
        read_table(tmp_path / "y.csv", print)


@pytest.mark.parametrize("header", ["y", "y1", "B1+ (uT/V)", "T2.star", "Größe"])
def test_a_name_above_one_column_is_a_header(tmp_path, header):
    (tmp_path / "y.csv").write_text(f"{header}\n2\n3\n", encoding="utf-8")
    assert read_table(tmp_path / "y.csv", print).ravel().tolist() == [2, 3]
