"""Masks, coil maps and noise scans, laid along the axes of the k-space that they go with."""

import itertools

import numpy as np

from ...core import checks
from ...core.errors import InputError
from ...core.types import Array
from ...recon.scan.calibration import covariance
from .arrays import Named
from .axes import SAMPLES, lengths, placements, spread

_BART_SETS = 4


def aligned_mask(stored: Array, named: Named, by_format: bool) -> Array:
    """A mask of points or of lines, for all images or for each. `by_format` puts one of lines on the last axis."""
    mask = checks.numeric("mask", stored)
    mask = (mask != 0) & ~np.isnan(mask)
    if not mask.any():
        raise InputError("mask is empty: it must be non-zero somewhere")
    shape = named.kspace.shape
    grid = sorted(named.axes(*SAMPLES))
    if _has_the_axes_of_kspace(mask, shape, grid):
        return mask.reshape(mask.shape + (1,) * (len(shape) - mask.ndim))

    found = _placements_of_mask(mask, named)
    if by_format:
        found = found[-1:]
    options = [spread(mask.squeeze(), axes, len(shape)) for axes in found]
    if len(options) > 1 and not mask.all():
        options = [option for option in options if _covers_the_samples(option, named)] or options
        if len(options) > 1:
            raise InputError(
                f"mask has shape {mask.shape}, which fits several axes of k-space {shape}; give it an axis of length 1 "
                "for each other one"
            )
    if not options:
        is_transposed = sorted(mask.squeeze().shape) == sorted(lengths(shape, grid))
        hint = "is it transposed?" if is_transposed else "they must match"
        raise InputError(f"mask has shape {mask.shape} but the grid of k-space has {named.sizes(*SAMPLES)}; {hint}")
    return options[0]


def _has_the_axes_of_kspace(mask: Array, shape: tuple[int, ...], grid: list[int]) -> bool:
    """With length 1 where it does not change. The last of those may be missing."""
    if not 1 < mask.ndim <= len(shape) or mask.ndim == len(grid):
        return False
    broadcasts = all(length in (1, n) for length, n in zip(mask.shape, shape))
    long = {axis for axis, length in enumerate(mask.shape) if length > 1}
    return broadcasts and len(long.intersection(grid)) >= min(len(long), len(grid))


def _placements_of_mask(mask: Array, named: Named) -> list[tuple[int, ...]]:
    shape = named.kspace.shape
    grid = sorted(named.axes(*SAMPLES))
    sizes = mask.squeeze().shape
    if found := placements(sizes, shape, grid):
        long = tuple(axis for axis, length in zip(grid, mask.shape) if length > 1)
        is_settled = mask.ndim == len(grid) and long in found  # by its axes of length 1
        return [long] if is_settled else found

    def merit(axes: tuple[int, ...]) -> tuple[int, bool]:
        return len(set(axes) & set(grid)), set(axes).isdisjoint(named.axes("coil"))

    # It differs between slices or frames.
    best = max(placements(sizes, shape, range(len(shape))), key=merit, default=())
    return [best] if set(best) & set(grid) else []


def _covers_the_samples(mask: Array, named: Named) -> bool:
    sampled = named.samples(0, 0).any(axis=0)
    of_first_image = named.part(mask, 0, 0)[0, 0, 0]
    return not (sampled & ~of_first_image).any()


def aligned_maps(stored: Array, named: Named, from_bart: bool) -> Array:
    """Maps in the layout of k-space, or with the coils first or last, and any sets before or after the rest."""
    maps = checks.numeric("maps", stored)
    shape = named.kspace.shape
    coil = named.axes("coil")
    grid = sorted(named.axes(*SAMPLES))
    layers = named.axes("slice", "frame")
    outers = [list(subset) for count in range(len(layers) + 1) for subset in itertools.combinations(layers, count)]
    for option, outer in itertools.product(_with_sets_last(maps, from_bart), outers):
        as_in_kspace = sorted(coil + grid + outer)
        for places in (as_in_kspace, coil + grid + outer, grid + coil + outer, outer + coil + grid):
            if option.shape[:-1] == lengths(shape, places):
                return spread(option, places, len(shape), 1)
    raise InputError(f"maps has shape {stored.shape} but k-space has {shape}; both need the same coils and grid")


def _with_sets_last(maps: Array, from_bart: bool) -> list[Array]:
    """Each way to read them so, without other axes of length 1."""
    if from_bart and maps.ndim > _BART_SETS:
        one_set = maps.take(0, _BART_SETS).squeeze()
        return [np.moveaxis(maps, _BART_SETS, -1).reshape(*one_set.shape, -1)]
    maps = maps.squeeze()
    of_two_sets = [np.moveaxis(maps, end, -1) for end in (0, -1) if maps.shape[end] == 2]
    return [maps[..., None], *of_two_sets]


def maps_off_grid(stored: Array, coils: int, ndim: int, from_bart: bool) -> Array:
    """(sets, coils, ...) from maps with the coils first or last."""
    maps = checks.numeric("maps", stored).squeeze()
    if coils == 1:
        maps = maps[None]
    if maps.ndim == ndim + 1:
        maps = maps[None]
    elif maps.ndim == ndim + 2 and from_bart:
        maps = np.moveaxis(maps, -1, 0)
    if maps.ndim != ndim + 2 or coils not in (maps.shape[1], maps.shape[-1]):
        raise InputError(f"maps has shape {stored.shape}; it needs {coils} coils, first or last, and {ndim} other axes")
    coils_are_last = maps.shape[1] != coils or (from_bart and coils > 1)
    return np.moveaxis(maps, -1, 1) if coils_are_last else maps


def covariance_of(noise: Array, coils: int) -> Array | None:
    """From noise scans with the coils first or last, or from a covariance itself. None if it is neither."""
    noise = checks.finite("noise", np.atleast_2d(noise.squeeze())).astype(complex)
    if noise.shape == (coils, coils) and np.allclose(noise, noise.conj().T, 1e-4, 1e-6 * np.abs(noise).max()):
        return noise
    if coils not in (len(noise), noise.shape[-1]) or noise.size < 4 * coils**2:
        return None
    samples = np.moveaxis(noise, 0 if len(noise) == coils else -1, 0).reshape(coils, -1)
    return covariance(samples.T)
