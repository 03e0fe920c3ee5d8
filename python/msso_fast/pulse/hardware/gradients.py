"""Gradient lobes on the raster. A sample holds for one raster time, and a lobe starts and ends at zero."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.errors import InputError
from ...core.types import Array
from .scanner import Scanner, samples_of

MARGIN = 1 - 1e-4  # of each limit, so that it still holds after a file has rounded the amplitudes


@dataclass(frozen=True)
class Lobes:
    """Makes the shortest lobes within an amplitude and a slew rate.

    `cornered` lobes are trapezoids whose corners lie between samples, which `subdivided` needs.
    """

    max_gradient: float
    max_slew: float
    raster: float
    cornered: bool = False

    def ramp(self, amplitude: float) -> Array:
        """The shortest rise from zero to `amplitude`."""
        count = samples_of(abs(amplitude) / (MARGIN * self.max_slew), self.raster)
        return amplitude * (np.arange(count) + 0.5) / max(count, 1)

    def blip_samples(self, areas: Array) -> Array:
        """The fewest samples that give each of `areas`, in T s/m."""
        sizes = np.abs(areas)
        most = float(sizes.max()) / MARGIN
        enough = 2 * math.sqrt(most / self.max_slew) + most / self.max_gradient
        counts = np.arange(1, samples_of(enough, self.raster) + 5)
        if self.cornered:
            rises = np.minimum(counts // 2, self._longest_rise)
            largest_areas = self._steepest(rises - 0.5) * (counts - rises)
        else:
            largest_areas = np.cumsum(self._steepest((counts - 1) // 2))
        return np.where(sizes > 0, np.searchsorted(largest_areas * self.raster, sizes) + 1, 0)

    def blip(self, area: float) -> Array:
        """The shortest lobe with the given area: a triangle or a trapezoid."""
        places = np.arange(int(self.blip_samples(np.array([area]))[0]))
        from_edge = np.minimum(places, places[::-1])
        if self.cornered:
            shape = np.minimum(from_edge + 0.5, min(len(places) // 2, self._longest_rise))
        else:
            shape = self._steepest(from_edge)
        return shape * (area / (shape.sum() * self.raster)) if area else shape

    @property
    def _longest_rise(self) -> int:
        return max(samples_of(self.max_gradient / self.max_slew, self.raster), 1)

    def _steepest(self, from_edge: Array) -> Array:
        return MARGIN * np.minimum(self.max_gradient, self.max_slew * self.raster * (from_edge + 0.5))


def subdivided(gradient: Array, parts: int) -> Array:
    """(T, axes) samples of cornered lobes, on a raster that many times as fine."""
    if parts == 1:
        return gradient
    # Each sample is the mean of the corners on its two sides, and the first corner is zero.
    signs = (-1.0) ** np.arange(len(gradient))[:, None]
    ends = 2 * signs * np.cumsum(signs * gradient, axis=0)
    half_rises = np.where(np.abs(ends - gradient) > 1e-9 * np.abs(gradient).max(), ends - gradient, 0)
    across = (2 * np.arange(parts) + 1) / parts - 1
    return (gradient[:, None] + across[:, None] * half_rises[:, None]).reshape(-1, gradient.shape[1])


def with_ramps(gradient: Array, lobes: Lobes) -> tuple[Array, int]:
    """(T, axes) samples led up from zero and back down, and how many were put in front. k is left as it was."""

    def rise(edge: float) -> Array:
        return lobes.ramp(edge if abs(edge) > lobes.max_slew * lobes.raster / 2 else 0.0)

    heads = [rise(edge) for edge in gradient[0]]
    falls = [rise(edge)[::-1] for edge in gradient[-1]]
    tails = [np.append(fall, lobes.blip(-fall.sum() * lobes.raster)) for fall in falls]
    lead = max(map(len, heads))
    whole = np.pad(gradient, [(lead, max(map(len, tails))), (0, 0)])
    for axis, (before, after) in enumerate(zip(heads, tails)):
        whole[lead - len(before) : lead, axis] = before
        whole[lead + len(gradient) :, axis][: len(after)] = after
    return whole, lead


def mean_between(times: Array, values: Array, edges: Array) -> Array:
    """The mean, between each two edges, of the function that is linear between the points and zero beyond them."""
    trapezoids = np.diff(times) * (values[1:] + values[:-1]) / 2
    areas = np.append(0, np.cumsum(trapezoids))
    inside = np.clip(edges, times[0], times[-1])
    before = np.searchsorted(times, inside, side="right") - 1
    rest = (inside - times[before]) * (values[before] + np.interp(inside, times, values)) / 2
    return np.diff(areas[before] + rest) / np.diff(edges)


def delayed(gradient: Array, dt: float, delay: float) -> Array:
    """(T, axes) samples that come `delay` seconds later."""
    edges = np.arange(len(gradient) + 1.0)
    areas = np.cumsum(np.pad(gradient, [(1, 0), (0, 0)]), axis=0)
    return np.diff([np.interp(edges - delay / dt, edges, area) for area in areas.T]).T


def corners_of(samples: Array, largest_step: float, largest: float) -> Array:
    """The values at the edges of samples, from zero to zero, of lines that keep their area and the limits."""
    signs = (-1.0) ** np.arange(len(samples))
    exact = np.append(0, 2 * signs * np.cumsum(signs * samples))  # each sample is the mean of its two corners
    playable = np.abs(np.diff(exact)).max() <= largest_step and np.abs(exact).max() <= largest
    if playable and abs(exact[-1]) < 1e-6 * largest_step:
        return np.append(exact[:-1], 0)
    return np.pad((samples[1:] + samples[:-1]) / 2, 1)


def gradient_excess(gradient: Array, dt: float, scanner: Scanner, tilt: Array | None = None) -> str | None:
    """Words for the limit on amplitude or slew that (T, 3) samples break once they are tilted, if they do.

    Zero lies half a sample beyond each end.
    """
    gradient = gradient if tilt is None else gradient @ tilt.T
    steps = np.diff(gradient, axis=0, prepend=-gradient[:1], append=-gradient[-1:])
    needs = [("max_gradient", np.abs(gradient).max(), "T/m"), ("max_slew", np.abs(steps).max() / dt, "T/m/s")]
    for name, needed, unit in needs:
        if needed > (limit := getattr(scanner, name)):
            return (
                f"the gradient needs {name} of at least {needed * 1.001:.4g} {unit}, but the scanner has "
                f"{limit:.4g}; slow the gradient down, or give the scanner's true limit"
            )
    return None


def check_playable(gradient: Array, dt: float, scanner: Scanner, tilt: Array | None = None) -> None:
    if excess := gradient_excess(gradient, dt, scanner, tilt):
        raise InputError(excess)


def still_to_come(steps: Array) -> Array:
    """The sum of the steps from the middle of each to the end. Of a gradient, that is excitation k-space, negated."""
    return np.asarray(np.cumsum(steps[::-1], axis=0)[::-1] - steps / 2)
