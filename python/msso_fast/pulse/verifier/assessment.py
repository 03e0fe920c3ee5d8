"""The verifier, as users call it on any pulse."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...core import checks
from ...core.arguments import checks_keywords
from ...core.errors import CautionWarning, InputError, warn
from ...core.results import Result
from ...core.types import Array, ArrayLike
from ...kernels import Run
from ..hardware.limits import Limits
from ..maps.geometry import Fov
from ..maps.region import Region
from ..maps.subject import Subject, checked_subjects
from ..play.waveforms import Waveforms
from ..problem.problem import HALF_TURN, SPARED_BAND
from . import verdict
from .simulation import Simulation, full_width, nerve_stimulation

T2 = 40e-3  # s, of the brain at 7 T
_RELAXES_FROM = 2e-3  # s
_CURVE = 57  # offsets
_DEPTHS = (np.arange(80) + 0.5) / 20 - 2  # thicknesses
_CENTRE_MISS = 1e-4  # s


@dataclass(frozen=True, eq=False, repr=False)
class Assessment(Result):
    """The outcome of `assess`. Errors are NRMSE at the centre of any slice, and means are over the mask.

    Attributes:
        nrmse: At the nominal frequency.
        first_percentile: Of the flip angle in degrees, where the target is at least half of its largest.
        band: The Hz on either side of the nominal frequency that the next two cover, at five even offsets.
        band_nrmse: The RMS of the error over them.
        band_mz: The highest mean Mz among them.
        offsets: Hz from the nominal frequency, out to that of fat or to the one that is spared.
        offset_nrmse: The error at each.
        offset_mz: The mean Mz at each.
        fat: The offset of fat in Hz; None for other nuclei than protons.
        fat_nrmse: The error there.
        fat_mz: The mean Mz there.
        weak_nrmse: The error with 10% less B1+.
        strong_nrmse: The error with 10% more.
        z: Of a slice, metres from its centre. This field and the next six are None without a slice.
        response: The mean of `|Mx + j My|` at each, or for an inversion or a refocusing that of `(1 − Mz) / 2`.
        width: The full width of that at half its maximum, in metres.
        echo: The mean echo between equal crushers: for each voxel, `|mean of b²|` over the nominal slice.
        low_echo: Its fifth percentile.
        leakage: The mean of `|b|²` from 0.75 to 2 thicknesses off the centre.
        stray: The Mz that is lost from 0.75 thicknesses out to 150 mm, over that lost nearer to the centre.
        centre: Seconds from the start to the RF's centre, by the slope of the phase against frequency.
        late_nrmse: The error if the gradients are 2 µs late.
        stimulation: The highest share of the estimated threshold of nerve stimulation.
        t2: The seconds that the next two are for. All three are None for a pulse of up to 2 ms.
        relaxed_mz: The mean Mz with that relaxation.
        relaxed_length: The mean length of the magnetisation that is left.
        spared_flip: Of a pulse that suppresses an offset, the RMS degrees within 100 Hz of it.
        axis_error: Of a refocusing with a fixed phase, the RMS degrees from the target's phase to its axis.
        faults: Words for each thing that makes the pulse unfit for use.
        cautions: Words for what may yet ruin it.
        settings: The numbers, words and switches of the call that made it.
    """

    nrmse: float
    first_percentile: float
    band: float
    band_nrmse: float
    band_mz: float
    offsets: Array
    offset_nrmse: Array
    offset_mz: Array
    fat: float | None
    fat_nrmse: float | None
    fat_mz: float | None
    weak_nrmse: float
    strong_nrmse: float
    z: Array | None = None
    response: Array | None = None
    width: float | None = None
    echo: float | None = None
    low_echo: float | None = None
    leakage: float | None = None
    stray: float | None = None
    centre: float | None = None
    late_nrmse: float | None = None
    stimulation: float | None = None
    t2: float | None = None
    relaxed_mz: float | None = None
    relaxed_length: float | None = None
    spared_flip: float | None = None
    axis_error: float | None = None
    faults: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    _shown = ("nrmse", "band_nrmse", "band_mz", "first_percentile", "width", "echo", "stray", "fit_for_use")

    @property
    def fit_for_use(self) -> bool:
        """Whether it has no fault."""
        return not self.faults


@checks_keywords()
def assess(
    waves: Waveforms,
    b1: Any,
    mask: Any,
    fov: Fov | list[Any],
    target: ArrayLike | None = None,
    *,
    b0: Any = None,
    importance: Any = None,
    phase: str = "free",
    b0_tolerance: float | None = None,
    limits: Limits | None = None,
    duration: float | None = None,
    t2: float = T2,
    backend: str = "native",
    threads: int | None = None,
) -> Assessment:
    """Verify any waveforms as the designs' own are verified, and warn of each fault and caution.

    They are simulated off resonance, with other B1+, with late gradients, with relaxation, and far beyond their slice.
    For those, long waveforms on large maps get an even sample of the voxels.

    Args:
        waves: With the `flip` that they are meant to give, such as `pulse.waveforms()`.
        b1: (P, nx, ny) or (P, nx, ny, nz), in tesla for each unit of RF; or a list with one for each subject.
        mask: The pixels that count, or a list of them; None takes all. Of a slab, only its pass band counts.
        fov: Metres, as a number or one for each axis; or a `Geometry`.
        target: A number or a map, as a share of the flip angle. The default is 1.
        b0: Off-resonance in Hz; a number, a map or a list of maps.
        importance: A weight for each pixel, or a list of them.
        phase: "free" judges the flip angle, and "fixed" the target's phase too. Off resonance, that is less the
            precession from the RF's centre on.
        b0_tolerance: The Hz of the band. The default, and 0, give 100.
        limits: Power, SAR and the repetition time. The default is those of the waveforms.
        duration: The most seconds that they may last.
        t2: Seconds of transverse relaxation.
        backend: "native" or "numpy".
        threads: The default is every core.

    Returns:
        The figures, the faults and cautions, and the curves that `mf.plot.pulse` draws.

    Raises:
        InputError: An argument cannot be used, or the waveforms have no flip angle.
    """
    if not isinstance(waves, Waveforms) or waves.flip is None:
        raise InputError("waves must be Waveforms with a flip angle, such as pulse.waveforms(flip)")
    if limits is not None:
        waves = replace(waves, limits=checks.settings("limits", limits, Limits))
    subjects = checked_subjects(b1, mask, fov, target, b0, importance)
    free_phase = checks.choice("phase", phase, ("free", "fixed")) == "free"
    duration = None if duration is None else checks.number("duration", duration)
    with Run("assessment", backend, threads) as run:
        found = assessment(waves, subjects, run, free_phase, b0_tolerance, t2, duration)
    for fault in found.faults:
        warn(fault)
    for caution in found.cautions:
        warn(caution, CautionWarning)
    return found


def assessment(
    waves: Waveforms,
    subjects: Sequence[Subject],
    run: Run,
    free_phase: bool = True,
    band: float | None = None,
    t2: float = T2,
    duration: float | None = None,
) -> Assessment:
    """`assess`, on checked maps and without warnings."""
    assert waves.flip is not None
    if len(waves.rf) != len(subjects[0].b1):
        raise InputError(f"waves has {len(waves.rf)} channels but b1 has {len(subjects[0].b1)}")
    band = checks.number("b0_tolerance", band or verdict.BAND)
    t2 = checks.number("t2", t2, infinite=True)
    if waves.slab is not None:
        subjects = [subject.in_pass_band(waves.slab) for subject in subjects]
    voxels = Region.inside(subjects)
    outcome = verdict.Outcome.of(waves, voxels, free_phase, run)
    simulation = Simulation(waves, voxels, free_phase, run)

    faults = verdict.faults_of_hardware(waves, duration)
    missed = outcome.gain < verdict.LEAST_GAIN and verdict.misses_its_purpose(simulation)
    if waves.flip <= HALF_TURN and (missed or outcome.gain > 1 / verdict.LEAST_GAIN):
        faults.append(f"the pulse gives {outcome.gain * waves.flip:.3g} degrees, not {waves.flip:g}")
    faults += verdict.holes(subjects, outcome.angles / waves.flip, limits_bind=False)
    faults += verdict.faults_of_selection(simulation)
    cautions = verdict.cautions(waves, simulation)
    if waves.centre is not None and abs(waves.centre - simulation.centre) > _CENTRE_MISS:
        cautions.append(
            f"the RF's centre is at {simulation.centre * 1e3:.3g} ms, not at the stated {waves.centre * 1e3:.3g} ms, "
            "so echo times will be off"
        )

    figures = _against_frequency(simulation, band)
    if waves.slab is not None:
        figures |= _through_the_slice(simulation, waves.slab.thickness)
    if waves.duration > _RELAXES_FROM * (1 + 1e-9):
        figures["t2"] = t2
        figures["relaxed_mz"], figures["relaxed_length"] = simulation.relaxed(t2)
    if waves.suppress is not None:
        figures["spared_flip"] = simulation.spared_flip(SPARED_BAND)
    if simulation.use == "refocusing" and not free_phase:
        figures["axis_error"] = math.degrees(simulation.axis_errors()[1])
        faults += verdict.faults_of_axis(simulation)
    sizes = np.abs(voxels.target)
    return Assessment(
        nrmse=outcome.nrmse,
        first_percentile=float(np.percentile(outcome.angles[sizes >= sizes.max() / 2], 1)),
        weak_nrmse=simulation.error(0.9),
        strong_nrmse=simulation.error(1.1),
        centre=simulation.centre,
        late_nrmse=simulation.error_when_late(),
        stimulation=nerve_stimulation(waves),
        faults=faults,
        cautions=cautions,
        **figures,
    )


def _against_frequency(simulation: Simulation, band: float) -> dict[str, Any]:
    waves = simulation.waves
    fat = waves.scanner.fat
    marked = [offset - waves.frequency for offset in (fat, waves.suppress) if offset is not None]
    widest = max([3 * band, *(1.15 * abs(offset) for offset in marked)])
    even = np.linspace(-1, 1, _CURVE)
    offsets = np.union1d(widest * even * np.abs(even), marked)  # closest near resonance
    errors, mz = simulation.against_frequency(offsets)
    figures: dict[str, Any] = {"offsets": offsets, "offset_nrmse": errors, "offset_mz": mz, "band": band}
    figures["band_nrmse"], figures["band_mz"] = simulation.over_band(band)
    figures |= {"fat": fat, "fat_nrmse": None, "fat_mz": None}
    if fat is not None:
        at_fat = np.searchsorted(offsets, marked[0])
        figures |= {"fat_nrmse": float(errors[at_fat]), "fat_mz": float(mz[at_fat])}
    return figures


def _through_the_slice(simulation: Simulation, thickness: float) -> dict[str, Any]:
    voxels, a, b = simulation.through_the_slice(_DEPTHS)
    response = np.average(np.abs(simulation.response(a, b)), axis=1, weights=voxels.importance).astype(float)
    echoes = np.abs((b[np.abs(_DEPTHS) < 0.5] ** 2).mean(axis=0))
    beside = np.abs(b[np.abs(_DEPTHS) > 0.75]) ** 2
    return {
        "z": thickness * _DEPTHS,
        "response": response,
        "width": full_width(thickness * _DEPTHS, response),
        "echo": voxels.mean(echoes),
        "low_echo": float(np.percentile(echoes, 5)),
        "leakage": voxels.mean(beside.mean(axis=0)),
        "stray": simulation.stray(),
    }
