"""Water excitation, slabs, spin-echo pairs and phase-only shims, by the tests' own simulation."""

import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pypulseq
import pytest
import scipy.optimize

import msso_fast as mf
from msso_fast.kernels import Run
from msso_fast.pulse.maps.region import Region
from msso_fast.pulse.maps.subject import Subject
from msso_fast.pulse.verifier.echo_train import echo_train
from msso_fast.pulse.verifier.simulation import Simulation
from tests.problems import measured_maps, shared_file
from tests.pulse import files, physics, simulation
from tests.pulse.cases import living_head, phase_only_cost, random_vops, read_back, simulated_head

SLICE, VOLUME = simulated_head((14, 14)), simulated_head((10, 10, 8))
FAT = -3.4e-6 * 7 * mf.GAMMA_BAR


def test_water_is_excited_in_a_living_head_and_fat_is_not():
    case = living_head("head_8ch")
    waves = mf.optimal_control(**case, flip=10, duration=2.5e-3, suppress="fat")
    error, fat = simulation.water_and_fat(waves, case, every=2)
    assert error <= 0.076 and fat <= 0.2
    assert mf.assess(waves, **case).spared_flip == pytest.approx(fat, rel=0.05)


def test_kt_points_beat_the_published_binomial_train():
    case = living_head("head_8ch")
    waves = mf.design_spokes(**case, spokes=12, flip=10, suppress="fat", starts=24).waveforms()
    error, fat = simulation.water_and_fat(waves, case, every=2)
    assert error < 0.09 and fat < 0.3 and waves.duration < 3.8e-3


@pytest.mark.parametrize(
    "design", [mf.optimal_control, lambda **o: mf.design_spokes(**o, spokes=8, starts=12).waveforms()]
)
def test_suppressing_water_saturates_fat_at_the_scanners_field(design):
    waves = design(**VOLUME, flip=90, suppress="water", duration=6e-3, scanner=mf.Scanner(field_strength=3))
    maps, places, b0 = simulation.voxels(**VOLUME)
    assert abs(physics.played(waves, maps, places, b0 + FAT * 3 / 7)[:, 2]).mean() < 0.15  # what is left of fat's Mz
    assert physics.degrees(physics.played(waves, maps, places, b0)).mean() < 4 and waves.use == "saturation"


@pytest.mark.parametrize("design", [mf.optimal_control, lambda **o: mf.design_spokes(**o, spokes=6).waveforms()])
def test_a_slice_spares_fat_through_its_depth(design):
    waves = design(**SLICE, flip=10, suppress="fat", slice_thickness=0.02, duration=4e-3)
    maps, places, b0 = simulation.voxels(**SLICE, every=3)
    signals = []
    for offset in (0, FAT):
        m = np.array(
            [physics.played(waves, maps, places + [0, 0, z], b0 + offset) for z in np.linspace(-0.03, 0.03, 41)]
        )
        signals.append(abs((m[..., 0] + 1j * m[..., 1]).sum(axis=0)).mean())
    assert signals[1] < 0.06 * signals[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"suppress": "fat", "duration": 4e-4}, "too short to tell"),
        ({"suppress": "oil"}, "suppress must be"),
        ({"suppress": 20}, "beyond"),
        ({"suppress": "fat", "scanner": mf.Scanner(nucleus="23Na")}, "for protons"),
        ({"slab": 1e-3}, "make it thicker"),
    ],
)
def test_what_cannot_be_done_is_named(options, message):
    with pytest.raises(mf.InputError, match=message):
        mf.design_spokes(**simulated_head((8, 8, 7)) | {"mask": np.indices((8, 8, 7))[2] < 6}, flip=10, **options)


@pytest.mark.parametrize("free", [False, True])
def test_a_slab_is_as_even_as_a_universal_pulse_over_its_slices(free):
    maps = mf.read_maps(shared_file("b1/head_8ch/AdjDataUser.mat"))
    case = {"b1": maps.b1, "mask": maps.mask, "fov": maps.geometry, "b0": maps.b0, "flip": 10, "slab": 0.06}
    result = mf.optimal_control(**case, duration=2e-3) if free else mf.design_spokes(**case)
    waves, fit = (result, result.fit) if free else (result.waveforms(), result)
    inside = maps.mask & (abs(np.arange(8) - 3.5) < 2)
    assert fit.outside_slab == maps.mask.sum() - inside.sum()
    where = maps.b1[:, inside], physics.voxel_places(maps.geometry.affine, inside), maps.b0[inside]
    error = physics.nrmse(physics.played(waves, *where), 10)
    b1, mask, b0 = ([array[..., index] for index in range(2, 6)] for array in (maps.b1, maps.mask, maps.b0))
    assert error == pytest.approx(fit.nrmse, abs=1e-4)
    assert error <= 1.1 * mf.design_universal(b1, mask, 0.21, b0=b0, flip=10).nrmse
    assert simulation.stray(waves, living_head("head_8ch", 4), every=200) <= 0.05


@pytest.fixture(scope="module")
def pair():
    return mf.design_spin_echo(**living_head("head_8ch", 4))


def test_the_tenth_echo_of_a_living_slice_holds_in_a_sequence_that_is_read_from_its_file(pair, tmp_path):
    case = living_head("head_8ch", 4)
    system = pypulseq.Opts(max_grad=70, grad_unit="mT/m", max_slew=200, slew_unit="T/m/s", rf_dead_time=1e-4)
    sequence = pypulseq.Sequence(system)
    for waves in (pair.excitation, *[pair.refocusing] * 10):
        for events in waves.pulseq_blocks():
            sequence.add_block(*events)
    sequence.write(str(tmp_path / "train.seq"))
    maps, places, b0 = simulation.voxels(**case, every=15)
    for offset in (0, -30, 30):
        echoes = simulation.last_echo(
            read_back(tmp_path / "train.seq"), pair.excitation.hz_per_unit, maps, places, b0 + offset
        )
        assert echoes.mean() >= 0.92 and np.percentile(echoes, 5) >= 0.7
        assert offset or echoes.mean() == pytest.approx(pair.echo, abs=0.01)


def test_the_verifiers_train_fades_without_the_cpmg_condition(pair):
    voxels = Region.inside([Subject.checked(**living_head("head_8ch", 4), target=None)])
    across = replace(pair.excitation, rf=1j * pair.excitation.rf)
    simulations = [Simulation(waves, voxels, True, Run("test")) for waves in (across, pair.refocusing)]
    assert echo_train(*simulations, 10)[-1].mean() < 0.7


def test_the_limits_hold_for_the_whole_train_of_several_subjects():
    q, b1 = random_vops(np.random.default_rng(0), 10, 8), [VOLUME["b1"], 0.9 * VOLUME["b1"]]
    case = {"b1": b1, "mask": [VOLUME["mask"]] * 2, "fov": 0.24, "echoes": 6, "effort": 0.3, "durations": (3e-3, 8e-3)}

    def loads(pair):
        sar = sum(n * physics.sar(w.rf, q, w.dt, 0.5) for n, w in ((1, pair.excitation), (6, pair.refocusing)))
        return sar.max(), (pair.excitation.energy + 6 * pair.refocusing.energy) / 0.5

    sar, power = 0.85 * np.array(loads(mf.design_spin_echo(**case)))
    pair = mf.design_spin_echo(**case, limits=mf.Limits(power, q, sar, 0.5))
    shares = np.divide(loads(pair), (sar, power))
    assert 0.8 < shares.max() <= 1 and pair.echo > 0.9
    assert (pair.shares()["local SAR"], pair.shares()["power"]) == pytest.approx(shares)


@pytest.mark.parametrize("case", [SLICE, VOLUME], ids=["slice", "volume"])
@pytest.mark.parametrize(("free", "seed"), [(False, 0), (False, 1), (True, 0)])
def test_a_fixed_phase_sets_the_axis_of_a_refocusing_pulse_or_a_warning_says_not(case, free, seed):
    options = {"flip": 180, "use": "refocusing", "phase": "fixed", "target": np.exp(0.7j), "duration": 6e-3}
    case = case | {"b1": case["b1"] * np.exp(-1j * np.angle(case["b1"][0]))}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if free:
            waves = mf.optimal_control(**case, **options, seed=seed)
        else:
            waves = mf.design_spokes(**case, **options, refine=True, seed=seed).waveforms()
    maps, places, b0 = simulation.voxels(**case)
    echoes = physics.echo_terms(waves, maps, places, b0) * np.exp(2j * np.pi * b0 * (waves.duration - 2 * waves.centre))
    misses = np.degrees(np.angle(echoes * np.exp(-1.4j)) / 2)
    is_warned = any("the axis is off" in str(warning.message) for warning in caught)
    if is_warned:
        assert not free and misses.std() > 14
    else:
        assert abs(misses.mean()) < 3 and misses.std() < (8 if free else 16)  # 8 degrees cost 1% of the signal


def test_a_fixed_axis_holds_on_the_lowest_slice_of_a_living_head():
    case = living_head("head_8ch", 0)
    case["b1"] = case["b1"] * np.exp(-1j * np.angle(case["b1"].sum(axis=0)))
    waves = mf.optimal_control(**case, flip=180, use="refocusing", phase="fixed", duration=6e-3)
    maps, places, b0 = simulation.voxels(**case)
    echoes = physics.echo_terms(waves, maps, places, b0) * np.exp(2j * np.pi * b0 * (waves.duration - 2 * waves.centre))
    assert np.degrees(np.angle(echoes) / 2).std() < 15  # from there on the verifier warns


def best_of_bfgs(maps, starts):
    cost = phase_only_cost(maps)
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (starts, len(maps)))
    return min(scipy.optimize.minimize(cost, start, jac=True).fun for start in phases) ** 0.5


@pytest.mark.parametrize("name", [*range(8), "liver_8ch", "phantom_16ch"])
def test_a_phase_only_shim_is_as_good_as_the_best_of_100_starts_of_bfgs(name):
    b1, mask, fov, _ = measured_maps(name) if isinstance(name, str) else living_head("head_8ch", name).values()
    pulse = mf.design_spokes(b1, mask, fov, 1, phase_only=True)
    np.testing.assert_allclose(abs(pulse.weights), abs(pulse.weights).mean(), rtol=1e-5)
    error = np.sqrt(np.mean((abs(pulse.weights[0] @ b1[:, mask]) - 1) ** 2))
    assert error <= 1.02 * best_of_bfgs(b1[:, mask], 100)


@pytest.mark.parametrize(("flip", "backend"), [(15, "native"), (15, "numpy"), (90, "native")])
def test_several_phase_only_spokes_keep_to_the_limits(flip, backend):
    options = {"spokes": 2, "flip": flip, "phase_only": True, "duration": 5e-3, "starts": 2, "backend": backend}
    limits = mf.Limits(0.7 * mf.design_spokes(**SLICE, **options).waveforms().mean_power)
    pulse = mf.design_spokes(**SLICE, **options, limits=limits)
    np.testing.assert_allclose(abs(pulse.weights).std(axis=1), 0, atol=1e-5 * abs(pulse.weights).max())
    assert 0.9 < pulse.waveforms().mean_power / limits.max_power <= 1 and pulse.nrmse < 0.2


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("spokes", {"suppress": "fat", "spokes": 8, "starts": 6}),
        ("control", {"suppress": "water", "flip": 90, "duration": "4ms", "effort": 0.3}),
        ("spokes", {"slab": "60mm"}),
        ("control", {"slab": "60mm", "duration": "2ms", "effort": 0.3}),
        ("spokes", {"phase_only": True, "spokes": 1, "slice": 5}),
        ("spin-echo", {"slice": 4, "effort": 0.3, "echoes": 2}),
    ],
)
def test_each_works_on_a_scanners_files_in_a_batch_and_its_exports_play_as_reported(msso, command, options):
    maps = shared_file("b1/head_8ch/AdjDataUser.mat")
    options = options | {"seq": True, "ini": True, "plot": True, "repetition_time": "2s"}
    (row,) = mf.run_batch({"command": command, "inputs": [str(maps)], "options": options}, workers=0)
    assert row["status"] == "done" and row["fit_for_use"] and row["local_sar_share"] <= 1, row
    stem = "results/AdjDataUser" + "_excitation" * (command == "spin-echo")
    for name in (f"{stem}.seq", f"{stem}.ini", *["results/AdjDataUser.npz"] * (command != "spin-echo")):
        again = json.loads(msso("simulate", name, maps, "--json"))
        assert again["nrmse"] == pytest.approx(row["nrmse"], abs=0.003)
        assert (again.get("spared_flip") or 0) == pytest.approx(row.get("spared_flip") or 0, rel=0.1)
    assert Path("results/AdjDataUser.png").exists() and files.seq_waveforms(f"{stem}.seq", 0.08)
