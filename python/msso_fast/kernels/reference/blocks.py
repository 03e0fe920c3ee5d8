"""Twins of cpp/sparse/blocks.hpp."""

import numpy as np

from ...core.types import Array


def multiply_systems(systems: Array, vectors: Array, products: Array, threads: int, /) -> None:
    np.matmul(vectors, systems, out=products)


def gather_blocks(systems: Array, indices: Array, blocks: Array, threads: int, /) -> None:
    blocks[...] = systems.transpose(2, 0, 1)[indices]


def block_grams(blocks: Array, grams: Array, /) -> None:
    np.matmul(blocks.conj(), blocks.transpose(0, 2, 1), out=grams)
