"""Scans as siemens_to_ismrmrd writes them, and headers that the data belies."""

import copy

import numpy as np
import pytest
import twixtools
from scipy.spatial.transform import Rotation

import msso_fast as mf
from tests.io.raw.test_scanners import IMAGES, NX, NY, WIDE, line, plain, scratch, write  # noqa: F401
from tests.problems import shared_file, to_kspace
from tests.recon import cases
from tests.recon.cases import rss, to_image
from tests.recon.scan.test_operators import direct_dft


def with_user(acquisition, index, value):
    acquisition.idx.user[index] = value
    return acquisition


def test_lines_of_another_gain_are_imaging_lines_and_ida_counts_images():
    acquisitions = [
        with_user(line(y, *[29] * (abs(y - 20) > 5), samples=(i + 1) * WIDE[:, :, y]), 0, i)
        for y in range(NY)
        for i in range(2)
    ]
    np.testing.assert_allclose(plain(write(acquisitions, vendor="SIEMENS")), rss(IMAGES)[..., None] * [1, 2], atol=1e-5)


def test_the_scanners_centre_line_overrules_the_header_and_the_data_overrules_both():
    expected = rss(to_image(to_kspace(IMAGES, 2) * (np.arange(NY) >= 10), 2))
    acquisitions = [with_user(line(y - 10, samples=WIDE[:, :, y]), 5, NY // 2 - 10) for y in range(10, NY)]
    np.testing.assert_allclose(plain(write(acquisitions, vendor="SIEMENS")), expected, atol=1e-5)
    with pytest.warns(mf.AssumptionWarning, match="10 lines along y"):
        np.testing.assert_allclose(plain(write(acquisitions)), expected, atol=1e-5)


def test_radial_readouts_that_are_called_cartesian_follow_their_coordinates_or_are_refused():
    images, coords = cases.simulated((NX, NX), 4), mf.simulate.radial_coords((NX, NX), 48)
    samples = (direct_dft((NX, NX), coords.reshape(-1, 2)) @ images.reshape(4, -1).T).T.reshape(4, 48, -1)
    spaces = (2 * NX, 48, 2 * NX, NX), (NX, NX, NX, NX)
    spokes = [line(i, samples=samples[:, i], trajectory=np.float32(coords[i] / NX)) for i in range(48)]
    with pytest.warns(mf.AssumptionWarning, match="says Cartesian"):
        image = plain(write(spokes, *spaces))
    np.testing.assert_allclose(image, plain(write(spokes, *spaces, trajectory="radial")))
    with pytest.raises(mf.InputError, match="not Cartesian.*coords="):
        plain(path := write([line(i, samples=samples[:, i]) for i in range(48)], *spaces))
    np.testing.assert_allclose(abs(mf.reconstruct(path, "zero-filled", coords=coords / NX).image), image, atol=1e-4)


def test_what_is_left_out_or_averaged_is_said(msso):
    said = msso("recon", write([*map(line, range(NY)), line(3, 23), line(4, average=1)]), "--method", "zero-filled")
    assert "left out: 1 readouts of navigator" in said and "averaged: 1 readouts" in said
    with pytest.warns(mf.AssumptionWarning, match="no counter says why"):
        plain(write([*map(line, range(NY)), line(4)]))


def test_spectroscopy_and_zeros_get_one_line():
    with pytest.raises(mf.InputError, match="spectroscopy"):
        plain(write([line(0, average=i) for i in range(4)]))
    for source in (write([line(y, samples=0 * WIDE[..., 0]) for y in range(NY)]), 0 * WIDE, 0 * WIDE[0]):
        with pytest.raises(mf.InputError, match="is empty|only zeros"):
            mf.reconstruct(source)


@pytest.mark.parametrize("reversed_echo", [False, True])
def test_one_scan_gives_one_image_in_one_place_in_both_formats(reversed_echo):
    scans = twixtools.read_twix(str(shared_file("kspace/gre_2ch.dat")), verbose=False, keep_syncdata_and_acqend=True)
    blocks, acquisitions = scans[-1]["mdb"], []
    for index, block in enumerate(blocks):
        if not block.is_image_scan():
            continue
        blocks[index] = own = block.convert_to_local()
        if reversed_echo:  # asymmetric, too
            own.data = np.ascontiguousarray(block.data[:, :39:-1])
            own.mdh.CenterCol = 120
            own.add_flag("REFLECT")
        place = own.mdh.SliceData
        phase, read, normal = Rotation.from_quat(np.roll(list(place.Quaternion), -1)).as_matrix().T
        fields = {"read_dir": tuple(read), "phase_dir": tuple(phase), "slice_dir": tuple(normal)}
        fields |= {"position": (place.SlicePos.Sag, place.SlicePos.Cor, place.SlicePos.Tra)}
        converted = line(own.cLin, *[22] * reversed_echo, samples=own.data, center_sample=own.mdh.CenterCol, **fields)
        acquisitions.append(with_user(converted, 5, own.mdh.CenterLin))
    dummy = copy.deepcopy(blocks[80])
    dummy.mdh.EvalInfoMask |= 1 << 51
    dummy.data = 100 * dummy.data
    blocks.insert(0, dummy)
    twixtools.write_twix(scans, "raw.dat")
    path = write(acquisitions, (320, 160, 80, 40), (160, 160, 40, 40), 80, vendor="SIEMENS")
    twix, converted = (mf.reconstruct(name, "zero-filled") for name in ("raw.dat", path))
    np.testing.assert_allclose(twix.image, converted.image, atol=1e-5 * abs(twix.image).max())
    np.testing.assert_allclose(twix.affine[:, [0, 1, 3]], converted.affine[:, [0, 1, 3]], atol=1e-6)


def test_a_header_without_a_recon_space_gets_the_encoded_one():
    assert min(plain(shared_file("kspace/simulated_no_recon_space.h5")).shape) > 8


def test_a_trajectory_called_k_is_not_taken_for_the_data(msso):
    said = msso("recon", shared_file("kspace/cardiac_radial.mat"), "--shape", "256x256", "--method", "zero-filled")
    assert "cardiac_radial.mat:rawdata" in said and "coils: 12" in said
