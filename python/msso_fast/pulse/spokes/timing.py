"""When each spoke is played, and the gradients that lead from one to the next."""

import itertools
from dataclasses import replace

import numpy as np

from ...core.types import Array
from ..hardware.gradients import blip, blip_samples, ramp
from ..hardware.scanner import GAMMA_BAR, Scanner
from ..hardware.subpulse import SubPulse

_EXHAUSTIVE = 6  # spokes
_LONGEST_DEFAULT = 1.2e-3  # s; beyond this, precession within a sub-pulse spoils the model


class Timing:
    """The layout of a train of sub-pulses. `pauses[i]` counts the samples without RF after spoke i."""

    def __init__(self, subpulse: SubPulse, thickness: float | None, scanner: Scanner) -> None:
        self.scanner, self.thickness, self.subpulse = scanner, thickness, subpulse.fitted(thickness, scanner)
        self._may_stretch = subpulse.duration is None
        self.shape = self.subpulse.shape(thickness, scanner)
        duration = len(self.shape) * scanner.raster
        self._select = 0.0 if thickness is None else subpulse.time_bandwidth / (GAMMA_BAR * thickness * duration)
        self._ramp = ramp(self._select, scanner)
        area = self._select * (duration + len(self._ramp) * scanner.raster)
        self._rephaser = blip(-area / 2, scanner)
        self._flyback = blip(-area if subpulse.flyback else 0.0, scanner)
        self.lead = max(len(self._ramp), scanner.samples(scanner.rf_dead_time))
        self._least_gap = 2 * len(self._ramp) + len(self._flyback)
        self._least_tail = max(len(self._ramp) + len(self._rephaser), scanner.samples(scanner.rf_ringdown))

    def stretched(self, factor: float) -> "Timing | None":
        """A layout whose peak RF is lower by up to `factor`; None if the user set the duration, or it is long."""
        duration = len(self.shape) * self.scanner.raster
        if not self._may_stretch or factor <= 1 or duration > _LONGEST_DEFAULT - 1e-9:
            return None
        longer = replace(self.subpulse, duration=min(1.02 * factor * duration, _LONGEST_DEFAULT))
        timing = Timing(longer, self.thickness, self.scanner)
        timing._may_stretch = True
        return timing

    def pauses(self, k: Array) -> Array:
        """The shortest pauses that hold the blips between spokes, and the last one back to k = 0."""
        blips = blip_samples(np.abs(np.diff(k, axis=0, append=0)).max(axis=1) / GAMMA_BAR, self.scanner)
        return np.maximum(blips, [self._least_gap] * (len(k) - 1) + [self._least_tail])

    def delays(self, pauses: Array) -> Array:
        """Seconds from the centre of each spoke to the end of the pulse."""
        return (np.cumsum((pauses + len(self.shape))[::-1])[::-1] - len(self.shape) / 2) * self.scanner.raster

    def pauses_of(self, delays: Array) -> Array:
        """The inverse of `delays`."""
        to_end = np.rint(delays / self.scanner.raster + len(self.shape) / 2).astype(int)
        return -np.diff(to_end, append=0) - len(self.shape)

    def length(self, pauses: Array) -> int:
        """The samples of the whole pulse."""
        return int(self.lead + pauses.sum() + len(pauses) * len(self.shape))

    def play(self, k: Array, weights: Array, pauses: Array) -> tuple[Array, Array]:
        """RF (P, T) for one degree, and gradients (T, 3)."""
        rf, gradient = np.zeros((weights.shape[1], self.length(pauses)), complex), np.zeros((self.length(pauses), 3))
        lobe = np.concatenate([self._ramp, np.full(len(self.shape), self._select), self._ramp[::-1]])
        start = self.lead
        for spoke, step in enumerate(np.diff(k, axis=0, append=0)):
            end, left = start + len(self.shape), len(k) - 1 - spoke
            rf[:, start:end] = np.outer(weights[spoke], self.shape)
            sign = 1 if self.subpulse.flyback else (-1) ** left
            select = np.concatenate([sign * lobe, self._flyback if left else self._rephaser])
            gradient[start - len(self._ramp) :, 2][: len(select)] += select
            for axis, distance in enumerate(step):
                samples = blip(distance / GAMMA_BAR, self.scanner)
                gradient[end + (pauses[spoke] - len(samples)) // 2 :, axis][: len(samples)] += samples
            start = end + pauses[spoke]
        return rf, gradient

    def shortest_order(self, k: Array, free_end: bool) -> Array:
        """An order of the spokes that keeps the pulse short, and among equals the blips small.

        With `free_end` the spokes will be shifted so that the last is at k = 0.
        """
        count = len(k)
        points = np.vstack([k, np.zeros(k.shape[1])])
        blips = blip_samples(np.abs(points[:, None] - points).max(axis=2) / GAMMA_BAR, self.scanner)
        costs = np.maximum(blips, [self._least_gap] * count + [self._least_tail]) * 10_000 + blips
        costs[:, count] *= not free_end

        def best(orders: Array) -> Array:
            return orders[np.argmin(costs[orders[:, :-1], orders[:, 1:]].sum(axis=1) + costs[orders[:, -1], count])]

        if count <= _EXHAUSTIVE:
            return best(np.array(list(itertools.permutations(range(count)))))
        order, places = np.arange(count), np.arange(count)
        first, last = (ends[:, None] for ends in np.triu_indices(count))
        reversals = np.where((first <= places) & (places <= last), first + last - places, places)
        while not np.array_equal(shorter := best(order[reversals]), order):  # 2-opt; the first reversal is none
            order = shorter
        return order
