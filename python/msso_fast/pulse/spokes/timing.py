"""When each spoke is played, and the gradients that lead from one to the next."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...core import memory
from ...core.types import Array
from ..formats.samples import LARGEST_TURN
from ..hardware.gradients import Lobes, still_to_come, subdivided
from ..hardware.scanner import Scanner, delay_step, samples_of, whole_ratio
from ..maps.geometry import Slab, axes_of
from ..play.waveforms import Waveforms
from .subpulse import SubPulse

_EXHAUSTIVE = 6  # spokes
_GUARD = 2  # samples; a Pulseq file puts a zero before and after rectangles


class Timing:
    """The layout of a train of sub-pulses, in samples of the gradient. `pauses[i]` are those after spoke i.

    k is along the axes of the slab's plane. Off centre each spoke is a block of its own, with its dead time, and
    its gradients start and end at zero. A `balanced` train starts with the mirror of its rephaser, as refocusing needs.
    """

    def __init__(
        self, subpulse: SubPulse, slab: Slab | None, scanner: Scanner, tilt: Array | None = None, balanced: bool = False
    ) -> None:
        self.scanner, self.slab, self.tilt = scanner, slab, tilt
        self.balanced = balanced
        self.raster = scanner.gradient_dt
        self._axes = axes_of(slab)
        self._offset = 0.0 if slab is None else slab.offset
        self._rf_parts = whole_ratio(self.raster, scanner.rf_dt)
        physical = self._axes if tilt is None else self._axes @ tilt.T
        overlap = np.abs(physical).sum(axis=0).max()  # on oblique axes, lobes add up on a gradient coil
        cornered = bool(self._offset) or self._rf_parts > 1
        self._lobes = lobes = Lobes(scanner.max_gradient / overlap, scanner.max_slew / overlap, self.raster, cornered)
        self._thickness = thickness = None if slab is None else slab.thickness
        self.subpulse = subpulse.fitted(thickness, scanner, lobes, self._offset)
        self.shape = self.subpulse.shape(thickness, scanner)
        self.samples = len(self.shape) // self._rf_parts
        self.duration = self.samples * self.raster
        self._select = 0.0
        if thickness is not None:
            self._select = subpulse.cycles(thickness) / (scanner.gamma_bar * self.duration)
        self._ramp = lobes.ramp(self._select)
        area = self._select * (self.duration + len(self._ramp) * self.raster)
        self._rephaser = lobes.blip(-area / 2)
        self._flyback = lobes.blip(-area if subpulse.flyback else 0.0)

        dead, ringdown = scanner.rf_dead_time, scanner.rf_ringdown
        if self._offset:  # export moves the RF by the gradient's delay, within the block
            step = delay_step(scanner.rf_dt)
            dead = samples_of(dead, step) * step + max(-scanner.gradient_delay, 0)
            ringdown += max(scanner.gradient_delay, 0)
        self.lead = max(len(self._ramp), scanner.samples(dead))
        self._prephaser = self._rephaser if balanced else self._rephaser[:0]
        self._first = max(self.lead, len(self._ramp) + len(self._prephaser))  # the samples before the first spoke
        self._least_tail = max(len(self._ramp) + len(self._rephaser), scanner.samples(ringdown))
        self._least_gap = 2 * len(self._ramp) + len(self._flyback)
        self._closed = self.lead if self._offset else 0  # the end of a gap, which blips must leave free
        if self._offset:
            self._least_gap = self.lead + max(len(self._ramp) + len(self._flyback), scanner.samples(ringdown))

    def with_subpulse(self, **changes: Any) -> "Timing":
        return Timing(replace(self.subpulse, **changes), self.slab, self.scanner, self.tilt, self.balanced)

    def lasting(self, duration: float | None) -> "Timing":
        """The same with sub-pulses of that duration; for None, of the default one."""
        return self.with_subpulse(duration=duration)

    @property
    def least_duration(self) -> float:
        """Of a sub-pulse that the gradients can serve."""
        return self.subpulse.least_duration(self._thickness, self.scanner, self._lobes)

    def filling(self, total: float, blips: Array) -> "Timing | None":
        """With the longest sub-pulses for which the pulse lasts at most `total` seconds; None if none is that short."""
        room = math.floor(total / self.raster + 1e-9) - self._spare
        count = room // len(blips)
        while count * self.raster > self.least_duration - 1e-9:
            timing = self.lasting(count * self.raster)
            if (over := timing.length(timing.pauses_for(blips)) - room) <= 0:
                return timing
            count -= math.ceil(over / len(blips))  # shorter ones never need shorter pauses, so none is stepped past
        return None

    def spaced(self, period: float) -> "Timing":
        """With the longest sub-pulses that follow each other within that many seconds; if none do, as it is."""
        for count in range(math.floor(period / self.raster), self.samples, -1):
            timing = self.lasting(count * self.raster)
            if (count + timing._least_gap) * self.raster <= period:
                return timing
        return self

    def seconds(self, blips: Array) -> float:
        """Of the whole pulse with these blips, as a file holds it."""
        return (self.length(self.pauses_for(blips)) + self._spare) * self.raster

    def least_length(self, blips: Array, subpulse_duration: float | None) -> float:
        """The same with sub-pulses of that duration; for None, with those that make it shortest."""
        if subpulse_duration is None and self.slab is None:
            subpulse_duration = self.least_duration
        return self.lasting(subpulse_duration).seconds(blips)

    @property
    def _spare(self) -> int:
        return _GUARD if self.slab is None else 0

    def blip_law(self, pauses: Array, free_end: bool) -> tuple[float, Array]:
        """(c, least): a blip of Δk lasts `√(c Δk)` seconds, and costs no time up to `least`.

        That is the room in the given pauses. A free end needs no last blip, and gets zero.
        """
        closed = np.append(np.full(len(pauses) - 1, self._closed), 0)
        least = np.maximum(pauses - closed, 1) * self.raster
        if free_end:
            least[-1] = 0
        return 4 / (self.scanner.gamma_bar * self._lobes.max_slew), least

    def blips(self, k: Array) -> Array:
        """The samples of the blips between spokes, and of the last one back to k = 0."""
        return self._lobes.blip_samples(np.abs(np.diff(k, axis=0, append=0)).max(axis=1) / self.scanner.gamma_bar)

    def pauses_for(self, blips: Array) -> Array:
        """The shortest pauses that hold these blips."""
        return np.append(np.maximum(blips[:-1] + self._closed, self._least_gap), max(blips[-1], self._least_tail))

    def delays(self, pauses: Array) -> Array:
        """Seconds from the centre of each spoke to the end of the pulse."""
        return (np.cumsum((pauses + self.samples)[::-1])[::-1] - self.samples / 2) * self.raster

    def pauses_of(self, delays: Array) -> Array:
        """The inverse of `delays`."""
        to_end = np.rint(delays / self.raster + self.samples / 2).astype(int)
        return -np.diff(to_end, append=0) - self.samples

    def length(self, pauses: Array) -> int:
        """The samples of the whole pulse."""
        return int(self._first + pauses.sum() + len(pauses) * self.samples)

    def in_plane(self, k: Array, weights: Array, pauses: Array) -> Waveforms:
        """In the slab's own axes, and about its centre."""
        rf, gradient = self._laid_out(k, weights, pauses)
        slab = self.slab and Slab(np.array([0.0, 0.0, 1.0]), 0.0, self.slab.thickness)
        return Waveforms(rf, subdivided(gradient, self._rf_parts), self.scanner.rf_dt, self.scanner, slab=slab)

    def play(self, k: Array, weights: Array, pauses: Array) -> Waveforms:
        """The same along the gradient axes, with the carrier that moves the slice off centre."""
        rf, gradient = self._laid_out(k, weights, pauses)
        scanner, dt = self.scanner, self.scanner.rf_dt
        if not self._offset:
            return Waveforms(rf, subdivided(gradient, self._rf_parts) @ self._axes, dt, scanner, slab=self.slab)
        starts = self._starts(pauses)
        frequencies = scanner.gamma_bar * self._offset * gradient[starts, 2]
        fine = _round_up(abs(frequencies[0]) * dt / LARGEST_TURN)
        memory.require(64.0 * rf.size * fine, f"a slice {self._offset:.3g} m off centre", "is the affine in metres?")
        gradient = subdivided(gradient, self._rf_parts * fine)
        kz = -scanner.gamma_bar * dt / fine * still_to_come(gradient[:, 2])
        return Waveforms(
            np.repeat(rf, fine, axis=1) * np.exp(-2j * np.pi * self._offset * kz),
            gradient @ self._axes,
            dt / fine,
            scanner,
            slab=self.slab,
            block_starts=np.append(0, starts[1:] - self.lead) * self.raster,
            frequencies=frequencies,
        )

    def _starts(self, pauses: Array) -> Array:
        return self._first + np.append(0, np.cumsum(pauses[:-1] + self.samples))

    def _laid_out(self, k: Array, weights: Array, pauses: Array) -> tuple[Array, Array]:
        rf = np.zeros((weights.shape[1], self.length(pauses) * self._rf_parts), complex)
        gradient = np.zeros((self.length(pauses), 3))
        lobe = np.concatenate([self._ramp, np.full(self.samples, self._select), self._ramp[::-1]])
        for spoke, (start, step) in enumerate(zip(self._starts(pauses), np.diff(k, axis=0, append=0))):
            left = len(k) - 1 - spoke
            rf[:, start * self._rf_parts :][:, : len(self.shape)] = np.outer(weights[spoke], self.shape)
            sign = 1 if self.subpulse.flyback else (-1) ** left
            select = np.concatenate([sign * lobe, self._flyback if left else self._rephaser])
            gradient[start - len(self._ramp) :, 2][: len(select)] += select
            if spoke == 0:
                end = start - len(self._ramp)
                gradient[end - len(self._prephaser) : end, 2] = sign * self._prephaser
            room = pauses[spoke] - (self._closed if left else 0)
            for axis, distance in enumerate(step):
                blip = self._lobes.blip(distance / self.scanner.gamma_bar)
                first = start + self.samples + (room - len(blip)) // 2
                gradient[first : first + len(blip), axis] += blip
        return rf, gradient

    def shortest_order(self, k: Array, free_end: bool) -> Array:
        """An order of the spokes that keeps the pulse short, and among equals the blips small.

        With `free_end` the spokes will be shifted so that the last is at k = 0.
        """
        count = len(k)
        points = np.vstack([k, np.zeros(k.shape[1])])
        blips = self._lobes.blip_samples(np.abs(points[:, None] - points).max(axis=2) / self.scanner.gamma_bar)
        costs = np.maximum(blips, [self._least_gap - self._closed] * count + [self._least_tail]) * 10_000 + blips
        if free_end:
            costs[:, count] = 0

        def best(orders: Array) -> Array:
            between = costs[orders[:, :-1], orders[:, 1:]].sum(axis=1)
            back = costs[orders[:, -1], count]
            return orders[np.argmin(between + back)]

        if count <= _EXHAUSTIVE:
            return best(np.array(list(itertools.permutations(range(count)))))
        order, places = np.arange(count), np.arange(count)
        first, last = (ends[:, None] for ends in np.triu_indices(count))
        reversals = np.where((first <= places) & (places <= last), first + last - places, places)
        while not np.array_equal(shorter := best(order[reversals]), order):  # 2-opt; the first reversal is none
            order = shorter
        return order


def _round_up(least: float) -> int:
    """A number of parts that leaves a raster with few digits."""
    decade = 10 ** max(math.floor(math.log10(max(least, 1))), 0)
    return next(int(part * decade) for part in (1, 2, 2.5, 4, 5, 8, 10) if int(part * decade) >= least)
