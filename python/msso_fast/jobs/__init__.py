"""The work behind each command, from files to files. A batch and the command line both run these."""

from .job import Job
from .recon import ReconJob
from .simulate import SimulateJob
from .solve import SolveJob
from .spokes import SpokesJob
from .waveform import WaveformJob

JOBS: dict[str, type[Job]] = {
    "spokes": SpokesJob,
    "waveform": WaveformJob,
    "simulate": SimulateJob,
    "recon": ReconJob,
    "solve": SolveJob,
}

__all__ = ["JOBS", "Job"]
