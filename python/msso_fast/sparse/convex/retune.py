"""Strictly K-sparse fits from convex ones (Zelinski, Goyal and Adalsteinsson, section 5.3.3)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.types import Array
from ..fit import Fit
from .path import Path


def retuned(problem: Any, path: Path, lams: Array | None, sizes: Sequence[int], method: str) -> list[Fit]:
    """For each size K: refit the K strongest rows of the solution for each lam, and keep the best of those fits.

    Zero rows rank after the others, by their correlation with the residual.
    """
    lams = path.grid(14, 0.5, 0.01) if lams is None else np.sort(lams)[::-1]
    best: dict[int, tuple[float, Fit]] = {}
    last: list[int] = []
    converged = True
    for done, lam in enumerate(lams):
        with problem.run.stage(done / len(lams), (done + 1) / len(lams)):
            convex = path.fit(float(lam))
        converged &= convex.converged
        ranking = np.lexsort((-path.scores, -path.problem.strengths(convex.weights)))
        blocks = ranking[: sizes[-1]].tolist()
        if blocks == last:
            continue
        last = blocks
        basis = problem.basis(sizes[-1])
        for size, block in enumerate(blocks, start=1):
            if basis.residual_norm > problem.rounding:
                basis.add(block)
            if size in sizes and (size not in best or basis.residual_norm < best[size][0] - problem.rounding):
                fit = replace(problem.fit(basis, method, convex.history), gap=convex.gap, lam=convex.lam)
                best[size] = basis.residual_norm, fit
    return [replace(best[size][1], converged=converged) for size in sizes]
