import itertools

import numpy as np
import pytest

import msso_fast as mf
from tests.problems import degenerate, gaussian, paper_problem, sparse_problem, synthesise

METHODS = ["auto", "mp", "omp", "lsmp", "newton", "irls", "rbrs", "cbcs", "socp"]


def residual_on(systems, data, support):
    columns = np.hstack([systems[:, :, n].T for n in support])
    return data - columns @ np.linalg.lstsq(columns, data, rcond=1e-10)[0]


def best_of(norms):
    return int(np.argmax(np.array(norms) <= min(norms) + 1e-9))


@pytest.mark.parametrize("complex_", [True, False])
@pytest.mark.parametrize("spoil", [np.copy, degenerate])
@pytest.mark.parametrize("shape", [(3, 40, 12), (4, 14, 10), (1, 9, 12)])
@pytest.mark.parametrize("seed", range(3))
def test_lsmp_picks_what_a_search_from_scratch_picks(seed, shape, spoil, complex_, backend):
    rng = np.random.default_rng(seed)
    systems, data = spoil(gaussian(rng, shape, complex_)), gaussian(rng, shape[1], complex_)
    chosen, least = [], np.linalg.norm(data)
    for fit in mf.solve_path(systems, data, shape[2], "lsmp", backend=backend):
        norms = [np.linalg.norm(residual_on(systems, data, [*chosen, n])) for n in range(shape[2])]
        if min(norms) < least - 1e-9:
            chosen, least = [*chosen, best_of(norms)], min(norms)
        assert fit.support.tolist() == sorted(chosen)
        assert fit.residual_norm == pytest.approx(least, abs=1e-9)
        assert np.linalg.norm(data - synthesise(systems, fit.weights)) == pytest.approx(least, abs=1e-9)


@pytest.mark.parametrize("method", ["mp", "omp"])
@pytest.mark.parametrize("seed", range(3))
def test_mp_and_omp_follow_the_papers_equations(method, seed, backend):
    systems, data, _ = sparse_problem(seed, 3, 25, 12, noise=2)
    chosen, residual = [], data
    while len(set(chosen)) < 7:
        chosen.append(best_of([np.linalg.norm(residual_on(systems, residual, [n])) for n in range(12)]))
        residual = residual_on(systems, *((residual, chosen[-1:]) if method == "mp" else (data, chosen)))
    fit = mf.solve(systems, data, 7, method, backend=backend)
    assert set(fit.support) == set(chosen)
    assert fit.residual_norm == pytest.approx(np.linalg.norm(residual_on(systems, data, set(chosen))))


@pytest.mark.parametrize("spoil", [np.copy, degenerate])
@pytest.mark.parametrize("seed", range(6))
def test_auto_is_never_worse_than_lsmp_and_no_swap_improves_it(seed, spoil):
    systems, data, _ = sparse_problem(seed, 2, 24, 20, noise=5)
    systems = spoil(systems)
    auto, plain = ([fit.residual_norm for fit in mf.solve_path(systems, data, 13, name)] for name in ("auto", "lsmp"))
    assert (np.array(auto) <= np.array(plain) + 1e-10).all() and (np.diff(auto) <= 1e-10).all()
    fit = mf.solve(systems, data, 6)
    assert fit.residual_norm == pytest.approx(np.linalg.norm(data - synthesise(systems, fit.weights)))
    for place, block in itertools.product(range(6), range(20)):
        swapped = [*np.delete(fit.support, place), block]
        assert np.linalg.norm(residual_on(systems, data, swapped)) > fit.residual_norm * (1 - 1e-7)


def test_lsmp_gives_the_known_residuals_at_paper_size_and_auto_beats_them():
    systems, data = paper_problem()
    path = mf.solve_path(systems, data, 30, "lsmp")
    for k, known in {5: 5.976, 10: 4.633, 17: 3.679, 30: 1.720}.items():
        assert path[k - 1].residual_norm == pytest.approx(known, abs=5e-4)
        assert mf.solve(systems, data, k).residual_norm < known - 0.05


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_every_method_recovers_an_easy_sparse_signal_at_any_scale(method, scale):
    systems, data, weights = sparse_problem(0, 3, 50, 20, noise=0)
    fits = mf.solve_path(systems * scale, data * scale**2, 5, method)
    assert [len(fit.support) for fit in fits] == [1, 2, 3, 3, 3]
    np.testing.assert_allclose(fits[-1].weights / scale, weights, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_zero_data_gives_an_empty_fit(method):
    fit = mf.solve(np.ones((2, 4, 3)), np.zeros(4), 2, method)
    assert fit.residual_norm == 0 and not fit.weights.any() and fit.support.size == 0


def test_the_residual_is_that_of_the_weights_even_when_they_are_huge():
    systems, data = paper_problem()
    fit = mf.solve(systems, data, 60, "lsmp")
    assert 0.2 < fit.residual_norm / np.linalg.norm(data - synthesise(systems, fit.weights)) < 5


def test_weights_have_least_norm_when_there_are_more_than_data():
    systems, data, _ = sparse_problem(0, 4, 10, 8)
    fit = mf.solve(systems, data, 8, "lsmp")
    expected = np.linalg.pinv(np.hstack([systems[:, :, n].T for n in fit.support])) @ data
    np.testing.assert_allclose(fit.weights[:, fit.support].T.ravel(), expected, atol=1e-10)


@pytest.mark.parametrize("method", ["auto", "mp", "omp", "newton"])
def test_one_system_with_several_outputs_is_the_block_diagonal_problem(method):
    rng = np.random.default_rng(0)
    system, outputs = gaussian(rng, (12, 20)), gaussian(rng, (3, 12))
    stacked = np.array([np.kron(np.eye(3)[:, [p]], system) for p in range(3)])
    expected = mf.solve(stacked, outputs.ravel(), 4, method).weights
    np.testing.assert_allclose(mf.solve(system, outputs, 4, method).weights, expected, atol=1e-9)
    assert mf.solve(system, outputs[0], 4, method).weights.shape == (1, 20)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"k": 0}, "k must be a whole number from 1 to 4"),
        ({"k": 5}, "from 1 to 4"),
        ({"k": 1.5}, "whole number"),
        ({"method": "best"}, "'lsmp'"),
        ({"data": np.ones(4)}, r"data must be \(3,\)"),
        ({"data": [1, np.nan, 1]}, "data holds NaN"),
        ({"systems": np.full((2, 3, 4), np.inf)}, "systems holds NaN or infinity"),
        ({"systems": np.ones(3)}, r"\(P, M, N\)"),
        ({"systems": [[1, 2], [3]]}, "rectangular"),
        ({"systems": "abc"}, "numbers"),
        ({"systems": np.ones((3, 4)), "data": np.ones((3, 2))}, "transposed"),
        ({"systems": np.broadcast_to(1.0, (10**4, 10**5, 10**5))}, "GB of memory"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(mf.InputError, match=message):
        mf.solve(**{"systems": np.ones((2, 3, 4)), "data": np.ones(3), "k": 1} | change)
