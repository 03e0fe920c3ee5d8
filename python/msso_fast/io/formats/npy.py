"""NumPy's .npy."""

import math
from pathlib import Path
from typing import IO

import numpy as np

from ...core import memory
from ...core.atomic import atomic_path
from ...core.errors import InputError
from ...core.types import Array
from ..dataset import Dataset
from ..lazy import WORTH_IT, in_file

PICKLED = "it holds pickled Python objects, which are never loaded; save plain arrays"


def read_array(file: IO[bytes], size: int, lazy_path: Path | None = None) -> Array | None:
    """The array in a stream of `size` bytes; None if it is pickled. Given its path, a large one stays there."""
    if np.lib.format.read_magic(file) == (1, 0):
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, fortran, dtype = np.lib.format.read_array_header_2_0(file)
    if dtype.hasobject:
        return None
    claimed = math.prod(shape) * dtype.itemsize
    if claimed > size - file.tell():
        raise InputError(f"it is truncated: its header claims {claimed} bytes, but {size - file.tell()} follow")
    if lazy_path and claimed > WORTH_IT:
        return in_file(lazy_path, file.tell(), shape, dtype, fortran)
    memory.require(claimed, "its data")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def read(path: Path, lazy: bool = False) -> Dataset:
    with path.open("rb") as file:
        array = read_array(file, path.stat().st_size, path if lazy else None)
    if array is None:
        raise InputError(PICKLED)
    return Dataset("NumPy array", {"data": array}, main="data")


def write(path: Path, array: Array) -> None:
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.save(file, array, allow_pickle=False)
