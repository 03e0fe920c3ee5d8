"""The one place where the axes of a bare array are guessed, from evidence in the data."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core import checks
from ...core.arguments import spelt
from ...core.errors import InputError
from ...core.types import Array
from ...recon.scan.calibration import NoCalibration, full_centre, patch_shape, patches
from .axes import SPATIAL, as_argument

_PEAKED = 5.0  # the largest over the median of the profile of an axis, above which it is one of k-space
_FLAT = 3.0  # and below which it is not
_MOST_COILS = 128
_SHARED = 0.02  # the most that two coils leave unexplained of each other
_UNRELATED = 0.04  # the least that two slices do
_ALIKE = 0.97  # correlation above which they are one picture twice, as frames or thin slices are
_CLEAR_GAIN = 0.15  # share of their plain difference that coils leave unexplained; similar slices leave more
_OTHER_SAMPLES = 0.1  # share of the cells in which two masks differ, if they are not one mask
_RIVAL = 5  # times what the best axis leaves unexplained, up to which another may hold the coils too
_NOISE_GAIN = 12  # what noise leaves unexplained, over its share of the strongest component
_FLAT_NOISE = 0.75  # the outermost power over that further in, above which it is noise
_MEMBERS = 6  # that are compared along an axis
_SIDE_OF_PLANE = 40  # of the centre that is compared
_SIDE_OF_VOLUME = 16
_SHORTEST_AXIS = 5  # of k-space
_MOST_CHOICES = 12  # that an error lists
_CHUNK = 1 << 18  # entries that are read at a time

Names = dict[int, str]
Profiles = dict[int, Array]


def guess(array: Any, known: Names, coils: int | None = None) -> tuple[str, ...]:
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
        named = known | ({} if part is None else {part: "part"})
        rest = [axis for axis in unknown if axis != part]
        for spatial in [()] if off_grid else _spatial(rest, profiles):
            readings += _others(array, named | dict(zip(spatial, SPATIAL)), profiles, coils)
    if len(readings) == 1:
        return readings[0]
    if not readings:
        raise InputError(
            f"k-space has shape {array.shape}, and no reading of it has two or three axes of k-space; name them, as in "
            + spelt("axes", "coil,x,y,slice")
        )
    choices = " or ".join(map(as_argument, readings[:_MOST_CHOICES]))
    raise InputError(f"k-space has shape {array.shape}, and the data does not settle its axes; give {choices}")


def looks_like_kspace(array: Any) -> bool:
    """Whether it is complex, and peaks sharply at the centre of two axes or more. Images hardly ever do."""
    if array.dtype.kind != "c" or sum(n > 1 for n in array.shape) < 2:
        return False
    try:
        profiles = _profiles(array).values()
    except InputError:  # NaN, which no result holds
        return True
    peaked = [profile for profile in profiles if _height(profile) > _PEAKED]
    return sum(_offset(profile) <= max(len(profile) // 16, 1) for profile in peaked) >= 2


def _profiles(array: Any) -> Profiles:
    """The largest magnitude at each index of each axis. Unlike the mean, noise and gaps hardly change it."""
    peaks = {axis: np.zeros(n) for axis, n in enumerate(array.shape) if n > 1}
    fortran = getattr(array, "fortran", None) or (isinstance(array, np.ndarray) and np.isfortran(array))
    slowest = max(peaks) if fortran else min(peaks)
    step = max(1, _CHUNK * array.shape[slowest] // array.size)
    where = [slice(None)] * array.ndim
    for first in range(0, array.shape[slowest], step):
        where[slowest] = slice(first, first + step)
        sizes = np.abs(checks.finite("k-space", array[tuple(where)]))
        for axis, profile in peaks.items():
            others = tuple(other for other in range(array.ndim) if other != axis)
            part = profile[where[axis]]
            np.maximum(part, sizes.max(axis=others), out=part)
    return peaks


def _height(profile: Array) -> float:
    return float(profile.max() / np.median(profile[profile > 0])) if profile.any() else 0.0


def _offset(profile: Array) -> int:
    """Of its peak from the middle."""
    return abs(int(profile.argmax()) - len(profile) // 2)


def _peaks_at_the_corner(profile: Array) -> bool:
    """As uncentred k-space does: on both sides of index 0. Coils in order of strength peak on one side only."""
    place = int(profile.argmax())
    near = min(place, len(profile) - place) <= len(profile) // 16
    return near and min(profile[[1, -1]]) > 2 * np.median(profile)


def _spatial(axes: list[int], profiles: Profiles) -> list[tuple[int, ...]]:
    """The sets of axes that could be those of k-space."""
    if len(axes) <= 2:
        return [tuple(axes)] if len(axes) == 2 else []
    cornered = sum(_peaks_at_the_corner(profiles[axis]) for axis in axes) >= 2
    sure = []
    unsure = []
    for axis in axes:
        profile = profiles[axis]
        length = len(profile)
        height = _height(profile)
        central = _offset(profile) <= max(length // 8, 1) or (cornered and _peaks_at_the_corner(profile))
        too_long_for_coils = length > _MOST_COILS and (height > _FLAT or not profile.all())
        partial_echo = height > _PEAKED and length > 16 and _offset(profile) < length // 3
        if too_long_for_coils or (central and length >= _SHORTEST_AXIS and height > _PEAKED):
            sure.append(axis)
        elif partial_echo or (central and height > _FLAT):
            unsure.append(axis)
    if len(sure) + len(unsure) < 2:  # no image looks like this, so go by length alone
        unsure = [axis for axis in axes if axis not in sure and len(profiles[axis]) >= _SHORTEST_AXIS]
    counts = [ndim - len(sure) for ndim in (2, 3) if ndim >= len(sure)]
    return [tuple(sorted((*sure, *more))) for count in counts for more in itertools.combinations(unsure, count)]


def _others(array: Any, known: Names, profiles: Profiles, coils: int | None) -> Iterator[tuple[str, ...]]:
    """The readings of the axes that are not those of k-space."""
    rest = [axis for axis in range(array.ndim) if axis not in known]
    for coil in _coil_axes(array, known, rest, profiles, coils):
        layers = [axis for axis in rest if axis != coil]
        interleaved = len(layers) == 1 and profiles and _is_interleaved(array, known, layers[0], profiles)
        for slices in [None] if interleaved or not layers else layers:
            names = known | {axis: "slice" if axis == slices else "frame" for axis in layers}
            yield tuple(names.get(axis, "coil") for axis in range(array.ndim))


def _coil_axes(array: Any, known: Names, rest: list[int], profiles: Profiles, coils: int | None) -> list[int | None]:
    """Each axis that may hold the coils, and None if there may be one coil."""
    if not rest or coils == 1 or "coil" in known.values():
        return [None]
    sizes = [coils] if coils else range(_MOST_COILS + 1)
    possible = [axis for axis in rest if array.shape[axis] in sizes]
    if not profiles or (coils and len(possible) == 1):
        return [*possible] or [None]
    found = {axis: _holds_coils(array, known, axis, profiles) for axis in possible}
    if likely := {axis: unexplained for axis, (holds, unexplained) in found.items() if holds}:
        most = _RIVAL * min(likely.values()) + 1e-4
        return [axis for axis in likely if likely[axis] < most]
    undecided = [axis for axis, (holds, _) in found.items() if holds is None]
    # One coil is rare beside slices and frames, so that reading needs evidence against every other.
    return [*undecided, None] if len(rest) == 1 or not undecided else [*undecided]


def _around(middle: int, count: int, length: int) -> slice:
    first = int(np.clip(middle - count // 2, 0, max(length - count, 0)))
    return slice(first, first + count)


def _members(array: Any, known: Names, axis: int, profiles: Profiles, edge: bool = False) -> Array:
    """(members, ...): the k-space around the peak, of a few neighbours along the axis; or that at one edge."""
    spatial = [index for index in range(array.ndim) if known.get(index) in SPATIAL]
    parts = [index for index, name in known.items() if name == "part"]
    cornered = all(_peaks_at_the_corner(profiles[index]) for index in spatial)
    side = _SIDE_OF_PLANE if len(spatial) == 2 or cornered else _SIDE_OF_VOLUME
    counts = dict.fromkeys(parts, 2) | {axis: _MEMBERS}
    layers = [slice(None)] * array.ndim
    centre = [slice(None)] * array.ndim
    for index, profile in profiles.items():
        peak = int(profile.argmax())
        if index in spatial:
            centre[index] = _around(len(profile) // 2 if cornered else peak, side, len(profile))
        else:
            layers[index] = _around(peak, counts.get(index, 1), len(profile))
    if edge:
        centre[spatial[0]] = slice(array.shape[spatial[0]] // 4)
    if cornered:
        block = np.fft.fftshift(array[tuple(layers)], spatial)[tuple(centre)]
    else:
        for index in spatial:
            layers[index] = centre[index]
        block = array[tuple(layers)]
    for index in parts:
        block = block.take([0], index) + 1j * block.take([1], index)
    block = np.moveaxis(block, [axis, *spatial], range(1 + len(spatial)))
    return block.reshape(block.shape[: 1 + len(spatial)]).astype(complex)


def _live_members(array: Any, known: Names, axis: int, profiles: Profiles) -> Array:
    """A dead coil says nothing."""
    members = _members(array, known, axis, profiles)
    return np.asarray(members[members.reshape(len(members), -1).any(axis=1)])


def _differ_in_sampling(members: Array) -> bool:
    return bool(((members != 0) != (members[0] != 0)).mean() > _OTHER_SAMPLES)


def _is_interleaved(array: Any, known: Names, axis: int, profiles: Profiles) -> bool:
    """Whether the members sample other lines, and only together fill the centre. Slices never do."""
    members = _live_members(array, known, axis, profiles)
    try:
        full_centre(members[0] != 0, 8)
    except NoCalibration:
        return _differ_in_sampling(members)
    return False


def _holds_coils(array: Any, known: Names, axis: int, profiles: Profiles) -> tuple[bool | None, float]:
    """Whether it does, or None where the data does not say; and what neighbours leave unexplained of each other."""
    members = _live_members(array, known, axis, profiles)
    if len(members) < 2:
        return None, 1.0
    if _differ_in_sampling(members):  # as coils never do
        return False, 1.0
    units = members.reshape(len(members), -1) / np.abs(members).max()
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    correlations = np.abs((units[1:] * units[:-1].conj()).sum(axis=1))
    if correlations.min() > _ALIKE:
        return False if len(members) > 2 else None, 1.0
    patch = patch_shape(members, 4 if members.ndim == 3 else 3)
    whole = patches(members[:1] != 0, patch).all(axis=1)
    if whole.sum() < 4 * np.prod(patch):
        return None, 1.0
    # Canonical correlation: for two coils, one's sensitivity times the other's image is the same either way.
    matrices = [patches(member[None], patch)[whole] for member in members]
    bases = [np.linalg.qr(matrix)[0] for matrix in matrices]
    cosines = np.array([np.linalg.norm(one.conj().T @ other, 2) for one, other in itertools.pairwise(bases)])
    unexplained = float(np.median(1 - cosines**2))
    strongest = np.median([np.linalg.norm(matrix, 2) ** 2 for matrix in matrices]) / whole.sum()
    # The outermost samples bound the noise, and are noise if their power does not fall outwards.
    outer, inner = map(_noise_power, np.array_split(_members(array, known, axis, profiles, edge=True), 2, axis=1))
    by_noise = _NOISE_GAIN * outer / strongest
    beats_one_picture = unexplained < _CLEAR_GAIN * np.median(1 - correlations**2)
    if beats_one_picture and unexplained < _SHARED + by_noise * (outer > _FLAT_NOISE * inner):
        return True, unexplained
    return False if unexplained > _UNRELATED + by_noise else None, unexplained


def _noise_power(samples: Array) -> float:
    """The median power of complex noise is log 2 times its mean."""
    if not samples.any():
        return 0.0
    median = np.median(np.abs(samples[samples != 0]))
    return float(median**2 / np.log(2))
