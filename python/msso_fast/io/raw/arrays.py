"""One image's share of an array whose axes have names."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core import checks
from ...core.arguments import spelt
from ...core.errors import InputError
from ...core.fourier import resized
from ...core.types import Array
from ...recon.coils.virtual import Measurement
from ...recon.scan.delay import Delay
from ...recon.scan.samples import Scan
from ..lines import cropped
from .axes import SAMPLES, SPATIAL


@dataclass(frozen=True)
class Named:
    """K-space, and what goes with it. The mask, maps and coords have the same axes, with length 1 where they do not
    change. After those, the maps have one for their sets, and the coords one for x, y[, z]. Off the grid, maps are
    (sets, coils, ...) for all images."""

    kspace: Any  # an array, or one that is still in its file
    names: tuple[str, ...]
    mask: Array | None = None
    maps: Array | None = None
    coords: Array | None = None
    shape: tuple[int, ...] | None = None  # of the image, off the grid; on it, a larger grid
    corner: bool = False  # whether zero frequency is at index 0
    readout: int | None = None  # pixels along x that are wanted, where it is oversampled
    noise: float | None = None
    covariance: Array | None = None
    delay: tuple[Delay, int, int] | None = None  # with the axis of samples that a readout runs along, and its length

    def axes(self, *names: str) -> list[int]:
        """Those with any of these names: x, y and z in that order, and others as they are stored."""
        found = [axis for axis, name in enumerate(self.names) if name in names]
        return found if self.coords is not None else sorted(found, key=self.names.__getitem__)

    def sizes(self, *names: str) -> tuple[int, ...]:
        return tuple(self.kspace.shape[axis] for axis in self.axes(*names))

    def part(self, array: Any, index: int, frame: int) -> Array:
        """One image's share of an array, as (averages, parts, coils, samples..., whatever follows)."""
        frame_index = np.unravel_index(frame, self.sizes("frame") or (1,), order="F")
        places = dict(zip(self.axes("frame"), frame_index))
        places |= dict.fromkeys(self.axes("slice"), np.intp(index))
        where = [slice(None)] * array.ndim
        for axis, place in places.items():
            if array.shape[axis] > 1:
                where[axis] = slice(place, place + 1)
        block = array[tuple(where)]

        order: list[int] = []
        shape = []
        for name in ("average", "part", "coil"):
            order += self.axes(name)
            shape.append(math.prod(block.shape[axis] for axis in self.axes(name)))
        for axis in (*self.axes(*SAMPLES), *range(len(self.names), array.ndim)):
            order.append(axis)
            shape.append(block.shape[axis])
        return np.moveaxis(block, order, range(len(order))).reshape(shape)

    @property
    def coils(self) -> int:
        return math.prod(self.sizes("coil"))

    @property
    def slices(self) -> int:
        return math.prod(self.sizes("slice"))

    def samples(self, index: int, frame: int) -> Array:
        """(coils, ...): complex, with averages averaged where they were sampled."""
        data = self.part(self.kspace, index, frame)
        if data.shape[1] == 2:  # the real and the imaginary part
            data = data[:, :1] + np.complex64(1j) * data[:, 1:]
        data = data[:, 0]
        if len(data) == 1:
            return data[0]
        return data.sum(axis=0) / np.maximum(data.any(axis=1).sum(axis=0), 1).astype(np.float32)

    def fetch(self, index: int, frame: int) -> Measurement | None:
        data = self.samples(index, frame)
        if not data.any():
            return None
        mask = None
        if self.mask is not None:
            sampled = self.part(self.mask, index, frame).any(axis=(0, 1, 2))
            mask = np.broadcast_to(sampled, data.shape[1:])
        maps = self.maps
        if self.coords is not None:
            coords = self.part(self.coords, index, frame)[0, 0, 0]
            data, coords = self._on_time(data, coords)
            scan = Scan.of_coils(data, mask, coords, self.shape)
        else:
            maps = None if maps is None else np.moveaxis(self.part(maps, index, frame)[0, 0], -1, 0)
            scan = Scan.of_coils(*self._on_grid(data, mask), None, None)
        if maps is not None:
            scan = scan.with_maps(resized(maps, scan.shape) if self.readout else maps)
        return Measurement(scan.with_noise(self.noise), None, self.covariance)

    def _on_time(self, data: Array, coords: Array) -> tuple[Array, Array]:
        if self.delay is None or self.shape is None:
            return data, coords
        delay, axis, length = self.delay
        turned = np.moveaxis(coords, axis, -2)
        paths = turned.reshape(-1, length, turned.shape[-1])
        phasors = np.repeat([delay.phasor(path[-1] - path[0]) for path in paths], length).astype(np.complex64)
        edge = np.maximum(np.divide(self.shape, 2), np.abs(paths).max(axis=(0, 1)))
        moved = delay.moved(paths).clip(-edge, edge).reshape(turned.shape)
        return data * np.moveaxis(phasors.reshape(turned.shape[:-1]), -1, axis), np.moveaxis(moved, -2, axis)

    def _on_grid(self, data: Array, mask: Array | None) -> tuple[Array, Array | None]:
        if self.corner:
            data = _from_corner(data)
            mask = None if mask is None else np.fft.fftshift(mask)
        if self.readout is None and self.shape is None:
            return data, mask
        taken = np.asarray(data.any(axis=0) if mask is None else mask)
        if self.readout is not None and (taken == taken[:1]).all():
            data = cropped(checks.finite("k-space", data), 1, self.readout)
            taken = taken[: self.readout]
        return (data, taken) if self.shape is None else (resized(data, self.shape), resized(taken, self.shape))

    def centred(self, centre: str | None) -> "Named":
        """Knowing where zero frequency is. Without `centre`, k-space must look centred."""
        if centre is not None:
            return replace(self, corner=checks.choice("centre", centre, ("middle", "corner")) == "corner")
        data = self.samples(self.slices // 2, 0)
        sizes = np.zeros(data.shape[1:])
        for coil in data[:: 1 + len(data) // 4]:
            sizes += np.square(np.abs(checks.finite("k-space", coil)), dtype=float)
        for axis, n in enumerate(self.sizes(*SPATIAL)):
            energy = sizes.swapaxes(0, axis).reshape(n, -1).sum(axis=1)
            width = max(n // 8, 1)
            around = np.arange(-width, width)
            at_edge = energy.take(around, mode="wrap").sum()
            in_middle = energy.take(n // 2 + around, mode="wrap").sum()
            if at_edge > 2 * in_middle:
                raise InputError(
                    "k-space looks uncentred: it is strongest at its edge. "
                    f"Give {spelt('centre', 'corner')} if zero frequency is "
                    f"at index 0, or {spelt('centre', 'middle')} to take it as it is"
                )
        return self


def _from_corner(kspace: Array) -> Array:
    """From the plain FFT of an image to its centred one: move zero frequency, and the origin of the image."""
    for axis, n in enumerate(kspace.shape[1:], start=1):
        cycles = np.arange(n) * (n // 2) / n
        ramp = np.exp(2j * np.pi * cycles).astype(np.result_type(kspace, np.complex64))
        kspace = np.fft.fftshift(kspace * ramp.reshape(-1, *[1] * (kspace.ndim - 1 - axis)), axis)
    return kspace
