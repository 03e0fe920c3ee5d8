"""Pulses do what they are for: off resonance, through their slice, and everywhere."""

import json
import warnings

import numpy as np
import pytest

import msso_fast as mf
from msso_fast.kernels import Stop
from msso_fast.pulse.spokes.costs import SmallTipCost
from tests.pulse import files, physics, simulation
from tests.pulse.cases import living_head, simulated_head, spine

SLICE, VOLUME = simulated_head((16, 16)), simulated_head((10, 10, 8))


def test_an_inversion_of_a_living_head_holds_off_resonance():
    case = living_head("head_8ch")
    pulse = mf.design_spokes(**case, spokes=7, flip=180, duration=5e-3, b0_tolerance=100)
    error, mz = simulation.inversion(pulse.waveforms(), case)
    assert error < 0.042 and mz < -0.985
    found = mf.assess(pulse.waveforms(), **case)
    assert (found.band_nrmse, found.band_mz, found.nrmse) == pytest.approx((error, mz, pulse.nrmse), abs=1e-4)


@pytest.mark.parametrize(
    ("flip", "milliseconds", "mapped", "tolerance"),
    [
        (90, 0.9, 0, 0),
        (90, 1.5, 0, 100),
        (90, 1.5, 1, 0),
        (90, 3, 1, 50),
        (91, 0.9, 1, 50),
        (9, 3, 0, 0),
        (9, 6, 0, 100),
    ],
)
def test_the_default_tolerance_follows_the_angle_the_length_and_the_map(flip, milliseconds, mapped, tolerance):
    case = VOLUME | {"b0": VOLUME["b0"] if mapped else None, "scanner": mf.Scanner(max_rf=np.inf)}
    assert mf.design_spokes(**case, spokes=2, flip=flip, duration=milliseconds / 1e3).b0_tolerance == tolerance


def test_what_is_refined_follows_from_flip_times_target():
    one, other = (mf.design_spokes(**VOLUME, spokes=4, flip=flip, target=160 / flip, ridge=0) for flip in (160, 200))
    assert other.nrmse == pytest.approx(one.nrmse, rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"b0_tolerance": -1}, "b0_tolerance"),
        ({"importance": np.eye(16) - 0.5}, "negative"),
        ({"importance": np.zeros((16, 16))}, "zero everywhere"),
        ({"importance": np.full((16, 16), np.nan)}, "NaN"),
        ({"use": "echo"}, "use must be"),
        ({"use": "refocusing"}, "give flip"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(mf.InputError, match=message):
        mf.design_spokes(**SLICE, **options)


@pytest.mark.parametrize("flip", [None, 120])
def test_a_whole_number_of_importance_is_as_many_copies_of_a_voxel(flip):
    left = SLICE["mask"] & (np.arange(16) < 6)[:, None]
    options = {"spokes": 1, "flip": flip, "ridge": 0, "b0_tolerance": 0, "scanner": mf.Scanner(max_rf=np.inf)}
    options["subpulse"] = mf.SubPulse(5e-4, widening=1.01)
    weighted = mf.design_spokes(**SLICE, importance=1 + 4 * left, **options)
    copies = mf.design_universal([SLICE["b1"]] * 5, [SLICE["mask"]] + [left] * 4, 0.24, b0=[SLICE["b0"]] * 5, **options)
    assert weighted.nrmse == pytest.approx(copies.nrmse, rel=0.02)
    plain = mf.design_spokes(**SLICE, **options)
    assert np.std(abs(weighted.excitation[left])) < 0.8 * np.std(abs(plain.excitation[left]))


@pytest.mark.parametrize(
    ("spokes", "flyback", "offset"), [(1, False, 0), (2, False, 0), (2, True, 0), (3, False, 0.02)]
)
def test_a_refocusing_pulse_gives_its_echo_between_equal_crushers_as_written(spokes, flyback, offset, tmp_path):
    affine = mf.Geometry.centred(0.24, (16, 16)).affine
    affine[2, 3] = offset
    case, subpulse = SLICE | {"fov": mf.Geometry(affine)}, mf.SubPulse(4e-3 if spokes == 1 else 2e-3, flyback=flyback)
    pulse = mf.design_spokes(**case, spokes=spokes, flip=180, use="refocusing", subpulse=subpulse, b0_tolerance=0)
    pulse.waveforms().write_pulseq(tmp_path / "p.seq")
    rf, gradient, dt = files.seq_waveforms(tmp_path / "p.seq", dt=2e-6, siemens=False)
    written = mf.Waveforms(rf, gradient, dt)
    maps, places, b0 = simulation.voxels(**SLICE, every=3)
    depths = offset + 5e-3 * ((np.arange(12) + 0.5) / 12 - 0.5)
    echo = abs(np.mean([physics.echo_terms(written, maps, places + [0, 0, z], b0) for z in depths], axis=0))
    assert echo.mean() > 0.75 and echo.mean() == pytest.approx(mf.assess(pulse.waveforms(), **case).echo, abs=0.015)


def test_two_spokes_refocus_a_living_head():
    case = living_head("head_8ch", 4)
    pulse = mf.design_spokes(**case, spokes=2, flip=180, use="refocusing", duration=5e-3, b0_tolerance=0)
    echo, _, leakage, width = simulation.refocusing(pulse.waveforms(), case, every=12)
    assert echo > 0.8 and leakage < 0.003 and width == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("flip", [90, 180])
def test_a_large_tip_slice_has_the_thickness_that_was_asked_for(flip):
    waves = mf.design_spokes(**SLICE, spokes=2, flip=flip, slice_thickness=4e-3).waveforms()
    maps, places, b0 = simulation.voxels(**SLICE, every=4)
    m = np.array([physics.played(waves, maps, places + [0, 0, z], b0) for z in (0, -2e-3, 2e-3)])
    response = (np.hypot(m[..., 0], m[..., 1]) if flip == 90 else (1 - m[..., 2]) / 2).mean(axis=1)
    assert response[1:].mean() == pytest.approx(response[0] / 2, rel=0.06)


def test_export_for_another_use_warns(tmp_path):
    waves = mf.design_spokes(**SLICE, spokes=2, flip=180).waveforms()
    with pytest.warns(UserWarning, match="designed for inversion, not refocusing, and has no prephaser"):
        waves.write_pulseq(tmp_path / "p.seq", use="refocusing")


@pytest.mark.parametrize(("index", "least"), [(0, 62), (4, 96)])
def test_the_default_inversion_of_a_living_slice_has_no_hole(index, least):
    case = living_head("head_8ch", index)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        waves = mf.design_spokes(**case, spokes=2, flip=180).waveforms()
    assert np.percentile(physics.degrees(physics.played(waves, *simulation.voxels(**case))), 1) > least


def test_a_hole_is_named_with_its_place():
    case = simulated_head((32, 32))
    case["b1"][:, 9:12, 19:22] *= 0.05
    with pytest.warns(UserWarning, match=r"hole: 9 voxels around index \(10, 20\), at \(-45, 30, 0\) mm.*more spokes"):
        mf.design_spokes(**case, flip=20)


def test_more_points_in_the_same_time_are_no_worse():
    b1, mask, affine = spine()
    options = {"flip": 90, "duration": 4e-3, "starts": 24}
    errors = [mf.design_spokes(b1, mask, abs(affine.diagonal()[:3]) * mask.shape, n, **options).nrmse for n in (7, 17)]
    assert errors[1] <= errors[0]


@pytest.mark.parametrize("spokes", [9, 30])
def test_points_that_fit_are_not_refused_and_those_without_time_are_silent(spokes):
    pulse = mf.design_spokes(**VOLUME, spokes=spokes, flip=10, duration=6e-4, starts=12)
    waves = pulse.waveforms()
    assert len(pulse.k) == spokes and waves.duration <= 6e-4 and not pulse.weights[: pulse.silent].any()
    assert physics.nrmse(physics.played(waves, *simulation.voxels(**VOLUME)), 10) == pytest.approx(
        pulse.nrmse, abs=1e-6
    )
    assert pulse.cost <= 1.05 * mf.design_spokes(**VOLUME, spokes=3, flip=10, duration=6e-4).cost


@pytest.mark.parametrize("stop", [Stop.LINE_SEARCH_FAILED, Stop.NOT_FINITE])
def test_a_failed_descent_is_not_convergence(stop, monkeypatch):
    descend = SmallTipCost.descend_all
    monkeypatch.setattr(SmallTipCost, "descend_all", lambda *arguments: (descend(*arguments)[0], stop))
    with pytest.warns(mf.ConvergenceWarning):
        assert not mf.design_spokes(**SLICE, spokes=2).converged


def test_the_command_takes_several_subjects_each_with_its_own_files(msso):
    for name, shape in (("a", (12, 12, 8)), ("b", (10, 14, 8))):
        case = simulated_head(shape)
        np.savez(f"{name}.npz", b1=case["b1"], fov=0.24)
        np.save(f"{name}_roi.npy", case["mask"])
    flags = (
        "--mask {stem}_roi.npy --b1-unit T/V --flip 120 --b0-tolerance 80Hz --starts 12 -o p.npz --plot p.png --json"
    )
    figures = json.loads(msso("spokes", "a.npz", "b.npz", *flags.split()))
    waves, angles = mf.load("p.npz").waveforms(), []
    for shape in ((12, 12, 8), (10, 14, 8)):
        maps, places, _ = simulation.voxels(**simulated_head(shape))
        angles.append([physics.played(waves, maps, places, offset) for offset in (0, -3.4e-6 * 7 * mf.GAMMA_BAR)])
    nominal, fat = np.concatenate(angles, axis=1)
    assert physics.nrmse(nominal, 120) == pytest.approx(figures["nrmse"], abs=1e-5) and figures["b0_tolerance"] == 80
    assert physics.nrmse(fat, 120) == pytest.approx(figures["fat_nrmse"], abs=1e-3)
