"""The lifted matrix written out, and the two slow solvers that work on it (Ongie, section 1)."""

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from numpy.lib.stride_tricks import sliding_window_view


def lifting(shape, taps, circular=False):
    """The sparse map from centred k-space to the entries of its lifted matrix, which has `prod(taps)` columns."""
    index = np.arange(np.prod(shape)).reshape(shape)
    index = np.pad(index, [(0, n - 1) for n in taps], "wrap") if circular else index
    places = sliding_window_view(index, taps)[:, :, ::-1, ::-1].ravel()
    slopes = [2j * np.pi * (k.ravel() - n // 2) / n for k, n in zip(np.indices(shape), shape)]
    entries = np.concatenate([slope[places] for slope in slopes])
    return scipy.sparse.csr_array(
        (entries, (np.arange(len(entries)), np.tile(places, 2))), (len(entries), np.prod(shape))
    )


def singular_value_thresholding(kspace, mask, taps, power=1.0, threshold=0.1, shrink=1.0, svd=True):
    """Yield k-space after each step of ADMM on a Schatten penalty; `power=1` is the nuclear norm.

    The threshold, a share of the largest value, falls by `shrink`. Without `svd`, the small Gram matrix is used.
    """
    lift, x, free = lifting(mask.shape, taps), (kspace * mask).ravel(), ~mask.ravel()
    adjoint, weights = lift.conj().T.tocsr(), np.maximum(abs(lift).power(2).sum(axis=0), 1e-30)
    lifted = (lift @ x).reshape(-1, np.prod(taps))
    cut, dual = threshold * np.linalg.norm(lifted, 2), np.zeros_like(lifted)
    while True:
        shifted = lifted + dual
        if svd:  # of the triangular factor, as the left vectors are not needed
            _, values, rows = np.linalg.svd(np.linalg.qr(shifted, mode="r"))
            squares, vectors = values**2, rows.conj().T
        else:
            squares, vectors = np.linalg.eigh(shifted.conj().T @ shifted)
        kept = np.maximum(1 - (cut / np.sqrt(np.maximum(squares, 1e-30))) ** (2 - power), 0)
        low_rank = shifted @ ((vectors * kept) @ vectors.conj().T)
        x[free] = (adjoint @ (low_rank - dual).ravel() / weights)[free]
        lifted = (lift @ x).reshape(lifted.shape)
        dual, cut = (dual + lifted - low_rank) * shrink, cut * shrink
        yield x.reshape(mask.shape)


def explicit_irls(kspace, mask, taps):
    """Yield k-space after each step of IRLS on the log-determinant, with the valid convolution."""
    lift, x, free = lifting(mask.shape, taps), (kspace * mask).ravel(), np.flatnonzero(~mask)
    part, columns, epsilon = lift[:, free], np.prod(taps), None
    adjoint, scales = part.conj().T, scipy.sparse.diags(1 / abs(part).power(2).sum(axis=0))
    while True:
        lifted = (lift @ x).reshape(-1, columns)
        gram = lifted.conj().T @ lifted
        epsilon = np.linalg.norm(gram, 2) / 100 if epsilon is None else epsilon / 3
        weight = scipy.linalg.inv(gram + epsilon * np.eye(columns))

        def normal(change, weight=weight):
            return adjoint @ ((part @ change).reshape(-1, columns) @ weight).ravel()

        operator = scipy.sparse.linalg.LinearOperator((len(free),) * 2, normal, dtype=complex)
        x[free] -= scipy.sparse.linalg.cg(operator, adjoint @ (lifted @ weight).ravel(), rtol=1e-2, M=scales)[0]
        yield x.reshape(mask.shape)
