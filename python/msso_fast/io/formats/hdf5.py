"""HDF5, with MATLAB's v7.3 conventions where the file is MATLAB's."""

from pathlib import Path
from typing import Any

import numpy as np

from ...core import memory
from ...core.atomic import atomic_path
from ...core.errors import InputError
from ...core.extras import optional
from ...core.types import Array
from ..dataset import Dataset
from . import ismrmrd

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))


def has_signature(path: Path) -> bool:
    """Whether HDF5 starts at the top, or after MATLAB's header of 512 bytes."""
    with path.open("rb") as file:
        head = file.read(520)
    return b"\x89HDF\r\n\x1a\n" in (head[:8], head[512:])


def read(path: Path) -> Dataset:
    h5py = optional("h5py", "io")
    with path.open("rb") as raw:
        matlab = raw.read(6) == b"MATLAB"
    with h5py.File(path, "r") as file:
        items: dict[str, Any] = {}
        file.visititems(lambda name, item: items.update({name: item} if isinstance(item, h5py.Dataset) else {}))
        if groups := [name[:-4] for name in items if name.endswith("/xml") and name[:-3] + "data" in items]:
            return ismrmrd.read(file, groups)
        matlab |= any("MATLAB_class" in item.attrs for item in items.values())
        memory.require(2 * sum((item.size or 0) * item.dtype.itemsize for item in items.values()), "its data")
        dataset = Dataset("MATLAB v7.3" if matlab else "HDF5", {})
        for place in [name[:-3] for name in items if name.endswith("/jc") and not name.startswith("#")]:
            if "MATLAB_sparse" in file[place].attrs:
                parts = {key: items.pop(f"{place}/{key}") for key in ("jc", "ir", "data") if f"{place}/{key}" in items}
                dataset.variables[place.replace("/", ".")] = _dense(int(file[place].attrs["MATLAB_sparse"]), parts)
        for place, item in items.items():
            name = place.replace("/", ".")
            if matlab and name.startswith("#"):  # the store behind cells and objects
                continue
            if item.external or item.is_virtual:
                dataset.skipped[name] = "its data is in another file"
            elif item.shape is None or item.attrs.get("MATLAB_empty"):
                dataset.skipped[name] = "it is empty"
            elif item.size and not item.id.get_storage_size():
                dataset.skipped[name] = "its header claims data that was never written"
            elif h5py.check_string_dtype(item.dtype):
                dataset.variables[name] = np.array(item.asstr(errors="replace")[()], str)
            elif item.dtype.hasobject:
                dataset.skipped[name] = "it is a cell array or a list of references"
            else:
                dataset.variables[name] = _decoded(item, matlab)
    return dataset


def _dense(rows: int, parts: dict[str, Any]) -> Array:
    """MATLAB's sparse matrix: where each column starts, and the row and value of each entry."""
    if any(item.external or item.is_virtual for item in parts.values()):
        raise InputError("a sparse matrix has its data in another file")
    starts = parts["jc"][()].ravel().astype(np.int64)
    memory.require(16 * rows * len(starts), "a sparse matrix as a dense array")
    values = _decoded(parts["data"], False).ravel()[: starts[-1]] if starts[-1] else np.zeros(0)
    dense = np.zeros((rows, len(starts) - 1), values.dtype)
    if len(values):
        dense[parts["ir"][()].ravel()[: len(values)], np.repeat(np.arange(len(starts) - 1), np.diff(starts))] = values
    return dense


def _decoded(item: Any, matlab: bool) -> Array:
    array = np.asarray(item[()])
    fields = {name.lower(): name for name in array.dtype.names or ()}
    for real, imag in _COMPLEX_FIELDS:
        if fields.keys() == {real, imag}:
            array = np.asarray(array[fields[real]] + np.complex64(1j) * array[fields[imag]])
    if item.attrs.get("MATLAB_class") in (b"char", "char"):
        return np.array(array.T.astype("<u2").tobytes().decode("utf-16-le", "replace"))
    return array.T if matlab else array


def write(path: Path, arrays: dict[str, Array]) -> None:
    h5py = optional("h5py", "io")
    if path.suffix.lower() in (".mrd", ".ismrmrd"):
        raise InputError(f"cannot write {path}: ISMRMRD is only read; use .h5 for plain HDF5")
    with atomic_path(path) as temporary, h5py.File(temporary, "w") as file:
        for name, array in arrays.items():
            file[name.replace(".", "/")] = array.astype(h5py.string_dtype()) if array.dtype.kind == "U" else array
