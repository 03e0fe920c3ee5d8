"""What a physicist asks of a pulse beyond its mean error: other frequencies, other B1+, its worst voxels, its echo."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import checks
from ..core.errors import InputError
from ..core.keywords import checks_keywords
from ..core.results import Result
from ..core.types import Array, ArrayLike
from ..kernels import Run
from .maps.geometry import Fov, plane_axes
from .maps.population import checked_subjects
from .maps.region import Region, evenly_spread
from .maps.subject import Subject
from .parts.ensemble import Ensemble, Steps
from .parts.goals import FlipAngle, Magnetisation, echoes, magnetisation
from .parts.purpose import EDGE, STOP_BAND, checked_use
from .play.error import JUDGED_BY_MZ, flip_angles, full_width
from .play.waveforms import Waveforms

_FAT = -3.4e-6  # its chemical shift from water
_BAND = 100.0  # Hz on either side that is judged, for a pulse without a tolerance of its own
_IN_BAND = np.linspace(-1, 1, 5)
_GAINS = (0.9, 1.1)
_CURVE = 57  # offsets
_DEPTHS = (np.arange(80) + 0.5) / 20 - 2  # thicknesses
_MOST_STEPS = 4e7  # of one simulation, over all isochromats; beyond it a sample of the voxels serves
_MOST_ISOCHROMATS = 1 << 17
_LEAST_VOXELS = 256


@dataclass(frozen=True, eq=False, repr=False)
class Assessment(Result):
    """The outcome of `assess`. Errors are NRMSE at the centre of any slice, and means are over the mask.

    Attributes:
        nrmse: At the nominal frequency.
        first_percentile: Of the flip angle in degrees, where the target is at least half of its largest.
        band: The Hz on either side of the nominal frequency that the next two cover, at five even offsets.
        band_nrmse: The RMS of the error over them.
        band_mz: The highest mean Mz among them.
        offsets: Hz from the nominal frequency, out to that of fat.
        offset_nrmse: The error at each.
        offset_mz: The mean Mz at each.
        fat: The offset of fat in Hz; None for other nuclei than protons.
        fat_nrmse: The error there.
        fat_mz: The mean Mz there.
        weak_nrmse: The error with 10% less B1+.
        strong_nrmse: The error with 10% more.
        z: Of a slice, metres from its centre. This field and the rest are None without a slice.
        response: The mean of `|Mx + j My|` at each, or for an inversion or a refocusing that of `(1 − Mz) / 2`.
        width: The full width of that at half its maximum, in metres.
        echo: The mean echo between equal crushers: for each voxel, `|mean of b²|` over the nominal slice.
        low_echo: Its fifth percentile.
        leakage: The mean of `|b|²` from 0.75 to 2 thicknesses off the centre.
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

    _shown = ("nrmse", "band_nrmse", "band_mz", "first_percentile", "width", "echo")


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
    backend: str = "native",
    threads: int | None = None,
) -> Assessment:
    """Simulate waveforms off resonance, with 10% more and less B1+, and through their slice.

    Long waveforms on large maps are simulated on an even sample of the voxels.

    Args:
        waves: With the `flip` that they are meant to give, such as `pulse.waveforms()`.
        b1: (P, nx, ny) or (P, nx, ny, nz), in tesla for each unit of RF; or a list with one for each subject.
        mask: The pixels that count, or a list of them; None takes all.
        fov: Metres, as a number or one for each axis; or a `Geometry`.
        target: A number or a map, as a share of the flip angle. The default is 1.
        b0: Off-resonance in Hz; a number, a map or a list of maps.
        importance: A weight for each pixel, or a list of them.
        phase: "free" judges the flip angle, and "fixed" the target's phase too.
        b0_tolerance: The Hz of the band. The default, and 0, give 100.
        backend: "native" or "numpy".
        threads: The default is every core.

    Returns:
        The figures, and the curves that `mf.plot.pulse` draws.

    Raises:
        InputError: An argument cannot be used, or the waveforms have no flip angle.
    """
    if not isinstance(waves, Waveforms) or waves.flip is None:
        raise InputError("waves must be Waveforms with a flip angle, such as pulse.waveforms(flip)")
    subjects = checked_subjects(b1, mask, fov, target, b0, importance)
    if len(waves.rf) != len(subjects[0].b1):
        raise InputError(f"waves has {len(waves.rf)} channels but b1 has {len(subjects[0].b1)}")
    band = checks.number("b0_tolerance", b0_tolerance or _BAND)
    with Run("assessment", backend, threads) as run:
        return _Assessor(waves, subjects, checks.choice("phase", phase, ("free", "fixed")) == "free", run).result(band)


class _Assessor:
    """Works along the axes of the slice, if there is one."""

    def __init__(self, waves: Waveforms, subjects: list[Subject], free_phase: bool, run: Run) -> None:
        assert waves.flip is not None
        self._waves, self._flip, self._run = waves, waves.flip, run
        self._goal = FlipAngle if free_phase else Magnetisation
        axes = np.eye(3) if waves.slab is None else plane_axes(waves.slab.normal)
        region = Region.inside(subjects)
        self._region = replace(region, positions=subjects[0].grid.in_space(region.positions) @ axes.T)
        self._steps = Steps.merged(waves.rf, waves.gradient @ axes.T, waves.dt, waves.scanner.gamma_bar)

    def result(self, band: float) -> Assessment:
        scanner = self._waves.scanner
        fat = _FAT * scanner.gamma_bar * scanner.field_strength if scanner.nucleus == "1H" else None
        widest = max(3 * band, 1.15 * abs(fat or 0))
        even = np.linspace(-1, 1, _CURVE)
        offsets = np.union1d(widest * even * np.abs(even), [fat or 0.0])  # closest near resonance
        errors, mz = self._against(offsets)
        band_errors, band_mz = self._against(band * _IN_BAND)
        weak, strong = (float(self._against(np.zeros(1), gain)[0][0]) for gain in _GAINS)
        at_fat = int(np.searchsorted(offsets, fat or 0.0))
        _, spinors = self._rotated(self._wanted(), np.zeros(1), np.zeros(1))
        x, y, z = magnetisation(spinors)
        return Assessment(
            nrmse=float(band_errors[len(_IN_BAND) // 2]),
            first_percentile=float(np.percentile(flip_angles(np.hypot(x, y), z), 1)),
            band=band,
            band_nrmse=float(np.sqrt(np.mean(band_errors**2))),
            band_mz=float(band_mz.max()),
            offsets=offsets,
            offset_nrmse=errors,
            offset_mz=mz,
            fat=fat,
            fat_nrmse=None if fat is None else float(errors[at_fat]),
            fat_mz=None if fat is None else float(mz[at_fat]),
            weak_nrmse=weak,
            strong_nrmse=strong,
            **self._through_the_slice(),
        )

    def _wanted(self) -> Region:
        sizes = np.abs(self._region.target)
        return self._region if sizes.min() >= sizes.max() / 2 else self._region.subset(sizes >= sizes.max() / 2)

    def _rotated(self, region: Region, depths: Array, offsets: Array, gain: float = 1.0) -> tuple[Ensemble, Array]:
        copies = max(len(depths), len(offsets))
        most = max(int(min(_MOST_STEPS / len(self._steps.rf), _MOST_ISOCHROMATS) / copies), _LEAST_VOXELS)
        part = region.subset(evenly_spread(most, len(region))) if len(region) > most else region
        ensemble = Ensemble.of(part, part.importance, self._waves.scanner.gamma_bar, depths[:, None], offsets[:, None])
        return ensemble, ensemble.rotations(replace(self._steps, rf=gain * self._steps.rf), self._run).spinors

    def _against(self, offsets: Array, gain: float = 1.0) -> tuple[Array, Array]:
        """The error and the mean Mz at each offset."""
        ensemble, spinors = self._rotated(self._region, np.zeros(1), offsets, gain)
        goal = self._goal(ensemble, self._flip)
        errors = np.sqrt([goal(spinors[:, copy : copy + 1])[0] for copy in range(len(offsets))])
        return errors, magnetisation(spinors)[2] @ ensemble.weights

    def _through_the_slice(self) -> dict[str, Any]:
        if (slab := self._waves.slab) is None:
            return {}
        ensemble, spinors = self._rotated(self._wanted(), slab.thickness * _DEPTHS, np.zeros(1))
        x, y, z = magnetisation(spinors)
        by_mz = checked_use(self._waves.use, self._flip) in JUDGED_BY_MZ
        response = ((1 - z) / 2 if by_mz else np.hypot(x, y)) @ ensemble.weights
        echo = np.abs(echoes(spinors[:, np.abs(_DEPTHS) < EDGE]))
        return {
            "z": slab.thickness * _DEPTHS,
            "response": response,
            "width": full_width(slab.thickness * _DEPTHS, response),
            "echo": float(echo @ ensemble.weights),
            "low_echo": float(np.percentile(echo, 5)),
            "leakage": float((1 - z[np.abs(_DEPTHS) > STOP_BAND[0]]).mean(axis=0) @ ensemble.weights) / 2,
        }
