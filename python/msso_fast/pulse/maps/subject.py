"""Checked maps on their grid, of one subject or of several."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...core import checks
from ...core.arguments import spelt
from ...core.errors import InputError, warn
from ...core.types import Array, ArrayLike
from .geometry import SLAB_PASS_BAND, Fov, Geometry, Grid, Slab

LARGEST_B0_IN_TESLA = 1e-3
_WEAKEST = 1e-9  # T/V: a body coil at depth, with a margin
_STRONGEST = 2e-5  # a small coil for animals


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


def check_efficiency(power: float) -> None:
    """Of maps that are taken to be in T/V, with `power = mean Σ_p |b1[p]|²`."""
    if not _WEAKEST <= math.sqrt(power) <= _STRONGEST:
        size = f"{math.sqrt(power):.0e}"
        warn(f"the B1+ maps are taken to give about {size} T/V, but coils give 1e-08 to 1e-06; check their unit")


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

    def within(self, kept: Array) -> Self:
        """With only these of the mask's voxels."""
        mask = np.zeros(self.mask.shape, bool)
        mask[self.mask] = kept
        return replace(self, mask=mask)

    def thinned(self, factor: int) -> Self:
        """With about one in `factor` of the mask's voxels, drawn at random."""
        count = np.count_nonzero(self.mask)
        kept = np.zeros(count, bool)
        kept[np.random.default_rng(0).permutation(count)[: 1 + count // factor]] = True
        return self.within(kept)

    def in_pass_band(self, slab: Slab) -> Self:
        """Of a volume, only the voxels that a slab's flip angle is meant for."""
        if self.mask.ndim == 2:
            return self
        depths = self.places @ slab.normal - slab.offset
        inside = np.abs(depths) <= SLAB_PASS_BAND * slab.thickness * (1 + 1e-9)
        if not (inside & (self.target[self.mask] != 0)).any():
            raise InputError(
                f"no voxel of the mask lies in the middle {200 * SLAB_PASS_BAND:g}% of the slab of "
                f"{1e3 * slab.thickness:g} mm; make it thicker, or take one slice of the maps"
            )
        return self.within(inside)

    @property
    def places(self) -> Array:
        """Of the mask's voxels, in metres along the gradient axes."""
        return self.grid.places(np.argwhere(self.mask))

    def excitation(self, k: Array, weights: Array, delays: Array) -> Array:
        """The small-tip excitation x on the whole grid. k is along the grid's `axes`."""
        order = np.argsort(self.b1.strides[1:])[::-1]  # as the maps are stored, which spares a copy
        maps = self.b1.transpose(0, *(order + 1)).reshape(len(self.b1), -1)
        with np.errstate(invalid="ignore"):
            fields = weights @ maps
        if not np.isfinite(fields).all():
            fields = weights @ known_or_zero(maps)
        coordinates = np.ix_(*self.grid.coordinates())
        total = np.zeros(self.mask.shape, complex)
        stored_shape = [total.shape[axis] for axis in order]
        for cycles, field, delay in zip(k @ self.grid.steps.T, fields, delays):
            term = field.reshape(stored_shape).transpose(np.argsort(order))
            for axis, frequency in zip(coordinates, cycles):
                term *= np.exp(2j * np.pi * frequency * axis)
            if self.b0 is not None:
                term *= np.exp(-2j * np.pi * delay * known_or_zero(self.b0))
            total += term
        return total


def is_population(b1: Any, mask: Any) -> bool:
    """Whether these are lists with an entry for each subject, and not one subject's maps as nested lists."""
    if not isinstance(b1, list | tuple) or not b1:
        return False
    listed = isinstance(mask, list | tuple) and len(mask) == len(b1)
    has_flat_masks = listed and (mask[0] is None or np.ndim(mask[0]) == 2)
    return np.ndim(b1[0]) == 4 or (np.ndim(b1[0]) == 3 and has_flat_masks)


def checked_population(b1: Any, mask: Any, fov: Any, target: Any, b0: Any, importance: Any) -> list[Subject]:
    """`b1`, `mask`, `b0` and `importance` hold an entry for each. So may `fov`, as a list of geometries."""
    optional = {"mask": mask, "b0": b0, "importance": importance}
    given = {"b1": b1} | {name: value for name, value in optional.items() if value is not None}
    if isinstance(fov, list | tuple) and any(isinstance(entry, Geometry) for entry in fov):
        given["fov"] = fov
    counts = {name: len(value) if hasattr(value, "__len__") else 0 for name, value in given.items()}
    if len(set(counts.values())) > 1 or not counts["b1"]:
        raise InputError(f"{', '.join(given)} must each hold one entry for each subject, but they hold {counts}")
    subjects: list[Subject] = []
    for i in range(counts["b1"]):
        entries: dict[str, Any] = {"mask": None, "b0": None, "fov": fov} | {
            name: value[i] for name, value in given.items()
        }
        try:
            subjects.append(Subject.checked(target=target, **entries))
            _check_alike(subjects[0], subjects[i])
        except InputError as error:
            raise InputError(f"subject {i}: {error}") from None
    return subjects


def checked_subjects(b1: Any, mask: Any, fov: Any, target: Any, b0: Any, importance: Any) -> list[Subject]:
    """Of one subject's maps, or of lists."""
    if is_population(b1, mask):
        return checked_population(b1, mask, fov, target, b0, importance)
    return [Subject.checked(b1, mask, fov, target, b0, importance=importance)]


def _check_alike(first: Subject, other: Subject) -> None:
    checks.same_shape("b1", other.b1, "that of subject 0", first.b1.shape)
    if first.grid.on_scanner != other.grid.on_scanner:
        raise InputError("its maps are not in the frame of subject 0")
    same_plane = (
        np.allclose(other.grid.axes, first.grid.axes, atol=1e-3) and abs(other.grid.offset - first.grid.offset) < 1e-4
    )
    if not same_plane:
        raise InputError(
            f"its slice does not lie where that of subject 0 does; {spelt('frame', 'image')} lays them over each other"
        )
