"""Keeps a command from replacing a file that is plainly someone's data, and not an earlier result."""

import math
import re
from collections.abc import Collection
from pathlib import Path

from ..core.arguments import dashed
from ..core.errors import InputError, MissingExtraError
from ..io import stored
from ..io.files import read
from ..io.formats import SUFFIXES, format_of, nifti
from ..io.transmit.sidecar import sidecar_of

RULE = (
    "without this, a file is replaced only if msso wrote it, or if that cannot be told: a figure, or a .npy or .cfl "
    "that holds no k-space"
)

_TOO_SHORT = 64  # bytes: no data file has fewer
_HEAD = 1 << 12
_MARKS = {"seq": re.compile(rb"^RfChannels \d", re.MULTILINE), "ini": re.compile(rb"^# msso-fast ", re.MULTILINE)}
_SIMULATED = {"flip_angles", "mxy", "mz"}


def check_suffix(path: Path, option: str, outputs: Collection[str]) -> None:
    """Refuse a name that belongs to another of a command's `outputs`."""
    suffix = path.suffix.lower()
    right = suffix.removeprefix(".")
    if right in _MARKS and right in outputs and right != option:
        raise InputError(f"cannot write {path} by {dashed(option)}: a {suffix} is written by {dashed(right)}")
    if option in _MARKS and path.name.lower().endswith(SUFFIXES):
        raise InputError(
            f"cannot write {path}: --{option} names the .{option} to write, and -o a saved result; "
            "put any input before the flags"
        )


def check_replaceable(path: Path, option: str) -> None:
    """Refuse the output that `option` names, if it would destroy data."""
    if option == "plot" or not _holds_data(path):
        return
    if not (_has_mark(path, option) if option in _MARKS else _could_be_a_result(path)):
        raise _refusal(path)


def check_image_replaceable(path: Path, voxels: int) -> None:
    """Versions up to 0.3 left no mark in a NIfTI file. One of theirs has their header, and the size of the image."""
    if not (_holds_data(path) and format_of(path).write is nifti.write):
        return
    header = nifti.header_of(path)
    is_as_before = nifti.has_only_our_fields(header) and math.prod(header.get_data_shape()) == voxels
    if not (nifti.has_mark(header) or is_as_before):
        raise _refusal(path)


def _holds_data(path: Path) -> bool:
    return path.is_file() and path.stat().st_size >= _TOO_SHORT


def _refusal(path: Path) -> InputError:
    return InputError(
        f"cannot write {path}: it holds data that msso did not write; if it is an input, put it before the flags, "
        "and otherwise choose another name or give --overwrite"
    )


def _has_mark(path: Path, option: str) -> bool:
    with path.open("rb") as file:
        return _MARKS[option].search(file.read(_HEAD)) is not None


def _could_be_a_result(path: Path) -> bool:
    """A file of one array is taken for an image unless it has a sidecar or coils, or is k-space."""
    from ..io.raw.guess import looks_like_kspace  # it loads all of recon/

    try:
        dataset, name = read(path, lazy=True)
    except MissingExtraError:
        raise
    except InputError:
        return False
    if format_of(path).container:
        return stored.is_result(dataset.variables) or dataset.variables.keys() >= _SIMULATED
    if name is None or sidecar_of(path):
        return False
    if dataset.kind == "BART" and dataset.channel_axis is not None:
        return dataset.variables[name].shape[dataset.channel_axis] == 1
    return not looks_like_kspace(dataset.variables[name])
