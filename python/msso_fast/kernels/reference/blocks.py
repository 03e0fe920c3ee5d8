"""Twins of cpp/sparse/blocks.hpp."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.types import Array


class Operators(NamedTuple):
    """Systems in any form: functions that return what the three kernels below would write."""

    shape: tuple[int, int, int]
    multiply: Callable[[Array], Array]
    gather: Callable[[Array], Array]
    grams: Callable[[], Array]


def dense_operators(systems: Array) -> Operators:
    blocks = systems.transpose(2, 0, 1)

    def grams() -> Array:
        parts = (np.ascontiguousarray(blocks[first : first + 16]) for first in range(0, len(blocks), 16))
        return np.concatenate([part.conj() @ part.transpose(0, 2, 1) for part in parts])

    return Operators(systems.shape, lambda vectors: vectors @ systems, lambda indices: blocks[indices], grams)


def multiply_systems(systems: Array, vectors: Array, products: Array, threads: int, /) -> None:
    np.matmul(vectors, systems, out=products)


def gather_blocks(systems: Array, indices: Array, blocks: Array, threads: int, /) -> None:
    blocks[...] = systems.transpose(2, 0, 1)[indices]


def block_grams(blocks: Array, grams: Array, /) -> None:
    np.matmul(blocks.conj(), blocks.transpose(0, 2, 1), out=grams)
