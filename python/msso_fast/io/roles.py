"""Which variable plays which part. A choice is either clear and reported, or refused with the flag that settles it."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.arguments import spelt
from ..core.errors import InputError
from ..core.types import Array
from .dataset import Dataset
from .files import names_a_file, read

Say = Callable[[str], None]
Fits = Callable[[Array], bool]

_TAKEN = re.compile("mask|^d?b0")  # names that say what a variable is, so that its shape cannot make it anything else


class Routine(str):
    """Something to say that cannot spoil a result, so that a short report may leave it out."""


@dataclass(frozen=True)
class Role:
    """A part in a job. `names` and `near` are patterns for its usual names, and for names that hint at it."""

    label: str
    argument: str  # the one that names it; empty for the main file
    names: str
    near: str = "$^"

    def find(self, dataset: Dataset, fits: Fits, by_shape: Fits | None = None) -> str | None:
        """The variable with a usual name; else with a near name; else the one that `by_shape` accepts."""
        arrays = {
            name: array for name, array in dataset.variables.items() if array.dtype.kind in "biufc" and array.size
        }
        stems = {name: re.sub(r"[_\- ]", "", name.rpartition(".")[2].casefold()) for name in arrays}
        fitting = [name for name, array in arrays.items() if fits(array)]
        for matches in (
            [name for name in fitting if re.fullmatch(self.names, stems[name])],
            [name for name in fitting if re.search(self.near, stems[name])],
            [name for name in fitting if by_shape and by_shape(arrays[name]) and not _TAKEN.search(stems[name])],
        ):
            if len(matches) > 1:
                example = f"{dataset.path}:{matches[0]}"
                example = spelt(self.argument, example) if self.argument else example
                raise InputError(
                    f"{dataset.path}: the {self.label} could be {' or '.join(matches)}; choose one, as in {example}"
                )
            if matches:
                return matches[0]
        return None

    def required(
        self, source: str, known: Dataset | None, fits: Fits, by_shape: Fits | None = None
    ) -> tuple[Dataset, str]:
        """The variable that FILE[:VARIABLE] names, or the file's one candidate."""
        dataset, name = read(source, known)
        name = name or self.find(dataset, fits, by_shape) or self.find(dataset, fits, fits)
        if name is None:
            held = [f"{key} {array.shape}" for key, array in dataset.variables.items()]
            held += [f"{key} ({reason})" for key, reason in dataset.skipped.items()]
            raise InputError(
                f"{dataset.path} holds nothing that fits as the {self.label}; it has {', '.join(held) or 'no array'}"
            )
        return dataset, name

    def source(
        self, given: str | None, beside: Dataset | None, fits: Fits, say: Say, by_shape: Fits | None = None
    ) -> tuple[Dataset, str] | None:
        """The variable that a flag gives as FILE[:VARIABLE] or VARIABLE; without one, a candidate in the main file."""
        if given is not None and given.lower() == "none":
            return None
        if given is None:
            dataset, name = beside, beside and beside.main is None and self.find(beside, fits, by_shape)
        elif beside and not names_a_file(given):
            dataset, name = beside, beside.name_of(given)
        else:
            dataset, name = self.required(given, beside, lambda _: True, fits)
        if not (dataset and name):
            return None
        say(f"{self.label}: {describe(dataset, name)}")
        return dataset, name

    def take(
        self, given: str | None, beside: Dataset | None, fits: Fits, say: Say, by_shape: Fits | None = None
    ) -> Array | None:
        """The array of `source`."""
        found = self.source(given, beside, fits, say, by_shape)
        if found is None:
            return None
        dataset, name = found
        return dataset.variables[name]


def describe(dataset: Dataset, name: str) -> str:
    where = dataset.path if name == dataset.main else f"{dataset.path}:{name}"
    pieces = f", from {dataset.pieces[name]}" if name in dataset.pieces else ""
    return f"{where} {dataset.variables[name].shape}{pieces}"


def is_complex(array: Array) -> bool:
    return array.dtype.kind == "c"


def is_binary(array: Array) -> bool:
    if is_complex(array) or array.size <= 3:
        return False
    return bool(((array == 0) | (array == 1) | np.isnan(array)).all())


B1 = Role("B1+ maps", "", "b1(p|plus|\\+)?(maps?)?|(tx)?sens(itivit(y|ies))?|(tx)?maps", "b1")
MASK = Role("mask", "mask", "mask", "mask|roi")
B0 = Role("b0", "b0", "d?b0(maps?)?|f(ield)?map|offres(onance)?", "^d?b0")
FOV = Role("field of view", "fov", "fov|fox")
TARGET = Role("target", "target", "target|pattern", "target")
IMPORTANCE = Role("importance", "importance", "importance|weights?")
FLIP_ANGLES = Role("measured flip angles", "measured", "fa(map)?|flips?(angles?)?(map)?|measured", "flip")
GRADIENT = Role("gradient", "gradient", "g|grad(ients?)?", "grad")
DWELL = Role("dt", "dt", "dt|dwell(time)?")
Q = Role("Q matrices", "q", "q(mat(rix|rices)?)?|vops?", "vop")
KSPACE = Role("k-space", "", "k(sp(ace)?|data)?", "^kspace")
COIL_MAPS = Role("coil maps", "maps", "(coil|s|sens)?maps|sens(itivit(y|ies))?|csm")
COORDS = Role("coords", "coords", "coords?|k?traj(ectory)?")
NOISE = Role("noise", "noise", "noise")
SYSTEMS = Role("systems", "", "systems?|a|f")
DATA = Role("data", "", "data|d|y|b")
