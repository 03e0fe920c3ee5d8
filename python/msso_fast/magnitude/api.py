"""Least squares with smooth magnitudes, as users call it."""

from typing import Any

import numpy as np

from ..core import checks, linalg
from ..core.arguments import checks_keywords
from ..core.results import records_settings
from ..core.types import ArrayLike
from ..kernels import Progress, Run
from .descent import descend, iqml_start
from .methods import METHODS
from .problem import Problem
from .quadratic import regularised_least_squares
from .result import MagnitudeFit


@checks_keywords()
@records_settings
def maco(
    a: Any,
    data: ArrayLike,
    r: Any,
    lam: float,
    weight: ArrayLike | None = None,
    method: str = "maco",
    x0: ArrayLike | str | None = None,
    *,
    tol: float = 1e-10,
    max_iter: int | None = None,
    accelerate: bool = True,
    backend: str = "native",
    threads: int | None = None,
    progress: Progress = False,
) -> MagnitudeFit:
    """Minimise `‖data − a @ x‖²_weight + lam ‖r @ |x|‖²`. It is not convex, so the minimum is a local one.

    Args:
        a: (M, N): an array, a SciPy sparse matrix or a `LinearOperator` with an adjoint. Neither is made dense, but
            "lcqp" needs a dense `aᴴ a` and so takes no operator. If it, `data`, `weight` and `x0` are all real,
            so is x.
        data: (M,).
        r: (rows, N), dense or sparse.
        lam: Zero or positive.
        weight: (M,), or a positive semi-definite (M, M).
        method: "maco" (element-wise sweeps), "lcqp" (all magnitudes at once) or "iqml". The first two never raise
            the cost. IQML is a heuristic, and may never converge.
        x0: The start: a vector, "iqml" for IQML's best iterate, or None for least squares with `lam ‖r @ x‖²`.
        tol: The relative change of the cost at which to stop.
        max_iter: Reaching it gives a `ConvergenceWarning`.
        accelerate: Extrapolate where that lowers the cost. False gives the paper's own iterates.
        backend: "native" or "numpy".
        threads: The default is every core.
        progress: True for a bar, or a function of the fraction done.

    Returns:
        x, and the two terms of its cost.

    Raises:
        InputError: An argument cannot be used.

    Examples:
        >>> mf.maco(np.eye(2), [1, -3], [[1, -1]], lam=0.5).x.round(3).tolist()
        [1.5, -2.5]

    Björk and Stoica, "Magnitude-constrained sequence design with application in MRI".
    """
    checks.choice("method", method, METHODS)
    tol = checks.number("tol", tol, zero=True)
    max_iter = None if max_iter is None else checks.integer("max_iter", max_iter, 1)
    if isinstance(x0, str):
        checks.choice("x0, if not a vector,", x0, ["iqml"])
    given = [] if x0 is None or isinstance(x0, str) else [checks.double("x0", x0)]
    with Run(method, backend, threads, progress) as run:
        problem = Problem.checked(a, data, r, lam, weight, run, *given)
        if given:
            x = checks.same_shape("x0", given[0], "a row of a", (problem.count,)).astype(problem.data.dtype)
        elif x0 is None:
            x = regularised_least_squares(problem)
        else:
            x = iqml_start(problem)
        x, history, converged = descend(problem, x, method, tol, max_iter, accelerate)
        misfit = linalg.energy(problem.residual(x))
        roughness = linalg.energy(r @ np.abs(x))
        return MagnitudeFit(x, misfit + lam * roughness, misfit, roughness, method, converged, np.array(history))
