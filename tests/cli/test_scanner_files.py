import json
import re
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io

import msso_fast as mf
from msso_fast.cli import main
from tests.io.writers import write_matlab_73
from tests.problems import shared_file
from tests.pulse import physics
from tests.pulse.cases import random_vops, read_back, spine

HEAD = mf.simulate.head((14, 16, 4))
AFFINE = np.array([[-17.0, 0, 0, 110], [0, 15, 0, -90], [0, 0, 20, 15], [0, 0, 0, 1]])  # mm, in RAS
LAI = np.diag([-1e-3, 1e-3, -1e-3, 1]) @ AFFINE
SCAN = ["b1.nii.gz", "--mask", "mask.nii.gz"]


def nifti(name, array, affine=AFFINE):
    nibabel.save(nibabel.Nifti1Image(array, affine), name)


@pytest.fixture
def scan(msso):
    nifti("b1.nii.gz", np.moveaxis(HEAD.b1 * 1e9, 0, -1))
    nifti("mask.nii.gz", HEAD.mask.astype(np.uint8))
    Path("b1.json").write_text('{"Units": "nT/V"}', "utf-8-sig")


def test_the_scanners_own_files_give_a_pulse_that_is_right_on_it(msso):
    folder = shared_file("b1/spine_8ch")
    flags = "--frame LAI --slice 2 --spokes 2 --flip 30 --repetition-time 50ms --seq pulse.seq --plot pulse.png --json"
    files = folder / "TB1map.nii.gz", "--mask", folder / "mask.nii.gz", "--q", folder / "SarDataUser.mat"
    figures = json.loads(msso("spokes", *files, *flags.split()))
    b1, mask, affine = spine()
    mask[..., [0, 1, 3, 4]] = False
    sequence = read_back("pulse.seq")
    where = (b1[:, mask], physics.voxel_places(affine, mask))
    for name, delay in (("nrmse", 0), ("nrmse_1us_late", 1e-6)):
        m = physics.played_sequence(sequence, *where, gradient_delay=delay, dt=2e-7, siemens=True)
        assert physics.nrmse(m, 30) == pytest.approx(figures[name], abs=0.002)
    assert figures["nrmse"] < figures["shim_nrmse"] < figures["cp_nrmse"] and figures["left_out"] == 25
    file = scipy.io.loadmat(folder / "SarDataUser.mat")
    rf = physics.sampled_sequence(sequence, 1e-6)[0] / sequence.get_definition("RfHzPerUnit")
    for kind, most, name in ((6, 20, "local_sar_share"), (8, 100, "forward_power_share")):
        q = np.moveaxis(file["ZZ"], -1, 0)[file["ZZtype"].ravel() == kind]
        share = max(physics.sar(drive, q, 1e-6, 0.05).max() for drive in (rf, rf.conj())) / most
        assert share <= 1 and share == pytest.approx(figures[name], rel=1e-3)


def test_the_baselines_on_the_spine_are_the_published_ones():
    b1, mask, affine = spine()
    plain = mf.baselines(b1, mask, mf.Geometry(affine), cp_mode=np.exp(0.25j * np.pi * np.arange(8)))
    assert plain.cp_step == 45 and plain.cp[mask].std() / plain.cp[mask].mean() == pytest.approx(0.29, abs=0.015)
    assert plain.shim_nrmse == pytest.approx(0.088, abs=0.002)


@pytest.mark.parametrize("sense", [None, "direct", "conjugate"])
def test_a_siemens_sar_file_limits_each_of_its_kinds(msso, scan, sense):
    q = np.concatenate(
        [np.eye(8)[None] / 50, random_vops(np.random.default_rng(0), 20, 8) / 500, 1e9 * np.eye(8)[None]]
    )
    kinds = np.array([8] + [6] * 20 + [14])[:, None]
    limits = {"VOPTypeLimit": np.uint8([[100], [5]]), "VOPTypeLimitID": [[8], [6]]}
    scipy.io.savemat("sar.mat", {"ZZ": np.moveaxis(q, 0, -1), "ZZtype": kinds, **limits})
    flags = "--slice 2 --flip 30deg --subpulse 1ms --q sar.mat --repetition-time 20ms --max-channel-power 5W -o p.npz"
    printed = msso("spokes", *SCAN, *flags.split(), *["--q-sense", sense] * bool(sense))
    waves = mf.load("p.npz").waveforms()
    direct, conjugate = (
        physics.sar(waves.rf, matrices, waves.dt, 0.02).max() for matrices in (q[1:-1], q[1:-1].conj())
    )
    assert 4.95 < {None: max(direct, conjugate), "direct": direct, "conjugate": conjugate}[sense] <= 5
    assert (abs(waves.rf) ** 2).sum(axis=1).max() * waves.dt / 0.02 <= 250
    assert "local SAR: 100.0 % of its limit" in printed and re.search(r"channel power: \S+ % of its limit", printed)


def test_every_slice_gets_its_own_files_and_position(msso, scan):
    figures = json.loads(
        msso(
            "spokes",
            *SCAN,
            *["--frame", "lai", "--slice", "all", "--spokes", "2", "--seq", "p.seq", "-o", "p.h5", "--json"],
        )
    )
    assert [one["slice"] for one in figures["slices"]] == [1, 2, 3]
    for one in figures["slices"]:
        layer = HEAD.mask & (np.arange(4) == one["slice"])
        m = physics.played_sequence(
            read_back(f"p_slice{one['slice']}.seq"), HEAD.b1[:, layer], physics.voxel_places(LAI, layer)
        )
        assert physics.nrmse(m, 10) == pytest.approx(one["nrmse"], abs=0.002)
        for name in (f"p_slice{one['slice']}.seq", f"p_slice{one['slice']}.h5"):
            again = json.loads(msso("simulate", name, *SCAN, "--frame", "LAI", "--json"))
            assert again["nrmse"] == pytest.approx(one["nrmse"], abs=0.002)
    np.testing.assert_allclose(mf.load("p_slice2.h5").geometry.affine[:, 3], LAI @ [0, 0, 2, 1])


def test_the_image_frame_says_what_it_assumes_and_a_stack_keeps_its_spacing(msso, scan):
    printed = msso("spokes", *SCAN, "--slice", "all", "--spokes", 2, "-o", "p.npz")
    assert printed.count("assumes") == 1 and "mirrored and 63 mm off centre" in printed
    assert [mf.load(f"p_slice{z}.npz").slab.offset for z in (1, 2, 3)] == pytest.approx([-0.02, 0, 0.02])
    again = json.loads(msso("simulate", "p_slice1.npz", *SCAN, "--json", "--plot", "flips.png", "-o", "flips.mat"))
    assert again["nrmse"] == pytest.approx(mf.load("p_slice1.npz").nrmse, abs=0.002)
    with pytest.warns(UserWarning, match="assumes"):
        assert not mf.read_maps("b1.nii.gz").geometry.on_scanner


def test_a_mask_and_b0_on_other_grids_are_resampled(scan):
    lopsided = HEAD.mask & (np.arange(14) > 4)[:, None, None]
    mirrored = AFFINE @ [[0, -1, 0, 13], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    nifti("mask.nii.gz", lopsided[::-1].transpose(1, 0, 2).astype(np.uint8), mirrored)
    fine = np.array([[6.0, 0, 0, -130], [0, 6, 0, -110], [0, 0, 6, 0], [0, 0, 0, 1]])
    nifti("b0.nii", (physics.voxel_places(fine, np.ones((44, 44, 16))) @ [1, 2, 3]).reshape(44, 44, 16), fine)
    Path("b0.json").write_text('{"Units": "rad/s"}')
    maps = mf.read_maps("b1.nii.gz", "mask.nii.gz", "b0.nii", "LAI")
    np.testing.assert_array_equal(maps.mask, lopsided)
    np.testing.assert_allclose(maps.b0[lopsided], physics.voxel_places(AFFINE, lopsided) @ [1, 2, 3] / (2 * np.pi))
    np.testing.assert_allclose(maps.b1, HEAD.b1)
    np.testing.assert_allclose(maps.geometry.affine, LAI)


def test_a_single_slice_stored_across_the_first_axis_lies_where_the_file_says(scan):
    nifti(
        "one.nii",
        np.moveaxis(HEAD.b1[..., 2], 0, -1)[None],
        (AFFINE @ (np.eye(4) + 2 * np.eye(4, k=1) * [0, 0, 0, 1]))[:, [2, 0, 1, 3]],
    )
    maps = mf.read_maps("one.nii", "mask.nii.gz", frame="LAI")
    np.testing.assert_array_equal(maps.mask, HEAD.mask[..., 2])
    np.testing.assert_allclose(maps.geometry.affine, mf.Geometry(LAI).slice(2).affine)


@pytest.mark.parametrize("stored", [lambda turns: 4096 * turns + 2048, lambda turns: 8192 * turns])
def test_siemens_phases_span_the_whole_circle(msso, stored):
    b1 = np.moveaxis(HEAD.b1, 0, -1)
    nifti("magnitude.nii", abs(b1))
    nifti("phase.nii", np.floor(stored(np.angle(b1) / (2 * np.pi))).astype(np.int16))
    maps = mf.read_maps("magnitude.nii", frame="RAS", phase="phase.nii", phase_unit="siemens")
    np.testing.assert_allclose(maps.b1, HEAD.b1, rtol=2e-3)
    assert mf.design_spokes(maps.b1, HEAD.mask, maps.geometry, 1).scanner.siemens


def test_a_sparse_mask_of_matlab_73_is_read(msso):
    mask = scipy.sparse.csc_array(HEAD.mask[..., 2] & (np.arange(16) > 5))
    write_matlab_73("maps.mat", {"b1": np.moveaxis(HEAD.b1[..., 2], 0, -1)})
    with h5py.File("maps.mat", "r+") as file:
        group = file.create_group("mask")
        group.attrs.update({"MATLAB_class": np.bytes_("logical"), "MATLAB_sparse": np.uint64(14)})
        group["jc"], group["ir"], group["data"] = np.uint64(mask.indptr), np.uint64(mask.indices), np.uint8(mask.data)
    np.testing.assert_array_equal(mf.read_maps("maps.mat").mask, mask.toarray())


@pytest.mark.parametrize("with_b0", [False, True])
def test_a_planted_convention_is_found_or_named_among_its_equals(msso, scan, with_b0):
    nifti("b0.nii", 3 * HEAD.b0)
    files = [*SCAN, "--frame", "LAI", *["--b0", "b0.nii"] * with_b0]
    msso("spokes", *files, "--spokes", 4, "--flip", 40, "--seq", "p.seq")
    places = physics.voxel_places(np.diag([1e-3, 1e-3, -1e-3, 1]) @ AFFINE, HEAD.mask)  # the site is RAI
    m = physics.played_sequence(
        read_back("p.seq"), HEAD.b1[:, HEAD.mask].conj(), places, with_b0 * 3 * HEAD.b0[HEAD.mask], dt=1e-6
    )
    measured = np.zeros(HEAD.mask.shape)
    measured[HEAD.mask] = 1.1 * physics.degrees(m) + np.random.default_rng(0).normal(0, 1.5, len(m))
    nifti("afi.nii", measured)
    ranking = json.loads(msso("simulate", "p.seq", *files, "--measured", "afi.nii", "--json"))["conventions"]
    tied = {(row["frame"], row["conjugate_maps"], row["conjugate_drive"]) for row in ranking if row["tied"]}
    assert tied == {("RAI", True, False)} | (set() if with_b0 else {("LPS", False, True)})
    printed = msso("simulate", "p.seq", *files, "--measured", "afi.nii", "--plot", "both.png")
    assert ("explained by --frame RAI --conjugate-maps\n" if with_b0 else "cannot tell these 2 apart") in printed


def test_one_spoke_gives_the_table_for_a_console(msso, scan):
    rows = json.loads(msso("spokes", *SCAN, *["--slice", "2", "--spokes", "1", "--json"]))
    drive = np.array([row["amplitude"] * np.exp(1j * np.radians(row["phase"])) for row in rows["shim"]])
    field = abs(drive @ HEAD.b1[..., 2][:, HEAD.mask[..., 2]])
    assert field.std() / field.mean() == pytest.approx(rows["flip_sd"] / rows["mean_flip"], rel=1e-4)
    assert abs(drive).max() == pytest.approx(rows["peak_rf"])
    assert "peak in V" in msso("spokes", *SCAN, "--slice", 2, "--spokes", 1)


def test_typed_units_work_on_every_flag_that_has_one(msso, scan):
    bare = "--flip 10 --max-slew 150 --max-rf 180 --max-power 5000 --max-gradient 0.04 --duration 0.005 --dead-time 0"
    typed = "--flip 10deg --max-slew 150T/m/s --max-rf 0.18kV --max-power 100W --max-gradient 4G/cm --duration 5ms"
    common = *SCAN, "--slice", 2, "--json", "--rf-raster", "2µs", "--gradient-delay=-2us", "--ringdown", "20us"
    assert msso("spokes", *common, *bare.split()) == msso("spokes", *common, *typed.split(), "--dead-time", "0us")


@pytest.mark.parametrize(
    ("fov", "slip"), [("240m", "did you mean 240 mm"), ("45,5cm", "450 x 50 mm; for one length, write 45.5cm")]
)
def test_a_likely_slip_in_the_field_of_view_runs_with_a_warning(fov, slip, capsys):
    assert main(["spokes", "--fov", fov]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert slip in line


def test_what_cannot_be_placed_or_read_is_named_in_one_line(msso, scan):
    nifti("far.nii", HEAD.mask.astype(np.uint8), AFFINE + 900 * np.outer(np.eye(4)[0], np.eye(4)[3]))
    flat = nibabel.Nifti1Image(np.moveaxis(HEAD.b1, 0, -1), None)
    flat.header.set_sform(AFFINE * [1, 1, 0, 1], 1)
    nibabel.save(flat, "flat.nii")
    Path("octave.mat").write_text("# Created by Octave 8.4.0\n# name: b1\n# type: matrix\n" + " 1 2 3\n" * 40)
    np.savez("plain.npz", b1=HEAD.b1[..., 2], mask=HEAD.mask[..., 2], fov=0.24)
    Path("cut.seq").write_text("[VERSION]\nmajor 1\nminor 5\nrevision 0\n\n[BLOCKS]\n1 10 1 0")
    for arguments, message in [
        ("spokes b1.nii.gz --mask far.nii", "do not overlap"),
        ("spokes flat.nii", "singular"),
        ("spokes octave.mat", "Octave"),
        ("spokes b1.nii.gz --frame LRI", "a letter from each"),
        ("spokes b1.nii.gz --frame LAI --fov 24cm", "leave out --fov"),
        ("spokes plain.npz --frame LAI", "says where it lies"),
        ("spokes b1.nii.gz --slice 4", "from 0 to 3"),
        ("spokes b1.nii.gz --flip 10V", "--flip"),
        ("simulate plain.npz b1.nii.gz", "the pulse comes first"),
        ("simulate cut.seq b1.nii.gz", "cut.seq"),
    ]:
        assert message in msso(*arguments.split(), status=2)


def test_one_outlier_does_not_flatten_the_colours_and_a_volume_shows_three_planes():
    b1 = HEAD.b1.copy()
    pulse = mf.design_spokes(b1, HEAD.mask, mf.Geometry(LAI), 3)
    b1[:, 7, 8, 2] *= 8
    pictures = [axes.images[0] for axes in mf.plot.pulse(pulse, b1=b1).axes if axes.images]
    assert len(pictures) == 12 and max(picture.get_clim()[1] for picture in pictures) < 15
    assert {picture.axes.get_ylabel() for picture in pictures} == {"y (mm)", "z (mm)"}
