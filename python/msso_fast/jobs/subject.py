"""The options that find B1+ maps, and choose their slices."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core import checks
from ..core.arguments import dashed
from ..core.errors import InputError, warn
from ..core.types import Array
from ..io import roles, units
from ..io.dataset import Dataset
from ..io.files import PHASE_UNITS
from ..io.transmit.file import B1_UNITS, MapFile, Sources
from ..io.transmit.maps import Maps, frame_of, maps_of
from ..io.transmit.sidecar import sidecar_of
from ..pulse import Geometry
from ..pulse.hardware.scanner import NUCLEI
from ..pulse.maps.geometry import LARGEST_FOV, Fov, Grid, checked_frame
from ..simulate import head
from .job import Job, given_fields, option
from .journal import Journal


@dataclass(frozen=True)
class Scene:
    """Maps, and what a job needs beside them."""

    maps: Maps
    fov: Fov  # plain lengths where the maps are centred in their own axes
    target: Array | None
    file: MapFile | None
    frame: str = "image"
    importance: Array | None = None

    @property
    def geometry(self) -> Geometry:
        assert self.maps.geometry is not None
        return self.maps.geometry

    @property
    def dataset(self) -> Dataset | None:
        """The file of the maps, in which a bare name is looked up."""
        return None if self.file is None else self.file.dataset

    def describe_place(self) -> str:
        grid = Grid.checked(self.fov, self.maps.mask.shape)
        lengths = " x ".join(f"{length:g}" for length in 1e3 * grid.fov)
        text = f"field of view: {lengths} mm"
        if grid.centre.any():
            centre = ", ".join(f"{place:z.1f}" for place in 1e3 * grid.centre)
            text += f", about ({centre}) mm"
        return roles.Routine(text) if grid.on_scanner else text

    def sliced(self, index: int, axis: int, centred: bool) -> "Scene":
        """One slice; `centred` moves it to the isocentre."""
        maps = self.maps.slice(index, axis)
        target = None if self.target is None else self.target.take(index, axis)
        importance = None if self.importance is None else self.importance.take(index, axis)
        part = replace(self, maps=maps, target=target, importance=importance)
        if not centred:
            return replace(part, fov=self.geometry.slice(index, axis))
        lengths = np.delete(Grid.checked(self.fov, self.maps.mask.shape).fov, axis)
        geometry = Geometry.centred(lengths, maps.mask.shape)
        tilt = self.geometry.tilt
        if tilt is not None:
            geometry = replace(geometry, tilt=tilt[:, [*np.delete(np.arange(3), axis), axis]])
        fov = lengths if tilt is None else geometry
        return replace(part, maps=replace(maps, geometry=geometry), fov=fov)


@dataclass(frozen=True, kw_only=True)
class SubjectJob(Job):
    """A command that reads B1+ maps."""

    maps: str | None = option(
        None, "B1+ maps, as FILE[:VARIABLE]; the default is a simulated head", file="in", positional=True
    )
    fov: str | None = option(None, "field of view, such as 450mm or 45x30cm; the default is the file's")
    frame: str | None = option(
        None,
        "where the gradients x, y, z point, such as LAI; image is the grid's axes about its centre. "
        "The default is the scanner's axes for AdjDataUser.mat, tfl_rfmap, a list of voxels and an .ini on Siemens' "
        "maps, and image for others",
    )
    mask: str | None = option(None, "FILE[:VARIABLE], VARIABLE or none; the default is the file's", file="in")
    target: str | None = option(None, "the pattern to excite, as FILE[:VARIABLE] or VARIABLE", file="in")
    b0: str | None = option(
        None, "off-resonance, as FILE[:VARIABLE], VARIABLE or none; the default is the file's", file="in"
    )
    b0_unit: str | None = option(None, "Hz, T, uT or rad/s; the default is a sidecar's, or Hz or T by the values' size")
    b1_unit: str | None = option(
        None, f"{', '.join(B1_UNITS)}; the default is a sidecar's. With it, RF is in volts and its peak is limited"
    )
    channel_axis: int | None = option(None, "the axis of the maps that holds the channels", int)
    phase_file: str | None = option(None, "the phase of the maps, if they hold only the magnitude", file="in")
    phase_unit: str | None = option(None, "of that phase", choices=PHASE_UNITS)
    conjugate_maps: bool | None = option(None, "the maps count phase in the sense opposite to Bx + jBy", bool)
    negate_b0: bool = option(False, "the b0 map has the opposite sign", bool)
    nucleus: str = option("1H", ", ".join(NUCLEI))
    slice: str | None = option(None, "take this slice of 3-D maps, counted from 0")
    slice_axis: int = option(2, "the axis of the grid that counts the slices", int)

    @property
    def plays_an_ini(self) -> bool:
        return False

    def files(self, direction: str) -> list[Path]:
        paths = super().files(direction)
        if direction == "out":
            return paths
        return paths + list(filter(None, map(sidecar_of, paths)))

    def scene(self, say: Journal) -> Scene:
        """The whole of the maps."""
        fov = None if self.fov is None else self._typed_fov(self.fov)
        if self.maps is None:
            return self._simulated(fov, checked_frame(self.frame or "image"), say)
        sources = Sources(
            self.maps,
            self.mask,
            self.b0,
            self.b1_unit,
            self.b0_unit,
            self.channel_axis,
            self.phase_file,
            self.phase_unit,
            self.nucleus,
        )
        file = MapFile(sources, say)
        frame = frame_of(file, self.frame, fov, self.plays_an_ini)
        if frame == "image" and (fov := fov or file.fov()) is None:
            raise InputError(f"{self.maps} does not give the field of view; add it, as in --fov 240mm")
        if fov is not None and len(fov) == 2 < file.b1.ndim - 1 and self.slice is not None:
            if self.slice.lower() == "all":
                raise InputError("--slice all needs the slices' positions; give the field of view of all three axes")
            fov = np.insert(fov, checks.integer("--slice-axis", self.slice_axis, 0, 2), fov[0]).tolist()  # not used
        maps = maps_of(file, frame, fov, self.conjugate_maps, self.negate_b0, say)
        assert maps.geometry is not None
        target = file.beside(roles.TARGET, self.target or "none", smooth=True)
        target = _as_shares(target, say)
        if fov and maps.geometry.tilt is None:
            return Scene(maps, fov[: maps.mask.ndim], target, file, frame)
        return Scene(maps, maps.geometry, target, file, frame)

    def chosen(self, scene: Scene, index: str | int | None) -> Scene:
        """The slice that `--slice` names. In the image frame it lies at the isocentre."""
        if index is None:
            return scene
        if not str(index).removeprefix("-").isdecimal():
            raise InputError(f"--slice must be a whole number (for spokes, or all), not {index!r}")
        shape = scene.maps.mask.shape
        axis = checks.integer("--slice-axis", self.slice_axis, 0, 2)
        if len(shape) == 2:
            checks.integer("--slice", int(index), 0, 0)
            return scene
        number = checks.integer("--slice", int(index), 0, shape[axis] - 1)
        return scene.sliced(number, axis, centred=not scene.geometry.on_scanner)

    @staticmethod
    def _typed_fov(text: str) -> list[float]:
        fov = units.quantities("--fov", text, units.LENGTH, LARGEST_FOV)
        if units.has_decimal_comma(text) and fov[0] > 2 * fov[1]:
            warn(
                f"--fov {text} is read as {1e3 * fov[0]:g} x {1e3 * fov[1]:g} mm; for one length, write "
                f"{text.replace(',', '.')}"
            )
        return fov

    def _simulated(self, fov: list[float] | None, frame: str, say: Journal) -> Scene:
        given = list(given_fields(self, ("mask", "b0_unit", "b1_unit", "channel_axis", "phase_file")))
        if str(self.b0).lower() != "none":
            given.append("b0")
        if frame != "image":
            given.append("frame")
        if given:
            raise InputError(f"{dashed(given[0])} needs a file of B1+ maps")
        say("B1+ maps: no file given, so a simulated 8-channel head at 7 T, in T/V, with b0 in Hz")
        model = head()
        lengths = (fov or [model.fov])[:2]
        b1 = model.b1.conj() if self.conjugate_maps else model.b1
        b0 = None
        if not self.b0:
            b0 = -model.b0 if self.negate_b0 else model.b0
        shape = model.mask.shape
        maps = Maps(b1, model.mask, b0, Geometry.centred(lengths, shape), True, conjugated=bool(self.conjugate_maps))
        target = roles.TARGET.take(self.target or "none", None, lambda array: array.squeeze().shape == shape, say)
        return Scene(maps, lengths, _as_shares(target, say), None)


def _as_shares(target: Array | None, say: Journal) -> Array | None:
    """A picture's white is the whole flip angle."""
    if target is None or target.dtype.kind == "c" or np.nanmax(target) not in (255, 65535):
        return target
    say(f"target: it reaches {np.nanmax(target):g}, as a picture does, so that is taken for the whole flip angle")
    return np.asarray(target / np.nanmax(target))


def arguments_of(scenes: list[Scene]) -> dict[str, Any]:
    """The maps as a design takes them. Those of several subjects are lists, padded to one shape."""
    first = scenes[0]
    if len(scenes) == 1:
        maps = {"b1": first.maps.b1, "mask": first.maps.mask, "b0": first.maps.b0, "importance": first.importance}
        return maps | {"fov": first.fov, "target": first.target}
    if len({scene.maps.mask.ndim for scene in scenes}) > 1:
        raise InputError("some subjects' maps are a slice and others a volume; give --slice")
    shape = np.max([scene.maps.mask.shape for scene in scenes], axis=0)

    def padded(array: Array) -> Array:
        channels = array.shape[: -len(shape)]
        missing = np.subtract((*channels, *shape), array.shape)
        return np.pad(array, [(0, count) for count in missing])

    offsets = [0.0 if scene.maps.b0 is None else padded(scene.maps.b0) for scene in scenes]
    weights = [padded(scene.importance) for scene in scenes if scene.importance is not None]
    return {
        "b1": [padded(scene.maps.b1) for scene in scenes],
        "mask": [padded(scene.maps.mask) for scene in scenes],
        "fov": [scene.geometry for scene in scenes],
        "target": None if first.target is None else padded(first.target),
        "b0": offsets if any(scene.maps.b0 is not None for scene in scenes) else None,
        "importance": weights or None,
    }
