"""k-space and what comes with it, from files as people save them."""

from dataclasses import dataclass

import numpy as np

from ..core import checks
from ..core.errors import InputError
from ..core.types import Array
from . import roles
from .dataset import Dataset, channels_first

_PEAKED = 6.0  # largest over median energy along an axis of k-space; coils differ less
_MOST_COILS = 128


@dataclass(frozen=True)
class RawData:
    """Centred, with a first axis of coils, and otherwise without axes of length 1."""

    kspace: Array
    mask: Array | None
    maps: Array | None
    coords: Array | None
    noise: float | None


def read_raw_data(
    source: str,
    say: roles.Say,
    mask: str | None = None,
    maps: str | None = None,
    coords: str | None = None,
    coil_axis: str | None = None,
    centre: str | None = None,
    slice_index: int | None = None,
    known: Dataset | None = None,
) -> RawData:
    """Find k-space, its mask, coil maps, coords and noise level, and say what was taken."""
    dataset, name = roles.KSPACE.required(
        source, known, lambda array: array.size > 3, lambda a: roles.is_complex(a) and a.squeeze().ndim > 1
    )
    stored = checks.finite("k-space", checks.numeric("k-space", dataset.variables[name]))
    say(f"k-space: {roles.describe(dataset, name)}")
    stored = _one_slice(stored, dataset, slice_index)
    positions = _positions(roles.COORDS.take(coords, dataset, lambda array: array.size > 3, say))
    if coil_axis is None:
        axis = _coil_axis(stored, positions) if dataset.channel_axis is None else dataset.channel_axis
    elif coil_axis.lower() == "none":
        axis = None
    elif coil_axis.removeprefix("-").isdecimal():
        axis = checks.integer("--coil-axis", int(coil_axis), -stored.ndim, stored.ndim - 1) % stored.ndim
    else:
        raise InputError(f"--coil-axis must be a whole number or none, not {coil_axis!r}")
    kspace = channels_first(stored, axis)
    if positions is None and kspace.ndim not in (3, 4):
        raise InputError(f"k-space has shape {stored.shape}; it needs two or three axes beside that of the coils")
    say(
        f"coils: {len(kspace)}"
        + ("" if axis is None else f", on axis {axis}")
        + f"; samples {' x '.join(map(str, kspace.shape[1:]))}"
    )

    pattern = roles.MASK.take(mask, dataset, lambda array: array.size > 3, say)
    if pattern is not None:
        pattern = np.abs(channels_first(pattern, axis)).max(axis=0) if pattern.shape == stored.shape else pattern
        pattern = checks.mask("mask", pattern, "the grid of k-space", kspace.shape[1:])
    if positions is None and _is_at_corner(kspace, centre):
        kspace = _from_corner(kspace)
        pattern = None if pattern is None else np.fft.fftshift(pattern)
    if (coils := roles.COIL_MAPS.take(maps, dataset, lambda array: array.size > 3, say)) is not None:
        coils = coils.squeeze()[None] if len(kspace) == 1 else coils.squeeze()
        last = coils.shape[-1] == len(kspace) and (coils.shape[0] != len(kspace) or bool(axis))
        coils = np.moveaxis(coils, -1, 0) if last else coils
    noise = roles.NOISE.take(None, dataset, lambda array: array.size == 1, say)
    return RawData(kspace, pattern, coils, positions, None if noise is None else float(noise.real.item()))


def _one_slice(stored: Array, dataset: Dataset, index: int | None) -> Array:
    count = 1 if dataset.slice_axis is None else stored.shape[dataset.slice_axis]
    if index is None and count > 1:
        raise InputError(f"{dataset.path} holds {count} slices; choose one with --slice, from 0 to {count - 1}")
    index = checks.integer("--slice", index or 0, 0, count - 1)
    return stored if dataset.slice_axis is None else stored.take([index], dataset.slice_axis)


def _positions(stored: Array | None) -> Array | None:
    """The coordinates last. BART has them first, and always three."""
    if stored is None:
        return None
    positions = checks.real("coords", checks.numeric("coords", stored)).squeeze()
    positions = np.moveaxis(positions, 0, -1) if positions.ndim > 1 and positions.shape[-1] > 3 else positions
    return positions[..., :2] if positions.shape[-1:] == (3,) and not positions[..., 2].any() else positions


def _profile(array: Array, axis: int) -> Array:
    return np.square(np.abs(array), dtype=float).sum(axis=tuple(i for i in range(array.ndim) if i != axis))


def _coil_axis(stored: Array, positions: Array | None) -> int | None:
    """Along an axis of k-space the energy has a peak, and along the coils it has none."""
    long = [axis for axis, n in enumerate(stored.shape) if n > 1]
    if len(long) < 3 if positions is None else stored.squeeze().shape == positions.shape[:-1]:
        return None
    ends = [long[0], long[-1]]
    if positions is not None:
        found = [axis for axis in ends if channels_first(stored, axis).shape[1:] == positions.shape[:-1]]
    else:
        profiles = {axis: _profile(stored, axis) for axis in ends if stored.shape[axis] <= _MOST_COILS}
        found = [axis for axis, energy in profiles.items() if energy.max() < _PEAKED * np.median(energy)]
        at_origin = all(
            energy.argmax() in (0, len(energy) // 2) and len(energy) > 8
            for energy in profiles.values()
            if len(energy) <= 64
        )
        if not found and len(long) == 3 and at_origin:
            return None
    if len(found) != 1:
        flag = f"--coil-axis {ends[0]}, {ends[1]} or none"
        raise InputError(f"k-space has shape {stored.shape}, so the coil axis is unclear; give {flag}")
    return found[0]


def _from_corner(kspace: Array) -> Array:
    """From the plain FFT of an image to its centred one: move zero frequency, and the origin of the image."""
    for axis, n in enumerate(kspace.shape[1:], start=1):
        ramp = np.exp(2j * np.pi * np.arange(n) * (n // 2) / n).astype(np.result_type(kspace, np.complex64))
        kspace = np.fft.fftshift(kspace * ramp.reshape(-1, *[1] * (kspace.ndim - 1 - axis)), axis)
    return kspace


def _is_at_corner(kspace: Array, centre: str | None) -> bool:
    if centre is not None:
        return centre == "corner"
    for axis in range(1, kspace.ndim):
        energy, reach = _profile(kspace, axis), max(kspace.shape[axis] // 8, 1)
        if np.roll(energy, reach)[: 2 * reach].sum() > 2 * np.roll(energy, reach - len(energy) // 2)[: 2 * reach].sum():
            raise InputError(
                "k-space looks uncentred: it is strongest at its edge. Give --centre corner if zero frequency is "
                "at index 0, or --centre middle to take it as it is"
            )
    return False
