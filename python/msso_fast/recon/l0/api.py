"""Homotopic L0 reconstruction, as users call it."""

from ...core import checks
from ...core.errors import InputError
from ...core.results import records_settings
from ...core.types import ArrayLike
from ...kernels import Progress, Run
from ..output import reconstruction, with_background
from ..result import Reconstruction
from ..scan.encoding import Encoding
from ..scan.noise import noise_level
from ..scan.samples import Scan
from .continuation import Continuation
from .paper_scheme import paper_scheme
from .priors import PRIORS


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
        maps: (coils, nx, ny[, nz]), such as from `coil_maps`.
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

    Trzasko and Manduca, "Highly undersampled magnetic resonance image reconstruction via homotopic
    L0-minimization".
    """
    checks.choice("prior", prior, PRIORS)
    checks.choice("edges", edges, ("auto", "sharp", "soft"))
    if checks.choice("scheme", scheme, ("fast", "paper")) == "paper" and (transform != "gradient" or edges == "soft"):
        raise InputError("scheme='paper' has only transform='gradient' and sharp edges")
    effort, max_iter = checks.number("effort", effort), checks.integer("max_iter", max_iter, 1)
    with Run("homotopic L0", backend, threads, progress) as run:
        encoding = Encoding.normalised(Scan.checked(kspace, mask, maps, coords, shape), real, run)
        scan = encoding.scan
        level = noise_level(scan, noise)
        if scheme == "paper":
            image, history, stop = paper_scheme(encoding.with_bits(64), prior, level, effort, max_iter)
            kind = "the paper's scheme"
        else:
            solver = Continuation(encoding, PRIORS[prior], level, effort, max_iter)
            gradient = transform == "gradient"
            image, kind = solver.solve(edges, noise is not None) if gradient else (solver.wavelet(transform), transform)
            level = solver.noise
            history = solver.history
            stop = solver.stop
        image = with_background(scan, image) if transform == "gradient" else image
        return reconstruction(scan, image, f"homotopic L0 ({prior}, {kind})", level, history, stop, run)
