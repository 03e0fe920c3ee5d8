"""Total variation, the L1 baseline of the homotopic L0 paper."""

from ..core import checks
from ..core.errors import InputError
from ..core.results import records_settings
from ..core.types import ArrayLike
from ..kernels import Progress, Run
from .output import reconstruction, with_background
from .result import Reconstruction
from .scan.encoding import Encoding
from .scan.noise import noise_level
from .scan.samples import Scan
from .solvers.splitting import settle

WEIGHT = 0.1  # lam over the noise level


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
    """
    if lam is not None and noise is not None:
        raise InputError("give lam or noise, not both: noise serves only to choose lam")
    max_iter = checks.integer("max_iter", max_iter, 1)
    with Run("total variation", backend, threads, progress) as run:
        encoding = Encoding.normalised(Scan.checked(kspace, mask, maps, coords, shape), real, run)
        scan = encoding.scan
        level = noise_level(scan, noise) if lam is None else None
        weight = checks.number("lam", lam, zero=True) if level is None else WEIGHT * level
        image, history, stop = settle(encoding, transform, weight, lambda _: 1.0, tol, max_iter)
        image = with_background(scan, image) if transform == "gradient" else image
        return reconstruction(scan, image, "total variation", level, history, stop, run)
