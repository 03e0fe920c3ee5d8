"""The series of a table of readouts."""

import math

import numpy as np

from ...core.errors import AssumptionWarning, InputError, warn
from ...core.fourier import resized
from ...core.types import Array
from ...recon.coils.virtual import Measurement
from ...recon.scan.samples import Scan
from ..lines import Lines, typical
from ..roles import Say
from .coords import UNITS, unit_of
from .inputs import Reading
from .series import Series
from .timing import lines_on_time

_BART_AXES = {"contrast": 5, "phase": 11, "repetition": 10}
_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_MOST_INTERPOLATION = 8


def series_of_lines(lines: Lines, frame: str | None, reading: Reading, say: Say) -> Series:
    """Of all frames, or of the one that `Lines.frames` names so."""
    frames = list(lines.frames.values()) if frame is None else [lines.frames[frame]]
    ndim = 3 if lines.encoded.matrix[2] > 1 else 2
    shape = lines.recon.matrix[:ndim]
    if lines.gridded:
        grid = _checked_grid(lines, shape, frames[0])
    else:
        scale = _trajectory_scale(lines, ndim, lines.coords_unit or reading.coords_unit, say)
    lines = lines_on_time(lines, None if lines.gridded else scale, reading.delay, say)

    def on_grid(chosen: Array) -> tuple[Scan, float]:
        kspace, counts = lines.on_grid(chosen)
        if ndim == 2:
            kspace = kspace[..., 0]
            counts = counts[..., 0]
        kspace = resized(kspace, grid)
        counts = resized(counts, grid)
        return Scan.of_coils(kspace, counts > 0, None, None), typical(counts)

    def fetch(index: int, place: int) -> Measurement | None:
        number = lines.slice_numbers[index]
        rows = frames[place]
        chosen = rows[lines.slices[rows] == number]
        if not len(chosen):
            return None
        if not lines.gridded:
            return Measurement(_off_grid(lines, chosen, scale, shape, say), None, lines.covariance(chosen, 1))
        scan, averages = on_grid(chosen)
        reference = _reference(lines, chosen[0])
        return Measurement(scan, on_grid(reference)[0] if len(reference) else None, lines.covariance(chosen, averages))

    say(f"coils: {lines.coils}; samples {' x '.join(map(str, lines.encoded.matrix[:ndim]))}")
    _say_what_is_not_imaged(lines, grid if lines.gridded else None, say)
    for name, chosen in (("noise", lines.noise), ("calibration", lines.calibration)):
        if chosen.any():
            say(f"{name} scan: {np.count_nonzero(chosen)} readouts")
    fov = [stated or whole * share for stated, whole, share in zip(lines.recon.fov, lines.encoded.fov, lines.shown)]
    voxel = np.divide(fov, (*shape, 1)[:3]) if all(fov) else None
    varying = [name for name, values in lines.counters.items() if np.ptp(values[lines.imaging])]
    counts = {_BART_AXES.get(varying[0], 10) if len(varying) == 1 else 10: len(frames)}
    return Series(fetch, shape, len(lines.slice_numbers), counts, voxel=voxel, affines=_affines(lines, shape, voxel))


def _checked_grid(lines: Lines, shape: tuple[int, ...], first_frame: Array) -> tuple[int, ...]:
    """The encoded field of view, in the image's pixels. Oversampling along x is gone by then."""
    shares = (max(lines.shown[0], 1), *lines.shown[1:])
    grid = tuple(round(n / share) for n, share in zip(shape, shares))
    factors = np.divide(grid, lines.grid[: len(grid)])
    if factors.min() < 1 / _MOST_INTERPOLATION or factors.max() > _MOST_INTERPOLATION:
        raise InputError(f"its image of {shape} does not fit its encoded matrix {lines.encoded.matrix}")
    samples = np.diff(lines.kept)[first_frame].sum()
    if math.prod(lines.grid) > 1000 * samples:
        raise InputError(f"its header claims a matrix of {lines.encoded.matrix}, far more than it has samples for")
    return grid


def _say_what_is_not_imaged(lines: Lines, grid: tuple[int, ...] | None, say: Say) -> None:
    """Also what is averaged. Whatever may be a misreading is a warning."""
    for doubt in lines.doubts:
        warn(doubt, AssumptionWarning)
    if lines.left_out:
        say("left out: " + ", ".join(f"{count} readouts of {kind}" for kind, count in lines.left_out.items()))
    if count := lines.left_out.get("other encodings"):
        warn(f"{count} readouts of other encodings than the first are left out", AssumptionWarning)
    if grid is None:
        return
    steps = lines.steps[lines.imaging]
    sizes = np.array((*grid, 1)[1:3])
    indices = steps + sizes // 2
    outside = (indices < 0) | (indices >= sizes)
    if beyond := np.count_nonzero(outside.any(axis=1)):
        say(f"left out: {beyond} lines beyond the resolution that the header asks for")
    places = np.column_stack([lines.steps, lines.starts, lines.slices, *lines.counters.values()])[lines.imaging]
    if count := _repeats(places):
        say(f"averaged: {count} readouts that repeat a line")
        if count := _repeats(np.column_stack([places, lines.averages[lines.imaging]])):
            warn(f"{count} readouts repeat a line, and no counter says why; they are averaged", AssumptionWarning)


def _repeats(rows: Array) -> int:
    return len(rows) - len(np.unique(rows, axis=0))


def _reference(lines: Lines, line: int) -> Array:
    """The calibration scan for a readout's slice: that of its own frame, or else that of the first."""
    chosen = np.flatnonzero(lines.calibration & (lines.slices == lines.slices[line]))
    for values in lines.counters.values():
        matching = values[chosen] == values[line]
        if len(chosen) and not matching.any():
            matching = values[chosen] == values[chosen[0]]
        chosen = chosen[matching]
    return chosen


def _trajectory_scale(lines: Lines, ndim: int, given: str | None, say: Say) -> Array:
    """From stored coordinates to grid units. ISMRMRD leaves their unit open, so it is judged by their reach."""
    chosen = np.flatnonzero(lines.imaging)
    chosen = chosen[:: 1 + len(chosen) // 512]
    points = np.vstack([path[slice(*lines.kept[line]), :2] for line, (_, path) in zip(chosen, lines.read(chosen))])
    unit = unit_of(points, given)
    shape = np.array(lines.recon.matrix[:ndim])
    say(f"coords: from the acquisitions, in {UNITS[unit]}")
    if unit != "grid":
        return shape / (2 * np.pi if unit == "radians" else 1)
    oversampled = np.abs(points).max() > 0.51 * shape.max()  # they count cells of the encoded field of view
    return np.full(ndim, lines.shown[0] if oversampled else 1.0)


def _off_grid(lines: Lines, chosen: Array, scale: Array, shape: tuple[int, ...], say: Say) -> Scan:
    samples, coords = [], []
    stacked = len(shape) == 3 and np.ptp(lines.steps[chosen, 1]) > 0  # a stack of 2-D trajectories
    for line, (data, trajectory) in zip(chosen, lines.read(chosen)):
        samples.append(lines.counted(line, data))
        points = trajectory[slice(*lines.kept[line]), : len(shape)].astype(float)  # a further column holds weights
        if stacked:
            kz = lines.steps[line, 1] * lines.shown[2] / scale[2]
            points = np.column_stack([points[:, :2], np.full(len(points), kz)])
        coords.append(points * scale)
    positions = np.vstack(coords)
    inside = (np.abs(positions) <= np.divide(shape, 2) + 1e-4).all(axis=1)
    if not inside.all():
        say(f"left out: {np.count_nonzero(~inside)} samples beyond the image's resolution")
    return Scan.of_coils(np.hstack(samples)[:, inside], None, positions[inside], shape)


def _affines(lines: Lines, shape: tuple[int, ...], voxel: Array | None) -> Array | None:
    """Pixel `n // 2` lies at an acquisition's position. None if the file gives no directions."""
    firsts = [np.flatnonzero(lines.imaging & (lines.slices == number))[0] for number in lines.slice_numbers]
    poses = lines.pose[firsts].astype(float)
    if voxel is None or not np.isfinite(poses).all():
        return None
    volumes = np.abs(np.linalg.det(poses[:, 1:]))
    if not np.allclose(volumes, 1, 0.01):
        return None
    affines = np.tile(np.eye(4), (len(poses), 1, 1))
    affines[:, :3, :3] = poses[:, 1:].transpose(0, 2, 1) * voxel
    middle = np.array((*shape, 1)[:3]) // 2
    affines[:, :3, 3] = poses[:, 0] - affines[:, :3, :3] @ middle
    return _TO_RAS @ affines
