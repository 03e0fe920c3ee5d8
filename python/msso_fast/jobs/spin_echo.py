"""msso spin-echo."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..io import units
from ..plot.pulses import of_spin_echo
from ..pulse import SpinEcho, design_spin_echo
from ..pulse.problem.problem import LONGEST_PULSE
from . import figures
from .control import SampledJob
from .job import Figures, option
from .journal import Journal
from .naming import suffixed
from .subject import Scene, arguments_of

_PULSES = ("excitation", "refocusing")


@dataclass(frozen=True, kw_only=True)
class SpinEchoJob(SampledJob):
    """The options of `msso spin-echo`."""

    example = "msso spin-echo AdjDataUser.mat --slice 4 --durations 3ms,5ms --echoes 10 --seq pair.seq --plot pair.png"
    without = ("duration", "use")

    flip: str | None = option("90deg", "of the excitation")
    refocusing_flip: str = option("180deg", "of the refocusing pulse")
    durations: str = option("3ms,5ms", "the most for the excitation, and for the refocusing pulse")
    echoes: int = option(1, "how many refocusing pulses follow each excitation, for the limits", int)
    phase: str = option("free", "fixed makes the target's phase the refocusing pulse's axis", choices=("free", "fixed"))
    seq: str | None = option(None, "gives NAME_excitation.seq and NAME_refocusing.seq", file="out")
    ini: str | None = option(None, "the same as pTXRFPulse files", file="out")

    def paths_of(self, name: str, path: Path) -> list[Path]:
        if name not in ("seq", "ini"):
            return super().paths_of(name, path)
        stems = [Path(suffixed(str(path), pulse)) for pulse in _PULSES]
        return [found for stem in stems for found in SampledJob.paths_of(self, name, stem)]

    def design(self, scenes: list[Scene], settings: dict[str, Any]) -> SpinEcho:
        durations = units.quantities("--durations", self.durations, units.TIME, LONGEST_PULSE)
        if len(durations) != 2:
            raise InputError(f"--durations must be two times, as in 3ms,5ms, not {self.durations!r}")
        return design_spin_echo(
            **arguments_of(scenes),
            **{name: value for name, value in settings.items() if name not in self.without},
            **self.of_the_descent(),
            durations=durations,
            echoes=self.echoes,
            refocusing_flip=units.quantity("--refocusing-flip", self.refocusing_flip, units.ANGLE),
        )

    def export_name(self, path: str | None, pulse: str) -> str | None:
        """A slice's number comes last, as in NAME_excitation_slice4."""
        if path is None:
            return None
        stem, mark, number = path.rpartition("_slice")
        return f"{stem}_{pulse}{mark}{number}" if self.one_of_many else suffixed(path, pulse)

    def deliver(self, result: SpinEcho, scenes: list[Scene], settings: dict[str, Any], say: Journal) -> Figures:
        parts = {}
        for pulse in _PULSES:
            waves = getattr(result, pulse)
            own_files = replace(self, seq=self.export_name(self.seq, pulse), ini=self.export_name(self.ini, pulse))
            own_files.export(waves, say)
            assessment = self.assessed(waves, scenes, waves.fit.phase, waves.fit.b0_tolerance)
            parts[pulse] = self.of_samples(replace(waves, limits=None), assessment, scenes[0])
        if self.plot:
            of_spin_echo(result, self.plot)
            say.wrote(self.plot)
        self.store(result, say)

        first, second = result.excitation, result.refocusing
        selection = figures.headline("spin echo", replace(first, flip=None)).rpartition(",")[0]
        lengths = f"{1e3 * first.duration:.3g} and {1e3 * second.duration:.3g} ms"
        found: Figures = {
            "design": f"{selection}, {first.flip:g}° and {result.echoes} x {second.flip:g}°, {lengths}",
            "nrmse": parts["excitation"]["nrmse"],
            "tenth_echo": result.echo,
            "low_tenth_echo": result.low_echo,
            "off_resonant_echo": result.off_resonant_echo,
            "cpmg_error": result.cpmg_error,
            "shortest_spacing": result.shortest_spacing,
            **figures.of_shares(result.shares()),
        }
        for name in ("faults", "cautions"):
            found[name] = [f"{pulse}: {words}" for pulse in _PULSES for words in parts[pulse].pop(name)]
        for name in ("fit_for_use", "converged"):
            found[name] = all(part[name] for part in parts.values())
        return found | parts
