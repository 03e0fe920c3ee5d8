"""Matching pursuit (Zelinski, Goyal and Adalsteinsson, section 4.1)."""

from collections.abc import Iterator

from ...kernels import Basis, Candidates
from .choice import best_block

_REVISITS = 1000  # steps without a new block, after which the chosen ones are taken to be enough


def mp(basis: Basis, candidates: Candidates, rounding: float) -> Iterator[None]:
    """Take the best block's projection out of the residual. A block may be taken again, which adds nothing to k."""
    revisits = 0
    while revisits < _REVISITS and (block := best_block(candidates, [], rounding)) is not None:
        revisits += 1
        if block not in basis.support:
            revisits = 0
            basis.add(block)
            yield
        candidates.subtract(block)
