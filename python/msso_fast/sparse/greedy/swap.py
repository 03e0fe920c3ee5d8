"""Improves LSMP's choice by exchanging blocks."""

from ...kernels import Basis, Candidates
from ..algebra.systems_problem import SystemsProblem
from .choice import best_block

_WORTHWHILE = 1 - 1e-9
# Work is counted in steps of LSMP. Swaps may take so many for each block, and a few more.
_STEPS_FOR_A_BLOCK = 2.5
_SPARE_STEPS = 6
_FACTOR_STEP = 40  # blocks whose factorisation takes as long as a step


class Swaps:
    """Improves each of a sequence of growing bases, so that the residuals of the improved ones never rise."""

    def __init__(self, problem: SystemsProblem) -> None:
        self._problem = problem
        self._last: tuple[Basis, Candidates] | None = None

    def improved(self, basis: Basis, candidates: Candidates) -> tuple[Basis, list[float]]:
        """A basis of the same size after the exchanges that pay, and the residual norm after each."""
        problem = self._problem
        if basis.residual_norm <= problem.rounding:
            return basis, []
        candidates.project(basis)
        best, projected, history = self._settle(basis.copy(), candidates.copy())
        if self._last and best.residual_norm > self._last[0].residual_norm:  # grow the last one instead
            best, projected = self._last
            if (block := best_block(projected, best.support, problem.rounding)) is not None:
                best.add(block)
                projected.project(best)
            best, projected, more = self._settle(best, projected)
            history += more
        self._last = best, projected
        return best, history

    def _settle(self, basis: Basis, candidates: Candidates) -> tuple[Basis, Candidates, list[float]]:
        """Replace each block in turn by the best other one, until none is worth replacing or the work is spent."""
        size = len(basis.support)
        history = []
        place = unchanged = 0
        left = _STEPS_FOR_A_BLOCK * size + _SPARE_STEPS
        trial_work = 1 + (size / _FACTOR_STEP) ** 2 / 4
        swap_work = trial_work * (1 + size**2 / self._problem.count)
        while unchanged < size and left > 0 and basis.residual_norm > self._problem.rounding:
            left -= trial_work
            if swapped := self._swap(basis, candidates, place % size):
                basis, candidates = swapped
                history.append(basis.residual_norm)
                unchanged = 0
                left -= swap_work
            else:
                place += 1
                unchanged += 1
        return basis, candidates, history

    def _swap(self, basis: Basis, candidates: Candidates, place: int) -> tuple[Basis, Candidates] | None:
        trial = candidates.copy()
        loss = trial.release(basis, place)
        block, gain = trial.best(basis.support)
        if gain * _WORTHWHILE <= loss:
            return None
        changed = basis.copy()
        changed.remove(place)
        if changed.rank != trial.rank:  # columns that were dependent have taken over some of its span
            trial = self._problem.candidates(changed)
        changed.add(block)
        if changed.residual_norm >= _WORTHWHILE * basis.residual_norm:
            return None
        trial.project(changed)
        return changed, trial
