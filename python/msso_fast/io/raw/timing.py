"""The readouts of a file or an array as `recon/scan/delay.py` takes them, and their correction."""

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core.arguments import spelt
from ...core.errors import InputError
from ...core.types import Array
from ...recon.scan.delay import MOST_READOUTS, Choice, Delay, Readouts, chosen_delay
from ..lines import Lines
from ..roles import Say
from .arrays import Named

_ALONG_X = np.array([1.0, 0.0, 0.0])


def lines_on_time(lines: Lines, scale: Array | None, choice: Choice, say: Say) -> Lines:
    """Each slice has its own estimate. `scale` takes trajectories to cells; it is None on the grid."""
    if scale is None and choice is None and not lines.reverse[lines.imaging].any():
        return lines
    middle = lines.slice_numbers[len(lines.slice_numbers) // 2]

    @functools.cache
    def delay_of(number: int) -> Delay:
        return chosen_delay(_readouts(lines, scale, number), choice, say if number == middle else lambda _: None)

    def read(chosen: Array) -> Iterator[tuple[Array, Array]]:
        for row, (samples, path) in zip(chosen.tolist(), lines.read(chosen)):
            if not (lines.imaging[row] and (delay := delay_of(lines.slices[row]))):
                yield samples, path
            elif scale is None:
                yield delay.resampled(samples) * delay.phasor(-_ALONG_X if lines.reverse[row] else _ALONG_X), path
            else:
                yield samples * delay.phasor(path[-1] - path[0]), delay.moved(path)

    delay_of(middle)
    return replace(lines, read=read)


def _readouts(lines: Lines, scale: Array | None, number: int) -> Readouts:
    """Those of all echoes of a slice's first repetition."""
    rows = np.flatnonzero(lines.imaging & (lines.slices == number))
    repeats = [values for name, values in lines.counters.items() if name != "contrast"]
    for values in (*repeats, lines.averages, np.diff(lines.kept)[:, 0]):
        rows = rows[values[rows] == values[rows[0]]]
    if scale is None:
        distances = np.abs(lines.steps[rows]) @ [1, 1000]
        rows = np.sort(rows[np.argsort(distances, kind="stable")[:MOST_READOUTS]])
    rows = rows[:: 1 + (len(rows) - 1) // MOST_READOUTS]
    samples, paths = [], []
    for row, (data, path) in zip(rows.tolist(), lines.read(rows)):
        samples.append(lines.counted(row, data))
        paths.append(_path_on_the_grid(lines, row) if scale is None else _path_in_cells(lines, row, path, scale))
    return Readouts(np.array(samples), np.array(paths), lines.counters["contrast"][rows].astype(int))


def _path_on_the_grid(lines: Lines, row: int) -> Array:
    kx = (lines.starts[row] + np.arange(np.ptp(lines.kept[row]))) * min(lines.shown[0], 1)
    return np.column_stack([kx[::-1] if lines.reverse[row] else kx, np.tile(lines.steps[row], (len(kx), 1))])


def _path_in_cells(lines: Lines, row: int, path: Array, scale: Array) -> Array:
    """The planes of a stack of trajectories are told apart by their counter."""
    cells = np.zeros((np.ptp(lines.kept[row]), len(scale)))
    axes = 2 if len(scale) == 2 or np.ptp(lines.steps[lines.imaging, 1]) else 3
    cells[:, :axes] = path[slice(*lines.kept[row]), :axes] * scale[:axes]
    cells[:, axes:] = lines.steps[row, 1]
    return cells


def array_on_time(named: Named, choice: Choice, say: Say) -> Named:
    """Off the grid. A readout runs along the axis of samples on which the coordinates take the smallest steps."""
    assert named.coords is not None and named.shape is not None
    index = named.slices // 2
    samples = named.samples(index, 0)
    paths = named.part(named.coords, index, 0)[0, 0, 0]
    steps = [np.median(np.linalg.norm(np.diff(paths, axis=axis), axis=-1)) for axis in range(paths.ndim - 1)]
    axis = int(np.argmin(steps))
    length = _readout_length(paths) if paths.ndim == 2 else paths.shape[axis]
    if length < 2:
        if choice:
            raise InputError(f"{spelt('delay')} needs coords with an axis along the readout, or readouts of one length")
        return named

    paths = np.moveaxis(paths, axis, -2).reshape(-1, length, paths.shape[-1])
    samples = np.moveaxis(samples, axis + 1, -1).reshape(len(samples), -1, length).swapaxes(0, 1)
    every = 1 + (len(paths) - 1) // MOST_READOUTS
    delay = chosen_delay(Readouts(samples[::every], paths[::every], np.zeros(len(paths[::every]), int)), choice, say)
    return replace(named, delay=(delay, axis, length)) if delay else named


def _readout_length(path: Array) -> int:
    """In one list of samples, each readout begins with a jump. Zero if they differ in length."""
    steps = np.linalg.norm(np.diff(path, axis=0), axis=1)
    ends = np.append(np.flatnonzero(steps > 4 * np.median(steps)) + 1, len(path))
    return 0 if (ends % ends[0]).any() else int(ends[0])
