"""MP, OMP and LSMP (Zelinski, Goyal and Adalsteinsson, sections 4.1 to 4.3).

Each yields the basis after every new block, and ends early once no block lowers the residual.
"""

from collections.abc import Iterator

import numpy as np

from .basis import Basis
from .gains import Candidates
from .problem import Problem

_REVISITS = 1000  # MP steps without a new block, after which the chosen ones are taken to be enough


def matching_pursuit(problem: Problem, k: int) -> Iterator[Basis]:
    """Take the best block's projection out of the residual. A block may be taken again, which adds nothing to k."""
    basis, candidates = Basis(problem, k), Candidates(problem)
    systems, run = problem.systems, problem.run
    width = systems.shape[0]
    residual, weights, revisits = problem.data.copy(), np.zeros_like(candidates.correlations), 0
    while len(basis.support) < k and basis.residual_norm > basis.rounding and revisits < _REVISITS:
        block, gain = candidates.best([])
        if gain <= basis.rounding**2:
            return
        columns = systems.blocks(np.array([block]), run)[0]
        root = np.sqrt(problem.ridge)
        matrix, goal = np.vstack([columns.T, root * np.eye(width)]), np.append(residual, -root * weights[block])
        step = np.linalg.lstsq(matrix, goal, rcond=None)[0]
        weights[block] += step
        residual -= step @ columns
        candidates.correlations = systems.correlate(residual, run) - problem.ridge * weights
        revisits += 1
        if block not in basis.support:
            revisits = 0
            basis.add(block)
            yield basis


def orthogonal_pursuit(problem: Problem, k: int) -> Iterator[Basis]:
    """Choose as MP does, from the residual of the fit on all chosen blocks."""
    basis, candidates = Basis(problem, k), Candidates(problem)
    while (block := next_block(basis, candidates, k)) is not None:
        basis.add(block)
        candidates.correlations = problem.systems.correlate(basis.residual[: len(problem.data)], problem.run)
        yield basis


def least_squares_pursuit(problem: Problem, k: int, candidates: Candidates | None = None) -> Iterator[Basis]:
    """Add the block that lowers the residual most. `candidates` is kept projected off the basis."""
    basis, candidates = Basis(problem, k), candidates or Candidates(problem)
    while (block := next_block(basis, candidates, k)) is not None:
        candidates.project(*basis.add(block))
        yield basis


def next_block(basis: Basis, candidates: Candidates, k: int) -> int | None:
    """The best block to add, or None if there are k already or none helps."""
    if len(basis.support) == k or basis.residual_norm <= basis.rounding:
        return None
    block, gain = candidates.best(basis.support)
    return block if gain > basis.rounding**2 else None
