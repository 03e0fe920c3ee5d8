"""The figures of living heads, from the tests' own simulation of the waveforms."""

import numpy as np

import msso_fast as mf
from tests.pulse import physics

OFFSETS = (-100, -50, 0, 50, 100)


def voxels(b1, mask, fov, b0=None, every=1):
    """Maps, places and off-resonance."""
    places = physics.voxel_places(mf.Geometry.centred(fov, mask.shape).affine, mask)
    offsets = np.zeros(len(places)) if b0 is None else b0[mask]
    return b1[:, mask][:, ::every], places[::every], offsets[::every]


def inversion(waves, case, every=1):
    """The error over five offsets, and the highest mean Mz among them."""
    maps, places, b0 = voxels(**case, every=every)
    played = [physics.played(waves, maps, places, b0 + offset) for offset in OFFSETS]
    return np.sqrt(np.mean([physics.nrmse(m, 180) ** 2 for m in played])), max(m[:, 2].mean() for m in played)


def refocusing(waves, case, thickness=5e-3, every=1):
    """The mean echo, its fifth percentile, the leakage, and the width over the nominal one."""
    maps, places, b0 = voxels(**case, every=every)
    depths = (np.arange(64) + 0.5) / 16 - 2
    squares = np.array([physics.echo_terms(waves, maps, places + [0, 0, depth * thickness], b0) for depth in depths])
    echo, profile = abs(squares[abs(depths) < 0.5].mean(axis=0)), abs(squares).mean(axis=1)
    fine = np.linspace(-2, 2, 4001)
    width = np.ptp(fine[np.interp(fine, depths, profile) > profile.max() / 2])
    return echo.mean(), np.percentile(echo, 5), profile[abs(depths) > 0.75].mean(), width


def stray(waves, case, every=1):
    """The Mz lost beyond 0.75 thicknesses, out to 150 mm, over that lost within. Each voxel has a comb of its own."""
    maps, places, b0 = voxels(**case, every=every)
    step = waves.slab.thickness / 5
    z = np.arange(-0.15, 0.15, step)[:, None] + step * np.random.default_rng(0).random(len(b0))
    places = (places + z[..., None] * [0, 0, 1]).reshape(-1, 3)
    lost = 1 - physics.played(waves, np.tile(maps, len(z)), places, np.tile(b0, len(z)))[:, 2]
    inside = abs(z.ravel()) < 0.75 * waves.slab.thickness
    return lost[~inside].sum() / lost[inside].sum()


def centre(waves, maps, places, b0, thickness=5e-3):
    """The mean over the voxels of a slice, from the slope against frequency of the phase of their signal."""

    def signal(offset):
        layers = [places + [0, 0, depth * thickness] for depth in np.linspace(-0.45, 0.45, 10)]
        if waves.use == "refocusing":
            return sum(physics.echo_terms(waves, maps, layer, b0 + offset) for layer in layers)
        return sum(physics.played(waves, maps, layer, b0 + offset) @ [1, 1j, 0] for layer in layers)

    lag = -np.mean(np.angle(signal(5) / signal(-5))) / (2 * np.pi * 10)
    return (waves.duration - lag) / 2 if waves.use == "refocusing" else waves.duration - lag


def water_and_fat(waves, case, every=1):
    """The error in water, and the RMS degrees within 100 Hz of fat at 7 T."""
    maps, places, b0 = voxels(**case, every=every)
    fat = [physics.played(waves, maps, places, b0 - 1013 + offset) for offset in np.linspace(-100, 100, 9)]
    error = physics.nrmse(physics.played(waves, maps, places, b0), waves.flip)
    return error, np.sqrt(np.mean(physics.degrees(np.concatenate(fat)) ** 2))


def last_echo(sequence, hz_per_unit, maps, places, b0, spacing=12e-3, thickness=5e-3):
    """Of each voxel, over the middle half of the slice, for a Pulseq sequence that has one pulse in each block.

    The pulses are moved apart until the centres that the file states have that spacing, and get ideal crushers.
    """
    hertz, dt = physics.GAMMA / (2 * np.pi), 1e-5
    rf, gradient = physics.sampled_sequence(sequence, dt)
    ends = np.cumsum(list(sequence.block_durations.values()))
    starts, times = np.append(0, ends[:-1]), sequence.rf_times()
    depths = thickness * ((np.arange(5) + 0.5) / 10 - 0.25)
    places = (places + depths[:, None, None] * [0, 0, 1]).reshape(-1, 3)
    maps, b0 = np.tile(maps, 5), np.tile(b0, 5)
    crusher = 2 * np.pi * np.arange(24)[:, None] / 24
    m = np.tile([0.0, 0.0, 1.0], (24, len(b0), 1))

    def precess(seconds, extra):
        across = (m[..., 0] + 1j * m[..., 1]) * np.exp(-2j * np.pi * b0 * seconds + 1j * extra)
        m[..., 0], m[..., 1] = across.real, across.imag

    for number, (start, end, middle) in enumerate(zip(starts, ends, times[0] + times[2], strict=True)):
        if number < 2:  # the others repeat the second
            span = slice(round(start / dt), round(end / dt))
            w, v = physics.rotations(hertz * rf[:, span].conj() / hz_per_unit, gradient[span], dt, maps, places, b0, -1)
        if number:
            precess(spacing / 2 - (middle - start), crusher)
        m += 2 * np.cross(v, np.cross(v, m) + w * m)
        precess(spacing / 2 - (end - middle) if number else middle - end, crusher if number else 0)
    return abs((m[..., 0] + 1j * m[..., 1]).reshape(24 * 5, -1).mean(axis=0))
