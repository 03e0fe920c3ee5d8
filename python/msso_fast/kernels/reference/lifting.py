"""Twins of cpp/recon/lifting.hpp."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core.types import Array


def lifted_gram(differences: Array, sums: Array, gram: Array, threads: int, /) -> None:
    taps = (len(sums) + 1) // 2, (sums.shape[1] + 1) // 2
    toeplitz = sliding_window_view(differences, taps)[::-1, ::-1]
    hankel = sliding_window_view(sums, taps)
    np.add(toeplitz, hankel, out=gram.reshape(*taps, *taps))


def lifted_sums(matrix: Array, differences: Array, sums: Array, /) -> None:
    rows = (len(sums) + 1) // 2
    columns = (sums.shape[1] + 1) // 2
    entries = np.triu(matrix).reshape(rows, columns, rows, columns)
    for table, shifted in ((differences, entries[::-1, ::-1]), (sums, entries)):
        bands = np.zeros((columns, len(table), columns))
        for i, part in enumerate(shifted):
            bands[:, i : i + rows] += part
        for j, band in enumerate(bands):
            table[:, j : j + columns] += band
