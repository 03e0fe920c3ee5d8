"""Waveforms from the files that scanners play."""

from os import PathLike

from ...core import checks
from ..formats.pulseq_reader import read_first_pulse
from ..hardware.scanner import Scanner
from .waveforms import Waveforms


def read_pulseq(
    path: str | PathLike[str], scanner: Scanner | None = None, hz_per_unit: float | None = None
) -> Waveforms:
    """What a scanner plays of a .seq, from its first RF event up to the readout that follows, or to its end.

    Args:
        path: Pulseq 1.4 or 1.5, with several channels in the pTx-Pulseq convention.
        scanner: Its nucleus, gradient delay and sense of the drive are applied.
        hz_per_unit: The amplitude in the file of `rf = 1`. The default is the file's `RfHzPerUnit`.
    """
    scanner = checks.settings("scanner", scanner, Scanner)
    return Waveforms(**vars(read_first_pulse(path, scanner, hz_per_unit)), scanner=scanner)
