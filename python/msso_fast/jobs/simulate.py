"""msso simulate."""

import dataclasses
import math
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .. import plot
from ..core import checks
from ..core.errors import InputError
from ..core.types import Array
from ..io import load, roles, save, units
from ..io.transmit.regrid import is_placed
from ..pulse import Limits, Pulse, Scanner, Slab, Waveforms, assess, bloch, rank_conventions, read_ini, read_pulseq
from ..pulse.maps.geometry import Grid
from ..pulse.play.error import flip_angles, played_nrmse
from . import report
from .job import Figures, option
from .journal import Journal
from .subject import Scene
from .transmit import HardwareJob

_SHOWN = 5  # conventions beyond those that are tied


@dataclass(frozen=True, kw_only=True)
class SimulateJob(HardwareJob):
    """The options of `msso simulate`."""

    example = "msso simulate pulse.seq TB1map.nii.gz --mask mask.nii.gz --frame LAI --plot flips.png"

    pulse: str = option(..., "a saved pulse or waveforms, a .seq or an .ini", file="in", positional=True)
    output: str | None = option(None, "where to write the flip angles, Mxy and Mz: .npz, .mat or .h5", file="out")
    flip: str | None = option(
        None, "play a saved pulse at this angle; of a file for a scanner, the angle that it is meant to give"
    )
    measured: str | None = option(None, "the flip angles that the pulse gave, as FILE[:VARIABLE]", file="in")

    def work(self, say: Journal, progress: bool) -> Figures:
        saved = None if self._suffix in (".seq", ".ini") else load(self.pulse)
        if not (saved is None or isinstance(saved, Pulse | Waveforms)):
            raise InputError(f"{self.pulse} holds no saved pulse or waveforms; the pulse comes first, then the maps")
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
        say(report.describe_place(part))
        maps, execution = part.maps, self.execution(progress)
        mxy, mz = bloch(waves, maps.b1, part.fov, maps.b0, **execution)
        angles = flip_angles(mxy, mz)

        figures: Figures = {}
        if (target := _target(saved, part)) is not None and waves.flip is not None:
            free = saved.phase == "free" if isinstance(saved, Pulse) else waves.fit is None or waves.fit.phase == "free"
            figures["nrmse"] = played_nrmse(mxy[maps.mask], mz[maps.mask], target[maps.mask], waves.flip, free)
        figures |= report.flip_figures(angles[maps.mask], waves.flip)
        if waves.flip is not None and target is not None and measured is None:
            assessment = assess(
                waves, maps.b1, maps.mask, part.fov, target, b0=maps.b0, backend=self.backend, threads=self.threads
            )
            figures |= report.assessed(assessment, waves, None)
        figures |= report.rf_figures(waves, job._limits(saved, scene, say), part)
        if measured is not None:
            figures["conventions"] = job._ranking(waves, part, _at(measured, index, job), execution)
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
        return figures

    @property
    def _suffix(self) -> str:
        return Path(self.pulse).suffix.lower()

    @property
    def plays_an_ini(self) -> bool:
        return self._suffix == ".ini"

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
            waves = (
                self._ini(scene, scanner, say)
                if self.plays_an_ini
                else read_pulseq(self.pulse, scanner, self.hz_per_unit)
            )
            return replace(waves, flip=flip or waves.flip)
        if self.gradient_delay or self.conjugate_drive or self.hz_per_unit:
            raise InputError("--gradient-delay, --conjugate-drive and --hz-per-unit apply to a .seq, not a saved pulse")
        playing = saved.scanner if self.max_rf is None else replace(saved.scanner, max_rf=scanner.max_rf)
        if isinstance(saved, Pulse):  # limits are reported here, not enforced
            unlimited = replace(saved, limits=Limits(), scanner=replace(playing, max_rf=math.inf))
            return replace(unlimited.waveforms(flip), scanner=playing)
        nominal = saved.flip or (saved.fit.flip if saved.fit else None)
        scale = flip / nominal if flip and nominal else 1.0
        return replace(saved, rf=scale * saved.rf, scanner=playing, flip=flip or nominal)

    def _ini(self, scene: Scene, scanner: Scanner, say: Journal) -> Waveforms:
        if not scene.maps.calibrated:
            raise InputError("an .ini holds volts; give the unit of the maps with --b1-unit")
        needs_frame = self.frame is None and scene.dataset is not None and is_placed(scene.dataset)
        geometry = None if needs_frame and not scene.geometry.on_scanner else scene.geometry
        waves = read_ini(self.pulse, scanner, orientation=self.orientation, geometry=geometry)
        if waves.on_scanner:
            say(f"sequence: taken to be {waves.orientation} (--orientation sets it)")
        else:
            say(f"sequence: its m, n and s are taken to be the array axes of the maps, for {self.pulse}")
        return waves

    def _limits(self, saved: Pulse | Waveforms | None, scene: Scene, say: Journal) -> Limits:
        given = self.limits(scene, say)
        if (
            isinstance(saved, Pulse)
            and given.q is None
            and self.q is None
            and self.max_power is None
            and self.max_channel_power is None
        ):
            return replace(saved.limits, repetition_time=given.repetition_time or saved.limits.repetition_time)
        return given

    def _slice_of(self, slab: Slab | None, scene: Scene, say: Journal) -> str | int | None:
        """The slice that was asked for, or else the one nearest to that of the pulse."""
        shape = scene.maps.mask.shape
        if len(shape) == 2:
            return None
        if self.slice is not None or slab is None:
            return self.slice
        axis = checks.integer("--slice-axis", self.slice_axis, 0, 2)
        index = min(range(shape[axis]), key=lambda i: _distance(slab, scene.sliced(i, axis, centred=False)))
        say(f"slice: {index}, the nearest to that of the pulse (--slice picks another)")
        return index

    def _placed(self, scene: Scene, index: str | int | None, slab: Slab | None) -> Scene:
        part = self.chosen(scene, index)
        if slab is None:
            return part
        if not part.geometry.on_scanner and slab.offset:  # the console puts the maps' slice where the pulse's is
            whole = scene if index is None else scene.sliced(int(index), self.slice_axis, centred=False)
            affine = whole.geometry.affine.copy()
            affine[:3, 3] += (slab.offset - slab.normal @ affine[:3, 3]) * slab.normal
            geometry = replace(whole.geometry, affine=affine)
            part = replace(part, fov=geometry, maps=replace(part.maps, geometry=geometry))
        if (distance := _distance(slab, part)) > slab.thickness / 4 and self.measured is None:
            warnings.warn(f"the maps lie {1e3 * distance:.3g} mm from the centre of the pulse's slice", stacklevel=2)
        return part

    def _ranking(self, waves: Waveforms, scene: Scene, measured: Array, execution: Figures) -> list[Figures]:
        maps, frame = scene.maps, scene.frame
        ranking = rank_conventions(waves, maps.b1, maps.mask, scene.fov, measured, maps.b0, frame=frame, **execution)
        shown = ranking[: sum(convention.tied for convention in ranking) + _SHOWN]
        ini = waves if self.plays_an_ini else None
        rows = [dataclasses.asdict(replace(c, conjugate_maps=c.conjugate_maps != maps.conjugated)) for c in shown]
        for row in rows:
            row["flags"] = report.convention_flags(row, self.negate_b0, ini)
            if maps.b0 is not None:
                row["equal_flags"] = report.convention_flags(report.mirrored(row), not self.negate_b0, ini)
        return rows


def _at(volume: Array, index: str | int | None, job: SimulateJob) -> Array:
    return volume if index is None else volume.take(int(index), job.slice_axis)


def _distance(slab: Slab, scene: Scene) -> float:
    """The RMS distance of a slice's voxels from the plane of the slab."""
    grid = Grid.checked(scene.fov, scene.maps.mask.shape)
    places = grid.in_space(grid.positions(np.argwhere(scene.maps.mask)))
    return math.sqrt(np.mean((places @ slab.normal - slab.offset) ** 2)) if len(places) else math.inf


def _target(saved: Pulse | Waveforms | None, scene: Scene) -> Array | None:
    """The given pattern, or a uniform one unless the pulse was designed for another."""
    if scene.target is not None:
        return scene.target
    design = saved.fit if isinstance(saved, Waveforms) else saved
    if design is None:
        return np.ones(scene.maps.mask.shape)
    values = design.target[design.mask]
    if (values == values[0]).all():
        return np.full(scene.maps.mask.shape, values[0])
    return design.target if np.array_equal(design.mask, scene.maps.mask) else None
