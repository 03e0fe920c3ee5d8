"""Fits with at most k non-zero columns."""

import copy
from collections.abc import Sequence
from typing import Any

from ..core import checks
from ..core.arguments import checks_keywords, spelt
from ..core.errors import InputError
from ..core.results import records_settings
from ..core.types import ArrayLike
from ..kernels import Progress, Run
from .algebra.systems import Systems
from .convex.path import METHODS as CONVEX
from .convex.path import Path
from .convex.retune import retuned
from .entry import problem_of
from .fit import Fit
from .greedy.lsmp import lsmp
from .greedy.mp import mp
from .greedy.omp import omp
from .greedy.shorten import shortened
from .greedy.swap import Swaps

_GREEDY = {"auto": lsmp, "mp": mp, "omp": omp, "lsmp": lsmp}
METHODS = (*_GREEDY, *CONVEX)


@checks_keywords()
@records_settings
def solve(
    systems: ArrayLike | Systems,
    data: ArrayLike,
    k: int,
    method: str = "auto",
    *,
    groups: Any = None,
    lams: ArrayLike | None = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    backend: str = "native",
    threads: int | None = None,
    progress: Progress = False,
) -> Fit:
    """Minimise `‖data − Σ_p systems[p] @ weights[p]‖` over weights with at most k non-zero columns.

    The problem is NP-hard, and each method is a way to choose the columns; their weights are then the
    least-squares ones. Fewer than k are used if more would not lower the residual.

    Args:
        systems: (P, M, N), real or complex; or (M, N) for one system, which may be a SciPy sparse matrix.
        data: (M,); or (P, M) for P outputs of one system.
        k: From 1 to N.
        method: "auto" (LSMP, then swaps of blocks while they pay: never worse); the greedy "mp", "omp" or "lsmp"; or
            the convex "newton", "irls", "rbrs", "cbcs" or "socp", which keep the k strongest columns of a
            `group_lasso` solution.
        groups: Columns that are used together or not at all: a label for each column, a list of the columns of each
            group, or the size of all groups. k then counts groups.
        lams: For a convex method, the penalties to try. The default is 14, from 0.5 to 0.01 of `lam_max`.
        tol: For a convex method, the relative duality gap of each solution.
        max_iter: For a convex method, the most iterations for each solution.
        backend: "native" or "numpy".
        threads: The default is every core.
        progress: True for a bar, or a function of the fraction done.

    Returns:
        The weights, their support and the residual's norm.

    Raises:
        InputError: An argument cannot be used.

    Examples:
        >>> mf.solve(np.eye(4), [0, 3, 0.1, 2], k=2).support.tolist()
        [1, 3]

    Zelinski, Goyal and Adalsteinsson, "Simultaneously sparse solutions to linear inverse problems with multiple
    system matrices and a single observation vector".
    """
    with Run("solve", backend, threads, progress) as run:
        problem = problem_of(*shortened(systems, data, k, run), groups, run)
        k = checks.integer("k", k, 1, problem.count)
        return sparse_fits(problem, [k], method, lams, tol, max_iter)[0]


@checks_keywords()
@records_settings
def solve_path(
    systems: ArrayLike | Systems,
    data: ArrayLike,
    k: int,
    method: str = "auto",
    *,
    groups: Any = None,
    lams: ArrayLike | None = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    backend: str = "native",
    threads: int | None = None,
    progress: Progress = False,
) -> list[Fit]:
    """Minimise the residual as `solve` does, for each of 1 to k columns. The residuals never rise.

    Args:
        systems: (P, M, N), real or complex; or (M, N) for one system, which may be a SciPy sparse matrix.
        data: (M,); or (P, M) for P outputs of one system.
        k: From 1 to N.
        method: "auto" (LSMP, then swaps of blocks while they pay: never worse); the greedy "mp", "omp" or "lsmp"; or
            the convex "newton", "irls", "rbrs", "cbcs" or "socp", which keep the k strongest columns of a `group_lasso`
            solution.
        groups: Columns that are used together or not at all: a label for each column, a list of the columns of each
            group, or the size of all groups. k then counts groups.
        lams: For a convex method, the penalties to try. The default is 14, from 0.5 to 0.01 of `lam_max`.
        tol: For a convex method, the relative duality gap of each solution.
        max_iter: For a convex method, the most iterations for each solution.
        backend: "native" or "numpy".
        threads: The default is every core.
        progress: True for a bar, or a function of the fraction done.

    Returns:
        A fit for each size, from 1 to k.

    Raises:
        InputError: An argument cannot be used.
    """
    with Run("solve", backend, threads, progress) as run:
        problem = problem_of(*shortened(systems, data, k, run), groups, run)
        k = checks.integer("k", k, 1, problem.count)
        return sparse_fits(problem, range(1, k + 1), method, lams, tol, max_iter)


def sparse_fits(
    problem: Any,
    sizes: Sequence[int],
    method: str,
    lams: ArrayLike | None = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
) -> list[Fit]:
    """One fit for each of the ascending `sizes`."""
    if checks.choice("method", method, METHODS) in CONVEX:
        lams = None if lams is None else checks.penalties("lams", lams)
        return retuned(problem, Path(problem.as_matrix(), method, tol, max_iter), lams, sizes, method)
    if lams is not None:
        raise InputError(f"lams is for the convex methods; {spelt('method', method)} has no penalty")
    fits = []
    basis = problem.basis(sizes[-1])
    candidates = problem.candidates(basis)
    history: list[float] = []
    swaps = Swaps(problem) if method == "auto" else None

    def fit() -> Fit:
        found, steps = swaps.improved(basis, candidates) if swaps else (basis, [])
        return problem.fit(found, method, history + steps)

    for size, _ in enumerate(_GREEDY[method](basis, candidates, problem.rounding), start=1):
        norm = basis.residual_norm
        history.append(norm)
        if size in sizes:
            fits.append(fit())
        problem.run.report(size / sizes[-1])
        if size == sizes[-1] or norm <= problem.rounding:
            break
    if len(fits) < len(sizes):  # the pursuit ended early
        last = fits[-1] if len(history) in sizes else fit()
        fits += [copy.deepcopy(last) for _ in sizes[len(fits) :]]
    return fits
