"""B1+ maps as a design takes them: with their mask, unit and place on the scanner."""

import os
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...core import checks, linalg
from ...core.arguments import checks_keywords, spelt
from ...core.errors import AssumptionWarning, InputError, warn
from ...core.results import Result
from ...core.types import Array, ArrayLike, MaybeNone
from ...pulse import Geometry
from ...pulse.formats.siemens import FRAMES
from ...pulse.maps.geometry import DIRECTIONS, Extent, Grid, checked_frame, directions_of
from ...pulse.maps.subject import check_efficiency, check_phase, has_data
from .. import roles
from ..files import PathLike
from .file import MapFile, Sources
from .regrid import is_placed
from .sense import CLEARLY_CONJUGATE, outwardness
from .siemens import position_of


@dataclass(frozen=True, eq=False, repr=False)
class Maps(Result):
    """What `read_maps` found.

    Attributes:
        b1: (P, nx, ny[, nz]); in T/V if `calibrated`.
        mask: Without the voxels that have no B1+ data.
        b0: Hz, or None.
        geometry: None if neither the file nor the caller gave a field of view.
        calibrated: Whether the unit of the maps is known.
        left_out: How many voxels of the given mask have no B1+ data.
        assumption: What a pulse then assumes, if the file's own orientation is not used.
        notes: What was taken from where, as the command prints it.
        conjugated: Whether `b1` is the conjugate of the maps as they are stored.
        settings: Empty.
    """

    b1: Array
    mask: Array
    b0: Array | None
    geometry: Geometry | MaybeNone
    calibrated: bool
    left_out: int = 0
    assumption: str | None = None
    notes: tuple[str, ...] = ()
    conjugated: bool = False

    _shown = ("b1", "calibrated", "left_out")

    @property
    def fov(self) -> Array | None:
        """Metres along each axis of the grid. Design with `geometry`, which also says where the maps lie."""
        if self.geometry is None:
            return None
        lengths = Grid.checked(self.geometry, self.mask.shape).fov.view(Extent)
        lengths.geometry = self.geometry
        return lengths

    def slice(self, index: int, axis: int = 2) -> Self:
        """One slice of a volume, where it lies.

        Args:
            index: Counted from 0.
            axis: Of the grid.

        Returns:
            The maps of that slice.
        """
        if self.mask.ndim != 3:
            raise InputError("these maps are a single slice already")
        axis = checks.integer("axis", axis, 0, 2)
        index = checks.integer("index", index, 0, self.mask.shape[axis] - 1)
        return replace(
            self,
            b1=self.b1.take(index, axis + 1),
            mask=self.mask.take(index, axis),
            b0=None if self.b0 is None else self.b0.take(index, axis),
            geometry=self.geometry and self.geometry.slice(index, axis),
        )


@checks_keywords()
def read_maps(
    path: PathLike,
    mask: PathLike | None = None,
    b0: PathLike | None = None,
    frame: str | None = None,
    *,
    fov: ArrayLike | None = None,
    b1_unit: str | None = None,
    b0_unit: str | None = None,
    channel_axis: int | None = None,
    phase: PathLike | None = None,
    phase_unit: str | None = None,
    conjugate: bool | None = None,
    nucleus: str = "1H",
    negate_b0: bool = False,
) -> Maps:
    """Read B1+ maps as `msso spokes` does. A mask or b0 map on another NIfTI grid is resampled.

    Args:
        path: "FILE[:VARIABLE]"; also Siemens' AdjDataUser.mat, tfl_rfmap as dcm2niix writes it, and a list of
            voxels with their places.
        mask: "FILE[:VARIABLE]", a variable beside the maps, or "none". The default is the file's.
        b0: The same.
        frame: "image" for the grid's own axes about its centre. Three letters such as "LAI" say where the gradient
            axes x, y and z point, with the origin of a NIfTI file as the isocentre. The default is the scanner's
            axes for those three kinds of file, and "image" for others.
        fov: Metres, in the image frame. The default is the file's.
        b1_unit: Such as "nT/V". The default is that of a BIDS sidecar.
        b0_unit: "Hz", "T", "uT" or "rad/s". The default is a sidecar's, or is judged by size.
        channel_axis: Of the stored array, where it is unclear.
        phase: The phases, if `path` holds magnitudes.
        phase_unit: As in `load`.
        conjugate: The maps count phase in the sense opposite to `Bx + j By`. By default they are taken as they
            are, with a warning if they clearly look so.
        nucleus: Converts between Hz and tesla.
        negate_b0: The b0 map has the opposite sign.

    Returns:
        The maps, with their mask, b0 and geometry.

    Raises:
        InputError: A file cannot be read, or leaves a choice open.
    """
    main = os.fspath(path)
    mask, b0, phase = (None if source is None else os.fspath(source) for source in (mask, b0, phase))
    notes: list[str] = []
    file = MapFile(Sources(main, mask, b0, b1_unit, b0_unit, channel_axis, phase, phase_unit, nucleus), notes.append)
    maps = maps_of(file, frame, fov, conjugate, negate_b0, notes.append)
    if maps.assumption:
        warn(maps.assumption, AssumptionWarning)
    return replace(maps, notes=tuple(notes))


def frame_of(file: MapFile, frame: str | None, fov: ArrayLike | None, for_ini: bool = False) -> str:
    """The one that was asked for, or else the file's. An .ini is played about the isocentre, whatever the image."""
    if frame or fov is not None:
        return checked_frame(frame or "image")
    if file.placed is not None:
        return file.placed.frame
    if for_ini and file.of_siemens and is_placed(file.dataset):
        return FRAMES[position_of(file.sidecar)]
    return "image"


def maps_of(
    file: MapFile, frame: str | None, fov: ArrayLike | None, conjugate: bool | None, negate_b0: bool, say: roles.Say
) -> Maps:
    """Place the maps in a frame, and leave out the voxels without data."""
    known = has_data(file.b1)
    mask = known if file.mask is None else file.mask & known
    if not mask.any():
        raise InputError("the B1+ maps are zero or NaN everywhere inside the mask")
    left_out = 0 if file.mask is None else int(np.count_nonzero(file.mask & ~known))
    if left_out:
        say(f"left out: {left_out} of the mask's {left_out + mask.sum()} voxels have no B1+ data")
    inside = file.b1[:, mask]
    check_phase(inside)
    if file.calibrated:
        check_efficiency(linalg.energy(inside) / inside.shape[1])
    b1 = file.b1.conj() if conjugate else file.b1
    if (score := outwardness(b1, mask)) < CLEARLY_CONJUGATE:
        remedy = f"leave out {spelt('conjugate', True)}" if conjugate else f"give {spelt('conjugate', True)}"
        warn(
            f"the maps look conjugate: their waves run towards their elements (a correlation of {score:.2f}); if they "
            f"are, a pulse for them will not play as reported, so {remedy}"
        )
    b0 = -file.b0 if negate_b0 and file.b0 is not None else file.b0
    stored = file.geometry()
    frame = frame_of(file, frame, fov)
    assumption = None
    if frame == "image":
        lengths = file.fov() if fov is None else np.ravel(fov)[: mask.ndim]
        geometry = None if lengths is None else Geometry.centred(lengths, mask.shape)
        if stored and is_placed(file.dataset) and (assumption := _assumption(stored, mask.shape)):
            say(f"frame: {assumption}")
            geometry = geometry and replace(geometry, tilt=_tilt(stored))
    elif stored is None:
        raise InputError(
            f"{spelt('frame', frame)} needs a file that says where it lies, but {file.dataset.path} does not"
        )
    elif fov is not None:
        raise InputError(f"{spelt('frame', frame)} takes the field of view from the file; leave out {spelt('fov')}")
    else:
        turn = np.eye(4)
        turn[:3, :3] = directions_of(frame)
        geometry = Geometry(turn @ stored.affine, frame=frame)
        say(roles.Routine(f"frame: gradients x, y, z point to {', '.join(frame)}; the file's origin is the isocentre"))
    geometry = geometry and replace(geometry, orientation=file.orientation)
    return Maps(b1, mask, b0, geometry, file.calibrated, left_out, assumption, conjugated=bool(conjugate))


def _tilt(stored: Geometry) -> Array | None:
    """The directions of the grid's axes as columns, if they are oblique."""
    directions = stored.affine[:3, :3] / np.linalg.norm(stored.affine[:3, :3], axis=0)
    return None if np.abs(directions).sum(axis=1).max() < 1 + 1e-5 else directions


def _assumption(stored: Geometry, shape: tuple[int, ...]) -> str | None:
    steps = stored.affine[:3, :3]
    sizes = np.linalg.norm(steps, axis=0)
    centre = steps[:, : len(shape)] @ (np.array(shape) // 2) + stored.affine[:3, 3]
    distance = np.linalg.norm(centre)
    is_mirrored = np.linalg.det(steps) < 0
    is_aligned = np.allclose(np.abs(steps / sizes), np.eye(3), atol=1e-3)
    is_half_turned = not is_mirrored and (steps.diagonal() <= 0).any()
    ways = []
    if is_half_turned or not is_aligned:
        ways.append("rotated")
    if is_mirrored:
        ways.append("mirrored")
    if distance > sizes[: len(shape)].max():
        ways.append(f"{1e3 * distance:.0f} mm off centre")
    if not ways:
        return None
    letters = {(axis, sign): letter for letter, (axis, sign, _) in DIRECTIONS.items()}
    towards = []
    for step in steps.T:
        axis = int(np.abs(step).argmax())
        towards.append(letters[axis, int(np.sign(step[axis]))])
    return (
        f"the file is {' and '.join(ways)}, but the pulse assumes gradients along its array axes "
        f"({', '.join(towards)}) and the centre of its grid or slice at the isocentre; "
        f"{spelt('frame')} uses the scanner's own"
    )
