"""The backend, threads and progress report of one call to a solver."""

import contextvars
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np

from ..core import checks
from ..core.errors import InputError
from . import backend as backends
from . import reference
from .threads import blas_limit, default_threads

Progress: TypeAlias = bool | Callable[[float], object] | None

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")

_WORTH_THREADS = 2e8  # multiply-adds in one BLAS call


class Run:
    """A context that holds the `backend=`, `threads=` and `progress=` of a public function."""

    def __init__(self, name: str, backend: str = "native", threads: int | None = None, progress: Progress = False):
        self.kernels = backends.load(backend)
        self.native = self.kernels is not reference
        self.threads = default_threads() if threads is None else checks.integer("threads", threads, 1, 4096)
        if not (progress is None or isinstance(progress, int) or callable(progress)):
            raise InputError(f"progress must be True, False or a function of the fraction done, not {progress!r}")
        self._name = name
        self._backend = backend
        self._progress = progress
        self._bar: Any = None
        self._pool: ThreadPoolExecutor | None = None
        self._done = 0.0
        self._span = (0.0, 1.0)

    def __enter__(self) -> Self:
        if self._progress and not callable(self._progress):
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"
            self._bar = tqdm(total=1.0, desc=self._name, bar_format=layout, leave=False)
        blas_limit.acquire()
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        blas_limit.release()
        if self._pool is not None:
            self._pool.shutdown(wait=error is None, cancel_futures=True)
        if error is None:
            self.report(1.0)
        if self._bar is not None:
            self._bar.close()

    def map(self, function: Callable[[_Item], _Value], items: Sequence[_Item]) -> Iterator[_Value]:
        """`map` on the threads, for NumPy and FFT work of half a millisecond or more for each item."""
        if self.threads == 1 or len(items) == 1:
            return map(function, items)
        self._pool = self._pool or ThreadPoolExecutor(self.threads)
        return self._pool.map(function, items)

    def each(self, function: Callable[[_Item, "Run"], _Value], items: Sequence[_Item]) -> Iterator[_Value]:
        """`map` for whole solvers: each gets a run of its own, with its share of the threads.

        Only as many items are begun as there are threads, and one more, so that few results wait in memory.
        """
        if len(items) == 1:
            yield function(items[0], self)
            return
        # Once it has freed a block this large, glibc keeps the threads' temporary arrays for reuse. Otherwise it hands
        # each back, and the threads queue for fresh pages. The block is never touched, so it costs nothing.
        np.empty(30 << 20, np.uint8)
        stopped = threading.Event()
        waiting = deque[Future[_Value]]()

        def go_on(_: float) -> None:
            if stopped.is_set():
                raise KeyboardInterrupt

        def work(item: _Item) -> _Value:
            with Run(self._name, self._backend, max(1, self.threads // len(items)), go_on) as share:
                return function(item, share)

        with ThreadPoolExecutor(self.threads) as pool:
            try:
                for index in range(len(items) + self.threads):
                    if index < len(items):
                        waiting.append(pool.submit(contextvars.copy_context().run, work, items[index]))
                    if index >= self.threads:
                        yield waiting.popleft().result()
                        self.report((index + 1 - self.threads) / len(items))
            finally:  # the solvers end at their next report
                stopped.set()
                pool.shutdown(cancel_futures=True)

    def report(self, fraction: float) -> None:
        """Say how much of the current stage is done. The user's figure never goes back."""
        if not self._progress:
            return
        start, length = self._span
        self._done = max(self._done, min(start + length * min(fraction, 1.0), 1.0))
        if callable(self._progress):
            self._progress(self._done)
        else:
            self._bar.update(self._done - self._bar.n)

    def stage(self, start: float, end: float) -> AbstractContextManager[None]:
        """Let reports inside fill the given part of the current stage."""
        return self._stage(start, end) if self._progress else nullcontext()

    @contextmanager
    def _stage(self, start: float, end: float) -> Iterator[None]:
        outer = self._span
        self._span = (outer[0] + outer[1] * start, outer[1] * (end - start))
        try:
            yield
            self.report(1.0)
        finally:
            self._span = outer

    @contextmanager
    def threaded_blas(self, work: float) -> Iterator[None]:
        """Give the threads to SciPy's BLAS, for calls of about `work` multiply-adds."""
        if self.threads == 1 or work < _WORTH_THREADS:
            yield
            return
        blas_limit.widen(self.threads)
        try:
            yield
        finally:
            blas_limit.widen(1)
