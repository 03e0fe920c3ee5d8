"""A pTXRFPulse .ini, which Siemens' own sequences load: volts and radians, and mT/m every 10 µs."""

import math
import re
from collections import defaultdict
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from ...core.arguments import spelt
from ...core.atomic import atomic_path
from ...core.errors import AssumptionWarning, InputError, warn
from ...core.text import decode
from ...core.types import Array
from ..hardware.gradients import Lobes, check_playable, mean_between, with_ramps
from ..hardware.scanner import Scanner, samples_of, whole_ratio
from ..maps.geometry import SCANNER_FRAME, Geometry, Slab, checked_frame
from . import siemens
from .samples import OUTDATED, Playable, Samples, centre_of, check_exportable, noted, notes_of

RASTER = 10e-6  # s
MARK = "# msso-fast"  # starts our own comments
_OVERSAMPLING = (1, 2, 4, 5, 10)  # samples of RF for each of the gradient
LARGEST_CARRIER = 5.5e3  # Hz; held for 10 µs, it loses half a per cent of the flip angle
_ROUNDING = 1 - 1e-6  # on amplitudes, so that a limit still holds after they are rounded
_NOT_IN_A_NAME = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff#;]")
_LARGEST = 1 << 25  # bytes: 20 ms on 32 channels, with a sample for each microsecond
_HEADER = "ptxpulse"
_GRADIENT = "gradient"

Section = dict[str, str]


def write_ini(waves: Playable, path: str | PathLike[str], name: str | None, orientation: str | None) -> None:
    check_exportable(waves)
    if name is not None and (not str(name).strip() or _NOT_IN_A_NAME.search(str(name))):
        raise InputError(f"name must be one line of text, without # or ;, which start a comment; not {name!r}")
    name = _NOT_IN_A_NAME.sub("_", Path(path).stem) if name is None else str(name).strip()
    oversampling = _oversampling(waves)
    rf, gradient, lead = _on_the_raster(waves, oversampling)
    check_playable(gradient, RASTER, waves.scanner, waves.tilt)
    if orientation is not None and not waves.on_scanner:
        raise InputError(
            f"{spelt('orientation')} needs a pulse in a scanner's frame; design it with {spelt('frame')}, "
            "or maps.geometry"
        )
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
        "Asymmetry": f"{(lead + centre_of(waves)) / (len(gradient) * RASTER):.6g}",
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
    lines += [f"{MARK} {name} {value}" for name, value in notes_of(waves).items()]
    lines += ["", "[pTXPulse]", "", *(f"{key} = {value}" for key, value in fields.items())]
    lines += ["", "[Gradient]", "", f"GradientSamples = {len(gradient)}"]
    lines += [f"MaxAbsGradient[0] = {_row(1e3 * np.abs(gradient).max(axis=0))}", "GradRasterTime = 10", ""]
    lines += [f"G[{i}]= {_row(sample)}" for i, sample in enumerate(1e3 * gradient)]
    for channel, samples in enumerate(drive):
        phases = np.where(samples == 0, 0, np.angle(samples) % (2 * np.pi))
        phases = np.floor(phases * 1e7) / 1e7  # rounding up could reach 2π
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


def read_ini(
    path: str | PathLike[str], scanner: Scanner, orientation: str | None, geometry: Geometry | None
) -> tuple[Samples, str | None]:
    """The waveforms and their name."""
    file = Path(path).expanduser()
    try:
        if file.stat().st_size > _LARGEST:
            raise InputError(f"it is larger than the {_LARGEST >> 20} MB that a pulse could need")
        return _pulse(decode(file.read_bytes(), "replace"), scanner, orientation, geometry)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from None


def _pulse(
    text: str, scanner: Scanner, orientation: str | None, geometry: Geometry | None
) -> tuple[Samples, str | None]:
    sections = _sections(text)
    if _HEADER not in sections:
        raise InputError("it has no section [pTXPulse], so it is not a pTXRFPulse file")
    header, of_gradient = sections[_HEADER], sections.get(_GRADIENT, {})
    for key in ("NMultiplePulses", "NShims"):
        if _number(header, key, 1) > 1:
            raise InputError(f"it holds several pulses ({key}), and only files of one are read")
    rf = _drive(sections, header)
    count = rf.shape[1]
    gradient = 1e-3 * _gradient(of_gradient)
    if len(gradient) != _number(of_gradient, "GradientSamples", len(gradient)):
        raise InputError(
            f"it is truncated or damaged: GradientSamples is {of_gradient['gradientsamples']}, but it has "
            f"{len(gradient)}"
        )
    oversampling = count // len(gradient) if len(gradient) else round(_number(header, "Oversampling", 1))
    if oversampling < 1 or len(gradient) * oversampling not in (0, count):
        raise InputError(
            f"it is truncated or damaged: it has {count} samples of RF for {len(gradient)} of the gradient"
        )
    if _number(header, "Samples", count) not in (count, count / oversampling):
        raise InputError(f"it is truncated or damaged: Samples is {header['samples']}, but it has {count}")
    raster = 1e-6 * _number(of_gradient, "GradRasterTime", _number(header, "SampleTime", 1e6 * RASTER))
    if not 0 < raster <= 1e-3:
        raise InputError(f"its raster of {raster * 1e6:g} µs cannot be right")
    gradient = np.repeat(gradient, oversampling, axis=0) if len(gradient) else np.zeros((count, 3))
    ours = dict(re.findall(rf"^{MARK} (\w+) (.*\S)", text, re.MULTILINE))
    if "axes" in ours:
        warn(f"this .ini was written {OUTDATED}")
    frame = ours.get("frame", SCANNER_FRAME)
    if geometry is not None and frame != "image":
        frame = geometry.frame if geometry.on_scanner else "image"
    of_maps = None if geometry is None else geometry.orientation
    orientation = orientation or ours.get("orientation") or of_maps or siemens.DEFAULT_ORIENTATION
    to_ini = siemens.to_ini_axes(checked_frame(frame), orientation)
    flip = _number(header, "NominalFlipAngle", 0)
    asymmetry = _number(header, "Asymmetry", -1)
    samples = Samples(
        siemens.ini_drive(rf, scanner),
        gradient @ to_ini,
        raster / oversampling,
        scanner.hz_per_unit or scanner.gamma_bar,
        flip=flip if flip > 0 else None,  # writers put -1 or 0 for "not given"
        slab=_slab(ours["slice"], to_ini) if "slice" in ours else None,
        on_scanner=frame != "image",
        scanner=replace(scanner, siemens=True),
        frame=SCANNER_FRAME if frame == "image" else frame,
        orientation=orientation,
        centre=asymmetry * count * raster / oversampling if asymmetry >= 0 else None,
        **noted(ours),
    )
    return samples, header.get("pulsename")


def _slab(comment: str, to_ini: Array) -> Slab:
    *along, offset, thickness = _numbers(comment, 5, "the comment on its slice")
    normal = np.array(along) @ to_ini
    sign = np.sign(normal[np.abs(normal).argmax()])
    return Slab(sign * normal + 0.0, float(sign * offset), thickness)


def _gradient(section: Section) -> Array:
    """(T, 3) in mT/m. Some writers normalise G to 1, and give its scale, for each axis or for all, beside it."""
    samples = _table(section, "G", 3, "[Gradient]")
    text = section.get("maxabsgradient[0]", section.get("maxabsgradient"))
    if text is None or not samples.any():
        return samples
    count = 1 if len(text.partition(";")[0].split()) == 1 else 3
    stated = np.abs(_numbers(text, count, "MaxAbsGradient"))
    largest = np.abs(samples).max(axis=0)
    if not math.isclose(largest.max(), 1, rel_tol=0.01):
        if stated.max() > 1 and not math.isclose(largest.max(), stated.max(), rel_tol=0.01):
            warn(
                f"the .ini's G reaches {largest.max():.4g}, and is taken as mT/m, though its MaxAbsGradient is "
                f"{stated.max():.4g}",
                AssumptionWarning,
            )
        return samples
    if np.ptp(stated) == 0:
        return samples * (stated[0] / largest.max() or 1.0)
    return samples * np.divide(stated, largest, out=np.zeros(3), where=largest > 0)


def _sections(text: str) -> dict[str, Section]:
    """Names and keys in lower case, without spaces."""
    sections: dict[str, Section] = defaultdict(dict)
    title = ""
    for line in re.split(r"[\r\n]+", text):
        line = line.partition("#")[0].strip()
        if line.startswith("["):
            title = line.strip("[] ").lower()
        elif "=" in line and not line.startswith(";"):
            key, _, value = line.partition("=")
            sections[title]["".join(key.lower().split())] = value.strip()
        elif line.lower().startswith(("rf[", "g[")):
            raise InputError(f"it is truncated or damaged: {line[:20]} has no value")
    return sections


def _drive(sections: dict[str, Section], header: Section) -> Array:
    """(P, T) in volts, as the file counts phase."""
    present = sum(title.startswith(f"{_HEADER}_ch") for title in sections)
    if not present or _number(header, "NUsedChannels", present) != present:
        raise InputError(
            f"it is truncated or damaged: it has {present} channels, of {header.get('nusedchannels', 'some')}"
        )
    tables = [_table(sections.get(f"{_HEADER}_ch{p}", {}), "RF", 2, f"channel {p}") for p in range(present)]
    if len({len(table) for table in tables}) > 1 or not len(tables[0]):
        raise InputError(f"it is truncated or damaged: its channels have {[len(table) for table in tables]} samples")
    amplitudes, phases = np.moveaxis(np.array(tables), -1, 0)
    largest = np.abs(amplitudes).max()
    stated = _number(header, "MaxAbsRF", largest)
    if largest > 0 and stated > 0 and abs(stated - largest) > 0.01 * largest:
        warn(f"the .ini's RF reaches {largest:.4g}, and is scaled to its MaxAbsRF of {stated:.4g} V", AssumptionWarning)
        amplitudes = amplitudes * (stated / largest)
    return np.asarray(amplitudes * np.exp(1j * phases))


def _table(section: Section, name: str, width: int, where: str) -> Array:
    """The rows `name[0]`, `name[1]` and so on."""
    prefix = f"{name.lower()}["
    count = sum(key.startswith(prefix) for key in section)
    rows = [_numbers(section.get(f"{prefix}{i}]", ""), width, f"{name}[{i}] of {where}") for i in range(count)]
    return np.reshape(rows, (count, width))


def _number(section: Section, key: str, default: float) -> float:
    text = section.get(key.lower())
    return default if text is None else _numbers(text, 1, key)[0]


def _numbers(text: str, count: int, what: str) -> list[float]:
    try:
        values = [float(word) for word in text.partition(";")[0].split()]
    except ValueError:
        values = []
    if len(values) != count or not np.isfinite(values).all():
        raise InputError(f"it is truncated or damaged: {what} must be {count} finite number(s), not {text[:40]!r}")
    return values
