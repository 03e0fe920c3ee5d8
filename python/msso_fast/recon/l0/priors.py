"""The priors ρ(t) on the magnitude of the gradient (Trzasko and Manduca).

Each is given by its slope as a function of `t / σ` and of the power p, scaled to be 1 at t = 0.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...core.types import Array

Slope: TypeAlias = Callable[[Array, float], Array]

LAST_POWER = 0.2

PRIORS: dict[str, Slope] = {
    "geman-mcclure": lambda ratio, _: 1 / np.square(1 + ratio),  # t / (t + σ)
    "laplace": lambda ratio, _: np.exp(-np.minimum(ratio, 50)),  # 1 − exp(−t / σ)
    "log": lambda ratio, _: 1 / (1 + ratio),  # log(t / σ + 1)
    "lp": lambda ratio, power: (1 + ratio) ** (power - 1),  # (t + σ)^p
}
