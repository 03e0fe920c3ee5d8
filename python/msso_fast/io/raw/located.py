"""A table of readouts, placed in k-space by a Pulseq sequence or by the user's coordinates."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from ...core.arguments import spelt
from ...core.errors import InputError
from ...core.types import Array
from ...recon.scan.samples import fitting_shape
from ..lines import NO_IMAGE, Lines, Space, counted_kinds
from .cartesian import in_table, on_a_grid
from .counters import counters_of, ends_of, label_of
from .sequence import Readout, readouts_of, repeated

_THIN = 0.01  # the thickness of a slice over its width, where nothing gives it
_LEAST_EXTENT = 0.9  # cells, of an axis that is encoded


def by_sequence(lines: Lines, path: Path, trusted: bool) -> Lines:
    """Labels say what is a slice, an echo or a repetition; where there are none, the trajectory does."""
    events, fov, signature = readouts_of(path)
    signed = bool(signature and lines.signature)
    is_its_own = signed and signature == lines.signature
    counts_repeats = any(np.ptp(values[lines.acquired]) for values in (lines.counters["repetition"], lines.averages))
    rows, events = _matched(lines, events, path, trusted or is_its_own or counts_repeats)
    if signed and not (is_its_own or trusted):
        raise InputError(
            f"{path} is not the sequence that was played: the scan has the signature of another. If both acquire the "
            f"same, give {spelt('trust_seq', True)}"
        )
    fov = np.where(fov > 0, fov, lines.recon.fov)
    fov = np.where(fov > 0, fov, fov.max() * np.array([1, 1, _THIN]))
    noise = np.array([bool(event.labels.get("NOISE")) or not event.shot for event in events])
    navigator = label_of(events, "NAV") > 0
    signal = ~noise & ~navigator
    extent = np.ptp(np.vstack([event.k for event in compress(events, signal)] or [fov]), axis=0) * fov
    encoded = extent > _LEAST_EXTENT
    if np.count_nonzero(encoded) < 2:
        raise InputError(NO_IMAGE if fov.any() else f"{path} defines no FOV, and the scan's header has none")

    ends = [ends_of(event, fov * encoded) for event in events]
    reference = signal & (label_of(events, "REF") > 0)
    only_reference = reference & (label_of(events, "IMA") == 0)
    # Reference lines that repeat lines of the image are a scan of their own.
    separate = bool(set(compress(ends, only_reference)) & set(compress(ends, signal & ~only_reference)))
    imaging = signal & ~only_reference if separate else signal
    slices, counters = counters_of(events, ends, imaging)
    nothing = np.zeros(len(lines.imaging))
    lines = replace(
        lines,
        imaging=in_table(imaging, rows, nothing),
        calibration=in_table(reference & separate, rows, nothing),
        noise=in_table(noise, rows, lines.noise),
        slices=in_table(slices, rows, nothing),
        counters={name: in_table(values, rows, nothing) for name, values in counters.items()},
        averages=in_table(label_of(events, "AVG"), rows, nothing),
        dwell=in_table(np.array([event.dwell for event in events]), rows, lines.dwell),
        kept=np.column_stack([0 * lines.lengths, lines.lengths]),
        left_out=counted_kinds({"navigator": navigator}),
        doubts=(),
        unplaced=None,
        coords_unit="grid",
    )

    volume = bool(encoded.all())
    directions = _excitation_axes(lines)
    pose = lines.pose.copy()
    pose[rows, 0] += np.einsum("ra,rad->rd", [event.place for event in events], directions[rows])
    pose[:, 3] = directions[:, 2] * (-1 if volume and lines.mirrored else 1)
    paths = {row: event.k for row, event in zip(rows.tolist(), events)}
    axes = [*np.flatnonzero(encoded), *np.flatnonzero(~encoded)]
    if gridded := on_a_grid(lines, paths, fov, axes, volume, pose):
        return gridded
    in_cells = {row: (k * fov)[:, encoded] for row, k in paths.items()}
    return _off_the_grid(replace(lines, pose=pose[:, [0, *np.add(axes, 1)]]), in_cells, None, tuple(fov[axes]))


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


def _matched(lines: Lines, events: list[Readout], path: Path, may_repeat: bool) -> tuple[Array, list[Readout]]:
    """The rows that the sequence acquired, and an event for each.

    The scanner cuts a long event into several, and may play the whole sequence several times.
    """
    total = sum(len(event.k) for event in events)
    for rows in (np.flatnonzero(lines.acquired), np.flatnonzero(lines.acquired & ~lines.noise)):
        cuts = np.cumsum(lines.lengths[rows])
        played = repeated(events, max(int(cuts[-1]) // total, 1)) if may_repeat else events
        ends = np.cumsum([len(event.k) for event in played])
        if cuts[-1] == ends[-1] and np.isin(ends, cuts).all():
            pieces = np.split(np.vstack([event.k for event in played]), cuts[:-1])
            return rows, [replace(played[i], k=k) for i, k in zip(np.searchsorted(ends, cuts), pieces)]
    raise InputError(
        f"{path} is not this scan's sequence: it has {len(events)} readouts with {total} samples in all, and the "
        f"scan has {len(rows)} with {cuts[-1]}"
    )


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
