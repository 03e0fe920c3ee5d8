import functools
import tracemalloc

import cvxpy
import numpy as np
import pytest
import scipy.optimize

import msso_fast as mf
from msso_fast.core import nonnegative
from msso_fast.kernels import Run
from msso_fast.sparse.algebra.systems_problem import SystemsProblem
from msso_fast.sparse.convex.newton import newton
from msso_fast.sparse.convex.path import Path
from msso_fast.sparse.convex.socp import interior_point
from tests import problems
from tests.problems import correlation_norms, degenerate, objective, relative_gap, sparse_problem, synthesise

METHODS = ["newton", "irls", "rbrs", "cbcs", "socp"]
CASES = {
    "wide": (3, 20, 25, True, np.copy),
    "tall": (2, 90, 8, True, np.copy),
    "real": (4, 15, 20, False, np.copy),
    "lasso": (1, 15, 30, False, np.copy),
    "degenerate": (3, 20, 12, True, degenerate),
    "degenerate tall": (3, 70, 7, False, degenerate),
}


def cvxpy_optimum(systems, data, lam, block_weights):
    weights, used = cvxpy.Variable(systems.shape[::2], complex=np.iscomplexobj(systems)), np.isfinite(block_weights)
    misfit = cvxpy.sum_squares(data - sum((system * used) @ weights[p] for p, system in enumerate(systems)))
    penalty = np.where(used, block_weights, 1) @ cvxpy.norm(weights, 2, axis=0)
    return cvxpy.Problem(cvxpy.Minimize(misfit / 2 + lam * penalty)).solve(cvxpy.CLARABEL)


@functools.cache
def case(name):
    *shape, complex_, spoil = CASES[name]
    systems, data, _ = sparse_problem(0, *shape, noise=2, complex_=complex_)
    systems = spoil(systems)
    lam = 0.05 * correlation_norms(systems, data).max()
    return systems, data, lam, cvxpy_optimum(systems, data, lam, np.ones(shape[2]))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("a", "b"), [(1, 1), (1e-9, 1), (1, 1e-9), (1e9, 1e9)])
def test_every_method_reaches_cvxpys_optimum_and_reports_its_true_gap(method, name, a, b):
    systems, data, lam, optimum = case(name)
    fit = mf.group_lasso(systems * a, data * b, lam * a * b, method)
    assert objective(systems, data, lam, fit.weights * a / b) == pytest.approx(optimum, rel=1e-6)
    assert fit.converged is True and fit.gap <= 1e-8 and fit.weights.dtype == systems.dtype
    assert relative_gap(systems, data, lam, fit.weights * a / b) == pytest.approx(fit.gap, abs=1e-11)


@pytest.mark.parametrize("name", CASES)
def test_newton_and_the_cone_solver_get_there_without_help_from_sweeps(name):
    systems, data, lam, optimum = case(name)
    problem = SystemsProblem.checked(systems, data, Run("")).as_matrix()
    for solve in (lambda working: newton(working, lam, 1e-10, 19), lambda working: interior_point(working, lam, 100)):
        path = Path(problem, "newton", 0, None)
        path.admit_all()
        solve(path.working)
        weights, _ = problem.placed(path.working.columns, path.working.weights)
        assert objective(systems, data, lam, weights) == pytest.approx(optimum)


@pytest.mark.parametrize("method", METHODS)
def test_the_numpy_backend_gets_there_too(method):
    systems, data, lam, optimum = case("degenerate")
    assert objective(
        systems, data, lam, mf.group_lasso(systems, data, lam, method, backend="numpy").weights
    ) == pytest.approx(optimum)


@pytest.mark.parametrize("method", METHODS)
def test_the_ends_of_the_path_are_zero_and_least_squares(method):
    systems, data, _, _ = case("degenerate tall")
    lam_max = correlation_norms(systems, data).max()
    plain, above, at, below = mf.group_lasso_path(systems, data, [0, 2 * lam_max, lam_max, 0.99 * lam_max], method)
    assert not above.weights.any() and not at.weights.any() and below.weights.any() and at.gap == 0
    np.testing.assert_allclose(plain.weights.ravel(), np.linalg.pinv(np.hstack(systems)) @ data, atol=1e-9)


def test_cbcs_releases_a_row_whose_entries_each_stay_below_lam():
    fit = mf.group_lasso(np.eye(4)[:, :, None], np.ones(4), 1.5, "cbcs")
    np.testing.assert_allclose(fit.weights, 1 - 1.5 / 2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["wide", "degenerate tall"])
def test_block_weights_match_cvxpy(method, name):
    systems, data, lam, _ = case(name)
    factors = np.linspace(0.5, 2, systems.shape[2])
    factors[[1, 3]], factors[5] = 0, np.inf
    fit = mf.group_lasso(systems, data, lam, method, block_weights=factors)
    residual = np.linalg.norm(data - synthesise(systems, fit.weights))
    value = residual**2 / 2 + lam * factors[fit.support] @ np.linalg.norm(fit.weights[:, fit.support], axis=0)
    assert value == pytest.approx(cvxpy_optimum(systems, data, lam, factors), rel=1e-6)
    assert fit.residual_norm == pytest.approx(residual) and 5 not in fit.support


@pytest.mark.parametrize("method", METHODS)
def test_an_iteration_limit_warns_and_reports_the_true_gap(method):
    systems, data, lam, _ = case("wide")
    with pytest.warns(mf.ConvergenceWarning, match="max_iter") as caught:
        fit = mf.group_lasso(systems, data, lam, method, max_iter=1)
    assert not fit.converged and caught[0].filename == __file__
    assert fit.gap == pytest.approx(relative_gap(systems, data, lam, fit.weights)) and fit.gap > 1e-8


@pytest.mark.parametrize("fraction", [1e-3, 1e-5])
def test_the_default_copes_with_a_small_lam(fraction):
    systems, data, _, _ = case("wide")
    lam = fraction * correlation_norms(systems, data).max()
    assert relative_gap(systems, data, lam, mf.group_lasso(systems, data, lam).weights) < 1.1e-8


@pytest.mark.parametrize("form", ["array", "structured", "one entry changed", "scaled"])
def test_the_paper_size_path_is_certified(form):
    systems, data = problems.paper_problem()
    lams = 40.33 * np.geomspace(0.5, 0.01, 14)
    if form == "one entry changed":  # so it must not be taken for its factors
        systems[3, 100, 112] += 1e-4
    if form == "scaled":
        systems, lams = systems * 1e-20, lams * 1e-20
    if structured := form == "structured":
        given = mf.SpokeSystems(*problems.paper_maps()[:3], grid_step=5)
        systems = given.blocks(np.arange(225), None).transpose(1, 2, 0)
    for lam, fit in zip(lams, mf.group_lasso_path(given if structured else systems, data, lams)):
        assert relative_gap(systems, data, lam, fit.weights) < 1.01e-8


@pytest.mark.parametrize("method", ["rbrs", "cbcs"])
def test_sweeps_go_on_while_new_blocks_raise_the_gap(method):
    b1, mask, fov, _ = problems.measured_maps("liver_8ch")
    assert mf.design_spokes(b1, mask, fov, phase="fixed", method=method).converged is True


def test_a_path_makes_its_own_grid_from_lam_max_down():
    systems, data, _, _ = case("wide")
    fits = mf.group_lasso_path(systems, data)
    assert fits[0].lam == pytest.approx(correlation_norms(systems, data).max()) and not fits[0].support.size
    assert (np.diff([fit.residual_norm for fit in fits]) < 0).all()


def test_a_wide_problem_with_few_active_blocks_forms_no_square_of_its_rows():
    systems, data, _ = sparse_problem(0, 2, 2000, 1500, complex_=False)
    systems += systems[:, :, :1]  # correlated, so that Newton takes over
    tracemalloc.start()
    for method in ("newton", "irls"):
        mf.group_lasso(systems, data, 0.5 * correlation_norms(systems, data).max(), method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000**2 * 8 / 2


@pytest.mark.parametrize("length", [60, 400])
def test_lam_from_the_noise_or_the_l_curve_finds_the_signal(length):
    systems, data, weights = sparse_problem(0, 2, length, 50, noise=0.1)
    by_noise = mf.group_lasso(systems, data, noise=0.1 * np.sqrt(2))
    assert by_noise.residual_norm == pytest.approx(0.1 * np.sqrt(2 * length), rel=1e-3)
    for fit in (by_noise, mf.group_lasso(systems, data, "lcurve")):
        assert problems.relative_error(fit.weights, weights) < 0.1


@pytest.mark.parametrize("pivots", [25, 0])
@pytest.mark.parametrize("rows", [30, 8])
def test_the_quadratic_programme_matches_nnls(pivots, rows, monkeypatch):
    monkeypatch.setattr(nonnegative, "_PIVOTS", pivots)
    rng = np.random.default_rng(0)
    a, b, start = rng.standard_normal((rows, 12)), rng.standard_normal(rows), rng.random(12)
    x = nonnegative.minimise_quadratic(a.T @ a, a.T @ (a @ start - b), start)
    assert x.min() >= 0 and np.linalg.norm(a @ x - b) == pytest.approx(scipy.optimize.nnls(a, b)[1], abs=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lam": -1}, "lam must be zero or a positive"),
        ({"lam": np.nan}, "lam must"),
        ({"lam": None}, "either lam"),
        ({"noise": 1.0}, "not both"),
        ({"lam": None, "noise": 1e-9}, "less than any fit leaves"),
        ({"data": [1, 2, np.nan]}, "NaN"),
        ({"data": [1, 2]}, "shape"),
        ({"block_weights": [1, 1]}, "one for each block"),
        ({"block_weights": [1, 1, -1, 1]}, "negative"),
        ({"method": "lsmp"}, "'newton'"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(mf.InputError, match=message):
        mf.group_lasso(**{"systems": np.ones((2, 3, 4)), "data": [1, 2, 3], "lam": 1.0} | change)
