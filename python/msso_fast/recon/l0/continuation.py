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

# The search for sharp edges, by ADMM.
_THRESHOLD = 3.0  # of the shrinkage, over σ; this large, it keeps shaking the image out of poor minima
_SLOW = 0.005  # fall of log σ in one iteration
_FAST = 0.03  # once the image has come to rest
_AT_REST = 0.08  # RMS by which T image may then miss its sparse version, over σ, if all of k-space is sampled
_LAST_SIGMA = 3e-3
_LARGEST_LAST_SIGMA = 0.5
_LAST_POWER_SIGMA = 0.1  # the prior's power falls with σ, and is at its last value here
_DOUBTED_NOISE = 0.1  # share of a bound on the noise that is believed
_COUPLING = 0.03  # where the samples are not kept

# The models.
_SOFT_WEIGHT = 0.2  # slope of the prior at zero, over the noise level
_SHARP_WEIGHT = 0.6
_ONE_COIL_WEIGHT = 0.1  # the soft one on the grid, where no unfolding raises the noise
_USUAL_NOISE = 0.004  # times the sampled share; above it the soft weight grows faster than the noise does
_WEIGHT_GROWTH = 0.8, 3.0  # and within these bounds
_SIGMA_IN_NOISE = 15.0
_LEAST_SHARP_SIGMA = 1e-3
_LEAST_SOFT_SIGMA = 0.1  # below this, the contrast of tissue would count as edges
_SOFT_WAVELET_SIGMA = 0.7  # a coarse coefficient sums many pixels, so tissue needs a larger σ than on its gradient
_LEAST_SOFT_NOISE = 1e-4

# Lagged diffusivity. It rounds the prior's corner at zero over a width, the smoothing.
_SMOOTHING = 1e-3  # the first on sharp edges, and the least on soft ones
_SHARP_SMOOTHING = 0.1  # over the noise level
_SOFT_SMOOTHING = 0.2
_SMOOTHING_FALL = 4  # in one step
_ROUGH_STEPS = 6  # on sharp edges, in a trial
_FINE_STEPS = 60  # after which the last digit is given up
_MOST_STEPS = 400
_SOFT_STEPS = 8  # over which σ falls on soft ones
_ROUGH_PCG = 4  # steps of PCG in each
_FINE_PCG = 12
_SOFT_PCG = 3
_MOMENTUM = 0.5
_SINGLE = 1e-5  # the least noise that the arithmetic resolves
_DOUBLE = 1e-7
_ILL_CONDITIONED = 1e-6
# The relative change at which an image rests: over the noise level, and its bounds.
_EXACT_REST = 0.02
_INEXACT_REST = 0.1
_SOFT_REST = 0.2
_LEAST_INEXACT_REST = 5e-4
_SOFT_RESTS = (3e-4, 3e-3)

# Wavelets.
_SHRINKAGE = 0.03  # the threshold of ADMM with noise; it sets the speed, not the result
_WAVELET_REST = 1e-3
_EXACT_SIGMA = 1e-5

# What kind of image it is.
_CROWDED = 1.5  # edges for each sample, above which the samples have not pinned a sparse image down
_CRISP = 0.1  # the median gradient inside the subject over its RMS, above which an image has texture
_INSIDE = 0.1  # of the bright pixels' level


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
        noise = self.noise if noise_known else _DOUBTED_NOISE * self.noise
        noise_floor = noise if exact else _SIGMA_IN_NOISE * noise
        last_sigma = min(max(last_sigma, noise_floor), _LARGEST_LAST_SIGMA)
        sigma = 1.0
        while sigma > last_sigma and self._may_go_on(encoding, admm.image):
            power = max(sigma, _LAST_POWER_SIGMA) ** -math.log10(LAST_POWER)
            admm.step(partial(self._scaled_slope, _THRESHOLD * sigma, sigma, power))
            self.history.append(admm.change)
            fall = _SLOW / self.effort
            if admm.miss < at_rest * sigma:
                fall = max(fall, _FAST)
            sigma *= math.exp(-fall)
            encoding.run.report(0.9 * math.log(sigma) / math.log(last_sigma))
        return admm.image

    def sharp(self, encoding: Encoding, start: Array, noise: float, rough: bool = False) -> Array:
        """Settle on the edges that `start` has."""
        finest = _DOUBLE if encoding.dtype.char in "dD" and not rough else _SINGLE
        exact = noise == 0 and encoding.diagonal
        noise = max(noise, finest if encoding.diagonal else _SINGLE)
        diffusion = Diffusion(encoding, start, exact)
        last_smoothing = _SHARP_SMOOTHING * noise
        smoothing = max(_SMOOTHING, last_smoothing)
        sigma = max(_SIGMA_IN_NOISE * noise, _LEAST_SHARP_SIGMA)
        weight = 1.0 if exact else _SHARP_WEIGHT * noise
        if encoding.diagonal or self.noise == 0:
            rest = _EXACT_REST * noise
        else:  # coils, and samples off the grid, make a step cost far more, and their errors hide the last digits
            rest = max(_INEXACT_REST * noise, _LEAST_INEXACT_REST)
        for step in range(_ROUGH_STEPS if rough else round(_MOST_STEPS * max(self.effort, 1))):
            if not self._may_go_on(encoding, diffusion.image):
                break
            if step == _FINE_STEPS:  # the last digit is out of reach where AᴴA is badly conditioned
                finest = max(finest, _ILL_CONDITIONED)
            diffusivity = partial(self._diffusivity, weight, sigma, LAST_POWER, smoothing)
            weights = edge_weights(diffusion.image, diffusivity, False)
            self.history.append(diffusion.step(weights, _ROUGH_PCG if rough else _FINE_PCG))
            if self.history[-1] < max(10 * finest, rest) and smoothing <= max(last_smoothing, 10 * finest):
                break
            smoothing = max(smoothing / _SMOOTHING_FALL, last_smoothing)
        else:
            if not rough:
                self.stop = Stop.MOVING_EDGES
        return diffusion.image

    def soft(self, encoding: Encoding, start: Array | None) -> Array:
        """Lagged diffusivity with pooled magnitudes, and momentum."""
        exact = self.noise == 0 and encoding.diagonal
        noise = max(self.noise, _LEAST_SOFT_NOISE)
        diffusion = Diffusion(encoding, encoding.zero_filled if start is None else start, exact)
        last_sigma = max(_SIGMA_IN_NOISE * noise, _LEAST_SOFT_SIGMA)
        smoothing = max(_SOFT_SMOOTHING * noise, _SMOOTHING)
        tolerance = float(np.clip(_SOFT_REST * noise, *_SOFT_RESTS)) / self.effort
        weight = (_ONE_COIL_WEIGHT if encoding.diagonal else _SOFT_WEIGHT) * noise
        weight *= growth_of_weight(encoding.scan, noise)
        done = 0
        while self._may_go_on(encoding, diffusion.image):
            stage = min(done / _SOFT_STEPS, 1.0) if start is None else 1.0
            diffusivity = partial(self._diffusivity, weight, last_sigma**stage, LAST_POWER**stage, smoothing)
            weights = edge_weights(diffusion.image, diffusivity, True)
            self.history.append(diffusion.step(weights, _SOFT_PCG, momentum=_MOMENTUM))
            done += 1
            if done == _SOFT_STEPS and self.noise and not encoding.diagonal:  # errors of the model act as noise does
                misfit = math.sqrt(encoding.misfit(diffusion.image) / encoding.scan.samples.size)
                weight *= max(misfit / noise, 1.0)
                last_sigma = max(last_sigma, _SIGMA_IN_NOISE * misfit)
            encoding.run.report(done / (done + _SOFT_STEPS))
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
        is_due = done and done % PATIENCE == 0 and not encoding.diagonal
        if self.stop is Stop.CONVERGED and done >= self.limit:
            self.stop = Stop.LIMIT
        elif is_due and encoding.leaves_unexplained(image, self.noise):
            self.stop = Stop.UNEXPLAINED
        return self.stop is Stop.CONVERGED


def growth_of_weight(scan: Scan, noise: float) -> float:
    """Where much is sampled and the noise is strong, a prior serves more to smooth than to fill gaps."""
    sampled = min(scan.samples.shape[1] / math.prod(scan.shape), 1.0)
    return float(np.clip(math.sqrt(sampled * noise / _USUAL_NOISE), *_WEIGHT_GROWTH))


def is_sparse(image: Array, scan: Scan) -> bool:
    """Whether the image has so few edges that the samples have pinned it down."""
    edges = np.count_nonzero(squared_gradient(image) > (3 * _LAST_SIGMA) ** 2)
    return bool(edges < min(_CROWDED * scan.samples.size, image.size / 5))


def has_texture(image: Array) -> bool:
    """Whether the gradient is far from sparse, as in tissue."""
    sizes = np.abs(image)
    inside = squared_gradient(image)[sizes >= _INSIDE * np.quantile(sizes.ravel()[::7], 0.99)]
    return bool(np.median(inside) > _CRISP**2 * inside.mean(dtype=float))
