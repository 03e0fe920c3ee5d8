"""MACO, MACO-LCQP and IQML (Björk and Stoica, sections 2 and 3). Each yields (x, cost) after every iteration."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from ..core.nonnegative import minimise_quadratic
from ..core.types import Array
from .point import Point, phases_of
from .problem import Problem
from .quadratic import add_into, normal_matrix, regularised_least_squares

Iterates: TypeAlias = Iterator[tuple[Array, float]]

_REFRESH = 50  # iterations


def cyclic(problem: Problem, x: Array, accelerate: bool) -> Iterates:
    """Sweep over the phases, then over the magnitudes."""
    # A sweep reads N² entries of the Gram matrix, or M N of A and works on each twice.
    point = Point(problem, x, gram=problem.count <= 1.5 * problem.length)
    return _alternate(point, point.sweep_magnitudes, accelerate)


def lcqp(problem: Problem, x: Array, accelerate: bool) -> Iterates:
    """Sweep over the phases, then solve for all magnitudes at once."""
    point, normal = Point(problem, x, gram=True), normal_matrix(problem.real_penalty)

    def solve_magnitudes() -> None:
        phases, hessian = point.phases, np.empty(problem.gram.shape)
        for first in range(0, problem.count, 32):  # bands that stay in cache
            band = slice(first, first + 32)
            hessian[band] = (problem.gram[band] * phases.conj() * phases[band, None]).real
        add_into(hessian, normal)
        gradient = problem.real_penalty.T @ point.roughness - (phases.conj() * point.running).real
        with problem.run.threaded_blas(problem.count**3 / 6):
            point.magnitudes = minimise_quadratic(hessian, gradient, point.magnitudes)
        point.refresh()

    return _alternate(point, solve_magnitudes, accelerate)


def iqml(problem: Problem, x: Array, accelerate: bool) -> Iterates:
    """Hold the phases inside the penalty, and solve the quadratic problem. This need not lower the cost."""
    while True:
        x = regularised_least_squares(problem, phases_of(x))
        yield x, problem.cost(x)


def _alternate(point: Point, update_magnitudes: Callable[[], None], accelerate: bool) -> Iterates:
    """With `accelerate`, go on along the last change where that lowers the cost. The residual is linear in x, so
    trying costs no product."""
    last, streak = None, 0
    for iteration in itertools.count(1):
        point.sweep_phases()
        update_magnitudes()
        x, running = point.x, point.running.copy()
        if accelerate and last is not None:
            momentum = (streak + 1) / (streak + 4)
            moved = point.move_if_better(x + momentum * (x - last[0]), running + momentum * (running - last[1]))
            streak = streak + 1 if moved else streak // 2
        last = x, running
        if iteration % _REFRESH == 0:
            point.refresh()
            last = None
        yield point.x, point.cost()


class Method(NamedTuple):
    """`limit` is the default of `max_iter`. A `monotone` method never raises the cost."""

    iterate: Callable[[Problem, Array, bool], Iterates]
    limit: int
    monotone: bool = True


METHODS = {"maco": Method(cyclic, 20_000), "lcqp": Method(lcqp, 2_000), "iqml": Method(iqml, 100, monotone=False)}
