"""From the coils as they were measured to a few with white noise and known maps, and back."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...core import linalg
from ...core.arguments import spelt
from ...core.errors import InputError, warn
from ...core.fourier import centred, resized
from ...core.types import Array
from ...kernels import Run
from ..scan.calibration import NoCalibration, central_side
from ..scan.encoding import Encoding
from ..scan.noise import Evidence
from ..scan.samples import Scan
from ..solvers.pcg import conjugate_gradients
from .completion import completed_centre
from .espirit import CALIBRATION, espirit
from .grids import blurred
from .mixing import Mixing, compression
from .whitening import noise_modes, whitening

_AMPLE_CENTRE = 10  # lines; a centre with fewer is filled in first

_GHOSTS = 0.06  # of the largest singular value of the patches, in a mean of frames
_FAINT = 0.008  # the same in a single scan, where tissue off resonance shows only faintly in the centre
_USUAL = 0.02  # the same where the noise is not known
_MUCH_MORE = 1.15  # the energy of a wider centre over that of the last
_WIDEST = 54  # its largest side
_ASYMMETRY = 0.05  # of the centre of k-space, above which an image has a phase


@dataclass(frozen=True)
class Measurement:
    """All that is known for one image."""

    scan: Scan
    calibration: Scan | None = None  # a scan of its own, or the mean of all frames
    covariance: Array | None = None  # of the coils' noise, from noise scans, in the user's unit
    pooled: bool = False  # whether the calibration is a mean of frames, whose ghosts would pass for folding

    def transposed(self, order: tuple[int, ...]) -> Self:
        calibration = self.calibration and self.calibration.transposed(order)
        return replace(self, scan=self.scan.transposed(order), calibration=calibration)


@dataclass(frozen=True)
class VirtualCoils:
    """Whitened and compressed, with their maps."""

    mixing: Mixing
    noise: float | None  # in the user's unit, where it is sure
    maps: Array | None = None  # None where the scans bring their own
    weighting: Array | None = None  # that an image lacks of the measured coils' root sum of squares

    @classmethod
    def of(cls, measurement: Measurement, by_rows: bool, real: bool, run: Run, say: Callable[[str], None]) -> Self:
        """`by_rows` allows each row of the image its own combinations. That needs a fully sampled first axis."""
        scan = measurement.scan
        source = measurement.calibration or scan
        has_gaps = scan.maps is None and source.mask is not None and central_side(source.mask) < _AMPLE_CENTRE
        covariance = None if measurement.covariance is None else measurement.covariance / scan.unit**2
        whiten, level, sure = _whitening(scan, covariance)
        mixing = compression(scan, whiten, level, by_rows and 0 in source.full_axes and not has_gaps)
        rows, kept, coils = mixing.matrices.shape
        whitened_by = "the data" if covariance is None else "the noise scans"
        say(f"coils: whitened by {whitened_by}; {kept} of {coils} kept" + (", for each row" if rows > 1 else ""))
        noise = level * scan.unit if sure else None
        if scan.maps is not None:
            return cls(mixing, noise)

        if has_gaps:
            say("the centre of k-space has too few lines, so it is filled in by its low rank across the coils")
            side = CALIBRATION
            centre = completed_centre(mixing.of_scan(source), run).centre(side)
            measured = mixing.measured(centre)
        else:
            gridded, side = _calibration_of(source, run)
            measured = gridded.centre(side)
            centre = mixing.of_centre(gridded, side)
        level = level * scan.unit / source.unit if scan.mask is not None else 0.0
        with_phase = real or side == CALIBRATION
        if measurement.pooled:
            maps = espirit(centre, scan.shape, run, 1, level, _GHOSTS, with_phase=with_phase)
        else:
            maps = espirit(centre, scan.shape, run, None, level, _FAINT if level else _USUAL, with_phase=with_phase)
        if not maps.any():
            raise InputError("the centre of k-space holds no signal, so it gives no coil maps")
        say("coil maps: estimated by ESPIRiT from the centre of k-space" + (", in two sets" if len(maps) > 1 else ""))
        return cls(mixing, noise, maps, mixing.weighting(measured))

    def seeing(self, scan: Scan) -> Scan:
        """The scan as these coils see it."""
        virtual = self.mixing.of_scan(scan)
        noise = None if self.noise is None else self.noise / scan.unit
        return replace(virtual, noise=noise, maps=virtual.maps if self.maps is None else self.maps)


def of_one_coil(measurement: Measurement, real: bool, run: Run) -> Scan:
    """With the noise of any noise scans. For a real image, the coil's map is the smooth phase of the centre."""
    scan = measurement.scan
    if scan.noise is None and measurement.covariance is not None:
        scan = replace(scan, noise=math.sqrt(measurement.covariance[0, 0].real) / scan.unit)
    if not real or scan.maps is not None:
        return scan
    try:
        gridded = scan if scan.mask is not None else _gridded_centre(scan, CALIBRATION + 8, run)
        centre = gridded.centre(2 * CALIBRATION)
    except NoCalibration:
        return scan
    centre = resized(centre, tuple(n - 1 + n % 2 for n in centre.shape[1:]))
    if np.linalg.norm(centre - np.flip(centre).conj()) <= _ASYMMETRY * np.linalg.norm(centre):
        return scan
    warn(
        f"the image has a phase, of which {spelt('real', True)} allows only the smooth part; "
        "measured scans do better without it"
    )
    phases = np.angle(blurred(centre, scan.shape))
    return replace(scan, maps=np.exp(1j * phases)[None].astype(scan.samples.dtype))


def _whitening(scan: Scan, covariance: Array | None) -> tuple[Array, float, bool]:
    """The matrix that makes the noise white, its level then, and whether that is sure."""
    if covariance is not None:
        whiten, level = whitening(*np.linalg.eigh(covariance))
        return whiten, level if scan.noise is None else scan.noise, True
    evidence = Evidence.of(scan)
    whiten = whitening(*noise_modes(evidence))[0] if evidence.rings else np.eye(len(scan.samples))
    if scan.noise is not None:
        return whiten, scan.noise, True
    return whiten, *evidence.mixed(whiten).level()


def _calibration_of(scan: Scan, run: Run) -> tuple[Scan, int]:
    """A scan on the grid, and the side of its centre that gives the maps.

    Off-resonance moves the signal of some tissue out of the usual centre, and maps from that would not explain it. So
    the centre is widened for as long as that brings in much more signal.
    """
    side = CALIBRATION
    while len(scan.shape) == 2 and side < _WIDEST:
        wider = 3 * side // 2
        if _energy(scan, wider) <= _MUCH_MORE * _energy(scan, side):
            break
        side = wider
    if scan.mask is None:
        scan = _gridded_centre(scan, 3 * side // 2, run)
    return scan, side


def _energy(scan: Scan, side: int) -> float:
    """Of a central box. Off the grid only its measured cells count, so a sparse trajectory is not widened."""
    if scan.coords is None:
        return linalg.energy(scan.centre(side))
    near = (np.abs(scan.coords) <= side / 2).all(axis=1)
    _, cells, counts = np.unique(np.rint(scan.coords[near]), axis=0, return_inverse=True, return_counts=True)
    return float(linalg.column_energies(scan.samples[:, near]) @ (1 / counts[cells.ravel()]))


def _gridded_centre(scan: Scan, side: int, run: Run) -> Scan:
    """The centre of k-space on the grid, by least squares from the samples near it."""
    shape = tuple(min(n, side) for n in scan.shape)
    near = (np.abs(np.asarray(scan.coords)) <= np.divide(shape, 2)).all(axis=1)
    if not near.any():
        raise NoCalibration("coords has no point near the centre of k-space, which coil maps need")
    encoding = Encoding(replace(scan.part(near), shape=shape), scan.samples.dtype, run)
    images = np.zeros((len(scan.samples), *shape), encoding.dtype)
    normal = encoding.toeplitz(encoding.areas, 1)
    for image, samples in zip(images, encoding.scan.samples):
        conjugate_gradients(normal, None, np.copy, image, encoding.back(samples * encoding.areas), 20, 1e-3, run)
    kspace = centred(images, len(shape)).reshape(len(images), -1)
    return Scan(kspace, shape, np.ones(shape, bool), None, scan.unit)
