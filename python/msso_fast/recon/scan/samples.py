"""Checked measurements."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...core import checks, memory
from ...core.errors import InputError
from ...core.types import Array, ArrayLike


@dataclass(frozen=True)
class Scan:
    """Samples of k-space, divided by a `unit` that brings them near 1."""

    samples: Array  # (coils, count), complex
    shape: tuple[int, ...]  # of the image
    mask: Array | None  # where the samples lie on the centred grid,
    coords: Array | None  # or (count, ndim) in grid units
    maps: Array | None  # (coils, *shape), divided by `gain`
    unit: float
    gain: float

    @classmethod
    def checked(
        cls,
        kspace: ArrayLike,
        mask: ArrayLike | None,
        maps: ArrayLike | None,
        coords: ArrayLike | None = None,
        shape: tuple[int, ...] | None = None,
    ) -> Self:
        data = checks.finite("kspace", checks.numeric("kspace", kspace))
        dtype: Any = np.complex64 if data.dtype.char in "efF" else np.complex128
        shape = None if shape is None else checks.grid_shape("shape", shape)
        coils = None if maps is None else checks.finite("maps", checks.numeric("maps", maps))
        if coils is not None and (coils.ndim not in (3, 4) or data.ndim < 2 or len(coils) != len(data)):
            raise InputError(f"maps has shape {coils.shape} but kspace has {data.shape}; both need the coils first")
        data = data[None] if coils is None else data
        if coords is None:
            if data.ndim not in (3, 4):
                raise InputError(
                    f"kspace has shape {np.shape(kspace)}; it must be 2-D or 3-D, or have coils first and maps"
                )
            if shape not in (None, data.shape[1:]):
                raise InputError(f"shape is {shape} but kspace is on a grid of {data.shape[1:]}; shape is for coords")
            chosen, positions, shape = sampled(data, mask), None, data.shape[1:]
        else:
            chosen = np.ones(data.shape[1:], bool) if mask is None else sampled(data, mask)
            positions, shape = _checked_coords(coords, data.shape[1:], shape if coils is None else coils.shape[1:])
            positions = positions[chosen]
        size = math.prod(shape) * np.dtype(dtype).itemsize
        memory.require(
            size * (20 + 3 * len(data) + (0 if coords is None else 8 * 2 ** len(shape))), "this reconstruction"
        )
        gain = 1.0
        if coils is not None:
            coils = checks.same_shape("maps", coils, "kspace", (len(data), *shape))
            if not (gain := float(np.abs(coils).max())):
                raise InputError("maps is zero everywhere")
            coils = checks.packed(coils / gain, dtype)
            coils /= (norm := float(np.linalg.norm(coils, axis=0).max()))
            gain *= norm
        samples = data[:, chosen]
        unit = float(np.abs(samples).max()) or 1.0
        return cls(
            checks.packed(samples / unit, dtype),
            shape,
            chosen if coords is None else None,
            positions,
            coils,
            unit,
            gain,
        )

    @property
    def diagonal(self) -> bool:
        """Whether AᴴA is diagonal in k-space, as it is for one coil on the grid."""
        return self.maps is None and self.coords is None

    def image_type(self, real: bool) -> Any:
        """The dtype of an image in the precision of the samples."""
        return self.samples.real.dtype if real else self.samples.dtype

    def frequencies(self) -> Array:
        """The distance of each sample from the centre, in cycles for each pixel."""
        if self.mask is None:
            return np.linalg.norm(np.divide(np.asarray(self.coords), self.shape), axis=1)
        return np.sqrt(sum(((index - n // 2) / n) ** 2 for index, n in zip(self.mask.nonzero(), self.shape)))

    def part(self, chosen: Array) -> Self:
        """The samples where `chosen` is true."""
        if self.mask is None:
            return replace(self, samples=self.samples[:, chosen], coords=np.asarray(self.coords)[chosen])
        mask = self.mask.copy()
        mask[self.mask] = chosen
        return replace(self, samples=self.samples[:, chosen], mask=mask)


def sampled(data: Array, mask: ArrayLike | None) -> Array:
    """Where (coils, ...) data was measured. A mask may have length 1 along an axis, or the coil axis too."""
    if mask is None:
        return checks.mask("kspace", data.any(axis=0), "its grid", data.shape[1:])
    given = checks.finite("mask", checks.numeric("mask", mask))
    if given.ndim == data.ndim and len(given) == len(data):
        if ((given != 0) != (given[0] != 0)).any():
            raise InputError("mask differs between coils; all coils must have the same samples")
        given = given[0]
    if given.ndim == data.ndim - 1 and all(own in (1, n) for own, n in zip(given.shape, data.shape[1:])):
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
    reach = np.abs(positions.reshape(-1, positions.shape[-1])).max(axis=0)
    if shape is None and reach.max() <= np.pi:
        raise InputError(f"coords reaches only {reach.max():.3g}; it must be in grid units, from -n/2 to n/2")
    if shape is None:  # a trajectory may stop short of the edge on some axes
        reach = np.where(reach > 0.95 * reach.max(), reach.max(), reach)
        shape = tuple(max(2 * math.ceil(end - 1e-4), 1) for end in reach)
    if (reach > np.array(shape) / 2 + 1e-4).any():
        raise InputError(f"coords reaches {reach.round(2).tolist()}, outside -n/2 to n/2 for an image of {shape}")
    return positions, shape
