"""The one check of an image against its own data. `scan/delay.py` has that of readouts against each other."""

import math
from dataclasses import replace

from ..core.arguments import spelt
from ..core.errors import warn
from .output import Solution
from .scan.encoding import Encoding
from .scan.noise import Evidence

_NOT_REAL = 1.1  # misfit over the noise, from which on a real image has cost more than it gave
_ROUNDING = 0.01  # share of the samples below which no misfit matters


def verified(solution: Solution, encoding: Encoding, noise: float) -> Solution:
    """With the share of the samples that it leaves unexplained. A warning names what may mend a large one."""
    scan = encoding.scan
    share = math.sqrt(encoding.misfit(solution.image) / encoding.energy)
    typical_sample = math.sqrt(encoding.energy / scan.samples.size)
    if encoding.is_large(share, noise):
        warn(
            f"the image does not explain its samples: it misses {share:.0%} of them, which is far more than their "
            f"noise. Likely causes: {'; '.join(_causes(encoding))}"
        )
    elif encoding.dtype.kind == "f" and share > _ROUNDING:
        level = Evidence.of(scan).level()[0] if scan.noise is None else scan.noise
        if share * typical_sample > _NOT_REAL * level:
            warn(
                "the image is not real, even apart from a smooth phase; "
                f"it is likely to be better without {spelt('real', True)}"
            )
    return replace(solution, unexplained=share, noise_share=noise / typical_sample)


def _causes(encoding: Encoding) -> list[str]:
    scan = encoding.scan
    causes = []
    if encoding.dtype.kind == "f":
        causes.append(f"the image is not real (leave out {spelt('real', True)})")
    if scan.coords is not None:
        causes.append(
            f"coords have another unit ({spelt('coords_unit')}) or order, or the image is too small ({spelt('shape')})"
        )
        causes.append(f"the gradients lag ({spelt('delay', 'auto')})")
    if scan.maps is not None:
        causes.append("the coil maps do not fit (a subject wider than the field of view needs two sets)")
    return [*causes, f"k-space's axes or mask were misread ({spelt('axes')})", "the subject moved"]
