"""Keeps a command from replacing a file that is plainly someone's data, and not an earlier result."""

import re
from pathlib import Path

from ..core.errors import InputError, MissingExtraError
from ..io import stored
from ..io.files import read
from ..io.formats import SUFFIXES, format_of
from ..io.transmit.sidecar import sidecar_of

_TOO_SHORT = 64  # bytes: no data file has fewer
_HEAD = 1 << 12
_MARKS = {"seq": re.compile(rb"^RfChannels \d", re.MULTILINE), "ini": re.compile(rb"^# msso-fast ", re.MULTILINE)}
_SIMULATED = {"flip_angles", "mxy", "mz"}


def check_replaceable(path: Path, option: str, overwrite: bool) -> None:
    """Refuse the output that `option` names, if it would destroy data."""
    if option in _MARKS and path.name.lower().endswith(SUFFIXES):
        raise InputError(
            f"cannot write {path}: --{option} names the .{option} to write; put any input before the flags"
        )
    if overwrite or option == "plot" or not path.is_file() or path.stat().st_size < _TOO_SHORT:
        return
    if not (_has_mark(path, option) if option in _MARKS else _could_be_a_result(path)):
        raise InputError(
            f"cannot write {path}: it holds data that msso did not write; if it is an input, put it before the flags, "
            "and otherwise choose another name or give --overwrite"
        )


def _has_mark(path: Path, option: str) -> bool:
    with path.open("rb") as file:
        return _MARKS[option].search(file.read(_HEAD)) is not None


def _could_be_a_result(path: Path) -> bool:
    """A file of one array has no mark. It is taken for an image unless it has a sidecar or coils, or is k-space."""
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
