"""The isochromats that a pulse is designed for, or simulated on."""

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
    """M isochromats, each with its own B1+, place, target, frequency and weight."""

    maps: Array  # (P, M)
    positions: Array  # (M, 3), in metres
    target: Array  # (M,)
    b0: Array  # (M,), Hz
    importance: Array | None = None  # (M,); None where all count alike

    @classmethod
    def inside(cls, subjects: Sequence[Subject]) -> Self:
        """The voxels of their masks, along the gradient axes. Their importance has a mean of 1."""
        parts = []
        for subject in subjects:
            mask = subject.mask
            b0 = np.zeros(np.count_nonzero(mask)) if subject.b0 is None else subject.b0[mask]
            importance = None if subject.importance is None else subject.importance[mask]
            maps = checks.packed(subject.b1[:, mask], complex)
            parts.append(cls(maps, subject.places, subject.target[mask].astype(complex), b0, importance))
        whole = cls.joined(parts)
        if whole.importance is None:
            return whole
        importance = whole.importance / whole.importance.max()
        return replace(whole, importance=importance / importance.mean())

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        weights = [part.importance for part in parts if part.importance is not None]
        return cls(
            np.hstack([part.maps for part in parts]),
            np.vstack([part.positions for part in parts]),
            np.concatenate([part.target for part in parts]),
            np.concatenate([part.b0 for part in parts]),
            np.concatenate(weights) if weights else None,
        )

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

    def at_most(self, count: int) -> Self:
        """All, or that many that are spread evenly."""
        return self.subset(evenly_spread(count, len(self))) if len(self) > count else self

    def gain(self, angles: Array) -> float:
        """The share of the target that these sizes reach: its least-squares factor."""
        wanted = np.abs(self.target)
        return self.mean(angles * wanted) / self.mean(wanted**2)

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

    def sample(self, count: int, shift: float = 0.0) -> Self:
        """That many, spread evenly, with an importance that has a mean of 1. Important ones come more often."""
        if self.importance is None:
            chosen = evenly_spread(count, len(self), shift)
        elif count % len(self) == 0:
            return self.subset(evenly_spread(count, len(self)))
        else:
            shares = np.cumsum(self.importance) * _FINENESS
            points = evenly_spread(count, _FINENESS * len(self), shift) + 0.5
            chosen = np.searchsorted(shares, points).clip(max=len(self) - 1)
        return replace(self.subset(chosen), importance=np.ones(count))

    def fields(self, k: Array, weights: Array, delays: Array) -> Array:
        """What each spoke adds to the small-tip excitation, as (K, M)."""
        return self.phasors(k, delays) * (weights @ self.maps)

    def phasors(self, k: Array, delays: Array) -> Array:
        """`exp(2πj (r·k − b0 delay))`, as (K, M). k has the first two axes, or all three."""
        cycles = k @ self.positions[:, : k.shape[1]].T - np.outer(delays, self.b0)
        return np.exp(2j * np.pi * cycles)

    def best_weights(self, k: Array, delays: Array, ridge: float) -> Array:
        """The (K, P) weights that minimise the fixed-phase cost for given positions."""
        size = len(k) * len(self.maps)
        unit = np.sqrt(self.power * len(self))
        # The R of a QR factorisation of [columns, target], a few isochromats at a time.
        triangle = np.sqrt(ridge) * np.eye(size, size + 1, dtype=complex)
        for first in range(0, len(self), 4096):
            part = self.weighted.subset(slice(first, first + 4096))
            columns = (part.phasors(k, delays)[:, None] * (part.maps / unit)).reshape(size, -1)
            triangle = np.linalg.qr(np.vstack([triangle, np.vstack([columns, part.target]).T]), mode="r")
        return np.linalg.lstsq(triangle[:, :-1], triangle[:, -1], rcond=1e-12)[0].reshape(len(k), -1) / unit
