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
