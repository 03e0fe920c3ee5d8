"""The options of the hardware and its limits, and of the commands that design pulses."""

import math
from dataclasses import dataclass, replace
from typing import Any

from ..core.errors import InputError
from ..core.extras import optional
from ..io import units
from ..io.transmit.sar import sar_limits
from ..pulse import Limits, Scanner, Waveforms
from ..pulse.formats.pulseq_writer import USES, VERSIONS
from ..pulse.hardware.limits import Q_SENSES
from . import report
from .job import Figures, option
from .journal import Journal
from .subject import Scene, SubjectJob


@dataclass(frozen=True, kw_only=True)
class HardwareJob(SubjectJob):
    """A command that plays a pulse within limits."""

    max_rf: str | None = option(
        None, f"peak on each channel; the default is {Scanner.max_rf:g}V if the unit of the maps is known"
    )
    max_power: str | None = option(None, "limit on the time average of the sum of |RF|^2, in V^2, or in W at 50 ohm")
    max_channel_power: str | None = option(None, "the same for each channel")
    q: str | None = option(
        None, "Siemens' SarDataUser.mat, or Q matrices or virtual observation points as FILE[:VARIABLE]", file="in"
    )
    max_sar: str | None = option(None, "limit on the local SAR that --q gives; the default is a Siemens file's")
    q_sense: str | None = option(
        None, "take Q as it is, its conjugate, or both; the default is both for a Siemens file", choices=Q_SENSES
    )
    repetition_time: str | None = option(None, "over which power and SAR are averaged; the default is the pulse")
    gradient_delay: str | None = option(None, "by which gradients lag the RF, such as 2us, or --gradient-delay=-2us")
    conjugate_drive: bool = option(False, "the scanner plays RF phase in the sense opposite to Pulseq's", bool)
    plot: str | None = option(None, "where to write a figure", file="out")

    def lines(self, figures: Figures) -> list[str]:
        return report.lines(figures)

    def scanner(self, scene: Scene, say: Journal) -> Scanner:
        peak = Scanner.max_rf if self.max_rf is None else units.limit("--max-rf", self.max_rf, units.VOLTAGE)
        if not scene.maps.calibrated:
            if any(vars(self)[name] is not None for name in ("max_rf", "max_power", "max_channel_power", "q")):
                raise InputError("limits on RF, power and SAR need volts; give the unit of the maps with --b1-unit")
            say("b1 unit: not given (--b1-unit), so RF is in tesla over the maps' unit, and its peak is not limited")
            peak = math.inf
        delay = units.signed("--gradient-delay", self.gradient_delay or "0", units.TIME, 1e-3)
        return Scanner(max_rf=peak, nucleus=self.nucleus, gradient_delay=delay, conjugate_drive=self.conjugate_drive)

    def limits(self, scene: Scene, say: Journal) -> Limits:
        period = units.optional("--repetition-time", self.repetition_time, units.TIME, 1.0)
        most = units.optional("--max-sar", self.max_sar, units.SAR)
        if self.q is None or self.q.lower() == "none":
            limits = Limits(max_sar=most, repetition_time=period)
        else:
            limits = sar_limits(self.q, scene.dataset, say, period, most, self.q_sense)
        return replace(
            limits,
            max_power=math.inf if self.max_power is None else units.limit("--max-power", self.max_power, units.POWER),
            max_channel_power=units.optional("--max-channel-power", self.max_channel_power, units.POWER),
        )


@dataclass(frozen=True, kw_only=True)
class DesignJob(HardwareJob):
    """A command that designs a pulse."""

    flip: str = option("10deg", "flip angle; a bare number is in degrees")
    ridge: float | None = option(None, "the price of RF power; the default is 1 / pixels", float)
    max_gradient: str = option(f"{Scanner.max_gradient * 1e3:g}mT/m", "on each gradient axis")
    max_slew: str = option(f"{Scanner.max_slew:g}T/m/s", "on each gradient axis")
    rf_raster: str | None = option(None, "time for each sample of RF; the default for spokes is 10us")
    gradient_raster: str | None = option(None, "time for each sample of a gradient; the default is 10us")
    dead_time: str = option(f"{Scanner.rf_dead_time * 1e6:g}us", "without RF at the start of a block")
    ringdown: str = option(f"{Scanner.rf_ringdown * 1e6:g}us", "without RF at its end")
    seq: str | None = option(None, "where to write a pTx-Pulseq file", file="out")
    seq_version: str = option("1.5", "of its format", choices=VERSIONS)
    use: str | None = option(
        None, "its RF's purpose; the default is excitation, and from 135deg inversion", choices=USES
    )

    def settings(self, scene: Scene, say: Journal) -> dict[str, Any]:
        """The arguments that both designs take, beside the maps."""
        if self.seq:
            optional("pypulseq", "pulseq")
        scanner = replace(
            self.scanner(scene, say),
            max_gradient=units.quantity("--max-gradient", self.max_gradient, units.GRADIENT, 1.0),
            max_slew=units.quantity("--max-slew", self.max_slew, units.SLEW),
            rf_raster=units.optional("--rf-raster", self.rf_raster, units.TIME, 1e-3),
            gradient_raster=units.optional("--gradient-raster", self.gradient_raster, units.TIME, 1e-3),
            rf_dead_time=units.signed("--dead-time", self.dead_time, units.TIME, 0.01),
            rf_ringdown=units.signed("--ringdown", self.ringdown, units.TIME, 0.01),
        )
        flip = units.quantity("--flip", self.flip, units.ANGLE)
        return {"scanner": scanner, "limits": self.limits(scene, say), "flip": flip, "ridge": self.ridge}

    def export(self, waves: Waveforms, say: Journal) -> None:
        if self.seq:
            waves.write_pulseq(self.seq, use=self.use, version=self.seq_version)
            say.wrote(self.seq)
