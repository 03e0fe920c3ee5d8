"""The convex relaxation `½‖data − Σ_n C_n h_n‖² + lam Σ_n ‖h_n‖`, and its five solvers for several systems."""
