"""One image from the coils as they were measured: whiten, compress, find the maps, solve, and weight it again."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..core import linalg
from ..core.errors import InputError
from ..core.fourier import centred
from ..core.types import Array
from ..kernels import Run
from .coils.espirit import CALIBRATION, espirit
from .coils.grids import interpolated
from .coils.mixing import Mixing, compression, weighting_of
from .coils.whitening import noise_modes, whitening
from .l0.continuation import has_texture
from .output import Solution, coil_images, reconstruction, with_magnitude
from .result import Reconstruction
from .scan.calibration import NoCalibration
from .scan.encoding import Encoding
from .scan.noise import Evidence
from .scan.samples import Scan
from .solvers.pcg import conjugate_gradients
from .zero_filled import ZeroFilled

_GHOSTS = 0.06  # of the largest singular value of the patches, in a mean of frames
_FAINT = 0.008  # the same in a single scan, where tissue off resonance shows only faintly in the centre
_TOO_CLOSE = 0.8  # RMS misfit over the noise; a right level leaves 0.9 or more
_MUCH_MORE, _WIDEST = 1.15, 54  # the energy of a wider centre over that of the last, and its largest side


class Method(Protocol):
    """A method with its options."""

    def solve(self, scan: Scan, run: Run) -> Solution: ...


@dataclass(frozen=True)
class Measurement:
    """All that is known for one image."""

    scan: Scan
    calibration: Scan | None = None  # on the grid: a scan of its own, or the mean of all frames
    covariance: Array | None = None  # of the coils' noise, from noise scans, in the user's unit
    pooled: bool = False  # whether the calibration is a mean of frames, whose ghosts would pass for folding


def reconstruct_one(
    measurement: Measurement, method: Method, keep_kspace: bool, run: Run, say: Callable[[str], None]
) -> Reconstruction:
    """The image, with the weighting of the coils' root sum of squares unless the scan has maps of its own."""
    scan, covariance, pooled = measurement.scan, measurement.covariance, measurement.pooled
    if covariance is not None:
        covariance = covariance / scan.unit**2
    if len(scan.samples) == 1:
        if scan.noise is None and covariance is not None:
            scan = replace(scan, noise=math.sqrt(covariance[0, 0].real))
        return reconstruction(method.solve(scan, run), run)
    if isinstance(method, ZeroFilled) and scan.maps is None:
        return _root_sum_of_squares(scan, method.real, keep_kspace, run)

    # A fully sampled axis goes first, so that the rows of the image are independent.
    first = max(scan.full_axes, key=scan.shape.__getitem__, default=0)
    order = (first, *(axis for axis in range(len(scan.shape)) if axis != first))
    calibration = measurement.calibration and measurement.calibration.transposed(order)
    scan = scan.transposed(order)
    with run.stage(0.0, 0.2):
        mixing, virtual, weighting = _virtual_coils(
            Measurement(scan, calibration, covariance, pooled), getattr(method, "real", False), run, say
        )
    estimated = scan.noise is None and covariance is None
    del scan, measurement
    with run.stage(0.2, 1.0):
        solution = method.solve(virtual, run)
        if estimated and virtual.noise and _overrates_noise(solution, run):
            solution = method.solve(replace(virtual, noise_is_bound=True), run)
    images = solution.components()
    image = with_magnitude(images[0], _length(images)) if len(images) > 1 else images[0].copy()
    image *= 1 / virtual.gain if weighting is None else interpolated(weighting, image.shape, linear=True)
    kspace = np.empty(0, virtual.samples.dtype)
    if keep_kspace:
        kspace = centred(mixing.measured(coil_images(np.asarray(virtual.maps), images)), image.ndim, run.threads)
    back = np.argsort(order)
    result = replace(solution, edges=None if solution.edges is None else solution.edges.transpose(back)).result(
        np.ascontiguousarray(image.transpose(back)), kspace.transpose(0, *(back + 1)) if keep_kspace else kspace
    )
    return result if result.sampling is None else replace(result, sampling=result.sampling.transpose(back))


def _overrates_noise(solution: Solution, run: Run) -> bool:
    """Whether a crisp image fits its samples better than their noise would allow, as its edges passed for noise."""
    if not solution.noise or has_texture(solution.image):
        return False
    scan = solution.scan
    misfit = Encoding(scan, solution.image.dtype, run).forward(solution.image) - scan.samples
    return linalg.energy(misfit) < (_TOO_CLOSE * solution.noise) ** 2 * misfit.size


def _virtual_coils(
    measurement: Measurement, real: bool, run: Run, say: Callable[[str], None]
) -> tuple[Mixing, Scan, Array | None]:
    """The scan of a few coils with white noise, with its maps, and the weighting that its image lacks."""
    scan, calibration, covariance = measurement.scan, measurement.calibration, measurement.covariance
    coils = len(scan.samples)
    whiten, level, sure = _whitening(scan, covariance)
    by_rows = 0 in scan.full_axes and (calibration is None or 0 in calibration.full_axes)
    mixing = compression(scan, whiten, level, by_rows)
    virtual = replace(mixing.of_scan(scan), noise=level if sure else None)
    say(
        f"coils: whitened by {'the data' if covariance is None else 'the noise scans'}; "
        f"{len(virtual.samples)} of {coils} kept" + (", for each row" if len(mixing.matrices) > 1 else "")
    )
    if virtual.maps is not None:
        return mixing, virtual, None
    if calibration is not None:
        level *= scan.unit / calibration.unit
    source, side = _calibration_of(calibration or scan, run)
    centre = (virtual if source is scan else mixing.of_scan(source)).centre(side)
    level *= virtual.mask is not None
    options: dict[str, Any] = {"sets": 1, "threshold": _GHOSTS} if measurement.pooled else {"sets": None}
    if level and not measurement.pooled:  # the noise then marks the subspace's edge
        options["threshold"] = _FAINT
    maps = espirit(centre, scan.shape, run, noise=level, with_phase=real or side == CALIBRATION, **options)
    say("coil maps: estimated by ESPIRiT from the centre of k-space" + ", in two sets" * (len(maps) > 1))
    if not maps.any():
        raise InputError("the centre of k-space holds no signal, so it gives no coil maps")
    return mixing, replace(virtual, maps=maps), weighting_of(source.centre(side), centre)


def _whitening(scan: Scan, covariance: Array | None) -> tuple[Array, float, bool]:
    """The matrix that makes the noise white, its level then, and whether that is sure."""
    if covariance is not None:
        whiten, level = whitening(*np.linalg.eigh(covariance))
        return whiten, level if scan.noise is None else scan.noise, True
    evidence = Evidence.of(scan)
    whiten = whitening(*noise_modes(evidence))[0] if evidence.rings else np.eye(len(scan.samples))
    return (whiten, *evidence.mixed(whiten).level()) if scan.noise is None else (whiten, scan.noise, True)


def _calibration_of(scan: Scan, run: Run) -> tuple[Scan, int]:
    """A scan on the grid, and the side of its centre that gives the maps.

    Off-resonance moves the signal of some tissue out of the usual centre, and maps from that would not explain it. So
    the centre is widened for as long as that brings in much more signal.
    """
    side = CALIBRATION
    while len(scan.shape) == 2 and side < _WIDEST and _energy(scan, 3 * side // 2) > _MUCH_MORE * _energy(scan, side):
        side = 3 * side // 2
    return scan if scan.mask is not None else _gridded_centre(scan, 3 * side // 2, run), side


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
    images, normal = np.zeros((len(scan.samples), *shape), encoding.dtype), encoding.toeplitz(encoding.areas, 1)
    for image, samples in zip(images, encoding.scan.samples):
        conjugate_gradients(normal, None, np.copy, image, encoding.back(samples * encoding.areas), 20, 1e-3, run)
    kspace = centred(images, len(shape)).reshape(len(images), -1)
    return Scan(kspace, shape, np.ones(shape, bool), None, scan.unit)


def _length(coils: Array) -> Array:
    """The root sum of squares over the first axis. Raw data may be so small that its squares would underflow."""
    peak = np.abs(coils).max() or 1.0
    return np.linalg.norm(coils / peak, axis=0) * peak


def _root_sum_of_squares(scan: Scan, real: bool, keep_kspace: bool, run: Run) -> Reconstruction:
    """Of the zero-filled coils, with the phase that each has beyond its own blurred image. It needs no maps."""
    encoding = Encoding(scan, scan.samples.dtype, run)
    low_pass = np.exp(-np.square(scan.frequencies() * min(n for n in scan.shape if n > 1) / 6))
    squares, phase, kept = np.zeros(scan.shape, scan.image_type(True)), np.zeros(scan.shape, encoding.dtype), []
    for samples in scan.samples * encoding.areas:
        image = encoding.back(samples)
        squares += np.square(np.abs(image))
        phase += encoding.back(samples * low_pass).conj() * image
        kept += [centred(image, image.ndim) * scan.unit] if keep_kspace else []
    image = with_magnitude(phase.real if real else phase, np.sqrt(squares) * scan.unit)
    return Solution(scan, image, "zero-filled").result(image, np.array(kept, encoding.dtype))
