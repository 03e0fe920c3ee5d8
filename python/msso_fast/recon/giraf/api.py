"""Structured low-rank recovery of k-space, as users call it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core import checks, memory
from ...core.errors import InputError
from ...core.results import records_settings
from ...core.types import Array, ArrayLike
from ...kernels import Progress, Run
from ..output import reconstruction
from ..result import Reconstruction
from ..scan.encoding import Encoding
from ..scan.noise import noise_level
from ..scan.samples import Scan, sampled
from ..solvers.stop import Stop
from .annihilation import Annihilation
from .lifting import Lifting

_POWERS = {"log-det": 0.0, "nuclear": 1.0}
_FIRST_EPSILON, _SHRINK, _LAST_EPSILON = 1e-2, 3.0, 1e-9  # ε over the largest eigenvalue
_SINGLE_UNTIL = 1e-6  # ε down to which single precision resolves the eigenvalues
_EPSILON_IN_NOISE, _FIDELITY = 1.0, 0.3
_LARGEST_DEFAULT = 31


@records_settings
def giraf(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    filter_size: ArrayLike | None = None,
    maps: ArrayLike | None = None,
    noise: float | None = None,
    *,
    penalty: str | float = "log-det",
    rank: int = 0,
    shape: tuple[int, int] | None = None,
    formulation: str = "real",
    tol: float = 1e-3,
    max_iter: int = 100,
    backend: str = "native",
    threads: int | None = None,
    progress: Progress = False,
) -> Reconstruction:
    """Minimise `½‖A image − kspace‖² + lam Σ_i penalty(s_i)` over the singular values s of the lifted matrix.

    That matrix convolves a filter with the k-space of the image's gradient, and has low rank if the image is
    piecewise constant. It is never formed. lam follows from the noise level.

    Args:
        kspace: Centred, (nx, ny); with `maps`, (coils, nx, ny).
        mask: Where k-space was sampled. The default is `kspace != 0`.
        filter_size: Taps on each axis. The default is a sixth of the grid, at most 31 and half the sampled extent.
        maps: (coils, nx, ny), on the grid of `shape` if that is given.
        noise: The standard deviation of one complex sample. None estimates it; 0 keeps the samples.
        penalty: "log-det" for `log(s² + ε)`, "nuclear" for `(s² + ε)^½`, a Schatten power p from 0 to 1 for
            `(s² + ε)^(p/2)`, or "threshold" for `min(s², ε)`, with at least a quarter of them below ε. ε shrinks
            in each step.
        rank: This many of the largest singular values are not penalised.
        shape: A larger grid, to which k-space is extrapolated.
        formulation: "real", or "complex" for the plain and slower form of the same steps.
        tol: The relative change of k-space at which to stop.
        max_iter: Reaching it gives a `ConvergenceWarning`.
        backend: "native" or "numpy".
        threads: The default is every core.
        progress: True for a bar, or a function of the fraction done.

    Ongie, "IRLS nuclear norm minimization for FRI annihilating filter method".
    """
    scan = _checked_scan(kspace, mask, maps, shape)
    taps = _checked_taps(filter_size, scan, np.shape(kspace)[-2:])
    weigh = _weighting(penalty, checks.integer("rank", rank, 0, math.prod(taps) - 1))
    plain = checks.choice("formulation", formulation, ("real", "complex")) == "complex"
    tol, max_iter = checks.number("tol", tol, zero=True), checks.integer("max_iter", max_iter, 1)
    memory.require(
        math.prod(taps) ** 2 * (32 if plain else 8) * (4 if weigh else 1.5), f"a filter of {taps}", "use a smaller one"
    )
    with Run("GIRAF", backend, threads, progress) as run:
        level = noise_level(scan, noise)
        solver = Annihilation(Encoding(scan, scan.samples.dtype, run), taps, complex if plain else np.complex64)
        exact = level == 0 and scan.maps is None
        assumed = None if exact else max(level, 1e-4 * float(np.abs(scan.samples).mean()))
        edges, history, stop = _reweight(solver, taps, weigh, assumed, plain, tol, max_iter, run)
        result = reconstruction(scan, solver.image(), f"GIRAF ({penalty})", level, history, stop, run)
        return replace(result, edges=_on_grid(edges / (edges.max() or 1.0), scan.shape))


def _on_grid(values: Array, shape: tuple[int, ...]) -> Array:
    """An uncentred, periodic image on a centred grid of `shape`, by linear interpolation."""
    for n in shape:  # each pass turns the image, so both work on rows
        below, share = np.divmod((np.arange(n) - n // 2) * len(values) / n, 1)
        lower, upper = (values.take(below.astype(int) + step, axis=0, mode="wrap") for step in (0, 1))
        values = (lower + share[:, None] * (upper - lower)).T
    return np.ascontiguousarray(values)


def _reweight(
    solver: Annihilation,
    taps: tuple[int, ...],
    weigh: Callable[[Array], Array] | None,
    noise: float | None,
    plain: bool,
    tol: float,
    max_iter: int,
    run: Run,
) -> tuple[Array, list[float], Stop]:
    """Alternate between the mask and k-space. Returns the last mask, the changes, and whether they came to rest."""
    history: list[float] = []
    mask, peak = np.ones(solver.shape), 0.0
    for step in range(max_iter):
        lifting = Lifting(solver.energy(), taps, run)
        if not (peak := peak or lifting.peak()) > 1e-20:  # a constant image
            return mask, history, Stop.CONVERGED
        floor = max(_LAST_EPSILON * peak, _EPSILON_IN_NOISE * (noise or 0) ** 2)
        epsilon = max(_FIRST_EPSILON * peak / _SHRINK**step, floor)
        try:
            mask = lifting.mask(
                epsilon, weigh, complex if plain else np.float32 if epsilon > _SINGLE_UNTIL * peak else float
            )
        except np.linalg.LinAlgError:
            mask = lifting.mask(epsilon, weigh, float)
        history.append(
            solver.step(mask, None if noise is None else epsilon / (_FIDELITY * _EPSILON_IN_NOISE * noise**2))
        )
        if history[-1] <= tol and (step > 2 or epsilon == floor):
            return mask, history, Stop.CONVERGED
        run.report((step + 1) / (step + 5))
    return mask, history, Stop.LIMIT


def _weighting(penalty: str | float, rank: int) -> Callable[[Array], Array] | None:
    """φ of the ascending eigenvalues over ε; None for the plain log-determinant."""
    if isinstance(penalty, str):
        power = _POWERS.get(checks.choice("penalty, if not a Schatten power,", penalty, [*_POWERS, "threshold"]))
    elif (power := checks.number("penalty", penalty, zero=True)) > 1:
        raise InputError(f"penalty, as a Schatten power, must be from 0 to 1, not {penalty}")

    def weigh(values: Array) -> Array:
        weights = values <= max(1, values[len(values) // 4]) if power is None else (1 + values) ** (power / 2 - 1)
        return weights * (np.arange(len(values)) < len(values) - rank)

    return None if power == 0 and rank == 0 else weigh


def _checked_scan(
    kspace: ArrayLike, mask: ArrayLike | None, maps: ArrayLike | None, shape: tuple[int, int] | None
) -> Scan:
    data = checks.numeric("kspace", kspace)
    if data.ndim != (2 if maps is None else 3):
        raise InputError(f"kspace has shape {data.shape}; giraf takes (nx, ny), or (coils, nx, ny) with maps")
    if shape is None:
        return Scan.checked(data, mask, maps)
    if len(checks.grid_shape("shape", shape)) != 2 or any(new < old for new, old in zip(shape, data.shape[-2:])):
        raise InputError(f"shape is {shape}; it must be at least the grid of kspace, {data.shape[-2:]}")
    memory.require(400 * math.prod(shape), f"a grid of {shape}")
    chosen = sampled(data.reshape(-1, *data.shape[-2:]), mask)
    margins = [(new // 2 - old // 2, (new + 1) // 2 - (old + 1) // 2) for new, old in zip(shape, chosen.shape)]
    return Scan.checked(np.pad(data, [(0, 0)] * (data.ndim - 2) + margins), np.pad(chosen, margins), maps)


def _checked_taps(filter_size: ArrayLike | None, scan: Scan, grid: tuple[int, ...]) -> tuple[int, ...]:
    if filter_size is None:
        extents = [int(np.ptp(index)) + 1 for index in np.asarray(scan.mask).nonzero()]
        return tuple(
            min(max(min(n // 6, extent // 2, _LARGEST_DEFAULT) | 1, 3), most)
            for n, extent, most in zip(scan.shape, extents, grid)
        )
    taps = tuple(
        checks.integer("filter_size", size, 1) for size in checks.each("filter_size", filter_size, 2, "axis").tolist()
    )
    if any(tap > n for tap, n in zip(taps, grid)):
        raise InputError(f"filter_size is {taps} but kspace has only {grid} points; a sixth of that is usual")
    return taps
