"""Water excitation, slabs, spin-echo pairs and phase-only shims on measured maps, by the tests' own simulation."""

import time

import numpy as np
import pytest

import msso_fast as mf
from bench.harness import expected_seconds, lbfgs_until, span
from tests.problems import measured_maps
from tests.pulse import simulation
from tests.pulse.cases import living_head, phase_only_cost

FAT = 1013.0  # Hz below water at 7 T


def binomial_train(case):
    """1-2-1 of kT-points, after Löwen et al., whose own pulse gives 0.100. Ours is at the closest spacing."""
    spacing = 0.5 / FAT
    b1 = case["b1"] * np.cos(np.pi * case["b0"] * spacing) ** 2  # the train's response to water
    scanner = mf.Scanner(rf_dead_time=0, rf_ringdown=0)
    unit = mf.design_spokes(**case | {"b1": b1}, spokes=3, flip=2.5, duration=3.6e-4, scanner=scanner).waveforms()
    period, rewinder = round(spacing / unit.dt), round(1.2e-4 / unit.dt)
    gradient = np.pad(unit.gradient, [(0, period - len(unit.gradient)), (0, 0)])
    lobe = np.minimum(np.arange(rewinder), np.arange(rewinder)[::-1]) + 0.5
    gradient[-rewinder:] -= np.outer(lobe / lobe.sum(), gradient.sum(axis=0))
    rf = np.pad(unit.rf, [(0, 0), (0, period - unit.rf.shape[1])])
    end = 2 * period + len(unit.gradient)
    return mf.Waveforms(np.hstack([rf, 2 * rf, rf])[:, :end], np.tile(gradient, (3, 1))[:end], unit.dt, flip=10)


WATER = {
    "Every sample": (lambda case: mf.optimal_control(**case, flip=10, duration=2.5e-3, suppress="fat"), 0.076),
    "12 kT-points": (lambda case: mf.design_spokes(**case, spokes=12, flip=10, suppress="fat").waveforms(), 0.100),
    "A 1-2-1 train of 3 kT-points": (binomial_train, None),
}


@pytest.mark.parametrize("name", WATER)
def test_water_excitation(bench, name):
    case, (design, goal) = living_head("head_8ch"), WATER[name]
    waves = design(case)
    taken = bench.race(lambda: design(case), 3)[0]
    error, fat = simulation.water_and_fat(waves, case)
    bench.row(
        "living heads",
        pulse=f"Water at 10° in {span(waves.duration)}, head_8ch: {name[0].lower()}{name[1:]}",
        time=span(taken),
        result=f"error {error:.3f}, {fat:.2f}° in fat",
        target=bench.mark(goal, error <= goal) if goal else "",
    )


def test_a_spin_echo_pair(bench):
    case = living_head("head_8ch", 4)
    pair = mf.design_spin_echo(**case)
    bench.row(
        "living heads",
        pulse="A spin-echo pair in 3 and 5 ms, slice 4 of head_8ch",
        time=span(bench.race(lambda: mf.design_spin_echo(**case), 2)[0]),
        result=f"tenth echo {pair.echo:.2f}, fifth percentile {pair.low_echo:.2f}",
        target=bench.mark(0.92, pair.echo >= 0.92 and pair.low_echo >= 0.7),
    )


@pytest.mark.parametrize("name", [*range(8), "liver_8ch", "phantom_16ch"])
def test_a_phase_only_shim_beside_bfgs(bench, name):
    b1, mask, fov, _ = measured_maps(name) if isinstance(name, str) else living_head("head_8ch", name).values()
    cost = phase_only_cost(b1[:, mask])
    ours = bench.race(lambda: mf.design_spokes(b1, mask, fov, 1, phase_only=True), 7)[0]
    goal = cost(np.angle(mf.design_spokes(b1, mask, fov, 1, phase_only=True).weights[0]))[0]
    starts = np.random.default_rng(0).uniform(0, 2 * np.pi, (100, len(b1)))
    runs = []
    for start in starts:
        began = time.perf_counter()
        reached = lbfgs_until(cost, start, 1.001 * goal)
        runs.append((time.perf_counter() - began, reached <= 1.001 * goal))
    excess = (goal / min(lbfgs_until(cost, start, 0) for start in starts)) ** 0.5
    accuracy = f"error {excess:.3f} of its best"
    bench.speed_up(
        f"Phase-only shim, slice {name}", ours, "SciPy's L-BFGS", expected_seconds(runs), 1, accuracy, excess < 1.02
    )
