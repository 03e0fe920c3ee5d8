"""Reconstruction without a prior."""

from dataclasses import dataclass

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
    """
    scan = Scan.checked(kspace, mask, maps, coords, shape)
    with Run("zero-filled", backend, threads, progress) as run:
        return reconstruction(ZeroFilled(real).solve(scan, run), run)
