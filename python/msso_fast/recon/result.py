"""The result of a reconstruction."""

from dataclasses import dataclass

from ..core.results import Result
from ..core.types import Array, MaybeNone


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction(Result):
    """An image and its k-space.

    Attributes:
        image: On the grid, in the precision of the data; real if `real=True`. With two sets of maps, it has the
            magnitude of both `components` together, and the phase of the first.
        kspace: The centred transform of `image`; with coil maps, of each coil's image. `reconstruct` gives the
            latter only on request, and otherwise an empty array.
        method: What was minimised.
        noise: The standard deviation of one sample, as given or as estimated.
        converged: Whether it came to rest within its iterations.
        history: The relative change of the image in each iteration.
        edges: From `giraf`: the annihilating mask, from 0 on the edges to 1 far from them.
        components: With two sets of maps: (2, ...), the image of each set.
        axes: From `reconstruct`: the names of the image's axes, such as "x,y,slice".
        affine: From `reconstruct`, if the file says where the image lies: (4, 4), from the indices of x, y and z or
            slice to metres right, anterior and superior of the isocentre.
        voxel: From `reconstruct`, if the file gives it: the size of a voxel, in metres.
        bart_shape: From `reconstruct`: the image's length on each of BART's axes, as a .cfl file has it.
        sampling: Of a single 2-D image, the cells of k-space that hold a sample.
        unexplained: `‖A image − kspace‖ / ‖kspace‖` over the samples; of several images, that of the worst.
        noise_share: What the noise alone would give for that. A model that fits leaves about as much, or less.
        settings: The numbers, words and switches of the call that made it.
    """

    image: Array
    kspace: Array
    method: str
    noise: float | None
    converged: bool
    history: Array
    edges: Array | MaybeNone = None
    components: Array | None = None
    axes: str | None = None
    affine: Array | None = None
    voxel: Array | None = None
    bart_shape: Array | None = None
    sampling: Array | None = None
    unexplained: float | None = None
    noise_share: float | None = None

    _shown = ("method", "image", "axes", "noise", "converged")
