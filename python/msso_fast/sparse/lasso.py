"""The group lasso, as users call it."""

from typing import Any

from ..core import checks
from ..core.arguments import checks_keywords
from ..core.errors import InputError
from ..core.results import records_settings
from ..core.types import ArrayLike
from ..kernels import Progress, Run
from .algebra.systems import Systems
from .convex.choose import by_l_curve, by_noise
from .convex.path import Path
from .entry import problem_of
from .fit import Fit


@checks_keywords()
@records_settings
def group_lasso(
    systems: ArrayLike | Systems,
    data: ArrayLike,
    lam: float | str | None = None,
    method: str = "newton",
    tol: float = 1e-8,
    *,
    noise: float | None = None,
    groups: Any = None,
    block_weights: ArrayLike | None = None,
    max_iter: int | None = None,
    backend: str = "native",
    threads: int | None = None,
    progress: Progress = False,
) -> Fit:
    """Minimise `½‖data − Σ_p systems[p] @ weights[p]‖² + lam Σ_g block_weights[g] ‖weights[:, group g]‖`.

    Args:
        systems: (P, M, N), real or complex; or (M, N) for one system, which may be a SciPy sparse matrix.
        data: (M,); or (P, M) for P outputs of one system.
        lam: The penalty, or "lcurve" to take the corner of the L-curve. 0 gives a least-squares fit.
        method: "newton" (the fastest), or the paper's "irls", "rbrs", "cbcs" or "socp".
        tol: The relative duality gap at which to stop. It bounds the relative error of the objective.
        noise: In place of `lam`: the standard deviation of one datum. The residual is made that large.
        groups: Columns that are used together or not at all: a label for each column, a list of the columns of each
            group, or the size of all groups. The default is a group for each column.
        block_weights: One for each group, in the order of the sorted labels. 0 leaves a group unpenalised, and inf
            excludes it. The default is 1, whatever its size.
        max_iter: Most sweeps or steps. Reaching it gives a `ConvergenceWarning`.
        backend: "native" or "numpy".
        threads: The default is every core.
        progress: True for a bar, or a function of the fraction done.

    Returns:
        The weights, with the duality gap that they reached.

    Raises:
        InputError: An argument cannot be used.

    Examples:
        >>> mf.group_lasso(np.eye(3), [3, 0.5, -2], lam=1).weights.round(6).tolist()
        [[2.0, 0.0, -1.0]]

    Zelinski, Goyal and Adalsteinsson, "Simultaneously sparse solutions to linear inverse problems with multiple
    system matrices and a single observation vector".
    """
    if (lam is None) == (noise is None):
        raise InputError("give either lam (a number, or 'lcurve') or noise, and not both")
    with Run("group lasso", backend, threads, progress) as run:
        problem = problem_of(systems, data, groups, run, convex=True).as_matrix()
        path = Path(problem, method, tol, max_iter, block_weights)
        if noise is not None:
            return by_noise(path, checks.number("noise", noise))
        if isinstance(lam, str):
            checks.choice("lam, if not a number,", lam, ["lcurve"])
            return by_l_curve(path)
        return path.fit(checks.number("lam", lam, zero=True))


@checks_keywords()
@records_settings
def group_lasso_path(
    systems: ArrayLike | Systems,
    data: ArrayLike,
    lams: ArrayLike | None = None,
    method: str = "newton",
    tol: float = 1e-8,
    *,
    groups: Any = None,
    block_weights: ArrayLike | None = None,
    max_iter: int | None = None,
    backend: str = "native",
    threads: int | None = None,
    progress: Progress = False,
) -> list[Fit]:
    """Minimise the objective of `group_lasso` for each of `lams`, each from the solution for the next larger.

    The fits come in the order of `lams`. The default is 20 values in geometric steps from `lam_max`, the least
    that gives all zeros, down to a hundredth of it.

    Args:
        systems: (P, M, N), real or complex; or (M, N) for one system, which may be a SciPy sparse matrix.
        data: (M,); or (P, M) for P outputs of one system.
        lams: The penalties, each zero or positive.
        method: "newton" (the fastest), or the paper's "irls", "rbrs", "cbcs" or "socp".
        tol: The relative duality gap at which to stop. It bounds the relative error of the objective.
        groups: Columns that are used together or not at all: a label for each column, a list of the columns of each
            group, or the size of all groups. The default is a group for each column.
        block_weights: One for each group, in the order of the sorted labels. 0 leaves a group unpenalised, and inf
            excludes it. The default is 1, whatever its size.
        max_iter: Most sweeps or steps. Reaching it gives a `ConvergenceWarning`.
        backend: "native" or "numpy".
        threads: The default is every core.
        progress: True for a bar, or a function of the fraction done.

    Returns:
        A fit for each.

    Raises:
        InputError: An argument cannot be used.
    """
    with Run("group lasso", backend, threads, progress) as run:
        problem = problem_of(systems, data, groups, run, convex=True).as_matrix()
        path = Path(problem, method, tol, max_iter, block_weights)
        return path.fits(path.grid(20, 1.0, 0.01) if lams is None else checks.penalties("lams", lams))
