"""The names of an array's axes: by the user, by the format or by the data."""

import itertools
from collections.abc import Sequence

from ...core import checks
from ...core.arguments import spelt
from ...core.errors import InputError
from ...core.types import Array
from ..dataset import Dataset
from . import axes
from .guess import Names, guess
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
    known, coils = _known_of_coils(kspace.shape, reading.coil_axis, maps)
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


def _known_of_coils(
    shape: tuple[int, ...], coil_axis: int | str | None, maps: Array | None
) -> tuple[Names, int | None]:
    """As `guess` takes it: the axis that the user names, and the number of coils that are left to find."""
    if coil_axis is None:
        if maps is None or rank(maps) <= 2:
            return {}, None
        sizes = maps.squeeze().shape
        shortest = min(sizes)
        return {}, shortest if shortest in (sizes[0], sizes[-1]) and shortest in shape else None
    if str(coil_axis).lower() == "none":
        return {}, 1
    if not str(coil_axis).removeprefix("-").isdecimal():
        raise InputError(f"{spelt('coil_axis')} must be a whole number or none, not {coil_axis!r}")
    axis = checks.integer("coil_axis", int(coil_axis), -len(shape), len(shape) - 1) % len(shape)
    return {axis: "coil" if shape[axis] > 1 else "1"}, 1


def sample_axes(positions: Array, shape: tuple[int, ...], among: Sequence[int]) -> list[tuple[int, ...]]:
    """The axes of k-space that those of the coordinates could be: in the same order if that fits, or in any."""
    sizes = positions.shape[:-1]
    found = axes.placements(sizes, shape, among)
    if not found:
        orders = itertools.permutations(among, len(sizes))
        found = [order for order in orders if axes.lengths(shape, order) == sizes]
    if not found:
        raise InputError(f"coords has shape {positions.shape} but k-space has {shape}; each sample needs its position")
    return found
