"""Any command over subjects, slices and grids of parameters, on Dask."""

from .runner import run_batch

__all__ = ["run_batch"]
