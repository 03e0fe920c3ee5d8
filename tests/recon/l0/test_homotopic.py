import cvxpy
import numpy as np
import pytest

import msso_fast as mf
from msso_fast.recon.l0.priors import PRIORS
from msso_fast.simulate import coil_array, radial_coords, radial_lines, random_ellipses, shepp_logan, variable_density
from tests.problems import brain_error, gaussian, measured_brain, relative_error, to_kspace
from tests.recon.scan.test_operators import direct_dft

EXACT = {"noise": 0, "real": True}
SOLVERS = [mf.homotopic_l0, mf.total_variation, mf.zero_filled, mf.giraf]


def small_case(shape=(45, 52), fraction=0.35):
    image = random_ellipses(shape, 3)
    mask = variable_density(shape, fraction)
    return image, to_kspace(image) * mask, mask


@pytest.mark.parametrize("prior", PRIORS)
def test_ten_radial_lines_give_the_phantom(prior):
    phantom, mask = shepp_logan(), radial_lines((256, 256), 10)
    assert relative_error(mf.homotopic_l0(to_kspace(phantom) * mask, prior=prior, **EXACT).image, phantom) < 1e-4


def test_total_variation_fails_at_ten_lines_and_succeeds_at_22():
    phantom = shepp_logan()
    few, many = (mf.total_variation(to_kspace(phantom), radial_lines((256, 256), n), **EXACT).image for n in (10, 22))
    assert relative_error(few, phantom) > 0.3 and relative_error(many, phantom) < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_ten_radial_lines_give_other_images_too(seed):
    image = random_ellipses(seed=seed)
    assert relative_error(mf.homotopic_l0(to_kspace(image), radial_lines((256, 256), 10), **EXACT).image, image) < 1e-4


@pytest.mark.parametrize("shape", [(45, 52), (17, 20, 19)])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_complex_images_of_odd_size_in_either_precision(shape, dtype, backend):
    image, kspace, mask = small_case(shape)
    result = mf.homotopic_l0((kspace * (1 + 2j)).astype(dtype), mask, noise=0, backend=backend)
    assert result.image.dtype == dtype and relative_error(result.image, image * (1 + 2j)) < 1e-4
    np.testing.assert_allclose(
        result.kspace[mask], kspace[mask] * (1 + 2j), atol=100 * np.finfo(dtype).eps * abs(kspace).max()
    )


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("real", [True, False])
def test_the_papers_scheme_recovers_an_image_too(prior, real):
    image, kspace, _ = small_case((32, 33))
    assert relative_error(mf.homotopic_l0(kspace, prior=prior, scheme="paper", noise=0, real=real).image, image) < 1e-3


def test_each_prior_has_the_slope_of_its_formula():
    t, formulas = (
        np.linspace(0, 5, 11),
        {
            "geman-mcclure": lambda t: t / (t + 1),
            "laplace": lambda t: 1 - np.exp(-t),
            "log": lambda t: np.log(t + 1),
            "lp": lambda t: (t + 1) ** 0.4 / 0.4,
        },
    )
    for name, rho in formulas.items():
        np.testing.assert_allclose(PRIORS[name](t, 0.4), (rho(t + 1e-6) - rho(t - 1e-6)) / 2e-6, atol=1e-8)


def test_coil_maps_and_coords_recover_an_image():
    shape = (32, 31)
    image, maps, mask = random_ellipses(shape, 3), 50 * coil_array(shape, 4), variable_density(shape, 0.2)
    assert relative_error(mf.homotopic_l0(to_kspace(maps * image, 2) * mask, maps=maps, noise=0).image, image) < 1e-3
    coords = radial_coords(shape, 10)
    matrix = direct_dft(shape, coords.reshape(-1, 2))
    alone = mf.homotopic_l0((matrix @ image.ravel()).reshape(10, -1), coords=coords, shape=shape, noise=0)
    together = mf.homotopic_l0(((maps * image).reshape(4, -1) @ matrix.T).reshape(4, 10, -1), None, maps, coords)
    assert relative_error(alone.image, image) < 1e-3 and relative_error(together.image, image) < 1e-3


def test_half_of_kspace_gives_a_real_image():
    image = np.random.default_rng(0).random((15, 21))
    kspace = to_kspace(image) * (np.arange(21) <= 10)
    for solver in (mf.homotopic_l0, mf.total_variation):
        np.testing.assert_allclose(solver(kspace, **EXACT).image, image, atol=1e-6)


def test_sparse_wavelet_coefficients_are_recovered():
    image = np.kron(np.random.default_rng(0).random((4, 4)), np.ones((16, 16)))
    kspace = to_kspace(image) * variable_density((64, 64), 0.2)
    for solver in (mf.homotopic_l0, mf.total_variation):
        assert relative_error(solver(kspace, transform="haar", noise=0).image, image) < 2e-3


@pytest.mark.parametrize("coils", [0, 2])
def test_total_variation_reaches_cvxpys_minimum(coils):
    rng, shape = np.random.default_rng(0), (9, 8)
    mask, maps = variable_density(shape, 0.5), coil_array(shape, 2) if coils else np.ones((1, *shape))
    maps /= np.linalg.norm(maps, axis=0).max()
    kspace = (to_kspace(maps * random_ellipses(shape), 2) + 0.05 * gaussian(rng, maps.shape)) * mask
    given = (kspace, mask, maps) if coils else (kspace[0], mask)
    matrix = np.vstack([direct_dft(shape, np.argwhere(mask) - np.array(shape) // 2) * coil.ravel() for coil in maps])
    x, index = cvxpy.Variable(72, complex=True), np.arange(72).reshape(shape)
    variation = cvxpy.sum(
        cvxpy.norm(cvxpy.vstack([x[np.roll(index, -1, axis).ravel()] - x for axis in (0, 1)]), 2, axis=0)
    )
    cost = (
        cvxpy.sum_squares(matrix @ x - kspace[:, mask].ravel()) / 2
        + 0.01 * abs(mf.zero_filled(*given).image).max() * variation
    )
    least = cvxpy.Problem(cvxpy.Minimize(cost)).solve(cvxpy.CLARABEL)
    x.value = mf.total_variation(*given, lam=0.01, tol=1e-7).image.ravel()
    assert cost.value == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("noise", [0.003, 0.03])
def test_with_unknown_noise_l0_beats_total_variation_and_finds_the_noise(noise):
    image, mask = shepp_logan((96, 96)), variable_density((96, 96), 0.35)
    kspace = to_kspace(image) + noise * gaussian(np.random.default_rng(0), image.shape) / np.sqrt(2)
    result = mf.homotopic_l0(kspace, mask)
    assert relative_error(result.image, image) < 0.6 * relative_error(mf.total_variation(kspace, mask).image, image)
    assert noise / 2 < result.noise < 2 * noise


@pytest.mark.parametrize("noise", [0.001, 0.02])
@pytest.mark.parametrize("gridded", [True, False])
@pytest.mark.parametrize("edges", ["auto", "sharp"])
def test_noise_is_not_amplified_with_coils_or_off_the_grid(noise, gridded, edges):
    image, rng = shepp_logan((40, 40)), np.random.default_rng(0)
    if gridded:
        given = {"maps": coil_array(image.shape, 4), "mask": variable_density(image.shape, 0.35)}
        clean = to_kspace(given["maps"] * image, 2)
    else:
        given = {"coords": radial_coords(image.shape, 20).reshape(-1, 2)}
        clean = direct_dft(image.shape, given["coords"]) @ image.ravel()
    kspace = clean + noise * gaussian(rng, clean.shape) / np.sqrt(2)
    baseline = relative_error(mf.total_variation(kspace, **given).image, image)
    assert relative_error(mf.homotopic_l0(kspace, **given, edges=edges).image, image) < 1.2 * baseline


def test_the_measured_brain_is_better_than_barts_best_total_variation():
    full, mask = measured_brain()
    maps = mf.coil_maps(full * mask)
    for solver in (mf.homotopic_l0, mf.total_variation, mf.giraf):
        assert brain_error(solver(full * mask, maps=maps).image, full) < 0.0538  # BART's, at its best weight


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_scaling_the_data_scales_the_image(solver, scale):
    _, kspace, mask = small_case()
    kspace = kspace + 0.01 * gaussian(np.random.default_rng(0), mask.shape)
    assert relative_error(solver(kspace * scale, mask).image / scale, solver(kspace, mask).image) < 1e-5


def test_a_mask_without_the_centre_works_and_says_what_it_assumed():
    image, kspace, mask = small_case()
    mask[22, 26] = False
    with pytest.warns(UserWarning, match="border is taken to be zero"):
        assert relative_error(mf.homotopic_l0(kspace, mask, **EXACT).image, image) < 1e-4


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("value", [0, 2])
def test_a_constant_image_comes_back(solver, value):
    np.testing.assert_allclose(
        solver(to_kspace(np.full((12, 9), value)), variable_density((12, 9), 0.5)).image, value, atol=1e-6
    )


@pytest.mark.parametrize("solver", [mf.homotopic_l0, mf.total_variation, mf.giraf])
def test_an_iteration_limit_warns(solver):
    with pytest.warns(mf.ConvergenceWarning):
        assert not solver(small_case()[1], max_iter=1).converged


def test_edges_that_do_not_come_to_rest_warn(monkeypatch):
    monkeypatch.setattr("msso_fast.recon.l0.continuation._MOST_STEPS", 1)
    with pytest.warns(mf.ConvergenceWarning, match="edges were still moving"):
        assert not mf.homotopic_l0(small_case()[1], edges="sharp", noise=0).converged


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mask": np.zeros((8, 6))}, "mask is empty"),
        ({"kspace": np.zeros((8, 6))}, "kspace is empty"),
        ({"mask": np.ones((6, 8))}, "transposed"),
        ({"kspace": np.full((8, 6), np.nan)}, "kspace holds NaN"),
        ({"kspace": np.ones(8)}, "kspace has shape"),
        ({"kspace": np.ones((2, 8, 6)), "maps": np.ones((3, 8, 6))}, "coils first"),
        ({"kspace": np.ones((2, 8, 6)), "maps": np.ones((2, 8, 7))}, "maps has shape"),
        ({"kspace": np.ones((2, 8, 6)), "maps": np.zeros((2, 8, 6))}, "maps is zero"),
        ({"kspace": np.ones((2, 8, 6)), "mask": np.ones((8, 6))}, "maps"),
    ],
)
def test_bad_input_is_named(solver, change, message):
    with pytest.raises(mf.InputError, match=message):
        solver(**{"kspace": np.ones((8, 6))} | change)


@pytest.mark.parametrize(
    ("coords", "shape", "message"),
    [
        (np.full((5, 2), 9), (16, 16), "outside -n/2 to n/2"),
        (np.full((5, 2), 0.5), None, "grid units"),
        (np.full((4, 2), 5), None, "coords has shape"),
        (np.full((5, 2), np.nan), None, "NaN"),
        (np.full((5, 2), 1e7), None, "GB of memory"),
    ],
)
def test_bad_coords_are_named(coords, shape, message):
    with pytest.raises(mf.InputError, match=message):
        mf.homotopic_l0(np.ones(5), coords=coords, shape=shape)
