"""From a user's arguments to the problem, and the path, that suit them."""

from typing import Any

import numpy as np
import scipy.sparse

from ..core import checks
from ..core.errors import InputError
from ..core.types import ArrayLike
from ..kernels import Run
from .convex.blocks import BlockPath
from .convex.path import Path
from .matrix.path import MatrixPath
from .matrix.problem import MatrixProblem
from .problem import Problem
from .systems import Systems


def problem_of(systems: Any, data: ArrayLike, groups: Any, run: Run, method: Any) -> Problem | MatrixProblem:
    """One dense system with one output is several systems to all methods but Newton's, as their kernels are faster."""
    if hasattr(systems, "matvec") and not scipy.sparse.issparse(systems):
        raise InputError(
            f"systems is a LinearOperator ({type(systems).__name__}), but these solvers need its columns; give an "
            "array or a sparse matrix"
        )
    plain = not (isinstance(method, str) and method == "newton")
    if isinstance(systems, Systems):
        if groups is not None:
            raise InputError("groups needs systems as an array or a sparse matrix")
        return Problem.checked(systems, data, run)
    if groups is None and not scipy.sparse.issparse(systems):
        systems = checks.numeric("systems", systems)
        several = systems.ndim == 3 and (plain or len(systems) > 1)
        if several or (plain and systems.ndim == 2 and np.size(checks.numeric("data", data)) == len(systems)):
            return Problem.checked(systems, data, run)
    return MatrixProblem.checked(systems, data, groups, run)


def path_of(
    problem: Problem | MatrixProblem,
    method: str,
    tol: float,
    max_iter: int | None,
    block_weights: ArrayLike | None = None,
) -> Path:
    if isinstance(problem, Problem):
        return BlockPath(problem, method, tol, max_iter, block_weights)
    return MatrixPath(problem, method, tol, max_iter, block_weights)
