"""Optimal control on living heads, beside the same descent in JAX."""

import subprocess
import sys
from unittest import mock

import numpy as np
import pytest

import msso_fast as mf
from bench.harness import seconds, span
from bench.pulse.test_large_tip import played_error, population, universal
from msso_fast.pulse.control import design
from tests.pulse import simulation
from tests.pulse.cases import living_head

# V² s in 5 ms, and what a prototype in JAX reached: error and highest mean Mz, or echo, low echo and leakage.
ROWS = {
    "brain_8ch": (619, (0.035, -0.993)),
    "head_8ch": (613, (0.025, -0.996)),
    "refocusing": (129, (0.92, 0.78, 0.0015)),
}


def arguments(name):
    case = living_head("head_8ch", 4) if name == "refocusing" else living_head(name)
    purpose = {"use": "refocusing", "b0_tolerance": 0} if name == "refocusing" else {"b0_tolerance": 100}
    return case, {
        "flip": 180,
        "duration": 5e-3,
        "limits": mf.Limits(ROWS[name][0] / 5e-3, repetition_time=5e-3),
        **purpose,
    }


def write_case(path, name):
    """Our own start and scaling. JAX sees 3,000 voxels, or 200 at 28 places, and is checked on many others."""
    case, options = arguments(name)
    with mock.patch.object(design.Control, "improved", autospec=True, side_effect=design.Control.improved) as improved:
        mf.optimal_control(**case, **options, effort=1e-3)
    control, start = improved.call_args.args
    layout, region, rng = control.layout, control.region, np.random.default_rng(0)
    variables = control.variables(layout)
    x = variables.pack(*control.frame.sampled(start, layout)).astype(float)
    arrays = {}
    for kind, count in (("seen", 3000), ("unseen", 16000)):
        chosen = rng.integers(len(region), size=count // (15 if name == "refocusing" else 1))
        places = np.zeros((4, 28 if name == "refocusing" else 1, len(chosen)))
        places[: region.positions.shape[1]] = region.positions[chosen].T[:, None]
        places[3] = region.b0[chosen] + rng.choice(simulation.OFFSETS, len(chosen)) * (name != "refocusing")
        if name == "refocusing":
            for copies, low, high in ((slice(12), 0, 0.5), (slice(12, 24), 0.75, 2), (slice(24, 28), 0.5, 0.75)):
                shape = places[2, copies].shape
                shares = 2 * (np.arange(shape[0])[:, None] + rng.random(shape)) / shape[0] - 1
                places[2, copies] = 5e-3 * (low * np.sign(shares) + (high - low) * shares)
        arrays |= {f"{kind}_maps": region.maps[:, chosen] * np.pi * mf.GAMMA_BAR * layout.dt, f"{kind}_places": places}
    energy, goals = ROWS[name]
    np.savez(
        path,
        modes=x[: -3 * layout.count].view(complex).reshape(-1, 8),
        k=x[-3 * layout.count :].reshape(-1, 3),
        to_channels=variables.modes.to_channels,
        k_unit=variables.k_unit,
        silent=[layout.lead, layout.tail],
        dt=layout.dt,
        energy=energy,
        steepest=200 * mf.GAMMA_BAR * layout.dt**2,
        rho=1.0,
        refocuses=name == "refocusing",
        goals=goals,
        **arrays,
    )


@pytest.mark.parametrize("name", ROWS)
def test_every_sample_beside_jax(bench, name, tmp_path):
    (case, options), (energy, goals) = arguments(name), ROWS[name]
    waves = mf.optimal_control(**case, **options)
    assert waves.duration <= 5e-3 * (1 + 1e-9) and waves.peak_rf <= 200 and waves.mean_power * waves.duration <= energy
    if name == "refocusing":
        echo, low, leakage, width = simulation.refocusing(waves, case, every=3)
        met = echo >= goals[0] and low >= goals[1] and leakage <= goals[2]
        result = f"echo {echo:.3f}, fifth percentile {low:.2f}, leakage {leakage:.4f}, width {width:.2f}"
    else:
        error, mz = simulation.inversion(waves, case)
        met, result = error <= goals[0] and mz <= goals[1], f"error {error:.4f}, Mz {mz:.4f}"
    write_case(tmp_path / "case.npz", name)
    command = [sys.executable, "-m", "bench.pulse.jax_control", tmp_path / "case.npz"]
    theirs, steps, reached = map(float, subprocess.check_output(command).split())
    ours = bench.race(lambda: mf.optimal_control(**case, **options), 3)[0]
    accuracy = f"{result}; theirs {reached:.4f} after {steps:.0f} steps"
    title = "Free refocusing, head_8ch" if name == "refocusing" else f"Free inversion, {name}"
    bench.speed_up(title, ours, "JAX, from our start", theirs, 10, accuracy, met)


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
