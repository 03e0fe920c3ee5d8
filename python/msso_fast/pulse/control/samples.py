"""Between the samples that a descent frees and the waveforms that a scanner plays."""

from dataclasses import dataclass

import numpy as np

from ...core.types import Array
from ..formats.samples import LARGEST_TURN
from ..hardware.gradients import MARGIN, subdivided
from ..hardware.scanner import Scanner, whole_ratio
from ..parts.ensemble import Steps
from ..play.waveforms import Waveforms
from .variables import Layout

_PARTS = (1, 2, 5, 10)  # of a sample of the gradient, as a carrier needs
_FINEST = 1e-6  # s


@dataclass(frozen=True)
class Frame:
    """A design works along `axes` (rows), about `centre`. A carrier on the RF moves it there from the isocentre."""

    axes: Array
    centre: Array
    tilt: Array | None
    scanner: Scanner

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
        steepest, strongest = MARGIN * cycles * scanner.max_slew * layout.dt, MARGIN * cycles * scanner.max_gradient
        physical = knots @ self.to_scanner
        for _ in range(len(knots)):
            rises = np.diff(physical, axis=0)
            excess = rises - np.clip(rises, -MARGIN * steepest, MARGIN * steepest)
            if np.abs(rises).max() <= steepest:
                break
            physical[1:-1] += (excess[1:] - excess[:-1]) / 2
        over = max(np.abs(np.diff(physical, axis=0)).max() / steepest, np.abs(physical).max() / strongest, 1.0)
        return np.asarray(physical @ np.linalg.inv(self.to_scanner) / over)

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
        return np.exp(2j * np.pi * (np.cumsum(cycles[::-1])[::-1] - cycles / 2))
