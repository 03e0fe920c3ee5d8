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

PICKLED = "it holds pickled Python objects, which are never loaded; save plain arrays"


def read_array(file: IO[bytes], size: int) -> Array | None:
    """The array in a stream of `size` bytes; None if it is pickled."""
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    if dtype.hasobject:
        return None
    claimed = math.prod(shape) * dtype.itemsize
    if claimed > size - file.tell():
        raise InputError(f"it is truncated: its header claims {claimed} bytes, but {size - file.tell()} follow")
    memory.require(claimed, "its data")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def read(path: Path) -> Dataset:
    with path.open("rb") as file:
        if (array := read_array(file, path.stat().st_size)) is None:
            raise InputError(PICKLED)
    return Dataset("NumPy array", {"data": array}, main="data")


def write(path: Path, array: Array) -> None:
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.save(file, array, allow_pickle=False)
