"""Waveforms from the files that scanners play."""

from dataclasses import replace
from os import PathLike

from ...core import checks
from ...core.keywords import checks_keywords
from ..formats import ini_reader
from ..formats.pulseq_reader import read_first_pulse
from ..hardware.gradients import delayed
from ..hardware.scanner import Scanner
from ..maps.geometry import Geometry
from .waveforms import Waveforms


@checks_keywords()
def read_pulseq(
    path: str | PathLike[str], scanner: Scanner | None = None, hz_per_unit: float | None = None
) -> Waveforms:
    """What a scanner plays of a .seq, from its first RF event up to the next readout or repetition.

    Args:
        path: Pulseq 1.4 or 1.5, with several channels in the pTx-Pulseq convention.
        scanner: Its nucleus, gradient delay and sense of the drive are applied. For a Siemens scanner's file that
            `write_pulseq` did not write, it must have `siemens=True`.
        hz_per_unit: The amplitude in the file of `rf = 1`. The default is the file's `RfHzPerUnit`, and then
            the scanner's.

    Returns:
        The waveforms, with any rotation and RF shim of their blocks applied.

    Raises:
        InputError: The file is damaged, or uses something that is not simulated.
    """
    scanner = checks.settings("scanner", scanner, Scanner)
    return Waveforms(**vars(read_first_pulse(path, scanner, hz_per_unit)))


@checks_keywords()
def read_ini(
    path: str | PathLike[str],
    scanner: Scanner | None = None,
    *,
    orientation: str | None = None,
    geometry: Geometry | None = None,
) -> Waveforms:
    """What a scanner plays of a pTXRFPulse .ini, the file that Siemens' own sequences load.

    Args:
        path: A file of one pulse.
        scanner: Its gradient delay and sense of the drive are applied.
        orientation: That of the sequence, as in `Waveforms.write_ini`. The default is the one that this library
            wrote the file for, or that of `geometry`, or else transversal.
        geometry: Of the maps that it will be simulated on. The gradients are along its axes; by default, LAI.

    Returns:
        The waveforms, with `rf` in volts and the pulse's name as `settings["name"]`.

    Raises:
        InputError: The file is truncated, damaged or larger than 32 MB.
    """
    scanner = checks.settings("scanner", scanner, Scanner)
    samples, name = ini_reader.read_ini(path, scanner, orientation, geometry)
    if scanner.gradient_delay:
        samples = replace(samples, gradient=delayed(samples.gradient, samples.dt, scanner.gradient_delay))
    return Waveforms(**vars(samples), settings={} if name is None else {"name": name})
