"""Lagged diffusivity: freeze the weights `ρ'(t) / t`, and solve the linear problem that is left by PCG."""

import math
from collections.abc import Callable

import numpy as np

from ...core import linalg
from ...core.types import Array
from ..scan.encoding import Encoding
from .pcg import Operator, add_diffusion, conjugate_gradients, field_like, flat, parts_of
from .transforms import laplacian


def edge_weights(image: Array, diffusivity: Callable[[Array], Array], pooled: bool) -> Array:
    """The weights that majorise `Σ ρ(t)`, where `diffusivity(t²)` is `ρ'(t) / t`.

    t² is the squared forward gradient at a pixel. If `pooled`, each difference has a t of its own: the RMS of the
    parallel ones around it. An edge is then cheap where it goes on, as in tissue, and the image stays smooth along it.
    """
    ndim = image.ndim
    weights = field_like(image, ndim)
    parts = parts_of(image)
    shared = None if pooled else diffusivity(squared_gradient(image))
    for axis, weight in enumerate(weights):
        edges = shared
        if edges is None:
            edges = smoothed(diffusivity(ndim * smoothed(_squared_steps(image, axis), ndim)), ndim)
        for part in range(parts):
            weight.reshape(*image.shape, parts)[..., part] = edges
    return weights


def squared_gradient(image: Array) -> Array:
    """The squared length of each pixel's forward differences, which wrap around."""
    image = np.ascontiguousarray(image)
    return sum((_squared_steps(image, axis) for axis in range(1, image.ndim)), _squared_steps(image, 0))


def _squared_steps(image: Array, axis: int) -> Array:
    steps = np.roll(image, -1, axis)
    steps -= image
    if image.dtype.kind != "c":
        return np.square(steps, out=steps)
    parts = np.square(steps.view(steps.real.dtype), out=steps.view(steps.real.dtype))
    return parts[..., ::2] + parts[..., 1::2]


def smoothed(values: Array, ndim: int) -> Array:
    """In place, by [1, 2, 1] / 4 along each of the last `ndim` axes."""
    spare = np.empty_like(values)
    for axis in range(-ndim, 0):
        turned = values.swapaxes(0, axis)
        pairs = spare.swapaxes(0, axis)
        np.add(turned[1:], turned[:-1], out=pairs[1:])
        np.add(turned[0], turned[-1], out=pairs[0])
        np.add(pairs[:-1], pairs[1:], out=turned[:-1])
        np.add(pairs[-1], pairs[0], out=turned[-1])
    values *= 0.25**ndim
    return values


class Diffusion:
    """An image that descends on `½‖A image − samples‖² + ½ Σ weights |D image|²` as the weights change.

    With `exact`, which needs one coil on the grid, it moves only in the part of k-space that was not sampled.
    """

    def __init__(self, encoding: Encoding, image: Array, exact: bool = False) -> None:
        self._encoding = encoding
        self._exact = exact
        self.image = image.astype(encoding.dtype)
        self._laplacian = laplacian(self.image)
        self._misfit = encoding.back_projection - encoding.normal(self.image)
        if exact:
            self.image += encoding.filter(1 / np.maximum(encoding.spectrum, 0.5))(self._misfit)
            self._misfit[...] = 0
        self._last = self.image, self._misfit

    def step(
        self, weights: Array, steps: int, tolerance: float = 0.0, momentum: float = 0.0, jacobi: bool = False
    ) -> float:
        """Take PCG steps from a point that lies `momentum` beyond the image. Returns the image's relative change."""
        run = self._encoding.run
        now = (self.image, self._misfit)
        image, residual = (new + momentum * (new - old) for new, old in zip(now, self._last))
        self._last = now
        add_diffusion(weights, image, -1, residual, run)
        normal: Operator = np.zeros_like if self._exact else self._encoding.normal
        precondition = self._jacobi(weights) if jacobi else self._circulant(weights)
        conjugate_gradients(normal, weights, precondition, image, residual, steps, tolerance, run)
        add_diffusion(weights, image, 1, residual, run)
        self.image = image
        self._misfit = residual
        return math.sqrt(linalg.energy(image - now[0]) / (linalg.energy(image) or 1.0))

    def _circulant(self, weights: Array) -> Operator:
        """The inverse for the Fourier diagonal of AᴴA, and one typical weight everywhere."""
        typical = math.exp(np.log(weights[0].ravel()[::7] + 1e-30).mean())
        seen = self._encoding.spectrum
        total = np.where(seen > 0, 0, self._laplacian) if self._exact else seen + typical * self._laplacian
        return self._encoding.filter(linalg.reciprocal(total, 1e-30))

    def _jacobi(self, weights: Array) -> Array:
        diagonal = np.full_like(flat(self.image), self._encoding.spectrum.mean())
        for axis, weight in zip(range(3 - len(weights), 3), weights):
            diagonal += weight + np.roll(weight, parts_of(self.image) if axis == 2 else 1, axis)
        return 1 / diagonal
