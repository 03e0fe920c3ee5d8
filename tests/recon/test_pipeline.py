import warnings

import numpy as np
import pytest
import scipy.stats

import msso_fast as mf
from msso_fast.recon.coils.whitening import whitening
from tests.problems import measured_brain, relative_error, to_kspace
from tests.recon import cases
from tests.recon.cases import lines, magnitude_error, noise, rss

IMAGES = cases.simulated((72, 64), 8)
TRUTH, MASK = rss(IMAGES), lines(64, 2, 16)
CLEAN = to_kspace(IMAGES, 2).astype(np.complex64)
KSPACE = (CLEAN + noise(CLEAN.shape, 0.004)) * MASK
METHODS = ["l0", "tv", "giraf"]


def magnitude(kspace, method="l0", **options):
    return np.abs(mf.reconstruct(kspace, method, axes=["coil", *"xyz"][: kspace.ndim], **options).image)


@pytest.mark.parametrize("method", METHODS)
def test_the_image_is_the_root_sum_of_squares_without_any_scale_and_survives_a_unitary_mixing(method):
    image = magnitude(KSPACE, method)
    assert relative_error(image * (TRUTH > 0.02), TRUTH * (TRUTH > 0.02)) < 0.02
    mixed = np.tensordot(scipy.stats.unitary_group.rvs(8, random_state=0), KSPACE, 1).astype(np.complex64)
    assert relative_error(magnitude(mixed, method), image) < 1e-3
    assert relative_error(magnitude(KSPACE * np.float32(1e-12), method) * 1e12, image) < 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_a_subject_wider_than_the_field_of_view_gets_a_second_set(method):
    images = cases.folded(cases.simulated((72, 96), 8), 64)
    kspace = (to_kspace(images, 2) + noise(images.shape, 0.002)) * lines(64, 2, 20)
    assert magnitude_error(magnitude(kspace, method), rss(images)) < 0.4 * magnitude_error(
        magnitude(kspace, "zero-filled"), rss(images)
    )


def test_each_function_takes_two_sets_and_warns_where_one_is_too_few():
    images = cases.folded(cases.simulated((72, 96), 8), 56)
    kspace = (to_kspace(images, 2) + noise(images.shape, 0.002)) * lines(56, 2, 20)
    maps = mf.coil_maps(kspace, sets=2)
    assert maps.shape == (2, 8, 72, 56) and abs((maps[0].conj() * maps[1]).sum(axis=0)).max() < 1e-6
    for solver in (mf.homotopic_l0, mf.total_variation, mf.giraf):
        result = solver(kspace, maps=maps)
        assert result.components.shape == (2, 72, 56) and magnitude_error(result.image, rss(images)) < 0.03
        assert relative_error(result.kspace, to_kspace(images, 2)) < 0.025
    with pytest.warns(UserWarning, match="does not explain its samples.*two sets"):
        assert "soft" in mf.homotopic_l0(kspace, maps=np.array(list(cases.receive_array((72, 56), 8)))).method


def test_a_second_set_is_empty_where_nothing_folds():
    assert not mf.coil_maps(KSPACE, sets=2)[1][:, TRUTH > 0.1].any()


@pytest.mark.parametrize("fault", ["dead", "equal", "loud", "correlated"])
def test_faulty_coils_cost_little(fault):
    images, added = IMAGES.copy(), noise(IMAGES.shape, 0.004)
    if fault == "dead":
        images[3] = added[3] = 0
    elif fault == "equal":
        images[3], added[3] = images[2], added[2]
    elif fault == "loud":
        added[3] *= 15
    else:
        added = np.tensordot(np.linalg.cholesky(0.8 ** abs(np.subtract.outer(*[np.arange(8)] * 2))), added, 1)
    kspace = ((to_kspace(images, 2) + added) * MASK).astype(np.complex64)
    allowed = {"correlated": 1.1, "loud": 2.0}.get(fault, 1.5)
    assert magnitude_error(magnitude(kspace), rss(images)) < allowed * magnitude_error(magnitude(KSPACE), TRUTH)


def test_noise_scans_whiten_even_if_their_covariance_is_singular(tmp_path):
    scans = noise((8, 500), 0.004, 1)
    scans[5], scans[6] = scans[4], 0
    np.savez(tmp_path / "k.npz", kspace=KSPACE, noise=scans)
    assert magnitude_error(mf.reconstruct(tmp_path / "k.npz").image, TRUTH) < 0.04
    covariance = np.cov(np.diag(np.arange(1.0, 9)) @ noise((8, 500), 1, 2))
    matrix, level = whitening(*np.linalg.eigh(covariance))
    np.testing.assert_allclose(matrix @ covariance @ matrix.conj().T, level**2 * np.eye(8), atol=1e-9)


def test_the_measured_brain_in_hard_cases():
    full, mask = measured_brain()
    truth = rss(cases.brain())
    for (kspace, wanted), most in (
        ((full * mask, truth), 0.050),
        ((full * lines(180, 3), truth), 0.035),
        (cases.folded_brain(), 0.048),
        (cases.loud_coil_brain(), 0.048),
    ):
        assert magnitude_error(mf.reconstruct(kspace).image, wanted) < most


@pytest.fixture(scope="module")
def volume():
    return cases.volume((28, 36, 32), 16)


@pytest.mark.parametrize("method", METHODS)
def test_a_volume_is_compressed_along_its_readout_on_any_axis(volume, method, capsys):
    kspace, truth = volume
    image = magnitude(kspace, method)
    assert magnitude_error(image, truth) < 0.5 * magnitude_error(magnitude(kspace, "zero-filled"), truth)
    assert relative_error(magnitude(kspace.transpose(0, 2, 3, 1), method).transpose(2, 0, 1), image) < 1e-3


def test_slabs_leave_no_seams(volume, monkeypatch):
    monkeypatch.setattr("msso_fast.recon.scan.normal._SLAB", 1 << 30)
    whole = magnitude(volume[0], threads=1)
    monkeypatch.setattr("msso_fast.recon.scan.normal._SLAB", 3000)
    assert abs(magnitude(volume[0], threads=2) - whole).max() < 1e-3 * whole.max()


def test_samples_that_no_image_explains_give_a_warning_soon():
    coords = mf.simulate.radial_coords((64, 64), 100)
    samples = (
        np.random.default_rng(0).permutation(np.exp(-np.linalg.norm(coords, axis=-1).ravel() / 3)).reshape(100, -1)
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = mf.total_variation(samples, coords=coords, noise=1e-5, tol=1e-9)
    assert len(result.history) == 100 and any("coords have another unit" in str(own.message) for own in caught)
