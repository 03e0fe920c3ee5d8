"""Arrays that stay in their file until a part of them is asked for."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..core import memory
from ..core.types import Array

Index: TypeAlias = tuple[slice, ...]

WORTH_IT = 1 << 20  # bytes from which on an array is left in its file


@dataclass(frozen=True)
class Lazy:
    """Takes one slice, with a step of 1, for each axis."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fetch: Callable[[Index], Array]
    fortran: bool = False  # whether the first axis is the fastest in the file

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, index: Index) -> Array:
        bounds = [span.indices(size) for span, size in zip(index, self.shape, strict=True)]
        index = tuple(slice(start, stop) for start, stop, _ in bounds)
        count = math.prod(span.stop - span.start for span in index)
        memory.require(2 * self.dtype.itemsize * count, "its data")
        return self.fetch(index).astype(self.dtype, copy=False)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[(slice(None),) * self.ndim], dtype)


def in_file(path: Path, offset: int, shape: tuple[int, ...], dtype: Any, fortran: bool) -> Any:
    """The plain array at `offset` bytes."""
    kind = np.dtype(dtype)
    steps = []
    for axis in range(len(shape)):
        faster = shape[:axis] if fortran else shape[axis + 1 :]
        steps.append(math.prod(faster))

    def fetch(index: Index) -> Array:
        sizes = [cut.stop - cut.start for cut in index]
        first = offset + kind.itemsize * sum(cut.start * step for cut, step in zip(index, steps))
        span = 1 + sum((size - 1) * step for size, step in zip(sizes, steps))
        if span == math.prod(sizes):
            return np.fromfile(path, kind, span, offset=first).reshape(sizes, order="F" if fortran else "C")
        mapped = np.memmap(path, kind, "r", first, span)
        return np.array(np.lib.stride_tricks.as_strided(mapped, sizes, [kind.itemsize * step for step in steps]))

    return Lazy(shape, kind.newbyteorder("="), fetch, fortran)
