"""Homotopic L0 reconstruction, as users call it."""

from ...core.arguments import checks_keywords
from ...core.results import records_settings
from ...core.types import ArrayLike
from ...kernels import Progress, Run
from ..output import reconstruction
from ..result import Reconstruction
from ..scan.samples import Scan
from .method import HomotopicL0


@checks_keywords()
@records_settings
def homotopic_l0(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    maps: ArrayLike | None = None,
    coords: ArrayLike | None = None,
    prior: str = "geman-mcclure",
    real: bool = False,
    noise: float | None = None,
    *,
    edges: str = "auto",
    transform: str = "gradient",
    scheme: str = "fast",
    effort: float = 1.0,
    shape: tuple[int, ...] | None = None,
    max_iter: int = 100_000,
    backend: str = "native",
    threads: int | None = None,
    progress: Progress = False,
) -> Reconstruction:
    """Minimise `½‖A image − kspace‖² + lam Σ ρ(|∇ image|, σ)` while σ falls, so that the sum comes to count edges.

    A applies the coil maps, the Fourier transform and the sampling. ρ is scaled to a slope of 1 at zero. lam and
    the last σ are multiples of the noise level, so nothing depends on the data's scale. The problem is not convex,
    and the minimum is a local one.

    Args:
        kspace: Centred, (nx, ny[, nz]); with `coords`, any shape. With `maps`, a coil axis comes first.
        mask: Where k-space was sampled. The default is `kspace != 0`; with `coords`, everywhere.
        maps: (coils, nx, ny[, nz]), or (sets, coils, nx, ny[, nz]), such as from `coil_maps`.
        coords: Positions off the grid, from -n/2 to n/2: the shape of one coil's samples, and an axis for x, y[, z].
        prior: ρ: "geman-mcclure", "laplace", "log" or "lp".
        real: The image is real, so each sample gives its mirror image too, as in partial Fourier.
        noise: The standard deviation of one complex sample. None estimates it; 0 keeps the samples.
        edges: "sharp" takes `|∇ image|` at each pixel, for piecewise-constant images. "soft" takes its RMS over the
            pixel's neighbours, for tissue. "auto" lets the data choose.
        transform: "gradient", or an orthogonal wavelet such as "db4".
        scheme: "fast", or "paper" for Jacobi PCG with the real and imaginary parts apart.
        effort: Above 1, σ falls more slowly, which recovers an image from fewer samples.
        shape: Of the image, with `coords`. The default is that of `maps`, or the smallest that holds `coords`.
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
        >>> bool(abs(mf.homotopic_l0(kspace, noise=0).image - truth).max() < 0.01)
        True

    Trzasko and Manduca, "Highly undersampled magnetic resonance image reconstruction via homotopic
    L0-minimization".
    """
    method = HomotopicL0(real, prior, edges, transform, scheme, effort, max_iter)
    with Run("homotopic L0", backend, threads, progress) as run:
        return reconstruction(method.solve(Scan.checked(kspace, mask, maps, coords, shape, noise), run), run)
