"""The compiled conjugate gradients, on images as NumPy holds them."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...core.types import Array
from ...kernels import Run

Operator: TypeAlias = Callable[[Array], Array]


def parts_of(image: Array) -> int:
    return 2 if image.dtype.kind == "c" else 1


def flat(image: Array) -> Array:
    """The view of an image that kernels take: (planes, rows, real numbers in a row)."""
    return image.view(image.real.dtype).reshape(-1, image.shape[-2], image.shape[-1] * parts_of(image))


def field_like(image: Array, axes: int) -> Array:
    """An unset array of one kernel image for each axis."""
    return np.empty((axes, *flat(image).shape), image.real.dtype)


def add_diffusion(weights: Array, image: Array, sign: int, total: Array, run: Run) -> None:
    """`total += sign · Dᵀ weights D image`."""
    run.kernels.add_diffusion(weights, flat(image), parts_of(image), flat(total), sign, flat(total), run.threads)


def conjugate_gradients(
    normal: Operator,
    weights: Array | None,
    precondition: Operator | Array,
    x: Array,
    residual: Array,
    steps: int,
    tolerance: float,
    run: Run,
) -> int:
    """Improve x in `(normal + Dᵀ weights D) x = b`, and its residual with it. Returns the steps taken.

    The preconditioner is an operator, or a diagonal in the layout of `flat`.
    """
    direction = np.empty_like(x)
    return run.kernels.conjugate_gradients(
        lambda: flat(normal(direction)),
        (lambda: flat(precondition(residual))) if callable(precondition) else None,
        flat(x) if callable(precondition) else precondition,
        field_like(x, 0) if weights is None else weights,
        parts_of(x),
        flat(x),
        flat(residual),
        flat(direction),
        steps,
        tolerance,
        run.threads,
    )
