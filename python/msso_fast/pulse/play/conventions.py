"""Which axes and phase senses explain a measured flip-angle map."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from ...core import checks
from ...core.arguments import checks_keywords
from ...core.errors import InputError
from ...core.types import ArrayLike
from ...kernels import Progress, Run
from ..maps.geometry import DIRECTIONS, Fov, checked_frame
from ..maps.region import Region, evenly_spread
from ..maps.subject import Subject, on_grid
from .bloch import flip_angles, rotate
from .waveforms import Waveforms

_VOXELS = 400
_ALIKE = 1.05  # ratio of errors below which the errors of the maps themselves could decide


@dataclass(frozen=True)
class Convention:
    """One reading of a site's signs, and how well it explains the measurement.

    Attributes:
        frame: Where the gradient axes point: such as "LAI", or in the maps' own axes such as "-x+y-z".
        conjugate_maps: Whether the maps, as they were given, need their conjugate.
        conjugate_drive: The value for `Scanner.conjugate_drive`.
        error: The RMS misfit, over the RMS of the measured map.
        gain: The factor on the simulated angles that fits best.
        tied: Whether the measurement cannot tell it from the best.
    """

    frame: str
    conjugate_maps: bool
    conjugate_drive: bool
    error: float
    gain: float
    tied: bool


@checks_keywords()
def rank_conventions(
    waves: Waveforms,
    b1: ArrayLike,
    mask: ArrayLike | None,
    fov: Fov,
    measured: ArrayLike,
    b0: ArrayLike | None = None,
    *,
    frame: str = "image",
    backend: str = "native",
    threads: int | None = None,
    progress: Progress = False,
) -> list[Convention]:
    """Minimise `‖gain · simulated − measured‖` for each of 48 frames, with both senses of the maps and of the drive.

    Args:
        waves: What was played.
        b1: (P, nx, ny) or (P, nx, ny, nz), in tesla for each unit of RF. The design itself takes any unit.
        mask: The pixels that count; None takes all. Those where b1 is NaN, or zero on every channel, are left out.
        fov: Metres, as a number or one for each axis; or a `Geometry`, for maps anywhere on the scanner.
        measured: The flip angles that it gave, on the grid of b1. NaN and zero count as not measured.
        b0: Off-resonance in Hz; a number or a map.
        frame: The frame in which `fov` is given, which names the others.
        backend: "native" or "numpy".
        threads: The default is every core.
        progress: True for a bar, or a function of the fraction done.

    Returns:
        All 192, the best first. Without `b0`, reversing every axis and both senses changes nothing.

    Raises:
        InputError: An argument cannot be used.
    """
    subject = Subject.checked(b1, mask, fov, None, b0)
    if len(waves.rf) != len(subject.b1):
        raise InputError(f"waves has {len(waves.rf)} channels but b1 has {len(subject.b1)}")
    seen = checks.real("measured", on_grid("measured", measured, subject.mask.shape))[subject.mask]
    usable = np.flatnonzero(np.isfinite(seen) & (seen > 0))
    if len(usable) < 10:
        raise InputError(f"the measured flip-angle map has only {len(usable)} values above zero inside the mask")
    chosen = usable[evenly_spread(min(_VOXELS, len(usable)), len(usable))]
    region = Region.inside([subject]).subset(chosen)
    seen = seen[chosen]
    frame = checked_frame(frame)
    names = [("+x", "-x"), ("+y", "-y"), ("+z", "-z")]  # of each axis, and of its opposite
    if frame != "image":
        names = [(letter, DIRECTIONS[letter][2]) for letter in frame]
    drives = waves, replace(waves, rf=waves.rf.conj())
    cases = list(
        itertools.product(itertools.permutations(range(3)), itertools.product((0, 1), repeat=3), (0, 1), (0, 1))
    )
    angles = np.empty((len(cases), len(seen)))
    with Run("conventions", backend, threads, progress) as run:
        for i, (order, reversed_, maps_sense, drive_sense) in enumerate(cases):
            maps = region.maps.conj() if maps_sense else region.maps
            moved = region.positions[:, order] * np.where(reversed_, -1, 1)
            angles[i] = flip_angles(*rotate(drives[drive_sense], maps, moved, region.b0, run))
            run.report((i + 1) / len(cases))

    # A case that hardly excites must not win by a huge gain on the pattern of its side lobes.
    usual_gain = seen.mean() / (angles.mean(axis=1).max() or 1.0)
    gains = np.minimum(angles @ seen / np.maximum((angles**2).sum(axis=1), 1e-300), 3 * usual_gain)
    errors = np.linalg.norm(gains[:, None] * angles - seen, axis=1) / np.linalg.norm(seen)
    close = errors.min() * max(_ALIKE, math.sqrt(1 + 20 / len(seen))) + 1e-3
    ranking = [
        Convention(
            "".join(names[axis][side] for axis, side in zip(order, reversed_)),
            bool(maps_sense),
            bool(drive_sense) != waves.scanner.conjugate_drive,
            error,
            gain,
            bool(error <= close),
        )
        for (order, reversed_, maps_sense, drive_sense), error, gain in zip(cases, errors.tolist(), gains.tolist())
    ]
    return sorted(ranking, key=lambda convention: round(convention.error, 6))
