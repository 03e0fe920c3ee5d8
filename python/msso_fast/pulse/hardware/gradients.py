"""Gradient lobes on the raster. A sample holds for one raster time, and a lobe starts and ends at zero."""

import math

import numpy as np

from ...core.errors import InputError
from ...core.types import Array
from .scanner import Scanner

MARGIN = 1 - 1e-4  # of each limit, so that it still holds after a file has rounded the amplitudes


def ramp(amplitude: float, scanner: Scanner) -> Array:
    """The shortest rise from zero to `amplitude`."""
    count = scanner.samples(abs(amplitude) / (MARGIN * scanner.max_slew))
    return amplitude * (np.arange(count) + 0.5) / max(count, 1)


def blip_samples(areas: Array, scanner: Scanner) -> Array:
    """The fewest samples that give each of `areas`, in T s/m."""
    sizes = np.abs(areas)
    most = float(sizes.max()) / MARGIN
    enough = 2 * math.sqrt(most / scanner.max_slew) + most / scanner.max_gradient
    reach = np.cumsum(_steepest(np.arange(scanner.samples(enough) + 2) // 2, scanner)) * scanner.raster
    return np.where(sizes > 0, np.searchsorted(reach, sizes) + 1, 0)


def blip(area: float, scanner: Scanner) -> Array:
    """The shortest lobe with the given area: a triangle or a trapezoid."""
    places = np.arange(int(blip_samples(np.array([area]), scanner)[0]))
    shape = _steepest(np.minimum(places, places[::-1]), scanner)
    return shape * (area / (shape.sum() * scanner.raster)) if area else shape


def _steepest(from_edge: Array, scanner: Scanner) -> Array:
    return MARGIN * np.minimum(scanner.max_gradient, scanner.max_slew * scanner.raster * (from_edge + 0.5))


def with_ramps(gradient: Array, least_lead: int, least_tail: int, scanner: Scanner) -> tuple[Array, int]:
    """(T, axes) samples led up from zero and back down, and how many were put in front. k is left as it was."""

    def rise(edge: float) -> Array:
        return ramp(edge if abs(edge) > scanner.max_slew * scanner.raster / 2 else 0.0, scanner)

    heads, falls = [rise(edge) for edge in gradient[0]], [rise(edge)[::-1] for edge in gradient[-1]]
    tails = [np.append(fall, blip(-fall.sum() * scanner.raster, scanner)) for fall in falls]
    lead, tail = max(least_lead, *map(len, heads)), max(least_tail, *map(len, tails))
    whole = np.pad(gradient, [(lead, tail), (0, 0)])
    for axis, (before, after) in enumerate(zip(heads, tails)):
        whole[lead - len(before) : lead, axis] = before
        whole[lead + len(gradient) :, axis][: len(after)] = after
    return whole, lead


def check_playable(gradient: Array, scanner: Scanner) -> None:
    """Refuse (T, axes) samples that break the amplitude or slew limit. Zero lies half a sample beyond each end."""
    slew = np.abs(np.diff(gradient, axis=0, prepend=-gradient[:1], append=-gradient[-1:])).max() / scanner.raster
    for name, needed, unit in (("max_gradient", np.abs(gradient).max(), "T/m"), ("max_slew", slew, "T/m/s")):
        if needed > getattr(scanner, name):
            raise InputError(
                f"the gradient needs {name} of at least {needed * 1.001:.4g} {unit}, but the scanner has "
                f"{getattr(scanner, name):.4g}; slow the gradient down, or give the scanner's true limit"
            )
