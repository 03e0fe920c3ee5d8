"""Checked measurements."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...core import checks, memory
from ...core.errors import InputError
from ...core.fourier import centred_along
from ...core.types import Array, ArrayLike
from .calibration import full_centre


@dataclass(frozen=True)
class Scan:
    """Samples of k-space, divided by a `unit` that brings them near 1."""

    samples: Array  # (coils, count), complex
    shape: tuple[int, ...]  # of the image
    mask: Array | None  # where the samples lie on the centred grid,
    coords: Array | None  # or (count, ndim) in grid units
    unit: float
    maps: Array | None = None  # (sets, coils, *shape), divided by `gain`
    gain: float = 1.0
    noise: float | None = None  # the standard deviation of one sample, where it is known
    noise_is_bound: bool = False  # the true one may be lower

    @classmethod
    def checked(
        cls,
        kspace: ArrayLike,
        mask: ArrayLike | None,
        maps: ArrayLike | None,
        coords: ArrayLike | None = None,
        shape: tuple[int, ...] | None = None,
        noise: float | None = None,
    ) -> Self:
        """From the arguments of a method: k-space has an axis of coils only if there are maps."""
        data = checks.numeric("kspace", kspace)
        if maps is None:
            if coords is None and data.ndim not in (2, 3):
                raise InputError(f"kspace has shape {data.shape}; it must be 2-D or 3-D, or have coils first and maps")
            return cls.of_coils(data[None], mask, coords, shape).with_noise(noise)
        coils = checks.numeric("maps", maps)
        ndim = data.ndim - 1 if coords is None else (np.shape(coords) or (0,))[-1]
        sets = coils if coils.ndim == ndim + 2 and coils.shape[1:2] == data.shape[:1] else coils[None]
        if sets.ndim not in (4, 5) or data.ndim < 2 or sets.shape[1] != len(data):
            raise InputError(f"maps has shape {coils.shape} but kspace has {data.shape}; both need the coils first")
        scan = cls.of_coils(data, mask, coords, shape if coords is None else sets.shape[2:])
        return scan.with_maps(sets).with_noise(noise)

    @classmethod
    def of_coils(
        cls, data: Array, mask: ArrayLike | None, coords: ArrayLike | None, shape: tuple[int, ...] | None
    ) -> Self:
        """From k-space with the coils first, and as yet no maps."""
        dtype: Any = np.complex64 if data.dtype.char in "efF" else np.complex128
        shape = None if shape is None else checks.grid_shape("shape", shape)
        if coords is None:
            if data.ndim not in (3, 4):
                raise InputError(f"kspace has shape {data.shape}; it must be (coils, nx, ny[, nz])")
            if shape not in (None, data.shape[1:]):
                raise InputError(f"shape is {shape} but kspace is on a grid of {data.shape[1:]}; shape is for coords")
            chosen = sampled(data, mask)
            positions = None
            shape = data.shape[1:]
        else:
            chosen = np.ones(data.shape[1:], bool) if mask is None else sampled(data, mask)
            positions, shape = _checked_coords(coords, data.shape[1:], shape)
            positions = positions[chosen]
        images = 20 + min(len(data), 12)  # the solver's, and those of the coils
        if coords is not None:
            images += 8 * 2 ** len(shape)  # on a grid that is twice as large
        memory.require(images * math.prod(shape) * np.dtype(dtype).itemsize, "this reconstruction")
        samples = np.empty((len(data), np.count_nonzero(chosen)), np.result_type(data, dtype))
        for row, coil in zip(samples, data):
            row[...] = checks.finite("kspace", coil)[chosen]
        unit = max(float(np.abs(row).max()) for row in samples) or 1.0
        samples /= unit
        return cls(checks.packed(samples, dtype), shape, chosen if coords is None else None, positions, unit)

    def with_maps(self, sets: Array) -> Self:
        """With a user's (sets, coils, ...) maps."""
        grid = (len(self.samples), *self.shape)
        checks.same_shape("maps", checks.finite("maps", sets)[0], "kspace", grid)
        if not (gain := float(np.abs(sets).max())):
            raise InputError("maps is zero everywhere")
        maps = checks.packed(sets.reshape(-1, *grid) / gain, self.samples.dtype)
        norm = math.sqrt(sensitivity(maps).max())
        maps /= norm
        return replace(self, maps=maps, gain=gain * norm)

    def with_noise(self, noise: float | None) -> Self:
        """With a user's noise level, if there is one."""
        return self if noise is None else replace(self, noise=checks.number("noise", noise, zero=True) / self.unit)

    @property
    def diagonal(self) -> bool:
        """Whether AᴴA is diagonal in k-space, as it is for one coil on the grid."""
        return self.maps is None and self.coords is None

    @property
    def sets(self) -> int:
        return 1 if self.maps is None else len(self.maps)

    @functools.cached_property
    def full_axes(self) -> tuple[int, ...]:
        """The axes along which the mask does not change."""
        mask = self.mask
        if mask is None:
            return ()
        return tuple(axis for axis in range(mask.ndim) if (mask == mask.take([0], axis)).all())

    @property
    def cells(self) -> Array:
        """Those of the centred grid that hold a sample."""
        if self.mask is not None:
            return self.mask
        cells = np.zeros(self.shape, bool)
        shape = np.array(self.shape)
        nearest = np.rint(np.asarray(self.coords)).astype(int)
        indices = (nearest + shape // 2) % shape
        cells[tuple(indices.T)] = True
        return cells

    def image_type(self, real: bool) -> Any:
        """The dtype of an image in the precision of the samples."""
        return self.samples.real.dtype if real else self.samples.dtype

    def frequencies(self, chosen: Array | slice = slice(None)) -> Array:
        """The distance of samples from the centre, in cycles for each pixel."""
        if self.mask is None:
            return np.linalg.norm(np.divide(np.asarray(self.coords)[chosen], self.shape), axis=1)
        indices = np.unravel_index(np.flatnonzero(self.mask)[chosen], self.shape)
        return np.sqrt(sum(((index - n // 2) / n) ** 2 for index, n in zip(indices, self.shape)))

    def centre(self, most: int) -> Array:
        """(coils, ...): the fully sampled box about the centre, with sides of at most `most`."""
        box = full_centre(np.asarray(self.mask), most)
        inside = np.zeros(self.shape, bool)
        inside[box] = True
        return self.samples[:, inside[self.mask]].reshape(len(self.samples), *inside[box].shape)

    def part(self, chosen: Array) -> Self:
        """The samples where `chosen` is true."""
        if self.mask is None:
            return replace(self, samples=self.samples[:, chosen], coords=np.asarray(self.coords)[chosen])
        mask = self.mask.copy()
        mask[self.mask] = chosen
        return replace(self, samples=self.samples[:, chosen], mask=mask)

    def transposed(self, order: tuple[int, ...]) -> Self:
        """On the grid, with the image's axes in another order."""
        if self.mask is None or order == tuple(sorted(order)):
            return self
        places = (np.cumsum(self.mask, dtype=np.int32).reshape(self.shape) - 1).transpose(order)
        mask = np.ascontiguousarray(self.mask.transpose(order))
        maps = None if self.maps is None else np.ascontiguousarray(self.maps.transpose(0, 1, *np.add(order, 2)))
        return replace(self, samples=self.samples.take(places[mask], axis=1), shape=mask.shape, mask=mask, maps=maps)

    @functools.cached_property
    def hybrid(self) -> Array:
        """(coils, nx, count): the samples, transformed along a fully sampled first axis."""
        return centred_along(self.samples.reshape(len(self.samples), self.shape[0], -1), 1, inverse=True)

    def slab(self, rows: slice | int) -> Self:
        """The scan of some rows of the image alone, or of one plane. The first axis must be fully sampled."""
        mask = np.asarray(self.mask)[rows]
        samples = self.hybrid[:, rows]
        samples = centred_along(samples, 1) if isinstance(rows, slice) else samples
        maps = None if self.maps is None else np.ascontiguousarray(self.maps[:, :, rows])
        return replace(self, samples=samples.reshape(len(samples), -1), shape=mask.shape, mask=mask, maps=maps)


def sensitivity(maps: Array) -> Array:
    """(sets, ...): the sum of each set's squared magnitudes over the coils."""
    total = np.zeros(maps[:, 0].shape, maps.real.dtype)
    for coil in range(maps.shape[1]):
        total += np.square(np.abs(maps[:, coil]))
    return total


def sampled(data: Array, mask: ArrayLike | None) -> Array:
    """Where (coils, ...) data was measured. A mask may have length 1 along an axis, or the coil axis too."""
    if mask is None:
        return checks.mask("kspace", data.any(axis=0), "its grid", data.shape[1:])
    given = checks.finite("mask", checks.numeric("mask", mask))
    if given.ndim == data.ndim and len(given) == len(data):
        if ((given != 0) != (given[0] != 0)).any():
            raise InputError("mask differs between coils; all coils must have the same samples")
        given = given[0]
    if given.ndim == 1 and data.ndim > 2 and data.shape[1:].count(len(given)) == 1:  # a mask of lines
        given = given.reshape([n if n == len(given) else 1 for n in data.shape[1:]])
    if given.ndim == data.ndim - 1 and all(length in (1, n) for length, n in zip(given.shape, data.shape[1:])):
        given = np.broadcast_to(given, data.shape[1:])
    elif len(data) == 1 and given.shape == data.shape[2:] and data.shape[1] > 1:
        raise InputError(
            f"mask has shape {given.shape} but kspace has {data.shape[1:]}; if its first axis holds coils, "
            "give maps=coil_maps(kspace), and for a volume give mask[None]"
        )
    return checks.mask("mask", given, "the grid of kspace", data.shape[1:])


def _checked_coords(
    coords: ArrayLike, layout: tuple[int, ...], shape: tuple[int, ...] | None
) -> tuple[Array, tuple[int, ...]]:
    positions = checks.real("coords", checks.double("coords", coords))
    if positions.shape[:-1] != layout or positions.shape[-1] not in ((2, 3) if shape is None else (len(shape),)):
        raise InputError(
            f"coords has shape {positions.shape} but the samples have {layout}; it needs those axes, and a last one "
            "for the axes of the image. Several coils need maps"
        )
    extent = np.abs(positions.reshape(-1, positions.shape[-1])).max(axis=0)
    if extent.max() <= np.pi + 1e-4 and (shape is None or min(shape) >= 32):
        raise InputError(f"coords reaches only {extent.max():.3g}; it must be in grid units, from -n/2 to n/2")
    shape = shape or fitting_shape(positions)
    if (extent > np.array(shape) / 2 + 1e-4).any():
        raise InputError(f"coords reaches {extent.round(2).tolist()}, outside -n/2 to n/2 for an image of {shape}")
    return positions, shape


def fitting_shape(coords: Array) -> tuple[int, ...]:
    """The smallest image that holds the coordinates. A trajectory may stop short of the edge on some axes."""
    extent = np.abs(coords.reshape(-1, coords.shape[-1])).max(axis=0)
    extent = np.where(extent > 0.95 * extent.max(), extent.max(), extent)
    return tuple(max(2 * math.ceil(end - 1e-4), 1) for end in extent)
