"""No argument of a design is ignored in silence, and the advice of every refusal can be followed."""

import inspect
import json
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import msso_fast as mf
from tests.problems import shared_file, spiral_case
from tests.pulse import physics, simulation
from tests.pulse.cases import random_vops, simulated_head

CASES = {"slice": simulated_head((10, 10), 4), "volume": simulated_head((7, 7, 6), 4)}
SLICE, VOLUME = CASES.values()
SAME_RESULT = {"backend", "threads", "progress", "options", "arguments"}
GRADIENT = 4e-3 * np.sin(np.outer(np.arange(60), [0.2, 0.3, 0.11]))
DESIGNS = {
    "design_spokes": {"flip": 10, "spokes": 2, "starts": 4},
    "optimal_control": {"flip": 10, "duration": 3.5e-3, "effort": 0.03},
    "design_spin_echo": {"effort": 0.03, "starts": 2, "scanner": mf.Scanner(max_rf=400)},
    "design_waveform": {"flip": 2, "target": 1, "gradient": GRADIENT, "dt": 1e-5, "method": "lbfgs", "tol": 1e-3},
}


def other_values(case, name):
    shape = case["mask"].shape
    ramp = 1 + np.indices(shape)[0] / 20
    values = {
        "b1": case["b1"] * ramp,
        "mask": case["mask"] & (ramp > 1.12),
        "fov": 0.2,
        "b0": -case["b0"],
        "target": ramp / 1.5,
        "importance": ramp**8,
        "spokes": 1,
        "phase": "fixed",
        "ridge": 0.3,
        "method": "maco" if name == "design_waveform" else "fourier",
        "slice_thickness": 8e-3,
        "slab": 0.15,
        "scanner": mf.Scanner(max_rf=450, max_slew=120) if name != "design_waveform" else mf.Scanner(max_rf=20),
        "limits": mf.Limits(1.0),
        "refine": False,
        "grid": 3,
        "grid_step": 2.0,
        "starts": 1,
        "seed": 1,
        "subpulse": mf.SubPulse(flyback=True),
        "flip": 8,
        "refocusing_flip": 150,
        "duration": 3e-3,
        "durations": (2.5e-3, 5e-3),
        "echoes": 3,
        "use": "saturation",
        "b0_tolerance": 150,
        "suppress": -500.0,
        "phase_only": True,
        "smoothness": 0.5,
        "dt": 2e-5,
        "effort": 0.1,
        "gradient": -GRADIENT,
        "tol": 0.3,
        "max_iter": 2,
    }
    if name == "design_spin_echo":
        values |= {"spokes": 3, "starts": 40}
    if name == "design_spokes":
        values["starts"] = 40
    if name == "optimal_control":
        values["start"] = mf.design_spokes(**case, spokes=1, flip=10)
    return values


def fingerprint(result):
    if isinstance(result, mf.SpinEcho):
        return fingerprint(result.excitation), fingerprint(result.refocusing), result.echoes
    waves = result.waveforms() if isinstance(result, mf.Pulse) else result
    return waves.rf.tobytes(), waves.gradient.tobytes(), waves.use


@pytest.mark.parametrize("kind", CASES)
@pytest.mark.parametrize("name", DESIGNS)
def test_every_argument_acts_or_is_refused_or_is_named_in_a_warning(name, kind):
    design, base = getattr(mf, name), CASES[kind] | DESIGNS[name]
    values = other_values(CASES[kind], name)
    with warnings.catch_warnings(record=True):
        plain = fingerprint(design(**base))
    ignored = []
    for argument in inspect.signature(design).parameters.keys() - SAME_RESULT:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                acts = fingerprint(design(**base | {argument: values[argument]})) != plain
            except mf.InputError:
                continue
        word = "flyback" if argument == "subpulse" else argument
        if not acts and not any(f"{word}=" in str(warning.message) for warning in caught):
            ignored.append(argument)
    assert not ignored


@pytest.mark.parametrize(
    ("case", "options", "word"),
    [
        (VOLUME, {"slice_thickness": 3e-3}, "slice_thickness="),
        (VOLUME, {"subpulse": mf.SubPulse(flyback=True)}, "flyback="),
        (SLICE, {"method": "omp", "seed": 3}, "seed="),
        (SLICE, {"flip": 180, "phase": "fixed"}, 'phase="fixed"'),
    ],
)
def test_an_argument_that_does_not_apply_is_named(case, options, word):
    with pytest.warns(UserWarning, match=word):
        mf.design_spokes(**case, **options)


def test_a_band_reaches_the_papers_design():
    def worst(**options):
        pulse = mf.design_spokes(**SLICE, spokes=4, phase="fixed", **options)
        fields = [
            physics.excitation(SLICE["b1"], 0.24, pulse.k, pulse.weights, SLICE["b0"] + f, pulse.delays)
            for f in (-150, 150)
        ]
        return max(np.linalg.norm((x - 1)[SLICE["mask"]]) for x in fields)

    assert worst(b0_tolerance=150) < 0.8 * worst()


def followed(message, options):
    """The options with each piece of advice in turn."""
    limits = options.get("limits") or mf.Limits()
    changes = {
        r"at most (\S+) degrees": lambda value: {"flip": value},
        r"(?:duration of about|give) (\S+) ms": lambda value: {"duration": value / 1e3},
        r"(?:sub-pulses of about|make it at least) (\S+) ms": lambda value: {"subpulse": mf.SubPulse(value / 1e3)},
        r"(?:time of at least|make it) ([\d.]+) ms": lambda v: {"limits": replace(limits, repetition_time=v / 1e3)},
        r"thickness of about (\S+) mm": lambda value: {"slice_thickness": value / 1e3},
    }
    advice = message.partition("; ")[2]
    found = [change(float(match[1])) for words, change in changes.items() if (match := re.search(words, advice))]
    assert len(found) == 1 + advice.count(", or "), message
    return [options | change for change in found]


SAR = mf.Limits(q=random_vops(np.random.default_rng(0), 10, 4), max_sar=300, repetition_time=0.05)
REFUSALS = [
    ("design_spokes", SLICE, {"flip": 60, "subpulse": mf.SubPulse(5e-4)}),
    ("design_spokes", SLICE, {"flip": 10, "subpulse": mf.SubPulse(1e-4)}),
    ("design_spokes", SLICE, {"flip": 40, "duration": 5e-4}),
    ("design_spokes", SLICE, {"flip": 60, "limits": SAR, "spokes": 2}),
    ("design_spokes", SLICE, {"flip": 10, "limits": mf.Limits(repetition_time=1e-3)}),
    ("design_spokes", VOLUME, {"flip": 180, "duration": 1e-3, "starts": 12}),
    ("design_spokes", VOLUME, {"flip": 10, "limits": mf.Limits(max_power=20)}),
    ("design_spokes", VOLUME, {"flip": 10, "spokes": 6, "suppress": "fat", "duration": 4e-4, "starts": 12}),
    ("design_spokes", SLICE, {"flip": 10, "spokes": 4, "suppress": "fat", "slice_thickness": 3e-3, "starts": 8}),
    ("optimal_control", VOLUME, {"flip": 120, "duration": 6e-4, "effort": 0.2}),
    ("optimal_control", SLICE, {"flip": 30, "duration": 3e-4, "effort": 0.2}),
    ("optimal_control", SLICE, {"flip": 90, "duration": 3e-3, "limits": SAR, "effort": 0.2}),
    ("design_waveform", spiral_case(12, 4, 80), {"flip": 30, "limits": mf.Limits(max_power=100)}),
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("name", "case", "options"), REFUSALS)
def test_the_advice_of_every_refusal_gives_a_pulse_that_passes(name, case, options):
    with pytest.raises(mf.InputError) as refusal:
        getattr(mf, name)(**case, **options)
    for advised in followed(str(refusal.value), options):
        result = getattr(mf, name)(**case, **advised)
        waves = result.waveforms() if name == "design_spokes" else result
        assert max(waves.shares(advised.get("limits")).values()) <= 1
        if name != "design_waveform":
            assert physics.degrees(physics.played(waves, *simulation.voxels(**case))).mean() > 0.8 * advised["flip"]


def test_a_living_slice_keeps_within_its_repetition_time_and_its_advice_keeps_the_angle(msso, capsys):
    command = ["spokes", str(shared_file("b1/head_8ch/AdjDataUser.mat")), "--slice", "4", "--starts", "24", "--json"]

    def figures(*flags):
        assert mf.cli.main([*command, *flags]) == 0
        return json.loads(capsys.readouterr().out)

    assert figures("--flip", "60", "--repetition-time", "20ms")["duration"] <= 20e-3
    timing = "--repetition-time", "10ms", "--duration", "9ms"
    flip = re.search(r"at most (\S+) degrees", msso(*command, "--flip", 90, *timing, status=2))[1]
    assert figures("--flip", flip, *timing)["mean_flip"] >= 0.88 * float(flip)


def test_a_start_keeps_its_limits_and_is_refused_like_any_design(msso):
    np.savez("maps.npz", **VOLUME)
    np.save("q.npy", SAR.q)
    maps = "maps.npz", "--b1-unit", "T/V"
    msso("spokes", *maps, "--q", "q.npy", "--max-sar", 30, "--repetition-time", "50ms", "--max-rf", 90, "-o", "a.npz")
    for start, result in (("a.npz", "b.npz"), ("b.npz", "c.npz")):
        msso("control", *maps, "--start", start, "--ridge", 1e-9, "--effort", 0.3, "-o", result)
        waves = mf.load(result)
        assert physics.sar(waves.rf, SAR.q, waves.dt, 0.05).max() <= 30 and waves.peak_rf <= 90
    assert "at most" in msso("control", *maps, "--start", "a.npz", "--flip", 60, status=2)


def test_a_start_takes_the_thickness_that_is_asked_for():
    start = mf.design_spokes(**SLICE, spokes=2, flip=10)
    waves = mf.optimal_control(**SLICE, start=start, slice_thickness=8e-3, effort=0.3)
    thin = mf.optimal_control(**SLICE, start=start, effort=0.3)
    assert mf.assess(waves, **SLICE).width / mf.assess(thin, **SLICE).width == pytest.approx(8 / 5, rel=0.05)
    assert mf.optimal_control(**SLICE, start=waves, effort=0.01).slab.thickness == 8e-3


def test_a_large_smoothness_gives_a_smooth_pulse_and_not_the_start():
    start = mf.design_spokes(**VOLUME, flip=10, duration=1.5e-3).waveforms()
    waves = mf.optimal_control(**VOLUME, start=start, smoothness=1.0, effort=0.5)
    assert abs(np.diff(abs(waves.rf))).max() < 0.5 * abs(np.diff(abs(start.rf))).max()


def test_optimal_control_keeps_to_the_carrier():
    affine = mf.Geometry.centred(0.24, (10, 10)).affine + 0.05 * np.outer(np.eye(4)[2], np.eye(4)[3])
    case = SLICE | {"fov": mf.Geometry(affine), "scanner": mf.Scanner(max_carrier=2e4)}
    with warnings.catch_warnings(record=True):
        waves = mf.optimal_control(**case, flip=10, duration=4e-3, effort=0.5)
    assert mf.GAMMA_BAR * 0.05 * abs(waves.gradient[waves.rf.any(axis=0), 2]).max() <= 2.02e4


def test_running_out_of_steps_is_not_convergence_and_a_slip_in_the_duration_is_named():
    assert not mf.optimal_control(**VOLUME, duration=2e-3, effort=0.02).fit.converged
    with pytest.raises(mf.InputError, match="duration is 0.5 s"):
        mf.optimal_control(**VOLUME, duration=0.5)


@pytest.mark.parametrize("command", ["spokes", "control"])
@pytest.mark.parametrize("use", ["inversion", "refocusing"])
def test_these_uses_are_of_180_degrees_by_default(msso, command, use):
    np.savez("maps.npz", **VOLUME)
    mf.cli.main([command, "maps.npz", "--use", use, "--duration", "3ms", "--starts", "4", "-o", "p.npz"])
    assert mf.load("p.npz").flip == 180


def test_optimal_control_spends_its_starts_energy_unless_more_buys_a_clear_gain():
    case = simulated_head((16, 16))
    thrifty = mf.optimal_control(**case, flip=180, use="refocusing", duration=5e-3, effort=0.5)
    lavish = mf.optimal_control(**case, flip=180, use="refocusing", duration=5e-3, effort=0.5, ridge=1e-9)
    assert thrifty.energy < 1.1 * thrifty.fit.start_energy < 0.8 * lavish.energy
    starved = mf.design_spokes(**VOLUME, spokes=1, flip=10, duration=1.5e-3)
    freed = mf.optimal_control(**VOLUME, start=starved)
    assert freed.fit.start_energy == pytest.approx(starved.waveforms().energy)
    assert freed.energy > freed.fit.start_energy and freed.fit.nrmse < 0.5 * starved.nrmse


def test_a_free_90_without_a_b0_map_holds_at_100_hz():
    case = simulated_head((16, 16)) | {"b0": None}
    waves = mf.optimal_control(**case, flip=90, duration=3e-3)
    maps, places, _ = simulation.voxels(**case)
    assert max(physics.nrmse(physics.played(waves, maps, places, offset), 90) for offset in (-100, 100)) < 0.1


def test_jobs_on_several_threads_keep_their_own_warnings(tmp_path):
    np.savez(tmp_path / "maps.npz", **VOLUME)

    def job(number):
        options = {"slice_thickness": "3mm"} if number % 2 else {}
        spec = {"command": "spokes", "inputs": [str(tmp_path / "maps.npz")], "output": str(tmp_path / str(number))}
        return "--slice-thickness" in mf.run_batch(spec | {"options": options}, workers=0)[0].get("warning", "")

    filters = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(job, range(12))) == [False, True] * 6
    assert [entry for entry in warnings.filters if entry not in filters and entry[0] == "always"] == []
