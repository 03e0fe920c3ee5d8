"""Delays, thin centres and phases: each is corrected, or named with the flag that mends it."""

import finufft
import numpy as np
import pytest
import scipy.io

import msso_fast as mf
from tests.problems import measured_brain, shared_file, to_kspace
from tests.recon import cases
from tests.recon.cases import magnitude_error, rss

IMAGES = cases.simulated((48, 48), 4)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def radial(angles, delay):
    """Two samples for each cell. They are `delay` samples late, and the coords are where they were meant to be."""
    directions = np.exp(1j * angles)[:, None]
    along = np.arange(-48, 48) / 2
    true = 2 * np.pi / 48 * (directions * (along - delay / 2)).ravel()
    samples = finufft.nufft2d2(true.real.copy(), true.imag.copy(), IMAGES.astype(complex), isign=-1) / 48
    meant = directions * along
    kspace = samples.reshape(4, *meant.shape) + cases.noise((4, *meant.shape), 0.002)
    return {"kspace": kspace, "coords": np.stack([meant.real, meant.imag], axis=-1)}


def error(**options):
    return magnitude_error(mf.reconstruct(**options).image, rss(IMAGES))


@pytest.mark.parametrize("step", [2 * np.pi / 75, 1.94161, np.pi / 75], ids=["circle", "golden", "half"])
@pytest.mark.parametrize("delay", [1.0, -2.3])
def test_late_spokes_give_the_image_of_those_on_time(step, delay):
    angles = step * np.arange(75)
    on_time, late = error(**radial(angles, 0)), radial(angles, delay)
    assert error(**late) < on_time + 0.01
    assert error(**late, delay=delay) < on_time + 0.003
    with pytest.warns(UserWarning, match="delay"):
        assert error(**late, delay=0) > 3 * on_time


def test_the_command_says_the_delay_in_any_layout_of_the_samples(msso):
    scan = radial(2 * np.pi * np.arange(75) / 75, 0.8)
    np.savez("turned.npz", kspace=scan["kspace"].T, coords=scan["coords"].swapaxes(0, 1))
    np.savez("listed.npz", kspace=scan["kspace"].reshape(4, -1), coords=scan["coords"].reshape(-1, 2))
    np.savez("right.npz", **radial(np.pi * np.arange(75) / 75, 0))
    for name in ("turned.npz", "listed.npz"):
        assert "readout delay: 0.80 samples" in msso("recon", name)
    assert "delay" not in msso("recon", "right.npz")
    assert "--delay" in msso("recon", "right.npz", "--delay", "soon", status=2)


def test_a_delay_that_cannot_be_found_or_applied_is_named():
    with pytest.warns(UserWarning, match="opposite directions"):
        mf.reconstruct(**radial(np.linspace(0, 2.5, 60), 0), delay="auto", method="zero-filled")
    with pytest.raises(mf.InputError, match="needs readouts"):
        mf.reconstruct(to_kspace(IMAGES, 2), delay=1)


def test_five_central_lines_give_less_error_than_barts_nlinv():
    full = measured_brain()[0][:, 67:163, 42:138]
    lines = np.arange(96)
    image = mf.reconstruct(full * ((lines % 2 == 0) | (abs(lines - 48) <= 2)), axes="coil,x,y").image
    assert magnitude_error(image, rss(cases.to_image(full, 2))) < 0.0247  # nlinv of BART 0.8 at its best


def test_a_volume_with_a_thin_centre_is_filled_and_regular_gaps_alone_are_refused():
    images = cases.simulated((12, 28, 24), 8)
    mask = mf.simulate.variable_density((28, 24), 0.45)
    mask[12, 12] = False
    image = mf.reconstruct(to_kspace(images, 3) * mask, axes="coil,x,y,z").image
    assert magnitude_error(image, rss(images)) < 0.08
    with pytest.raises(mf.InputError, match="no neighbouring samples"):
        mf.reconstruct(to_kspace(IMAGES, 2) * (np.arange(48) % 2 == 0), axes="coil,x,y")


def test_the_knee_is_level_with_tuned_bart():
    full = scipy.io.loadmat(shared_file("kspace/knee_1ch.mat"))["kdata"]
    image = mf.reconstruct(full * cases.lines(332, 3)[:, None]).image
    assert magnitude_error(image, abs(cases.to_image(full, 2))) < 0.1847  # pics with wavelets, at its best weight


def test_similar_noisy_slices_are_not_taken_for_coils():
    with pytest.raises(mf.InputError, match='axes="x,y,slice"'):
        mf.reconstruct(shared_file("kspace/low_field_4_slices.mat"))


@pytest.mark.parametrize("coils", [1, 8])
def test_a_measured_scan_is_warned_against_real(coils):
    with pytest.warns(UserWarning, match="real=True"):
        mf.reconstruct(measured_brain()[0][:coils] * (np.arange(180) < 112), axes="coil,x,y", real=True)


@pytest.mark.parametrize("coils", [4, 8])
@pytest.mark.parametrize("level", [0.002, 0.01, 0.04])
def test_the_noise_of_a_small_scan_and_what_it_leaves_unexplained(coils, level):
    images = cases.simulated((64, 64), coils)
    kspace = (to_kspace(images, 2) + cases.noise(images.shape, level)) * cases.lines(64, 2, 16)
    result = mf.reconstruct(kspace, axes="coil,x,y", keep_kspace=True)
    assert level / 1.5 < result.noise < 1.5 * level
    missed = np.linalg.norm((result.kspace - kspace)[kspace != 0]) / np.linalg.norm(kspace)
    assert missed / 2 < result.unexplained < 1.1 * missed
