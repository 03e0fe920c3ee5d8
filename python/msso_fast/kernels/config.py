"""A report of how the library runs on this machine."""

import numpy as np
import scipy

from ..core.version import VERSION
from .backend import instruction_set, instruction_sets
from .threads import blas_libraries, default_threads


def show_config() -> None:
    """Print the backend, instruction set, BLAS and threads in use."""
    name = instruction_set()
    blas = [f"{lib.internal_api} {lib.version} {getattr(lib, 'architecture', '')}".strip() for lib in blas_libraries()]
    print(f"msso-fast {VERSION}, NumPy {np.__version__}, SciPy {scipy.__version__}")
    print(f"backend: {'native' if name else 'numpy (the compiled module did not load)'}")
    print(f"instruction set: {name or 'none'} (available: {', '.join(instruction_sets()) or 'none'})")
    print(f"BLAS: {', '.join(sorted(set(blas))) or 'that of SciPy'}")
    print(f"threads: {default_threads()}")
