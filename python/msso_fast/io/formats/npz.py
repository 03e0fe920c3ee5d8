"""NumPy's .npz."""

import zipfile
from pathlib import Path

import numpy as np

from ...core import memory
from ...core.atomic import atomic_path
from ...core.types import Array
from ..dataset import Dataset
from .npy import PICKLED, read_array


def read(path: Path, lazy: bool = False) -> Dataset:
    dataset = Dataset("NumPy archive", {})
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        memory.require(sum(member.file_size for member in members), "its data")
        for member in members:
            with archive.open(member) as file:
                array = read_array(file, member.file_size)
            name = member.filename.removesuffix(".npy")
            if array is None:
                dataset.skipped[name] = PICKLED
            else:
                dataset.variables[name] = array
    return dataset


def write(path: Path, arrays: dict[str, Array]) -> None:
    # Not np.savez, which takes some names for its own arguments and stamps each member with the time.
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(name + ".npy"), "w", force_zip64=True) as file:
                np.lib.format.write_array(file, array, allow_pickle=False)
