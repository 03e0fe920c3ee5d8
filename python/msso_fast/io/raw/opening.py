"""From a file or an array, and what the user says about it, to a series."""

import itertools
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core import checks
from ...core.errors import InputError
from ...core.types import Array
from ...recon.pipeline import Measurement
from ...recon.scan.samples import fitting_shape
from .. import roles
from ..dataset import Dataset
from ..files import locate, read
from . import axes, companions, coords
from .arrays import Named
from .guess import guess
from .readouts import series_of_lines
from .series import Series


@dataclass(frozen=True)
class Reading:
    """What the user says about raw data. An array may be given as it is, or as FILE[:VARIABLE]."""

    mask: Any = None
    maps: Any = None
    coords: Any = None
    coords_unit: str | None = None
    shape: tuple[int, ...] | None = None
    axes: str | Sequence[str] | None = None
    coil_axis: int | str | None = None
    centre: str | None = None


def open_series(source: Any, reading: Reading, say: roles.Say, known: Dataset | None = None) -> Series:
    """Find k-space and what goes with it, and say what was taken."""
    if not isinstance(source, str | os.PathLike):
        dataset = Dataset("array", {"kspace": checks.numeric("kspace", source)}, main="kspace", path="the array")
        return _of_array(dataset, "kspace", reading, say)
    path, variable = locate(source)
    dataset = read(path, known, lazy=True)[0]
    if dataset.lines is not None:
        return _of_lines(dataset, variable, reading, say)
    name = dataset.name_of(variable) if variable else dataset.main or _joined_parts(dataset)
    name = (
        name or roles.KSPACE.required(str(path), dataset, _is_array, lambda a: roles.is_complex(a) and _rank(a) > 1)[1]
    )
    say(f"k-space: {roles.describe(dataset, name)}")
    return _of_array(dataset, name, reading, say)


def _is_array(array: Array) -> bool:
    return array.size > 3


def _rank(array: Array) -> int:
    return sum(n > 1 for n in array.shape)


def _joined_parts(dataset: Dataset) -> str | None:
    """The name of the k-space whose real and imaginary parts were two variables."""
    for name, array in list(dataset.variables.items()):
        match = re.fullmatch(r"(.*?)([_.]?)(real|re|r)(|_.*)", name, re.IGNORECASE)
        if not match or array.dtype.kind not in "iuf" or _rank(array) < 2:
            continue
        wanted = (match[1] + match[2] + {"real": "imag", "re": "im", "r": "i"}[match[3].lower()] + match[4]).casefold()
        other = next((own for own in dataset.variables if own.casefold() in (wanted, wanted + "inary")), None)
        stem = (match[1] + match[4]).strip("_")
        if (
            other
            and dataset.variables[other].shape == array.shape
            and not re.search("map|sens|csm|noise", stem.lower())
        ):
            imaginary = np.asarray(dataset.variables[other])
            dataset.variables[joined := f"{name} + j {other}"] = np.asarray(array) + np.complex64(1j) * imaginary
            return joined
    return None


def _of_lines(dataset: Dataset, variable: str | None, reading: Reading, say: roles.Say) -> Series:
    lines = dataset.lines
    assert lines is not None
    for name in ("coords", "axes"):
        if getattr(reading, name) not in (None, "none"):
            raise InputError(f"{dataset.path} gives its own {name}, so it takes no --{name}")
    frame = None if variable is None else variable.lower().removeprefix("kspace")
    if frame and frame not in lines.frames:
        raise InputError(f"{dataset.path} has no variable {variable!r}; it has kspace{', kspace'.join(lines.frames)}")
    say(f"k-space: {dataset.path} ({dataset.kind})")
    series = series_of_lines(lines, frame or None, reading.coords_unit, say)
    mask, maps = (
        _taken(role, given, None, say)[0]
        for role, given in ((roles.MASK, reading.mask), (roles.COIL_MAPS, reading.maps))
    )
    if mask is None and maps is None and reading.shape is None and reading.centre != "corner":
        return series

    def fetch(index: int, place: int) -> Measurement | None:
        """As an array, to which the user's own mask and maps apply."""
        if (found := series.fetch(index, place)) is None:
            return None
        if (scan := found.scan).mask is None:
            raise InputError(f"{dataset.path} gives its own trajectory and image; it takes no mask, maps or shape")
        kspace = np.zeros((len(scan.samples), *scan.shape), scan.samples.dtype)
        kspace[:, scan.mask] = scan.samples * scan.unit
        named = Named(kspace, ("coil", *axes.SPATIAL)[: kspace.ndim], covariance=found.covariance)
        own = _with_companions(named, mask, maps, str(reading.maps).endswith((".cfl", ".hdr")), reading.shape)
        found_again = own.centred(reading.centre or "middle").fetch(0, 0)
        return found_again and replace(found_again, calibration=None if reading.shape else found.calibration)

    return (
        replace(series, fetch=fetch)
        if reading.shape is None
        else Series(fetch, reading.shape, series.slices, series.frames)
    )


def _taken(role: roles.Role, given: Any, beside: Dataset | None, say: roles.Say) -> tuple[Array | None, bool]:
    """An array that goes with k-space, and whether it comes from BART."""
    if not (given is None or isinstance(given, str | os.PathLike)):
        return checks.numeric(role.label, given), False
    found = role.source(None if given is None else str(given), beside, _is_array, say)
    return (None, False) if found is None else (np.asarray(found[0].variables[found[1]]), found[0].kind == "BART")


def _of_array(dataset: Dataset, name: str, reading: Reading, say: roles.Say) -> Series:
    kspace = dataset.variables[name]
    if kspace.dtype.kind not in "biufc" or not kspace.size:
        checks.numeric("k-space", np.asarray(kspace))
    stored, _ = _taken(roles.COORDS, reading.coords, dataset, say)
    positions = None if stored is None else coords.as_vectors(stored)
    (mask, _), (maps, bart_maps) = (
        _taken(roles.MASK, reading.mask, dataset, say),
        _taken(roles.COIL_MAPS, reading.maps, dataset, say),
    )
    names = _names(dataset, name, reading, positions, maps)
    named = Named(kspace, names)
    coils = (*named.sizes("coil"), 1)[0]
    say(f"axes: {','.join(own for own in names if own != '1')}; coils: {coils}")
    noise = roles.NOISE.take(None, dataset, lambda _: True, say)
    if noise is not None and noise.size == 1:
        named = replace(named, noise=float(noise.real.item()))
    elif noise is not None:
        named = replace(named, covariance=companions.covariance_of(np.asarray(noise), coils))
    shape = None if reading.shape is None else checks.grid_shape("shape", reading.shape)
    voxel = None
    if positions is not None:
        named = _off_grid(named, positions, reading.coords_unit, shape, maps, bart_maps, say)
        named = replace(named, mask=None if mask is None else companions.aligned_mask(mask, named, False))
        shape = named.shape
    else:
        if len(grid := named.sizes(*axes.SAMPLES)) not in (2, 3) or "sample" in names:
            raise InputError(f"k-space has shape {kspace.shape}; it needs the axes x, y and perhaps z, or coords")
        named = _with_companions(named, mask, maps, bart_maps, shape, dataset.spaces is not None).centred(
            reading.centre
        )
        if dataset.spaces is not None and shape is None:  # fastMRI's images are cropped to the header's matrix
            wanted = dataset.spaces[1]
            shape = tuple(own if own > 1 and own < n else n for own, n in zip(wanted.matrix, grid))
            named = replace(named, readout=shape[0] if shape[0] < grid[0] else None)
            voxel = np.divide(wanted.fov, wanted.matrix) if all(wanted.fov) else None
        shape = shape or grid
    assert shape is not None
    by_bart = dataset.kind == "BART" and reading.axes is None
    frames = {min(axis, 12) if by_bart else 10 + i: kspace.shape[axis] for i, axis in enumerate(named.axes("frame"))}
    places = tuple(named.axes(*axes.SPATIAL)) if by_bart and positions is None else (0, 1, 2)
    return Series(named.fetch, shape, (*named.sizes("slice"), 1)[0], frames, places, voxel, axes=",".join(names))


def _with_companions(
    named: Named,
    mask: Array | None,
    maps: Array | None,
    bart_maps: bool,
    shape: tuple[int, ...] | None,
    lines_last: bool = False,
) -> Named:
    grid = named.sizes(*axes.SPATIAL)
    if shape is not None and (len(shape) != len(grid) or any(new < old for new, old in zip(shape, grid))):
        raise InputError(f"shape is {shape}; it must be at least the grid of k-space, {grid}")
    larger = dict(zip(named.axes(*axes.SPATIAL), shape or grid))
    like = np.broadcast_to(0, [larger.get(axis, n) for axis, n in enumerate(named.kspace.shape)])
    return replace(
        named,
        mask=None if mask is None else companions.aligned_mask(mask, named, lines_last),
        maps=None if maps is None else companions.aligned_maps(maps, replace(named, kspace=like), bart_maps),
        shape=shape,
    )


def _names(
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
            raise InputError(f"--coil-axis must be a whole number or none, not {reading.coil_axis!r}")
        axis = checks.integer("--coil-axis", int(reading.coil_axis), -kspace.ndim, kspace.ndim - 1) % kspace.ndim
        known, coils = {axis: "coil" if kspace.shape[axis] > 1 else "1"}, 1
    elif maps is not None and (ends := {maps.squeeze().shape[end] for end in (0, -1)} & set(kspace.shape)):
        coils = min(ends) if _rank(maps) > 2 and min(ends) == min(maps.squeeze().shape) else None
    free = [axis for axis, n in enumerate(kspace.shape) if n > 1 and axis not in known]
    if positions is not None:
        found = _sample_axes(positions, kspace.shape, free)
        known |= dict.fromkeys(found[-1] if found[-1][-1] == free[-1] else found[0], "sample")
    elif reading.coil_axis is not None and len(free) == 3 and kspace.dtype.kind == "c":
        try:
            return guess(kspace, known, coils)
        except InputError:  # all but the coils is k-space, unless the data says otherwise
            known |= dict(zip(free, axes.SPATIAL))
            return tuple(known.get(axis, "1") for axis in range(kspace.ndim))
    return guess(kspace, known, coils)


def _sample_axes(positions: Array, shape: tuple[int, ...], among: Sequence[int]) -> list[tuple[int, ...]]:
    """The axes of k-space that those of the coordinates could be: in the same order if that fits, or in any."""
    sizes = positions.shape[:-1]
    found = axes.placements(sizes, shape, among)
    found = found or [own for own in itertools.permutations(among, len(sizes)) if tuple(shape[i] for i in own) == sizes]
    if not found:
        raise InputError(f"coords has shape {positions.shape} but k-space has {shape}; each sample needs its position")
    return found


def _off_grid(
    named: Named,
    positions: Array,
    unit: str | None,
    shape: tuple[int, ...] | None,
    maps: Array | None,
    bart_maps: bool,
    say: roles.Say,
) -> Named:
    inner, ndim = named.axes(*axes.SAMPLES), positions.shape[-1]
    found = _sample_axes(positions, named.kspace.shape, sorted(inner + named.axes("slice", "frame")))
    if not (found := [own for own in found if set(inner) <= set(own)]):
        raise InputError(f"coords has shape {positions.shape} but the samples have {named.sizes(*axes.SAMPLES)}")
    if maps is not None:
        maps = companions.maps_off_grid(maps, (*named.sizes("coil"), 1)[0], ndim, bart_maps)
        shape = maps.shape[2:]
    unit = coords.unit_of(positions, unit)
    say(f"coords: taken to be in {coords.UNITS[unit]}")
    positions = coords.in_grid_units(positions, unit, shape)
    shape = shape or fitting_shape(positions)
    return replace(named, coords=axes.spread(positions, found[0], len(named.names), 1), maps=maps, shape=shape)
