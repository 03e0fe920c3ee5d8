"""Dense linear algebra on SciPy's BLAS and LAPACK, without the copies and checks of `scipy.linalg`."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from .types import Array

_HERMITIAN = {"syrk": "herk", "symv": "hemv"}


@functools.cache
def routine(name: str, dtype: Any) -> Callable[..., Any]:
    """A BLAS or LAPACK routine by its real name; a symmetric one is Hermitian for a complex type."""
    prefix = {"f": "s", "d": "d", "F": "c", "D": "z"}[np.dtype(dtype).char]
    name = prefix + (_HERMITIAN.get(name, name) if prefix in "cz" else name)
    return getattr(scipy.linalg.blas, name, None) or getattr(scipy.linalg.lapack, name)


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """They start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    store = np.zeros(size + 64, np.uint8)
    first = -store.ctypes.data % 64
    return store[first : first + size].view(dtype).reshape(shape)


def norms(rows: Array) -> Array:
    """The length of each row of a matrix."""
    parts = np.ascontiguousarray(rows).view(rows.real.dtype)
    return np.sqrt(np.einsum("ij,ij->i", parts, parts))


def column_energies(matrix: Array) -> Array:
    """The sum of squared magnitudes of each column."""
    if matrix.dtype.kind == "c":
        return column_energies(matrix.real) + column_energies(matrix.imag)
    return np.square(matrix[0]) if len(matrix) == 1 else np.einsum("ij,ij->j", matrix, matrix)


def padded(array: Array, length: int) -> Array:
    """With zeros after it along the first axis."""
    longer = np.zeros((length, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


def energy(array: Array) -> float:
    """The sum of squared magnitudes."""
    return float(np.vdot(array, array).real)


def reciprocal(values: Array, floor: float = 0.0) -> Array:
    """`1 / values` where they exceed `floor`, and zero elsewhere."""
    return np.divide(1, values, out=np.zeros_like(values), where=values > floor)


def least_squares(rows: Array, data: Array, units: Array | None = None) -> Array:
    """The weights of least norm for which `weights @ rows` is nearest to each row of `data`.

    A row far shorter than the others is lost in their rounding. So what is left is fitted again, with each row times
    its unit. The default is one over its length.
    """
    units = reciprocal(norms(rows)) if units is None else units
    cutoff = max(rows.shape) * np.finfo(float).eps
    weights = np.zeros((len(data), len(rows)), np.result_type(rows, data))
    for factors in (units > 0, units):
        residual = data - weights @ rows
        weights += scipy.linalg.lstsq(rows.T * factors, residual.T, cutoff, check_finite=False)[0].T * factors
    return weights


def outer_sum(rows: Array) -> Array:
    """The lower triangle of `Σ row rowᴴ`, stored by columns."""
    return routine("syrk", rows.dtype)(1.0, rows.T, lower=1)


def gram(rows: Array) -> Array:
    """`conj(rows) @ rows.T`, stored by columns, for half the work of a product."""
    matrix = routine("syrk", rows.dtype)(1.0, rows.T, trans=2, lower=1)
    for first in range(0, len(matrix), 128):
        band = slice(first, first + 128)
        rest = slice(first + 128, None)
        matrix[band, rest] = matrix[rest, band].conj().T
        matrix[band, band] += np.tril(matrix[band, band], -1).conj().T
    return matrix


def add_to_diagonal(matrix: Array, value: Any) -> Array:
    """Add `value` to the diagonal in place, and return the matrix."""
    np.einsum("ii->i", matrix)[...] += value
    return matrix


class Cholesky:
    """`L Lᴴ` of a positive definite matrix, from its lower triangle. A matrix stored by columns is overwritten."""

    def __init__(self, matrix: Array) -> None:
        self.lower, failed = routine("potrf", matrix.dtype)(matrix, lower=1, overwrite_a=1, clean=0)
        if failed:
            raise np.linalg.LinAlgError("the matrix is not positive definite")

    def solve(self, vector: Array) -> Array:
        """`(L Lᴴ)⁻¹ vector`."""
        solve = routine("trsv", self.lower.dtype)
        return solve(self.lower, solve(self.lower, vector, lower=1), lower=1, trans=2, overwrite_x=1)

    def solve_rows(self, rows: Array) -> Array:
        """`(L Lᴴ)⁻¹ row` for each row."""
        if len(rows) == 1:
            return self.solve(rows[0])[None]
        solution, _ = routine("potrs", self.lower.dtype)(self.lower, rows.T, lower=1)
        return solution.T

    def whiten(self, rows: Array) -> Array:
        """`L⁻¹ row` for each row."""
        return routine("trsm", self.lower.dtype)(1.0, self.lower, rows.T, lower=1).T

    def invert(self) -> Array:
        """The lower triangle of `(L Lᴴ)⁻¹`, in the place of L."""
        _invert_triangle(self.lower)
        return routine("lauum", self.lower.dtype)(self.lower, lower=1, overwrite_c=1)[0]


def _invert_triangle(lower: Array) -> None:
    """By halves, as OpenBLAS multiplies by a real triangle about three times as fast as it inverts one."""
    if len(lower) <= 96 or lower.dtype.kind == "c":
        lower[...] = routine("trtri", lower.dtype)(lower, lower=1)[0]
        return
    multiply = routine("trmm", lower.dtype)
    half = len(lower) // 2
    first = lower[:half, :half]
    corner = lower[half:, :half]
    last = lower[half:, half:]
    _invert_triangle(first)
    _invert_triangle(last)
    corner[...] = multiply(-1.0, last, multiply(1.0, first, corner, side=1, lower=1), lower=1, overwrite_b=1)
