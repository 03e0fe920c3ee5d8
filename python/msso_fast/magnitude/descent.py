"""Runs a method until its cost rests."""

import itertools
import math

from ..core import linalg
from ..core.errors import warn_unconverged
from ..core.types import Array
from .methods import METHODS
from .problem import Problem
from .quadratic import regularised_least_squares


def descend(
    problem: Problem, x: Array, name: str, tol: float, max_iter: int | None, accelerate: bool = True
) -> tuple[Array, list[float], bool]:
    """Iterate from x until the cost rests. Returns the last x, the costs, and whether it converged."""
    method = METHODS[name]
    history = [problem.cost(x)]
    rounding = 1e-15 * linalg.energy(problem.data)
    for point, cost in itertools.islice(method.iterate(problem, x, accelerate), max_iter or method.limit):
        change = history[-1] - cost
        if change < 0 and method.monotone:  # only rounding can raise the cost
            return x, history, True
        x = point
        history.append(cost)
        if abs(change) <= tol * cost + rounding:
            return x, history, True
        if 0 < tol < 1 and cost > 0:
            problem.run.report(math.log(abs(change) / cost) / math.log(tol))
    advice = "raise max_iter or tol"
    if not method.monotone:
        advice = f"{name.upper()} need not converge; use method='maco'"
    warn_unconverged(f"{name} did not converge in {len(history) - 1} iterations; {advice}")
    return x, history, False


def iqml_start(problem: Problem) -> Array:
    """The iterate of IQML with the least cost."""
    method = METHODS["iqml"]
    best = regularised_least_squares(problem)
    least = last = problem.cost(best)
    for x, cost in itertools.islice(method.iterate(problem, best, False), method.limit):
        if cost < least:
            best, least = x, cost
        if abs(last - cost) <= 1e-6 * cost:
            break
        last = cost
    return best
