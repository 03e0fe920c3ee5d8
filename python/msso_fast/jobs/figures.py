"""The figures of a pulse, under the keys that `--json` and a batch's summary give them."""

import numpy as np

from ..core.types import Array
from ..pulse import Assessment, Baselines, Limits, Waveforms
from ..pulse.formats.siemens import pulseq_shape
from ..pulse.play.waveforms import INVERTS_FROM, default_use
from .job import Figures, given_fields
from .report import SHARE
from .subject import Scene

_ALWAYS = ("band", "band_nrmse", "weak_nrmse", "strong_nrmse", "late_nrmse", "first_percentile", "stimulation")
_WHERE_KNOWN = ("centre", "stray", "t2", "relaxed_mz", "relaxed_length", "spared_flip", "axis_error")
_BY_USE = {
    "excitation": ("fat_nrmse",),
    "refocusing": ("band_mz", "fat_mz", "leakage", "echo", "low_echo"),
}
_OF_OTHER_USES = ("band_mz", "fat_mz", "leakage")


def headline(kind: str, waves: Waveforms) -> str:
    """Such as "5 kT-points, non-selective, 10°, 0.9 ms"."""
    parts = [kind]
    parts.append("non-selective" if waves.slab is None else f"selecting {1e3 * waves.slab.thickness:.3g} mm")
    if waves.flip is not None:
        parts.append(f"{waves.flip:g}°" if waves.use in (None, "excitation") else f"{waves.flip:g}° {waves.use}")
    if waves.frequency:
        parts.append("on fat, sparing water")
    elif waves.suppress is not None:
        parts.append("sparing fat" if waves.suppress == waves.scanner.fat else f"sparing {waves.suppress:g} Hz")
    return ", ".join([*parts, f"{1e3 * waves.duration:.3g} ms"])


def of_angles(angles: Array, flip: float | None) -> Figures:
    """Of the simulated angles inside the mask."""
    figures: Figures = {
        "mean_flip": float(angles.mean()),
        "flip_sd": float(angles.std()),
        "min_flip": float(angles.min()),
        "max_flip": float(angles.max()),
    }
    if (flip or angles.mean()) >= INVERTS_FROM:
        mz = np.cos(np.radians(angles))
        figures |= {"mean_mz": float(mz.mean()), "worst_mz": float(mz.max())}
    return figures


def of_baselines(plain: Baselines | None) -> Figures:
    return {} if plain is None else {"cp_nrmse": plain.cp_nrmse, "shim_nrmse": plain.shim_nrmse}


def of_assessment(assessment: Assessment, waves: Waveforms) -> Figures:
    """Its verdict, and those of its figures that matter for the use of the waveforms."""
    for_use = _BY_USE.get(waves.use or default_use(waves.flip), _OF_OTHER_USES)
    names = (*_ALWAYS, *_WHERE_KNOWN, *for_use, "fit_for_use", "faults", "cautions")
    figures = given_fields(assessment, names)
    figures |= {name: list(figures[name]) for name in ("faults", "cautions")}
    if waves.slab is not None:
        figures |= {"slice_offset": waves.slab.offset, "slice_width": assessment.width}
    if waves.suppress is not None:
        figures["suppress"] = waves.suppress
    return figures


def of_shares(shares: dict[str, float]) -> Figures:
    return {name.lower().replace(" ", "_") + SHARE: share for name, share in shares.items()}


def of_rf(waves: Waveforms, limits: Limits | None, scene: Scene) -> Figures:
    """The size of the RF, its shares of the limits, and what the maps left open."""
    figures = {name: getattr(waves, name) for name in ("duration", "peak_rf", "peak_power", "mean_power", "energy")}
    figures |= of_shares(waves.shares(limits))
    figures["rf_unit"] = "V" if scene.maps.calibrated else "(T / maps' unit)"
    figures["left_out"] = scene.maps.left_out
    if scene.maps.assumption:
        figures["assumption"] = scene.maps.assumption
    return figures


def shim_table(waves: Waveforms, conjugate_maps: bool) -> list[dict[str, float]]:
    """Each channel's amplitude, and its phase from that of the first one that is on."""
    peak = np.abs(waves.rf).sum(axis=0).argmax()
    drive = waves.rf[:, peak]
    first_on = np.flatnonzero(drive)[0]
    drive = drive * np.exp(-1j * np.angle(drive[first_on]))
    as_the_maps = np.angle(drive.conj() if conjugate_maps else drive, deg=True)
    in_a_seq = np.angle(pulseq_shape(drive, waves.scanner), deg=True)
    return [
        {
            "channel": channel + 1,
            "amplitude": float(abs(value)),
            "relative_amplitude": float(abs(value) / np.linalg.norm(drive)),
            "phase": float(round(as_the_maps[channel], 6) % 360),
            "seq_phase": float(round(in_a_seq[channel], 6) % 360),
        }
        for channel, value in enumerate(drive)
    ]
