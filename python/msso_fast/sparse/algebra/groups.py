"""Which columns are chosen together."""

import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...core import checks, linalg
from ...core.errors import InputError
from ...core.types import Array


@dataclass(frozen=True)
class Groups:
    """`numbers` gives each column's group, from 0 to `count − 1`. None stands for a group for each column."""

    count: int
    numbers: Array | None = None

    @classmethod
    def checked(cls, groups: Any, columns: int) -> Self:
        """From a label for each column, a list of the columns of each group, or the size of all groups."""
        if groups is None:
            return cls(columns)
        if np.isscalar(groups):
            size = checks.integer("groups, as a size,", groups, 1, columns)
            if columns % size:
                raise InputError(
                    f"groups is {size}, which does not divide the {columns} columns; give a label for each"
                )
            return cls(columns // size, np.arange(columns) // size)
        if isinstance(groups, list | tuple) and any(np.ndim(group) for group in groups):
            return cls._of_lists(groups, columns)
        labels = np.asarray(groups)
        labels = labels.ravel() if labels.shape in ((columns, 1), (1, columns)) else labels
        if labels.shape != (columns,):
            raise InputError(f"groups has shape {labels.shape}; it needs a label for each of the {columns} columns")
        try:
            names, numbers = np.unique(labels, return_inverse=True)
        except TypeError:
            raise InputError("groups mixes labels that cannot be compared, such as numbers and None") from None
        if (names != names).any():
            raise InputError("groups holds NaN; each column needs a label")
        return cls(len(names), numbers)

    @classmethod
    def _of_lists(cls, groups: Any, columns: int) -> Self:
        lists = [np.ravel(group) for group in groups]
        if empty := [index for index, columns_of in enumerate(lists) if not columns_of.size]:
            raise InputError(f"groups[{empty[0]}] is empty; each group needs a column")
        members = np.concatenate(lists)
        if members.dtype.kind not in "iu" or not np.array_equal(np.sort(members), np.arange(columns)):
            raise InputError(f"groups, as lists, must hold each of the columns 0 to {columns - 1} once")
        numbers = np.empty(columns, np.int64)
        numbers[members] = np.repeat(np.arange(len(lists)), list(map(len, lists)))
        return cls(len(lists), numbers)

    @functools.cached_property
    def sizes(self) -> Array:
        return np.ones(self.count, np.int64) if self.numbers is None else np.bincount(self.numbers)

    @functools.cached_property
    def _order(self) -> tuple[Array, Array]:
        return np.argsort(np.asarray(self.numbers), kind="stable"), np.cumsum(self.sizes)

    def columns(self, chosen: Array) -> Array:
        """Those of some groups, one group after another."""
        if self.numbers is None:
            return chosen
        order, ends = self._order
        sizes = self.sizes[chosen]
        shifts = ends[chosen] - np.cumsum(sizes)  # from a group's place in the result to that in `order`
        places = np.repeat(shifts, sizes) + np.arange(sizes.sum())
        return order[places]

    def norms(self, array: Array) -> Array:
        """The length of each group's part of an (outputs, columns) array."""
        energies = linalg.column_energies(array)
        return np.sqrt(energies if self.numbers is None else np.bincount(self.numbers, energies, self.count))

    def spread(self, values: Array) -> Array:
        """A value for each group, at each of its columns."""
        return values if self.numbers is None else values[self.numbers]
