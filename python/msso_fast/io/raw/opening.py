"""From a file or an array, and what the user says about it, to a series."""

import os
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core import checks
from ...core.arguments import spelt
from ...core.errors import InputError
from ...recon.coils.virtual import Measurement
from .. import roles
from ..assembly import with_pairs_joined
from ..dataset import Dataset
from ..files import locate, read
from ..lines import Lines
from ..placing import checked_against_data
from . import axes, coords
from .arrays import Named
from .inputs import Reading, is_array, rank, taken
from .located import by_coords, by_sequence
from .readouts import series_of_lines
from .series import Series
from .stacks import series_of_array, with_companions


def open_series(source: Any, reading: Reading, say: roles.Say, known: Dataset | None = None) -> Series:
    """Find k-space and what goes with it, and say what was taken."""
    if reading.trust_seq and reading.seq is None:
        raise InputError(f"{spelt('trust_seq')} goes with {spelt('seq')}")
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
    if name is None:
        _, name = roles.KSPACE.required(str(path), dataset, is_array, _could_be_kspace)
    if not variable:
        name, reading = _with_its_trajectory(dataset, name, reading)
    say(f"k-space: {roles.describe(dataset, name)}")
    return series_of_array(dataset, name, reading, say)


def _could_be_kspace(array: Any) -> bool:
    return roles.is_complex(array) and rank(array) > 1


def _placed(lines: Lines, reading: Reading, say: roles.Say) -> Lines:
    """By the sequence, by the user's coordinates, or by the header as far as the data bears it out."""
    stored, _ = taken(roles.COORDS, reading.coords, None, say)
    if reading.seq is not None:
        if stored is not None:
            raise InputError(f"give {spelt('seq')} or {spelt('coords')}, not both")
        say(f"sequence: {reading.seq}, whose x, y and z are taken to be the scan's read, phase and slice")
        return by_sequence(lines, Path(reading.seq), reading.trust_seq)
    if stored is None:
        return lines if reading.centre == "middle" and not lines.unplaced else checked_against_data(lines)
    if not lines.gridded:
        raise InputError(f"it gives its own coords, so it takes no {spelt('coords')}")
    positions = coords.as_vectors(stored)
    unit = coords.unit_of(positions, reading.coords_unit)
    shape = None if reading.shape is None else checks.grid_shape("shape", reading.shape)
    if unit != "grid" and not lines.pulseq:
        shape = shape or (lines.recon.matrix[0],) * positions.shape[-1]
    return by_coords(lines, coords.in_grid_units(positions, unit, shape), shape)


def _with_its_trajectory(dataset: Dataset, name: str, reading: Reading) -> tuple[str, Reading]:
    """A variable such as `k` may be the trajectory of a larger one, which is then the data."""
    chosen = dataset.variables[name]
    sizes = Counter(n for n in chosen.shape if n > 1)
    larger = [
        other
        for other, array in dataset.variables.items()
        if other != name and roles.is_complex(array) and sizes <= Counter(array.shape)
    ]
    if len(larger) != 1 or not coords.is_trajectory(np.asarray(chosen)):
        return name, reading
    return larger[0], replace(reading, coords=name if reading.coords is None else reading.coords)


def _of_lines(dataset: Dataset, variable: str | None, reading: Reading, say: roles.Say) -> Series:
    lines = dataset.lines
    assert lines is not None
    if reading.axes not in (None, "none"):
        raise InputError(f"{dataset.path} gives its own axes, so it takes no {spelt('axes')}")
    say(f"k-space: {dataset.path} ({dataset.kind})")
    try:
        lines = _placed(lines, reading, say)
    except InputError as error:
        raise InputError(f"{dataset.path}: {error}") from None
    if not lines.gridded and lines.coords_unit and reading.seq is None:  # the user's coords have taken the shape
        reading = replace(reading, shape=None)
    frame = None if variable is None else variable.lower().removeprefix("kspace")
    if frame and frame not in lines.frames:
        raise InputError(f"{dataset.path} has no variable {variable!r}; it has kspace{', kspace'.join(lines.frames)}")
    series = series_of_lines(lines, frame or None, reading, say)
    mask, _ = taken(roles.MASK, reading.mask, None, say)
    maps, _ = taken(roles.COIL_MAPS, reading.maps, None, say)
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
        accompanied = with_companions(named, mask, maps, str(reading.maps).endswith((".cfl", ".hdr")), reading.shape)
        found_again = accompanied.centred(reading.centre or "middle").fetch(0, 0)
        return found_again and replace(found_again, calibration=None if reading.shape else found.calibration)

    if reading.shape is None:
        return replace(series, fetch=fetch)
    return Series(fetch, reading.shape, series.slices, series.frames)
