"""The work behind each command, from files to files. A batch and the command line both run these."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .job import Job

# What each command does. Its job is the class `<Name>Job` in the module of its name, which is loaded when it is run.
JOBS = {
    "spokes": "Design a parallel-transmit spokes pulse from B1+ maps; from 3-D maps, kT-points.",
    "control": "Design every sample of RF and gradient by optimal control, from B1+ maps.",
    "spin-echo": "Design an excitation and a refocusing pulse that meet the CPMG condition, from B1+ maps.",
    "waveform": "Design RF with smooth magnitudes for a target pattern, on a given gradient.",
    "simulate": "Play a saved pulse, a .seq or an .ini on B1+ maps; with measured flip angles, find a site's "
    "conventions.",
    "recon": "Reconstruct every slice and frame of undersampled k-space.",
    "solve": "Fit data by a few columns that all systems share.",
}


def job_class(command: str) -> "type[Job]":
    module = importlib.import_module("." + command.replace("-", "_"), __name__)
    return getattr(module, command.title().replace("-", "") + "Job")
