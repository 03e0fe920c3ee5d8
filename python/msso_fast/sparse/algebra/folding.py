"""Groups with more columns than the matrix has rows, on their cheaper side.

With `A_g = L_g Q_g` and orthonormal rows in Q_g, weights outside the span of Q_g change no fit and only add to the
penalty. So the square L_g can stand for the group.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.linalg

from ...core.types import Array
from .groups import Groups
from .matrices import DenseMatrix

_LEAST_WIDTH = 32  # below it a group's own spectrum costs next to nothing
_WIDE = 1.5  # columns for each row


@dataclass(frozen=True)
class Folding:
    """`groups` are the user's. The folded matrix has the columns `kept`, and then those of each fold."""

    groups: Groups
    kept: Array
    folds: list[tuple[Array, Array]]  # a group's columns, and its Q_g

    @classmethod
    def of(cls, matrix: DenseMatrix, groups: Groups) -> tuple[Self, DenseMatrix, Groups] | None:
        """With the folded matrix and its groups. None if no group is wide."""
        if groups.numbers is None or matrix.sparse:
            return None
        is_wide = groups.sizes > max(_WIDE * matrix.shape[0], _LEAST_WIDTH)
        if not is_wide.any():
            return None
        kept = np.flatnonzero(~is_wide[groups.numbers])
        blocks = [matrix.columns(kept)]
        numbers = [groups.numbers[kept]]
        folds = []
        for group in np.flatnonzero(is_wide):
            columns = groups.columns(np.array([group]))
            basis, triangle = scipy.linalg.qr(matrix.columns(columns), mode="economic", check_finite=False)
            blocks.append(triangle)
            numbers.append(np.full(len(triangle), group))
            folds.append((columns, basis.T))
        folded = DenseMatrix(np.vstack(blocks).T, matrix.dtype)
        return cls(groups, kept, folds), folded, Groups(groups.count, np.concatenate(numbers))

    def unfolded(self, weights: Array) -> Array:
        whole = np.zeros((len(weights), self.groups.sizes.sum()), weights.dtype)
        whole[:, self.kept] = weights[:, : len(self.kept)]
        for part, (columns, basis) in zip(np.split(weights[:, len(self.kept) :], len(self.folds), axis=1), self.folds):
            whole[:, columns] = part @ basis.conj()
        return whole

    def folded(self, weights: Array) -> Array:
        folds = [weights[:, columns] @ basis.T for columns, basis in self.folds]
        return np.hstack([weights[:, self.kept], *folds])
