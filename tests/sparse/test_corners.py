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
