"""Optimal control on living heads, beside L-BFGS on the same cost in JAX."""

import subprocess
import sys
from unittest import mock

import numpy as np
import pytest

import msso_fast as mf
from bench.harness import seconds, span
from bench.pulse.test_large_tip import played_error, population, universal
from msso_fast.pulse.control import design
from msso_fast.pulse.control.samples import SampleVariables
from tests.pulse import simulation
from tests.pulse.cases import living_head

ENERGIES = {"brain_8ch": 619, "head_8ch": 613, "refocusing": 129}  # V² s in 5 ms
SAMPLES = 1500, 3000, 6000  # of the voxels, that JAX is tried with
BANDS = (8, 0, 0.5), (2, 0.5, 0.75), (6, 0.75, 2), (6, 2, 32)  # places for each voxel, and their depths in thicknesses


def arguments(name):
    case = living_head("head_8ch", 4) if name == "refocusing" else living_head(name)
    purpose = {"use": "refocusing", "b0_tolerance": 0} if name == "refocusing" else {"b0_tolerance": 100}
    return case, {
        "flip": 180,
        "duration": 5e-3,
        "limits": mf.Limits(ENERGIES[name] / 5e-3, repetition_time=5e-3),
        **purpose,
    }


def depths(rng, count):
    """Scattered on both sides. Those of the last band thin out with distance."""
    bands = []
    for copies, low, high in BANDS:
        shares = 2 * (np.arange(copies)[:, None] + rng.random((copies, count))) / copies - 1
        distances = low * (high / low) ** abs(shares) if high > 2 else low + (high - low) * abs(shares)
        bands.append(5e-3 * np.sign(shares) * distances)
    return np.concatenate(bands)


def write_case(path, name, sample, goal):
    """Our own start and scaling. JAX descends on that sample of the voxels, and is checked on many others."""
    case, options = arguments(name)
    improved = design.SampleDescent.improved
    with mock.patch.object(design.SampleDescent, "improved", autospec=True, side_effect=improved) as spy:
        mf.optimal_control(**case, **options, effort=1e-3)
    (descent,) = spy.call_args.args
    layout, region, rng = descent.layout, descent.problem.region, np.random.default_rng(0)
    variables = SampleVariables(descent.problem, descent.frame, layout, descent.rf_unit)
    x = variables.pack(*descent.frame.sampled(descent.start, layout)).astype(float)
    positions = region.positions - descent.frame.axes @ descent.frame.centre
    arrays = {}
    for kind, count in (("seen", sample), ("unseen", 16000)):
        chosen = rng.integers(len(region), size=count // (15 if name == "refocusing" else 1))
        places = np.vstack([positions[chosen].T, region.b0[chosen]])[:, None]
        if name == "refocusing":
            z = depths(rng, len(chosen))
            places = np.repeat(places, len(z), axis=1)
            places[2] = z
        else:
            places[3] += rng.choice(simulation.OFFSETS, len(chosen))
        arrays |= {f"{kind}_maps": region.maps[:, chosen] * np.pi * mf.GAMMA_BAR * layout.dt, f"{kind}_places": places}
    np.savez(
        path,
        modes=x[: -3 * layout.count].view(complex).reshape(-1, 8),
        k=x[-3 * layout.count :].reshape(-1, 3),
        to_channels=variables.modes.to_channels,
        k_unit=variables.k_unit,
        silent=[layout.lead, layout.tail],
        dt=layout.dt,
        energy=ENERGIES[name],
        steepest=200 * mf.GAMMA_BAR * layout.dt**2,
        rho=1.0,
        refocuses=name == "refocusing",
        goal=goal,
        **arrays,
    )


def run_jax(path, patience):
    """Its seconds, steps and figure, and whether it met the goal."""
    command = [sys.executable, "-m", "bench.pulse.jax_control", path, str(patience)]
    return tuple(map(float, subprocess.check_output(command).split()))


@pytest.mark.parametrize("name", ENERGIES)
def test_every_sample_beside_jax(bench, name, tmp_path):
    case, options = arguments(name)
    waves = mf.optimal_control(**case, **options)
    assert waves.duration <= 5e-3 * (1 + 1e-9) and waves.peak_rf <= 200 and waves.energy <= ENERGIES[name]
    if name == "refocusing":
        goal, stray = simulation.refocusing(waves, case, every=3)[0], simulation.stray(waves, case, every=100)
        assert stray <= 0.05
        result = f"echo {goal:.3f}, stray {stray:.3f}"
    else:
        goal = simulation.inversion(waves, case)[0]
        result = f"error {goal:.4f}"
    ours = bench.race(lambda: mf.optimal_control(**case, **options), 3)[0]
    runs = {}
    for sample in SAMPLES:
        write_case(tmp_path / f"{sample}.npz", name, sample, goal)
        runs[sample] = run_jax(
            tmp_path / f"{sample}.npz", min([20 * ours, *(run[0] for run in runs.values() if run[3])])
        )
    finished = {sample: run[0] for sample, run in runs.items() if run[3]}
    misses = {sample: abs(run[2] - goal) for sample, run in runs.items()}
    sample = min(finished, key=finished.get) if finished else min(misses, key=misses.get)
    theirs, steps, reached, met = runs[sample]
    if met:
        theirs = min(theirs, *(run_jax(tmp_path / f"{sample}.npz", theirs)[0] for _ in range(2)))
    accuracy = f"{result}; theirs {reached:.4f} after {steps:.0f} steps" + ("" if met else ", where it was stopped")
    title = "Free refocusing, head_8ch" if name == "refocusing" else f"Free inversion, {name}"
    bench.speed_up(title, ours, "L-BFGS in JAX, from our start", theirs, 10, accuracy)


def test_all_of_the_brain_with_500_samples(bench):
    case, options = arguments("brain_8ch")
    call = lambda: mf.optimal_control(**case, **options, dt=1e-5)  # noqa: E731
    bench.once(lambda: bench.memory("Optimal control, brain_8ch, 500 samples", call, 300))


def test_a_universal_inversion_on_other_heads(bench):
    heads, fov = population(20, 38, 0)
    others = population(2 if bench.quick else 10, 38, 1)[0]
    points = universal(heads, fov).waveforms()
    b1, mask, b0 = ([head[name] for head in heads] for name in ("b1", "mask", "b0"))
    limits, found = mf.Limits(points.mean_power, repetition_time=points.duration), []
    options = {"b0": b0, "flip": 180, "duration": points.duration, "limits": limits}
    taken = bench.once(lambda: seconds(lambda: found.append(mf.optimal_control(b1, mask, fov, **options))))
    for title, waves, goal in (("7 kT-points", points, None), ("Every sample", found[0], 0.04)):
        errors = [played_error(waves, fov=fov, **head, every=3) for head in others]
        bench.row(
            "universal inversion",
            pulse=title,
            duration=span(waves.duration),
            energy=f"{waves.mean_power * waves.duration:.0f} V² s",
            error_on_10_other_heads=f"{np.mean(errors):.3f} ({min(errors):.3f} to {max(errors):.3f})",
            time_to_design=span(taken) if goal else "",
            target=bench.mark(goal, np.mean(errors) <= goal) if goal else "",
        )
