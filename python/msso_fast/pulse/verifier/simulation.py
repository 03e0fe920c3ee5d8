"""What waveforms do to voxels: off resonance, beyond their slice, with late gradients, and with relaxation."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...core.types import Array
from ...kernels import Run
from ..hardware.gradients import Lobes, delayed, with_ramps
from ..maps.geometry import axes_of, directions_of
from ..maps.region import Region
from ..play.bloch import played_nrmse
from ..play.ensemble import Ensemble, Steps, cayley_klein, magnetisation
from ..play.waveforms import INVERTS_FROM, JUDGED_BY_MZ, Waveforms, default_use

REACH = 0.15  # m on either side of a slice
DELAY = 2e-6  # s
_BESIDE = 0.75  # thicknesses from the centre of a slice, beyond which tissue is outside it
_NUDGE = 10.0  # Hz on either side, over which the slope of the phase is taken
_MOST_STEPS = 4e7  # of one simulation, over all isochromats; beyond it a sample of the voxels serves
_MOST_ISOCHROMATS = 1 << 17
_LEAST_VOXELS = 256
_STRAY_VOXELS = 48
_STRAY_PLACES = 160
_PIECES = 32  # of a pulse, between which it relaxes
_NERVE_WEIGHTS = np.array([0.8, 1.0, 0.7])  # of IEC 60601-2-33, for left-right, front-back and head-foot


class Simulation:
    """Waveforms on voxels that are given along the gradient axes. Errors are NRMSE at the voxels' own places."""

    def __init__(self, waves: Waveforms, voxels: Region, free_phase: bool, run: Run) -> None:
        assert waves.flip is not None
        self.waves = waves
        self.flip = waves.flip
        self.use = waves.use or default_use(waves.flip)
        self._free_phase = free_phase
        self._run = run
        self._axes = axes_of(waves.slab)
        self._voxels = replace(voxels, positions=voxels.positions @ self._axes.T, b0=voxels.b0 + waves.frequency)
        self._steps = self._steps_of(waves.rf, waves.gradient)

    @cached_property
    def _wanted(self) -> Region:
        """The voxels whose target is at least half of the largest."""
        sizes = np.abs(self._voxels.target)
        return self._voxels.subset(sizes >= sizes.max() / 2)

    def against_frequency(self, offsets: Array, gain: float = 1.0) -> tuple[Array, Array]:
        """The error and the mean Mz at each offset, with that factor on B1+."""
        return self._errors(replace(self._steps, rf=gain * self._steps.rf), offsets)

    def error(self, gain: float = 1.0) -> float:
        return float(self.against_frequency(np.zeros(1), gain)[0][0])

    def over_band(self, band: float) -> tuple[float, float]:
        """The RMS of the error, and the highest mean Mz, at five even offsets."""
        errors, mz = self.against_frequency(np.linspace(-band, band, 5))
        return math.sqrt(np.mean(errors**2)), float(mz.max())

    def error_when_late(self, delay: float = DELAY) -> float:
        waves = self.waves
        steps = self._steps_of(waves.rf, delayed(waves.gradient, waves.dt, delay))
        return float(self._errors(steps, np.zeros(1))[0][0])

    def spared_flip(self, band: float) -> float:
        """The RMS degrees within that band of the offset that is spared.

        Of a slice, it is the angle that gives the same signal as all depths do together, or for other uses than
        excitation the same loss of Mz.
        """
        assert self.waves.suppress is not None
        depths = np.zeros(1) if self.waves.slab is None else np.arange(-2, 2.01, 0.125)
        step = 1.0 if self.waves.slab is None else 0.125
        voxels = self._voxels if self.waves.slab is None else self._voxels.at_most(_LEAST_VOXELS)
        squares = []
        for offset in self.waves.suppress - self.waves.frequency + np.linspace(-band, band, 9):
            part, spinors = self._spinors(voxels, depths, np.array([offset]))
            a, b = cayley_klein(spinors)
            if self.use == "excitation" and self.waves.slab is not None:
                mxy = 2 * step * (a.conj() * b).sum(axis=0)
                angles = np.arcsin(np.minimum(np.abs(mxy), 1))
            else:
                tipped = step * (np.abs(b) ** 2).sum(axis=0)  # (1 − Mz) / 2
                angles = 2 * np.arcsin(np.sqrt(np.minimum(tipped, 1)))
            squares.append(part.mean(np.degrees(angles) ** 2))
        return math.sqrt(np.mean(squares))

    def through_the_slice(self, depths: Array) -> tuple[Region, Array, Array]:
        """Some voxels, and their a and b at these depths, which are in thicknesses."""
        voxels, spinors = self._spinors(self._wanted, depths)
        return voxels, *cayley_klein(spinors)

    def rotations(self, count: int, depths: Array, offset: float) -> tuple[Array, Array, Array]:
        """The off-resonance, a and b of up to that many voxels, at these depths of any slice."""
        voxels = self._wanted.at_most(count)
        ensemble = self._ensemble(voxels, depths[:, None], offset)
        return ensemble.b0, *cayley_klein(ensemble.rotations(self._steps, self._run).spinors)

    def response(self, a: Array, b: Array) -> Array:
        """What a slice is measured by: `Mx + j My`, or for an inversion or a refocusing `(1 − Mz) / 2`."""
        return np.abs(b) ** 2 if self.use in JUDGED_BY_MZ else 2 * a.conj() * b

    def stray(self) -> float:
        """The Mz that is lost outside the slice, over that lost inside. Each voxel has places of its own."""
        assert self.waves.slab is not None
        voxels = self._voxels.at_most(_STRAY_VOXELS)
        reach = max(REACH / self.waves.slab.thickness, 2.0)
        outside = np.geomspace(_BESIDE, reach, _STRAY_PLACES // 2 + 1)
        edges = np.concatenate([-outside[::-1], np.linspace(-_BESIDE, _BESIDE, 17)[1:-1], outside])
        widths = np.diff(edges)
        depths = edges[:-1, None] + widths[:, None] * np.random.default_rng(0).random((len(widths), len(voxels)))
        ensemble = self._ensemble(voxels, depths, 0.0)
        _, b = cayley_klein(ensemble.rotations(self._steps, self._run).spinors)
        lost = widths * (np.abs(b) ** 2 @ ensemble.weights)
        inside = np.abs(edges[:-1] + widths / 2) < _BESIDE
        return float(lost[~inside].sum() / max(lost[inside].sum(), 1e-30))

    @cached_property
    def centre(self) -> float:
        """Seconds from the start to the instant at which a hard pulse would give the same slope of phase."""
        voxels, below = self._signal(-_NUDGE)
        _, above = self._signal(_NUDGE)
        turn = np.average(above * below.conj(), weights=voxels.importance)
        lag = -float(np.angle(turn)) / (4 * np.pi * _NUDGE)
        # An excitation dephases from its centre to the end. A refocusing also undoes what came before its centre.
        return (self.waves.duration - lag) / 2 if self._turns_over else self.waves.duration - lag

    def echo(self, gain: float = 1.0) -> float:
        """The mean size of a refocusing pulse's, with that factor on B1+."""
        voxels, echoes = self._signal(0.0, gain)
        return voxels.mean(np.abs(echoes))

    def inverted_share(self) -> float:
        """The Mz that is lost, over that which the target's angles would lose."""
        voxels, spinors = self._spinors(self._voxels, None)
        _, (b,) = cayley_klein(spinors)
        wanted = np.sin(np.radians(self.flip) * np.abs(voxels.target) / 2) ** 2
        return voxels.mean(np.abs(b) ** 2) / voxels.mean(wanted)

    def axis_errors(self) -> tuple[float, float]:
        """Radians from the target's phase to a refocusing pulse's axis at its centre: their mean and their RMS."""
        voxels, echoes = self._signal(0.0)
        precession = np.exp(2j * np.pi * voxels.b0 * (self.waves.duration - 2 * self.centre))
        turns = echoes * precession * np.exp(-2j * np.angle(voxels.target))
        mean = np.angle(np.average(turns, weights=voxels.importance)) / 2
        return float(mean), math.sqrt(voxels.mean((np.angle(turns) / 2) ** 2))

    def relaxed(self, t2: float) -> tuple[float, float]:
        """The mean Mz, and the mean length of M, with transverse relaxation during the pulse."""
        waves = self.waves
        voxels = self._wanted.at_most(4 * _LEAST_VOXELS)
        ensemble = self._ensemble(voxels, None, 0.0)
        mxy = np.zeros(len(voxels), complex)
        mz = np.ones(len(voxels))
        for piece in np.array_split(np.arange(len(waves.gradient)), min(_PIECES, len(waves.gradient))):
            steps = self._steps_of(waves.rf[:, piece], waves.gradient[piece])
            (a,), (b,) = cayley_klein(ensemble.rotations(steps, self._run).spinors)
            decay = math.exp(-len(piece) * waves.dt / (2 * t2))
            mxy, mz = rotated(a, b, decay * mxy, mz)
            mxy *= decay
        return voxels.mean(mz), voxels.mean(np.hypot(np.abs(mxy), mz))

    def carrier(self) -> float:
        """The largest offset of frequency, in Hz, that the RF needs in the middle of the voxels."""
        waves = self.waves
        middle = self._voxels.positions.mean(axis=0) @ self._axes
        during_rf = waves.gradient[waves.rf.any(axis=0)]
        return waves.scanner.gamma_bar * float(np.abs(during_rf @ middle).max(initial=0))

    @property
    def _turns_over(self) -> bool:
        return self.use in JUDGED_BY_MZ or self.flip * np.abs(self._voxels.target).max() >= INVERTS_FROM

    def _signal(self, offset: float, gain: float = 1.0) -> tuple[Region, Array]:
        """Of each voxel, summed through any slice: `Mx + j My`, or the echo `−b²`."""
        depths = None if self.waves.slab is None else (np.arange(8) + 0.5) / 8 - 0.5
        steps = replace(self._steps, rf=gain * self._steps.rf)
        voxels, spinors = self._spinors(self._wanted.at_most(2 * _LEAST_VOXELS), depths, np.array([offset]), steps)
        a, b = cayley_klein(spinors)
        signals = -(b**2) if self._turns_over else 2 * a.conj() * b
        return voxels, signals.mean(axis=0).astype(complex)

    def _errors(self, steps: Steps, offsets: Array) -> tuple[Array, Array]:
        voxels, spinors = self._spinors(self._voxels, None, offsets, steps)
        x, y, z = magnetisation(spinors).astype(float)
        transverse = x + 1j * y
        if not self._free_phase and offsets.any():  # any pulse dephases from its centre on
            transverse *= np.exp(2j * np.pi * offsets[:, None] * (self.waves.duration - self.centre))
        errors = [
            played_nrmse(mxy, mz, voxels.target, self.flip, self._free_phase, voxels.importance)
            for mxy, mz in zip(transverse, z)
        ]
        return np.array(errors), np.average(z, axis=1, weights=voxels.importance)

    def _spinors(
        self, voxels: Region, depths: Array | None, offsets: Array | None = None, steps: Steps | None = None
    ) -> tuple[Region, Array]:
        """Of as many of the voxels as are quick to simulate, with a copy for each depth or each offset."""
        offsets = np.zeros(1) if offsets is None else offsets
        copies = max(len(offsets), 1 if depths is None else len(depths))
        isochromats = min(_MOST_STEPS / len(self._steps.rf), _MOST_ISOCHROMATS)
        voxels = voxels.at_most(max(int(isochromats / copies), _LEAST_VOXELS))
        ensemble = self._ensemble(voxels, None if depths is None else depths[:, None], offsets[:, None])
        return voxels, ensemble.rotations(steps or self._steps, self._run).spinors

    def _ensemble(self, voxels: Region, depths: Array | None, offsets: Array | float) -> Ensemble:
        slab = self.waves.slab
        z = None if depths is None or slab is None else slab.offset + slab.thickness * depths
        return Ensemble.of(voxels, self.waves.scanner.gamma_bar, z, offsets)

    def _steps_of(self, rf: Array, gradient: Array) -> Steps:
        return Steps.merged(rf, gradient @ self._axes.T, self.waves.dt, self.waves.scanner.gamma_bar)


def rotated(a: Array, b: Array, mxy: Array, mz: Array) -> tuple[Array, Array]:
    """The magnetisation after the rotation (a, b)."""
    kept = a.conj() ** 2 * mxy
    refocused = -(b**2) * mxy.conj()
    excited = 2 * a.conj() * b * mz
    across = kept + refocused + excited
    along = (np.abs(a) ** 2 - np.abs(b) ** 2) * mz - 2 * (a * b * mxy.conj()).real
    return across, along


def full_width(z: Array, values: Array) -> float:
    """Between the outermost places where the values pass half of their largest."""
    half = values.max() / 2
    first, last = np.flatnonzero(values >= half)[[0, -1]]
    rising = [max(first - 1, 0), first]
    falling = [min(last + 1, len(z) - 1), last]
    left = np.interp(half, values[rising], z[rising])
    right = np.interp(half, values[falling], z[falling])
    return float(right - left)


def played_gradient(waves: Waveforms) -> Array:
    """With the ramps that export adds."""
    scanner = waves.scanner
    return with_ramps(waves.gradient, Lobes(scanner.max_gradient, scanner.max_slew, waves.dt))[0]


def nerve_stimulation(waves: Waveforms) -> float:
    """The highest share of the threshold `rheobase · (1 + chronaxie / duration)` that the gradients reach.

    The slew is convolved with the response that gives that law, as in Schulte and Noeske, "Peripheral nerve
    stimulation-optimal gradient waveform design". The weighted axes add in quadrature.
    """
    scanner = waves.scanner
    gradient = played_gradient(waves)
    if waves.tilt is not None:
        gradient = gradient @ waves.tilt.T
    elif waves.on_scanner:
        gradient = gradient @ directions_of(waves.frame)
    slew = np.diff(gradient, axis=0, prepend=0, append=0) / waves.dt
    ages = np.arange(len(slew) + 1) * waves.dt
    response = -np.diff(scanner.chronaxie / (scanner.chronaxie + ages))
    size = 1 << (2 * len(slew)).bit_length()
    spectrum = np.fft.rfft(slew, size, axis=0) * np.fft.rfft(response, size)[:, None]
    stimulus = np.fft.irfft(spectrum, size, axis=0)[: len(slew)] * _NERVE_WEIGHTS
    return float(np.linalg.norm(stimulus, axis=1).max()) * scanner.stimulation_radius / scanner.rheobase
