"""Thread counts, for the kernels and for BLAS."""

import functools
import os
import threading
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that it is found below)
from threadpoolctl import ThreadpoolController

from ..core import host


def default_threads() -> int:
    """The cores that this process may use, or `OMP_NUM_THREADS` if that is fewer."""
    cores = host.cores()
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(asked)) if asked.isdigit() and int(asked) > 0 else cores


@functools.cache
def blas_libraries() -> list[Any]:
    """The BLAS libraries that are loaded. Wheels of NumPy and of SciPy each bring their own."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class BlasLimit:
    """The thread count of BLAS. It is global, so concurrent solvers share it, and the last to end restores it."""

    def __init__(self) -> None:
        self._saved: list[int] = []
        self._reset()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    def acquire(self) -> None:
        """Hold BLAS to one thread: its idle threads spin, and would take cores from the kernels."""
        with self._lock:
            if self._users == 0:
                self._saved = [library.get_num_threads() for library in blas_libraries()]
                self._set([1] * len(self._saved))
            self._users += 1

    def widen(self, threads: int) -> None:
        """Set the thread count of SciPy's BLAS, unless another solver is running."""
        with self._lock:
            if self._users == 1:
                self._set([1 if "numpy" in library.filepath else threads for library in blas_libraries()])

    def release(self) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._set(self._saved)

    @staticmethod
    def _set(counts: list[int]) -> None:
        for library, count in zip(blas_libraries(), counts):
            library.set_num_threads(count)


blas_limit = BlasLimit()
