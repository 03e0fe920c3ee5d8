"""The pixels that a pulse is designed for."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...core import checks, linalg
from ...core.errors import InputError
from ...core.types import Array, ArrayLike


def checked_maps(b1: ArrayLike, fov: ArrayLike) -> tuple[Array, Array]:
    """The maps as (P, nx, ny[, nz]) without a last axis of length 1, and the field of view of each axis."""
    maps = checks.numeric("b1", b1)
    if maps.ndim not in (3, 4):
        raise InputError(f"b1 has shape {maps.shape}; it must be (P, nx, ny) or (P, nx, ny, nz), channels first")
    lengths = checks.numeric("fov", fov).ravel()
    if maps.ndim == 4 and maps.shape[3] == 1:
        maps, lengths = maps[..., 0], lengths[:2] if len(lengths) == 3 else lengths
    lengths = checks.each("fov", lengths, maps.ndim - 1, "axis")
    if lengths.max() < 1e-4:
        raise InputError(f"fov is {lengths.tolist()}; it must be in metres")
    return maps, lengths


def on_grid(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    """A number or a map, as a map."""
    array = checks.numeric(name, value)
    return np.broadcast_to(array, shape) if array.ndim == 0 else checks.same_shape(name, array, "the grid of b1", shape)


def known_or_zero(array: Array) -> Array:
    """Zero in place of the NaN with which maps mark the outside of the body."""
    known = np.isfinite(array)
    return array if known.all() else np.where(known, array, 0)


def positions(pixels: Array, shape: tuple[int, ...], fov: Array) -> Array:
    """Where pixels with the given indices, (count, axes), sit, in metres."""
    return (pixels - np.array(shape) // 2) * (fov / shape)


def evenly_spread(count: int, total: int) -> Array:
    """One index from each of `count` equal stretches, at offsets that fall into no pattern with a grid's rows."""
    stretches = np.arange(count)
    offsets = stretches * 0.618034 % 1  # the golden ratio
    return ((stretches + offsets) * (total / count)).astype(int)


@dataclass(frozen=True)
class Subject:
    """Checked maps on their grid. They are finite inside the mask, and anything outside it."""

    b1: Array
    mask: Array
    fov: Array
    target: Array
    b0: Array | None

    @classmethod
    def checked(
        cls, b1: ArrayLike, mask: ArrayLike | None, fov: ArrayLike, target: ArrayLike | None, b0: ArrayLike | None
    ) -> Self:
        maps, lengths = checked_maps(b1, fov)
        shape = maps.shape[1:]
        if mask is None:
            mask = np.isfinite(maps).all(axis=0) & maps.any(axis=0)
        mask = checks.numeric("mask", mask)
        if mask.squeeze().shape == maps[..., 0].squeeze().shape != maps[0].squeeze().shape:
            raise InputError(f"b1 has shape {maps.shape} but mask has {np.shape(mask)}; channels must come first")
        inside = checks.mask("mask", mask, "the grid of b1", shape)
        pattern = on_grid("target", 1.0 if target is None else target, shape)
        offsets = None if b0 is None else checks.real("b0", on_grid("b0", b0, shape))
        for name, array in (("b1", maps), ("target", pattern)):
            if not checks.finite(name, array[..., inside], " inside the mask").any():
                raise InputError(f"{name} is zero everywhere inside the mask")
        if offsets is not None:
            checks.finite("b0", offsets[inside], " inside the mask")
        return cls(maps, inside, lengths, pattern, offsets)

    def excitation(self, k: Array, weights: Array, delays: Array) -> Array:
        """x on the whole grid."""
        shape = self.mask.shape
        maps = checks.packed(known_or_zero(self.b1), complex).reshape(len(self.b1), -1)
        axes = [(np.arange(n) - n // 2) * (length / n) for n, length in zip(shape, self.fov)]
        total = np.zeros(shape, complex)
        for position, weight, delay in zip(k, weights, delays):
            term = (weight @ maps).reshape(shape)
            for axis, frequency in zip(np.ix_(*axes), position):
                term *= np.exp(2j * np.pi * frequency * axis)
            total += term if self.b0 is None else term * np.exp(-2j * np.pi * delay * known_or_zero(self.b0))
        return total


@dataclass(frozen=True)
class Region:
    """The M pixels inside the masks of one or more subjects."""

    maps: Array  # (P, M)
    positions: Array  # (M, axes), metres
    target: Array  # (M,)
    b0: Array  # (M,), Hz

    @classmethod
    def inside(cls, subjects: Sequence[Subject]) -> Self:
        parts = []
        for subject in subjects:
            mask = subject.mask
            b0 = np.zeros(np.count_nonzero(mask)) if subject.b0 is None else subject.b0[mask]
            places = positions(np.argwhere(mask), mask.shape, subject.fov)
            parts.append((subject.b1[:, mask], places.T, subject.target[mask], b0))
        maps, places, target, b0 = (np.concatenate(part, axis=-1) for part in zip(*parts))
        return cls(checks.packed(maps, complex), places.T, target.astype(complex), b0)

    def __len__(self) -> int:
        return len(self.target)

    @functools.cached_property
    def power(self) -> float:
        """`mean Σ_p |b1[p]|²`."""
        return linalg.energy(self.maps) / len(self)

    @property
    def reach(self) -> float:
        """`mean Σ_p |b1[p]|`: the field that all channels give where they are in phase."""
        return float(np.abs(self.maps).sum()) / len(self)

    def subset(self, pixels: Array | slice) -> Self:
        return replace(
            self,
            maps=self.maps[:, pixels],
            positions=self.positions[pixels],
            target=self.target[pixels],
            b0=self.b0[pixels],
        )

    def phasors(self, k: Array, delays: Array) -> Array:
        """`exp(2πj (r·k − b0 delay))`, as (K, M)."""
        return np.exp(2j * np.pi * (k @ self.positions.T - np.outer(delays, self.b0)))

    def best_weights(self, k: Array, delays: Array, ridge: float) -> Array:
        """The (K, P) weights that minimise the fixed-phase cost for given positions."""
        size = len(k) * len(self.maps)
        unit = np.sqrt(self.power * len(self))
        triangle = np.sqrt(ridge) * np.eye(
            size, size + 1, dtype=complex
        )  # of [columns, target], a few pixels at a time
        for first in range(0, len(self), 4096):
            part = self.subset(slice(first, first + 4096))
            columns = (part.phasors(k, delays)[:, None] * (part.maps / unit)).reshape(size, -1)
            triangle = np.linalg.qr(np.vstack([triangle, np.vstack([columns, part.target]).T]), mode="r")
        return np.linalg.lstsq(triangle[:, :-1], triangle[:, -1], rcond=1e-12)[0].reshape(len(k), -1) / unit
