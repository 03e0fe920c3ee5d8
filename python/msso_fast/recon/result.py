"""The result of a reconstruction."""

from dataclasses import dataclass

from ..core.results import Result
from ..core.types import Array


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction(Result):
    """An image and its k-space.

    Attributes:
        image: On the grid, in the precision of the data; real if `real=True`.
        kspace: The centred transform of `image`; with coil maps, of each coil's image.
        method: What was minimised.
        noise: The standard deviation of one sample, as given or as estimated.
        history: The relative change of the image in each iteration.
        edges: From `giraf`: the annihilating mask, from 0 on the edges to 1 far from them.
    """

    image: Array
    kspace: Array
    method: str
    noise: float | None
    converged: bool
    history: Array
    edges: Array | None = None

    _shown = ("method", "image", "noise", "converged")
