"""MP, OMP and LSMP (Zelinski, Goyal and Adalsteinsson, sections 4.1 to 4.3).

Each grows an empty basis, yields after every new block, and ends once no block lowers the residual.
"""

from collections.abc import Iterator

from ..kernels import Basis, Candidates
from .problem import Problem

_REVISITS = 1000  # MP steps without a new block, after which the chosen ones are taken to be enough


def matching_pursuit(problem: Problem, basis: Basis, candidates: Candidates) -> Iterator[None]:
    """Take the best block's projection out of the residual. A block may be taken again, which adds nothing to k."""
    revisits = 0
    while revisits < _REVISITS and (block := best_block(problem, candidates, [])) is not None:
        revisits += 1
        if block not in basis.support:
            revisits = 0
            basis.add(block)
            yield
        candidates.subtract(block)


def orthogonal_pursuit(problem: Problem, basis: Basis, candidates: Candidates) -> Iterator[None]:
    """Choose as MP does, from the residual of the fit on all chosen blocks."""
    while (block := best_block(problem, candidates, basis.support)) is not None:
        basis.add(block)
        yield
        candidates.correlate(basis)


def least_squares_pursuit(problem: Problem, basis: Basis, candidates: Candidates) -> Iterator[None]:
    """Add the block that lowers the least-squares residual most."""
    while (block := best_block(problem, candidates, basis.support)) is not None:
        basis.add(block)
        yield
        candidates.project(basis)


def best_block(problem: Problem, candidates: Candidates, excluded: list[int]) -> int | None:
    """The block of largest gain, or None if that gain is rounding."""
    block, gain = candidates.best(excluded)
    return block if gain > problem.rounding**2 else None
