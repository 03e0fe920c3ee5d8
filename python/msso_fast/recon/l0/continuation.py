"""The default scheme of homotopic L0. All sizes are relative to the peak of the zero-filled image."""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...core.types import Array
from ..scan.encoding import Encoding
from ..scan.samples import Scan
from ..solvers.diffusivity import Diffusion, edge_weights, squared_gradient
from ..solvers.splitting import Splitting
from ..solvers.stop import PATIENCE, Stop
from .priors import LAST_POWER, Slope

_THRESHOLD = 3.0  # of the shrinkage, over σ; this large, it keeps shaking the image out of poor minima
_SLOW, _FAST = 0.005, 0.03  # fall of log σ in one iteration, before and after the image has come to rest
_AT_REST = 0.08  # RMS by which T image may then miss its sparse version, over σ, if all of k-space is sampled
_LAST_SIGMA = 3e-3
_CROWDED = 1.5  # edges for each sample, above which the samples have not pinned a sparse image down
_SOFT_WEIGHT, _SHARP_WEIGHT = 0.2, 0.6  # slope of the prior at zero, over the noise level
# The noise times the share that is sampled, above which the soft weight grows faster than the noise does.
_USUAL_NOISE = 0.004
_SIGMA_IN_NOISE = 15.0
_LEAST_SOFT_SIGMA = 0.1  # below this, the contrast of tissue would count as edges
_ROUGH_STEPS, _FINE_STEPS, _MOST_STEPS = 6, 60, 400  # of lagged diffusivity on sharp edges
_SHRINKAGE = 0.03  # the threshold of ADMM on wavelets with noise; it sets the speed, not the result
_SOFT_WAVELET_SIGMA = 0.7  # a coarse coefficient sums many pixels, so tissue needs a larger σ than on its gradient
_WAVELET_REST, _EXACT_SIGMA = 1e-3, 1e-5
_CRISP = 0.1  # the median gradient inside the subject over its RMS, above which an image has texture
_COUPLING = 0.03  # of ADMM, where the samples are not kept


@dataclass
class Continuation:
    """Lowers σ from the peak of the image, for a model with sharp edges or for one with soft edges."""

    encoding: Encoding
    slope: Slope
    noise: float
    effort: float = 1.0
    limit: int = 100_000
    stop: Stop = Stop.CONVERGED
    history: list[float] = field(default_factory=list)

    def wavelet(self, name: str, edges: str) -> Array:
        """The image for sparse wavelet coefficients. "auto" goes on to sharp edges unless the image has texture."""
        if self.noise == 0:
            return self.search(self.encoding, name, last_sigma=_EXACT_SIGMA)
        sharp_sigma = _SIGMA_IN_NOISE * self.noise
        soft_sigma = max(sharp_sigma, _SOFT_WAVELET_SIGMA)
        image = self._lower_sigma(name, self.encoding.zero_filled, max(soft_sigma, 1.0), soft_sigma)
        if edges == "sharp" or (edges == "auto" and not has_texture(image)):
            return self._lower_sigma(name, image, soft_sigma, sharp_sigma)
        return image

    def _lower_sigma(self, wavelet: str, start: Array, sigma: float, last_sigma: float) -> Array:
        """Then go on until the image rests. ADMM would cycle if its threshold were not well below σ."""
        threshold = min(_SHRINKAGE, last_sigma / 5)
        admm = Splitting(self.encoding, wavelet, _SOFT_WEIGHT * self.noise / threshold, start)
        while self._may_go_on(self.encoding, admm.image):
            admm.step(partial(self._scaled_slope, threshold, sigma, LAST_POWER))
            self.history.append(admm.change)
            if sigma <= last_sigma and admm.change <= _WAVELET_REST / self.effort:
                break
            sigma = max(sigma * math.exp(-_FAST / self.effort), last_sigma)
        return admm.image

    def search(
        self, encoding: Encoding, transform: str, noise_known: bool = True, last_sigma: float = _LAST_SIGMA
    ) -> Array:
        """Keep the samples and lower σ, by ADMM in single precision: slowly until the image has found its edges."""
        encoding = encoding.with_bits(32)
        # Coils and samples off the grid repeat one another, so with noise they cannot all be kept.
        exact = encoding.diagonal or self.noise == 0
        admm = Splitting(encoding, transform, 0.0 if exact else _COUPLING, encoding.zero_filled)
        at_rest = _AT_REST * math.sqrt(min(1.0, encoding.scan.samples.shape[1] / admm.image.size))
        noise_floor = self.noise * (1.0 if noise_known else 0.1) * (1.0 if exact else _SIGMA_IN_NOISE)
        sigma, last_sigma = 1.0, min(max(last_sigma, noise_floor), 0.5)
        while sigma > last_sigma and self._may_go_on(encoding, admm.image):
            power = max(sigma, 0.1) ** -math.log10(LAST_POWER)
            admm.step(partial(self._scaled_slope, _THRESHOLD * sigma, sigma, power))
            self.history.append(admm.change)
            sigma *= math.exp(-max(_FAST * (admm.miss < at_rest * sigma), _SLOW / self.effort))
            encoding.run.report(0.9 * math.log(sigma) / math.log(last_sigma))
        return admm.image

    def sharp(self, encoding: Encoding, start: Array, noise: float, rough: bool = False) -> Array:
        """Settle on the edges that `start` has."""
        finest = 1e-7 if encoding.dtype.char in "dD" and not rough else 1e-5
        exact, noise = noise == 0 and encoding.diagonal, max(noise, finest if encoding.diagonal else 1e-5)
        diffusion, smoothing = Diffusion(encoding, start, exact), max(1e-3, 0.1 * noise)
        sigma = max(_SIGMA_IN_NOISE * noise, 1e-3)
        # Coils, and samples off the grid, make a step far dearer, and their errors hide the last digits.
        rest = 0.02 * noise if encoding.diagonal or self.noise == 0 else max(0.1 * noise, 5e-4)
        for step in range(_ROUGH_STEPS if rough else round(_MOST_STEPS * max(self.effort, 1))):
            if not self._may_go_on(encoding, diffusion.image):
                break
            if step == _FINE_STEPS:  # the last digit is out of reach where AᴴA is badly conditioned
                finest = max(finest, 1e-6)
            weight = 1.0 if exact else _SHARP_WEIGHT * noise
            diffusivity = partial(self._diffusivity, weight, sigma, LAST_POWER, smoothing)
            self.history.append(diffusion.step(edge_weights(diffusion.image, diffusivity, False), 4 if rough else 12))
            if self.history[-1] < max(10 * finest, rest) and smoothing <= max(0.1 * noise, 10 * finest):
                break
            smoothing = max(smoothing / 4, 0.1 * noise)
        else:
            if not rough:
                self.stop = Stop.MOVING_EDGES
        return diffusion.image

    def soft(self, encoding: Encoding, start: Array | None) -> Array:
        """Lagged diffusivity with pooled magnitudes, and momentum."""
        exact, noise = self.noise == 0 and encoding.diagonal, max(self.noise, 1e-4)
        diffusion = Diffusion(encoding, encoding.zero_filled if start is None else start, exact)
        last_sigma, smoothing = max(_SIGMA_IN_NOISE * noise, _LEAST_SOFT_SIGMA), max(0.2 * noise, 1e-3)
        descent, tolerance = (0 if start is not None else 8), min(max(0.2 * noise, 3e-4), 3e-3) / self.effort
        sampled = min(encoding.scan.samples.shape[1] / math.prod(encoding.scan.shape), 1.0)
        weight = _SOFT_WEIGHT * noise * min(max(math.sqrt(sampled * noise / _USUAL_NOISE), 0.8), 3.0)
        done = 0
        while self._may_go_on(encoding, diffusion.image):
            stage = min(done / descent, 1.0) if descent else 1.0
            diffusivity = partial(self._diffusivity, weight, last_sigma**stage, LAST_POWER**stage, smoothing)
            self.history.append(diffusion.step(edge_weights(diffusion.image, diffusivity, True), 3, momentum=0.5))
            done += 1
            encoding.run.report(done / (done + 8))
            if stage == 1 and done > 2 and self.history[-1] < tolerance:
                break
        return diffusion.image

    def _scaled_slope(self, weight: float, sigma: float, power: float, sizes: Array) -> Array:
        slopes = self.slope(sizes * (1 / sigma), power)
        slopes *= weight
        return slopes

    def _diffusivity(self, weight: float, sigma: float, power: float, smoothing: float, squares: Array) -> Array:
        sizes = np.sqrt(squares + smoothing**2)
        return self._scaled_slope(weight, sigma, power, sizes) / sizes

    def _may_go_on(self, encoding: Encoding, image: Array) -> bool:
        done = len(self.history)
        if self.stop is Stop.CONVERGED and done >= self.limit:
            self.stop = Stop.LIMIT
        elif done and done % PATIENCE == 0 and not encoding.diagonal and encoding.unexplained(image, self.noise):
            self.stop = Stop.UNEXPLAINED
        return self.stop is Stop.CONVERGED


def is_sparse(image: Array, scan: Scan) -> bool:
    """Whether the image has so few edges that the samples have pinned it down."""
    edges = np.count_nonzero(squared_gradient(image) > (3 * _LAST_SIGMA) ** 2)
    return bool(edges < min(_CROWDED * scan.samples.size, image.size / 5))


def has_texture(image: Array) -> bool:
    """Whether the gradient is far from sparse, as in tissue."""
    sizes = np.abs(image)
    inside = squared_gradient(image)[sizes >= 0.1 * np.quantile(sizes.ravel()[::7], 0.99)]
    return bool(np.median(inside) > _CRISP**2 * inside.mean(dtype=float))
