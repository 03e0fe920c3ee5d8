"""What `msso spokes` and `msso control` share: one or several subjects, one slice or each, and the report."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..core import checks
from ..core.errors import InputError
from ..core.types import Array
from ..io import roles, units
from ..pulse import Assessment, Baselines, Waveforms, assess, baselines
from ..pulse.formats.pulseq_writer import USES
from ..pulse.spokes.request import LONGEST_PULSE, THICKEST_SLICE
from . import report
from .job import Figures, option
from .journal import Journal
from .naming import beside, numbered, numbered_files
from .subject import Scene
from .transmit import DesignJob

_OUTPUTS = ("output", "seq", "ini", "plot")
_OF_A_SUBJECT = ("mask", "b0", "phase_file", "importance")


@dataclass(frozen=True, kw_only=True)
class PulseJob(DesignJob):
    """A command that designs a pulse for its purpose."""

    others: Sequence[str] | None = option(
        None,
        "more subjects' maps, for a universal pulse; {dir} and {stem} in --mask, --b0 and --importance stand "
        "for each one's",
        file="in",
        positional=True,
        many=True,
    )
    slice: str | None = option(
        None, "design for this slice of 3-D maps, counted from 0; all gives NAME_slice0 and so on"
    )
    use: str | None = option(
        None, "what the pulse is designed for; the default is excitation, and from 135deg inversion", choices=USES
    )
    b0_tolerance: str | None = option(
        None, "design for this far on either side of b0; the default is 0, and above 90deg 100Hz, or 50Hz with a b0 map"
    )
    importance: str | None = option(None, "a weight for each voxel, as FILE[:VARIABLE] or VARIABLE", file="in")
    phase: str = option("free", "fit the magnitude of the target, or its phase too", choices=("free", "fixed"))
    seed: int = option(0, "of the random starts", int)
    slice_thickness: str = option("5mm", "full width at half maximum")
    duration: str | None = option(
        None, "the most for the whole pulse, such as 4ms; the default follows from the limits"
    )

    @abstractmethod
    def design(self, scenes: list[Scene], settings: dict[str, Any]) -> Any:
        """For these subjects, with the arguments that all designs share."""

    @abstractmethod
    def deliver(self, result: Any, scenes: list[Scene], settings: dict[str, Any], say: Journal) -> Figures:
        """Write the files, and return the figures."""

    def work(self, say: Journal, progress: bool) -> Figures:
        settings: dict[str, Any] = {
            "slice_thickness": units.quantity("--slice-thickness", self.slice_thickness, units.LENGTH, THICKEST_SLICE),
            "duration": units.optional("--duration", self.duration, units.TIME, LONGEST_PULSE),
            "b0_tolerance": self._tolerance(),
            "use": self.use,
            "phase": self.phase,
            "seed": self.seed,
        }
        scenes = self._scenes(say)
        settings |= self.settings(scenes[0], say) | self.execution(progress)
        if not self._every_slice:
            scenes = [self.chosen(scene, self.slice) for scene in scenes]
            say(report.describe_place(scenes[0]))
            return self.deliver(self.design(scenes, settings), scenes, settings, say)
        designs = {}
        for index, parts in self._slices(scenes).items():  # all before any is written
            try:
                designs[index] = self.design(parts, settings), parts
            except InputError as error:
                raise InputError(f"slice {index}: {error}") from None
        slices = [{"slice": i, **self._for_slice(i).deliver(*one, settings, say)} for i, one in designs.items()]
        worst = max(figures["nrmse"] for figures in slices)
        return {"slices": slices, "worst_nrmse": worst, "converged": all(figures["converged"] for figures in slices)}

    def files(self, direction: str) -> list[Path]:
        paths = super().files(direction)
        if direction == "in" or not self._every_slice:
            return paths
        return paths + [other for path in paths for other in numbered_files(path)]

    def outputs(self) -> list[tuple[str, Path]]:
        named = super().outputs()
        return [(name, other) for name, path in named for other in numbered_files(path)] if self._every_slice else named

    def judged(self, waves: Waveforms, scenes: list[Scene], tolerance: float) -> tuple[Assessment, Baselines | None]:
        """The baselines are those of a single subject."""
        execution: dict[str, Any] = {"backend": self.backend, "threads": self.threads}
        assessment = assess(waves, **arguments_of(scenes), phase=self.phase, b0_tolerance=tolerance, **execution)
        if len(scenes) > 1:
            return assessment, None
        scene, cp_mode = scenes[0], waves.scanner.cp_mode
        mask = scene.maps.mask if scene.importance is None else scene.maps.mask & (scene.importance > 0)
        plain = baselines(scene.maps.b1, mask, scene.fov, scene.target, ridge=self.ridge, cp_mode=cp_mode, **execution)
        return assessment, plain

    def _tolerance(self) -> float | None:
        if self.b0_tolerance is None:
            return None
        hertz = units.signed("--b0-tolerance", str(self.b0_tolerance).removeprefix("±"), units.FREQUENCY, 1e5)
        return checks.number("--b0-tolerance", hertz, zero=True)

    def _scenes(self, say: Journal) -> list[Scene]:
        if not self.others:
            return [self._weighted(say)]
        scenes = []
        for source in (str(self.maps), *self.others):
            names: dict[str, Any] = {key: beside(name, source) for key in _OF_A_SUBJECT if (name := getattr(self, key))}
            scenes.append(replace(self, maps=source, **names)._weighted(say))
        if len({scene.maps.calibrated for scene in scenes}) > 1:
            raise InputError("some subjects' maps have a unit and others none; give --b1-unit")
        say(f"universal pulse: {len(scenes)} subjects, with the scanner, the SAR model and the target of the first")
        return scenes

    def _weighted(self, say: Journal) -> Scene:
        scene = self.scene(say)
        if self.importance is None:
            return scene
        if scene.file is not None:
            return replace(scene, importance=scene.file.beside(roles.IMPORTANCE, self.importance, smooth=True))
        shape = scene.maps.mask.shape
        return replace(
            scene, importance=roles.IMPORTANCE.take(self.importance, None, lambda a: a.squeeze().shape == shape, say)
        )

    @property
    def _every_slice(self) -> bool:
        return str(self.slice).lower() == "all"

    def _slices(self, scenes: list[Scene]) -> dict[int, list[Scene]]:
        if scenes[0].maps.mask.ndim == 2:
            return {0: scenes}
        axis = checks.integer("--slice-axis", self.slice_axis, 0, 2)
        slices: dict[int, list[Scene]] = {}
        for scene in scenes:
            wanted = scene.maps.mask
            for factor in (scene.target, scene.importance):
                wanted = wanted if factor is None else wanted & (factor != 0)
            for index in np.flatnonzero(np.moveaxis(wanted, axis, 0).any(axis=(1, 2))).tolist():
                slices.setdefault(index, []).append(scene.sliced(index, axis, centred=False))
        if not slices:
            raise InputError("target, or importance, is zero everywhere inside the mask")
        return dict(sorted(slices.items()))

    def _for_slice(self, index: int) -> Self:
        names: dict[str, Any] = {name: numbered(path, str(index)) for name in _OUTPUTS if (path := vars(self)[name])}
        return replace(self, slice=str(index), **names)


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
        widths = [(0, wanted - size) for wanted, size in zip(shape, array.shape[-len(shape) :])]
        return np.pad(array, [(0, 0)] * (array.ndim - len(shape)) + widths)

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
