"""Twins of cpp/recon/coils.hpp."""

import numpy as np

from ...core.types import Array


def spread_coils(maps: Array, images: Array, coil: int, first: int, slab: Array, /) -> None:
    sensitivities, parts, out = _slabs(maps, images, slab, coil, first)
    np.multiply(sensitivities[0], parts[0], out=out)
    for more, part in zip(sensitivities[1:], parts[1:]):
        out += more * part


def gather_coils(maps: Array, slab: Array, coil: int, first: int, add: bool, images: Array, /) -> None:
    sensitivities, parts, given = _slabs(maps, images, slab, coil, first)
    total = (sensitivities.conj() * given).sum(axis=1)
    parts[...] = parts + total if add else total


def _slabs(maps: Array, images: Array, slab: Array, coil: int, first: int) -> tuple[Array, Array, Array]:
    kind = np.result_type(maps, np.complex64)
    span = slice(first, first + slab.shape[1])
    return maps[:, coil : coil + len(slab), span].view(kind), images[:, span].view(kind), slab.view(kind)
