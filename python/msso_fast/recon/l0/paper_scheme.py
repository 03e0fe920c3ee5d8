"""Algorithm 1 of Trzasko and Manduca as it is printed, in double precision."""

import math
from functools import partial

import numpy as np

from ...core.types import Array
from ..scan.encoding import Encoding
from ..solvers.diffusivity import Diffusion, edge_weights
from ..solvers.stop import Stop
from .priors import LAST_POWER, PRIORS

_FIDELITY = 1e5  # the paper's λ, for data without noise
_SMOOTHING = 1e-4
_LAST_SIGMA = 1e-3  # the paper goes on to 1e-8, but with λ fixed the prior then outweighs the samples
_PCG_STEPS = 250
_PCG_TOLERANCE = 1e-2


def paper_scheme(
    encoding: Encoding, prior: str, noise: float, effort: float, limit: int
) -> tuple[Array, list[float], Stop]:
    """Minimise `Σ ρ(|∇ Re u|) + ρ(|∇ Im u|) + λ/2 ‖A u − samples‖²`, lowering σ or p whenever u comes to rest.

    Returns the image, its relative changes, and why it stopped.
    """
    real = encoding.dtype.kind == "f"
    diffusion = Diffusion(encoding, encoding.zero_filled)
    history: list[float] = []
    fidelity = 1 / max(1 / _FIDELITY, 3 * noise**2)
    if prior == "lp":
        count = 1 + int(math.log(LAST_POWER, 0.9))
        stages = [(_SMOOTHING, 0.9**stage) for stage in range(count)]
    else:
        last_sigma = max(_LAST_SIGMA, 15 * noise)
        half_decades = int(-2 * math.log10(last_sigma) + 1e-9)
        stages = [(10 ** (-stage / 2), 0.0) for stage in range(1 + max(half_decades, 0))]

    def diffusivity(sigma: float, power: float, squares: Array) -> Array:
        sizes = np.sqrt(squares + _SMOOTHING**2)
        height = power * sigma**power if power else 1.0
        return height / (fidelity * sigma) * PRIORS[prior](sizes / sigma, power) / sizes

    for done, stage in enumerate(stages, start=1):
        change = math.inf
        while change >= 1e-3 / effort:
            if len(history) == limit:
                return diffusion.image, history, Stop.LIMIT
            image = diffusion.image
            parts = [image] if real else [image.real, image.imag]
            fields = [edge_weights(part, partial(diffusivity, *stage), False) for part in parts]
            weights = np.stack(fields, axis=-1).reshape(*fields[0].shape[:-1], -1)
            change = diffusion.step(weights, _PCG_STEPS, _PCG_TOLERANCE, jacobi=True)
            history.append(change)
        encoding.run.report(done / len(stages))
    return diffusion.image, history, Stop.CONVERGED
