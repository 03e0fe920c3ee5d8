"""The names of an array's axes: by the user, by the format or by the data."""

import itertools
from collections.abc import Sequence

from ...core import checks
from ...core.errors import InputError
from ...core.types import Array
from ..dataset import Dataset
from . import axes
from .guess import guess
from .inputs import Reading, rank


def names_of(
    dataset: Dataset, name: str, reading: Reading, positions: Array | None, maps: Array | None
) -> tuple[str, ...]:
    """By the user, else by the format, else by the data."""
    kspace = dataset.variables[name]
    if reading.axes is not None:
        return axes.parsed(reading.axes, kspace.shape)
    if reading.coil_axis is None and name in dataset.axes:
        return axes.parsed(dataset.axes[name], kspace.shape)
    known, coils = {}, None
    if str(reading.coil_axis).lower() == "none" and reading.coil_axis is not None:
        coils = 1
    elif reading.coil_axis is not None:
        if not str(reading.coil_axis).removeprefix("-").isdecimal():
            raise InputError(f"coil_axis= must be a whole number or none, not {reading.coil_axis!r}")
        axis = checks.integer("coil_axis=", int(reading.coil_axis), -kspace.ndim, kspace.ndim - 1) % kspace.ndim
        known, coils = {axis: "coil" if kspace.shape[axis] > 1 else "1"}, 1
    elif maps is not None and (ends := {maps.squeeze().shape[end] for end in (0, -1)} & set(kspace.shape)):
        coils = min(ends) if rank(maps) > 2 and min(ends) == min(maps.squeeze().shape) else None
    free = [axis for axis, n in enumerate(kspace.shape) if n > 1 and axis not in known]
    if positions is not None:
        found = sample_axes(positions, kspace.shape, free)
        known |= dict.fromkeys(found[-1] if found[-1][-1] == free[-1] else found[0], "sample")
    elif reading.coil_axis is not None and len(free) == 3 and kspace.dtype.kind == "c":
        try:
            return guess(kspace, known, coils)
        except InputError:  # all but the coils is k-space, unless the data says otherwise
            known |= dict(zip(free, axes.SPATIAL))
            return tuple(known.get(axis, "1") for axis in range(kspace.ndim))
    return guess(kspace, known, coils)


def sample_axes(positions: Array, shape: tuple[int, ...], among: Sequence[int]) -> list[tuple[int, ...]]:
    """The axes of k-space that those of the coordinates could be: in the same order if that fits, or in any."""
    sizes = positions.shape[:-1]
    found = axes.placements(sizes, shape, among)
    found = found or [
        order for order in itertools.permutations(among, len(sizes)) if tuple(shape[i] for i in order) == sizes
    ]
    if not found:
        raise InputError(f"coords has shape {positions.shape} but k-space has {shape}; each sample needs its position")
    return found
