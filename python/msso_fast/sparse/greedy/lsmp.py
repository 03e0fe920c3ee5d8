"""Least-squares matching pursuit (Zelinski, Goyal and Adalsteinsson, section 4.3)."""

from collections.abc import Iterator

from ...kernels import Basis, Candidates
from .choice import best_block


def lsmp(basis: Basis, candidates: Candidates, rounding: float) -> Iterator[None]:
    """Add the block that lowers the least-squares residual most."""
    while (block := best_block(candidates, basis.support, rounding)) is not None:
        basis.add(block)
        yield
        candidates.project(basis)
