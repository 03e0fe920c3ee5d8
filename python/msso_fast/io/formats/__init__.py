"""One module for each format. To add one, write its module and give it a row in `FORMATS`."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...core.errors import InputError
from ..dataset import Dataset
from . import bart, hdf5, matlab, nifti, npy, npz, twix


@dataclass(frozen=True)
class Format:
    """`read` may leave large arrays in the file if it is told to be lazy.

    `write` takes a path and either named arrays (a container) or one array.
    """

    suffixes: tuple[str, ...]
    read: Callable[[Path, bool], Dataset]
    write: Callable[[Path, Any], None]
    container: bool
    needs: str | None = None  # the module, from the `io` extra, that writing needs
    files: Callable[[Path], list[Path]] = lambda path: [path]


FORMATS = (
    Format((".npz",), npz.read, npz.write, container=True),
    Format((".mat",), matlab.read, matlab.write, container=True),
    Format((".h5", ".hdf5", ".hdf", ".mrd", ".ismrmrd"), hdf5.read, hdf5.write, container=True, needs="h5py"),
    Format((".npy",), npy.read, npy.write, container=False),
    Format((".cfl", ".hdr"), bart.read, bart.write, container=False, files=bart.files),
    Format((".nii", ".nii.gz"), nifti.read, nifti.write, container=False, needs="nibabel"),
    Format((".dat",), twix.read, twix.write, container=False),
)
SUFFIXES = tuple(suffix for kind in FORMATS for suffix in kind.suffixes)


def format_of(path: Path) -> Format:
    """The format that a file's name calls for."""
    for candidate in FORMATS:
        if path.name.lower().endswith(candidate.suffixes):
            return candidate
    raise InputError(f"{path}: the name must end in one of {', '.join(SUFFIXES)}")
