"""Complex arrays that a file holds in pieces: as two parts, or as one variable for each channel."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from ..core.types import Array
from .dataset import Dataset
from .files import with_phase

_CARTESIAN = (("real", "re", "r"), ("imaginary", "imag", "im", "i"))
_POLAR = (("magnitude", "mag", "magn", "abs", "amplitude", "amp"), ("phase", "pha", "ph", "angle", "arg"))
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
_NUMBERED = re.compile(r"(.*\D)(\d+)")


def with_pairs_joined(dataset: Dataset, phase_unit: str | None = None) -> Dataset:
    """With one complex variable in the place of each pair, such as `b1` for `b1_mag` and `b1_phase`."""
    variables = dict(dataset.variables)
    pieces = dict(dataset.pieces)
    for kind in (_CARTESIAN, _POLAR):
        first_words, second_words = kind
        firsts = _halves(variables, first_words)
        seconds = _halves(variables, second_words)
        if kind is _POLAR:  # the magnitude may go by the bare name
            firsts = {_key(name): name for name in variables if _is_half(variables[name])} | firsts
        for key in sorted(firsts.keys() & seconds.keys()):
            names = firsts[key], seconds[key]
            if not variables.keys() >= set(names):  # one is part of another pair already
                continue
            first, second = (variables[name] for name in names)
            whole = _common_name(*names, second_words)
            if first.shape != second.shape or (whole in variables and whole not in names):
                continue
            first, second = (np.asarray(variables.pop(name)) for name in names)
            if kind is _POLAR:
                variables[whole] = with_phase(first, second, phase_unit)
            else:
                variables[whole] = first + np.complex64(1j) * second
            pieces[whole] = " and ".join(names)
    return replace(dataset, variables=variables, pieces=pieces)


def with_channels_joined(dataset: Dataset) -> Dataset:
    """With numbered variables, such as the cells of a MATLAB array, stacked along a first axis."""
    groups: dict[str, dict[int, str]] = defaultdict(dict)
    for name, array in dataset.variables.items():
        if (match := _NUMBERED.fullmatch(name)) and array.dtype.kind == "c":
            groups[match[1]][int(match[2])] = name
    variables = dict(dataset.variables)
    pieces = dict(dataset.pieces)
    for prefix, members in groups.items():
        names = [members[number] for number in sorted(members)]
        whole = prefix.rstrip("._")
        shapes = {variables[name].squeeze().shape for name in names}
        has_gaps = max(members) - min(members) >= len(names)
        if len(names) < 2 or len(shapes) > 1 or has_gaps or whole in variables:
            continue
        # Three axes may as well be one subject's channels, unless a mask or the like has all three.
        shape = shapes.pop()
        grids = [array.squeeze().shape for array in variables.values() if array.dtype.kind in "biuf"]
        if len(shape) == 2 or (len(shape) == 3 and shape in grids):
            variables[whole] = np.array([variables.pop(name).squeeze() for name in names])
            pieces[whole] = f"{names[0]} to {names[-1]}, as channels"
    return replace(dataset, variables=variables, pieces=pieces)


def _is_half(array: Array) -> bool:
    return array.dtype.kind in "iuf" and sum(n > 1 for n in array.shape) > 1


def _key(name: str) -> tuple[str, ...]:
    return tuple(word.casefold() for word in _WORD.findall(name))


def _halves(variables: dict[str, Array], words: tuple[str, ...]) -> dict[tuple[str, ...], str]:
    """The real variables with one of these words in their name, by the rest of that name."""
    found = {}
    for name, array in variables.items():
        for rest in _without(name, words) if _is_half(array) else ():
            found[_key(rest)] = name
    return found


def _without(name: str, words: tuple[str, ...]) -> list[str]:
    """The name less each of its words that is one of these. The word may also be run onto its end."""
    matches = [word for word in _WORD.finditer(name) if word[0].casefold() in words]
    if matches:
        return [name[: word.start()] + name[word.end() :] for word in matches]
    for ending in words:
        if name.casefold().endswith(ending):
            return [name[: -len(ending)]]
    return []


def _common_name(first: str, second: str, words: tuple[str, ...]) -> str:
    rest = re.sub(r"([._])[._]+", r"\1", _without(second, words)[-1]).strip("._")
    return rest or f"{first}+{second}"
