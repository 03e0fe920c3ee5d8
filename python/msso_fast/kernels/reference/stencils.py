"""Twins of cpp/recon/stencils.hpp."""

import numpy as np

from ...core.types import Array


def add_diffusion(
    weights: Array, image: Array, parts: int, base: Array, sign: float, out: Array, threads: int, /
) -> float:
    out[...] = base
    for weight, (axis, step) in zip(weights, _axes(weights, parts)):
        flow = _difference(image, axis, -step)
        flow *= weight
        accumulate = np.add if sign > 0 else np.subtract
        accumulate(out, _difference(flow, axis, step), out=out)
    return float(np.vdot(image, out))


def split_gradient(
    image: Array, parts: int, keep: Array, relax: float, state: Array, squares: Array, threads: int, /
) -> float:
    total = 0.0
    for v, (axis, step) in zip(state, _axes(state, parts)):
        miss = _difference(image, axis, -step)
        miss -= keep * v
        total += float(np.vdot(miss, miss))
        v += miss if relax == 1 else relax * miss
    np.einsum("a...,a...->...", state, state, out=squares)
    return total


def merge_gradient(state: Array, keep: Array, parts: int, out: Array, threads: int, /) -> None:
    factor = 2 * keep - 1
    out[...] = 0
    for v, (axis, step) in zip(state, _axes(state, parts)):
        out += _difference(factor * v, axis, step)


def _axes(field: Array, parts: int) -> list[tuple[int, int]]:
    return [(0, 1), (1, 1), (2, parts)][3 - len(field) :]


def _difference(image: Array, axis: int, shift: int) -> Array:
    rolled = np.roll(image, shift, axis)
    rolled -= image
    return rolled
