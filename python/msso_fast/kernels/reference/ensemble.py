"""Twins of cpp/pulse/ensemble.hpp and cpp/pulse/turns.hpp."""

from collections.abc import Iterator

import numpy as np

from ...core.types import Array
from .bloch import turned

_ISOCHROMATS = 4096  # whose state stays in cache
_BATCH = 8  # steps


def rotate_ensemble(tiles: Array, rf: Array, moments: Array, spinors: Array, threads: int, /) -> None:
    for voxels, maps, places in _blocks(tiles, rf.shape[1]):
        a = np.ones(places.shape[1:], rf.dtype)
        b = np.zeros_like(a)
        for start in range(0, len(rf), _BATCH):
            across, along, length = _vectors(rf[start : start + _BATCH], moments[start : start + _BATCH], maps, places)
            sinc = np.sin(length) / length
            alphas = np.cos(length) + 1j * (sinc * along)
            betas = (1j * sinc) * across
            for alpha, beta in zip(alphas, betas):
                a, b = turned(a, b, alpha, beta)
        spinors[:, :, voxels] = a.real, a.imag, b.real, b.imag


def ensemble_adjoint(
    tiles: Array, rf: Array, moments: Array, torques: Array, rf_slope: Array, moment_slope: Array, threads: int, /
) -> None:
    rf_slope[...] = 0
    moment_slope[...] = 0
    for voxels, maps, places in _blocks(tiles, rf.shape[1]):
        torque = torques[0, :, voxels] + 1j * torques[1, :, voxels]
        axial = torques[2, :, voxels]
        adjoint = maps.conj().T
        flat_places = places.reshape(4, -1)
        for t in reversed(range(len(rf))):
            (across,), (along,), (length,) = _vectors(rf[t : t + 1], moments[t : t + 1], maps, places)
            sinc = np.sin(length) / length
            square = length**2
            even = sinc**2
            series = 2 / 3 - square * (2 / 15 - square * (4 / 315 - square * 2 / 2835))  # of `odd`, near zero
            odd = np.where(square < 0.01, series, (1 - sinc * np.cos(length)) / square)
            once, once_axial = _cross(across, along, torque, axial)
            twice, twice_axial = _cross(across, along, once, once_axial)
            rf_slope[t] += (torque + even * once + odd * twice).sum(axis=0) @ adjoint
            moment_slope[t] += flat_places @ (axial + even * once_axial + odd * twice_axial).ravel()
            first = 2 - 2 * square * odd
            torque = torque + first * once + 2 * even * twice
            axial = axial + first * once_axial + 2 * even * twice_axial


def _blocks(tiles: Array, channels: int) -> Iterator[tuple[slice, Array, Array]]:
    """Some voxels, their maps, and their places as (4, copies, voxels)."""
    copies = (tiles.shape[1] - 3 * channels - 2) // 2
    width = tiles.shape[2]
    count = max(1, _ISOCHROMATS // (copies * width))
    for first in range(0, len(tiles), count):
        rows = tiles[first : first + count].transpose(1, 0, 2).reshape(tiles.shape[1], -1)
        maps = rows[channels : 2 * channels] + 1j * rows[2 * channels : 3 * channels]
        x, y = rows[3 * channels : 3 * channels + 2]
        places = np.array(np.broadcast_arrays(x, y, rows[3 * channels + 2 :: 2], rows[3 * channels + 3 :: 2]))
        yield slice(first * width, first * width + len(x)), maps, places


def _vectors(rf: Array, moments: Array, maps: Array, places: Array) -> tuple[Array, Array, Array]:
    across = (rf @ maps)[:, None]
    along = np.tensordot(moments, places, 1)
    return across, along, np.sqrt(across.real**2 + across.imag**2 + along**2 + 1e-30)


def _cross(across: Array, along: Array, other: Array, other_along: Array) -> tuple[Array, Array]:
    """Of two vectors, each as x + j y and z."""
    return 1j * (along * other - other_along * across), (across.conj() * other).imag
