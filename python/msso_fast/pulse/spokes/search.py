"""The search for good spokes among the many local minima of the cost."""

import math
from dataclasses import replace

import numpy as np

from ...core.types import Array
from .model import POSITION_UNIT
from .objective import Objective

_BEAM = 3
_MOST_FORMS = 64  # of the limits, in the early rounds of a race


class Search:
    """Races many starts: all take a few steps, and only the better part goes on.

    Starts come from two sources. Random ones find the best phase pattern for few spokes; adding a spoke to the
    best smaller pulses does better for many. The race runs in single precision on a sample of the pixels.
    """

    def __init__(self, objective: Objective, starts: int, seed: int) -> None:
        self._objective, self._starts = objective, starts
        self._model = model = objective.model
        self._random = np.random.default_rng(seed)
        magnitudes = np.abs(model.region.target)
        detail = (model.axes - 1) * (1 if np.ptp(magnitudes) < 0.2 * magnitudes.max() else 3)
        self._pixels = max(len(model.useful), 8) * (16 + 4 * len(objective.pauses)) * detail
        self._pixels *= 2 if 1.5 * self._pixels > len(magnitudes) else 1  # all of them, where a sample saves little

    def best(self, given: Array) -> Array:
        """The best pulse found, in double precision. It is no worse than `given`."""
        spokes, run = len(self._objective.pauses), self._model.run
        more = 2 if self._objective.budget is not None and spokes > 2 else 1  # limits make many more minima
        beam = self._fresh(spokes, more * self._starts * min(spokes + 1, 4) // 4)
        run.report(0.3)
        if spokes > 2:
            grown = self._fresh(2, self._starts // 3)
            while grown.shape[1] < spokes:
                grown = self._grow(grown, min(1 + grown.shape[1] // 6, spokes - grown.shape[1]))
                run.report(0.3 + 0.6 * (grown.shape[1] / spokes) ** 2)
            beam = np.concatenate([beam, grown[:2]])
        finalists = np.concatenate([beam, given[None]], dtype=np.float32)
        best = self._race(finalists, [(len(finalists), 30), (3, 60), (1, 300)], 8 * self._pixels)[0].astype(float)
        return self._better(best, given)

    def rough(self, given: Array) -> Array:
        """The same for a small part of the work."""
        beam = self._fresh(len(given), self._starts // 3)
        finalists = np.concatenate([beam, given[None]], dtype=np.float32)
        return self._race(finalists, [(len(finalists), 40), (1, 60)], self._pixels)[0].astype(float)

    def best_near(self, given: Array) -> Array:
        """The same from variations of a small-tip pulse. Rotations do not commute, so its order matters too."""
        count, axes = max(self._starts // 3, 1), self._model.axes
        orders = self._random.permuted(np.tile(np.arange(len(given)), (count, 1)), axis=1)
        starts = given[orders] + self._random_spokes(count, len(given), amplitude=0.5, spread=0.5)
        starts[0] = given
        starts[1:2] = given[::-1]
        if self._model.free_phase:
            starts[..., -axes:] -= starts[:, -1:, -axes:]
        beam = self._race(starts.astype(np.float32), [(count, 30), (count // 2, 60)], self._pixels, 2 * _BEAM)
        beam = self._race(beam, [(count // 4, 100)], 2 * self._pixels)
        return self._better(self._race(beam, [(2, 80)], 6 * self._pixels)[0].astype(float), given)

    def _better(self, found: Array, given: Array) -> Array:
        costs, _ = self._objective.descend(np.array([found, given]), len(self._model.region), 0, 0.0)
        return found if costs[0] <= costs[1] else given

    def _fresh(self, spokes: int, count: int) -> Array:
        count = max(count, 1)
        starts = self._random_spokes(count, spokes, amplitude=1.0, spread=1.0)
        steps = (12, 16, 32) if self._objective.budget is None else (15, 20, 40)  # limits slow the descent
        keep = _BEAM if self._objective.budget is None else 2 * _BEAM
        return self._race(starts, list(zip((count, count // 2, count // 4), steps)), self._pixels, keep)

    def _grow(self, beam: Array, more: int) -> Array:
        count, axes = max(self._starts // 6, 1), self._model.axes
        parents = beam[np.arange(count) % len(beam)]
        new = self._random_spokes(count, more, amplitude=0.1, spread=math.sqrt(parents.shape[1]))
        new[..., -axes:] += parents[..., -axes:].mean(axis=1, keepdims=True)
        children = np.concatenate([new, parents], axis=1)  # in front, so that the others keep their delays
        steps = (26, 36, 36) if self._objective.budget is None else (30, 40, 40)
        return self._race(children, list(zip((count, count // 2, _BEAM), steps)), self._pixels)

    def _random_spokes(self, count: int, spokes: int, amplitude: float, spread: float) -> Array:
        useful = np.repeat(self._model.useful, 2)
        weights = self._random.standard_normal((count, spokes, len(useful)), np.float32) * useful
        places = self._random.standard_normal((count, spokes, self._model.axes), np.float32)
        weights *= amplitude / math.sqrt(spokes * useful.sum())
        return np.concatenate([weights, places * (spread / POSITION_UNIT)], axis=2)

    def _race(self, pulses: Array, rounds: list[tuple[int, int]], pixels: int, keep: int = _BEAM) -> Array:
        """Run rounds of (how many, steps), and return the best few. Pulses of equal cost count once."""
        for count, steps in rounds:
            pulses = pulses[: max(count, 1)]
            costs, _ = self._stand_in(pulses).descend(pulses, pixels, steps, 1e-6)
            order = np.argsort(costs, kind="stable")
            costs = costs[order]
            pulses = pulses[order[np.append(True, costs[1:] > costs[:-1] * (1 + 1e-4))]]
        return pulses[:keep]

    def _stand_in(self, pulses: Array) -> Objective:
        """While many pulses race, they keep only to the limits that are highest for one of them or its variations."""
        budget = self._objective.budget
        if budget is None or len(pulses) <= 2 * _BEAM or len(budget.forms) <= _MOST_FORMS:
            return self._objective
        variations = pulses[np.arange(_MOST_FORMS) % len(pulses)]
        variations = variations + self._random_spokes(_MOST_FORMS, pulses.shape[1], amplitude=0.5, spread=0)
        drives = self._model.drive(np.concatenate([pulses, variations]))
        return replace(self._objective, budget=budget.leading(drives, _MOST_FORMS))
