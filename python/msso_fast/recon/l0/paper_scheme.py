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
_PCG_STEPS, _PCG_TOLERANCE = 250, 1e-2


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
        stages = [(_SMOOTHING, 0.9**i) for i in range(1 + int(math.log(LAST_POWER, 0.9)))]
    else:
        count = 1 + max(0, int(-2 * math.log10(max(_LAST_SIGMA, 15 * noise)) + 1e-9))
        stages = [(10 ** (-i / 2), 0.0) for i in range(count)]

    def diffusivity(sigma: float, power: float, squares: Array) -> Array:
        sizes, height = np.sqrt(squares + _SMOOTHING**2), power * sigma**power if power else 1.0
        return height / (fidelity * sigma) * PRIORS[prior](sizes / sigma, power) / sizes

    for done, stage in enumerate(stages, start=1):
        change = math.inf
        while change >= 1e-3 / effort:
            if len(history) == limit:
                return diffusion.image, history, Stop.LIMIT
            image = diffusion.image
            parts = [
                edge_weights(part, partial(diffusivity, *stage), False) for part in (image.real, image.imag)[: 2 - real]
            ]
            weights = np.stack(parts, axis=-1).reshape(*parts[0].shape[:-1], -1)
            history.append(change := diffusion.step(weights, _PCG_STEPS, _PCG_TOLERANCE, jacobi=True))
        encoding.run.report(done / len(stages))
    return diffusion.image, history, Stop.CONVERGED
