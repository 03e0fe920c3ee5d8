"""Convex quadratic programmes over non-negative variables."""

from typing import Any

import numpy as np
import scipy

from .linalg import Cholesky
from .types import Array

_PIVOTS = 25
_DAMPING = 1e-12  # of the diagonal, about the start: makes a singular Hessian definite and moves no optimum


def minimise_quadratic(hessian: Any, gradient: Array, start: Array) -> Array:
    """Minimise `gradient·(x − start) + ½ (x − start)·hessian·(x − start)` over `x ≥ 0`.

    Guesses the free variables, solves for them, and flips every wrong guess at once. That mostly ends in a few
    steps; where it cycles, Lawson and Hanson's method takes over. The Hessian may be dense or sparse.
    """
    diagonal = hessian.diagonal()
    flat = diagonal <= 0
    damping = np.where(flat, 1.0, _DAMPING * diagonal)
    free = ((start > 0) | (gradient < 0)) & ~flat
    for _ in range(_PIVOTS):
        step = np.where(free, 0.0, -start)
        if (chosen := free.nonzero()[0]).size:
            slope = gradient + hessian @ step if step.any() else gradient
            try:
                step[chosen] = -_solve(hessian, damping, chosen, slope[chosen])
            except np.linalg.LinAlgError:
                break
        x = start + step
        wrong = np.where(free, x < 0, gradient + hessian @ step < 0) & ~flat
        if not wrong.any():
            return x
        free ^= wrong
    return _lawson_hanson(hessian.toarray() if scipy.sparse.issparse(hessian) else hessian, gradient, start)


def _solve(hessian: Any, damping: Array, chosen: Array, vector: Array) -> Array:
    if scipy.sparse.issparse(hessian):
        matrix = hessian[chosen][:, chosen] + scipy.sparse.diags_array(damping[chosen])
        return scipy.sparse.linalg.spsolve(matrix.tocsc(), vector)
    matrix = hessian.copy() if len(chosen) == len(hessian) else hessian[chosen].take(chosen, axis=1)
    matrix.flat[:: len(chosen) + 1] += damping[chosen]
    return Cholesky(matrix.T).solve(vector)


def _lawson_hanson(hessian: Array, gradient: Array, start: Array) -> Array:
    scale = 1 / np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), np.inf))
    values, vectors = np.linalg.eigh(scale[:, None] * hessian * scale)
    roots = np.sqrt(np.maximum(values, 0) + _DAMPING * max(values[-1], 1.0))
    matrix = roots[:, None] * vectors.T
    scaled_start = np.divide(start, scale, out=np.zeros_like(start), where=scale > 0)
    goal = matrix @ scaled_start - (vectors.T @ (scale * gradient)) / roots
    size = np.linalg.norm(goal) or 1.0
    return scale * size * scipy.optimize.nnls(matrix, goal / size, maxiter=30 * len(start))[0]
