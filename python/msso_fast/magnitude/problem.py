"""A checked problem `‖data − A x‖² + ‖R |x|‖²`, with the weight folded into A and lam into R."""

import functools
import math
from typing import Any, Self

import numpy as np
import scipy

from ..core import checks, linalg, memory
from ..core.errors import InputError
from ..core.types import Array, ArrayLike
from ..kernels import Run


class Problem:
    """`columns` holds the columns of A as rows: an array, compressed rows or an operator. `penalty` is R."""

    def __init__(self, columns: Any, data: Array, penalty: Any, run: Run) -> None:
        self.columns = columns
        self.data = data
        self.penalty = penalty
        self.run = run
        self.count, self.length = columns.shape
        self.dense = isinstance(columns, np.ndarray)
        self.operator = isinstance(columns, scipy.sparse.linalg.LinearOperator)
        self._matrix = columns.T
        # Magnitudes are real, so to them a complex R is its two parts, one above the other.
        parts = scipy.sparse.vstack([penalty.real, penalty.imag]) if penalty.dtype.kind == "c" else penalty
        self.real_penalty = scipy.sparse.csc_array(parts, copy=True)
        self.real_penalty.sum_duplicates()

    @classmethod
    def checked(cls, a: Any, data: ArrayLike, r: Any, lam: float, weight: Any, run: Run, *others: Array) -> Self:
        """The problem that a user's arguments describe. It is complex if any of them, or of `others`, is."""
        stays_as_it_is = scipy.sparse.issparse(a) or isinstance(a, scipy.sparse.linalg.LinearOperator)
        matrix: Any = a if stays_as_it_is else checks.numeric("a", a)
        values = checks.double("data", data)
        if matrix.ndim != 2:
            raise InputError(f"a has shape {matrix.shape}; it must be (M, N)")
        values = checks.same_shape("data", values, "a column of a", matrix.shape[:1])
        penalty = _checked_penalty(r, matrix.shape[1]) * math.sqrt(checks.number("lam", lam, zero=True))
        root = _root_of_weight(weight, len(values))
        dtype = checks.double_type(matrix, values, root, *others)
        if weight is None:
            return cls(_columns(matrix, None, dtype), checks.packed(values, dtype), penalty, run)
        factor = scipy.sparse.diags_array(root) if root.ndim == 1 else root
        return cls(_columns(matrix, factor, dtype), checks.packed(factor.T @ values, dtype), penalty, run)

    @functools.cached_property
    def energies(self) -> Array:
        """The diagonal of `AᴴA`."""
        return linalg.norms(self.columns) ** 2 if self.dense else _row_energies(self.columns)

    @functools.cached_property
    def penalty_diagonal(self) -> Array:
        """The diagonal of `RᴴR`."""
        return _row_energies(self.real_penalty.T)

    @functools.cached_property
    def gram(self) -> Array:
        """The columns of `AᴴA`, as rows."""
        if self.operator:
            raise InputError("method 'lcqp' needs the entries of a, which a LinearOperator does not give; use 'maco'")
        memory.require(3 * self.count**2 * self.data.itemsize, f"the Gram matrix of {self.count} unknowns")
        if not self.dense:
            return np.ascontiguousarray((self.columns @ self.columns.conj().T).toarray())
        with self.run.threaded_blas(self.count**2 * self.length):
            return linalg.gram(self.columns).T

    def residual(self, x: Array) -> Array:
        return self.data - self._matrix @ x

    def correlate(self, vector: Array) -> Array:
        """`Aᴴ vector`."""
        return (self.columns @ vector.conj()).conj()

    def cost(self, x: Array) -> float:
        return linalg.energy(self.residual(x)) + linalg.energy(self.real_penalty @ np.abs(x))


def _row_energies(matrix: Any) -> Array:
    squares = scipy.sparse.csr_array((np.abs(matrix.data) ** 2, matrix.indices, matrix.indptr), matrix.shape)
    return np.asarray(squares @ np.ones(matrix.shape[1]))


def _columns(matrix: Any, root: Any, dtype: Any) -> Any:
    """Those of the weighted matrix, as rows, in the form in which it came."""
    if isinstance(matrix, scipy.sparse.linalg.LinearOperator):
        try:
            checks.finite("a", matrix.rmatvec(np.ones(matrix.shape[0], dtype)))
        except NotImplementedError:
            raise InputError("a is a LinearOperator without rmatvec; its adjoint is needed too") from None
        return matrix.T if root is None else matrix.T @ scipy.sparse.linalg.aslinearoperator(root)
    if scipy.sparse.issparse(matrix):
        columns = scipy.sparse.csr_array(matrix.T, dtype=dtype, copy=True)
        columns.sum_duplicates()
        checks.finite("a", columns.data)
    else:
        memory.require(2 * matrix.size * np.dtype(dtype).itemsize, "a in double precision")
        columns = checks.finite("a", checks.packed(matrix.T, dtype))
    weighted = columns if root is None else columns @ root
    return scipy.sparse.csr_array(weighted) if scipy.sparse.issparse(weighted) else checks.packed(weighted, dtype)


def _dense(name: str, matrix: Any) -> Any:
    if not scipy.sparse.issparse(matrix):
        return matrix
    memory.require(16 * math.prod(matrix.shape), f"{name} as a dense matrix")
    return matrix.toarray()


def _checked_penalty(r: Any, count: int) -> Any:
    if not scipy.sparse.issparse(r):
        has_no_rows = getattr(r, "shape", None) == (0, count)
        r = np.zeros((1, count)) if has_no_rows else np.atleast_2d(checks.double("r", r))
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
