"""A designed spokes or kT-points pulse."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...core import checks, linalg
from ...core.arguments import spelt
from ...core.errors import InputError, warn, warn_unconverged
from ...core.results import Result
from ...core.types import Array, MaybeNone
from ...kernels import Run
from ..hardware.limits import Budget, Limits
from ..hardware.scanner import Scanner
from ..maps.geometry import Geometry, Slab, axes_of, placement
from ..maps.region import Region
from ..play.waveforms import INVERTS_FROM, Waveforms
from ..verifier.simulation import Simulation, full_width
from ..verifier.verdict import Verified, holes, with_centre
from .subpulse import SubPulse
from .timing import Timing
from .variables import Draft

_SMALL_TIP = 30.0  # degrees
_KEPT = 512  # voxels that a pulse keeps


@dataclass(frozen=True, eq=False, repr=False)
class SliceProfile(Result):
    """The response across a slice: `Mx + j My`, or for an inversion or a refocusing `(1 − Mz) / 2`.

    Attributes:
        z: Metres from the slice's centre, along its normal.
        response: Its mean magnitude over the mask, at each z.
        width: The full width of that at half its maximum, in metres.
        spread: The standard deviation over the mean, across the mask, of the response summed through the slice.
        settings: The numbers, words and switches of the call that made it.
    """

    z: Array
    response: Array
    width: float
    spread: float

    _shown = ("width", "spread")


@dataclass(frozen=True, eq=False)
class Probe:
    """The spokes' fields at some voxels, on which a pulse is simulated without its maps.

    `fields[k] = exp(2πj r·k) Σ_p b1[p] weights[k, p]`. Each stands for a channel that plays its spoke alone.
    """

    fields: Array
    b0: Array  # with the frequency that the pulse acts on
    target: Array
    depths: Array | None = None  # metres from the centre of a slab

    @classmethod
    def of(cls, region: Region, k: Array, weights: Array) -> Self:
        part = region.at_most(_KEPT)
        return cls(part.fields(k, weights, np.zeros(len(k))), part.b0, part.target, part.positions[:, 2])

    def simulation(self, waves: Waveforms, free_phase: bool, run: Run) -> Simulation:
        """Of waveforms with a channel for each spoke, and without blips."""
        places = np.zeros((len(self.b0), 3))
        if waves.slab is not None:
            places += np.outer(waves.slab.offset + (0 if self.depths is None else self.depths), waves.slab.normal)
        return Simulation(waves, Region(self.fields, places, self.target, self.b0 - waves.frequency), free_phase, run)

    def small_tip_nrmse(self, delays: Array, free_phase: bool) -> float:
        x = (self.fields * np.exp(-2j * np.pi * np.outer(delays, self.b0))).sum(axis=0)
        return math.sqrt(linalg.energy(_miss(x, self.target, free_phase)) / linalg.energy(self.target))

    def profile(self, timing: Timing, pauses: Array, flip: float, use: str | None, run: Run) -> SliceProfile:
        assert timing.slab is not None
        waves = timing.in_plane(np.zeros((len(pauses), 2)), flip * np.eye(len(pauses)), pauses)
        simulation = self.simulation(replace(waves, flip=flip, use=use), True, run)
        depths = np.linspace(-2, 2, 81)
        voxels, a, b = simulation.through_the_slice(depths)
        responses = simulation.response(a, b)
        z = depths * timing.slab.thickness
        mean = np.abs(responses).mean(axis=1, dtype=float)
        signals = np.abs(responses.sum(axis=0) / voxels.target)
        return SliceProfile(z, mean, full_width(z, mean), float(signals.std() / (signals.mean() or 1.0)))


@dataclass(frozen=True, eq=False, repr=False)
class Pulse(Result):
    """Spoke positions and weights, in the order in which they are played.

    Attributes:
        k: (K, axes), in cycles/m. With a `Geometry` or a slab, (K, 3) along the gradient axes.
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
        suppress: The offset in Hz that it spares, if any.
        frequency: The offset in Hz that it acts on: zero, or that of fat.
        outside_slab: How many voxels of the mask lie beyond the pass band of a slab, and did not count.
        settings: The numbers, words and switches of the call that made it.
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
    suppress: float | None = None
    frequency: float = 0.0
    outside_slab: int = 0

    _shown = ("weights", "nrmse", "power", "converged")

    @property
    def mean_mz(self) -> float | None:
        """The mean Mz over the mask after the pulse, at the flip angle of the design: −1 for a perfect inversion."""
        if self.flip_angles is None:
            return None
        return float(np.cos(np.radians(self.flip_angles[self.mask])).mean())

    @property
    def worst_mz(self) -> float | None:
        """The largest Mz of the same."""
        if self.flip_angles is None:
            return None
        return math.cos(math.radians(self.flip_angles[self.mask].min()))

    def waveforms(self, flip: float | None = None) -> Waveforms:
        """The RF and gradients that give `flip` degrees where `|target|` is 1.

        The default is the flip angle of the design, or else 10. A flip angle that would break a limit of the
        scanner or of the design raises `InputError`, which says what would pass. One at which `nrmse` no longer
        holds gives a warning. So do the verifier's slow checks, which wait until now.

        Args:
            flip: Degrees where `|target|` is 1. The default is that of the design, or else 10.

        Returns:
            RF and gradients on the scanner's rasters.

        Raises:
            InputError: That angle breaks a limit.
        """
        flip = self._checked(flip)
        waves = waveforms_of(self, flip)
        shape = flip * self._timing.shape
        budget = Budget(self.scanner, self.limits, len(waves.rf), shape, self.scanner.rf_dt, waves.duration)
        if (load := budget.loads(self.weights).max()) > 1:
            raise InputError(
                f"a flip angle of {flip:g} degrees needs {budget.excess(self.weights)}; use a flip angle of at most "
                f"{flip / math.sqrt(load) * 0.99:.3g} degrees, or design for {spelt('flip', flip)}"
            )
        advice = f"design it for that angle, with {spelt('flip', flip)}"
        if self.probe is None:
            if flip > _SMALL_TIP:
                warn(f"at {flip:g} degrees this pulse errs by more than its small-tip nrmse; {advice}")
            return waves
        with Run("verifier", threads=1) as run:
            simulation = self._simulation(flip, run)
            played, stated = simulation.error(), self._stated_error(run)
            if played - stated > max(0.1 * stated, 0.002):
                error = f"errs by about {played:.2g}, not by its nrmse of {self.nrmse:.2g}"
                warn(f"at {flip:g} degrees this pulse {error}; {advice}")
            return with_centre(waves, simulation)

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
        flip = self._checked(flip)
        with Run("slice profile") as run:
            return self.probe.profile(self._timing, self._pauses, flip, self._use_at(flip), run)

    def on_grid(self, shape: tuple[int, ...]) -> Self:
        """With its maps in that shape."""
        maps = {name: getattr(self, name) for name in ("excitation", "mask", "target", "flip_angles")}
        return replace(self, **{name: array.reshape(shape) for name, array in maps.items() if array is not None})

    def _use_at(self, flip: float) -> str | None:
        """At another angle than its own, an excitation is whatever that angle makes it."""
        return None if self.use == "excitation" and flip != self.flip and flip >= INVERTS_FROM else self.use

    def _checked(self, flip: float | None) -> float:
        return checks.number("flip", (self.flip or 10.0) if flip is None else flip)

    @property
    def _timing(self) -> Timing:
        slab = self.slab
        if slab is None and self.slice_thickness is not None:  # as version 0.1 saved it
            slab = Slab(np.array([0.0, 0.0, 1.0]), 0.0, self.slice_thickness)
        tilt = None if self.geometry is None else self.geometry.tilt
        return Timing(self.subpulse, slab, self.scanner, tilt, self.use == "refocusing")

    @property
    def _pauses(self) -> Array:
        return self._timing.pauses_of(self.delays[self.silent :])

    def _played(self, k: Array, weights: Array, flip: float) -> Waveforms:
        return replace(
            self._timing.play(k, flip * weights, self._pauses),
            hz_per_unit=self.hz_per_unit,
            flip=flip,
            use=self._use_at(flip),
            limits=self.limits,
            suppress=self.suppress,
            frequency=self.frequency,
            outdated=self.outdated,
            **placement(self.geometry),
        )

    def _simulation(self, flip: float, run: Run) -> Simulation:
        assert self.probe is not None
        count = len(self.probe.fields)
        waves = self._played(np.zeros((count, 2)), np.eye(count), flip)
        return self.probe.simulation(waves, self.phase == "free", run)

    def _stated_error(self, run: Run) -> float:
        """`nrmse`, on the probe's voxels alone."""
        assert self.probe is not None
        if self.flip is None:
            return self.probe.small_tip_nrmse(self.delays[self.silent :], self.phase == "free")
        return self._simulation(self.flip, run).error()


def waveforms_of(pulse: Pulse, flip: float) -> Waveforms:
    """At any flip angle, without a check."""
    k = pulse.k[pulse.silent :]
    if pulse.slab is not None and k.shape[1] == 3:
        k = k @ axes_of(pulse.slab)[:2].T
    return pulse._played(k, pulse.weights[pulse.silent :], flip)


def pulse_of(verified: Verified[Draft], count: int) -> Pulse:
    """With silent spokes up to that count. Its maps have a first axis of subjects."""
    draft, outcome = verified.design, verified.outcome
    problem, grid = draft.problem, draft.problem.grid
    if not draft.converged:
        warn_unconverged("the spokes design stopped before it converged; a larger ridge would help")
    weights = draft.weights
    if problem.free_phase:
        strongest = weights.flat[np.abs(weights).argmax()]
        weights = weights * np.exp(-1j * np.angle(strongest))
    k = draft.k @ axes_of(problem.slab)[: draft.k.shape[1]]
    along_the_grid = k @ grid.axes.T
    at_frequency = weights * np.exp(-2j * np.pi * problem.frequency * draft.delays)[:, None]
    excitation = np.array([s.excitation(along_the_grid, at_frequency, draft.delays) for s in problem.subjects])

    described = problem.described()
    if outcome is None:
        x = excitation[described["mask"]]
        miss = _miss(x, problem.region.target, problem.free_phase)
        nrmse = math.sqrt(problem.region.mean(np.abs(miss) ** 2) / problem.target_power)
        for hole in holes(problem.subjects, np.abs(x), limits_bind=False):
            warn(hole)
    else:
        nrmse = outcome.nrmse
    cost = nrmse**2 * problem.target_power + problem.ridge * draft.power
    silent = count - len(k)
    in_front = [(silent, 0), (0, 0)]
    return Pulse(
        k=np.pad(along_the_grid if grid.geometry is None else k, in_front, "edge"),
        weights=np.pad(weights, in_front),
        delays=np.pad(draft.delays, in_front[0], "edge"),
        excitation=excitation,
        nrmse=nrmse,
        power=draft.power,
        cost=cost,
        ridge=problem.ridge,
        method=draft.spokes.method,
        slice_thickness=None if problem.slab is None else problem.slab.thickness,
        subpulse=draft.timing.subpulse,
        scanner=problem.scanner,
        limits=problem.limits,
        hz_per_unit=problem.hz_per_unit,
        converged=draft.converged,
        history=np.array(draft.history or [cost]),
        slab=problem.slab,
        flip_angles=None if outcome is None else problem.on_grids(outcome.angles),
        probe=Probe.of(problem.region, draft.k, weights),
        use=problem.use,
        silent=silent,
        suppress=problem.suppress,
        frequency=problem.frequency,
        **described,
    )


def _miss(x: Array, target: Array, free_phase: bool) -> Array:
    return np.abs(x) - np.abs(target) if free_phase else x - target
