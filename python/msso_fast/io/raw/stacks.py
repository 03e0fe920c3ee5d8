"""The series of an array, with its mask, maps, coordinates and noise."""

from dataclasses import replace

import numpy as np

from ...core import checks
from ...core.arguments import spelt
from ...core.errors import InputError
from ...core.types import Array
from ...recon.scan.samples import fitting_shape
from .. import roles
from ..dataset import Dataset
from . import axes, companions, coords
from .arrays import Named
from .inputs import Reading, taken
from .naming import names_of, sample_axes
from .series import Series
from .timing import array_on_time


def series_of_array(dataset: Dataset, name: str, reading: Reading, say: roles.Say) -> Series:
    kspace = dataset.variables[name]
    if reading.seq is not None:
        raise InputError(
            f"{spelt('seq')} goes with a scanner's twix or ISMRMRD file, which {dataset.path} is not; "
            f"use {spelt('coords')}"
        )
    if kspace.dtype.kind not in "biufc" or not kspace.size:
        checks.numeric("k-space", np.asarray(kspace))
    stored, _ = taken(roles.COORDS, reading.coords, dataset, say)
    positions = None if stored is None else coords.as_vectors(stored)
    mask, _ = taken(roles.MASK, reading.mask, dataset, say)
    maps, bart_maps = taken(roles.COIL_MAPS, reading.maps, dataset, say)
    names = names_of(dataset, name, reading, positions, maps)
    named = Named(kspace, names)
    say(f"axes: {','.join(axis_name for axis_name in names if axis_name != '1')}; coils: {named.coils}")
    noise = roles.NOISE.take(None, dataset, lambda _: True, say)
    if noise is not None and noise.size == 1:
        named = replace(named, noise=float(noise.real.item()))
    elif noise is not None:
        named = replace(named, covariance=companions.covariance_of(np.asarray(noise), named.coils))
    shape = None if reading.shape is None else checks.grid_shape("shape", reading.shape)
    voxel = None
    if positions is not None:
        named = _off_grid(named, positions, reading.coords_unit, shape, maps, bart_maps, say)
        named = replace(named, mask=None if mask is None else companions.aligned_mask(mask, named, False))
        named = array_on_time(named, reading.delay, say)
        shape = named.shape
    else:
        if reading.delay:
            raise InputError(
                f"{spelt('delay')} needs readouts, from {spelt('coords')} or a scanner's file; "
                "an array on the grid has none"
            )
        if len(grid := named.sizes(*axes.SAMPLES)) not in (2, 3) or "sample" in names:
            raise InputError(f"k-space has shape {kspace.shape}; it needs the axes x, y and perhaps z, or coords")
        named = with_companions(named, mask, maps, bart_maps, shape, dataset.spaces is not None).centred(reading.centre)
        if dataset.spaces is not None and shape is None:  # fastMRI's images are cropped to the header's matrix
            wanted = dataset.spaces[1]
            shape = tuple(shown if shown > 1 and shown < n else n for shown, n in zip(wanted.matrix, grid))
            named = replace(named, readout=shape[0] if shape[0] < grid[0] else None)
            voxel = np.divide(wanted.fov, wanted.matrix) if all(wanted.fov) else None
        shape = shape or grid
    assert shape is not None
    by_bart = dataset.kind == "BART" and reading.axes is None
    frames = {}
    for number, axis in enumerate(named.axes("frame")):
        in_bart = min(axis, 12) if by_bart else 10 + number
        frames[in_bart] = kspace.shape[axis]
    places = tuple(named.axes(*axes.SPATIAL)) if by_bart and positions is None else (0, 1, 2)
    return Series(named.fetch, shape, named.slices, frames, places, voxel, axes=",".join(names))


def with_companions(
    named: Named,
    mask: Array | None,
    maps: Array | None,
    bart_maps: bool,
    shape: tuple[int, ...] | None,
    lines_last: bool = False,
) -> Named:
    grid = named.sizes(*axes.SPATIAL)
    if shape is not None and (len(shape) != len(grid) or np.less(shape, grid).any()):
        raise InputError(f"shape is {shape}; it must be at least the grid of k-space, {grid}")
    larger = dict(zip(named.axes(*axes.SPATIAL), shape or grid))
    like = np.broadcast_to(0, [larger.get(axis, n) for axis, n in enumerate(named.kspace.shape)])
    return replace(
        named,
        mask=None if mask is None else companions.aligned_mask(mask, named, lines_last),
        maps=None if maps is None else companions.aligned_maps(maps, replace(named, kspace=like), bart_maps),
        shape=shape,
    )


def _off_grid(
    named: Named,
    positions: Array,
    unit: str | None,
    shape: tuple[int, ...] | None,
    maps: Array | None,
    bart_maps: bool,
    say: roles.Say,
) -> Named:
    inner = named.axes(*axes.SAMPLES)
    ndim = positions.shape[-1]
    found = sample_axes(positions, named.kspace.shape, sorted(inner + named.axes("slice", "frame")))
    found = [places for places in found if set(inner) <= set(places)]
    if not found:
        raise InputError(f"coords has shape {positions.shape} but the samples have {named.sizes(*axes.SAMPLES)}")
    if maps is not None:
        maps = companions.maps_off_grid(maps, named.coils, ndim, bart_maps)
        shape = maps.shape[2:]
    unit = coords.unit_of(positions, unit)
    say(f"coords: taken to be in {coords.UNITS[unit]}")
    positions = coords.in_grid_units(positions, unit, shape)
    shape = shape or fitting_shape(positions)
    return replace(named, coords=axes.spread(positions, found[0], len(named.names), 1), maps=maps, shape=shape)
