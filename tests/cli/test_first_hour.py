"""What a newcomer types works, or the answer names the right flag."""

import json
from pathlib import Path

import nibabel
import numpy as np
import pytest

import msso_fast as mf
from msso_fast.cli import main
from tests.problems import shared_file, to_kspace

HEAD = mf.simulate.head((16, 16))


@pytest.fixture
def kspace(msso):
    np.save("k.npy", to_kspace(mf.simulate.shepp_logan((16, 16))))
    return "recon", "k.npy", "--method", "zero-filled"


@pytest.mark.parametrize(
    ("flag", "name", "right"),
    [("-o", "p.ini", "--ini"), ("-o", "p.SEQ", "--seq"), ("--ini", "p.seq", "--seq"), ("--plot", "p.ini", "--ini")],
)
def test_an_output_under_the_wrong_flag_names_the_right_one(msso, flag, name, right):
    assert f"is written by {right}" in msso("spokes", flag, name, status=2)
    assert not Path(name).exists()


def test_files_may_stand_between_flags_and_tr_is_the_repetition_time(msso):
    for name in ("a.npz", "b.npz"):
        mf.save(name, {"b1": HEAD.b1, "mask": HEAD.mask, "fov": 0.24})
    msso("spokes", "--tr", "20ms", "a.npz", "--b1-unit", "T/V", "b.npz", "-o", "p.npz")
    pulse = mf.load("p.npz")
    assert pulse.limits.repetition_time == 0.02 and len(pulse.mask) == 2
    assert "p.npz" in msso("simulate", "p.npz", "--b1-unit", "T/V", "a.npz")


def test_the_field_strength_says_where_fat_lies(msso):
    mf.save("m.npz", {"b1": mf.simulate.head((8, 8, 6)).b1, "mask": mf.simulate.head((8, 8, 6)).mask})
    flags = "m.npz --fov 24cm --spokes 8 --starts 2 --suppress fat --field-strength 3 --json"
    assert json.loads(msso("spokes", *flags.split()))["suppress"] == pytest.approx(-435, abs=13)  # 3.3 to 3.5 ppm


def test_max_sar_names_what_it_lacks(msso):
    maps = shared_file("b1/head_8ch/AdjDataUser.mat")
    assert "--max-sar needs --repetition-time" in msso("spokes", maps, "--max-sar", 10, status=2)
    assert "--q, and --repetition-time" in msso("spokes", "--max-sar", 10, status=2)


def test_info_reads_the_seq_of_a_pulse_and_that_of_a_scan(msso):
    reported = json.loads(msso("spokes", "--flip", 15, "--seq", "p.seq", "--json"))
    found = json.loads(msso("info", "p.seq", "--json"))
    assert (found["channels"], found["flip"], found["readouts"]) == (8, 15, 0)
    assert found["peak_rf"] == pytest.approx(reported["peak_rf"], rel=1e-3)

    import pypulseq

    sequence = pypulseq.Sequence()
    for _ in range(3):
        sequence.add_block(pypulseq.make_block_pulse(np.pi / 2, duration=1e-3, delay=1e-4, use="excitation"))
        sequence.add_block(pypulseq.make_adc(32, dwell=1e-5, delay=1e-4))
    sequence.write("scan.seq")
    text = msso("info", "scan.seq")
    assert "3 readouts, with 96 samples" in text and "peak RF 250 Hz" in text  # a quarter of a turn in 1 ms


@pytest.mark.parametrize("start", ["p.ini", "p.seq"])
def test_control_starts_from_a_file_for_the_scanner(msso, start):
    mf.save("m.npz", {"b1": mf.simulate.head((10, 10, 8)).b1, "mask": mf.simulate.head((10, 10, 8)).mask})
    maps = "m.npz", "--b1-unit", "T/V", "--fov", 0.24, "--json"
    before = json.loads(msso("spokes", *maps, "--flip", 25, "--ini", "p.ini", "--seq", "p.seq"))
    after = json.loads(msso("control", *maps, "--start", start, "--effort", 0.05))
    assert after["mean_flip"] == pytest.approx(25, rel=0.05) and after["nrmse"] <= before["nrmse"]
    assert after["duration"] == pytest.approx(before["duration"], abs=5e-5)


@pytest.mark.parametrize("text", ['{"Units": "nT/V",', "[1]", ""])
def test_a_broken_sidecar_is_called_broken(msso, text):
    nibabel.save(nibabel.Nifti1Image(np.moveaxis(HEAD.b1, 0, -1)[:, :, None], np.eye(4)), "b1.nii")
    Path("b1.json").write_text(text)
    assert "b1.json is broken" in msso("spokes", "b1.nii", status=2)
    with pytest.warns(UserWarning, match="b1.json is broken"):
        mf.read_maps("b1.nii", b1_unit="T/V")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "call",
    [
        lambda: mf.design_spokes(HEAD.b1, HEAD.mask, 0.24, 10, starts=100_000),
        lambda: mf.design_spokes(HEAD.b1, HEAD.mask, 0.24, flip=180, starts=20_000),
        lambda: mf.optimal_control(HEAD.b1, HEAD.mask, 0.24, effort=1000),
        lambda: mf.reconstruct(to_kspace(mf.simulate.shepp_logan((64, 64))), effort=1e4),
    ],
)
def test_a_request_that_takes_minutes_says_so_before_it_begins(call):
    with pytest.raises(UserWarning, match="will take minutes"):
        call()


@pytest.mark.parametrize(
    ("affine", "shape", "description"),
    [(np.diag([2.0, 2, 5, 1]), (16, 16), ""), (np.eye(4), (16, 16), "FSL5.0"), (np.eye(4), (16, 16, 3), "")],
)
def test_anothers_nifti_file_is_not_replaced_unasked(msso, kspace, affine, shape, description):
    image = nibabel.Nifti1Image(np.ones(shape, np.float32), affine)
    image.header["descrip"] = description
    nibabel.save(image, "t1.nii")
    before = Path("t1.nii").read_bytes()
    assert "--overwrite" in msso(*kspace, "-o", "t1.nii", status=2)
    assert Path("t1.nii").read_bytes() == before
    msso(*kspace, "-o", "t1.nii", "--overwrite")


def test_a_script_replaces_its_own_nifti_file_and_that_of_an_earlier_version(msso, kspace):
    nibabel.save(nibabel.Nifti1Image(np.ones((16, 16)), np.eye(4)), "image.nii.gz")  # as version 0.3 wrote it
    msso(*kspace, "-o", "image.nii.gz", "--magnitude")
    msso(*kspace, "-o", "image.nii.gz", "--shape", "20x20")
    assert nibabel.load("image.nii.gz").shape == (20, 20)


def test_an_error_carries_its_argument_and_the_command_names_the_flag(msso):
    with pytest.raises(mf.InputError, match="^time_bandwidth must") as caught:
        mf.SubPulse(time_bandwidth=-1)
    assert caught.value.argument == "time_bandwidth"
    assert "--time-bandwidth must" in msso("spokes", "--time-bandwidth=-1", status=2)


def test_a_users_text_is_not_taken_for_an_argument(msso):
    assert " my flip=3.npz" in msso("spokes", "my flip=3.npz", status=2)


def test_the_help_states_which_files_are_safe(capsys):
    with pytest.raises(SystemExit):
        main(["recon", "--help"])
    assert "a .npy or .cfl that holds no k-space" in " ".join(capsys.readouterr().out.split())
