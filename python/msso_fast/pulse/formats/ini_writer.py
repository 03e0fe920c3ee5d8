"""Export as a pTXRFPulse .ini, which Siemens' own sequences load: volts and radians, and mT/m every 10 µs."""

import re
from os import PathLike
from pathlib import Path

import numpy as np

from ...core.atomic import atomic_path
from ...core.errors import AssumptionWarning, InputError, warn
from ...core.types import Array
from ..hardware.gradients import Lobes, check_playable, mean_between, with_ramps
from ..hardware.scanner import samples_of, whole_ratio
from . import siemens
from .samples import Playable, centre_of, check_exportable

RASTER = 10e-6  # s
MARK = "# msso-fast"  # starts our own comments
_OVERSAMPLING = (1, 2, 4, 5, 10)  # samples of RF for each of the gradient
LARGEST_CARRIER = 5.5e3  # Hz; held for 10 µs, it loses half a per cent of the flip angle
_ROUNDING = 1 - 1e-6  # on amplitudes, so that a limit still holds after they are rounded
_NOT_IN_A_NAME = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff#;]")


def write_ini(waves: Playable, path: str | PathLike[str], name: str | None, orientation: str | None) -> None:
    check_exportable(waves)
    if name is not None and (not str(name).strip() or _NOT_IN_A_NAME.search(str(name))):
        raise InputError(f"name must be one line of text, without # or ;, which start a comment; not {name!r}")
    name = _NOT_IN_A_NAME.sub("_", Path(path).stem) if name is None else str(name).strip()
    oversampling = _oversampling(waves)
    rf, gradient, lead = _on_the_raster(waves, oversampling)
    check_playable(gradient, RASTER, waves.scanner, waves.tilt)
    if orientation is not None and not waves.on_scanner:
        raise InputError("orientation= needs a pulse in a scanner's frame; design it with frame=, or maps.geometry")
    orientation = " ".join(str(orientation or waves.orientation or siemens.DEFAULT_ORIENTATION).split())
    frame = waves.frame if waves.on_scanner else "image"
    to_ini = siemens.to_ini_axes(frame, orientation)
    gradient = gradient @ to_ini.T
    if gradient.any() and not waves.on_scanner:
        warn(
            "the .ini takes the maps' array axes for the m, n and s of the sequence, and their centre for the "
            "isocentre; to be sure of it, design with the maps' place on the scanner",
            AssumptionWarning,
        )
    if oversampling > 1:
        warn(
            f"the .ini has {oversampling} samples of RF for each of the gradient, which not every sequence takes",
            AssumptionWarning,
        )
    drive = _ROUNDING * siemens.ini_drive(rf, waves.scanner)
    fields = {
        "NUsedChannels": len(drive),
        "DimRF": 2,
        "DimGradient": 3,
        "MaxAbsRF": f"{np.abs(drive).max():.8g}",
        "InitialPhase": 0,
        "Asymmetry": f"{(lead + centre_of(waves) * waves.dt) / (len(gradient) * RASTER):.6g}",
        "PulseName": name,
        "Comment": f"msso-fast, for a {orientation} sequence" if waves.on_scanner else "msso-fast",
        **({} if waves.flip is None else {"NominalFlipAngle": f"{waves.flip:g}"}),
        "Samples": drive.shape[1],
        "Oversampling": oversampling,
    }
    lines = [f"{MARK} frame {frame}"]
    if waves.on_scanner:
        lines.append(f"{MARK} orientation {orientation}")
    if slab := waves.slab:
        lines.append(f"{MARK} slice {_row([*(to_ini @ slab.normal), slab.offset, slab.thickness])}")
    lines += ["", "[pTXPulse]", "", *(f"{key} = {value}" for key, value in fields.items())]
    lines += ["", "[Gradient]", "", f"GradientSamples = {len(gradient)}"]
    lines += [f"MaxAbsGradient[0] = {_row(1e3 * np.abs(gradient).max(axis=0))}", "GradRasterTime = 10", ""]
    lines += [f"G[{i}]= {_row(sample)}" for i, sample in enumerate(1e3 * gradient)]
    for channel, samples in enumerate(drive):
        phases = np.where(samples == 0, 0, np.floor(np.angle(samples) % (2 * np.pi) * 1e7) / 1e7)
        lines += ["", f"[pTXPulse_ch{channel}]", ""]
        lines += [f"RF[{i}]= {_row(sample)}" for i, sample in enumerate(zip(np.abs(samples), phases))]
    with atomic_path(path) as temporary:
        temporary.write_bytes("\n".join([*lines, "", "#EOF", ""]).encode())


def _row(values: Array | list[float] | tuple[float, ...]) -> str:
    return "\t".join(f"{value + 0.0:.8g}" for value in values)


def _oversampling(waves: Playable) -> int:
    """The least that holds the samples, or follows the carrier of a slice off centre."""
    if waves.frequencies is None:
        return next((parts for parts in _OVERSAMPLING if whole_ratio(waves.dt, RASTER / parts)), _OVERSAMPLING[-1])
    carrier = np.abs(waves.frequencies).max()
    for parts in _OVERSAMPLING:
        if carrier <= parts * LARGEST_CARRIER * (1 + 1e-9):
            return parts
    loss = 1 - np.sinc(carrier * RASTER / _OVERSAMPLING[-1])
    warn(
        f"samples of 1 µs cannot follow the slice's carrier of {carrier / 1e3:.0f} kHz, so the .ini gives "
        f"{100 * loss:.1f}% less than the reported flip angle; use longer sub-pulses"
    )
    return _OVERSAMPLING[-1]


def _on_the_raster(waves: Playable, oversampling: int) -> tuple[Array, Array, float]:
    """RF, gradients that end at zero and come early by their delay, and the seconds that were put in front."""
    scanner, dt = waves.scanner, waves.dt
    gradient, ramp = with_ramps(waves.gradient, Lobes(scanner.max_gradient, scanner.max_slew, dt))
    margin = abs(scanner.gradient_delay)
    lead = samples_of(ramp * dt + margin, RASTER) * RASTER
    length = samples_of(lead + (len(gradient) - ramp) * dt + margin, RASTER) + 1
    edges = np.arange(length + 1) * RASTER - lead + ramp * dt + scanner.gradient_delay
    if dt > RASTER * (1 + 1e-6):  # held, it would rise in steps that are too steep
        times = np.concatenate([[0], np.arange(len(gradient)) + 0.5, [len(gradient)]]) * dt
        played = np.transpose([mean_between(times, np.pad(axis, 1), edges) for axis in gradient.T])
    else:
        played = _held_means(gradient.T, dt, edges).T
    played[np.abs(played) < 1e-10] = 0
    edges = np.arange(length * oversampling + 1) * RASTER / oversampling - lead
    # The mean of a carrier is smaller than the carrier, so only its phase is taken.
    rf = _held_means(np.abs(waves.rf), dt, edges) * np.exp(1j * np.angle(_held_means(waves.rf, dt, edges)))
    rf[np.abs(rf) < 1e-9 * np.abs(rf).max()] = 0
    length -= not (played[-2].any() or rf[:, -oversampling:].any())
    return rf[:, : length * oversampling], played[:length], lead


def _held_means(rows: Array, dt: float, edges: Array) -> Array:
    """The mean between each two edges, of rows of samples that hold for `dt` from time zero."""
    areas = np.cumsum(np.pad(rows, [(0, 0), (1, 0)]), axis=1) * dt
    times = np.arange(areas.shape[1]) * dt
    return np.diff([np.interp(edges, times, row) for row in areas]) / np.diff(edges)
