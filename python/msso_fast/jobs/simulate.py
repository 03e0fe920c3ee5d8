"""msso simulate."""

import dataclasses
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .. import plot
from ..core import checks
from ..core.errors import InputError, warn
from ..core.types import Array
from ..io import roles, save, units
from ..pulse import Pulse, Slab, Waveforms, bloch, rank_conventions
from ..pulse.formats.siemens import orientation_if
from ..pulse.maps.geometry import SLAB_PASS_BAND, Grid
from ..pulse.maps.subject import Subject
from ..pulse.play.bloch import flip_angles, played_nrmse
from ..pulse.spokes.result import waveforms_of
from . import figures
from .job import Figures, option
from .journal import Journal
from .subject import Scene
from .transmit import HardwareJob

_SHOWN = 5  # conventions beyond those that are tied


@dataclass(frozen=True, kw_only=True)
class SimulateJob(HardwareJob):
    """The options of `msso simulate`."""

    example = "msso simulate pulse.seq TB1map.nii.gz --mask mask.nii.gz --frame LAI --plot flips.png"
    where_the_pulse_goes = "; the pulse comes first, then the maps"

    pulse: str = option(..., "a saved pulse or waveforms, a .seq or an .ini", file="in", positional=True)
    output: str | None = option(None, "where to write the flip angles, Mxy and Mz: .npz, .mat or .h5", file="out")
    flip: str | None = option(
        None, "play a saved pulse at this angle; of a file for a scanner, the angle that it is meant to give"
    )
    measured: str | None = option(None, "the flip angles that the pulse gave, as FILE[:VARIABLE]", file="in")

    def work(self, say: Journal, progress: bool) -> Figures:
        saved = self.earlier()
        job = self._like_design(saved)
        scene = job.scene(say)
        waves = job._waves(saved, scene, say)
        if job.frame is None and scene.geometry.on_scanner and not waves.on_scanner:
            say(f"frame: {self.pulse} is for the axes of the maps, so it is played along those after all")
            job = replace(job, frame="image")
            scene = job.scene(say)
        elif job.frame is None and waves.on_scanner and not scene.geometry.on_scanner:
            raise InputError(f"{self.pulse} is in a scanner's frame; give the --frame of the maps, such as LAI")
        measured = None
        if self.measured is not None:
            if scene.file is None:
                raise InputError("--measured needs a file of B1+ maps")
            measured = scene.file.beside(roles.FLIP_ANGLES, self.measured, smooth=True, outside=math.nan)
        index = job._slice_of(waves.slab, scene, say)
        part = job._placed(scene, index, waves.slab)
        say(part.describe_place())
        maps = part.maps
        execution = self.execution(progress)
        offsets = waves.frequency + (0 if maps.b0 is None else maps.b0)
        mxy, mz = bloch(waves, maps.b1, part.fov, offsets, **execution)
        angles = flip_angles(mxy, mz)

        waves = replace(waves, limits=job.limits(scene, say))
        counted = _in_pass_band(part, waves.slab)
        found: Figures = {"design": figures.headline(Path(self.pulse).name, waves)}
        if (target := _target(saved, part, counted)) is not None and waves.flip is not None:
            design = saved.fit if isinstance(saved, Waveforms) else saved
            phase = "free" if design is None else design.phase
            found["nrmse"] = played_nrmse(mxy[counted], mz[counted], target[counted], waves.flip, phase == "free")
            if measured is None:
                found |= figures.of_assessment(self.assessed(waves, [replace(part, target=target)], phase, 0.0), waves)
        found |= figures.of_angles(angles[counted], waves.flip) | figures.of_rf(waves, waves.limits, part)
        if measured is not None:
            found["conventions"] = job._ranking(waves, part, _at(measured, index, job), execution)
        if self.output:
            save(
                self.output,
                {"flip_angles": angles, "mxy": mxy, "mz": mz, "mask": maps.mask, "affine": part.geometry.affine},
            )
            say.wrote(self.output)
        if self.plot:
            seen = None if measured is None else _at(measured, index, job)
            plot.flip_angles(angles, maps.mask, part.fov, self.plot, waves=waves, measured=seen)
            say.wrote(self.plot)
        return say.cautioned(found)

    @property
    def given_pulse(self) -> str:
        return self.pulse

    def _like_design(self, saved: Pulse | Waveforms | None) -> "SimulateJob":
        """A saved pulse brings its frame and its nucleus, and in the image frame its slice."""
        if saved is None:
            return self
        command = saved.settings.get("command", {})
        job = replace(self, frame=self.frame or command.get("frame"), nucleus=saved.scanner.nucleus)
        on_scanner = saved.on_scanner if isinstance(saved, Waveforms) else saved.geometry and saved.geometry.on_scanner
        if self.slice is None and not on_scanner and "slice" in command:
            return replace(job, slice=str(command["slice"]), slice_axis=command.get("slice_axis", 2))
        return job

    def _waves(self, saved: Pulse | Waveforms | None, scene: Scene, say: Journal) -> Waveforms:
        flip = units.optional("--flip", self.flip, units.ANGLE)
        scanner = self.hardware(scene, say)
        if saved is None:
            waves = self.exported_pulse(scene, scanner, say)
            return replace(waves, flip=flip or waves.flip)
        if self.gradient_delay or self.conjugate_drive or self.hz_per_unit:
            raise InputError("--gradient-delay, --conjugate-drive and --hz-per-unit apply to a .seq, not a saved pulse")
        playing = saved.scanner if self.max_rf is None else replace(saved.scanner, max_rf=scanner.max_rf)
        if isinstance(saved, Pulse):  # limits are reported here, not enforced
            return replace(waveforms_of(saved, flip or saved.flip or 10.0), scanner=playing)
        nominal = saved.flip or (saved.fit.flip if saved.fit else None)
        scale = flip / nominal if flip and nominal else 1.0
        return replace(saved, rf=scale * saved.rf, scanner=playing, flip=flip or nominal)

    def _slice_of(self, slab: Slab | None, scene: Scene, say: Journal) -> str | int | None:
        """The slice that was asked for, or else the one nearest to that of the pulse."""
        shape = scene.maps.mask.shape
        if len(shape) == 2:
            return None
        if self.slice is not None or slab is None or self._spans_slices(slab, scene):
            return self.slice
        axis = checks.integer("--slice-axis", self.slice_axis, 0, 2)
        slices = [scene.sliced(index, axis, centred=False) for index in range(shape[axis])]
        index = int(np.argmin([_distance(slab, part) for part in slices]))
        say(f"slice: {index}, the nearest to that of the pulse (--slice picks another)")
        return index

    def _spans_slices(self, slab: Slab, scene: Scene) -> bool:
        """Whether it is a slab, whose pass band is wider than the step from one slice of the maps to the next."""
        step = np.linalg.norm(scene.geometry.affine[:3, checks.integer("--slice-axis", self.slice_axis, 0, 2)])
        return bool(2 * SLAB_PASS_BAND * slab.thickness > step)

    def _placed(self, scene: Scene, index: str | int | None, slab: Slab | None) -> Scene:
        part = self.chosen(scene, index)
        if slab is None or part.maps.mask.ndim == 3:
            return part
        if not part.geometry.on_scanner and slab.offset:  # the console puts the maps' slice where the pulse's is
            whole = scene if index is None else scene.sliced(int(index), self.slice_axis, centred=False)
            affine = whole.geometry.affine.copy()
            affine[:3, 3] += (slab.offset - slab.normal @ affine[:3, 3]) * slab.normal
            geometry = replace(whole.geometry, affine=affine)
            part = replace(part, fov=geometry, maps=replace(part.maps, geometry=geometry))
        if (distance := _distance(slab, part)) > slab.thickness / 4 and self.measured is None:
            warn(f"the maps lie {1e3 * distance:.3g} mm from the centre of the pulse's slice")
        return part

    def _ranking(self, waves: Waveforms, scene: Scene, measured: Array, execution: Figures) -> list[Figures]:
        maps = scene.maps
        ranking = rank_conventions(
            waves, maps.b1, maps.mask, scene.fov, measured, maps.b0, frame=scene.frame, **execution
        )
        shown = ranking[: sum(convention.tied for convention in ranking) + _SHOWN]
        ini = waves if self.plays_an_ini else None
        rows = [dataclasses.asdict(convention) for convention in shown]
        for row in rows:
            row["conjugate_maps"] = row["conjugate_maps"] != maps.conjugated  # from the maps as they are stored
            row["flags"] = _flags(row, self.negate_b0, ini)
            if maps.b0 is not None:
                row["equal_flags"] = _flags(_mirrored(row), not self.negate_b0, ini)
        return rows


def _at(volume: Array, index: str | int | None, job: SimulateJob) -> Array:
    return volume if index is None else volume.take(int(index), job.slice_axis)


def _distance(slab: Slab, scene: Scene) -> float:
    """The RMS distance of a slice's voxels from the plane of the slab."""
    grid = Grid.checked(scene.fov, scene.maps.mask.shape)
    places = grid.places(np.argwhere(scene.maps.mask))
    if not len(places):
        return math.inf
    distances = places @ slab.normal - slab.offset
    return math.sqrt(np.mean(distances**2))


def _target(saved: Pulse | Waveforms | None, scene: Scene, counted: Array) -> Array | None:
    """The given pattern, or a uniform one unless the pulse was designed for another."""
    if scene.target is not None:
        return scene.target
    design = saved.fit if isinstance(saved, Waveforms) else saved
    if design is None:
        return np.ones(scene.maps.mask.shape)
    values = design.target[design.mask]
    if (values == values[0]).all():
        return np.full(scene.maps.mask.shape, values[0])
    return design.target if np.array_equal(design.mask, counted) else None


def _in_pass_band(scene: Scene, slab: Slab | None) -> Array:
    """The voxels that count."""
    if slab is None:
        return scene.maps.mask
    return Subject.checked(scene.maps.b1, scene.maps.mask, scene.fov, None, None).in_pass_band(slab).mask


def _flags(row: Figures, negate_b0: bool, ini: Waveforms | None) -> str:
    """What to type for a convention. The axes of an .ini are its sequence's, and not the frame's."""
    if row["frame"][0] in "+-":
        flags = [f"axes {row['frame']}"]
    elif ini is None:
        flags = [f"--frame {row['frame']}"]
    else:
        flags = [f"--orientation {orientation_if(ini.frame, str(ini.orientation), row['frame'])}"]
    switches = {
        "--conjugate-maps": row["conjugate_maps"],
        "--conjugate-drive": row["conjugate_drive"],
        "--negate-b0": negate_b0,
    }
    return " ".join(flags + [flag for flag, given in switches.items() if given])


def _mirrored(row: Figures) -> Figures:
    """With every axis and both senses reversed. That gives the same flip angles as the opposite sign of b0."""
    frame = row["frame"].translate(str.maketrans("RLAPSI+-", "LRPAIS-+"))
    return {"frame": frame, "conjugate_maps": not row["conjugate_maps"], "conjugate_drive": not row["conjugate_drive"]}
