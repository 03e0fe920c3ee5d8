"""How much each block would lower the residual."""

import copy
from typing import Self

import numpy as np

from ..core.types import Array
from .problem import Problem


class Candidates:
    """The Gram matrix `G_n` and correlation `c_n` of every block, whose gain is `c_nᴴ G_n⁺ c_n`."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._grams = problem.systems.grams(problem.run)
        diagonals = np.einsum("npp->np", self._grams)
        diagonals += problem.ridge
        self._energies = diagonals.real.copy()
        self.correlations = problem.systems.correlate(problem.data, problem.run)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._grams, twin.correlations = self._grams.copy(), self.correlations.copy()
        return twin

    def project(self, vectors: Array, coefficients: Array, sign: float = -1.0) -> None:
        """Project all blocks and the data off orthonormal `vectors`; `sign=1` undoes that."""
        systems, run = self._problem.systems, self._problem.run
        step = max(systems.shape[0], 32)
        for first in range(0, len(vectors), step):
            part = slice(first, first + step)
            overlaps = systems.multiply(vectors[part, : systems.shape[1]].conj(), run)
            run.kernels.project_blocks(self._grams, self.correlations, overlaps, coefficients[part], sign)

    def best(self, excluded: list[int]) -> tuple[int, float]:
        """The block of largest gain, and that gain. Of blocks that tie but for rounding, the first."""
        gains = np.empty(len(self._grams))
        self._problem.run.kernels.block_gains(self._grams, self.correlations, self._energies, gains)
        gains[excluded] = 0
        block = int((gains >= gains.max() * (1 - 1e-11)).argmax())
        return block, float(gains[block])
