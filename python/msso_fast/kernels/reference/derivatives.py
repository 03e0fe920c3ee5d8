"""Twins of cpp/recon/derivatives.hpp."""

import numpy as np

from ...core.types import Array


def spectral_gradient(down: Array, across: Array, kspace: Array, slopes: Array, /) -> None:
    np.multiply(down[:, None], kspace, out=slopes[0])
    np.multiply(across, kspace, out=slopes[1])


def spectral_divergence(down: Array, across: Array, slopes: Array, /) -> None:
    slopes[0] *= down[:, None]
    slopes[0] += across * slopes[1]
