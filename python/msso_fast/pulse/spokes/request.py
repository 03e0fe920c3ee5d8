"""The settings of a spokes design."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...core import checks, slips
from ...core.errors import InputError
from ...core.types import Array, ArrayLike
from ...sparse.solve import METHODS as SPARSE_METHODS
from ..hardware.limits import Limits
from ..hardware.scanner import Scanner, checked_scanner
from ..hardware.subpulse import SubPulse
from ..maps.geometry import Grid, Slab
from .timing import Timing

METHODS = (*SPARSE_METHODS, "fourier")
THICKEST_SLICE = 0.2  # m
LONGEST_PULSE = 0.1  # s


@dataclass(frozen=True)
class Request:
    """The checked settings of `design_spokes`. The last two depend on the target, and are checked with it."""

    spokes: int
    free_phase: bool
    ridge: float | None
    method: str
    slab: Slab | None
    tilt: Array | None
    scanner: Scanner
    refine: bool
    grid: ArrayLike | None
    grid_step: ArrayLike | None
    starts: int
    seed: int
    subpulse: SubPulse
    flip: float | None
    limits: Limits
    duration: float | None
    use: str | None
    b0_tolerance: float | None

    @classmethod
    def checked(
        cls,
        voxels: Grid,
        spokes: int,
        *,
        phase: str = "free",
        ridge: float | None = None,
        method: str = "auto",
        slice_thickness: float = 5e-3,
        scanner: Scanner | None = None,
        refine: bool | None = None,
        grid: ArrayLike | None = None,
        grid_step: ArrayLike | None = None,
        starts: int = 72,
        seed: int = 0,
        subpulse: SubPulse | None = None,
        flip: float | None = None,
        limits: Limits | None = None,
        duration: float | None = None,
        use: str | None = None,
        b0_tolerance: float | None = None,
    ) -> Self:
        """From the arguments of `design_spokes`, with its defaults."""
        if limits is not None and flip is None:
            raise InputError("limits hold at a flip angle; give flip too")
        free_phase = checks.choice("phase", phase, ("free", "fixed")) == "free"
        subpulse = checks.settings("subpulse", subpulse, SubPulse)
        if duration is not None and subpulse.duration is not None:
            raise InputError("give the duration of the whole pulse or that of a sub-pulse, not both")
        slab = None
        if len(voxels.shape) == 2:
            slab = Slab(voxels.normal, voxels.offset, checks.number("slice_thickness", slice_thickness))
            slips.check_size("slice_thickness", slab.thickness, THICKEST_SLICE, "m", "mm")
        if duration is not None:
            slips.check_size("duration", checks.number("duration", duration), LONGEST_PULSE, "s", "ms")
        return cls(
            spokes=checks.integer("spokes", spokes, 1),
            free_phase=free_phase,
            ridge=None if ridge is None else checks.number("ridge", ridge, zero=True),
            method=checks.choice("method", method, METHODS),
            slab=slab,
            tilt=voxels.tilt,
            scanner=checked_scanner(scanner, voxels.siemens),
            refine=free_phase if refine is None else bool(refine),
            grid=grid,
            grid_step=grid_step,
            starts=checks.integer("starts", starts, 1, 100_000),
            seed=checks.integer("seed", seed, 0),
            subpulse=subpulse,
            flip=None if flip is None else checks.number("flip", flip),
            limits=checks.settings("limits", limits, Limits),
            duration=None if duration is None else checks.number("duration", duration),
            use=use,
            b0_tolerance=b0_tolerance,
        )

    @property
    def searches(self) -> bool:
        """Whether the design races many starts."""
        return self.refine and self.method == "auto"

    @property
    def chooses_duration(self) -> bool:
        return self.duration is None and self.subpulse.duration is None

    def timing(self) -> Timing:
        """Before any blip is known."""
        timing = Timing(self.subpulse, self.slab, self.scanner, self.tilt, self.use == "refocusing")
        if self.duration is None:
            return timing
        blips = np.zeros(self.spokes, int)
        if (filled := timing.filling(self.duration, blips)) is None:
            raise timing.too_short(self.duration, blips)
        return filled
