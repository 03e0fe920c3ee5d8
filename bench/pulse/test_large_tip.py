import numpy as np
import pytest

import msso_fast as mf
from bench.harness import span
from tests.pulse import physics, simulation
from tests.pulse.cases import large_tip_case

# The seconds and V² s of the small-tip design at that angle, and the least error of a descent from it in JAX.
ROWS = {
    ("spine_8ch", 90): (4.06e-3, 135.5, 0.024),
    ("spine_8ch", 180): (7.56e-3, 273.6, 0.024),
    ("head", 90): (3.08e-3, 102.8, 0.015),
    ("head", 180): (5.77e-3, 208.0, 0.044),
    ("liver_8ch", 180): (4.55e-3, 104.0, 0.163),
}


def played_error(waves, b1, mask, fov, b0=None, every=1, **_):
    return physics.nrmse(physics.played(waves, *simulation.voxels(b1, mask, fov, b0, every)), waves.flip)


def design(name, flip, **options):
    options |= {"b0_tolerance": 0}
    case, (duration, energy, _) = large_tip_case(name), ROWS[name, flip]
    limits = mf.Limits(energy / duration, repetition_time=duration)
    return case, lambda **more: mf.design_spokes(**case, flip=flip, duration=duration, limits=limits, **options, **more)


@pytest.mark.parametrize(("name", "flip"), ROWS)
def test_error_at_the_duration_and_energy_of_a_small_tip_design(bench, name, flip):
    """Without a ridge, as the descent in JAX has none: the limit on energy takes its place."""
    (case, call), (duration, energy, goal) = design(name, flip, ridge=0), ROWS[name, flip]
    waves = call().waveforms()
    assert waves.duration <= duration * (1 + 1e-9) and waves.peak_rf <= 200
    assert (abs(waves.rf) ** 2).sum() * waves.dt <= energy
    error, seeds = played_error(waves, **case), [call(seed=seed).nrmse for seed in range(2 if bench.quick else 10)]
    bench.row(
        "large flip angles",
        case=f"{name}, {flip}°",
        time=span(bench.race(call)[0]),
        error=f"{error:.4f}",
        over_ten_seeds=f"{min(seeds):.4f} to {max(seeds):.4f}",
        JAX_from_the_small_tip_design=goal,
        target=bench.mark(goal, error <= goal),
    )


def population(count, size, seed):
    """Heads of differing size, place, loading and shim."""
    rng, shape = np.random.default_rng(seed), (size,) * 3
    model = mf.simulate.head(shape)
    x, y, z = np.moveaxis(physics.pixel_positions(shape, model.fov), -1, 0)
    heads = []
    for _ in range(count):
        radii, centre = np.array([0.078, 0.098, 0.08]) * rng.uniform(0.93, 1.07, 3), rng.normal(0, 0.004, 3)
        mask = sum(((axis - middle) / radius) ** 2 for axis, middle, radius in zip((x, y, z), centre, radii)) <= 1
        loading = rng.normal(1, 0.04, 8) * np.exp(0.08j * rng.standard_normal(8))
        b0 = model.b0 * rng.uniform(0.7, 1.3) + rng.normal(0, 100) * x + rng.normal(0, 100) * z
        heads.append({"b1": (model.b1 * loading[:, None, None, None]).astype(np.complex64), "mask": mask, "b0": b0})
    return heads, model.fov


def universal(heads, fov):
    b1, mask, b0 = ([head[name] for head in heads] for name in ("b1", "mask", "b0"))
    return mf.design_universal(b1, mask, fov, 7, b0=b0, flip=180)


def test_a_universal_inversions_memory(bench):
    heads, fov = population(20, 38, 0)
    case = f"Universal inversion, 20 heads, {sum(head['mask'].sum() for head in heads):,} voxels"
    bench.once(lambda: bench.memory(case, lambda: universal(heads, fov), 500))
