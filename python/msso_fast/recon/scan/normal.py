"""AᴴA for several coils, or off the grid, in pieces that stay in the cache."""

import functools
import math
import operator
from collections.abc import Callable

import numpy as np

from ...core.types import Array
from ...kernels import Run

_SLAB = 1 << 16  # pixels of coil images that go through their transforms together
_WORTH_A_THREAD = 1 << 16  # pixels of coil images
_MOST_SHARES = 8  # each share of the coils has an image of its own to add to


class CoilNormal:
    """`Σ_coils conj(maps) blur(maps · image)`.

    If `blur` leaves the first axis alone, the rows of the image are independent, and the threads share them out.
    Otherwise they share the coils.
    """

    def __init__(self, maps: Array, blur: Callable[[Array], Array], by_rows: bool, run: Run) -> None:
        self._blur = blur
        self._by_rows = by_rows
        self._run = run
        self._dtype = maps.dtype
        self._maps = maps.reshape(*maps.shape[:2], -1).view(maps.real.dtype)
        self._coils, self._rows, *self._plane = maps.shape[1:]
        row = math.prod(self._plane)
        self._row_step = max(1, _SLAB // (row * self._coils)) if by_rows else self._rows
        self._coil_step = max(1, _SLAB // (row * self._row_step))
        count = self._rows if by_rows else self._coils
        shares = min(count, max(1, maps[0].size // _WORTH_A_THREAD), 4 * run.threads if by_rows else _MOST_SHARES)
        shares -= shares % 2 if shares > 1 else 0
        ends = [count * i // shares for i in range(shares + 1)]
        self._shares = list(map(range, ends, ends[1:]))

    def __call__(self, image: Array) -> Array:
        if self._by_rows:
            out = np.empty_like(image)
            list(self._run.map(lambda rows: self._apply(image, rows, range(self._coils), out), self._shares))
            return out
        parts = self._run.map(
            lambda share: self._apply(image, range(self._rows), share, np.empty_like(image)), self._shares
        )
        return functools.reduce(operator.iadd, parts)

    def _apply(self, image: Array, rows: range, coils: range, out: Array) -> Array:
        kernels = self._run.kernels
        real = self._maps.dtype
        length = 2 * math.prod(self._plane)
        given, total = (array.reshape(len(self._maps), -1).view(real) for array in (image, out))
        for row in rows[:: self._row_step]:
            for coil in coils[:: self._coil_step]:
                sizes = min(self._coil_step, coils.stop - coil), min(self._row_step, rows.stop - row)
                slab = np.empty((*sizes, *self._plane), self._dtype)
                kernels.spread_coils(self._maps, given, coil, row * length, slab.reshape(len(slab), -1).view(real))
                blurred = self._blur(slab).reshape(len(slab), -1).view(real)
                kernels.gather_coils(self._maps, blurred, coil, row * length, coil > coils.start, total)
        return out
