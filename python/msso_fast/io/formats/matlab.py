"""MATLAB's .mat. Version 7.3 is HDF5, and is read as such."""

import math
import re
from pathlib import Path
from typing import Any, Literal

import numpy as np
import scipy

from ...core import memory
from ...core.atomic import atomic_path
from ...core.errors import InputError
from ...core.types import Array
from ..dataset import Dataset
from . import hdf5

_HEADER = 128
_MOST_ELEMENTS = 1000  # of a cell or struct array


def read(path: Path, lazy: bool = False) -> Dataset:
    with path.open("rb") as file:
        header = file.read(_HEADER)
        if hdf5.has_signature(path):
            return hdf5.read(path, lazy)
        if header[126:] in (b"IM", b"MI"):
            _check_lengths(file, path.stat().st_size, "little" if header[126:] == b"IM" else "big")
        elif header.startswith((b"# Created by Octave", b"# name:", b"Octave-1-")):
            raise InputError("it is in Octave's own format, not MATLAB's; save it again with save('-v7', ...)")
        elif header.startswith(b"MATLAB"):
            raise InputError("it is truncated within its header")
        listing = scipy.io.whosmat(file)
        memory.require(sum(16 * math.prod(shape) for _, shape, kind in listing if kind != "sparse"), "its data")
        contents = scipy.io.loadmat(file)
    dataset = Dataset("MATLAB v5", {})
    for name, value in contents.items():
        if not name.startswith("__"):
            _flatten(name, value, dataset)
    return dataset


def _check_lengths(file: Any, size: int, order: Literal["little", "big"]) -> None:
    """Each variable starts with its type and its length in bytes."""
    place = _HEADER
    while place < size:
        file.seek(place + 4)
        place += 8 + int.from_bytes(file.read(4), order)
    if place > size:
        raise InputError(f"it is truncated: its variables claim {place} bytes, but it has {size}")


def _flatten(name: str, value: Any, dataset: Dataset) -> None:
    if scipy.sparse.issparse(value):
        memory.require(16 * math.prod(value.shape), f"{name} as a dense array")
        value = value.toarray()
    if type(value) is not np.ndarray or (value.dtype.hasobject and value.size > _MOST_ELEMENTS):
        dataset.skipped[name] = "it is a MATLAB object or a very long cell or struct array"
    elif not value.dtype.hasobject:
        dataset.variables[name] = value.reshape(()) if value.dtype.kind == "U" and value.size == 1 else value
    else:
        for index, element in enumerate(value.ravel(order="F"), start=1):
            prefix = name if value.size == 1 else f"{name}.{index}"
            for field in value.dtype.names or [None]:
                _flatten(f"{prefix}.{field}" if field else prefix, element[field] if field else element, dataset)


def write(path: Path, arrays: dict[str, Array]) -> None:
    tree: dict[str, Any] = {}
    for name, array in arrays.items():
        *structs, last = parts = name.split(".")
        if not all(re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", part) for part in parts):
            raise InputError(f"{name!r} is not a name that MATLAB allows; rename it, or save as .npz or .h5")
        if array.nbytes >= 2**31:
            raise InputError(f"{name} is over the 2 GB that a MATLAB v5 file holds; save as .h5 or .npz")
        branch = tree
        for struct in structs:
            branch = branch.setdefault(struct, {})
        branch[last] = array
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        scipy.io.savemat(file, tree, long_field_names=True)
