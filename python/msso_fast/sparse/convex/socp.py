"""Second-order cone programming with Clarabel (Zelinski, Goyal and Adalsteinsson, section 4.7)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sparse

from ...core import linalg
from ...core.extras import optional
from ...core.types import Array
from .shrinkage import RowShrinkage
from .solver import Solver
from .state import State

_MOST_STEPS = 200


class Socp(Solver):
    """Solve the cone programme on a working set, and grow the set until no block outside it would help.

    An interior point has no exact zeros, and is good to about ten digits. RBRS sweeps supply the zeros, and any
    further digits that `tol` asks for.
    """

    max_iter = 500_000

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._clarabel = optional("clarabel", "socp")

    def steps(self, lam: float, tol: float) -> Iterator[None]:
        state, finish = self.state, RowShrinkage(self.state)
        for _ in range(state.problem.systems.shape[2]):
            state.admit(0.9 * lam, max(32, len(state.set)))
            rows = self.interior_point(lam)
            residual = state.set.residual(rows)
            finish.descend(lam, 0.0, 1, rows, residual)
            state.move(rows, residual)
            yield
            if np.delete(state.scores, state.set.indices).max(initial=0) <= lam:
                break
        finish.left = self.left
        for _ in finish.steps(lam, tol):
            self.left = finish.left
            yield

    def interior_point(self, lam: float) -> Array:
        """Minimise `½‖r‖² + lam Σ t_n` with `r + C h = data` and `‖h_n‖ ≤ t_n`, over (t_n, h_n) and r."""
        clarabel, chosen = self._clarabel, self.state.set
        data_unit, column_unit = np.linalg.norm(chosen.problem.data), linalg.norms(chosen.columns).max()
        matrix, data = chosen.columns.T / column_unit, chosen.problem.data / data_unit
        if matrix.shape[0] > matrix.shape[1]:
            basis, matrix = np.linalg.qr(matrix)
            data = data @ basis.conj()
        if np.iscomplexobj(data):
            pairs = np.stack([matrix, 1j * matrix], axis=2).reshape(len(matrix), -1)
            matrix, data = np.vstack([pairs.real, pairs.imag]), np.concatenate([data.real, data.imag])
        count, length = len(chosen), len(data)
        cone = matrix.shape[1] // count + 1
        size = count * cone
        linear = np.zeros(size + length)
        linear[:size:cone] = lam / (data_unit * column_unit)
        quadratic, constraints = _cone_matrices(matrix.T.reshape(count, cone - 1, length))
        cones = [clarabel.ZeroConeT(length), *[clarabel.SecondOrderConeT(cone)] * count]

        bounds = np.append(data, np.zeros(size))
        solution = solve_cones(quadratic, linear, constraints, bounds, cones, self.left, chosen.problem.run.threads)
        self.left -= max(solution.iterations, 1)
        rows = np.nan_to_num(solution.x[:size]).reshape(count, cone)[:, 1:] * (data_unit / column_unit)
        return np.ascontiguousarray(rows).view(chosen.problem.data.dtype)


def solve_cones(
    quadratic: Any, linear: Array, constraints: Any, bounds: Array, cones: list[Any], limit: int, threads: int
) -> Any:
    """Clarabel's solution, to as many digits as it can give."""
    clarabel = optional("clarabel", "socp")
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_iter = min(limit, _MOST_STEPS)
    settings.max_threads = threads
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    return clarabel.DefaultSolver(quadratic, linear, constraints, bounds, cones, settings).solve()


def _cone_matrices(columns: Array) -> tuple[sparse.csc_matrix, sparse.csc_matrix]:
    """`diag(0, I)` and `[[C, I], [−I, 0]]`, where C has a zero column for t_n before the real columns of each block.

    They are written out by columns, as stacking sparse blocks takes longer than a small problem's solve.
    """
    count, width, length = columns.shape
    size = count * (width + 1)
    values = np.zeros((size, length + 1))
    values.reshape(count, width + 1, -1)[:, 1:, :length], values[:, length] = columns, -1
    present = values != 0
    own, rows = present.nonzero()
    rows = np.concatenate([np.where(rows == length, length + own, rows), np.arange(length)])
    starts = np.concatenate([[0], present.sum(axis=1), np.ones(length, int)]).cumsum()
    shape = (size + length, size + length)
    diagonal = np.ones(length), size + np.arange(length), np.maximum(np.arange(-size, length + 1), 0)
    return sparse.csc_matrix(diagonal, shape), sparse.csc_matrix(
        (np.append(values[present], np.ones(length)), rows, starts), shape
    )
