"""Which image each readout of a Pulseq sequence belongs to: by its labels, or else by its trajectory."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from ...core.types import Array
from .cartesian import ON_THE_GRID
from .sequence import Readout

_LABELS = {"contrast": "ECO", "phase": "PHS", "repetition": "REP", "set": "SET"}


def label_of(events: Sequence[Readout], name: str) -> Array:
    return np.array([event.labels.get(name, 0) for event in events])


def ends_of(event: Readout, fov: Array) -> tuple[bytes, bytes]:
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


def counters_of(
    events: list[Readout], places: list[tuple[bytes, bytes]], imaging: Array
) -> tuple[Array, dict[str, Array]]:
    """A path that recurs within a shot is another echo. One that recurs in later shots, as all do, is a repetition."""
    slices = label_of(events, "SLC")
    if not np.ptp(slices[imaging]):
        slices = np.unique([event.place for event in events], axis=0, return_inverse=True)[1].ravel()
    counters = {name: label_of(events, label) for name, label in _LABELS.items()}
    if not np.ptp(counters["contrast"][imaging]):
        counters["contrast"] = _echoes(events, imaging)
    if not np.ptp(counters["repetition"][imaging]):
        repeats = _occurrences(zip(places, imaging, slices, label_of(events, "AVG"), *counters.values()))
        if not np.ptp(np.bincount(repeats[imaging])):
            counters["repetition"] = repeats
    return slices, counters


def _echoes(events: list[Readout], imaging: Array) -> Array:
    """A readout is the next echo if it lies along an earlier one of its shot, in either direction."""
    echoes = np.zeros(len(events), int)
    shot: list[int] = []
    for index in np.flatnonzero(imaging).tolist():
        k = events[index].k
        shot = [other for other in shot if events[other].shot == events[index].shot]
        for other in shot:
            if _lies_along(k, events[other].k):
                echoes[index] = echoes[other] + 1
        shot.append(index)
    return echoes


def _lies_along(k: Array, other: Array) -> bool:
    step = np.linalg.norm(np.diff(k, axis=0), axis=1).max(initial=0)
    span = k[-1] - k[0]
    direction = span / (np.linalg.norm(span) or 1.0)
    for ends in (k[[0, -1]], k[[-1, 0]]):
        miss = other[[0, -1]] - ends
        along = miss @ direction
        across = miss - np.outer(along, direction)
        if np.abs(across).max() < 2 * ON_THE_GRID * step and np.abs(along).max() < 2 * step:
            return True
    return False
