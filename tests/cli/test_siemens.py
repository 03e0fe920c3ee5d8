"""From a Siemens scanner's own files to those that it loads."""

import csv
import json
from pathlib import Path

import nibabel
import numpy as np
import pytest
import scipy.io
from scipy.spatial.transform import Rotation

import msso_fast as mf
from tests.problems import shared_file
from tests.pulse import files, physics
from tests.pulse.cases import siemens_brain, siemens_head

HEAD = mf.simulate.head((10, 12, 4))


def head_slice(index):
    b1, mask, b0, affine = siemens_head()
    mask = mask & (np.arange(8) == index)
    return b1[:, mask], physics.voxel_places(affine, mask), b0[mask]


def design(msso, *arguments):
    return json.loads(msso("spokes", *arguments, "--ini", "p.ini", "--seq", "p.seq", "-o", "p.npz", "--json"))


def write_adjustments(name, slices=slice(None), **fields):
    stored = 1e6 * HEAD.b1[..., slices].transpose(1, 2, 0, 3)
    places = {"values_m": 20.0 * np.arange(-5, 5), "values_n": 15.0 * np.arange(-4, 8)}
    adjustments = {
        "S": stored.reshape(120, 8, -1, order="F").squeeze(),
        "W": np.uint8(HEAD.mask[..., slices]).squeeze(),
        "B0": HEAD.b0[..., slices].squeeze(),
        "values_s": np.int16([-20, -5, 10, 25])[slices],
        "image_ori": 0,
        "image_ipr": 0,
    }
    scipy.io.savemat(name, {"Adj": adjustments | places | fields})


def test_a_shim_as_written_times_the_maps_as_stored_gives_the_reported_angles(msso):
    figures = design(msso, shared_file("b1/head_8ch/AdjDataUser.mat"), "--slice", 4, "--spokes", 1, "--b0", "none")
    pulse, (maps, _, _) = mf.load("p.npz"), head_slice(4)
    table = np.array([row["amplitude"] * np.exp(1j * np.radians(row["phase"])) for row in figures["shim"]])
    written = [
        rf[:, abs(rf[0]).argmax()]
        for rf, *_ in (files.transversal_waveforms("p.ini"), files.seq_waveforms("p.seq", 0.08))
    ]
    for drive in (table, *written):
        field = abs(drive @ maps)
        assert abs(drive).max() == pytest.approx(figures["peak_rf"], rel=0.01)
        np.testing.assert_allclose(
            field * figures["mean_flip"] / field.mean(), pulse.flip_angles[pulse.mask], atol=0.01
        )


@pytest.mark.parametrize(("index", "dwell"), [(4, 1e-5), (0, 1e-6)])
def test_spokes_for_the_head_play_as_reported_within_its_scanners_limits(msso, index, dwell):
    folder = shared_file("b1/head_8ch")
    flags = f"--slice {index} --spokes 2 --flip 30 --repetition-time 50ms --subpulse 0.8ms".split()
    figures = design(msso, folder / "AdjDataUser.mat", *flags[: -2 if index == 4 else None])
    sar = scipy.io.loadmat(folder / "SarDataUser.mat")
    assert files.transversal_waveforms("p.ini")[2] <= dwell * 2 and (
        index != 4 or files.transversal_waveforms("p.ini")[2] == dwell
    )
    for waveforms in (files.transversal_waveforms("p.ini"), files.seq_waveforms("p.seq", 0.08, 5e-7)):
        rf, gradient, dt = waveforms
        angles = files.flip_angles(waveforms, *head_slice(index))
        assert np.sqrt(np.mean((angles / 30 - 1) ** 2)) == pytest.approx(figures["nrmse"], abs=0.002)
        assert abs(rf).max() <= 175 and abs(gradient).max() <= 0.08
        assert files.largest_slew(gradient[:: round(1e-5 / dt)], 1e-5) <= 200
        for kind, most in ((6, 20), (8, 24)):
            q = np.moveaxis(sar["ZZ"], -1, 0)[sar["ZZtype"].ravel() == kind]
            assert max(physics.sar(drive, q, dt, 0.05).max() for drive in (rf, rf.conj())) <= most
    assert f"RfHzPerUnit {500 * 8**0.5 / 259.5119:.4f}" in Path("p.seq").read_text()


def test_kt_points_for_the_brain_play_as_reported(msso):
    folder = shared_file("b1/brain_8ch")
    design(msso, folder / "tfl_rfmap.nii.gz", "--mask", folder / "mask.nii.gz", "--spokes", 5, "--starts", 12)
    (b1, mask, affine), pulse = siemens_brain(), mf.load("p.npz")
    where = b1[:, mask][:, ::40], physics.voxel_places(affine, mask)[::40]
    for waveforms in (files.transversal_waveforms("p.ini"), files.seq_waveforms("p.seq")):
        np.testing.assert_allclose(files.flip_angles(waveforms, *where), pulse.flip_angles[mask][::40], atol=0.1)


def test_the_cp_mode_is_the_scanners_own_and_is_brightest_at_the_centre(msso):
    folder = shared_file("b1/head_8ch")
    drive = scipy.io.loadmat(folder / "SysDataUser.mat")["txScaleFactor"].ravel()
    field = abs(drive @ head_slice(4)[0])
    error = np.sqrt(1 - field.mean() ** 2 / np.mean(field**2))
    for sense in ([], ["--no-conjugate-maps"]):
        figures = json.loads(msso("spokes", folder / "AdjDataUser.mat", "--slice", 4, "--json", *sense))
        assert figures["cp_nrmse"] == pytest.approx(error, rel=1e-6)
    scanner, maps = mf.read_scanner(folder / "SysDataUser.mat"), mf.read_maps(folder / "AdjDataUser.mat")
    assert (scanner.max_rf, scanner.max_gradient, scanner.max_slew) == (175, 0.08, 200)
    np.testing.assert_allclose(maps.fov, [0.21, 0.21, 0.08])
    cp = abs(np.tensordot(scanner.cp_mode, maps.b1[..., 4], 1))
    assert cp[26, 26] > 1.4 * cp[maps.mask[..., 4]].mean()


def test_the_cp_mode_is_found_whatever_the_order_and_the_cable_phases(head):
    rng = np.random.default_rng(0)
    shuffled = head.b1[rng.permutation(8)] * np.exp(2j * np.pi * rng.random(8))[:, None, None]
    wanted = abs(np.tensordot(np.exp(-1j * np.angle(head.b1[:, 16, 16])), head.b1, 1)) * head.mask
    for b1 in (head.b1, shuffled):
        cp = mf.baselines(b1, head.mask, head.fov).cp
        np.testing.assert_allclose(cp / cp.max(), wanted / wanted.max(), atol=0.01)
    assert cp[16, 16] == pytest.approx(cp[10:23, 10:23].max(), rel=0.01)


def test_what_was_applied_and_assumed_reaches_the_json_the_result_and_a_batch(msso):
    maps = shared_file("b1/head_8ch/AdjDataUser.mat")
    printed = msso("spokes", maps, "--slice", 4, "--max-rf", 120)
    assert "SarDataUser.mat is not applied" in printed and "limits: 120 V, 80 mT/m" in printed
    assert printed.count("orientation: transversal") == 1
    figures = json.loads(msso("spokes", maps, "--slice", 4, "--max-rf", 120, "--json", "-o", "p.h5"))
    verbose = msso("spokes", maps, "--slice", 4, "--max-rf", 120, "--verbose")
    assert all(f"  {line}\n" in verbose for line in figures["assumptions"])
    assert mf.load("p.h5").settings["assumptions"] == figures["assumptions"]
    mf.run_batch({"command": "spokes", "inputs": [str(maps)], "options": {"slice": 4, "max_rf": 120}}, workers=0)
    assert "duration, centre, t2 in s; " in Path("results/summary.csv").read_text(encoding="utf-8-sig")
    with open("results/summary.csv", encoding="utf-8-sig") as file:
        assert next(csv.DictReader(file))["assumptions"] == "; ".join(figures["assumptions"])


@pytest.mark.parametrize(
    ("fields", "place"),  # of voxel (m, n, s) = (-80, -30, 25) mm, along L, A, I; the axes are adjoint-MRI's
    [
        ({}, [30, 80, -25]),
        ({"image_ori": 1}, [25, 80, 30]),
        ({"image_ori": 2}, [-30, -25, 80]),
        ({"image_ipr": np.pi / 2}, [80, -30, -25]),
        ({"image_ipr": 90}, [80, -30, -25]),
    ],
)
def test_adjustments_lie_where_the_manual_says(msso, fields, place):
    write_adjustments("adj.mat", **fields)
    maps = mf.read_maps("adj.mat")
    np.testing.assert_allclose(maps.b1, HEAD.b1)
    np.testing.assert_allclose(maps.geometry.affine @ [1, 2, 3, 1], [*np.multiply(place, 1e-3), 1], atol=1e-12)
    np.testing.assert_allclose(mf.read_maps("adj.mat:S", conjugate=False).b1, HEAD.b1)


def test_adjustments_of_one_slice_and_of_uneven_slices(msso):
    write_adjustments("one.mat", slice(2, 3))
    maps = mf.read_maps("one.mat")
    np.testing.assert_allclose(maps.b1, HEAD.b1[..., 2])
    assert "SysDataUser.mat: there is none" in msso("spokes", "one.mat", "--spokes", 2, "-o", "p.npz")
    assert mf.load("p.npz").slab.offset == pytest.approx(-0.01)
    write_adjustments("uneven.mat", values_s=[0, 5, 20, 25])
    assert "values_s is not evenly spaced" in msso("spokes", "uneven.mat", status=2)


@pytest.mark.parametrize(
    ("text", "order"), [("Tra", [0, 1, 2]), ("Cor", [0, 2, 1]), ("Sag", [1, 2, 0]), (None, [1, 2, 0])]
)
def test_tfl_rfmap_is_unshuffled_in_every_orientation(msso, text, order):
    stored = np.zeros((10, 12, 4, 16), np.int16)
    for number in range(32):
        field = HEAD.b1[number % 8, ..., number // 8]
        layer = 3 - number % 4 if order[2] == 0 else number % 4
        stored[..., layer, number // 4] = np.rint(abs(field) * 400 * 10**-0.095 * physics.GAMMA * 1e-3 / np.pi * 900)
        stored[..., layer, 8 + number // 4] = np.rint(2048 + np.angle(field) * 1800 / np.pi)
    affine = np.diag([20.0, 20, 20, 1])[:, [*order, 3]]
    image = nibabel.Nifti1Image(stored, None)
    image.header.set_qform(affine, 1)
    image.header.set_sform(affine * [1, 1, 0, 1], 1)
    nibabel.save(image, "b1.nii")
    assert "TxRefAmp" in msso("spokes", "b1.nii", status=2)
    fields = {"Manufacturer": "Siemens", "TxRefAmp": 400, "ImageOrientationText": text, "PatientPosition": "FFS"}
    Path("b1.json").write_text(json.dumps(fields))
    maps = mf.read_maps("b1.nii")
    np.testing.assert_allclose(maps.b1, HEAD.b1, atol=3e-3 * abs(HEAD.b1).max())
    np.testing.assert_allclose(maps.geometry.affine[:3], 1e-3 * affine[:3], atol=1e-8)  # feet first, the axes are RAS


def test_a_measurement_finds_the_other_sign_of_b0(msso):
    write_adjustments("adj.mat", B0=3 * HEAD.b0)
    design(msso, "adj.mat", "--spokes", 4, "--flip", 40)
    places = physics.voxel_places(mf.read_maps("adj.mat").geometry.affine, HEAD.mask)
    measured = np.zeros(HEAD.mask.shape)
    where = HEAD.b1[:, HEAD.mask], places, -3 * HEAD.b0[HEAD.mask]
    measured[HEAD.mask] = files.flip_angles(files.transversal_waveforms("p.ini"), *where)
    np.save("afi.npy", measured)
    printed = msso("simulate", "p.ini", "adj.mat", "--measured", "afi.npy")
    assert "the same flip angles come from --orientation transversal --negate-b0\n" in printed


def test_all_slices_of_a_run_share_one_scale_which_a_flag_sets(msso):
    np.savez("maps.npz", b1=HEAD.b1, mask=HEAD.mask, fov=[0.24, 0.24, 0.04])
    for flags in ([], ["--hz-per-unit", 4.5]):
        msso("spokes", "maps.npz", "--b1-unit", "T/V", "--slice", "all", "--spokes", 1, "--seq", "p.seq", *flags)
        (scale,) = {mf.read_pulseq(path).hz_per_unit for path in Path().glob("p_slice*.seq")}
    assert scale == 4.5
    assert len({pulse.hz_per_unit for pulse in mf.design_slices(HEAD.b1, HEAD.mask, 0.24, 1) if pulse}) == 1


@pytest.mark.parametrize("flags", [["--slice", 2], []])
def test_a_pulse_for_tilted_maps_keeps_to_the_slew_limit_once_it_is_turned(msso, flags):
    turn, affine = Rotation.from_euler("xy", [30, 15], degrees=True).as_matrix(), np.eye(4)
    affine[:3, :3] = turn * [24, 20, 60]
    nibabel.save(nibabel.Nifti1Image(np.moveaxis(HEAD.b1 * HEAD.mask, 0, -1), affine), "b1.nii")
    msso("spokes", "b1.nii", "--b1-unit", "T/V", "--spokes", 4, "--seq", "p.seq", "-o", "p.npz", *flags)
    _, gradient, dt = files.seq_waveforms("p.seq")
    assert 100 < files.largest_slew(gradient @ turn.T, dt) <= 200
    waves = mf.load("p.npz").waveforms()
    assert files.largest_slew(waves.gradient @ turn.T, waves.dt) <= 200
