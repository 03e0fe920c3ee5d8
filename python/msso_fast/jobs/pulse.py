"""What `msso spokes` and `msso control` share: one or several subjects, one slice or each, and the report."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..core import checks
from ..core.errors import InputError
from ..io import roles, units
from ..pulse import Baselines, Waveforms, baselines
from ..pulse.formats.samples import USES
from ..pulse.maps.subject import Subject
from ..pulse.problem.problem import LONGEST_PULSE, THICKEST_SLICE
from .job import Figures, given_fields, option
from .journal import Journal
from .naming import beside, numbered, numbered_files
from .subject import Scene, arguments_of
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
        None,
        "design for this far on either side of b0; the default is 100Hz, or 50Hz with a b0 map; 0 for a short pulse",
    )
    importance: str | None = option(None, "a weight for each voxel, as FILE[:VARIABLE] or VARIABLE", file="in")
    phase: str = option("free", "fit the magnitude of the target, or its phase too", choices=("free", "fixed"))
    seed: int = option(0, "of the random starts", int)
    slice_thickness: str | None = option(None, "full width at half maximum; the default is 5mm")
    slab: str | None = option(None, "select a slab of 3-D maps, this thick at half maximum, such as 60mm")
    suppress: str | None = option(None, "spare fat, water or an offset such as --suppress=-440Hz")
    duration: str | None = option(
        None, "the most for the whole pulse, such as 4ms; the default follows from the limits"
    )
    one_of_many: bool = False  # whether its outputs have a slice's number

    @abstractmethod
    def design(self, scenes: list[Scene], settings: dict[str, Any]) -> Any:
        """For these subjects, with the arguments that all designs share."""

    @abstractmethod
    def deliver(self, result: Any, scenes: list[Scene], settings: dict[str, Any], say: Journal) -> Figures:
        """Write the files, and return the figures."""

    def work(self, say: Journal, progress: bool) -> Figures:
        settings: dict[str, Any] = {
            "slice_thickness": units.optional("--slice-thickness", self.slice_thickness, units.LENGTH, THICKEST_SLICE),
            "slab": units.optional("--slab", self.slab, units.LENGTH, 2 * THICKEST_SLICE),
            "suppress": self._spared(),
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
            say(scenes[0].describe_place())
            return say.cautioned(self.deliver(self.design(scenes, settings), scenes, settings, say))
        return self._each_slice(scenes, settings, say)

    def _each_slice(self, scenes: list[Scene], settings: dict[str, Any], say: Journal) -> Figures:
        designs = {}
        for index, parts in self._slices(scenes).items():  # all before any is written
            try:
                designs[index] = self.design(parts, settings), parts
            except InputError as error:
                raise InputError(f"slice {index}: {error}") from None
        slices = []
        for index, (result, parts) in designs.items():
            figures = self._for_slice(index).deliver(result, parts, settings, say)
            slices.append({"slice": index, **say.cautioned(figures)})
        worst = max(figures["nrmse"] for figures in slices)
        return {"slices": slices, "worst_nrmse": worst, "converged": all(figures["converged"] for figures in slices)}

    def paths_of(self, name: str, path: Path) -> list[Path]:
        if not self._every_slice:
            return [path]
        return numbered_files(path) or [Path(numbered(str(path), "0"))]

    def baselines(self, waves: Waveforms, scenes: list[Scene]) -> Baselines | None:
        """Those of a single subject, over the voxels that count."""
        if len(scenes) > 1:
            return None
        execution: dict[str, Any] = {"backend": self.backend, "threads": self.threads}
        scene = scenes[0]
        subject = Subject.checked(**arguments_of(scenes))
        mask = (subject if waves.slab is None else subject.in_pass_band(waves.slab)).mask
        options = {"ridge": self.ridge, "cp_mode": waves.scanner.cp_mode, **execution}
        return baselines(scene.maps.b1, mask, scene.fov, scene.target, **options)

    def _spared(self) -> str | float | None:
        if self.suppress is None:
            return None
        if (name := self.suppress.strip().lower()) in ("fat", "water"):
            return name
        if not any(character.isdigit() for character in self.suppress):
            raise InputError(f"--suppress must be fat, water or an offset such as -440Hz, not {self.suppress!r}")
        return units.signed("--suppress", self.suppress, units.FREQUENCY, 1e6)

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
            given = given_fields(self, _OF_A_SUBJECT)
            names: dict[str, Any] = {key: beside(name, source) for key, name in given.items()}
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
        importance = roles.IMPORTANCE.take(self.importance, None, lambda array: array.squeeze().shape == shape, say)
        return replace(scene, importance=importance)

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
        given = given_fields(self, _OUTPUTS)
        names: dict[str, Any] = {name: numbered(path, str(index)) for name, path in given.items()}
        return replace(self, slice=str(index), one_of_many=True, **names)
