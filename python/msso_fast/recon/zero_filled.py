"""Reconstruction without a prior."""

from dataclasses import dataclass

from ..core.arguments import checks_keywords
from ..core.results import records_settings
from ..core.types import ArrayLike
from ..kernels import Progress, Run
from .output import Solution, reconstruction
from .result import Reconstruction
from .scan.encoding import Encoding
from .scan.samples import Scan


@dataclass(frozen=True)
class ZeroFilled:
    """The options of `zero_filled`."""

    real: bool = False

    def solve(self, scan: Scan, run: Run) -> Solution:
        return Solution(scan, Encoding(scan, scan.image_type(self.real), run).zero_filled, "zero-filled")


@checks_keywords()
@records_settings
def zero_filled(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    maps: ArrayLike | None = None,
    coords: ArrayLike | None = None,
    *,
    real: bool = False,
    shape: tuple[int, ...] | None = None,
    backend: str = "native",
    threads: int | None = None,
    progress: Progress = False,
) -> Reconstruction:
    """Minimise `‖image‖` subject to the samples, for each coil, and combine the coils by least squares.

    Off the grid this is approximate: the samples are weighted by their inverse density. The arguments are those
    of `homotopic_l0`.

    Args:
        kspace: Centred, (nx, ny[, nz]); with `coords`, any shape. With `maps`, a coil axis comes first.
        mask: Where k-space was sampled. The default is `kspace != 0`; with `coords`, everywhere.
        maps: (coils, nx, ny[, nz]), or (sets, coils, nx, ny[, nz]), such as from `coil_maps`.
        coords: Positions off the grid, from -n/2 to n/2: the shape of one coil's samples, and an axis for x, y[, z].
        real: The image is real, so each sample gives its mirror image too, as in partial Fourier.
        shape: Of the image, with `coords`. The default is that of `maps`, or the smallest that holds `coords`.
        backend: "native" or "numpy".
        threads: The default is every core.
        progress: True for a bar, or a function of the fraction done.

    Returns:
        The image and its k-space.

    Raises:
        InputError: An argument cannot be used.
    """
    scan = Scan.checked(kspace, mask, maps, coords, shape)
    with Run("zero-filled", backend, threads, progress) as run:
        return reconstruction(ZeroFilled(real).solve(scan, run), run)
