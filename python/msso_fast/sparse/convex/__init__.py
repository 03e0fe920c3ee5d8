"""The group lasso. `path.py` drives each method on a working set."""
