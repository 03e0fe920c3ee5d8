"""Second-order cone programming with Clarabel (Zelinski, Goyal and Adalsteinsson, section 4.7)."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sparse

from ...core import linalg
from ...core.extras import optional
from ...core.types import Array
from .shrinkage import RowShrinkage
from .solver import Solver
from .state import State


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
            finish.step(lam, rows, residual)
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
        matrix = np.pad(matrix.reshape(length, count, -1), [(0, 0), (0, 0), (1, 0)])
        cone, size = matrix.shape[2], count * matrix.shape[2]
        linear = np.zeros(size + length)
        linear[:size:cone] = lam / (data_unit * column_unit)
        quadratic = sparse.diags(np.repeat([0.0, 1.0], [size, length]), format="csc")
        fit = sparse.csc_matrix(matrix.reshape(length, size))
        constraints = sparse.bmat([[fit, sparse.eye(length)], [-sparse.eye(size), None]], format="csc")
        cones = [clarabel.ZeroConeT(length), *[clarabel.SecondOrderConeT(cone)] * count]

        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_iter, settings.max_threads = (
            False,
            min(self.left, 200),
            chosen.problem.run.threads,
        )
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
        solution = clarabel.DefaultSolver(
            quadratic, linear, constraints, np.append(data, np.zeros(size)), cones, settings
        ).solve()
        self.left -= max(solution.iterations, 1)
        rows = np.nan_to_num(solution.x[:size]).reshape(count, cone)[:, 1:] * (data_unit / column_unit)
        return np.ascontiguousarray(rows).view(chosen.problem.data.dtype)
