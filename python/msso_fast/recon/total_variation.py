"""Total variation, the L1 baseline of the homotopic L0 paper."""

from dataclasses import dataclass

import numpy as np

from ..core import checks
from ..core.arguments import checks_keywords, spelt
from ..core.errors import InputError
from ..core.results import records_settings
from ..core.types import Array, ArrayLike
from ..kernels import Progress, Run
from .joint import JointPrior
from .l0.trial import noise_level
from .output import Solution, reconstruction, with_background
from .result import Reconstruction
from .scan.encoding import Encoding
from .scan.samples import Scan
from .solvers.splitting import settle
from .verifier import verified

WEIGHT = 0.1  # lam over the noise level
_JOINT_SLOPE = 0.4
LAM_OR_NOISE = "give lam or noise, not both: noise serves only to choose lam"


def _even_slope(ratios: Array, _: float) -> Array:
    """Below 1, as it does not fall at edges as that of L0 does."""
    return np.full_like(ratios, _JOINT_SLOPE)


@dataclass(frozen=True)
class TotalVariation:
    """The options of `total_variation`."""

    real: bool = False
    lam: float | None = None
    transform: str = "gradient"
    tol: float | None = None
    max_iter: int = 10_000

    def __post_init__(self) -> None:
        checks.integer("max_iter", self.max_iter, 1)
        checks.number("lam", 0.0 if self.lam is None else self.lam, zero=True)

    def solve(self, scan: Scan, run: Run) -> Solution:
        encoding = Encoding.normalised(scan, self.real, run)
        with run.stage(0.0, 0.3):
            level = noise_level(encoding) if self.lam is None else None
        weight = float(self.lam or 0.0) if level is None else WEIGHT * level
        expected = weight / WEIGHT  # a larger weight is meant to leave the samples, as more noise would
        with run.stage(0.3, 1.0):
            image, history, stop = settle(
                encoding, self.transform, weight, lambda _: 1.0, self.tol, self.max_iter, expected
            )
        image = with_background(scan, image) if self.transform == "gradient" else image
        return verified(Solution(encoding.scan, image, "total variation", level, history, stop), encoding, expected)

    def across_frames(self) -> JointPrior:
        if self.transform != "gradient":
            raise InputError(f"{spelt('joint', True)} is on the gradient; it takes no {spelt('transform')}")
        name = "total variation, across frames"
        return JointPrior(name, _even_slope, self.real, self.max_iter, False, 1.0, self.lam, self.tol)


@checks_keywords()
@records_settings
def total_variation(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    maps: ArrayLike | None = None,
    coords: ArrayLike | None = None,
    lam: float | None = None,
    *,
    real: bool = False,
    noise: float | None = None,
    transform: str = "gradient",
    shape: tuple[int, ...] | None = None,
    tol: float | None = None,
    max_iter: int = 10_000,
    backend: str = "native",
    threads: int | None = None,
    progress: Progress = False,
) -> Reconstruction:
    """Minimise `½‖A image − kspace‖² + lam · peak · Σ |∇ image|`, where `peak` is that of the zero-filled image.

    So `lam` does not depend on the data's scale. Its default makes `lam · peak` a tenth of the noise level, and
    0 keeps the samples exactly. With a wavelet `transform`, the sum is over its coefficients. The solver is ADMM;
    it stops when the image changes by less than `tol`, which is 1e-3 with coil maps or coords and 1e-4 without.
    The other arguments are those of `homotopic_l0`.

    Args:
        kspace: Centred, (nx, ny[, nz]); with `coords`, any shape. With `maps`, a coil axis comes first.
        mask: Where k-space was sampled. The default is `kspace != 0`; with `coords`, everywhere.
        maps: (coils, nx, ny[, nz]), or (sets, coils, nx, ny[, nz]), such as from `coil_maps`.
        coords: Positions off the grid, from -n/2 to n/2: the shape of one coil's samples, and an axis for x, y[, z].
        lam: The weight, relative to that peak. The default follows from the noise.
        real: The image is real, so each sample gives its mirror image too, as in partial Fourier.
        noise: The standard deviation of one complex sample. None estimates it; 0 keeps the samples.
        transform: "gradient", or an orthogonal wavelet such as "db4".
        shape: Of the image, with `coords`. The default is that of `maps`, or the smallest that holds `coords`.
        tol: The relative change of the image at which to stop.
        max_iter: Reaching it gives a `ConvergenceWarning`.
        backend: "native" or "numpy".
        threads: The default is every core.
        progress: True for a bar, or a function of the fraction done.

    Returns:
        The image, its k-space and the noise level.

    Raises:
        InputError: An argument cannot be used.

    Examples:
        >>> truth = mf.simulate.shepp_logan((32, 32))
        >>> kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(truth), norm="ortho"))
        >>> kspace *= mf.simulate.variable_density((32, 32), 0.6)
        >>> mf.total_variation(kspace, lam=0.01).converged
        True
    """
    if lam is not None and noise is not None:
        raise InputError(LAM_OR_NOISE)
    method = TotalVariation(real, lam, transform, tol, max_iter)
    with Run("total variation", backend, threads, progress) as run:
        return reconstruction(method.solve(Scan.checked(kspace, mask, maps, coords, shape, noise), run), run)
