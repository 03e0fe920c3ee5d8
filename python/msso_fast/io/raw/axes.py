"""The names of the axes of k-space, and arrays that go with it."""

import itertools
from collections.abc import Sequence

from ...core.arguments import spelt
from ...core.errors import InputError
from ...core.types import Array

SPATIAL = ("x", "y", "z")
SAMPLES = (*SPATIAL, "sample")
NAMES = ("coil", *SAMPLES, "slice", "frame", "average", "part", "1")
_ALIASES = {
    "channel": "coil",
    "kx": "x",
    "ky": "y",
    "kz": "z",
    "_": "1",
    **dict.fromkeys(("time", "t", "echo", "repetition"), "frame"),
    **dict.fromkeys(("spoke", "readout"), "sample"),
    **dict.fromkeys(("complex", "ri"), "part"),
}
_ONCE = ("coil", *SPATIAL, "slice", "part")


def parsed(text: str | Sequence[str], shape: tuple[int, ...]) -> tuple[str, ...]:
    """A name for each axis. Those of length 1 need none."""
    words = text.replace(",", " ").split() if isinstance(text, str) else text
    names = [_name_of(word.strip().lower()) for word in words]
    if unknown := [name for name in names if name not in NAMES]:
        raise InputError(f"{spelt('axes')} has {unknown[0]!r}; the names are {', '.join(NAMES)}")
    if twice := [name for name in _ONCE if names.count(name) > 1]:
        raise InputError(f"{spelt('axes')} has {twice[0]} twice")
    long = [axis for axis, n in enumerate(shape) if n > 1]
    if len(names) not in (len(shape), len(long)):
        raise InputError(f"{spelt('axes')} has {len(names)} names, but k-space has shape {shape}")
    given = dict(zip(range(len(shape)) if len(names) == len(shape) else long, names))
    for axis, name in given.items():
        if shape[axis] != {"1": 1, "part": 2}.get(name, shape[axis]):
            raise InputError(f"{spelt('axes')} calls axis {axis} {name!r}, but it has length {shape[axis]}")
    return tuple(given[axis] if axis in long else "1" for axis in range(len(shape)))


def _name_of(word: str) -> str:
    """It may be an alias, or a plural."""
    singular = word.removesuffix("s")
    if singular in NAMES:
        return singular
    return _ALIASES.get(singular, word)


def as_argument(names: Sequence[str]) -> str:
    named = ",".join(name for name in names if name != "1")
    return spelt("axes", named)


def placements(sizes: Sequence[int], shape: tuple[int, ...], among: Sequence[int]) -> list[tuple[int, ...]]:
    """The ways in which axes of these sizes can be some axes of `shape`, in the same order."""
    choices = itertools.combinations(among, len(sizes))
    return [axes for axes in choices if lengths(shape, axes) == tuple(sizes)]


def lengths(shape: tuple[int, ...], axes: Sequence[int]) -> tuple[int, ...]:
    return tuple(shape[axis] for axis in axes)


def spread(array: Array, places: Sequence[int], ndim: int, tail: int = 0) -> Array:
    """A squeezed array with its axes at `places` among `ndim`, and `tail` more after those."""
    order = sorted(range(len(places)), key=places.__getitem__)
    array = array.transpose(*order, *range(len(places), len(places) + tail))
    sizes = dict(zip(sorted(places), array.shape))
    return array.reshape(*(sizes.get(axis, 1) for axis in range(ndim)), *array.shape[len(places) :])
