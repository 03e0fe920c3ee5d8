"""What `maco` returns."""

from dataclasses import dataclass

from ..core.results import Result
from ..core.types import Array


@dataclass(frozen=True, eq=False, repr=False)
class MagnitudeFit(Result):
    """The result of `maco`.

    Attributes:
        x: (N,).
        cost: `misfit + lam · roughness`.
        misfit: `‖data − a @ x‖²_weight`, the paper's fit term.
        roughness: `‖r @ |x|‖²`, the paper's smoothness term.
        method: As it was given.
        converged: Whether the cost came to rest within `max_iter`.
        history: The cost at the start and after each iteration.
        settings: The numbers, words and switches of the call that made it.
    """

    x: Array
    cost: float
    misfit: float
    roughness: float
    method: str
    converged: bool
    history: Array

    _shown = ("method", "cost", "misfit", "roughness", "converged")
