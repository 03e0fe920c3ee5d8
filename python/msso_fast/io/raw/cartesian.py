"""The grid on which the readouts of a sequence lie, if there is one."""

from dataclasses import replace

import numpy as np

from ...core.types import Array
from ..lines import Lines, Space

ON_THE_GRID = 0.05  # cells; a file's rounding moves a sample by far less
_LEAST_FRACTION = -0.4  # of a cell, by which a grid is shifted; so half a cell always counts upwards


def on_a_grid(
    lines: Lines, paths: dict[int, Array], fov: Array, axes: list[int], volume: bool, pose: Array
) -> Lines | None:
    """If every readout is an evenly sampled line along one axis, which becomes the image's first."""
    rows: list[int] = np.flatnonzero(lines.imaging | lines.calibration).tolist()
    first = paths[rows[0]]
    readout = int(np.abs(first[-1] - first[0]).argmax())
    axes = [readout, *(axis for axis in axes if axis != readout)]
    encoded = axes[: 3 if volume else 2]
    step = abs(first[-1, readout] - first[0, readout]) / max(len(first) - 1, 1)
    reverse = np.array([paths[row][-1, readout] < paths[row][0, readout] for row in rows])
    signs = np.where(reverse, -1, 1)
    for row, sign in zip(rows, signs):
        straight = paths[row][0] + np.outer(np.arange(len(paths[row])), sign * step * np.eye(3)[readout])
        if not step or np.abs((paths[row] - straight) * fov)[:, encoded].max() > ON_THE_GRID:
            return None

    cells = np.zeros((len(rows), 3), int)  # of each first sample
    sizes = fov[axes].copy()
    for place, axis in enumerate(encoded):
        starts = np.array([paths[row][0, axis] for row in rows])
        for spacing in [step] if axis == readout else [1 / fov[axis], _finest_spacing(starts, fov[axis])]:
            if (found := _cells(starts / spacing, lines.counters["contrast"][rows])) is not None:
                cells[:, place] = found
                sizes[place] = 1 / spacing
                break
        else:
            return None

    last_cells = cells.copy()
    last_cells[:, 0] += signs * (lines.lengths[rows] - 1)
    imaged = np.vstack([cells[lines.imaging[rows]], last_cells[lines.imaging[rows]]])
    mirrored = imaged.max(axis=0) == 1 - imaged.min(axis=0)  # as from n/2 down; a shift only tilts the image's phase
    cells -= mirrored
    matrix = _matrix(imaged - mirrored)
    shown = np.minimum(fov[axes], sizes)
    backwards = in_table(reverse, rows, np.zeros_like(lines.reverse))
    return replace(
        lines,
        encoded=Space(tuple(matrix.tolist()), tuple(sizes)),
        recon=Space(tuple(np.rint(matrix * shown / sizes).astype(int).tolist()), tuple(shown)),
        steps=in_table(cells[:, 1:], rows, np.zeros_like(lines.steps)),
        centre=in_table(-signs * cells[:, 0], rows, np.zeros_like(lines.centre)),
        reverse=backwards,
        pose=pose[:, [0, *np.add(axes, 1)]],
        gridded=True,
    )


def in_table(values: Array, rows: Array | list[int], others: Array) -> Array:
    """A column of the table of readouts, with these values in these rows."""
    column = others.astype(values.dtype)
    column[rows] = values
    return column


def _finest_spacing(positions: Array, fov: float) -> float:
    """The least gap between different positions, made to divide their span."""
    gaps = np.diff(np.sort(positions))
    finest = gaps[gaps > 2 * ON_THE_GRID / fov].min(initial=np.inf)
    span = np.ptp(positions)
    return float(span / round(span / finest or 1))


def _cells(positions: Array, echoes: Array) -> Array | None:
    """Whole numbers, if each echo's positions are those plus one fraction, which only tilts the image's phase."""
    cells = np.zeros(len(positions), int)
    for echo in np.unique(echoes):
        chosen = echoes == echo
        turns = np.angle(np.exp(2j * np.pi * positions[chosen]).sum()) / (2 * np.pi)
        shifted = positions[chosen] - ((turns - _LEAST_FRACTION) % 1 + _LEAST_FRACTION)
        cells[chosen] = np.rint(shifted)
        if np.abs(shifted - cells[chosen]).max() > ON_THE_GRID:
            return None
    return cells


def _matrix(cells: Array) -> Array:
    """The least centred grid that holds them."""
    lows = cells.min(axis=0)
    highs = cells.max(axis=0)
    return np.where(-lows == highs, 2 * highs + 1, 2 * np.maximum(-lows, highs + 1))
