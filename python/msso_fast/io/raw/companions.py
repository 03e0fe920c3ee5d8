"""Masks, coil maps and noise scans, laid along the axes of the k-space that they go with."""

import itertools

import numpy as np

from ...core import checks
from ...core.errors import InputError
from ...core.types import Array
from ...recon.scan.calibration import covariance
from .arrays import Named
from .axes import SAMPLES, placements, spread

_BART_SETS = 4


def aligned_mask(stored: Array, named: Named, by_format: bool) -> Array:
    """A mask of points or of lines, for all images or for each. `by_format` puts one of lines on the last axis."""
    mask = checks.numeric("mask", stored)
    mask, shape, grid = (mask != 0) & ~np.isnan(mask), named.kspace.shape, sorted(named.axes(*SAMPLES))
    if not mask.any():
        raise InputError("mask is empty: it must be non-zero somewhere")
    padded = mask.shape + (1,) * (len(shape) - mask.ndim)
    sizes = mask.squeeze().shape
    fits = mask.ndim > 1 and len(padded) == len(shape) and all(length in (1, n) for length, n in zip(padded, shape))
    if fits and sum(padded[axis] > 1 for axis in grid) >= min(len(sizes), len(grid)) and mask.ndim != len(grid):
        return mask.reshape(padded)
    found = placements(sizes, shape, grid)
    if not found:  # it differs between slices or frames
        found = placements(sizes, shape, range(len(shape)))
        found = sorted(
            found, key=lambda axes: (-len(set(axes) & set(grid)), bool(set(axes) & set(named.axes("coil"))))
        )[:1]
        found = [axes for axes in found if set(axes) & set(grid)]
    if len(found) > 1 and mask.ndim == len(grid):  # its axes of length 1 say which
        found = [axes for axes in found if axes == tuple(axis for axis, n in zip(grid, mask.shape) if n > 1)] or found
    options = [spread(mask.squeeze(), axes, len(shape)) for axes in found[-1 if by_format else 0 :]]
    if len(options) > 1 and not mask.all():  # k-space may be zero where it was not sampled
        data = named.samples(0, 0).any(axis=0)
        options = [option for option in options if not (data & ~named.part(option, 0, 0)[0, 0, 0]).any()] or options
        if len(options) > 1:
            raise InputError(
                f"mask has shape {mask.shape}, which fits several axes of k-space {shape}; give it an axis of length 1 "
                "for each other one"
            )
    if not options:
        hint = "is it transposed?" if sorted(sizes) == sorted(shape[axis] for axis in grid) else "they must match"
        raise InputError(f"mask has shape {mask.shape} but the grid of k-space has {named.sizes(*SAMPLES)}; {hint}")
    return options[0]


def aligned_maps(stored: Array, named: Named, from_bart: bool) -> Array:
    """Maps in the layout of k-space, or with the coils first or last, and any sets before or after the rest."""
    maps, shape = checks.numeric("maps", stored), named.kspace.shape
    coil, grid, layers = named.axes("coil"), sorted(named.axes(*SAMPLES)), named.axes("slice", "frame")
    if from_bart and maps.ndim > _BART_SETS:
        options = [np.moveaxis(maps, _BART_SETS, -1).squeeze().reshape(*maps.take(0, _BART_SETS).squeeze().shape, -1)]
    else:
        maps = maps.squeeze()
        options = [maps[..., None], *(np.moveaxis(maps, end, -1) for end in (0, -1) if maps.shape[end] == 2)]
    outers = [list(subset) for count in range(len(layers) + 1) for subset in itertools.combinations(layers, count)]
    for option, outer in itertools.product(options, outers):
        for places in (sorted(coil + grid + outer), coil + grid + outer, grid + coil + outer, outer + coil + grid):
            if option.shape[:-1] == tuple(shape[axis] for axis in places):
                return spread(option, places, len(shape), 1)
    raise InputError(f"maps has shape {stored.shape} but k-space has {shape}; both need the same coils and grid")


def maps_off_grid(stored: Array, coils: int, ndim: int, from_bart: bool) -> Array:
    """(sets, coils, ...) from maps with the coils first or last."""
    maps = checks.numeric("maps", stored).squeeze()
    maps = maps[None] if coils == 1 else maps
    maps = np.moveaxis(maps, -1, 0) if from_bart and maps.ndim == ndim + 2 else maps
    maps = maps[None] if maps.ndim == ndim + 1 else maps
    if maps.ndim != ndim + 2 or coils not in (maps.shape[1], maps.shape[-1]):
        raise InputError(f"maps has shape {stored.shape}; it needs {coils} coils, first or last, and {ndim} other axes")
    return np.moveaxis(maps, -1, 1) if maps.shape[1] != coils or (from_bart and coils > 1) else maps


def covariance_of(noise: Array, coils: int) -> Array | None:
    """From noise scans with the coils first or last, or from a covariance itself. None if it is neither."""
    noise = checks.finite("noise", np.atleast_2d(noise.squeeze())).astype(complex)
    if noise.shape == (coils, coils) and np.allclose(noise, noise.conj().T, 1e-4, 1e-6 * np.abs(noise).max()):
        return noise
    if coils not in (len(noise), noise.shape[-1]) or noise.size < 4 * coils**2:
        return None
    samples = np.moveaxis(noise, 0 if len(noise) == coils else -1, 0).reshape(coils, -1)
    return covariance(samples.T)
