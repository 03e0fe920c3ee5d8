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
        items = _datasets(file)
        groups = [place.removesuffix("/xml") for place in items if place.endswith("/xml")]
        if groups := [group for group in groups if f"{group}/data" in items]:
            return Dataset.of_lines("ISMRMRD", ismrmrd.read(file, groups), lazy)
        matlab |= any("MATLAB_class" in item.attrs for item in items.values())
        staying = {place for place, item in items.items() if lazy and _may_stay(item)}
        memory.require(2 * sum(_bytes(items[place]) for place in items.keys() - staying), "its data")
        dataset = Dataset("MATLAB v7.3" if matlab else "HDF5", _take_sparse_matrices(file, items))
        for place, item in items.items():
            name = place.replace("/", ".")
            if matlab and name.startswith("#"):  # the store behind cells and objects
                continue
            if reason := _why_unreadable(item):
                dataset.skipped[name] = reason
            elif h5py.check_string_dtype(item.dtype):
                dataset.variables[name] = np.array(item.asstr(errors="replace")[()], str)
            elif item.dtype.hasobject:
                dataset.skipped[name] = "it is a cell array or a list of references"
            elif place in staying:
                dataset.variables[name] = _left_in_file(path, item, matlab)
            else:
                dataset.variables[name] = _decoded(item, matlab)
    return _as_fastmri(dataset) if {"kspace", "ismrmrd_header"} <= dataset.variables.keys() else dataset


def _datasets(file: Any) -> dict[str, Any]:
    items: dict[str, Any] = {}
    file.visititems(items.__setitem__)
    kind = optional("h5py", "io").Dataset
    return {place: item for place, item in items.items() if isinstance(item, kind)}


def _bytes(item: Any) -> int:
    return int((item.size or 0) * item.dtype.itemsize)


def _may_stay(item: Any) -> bool:
    return _bytes(item) > WORTH_IT and not item.dtype.hasobject


def _why_unreadable(item: Any) -> str | None:
    if item.external or item.is_virtual:
        return "its data is in another file"
    if item.shape is None or item.attrs.get("MATLAB_empty"):
        return "it is empty"
    if item.size and not item.id.get_storage_size():
        return "its header claims data that was never written"
    return None


def _take_sparse_matrices(file: Any, items: dict[str, Any]) -> dict[str, Array]:
    """MATLAB's, as dense arrays. Their parts leave `items`."""
    matrices = {}
    for place in list(items):
        group, _, last = place.rpartition("/")
        if last != "jc" or not group or group.startswith("#") or "MATLAB_sparse" not in file[group].attrs:
            continue
        parts = {key: items.pop(f"{group}/{key}") for key in ("jc", "ir", "data") if f"{group}/{key}" in items}
        matrices[group.replace("/", ".")] = _dense(int(file[group].attrs["MATLAB_sparse"]), parts)
    return matrices


def _as_fastmri(dataset: Dataset) -> Dataset:
    """Its slices come first, then any coils."""
    if (names := {3: "slice,x,y", 4: "slice,coil,x,y"}.get(dataset.variables["kspace"].ndim)) is None:
        return dataset
    dataset.kind = "fastMRI"
    dataset.axes["kspace"] = names
    unknown = Space((1, 1, 1), (0.0, 0.0, 0.0))
    try:
        encoding = ismrmrd.parsed(str(dataset.variables["ismrmrd_header"].ravel()[0])).findall("encoding")[0]
        dataset.spaces = ismrmrd.space(encoding, "encodedSpace"), ismrmrd.space(encoding, "reconSpace")
    except InputError:  # the layout needs no header
        dataset.spaces = unknown, unknown
    return dataset


def _left_in_file(path: Path, item: Any, matlab: bool) -> Any:
    place = item.name
    step = -1 if matlab else 1  # MATLAB stores the axes in reverse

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
    columns = len(starts) - 1
    count = starts[-1]
    if not count:
        return np.zeros((rows, columns))
    values = _decoded(parts["data"], False).ravel()[:count]
    row_of = parts["ir"][()].ravel()[: len(values)]
    column_of = np.repeat(np.arange(columns), np.diff(starts))
    dense = np.zeros((rows, columns), values.dtype)
    dense[row_of, column_of] = values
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
