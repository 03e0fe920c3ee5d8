"""The convex relaxation `½‖data − Σ_n C_n h_n‖² + lam Σ_n ‖h_n‖`, and its five solvers."""

from .api import group_lasso, group_lasso_path

__all__ = ["group_lasso", "group_lasso_path"]
