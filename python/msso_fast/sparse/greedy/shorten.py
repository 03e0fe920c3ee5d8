"""A tall problem as a square one with the same Gram matrix, which is all that a pursuit sees."""

from typing import Any

import numpy as np
import scipy.linalg

from ...core import linalg
from ...core.types import Array
from ...kernels import Run

_TALL = 4  # rows for each column
_LEAST_ENTRIES = 1 << 16  # below which nothing is gained
_STEPS_FOR_THE_GRAM = 1 / 24  # of a pursuit, for each column, that cost as much as the Gram matrix
_LEAST_RCOND = 1e-4  # of the factor; the Gram matrix has its square, and loses that many digits
_NEARLY_EXACT = 1e-6  # a residual whose digits the Gram matrix would not keep


def shortened(systems: Any, data: Any, k: Any, run: Run) -> tuple[Any, Any]:
    """Systems and data on which every choice of columns has the same weights and residual norm, or those given."""
    are_plain = type(systems) is type(data) is np.ndarray and isinstance(k, int | np.integer)
    if not are_plain or systems.ndim != 2 or systems.size < _LEAST_ENTRIES:
        return systems, data
    length, count = systems.shape
    is_valid = data.ndim <= 2 and data.shape[-1:] == (length,) and {systems.dtype.kind, data.dtype.kind} <= set("biufc")
    pays = length >= _TALL * count and k >= _STEPS_FOR_THE_GRAM * count
    if not (is_valid and pays):
        return systems, data
    with np.errstate(all="ignore"), run.threaded_blas(length * count**2 / 2):
        return _factorised(systems.astype(np.result_type(systems, float), copy=False), data) or (systems, data)


def _factorised(matrix: Array, data: Array) -> tuple[Array, Array] | None:
    gram = matrix.conj().T @ matrix
    lengths = np.sqrt(gram.diagonal().real)
    gram /= np.outer(lengths, lengths)
    if not (np.isfinite(gram).all() and np.isfinite(data).all()):
        return None
    potrf, pocon = scipy.linalg.get_lapack_funcs(("potrf", "pocon"), (gram,))
    factor, failed = potrf(gram)
    if failed or pocon(factor, np.abs(gram).sum(axis=0).max())[0] < _LEAST_RCOND**2:
        return None
    factor *= lengths
    along = scipy.linalg.solve_triangular(factor, (data.conj() @ matrix).conj().T, "C")
    rest = np.linalg.norm(data.T - matrix @ scipy.linalg.solve_triangular(factor, along), axis=0)
    if linalg.energy(np.asarray(rest)) <= _NEARLY_EXACT**2 * linalg.energy(along):
        return None
    return linalg.padded(factor, len(factor) + 1), np.concatenate([along, [rest]]).T
