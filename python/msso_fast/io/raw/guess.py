"""The one place where the axes of a bare array are guessed, from evidence in the data."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core import checks
from ...core.errors import InputError
from ...core.types import Array
from ...recon.scan.calibration import NoCalibration, full_centre, patches
from .axes import SPATIAL, as_argument

# The largest over the median of the profile of an axis: above the first for k-space, and below the second if not.
_PEAKED, _FLAT = 5.0, 3.0
_MOST_COILS = 128
_SHARED, _UNRELATED = 0.02, 0.04  # what two coils, and two slices, leave unexplained of each other
_ALIKE = 0.97  # correlation above which they are one picture twice, as frames or thin slices are
_MEMBERS = 6
_CHUNK = 1 << 18


def guess(array: Any, known: dict[int, str], coils: int | None = None) -> tuple[str, ...]:
    """A name for each axis, given some. `coils` is their number, where that is known; 1 if no axis holds them.

    The magnitude peaks at the centre of an axis of k-space. Along the coils, each member is another filtered copy of
    one k-space, which slices are not. Where that leaves several readings, the error gives each.
    """
    known = {axis: "1" for axis, n in enumerate(array.shape) if n == 1} | known
    unknown = [axis for axis in range(array.ndim) if axis not in known]
    pairs: list[int | None] = [axis for axis in unknown if array.shape[axis] == 2 and array.dtype.kind != "c"]
    off_grid = "sample" in known.values()
    profiles = {} if off_grid or len(unknown) <= 2 else _profiles(array)
    if profiles and not any(np.any(profile) for profile in profiles.values()):
        raise InputError("kspace is empty: it must be non-zero somewhere")
    readings: list[tuple[str, ...]] = []
    for part in pairs or [None]:
        own = known | ({} if part is None else {part: "part"})
        rest = [axis for axis in unknown if axis != part]
        for spatial in [()] if off_grid else _spatial(rest, profiles):
            readings += _others(array, own | dict(zip(spatial, SPATIAL)), profiles, coils)
    if len(readings) == 1:
        return readings[0]
    if not readings:
        raise InputError(
            f"k-space has shape {array.shape}, and no reading of it has two or three axes of k-space; name them, as in "
            'axes="coil,x,y,slice"'
        )
    choices = " or ".join(map(as_argument, readings[:12]))
    raise InputError(f"k-space has shape {array.shape}, and the data does not settle its axes; give {choices}")


def looks_like_kspace(array: Any) -> bool:
    """Whether it is complex, and peaks sharply at the centre of two axes or more. Images hardly ever do."""
    if array.dtype.kind != "c" or sum(n > 1 for n in array.shape) < 2:
        return False
    try:
        profiles = _profiles(array).values()
    except InputError:  # NaN, which no result holds
        return True
    sharp = [own for own in profiles if own.any() and own.max() > _PEAKED * np.median(own[own > 0])]
    return sum(abs(int(own.argmax()) - len(own) // 2) <= max(len(own) // 16, 1) for own in sharp) >= 2


def _profiles(array: Any) -> dict[int, Array]:
    """The largest magnitude at each index of each axis. Unlike the mean, noise and gaps hardly change it."""
    fortran = getattr(array, "fortran", None) or (isinstance(array, np.ndarray) and np.isfortran(array))
    slow = [axis for axis in range(array.ndim)[:: -1 if fortran else 1] if array.shape[axis] > 1][0]
    step = max(1, _CHUNK * array.shape[slow] // array.size)
    peaks = {axis: np.zeros(n) for axis, n in enumerate(array.shape) if n > 1}
    for first in range(0, array.shape[slow], step):
        where = [slice(first, first + step) if axis == slow else slice(None) for axis in range(array.ndim)]
        sizes = np.abs(checks.finite("k-space", array[tuple(where)]))
        for axis, own in peaks.items():
            found = sizes.max(axis=tuple(other for other in range(array.ndim) if other != axis))
            np.maximum(own[where[axis]], found, out=own[where[axis]])
    return peaks


def _peaks_at_the_corner(profile: Array) -> bool:
    """As uncentred k-space does: on both sides of index 0. Coils in order of strength peak on one side only."""
    place = int(profile.argmax())
    return min(place, len(profile) - place) <= len(profile) // 16 and min(profile[[1, -1]]) > 2 * np.median(profile)


def _spatial(axes: list[int], profiles: dict[int, Array]) -> list[tuple[int, ...]]:
    """The sets of axes that could be those of k-space."""
    if len(axes) <= 2:
        return [tuple(axes)] * (len(axes) == 2)
    sure, unsure, cornered = [], [], sum(_peaks_at_the_corner(profiles[axis]) for axis in axes) >= 2
    for axis in axes:
        power, n = profiles[axis], len(profiles[axis])
        height = power.max() / np.median(power[power > 0]) if power.any() else 0.0
        offset = abs(int(power.argmax()) - n // 2)
        central = offset <= max(n // 8, 1) or (cornered and _peaks_at_the_corner(power))
        if n > _MOST_COILS and (height > _FLAT or not power.all()) or (central and n > 4 and height > _PEAKED):
            sure.append(axis)
        elif (height > _FLAT and central) or (height > _PEAKED and n > 16 and offset < n // 3):
            unsure.append(axis)
    if len(sure) + len(unsure) < 2:  # no image looks like this, so go by length alone
        unsure = [axis for axis in axes if axis not in sure and len(profiles[axis]) > 4]
    extra = [own for count in range(len(unsure) + 1) for own in itertools.combinations(unsure, count)]
    return [tuple(sorted((*sure, *own))) for own in extra if len(sure) + len(own) in (2, 3)]


def _others(
    array: Any, known: dict[int, str], profiles: dict[int, Array], coils: int | None
) -> Iterator[tuple[str, ...]]:
    """The readings of the axes that are not those of k-space."""
    rest = [axis for axis in range(array.ndim) if axis not in known]
    candidates: list[int | None] = [None]
    if rest and coils != 1 and "coil" not in known.values():
        possible = [
            axis for axis in rest if array.shape[axis] == coils or (not coils and array.shape[axis] <= _MOST_COILS)
        ]
        if (coils and len(possible) == 1) or (not profiles and len(rest) == 1):
            candidates = [*possible] or [None]
        else:
            found = {axis: _holds_coils(array, known, axis, profiles) if profiles else (None, 1.0) for axis in possible}
            verdicts = {axis: verdict for axis, (verdict, _) in found.items()}
            least = min((left for verdict, left in found.values() if verdict), default=0.0)
            candidates = [axis for axis, (verdict, left) in found.items() if verdict and left < 5 * least + 1e-4]
            candidates = candidates or [axis for axis in possible if verdicts[axis] is None]
            # One coil is rare beside slices and frames, so that reading needs evidence against every other.
            lone = len(rest) == 1 and not any(verdicts.values())
            candidates += [None] * (lone or not candidates)
    for coil in candidates:
        others = [axis for axis in rest if axis != coil]
        for layer in others if len(others) > 1 else [None]:
            names = {axis: "slice" if axis == layer or len(others) == 1 else "frame" for axis in others}
            if len(others) == 1 and profiles and _is_interleaved(array, known, others[0], profiles):
                names = {others[0]: "frame"}
            yield tuple((known | names).get(axis, "coil") for axis in range(array.ndim))


def _members(array: Any, known: dict[int, str], axis: int, profiles: dict[int, Array], edge: bool = False) -> Array:
    """(members, ...): the k-space around the peak, of a few neighbours along the axis; or that at one edge."""

    def around(index: int, middle: int, count: int) -> slice:
        first = int(np.clip(middle - count // 2, 0, max(array.shape[index] - count, 0)))
        return slice(first, first + count)

    spatial = [index for index in range(array.ndim) if known.get(index) in SPATIAL]
    cornered = all(_peaks_at_the_corner(profiles[index]) for index in spatial)
    where = [slice(None)] * array.ndim
    for index, power in profiles.items():
        count = _MEMBERS if index == axis else 2 if known.get(index) == "part" else 1
        if index not in spatial or not cornered:
            where[index] = around(
                index, int(power.argmax()), count if index not in spatial else 40 if len(spatial) == 2 else 16
            )
    if edge and not cornered:
        where[spatial[0]] = slice(array.shape[spatial[0]] // 4)
    block = np.fft.fftshift(array[tuple(where)], spatial) if cornered else array[tuple(where)]
    if cornered:
        middle = {index: slice(max(array.shape[index] // 2 - 20, 0), array.shape[index] // 2 + 20) for index in spatial}
        middle |= {spatial[0]: slice(array.shape[spatial[0]] // 4)} if edge else {}
        block = block[tuple(middle.get(index, slice(None)) for index in range(array.ndim))]
    for index in [index for index, name in known.items() if name == "part"]:
        block = block.take([0], index) + 1j * block.take([1], index)
    block = np.moveaxis(block, [axis, *spatial], range(1 + len(spatial)))
    return block.reshape(block.shape[: 1 + len(spatial)]).astype(complex)


def _is_interleaved(array: Any, known: dict[int, str], axis: int, profiles: dict[int, Array]) -> bool:
    """Whether the members sample other lines, and only together fill the centre. Slices never do."""
    sampled = _members(array, known, axis, profiles) != 0
    sampled = sampled[sampled.reshape(len(sampled), -1).any(axis=1)]
    try:
        full_centre(sampled[0], 8)
    except NoCalibration:
        return bool((sampled != sampled[0]).mean() > 0.1)
    return False


def _holds_coils(array: Any, known: dict[int, str], axis: int, profiles: dict[int, Array]) -> tuple[bool | None, float]:
    """Whether it does, or None where the data does not say; and what neighbours leave unexplained of each other."""
    members = _members(array, known, axis, profiles)
    members = members[members.reshape(len(members), -1).any(axis=1)]  # a dead coil says nothing
    if len(members) < 2:
        return None, 1.0
    if ((members != 0) != (members[0] != 0)).mean() > 0.1:  # coils share their samples
        return False, 1.0
    flat = members.reshape(len(members), -1) / np.abs(members).max()
    flat /= np.linalg.norm(flat, axis=1, keepdims=True)
    if np.abs((flat[1:] * flat[:-1].conj()).sum(axis=1)).min() > _ALIKE:
        return False if len(members) > 2 else None, 1.0
    patch = tuple(min(4 if members.ndim == 3 else 3, (n + 2) // 3) for n in members.shape[1:])
    whole = patches(members[:1] != 0, patch).all(axis=1)
    if whole.sum() < 4 * np.prod(patch):
        return None, 1.0
    # Canonical correlation: for two coils, one's sensitivity times the other's image is the same either way.
    rows = [patches(member[None], patch)[whole] for member in members]
    bases = [np.linalg.qr(own)[0] for own in rows]
    left = np.median([1 - np.linalg.norm(one.conj().T @ other, 2) ** 2 for one, other in itertools.pairwise(bases)])
    strongest = np.median([np.linalg.norm(own, 2) ** 2 for own in rows]) / whole.sum()
    # The outermost samples bound the noise, and are noise if their power does not fall outwards.
    halves = np.array_split(_members(array, known, axis, profiles, edge=True), 2, axis=1)
    outer, inner = (np.median(np.abs(half[half != 0])) ** 2 / np.log(2) if half.any() else 0.0 for half in halves)
    by_noise = 12 * outer / strongest
    if left < _SHARED + by_noise * (outer > 0.75 * inner):
        return True, float(left)
    return False if left > _UNRELATED + by_noise else None, float(left)
