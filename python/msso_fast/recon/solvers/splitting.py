"""ADMM for `½‖A image − samples‖² + penalty(T image)`."""

import math
from collections.abc import Callable

import numpy as np

from ...core import checks, linalg
from ...core.types import Array
from ..scan.encoding import Encoding
from .pcg import add_diffusion, conjugate_gradients, field_like
from .stop import PATIENCE, Stop
from .transforms import transform_of

_EXACT_COUPLING = 0.03
_PCG_STEPS = 2
_THRESHOLD = 0.03  # of the shrinkage, over the image's peak; it sets the speed of ADMM, not its result


class Splitting:
    """Alternates a shrinkage of `T image` with the solution of `(AᴴA + coupling TᵀT) image = ...`.

    A coupling of 0 keeps the samples exactly. On the grid and with one coil, a step is then one pair of FFTs.
    Otherwise it is a few steps of PCG, and exact samples come from adding their misfit back each time.
    """

    def __init__(self, encoding: Encoding, transform: str, coupling: float, image: Array) -> None:
        self.image = image.astype(encoding.dtype)
        self._encoding = encoding
        self.transform = transform_of(transform, self.image, encoding.run)
        self.miss = self.change = math.inf  # RMS of `T image − z`, and the relative change of the image
        self._exact = coupling == 0
        self._coupling = coupling or _EXACT_COUPLING
        seen = encoding.spectrum
        prior_spectrum = self.transform.spectrum()
        back_projection = encoding.back_projection
        if encoding.diagonal:
            total = seen + coupling * prior_spectrum
            self._base = encoding.filter(linalg.reciprocal(total))(back_projection)
            if self._exact:
                self._solve = encoding.filter(linalg.reciprocal(np.where(seen > 0, 0, prior_spectrum)))
            else:
                self._solve = encoding.filter(coupling * linalg.reciprocal(total))
            return
        self._solve = encoding.filter(linalg.reciprocal(seen + self._coupling * prior_spectrum))
        self._weights = field_like(self.image, self.transform.axes)
        self._weights[...] = self._coupling
        self._misfit = back_projection - encoding.normal(self.image)  # Aᴴ (samples − A image)
        self._carried = np.zeros_like(back_projection)  # the sum of past misfits

    def step(self, threshold: Callable[[Array], Array | float], relax: float = 1.0) -> None:
        """One iteration. `threshold(t)` is the slope of the penalty at t, over the coupling."""
        shrunk, miss = self.transform.shrink(self.image, threshold, relax)
        last = self.image
        if self._encoding.diagonal:
            self.image = self._solve(shrunk)
            self.image += self._base
        else:
            self.image = last.copy()
            self._descend(self._coupling * shrunk + self._carried)
        last -= self.image
        self.miss = math.sqrt(miss / last.size)
        self.change = math.sqrt(linalg.energy(last) / (linalg.energy(self.image) or 1.0))

    def _descend(self, source: Array) -> None:
        encoding = self._encoding
        shift = 0 if self.transform.axes else self._coupling

        def normal(image: Array) -> Array:
            return encoding.normal(image) + shift * image if shift else encoding.normal(image)

        residual = self._misfit + source - shift * self.image
        add_diffusion(self._weights, self.image, -1, residual, encoding.run)
        conjugate_gradients(normal, self._weights, self._solve, self.image, residual, _PCG_STEPS, 0.0, encoding.run)
        self._misfit = residual - source + shift * self.image
        add_diffusion(self._weights, self.image, 1, self._misfit, encoding.run)
        if self._exact:
            self._carried += self._misfit


def settle(
    encoding: Encoding,
    transform: str,
    weight: float,
    slope: Callable[[Array], Array | float],
    tol: float | None,
    limit: int,
    noise: float,
) -> tuple[Array, list[float], Stop]:
    """Run ADMM on one fixed penalty, whose slope at t is `weight · slope(t)`, from the zero-filled image.

    Returns the image, its relative changes, and why it stopped. It gives up on samples that no image explains.
    """
    tol = (1e-4 if encoding.diagonal else 1e-3) if tol is None else checks.number("tol", tol)
    threshold = max(_THRESHOLD, weight)
    admm = Splitting(encoding, transform, weight / threshold, encoding.zero_filled)
    history: list[float] = []
    while len(history) < limit:
        admm.step(lambda sizes: threshold * slope(sizes), relax=1.5 if history else 1.0)
        history.append(admm.change)
        if max(admm.change, admm.miss) <= tol and len(history) > 1:
            return admm.image, history, Stop.CONVERGED
        if len(history) % PATIENCE == 0 and encoding.leaves_unexplained(admm.image, noise):
            return admm.image, history, Stop.UNEXPLAINED
        encoding.run.report(math.log(admm.change + tol) / math.log(min(tol, 0.5)))
    return admm.image, history, Stop.LIMIT
