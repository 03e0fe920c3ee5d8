"""The signs and axes of Siemens' files, against files that others wrote and a sum that shares no code with ours."""

import hashlib
import json
import re
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pypulseqpp
import pytest
import scipy.io

import msso_fast as mf
from tests.problems import measured_maps, shared_file
from tests.pulse import files, physics
from tests.pulse.cases import heart_case, spine

HEAD = mf.simulate.head((14, 16, 6))


def adjustments():
    return shared_file("b1/head_8ch/AdjDataUser.mat")


def as_stored(index=None):
    """The maps in T/V, their places (m, n, s) and b0, inside the mask."""
    adj = scipy.io.loadmat(adjustments(), simplify_cells=True)["Adj"]
    m, n, s = np.nonzero(adj["W"] * (1 if index is None else np.arange(8) == index))
    places = 1e-3 * np.column_stack([adj["values_m"][m], adj["values_n"][n], adj["values_s"][s]])
    return 1e-6 * adj["S"][m + 53 * n, :, s].T, places, adj["B0"][m, n, s]


def error(degrees, flip):
    return np.sqrt(np.mean((degrees / flip - 1) ** 2))


def test_another_sites_universal_pulse_gives_its_angle_and_ranks_first(msso):
    pulse = shared_file("siemens/universal_20deg.ini")
    figures = json.loads(msso("simulate", pulse, adjustments(), "--json"))
    assert 18 < figures["mean_flip"] < 21 and figures["flip_sd"] < 0.15 * figures["mean_flip"]
    assert files.small_tip_degrees(pulse, *as_stored()).mean() == pytest.approx(figures["mean_flip"], rel=0.01)
    np.save("nominal.npy", np.full((53, 53, 8), 20.0))
    best = json.loads(msso("simulate", pulse, adjustments(), "--measured", "nominal.npy", "--json"))["conventions"][0]
    assert (best["frame"], best["flags"]) == ("LAI", "--orientation transversal")
    maps = mf.read_maps(adjustments())
    assert mf.assess(mf.read_ini(pulse), maps.b1, maps.mask, maps.geometry, b0=maps.b0).nrmse < 0.15


@pytest.mark.parametrize(
    "flags",
    ["--spokes 5", "--spokes 5 --frame RAS", "--spokes 3 --slice 0 --subpulse 0.6ms", "--spokes 2 --slice 6 --flyback"],
)
def test_our_files_give_the_reported_error_by_the_rule(msso, flags):
    figures = json.loads(msso("spokes", adjustments(), *flags.split(), "--ini", "p.ini", "--json"))
    index = re.search(r"--slice (\d)", flags)
    degrees = files.small_tip_degrees("p.ini", *as_stored(index and int(index[1])))
    assert error(degrees, 10) == pytest.approx(figures["nrmse"], abs=0.002)
    again = json.loads(msso("simulate", "p.ini", adjustments(), "--json"))
    assert again["nrmse"] == pytest.approx(figures["nrmse"], abs=0.002)


@pytest.mark.parametrize(
    ("orientation", "axes"),  # the sequence's m, n, s, in those of a transversal one: P, R, S
    [
        ("sagittal", [[1, 0, 0], [0, 0, 1], [0, -1, 0]]),
        ("Coronal", [[0, 0, 1], [0, -1, 0], [1, 0, 0]]),
        ("transversal+90", [[0, 1, 0], [-1, 0, 0], [0, 0, 1]]),
        ("ras", [[0, -1, 0], [1, 0, 0], [0, 0, -1]]),
    ],
)
def test_an_ini_is_written_for_the_orientation_of_its_sequence(msso, orientation, axes):
    printed = msso("spokes", adjustments(), "--ini", "p.ini", "-o", "p.npz", "--orientation", orientation)
    maps, places, b0 = as_stored()
    degrees = files.small_tip_degrees("p.ini", maps, places @ np.transpose(axes), b0)
    assert error(degrees, 10) == pytest.approx(mf.load("p.npz").nrmse, abs=0.002)
    assert f"must be {orientation}" in printed
    again = json.loads(msso("simulate", "p.ini", adjustments(), "--json"))
    assert again["nrmse"] == pytest.approx(error(degrees, 10), abs=0.002)


@pytest.mark.parametrize("fields", [{"image_ori": 1}, {"image_ori": 2}, {"image_ipr": 0.3}])
def test_the_rule_holds_for_adjustments_of_any_orientation(msso, fields):
    adj = scipy.io.loadmat(adjustments(), simplify_cells=True)["Adj"]
    scipy.io.savemat("adj.mat", {"Adj": adj | fields})
    figures = json.loads(msso("spokes", "adj.mat", "--slice", 1, "--ini", "p.ini", "--json"))
    assert error(files.small_tip_degrees("p.ini", *as_stored(1)), 10) == pytest.approx(figures["nrmse"], abs=0.002)


def test_maps_whose_sidecar_names_siemens_get_an_ini_about_the_isocentre(msso):
    folder = shared_file("b1/spine_8ch")
    figures = json.loads(
        msso("spokes", folder / "TB1map.nii.gz", "--mask", folder / "mask.nii.gz", "--ini", "p.ini", "--json")
    )
    b1, mask, affine = spine()
    left, anterior, inferior = physics.voxel_places(affine, mask).T
    mns = -np.column_stack([anterior, left, inferior])
    degrees = files.small_tip_degrees("p.ini", b1[:, mask], mns, np.zeros(len(mns)))
    assert error(degrees, 10) == pytest.approx(figures["nrmse"], abs=0.002)


def test_python_writes_the_files_that_the_command_does(tmp_path):
    maps = mf.read_maps(adjustments()).slice(6)
    pulse = mf.design_spokes(maps.b1, maps.mask, maps.geometry, 2, b0=maps.b0, flip=10)
    pulse.waveforms().write_pulseq(tmp_path / "p.seq")
    stored, mns, b0 = as_stored(6)
    degrees = files.flip_angles(files.seq_waveforms(tmp_path / "p.seq", dt=2e-7), stored, -mns[:, [1, 0, 2]], b0)
    assert error(degrees, 10) == pytest.approx(pulse.nrmse, abs=0.002)
    again = mf.assess(mf.read_pulseq(tmp_path / "p.seq"), maps.b1, maps.mask, maps.geometry, b0=maps.b0)
    assert again.nrmse == pytest.approx(pulse.nrmse, abs=0.002)


def test_the_size_of_placed_maps_does_not_pass_for_their_place():
    maps = mf.read_maps(adjustments())
    one = maps.slice(4)
    for design, b1, mask, fov in [
        (mf.design_spokes, one.b1, one.mask, one.fov),
        (mf.design_spokes, one.b1, one.mask, maps.fov[:2]),
        (mf.design_slices, maps.b1[..., :2], maps.mask[..., :2], maps.fov),
    ]:
        with pytest.warns(UserWarning, match="give maps.geometry"):
            design(b1, mask, fov, 1)
    assert type(1 / maps.fov) is np.ndarray and isinstance(maps.fov.max(), float)


@pytest.mark.parametrize("name", ["simulated", "liver_8ch", "phantom_16ch", "head_8ch"])
def test_maps_that_look_conjugate_are_named_and_left_as_they_are(name, tmp_path, recwarn):
    if name == "head_8ch":
        b1, mask = (maps := mf.read_maps(adjustments())).b1, maps.mask
    else:
        b1, mask = (HEAD.b1, HEAD.mask) if name == "simulated" else measured_maps(name)[:2]
    np.savez(tmp_path / "right.npz", b1=b1, mask=mask)
    np.savez(tmp_path / "wrong.npz", b1=b1.conj(), mask=mask)
    mf.read_maps(tmp_path / "right.npz")
    mf.read_maps(tmp_path / "wrong.npz", conjugate=True)
    assert not recwarn
    with pytest.warns(UserWarning, match="look conjugate.*give conjugate=True"):
        np.testing.assert_array_equal(mf.read_maps(tmp_path / "wrong.npz").b1, b1.conj())


def test_maps_that_do_not_show_their_sense_get_no_warning(tmp_path, recwarn):
    case = heart_case()[0]
    np.savez(tmp_path / "heart.npz", b1=case["b1"], mask=case["mask"])
    mf.read_maps(tmp_path / "heart.npz")
    mf.read_maps(shared_file("b1/brain_8ch/tfl_rfmap.nii.gz"))
    assert not recwarn


def test_a_coronal_tfl_rfmap_lies_where_its_dicom_fields_say(tmp_path):
    source = shared_file("b1/spine_8ch/tfl_rfmap_coronal.nii.gz")
    wanted = [[1.75, 0, 0, -127.149], [0, 0, -10, 61.899], [0, -1.75, 0, -77.115]]  # mm along L, A, I
    np.testing.assert_allclose(1e3 * mf.read_maps(source).geometry.affine[:3], wanted, atol=1e-3)
    image, sidecar = nibabel.load(source), json.loads(source.with_name("tfl_rfmap_coronal.json").read_text())
    nibabel.save(nibabel.Nifti1Image(np.asarray(image.dataobj), image.get_qform()), tmp_path / "turned.nii")
    (tmp_path / "turned.json").write_text(json.dumps(sidecar))
    shutil.copy(source, tmp_path / "bare.nii.gz")
    (tmp_path / "bare.json").write_text(json.dumps(sidecar | {"ImageOrientationPatientDICOM": None}))
    for name in ("turned.nii", "bare.nii.gz"):
        np.testing.assert_allclose(1e3 * mf.read_maps(tmp_path / name).geometry.affine[:3], wanted, atol=1e-3)


def test_a_mask_that_was_drawn_on_tfl_rfmap_keeps_its_voxels(tmp_path):
    source = shared_file("b1/spine_8ch/tfl_rfmap_coronal.nii.gz")
    image, whole = nibabel.load(source), mf.read_maps(source).mask
    drawn = whole & (np.indices(whole.shape)[1] > 40)
    nibabel.save(nibabel.Nifti1Image(drawn.astype(np.uint8), None, image.header), tmp_path / "header.nii")
    nibabel.save(nibabel.Nifti1Image(drawn.astype(np.uint8), image.get_qform()), tmp_path / "qform.nii")
    for name in ("header.nii", "qform.nii"):
        np.testing.assert_array_equal(mf.read_maps(source, tmp_path / name).mask, drawn)


@pytest.mark.parametrize(
    ("position", "place"),  # of a point 1 mm to the right, 2 anterior and 3 superior. x is to the right as one faces
    [  # the magnet, y is up, and z points out of its front
        ("HFS", [-1, 2, -3]),
        ("HFP", [1, -2, -3]),
        ("FFS", [1, 2, 3]),
        ("FFP", [-1, -2, 3]),
        ("HFDR", [-2, -1, -3]),
        ("HFDL", [2, 1, -3]),
        ("FFDR", [2, -1, 3]),
        ("FFDL", [-2, 1, 3]),
    ],
)
def test_the_frame_follows_how_the_subject_lies(position, place, tmp_path):
    stored = np.full((4, 4, 2, 4), 2048, np.int16)
    nibabel.save(nibabel.Nifti1Image(stored, np.diag([1.0, 2, 3, 1])), tmp_path / "rfmap.nii")
    (tmp_path / "rfmap.json").write_text(json.dumps({"TxRefAmp": 400, "PatientPosition": position}))
    with pytest.warns(UserWarning, match="no phase"):
        affine = mf.read_maps(tmp_path / "rfmap.nii").geometry.affine
    np.testing.assert_allclose(1e3 * affine[:3] @ [1, 1, 1, 1], place, atol=1e-6)


@pytest.mark.parametrize("to_file", [lambda places: places, lambda places: 1e3 * places.T.astype(np.float32)])
def test_a_list_of_voxels_is_designed_for_at_its_places(msso, to_file):
    order = np.random.default_rng(0).permutation(np.count_nonzero(HEAD.mask))
    places = (physics.pixel_positions(HEAD.mask.shape, 0.24)[HEAD.mask] + [0.01, 0.003, -0.02])[order]
    b1, b0 = HEAD.b1[:, HEAD.mask][:, order], HEAD.b0[HEAD.mask][order]
    others = {"mask": HEAD.mask, "stepSize": 2, "VOPs": np.dstack([np.eye(8) + 0j] * 3)}
    scipy.io.savemat("data.mat", {"s": b1.T, "dist": to_file(places), "dB0": b0[:, None], **others})
    flags = ["--b1-unit", "T/V", "--q", "VOPs", "--max-sar", 1e9, "-o", "p.npz"]
    msso("spokes", "data.mat", *flags)
    pulse = mf.load("p.npz")
    assert physics.nrmse(physics.played(pulse.waveforms(), b1, places, b0), 10) == pytest.approx(pulse.nrmse, abs=1e-4)
    places[0] += 0.0031
    scipy.io.savemat("data.mat", {"s": b1.T, "dist": to_file(places)})
    assert "regular grid" in msso("spokes", "data.mat", status=2)


@pytest.mark.parametrize(("kind", "key"), [(5, 5), (5, 6), (6, 6)])
def test_local_sar_of_either_kind_is_limited_by_the_file_or_by_the_user(kind, key, tmp_path):
    stored = {"ZZ": np.dstack([np.eye(8), 2 * np.eye(8)]), "ZZtype": [8, kind]}
    scipy.io.savemat(tmp_path / "sar.mat", stored | {"VOPTypeLimit": [100, 20], "VOPTypeLimitID": [8, key]})
    waves = mf.Waveforms(np.ones((8, 10)), np.zeros((10, 3)), 1e-5)
    for max_sar, share in ((None, 16 / 20), (4, 16 / 4)):
        shares = waves.shares(mf.read_sar(tmp_path / "sar.mat", max_sar=max_sar))
        assert (shares["local SAR"], shares["forward power"]) == pytest.approx((share, 8 / 100))


@pytest.mark.parametrize("flags", ["--spokes 3 --slice 4", "--spokes 5", "--spokes 2 --slice 0 --rf-raster 2us"])
def test_the_gradients_of_version_1_4_end_at_zero_exactly(msso, flags):
    msso("spokes", adjustments(), *flags.split(), "--seq", "p.seq", "--seq-version", "1.4")
    sequence = pypulseqpp.Sequence()
    sequence.read("p.seq")
    blocks = [sequence.get_block(index + 1) for index in range(sequence.num_blocks)]
    ends = [event.waveform[[0, -1]] for b in blocks for event in (b.gx, b.gy, b.gz) if event is not None]
    assert ends and not np.any(ends)


@pytest.mark.parametrize("flags", [["--slice", 5], ["--slice", 4, "--frame", "image"], []])
def test_one_spoke_is_written_with_the_rf_shim_extension(msso, flags):
    command = "spokes", adjustments(), "--spokes", 1, *flags, "--json"
    figures = json.loads(msso(*command, "--seq", "shim.seq", "--rf-shim"))
    msso(*command, "--seq", "whole.seq")
    text = Path("shim.seq").read_text()
    magnitudes, phases = np.array(re.search(r"RF_SHIMS \d\n1 8 (.*)", text)[1].split(), float).reshape(8, 2).T
    shape, gradient, _ = files.seq_waveforms("shim.seq", 0.08)
    rf, same_gradient, _ = files.seq_waveforms("whole.seq", 0.08)
    np.testing.assert_allclose((magnitudes * np.exp(1j * phases))[:, None] * shape, rf, atol=1e-4 * abs(rf).max())
    np.testing.assert_array_equal(gradient, same_gradient)
    # A shim of unit norm at 500 Hz is the reference voltage, as in the toolbox's own file.
    assert magnitudes @ magnitudes == pytest.approx(1) and f"RfHzPerUnit {500 / 259.5119:.5f}" in text
    assert hashlib.md5(text.partition("\n[SIGNATURE]")[0].encode()).hexdigest() == text.split()[-1]
    again = json.loads(msso("simulate", "shim.seq", adjustments(), *flags, "--json"))
    assert again["nrmse"] == pytest.approx(figures["nrmse"], abs=0.002)
    assert "single spoke" in msso("spokes", adjustments(), "--seq", "p.seq", "--rf-shim", status=2)


def test_what_version_0_3_designed_on_siemens_maps_opens_but_is_not_exported_in_silence(tmp_path, recwarn):
    samples = Path(__file__).parents[1] / "io" / "format_3"
    mf.save(tmp_path / "again.npz", mf.load(samples / "siemens_command.npz"))
    for path in (samples / "siemens_command.npz", tmp_path / "again.npz"):
        waves = mf.load(path).waveforms()
        for write in (waves.write_ini, waves.write_pulseq, lambda _, waves=waves: waves.pulseq_blocks()):
            with pytest.raises(mf.InputError, match="design it again"):
                write(tmp_path / "file")
    mf.load(samples / "other_command.npz").waveforms().write_pulseq(tmp_path / "p.seq")
    assert not recwarn
    for waves in (mf.load(samples / "placed.npz").waveforms(), mf.load(samples / "control.npz")):
        with pytest.warns(UserWarning, match="if this pulse's maps were Siemens'"):
            waves.write_pulseq(tmp_path / "p.seq")
    with pytest.warns(UserWarning, match="design it again"):
        mf.read_ini(samples / "pulse.ini")
