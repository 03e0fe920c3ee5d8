"""Twins of cpp/sparse/pursuit.hpp."""

import numpy as np

from ...core import linalg
from ...core.types import Array

DEPENDENT_COLUMN = 1e-22
DEPENDENT_PIVOT = 1e-13


def extend_basis(basis: Array, rank: int, columns: Array, coordinates: Array, pivots: Array, /) -> int:
    old = basis[:rank]
    coordinates[:, rank:] = 0
    coordinates[:, :rank] = (columns.conj() @ old.T).conj()
    rest = columns - coordinates[:, :rank] @ old
    inverse = linalg.reciprocal(_energies(columns))
    added = 0
    while added < min(len(columns), len(basis) - rank):
        shares = _energies(rest) * inverse
        pivot = int(np.argmax(shares * (1 + 1e-9) >= shares.max()))
        if shares[pivot] <= DEPENDENT_COLUMN:
            break
        unit = basis[rank + added] = rest[pivot] / np.linalg.norm(rest[pivot])
        along = coordinates[:, rank + added] = (rest @ unit.conj()) * (inverse > 0)
        rest -= along[:, None] * unit
        pivots[added], inverse[pivot] = pivot, 0
        added += 1
    fresh = basis[rank : rank + added]
    fresh -= (fresh.conj() @ old.T).conj() @ old
    fresh[...] = np.linalg.inv(np.linalg.cholesky(fresh @ fresh.conj().T)) @ fresh
    return added


def project_blocks(grams: Array, correlations: Array, overlaps: Array, coefficients: Array, sign: float, /) -> None:
    local = np.ascontiguousarray(overlaps.transpose(2, 0, 1))
    signed = sign * local.conj()
    grams += signed @ local.transpose(0, 2, 1)
    correlations += signed @ coefficients


def block_gains(grams: Array, correlations: Array, energies: Array, gains: Array, /) -> None:
    grams, correlations, inverse = grams.copy(), correlations.copy(), linalg.reciprocal(energies)
    block = np.arange(len(grams))
    gains[:] = 0
    for _ in range(grams.shape[1]):
        shares = np.einsum("npp->np", grams).real * inverse
        pivot = shares.argmax(axis=1)
        row, value = grams[block, pivot], correlations[block, pivot]
        reciprocal = linalg.reciprocal(row[block, pivot].real * (shares[block, pivot] > DEPENDENT_PIVOT))
        gains += np.abs(value) ** 2 * reciprocal
        factor = row.conj() * reciprocal[:, None]
        grams -= factor[:, :, None] * row[:, None, :]
        correlations -= factor * value[:, None]
        inverse[block, pivot] = 0


def _energies(rows: Array) -> Array:
    return np.einsum("pm,pm->p", rows.conj(), rows).real
