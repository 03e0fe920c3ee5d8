"""A checked problem `‖data − A x‖² + ‖R |x|‖²`, with the weight folded into A and lam into R."""

import functools
import math
from typing import Any, Self

import numpy as np
import scipy.sparse

from ..core import checks, linalg, memory
from ..core.errors import InputError
from ..core.types import Array, ArrayLike
from ..kernels import Run


class Problem:
    """`columns` holds the columns of A as rows. `penalty` is R, in compressed columns."""

    def __init__(self, columns: Array, data: Array, penalty: Any, run: Run) -> None:
        self.columns, self.data, self.penalty, self.run = columns, data, penalty, run
        self.count, self.length = columns.shape
        self.energies = linalg.norms(columns) ** 2
        # Magnitudes are real, so to them a complex R is its two parts, one above the other.
        parts = scipy.sparse.vstack([penalty.real, penalty.imag]) if penalty.dtype.kind == "c" else penalty
        self.real_penalty = scipy.sparse.csc_array(parts, copy=True)
        self.real_penalty.sum_duplicates()

    @classmethod
    def checked(cls, a: ArrayLike, data: ArrayLike, r: Any, lam: float, weight: Any, run: Run, *others: Array) -> Self:
        """The problem that a user's arguments describe. It is complex if any of them, or of `others`, is."""
        matrix, values = checks.numeric("a", _dense("a", a)), checks.double("data", data)
        if matrix.ndim != 2:
            raise InputError(f"a has shape {matrix.shape}; it must be (M, N)")
        values = checks.same_shape("data", values, "a column of a", matrix.shape[:1])
        penalty = _checked_penalty(r, matrix.shape[1]) * math.sqrt(checks.number("lam", lam, zero=True))
        root = _root_of_weight(weight, len(values))
        dtype = checks.double_type(matrix, values, root, *others)
        memory.require(2 * matrix.size * np.dtype(dtype).itemsize, "a in double precision")
        columns = checks.finite("a", checks.packed(matrix.T, dtype))
        if weight is not None:
            columns, values = (part * root if root.ndim == 1 else part @ root for part in (columns, values))
        return cls(columns, checks.packed(values, dtype), penalty, run)

    @functools.cached_property
    def gram(self) -> Array:
        """The columns of `AᴴA`, as rows."""
        memory.require(3 * self.count**2 * self.columns.itemsize, f"the Gram matrix of {self.count} unknowns")
        with self.run.threaded_blas(self.count**2 * self.length):
            return linalg.gram(self.columns).T

    def residual(self, x: Array) -> Array:
        return self.data - x @ self.columns

    def correlate(self, vector: Array) -> Array:
        """`Aᴴ vector`."""
        return (self.columns @ vector.conj()).conj()

    def cost(self, x: Array) -> float:
        return linalg.energy(self.residual(x)) + linalg.energy(self.real_penalty @ np.abs(x))


def _dense(name: str, matrix: Any) -> Any:
    if not scipy.sparse.issparse(matrix):
        return matrix
    memory.require(16 * math.prod(matrix.shape), f"{name} as a dense matrix")
    return matrix.toarray()


def _checked_penalty(r: Any, count: int) -> Any:
    if not scipy.sparse.issparse(r):
        r = np.zeros((1, count)) if getattr(r, "shape", None) == (0, count) else np.atleast_2d(checks.double("r", r))
    if r.ndim != 2 or r.shape[1] != count:
        raise InputError(f"r has shape {r.shape}; it must have {count} columns, as a has")
    penalty = scipy.sparse.csc_array(r, dtype=checks.double_type(r))
    checks.finite("r", penalty.data)
    return penalty


def _root_of_weight(weight: Any, length: int) -> Array:
    """S with `‖e‖²_weight = ‖e S‖²`; a vector for a diagonal one."""
    if weight is None:
        return np.ones(length)
    values = checks.double("weight", _dense("weight", weight))
    if values.shape not in ((length,), (length, length)):
        raise InputError(f"weight has shape {values.shape}; it must be ({length},) or ({length}, {length})")
    if values.ndim == 1:
        if (values := checks.real("weight", values)).min() < 0:
            raise InputError(f"weight must not be negative, but it holds {values.min():.3g}")
        return np.sqrt(values)
    precision = 1e-5 if getattr(weight, "dtype", None) in (np.float32, np.complex64) else 1e-10
    if np.abs(values - values.conj().T).max() > precision * np.abs(values).max():
        raise InputError("weight must be Hermitian and positive semi-definite, but it differs from its adjoint")
    spectrum, vectors = np.linalg.eigh(values)
    if spectrum[0] < -precision * np.abs(spectrum).max():
        raise InputError(f"weight must be positive semi-definite, but it has the eigenvalue {spectrum[0]:.3g}")
    return np.ascontiguousarray(vectors.conj() * np.sqrt(np.maximum(spectrum, 0)))
