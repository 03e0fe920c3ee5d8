"""Orthogonal matching pursuit (Zelinski, Goyal and Adalsteinsson, section 4.2)."""

from collections.abc import Iterator

from ...kernels import Basis, Candidates
from .choice import best_block


def omp(basis: Basis, candidates: Candidates, rounding: float) -> Iterator[None]:
    """Choose as MP does, from the residual of the fit on all chosen blocks."""
    while (block := best_block(candidates, basis.support, rounding)) is not None:
        basis.add(block)
        yield
        candidates.correlate(basis)
