"""A designed spokes or kT-points pulse."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...core import checks
from ...core.errors import InputError
from ...core.results import Result
from ...core.types import Array, MaybeNone
from ...kernels import Run
from ..hardware.limits import Limits
from ..hardware.scanner import Scanner
from ..hardware.subpulse import SubPulse
from ..maps.geometry import Geometry, Slab, placement, plane_axes
from ..parts.purpose import checked_use
from ..play.error import INVERTS_FROM
from ..play.waveforms import Waveforms
from .probe import Probe, SliceProfile
from .timing import Timing

_SMALL_TIP = 30.0  # degrees


@dataclass(frozen=True, eq=False, repr=False)
class Pulse(Result):
    """Spoke positions and weights, in the order in which they are played.

    Attributes:
        k: (K, axes), in cycles/m. With a `Geometry`, (K, 3) along the gradient axes.
        weights: (K, P).
        excitation: The small-tip `x = Σ_k exp(2πj (r·k − b0 delays[k])) Σ_p b1[p] weights[k, p]` on the grid.
        nrmse: `‖|x| − |target|‖ / ‖target‖` over the mask; for a fixed phase, `‖x − target‖ / ‖target‖`. Of a
            design for a flip angle, the same of the pulse as played, at the centre of the slice.
        power: `‖weights‖² · mean_mask Σ_p |b1[p]|²`, which has no unit.
        cost: The mean squared error plus `ridge · power`.
        delays: Seconds from the centre of each spoke to the end of the pulse.
        slice_thickness: Metres; None for kT-points.
        mask: The pixels that counted.
        target: As a share of the flip angle, and zero outside the mask.
        fov: Metres along each axis.
        ridge: The penalty on power.
        phase: "free" or "fixed".
        method: How the spokes were placed.
        subpulse: As it is played, with its duration.
        scanner: Whose limits it keeps to.
        limits: Those on power and SAR.
        flip: The degrees that it was designed for; None for a small-tip design.
        hz_per_unit: The amplitude in a Pulseq file of one unit of RF.
        converged: Whether the last descent came to rest.
        probe: A sample of the maps, on which `waveforms` and `slice_profile` simulate it.
        left_out: How many of the given mask did not, for lack of B1+ data.
        geometry: Where the maps lie; None for a plain field of view.
        slab: Where the slice lies.
        flip_angles: Of a design for a flip angle: the simulated degrees inside the mask.
        history: The cost after each stage of the refinement.
        use: What it was designed for; None for a pulse that was saved before that was kept.
        b0_tolerance: The Hz on either side of resonance that it was designed for.
        silent: How many of the first spokes have no weight and are not played, as the duration served fewer better.
        outdated: As in `Waveforms`.
    """

    k: Array
    weights: Array
    excitation: Array
    nrmse: float
    power: float
    cost: float
    delays: Array
    mask: Array
    target: Array
    fov: Array
    ridge: float
    phase: str
    method: str
    slice_thickness: float | MaybeNone
    subpulse: SubPulse
    scanner: Scanner
    limits: Limits
    flip: float | None
    hz_per_unit: float
    converged: bool
    history: Array
    geometry: Geometry | None = None
    slab: Slab | None = None
    flip_angles: Array | MaybeNone = None
    left_out: int = 0
    probe: Probe | None = None
    use: str | None = None
    b0_tolerance: float = 0.0
    silent: int = 0
    outdated: str | None = None

    _shown = ("weights", "nrmse", "power", "converged")

    @property
    def mean_mz(self) -> float | None:
        """The mean Mz over the mask after the pulse, at the flip angle of the design: −1 for a perfect inversion."""
        return None if self.flip_angles is None else float(np.cos(np.radians(self.flip_angles[self.mask])).mean())

    @property
    def worst_mz(self) -> float | None:
        """The largest Mz of the same."""
        return None if self.flip_angles is None else math.cos(math.radians(self.flip_angles[self.mask].min()))

    def waveforms(self, flip: float | None = None) -> Waveforms:
        """The RF and gradients that give `flip` degrees where `|target|` is 1.

        The default is the flip angle of the design, or else 10. A flip angle that would break a limit of the
        scanner or of the design raises `InputError`, which says what would pass. One at which `nrmse` no longer
        holds gives a warning.

        Args:
            flip: Degrees where `|target|` is 1. The default is that of the design, or else 10.

        Returns:
            RF and gradients on the scanner's rasters.

        Raises:
            InputError: That angle breaks a limit.
        """
        flip = checks.number("flip", (self.flip or 10.0) if flip is None else flip)
        timing = self._timing()
        pauses = timing.pauses_of(self.delays[self.silent :])
        budget = timing.budget(pauses, self.limits, self.weights.shape[1], flip)
        if (load := budget.loads(self.weights).max()) > 1:
            raise InputError(
                f"a flip angle of {flip:g} degrees needs {budget.excess(self.weights)}; use a flip angle of at most "
                f"{flip / math.sqrt(load) * 0.99:.3g} degrees, or design for flip={flip:g}"
            )
        if doubt := self._doubt(timing, pauses, flip):
            warnings.warn(f"at {flip:g} degrees {doubt}; design it for that angle, with flip={flip:g}", stacklevel=2)
        k = self.k if self.geometry is None or self.slab is None else self.k @ plane_axes(self.slab.normal)[:2].T
        waves = timing.play(k[self.silent :], flip * self.weights[self.silent :], pauses)
        return replace(
            waves,
            hz_per_unit=self.hz_per_unit,
            flip=flip,
            use=self._use_at(flip),
            outdated=self.outdated,
            **placement(self.geometry),
        )

    def slice_profile(self, flip: float | None = None) -> SliceProfile:
        """The slice's simulated width and the spread of its signal, from up to 512 pixels of the mask.

        Args:
            flip: Degrees where `|target|` is 1. The default is that of the design, or else 10.

        Returns:
            The width in metres, and the spread.
        """
        if self.slice_thickness is None:
            raise InputError("kT-points select no slice")
        if self.probe is None:
            raise InputError("this pulse was saved by version 0.1, without its fields; use mf.bloch with z=")
        flip = checks.number("flip", (self.flip or 10.0) if flip is None else flip)
        timing = self._timing()
        with Run("slice profile") as run:
            return self.probe.profile(
                timing, timing.pauses_of(self.delays[self.silent :]), flip, checked_use(self._use_at(flip), flip), run
            )

    def on_grid(self, shape: tuple[int, ...]) -> Self:
        """With its maps in that shape."""
        maps = {name: getattr(self, name) for name in ("excitation", "mask", "target", "flip_angles")}
        return replace(self, **{name: array.reshape(shape) for name, array in maps.items() if array is not None})

    def _use_at(self, flip: float) -> str | None:
        """At another angle than its own, an excitation is whatever that angle makes it."""
        return None if self.use == "excitation" and flip != self.flip and flip >= INVERTS_FROM else self.use

    @property
    def _tilt(self) -> Array | None:
        return None if self.geometry is None else self.geometry.tilt

    def _timing(self) -> Timing:
        if self.slice_thickness is None:
            return Timing(self.subpulse, None, self.scanner, self._tilt)
        slab = self.slab or Slab(np.array([0.0, 0.0, 1.0]), 0.0, 0.0)
        return Timing(
            self.subpulse,
            replace(slab, thickness=self.slice_thickness),
            self.scanner,
            self._tilt,
            self.use == "refocusing",
        )

    def _doubt(self, timing: Timing, pauses: Array, flip: float) -> str | None:
        """Why `nrmse` does not describe the pulse at this flip angle."""
        if self.probe is None:
            return "this pulse errs by more than its small-tip nrmse" if flip > _SMALL_TIP else None
        if flip == self.flip:
            return None
        free_phase = self.phase == "free"
        with Run("check", threads=1) as run:
            played = self.probe.nrmse(timing, pauses, flip, free_phase, run)
            if self.flip is None:
                stated = self.probe.small_tip_nrmse(self.delays[self.silent :], free_phase)
            else:
                stated = self.probe.nrmse(timing, pauses, self.flip, free_phase, run)
        if played - stated <= max(0.1 * stated, 0.002):
            return None
        return f"this pulse errs by about {played:.2g}, not by its nrmse of {self.nrmse:.2g}"
