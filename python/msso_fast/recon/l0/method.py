"""The course of homotopic L0: find the noise, choose the kind of edges, and solve for them."""

from dataclasses import dataclass

from ...core import checks
from ...core.arguments import spelt
from ...core.errors import InputError
from ...core.types import Array
from ...kernels import Run
from ..joint import JointPrior
from ..output import Solution, with_background, with_texture
from ..scan.encoding import Encoding
from ..scan.samples import Scan
from ..verifier import verified
from .continuation import Continuation, has_texture, is_sparse
from .paper_scheme import paper_scheme
from .priors import PRIORS
from .trial import first_level, noise_level, trial


@dataclass(frozen=True)
class HomotopicL0:
    """The options of `homotopic_l0`."""

    real: bool = False
    prior: str = "geman-mcclure"
    edges: str = "auto"
    transform: str = "gradient"
    scheme: str = "fast"
    effort: float = 1.0
    max_iter: int = 100_000

    def __post_init__(self) -> None:
        checks.choice("prior", self.prior, PRIORS)
        checks.choice("edges", self.edges, ("auto", "sharp", "soft"))
        paper = checks.choice("scheme", self.scheme, ("fast", "paper")) == "paper"
        if paper and (self.transform != "gradient" or self.edges == "soft"):
            raise InputError(f"scheme='paper' has only {spelt('transform', 'gradient')} and sharp edges")
        checks.number("effort", self.effort)
        checks.integer("max_iter", self.max_iter, 1)

    def solve(self, scan: Scan, run: Run) -> Solution:
        encoding = Encoding.normalised(scan, self.real, run)
        gradient = self.transform == "gradient"
        if self.scheme == "paper":
            kind = "the paper's scheme"
            level = noise_level(encoding)
            image, history, stop = paper_scheme(encoding.with_bits(64), self.prior, level, self.effort, self.max_iter)
        else:
            level, sure = first_level(encoding.scan) if gradient else (noise_level(encoding), True)
            solver = Continuation(encoding, PRIORS[self.prior], level, self.effort, self.max_iter)
            if gradient:
                image, kind = self._edges(solver, sure)
            else:
                kind = self.transform
                image = solver.wavelet(self.transform, self.edges)
            level = solver.noise
            history = solver.history
            stop = solver.stop
        if kind == "soft edges" and level:
            image = with_texture(encoding, image)
        image = with_background(scan, image) if gradient else image
        solution = Solution(encoding.scan, image, f"homotopic L0 ({self.prior}, {kind})", level, history, stop)
        return verified(solution, encoding, level)

    def across_frames(self) -> JointPrior:
        if self.transform != "gradient" or self.edges == "sharp" or self.scheme == "paper":
            raise InputError(
                f"{spelt('joint', True)} has soft edges on the gradient; it takes no {spelt('transform')}, "
                f"{spelt('edges')} or scheme="
            )
        name = f"homotopic L0 ({self.prior}, across frames)"
        return JointPrior(name, PRIORS[self.prior], self.real, self.max_iter, True, self.effort)

    def _edges(self, solver: Continuation, noise_known: bool) -> tuple[Array, str]:
        """The image for a sparse gradient, and the kind of edges that it has."""
        encoding = solver.encoding
        run = solver.encoding.run
        edges = self.edges
        start = None
        if solver.noise > 0 and edges == "auto" and noise_known and not encoding.diagonal:
            with run.stage(0.0, 0.7):  # most such scans are of tissue, and then need no trial
                soft = solver.soft(encoding, None)
            if has_texture(soft) or trial(solver, True).edges == "soft":
                return soft, "soft edges"
            edges = "sharp"
            start = soft
        elif solver.noise > 0 and (edges == "auto" or not noise_known):
            with run.stage(0.0, 0.7):
                verdict = trial(solver, noise_known)
            solver.noise = verdict.noise
            if edges == "auto":
                edges = verdict.edges
            start = verdict.images.get(edges)
        with run.stage(0.0 if start is None else 0.7, 1.0):
            if edges != "soft":
                if start is None or not (encoding.diagonal or start.ndim == 3):
                    start = solver.search(encoding, "gradient")
                if edges == "sharp" or is_sparse(start, encoding.scan):
                    return solver.sharp(encoding, start, solver.noise), "sharp edges"
                start = None
            return solver.soft(encoding, start), "soft edges"
