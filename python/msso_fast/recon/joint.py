"""Frames that share one prior.

The frames are turned into their principal components. What stands still then lies in the first, a change of contrast
in the next few, and motion in small regions of the others. The prior is on the gradient of each component, on the
values of all but the first, which are the differences between frames, and on each frame's own gradient. Lagged
diffusivity lowers it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.ndimage

from ..core import linalg
from ..core.types import Array
from ..kernels import Run
from .l0.continuation import growth_of_weight
from .l0.priors import LAST_POWER, Slope
from .l0.trial import first_level
from .output import Solution
from .scan.encoding import Encoding
from .scan.samples import Scan
from .solvers.diffusivity import edge_weights, smoothed
from .solvers.pcg import add_diffusion, conjugate_gradients
from .solvers.stop import Stop
from .solvers.transforms import laplacian
from .verifier import verified

# Sizes are relative to the peak of the zero-filled frames.
_WEIGHT = 0.036  # slope of the prior at zero on the components' gradients, over the noise level
_OWN = 2.0  # beside that, its slope on the frames' own gradients
_ACROSS = 3.0  # and on their differences
_FIRST_WEIGHT = 0.004  # a strong prior fills the gaps in few steps
_LAST_SIGMA = 0.12
_FALLING_STEPS = 10  # over which the weight and σ fall
_SMOOTHING = 0.2  # of the prior's corner, over the noise level
_LEAST_SMOOTHING = 1e-3
_LEAST_NOISE = 1e-3
_PCG_STEPS = 3
_MOMENTUM = 0.7
_REST = 0.1  # the relative change at which it rests, over the noise level
_RESTS = 6e-4, 3e-3  # its bounds


@dataclass(frozen=True)
class JointPrior:
    """What a method asks of the joint solver."""

    name: str
    slope: Slope
    real: bool
    max_iter: int
    pooled: bool  # as in `edge_weights`
    effort: float = 1.0
    weight: float | None = None  # the default follows the noise
    tolerance: float | None = None

    def solve(self, scans: Sequence[Scan], run: Run) -> list[Solution]:
        encodings = _in_one_unit(scans, self.real, run)
        noise = float(np.median([first_level(encoding.scan)[0] for encoding in encodings]))
        level = max(noise, _LEAST_NOISE)
        last_weight = _WEIGHT * level * growth_of_weight(scans[0], level)
        if self.weight is not None:
            last_weight = max(self.weight / (1 + _OWN), _WEIGHT * _LEAST_NOISE)
            noise = last_weight / _WEIGHT  # a larger weight is meant to leave the samples, as more noise would
        smoothing = max(_SMOOTHING * level, _LEAST_SMOOTHING)
        tolerance = self.tolerance or float(np.clip(_REST * level, *_RESTS)) / self.effort

        frames = _Frames(encodings, self.pooled, run)
        history: list[float] = []
        stop = Stop.LIMIT
        for step in range(self.max_iter):
            fallen = min(step / (_FALLING_STEPS * self.effort), 1.0)
            weight = last_weight * max(_FIRST_WEIGHT / last_weight, 1) ** (1 - fallen)
            history.append(frames.step(partial(self._diffusivity, weight, fallen, smoothing)))
            run.report(step / (step + _FALLING_STEPS))
            if fallen == 1 and history[-1] < tolerance:
                stop = Stop.CONVERGED
                break
        return [
            verified(Solution(encoding.scan, image, self.name, noise, history, stop), encoding, noise)
            for encoding, image in zip(encodings, frames.images)
        ]

    def _diffusivity(self, weight: float, fallen: float, smoothing: float, squares: Array) -> Array:
        sizes = np.sqrt(squares + smoothing**2)
        return weight * self.slope(sizes * _LAST_SIGMA**-fallen, LAST_POWER**fallen) / sizes


def _in_one_unit(scans: Sequence[Scan], real: bool, run: Run) -> list[Encoding]:
    """That in which the brightest zero-filled frame has a peak of 1."""
    encodings = [Encoding(scan, scan.image_type(real), run) for scan in scans]
    unit = max(float(np.abs(encoding.zero_filled).max()) * encoding.scan.unit for encoding in encodings)
    return [encoding.in_unit(unit) for encoding in encodings]


class _Frames:
    """Images (frames, ...) that descend on their misfits and on the weighted squares of their components."""

    def __init__(self, encodings: Sequence[Encoding], pooled: bool, run: Run) -> None:
        self._pooled = pooled
        self._encodings = encodings
        self._run = run
        self.images = np.array([encoding.zero_filled for encoding in encodings])
        self._misfits = np.array([encoding.back_projection for encoding in encodings]) - self._normal(self.images)
        self._last = self.images, self._misfits
        self._spectrum = sum(encoding.spectrum for encoding in encodings) / len(encodings)
        self._laplacian = laplacian(self.images[0])
        # The first components come from blurred frames, as the aliases of zero filling would rule them.
        self._guide = scipy.ndimage.gaussian_filter(self.images, 2.0, axes=range(1, self.images.ndim))

    def step(self, diffusivity: Callable[[Array], Array]) -> float:
        """Freeze the components and the weights, and take a few steps of PCG. Returns the relative change."""
        rows = self._guide.reshape(len(self._guide), -1)
        to_frames = np.ascontiguousarray(np.linalg.eigh(rows @ rows.conj().T)[1][:, ::-1])
        to_components = to_frames.conj().T
        now = _mixed(to_components, self.images)
        edges = _edge_weights(now, diffusivity, self._pooled)
        own_edges = _OWN * _edge_weights(self.images, diffusivity, self._pooled)
        values = _value_weights(now, diffusivity)

        last_images, last_misfits = self._last
        self._last = self.images, self._misfits
        images = self.images + _MOMENTUM * (self.images - last_images)
        residual = self._misfits + _MOMENTUM * (self._misfits - last_misfits)
        add_diffusion(own_edges, images, -1, residual, self._run)
        components = _mixed(to_components, images)
        residual = _mixed(to_components, residual)

        def normal(direction: Array) -> Array:
            frames = _mixed(to_frames, direction)
            products = self._normal(frames)
            add_diffusion(own_edges, frames, 1, products, self._run)
            return _mixed(to_components, products) + values * direction

        add_diffusion(edges, components, -1, residual, self._run)
        residual -= values * components
        precondition = self._preconditioner(edges, _typical(own_edges[-1]), values)
        conjugate_gradients(normal, edges, precondition, components, residual, _PCG_STEPS, 0.0, self._run)
        add_diffusion(edges, components, 1, residual, self._run)
        residual += values * components

        self.images = self._guide = _mixed(to_frames, components)
        self._misfits = _mixed(to_frames, residual)
        add_diffusion(own_edges, self.images, 1, self._misfits, self._run)
        return math.sqrt(linalg.energy(components - now) / (linalg.energy(components) or 1.0))

    def _normal(self, images: Array) -> Array:
        return np.array([encoding.normal(image) for encoding, image in zip(self._encodings, images)])

    def _preconditioner(self, edges: Array, own_edge: float, values: Array) -> Callable[[Array], Array]:
        """For each component, the inverse for the mean sampling and for its typical weights."""
        filters = []
        for edge, value in zip(edges[-1].reshape(len(values), -1), values):
            spectrum = self._spectrum + (_typical(edge) + own_edge) * self._laplacian + _typical(value)
            filters.append(self._encodings[0].filter(linalg.reciprocal(spectrum, 1e-20)))
        return lambda residuals: np.array([inverse(residual) for inverse, residual in zip(filters, residuals)])


def _mixed(matrix: Array, images: Array) -> Array:
    return np.asarray(matrix @ images.reshape(len(images), -1)).reshape(images.shape)


def _typical(weights: Array) -> float:
    return math.exp(np.log(weights.ravel()[::7] + 1e-30).mean())


def _edge_weights(images: Array, diffusivity: Callable[[Array], Array], pooled: bool) -> Array:
    """Those of each image, as one field for the kernel."""
    fields = [edge_weights(image, diffusivity, pooled) for image in images]
    if images.ndim == 4:  # for the kernel, each volume's last plane lies next to the next one's first
        for field in fields:
            field[0, -1] = 0
    return np.concatenate(fields, axis=1)


def _value_weights(components: Array, diffusivity: Callable[[Array], Array]) -> Array:
    ndim = components.ndim - 1
    weights = _ACROSS * smoothed(diffusivity(smoothed(np.square(np.abs(components)), ndim)), ndim)
    weights[0] = 0
    return weights
