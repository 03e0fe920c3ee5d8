"""Spokes and kT-points on living heads, by the tests' own simulation of the waveforms, over ten seeds."""

import numpy as np
import pytest

import msso_fast as mf
from bench.harness import span
from tests.pulse import physics, simulation
from tests.pulse.cases import living_head


def designs(bench, case, **options):
    """The waveforms of each seed, and the seconds of the first."""
    seeds = range(2 if bench.quick else 10)
    found = [mf.design_spokes(**case, flip=180, seed=seed, **options).waveforms() for seed in seeds]
    return found, span(bench.race(lambda: mf.design_spokes(**case, flip=180, **options), 2)[0])


@pytest.mark.parametrize(("name", "goals"), [("brain_8ch", (0.055, -0.975)), ("head_8ch", (0.042, -0.985))])
def test_a_robust_inversion(bench, name, goals):
    case = living_head(name)
    found, taken = designs(bench, case, spokes=7, duration=5e-3, b0_tolerance=100)
    errors, mz = np.transpose([simulation.inversion(waves, case) for waves in found])
    met = np.median(errors) <= goals[0] and np.median(mz) <= goals[1] and errors.max() <= 1.15 * errors.min()
    result = f"error {np.median(errors):.3f} ({errors.min():.3f} to {errors.max():.3f}), Mz {np.median(mz):.3f}"
    pulse = f"Inversion within ±100 Hz, 7 kT-points in 5 ms, {name}"
    bench.row("living heads", pulse=pulse, time=taken, result=result, target=bench.mark(goals, met))


def test_two_spokes_leave_no_hole(bench):
    lows, least = [], [62, 71, 88, 87, 96, 96, 107, 104]
    for index in range(8):
        case = living_head("head_8ch", index)
        design = lambda seed=0, case=case: mf.design_spokes(**case, spokes=2, flip=180, seed=seed)  # noqa: E731
        played = [
            physics.played(design(seed).waveforms(), *simulation.voxels(**case))
            for seed in range(2 if bench.quick else 10)
        ]
        lows.append(np.median([np.percentile(physics.degrees(m), 1) for m in played]))
    bench.row(
        "living heads",
        pulse="Inversion by 2 spokes, with defaults, each slice of head_8ch",
        time=span(bench.race(design, 2)[0]),
        result="first percentiles " + ", ".join(f"{low:.0f}°" for low in lows),
        target=bench.mark(least, np.greater_equal(lows, least).all()),
    )


def test_two_spokes_refocus(bench):
    case = living_head("head_8ch", 4)
    found, taken = designs(bench, case, spokes=2, duration=5e-3, b0_tolerance=0, use="refocusing")
    echo, _, leakage, width = np.median([simulation.refocusing(waves, case, every=5) for waves in found], axis=0)
    bench.row(
        "living heads",
        pulse="Refocusing by 2 spokes in 5 ms, slice 4 of head_8ch",
        time=taken,
        result=f"echo {echo:.2f}, leakage {leakage:.4f}, width {width:.2f} of nominal",
        target=bench.mark("0.76, 0.003, 5%", echo >= 0.76 and leakage < 0.003 and abs(width - 1) <= 0.05),
    )
