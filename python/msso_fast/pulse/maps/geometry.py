"""Where the voxels of a map lie."""

import functools
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from ...core import checks
from ...core.errors import InputError, warn
from ...core.types import Array, ArrayLike

LARGEST_FOV = 2.0  # m
# Each letter of a frame: its axis among NIfTI's right, anterior and superior, its sign there, and its opposite.
DIRECTIONS = {
    "R": (0, 1, "L"),
    "L": (0, -1, "R"),
    "A": (1, 1, "P"),
    "P": (1, -1, "A"),
    "S": (2, 1, "I"),
    "I": (2, -1, "S"),
}
SCANNER_FRAME = "LAI"  # of a Siemens scanner, in a subject head first on their back
SLAB_PASS_BAND = 0.3  # thicknesses from the centre of a slab, within which its voxels count
_ALIGNED = 1e-6  # a direction cosine below this is the rounding of a file's header


def is_frame(letters: str) -> bool:
    """Whether these are three capitals, one for each axis."""
    axes = {DIRECTIONS[letter][0] for letter in letters if letter in DIRECTIONS}
    return len(letters) == len(axes) == 3


def directions_of(frame: str) -> Array:
    """Those of its letters, as rows in right, anterior and superior."""
    rows = np.zeros((3, 3))
    for row, letter in zip(rows, frame):
        axis, sign, _ = DIRECTIONS[letter]
        row[axis] = sign
    return rows


def checked_frame(frame: str) -> str:
    """Three capitals, or "image"."""
    letters = str(frame).strip().upper()
    if letters == "IMAGE":
        return "image"
    if not is_frame(letters):
        raise InputError(f"frame must be image, or a letter from each of R/L, A/P and S/I such as LAI, not {frame!r}")
    return letters


@dataclass(frozen=True, eq=False)
class Geometry:
    """Where maps lie on the scanner. It stands wherever a field of view does.

    Attributes:
        affine: (4, 4), from the voxel index (i, j, k, 1) to metres from the isocentre, along the gradient axes.
            2-D maps are the slice at (i, j, 0).
        on_scanner: False if the axes are the image's own, which the console turns into place.
        tilt: (3, 3), from such axes to the scanner's, where they are oblique. Gradient limits hold after that turn.
        frame: On a scanner, where its gradient axes point in the subject.
        orientation: Of maps from a Siemens scanner, that of the sequence which an .ini is written for by default.
            None for other maps.
    """

    affine: Array
    on_scanner: bool = True
    tilt: Array | None = None
    frame: str = SCANNER_FRAME
    orientation: str | None = None

    def __post_init__(self) -> None:
        affine = checks.real("affine", checks.double("affine", self.affine)).copy()
        if affine.shape != (4, 4):
            raise InputError(f"affine has shape {affine.shape}; it must be (4, 4)")
        if not np.allclose(affine[3], [0, 0, 0, 1]):
            raise InputError(f"the last row of affine is {affine[3].tolist()}, not [0, 0, 0, 1]; is it transposed?")
        steps = affine[:3, :3]
        if abs(np.linalg.det(steps)) <= 1e-6 * np.linalg.norm(steps, axis=0).prod():
            raise InputError("the affine is singular: its first three columns must point in independent directions")
        object.__setattr__(self, "affine", affine)
        object.__setattr__(self, "frame", checked_frame(self.frame))
        if self.tilt is not None:
            tilt = checks.real("tilt", checks.double("tilt", self.tilt))
            object.__setattr__(self, "tilt", checks.same_shape("tilt", tilt, "a rotation", (3, 3)))

    @classmethod
    def centred(cls, fov: ArrayLike, shape: tuple[int, ...]) -> Self:
        """The grid's own axes about its centre: voxel i of n sits at `(i − n // 2) · fov / n`."""
        sizes = checks.each("fov", fov, len(shape), "axis") / shape
        affine = np.diag([*sizes, sizes[-1], 1.0] if len(shape) == 2 else [*sizes, 1.0])
        affine[: len(shape), 3] = -sizes * (np.array(shape) // 2)
        return cls(affine, on_scanner=False)

    def slice(self, index: int, axis: int = 2) -> Self:
        """Of `np.take(volume, index, axis)`.

        Args:
            index: Counted from 0.
            axis: Of the grid.

        Returns:
            The geometry of that slice.
        """
        axis = checks.integer("axis", axis, 0, 2)
        affine = self.affine[:, [*(other for other in range(3) if other != axis), axis, 3]]
        affine[:, 3] += checks.integer("index", index, 0) * affine[:, 2]
        return replace(self, affine=affine)

    @property
    def normal(self) -> Array:
        """The unit normal of the planes of constant k, with its largest component positive."""
        normal = np.cross(self.affine[:3, 0], self.affine[:3, 1])
        normal /= normal[np.abs(normal).argmax()]
        normal[np.abs(normal) < _ALIGNED] = 0
        return normal / np.linalg.norm(normal)


Fov: TypeAlias = ArrayLike | Geometry


class Extent(np.ndarray):
    """The lengths of a grid. It remembers their `geometry`, so that a design can tell what they leave out."""

    geometry: Geometry | None = None

    def __array_finalize__(self, source: Any) -> None:
        self.geometry = getattr(source, "geometry", None)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """Arithmetic gives plain numbers."""
        return np.asarray(array)[()]


def placement(geometry: Geometry | None) -> dict[str, Any]:
    """The fields of `Waveforms` that say which axes they are along."""
    if geometry is None:
        return {"on_scanner": False}
    return {name: getattr(geometry, name) for name in ("on_scanner", "tilt", "frame", "orientation")}


@dataclass(frozen=True, eq=False)
class Slab:
    """The slice that a pulse selects.

    Attributes:
        normal: Its unit normal, along the gradient axes.
        offset: Metres from the isocentre to its centre, along the normal.
        thickness: Metres, as asked for.
    """

    normal: Array
    offset: float
    thickness: float


def plane_axes(normal: Array) -> Array:
    """Two unit vectors in a plane and its normal, as rows: the gradient axes after the least rotation that fits."""
    nearest = int(np.abs(normal).argmax())
    others = np.delete(np.eye(3), nearest, axis=0)
    halfway = normal + np.eye(3)[nearest]
    return np.vstack([others - np.outer(others @ normal, halfway) / halfway[nearest], normal])


def axes_of(slab: Slab | None) -> Array:
    """Those in which a pulse is designed, as rows. The third is the normal of any slab."""
    return np.eye(3) if slab is None else plane_axes(slab.normal)


@dataclass(frozen=True)
class Grid:
    """Voxels in space. A design works in `axes`: those of the gradients, or for a slice those of its plane."""

    shape: tuple[int, ...]
    fov: Array
    geometry: Geometry | None  # None for a plain field of view
    siemens: bool = False  # whether the maps are known to come from a Siemens scanner

    @classmethod
    def checked(cls, fov: Fov, shape: tuple[int, ...]) -> Self:
        if isinstance(fov, Geometry):
            grid = cls(
                shape, np.linalg.norm(fov.affine[:3, : len(shape)], axis=0) * shape, fov, fov.orientation is not None
            )
        else:
            source = fov.geometry if isinstance(fov, Extent) else None
            if source is not None and source.on_scanner:
                warn(
                    "maps.fov is only the size of maps that lie on a scanner, so they are taken to be centred and "
                    "along its axes, and the pulse will miss the anatomy; give maps.geometry in its place"
                )
            lengths = checks.numeric("fov", fov).ravel()
            if lengths.size == 16:
                raise InputError("fov has 16 values; give an affine as mf.Geometry(affine), in metres")
            grid = cls(
                shape,
                checks.each("fov", lengths, len(shape), "axis"),
                None,
                source is not None and source.orientation is not None,
            )
        if grid.fov.max() < 1e-4:
            raise InputError(f"fov is {grid.fov.tolist()}; it must be in metres")
        if (longest := grid.fov.max()) > LARGEST_FOV:
            warn(f"the field of view is {longest:.4g} m; did you mean {longest:.4g} mm?")
        return grid

    @functools.cached_property
    def normal(self) -> Array:
        return np.array([0.0, 0.0, 1.0]) if self.geometry is None else self.geometry.normal

    @functools.cached_property
    def axes(self) -> Array:
        """One unit vector for each axis of the grid, as rows."""
        return plane_axes(self.normal)[:2] if len(self.shape) == 2 else np.eye(3)

    @functools.cached_property
    def steps(self) -> Array:
        """From one voxel to the next along each axis of the grid, as rows, in `axes`."""
        if self.geometry is None:
            return np.diag(self.fov / self.shape)
        return (self.axes @ self.geometry.affine[:3, : len(self.shape)]).T

    @functools.cached_property
    def centre(self) -> Array:
        """Where voxel n // 2 is, along the gradient axes."""
        if self.geometry is None:
            return np.zeros(3)
        return self.geometry.affine[:3, : len(self.shape)] @ (np.array(self.shape) // 2) + self.geometry.affine[:3, 3]

    @property
    def offset(self) -> float:
        """Of a slice, its distance from the isocentre along `normal`; zero for a volume."""
        offset = float(self.normal @ self.centre) if len(self.shape) == 2 else 0.0
        return offset if abs(offset) > 1e-7 else 0.0

    @property
    def on_scanner(self) -> bool:
        return self.geometry is not None and self.geometry.on_scanner

    @property
    def tilt(self) -> Array | None:
        return None if self.geometry is None else self.geometry.tilt

    def places(self, voxels: Array) -> Array:
        """Of (count, axes) indices, as (count, 3) metres along the gradient axes."""
        along_axes = (voxels - np.array(self.shape) // 2) @ self.steps + self.axes @ self.centre
        return np.asarray(along_axes @ self.axes + self.offset * self.normal)

    def coordinates(self) -> list[Array]:
        """For each axis of the grid, how many steps each of its voxels is from the isocentre."""
        shifts = np.linalg.solve(self.steps.T, self.axes @ self.centre)
        return [np.arange(n) - n // 2 + shift for n, shift in zip(self.shape, shifts)]
