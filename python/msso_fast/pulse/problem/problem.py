"""The one problem that every design solves: its isochromats, its goal, and its limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...core import checks, linalg, memory, slips
from ...core.arguments import spelt
from ...core.errors import InputError, warn
from ...core.types import Array
from ...kernels import Run
from ..formats.samples import USES
from ..hardware.limits import Budget, Limits
from ..hardware.scanner import Scanner, checked_scanner
from ..maps.geometry import Grid, Slab, axes_of, placement
from ..maps.region import Region
from ..maps.subject import Subject, check_efficiency
from ..play.waveforms import Waveforms, default_use

SLICE = 5e-3  # m
THICKEST_SLICE = 0.2  # m
LONGEST_PULSE = 0.1  # s
LARGE_TIP = 60.0  # degrees; from here on a small-tip design is only a start, and a sinc has another width
HALF_TURN = 180.0 * (1 + 1e-9)  # degrees; beyond it, two turns give one flip angle
SPARED_BAND = 100.0  # Hz on either side of a suppressed offset

_BAND = 100.0  # Hz: what a shimmed head leaves at 7 T
_BAND_WITH_A_MAP = 50.0  # what its map misses
_FORGIVING_UP_TO = 90.0  # degrees; a larger angle gets a band at any length
# Cycles of that band during a pulse, up to which it is left out. Small-tip spokes have little freedom to misuse.
_FEW_CYCLES = 0.1
_SMALL_TIP_CYCLES = 0.5
_LEAST_ISOCHROMATS = 2048  # that a band needs
_SPARED_WEIGHT = 2.0  # of a squared degree that is not wanted, beside one that is missed


@dataclass(frozen=True)
class PulseProblem:
    """What a pulse must do. It does not know how the pulse is parameterised."""

    subjects: Sequence[Subject]
    voxels: Region  # of their masks, along the gradient axes
    run: Run
    flip: float | None  # None for the small-tip model
    given_use: str | None
    free_phase: bool
    slab: Slab | None
    scanner: Scanner
    limits: Limits
    duration: float | None  # the most for the whole pulse
    subpulse_duration: float | None
    given_ridge: float | None
    b0_tolerance: float | None  # as it was given
    band: float  # Hz, as it is in force
    suppress: float | None  # the offset in Hz that is spared
    frequency: float  # the offset that is acted on
    seed: int
    outside_slab: int = 0

    @classmethod
    def checked(
        cls,
        subjects: Sequence[Subject],
        run: Run,
        *,
        flip: float | None = None,
        use: str | None = None,
        phase: str = "free",
        slice_thickness: float | None = None,
        slab: float | None = None,
        scanner: Scanner | None = None,
        limits: Limits | None = None,
        duration: float | None = None,
        subpulse_duration: float | None = None,
        ridge: float | None = None,
        b0_tolerance: float | None = None,
        suppress: str | float | None = None,
        seed: int = 0,
    ) -> Self:
        """From the arguments that the designs share."""
        if flip is None and limits is not None:
            raise InputError("limits hold at a flip angle; give flip too")
        if use is not None and checks.choice("use", use, USES) in ("refocusing", "inversion") and flip is None:
            raise InputError(f"a pulse for {use} is designed at its flip angle; give flip too")
        if duration is not None and subpulse_duration is not None:
            raise InputError("give the duration of the whole pulse or that of a sub-pulse, not both")
        memory.require(150.0 * sum(len(s.b1) * np.count_nonzero(s.mask) for s in subjects), "the design")
        scanner = checked_scanner(scanner, subjects[0].grid.siemens)
        spared, frequency = _checked_offsets(suppress, scanner)
        selected = _checked_slab(subjects, slice_thickness, slab)
        counted = subjects if selected is None else [subject.in_pass_band(selected) for subject in subjects]
        voxels = Region.inside(counted)
        if b0_tolerance is not None:
            b0_tolerance = checks.number("b0_tolerance", b0_tolerance, zero=True)
        problem = cls(
            subjects=counted,
            voxels=voxels,
            run=run,
            flip=None if flip is None else checks.number("flip", flip),
            given_use=use or ("saturation" if frequency else None),
            free_phase=checks.choice("phase", phase, ("free", "fixed")) == "free",
            slab=selected,
            scanner=scanner,
            limits=checks.settings("limits", limits, Limits),
            duration=None if duration is None else checked_duration(duration),
            subpulse_duration=subpulse_duration,
            given_ridge=None if ridge is None else checks.number("ridge", ridge, zero=True),
            b0_tolerance=b0_tolerance,
            band=b0_tolerance or 0.0,
            suppress=spared,
            frequency=frequency,
            seed=checks.integer("seed", seed, 0),
            outside_slab=int(sum(np.count_nonzero(subject.mask) for subject in subjects)) - len(voxels),
        )
        problem._warn_of_slips()
        return problem

    def _warn_of_slips(self) -> None:
        if self.flip is None:
            return
        if np.isfinite(self.scanner.max_rf).any():  # without that limit, the maps may have any unit
            check_efficiency(self.voxels.power)
        largest = self.angle / self.flip
        if largest > 2 and self.angle > 360:
            warn(f"target reaches {largest:g}, which asks for {self.angle:g} degrees; it is a share of the flip angle")
        if self.use == "inversion" and not self.free_phase and math.isclose(self.angle, 180):
            warn(
                f"{spelt('phase', 'fixed')} sets nothing for an inversion, which leaves no phase; "
                f"{spelt('use', 'refocusing')} has an axis"
            )

    @property
    def grid(self) -> Grid:
        return self.subjects[0].grid

    @property
    def gamma_bar(self) -> float:
        return self.scanner.gamma_bar

    @cached_property
    def angle(self) -> float:
        """The largest flip angle that is wanted anywhere; zero for a small-tip design."""
        return (self.flip or 0.0) * float(np.abs(self.voxels.target).max())

    @property
    def use(self) -> str:
        return self.given_use or default_use(self.angle)

    @property
    def large_tip(self) -> bool:
        return LARGE_TIP <= self.angle <= HALF_TURN

    @property
    def sets_axis(self) -> bool:
        return self.use == "refocusing" and not self.free_phase

    @property
    def ridge(self) -> float:
        return 1 / len(self.voxels) if self.given_ridge is None else self.given_ridge

    @property
    def longest(self) -> float:
        """The most seconds that the pulse may last."""
        return min(self.duration or math.inf, self.limits.repetition_time or math.inf)

    @cached_property
    def off_resonant(self) -> bool:
        """Whether the cost depends on when each part of the pulse is played."""
        return self.band > 0 or self.suppress is not None or bool(self.region.b0.any())

    @property
    def largest_offset(self) -> float:
        """Hz, among the isochromats."""
        spared = 0.0 if self.suppress is None else abs(self.suppress - self.frequency) + SPARED_BAND
        return float(np.abs(self.region.b0).max()) + max(self.band, spared)

    @cached_property
    def region(self) -> Region:
        """The voxels along the design's axes, from the plane of any slab, and at the frequency that is acted on."""
        positions = self.voxels.positions
        if self.slab is not None:
            positions = positions @ axes_of(self.slab).T - [0, 0, self.slab.offset]
        return replace(self.voxels, positions=positions, b0=self.voxels.b0 + self.frequency)

    @cached_property
    def target_power(self) -> float:
        return linalg.energy(self.region.weighted.target) / len(self.region)

    def lasting(self, seconds: float, every_sample: bool = False) -> Self:
        """With the default band for a pulse of that length."""
        if self.b0_tolerance is not None or self.flip is None or self.band:
            return self
        band = _BAND if self.subjects[0].b0 is None else _BAND_WITH_A_MAP
        cycles = _FEW_CYCLES if every_sample or self.angle >= LARGE_TIP else _SMALL_TIP_CYCLES
        # A fixed phase counts at the end of the pulse, and a band would force the pulse to refocus itself.
        is_long = band * seconds > cycles * (1 + 1e-9) and (self.free_phase or self.sets_axis)
        return replace(self, band=band) if is_long or self.angle > _FORGIVING_UP_TO else self

    def with_thickness(self, thickness: float) -> Self:
        """Of its slice. A slab keeps the voxels that count."""
        assert self.slab is not None
        return replace(self, slab=replace(self.slab, thickness=thickness))

    @property
    def all_isochromats(self) -> int:
        """How many hold every voxel. A small region counts several times, each at other offsets."""
        count = len(self.voxels)
        if self.band or self.suppress is not None:
            count *= math.ceil(_LEAST_ISOCHROMATS / count)
        return count if self.suppress is None else 2 * count

    def isochromats(self, count: int, random: np.random.Generator | None = None) -> Region:
        """That many, at voxels and offsets that are spread evenly; with `random`, at others each time.

        The mean of their weighted squared misses is the squared error over the band, plus the price of what is spared.
        """
        shifts = np.zeros(2) if random is None else random.random(2)
        if self.suppress is None:
            return self._scattered(count, 0.0, self.band, shifts)
        wanted = self._scattered(count - count // 2, 0.0, self.band, shifts)
        spared = self._scattered(count // 2, self.suppress - self.frequency, SPARED_BAND, shifts)
        assert wanted.importance is not None and spared.importance is not None
        wanted = replace(wanted, importance=2 * wanted.importance)
        spared = replace(spared, target=0 * spared.target, importance=2 * _SPARED_WEIGHT * spared.importance)
        return Region.joined([wanted, spared])

    def _scattered(self, count: int, offset: float, band: float, shifts: Array) -> Region:
        """The offsets crowd towards both ends of the band, where a pulse fails first."""
        part = self.region.sample(count, shifts[0])
        if not (offset or band):
            return part
        shares = (np.arange(count) * math.sqrt(2) + shifts[1]) % 1
        return replace(part, b0=part.b0 + offset + band * np.cos(np.pi * shares))

    def budget(self, duration: float, shape: Array | None = None, dt: float = 1.0) -> Budget:
        """The limits on a drive that is played with that shape. By default, on RF times the root of its time."""
        shape = np.ones(1) if shape is None else shape
        return Budget(self.scanner, self.limits, len(self.voxels.maps), shape, dt, duration)

    @property
    def hz_per_unit(self) -> float:
        return self.scanner.hz_per_unit or self.gamma_bar * self.voxels.mean_field

    def labelled(self, waves: Waveforms) -> Waveforms:
        """With all that export and the verifier need to know of their purpose."""
        return replace(
            waves,
            scanner=self.scanner,
            hz_per_unit=self.hz_per_unit,
            flip=self.flip,
            slab=self.slab,
            use=self.use,
            limits=self.limits,
            suppress=self.suppress,
            frequency=self.frequency,
            outdated=None,
            **placement(self.grid.geometry),
        )

    def on_grids(self, values: Array) -> Array:
        """Values of the voxels as maps, with a first axis of subjects."""
        masks = np.array([subject.mask for subject in self.subjects])
        maps = np.zeros(masks.shape, values.dtype)
        maps[masks] = values
        return maps

    def described(self) -> dict[str, Any]:
        """The fields that `Pulse` and `WaveformFit` share."""
        return {
            "mask": np.array([subject.mask for subject in self.subjects]),
            "target": np.array([np.where(subject.mask, subject.target, 0) for subject in self.subjects]),
            "fov": self.grid.fov,
            "flip": self.flip,
            "phase": "free" if self.free_phase else "fixed",
            "geometry": self.grid.geometry,
            "left_out": sum(subject.left_out for subject in self.subjects),
            "b0_tolerance": self.band,
            "outside_slab": self.outside_slab,
        }


def checked_duration(duration: float) -> float:
    seconds = checks.number("duration", duration)
    if seconds > 2 * LONGEST_PULSE:
        raise InputError(f"duration is {seconds:g} s, in which relaxation would undo any pulse; did you give it in ms?")
    slips.check_size("duration", seconds, LONGEST_PULSE, "s", "ms")
    return seconds


def _checked_slab(subjects: Sequence[Subject], slice_thickness: float | None, slab: float | None) -> Slab | None:
    """The slice of 2-D maps, or a slab about the middle of the masks."""
    grid = subjects[0].grid
    if len(grid.shape) == 2:
        if slab is not None:
            raise InputError(
                f"{spelt('slab')} needs 3-D maps; the thickness of one slice is {spelt('slice_thickness')}"
            )
        thickness = checks.number("slice_thickness", SLICE if slice_thickness is None else slice_thickness)
        slips.check_size("slice_thickness", thickness, THICKEST_SLICE, "m", "mm")
        return Slab(grid.normal, grid.offset, thickness)
    if slice_thickness is not None:
        warn(
            f"{spelt('slice_thickness')} is not used, as the maps are a volume; take one slice of them, "
            f"or give {spelt('slab')}"
        )
    if slab is None:
        return None
    thickness = checks.number("slab", slab)
    slips.check_size("slab", thickness, 2 * THICKEST_SLICE, "m", "mm")
    depths = np.concatenate([subject.places @ grid.normal for subject in subjects])
    middle = round(float(depths.min() + depths.max()) / 2, 7)
    return Slab(grid.normal, middle + 0.0, thickness)


def _checked_offsets(suppress: str | float | None, scanner: Scanner) -> tuple[float | None, float]:
    """The Hz that are spared, and those that are acted on."""
    if suppress is None:
        return None, 0.0
    if isinstance(suppress, str):
        name = checks.choice("suppress", suppress, ("fat", "water"))
        if scanner.fat is None:
            raise InputError(f"{spelt('suppress', name)} is for protons; for {scanner.nucleus}, give the offset in Hz")
        return (scanner.fat, 0.0) if name == "fat" else (0.0, scanner.fat)
    offset = checks.real("suppress", checks.double("suppress", suppress))
    if offset.size != 1 or not abs(offset.item()) > SPARED_BAND:
        raise InputError(f'suppress must be "fat", "water" or an offset beyond ±{SPARED_BAND:g} Hz, not {suppress!r}')
    return float(offset.item()), 0.0
