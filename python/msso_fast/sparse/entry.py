"""From a user's arguments to the algebra that suits them."""

from typing import Any

import numpy as np
import scipy

from ..core import checks
from ..core.errors import InputError
from ..core.types import ArrayLike
from ..kernels import Run
from .algebra.matrix_problem import MatrixProblem
from .algebra.systems import Systems
from .algebra.systems_problem import SystemsProblem


def problem_of(
    systems: Any, data: ArrayLike, groups: Any, run: Run, convex: bool = False
) -> SystemsProblem | MatrixProblem:
    """To a pursuit, one dense system with one output is several systems, as their kernels are faster."""
    if hasattr(systems, "matvec") and not scipy.sparse.issparse(systems):
        raise InputError(
            f"systems is a LinearOperator ({type(systems).__name__}), but these solvers need its columns; give an "
            "array or a sparse matrix"
        )
    if isinstance(systems, Systems):
        if groups is not None:
            raise InputError("groups needs systems as an array or a sparse matrix")
        return SystemsProblem.checked(systems, data, run)
    if groups is None and not scipy.sparse.issparse(systems):
        systems = checks.numeric("systems", systems)
        if systems.ndim == 3 and (len(systems) > 1 or not convex):
            return SystemsProblem.checked(systems, data, run)
        if systems.ndim == 2 and not convex and np.size(checks.numeric("data", data)) == len(systems):
            return SystemsProblem.checked(systems, data, run)
    return MatrixProblem.checked(systems, data, groups, run)
