"""No part of a subject is lost to the maps, and the noise is not taken from its edges."""

import numpy as np
import pytest
import pywt
import scipy.io

import msso_fast as mf
from tests.problems import relative_error, shared_file, to_kspace
from tests.recon import cases


@pytest.mark.parametrize("kind", ["faint rim", "small objects", "off-resonance"])
def test_a_fully_sampled_scan_gives_its_root_sum_of_squares_to_within_its_noise(kind):
    images, level = cases.awkward_head(kind, (96, 88)), 0.003
    truth = cases.rss(images)
    image = abs(mf.reconstruct(to_kspace(images, 2) + cases.noise(images.shape, level), axes="coil,x,y").image)
    miss = (image - truth)[truth > 3 * level]
    assert np.sqrt(np.mean(miss**2)) < level and abs(miss).max() < 5 * level


def test_the_measured_spiral_has_no_hole():
    kspace = scipy.io.loadmat(shared_file("kspace/spiral_20ch/rawdata_spiral.mat"))["dat"]
    options = {"coords": 0.384 * np.load(shared_file("kspace/spiral_20ch/ktraj.npy")), "shape": (192, 192)}
    plain, image = (abs(mf.reconstruct(kspace, method, **options).image) for method in ("zero-filled", "l0"))
    inside = plain > 0.35 * plain.max()
    assert (
        np.percentile(image[inside] / plain[inside], 0.5) > 0.6 and cases.magnitude_error(image, plain * inside) < 0.1
    )


@pytest.mark.parametrize("method", ["l0", "tv"])
@pytest.mark.parametrize("sampling", ["variable_density", "phase_encodes"])
def test_the_noise_of_a_phantom_with_coils_is_found_within_a_half(sampling, method):
    images = mf.simulate.shepp_logan((128, 128)) * mf.simulate.coil_array((128, 128), 8)
    kspace = (to_kspace(images, 2) + cases.noise(images.shape, 1e-3)) * getattr(mf.simulate, sampling)((128, 128), 0.35)
    assert 1 / 1.5 < mf.reconstruct(kspace.astype(np.complex64), method).noise / 1e-3 < 1.5


def test_with_wavelets_and_noise_sigma_falls_as_edges_and_effort_say():
    rng = np.random.default_rng(0)
    layout = pywt.coeffs_to_array(pywt.wavedecn(np.zeros((64, 64)), "haar", "periodization", 4))[1]
    coefficients = rng.standard_normal((64, 64)) * (rng.random((64, 64)) < 0.06)
    truth = pywt.waverecn(pywt.array_to_coeffs(coefficients, layout), "haar", "periodization")
    kspace = (to_kspace(truth, 2) + cases.noise(truth.shape, 0.003)) * mf.simulate.variable_density(truth.shape, 0.4)
    soft, sharp, slow = (
        mf.homotopic_l0(kspace, transform="haar", noise=0.003, edges=edges, effort=effort)
        for edges, effort in (("soft", 1), ("sharp", 1), ("sharp", 2))
    )
    assert len(soft.history) < len(sharp.history) < len(slow.history)
    convex = mf.total_variation(kspace, transform="haar", noise=0.003)
    assert relative_error(sharp.image, truth) < min(relative_error(convex.image, truth), 0.015)


def test_the_few_spokes_of_the_measured_heart_do_not_widen_the_calibration():
    """Maps from a wider centre miss half of the samples, and the solver gives up."""
    with pytest.warns(UserWarning, match=r"misses [12]\d%"):
        assert mf.reconstruct(shared_file("kspace/cardiac_radial.mat"), shape=(256, 256)).converged
