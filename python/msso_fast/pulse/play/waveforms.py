"""RF and gradient samples that a scanner can play, to and from its files."""

from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from ...core import checks
from ...core.arguments import checks_keywords, spelt
from ...core.errors import InputError, warn
from ...core.results import Result
from ...core.types import Array, MaybeNone
from ..formats import ini
from ..formats.pulseq_reader import read_first_pulse
from ..formats.pulseq_writer import pulseq_blocks, write_pulseq
from ..formats.samples import USES
from ..hardware.gradients import delayed
from ..hardware.limits import Budget, Limits
from ..hardware.scanner import GAMMA_BAR, Scanner
from ..maps.geometry import SCANNER_FRAME, Geometry, Slab

INVERTS_FROM = 135.0  # degrees; from here on a pulse is judged by Mz, and marked as an inversion
JUDGED_BY_MZ = ("inversion", "refocusing")


def default_use(angle: float | None) -> str:
    return "inversion" if angle is not None and angle >= INVERTS_FROM else "excitation"


@dataclass(frozen=True, eq=False, repr=False)
class WaveformFit(Result):
    """How well `design_waveform` or `optimal_control` met its target. Each defines its own power and roughness.

    Attributes:
        excitation: Inside the mask, the flip angle over `flip` with its phase; zero outside it. Of
            `design_waveform`, by the small-tip model.
        target: The same as it was asked for.
        mask: The pixels that counted. Of a universal pulse, the maps have a first axis of subjects.
        fov: Metres along each axis of the grid.
        flip: Degrees.
        nrmse: The simulated error over the mask, at the nominal frequency and the centre of any slice.
        roughness: The sum of squared jumps in the RF's magnitude, without a unit.
        power: That of the squared RF, without a unit.
        smoothness: The penalty on `roughness`.
        ridge: The penalty on `power`.
        converged: Whether the descent ended as it should.
        history: The cost as the descent went on.
        geometry: Where the maps lie; None for a plain field of view.
        left_out: How many pixels of the given mask have no B1+ data.
        phase: "fixed" if the target's phase counts, and otherwise "free".
        b0_tolerance: The Hz on either side of resonance that it was designed for.
        flip_angles: Of `optimal_control`, the simulated degrees inside the mask.
        start_energy: Of `optimal_control`, the `energy` of the pulse that it began from.
        outside_slab: How many voxels of the mask lie beyond the pass band of a slab, and did not count.
        settings: The numbers, words and switches of the call that made it.
    """

    excitation: Array
    target: Array
    mask: Array
    fov: Array
    flip: float
    nrmse: float
    roughness: float
    power: float
    smoothness: float
    ridge: float
    converged: bool
    history: Array
    geometry: Geometry | None = None
    left_out: int = 0
    phase: str = "fixed"
    b0_tolerance: float = 0.0
    flip_angles: Array | None = None
    start_energy: float | None = None
    outside_slab: int = 0

    _shown = ("nrmse", "roughness", "power", "converged")


@dataclass(frozen=True, eq=False, repr=False)
class Waveforms(Result):
    """RF and gradients on one raster, as the spins are to see them. Each sample holds for `dt`.

    Attributes:
        rf: (P, T), such that `b1 * rf` is in tesla.
        gradient: (T, 3), in T/m along the gradient axes.
        dt: Seconds.
        scanner: The hardware that they are meant for.
        hz_per_unit: The amplitude that Pulseq gives to `rf = 1`. A design takes the scanner's, or else
            `γ̄ · mean_mask Σ_p |b1[p]|`.
        fit: The figures of `design_waveform` or `optimal_control`; None for other waveforms.
        flip: The degrees that they are meant to give.
        slab: The slice that they select, if any.
        on_scanner: Whether the axes are the scanner's own, so that the console must not turn or shift them.
        block_starts: For a slice off centre, the seconds at which the block of each spoke starts.
        frequencies: The carrier of each of those in Hz: the slice's offset times `γ̄` times its gradient.
        tilt: (3, 3), the turn from these axes to the scanner's, after which the gradient limits must hold.
        use: What they were designed for, in Pulseq's word; None where that is not known.
        frame: On a scanner, where its gradient axes point in the subject.
        orientation: That of the sequence which `write_ini` writes for by default; None for transversal.
        outdated: Of a design that version 0.3 or an earlier one saved: "siemens" if its maps were Siemens', which
            export refuses, and "unknown" if they may have been, which it warns of.
        centre: Seconds from the start to the RF's centre, from which echo times count. A design finds it from the
            slope of the phase against frequency. For None, export takes the middle of the RF's energy.
        limits: Those on power and SAR that a design kept to.
        suppress: The offset in Hz that they spare, if any.
        frequency: The offset in Hz that they act on: zero, or that of fat.
        settings: The numbers, words and switches of the call that made it.
    """

    rf: Array
    gradient: Array
    dt: float
    scanner: Scanner = Scanner()
    hz_per_unit: float = GAMMA_BAR
    fit: WaveformFit | MaybeNone = None
    flip: float | None = None
    slab: Slab | None = None
    on_scanner: bool = False
    block_starts: Array | None = None
    frequencies: Array | None = None
    tilt: Array | None = None
    use: str | None = None
    frame: str = SCANNER_FRAME
    orientation: str | None = None
    outdated: str | None = None
    centre: float | MaybeNone = None
    limits: Limits | None = None
    suppress: float | None = None
    frequency: float = 0.0

    _shown = ("rf", "duration", "peak_rf", "mean_power", "fit")

    def __post_init__(self) -> None:
        rf = np.atleast_2d(checks.double("rf", self.rf)).astype(complex)
        gradient = checks.real("gradient", checks.double("gradient", self.gradient))
        if rf.ndim != 2 or gradient.shape != (rf.shape[1], 3):
            raise InputError(f"rf has shape {rf.shape} and gradient {gradient.shape}; they must be (P, T) and (T, 3)")
        for name, value in (("rf", rf), ("gradient", gradient), ("dt", checks.number("dt", self.dt))):
            object.__setattr__(self, name, value)

    @property
    def duration(self) -> float:
        """Seconds."""
        return self.rf.shape[1] * self.dt

    @property
    def peak_rf(self) -> float:
        """The largest `|rf|` of any channel."""
        return float(np.abs(self.rf).max())

    @property
    def peak_power(self) -> float:
        """The largest `Σ_p |rf[p]|²`."""
        return float((np.abs(self.rf) ** 2).sum(axis=0).max())

    @property
    def mean_power(self) -> float:
        """The mean of `Σ_p |rf[p]|²` over the pulse."""
        return float((np.abs(self.rf) ** 2).sum(axis=0).mean())

    @property
    def energy(self) -> float:
        """`Σ |rf|² dt`: V² s, for maps in T/V."""
        return self.mean_power * self.duration

    def shares(self, limits: Limits | None = None) -> dict[str, float]:
        """The peak RF, and each kind of power and SAR in `limits`, as shares of their limits.

        Args:
            limits: Power and SAR; None gives the peak alone.

        Returns:
            Each share, by the name of its limit.
        """
        limits = checks.settings("limits", limits, Limits)
        return Budget(self.scanner, limits, len(self.rf), np.ones(1), self.dt, self.duration).shares(self.rf.T)

    def write_pulseq(
        self, path: str | PathLike[str], *, use: str | None = None, version: str = "1.5", rf_shim: bool = False
    ) -> None:
        """Write a pTx-Pulseq file. Its RF is `conj(rf) * RfHzPerUnit`; for a Siemens scanner, without the conjugate.

        Waveforms that lack the dead time, the ring-down or a ramp at either end gain them in the file. The
        scanner's gradient delay and its sense of the drive are allowed for.

        Args:
            path: Where to write.
            use: Pulseq's word for the pulse. The default is what it was designed for; another gives a warning.
            version: Of the format: "1.5" or "1.4".
            rf_shim: Write one shape and Pulseq's RF-shim extension, which the mainline interpreter plays. That needs
                a single spoke.
        """
        write_pulseq(self, path, self._exported_as(use), version, rf_shim)

    def write_ini(self, path: str | PathLike[str], *, name: str | None = None, orientation: str | None = None) -> None:
        """Write a pTXRFPulse .ini for Siemens' own sequences. Its RF is `rf`, which must be in volts.

        The gradients are the sequence's phase, read and slice, on a raster of 10 µs, and end at zero. The scanner's
        gradient delay and its sense of the drive are allowed for.

        Args:
            path: Where to write.
            name: The pulse's name. The default is that of the file.
            orientation: That of the sequence: "transversal", "sagittal" or "coronal", with any turn in its plane as
                in "sagittal+90"; or three letters for where phase, read and slice point. The default is that of
                AdjDataUser.mat, or else transversal.
        """
        ini.write_ini(self, path, name, orientation)

    def pulseq_blocks(self, use: str | None = None) -> list[list[Any]]:
        """The same as PyPulseq events, for `sequence.add_block(*events)`, one list for each block.

        Their phase offsets are zero, and free for RF spoiling. If the first block sets labels, a last one of no
        duration clears them.

        Args:
            use: As in `write_pulseq`.

        Returns:
            The events of each block.
        """
        return pulseq_blocks(self, self._exported_as(use), release=True)

    def _exported_as(self, use: str | None) -> str:
        designed = self.use or default_use(self.flip)
        if use is None or checks.choice("use", use, USES) == designed:
            return designed
        if self.flip is not None:
            lacks = ""
            if use == "refocusing" and self.slab is not None:
                lacks = ", and has no prephaser, so it gives hardly any echo"
            warn(f"this pulse was designed for {designed}, not {use}{lacks}; design it with {spelt('use', use)}")
        return use


@checks_keywords()
def read_pulseq(
    path: str | PathLike[str], scanner: Scanner | None = None, hz_per_unit: float | None = None
) -> Waveforms:
    """What a scanner plays of a .seq, from its first RF event up to the next readout or repetition.

    Args:
        path: Pulseq 1.4 or 1.5, with several channels in the pTx-Pulseq convention.
        scanner: Its nucleus, gradient delay and sense of the drive are applied. For a Siemens scanner's file that
            `write_pulseq` did not write, it must have `siemens=True`.
        hz_per_unit: The amplitude in the file of `rf = 1`. The default is the file's `RfHzPerUnit`, and then
            the scanner's.

    Returns:
        The waveforms, with any rotation and RF shim of their blocks applied.

    Raises:
        InputError: The file is damaged, or uses something that is not simulated.
    """
    scanner = checks.settings("scanner", scanner, Scanner)
    return Waveforms(**vars(read_first_pulse(path, scanner, hz_per_unit)))


@checks_keywords()
def read_ini(
    path: str | PathLike[str],
    scanner: Scanner | None = None,
    *,
    orientation: str | None = None,
    geometry: Geometry | None = None,
) -> Waveforms:
    """What a scanner plays of a pTXRFPulse .ini, the file that Siemens' own sequences load.

    Args:
        path: A file of one pulse.
        scanner: Its gradient delay and sense of the drive are applied.
        orientation: That of the sequence, as in `Waveforms.write_ini`. The default is the one that this library
            wrote the file for, or that of `geometry`, or else transversal.
        geometry: Of the maps that it will be simulated on. The gradients are along its axes; by default, LAI.

    Returns:
        The waveforms, with `rf` in volts and the pulse's name as `settings["name"]`.

    Raises:
        InputError: The file is truncated, damaged or larger than 32 MB.
    """
    scanner = checks.settings("scanner", scanner, Scanner)
    samples, name = ini.read_ini(path, scanner, orientation, geometry)
    if scanner.gradient_delay:
        samples = replace(samples, gradient=delayed(samples.gradient, samples.dt, scanner.gradient_delay))
    return Waveforms(**vars(samples), settings={} if name is None else {"name": name})
