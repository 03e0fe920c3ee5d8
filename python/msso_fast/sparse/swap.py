"""Improves LSMP's choice by exchanging blocks."""

from collections.abc import Container, Iterator

from .basis import Basis
from .gains import Candidates
from .greedy import least_squares_pursuit, next_block
from .problem import Problem

_WORTHWHILE = 1 - 1e-9


def swapping_pursuit(problem: Problem, k: int, sizes: Container[int], history: list[float]) -> Iterator[Basis]:
    """For each size in `sizes`, and the last that LSMP reaches, yield LSMP's basis after swapping."""
    candidates = Candidates(problem)
    steps: list[float] = []
    basis, best, projected = None, None, candidates
    for basis in least_squares_pursuit(problem, k, candidates):
        steps.append(basis.residual_norm)
        if len(basis.support) not in sizes:
            continue
        history[:] = steps
        fresh = swap_blocks(basis.copy(), candidates.copy(), history)
        if best is not None and fresh[0].residual_norm > best.residual_norm:  # keeps a path from rising
            if (block := next_block(best, projected, k)) is not None:
                projected.project(*best.add(block))
            fresh = swap_blocks(best, projected, history)
        best, projected = fresh
        yield best
    if basis is not None and len(basis.support) not in sizes:
        history[:] = steps
        yield swap_blocks(basis, candidates, history)[0]


def swap_blocks(basis: Basis, candidates: Candidates, history: list[float]) -> tuple[Basis, Candidates]:
    """Replace each block in turn by the best other one, until no single exchange lowers the residual."""
    place = unchanged = 0
    while unchanged < len(basis.support) and basis.residual_norm > basis.rounding:
        place %= len(basis.support)
        if swapped := _swap(basis, candidates, place):
            basis, candidates = swapped
            history.append(basis.residual_norm)
            unchanged = 0
        else:
            place, unchanged = place + 1, unchanged + 1
    return basis, candidates


def _swap(basis: Basis, candidates: Candidates, place: int) -> tuple[Basis, Candidates] | None:
    vectors, coefficients = basis.own_span(place)
    trial = candidates.copy()
    trial.project(vectors, coefficients, sign=1.0)
    block, gain = trial.best(basis.support)
    if gain * _WORTHWHILE <= (abs(coefficients) ** 2).sum():
        return None
    changed = basis.copy()
    changed.remove(place)
    if changed.rank != basis.rank - len(vectors):  # columns that were dependent have taken over some of its span
        trial = Candidates(basis.problem)
        trial.project(*changed.span())
    trial.project(*changed.add(block))
    return (changed, trial) if changed.residual_norm < _WORTHWHILE * basis.residual_norm else None
