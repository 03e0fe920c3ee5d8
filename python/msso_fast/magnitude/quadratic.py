"""The quadratic problem that holding the phases leaves: the usual start, and each step of IQML."""

from typing import Any

import numpy as np
import scipy.linalg

from ..core import linalg, memory
from ..core.types import Array
from .problem import Problem

_DAMPING = 1e-11  # of each diagonal entry; picks the small solution where there are many
_NARROW = 32  # diagonals on each side
_MOST_STEPS = 1000


def normal_matrix(penalty: Any) -> Any:
    """`RᴴR`: sparse if R is."""
    if penalty.nnz > 0.05 * penalty.shape[0] * penalty.shape[1]:
        penalty = penalty.toarray()
    return penalty.conj().T @ penalty


def add_into(dense: Array, matrix: Any) -> None:
    """`dense += matrix`, at the cost of its non-zeros."""
    if scipy.sparse.issparse(matrix):
        entries = matrix.tocoo()
        dense[entries.row, entries.col] += entries.data
    else:
        dense += matrix


def regularised_least_squares(problem: Problem, phases: Array | None = None) -> Array:
    """Minimise `‖data − A x‖² + ‖R (conj(phases) x)‖²`; without phases, `‖R x‖²` is the second term."""
    penalty = problem.penalty if problem.data.dtype.kind == "c" else problem.real_penalty
    if phases is not None:
        penalty = penalty @ scipy.sparse.diags_array(phases.conj())
    normal = normal_matrix(penalty)
    if not problem.dense:
        return _by_conjugate_gradients(problem, normal)
    diagonal = problem.energies + normal.diagonal().real
    damping = np.where(diagonal > 0, _DAMPING * diagonal, 1.0)
    if scipy.sparse.issparse(normal) and problem.count > 2 * problem.length:
        return _on_the_data_side(problem, normal + scipy.sparse.diags_array(100 * damping))
    matrix = problem.gram.T.copy(order="F")
    add_into(matrix, normal)
    with problem.run.threaded_blas(problem.count**3 / 6):
        factor = linalg.Cholesky(linalg.add_to_diagonal(matrix, damping))
    x = factor.solve(problem.correlate(problem.data))
    return x + factor.solve(problem.correlate(problem.residual(x)) - normal @ x)


def _by_conjugate_gradients(problem: Problem, normal: Any) -> Array:
    """Where A is sparse or an operator. A narrow band is factorised instead."""
    correlation = problem.correlate(problem.data)
    if not problem.operator and scipy.sparse.issparse(normal) and _span(problem.columns.T.tocsr()) < _NARROW:
        matrix = (problem.columns.conj() @ problem.columns.T + normal).tocoo()
        if (width := np.abs(matrix.row - matrix.col).max(initial=0)) < _NARROW:
            bands = np.array([np.pad(matrix.diagonal(-offset), (0, offset)) for offset in range(width + 1)])
            bands[0] += np.where(bands[0].real > 0, _DAMPING * bands[0], 1.0)
            return np.asarray(scipy.linalg.solveh_banded(bands, correlation, lower=True, check_finite=False))

    def product(x: Array) -> Array:
        problem.run.report(0.0)
        return np.asarray(problem.correlate(problem.data - problem.residual(x)) + normal @ x)

    operator = scipy.sparse.linalg.LinearOperator((problem.count,) * 2, product, dtype=correlation.dtype)
    return np.asarray(scipy.sparse.linalg.cg(operator, correlation, rtol=1e-9, maxiter=_MOST_STEPS)[0])


def _span(rows: Any) -> int:
    """The greatest distance between two entries of a row."""
    filled = np.diff(rows.indptr) > 0
    firsts = rows.indptr[:-1][filled]
    lasts = rows.indptr[1:][filled] - 1
    return int((rows.indices[lasts] - rows.indices[firsts]).max(initial=0))


def _on_the_data_side(problem: Problem, normal: Any) -> Array:
    """`x = Q⁻¹ Aᴴ (I + A Q⁻¹ Aᴴ)⁻¹ data` for a sparse Q, which needs no N × N matrix."""
    columns = problem.columns
    length = problem.length
    memory.require(3 * length**2 * columns.itemsize, "the regularised least-squares start", "give x0")
    solve = scipy.sparse.linalg.splu(normal.astype(columns.dtype).tocsc(), "MMD_AT_PLUS_A", 0.0).solve
    matrix = np.zeros((length, length), columns.dtype, order="F")
    with problem.run.threaded_blas(length**2 * problem.count / 2):
        for first in range(0, length, 128):
            part = slice(first, first + 128)
            matrix[:, part] = linalg.routine("gemm", columns.dtype)(1.0, columns.T, solve(columns[:, part].conj()))
        factor = linalg.Cholesky(linalg.add_to_diagonal(matrix, 1 + 1e-14 * matrix.diagonal().real.max()))
    x = solve(problem.correlate(factor.solve(problem.data)))
    correction = solve(problem.correlate(problem.residual(x)) - normal @ x)
    return x + correction - solve(problem.correlate(factor.solve(correction @ columns)))
