import itertools

import numpy as np
import pytest

import msso_fast as mf
from msso_fast.kernels import Run
from msso_fast.recon.giraf.lifting import Lifting
from tests.problems import gaussian, giraf_case, relative_error
from tests.recon.giraf import explicit


def boxes(shape):
    """The Fourier coefficients of two rectangles, in closed form."""
    u, v = (k - n // 2 for k, n in zip(np.indices(shape), shape))
    sides = [(1, 0.5, 0.4, 0.03, -0.1), (0.6j, 0.2, 0.3, -0.11, 0.17)]
    return sum(
        a * w * h * np.sinc(w * u) * np.sinc(h * v) * np.exp(-2j * np.pi * (x * u + y * v)) for a, w, h, x, y in sides
    )


def random_mask(shape, fraction):
    mask = np.random.default_rng(0).random(shape) < fraction
    mask[shape[0] // 2, shape[1] // 2] = True
    return mask


@pytest.mark.parametrize("name", ["PWC1", "SL", "BRAIN"])
def test_the_published_cases_are_recovered_in_20_steps(name):
    truth, mask, taps = giraf_case(name)
    result = mf.giraf(truth * mask, mask, taps, noise=0)
    assert relative_error(result.kspace, truth) ** 2 <= 1e-4 and len(result.history) <= 20
    np.testing.assert_allclose(result.kspace[mask], truth[mask], atol=1e-12 * abs(truth).max())


@pytest.mark.parametrize(("shape", "taps"), [((9, 11), (3, 5)), ((10, 8), (4, 3))])
@pytest.mark.parametrize("dtype", [float, complex])
def test_the_gram_matrix_and_the_mask_equal_their_explicit_forms(shape, taps, dtype, backend):
    kspace = gaussian(np.random.default_rng(0), shape)
    lifted = (explicit.lifting(shape, taps, circular=True) @ kspace.ravel()).reshape(-1, np.prod(taps))
    gram = lifted.conj().T @ lifted
    slopes = [
        np.fft.ifft2(2 * np.pi * (k - n // 2) / n * kspace, norm="forward") for k, n in zip(np.indices(shape), shape)
    ]
    lifting = Lifting(sum(abs(slope) ** 2 for slope in slopes), taps, Run("", backend))
    values, filters = np.linalg.eigh(gram)
    np.testing.assert_allclose(np.linalg.eigvalsh(lifting.gram(dtype)), values)
    if dtype is complex:
        np.testing.assert_allclose(lifting.gram(dtype), gram, atol=1e-9)
    polynomials = abs(np.fft.ifft2(filters.T.reshape(-1, *taps), shape, norm="forward")) ** 2 / np.prod(taps)
    for weigh in (None, lambda ratios: (1 + ratios) ** -0.5):
        weights = 1 / (1 + values / 50) if weigh is None else weigh(values / 50)
        np.testing.assert_allclose(lifting.mask(50.0, weigh, dtype), np.tensordot(weights, polynomials, 1), atol=1e-12)


def test_an_image_with_a_known_edge_polynomial_has_the_predicted_rank():
    """The region where cos 2πx + cos 2πy > 1/2 has a 3 x 3 polynomial, so a 7 x 7 filter has 5 x 5 annihilators."""
    nodes, weights = np.polynomial.legendre.leggauss(400)
    x, weights = np.sin(np.pi / 2 * nodes) / 3, weights * np.pi / 6 * np.cos(np.pi / 2 * nodes)
    half_height, k = np.arccos(0.5 - np.cos(2 * np.pi * x)) / (2 * np.pi), np.arange(-20, 21)
    kspace = (weights * np.cos(2 * np.pi * np.outer(k, x))) @ (
        2 * half_height * np.sinc(2 * np.outer(k, half_height))
    ).T
    lifted = (explicit.lifting((41, 41), (7, 7)) @ kspace.ravel()).reshape(-1, 49)
    assert np.linalg.matrix_rank(lifted, 1e-9 * np.linalg.norm(lifted, 2)) == 49 - 25
    edges = mf.giraf(kspace, filter_size=7, noise=0).edges
    distance = abs(np.add.outer(*[np.cos(2 * np.pi * k / 41)] * 2) - 0.5)
    assert edges[distance < 0.05].max() < 0.1 * edges[distance > 1].min()


def test_the_slow_originals_find_the_same_kspace():
    truth, mask = boxes((25, 25)), random_mask((25, 25), 0.6)
    fast = mf.giraf(truth * mask, filter_size=7, noise=0).kspace
    thresholding = explicit.singular_value_thresholding(truth, mask, (7, 7), power=0, threshold=1, shrink=0.95)
    for iterates, steps in ((explicit.explicit_irls(truth, mask, (7, 7)), 10), (thresholding, 100)):
        slow = next(itertools.islice(iterates, steps, None))
        assert relative_error(slow, truth) < 3e-4 and relative_error(fast, slow) < 6e-3


@pytest.mark.parametrize("shape", [(48, 48), (41, 56)])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"penalty": "nuclear"},
        {"penalty": 0.5},
        {"penalty": "threshold"},
        {"rank": 15},
        {"formulation": "complex"},
        {"filter_size": (8, 6)},
    ],
)
def test_every_variant_recovers_rectangles(shape, options):
    truth, mask = boxes(shape), mf.simulate.variable_density(shape, 0.5)
    result = mf.giraf(truth * mask, noise=0, **options)
    share = 0.5 if options.get("penalty") == "nuclear" else 0.2  # the convex penalty is not exact at this sampling
    assert relative_error(result.kspace, truth) < share * relative_error(truth * mask, truth)
    assert result.edges.shape == shape and result.edges.min() >= 0 and result.edges.max() <= 1


def test_low_pass_kspace_is_extrapolated():
    truth = boxes((64, 65))
    result = mf.giraf(truth[20:45, 20:44], noise=0, shape=(64, 65))
    low = np.pad(truth[20:45, 20:44], [(20, 19), (20, 21)])
    assert relative_error(result.kspace, truth) < 0.5 * relative_error(low, truth)


def test_noisy_samples_are_denoised():
    truth, mask = boxes((48, 48)), mf.simulate.variable_density((48, 48), 0.6)
    noisy = truth + 5e-4 * gaussian(np.random.default_rng(1), truth.shape)
    assert relative_error(mf.giraf(noisy, mask).kspace[mask], truth[mask]) < 0.9 * relative_error(
        noisy[mask], truth[mask]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"filter_size": 2001}, "kspace has only"),
        ({"filter_size": 1500}, "GB of memory"),
        ({"filter_size": 2.5}, "whole number"),
        ({"penalty": 2}, "from 0 to 1"),
        ({"shape": (10, 10)}, "at least the grid"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(mf.InputError, match=message):
        mf.giraf(np.ones((1500, 1500), np.float32), **options)
