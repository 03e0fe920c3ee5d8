"""Spokes as variables: their settings, their numbers without units, and a pulse in the making."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...core import checks, linalg, slips
from ...core.arguments import spelt
from ...core.errors import InputError, warn
from ...core.types import Array, ArrayLike
from ...sparse.solve import METHODS as SPARSE_METHODS
from ..hardware.limits import Budget
from ..play.bloch import target_spinors
from ..play.ensemble import map_rows, tiled
from ..play.waveforms import Waveforms
from ..problem.objective import ChannelModes
from ..problem.problem import PulseProblem
from ..verifier.refusal import no_time
from .subpulse import SubPulse
from .timing import Timing

METHODS = (*SPARSE_METHODS, "fourier")
STARTS = 72
POSITION_UNIT = 4.0  # radians of phase across the region's RMS radius; makes positions about as stiff as weights
SLAB_TIME_BANDWIDTH = 8.0  # makes a sinc flat over the pass band of a slab
_LEAST_ROOT = 1e-9  # of a weight, as single precision holds its square
_SHRINK = 0.8  # of all positions at a time, until their blips fit


class Packing:
    """Spokes as a real (K, 2 modes + axes) array, along which the cost curves by about 1: weights, then position.

    The channels are replaced by their modes, and the positions are measured from the region's centre. `extra_ridge`
    is about what limits add to the penalty on power; it changes only the scaling.
    """

    def __init__(self, problem: PulseProblem, phase_only: bool, extra_ridge: float = 0.0) -> None:
        region = problem.region
        self.problem = problem
        self.phase_only = phase_only
        self.axes = 3 if problem.slab is None else 2
        modes_of = ChannelModes.unmixed if phase_only else ChannelModes.of
        self.modes = modes_of(region, problem.ridge + extra_ridge, math.sqrt(problem.target_power / region.power))
        self.penalty = problem.ridge * self.modes.stretch**2
        self.centre = region.positions.mean(axis=0)[: self.axes]
        self.k_unit = POSITION_UNIT / (2 * np.pi * region.spread[: self.axes])
        self._tiles: dict[tuple[int, Any, float | None], Array] = {}

    def pack(self, k: Array, weights: Array) -> Array:
        centred = weights * np.exp(2j * np.pi * k @ self.centre)[:, None]
        return np.hstack([(centred @ self.modes.to_modes).view(float), k / self.k_unit])

    def unpack(self, pulse: Array) -> tuple[Array, Array]:
        """(k, weights)."""
        k = pulse[:, -self.axes :] * self.k_unit
        return k, self.drive(pulse) * np.exp(-2j * np.pi * k @ self.centre)[:, None]

    def drive(self, pulse: Array) -> Array:
        """The weights, but for a phase of each spoke."""
        coefficients = np.ascontiguousarray(pulse[..., : -self.axes], float).view(complex)
        return np.asarray(coefficients @ self.modes.to_channels)

    def real_to_channels(self) -> Array:
        """The matrix from a spoke's variables to the real parts of its `drive`, and then the imaginary parts."""
        to_channels = self.modes.to_channels
        rows = np.stack([to_channels, 1j * to_channels], axis=1).reshape(-1, to_channels.shape[1])
        return np.hstack([rows.real, rows.imag])

    def tiles(self, count: int, dtype: Any, flip: float | None) -> Array:
        """That many isochromats as the kernels take them: for the small-tip cost, or for rotations at `flip`."""
        if (count, dtype, flip) not in self._tiles:
            self._tiles[count, dtype, flip] = self._tiled(count, dtype, flip)
        return self._tiles[count, dtype, flip]

    def _tiled(self, count: int, dtype: Any, flip: float | None) -> Array:
        problem = self.problem
        part = problem.isochromats(count)
        assert part.importance is not None
        root = np.sqrt(part.importance)
        target = np.abs(part.target) if problem.free_phase else part.target
        scale: Array | float
        if flip is None:
            scale = root / math.sqrt(count * problem.target_power)
            target = scale * target
            last_rows = [part.b0, target.real, target.imag]
        else:
            scale = math.radians(flip) / 2
            a, b = target_spinors(target, flip, problem.free_phase)
            root = np.maximum(root, _LEAST_ROOT)
            last_rows = [part.b0, root * b.real, root * b.imag, root * a]
        maps = self.modes.to_channels @ part.maps * scale
        places = (part.positions[:, : self.axes] - self.centre) * self.k_unit
        tiles = tiled(np.concatenate([*map_rows(maps), places.T, last_rows], dtype=dtype))
        if flip is not None:  # the padding stays at rest, which is its target
            tiles[-1, -1, (count - 1) % tiles.shape[2] + 1 :] = 1
        return tiles


@dataclass(frozen=True)
class Spokes:
    """The spokes or kT-points that are to solve a problem."""

    packing: Packing
    count: int
    subpulse: SubPulse
    method: str = "auto"
    move: bool = True  # whether they may leave the grid
    starts: int = STARTS  # random ones, beside that from the grid
    grid: ArrayLike | None = None
    grid_step: ArrayLike | None = None
    aversion: float = 0.0  # to large misses: each squared share of the flip angle s counts as s (1 + aversion s)
    rest: float = 0.0  # as in `Round`, where a descent may end sooner than its cost says

    @classmethod
    def checked(
        cls,
        problem: PulseProblem,
        spokes: int,
        *,
        method: str = "auto",
        refine: bool | None = None,
        grid: ArrayLike | None = None,
        grid_step: ArrayLike | None = None,
        starts: int = STARTS,
        subpulse: SubPulse | None = None,
        phase_only: bool = False,
    ) -> Self:
        """From the arguments of `design_spokes`."""
        count = checks.integer("spokes", spokes, 1)
        method = checks.choice("method", method, METHODS)
        starts = checks.integer("starts", starts, 1, 100_000)
        move = problem.free_phase if refine is None else bool(refine)
        races = move and method == "auto"
        if subpulse is None:
            subpulse = default_subpulse(problem)
        if problem.suppress is not None and problem.flip is None:
            raise InputError("a pulse that suppresses an offset is designed at its flip angle; give flip too")

        unused = []
        if races and (grid is not None or grid_step is not None):
            unused.append(
                f"grid= and grid_step= place only one of the search's starts; to keep to them, give {spelt('method')}"
            )
        if not races and (starts != STARTS or problem.seed):
            unused.append(
                f"{spelt('starts')} and {spelt('seed')} are those of the search, "
                f"which needs {spelt('method', 'auto')} and refine=True"
            )
        if problem.slab is None and replace(subpulse, duration=None) != SubPulse():
            unused.append(
                f"kT-points are rectangles, so {spelt('flyback')} and {spelt('time_bandwidth')} and any shape are "
                "not used"
            )
        if problem.slab is not None and count == 1 and subpulse.flyback:
            unused.append(f"{spelt('flyback')} is not used, as a single spoke has one lobe")
        if count == 1 and problem.band and problem.flip is None and problem.free_phase:
            unused.append(
                f"{spelt('b0_tolerance')} is not used, as a single small-tip spoke is the same at every frequency"
            )
        for words in unused:
            warn(words)
        if races:
            warn_of_a_long_search(problem, count, starts)
        packing = Packing(problem, bool(phase_only))
        return cls(packing, count, subpulse, method, move, starts if races else 0, grid, grid_step)

    @property
    def problem(self) -> PulseProblem:
        return self.packing.problem

    def solving(self, problem: PulseProblem) -> Self:
        if problem is self.problem:
            return self
        return replace(self, packing=Packing(problem, self.packing.phase_only))

    @cached_property
    def subpulse_duration(self) -> float | None:
        """If it is settled beforehand. A slice spares an offset only if its spokes are about half a cycle apart."""
        problem = self.problem
        if problem.subpulse_duration is not None or problem.slab is None or problem.suppress is None:
            return problem.subpulse_duration
        return self._timing(None).spaced(0.5 / abs(problem.suppress - problem.frequency)).duration

    @property
    def chooses_duration(self) -> bool:
        return self.problem.duration is None and self.subpulse_duration is None

    @property
    def fills_duration(self) -> bool:
        return self.problem.duration is not None and self.subpulse_duration is None

    @property
    def shares_time(self) -> bool:
        """Whether longer blips leave less time to the sub-pulses."""
        return self.fills_duration and self.move and self.count > 1

    def timing(self) -> Timing:
        """Before any blip is known."""
        timing = self._timing(self.subpulse_duration)
        blips = np.zeros(self.count, int)
        if (fitting := self.fitting(timing, blips)) is None:
            raise no_time(self.problem, timing.least_length(blips, self.subpulse_duration), "for these spokes")
        return fitting

    def _timing(self, subpulse_duration: float | None) -> Timing:
        problem = self.problem
        subpulse = replace(self.subpulse, duration=subpulse_duration)
        return Timing(subpulse, problem.slab, problem.scanner, problem.grid.tilt, problem.use == "refocusing")

    def fitting(self, timing: Timing, blips: Array) -> Timing | None:
        """With sub-pulses that fill a given duration, or that keep within the repetition time. None if none do."""
        problem = self.problem
        if not self.fills_duration and timing.seconds(blips) <= problem.longest:
            return timing
        if self.subpulse_duration is not None:
            return None
        return timing.filling(problem.longest, blips)


def warn_of_a_long_search(problem: PulseProblem, count: int, starts: int) -> None:
    """Small-tip spokes are added one by one. Those on exact rotations race together, but each step costs far more."""
    rotates = problem.flip is not None and problem.flip > 90
    seconds = starts * (5e-3 * count if rotates else 3e-5 * count**2)
    advice = f"fewer {spelt('spokes')} or {spelt('starts')} are quicker"
    slips.check_work(seconds, f"a search for {count} spokes from {starts} starts", advice)


def default_subpulse(problem: PulseProblem) -> SubPulse:
    is_slab = problem.slab is not None and len(problem.grid.shape) == 3
    return SubPulse(time_bandwidth=SLAB_TIME_BANDWIDTH) if is_slab else SubPulse()


@dataclass(frozen=True)
class Draft:
    """A pulse in the making: its positions `k`, its `weights`, and the samples set aside for its `blips`."""

    spokes: Spokes
    k: Array
    weights: Array
    timing: Timing
    blips: Array
    history: tuple[float, ...] = ()
    converged: bool = True
    free_gain: float = 1.0  # the `gain` that it had without limits

    @property
    def problem(self) -> PulseProblem:
        return self.spokes.problem

    @cached_property
    def pauses(self) -> Array:
        return self.timing.pauses_for(self.blips)

    @cached_property
    def delays(self) -> Array:
        return self.timing.delays(self.pauses)

    @property
    def duration(self) -> float:
        return self.timing.length(self.pauses) * self.timing.raster

    @cached_property
    def budget(self) -> Budget:
        """The limits on the weights."""
        assert self.problem.flip is not None
        return self.problem.budget(self.duration, self.problem.flip * self.timing.shape, self.timing.scanner.rf_dt)

    @property
    def load(self) -> float:
        """The highest among the limits."""
        return float(self.budget.loads(self.weights).max())

    @property
    def power(self) -> float:
        return linalg.energy(self.weights) * self.problem.region.power

    @property
    def gain(self) -> float:
        """The share of the target that the small-tip model reaches."""
        voxels = self.problem.region.at_most(4096)
        return voxels.gain(np.abs(voxels.fields(self.k, self.weights, self.delays).sum(axis=0)))

    def waveforms(self) -> Waveforms:
        assert self.problem.flip is not None
        return self.timing.play(self.k, self.problem.flip * self.weights, self.pauses)

    def packed(self) -> Array:
        return self.spokes.packing.pack(self.k, self.weights)

    def unpacked(self, pulse: Array) -> Self:
        k, weights = self.spokes.packing.unpack(pulse)
        return replace(self, k=k if self.spokes.move else self.k, weights=weights)

    def turned_down(self) -> Self:
        """So far that every limit holds."""
        return replace(self, weights=self.budget.scaled_to_fit(self.weights))

    def reordered(self) -> Self:
        """In the order that makes the pulse shortest."""
        order = self.timing.shortest_order(self.k, self.problem.free_phase)
        return replace(self, k=self.k[order], weights=self.weights[order])

    def shifted(self) -> Self:
        """With a free phase the last spoke moves to k = 0, and needs no blip back."""
        return replace(self, k=self.k - self.k[-1]) if self.problem.free_phase else self

    def retimed(self, least: Array | int = 0) -> Self:
        """With room for its blips, and for at `least` so many samples.

        Where time is short, spokes that may move draw together until their blips fit.
        """
        blips = np.maximum(self.timing.blips(self.k), least)
        if timing := self.spokes.fitting(self.timing, blips):
            return replace(self, blips=blips, timing=timing)
        if not (self.spokes.move and blips.any()):
            needed = self.timing.least_length(blips, self.spokes.subpulse_duration)
            raise no_time(self.problem, needed, "for these spokes")
        k = _SHRINK * self.k if blips.max() > 1 else 0 * self.k
        phasors = np.exp(2j * np.pi * (self.k - k) @ self.spokes.packing.centre)
        closer = replace(self, k=k, weights=self.weights * phasors[:, None])
        return closer.retimed(np.minimum(least, self.timing.blips(k)))
