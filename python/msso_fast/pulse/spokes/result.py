"""A designed spokes or kT-points pulse."""

from dataclasses import dataclass

from ...core import checks
from ...core.results import Result
from ...core.types import Array
from ..hardware.limits import Budget, Limits
from ..hardware.scanner import Scanner
from ..hardware.subpulse import SubPulse
from ..play.waveforms import Waveforms
from .timing import Timing


@dataclass(frozen=True, eq=False, repr=False)
class Pulse(Result):
    """Spoke positions and weights, in the order in which they are played.

    Attributes:
        k: (K, axes), in cycles/m.
        weights: (K, P).
        excitation: `x = Σ_k exp(2πj (r·k − b0 delays[k])) Σ_p b1[p] weights[k, p]` on the grid.
        nrmse: `‖|x| − |target|‖ / ‖target‖` over the mask; for a fixed phase, `‖x − target‖ / ‖target‖`.
        power: `‖weights‖² · mean_mask Σ_p |b1[p]|²`, which has no unit.
        cost: The mean squared error plus `ridge · power`.
        delays: Seconds from the centre of each spoke to the end of the pulse.
        slice_thickness: Metres; None for kT-points.
        history: The cost after each stage of the refinement.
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
    slice_thickness: float | None
    subpulse: SubPulse
    scanner: Scanner
    limits: Limits
    flip: float | None
    hz_per_unit: float
    converged: bool
    history: Array

    _shown = ("weights", "nrmse", "power", "converged")

    def waveforms(self, flip: float | None = None) -> Waveforms:
        """The RF and gradients that give `flip` degrees where `|target|` is 1.

        The default is the flip angle of the design, or else 10. A flip angle that would break a limit of the
        scanner or of the design raises `InputError`, which says what would pass.
        """
        flip = checks.number("flip", (self.flip or 10.0) if flip is None else flip)
        timing = Timing(self.subpulse, self.slice_thickness, self.scanner)
        pauses = timing.pauses_of(self.delays)
        budget = budget_of(timing, pauses, self.limits, self.weights.shape[1], flip)
        if budget.loads(self.weights).max() > 1:
            raise budget.refusal(self.weights, flip, timing.subpulse.duration)
        rf, gradient = timing.play(self.k, self.weights, pauses)
        return Waveforms(flip * rf, gradient, self.scanner.raster, self.scanner, self.hz_per_unit)


def budget_of(timing: Timing, pauses: Array, limits: Limits, channels: int, flip: float) -> Budget:
    """The limits on the weights of a pulse with this timing."""
    dt = timing.scanner.raster
    return Budget(timing.scanner, limits, channels, flip * timing.shape, dt, timing.length(pauses) * dt)
