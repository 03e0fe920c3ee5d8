"""A table of readouts, placed in k-space by a Pulseq sequence or by the user's coordinates."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...core.types import Array
from ...recon.scan.samples import fitting_shape
from ..lines import NO_IMAGE, Lines, Space, counted_kinds
from .sequence import Readout, readouts_of

_LABELS = {"contrast": "ECO", "phase": "PHS", "repetition": "REP", "set": "SET"}
_ON_THE_GRID = 0.05  # cells; a file's rounding moves a sample by far less
_LEAST_EXTENT = 0.9  # cells, of an axis that is encoded


def by_sequence(lines: Lines, path: Path) -> Lines:
    """Labels say what is a slice, an echo or a repetition; where there are none, the trajectory does."""
    events, fov = readouts_of(path)
    rows, events = _matched(lines, events, path)
    fov = np.where(fov > 0, fov, lines.recon.fov)
    fov = np.where(fov > 0, fov, fov.max() * np.array([1, 1, 0.01]))
    noise = np.array([bool(event.labels.get("NOISE")) or not event.shot for event in events])
    navigator = _label(events, "NAV") > 0
    signal = ~noise & ~navigator
    spread = np.ptp(np.vstack([event.k for event, own in zip(events, signal) if own] or [fov]), axis=0) * fov
    if np.count_nonzero(encoded := spread > _LEAST_EXTENT) < 2:
        raise InputError(NO_IMAGE if fov.any() else f"{path} defines no FOV, and the scan's header has none")

    def in_table(values: Array, others: Array) -> Array:
        table = others.astype(values.dtype)
        table[rows] = values
        return table

    nothing = np.zeros(len(lines.imaging))
    reference = signal & (_label(events, "REF") > 0)
    only = reference & (_label(events, "IMA") == 0)
    places = [_place(event, fov * encoded) for event in events]
    separate = bool({p for p, own in zip(places, only) if own} & {p for p, own in zip(places, signal & ~only) if own})
    imaging = signal & ~only if separate else signal
    slices, counters = _counters(events, places, imaging)
    pose = lines.pose.copy()
    pose[rows, 0] += np.einsum("ra,rad->rd", [event.place for event in events], _excitation_axes(lines)[rows])
    lines = replace(
        lines,
        imaging=in_table(imaging, nothing),
        calibration=in_table(reference & separate, nothing),
        noise=in_table(noise, lines.noise),
        slices=in_table(slices, nothing),
        counters={name: in_table(values, nothing) for name, values in counters.items()},
        averages=in_table(_label(events, "AVG"), nothing),
        dwell=in_table(np.array([event.dwell for event in events]), lines.dwell),
        kept=np.column_stack([0 * lines.lengths, lines.lengths]),
        left_out=counted_kinds({"navigator": navigator}),
        doubts=(),
        unplaced=None,
        coords_unit="grid",
    )
    paths = dict(zip(rows.tolist(), (event.k for event in events)))
    axes = [*np.flatnonzero(encoded), *np.flatnonzero(~encoded)]
    volume = bool(encoded.all())
    pose[:, 3] = _excitation_axes(lines)[:, 2] * (-1 if volume and lines.mirrored else 1)
    return _on_a_grid(lines, paths, fov, axes, volume, pose) or _off_the_grid(
        replace(lines, pose=pose[:, [0, *np.add(axes, 1)]]),
        {row: (k * fov)[:, encoded] for row, k in paths.items()},
        None,
        tuple(fov[axes]),
    )


def by_coords(lines: Lines, positions: Array, shape: tuple[int, ...] | None) -> Lines:
    """`positions` are in grid units, for all imaging readouts or for those of one image."""
    rows, samples = np.flatnonzero(lines.imaging), int(lines.lengths[lines.imaging].max())
    images = [frame[lines.slices[frame] == n] for frame in lines.frames.values() for n in lines.slice_numbers]
    if positions.ndim == 3 and positions.shape[1] != samples:
        positions = positions.swapaxes(0, 1)
    count, rest = divmod(positions[..., 0].size, samples)
    groups = [rows] if count == len(rows) else images
    if rest or np.ptp(lines.lengths[rows]) or any(len(group) not in (0, count) for group in groups):
        raise InputError(
            f"coords has {positions[..., 0].size} positions, but the scan has {len(rows)} readouts of {samples} samples"
        )
    paths = {row: k for group in groups for row, k in zip(group.tolist(), positions.reshape(count, samples, -1))}
    return _off_the_grid(replace(lines, unplaced=None, coords_unit="grid"), paths, shape, lines.recon.fov)


def _excitation_axes(lines: Lines) -> Array:
    """The directions of the sequence's x, y and z, which we take to be the scan's read, phase and slice."""
    volume = lines.mirrored and lines.encoded.matrix[2] > 1
    return np.asarray(lines.pose[:, 1:] * np.array([1, 1, -1 if volume else 1])[:, None])


def _matched(lines: Lines, events: list[Readout], path: Path) -> tuple[Array, list[Readout]]:
    """The rows that the sequence acquired, and an event for each. The scanner cuts a long event into several."""
    ends = np.cumsum([len(event.k) for event in events])
    for rows in (np.flatnonzero(lines.acquired), np.flatnonzero(lines.acquired & ~lines.noise)):
        cuts = np.cumsum(lines.lengths[rows])
        if cuts[-1] == ends[-1] and np.isin(ends, cuts).all():
            pieces = np.split(np.vstack([event.k for event in events]), cuts[:-1])
            return rows, [replace(events[i], k=k) for i, k in zip(np.searchsorted(ends, cuts), pieces)]
    raise InputError(
        f"{path} is not this scan's sequence: it has {len(events)} readouts with {ends[-1]} samples in all, and the "
        f"scan has {len(rows)} with {cuts[-1]}"
    )


def _label(events: Sequence[Readout], name: str) -> Array:
    return np.array([event.labels.get(name, 0) for event in events])


def _place(event: Readout, fov: Array) -> tuple[bytes, bytes]:
    """Its two ends, to a fraction of a cell. The odd fraction keeps whole and half cells away from the rounding."""
    first, last = np.floor(event.k[[0, -1]] * fov * 3 + 0.27).astype(int)
    return first.tobytes(), last.tobytes()


def _occurrences(keys: Iterable[Hashable]) -> Array:
    """How often each key has come before."""
    seen: Counter[Hashable] = Counter()
    counts = []
    for key in keys:
        counts.append(seen[key])
        seen[key] += 1
    return np.array(counts)


def _counters(
    events: list[Readout], places: list[tuple[bytes, bytes]], imaging: Array
) -> tuple[Array, dict[str, Array]]:
    """A path that recurs within a shot is another echo. One that recurs in later shots, as all do, is a repetition."""
    slices = _label(events, "SLC")
    if not np.ptp(slices[imaging]):
        slices = np.unique([event.place for event in events], axis=0, return_inverse=True)[1].ravel()
    counters = {name: _label(events, label) for name, label in _LABELS.items()}
    if not np.ptp(counters["contrast"][imaging]):
        counters["contrast"] = _echoes(events, imaging)
    if not np.ptp(counters["repetition"][imaging]):
        repeats = _occurrences(zip(places, imaging, slices, _label(events, "AVG"), *counters.values()))
        if not np.ptp(np.bincount(repeats[imaging])):
            counters["repetition"] = repeats
    return slices, counters


def _echoes(events: list[Readout], imaging: Array) -> Array:
    """A readout is the next echo if it lies along an earlier one of its shot, in either direction."""
    echoes, shot = np.zeros(len(events), int), list[int]()
    for index in np.flatnonzero(imaging).tolist():
        k = events[index].k
        shot = [other for other in shot if events[other].shot == events[index].shot]
        step = np.linalg.norm(np.diff(k, axis=0), axis=1).max(initial=0)
        along = (k[-1] - k[0]) / (np.linalg.norm(k[-1] - k[0]) or 1.0)
        for other in shot:
            ends = events[other].k[[0, -1]]
            for miss in (ends - k[[0, -1]], ends - k[[-1, 0]]):
                across = miss - np.outer(miss @ along, along)
                if np.abs(across).max() < 2 * _ON_THE_GRID * step and np.abs(miss @ along).max() < 2 * step:
                    echoes[index] = echoes[other] + 1
        shot.append(index)
    return echoes


def _on_a_grid(
    lines: Lines, paths: dict[int, Array], fov: Array, axes: list[int], volume: bool, pose: Array
) -> Lines | None:
    """If every readout is an evenly sampled line along one axis, which becomes the image's first."""
    rows: list[int] = np.flatnonzero(lines.imaging | lines.calibration).tolist()
    first = paths[rows[0]]
    readout = int(np.abs(first[-1] - first[0]).argmax())
    axes = [readout, *(axis for axis in axes if axis != readout)]
    step = abs(first[-1, readout] - first[0, readout]) / max(len(first) - 1, 1)
    ndim, starts = 2 + volume, np.array([paths[row][0, axes] for row in rows])
    reverse = np.array([paths[row][-1, readout] < paths[row][0, readout] for row in rows])
    for row, backwards in zip(rows, reverse):
        line = paths[row][0] + np.outer(np.arange(len(paths[row])), np.eye(3)[readout] * (-step if backwards else step))
        if not step or np.abs((paths[row] - line) * fov)[:, axes[:ndim]].max() > _ON_THE_GRID:
            return None
    cells, sizes = np.zeros((len(rows), 3), int), fov[axes].copy()
    for axis in range(ndim):
        gaps = np.diff(np.sort(starts[:, axis]))
        finest = gaps[gaps > 2 * _ON_THE_GRID / sizes[axis]].min(initial=np.inf)
        spacings = (
            [step]
            if axis == 0
            else [1 / sizes[axis], np.ptp(starts[:, axis]) / round(np.ptp(starts[:, axis]) / finest or 1)]
        )
        for spacing in spacings:
            if (found := _cells(starts[:, axis] / spacing, lines.counters["contrast"][rows])) is not None:
                cells[:, axis], sizes[axis] = found, 1 / spacing
                break
        else:
            return None
    last = cells[:, 0] + np.where(reverse, -1, 1) * (lines.lengths[rows] - 1)
    reached = np.vstack([cells, np.column_stack([last, cells[:, 1:]])])[np.tile(lines.imaging[rows], 2)]
    lows, highs = reached.min(axis=0), reached.max(axis=0)
    matrix = np.where(-lows == highs, 2 * highs + 1, 2 * np.maximum(-lows, highs + 1))
    shown = np.minimum(fov[axes], sizes)
    steps, centre, backwards = np.zeros_like(lines.steps), np.zeros_like(lines.centre), np.zeros_like(lines.reverse)
    steps[rows], centre[rows], backwards[rows] = cells[:, 1:], np.where(reverse, 1, -1) * cells[:, 0], reverse
    mixed = any(np.ptp(backwards[frame].astype(int)) for frame in lines.frames.values())
    return replace(
        lines,
        encoded=Space(tuple(matrix.tolist()), tuple(sizes)),
        recon=Space(tuple(np.rint(matrix * shown / sizes).astype(int).tolist()), tuple(shown)),
        steps=steps,
        centre=centre,
        reverse=backwards,
        pose=pose[:, [0, *np.add(axes, 1)]],
        gridded=True,
        doubts=("readouts of both directions make one image, as in EPI; their ghosts are not corrected",) * mixed,
    )


def _cells(positions: Array, echoes: Array) -> Array | None:
    """Whole numbers, if each echo's positions are those plus one fraction, which only tilts the image's phase."""
    cells = np.zeros(len(positions), int)
    for echo in np.unique(echoes):
        own = positions[echoes == echo]
        fraction = (np.angle(np.exp(2j * np.pi * own).sum()) / (2 * np.pi) + 0.4) % 1 - 0.4
        cells[echoes == echo] = np.rint(own - fraction)
        if np.abs(own - fraction - cells[echoes == echo]).max() > _ON_THE_GRID:
            return None
    return cells


def _off_the_grid(
    lines: Lines, paths: dict[int, Array], shape: tuple[int, ...] | None, fov: tuple[float, ...]
) -> Lines:
    shape = shape or fitting_shape(np.vstack([paths[row] for row in np.flatnonzero(lines.imaging).tolist()]).round(2))
    space = Space((*shape, 1)[:3], fov)

    def read(chosen: Array) -> Iterator[tuple[Array, Array]]:
        for row, (samples, _) in zip(chosen.tolist(), lines.read(chosen)):
            yield samples, paths.get(row, np.zeros(0))

    nothing = np.zeros_like(lines.calibration)
    return replace(
        lines, encoded=space, recon=space, read=read, steps=0 * lines.steps, calibration=nothing, gridded=False
    )
