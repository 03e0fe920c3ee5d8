"""What a pulse is for: the ensemble that it must serve, and the goal there."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import checks
from ...core.errors import InputError
from ...core.types import Array
from ..formats.pulseq_writer import USES
from ..maps.region import Region
from ..play.error import INVERTS_FROM
from .ensemble import Ensemble, scattered_offsets
from .goals import Dephasing, Echo, FlipAngle, Goal, Leakage, Magnetisation, Sum

# Distances from the centre of a slice, in thicknesses.
PASS_BAND = 0.25  # where a flip angle should hold
EDGE = 0.5
STOP_BAND = (0.75, 2.0)  # where nothing should be turned

_FORGIVING_UP_TO = 90.0  # degrees; such pulses are short, and lose little off resonance
_TOLERANCE, _TOLERANCE_WITH_A_MAP = 100.0, 50.0  # Hz: what a shimmed head leaves at 7 T, and what its map misses
_LEAKAGE_WEIGHT = 2.0  # beside the squared NRMSE
_ECHO_LEAKAGE_WEIGHT = 8.0  # beside the echo's miss, which is ten times as large
_SHOULDER_WEIGHT = 0.17  # on the way from the edge to the stop band; it keeps an echo from widening the slice


def checked_tolerance(given: Any, angle: float | None, mapped: bool) -> float:
    """`b0_tolerance` in Hz, or its default for the largest flip angle and for maps with or without b0."""
    if given is not None:
        return checks.number("b0_tolerance", given, zero=True)
    if angle is None or angle <= _FORGIVING_UP_TO:
        return 0.0
    return _TOLERANCE_WITH_A_MAP if mapped else _TOLERANCE


def checked_use(given: str | None, angle: float | None) -> str:
    """`use`, or its default for the largest flip angle."""
    if given is None:
        return "inversion" if angle is not None and angle >= INVERTS_FROM else "excitation"
    if checks.choice("use", given, USES) in ("refocusing", "inversion") and angle is None:
        raise InputError(f"a pulse for {given} is designed at its flip angle; give flip too")
    return given


@dataclass(frozen=True)
class Purpose:
    """`thickness` is None for a pulse that selects no slice."""

    use: str
    flip: float
    free_phase: bool
    b0_tolerance: float
    thickness: float | None
    gamma_bar: float

    def sampled(self, region: Region, voxels: int, random: np.random.Generator) -> tuple[Ensemble, Goal]:
        """Isochromats at about that many voxels, drawn anew, and the goal on them."""
        chosen, weights = region.sample(voxels, random.random())
        part = region.subset(chosen)
        offsets = scattered_offsets(voxels, self.b0_tolerance, random.random())
        if self.thickness is None:
            ensemble = Ensemble.of(part, weights, self.gamma_bar, offsets=offsets)
            return ensemble, self._angle_goal(ensemble)

        refocuses = self.use == "refocusing"
        inner = EDGE if refocuses else PASS_BAND
        bands = [
            _scattered((0, inner), 8 if refocuses else 4, voxels, random),
            _scattered(STOP_BAND, 6, voxels, random),
        ]
        if refocuses:
            bands.append(_scattered((EDGE, STOP_BAND[0]), 2, voxels, random))
        ends = np.cumsum([len(band) for band in bands]).tolist()
        inside, outside, *shoulder = map(slice, [0, *ends], ends)
        ensemble = Ensemble.of(part, weights, self.gamma_bar, self.thickness * np.concatenate(bands), offsets)
        full = math.sin(min(math.radians(self.flip) * np.abs(region.target).max(), math.pi) / 2) ** 2
        terms: list[tuple[float, Goal, slice]]
        if refocuses:
            terms = [(1.0, Echo(ensemble, self.flip), inside), (_SHOULDER_WEIGHT, Leakage(ensemble), shoulder[0])]
            terms.append((_ECHO_LEAKAGE_WEIGHT, Leakage(ensemble), outside))
        else:
            terms = [(1.0, self._angle_goal(ensemble), inside), (_LEAKAGE_WEIGHT / full, Leakage(ensemble), outside)]
        if self.use == "excitation" and self.free_phase:
            terms.append((0.25 / full, Dephasing(ensemble), inside))
        return ensemble, Sum(terms)

    def _angle_goal(self, ensemble: Ensemble) -> Goal:
        """Without a slice, the echo is `sin²(θ / 2)`, so the flip angle θ serves every use."""
        return (FlipAngle if self.free_phase else Magnetisation)(ensemble, self.flip)


def _scattered(band: tuple[float, float], copies: int, voxels: int, random: np.random.Generator) -> Array:
    """Distances within the band on both sides, one from each equal stretch. A regular comb would have aliases."""
    half = copies // 2
    shares = (np.arange(half)[:, None] + random.random((2, half, voxels))) / half
    distances = band[0] + (band[1] - band[0]) * shares
    return np.concatenate([distances[0], -distances[1]])
