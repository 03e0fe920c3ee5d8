"""The two forms in which a Siemens scanner gives B1+ maps, as plain maps that know where they lie.

Their signs and axes are in pulse/formats/siemens.py. What else is assumed here is listed in docs/scanner.md.
"""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...core import checks
from ...core.errors import InputError
from ...core.types import Array
from ...pulse.formats.siemens import DEFAULT_ORIENTATION, FRAMES, ORIENTATIONS, REFERENCE_HZ, adjustment_axes
from ..dataset import Dataset
from ..roles import Say
from .sidecar import Sidecar

_PLACES = ("Adj.values_m", "Adj.values_n", "Adj.values_s")

_SATURATION = 900.0  # tenths of a degree, at the reference voltage
_CABLE = 10 ** (-1.9 / 20)  # from the amplifier to the coil's plug
_ZERO_PHASE = 2048  # as it is stored
_HALF_TURN = 1800


@dataclass(frozen=True)
class PlacedMaps:
    """A dataset with the channels on axis 3, and the names of its parts."""

    dataset: Dataset
    b1: str
    unit: str | None
    frame: str
    mask: str | None = None
    b0: str | None = None
    orientation: str | None = None  # as in `Geometry`


def is_adjustment(dataset: Dataset) -> bool:
    return {"Adj.S", *_PLACES} <= dataset.variables.keys()


def recognised(dataset: Dataset, variable: str | None, sidecar: Sidecar, say: Say) -> PlacedMaps | None:
    """None if the file, or the variable that was asked for, is of neither form."""
    if is_adjustment(dataset) and variable in (None, "Adj.S"):
        return _adjustment(dataset, say)
    if dataset.kind == "NIfTI" and _is_rfmap(dataset, sidecar):
        return _rfmap(dataset, sidecar, say)
    return None


def _adjustment(dataset: Dataset, say: Say) -> PlacedMaps:
    """AdjDataUser.mat: `S` is (m · n, coils, slices) in µT/V, with the pixels in Fortran order."""
    variables = dict(dataset.variables)
    places = [1e-3 * checks.real(name, checks.double(name, variables[name])).ravel() for name in _PLACES]
    rows, columns, slices = shape = tuple(map(len, places))
    stored = np.atleast_3d(checks.numeric("Adj.S", variables["Adj.S"]))
    if stored.shape[::2] != (rows * columns, slices) or stored.ndim != 3 or min(rows, columns) < 2:
        raise InputError(f"{dataset.path}: Adj.S has shape {stored.shape}, which does not fit its {shape} places")
    variables["Adj.S"] = stored.reshape(rows, columns, -1, slices, order="F").swapaxes(2, 3)

    pixel = abs(places[0][1] - places[0][0])  # stands in for the step of a single slice
    steps = [np.diff(along).mean() if len(along) > 1 else pixel for along in places]
    for name, along, step in zip(_PLACES, places, steps):
        if not step or np.abs(np.diff(along) - step).max(initial=0) > 0.02 * abs(step):
            raise InputError(f"{dataset.path}: {name} is not evenly spaced; export one evenly spaced stack of slices")
    orientation = _orientation(dataset, say)
    directions = adjustment_axes(orientation)
    affine = np.eye(4)
    affine[:3, :3] = directions.T * steps
    affine[:3, 3] = directions.T @ [along[0] for along in places]
    variables["fov"] = np.abs(steps) * shape
    mask, b0 = (name if name in variables else None for name in ("Adj.W", "Adj.B0"))
    plain = replace(dataset, kind="Siemens adjustments", variables=variables, channel_axis=3, affine=affine)
    return PlacedMaps(plain, "Adj.S", "uT/V", FRAMES["HFS"], mask, b0, orientation)


def _orientation(dataset: Dataset, say: Say) -> str:
    code, turn = (np.ravel(dataset.variables.get(f"Adj.image_{name}", 0))[0] for name in ("ori", "ipr"))
    if code not in range(len(ORIENTATIONS)) or not abs(turn) <= 360:
        raise InputError(f"{dataset.path}: image_ori is {code} and image_ipr is {turn}; only image_ori 0 to 2 is known")
    name = list(ORIENTATIONS)[int(code)]
    degrees = round(math.degrees(turn) if abs(turn) <= 2 * math.pi else float(turn), 3)
    orientation = f"{name}{degrees:+g}" if degrees else name
    say(
        f"orientation: {orientation}; assumed with m, n, s towards {', '.join(ORIENTATIONS[name])} before any turn, "
        "from the isocentre, in a subject head first on their back"
    )
    return orientation


def _is_rfmap(dataset: Dataset, sidecar: Sidecar) -> bool:
    """Whether it is what dcm2niix makes of tfl_rfmap. Complex maps that were made from that keep its sidecar."""
    stored = dataset.variables["data"]
    if stored.ndim != 4 or stored.shape[3] % 2 or stored.dtype.kind == "c":
        return False
    phases = stored[..., stored.shape[3] // 2 :]
    phases = phases[phases != 0]
    coded = phases.size > 0 and bool(np.abs(phases - float(_ZERO_PHASE)).max() <= _HALF_TURN + 1)
    named = "rfmap" in f"{Path(dataset.path).name} {sidecar.text('PulseSequenceDetails')}".casefold()
    return coded and (named or sidecar.of_siemens or np.ptp(phases) > 1.9 * _HALF_TURN)


def _rfmap(dataset: Dataset, sidecar: Sidecar, say: Say) -> PlacedMaps:
    """Flip angles, then phases. In each half the stored images run over the channels first, and the slices second."""
    if (reference := sidecar.number("TxRefAmp")) is None:
        need = f"{dataset.path} holds the flip angles and phases of tfl_rfmap, which need the TxRefAmp of the .json"
        if sidecar.fault:
            raise InputError(f"{sidecar.fault}; {need}")
        raise InputError(f"{need} that dcm2niix writes beside it")
    stored = dataset.variables["data"]
    sagittal = _is_sagittal(dataset, sidecar)
    angles, phases = (
        half.swapaxes(2, 3).reshape(half.shape).astype(float)
        for half in np.split(stored[:, :, ::-1] if sagittal else stored, 2, axis=3)
    )
    hz_per_volt = angles * (REFERENCE_HZ / (_SATURATION * reference * _CABLE))
    radians = np.pi / _HALF_TURN * (phases - _ZERO_PHASE)
    b1 = np.where(phases == 0, 0, hz_per_volt * np.exp(1j * radians))
    position = position_of(sidecar)
    order = "sagittal; " if sagittal else ""
    say(
        f"tfl_rfmap: {order}assumed 90 degrees at {reference:g} V less 1.9 dB of cable, and a "
        f"subject in position {position}"
    )
    affine = _rfmap_affine(dataset, sidecar)
    plain = replace(dataset, variables=dataset.variables | {"data": b1}, channel_axis=3, affine=affine)
    return PlacedMaps(plain, "data", "Hz/V", FRAMES[position], orientation=DEFAULT_ORIENTATION)


def position_of(sidecar: Sidecar) -> str:
    """How the subject lies."""
    position = sidecar.text("PatientPosition").upper()
    return position if position in FRAMES else "HFS"


def _rfmap_affine(dataset: Dataset, sidecar: Sidecar) -> Array | None:
    """dcm2niix cannot tell where the slices of tfl_rfmap lie, and may turn its qform by 45°. DICOM's own axes serve."""
    cosines = sidecar.numbers("ImageOrientationPatientDICOM", 6)
    if dataset.affine is None or cosines is None:
        return dataset.affine
    along_row, along_column = cosines.reshape(2, 3) * [-1, -1, 1]  # from left and posterior to right and anterior
    sizes = np.linalg.norm(dataset.affine[:3, :3], axis=0)
    if spacing := sidecar.number("SpacingBetweenSlices"):
        sizes[2] = 1e-3 * spacing
    affine = dataset.affine.copy()
    affine[:3, :3] = np.column_stack([along_row, -along_column, np.cross(along_row, along_column)]) * sizes
    return affine


def _is_sagittal(dataset: Dataset, sidecar: Sidecar) -> bool:
    if text := sidecar.text("ImageOrientationText"):
        return text.casefold().startswith("sag")
    if (affine := _rfmap_affine(dataset, sidecar)) is None:
        raise InputError(f"{dataset.path} gives no orientation, on which the order of its images depends")
    return bool(np.abs(np.cross(*affine[:3, :2].T)).argmax() == 0)
