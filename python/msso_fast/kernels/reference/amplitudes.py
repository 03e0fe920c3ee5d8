"""Twin of cpp/pulse/equal_amplitudes.hpp. The first `split` numbers of a spoke are its complex weights."""

import numpy as np

from ...core.types import Array

_NUDGE = 1e-15  # gives zero a phase
_SMALLEST = 1e-3  # share of the amplitude below which a slope grows no further


def equal_amplitudes(spokes: Array, split: int) -> Array:
    """Each channel keeps its phase, and takes the RMS amplitude of its spoke."""
    _, amplitudes, phasors = _polar(spokes, split)
    return _with_weights(spokes, amplitudes * phasors)


def equal_amplitudes_adjoint(spokes: Array, gradient: Array, split: int) -> Array:
    """Turn a slope along the result of `equal_amplitudes` into one along its argument."""
    weights, amplitudes, phasors = _polar(spokes, split)
    slopes = _weights(gradient, split) * phasors.conj()
    along_amplitude = slopes.real.mean(axis=-1, keepdims=True) / amplitudes
    along_phase = slopes.imag * amplitudes / np.maximum(np.abs(weights), _SMALLEST * amplitudes)
    return _with_weights(gradient, along_amplitude * weights + 1j * along_phase * phasors)


def _weights(spokes: Array, split: int) -> Array:
    return spokes[..., 0:split:2] + 1j * spokes[..., 1:split:2]


def _polar(spokes: Array, split: int) -> tuple[Array, Array, Array]:
    weights = _weights(spokes, split) + _NUDGE
    sizes = np.abs(weights)
    amplitudes = np.sqrt((sizes**2).mean(axis=-1, keepdims=True))
    return weights, amplitudes, weights / sizes


def _with_weights(spokes: Array, weights: Array) -> Array:
    changed = spokes.copy()
    split = 2 * weights.shape[-1]
    changed[..., 0:split:2] = weights.real
    changed[..., 1:split:2] = weights.imag
    return changed
