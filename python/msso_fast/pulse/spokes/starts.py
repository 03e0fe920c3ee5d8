"""Starts for spokes, and their races: the search among the many local minima of the cost."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.types import Array
from ..optimiser import Heat, Lagrangian, race
from .costs import RHO, SmallTipCost
from .variables import POSITION_UNIT

_BEAM = 3  # pulses that go on from a race
# Small-tip descents show their worth within a few steps. Limits slow them, and make many more minima.
_FRESH = Heat(1, 12), Heat(1 / 2, 16), Heat(1 / 4, 32)
_FRESH_LIMITED = Heat(1, 15), Heat(1 / 2, 20), Heat(1 / 4, 40)
_GROWN = Heat(1, 26), Heat(1 / 2, 36), Heat(0, 36, least=_BEAM)
_GROWN_LIMITED = Heat(1, 30), Heat(1 / 2, 40), Heat(0, 40, least=_BEAM)
_FINAL = Heat(1, 30, 8), Heat(0, 60, 8, least=3), Heat(0, 300, 8)
_QUICK_FINAL = Heat(1, 40), Heat(0, 60)
# On exact rotations the order settles late, and a small sample misses the voxels that a pulse fails in.
_ROTATIONS = Heat(1, 50), Heat(1 / 2, 70), Heat(1 / 4, 120, 2), Heat(1 / 10, 150, 4)
_VARIED = Heat(1, 80, 2), Heat(1 / 2, 120, 4)
_ROTATIONS_FINAL = Heat(1, 100, 8), Heat(0, 150, 8)

_PIXELS = 16  # of the usual sample, for each channel and each axis beyond the first
_PIXELS_PER_SPOKE = 4
_PATTERNED = 3  # times as many, where the target varies by more than `_FLAT` of its largest
_FLAT = 0.2
_PHASE_ONLY = 4  # times as many starts, as phases alone have many more minima
_NEARLY_ALL = 0.8  # from this share of the pixels on, a race takes them all, and so ends at the true minimum
_RACE_TOLERANCE = 1e-5  # of the cost; a descent that promises less has come to rest
_MOST_FORMS = 64  # of the limits, in the early heats of a race
_SWEEP = 6.0  # radians of phase, at most, from the middle of a swept start to its ends


class Search:
    """Races many starts: all take a few steps, and only the better part goes on.

    The race runs in single precision on a sample of the pixels.
    """

    def __init__(self, cost: SmallTipCost) -> None:
        spokes = cost.draft.spokes
        self._cost = cost
        self._starts = spokes.starts * (_PHASE_ONLY if spokes.packing.phase_only else 1)
        self._packing = spokes.packing
        self._problem = spokes.problem
        self._limited = cost.budget is not None
        self._random = np.random.default_rng(spokes.problem.seed)
        sizes = np.abs(self._problem.region.target)
        patterned = np.ptp(sizes) >= _FLAT * sizes.max() or self._problem.suppress is not None
        detail = (self._packing.axes - 1) * (_PATTERNED if patterned else 1)
        channels = max(len(self._packing.modes.useful), 8)
        self._pixels = channels * (_PIXELS + _PIXELS_PER_SPOKE * spokes.count) * detail
        if 1.5 * self._pixels > self._problem.all_isochromats:  # all of them, where a sample saves little
            self._pixels *= 2

    def thorough(self, given: Array) -> Array:
        """The best pulse found, in double precision. It is no worse than `given`.

        Random starts find the best pattern of phase for few spokes. Adding a spoke to the best smaller pulses does
        better for many.
        """
        spokes, run = len(given), self._problem.run
        count = self._starts * min(spokes + 1, 4) // 4
        beam = self._fresh(spokes, 2 * count if self._limited and spokes > 2 else count)
        run.report(0.3)
        if spokes > 2:
            grown = self._fresh(2, self._starts // 3)
            while (size := grown.shape[1]) < spokes:
                grown = self._grow(grown, min(1 + size // 6, spokes - size))
                run.report(0.3 + 0.6 * (grown.shape[1] / spokes) ** 2)
            beam = np.concatenate([beam, grown[:2]])
        return self._better(self._race(np.concatenate([beam, given[None]]), _FINAL)[0], given)

    def quick(self, given: Array) -> Array:
        """The same for a small part of the work."""
        beam = self._fresh(len(given), self._starts // 3)
        return self._race(np.concatenate([beam, given[None]]), _QUICK_FINAL)[0].astype(float)

    def near(self, given: Array) -> Array:
        """The same on exact rotations, from a small-tip pulse. The best are then varied, and race again."""
        count = max(self._starts // 4, 1)
        starts = [given[None], given[None, ::-1], self._reordered(given, count), self._swept(given, 2 * count)]
        starts.append(self._random_spokes(count, len(given), amplitude=1.0, spread=0.3))
        beam = self._race(np.concatenate(starts), _ROTATIONS)
        self._problem.run.report(0.6)
        varied = self._race(self._varied(beam, count), _VARIED)
        return self._better(self._race(np.concatenate([beam[:2], varied[:2]]), _ROTATIONS_FINAL)[0], given)

    def _better(self, found: Array, given: Array) -> Array:
        both = np.array([found, given], np.float32)
        costs, _ = self._cost.descend_all(both, self._problem.all_isochromats, 0, 0.0, Lagrangian(RHO))
        return found.astype(float) if costs[0] <= costs[1] else given

    def _fresh(self, spokes: int, count: int) -> Array:
        starts = self._random_spokes(max(count, 1), spokes, amplitude=1.0, spread=1.0)
        return self._race(starts, _FRESH_LIMITED, 2 * _BEAM) if self._limited else self._race(starts, _FRESH)

    def _grow(self, beam: Array, more: int) -> Array:
        count, axes = max(self._starts // 6, 1), self._packing.axes
        parents = beam[np.arange(count) % len(beam)]
        new = self._random_spokes(count, more, amplitude=0.1, spread=math.sqrt(parents.shape[1]))
        new[..., -axes:] += parents[..., -axes:].mean(axis=1, keepdims=True)
        children = np.concatenate([new, parents], axis=1)  # in front, so that the others keep their delays
        return self._race(children, _GROWN_LIMITED if self._limited else _GROWN)

    def _reordered(self, given: Array, count: int) -> Array:
        """Rotations do not commute, so the order matters."""
        orders = self._random.permuted(np.tile(np.arange(len(given)), (count, 1)), axis=1)
        return self._ending_at_zero(given[orders] + self._random_spokes(count, len(given), amplitude=0.5, spread=0.5))

    def _swept(self, given: Array, count: int) -> Array:
        """The strongest spoke's shim throughout, with a swept frequency. Such pulses forgive B1+ and off-resonance."""
        axes, times = self._packing.axes, np.linspace(-1, 1, len(given))
        weights = np.ascontiguousarray(given[:, :-axes]).view(complex)
        sizes = np.linalg.norm(weights, axis=1)
        shim = weights[sizes.argmax()] / (sizes.max() or 1.0)
        curvature, tilt, size = self._random.uniform([-_SWEEP, -1, 2], [_SWEEP, 1, 3.5], (count, 3)).T[..., None]
        phases = curvature * times**2 + tilt * times
        envelopes = size / max(len(given), 4) * np.exp(1j * phases)
        starts = self._random_spokes(count, len(given), amplitude=0.2, spread=0.2)
        starts[..., :-axes] += (envelopes[..., None] * shim).view(float)
        return starts

    def _varied(self, beam: Array, count: int) -> Array:
        """Each with some noise, and every other one played backwards."""
        pulses = beam[np.arange(count) // 2 % len(beam)]
        pulses[1::2] = pulses[1::2, ::-1]
        return self._ending_at_zero(pulses + self._random_spokes(count, beam.shape[1], amplitude=0.4, spread=0.15))

    def _ending_at_zero(self, pulses: Array) -> Array:
        if self._problem.free_phase:
            pulses[..., -self._packing.axes :] -= pulses[:, -1:, -self._packing.axes :]
        return pulses

    def _random_spokes(self, count: int, spokes: int, amplitude: float, spread: float) -> Array:
        useful = np.repeat(self._packing.modes.useful, 2)
        weights = self._random.standard_normal((count, spokes, len(useful)), np.float32) * useful
        places = self._random.standard_normal((count, spokes, self._packing.axes), np.float32)
        weights *= amplitude / math.sqrt(spokes * useful.sum())
        return np.concatenate([weights, places * (spread / POSITION_UNIT)], axis=2)

    def _race(self, starts: Array, heats: Sequence[Heat], keep: int = _BEAM) -> Array:
        return race(np.asarray(starts, np.float32), heats, self._descend, keep)

    def _descend(self, pulses: Array, heat: Heat) -> Array:
        sample = heat.sample * self._pixels
        if sample > _NEARLY_ALL * self._problem.all_isochromats:
            sample = self._problem.all_isochromats
        return self._stand_in(pulses).descend_all(pulses, sample, heat.steps, _RACE_TOLERANCE, Lagrangian(RHO))[0]

    def _stand_in(self, pulses: Array) -> SmallTipCost:
        """While many pulses race, they keep only to the limits that are highest for one of them or its variations."""
        budget = self._cost.budget
        if budget is None or len(pulses) <= 2 * _BEAM or len(budget.forms) <= _MOST_FORMS:
            return self._cost
        variations = pulses[np.arange(_MOST_FORMS) % len(pulses)]
        variations = variations + self._random_spokes(_MOST_FORMS, pulses.shape[1], amplitude=0.5, spread=0)
        drives = self._packing.drive(np.concatenate([pulses, variations]))
        return replace(self._cost, budget=budget.leading(drives, _MOST_FORMS))
