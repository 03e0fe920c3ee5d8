"""Every sample of RF and gradient as variables, and the way between them and the waveforms that a scanner plays."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...core.types import Array
from ..formats.samples import LARGEST_TURN
from ..hardware.gradients import MARGIN, still_to_come, subdivided
from ..hardware.scanner import Scanner, whole_ratio
from ..maps.geometry import axes_of
from ..play.ensemble import Steps
from ..play.waveforms import Waveforms
from ..problem.objective import ChannelModes
from ..problem.problem import PulseProblem

_PARTS = (1, 2, 5, 10)  # of a sample of the gradient, as a carrier needs
_FINEST = 1e-6  # s
_MODE_RIDGE = 0.05  # on the power of each mode, as the limits make the weak ones stiff
_K_UNIT = 0.25  # radians of phase across the region's RMS radius
_THROUGH_UNIT = 0.5  # radians across a slice's thickness


@dataclass(frozen=True)
class Layout:
    """Equal samples of `dt`. RF holds for a sample, and is off in the first `lead` and the last `tail`.

    A gradient is linear between its values at the edges of the samples, and zero at both ends.
    """

    count: int
    dt: float
    lead: int
    tail: int

    @classmethod
    def of(cls, duration: float, dt: float, scanner: Scanner) -> Self:
        """The room at each end also holds what a Pulseq file adds: a zero of RF, and the gradients' delay."""
        extra = scanner.rf_dt + abs(scanner.gradient_delay)
        lead, tail = (math.ceil((time + extra) / dt - 1e-9) for time in (scanner.rf_dead_time, scanner.rf_ringdown))
        return cls(math.floor(duration / dt + 1e-9), dt, lead, tail)

    @property
    def driven(self) -> slice:
        return slice(self.lead, self.count - self.tail)


@dataclass(frozen=True)
class Frame:
    """A design works along `axes` (rows), about `centre`. A carrier on the RF moves it there from the isocentre."""

    axes: Array
    centre: Array
    tilt: Array | None
    scanner: Scanner

    @classmethod
    def of(cls, problem: PulseProblem) -> Self:
        """About the middle of the voxels, in the plane of any slab."""
        axes = axes_of(problem.slab)
        middle = problem.region.positions.mean(axis=0)
        if problem.slab is not None:
            middle[2] = problem.slab.offset
        return cls(axes, middle @ axes, problem.grid.tilt, problem.scanner)

    @property
    def to_scanner(self) -> Array:
        return self.axes if self.tilt is None else self.axes @ self.tilt.T

    def sampled(self, waves: Waveforms, layout: Layout) -> tuple[Array, Array]:
        """RF (T, P) and the gradients at the edges, that come nearest to these waveforms. Their ends coincide."""
        gamma_bar = self.scanner.gamma_bar
        on = np.flatnonzero(waves.rf.any(axis=0))
        first, last = layout.lead * layout.dt, (layout.count - layout.tail) * layout.dt
        # The RF's span is fitted into the driven samples, and the gradients before and after it into the rest.
        old = np.array([0, on[0], on[-1] + 1, len(waves.gradient)]) * waves.dt
        end = layout.count * layout.dt
        new = np.clip(old + end - old[-1], [0, first, 0, 0], [0, last, last, end])
        new[2] = max(new[2], new[1] + layout.dt)
        times = np.arange(len(waves.gradient) + 1) * waves.dt

        def integrals(rows: Array, at: Array) -> Array:
            sums = np.cumsum(np.pad(rows, [(0, 0), (1, 0)]), axis=1) * waves.dt
            return np.transpose([np.interp(np.interp(at, new, old), times, row) for row in sums])

        edges = np.arange(layout.count + 1) * layout.dt
        rf = np.diff(integrals(waves.rf * self._carrier(waves.gradient, waves.dt).conj(), edges), axis=0) / layout.dt
        middles = np.concatenate([[0], edges[1:-2] + layout.dt / 2, [end]])
        k = gamma_bar * integrals(self.axes @ waves.gradient.T, middles)
        return rf, np.pad(np.diff(k, axis=0), [(1, 1), (0, 0)])

    def within_gradient_limits(self, knots: Array, layout: Layout) -> Array:
        """What is left of an excess after the descent is shared out to its neighbours, which keeps k where it was."""
        scanner, cycles = self.scanner, self.scanner.gamma_bar * layout.dt
        steepest = MARGIN * cycles * scanner.max_slew * layout.dt
        strongest = MARGIN * cycles * scanner.max_gradient
        physical = knots @ self.to_scanner
        for _ in range(len(knots)):
            rises = np.diff(physical, axis=0)
            excess = rises - np.clip(rises, -MARGIN * steepest, MARGIN * steepest)
            if np.abs(rises).max() <= steepest:
                break
            physical[1:-1] += (excess[1:] - excess[:-1]) / 2
        knots = physical @ np.linalg.inv(self.to_scanner)
        slew = np.abs(np.diff(physical, axis=0)).max() / steepest
        amplitude = np.abs(physical).max() / strongest
        carrier = np.abs(knots[layout.lead : layout.count + 1 - layout.tail] @ self.centre).max() / layout.dt
        return np.asarray(knots / max(slew, amplitude, carrier / (MARGIN * scanner.max_carrier), 1.0))

    def played(self, rf: Array, knots: Array, layout: Layout) -> Waveforms:
        """On the scanner's rasters, or on a finer one where the carrier needs it."""
        scanner = self.scanner
        gradient = (knots[1:] + knots[:-1]) / (2 * scanner.gamma_bar * layout.dt) @ self.axes
        carrier = scanner.gamma_bar * np.abs(gradient @ self.centre).max()
        dt = scanner.rf_dt
        if scanner.rf_raster is None:
            rasters = [dt / parts for parts in _PARTS if parts == 1 or dt / parts >= _FINEST * (1 - 1e-9)]
            dt = next((raster for raster in rasters if carrier * raster <= LARGEST_TURN), rasters[-1])
        parts = whole_ratio(layout.dt, dt)
        gradient = subdivided(gradient, parts)
        # A sample that holds its phase loses a little of the flip angle, so that is made up for.
        hold = np.sinc(np.minimum(np.abs(scanner.gamma_bar * dt * gradient @ self.centre), 0.5))
        return Waveforms(np.repeat(rf.T, parts, axis=1) * (self._carrier(gradient, dt) / hold), gradient, dt, scanner)

    def steps(self, waves: Waveforms) -> Steps:
        """Along the axes and without the carrier, but with what holding it loses."""
        hold = np.sinc(self.scanner.gamma_bar * waves.dt * waves.gradient @ self.centre)
        rf = waves.rf * (hold * self._carrier(waves.gradient, waves.dt).conj())
        return Steps.merged(rf, waves.gradient @ self.axes.T, waves.dt, self.scanner.gamma_bar)

    def _carrier(self, gradient: Array, dt: float) -> Array:
        cycles = self.scanner.gamma_bar * dt * (gradient @ self.centre)
        return np.exp(2j * np.pi * still_to_come(cycles))


class SampleVariables:
    """The RF in the channels' modes, and then k at the middle of each sample, along the frame's axes.

    `rf_unit` is the RF of a typical sample.
    """

    def __init__(self, problem: PulseProblem, frame: Frame, layout: Layout, rf_unit: float) -> None:
        scanner = problem.scanner
        self.layout = layout
        driven = layout.count - layout.lead - layout.tail
        self.modes = ChannelModes.of(problem.region, _MODE_RIDGE, rf_unit * math.sqrt(driven))
        self._adjoint = np.ascontiguousarray(self.modes.to_channels.conj().T)
        self._split = 2 * driven * len(self.modes.to_channels)
        per_metre = _K_UNIT / problem.region.spread
        if problem.slab is not None:
            per_metre[2] = _THROUGH_UNIT / problem.slab.thickness
        self.k_unit = per_metre * math.sqrt(driven) / (2 * np.pi)
        self._durations = np.full(layout.count, layout.dt)
        cycles = scanner.gamma_bar * layout.dt  # in a sample, for each T/m
        to_amplitudes = frame.to_scanner / (cycles * scanner.max_gradient)
        to_carrier = frame.axes @ frame.centre / (layout.dt * scanner.max_carrier)
        self._to_sizes = np.column_stack([to_amplitudes, to_carrier])
        self._to_slews = frame.to_scanner / (cycles * scanner.max_slew * layout.dt)

    def pack(self, rf: Array, knots: Array) -> Array:
        """From RF (T, P), and the gradients at the T + 1 edges in cycles/m for each sample."""
        k = -np.cumsum(knots[:0:-1], axis=0)[::-1]
        modes = rf[self.layout.driven] @ self.modes.to_modes
        return np.append(modes.view(float), k / self.k_unit).astype(np.float32)

    def unpack(self, x: Array) -> tuple[Array, Array]:
        modes = x[: self._split].astype(float).view(complex).reshape(-1, len(self.modes.to_channels))
        rf = np.zeros((self.layout.count, self.modes.to_channels.shape[1]), complex)
        rf[self.layout.driven] = modes @ self.modes.to_channels
        k = _without_zigzag(x[self._split :].reshape(-1, 3) * self.k_unit)
        knots = np.zeros((self.layout.count + 1, 3))
        knots[1:-1] = k[1:] - k[:-1]
        return rf, knots

    def waveform(self, x: Array) -> tuple[Steps, Array]:
        rf, knots = self.unpack(x)
        rises = knots[1:] - knots[:-1]
        shares = np.hstack([knots[1:] @ self._to_sizes, rises @ self._to_slews])
        return Steps(rf, _sharpened(knots[:-1] + rises / 2), self._durations), shares

    def pull_back(self, x: Array, rf_slope: Array, area_slope: Array, share_slope: Array) -> Array:
        along_means = _sharpened(area_slope)
        of_sizes, of_slews = np.hsplit(share_slope, [4])
        along_rises = of_slews @ self._to_slews.T
        along_knots = (along_means[1:] + along_means[:-1]) / 2 + along_rises[:-1] - along_rises[1:]
        along_knots += of_sizes[:-1] @ self._to_sizes.T
        along_k = np.zeros((self.layout.count, 3))
        along_k[1:] = along_knots
        along_k[:-1] -= along_knots
        along_modes = rf_slope[self.layout.driven] @ self._adjoint
        return np.append(along_modes.view(float), _without_zigzag(along_k) * self.k_unit)


def _sharpened(areas: Array) -> Array:
    """A step holds its gradient, while the true one is linear. Less a twelfth of their second difference, the areas
    give each sample of RF the mean k that it truly has. The map is its own adjoint."""
    flow = (areas[1:] - areas[:-1]) / 12
    sharpened = areas.copy()
    sharpened[:-1] -= flow
    sharpened[1:] += flow
    return sharpened


def _without_zigzag(k: Array) -> Array:
    """A step sees only its mean gradient, so a zigzag would cost nothing, and yet excite slices far away, or fat.

    The map is its own adjoint.
    """
    flow = np.diff(k, axis=0) / 4
    smooth = k.copy()
    smooth[:-1] += flow
    smooth[1:] -= flow
    return smooth
