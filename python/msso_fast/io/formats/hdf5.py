"""HDF5, with MATLAB's v7.3 conventions where the file is MATLAB's."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from ...core import memory
from ...core.atomic import atomic_path
from ...core.errors import InputError
from ...core.extras import optional
from ...core.types import Array
from ..dataset import Dataset
from ..lazy import WORTH_IT, Index, Lazy
from ..lines import Space
from . import ismrmrd

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))


def has_signature(path: Path) -> bool:
    """Whether HDF5 starts at the top, or after MATLAB's header of 512 bytes."""
    with path.open("rb") as file:
        head = file.read(520)
    return b"\x89HDF\r\n\x1a\n" in (head[:8], head[512:])


def read(path: Path, lazy: bool = False) -> Dataset:
    h5py = optional("h5py", "io")
    with path.open("rb") as raw:
        matlab = raw.read(6) == b"MATLAB"
    with ismrmrd.ONE_HANDLE, h5py.File(path, "r") as file:
        items: dict[str, Any] = {}
        file.visititems(lambda name, item: items.update({name: item} if isinstance(item, h5py.Dataset) else {}))
        if groups := [name[:-4] for name in items if name.endswith("/xml") and name[:-3] + "data" in items]:
            return Dataset.of_lines("ISMRMRD", ismrmrd.read(file, groups), lazy)
        matlab |= any("MATLAB_class" in item.attrs for item in items.values())
        sizes = {place: (item.size or 0) * item.dtype.itemsize for place, item in items.items()}
        left = [place for place, size in sizes.items() if lazy and size > WORTH_IT and not items[place].dtype.hasobject]
        memory.require(2 * sum(size for place, size in sizes.items() if place not in left), "its data")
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
                dataset.variables[name] = _left_in_file(path, item, matlab) if place in left else _decoded(item, matlab)
    return _as_fastmri(dataset) if {"kspace", "ismrmrd_header"} <= dataset.variables.keys() else dataset


def _as_fastmri(dataset: Dataset) -> Dataset:
    """Its slices come first, then any coils."""
    if (names := {3: "slice,x,y", 4: "slice,coil,x,y"}.get(dataset.variables["kspace"].ndim)) is None:
        return dataset
    dataset.kind, dataset.axes["kspace"] = "fastMRI", names
    unknown = Space((1, 1, 1), (0.0, 0.0, 0.0))
    try:
        encoding = ismrmrd.parsed(str(dataset.variables["ismrmrd_header"].ravel()[0])).findall("encoding")[0]
        dataset.spaces = ismrmrd.space(encoding, "encodedSpace"), ismrmrd.space(encoding, "reconSpace")
    except InputError:  # the layout needs no header
        dataset.spaces = unknown, unknown
    return dataset


def _left_in_file(path: Path, item: Any, matlab: bool) -> Any:
    place, step = item.name, -1 if matlab else 1

    def fetch(index: Index) -> Array:
        with optional("h5py", "io").File(path, "r") as file:
            return _decoded(file[place], matlab, index[::step])

    dtype = _decoded(item, matlab, (slice(1),) * item.ndim).dtype.newbyteorder("=")
    return Lazy(item.shape[::step], dtype, fetch, matlab) if dtype.kind in "biufc" else _decoded(item, matlab)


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


def _decoded(item: Any, matlab: bool, index: Index = ()) -> Array:
    array = np.asarray(item[index])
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
    memory.require(2 * sum(array.nbytes for array in arrays.values()), f"writing {path}")
    content = io.BytesIO()  # HDF5 does not survive a failed write, so it never sees the disk
    with h5py.File(content, "w") as file:
        for name, array in arrays.items():
            file[name.replace(".", "/")] = array.astype(h5py.string_dtype()) if array.dtype.kind == "U" else array
    with atomic_path(path) as temporary:
        temporary.write_bytes(content.getbuffer())
