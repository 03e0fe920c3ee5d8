"""The pixels that a pulse is designed for."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...core import checks, linalg
from ...core.types import Array
from .subject import Subject

_FINENESS = 1024  # places for each pixel at which a sample by importance may fall


def evenly_spread(count: int, total: int, shift: float = 0.0) -> Array:
    """One index from each of `count` equal stretches, at offsets that fall into no pattern with a grid's rows."""
    stretches = np.arange(count)
    offsets = (stretches * 0.618034 + shift) % 1  # the golden ratio
    return ((stretches + offsets) * (total / count)).astype(int)


@dataclass(frozen=True)
class Region:
    """The M pixels inside the masks of one or more subjects."""

    maps: Array  # (P, M)
    positions: Array  # (M, axes), metres along the grid's `axes`
    target: Array  # (M,)
    b0: Array  # (M,), Hz
    importance: Array | None = None  # (M,), with a mean of 1; None where all count alike

    @classmethod
    def inside(cls, subjects: Sequence[Subject]) -> Self:
        parts = []
        for subject in subjects:
            mask = subject.mask
            b0 = np.zeros(np.count_nonzero(mask)) if subject.b0 is None else subject.b0[mask]
            places = subject.grid.positions(np.argwhere(mask))
            parts.append((subject.b1[:, mask], places.T, subject.target[mask], b0))
        maps, places, target, b0 = (np.concatenate(part, axis=-1) for part in zip(*parts))
        importance = None
        if weights := [subject.importance[subject.mask] for subject in subjects if subject.importance is not None]:
            importance = np.concatenate(weights)
            importance = importance / importance.max()
            importance /= importance.mean()
        return cls(checks.packed(maps, complex), places.T, target.astype(complex), b0, importance)

    def __len__(self) -> int:
        return len(self.target)

    @functools.cached_property
    def power(self) -> float:
        """`mean Σ_p |b1[p]|²`."""
        return linalg.energy(self.maps) / len(self)

    @property
    def mean_field(self) -> float:
        """`mean Σ_p |b1[p]|`: the field that all channels give where they are in phase."""
        return float(np.abs(self.maps).sum()) / len(self)

    @property
    def spread(self) -> Array:
        """The standard deviation of the positions along each axis; for a flat one, the largest."""
        spread = self.positions.std(axis=0)
        return np.where(spread > 1e-6 * spread.max(), spread, spread.max() or 1.0)

    def subset(self, pixels: Array | slice) -> Self:
        return replace(
            self,
            maps=self.maps[:, pixels],
            positions=self.positions[pixels],
            target=self.target[pixels],
            b0=self.b0[pixels],
            importance=None if self.importance is None else self.importance[pixels],
        )

    def mean(self, values: Array) -> float:
        """Over the pixels, by their importance."""
        return float(np.average(values, weights=self.importance))

    @functools.cached_property
    def weighted(self) -> Self:
        """With the importance folded into maps and target, as a linear model may have it."""
        if self.importance is None:
            return self
        root = np.sqrt(self.importance)
        return replace(self, maps=self.maps * root, target=self.target * root, importance=None)

    def sample(self, count: int, shift: float = 0.0) -> tuple[Array, Array]:
        """That many pixels, spread evenly, and the weight of each. Important ones come more often."""
        if self.importance is None:
            return evenly_spread(count, len(self), shift), np.ones(count)
        if count % len(self) == 0:
            chosen = evenly_spread(count, len(self))
            return chosen, self.importance[chosen]
        steps = _FINENESS * len(self)
        shares = np.cumsum(self.importance) * _FINENESS
        return np.searchsorted(shares, evenly_spread(count, steps, shift) + 0.5).clip(max=len(self) - 1), np.ones(count)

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
            part = self.weighted.subset(slice(first, first + 4096))
            columns = (part.phasors(k, delays)[:, None] * (part.maps / unit)).reshape(size, -1)
            triangle = np.linalg.qr(np.vstack([triangle, np.vstack([columns, part.target]).T]), mode="r")
        return np.linalg.lstsq(triangle[:, :-1], triangle[:, -1], rcond=1e-12)[0].reshape(len(k), -1) / unit
