"""Frames that share a prior. The errors of BART are those of `bench/recon/test_joint.py`, tuned on the truth."""

import json

import numpy as np
import pytest

import msso_fast as mf
from tests.problems import to_kspace
from tests.recon import cases, series
from tests.recon.cases import magnitude_error

SMALL = series.on_lines(series.moving((40, 48), 5, 3), 0.35, 8, 0.02)


def errors(case, **options):
    return [magnitude_error(series.reconstructed(*case, joint=joint, **options), case[2]) for joint in (False, True)]


@pytest.mark.parametrize(
    ("name", "bart"), [("lung", 0.0854), ("cine", 0.0564), ("recovering, 4 coils", 0.068), ("decaying, radial", 0.051)]
)
def test_it_has_less_error_than_tuned_bart(name, bart):
    case = series.SERIES[name]()
    assert magnitude_error(series.reconstructed(*case, joint=True), case[2]) < bart


@pytest.mark.parametrize("method", ["l0", "tv"])
def test_it_beats_frame_by_frame(method, backend):
    alone, together = errors(SMALL, method=method, backend=backend)
    assert together < 0.8 * alone


@pytest.mark.parametrize("kind", ["unrelated", "crisp"])
def test_frames_that_cannot_help_each_other_lose_nothing(kind):
    crisp = mf.simulate.shepp_logan((48, 48)) + 0j
    images = [np.roll(crisp, n, 0) if kind == "crisp" else cases.tissue((48, 48), n) for n in range(3)]
    alone, together = errors(series.on_lines(np.array(images)[:, None], 0.5, 8, 0.02 * (kind != "crisp")))
    assert together <= 1.01 * alone


def test_a_brief_change_stays_in_its_frame():
    images = series.with_coils(np.array([cases.tissue((64, 64))] * 8), 4)
    spot = np.hypot(*(np.indices((64, 64)) - 27)) < 2.5
    images[3] *= 1 + 0.5 * spot
    case = series.on_lines(images, 1 / 4, 8, 0.02)
    found = abs(series.reconstructed(*case, joint=True))[:, spot].mean(axis=1)
    shares = (found / case[2][0, spot].mean() - 1) / 0.5
    assert shares[3] > 0.7 and abs(np.delete(shares, 3)).max() < 0.1


def test_volumes_slices_windows_and_empty_frames(monkeypatch):
    monkeypatch.setattr("msso_fast.imaging._JOINT_FRAMES", (3, 3))
    volumes = cases.tissue((12, 24, 20)) * np.linspace(1, 0.5, 6)[:, None, None, None]
    masks = np.array([mf.simulate.variable_density((24, 20), 0.35, seed=seed) for seed in range(6)])[:, None]
    kspace = (to_kspace(volumes, 3) + cases.noise(volumes.shape, 0.01)) * masks
    kspace[4] = 0
    options = {"kspace": [kspace, 2 * kspace], "axes": "slice,frame,x,y,z", "edges": "soft"}
    alone, together = (np.moveaxis(mf.reconstruct(**options, joint=joint).image, -1, 0) for joint in (False, True))
    np.testing.assert_allclose(together[..., 1], 2 * together[..., 0], atol=1e-4)
    assert not together[4].any()
    assert magnitude_error(together[:4, ..., 0], abs(volumes[:4])) < magnitude_error(
        alone[:4, ..., 0], abs(volumes[:4])
    )


def test_the_command_names_it_and_a_batch_takes_it(msso):
    np.save("k.npy", SMALL[0])
    command = "recon", "k.npy", "--axes", "frame,coil,x,y"
    assert "--joint lets" in msso(*command)
    figures = json.loads(msso(*command, "--joint", "--json", "-o", "one.npy"))
    assert "across frames" in figures["method"] and figures["unexplained"] < 2 * figures["noise_share"]
    options = {"axes": "frame,coil,x,y", "joint": True}
    mf.run_batch({"command": "recon", "inputs": ["k.npy"], "format": "npy", "options": options}, workers=0)
    np.testing.assert_allclose(np.load("results/k.npy"), np.load("one.npy"), atol=1e-4)
    assert "--method l0" in msso(*command, "--joint", "--method", "giraf", status=2)
    assert "several frames" in msso("recon", "k.npy", "--axes", "slice,coil,x,y", "--joint", status=2)
