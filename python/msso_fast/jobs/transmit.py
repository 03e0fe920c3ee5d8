"""The options of the hardware and its limits, and of the commands that design pulses."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ..core.errors import InputError, warn
from ..core.extras import optional
from ..io import load, units
from ..io.files import locate
from ..io.roles import Say
from ..io.transmit.regrid import is_placed
from ..io.transmit.sar import sar_limits
from ..io.transmit.scanner import SAR_FILE, SYSTEM_FILE, hz_per_volt, neighbour, read_scanner
from ..io.transmit.sidecar import Sidecar
from ..io.transmit.siemens import is_adjustment
from ..kernels import Run
from ..pulse import Assessment, Limits, Pulse, Scanner, Waveforms, read_ini, read_pulseq
from ..pulse.formats.pulseq_writer import VERSIONS
from ..pulse.formats.samples import USES
from ..pulse.formats.siemens import DEFAULT_ORIENTATION, sequence_axes
from ..pulse.hardware.limits import Q_SENSES, with_max_sar
from ..pulse.maps.subject import Subject, checked_subjects
from ..pulse.spokes.api import with_one_scale
from ..pulse.verifier.assessment import T2, assessment
from ..pulse.verifier.verdict import BAND
from . import report
from .job import Figures, given_fields, option
from .journal import Journal
from .subject import Scene, SubjectJob, arguments_of

_LONGEST_T2 = 3.0  # s


@dataclass(frozen=True, kw_only=True)
class HardwareJob(SubjectJob):
    """A command that plays a pulse within limits."""

    scanner: str | None = option(
        None, f"Siemens' {SYSTEM_FILE}, or none; the default is the one beside AdjDataUser.mat", file="in"
    )
    max_rf: str | None = option(
        None, f"peak on each channel; the default is the scanner's, or {Scanner.max_rf:g}V if the maps have a unit"
    )
    field_strength: float | None = option(
        None, f"tesla, for the offset of fat; the default is the scanner's, or {Scanner.field_strength:g}", float
    )
    hz_per_unit: float | None = option(
        None, "the amplitude in a .seq of 1 V; the default is that file's, the scanner's, or one from the maps", float
    )
    max_power: str | None = option(None, "limit on the time average of the sum of |RF|^2, in V^2, or in W at 50 ohm")
    max_channel_power: str | None = option(None, "the same for each channel")
    q: str | None = option(
        None,
        f"Siemens' {SAR_FILE}, Q matrices or virtual observation points as FILE[:VARIABLE], or none; with a "
        "repetition time, the default is the file beside AdjDataUser.mat",
        file="in",
    )
    max_sar: str | None = option(None, "limit on the local SAR that --q gives; the default is a Siemens file's")
    q_sense: str | None = option(
        None,
        "take Q as it is, its conjugate, or both; the default is both for Siemens' files and maps",
        choices=Q_SENSES,
    )
    repetition_time: str | None = option(None, "over which power and SAR are averaged; the default is the pulse")
    gradient_delay: str | None = option(None, "by which gradients lag the RF, such as 2us, or --gradient-delay=-2us")
    conjugate_drive: bool = option(False, "the scanner plays RF phase in the sense opposite to the assumed one", bool)
    orientation: str | None = option(
        None,
        "of the sequence that plays an .ini: transversal, sagittal or coronal, with any turn as in sagittal+90, or "
        "where phase, read and slice point, such as ALI; the default is that of AdjDataUser.mat, or transversal",
    )
    plot: str | None = option(None, "where to write a figure", file="out")
    t2: str = option(f"{T2 * 1e3:g}ms", "for the report on relaxation during a pulse of more than 2ms")
    verbose: bool = option(False, "report every figure, and everything that was read or assumed", bool)

    def run(self, say: Say = lambda _: None, progress: bool = False) -> Figures:
        """Says nothing until its report."""
        self.check_outputs()
        units.quantity("--t2", self.t2, units.TIME, _LONGEST_T2)
        with self.journal() as journal:
            return self.work(journal, progress) | journal.entries() | {"written": journal.written}

    def lines(self, figures: Figures) -> list[str]:
        return report.lines(figures, self.verbose)

    def assessed(self, waves: Waveforms, scenes: list[Scene], phase: str, band: float) -> Assessment:
        """The verifier's findings."""
        subjects = checked_subjects(**arguments_of(scenes))
        t2 = units.quantity("--t2", self.t2, units.TIME, _LONGEST_T2)
        with Run("assessment", self.backend, self.threads) as run:
            return assessment(waves, subjects, run, phase == "free", max(band, BAND), t2)

    where_the_pulse_goes: ClassVar[str] = ""

    @property
    def given_pulse(self) -> str | None:
        """The file of a pulse that the command reads."""
        return None

    @property
    def reads_an_ini(self) -> bool:
        return str(self.given_pulse).lower().endswith(".ini")

    @property
    def plays_an_ini(self) -> bool:
        return self.reads_an_ini

    def earlier(self) -> Pulse | Waveforms | None:
        """The given pulse, if it is a saved design. Its limits hold where no flag or file gives others."""
        if self.given_pulse is None or self.given_pulse.lower().endswith((".seq", ".ini")):
            return None
        saved = load(self.given_pulse)
        if not isinstance(saved, Pulse | Waveforms):
            raise InputError(f"{self.given_pulse} holds no saved pulse or waveforms{self.where_the_pulse_goes}")
        return saved

    def exported_pulse(self, scene: Scene, scanner: Scanner, say: Journal) -> Waveforms:
        """The given pulse, if it is a .seq or an .ini."""
        path = str(self.given_pulse)
        if not self.reads_an_ini:
            return read_pulseq(path, scanner, self.hz_per_unit)
        if not scene.maps.calibrated:
            raise InputError("an .ini holds volts; give the unit of the maps with --b1-unit")
        needs_frame = self.frame is None and scene.dataset is not None and is_placed(scene.dataset)
        geometry = None if needs_frame and not scene.geometry.on_scanner else scene.geometry
        waves = read_ini(path, scanner, orientation=self.orientation, geometry=geometry)
        if waves.on_scanner:
            say(f"sequence: taken to be {waves.orientation} (--orientation sets it)")
        else:
            say(f"sequence: its m, n and s are taken to be the array axes of the maps, for {path}")
        return waves

    def files(self, direction: str) -> list[Path]:
        paths = super().files(direction)
        if direction == "out" or self.maps is None:
            return paths
        maps, _ = locate(self.maps)
        neighbours = [neighbour(maps, name) for name in (SYSTEM_FILE, SAR_FILE)]
        return paths + list(filter(None, neighbours))

    def hardware(self, scene: Scene, say: Journal) -> Scanner:
        """The scanner's own file or the maps' sidecar, and the flags over them."""
        known = self._own_scanner(scene, say)
        if (earlier := self.earlier()) is not None:
            known = _no_stronger(known, earlier.scanner, has_file=known.cp_mode is not None)
        peak = known.max_rf if self.max_rf is None else units.limit("--max-rf", self.max_rf, units.VOLTAGE)
        if not scene.maps.calibrated:
            if given_fields(self, ("max_rf", "max_power", "max_channel_power", "q")):
                raise InputError("limits on RF, power and SAR need volts; give the unit of the maps with --b1-unit")
            say("b1 unit: not given (--b1-unit), so RF is in tesla over the maps' unit, and its peak is not limited")
            peak = math.inf
            known = replace(known, hz_per_unit=None)
        siemens = known.siemens or (scene.file is not None and scene.file.of_siemens)
        if self.conjugate_drive and (siemens or self.plays_an_ini):
            warn("--conjugate-drive gives the opposite of the drive that Siemens' scanners are known to play")
        if self.orientation is not None:
            sequence_axes(self.orientation)
            if not self.plays_an_ini:
                raise InputError("--orientation is that of the sequence that plays an .ini, but there is no .ini")
        return replace(
            known,
            max_rf=peak,
            hz_per_unit=known.hz_per_unit if self.hz_per_unit is None else self.hz_per_unit,
            nucleus=self.nucleus,
            field_strength=known.field_strength if self.field_strength is None else self.field_strength,
            gradient_delay=units.signed("--gradient-delay", self.gradient_delay or "0", units.TIME, 1e-3),
            conjugate_drive=self.conjugate_drive,
            siemens=siemens,
        )

    def _own_scanner(self, scene: Scene, say: Journal) -> Scanner:
        path = self.scanner or _beside_adjustments(scene, SYSTEM_FILE, say)
        channels = len(scene.maps.b1)
        if path is not None and path.lower() != "none":
            known = read_scanner(path)
            if known.cp_mode is None or len(known.cp_mode) != channels:
                raise InputError(f"{path} is not for the {channels} channels of the maps; give --scanner none")
            say(
                f"scanner: {path}, for its limits, its CP mode and, as we infer, "
                f"{known.hz_per_unit:.4g} Hz for each volt"
            )
            return replace(known, cp_mode=tuple(np.conj(known.cp_mode))) if scene.maps.conjugated else known
        sidecar = Sidecar() if scene.file is None else scene.file.sidecar
        known = Scanner(field_strength=sidecar.number("MagneticFieldStrength") or Scanner.field_strength)
        if sidecar.of_siemens and self.hz_per_unit is None and (reference := sidecar.number("TxRefAmp")):
            known = replace(known, hz_per_unit=hz_per_volt(reference, channels))
            say(
                f"scanner: as we infer from its TxRefAmp, {known.hz_per_unit:.4g} Hz for each volt "
                f"(--hz-per-unit sets it)"
            )
        return known

    def limits(self, scene: Scene, say: Journal) -> Limits:
        earlier = getattr(self.earlier(), "limits", None) or Limits()
        period = units.optional("--repetition-time", self.repetition_time, units.TIME, 1.0) or earlier.repetition_time
        most = units.optional("--max-sar", self.max_sar, units.SAR)
        source = self.q or _beside_adjustments(scene, SAR_FILE, say)
        if self.q is None and source is not None and period is None and earlier.q is None:
            if most is not None:
                raise InputError(f"--max-sar needs --repetition-time, over which the SAR of {source} is averaged")
            say(f"SAR: {source} is not applied, as it needs --repetition-time")
            source = None
        if self.q is None and earlier.q is not None:
            say("SAR: limited as for the saved pulse (--q replaces that)")
            limits = with_max_sar(replace(earlier, repetition_time=period), most)
        elif source is None or source.lower() == "none":
            if most is not None:
                too = ", and --repetition-time" if period is None else ""
                raise InputError(f"--max-sar needs the Q matrices of --q{too}")
            limits = Limits(repetition_time=period)
        else:
            of_siemens = scene.file is not None and scene.file.of_siemens
            sense = self.q_sense or ("both" if of_siemens else None)
            limits = sar_limits(source, scene.dataset, say, period, most, sense)
        total = earlier.max_power
        if self.max_power is not None:
            total = units.limit("--max-power", self.max_power, units.POWER)
        each = units.optional("--max-channel-power", self.max_channel_power, units.POWER)
        return replace(limits, max_power=total, max_channel_power=each or earlier.max_channel_power)


@dataclass(frozen=True, kw_only=True)
class DesignJob(HardwareJob):
    """A command that designs a pulse."""

    flip: str | None = option("10deg", "flip angle; a bare number is in degrees")
    ridge: float | None = option(None, "the penalty on RF power; the default is 1 / pixels", float)
    max_gradient: str | None = option(
        None, f"on each gradient axis; the default is the scanner's, or {Scanner.max_gradient * 1e3:g}mT/m"
    )
    max_slew: str | None = option(
        None, f"on each gradient axis; the default is the scanner's, or {Scanner.max_slew:g}T/m/s"
    )
    rf_raster: str | None = option(None, "time for each sample of RF; the default for spokes is 10us")
    gradient_raster: str | None = option(None, "time for each sample of a gradient; the default is 10us")
    dead_time: str = option(f"{Scanner.rf_dead_time * 1e6:g}us", "without RF at the start of a block")
    ringdown: str = option(f"{Scanner.rf_ringdown * 1e6:g}us", "without RF at its end")
    seq: str | None = option(None, "where to write a pTx-Pulseq file", file="out")
    ini: str | None = option(None, "where to write a pTXRFPulse file for Siemens' own sequences", file="out")
    seq_version: str = option("1.5", "of its format", choices=VERSIONS)
    rf_shim: bool = option(False, "write one spoke with Pulseq's RF-shim extension, for its mainline interpreter", bool)
    use: str | None = option(
        None, "its RF's purpose; the default is excitation, and from 135deg inversion", choices=USES
    )

    @property
    def plays_an_ini(self) -> bool:
        return self.reads_an_ini or self.ini is not None

    def settings(self, scene: Scene, say: Journal) -> dict[str, Any]:
        """The arguments that both designs take, beside the maps."""
        if self.seq:
            optional("pypulseq", "pulseq")
        elif self.rf_shim:
            raise InputError("--rf-shim is a way to write a .seq; give --seq too")
        if self.ini and not scene.maps.calibrated:
            raise InputError("an .ini holds volts; give the unit of the maps with --b1-unit")
        scanner = self.hardware(scene, say)
        scanner = replace(
            scanner,
            max_gradient=units.optional("--max-gradient", self.max_gradient, units.GRADIENT, 1.0)
            or scanner.max_gradient,
            max_slew=units.optional("--max-slew", self.max_slew, units.SLEW) or scanner.max_slew,
            rf_raster=units.optional("--rf-raster", self.rf_raster, units.TIME, 1e-3),
            gradient_raster=units.optional("--gradient-raster", self.gradient_raster, units.TIME, 1e-3),
            rf_dead_time=units.signed("--dead-time", self.dead_time, units.TIME, 0.01),
            rf_ringdown=units.signed("--ringdown", self.ringdown, units.TIME, 0.01),
        )
        gradients = f"{1e3 * scanner.max_gradient:g} mT/m and {scanner.max_slew:g} T/m/s"
        peak = f"{np.min(scanner.max_rf):g} V, " if np.isfinite(scanner.max_rf).any() else ""
        say(f"limits: {peak}{gradients} (--max-rf, --max-gradient and --max-slew set them)")
        if scanner.hz_per_unit is None:
            scanner = with_one_scale(scanner, Subject.checked(scene.maps.b1, scene.maps.mask, scene.fov, None, None))
            if self.seq:
                say(f"RfHzPerUnit: {scanner.hz_per_unit:.4g}, from all of the maps; --hz-per-unit sets the scanner's")
        flip = units.optional("--flip", self.flip, units.ANGLE)
        return {"scanner": scanner, "limits": self.limits(scene, say), "flip": flip, "ridge": self.ridge}

    def export(self, waves: Waveforms, say: Journal) -> None:
        if self.seq:
            waves.write_pulseq(self.seq, use=self.use, version=self.seq_version, rf_shim=self.rf_shim)
            say.wrote(self.seq)
            self._say_what_the_seq_needs(waves, say)
        if self.ini:
            waves.write_ini(self.ini, orientation=self.orientation)
            say.wrote(self.ini)
            if waves.on_scanner and waves.gradient.any():
                orientation = self.orientation or waves.orientation or DEFAULT_ORIENTATION
                say(f"the sequence that plays the .ini must be {orientation} (--orientation writes it for another)")

    def _say_what_the_seq_needs(self, waves: Waveforms, say: Journal) -> None:
        several_channels = len(waves.rf) > 1
        doubts = []
        if several_channels and not self.rf_shim:
            doubts.append("needs a pTx interpreter (the mainline one plays a single spoke, by --rf-shim)")
        if waves.scanner.siemens:
            doubts.append("is assumed to play its shapes as an .ini does, and its offsets in Pulseq's sense")
        if doubts:
            say(f"the .seq {', and '.join(doubts)}")
        if several_channels and waves.gradient.any() and not waves.on_scanner:
            say("the .seq may be turned, but not shifted, which spoils several channels; --frame puts it off centre")


def _beside_adjustments(scene: Scene, name: str, say: Journal) -> str | None:
    """The file of the same examination, where the maps are Siemens' AdjDataUser.mat."""
    if scene.dataset is None or not is_adjustment(scene.dataset):
        return None
    if (path := neighbour(Path(scene.dataset.path), name)) is None:
        say(f"{name}: there is none beside the maps, so its limits are not applied")
    return None if path is None else str(path)


def _no_stronger(known: Scanner, earlier: Scanner, has_file: bool) -> Scanner:
    """With the limits of an earlier design. They replace mere defaults, and can only lower those of a file."""
    names = ("max_rf", "max_gradient", "max_slew")
    limits = {name: getattr(earlier, name) for name in names}
    if has_file or np.isinf(earlier.max_rf).any():
        limits = {name: np.minimum(getattr(known, name), limits[name]).tolist() for name in names}
    return replace(known, **limits)
