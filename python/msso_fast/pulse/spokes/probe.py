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
from ..parts.ensemble import Ensemble, Steps
from ..parts.goals import magnetisation
from ..play.bloch import half_angles
from ..play.error import JUDGED_BY_MZ, full_width, played_nrmse
from .timing import Timing

_KEPT = 512  # voxels that a pulse keeps


@dataclass(frozen=True, eq=False, repr=False)
class SliceProfile(Result):
    """The response across a slice: `Mx + j My`, or for an inversion or a refocusing `(1 − Mz) / 2`.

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
        dt, gamma_bar = timing.scanner.rf_dt, timing.scanner.gamma_bar
        if z is not None:
            region = Region(self.fields, np.zeros((len(self.b0), 2)), self.target, self.b0)
            ensemble = Ensemble.of(region, None, gamma_bar, depths=z[:, None])
            m = magnetisation(ensemble.rotations(Steps.merged(rf, gradient, dt, gamma_bar), run).spinors).astype(float)
            return m[0] + 1j * m[1], m[2]
        places = np.zeros((4, len(self.b0)))
        places[3] = self.b0
        mxy, mz = np.empty(len(self.b0), complex), np.empty(len(self.b0))
        steps = half_angles(rf, gradient, dt, gamma_bar, merge=True)
        run.kernels.simulate_bloch(*steps, checks.packed(self.fields, complex), places, mxy, mz, run.threads)
        return mxy, mz

    def nrmse(self, timing: Timing, pauses: Array, flip: float, free_phase: bool, run: Run) -> float:
        return played_nrmse(*self.simulate(timing, pauses, flip, run), self.target, flip, free_phase)

    def profile(self, timing: Timing, pauses: Array, flip: float, use: str, run: Run) -> SliceProfile:
        assert timing.slab is not None
        z = np.linspace(-2, 2, 81) * timing.slab.thickness
        mxy, mz = self.simulate(timing, pauses, flip, run, z)
        wanted = np.abs(self.target) >= np.abs(self.target).max() / 2
        responses = ((1 - mz) / 2 if use in JUDGED_BY_MZ else mxy)[:, wanted]
        mean = np.abs(responses).mean(axis=1)
        signals = np.abs(responses.sum(axis=0) / self.target[wanted])
        return SliceProfile(z, mean, full_width(z, mean), float(signals.std() / (signals.mean() or 1.0)))
