"""RF and gradient samples that a scanner can play."""

from dataclasses import dataclass
from os import PathLike

import numpy as np

from ...core import checks
from ...core.errors import InputError
from ...core.results import Result
from ...core.types import Array
from ..hardware.scanner import GAMMA_BAR, Scanner
from .pulseq import write_pulseq


@dataclass(frozen=True, eq=False, repr=False)
class WaveformFit(Result):
    """How well `design_waveform` met its target. u is the RF without its unit, as defined there.

    Attributes:
        excitation: x inside the mask, and zero outside it.
        nrmse: `‖x − target‖ / ‖target‖` over the mask.
        roughness: `Σ (|u[p, t+1]| − |u[p, t]|)²`.
        power: `Σ |u|²`.
        history: The cost after each sweep.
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

    _shown = ("nrmse", "roughness", "power", "converged")


@dataclass(frozen=True, eq=False, repr=False)
class Waveforms(Result):
    """RF and gradients on one raster. Each sample holds for `dt`.

    Attributes:
        rf: (P, T), such that `b1 * rf` is in tesla.
        gradient: (T, 3), in T/m.
        dt: Seconds.
        scanner: The hardware that they are meant for.
        hz_per_unit: The amplitude that Pulseq gives to `rf = 1`. A design sets it to `γ̄ · mean_mask Σ_p |b1[p]|`.
        fit: The figures of `design_waveform`; None for other waveforms.
    """

    rf: Array
    gradient: Array
    dt: float
    scanner: Scanner = Scanner()
    hz_per_unit: float = GAMMA_BAR
    fit: WaveformFit | None = None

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

    def write_pulseq(self, path: str | PathLike[str]) -> None:
        """Write a pTx-Pulseq file. Its RF is `conj(rf) * hz_per_unit`, and it holds that factor as `RfHzPerUnit`.

        Waveforms that lack the dead time, the ring-down or a ramp at either end gain them in the file.
        """
        write_pulseq(path, self.rf, self.gradient, self.dt, self.scanner, self.hz_per_unit)
