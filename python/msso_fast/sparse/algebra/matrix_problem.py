"""A checked problem with one matrix."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy

from ...core import checks, linalg
from ...core.errors import InputError
from ...core.types import Array, ArrayLike
from ...kernels import Run
from ..fit import Fit, support_of
from .basis import MatrixBasis, SparseBasis
from .candidates import MatrixCandidates
from .folding import Folding
from .groups import Groups
from .matrices import DenseMatrix, matrix_of

EXACT = 1e-13  # a residual this small, relative to the data, is rounding
_SMALL_BASIS = 1 << 17  # entries


@dataclass(frozen=True)
class MatrixProblem:
    """`data[p] ≈ A weights[p]`, where the columns of a group are used by all outputs or by none."""

    matrix: DenseMatrix
    data: Array  # (outputs, M)
    correlations: Array  # (outputs, N): `Aᴴ data`
    groups: Groups
    run: Run
    size: int  # of the user's data
    turn: Array | None = None  # orthonormal rows: the user's data is `turn.T @ data`
    systems: int = 1  # of the user's: column n of system p is column `n * systems + p` of the matrix
    folding: Folding | None = None

    @classmethod
    def checked(cls, systems: Any, data: ArrayLike, groups: Any, run: Run) -> Self:
        values = checks.double("data", data)
        sparse = scipy.sparse.issparse(systems)
        array: Any = systems if sparse or isinstance(systems, DenseMatrix) else checks.numeric("systems", systems)
        if len(array.shape) not in (2, 3):
            raise InputError(f"systems has shape {array.shape}; it must be (P, M, N), or (M, N) for a single system")
        length, count = array.shape[-2:]
        chosen = Groups.checked(groups, count)
        _check_data_shape(values, array.shape)
        width = 1
        if len(array.shape) == 3 and not sparse:
            width = len(array)
            array = array.transpose(1, 2, 0).reshape(length, -1)
        if width > 1:
            chosen = Groups(chosen.count, chosen.spread(np.arange(chosen.count)).repeat(width))
        matrix = matrix_of(array, checks.double_type(array, values))
        outputs = checks.packed(values.reshape(-1, length), matrix.dtype)
        turn = folding = None
        if len(outputs) > 1.5 * length:  # no cost or gain changes if the outputs are mixed by a unitary matrix
            basis, outputs = np.linalg.qr(outputs)
            turn = basis.T
        correlations = matrix.checked_correlate(outputs)
        if folded := Folding.of(matrix, chosen):
            folding, matrix, chosen = folded
            correlations = matrix.correlate(outputs)
        return cls(matrix, outputs, correlations, chosen, run, values.size, turn, width, folding)

    @property
    def count(self) -> int:
        return self.groups.count

    @property
    def rounding(self) -> float:
        """The residual norm of an exact fit."""
        return EXACT * math.sqrt(linalg.energy(self.data))

    def as_matrix(self) -> Self:
        return self

    def basis(self, capacity: int) -> MatrixBasis:
        """For that many groups. A few short vectors are quicker to keep dense, even of a sparse matrix."""
        entries = capacity * int(self.groups.sizes.max()) * self.matrix.shape[0]
        kind = SparseBasis if self.matrix.sparse and entries > _SMALL_BASIS else MatrixBasis
        return kind(self.matrix, self.data, self.groups)

    def candidates(self, basis: MatrixBasis) -> MatrixCandidates:
        return MatrixCandidates(basis, self.correlations, self.run)

    def fit(self, basis: MatrixBasis, method: str, history: ArrayLike) -> Fit:
        """The least-squares fit on the groups of `basis`."""
        columns, values, norm = basis.fit()
        return Fit(*self.placed(columns, values), norm, method, np.array(history, float))

    def placed(self, columns: Array, values: Array) -> tuple[Array, Array]:
        """The user's weights and their support, from (outputs, columns) values."""
        values = values if self.turn is None else self.turn.T @ values
        weights = np.zeros((len(values), self.matrix.shape[1]), values.dtype)
        weights[:, columns] = values
        weights = self.folding.unfolded(weights) if self.folding else weights
        if self.systems > 1:
            weights = weights.reshape(-1, self.systems).T.copy()
        if self.systems > 1 or self.folding or 8 * len(columns) > weights.shape[1]:
            return weights, support_of(weights)
        return weights, np.sort(columns[support_of(values)])

    def strengths(self, weights: Array) -> Array:
        """The length of each group's share of the user's weights."""
        groups = self.folding.groups if self.folding else self.groups
        weights = weights.T.reshape(1, -1) if self.systems > 1 else weights
        return groups.norms(weights)


def _check_data_shape(data: Array, of_systems: tuple[int, ...]) -> None:
    length = of_systems[-2]
    is_one_system = len(of_systems) == 2
    has_outputs = is_one_system and data.ndim == 2 and data.shape[1] == length
    if data.size == length or has_outputs:
        return
    message = f"data has shape {data.shape} but the system has {length} rows; data must be ({length},)"
    if is_one_system:
        message += f", or (P, {length}) for several outputs"
    if data.ndim == 2 and len(data) == length:
        message += "; is it transposed?"
    raise InputError(message)
