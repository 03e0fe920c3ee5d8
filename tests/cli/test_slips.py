"""Ordinary slips cost no data, and pass no wrong result in silence."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import pytest
import scipy.io
import scipy.ndimage

import msso_fast as mf
from msso_fast.cli import main
from tests.marks import posix_only
from tests.problems import to_kspace

HEAD = mf.simulate.head((14, 16))
B1 = np.moveaxis(HEAD.b1, 0, -1)
REST = {"mask": HEAD.mask, "fov": 0.24}


def figures(capsys, *arguments):
    assert main(["spokes", *arguments, "--b1-unit", "T/V", "--json"]) == 0
    out, err = capsys.readouterr()
    return json.loads(out), err


@pytest.mark.parametrize("flag", ["-o", "--seq", "--ini"])
@pytest.mark.parametrize("name", ["maps.mat", "maps.npz", "maps.h5"])
def test_maps_that_are_named_as_an_output_survive(msso, flag, name):
    mf.save(name, {"b1": B1, **REST})
    before = Path(name).read_bytes()
    assert "before the flags" in msso("spokes", flag, name, status=2)
    assert Path(name).read_bytes() == before


def test_only_our_own_results_are_replaced_unasked(msso):
    for _ in range(2):
        msso("spokes", "-o", "p.mat", "--seq", "p.seq", "--ini", "p.ini")
    Path("p.seq").write_text(Path("p.seq").read_text().replace("RfChannels", "Name"))
    assert "--overwrite" in msso("spokes", "--seq", "p.seq", status=2)
    msso("spokes", "--seq", "p.seq", "--overwrite")
    for name in ("one.npy", "other.npy"):
        np.save(name, to_kspace(mf.simulate.shepp_logan((32, 32))))
    for _ in range(2):
        msso("recon", "one.npy", "--method", "zero-filled", "-o", "image.npy")
    assert "did not write" in msso("recon", "one.npy", "-o", "other.npy", status=2)


@pytest.mark.parametrize(
    "variables",
    [
        {"b1_mag": abs(B1), "b1_phase": np.angle(B1)},
        {"B1Abs": abs(B1), "B1Angle": np.angle(B1)},
        {"b1": abs(B1), "b1_phase": np.angle(B1)},
        {"magnitude": abs(B1), "phase": np.angle(B1)},
        {"b1_real": B1.real, "b1_imag": B1.imag},
        {"tx": {"re": B1.real, "im": B1.imag}},
        {"b1": np.array([None, *HEAD.b1], object)[1:]},
        {f"b1_ch{p + 1}": HEAD.b1[p] for p in range(8)},
        {"b1": B1, "target": HEAD.mask * np.uint8(255)},
    ],
    ids=" ".join,
)
def test_maps_in_pieces_give_the_clean_result(msso, capsys, variables):
    scipy.io.savemat("maps.mat", variables | REST)
    found, warnings = figures(capsys, "maps.mat", *["--target", "target"] * ("target" in variables))
    assert found["nrmse"] == pytest.approx(mf.design_spokes(HEAD.b1, HEAD.mask, 0.24, flip=10).nrmse, rel=1e-3)
    assert not warnings


def test_no_message_recommends_half_of_a_pair(msso):
    np.savez("maps.npz", b1a_real=B1.real, b1a_imag=B1.imag, b1b_real=B1.real, b1b_imag=B1.imag, **REST)
    assert "could be b1a or b1b" in msso("spokes", "maps.npz", status=2)
    assert "from b1b_real and b1b_imag" in msso("spokes", "maps.npz:b1b")


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"b1": abs(B1)}, "no phase"),
        ({"b1": 1e6 * B1}, "check their unit"),
        ({"b1": B1, "mask": scipy.ndimage.gaussian_filter(HEAD.mask * 1.0, 1)}, "mask is soft"),
    ],
)
def test_doubtful_maps_get_one_warning_from_the_command_and_from_python(msso, capsys, variables, cause):
    np.savez("maps.npz", **(given := REST | variables))
    found, warnings = figures(capsys, "maps.npz")
    assert warnings.count(cause) == 1 and cause in found["warnings"][0]
    with pytest.warns(UserWarning, match=cause):
        mf.design_spokes(np.moveaxis(given["b1"], -1, 0), given["mask"], 0.24, 1, flip=1)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: mf.Scanner(max_gradient=24), "max_gradient"),
        (lambda: mf.Scanner(max_slew=18000), "max_slew"),
        (lambda: mf.Limits(repetition_time=50), "repetition_time"),
        (lambda: mf.Limits(repetition_time=5), "repetition_time"),
        (lambda: mf.design_spokes(HEAD.b1, HEAD.mask, 0.24, 1, slice_thickness=5), "slice_thickness"),
        (lambda: mf.design_spokes(HEAD.b1, HEAD.mask, 0.24, 1, b0=HEAD.b0 / mf.GAMMA_BAR), "tesla"),
    ],
)
def test_python_warns_of_a_slip_in_a_unit(call, name):
    with pytest.warns(UserWarning, match=name) as caught:
        call()
    assert caught[0].filename == __file__


def test_a_sidecars_unknown_unit_is_not_passed_over(msso):
    for name, array in (("b1", B1[:, :, None]), ("b0", HEAD.b0[..., None])):
        nibabel.save(nibabel.Nifti1Image(array, np.eye(4)), f"{name}.nii")
    Path("b1.json").write_text('{"Units": "percent"}')
    with pytest.warns(UserWarning, match="'percent'"):
        assert not mf.read_maps("b1.nii").calibrated
    Path("b0.json").write_text('{"Units": "ppm"}')
    assert "'ppm'; give --b0-unit" in msso("spokes", "b1.nii", "--b0", "b0.nii", "--b1-unit", "T/V", status=2)


@posix_only
@pytest.mark.parametrize("output", ["-o p.h5", "-o p.mat", "-o p.npz", "--seq p.seq", "--ini p.ini", "--plot p.png"])
def test_a_full_disk_gives_one_line_and_leaves_no_file(output, tmp_path):
    import resource

    def small_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    command = [sys.executable, "-B", "-m", "msso_fast", "spokes", "--starts", "4", *output.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, preexec_fn=small_disk)
    assert done.returncode == 2 and done.stderr.splitlines()[-1].startswith("msso: error: cannot write p.")
    assert "Traceback" not in done.stderr and not list(tmp_path.iterdir())
