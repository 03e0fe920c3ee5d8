"""Waveforms from the files that scanners play."""

from dataclasses import replace
from os import PathLike

from ...core import checks
from ...core.keywords import checks_keywords
from ..formats import ini_reader
from ..formats.pulseq_reader import read_first_pulse
from ..hardware.gradients import delayed
from ..hardware.scanner import Scanner
from .waveforms import Waveforms


@checks_keywords()
def read_pulseq(
    path: str | PathLike[str], scanner: Scanner | None = None, hz_per_unit: float | None = None
) -> Waveforms:
    """What a scanner plays of a .seq, from its first RF event up to the next readout or repetition.

    Args:
        path: Pulseq 1.4 or 1.5, with several channels in the pTx-Pulseq convention.
        scanner: Its nucleus, gradient delay and sense of the drive are applied.
        hz_per_unit: The amplitude in the file of `rf = 1`. The default is the file's `RfHzPerUnit`, and then
            the scanner's.

    Returns:
        The waveforms, with any rotation and RF shim of their blocks applied.

    Raises:
        InputError: The file is damaged, or uses something that is not simulated.
    """
    scanner = checks.settings("scanner", scanner, Scanner)
    return Waveforms(**vars(read_first_pulse(path, scanner, hz_per_unit)), scanner=scanner)


@checks_keywords()
def read_ini(path: str | PathLike[str], scanner: Scanner | None = None) -> Waveforms:
    """What a scanner plays of a pTXRFPulse .ini, the file that Siemens' own sequences load.

    Args:
        path: A file of one pulse.
        scanner: Its gradient delay and sense of the drive are applied.

    Returns:
        The waveforms, with `rf` in volts and the pulse's name as `settings["name"]`.

    Raises:
        InputError: The file is truncated, damaged or larger than 32 MB.
    """
    scanner = checks.settings("scanner", scanner, Scanner)
    samples, name = ini_reader.read_ini(path, scanner)
    if scanner.gradient_delay:
        samples = replace(samples, gradient=delayed(samples.gradient, samples.dt, scanner.gradient_delay))
    return Waveforms(**vars(samples), scanner=scanner, settings={} if name is None else {"name": name})
