"""From a file or an array, and what the user says about it, to a series."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from ...core import checks
from ...core.errors import InputError
from ...recon.pipeline import Measurement
from .. import roles
from ..assembly import with_pairs_joined
from ..dataset import Dataset
from ..files import locate, read
from . import axes
from .arrays import Named
from .inputs import Reading, is_array, rank, taken
from .readouts import series_of_lines
from .series import Series
from .stacks import series_of_array, with_companions


def open_series(source: Any, reading: Reading, say: roles.Say, known: Dataset | None = None) -> Series:
    """Find k-space and what goes with it, and say what was taken."""
    if not isinstance(source, str | os.PathLike):
        dataset = Dataset("array", {"kspace": checks.numeric("kspace", source)}, main="kspace", path="the array")
        return series_of_array(dataset, "kspace", reading, say)
    path, variable = locate(source)
    dataset = read(path, known, lazy=True)[0]
    if dataset.lines is not None:
        return _of_lines(dataset, variable, reading, say)
    if variable is None or not dataset.has(variable):
        dataset = with_pairs_joined(dataset)
    name = dataset.name_of(variable) if variable else dataset.main
    name = name or roles.KSPACE.required(str(path), dataset, is_array, lambda a: roles.is_complex(a) and rank(a) > 1)[1]
    say(f"k-space: {roles.describe(dataset, name)}")
    return series_of_array(dataset, name, reading, say)


def _of_lines(dataset: Dataset, variable: str | None, reading: Reading, say: roles.Say) -> Series:
    lines = dataset.lines
    assert lines is not None
    for name in ("coords", "axes"):
        if getattr(reading, name) not in (None, "none"):
            raise InputError(f"{dataset.path} gives its own {name}, so it takes no {name}=")
    frame = None if variable is None else variable.lower().removeprefix("kspace")
    if frame and frame not in lines.frames:
        raise InputError(f"{dataset.path} has no variable {variable!r}; it has kspace{', kspace'.join(lines.frames)}")
    say(f"k-space: {dataset.path} ({dataset.kind})")
    series = series_of_lines(lines, frame or None, reading.coords_unit, say)
    mask, maps = (
        taken(role, given, None, say)[0]
        for role, given in ((roles.MASK, reading.mask), (roles.COIL_MAPS, reading.maps))
    )
    if mask is None and maps is None and reading.shape is None and reading.centre != "corner":
        return series

    def fetch(index: int, place: int) -> Measurement | None:
        """As an array, to which the user's own mask and maps apply."""
        if (found := series.fetch(index, place)) is None:
            return None
        if (scan := found.scan).mask is None:
            raise InputError(f"{dataset.path} gives its own trajectory and image; it takes no mask, maps or shape")
        kspace = np.zeros((len(scan.samples), *scan.shape), scan.samples.dtype)
        kspace[:, scan.mask] = scan.samples * scan.unit
        named = Named(kspace, ("coil", *axes.SPATIAL)[: kspace.ndim], covariance=found.covariance)
        own = with_companions(named, mask, maps, str(reading.maps).endswith((".cfl", ".hdr")), reading.shape)
        found_again = own.centred(reading.centre or "middle").fetch(0, 0)
        return found_again and replace(found_again, calibration=None if reading.shape else found.calibration)

    return (
        replace(series, fetch=fetch)
        if reading.shape is None
        else Series(fetch, reading.shape, series.slices, series.frames)
    )
