"""The spokes' fields at some voxels, from which a pulse is simulated without its maps."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...core import checks, linalg
from ...core.results import Result
from ...core.types import Array
from ...kernels import Run
from ..maps.region import Region, evenly_spread
from ..play.bloch import half_angles
from ..play.error import INVERTS_FROM, played_nrmse
from .timing import Timing

_KEPT = 512  # voxels that a pulse keeps


@dataclass(frozen=True, eq=False, repr=False)
class SliceProfile(Result):
    """The response across a slice: `Mx + j My`, or for an inversion `(1 − Mz) / 2`.

    Attributes:
        z: Metres from the slice's centre, along its normal.
        response: Its mean magnitude over the mask, at each z.
        width: The full width of that at half its maximum, in metres.
        spread: The standard deviation over the mean, across the mask, of the response summed through the slice.
    """

    z: Array
    response: Array
    width: float
    spread: float

    _shown = ("width", "spread")


@dataclass(frozen=True, eq=False)
class Probe:
    """`fields[k] = exp(2πj r·k) Σ_p b1[p] weights[k, p]`, with the off-resonance and the target at those voxels."""

    fields: Array
    b0: Array
    target: Array

    @classmethod
    def of(cls, region: Region, k: Array, weights: Array) -> Self:
        return cls(region.phasors(k, np.zeros(len(k))) * (weights @ region.maps), region.b0, region.target)

    @classmethod
    def sampled(cls, region: Region, k: Array, weights: Array) -> Self:
        """At a few hundred voxels, spread over the region."""
        return cls.of(region.subset(evenly_spread(_KEPT, len(region))) if len(region) > _KEPT else region, k, weights)

    def excitation(self, delays: Array) -> Array:
        """The small-tip x."""
        phasors = np.exp(-2j * np.pi * np.outer(delays, self.b0)) if self.b0.any() else 1
        return np.asarray((self.fields * phasors).sum(axis=0))

    def small_tip_nrmse(self, delays: Array, free_phase: bool) -> float:
        x = self.excitation(delays)
        miss = np.abs(x) - np.abs(self.target) if free_phase else x - self.target
        return math.sqrt(linalg.energy(miss) / linalg.energy(self.target))

    def simulate(
        self, timing: Timing, pauses: Array, flip: float, run: Run, z: Array | None = None
    ) -> tuple[Array, Array]:
        """(Mx + j My, Mz) at the slice's centre, or with a first axis for each z. Each spoke counts as a channel."""
        rf, gradient = timing.in_plane(np.zeros((len(pauses), 2)), flip * np.eye(len(pauses)), pauses)
        steps = half_angles(rf, gradient, timing.scanner.rf_dt, timing.scanner.gamma_bar, merge=True)
        heights = np.zeros(1) if z is None else z
        places = np.zeros((4, len(heights), len(self.b0)))
        places[2] = heights[:, None]
        places[3] = self.b0
        maps = checks.packed(self.fields if z is None else np.tile(self.fields, len(z)), complex)
        mxy, mz = np.empty(maps.shape[1], complex), np.empty(maps.shape[1])
        run.kernels.simulate_bloch(*steps, maps, places.reshape(4, -1), mxy, mz, run.threads)
        return (mxy, mz) if z is None else (mxy.reshape(len(z), -1), mz.reshape(len(z), -1))

    def nrmse(self, timing: Timing, pauses: Array, flip: float, free_phase: bool, run: Run) -> float:
        return played_nrmse(*self.simulate(timing, pauses, flip, run), self.target, flip, free_phase)

    def profile(self, timing: Timing, pauses: Array, flip: float, run: Run) -> SliceProfile:
        assert timing.slab is not None
        z = np.linspace(-2, 2, 81) * timing.slab.thickness
        mxy, mz = self.simulate(timing, pauses, flip, run, z)
        wanted = np.abs(self.target) >= np.abs(self.target).max() / 2
        responses = ((1 - mz) / 2 if flip >= INVERTS_FROM else mxy)[:, wanted]
        mean = np.abs(responses).mean(axis=1)
        signals = np.abs(responses.sum(axis=0) / self.target[wanted])
        return SliceProfile(z, mean, full_width(z, mean), float(signals.std() / (signals.mean() or 1.0)))


def full_width(z: Array, values: Array) -> float:
    """Between the outermost places where the values pass half of their largest."""
    half = values.max() / 2
    first, last = np.flatnonzero(values >= half)[[0, -1]]
    rising = [max(first - 1, 0), first]
    falling = [min(last + 1, len(z) - 1), last]
    return float(np.interp(half, values[falling], z[falling]) - np.interp(half, values[rising], z[rising]))
