import json
import re
import signal
import subprocess
import sys

import numpy as np
import pytest

import msso_fast as mf
from tests.pulse import files, physics, simulation
from tests.pulse.cases import living_head, random_affine, random_vops, simulated_head

pytestmark = pytest.mark.filterwarnings("ignore::msso_fast.AssumptionWarning")


SLICE, VOLUME = simulated_head((14, 14)), simulated_head((10, 10, 8))


def test_a_living_head_is_inverted_as_well_as_by_the_prototype():
    case, limits = living_head("head_8ch"), mf.Limits(613 / 5e-3, repetition_time=5e-3)
    waves = mf.optimal_control(**case, flip=180, duration=5e-3, b0_tolerance=100, limits=limits)
    error, mz = simulation.inversion(waves, case)
    assert error <= 0.025 and mz <= -0.996 and waves.mean_power * waves.duration <= 613


@pytest.mark.parametrize("seed", range(6))
def test_every_limit_holds_on_what_is_exported_off_centre_and_oblique(seed, tmp_path):
    case = (SLICE if seed % 2 else VOLUME).copy()
    affine = random_affine(seed, case["mask"].shape)
    affine[:3, 3] *= 0.3
    case["fov"], q = mf.Geometry(affine), random_vops(np.random.default_rng(seed), 30, 8)
    flip, use = [(40, None), (40, None), (180, None), (180, "refocusing"), (90, None), (180, None)][seed]
    duration, scanner = 2e-3 + 4e-3 * flip / 180, mf.Scanner(max_rf=170, max_gradient=0.03, max_slew=120)
    options = {"flip": flip, "use": use, "duration": duration, "scanner": scanner, "effort": 0.5}
    free = mf.optimal_control(**case, **options)
    sar = 0.7 * physics.sar(free.rf, q, free.dt, 0.05).max()
    waves = mf.optimal_control(**case, **options, limits=mf.Limits(q=q, max_sar=sar, repetition_time=0.05))
    waves.write_ini(tmp_path / "p.ini")
    waves.write_pulseq(tmp_path / "p.seq")
    places = physics.voxel_places(affine, case["mask"])
    where = case["b1"][:, case["mask"]], places, case["b0"][case["mask"]]
    for played in (
        files.transversal_waveforms(tmp_path / "p.ini"),
        files.seq_waveforms(tmp_path / "p.seq", dt=2.5e-7, siemens=False),
    ):
        rf, gradient, dt = played
        assert abs(rf).max() <= 170 * (1 + 1e-5) and physics.sar(rf, q, dt, 0.05).max() <= sar * (1 + 1e-5)
        on_raster = gradient.reshape(-1, round(1e-5 / dt), 3).mean(axis=1)
        assert abs(gradient).max() <= 0.03 and files.largest_slew(np.pad(on_raster, [(1, 1), (0, 0)]), 1e-5) <= 120
        assert len(gradient) * dt <= duration + 1.1e-5
        error = np.sqrt(np.mean((files.flip_angles(played, *where) / flip - 1) ** 2))
        assert error == pytest.approx(waves.fit.nrmse, abs=0.005)
    if use == "refocusing":
        assert mf.assess(waves, **case).echo > 0.8
    else:
        assert waves.fit.nrmse < (mf.design_spokes(**case, spokes=1).nrmse if seed % 2 else 0.06)


def test_it_improves_on_a_given_start_and_never_falls_behind_it():
    start = mf.design_spokes(**VOLUME, spokes=3, flip=20, duration=1e-3)
    waves = mf.optimal_control(**VOLUME, start=start)
    assert waves.fit.nrmse < 0.5 * start.nrmse and waves.duration <= 1e-3 and waves.flip == 20
    assert mf.optimal_control(**VOLUME, start=waves, dt=2e-4, effort=0.01).fit.nrmse <= waves.fit.nrmse * (1 + 1e-4)


def test_one_channel_in_a_uniform_field_finds_the_hard_pulses_energy(backend):
    b1, options = np.full((1, 4, 4, 4), 1e-7 + 0j), {"flip": 60, "duration": 1e-3, "ridge": 1e-3, "effort": 0.4}
    waves = mf.optimal_control(b1, None, 0.1, **options, spokes=2, starts=2, dt=5e-5, backend=backend)
    driven = np.count_nonzero(waves.rf) * waves.dt
    volts = waves.fit.flip_angles.mean() / (360 * mf.GAMMA_BAR * 1e-7 * driven)
    assert driven >= 0.8e-3 and waves.fit.nrmse < 0.0015
    assert waves.mean_power * waves.duration == pytest.approx(volts**2 * driven, rel=0.02)


def test_a_slice_is_excited_in_phase_and_nothing_beside_it():
    waves = mf.optimal_control(**SLICE, flip=60, duration=3e-3)
    maps, places, b0 = simulation.voxels(**SLICE)
    m = np.array([physics.played(waves, maps, places + [0, 0, z], b0) for z in np.linspace(-2e-3, 2e-3, 5)])
    across = m[..., 0] + 1j * m[..., 1]
    assert (abs(across.sum(axis=0)) / abs(across).sum(axis=0)).mean() > 0.98
    assert physics.degrees(physics.played(waves, maps, places + [0, 0, 6e-3], b0)).mean() < 2
    assert mf.assess(waves, **SLICE).width == pytest.approx(5e-3, rel=0.1)


@pytest.mark.parametrize("phase", ["free", "fixed"])
def test_a_pattern_is_met(phase):
    target = np.exp(-((np.indices((10, 10, 8)) - 4.5) ** 2).sum(axis=0) / 8)
    waves = mf.optimal_control(**VOLUME, target=target, flip=30, duration=2e-3, phase=phase)
    m, wanted = physics.played(waves, *simulation.voxels(**VOLUME)), target[VOLUME["mask"]]
    assert physics.nrmse(m, 30, wanted) < 0.025
    assert phase == "free" or np.allclose(m[:, 1], np.sin(np.radians(30) * wanted), atol=0.04)


def test_smoothness_lowers_the_jumps_in_magnitude():
    rough, smooth = (mf.optimal_control(**VOLUME, flip=30, duration=2e-3, smoothness=price) for price in (0, 3e-3))
    jumps = [np.sum(np.diff(abs(waves.rf)) ** 2) for waves in (rough, smooth)]
    assert jumps[1] < 0.3 * jumps[0] and smooth.fit.nrmse < 0.03


def test_lists_of_maps_give_a_universal_pulse():
    other = VOLUME["b1"] * np.exp(0.1j * np.arange(8))[:, None, None, None]
    waves = mf.optimal_control([VOLUME["b1"], other], [VOLUME["mask"]] * 2, 0.24, flip=30, duration=2e-3)
    m = [physics.played(waves, *simulation.voxels(b1, VOLUME["mask"], 0.24)) for b1 in (VOLUME["b1"], other)]
    assert physics.nrmse(np.concatenate(m), 30) == pytest.approx(waves.fit.nrmse, abs=1e-4)
    assert waves.fit.mask.shape == (2, 10, 10, 8) and waves.fit.nrmse < 0.05


@pytest.mark.parametrize(("case", "duration"), [(VOLUME, 1e-4), (VOLUME, 6e-4), (SLICE, 3e-4), (SLICE, 1.5e-3)])
def test_a_duration_that_is_too_short_is_refused_with_one_that_works(case, duration):
    with pytest.raises(mf.InputError, match=r"\d ms$|\d ms, or") as refusal:
        mf.optimal_control(**case, flip=120, duration=duration)
    milliseconds = float(re.findall(r"([\d.]+) ms", str(refusal.value))[-1])
    assert mf.optimal_control(**case, flip=120, duration=1e-3 * milliseconds, effort=0.1).peak_rf <= 200


def test_ctrl_c_answers_within_a_second():
    script = (
        "import signal, msso_fast as mf; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "head = mf.simulate.head((20, 20, 20))\n"
        "report = lambda done: done > 0.3 and print(flush=True)\n"
        "mf.optimal_control(head.b1, head.mask, 0.24, flip=90, duration=2e-2, dt=1e-5, effort=20, progress=report)"
    )
    process = subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    process.stdout.readline()
    process.send_signal(signal.SIGINT)
    assert b"KeyboardInterrupt" in process.communicate(timeout=5)[1]


def test_the_command_writes_every_file_and_works_in_a_batch(msso):
    np.savez("maps.npz", **VOLUME)
    options = {"b1_unit": "T/V", "flip": 150, "duration": "4ms", "effort": 0.3}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    figures = json.loads(
        msso(
            "control",
            "maps.npz",
            *flags,
            *["-o", "p.h5", "--seq", "p.seq", "--ini", "p.ini", "--plot", "p.png", "--json"],
        )
    )
    for name in ("p.h5", "p.seq", "p.ini"):
        again = json.loads(msso("simulate", name, "maps.npz", "--b1-unit", "T/V", "--json"))
        assert again["nrmse"] == pytest.approx(figures["nrmse"], abs=1e-3)
    (row,) = mf.run_batch({"command": "control", "inputs": ["maps.npz"], "options": options | {"ini": True}}, workers=0)
    assert row["nrmse"] == figures["nrmse"] and mf.read_ini("results/maps.ini").flip == 150
