"""The one reader and the one writer."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..core import checks
from ..core.arguments import checks_keywords, spelt
from ..core.errors import InputError, MissingExtraError
from ..core.results import Result
from ..core.types import Array
from . import stored
from .dataset import Dataset
from .formats import SUFFIXES, bart, format_of, nifti

if TYPE_CHECKING:
    from ..recon import Reconstruction

PathLike: TypeAlias = str | os.PathLike[str]

_OF_VENDORS = {  # the names of their raw data
    "Bruker": r"fid|ser|rawdata\.job\d+|acqp|method",
    "Philips": r".*\.(raw|lab|sin|data|list|cpx)",
    "GE": r".*\.7|scanarchive_\w+_\d{8}_\d+\.h5",
}
PHASE_UNITS = {"rad": 1.0, "deg": np.pi / 180, "siemens": np.pi / 4096}


@checks_keywords()
def load(
    path: PathLike, variable: str | None = None, *, phase: PathLike | None = None, phase_unit: str | None = None
) -> Any:
    """Read .npy, .npz, MATLAB (v5, v7.3), HDF5, BART, NIfTI, ISMRMRD or twix. Axes stay in the file's order.

    Args:
        path: A file, or "FILE:VARIABLE".
        variable: In any letter case; "a.b" for a field of a struct or group. A NIfTI file has "data" and "fov".
        phase: A file of phases for the magnitudes in `path`.
        phase_unit: "rad", "deg", or "siemens" for -4096 to 4095 or, if none is negative, 0 to 4095.
            It is needed if they exceed 2π.

    Returns:
        The variable, if one is named. Otherwise a saved result as it was saved, the array of a format that holds
        only one, or a dict of arrays.

    Raises:
        InputError: The file cannot be read, or lacks that variable.
    """
    dataset, name = read(path)
    name = dataset.name_of(variable) if variable else name
    if phase is not None:
        return with_phase(only_array(dataset, name), only_array(*read(phase, dataset)), phase_unit)
    return contents(dataset) if name is None else dataset.variables[name]


def contents(dataset: Dataset) -> Any:
    """A saved result as it was saved, or else the dict of arrays."""
    if dataset.skipped and not dataset.variables:
        dataset.name_of(next(iter(dataset.skipped)))
    try:
        return stored.from_arrays(dataset.variables) if stored.is_result(dataset.variables) else dataset.variables
    except InputError as error:
        raise InputError(f"cannot read {dataset.path}: {error}") from None


@checks_keywords()
def save(path: PathLike, content: Any) -> None:
    """Write a result, a dict of arrays or one array, in the format that the name calls for: whole, or not at all.

    .npz, .mat and .h5 hold a result with its settings and `format_version`. .npy, .cfl and .nii hold one array;
    of a reconstruction, its image.

    Args:
        path: Its suffix gives the format.
        content: A result, a dict of arrays, or one array.

    Raises:
        InputError: The format cannot hold the content, or the file cannot be written.
    """
    target = Path(path).expanduser()
    kind = format_of(target)
    if hasattr(content, "bart_shape") and not kind.container:
        _save_image(target, content)
    elif not kind.container:
        if isinstance(content, Result | Mapping):
            raise InputError(f"cannot write {path}: that format holds one array; use .npz, .mat or .h5")
        kind.write(target, _plain("the array", content))
    elif isinstance(content, Result):
        kind.write(target, stored.to_arrays(content))
    else:
        kind.write(target, _named("", content if isinstance(content, Mapping) else {"data": content}))


def _save_image(target: Path, result: "Reconstruction") -> None:
    """With its axes where the format has them."""
    image = result.image
    names = (result.axes or "").split(",")
    kind = format_of(target)
    if kind.write is bart.write and result.bart_shape is not None:  # BART has its frames before its slices
        image = image.swapaxes(-1, -2) if names[-2:] == ["slice", "frame"] else image
        bart.write(target, image.reshape(result.bart_shape, order="F"))
    elif kind.write is nifti.write and result.axes:  # NIfTI has three axes of space first
        flat = not {"z", "slice"} & set(names) and ("frame" in names or result.voxel is not None)
        nifti.write(target, image[:, :, None] if flat else image, result.affine, result.voxel)
    else:
        kind.write(target, image)


def _plain(name: str, value: Any) -> Array:
    is_plain = isinstance(value, str) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufcU")
    return np.asarray(value) if is_plain else checks.numeric(name, value)


def _named(prefix: str, content: Mapping[str, Any]) -> dict[str, Array]:
    arrays: dict[str, Array] = {}
    for key, value in content.items():
        name = f"{prefix}{key}"
        arrays |= _named(name + ".", value) if isinstance(value, Mapping) else {name: _plain(name, value)}
    return arrays


def locate(source: PathLike) -> tuple[Path, str | None]:
    """The file and the variable of "FILE[:VARIABLE]". BART's names without a suffix are completed."""
    text = os.path.expanduser(source)
    variable = None
    if not os.path.exists(text) and text.rpartition(":")[0].lower().endswith(SUFFIXES):
        text, _, variable = text.rpartition(":")
    if not os.path.isfile(text) and os.path.isfile(text + ".cfl"):
        text += ".cfl"
    return Path(text), variable or None


def names_a_file(source: str) -> bool:
    """Whether text is "FILE[:VARIABLE]" rather than the bare name of a variable."""
    return locate(source)[0].name.lower().endswith(SUFFIXES)


def read(source: PathLike, known: Dataset | None = None, lazy: bool = False) -> tuple[Dataset, str | None]:
    """What the file holds, and the variable that `source` names or that is the file's only array.

    The file that `known` came from is not read again. If `lazy`, large arrays may stay in the file.
    """
    path, variable = locate(source)
    dataset = known if known and known.path == str(path) else _dataset(path, lazy)
    return dataset, dataset.name_of(variable) if variable else dataset.main


def _dataset(path: Path, lazy: bool) -> Dataset:
    for vendor, names in _OF_VENDORS.items():
        is_their_file = path.exists() and re.fullmatch(names, path.name.lower())
        is_their_folder = vendor == "Bruker" and (path / "acqp").exists()
        if is_their_file or is_their_folder:
            converter = f"{vendor.lower()}_to_ismrmrd"
            raise InputError(f"cannot read {path}: it looks like raw data from {vendor}; convert it with {converter}")
    if not path.is_file():
        raise InputError(f"cannot read {path}: {'it is not a file' if path.exists() else 'there is no such file'}")
    kind = format_of(path)
    try:
        dataset = kind.read(path, lazy)
    except MissingExtraError:
        raise
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from None
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"cannot read {path}: it is truncated, damaged or not {kind.suffixes[0]} ({error!r})"
        ) from error
    dataset.path = str(path)
    for name, array in dataset.variables.items():
        dataset.variables[name] = array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))
    return dataset


def only_array(dataset: Dataset, name: str | None) -> Array:
    """The named variable, or the file's only one."""
    if name is None and len(dataset.variables) != 1:
        raise InputError(
            f"{dataset.path} holds {', '.join(dataset.variables) or 'no array'}; name one as FILE:VARIABLE"
        )
    return dataset.variables[name or next(iter(dataset.variables))]


def with_phase(magnitudes: Array, phases: Array, unit: str | None) -> Array:
    """Complex numbers from magnitudes and phases."""
    phases = checks.real("the phase", checks.numeric("the phase", phases))
    phases = checks.same_shape("the phase", phases, "the magnitude", magnitudes.shape)
    largest = np.nanmax(np.abs(phases)) if unit is None else 0
    if largest > 2 * np.pi + 1e-3:
        raise InputError(f"the phase reaches {largest:.4g}, so it is not in radians; give {spelt('phase_unit')}")
    factor = PHASE_UNITS[checks.choice("phase_unit", unit or "rad", PHASE_UNITS)]
    if unit == "siemens" and np.nanmin(phases) >= 0:  # as DICOM stores it, before its slope and intercept
        phases = 2 * phases - 4096
    return checks.real("the magnitude", magnitudes) * np.exp(1j * factor * phases)
