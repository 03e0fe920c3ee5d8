"""Twins of cpp/sparse/columns.hpp."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from ...core import linalg
from ...core.types import Array

_FEW_COLUMNS = 16  # for which slicing a sparse matrix costs more than a loop


@dataclass(frozen=True)
class Columns:
    """Correlations and factors are (outputs, columns of a span)."""

    state: Array
    gram: Callable[[slice], Array]
    correlate: Callable[[slice], Array]
    add: Callable[[slice, Array], None]
    misfit: Callable[[Array, Array], float]


def project_outputs(coefficients: Array, overlaps: Array, correlations: Array, energies: Array, /) -> None:
    correlations += coefficients @ overlaps
    energies[...] = linalg.column_energies(correlations)


def gram_columns(gram: Array, weights: Array, correlations: Array, energy: float) -> Columns:
    first_weights = weights.copy()
    first_correlations = correlations.copy()

    def add(span: slice, factors: Array) -> None:
        correlations[...] += factors @ gram[span]

    def misfit(point: Array, state: Array) -> float:
        return energy - float(np.vdot(point - first_weights, state + first_correlations).real)

    return Columns(
        correlations, lambda span: gram[span, span].T, lambda span: correlations[:, span].copy(), add, misfit
    )


def dense_columns(rows: Array, residuals: Array) -> Columns:
    def add(span: slice, factors: Array) -> None:
        residuals[...] += factors @ rows[span]

    def correlate(span: slice) -> Array:
        return (residuals.conj() @ rows[span].T).conj()

    def gram(span: slice) -> Array:
        return rows[span].conj() @ rows[span].T

    return Columns(residuals, gram, correlate, add, lambda _, state: linalg.energy(state))


def sparse_columns(
    begins: Array, ends: Array, rows: Array, entries: Array, scales: Array, overlaps: Array, residual: Array
) -> Columns:
    length = len(residual) - overlaps.shape[1]
    below = np.arange(length, len(residual))
    places = [np.append(rows[begin:end], below) for begin, end in zip(begins, ends)]
    values = [
        np.append(entries[begin:end], more) * scale for begin, end, more, scale in zip(begins, ends, overlaps, scales)
    ]
    pointers = np.cumsum([0, *map(len, values)])
    stacked = scipy.sparse.csr_array(
        (np.concatenate(values), np.concatenate(places), pointers), (len(values), len(residual))
    )
    adjoint = (stacked.conj() * np.where(np.arange(len(residual)) < length, 1, -1)).tocsr()
    signed = [np.where(where < length, 1, -1) * column.conj() for where, column in zip(places, values)]

    def correlate(span: slice) -> Array:
        if span.stop - span.start > _FEW_COLUMNS:
            return (adjoint[span] @ residual).T
        return np.array([column @ residual[where] for column, where in zip(signed[span], places[span])]).T

    def add(span: slice, factors: Array) -> None:
        for column, where, factor in zip(values[span], places[span], factors.T):
            residual[where] += column[:, None] * factor

    def misfit(_: Array, state: Array) -> float:
        return linalg.energy(state[:length]) - linalg.energy(state[length:])

    return Columns(residual, lambda span: (adjoint[span] @ stacked[span].T).toarray(), correlate, add, misfit)
