"""Simultaneous sparse approximation. Knows no MRI."""

from .fit import Fit
from .lasso import group_lasso, group_lasso_path
from .solve import solve, solve_path
from .systems import Systems

__all__ = ["Fit", "Systems", "group_lasso", "group_lasso_path", "solve", "solve_path"]
