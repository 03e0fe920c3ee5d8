"""Checked maps on their grid."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...core import checks
from ...core.errors import InputError, warn
from ...core.types import Array, ArrayLike
from .geometry import Fov, Geometry, Grid

LARGEST_B0_IN_TESLA = 1e-3


def checked_maps(b1: ArrayLike, fov: Fov) -> tuple[Array, Grid]:
    """The maps as (P, nx, ny[, nz]) without a last axis of length 1, and their grid."""
    maps = checks.numeric("b1", b1)
    if maps.ndim not in (3, 4):
        raise InputError(f"b1 has shape {maps.shape}; it must be (P, nx, ny) or (P, nx, ny, nz), channels first")
    if maps.ndim == 4 and maps.shape[3] == 1:
        maps = maps[..., 0]
        if not isinstance(fov, Geometry) and np.size(fov) == 3:
            fov = np.ravel(fov)[:2]
    return maps, Grid.checked(fov, maps.shape[1:])


def on_grid(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    """A number or a map, as a map."""
    array = checks.numeric(name, value)
    return np.broadcast_to(array, shape) if array.ndim == 0 else checks.same_shape(name, array, "the grid of b1", shape)


def known_or_zero(array: Array) -> Array:
    """Zero in place of the NaN with which maps mark the outside of the body."""
    known = np.isfinite(array)
    return array if known.all() else np.where(known, array, 0)


def has_data(maps: Array) -> Array:
    """Where all channels are finite, and one at least is not zero."""
    return np.asarray(np.isfinite(maps).all(axis=0) & maps.any(axis=0))


def check_phase(maps: Array) -> None:
    """Warn of several channels that are all real: their fields would never cancel, as true ones do."""
    if len(maps) > 1 and not (maps.dtype.kind == "c" and maps.imag.any()):
        warn("the B1+ maps have no phase, so a pulse for them will not play as designed; give complex maps")


def is_soft(mask: Array) -> bool:
    """Whether it fades out, as a probability or a smoothed mask does."""
    if mask.dtype.kind != "f":
        return False
    values = mask[mask > 0]
    return bool(values.size and values.min() < values.max() / 2 and values.max() <= 1 + 1e-6)


def _check_hard(mask: Array) -> None:
    if is_soft(mask):
        warn("mask is soft, and every value above zero counts in full; give mask > 0.5, or the values as importance")


def _checked_importance(importance: ArrayLike, mask: Array) -> Array:
    weights = checks.real("importance", on_grid("importance", importance, mask.shape))
    values = checks.finite("importance", weights[mask], " inside the mask")
    if values.min() < 0:
        raise InputError(f"importance must not be negative, but it holds {values.min():.3g} inside the mask")
    if not values.any():
        raise InputError("importance is zero everywhere inside the mask")
    return weights


@dataclass(frozen=True)
class Subject:
    """Maps that are finite inside the mask, and anything outside it."""

    b1: Array
    mask: Array
    grid: Grid
    target: Array
    b0: Array | None
    left_out: int  # voxels of the given mask that have no B1+ data
    importance: Array | None = None

    @classmethod
    def checked(
        cls,
        b1: ArrayLike,
        mask: ArrayLike | None,
        fov: Fov,
        target: ArrayLike | None,
        b0: ArrayLike | None,
        whole_mask: bool = False,
        importance: ArrayLike | None = None,
    ) -> Self:
        """Voxels without B1+ data leave the mask, unless it must stay whole. So do those of no importance."""
        maps, grid = checked_maps(b1, fov)
        mask = has_data(maps) if mask is None else checks.numeric("mask", mask)
        if mask.squeeze().shape == maps[..., 0].squeeze().shape != maps[0].squeeze().shape:
            raise InputError(f"b1 has shape {maps.shape} but mask has {np.shape(mask)}; channels must come first")
        inside = checks.mask("mask", mask, "the grid of b1", grid.shape)
        _check_hard(mask)
        weights = None if importance is None else _checked_importance(importance, inside)
        inside = inside if weights is None else inside & (weights > 0)
        values = maps[:, inside]
        known = has_data(values)
        check_phase(values)
        if whole_mask or not known.any():
            if not checks.finite("b1", maps[:, inside], " inside the mask").any():
                raise InputError("b1 is zero everywhere inside the mask")
        elif not known.all():
            inside = inside & has_data(maps)
        pattern = on_grid("target", 1.0 if target is None else target, grid.shape)
        if not checks.finite("target", pattern[inside], " inside the mask").any():
            raise InputError("target is zero everywhere inside the mask")
        offsets = None if b0 is None else checks.real("b0", on_grid("b0", b0, grid.shape))
        if offsets is not None:
            largest = np.abs(checks.finite("b0", offsets[inside], " inside the mask")).max()
            if 0 < largest < LARGEST_B0_IN_TESLA:
                warn(f"b0 reaches only {largest:.3g} Hz; did you give it in tesla?")
        return cls(maps, inside, grid, pattern, offsets, len(known) - int(np.count_nonzero(inside)), weights)

    def thinned(self, factor: int) -> Self:
        """With about one in `factor` of the mask's voxels, drawn at random."""
        if factor == 1:
            return self
        voxels = np.flatnonzero(self.mask)
        mask = np.zeros(self.mask.shape, bool)
        mask.flat[np.random.default_rng(0).permutation(voxels)[: 1 + len(voxels) // factor]] = True
        return replace(self, mask=mask)

    def excitation(self, k: Array, weights: Array, delays: Array) -> Array:
        """The small-tip excitation x on the whole grid."""
        order = np.argsort(self.b1.strides[1:])[::-1]  # as the maps are stored, which spares a copy
        maps = self.b1.transpose(0, *(order + 1)).reshape(len(self.b1), -1)
        with np.errstate(invalid="ignore"):
            fields = weights @ maps
        if not np.isfinite(fields).all():
            fields = weights @ known_or_zero(maps)
        coordinates = np.ix_(*self.grid.coordinates())
        total = np.zeros(self.mask.shape, complex)
        for cycles, field, delay in zip(k @ self.grid.steps.T, fields, delays):
            term = field.reshape(np.take(total.shape, order)).transpose(np.argsort(order))
            for axis, frequency in zip(coordinates, cycles):
                term *= np.exp(2j * np.pi * frequency * axis)
            total += term if self.b0 is None else term * np.exp(-2j * np.pi * delay * known_or_zero(self.b0))
        return total
