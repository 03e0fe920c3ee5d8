"""Images from the coils as they were measured: whiten, compress, find the maps, solve, and weight them again."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from ..core import linalg
from ..core.errors import listening
from ..core.fourier import centred
from ..core.types import Array
from ..kernels import Run
from .coils.grids import interpolated
from .coils.virtual import Measurement, VirtualCoils, of_one_coil
from .joint import JointPrior
from .l0.continuation import has_texture
from .l0.trial import held_out
from .output import Solution, coil_images, reconstruction, with_magnitude
from .result import Reconstruction
from .scan.encoding import Encoding
from .scan.samples import Scan
from .zero_filled import ZeroFilled

_MOST_RETRIES = 3
_MOST_UNDERRATED = 2.5  # a misfit beyond this many times the noise is a fault of the model
_TOO_CLOSE = 0.8  # RMS misfit over the noise; a right level leaves 0.9 or more


class Method(Protocol):
    """A method with its options."""

    @property
    def real(self) -> bool: ...

    def solve(self, scan: Scan, run: Run) -> Solution: ...


def reconstruct_one(
    measurement: Measurement, method: Method, keep_kspace: bool, run: Run, say: Callable[[str], None]
) -> Reconstruction:
    """The image, with the weighting of the coils' root sum of squares unless the scan has maps of its own."""
    scan = measurement.scan
    if len(scan.samples) == 1:
        return reconstruction(method.solve(of_one_coil(measurement, method.real, run), run), run)
    if isinstance(method, ZeroFilled) and scan.maps is None:
        return _root_sum_of_squares(scan, method.real, keep_kspace, run)

    order = _full_axis_first([scan])
    measurement = measurement.transposed(order)
    with run.stage(0.0, 0.2):
        coils = VirtualCoils.of(measurement, 0 in measurement.scan.full_axes, method.real, run, say)
    virtual = coils.seeing(measurement.scan)
    noise_is_estimated = scan.noise is None and measurement.covariance is None
    del scan, measurement  # the samples of all coils can now be freed
    with run.stage(0.2, 1.0):
        solution = _solved(virtual, method, noise_is_estimated, run)
    return _as_measured(solution, coils, order, keep_kspace, run)


def _solved(scan: Scan, method: Method, noise_is_estimated: bool, run: Run) -> Solution:
    """Edges and texture can pass for noise. The image then fits its samples too well, and is solved for again."""
    solution = method.solve(scan, run)
    for _ in range(_MOST_RETRIES if noise_is_estimated else 0):
        if not (solution.noise and solution.unexplained and solution.noise_share):
            break
        closeness = solution.unexplained / solution.noise_share
        if closeness < _TOO_CLOSE and scan.noise and not has_texture(solution.image):
            return method.solve(replace(scan, noise_is_bound=True), run)
        if 1 < closeness < _MOST_UNDERRATED and has_texture(solution.image):  # the weight has followed the misfit
            return replace(solution, noise=closeness * solution.noise, noise_share=solution.unexplained)
        spare = 1 - solution.image.size / scan.samples.size  # the share of the noise that no image can fit
        if closeness >= _TOO_CLOSE * math.sqrt(max(spare, 0)):
            break
        level = solution.noise * solution.scan.unit / scan.unit * closeness / math.sqrt(spare)
        solution = method.solve(replace(scan, noise=level), run)
    return solution


def reconstruct_frames(
    frames: Sequence[Measurement],
    method: Method,
    prior: JointPrior,
    keep_kspace: bool,
    run: Run,
    say: Callable[[str], None],
) -> list[Reconstruction]:
    """The same for frames that share their coils and a prior. The strongest frame stands for them all."""
    strongest = int(np.argmax([linalg.energy(frame.scan.samples) * frame.scan.unit**2 for frame in frames]))
    order = _full_axis_first([frame.scan for frame in frames])
    coils = None
    if len(frames[0].scan.samples) == 1:
        scans = [of_one_coil(frame, method.real, run) for frame in frames]
    else:
        turned = [frame.transposed(order) for frame in frames]
        by_rows = all(0 in frame.scan.full_axes for frame in turned)
        coils = VirtualCoils.of(turned[strongest], by_rows, method.real, run, say)
        scans = [coils.seeing(frame.scan) for frame in turned]

    with run.stage(0.1, 0.9):
        solutions = prior.solve(scans, run)
    with run.stage(0.9, 1.0):
        if not has_texture(solutions[strongest].image) and _is_better_alone(scans, strongest, method, prior, run):
            say("the frames are so crisp that each is recovered better alone, so they share no prior")
            return [reconstruct_one(frame, method, keep_kspace, run, say) for frame in frames]
    if coils is None:
        return [reconstruction(solution, run) for solution in solutions]
    return [_as_measured(solution, coils, order, keep_kspace, run) for solution in solutions]


def _is_better_alone(scans: list[Scan], index: int, method: Method, prior: JointPrior, run: Run) -> bool:
    """Whether that frame then predicts held-out samples better. The joint prior has no sharp edges."""
    held = held_out(scans[index])
    if not held.any():
        return False
    rest = scans[index].part(~held)
    test = scans[index].part(held)
    with listening(lambda *_: None):
        together = prior.solve([*scans[:index], rest, *scans[index + 1 :]], run)[index]
        alone = _solved(rest, method, True, run)
    return _miss(alone, test, run) < _miss(together, test, run)


def _miss(solution: Solution, scan: Scan, run: Run) -> float:
    predicted = Encoding(scan, solution.image.dtype, run).forward(solution.image) * (solution.scan.unit / scan.unit)
    return linalg.energy(predicted - scan.samples)


def _full_axis_first(scans: Sequence[Scan]) -> tuple[int, ...]:
    """An order of the axes in which the rows of the image are independent, if there is one."""
    shape = scans[0].shape
    full = [axis for axis in range(len(shape)) if all(axis in scan.full_axes for scan in scans)]
    first = max(full, key=shape.__getitem__, default=0)
    return (first, *(axis for axis in range(len(shape)) if axis != first))


def _as_measured(
    solution: Solution, coils: VirtualCoils, order: tuple[int, ...], keep_kspace: bool, run: Run
) -> Reconstruction:
    """With the weighting of the measured coils, and with the axes back in the user's order."""
    scan = solution.scan
    images = solution.components()
    image = with_magnitude(images[0], _length(images)) if len(images) > 1 else images[0].copy()
    image *= 1 / scan.gain if coils.weighting is None else interpolated(coils.weighting, image.shape, linear=True)
    back = np.argsort(order)
    kspace = np.empty(0, scan.samples.dtype)
    if keep_kspace:
        measured = coils.mixing.measured(coil_images(np.asarray(scan.maps), images))
        kspace = centred(measured, image.ndim, run.threads).transpose(0, *(back + 1))
    if solution.edges is not None:
        solution = replace(solution, edges=solution.edges.transpose(back))
    result = solution.result(np.ascontiguousarray(image.transpose(back)), kspace)
    return result if result.sampling is None else replace(result, sampling=result.sampling.transpose(back))


def _length(coils: Array) -> Array:
    """The root sum of squares over the first axis. Raw data may be so small that its squares would underflow."""
    peak = np.abs(coils).max() or 1.0
    return np.linalg.norm(coils / peak, axis=0) * peak


def _root_sum_of_squares(scan: Scan, real: bool, keep_kspace: bool, run: Run) -> Reconstruction:
    """Of the zero-filled coils, with the phase that each has beyond its own blurred image. It needs no maps."""
    encoding = Encoding(scan, scan.samples.dtype, run)
    cells = scan.frequencies() * min(n for n in scan.shape if n > 1)
    low_pass = np.exp(-np.square(cells / 6))
    squares = np.zeros(scan.shape, scan.image_type(True))
    phase = np.zeros(scan.shape, encoding.dtype)
    kept = []
    for samples in scan.samples * encoding.areas:
        image = encoding.back(samples)
        squares += np.square(np.abs(image))
        phase += encoding.back(samples * low_pass).conj() * image
        if keep_kspace:
            kept.append(centred(image, image.ndim) * scan.unit)
    image = with_magnitude(phase.real if real else phase, np.sqrt(squares) * scan.unit)
    return Solution(scan, image, "zero-filled").result(image, np.array(kept, encoding.dtype))
