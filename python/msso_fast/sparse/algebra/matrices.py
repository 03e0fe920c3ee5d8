"""A dense or a sparse matrix A, behind the few products that solvers need. Vectors are the rows of an array."""

import functools
import itertools
from typing import Any

import numpy as np
import scipy

from ...core import checks, linalg, memory
from ...core.errors import InputError
from ...core.types import Array
from ...kernels import Run
from .systems import Systems

_NEARLY_DENSE = 0.04  # share of entries from which on BLAS multiplies columns faster, zeros and all
_TOGETHER = 1 << 20  # entries
_IN_CACHE = 1 << 16
_BAND_ROWS = 16
_PASSES_FOR_A_COPY = 20
_MANY_ENTRIES = 200_000
_FEW_ROWS = 0.1  # a product with many entries costs more than picking this share of the rows


class DenseMatrix:
    """Stored by rows or by columns, as it came."""

    sparse = False

    def __init__(self, array: Array, dtype: Any) -> None:
        if array.dtype != dtype or not (array.flags.aligned and array.flags.forc):
            memory.require(array.size * np.dtype(dtype).itemsize, "systems in double precision")
            array = np.array(array, dtype)
        self.array: Any = array
        self.shape = array.shape
        self.dtype = array.dtype
        self.entries = array.size

    def correlate(self, vectors: Array) -> Array:
        """`Aᴴ vector` for each."""
        return (vectors.conj() @ self.array).conj()

    def checked_correlate(self, vectors: Array) -> Array:
        """The same, if all entries are finite. Any other would show in the result, which spares a pass over them."""
        with np.errstate(all="ignore"):
            correlations = self.correlate(vectors)
        is_proven = np.isfinite(correlations[:1]).all() and vectors[:1].all()  # BLAS may skip a zero
        if not (self.sparse or is_proven):
            checks.finite("systems", self.array.T if self.array.flags.f_contiguous else self.array)
        return correlations

    def columns(self, chosen: Array) -> Any:
        """As rows, in this matrix's own form."""
        return self.array.T[chosen]

    def dense_columns(self, chosen: Array) -> Array:
        return self.columns(chosen)

    def all_columns(self) -> Any:
        return self.array.T

    def products(self, left: Any, right: Any) -> Array:
        """`[j, k]` is `right[k]ᴴ left[j]`, for results of `columns`."""
        return left @ right.conj().T

    def energies(self) -> Array:
        """Of the columns."""
        return linalg.column_energies(self.all_columns().T)


class NarrowMatrix(DenseMatrix):
    """Of single-precision or whole numbers, less a mean for each column. It is widened a band at a time.

    Only a solver that passes over it many times gets one copy in double precision.
    """

    def __init__(self, array: Array, dtype: Any, means: Array | None = None) -> None:
        self.array = array
        self.shape = array.shape
        self.dtype = np.dtype(dtype)
        self.entries = array.size
        self._means = means
        self._passes = 0

    def correlate(self, vectors: Array) -> Array:
        self._passes += 1
        if self._passes > _PASSES_FOR_A_COPY or self.array.dtype == self.dtype:
            return (vectors.conj() @ self.all_columns().T).conj()
        total = np.zeros((len(vectors), self.shape[1]), self.dtype)
        conjugates = vectors.conj()
        height = self.shape[0] if self.array.flags.f_contiguous else _BAND_ROWS
        width = max(_IN_CACHE // height, 1)
        for left, top in itertools.product(range(0, self.shape[1], width), range(0, self.shape[0], height)):
            rows = slice(top, top + height)
            columns = slice(left, left + width)
            total[:, columns] += conjugates[:, rows] @ self.array[rows, columns].astype(self.dtype)
        if self._means is not None:
            total -= np.outer(conjugates.sum(axis=1), self._means)
        return total.conj()

    def columns(self, chosen: Array) -> Any:
        rows = self.array.T[chosen].astype(self.dtype, copy=False)
        return rows if self._means is None else rows - self._means[chosen, None]

    def all_columns(self) -> Any:
        if self.array.dtype != self.dtype or self._means is not None:
            memory.require(self.entries * self.dtype.itemsize, "systems in double precision")
            self.array = np.subtract(self.array, 0 if self._means is None else self._means, dtype=self.dtype)
            self._means = None
        return self.array.T


class BlockMatrix(DenseMatrix):
    """Several systems: column n of system p is column `n P + p`. Columns are taken in whole blocks."""

    def __init__(self, systems: Systems, run: Run) -> None:
        self.systems = systems
        self._run = run
        self._width, length, count = systems.shape
        self.shape = length, count * self._width
        self.dtype = np.dtype(systems.dtype)
        self.entries = length * count * self._width

    def correlate(self, vectors: Array) -> Array:
        products = self.systems.multiply(vectors.conj(), self._run)
        return np.conjugate(products.transpose(1, 2, 0), order="C").reshape(len(vectors), self.shape[1])

    def columns(self, chosen: Array) -> Any:
        return self.systems.blocks(chosen[:: self._width] // self._width, self._run).reshape(-1, self.shape[0])

    def all_columns(self) -> Any:
        memory.require(self.entries * self.dtype.itemsize, "all columns of the systems")
        return self.columns(np.arange(self.shape[1]))


def matrix_of(array: Any, dtype: Any) -> DenseMatrix:
    """In the form that suits it."""
    if isinstance(array, DenseMatrix):
        return array
    if scipy.sparse.issparse(array):
        return SparseMatrix(array, dtype)
    narrow = array.itemsize < np.dtype(dtype).itemsize or array.dtype.kind in "iu"
    return (NarrowMatrix if narrow and array.size > _TOGETHER else DenseMatrix)(array, dtype)


class SparseMatrix(DenseMatrix):
    """By compressed columns, whose rows ascend."""

    sparse = True

    def __init__(self, given: Any, dtype: Any) -> None:
        if given.ndim != 2 or 0 in given.shape or given.shape[0] >= 2**31:
            raise InputError(f"systems has shape {given.shape}; a sparse matrix must be (M, N), and not empty")
        array = given if given.format == "csc" and given.dtype == dtype else scipy.sparse.csc_array(given, dtype=dtype)
        if not array.has_canonical_format:
            array = array.copy()
            array.sum_duplicates()
        checks.finite("systems", array.data)
        self.array = array
        self.shape = array.shape
        self.dtype = array.dtype
        self.entries = array.nnz
        self.pointers = array.indptr.astype(np.int64)
        self.indices = checks.packed(array.indices, np.int32)
        self._rows = array.T
        self._sparse_passes = 0

    def correlate(self, vectors: Array) -> Array:
        if self.entries > _MANY_ENTRIES:
            used = vectors.any(axis=0)
            are_few = np.count_nonzero(used) < _FEW_ROWS * used.size
            self._sparse_passes += int(are_few)
            if are_few and self._sparse_passes > _PASSES_FOR_A_COPY:
                return np.ascontiguousarray(vectors[:, used].conj() @ self._by_rows[used]).conj()
        return np.ascontiguousarray((self._rows @ vectors.conj().T).T).conj()

    @functools.cached_property
    def _by_rows(self) -> Any:
        """A pursuit's vectors touch few rows, so it reads only those."""
        return self.array.tocsr()

    def columns(self, chosen: Array) -> Any:
        return self._rows[chosen]

    def all_columns(self) -> Any:
        return self._rows

    def dense_columns(self, chosen: Array) -> Array:
        memory.require(len(chosen) * self.shape[0] * self.dtype.itemsize, f"{len(chosen)} columns of the matrix")
        rows = np.zeros((len(chosen), self.shape[0]), self.dtype)
        for row, begin, end in zip(rows, self.pointers[chosen].tolist(), self.pointers[chosen + 1].tolist()):
            row[self.indices[begin:end]] = self.array.data[begin:end]
        return rows

    def products(self, left: Any, right: Any) -> Array:
        if right.nnz < _NEARLY_DENSE * right.shape[0] * right.shape[1]:
            return (left @ right.conj(copy=False).T).toarray(order="C")
        step = max(1, _TOGETHER // right.shape[0])
        if step >= self.shape[0]:
            return super().products(left.toarray(), right.toarray())
        total = np.zeros((left.shape[0], right.shape[0]), self.dtype)
        for first in range(0, self.shape[0], step):
            band = slice(first, first + step)
            total += super().products(left[:, band].toarray(), right[:, band].toarray())
        return total

    def energies(self) -> Array:
        owners = np.repeat(np.arange(self.shape[1]), np.diff(self.pointers))
        return np.bincount(owners, np.square(np.abs(self.array.data)), self.shape[1])
