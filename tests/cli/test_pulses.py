import json
import os
from pathlib import Path

import nibabel
import numpy as np
import pytest
import scipy.io

import msso_fast as mf
from tests.io.writers import write_matlab_73
from tests.problems import shared_file, spiral_case

HEAD = mf.simulate.head((20, 24), 4)
B1, MASK, B0 = HEAD.b1.astype(np.complex64), HEAD.mask, HEAD.b0
LAST = np.moveaxis(B1, 0, -1)[:, :, None]


def nifti(array, name):
    nibabel.save(nibabel.Nifti1Image(array, np.diag([12, 10, 5, 1])), name)


FORMS = {
    "clean.npz": lambda name: np.savez(name, b1=B1, mask=MASK, b0=B0),
    "größe 1.MAT": lambda name: scipy.io.savemat(
        name, {"B1Maps": LAST, "MASK": MASK * 1.0, "mask0": MASK | True, "b0map": B0 / mf.GAMMA_BAR}, appendmat=False
    ),
    "nested.mat": lambda name: write_matlab_73(name, {"study": {"tx": {"b1": LAST}, "roi": MASK, "fieldmap": B0}}),
    "nan.npz": lambda name: np.savez(
        name, x=np.where(MASK, B1, np.nan).astype(">c16"), m=np.where(MASK, 1, np.nan), B0=np.where(MASK, B0, np.nan)
    ),
    "no mask.h5": lambda name: mf.save(name, {"sens": (B1 * MASK)[None, ..., None], "db0": B0[..., None]}),
    "units.npz": lambda name: np.savez(
        name, b1=np.asfortranarray(LAST * 2.0**30), mask=MASK.astype(">i2") * 255, b0=B0
    ),
}


@pytest.fixture(scope="module")
def expected():
    return mf.design_spokes(B1, MASK, 0.24, 2, b0=B0, flip=10, scanner=mf.Scanner(max_rf=np.inf))


@pytest.mark.parametrize("name", FORMS)
def test_a_file_as_people_save_it_gives_the_clean_result(msso, name, expected):
    FORMS[name](name)
    printed = msso("spokes", name, "--fov", "24cm", "--spokes", 2, "-o", "out.npz")
    np.testing.assert_allclose(mf.load("out.npz").k, expected.k, atol=1e-3)
    assert f"error (NRMSE): {expected.nrmse:.4g}" in printed and f"B1+ maps: {name}:" in printed
    assert ("b0 unit: tesla" if "MAT" in name else "b0 unit: Hz") in printed


def test_nifti_magnitude_and_phase_bring_their_own_field_of_view(msso, expected):
    for name, array in {"mag": abs(LAST), "phase": np.angle(LAST), "mask": MASK.astype(np.uint8), "b0": B0}.items():
        nifti(array, f"{name}.nii.gz")
    flags = "--phase-file phase.nii.gz --mask mask.nii.gz --b0 b0.nii.gz --spokes 2 --json -o out.h5"
    assert json.loads(msso("spokes", "mag.nii.gz", *flags.split()))["nrmse"] == pytest.approx(expected.nrmse, rel=1e-3)
    np.testing.assert_allclose(mf.load("out.h5").fov, 0.24)


def test_the_main_job_beats_pulpys_pulse(msso):
    path = shared_file("b1/liver_8ch.mat")
    printed = msso("spokes", path, "--fov", "450mm", "--spokes", 3, "-o", "pulse.npz", "--plot", "pulse.png")
    assert all(f"{path}:{name} " in printed for name in ("b1maps", "mask", "b0map"))
    assert np.load("pulse.npz")["nrmse"] < 0.119 and Path("pulse.png").read_bytes().startswith(b"\x89PNG")


def test_without_a_file_a_simulated_head_is_used(msso):
    assert "simulated 8-channel head" in msso("spokes", "--seq", "pulse.seq", "--flip", 20, "-o", "pulse.mat")
    assert mf.load("pulse.mat").flip == 20 and "RfChannels 8" in Path("pulse.seq").read_text()


def test_the_unit_of_the_maps_gives_volts_and_limits_hold(msso, expected):
    np.savez("a.npz", b1=B1 * 1e9, mask=MASK, b0=B0, vops=np.dstack([np.eye(4)] * 3))
    common = ["spokes", "a.npz", "--fov", "0.24", "--spokes", 2, "--json", "--b1-unit", "nT/V"]
    free = json.loads(msso(*common, "--max-rf", 1e4))
    assert free["peak_rf"] == pytest.approx(expected.waveforms(1).peak_rf * 10, rel=1e-3)
    limited = json.loads(msso(*common, "--q", "vops", "--max-sar", 0.9 * free["mean_power"], "--max-rf", 1e4))
    assert limited["mean_power"] == pytest.approx(0.9 * free["mean_power"], rel=1e-3)


def test_a_volume_gives_kt_points_or_one_of_its_slices(msso):
    model = mf.simulate.head((12, 12, 6), 4)
    np.savez("a.npz", b1=np.moveaxis(model.b1, 0, -1), mask=model.mask, fov=0.24)
    msso("spokes", "a.npz", "-o", "all.npz", "--plot", "all.svg")
    msso("spokes", "a.npz", "-o", "one.npz", "--slice", 2)
    assert mf.load("all.npz").k.shape == (3, 3)
    assert mf.load("one.npz").nrmse == pytest.approx(
        mf.design_spokes(model.b1[..., 2], model.mask[..., 2], 0.24, flip=10, scanner=mf.Scanner(max_rf=np.inf)).nrmse
    )


def test_a_waveform_is_designed_from_one_file(msso):
    case = spiral_case()
    scipy.io.savemat(
        "a.mat",
        {key: case[key] for key in ("b1", "mask", "b0", "fov", "dt")}
        | {"M": case["target"], "grad": case["gradient"].T},
    )
    msso(
        "waveform",
        "a.mat",
        "--target",
        "a.mat",
        "--gradient",
        "a.mat",
        "-o",
        "w.npz",
        "--plot",
        "w.png",
        "--seq",
        "w.seq",
    )
    np.testing.assert_allclose(mf.load("w.npz").rf, mf.design_waveform(**case).rf, atol=1e-6)


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ({"b1": B1, "b1maps": B1}, "", "could be b1 or b1maps; choose one, as in a.npz:b1"),
        ({"b1": B1, "brain": MASK, "body": MASK}, "", "--mask a.npz:brain"),
        ({"b1": np.ones((8, 8, 8), complex)}, "", "--channel-axis 0 or 2"),
        ({"b1": B1, "b0": B0 / 300}, "", "--b0-unit"),
        ({"b1": B1, "mask": MASK.T}, "", "transposed"),
        ({"b1": B1, "mask": 0 * MASK}, "", "mask is empty"),
        ({"b1": B1 * np.nan, "mask": MASK}, "", "NaN"),
        ({"x": np.ones(3)}, "", "nothing that fits"),
        ({"b1": B1}, "--mask roi", "no variable 'roi'"),
        ({"b1": B1}, "--mask gone.npy", "no such file"),
        ({"b1": B1}, "--fov 450", "add a unit"),
        ({"b1": B1}, "--spokes 0", "spokes must"),
        ({"b1": B1}, "--spokes many", "--spokes"),
        ({"b1": B1}, "--max-rf 5", "--b1-unit"),
        ({"b1": B1}, "--b1-unit T/V --flip 900", "at most"),
        ({"b1": B1}, "-o ./a.npz", "also an input"),
        ({"b1": B1}, "-o link.npz", "also an input"),
        ({"b1": B1}, "-o x.npy", "holds one array"),
        ({"b1": B1}, "-o gone/x.npz", "does not exist"),
        ({"b1": B1}, "-o x.npz --plot x.txt", ".png"),
        ({"b1": B1}, "--seq x.png --plot x.png", "another output"),
    ],
)
def test_a_refusal_names_the_cause_and_writes_nothing(msso, content, flags, message):
    np.savez("a.npz", **content)
    os.link("a.npz", "link.npz")
    before = Path("a.npz").read_bytes()
    assert message in msso("spokes", "a.npz", "--fov", "24cm", *flags.split(), status=2)
    assert sorted(os.listdir()) == ["a.npz", "link.npz"] and Path("a.npz").read_bytes() == before


def test_a_missing_file_or_field_of_view_is_named(msso):
    assert "no such file" in msso("spokes", "a.mat", status=2)
    np.savez("a.npz", b1=B1)
    assert "--fov" in msso("spokes", "a.npz", status=2)
    assert "channels: 4, on axis 0" in msso("info", "a.npz")
