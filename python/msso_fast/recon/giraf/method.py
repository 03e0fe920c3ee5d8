"""The course of GIRAF: reweighted least squares on an image, or on each plane of a volume."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core import checks, memory
from ...core.errors import InputError
from ...core.types import Array, ArrayLike
from ...kernels import Run
from ..coils.grids import interpolated
from ..l0.trial import noise_level
from ..output import Solution
from ..scan.encoding import Encoding
from ..scan.samples import Scan
from ..solvers.stop import Stop
from ..verifier import verified
from .annihilation import Annihilation
from .lifting import Lifting

_POWERS = {"log-det": 0.0, "nuclear": 1.0}
_FIRST_EPSILON = 1e-2  # over the largest eigenvalue
_LAST_EPSILON = 1e-9
_SHRINK = 3.0  # of ε, in each step
_SINGLE_UNTIL = 1e-6  # ε down to which single precision resolves the eigenvalues
_EPSILON_IN_NOISE = 1.0
_FIDELITY = 0.3
_LARGEST_DEFAULT = 31


@dataclass(frozen=True)
class Giraf:
    """The options of `giraf`. `grid` is that of the data, where the scan's is larger."""

    filter_size: ArrayLike | None = None
    penalty: str | float = "log-det"
    rank: int = 0
    formulation: str = "real"
    tol: float = 1e-3
    max_iter: int = 100
    grid: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        checks.choice("formulation", self.formulation, ("real", "complex"))
        checks.number("tol", self.tol, zero=True)
        checks.integer("max_iter", self.max_iter, 1)

    @property
    def real(self) -> bool:
        return False

    def solve(self, scan: Scan, run: Run) -> Solution:
        if scan.mask is None or not (len(scan.shape) == 2 or scan.full_axes):
            raise InputError(
                f"kspace has shape {scan.shape}; giraf takes an image on the grid, or a volume that is fully sampled "
                "along one axis. Several coils need maps"
            )
        volume = len(scan.shape) == 3
        first = min(scan.full_axes, key=lambda axis: scan.shape[axis] > 1) if volume else 0
        order = (first, *(axis for axis in range(len(scan.shape)) if axis != first))
        turned = scan.transposed(order)
        plane = turned.slab(0) if volume else scan
        taps = _checked_taps(self.filter_size, plane, self.grid or plane.shape)
        weigh = _weighting(self.penalty, checks.integer("rank", self.rank, 0, math.prod(taps) - 1))
        entry = 32 if self.formulation == "complex" else 8  # bytes
        copies = 4 if weigh else 1.5
        size = math.prod(taps) ** 2 * entry * copies
        memory.require(size * (run.threads if volume else 1), f"a filter of {taps}", "use a smaller one")
        level = scan.noise
        if level is None:
            normalised = Encoding.normalised(turned, False, run)
            level = noise_level(normalised) * normalised.scan.unit / scan.unit
        exact = level == 0 and scan.maps is None
        assumed = None if exact else max(level, 1e-4 * float(np.abs(scan.samples).mean()))

        def recover(layer: Scan, run: Run) -> tuple[Array, Array, list[float], Stop]:
            plain = self.formulation == "complex"
            encoding = Encoding(layer, layer.samples.dtype, run)
            solver = Annihilation(encoding, taps, complex if plain else np.complex64)
            mask, history, stop = _reweight(solver, taps, weigh, assumed, plain, self.tol, self.max_iter, run)
            edges = interpolated(np.fft.fftshift(mask) / (mask.max() or 1.0), encoding.shape, linear=True)
            return (
                solver.image().astype(encoding.dtype).reshape(-1, *layer.shape),
                edges[: layer.shape[0]],
                history,
                stop,
            )

        if volume:
            planes = run.each(lambda row, share: recover(turned.slab(row), share), range(turned.shape[0]))
            images, masks, histories, stops = zip(*planes)
            back = np.argsort(order)
            image = np.stack(images, axis=1).transpose(0, *(back + 1))
            edges = np.stack(masks).transpose(back)
            history = max(histories, key=len)
            stop = Stop.LIMIT if Stop.LIMIT in stops else Stop.CONVERGED
        else:
            image, edges, history, stop = recover(scan, run)
        image = np.ascontiguousarray(image).reshape(-1, *scan.shape[1:])
        solution = Solution(scan, image, f"GIRAF ({self.penalty})", level, history, stop, edges)
        return verified(solution, Encoding(scan, image.dtype, run), level)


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
    mask = np.ones(solver.shape)
    peak = 0.0
    for step in range(max_iter):
        lifting = Lifting(solver.energy(), taps, run)
        peak = peak or lifting.peak()
        if not peak > 1e-20:  # a constant image
            return mask, history, Stop.CONVERGED
        floor = max(_LAST_EPSILON * peak, _EPSILON_IN_NOISE * (noise or 0) ** 2)
        epsilon = max(_FIRST_EPSILON * peak / _SHRINK**step, floor)
        precision = np.float32 if epsilon > _SINGLE_UNTIL * peak else float
        try:
            mask = lifting.mask(epsilon, weigh, complex if plain else precision)
        except np.linalg.LinAlgError:
            mask = lifting.mask(epsilon, weigh, float)
        fidelity = None if noise is None else epsilon / (_FIDELITY * _EPSILON_IN_NOISE * noise**2)
        history.append(solver.step(mask, fidelity))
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
        penalised = np.arange(len(values)) < len(values) - rank
        if power is None:
            threshold = max(1, values[len(values) // 4])
            return penalised & (values <= threshold)
        return penalised * (1 + values) ** (power / 2 - 1)

    return None if power == 0 and rank == 0 else weigh


def _checked_taps(filter_size: ArrayLike | None, scan: Scan, grid: tuple[int, ...]) -> tuple[int, ...]:
    if filter_size is None:
        extents = [int(np.ptp(index)) + 1 for index in np.asarray(scan.mask).nonzero()]
        wanted = np.minimum(np.array(scan.shape) // 6, np.array(extents) // 2)
        odd = np.minimum(wanted, _LARGEST_DEFAULT) | 1
        return tuple(np.clip(odd, 3, grid).tolist())
    sizes = checks.each("filter_size", filter_size, 2, "axis").tolist()
    taps = tuple(checks.integer("filter_size", size, 1) for size in sizes)
    if any(tap > n for tap, n in zip(taps, grid)):
        raise InputError(f"filter_size is {taps} but kspace has only {grid} points; a sixth of that is usual")
    return taps
