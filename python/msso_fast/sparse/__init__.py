"""Simultaneous sparse approximation. Knows no MRI."""

from .algebra.systems import Systems
from .fit import Fit
from .lasso import group_lasso, group_lasso_path
from .solve import solve, solve_path

__all__ = ["Fit", "Systems", "group_lasso", "group_lasso_path", "solve", "solve_path"]
