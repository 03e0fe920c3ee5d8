import numpy as np
import pytest
import scipy.io

import msso_fast as mf
from tests.io.writers import write_ismrmrd
from tests.problems import relative_error, to_kspace
from tests.recon.scan.test_operators import direct_dft

SHAPE = (36, 41)
IMAGE, MAPS = mf.simulate.shepp_logan(SHAPE), mf.simulate.coil_array(SHAPE, 4)
MASK = mf.simulate.variable_density(SHAPE, 0.7)
KSPACE = (to_kspace(MAPS * IMAGE, 2) * MASK).astype(np.complex64)


@pytest.mark.parametrize("name", ["first.npy", "last.npy", "a.mat", "a.cfl", "a.hdr", "a"])
def test_every_layout_of_coils_gives_the_same_image(msso, name):
    last = np.moveaxis(KSPACE, 0, -1)
    np.save("first.npy", KSPACE)
    np.save("last.npy", last.astype(">c8"))
    scipy.io.savemat("a.mat", {"DATA": last[:, :, None], "Mask": MASK})
    mf.save("a.cfl", last[None])
    assert "ESPIRiT" in msso("recon", name, "--method", "tv", "-o", "image.npy")
    assert relative_error(np.load("image.npy"), mf.reconstruct(KSPACE, "tv", axes="coil,x,y").image) < 1e-4


@pytest.mark.parametrize(
    ("method", "solver"), [("l0", mf.homotopic_l0), ("giraf", mf.giraf), ("zero-filled", mf.zero_filled)]
)
def test_each_method_is_the_function_of_that_name(msso, method, solver):
    np.save("k.npy", KSPACE[0])
    msso("recon", "k.npy", "--method", method, "-o", "image.npz", "--plot", "image.png")
    result = mf.load("image.npz")
    np.testing.assert_array_equal(result.image, solver(KSPACE[0]).image)
    assert len(mf.plot.reconstruction(result).axes) == 3 + (method == "giraf")


def test_uncentred_kspace_is_noticed_and_the_flag_settles_it(msso):
    np.save("k.npy", np.fft.fft2(IMAGE, norm="ortho"))
    assert "--centre corner" in msso("recon", "k.npy", status=2)
    msso("recon", "k.npy", "--centre", "corner", "--method", "zero-filled", "-o", "image.npy")
    np.testing.assert_allclose(np.load("image.npy"), IMAGE, atol=1e-12)


def test_a_volume_is_not_taken_for_coils(msso):
    volume = mf.simulate.shepp_logan((24, 22, 20))
    np.save("k.npy", to_kspace(volume))
    assert "coils: 1" in msso("recon", "k.npy", "--method", "zero-filled", "-o", "image.nii.gz")
    np.testing.assert_allclose(mf.load("image.nii.gz"), volume, atol=1e-12)


def test_ismrmrd_gives_a_slice_and_its_noise(msso):
    padded = np.pad([MAPS * IMAGE, 2 * MAPS * IMAGE], [(0, 0), (0, 0), (18, 18), (0, 0)])
    write_ismrmrd("raw.mrd", to_kspace(padded, 2), range(41), 0.002)
    assert "from 0 to 1" in msso("recon", "raw.mrd", "--slice", 2, status=2)
    assert "noise: 0.002\n" in msso("recon", "raw.mrd", "--slice", 1, "--method", "tv", "-o", "image.npy")
    assert relative_error(abs(np.load("image.npy")), 2 * IMAGE * np.linalg.norm(MAPS, axis=0)) < 0.02


def test_radial_data_in_barts_layout(msso):
    coords = mf.simulate.radial_coords(SHAPE, 40)
    samples = (direct_dft(SHAPE, coords.reshape(-1, 2)) @ (MAPS * IMAGE).reshape(4, -1).T).reshape(1, 40, -1, 4)
    mf.save("k.cfl", samples)
    mf.save("traj.cfl", np.moveaxis(np.pad(coords, [(0, 0), (0, 0), (0, 1)]), -1, 0))
    msso("recon", "k.cfl", "--coords", "traj", "--shape", "36x41", "--method", "tv", "-o", "image.npy")
    assert relative_error(abs(np.load("image.npy")), IMAGE * np.linalg.norm(MAPS, axis=0)) < 0.15


def test_an_option_of_another_method_or_an_output_over_the_header_is_refused(msso):
    mf.save("k.cfl", KSPACE[0])
    assert "does not take --lam" in msso("recon", "k.cfl", "--lam", 0.1, status=2)
    assert "also an input" in msso("recon", "k.cfl", "-o", "k.hdr", status=2)


def test_a_saved_result_holds_the_kspace_of_each_coil_as_it_was_measured(msso):
    np.save("k.npy", KSPACE)
    msso("recon", "k.npy", "-o", "image.npz")
    assert relative_error(mf.load("image.npz").kspace[:, MASK], KSPACE[:, MASK]) < 0.03


@pytest.mark.parametrize("shape", [(24, 22, 20), (24, 22, 1, 1, 1, 1, 1, 1, 1, 1, 3, 1, 1, 5)])
def test_a_volume_is_plotted_as_three_planes_and_a_series_as_its_slices(msso, shape):
    images = np.random.default_rng(0).random(shape)
    mf.save("k.cfl", np.moveaxis(to_kspace(np.moveaxis(images, (0, 1, 2), (-3, -2, -1)), 3), (-3, -2, -1), (0, 1, 2)))
    msso("recon", "k.cfl", "--method", "zero-filled", "--magnitude", "-o", "image.npz", "--plot", "image.png")
    result = mf.load("image.npz")
    assert result.image.dtype == np.float32
    assert len(mf.plot.reconstruction(result).axes) == (3 if len(shape) == 3 else 12)
