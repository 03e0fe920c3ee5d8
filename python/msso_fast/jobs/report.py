"""The figures of a pulse, and their words and units."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.types import Array
from ..pulse import Assessment, Baselines, Limits, Waveforms, bloch
from ..pulse.formats.siemens import orientation_if, pulseq_shape
from ..pulse.hardware.gradients import delayed
from ..pulse.maps.geometry import Grid
from ..pulse.parts.purpose import checked_use
from ..pulse.play.error import INVERTS_FROM, played_nrmse
from .job import Figures
from .subject import Scene

# Each figure's label, the factor from its value to what is shown, and the unit of that. {rf} is the unit of RF.
_WORDS = {
    "nrmse": ("error (NRMSE)", 1, "of the flip angle, simulated"),
    "cp_nrmse": ("  beside the circularly polarised mode", 1, ""),
    "shim_nrmse": ("  beside the best single shim", 1, "without limits"),
    "nrmse_1us_late": ("  with the gradients 1 µs later than assumed", 1, "(--flyback avoids this)"),
    "mean_flip": ("mean flip angle", 1, "degrees"),
    "flip_sd": ("its standard deviation", 1, "degrees"),
    "min_flip": ("lowest flip angle", 1, "degrees"),
    "max_flip": ("highest flip angle", 1, "degrees"),
    "first_percentile": ("its first percentile", 1, "degrees"),
    "b0_tolerance": ("designed for offsets of up to", 1, "Hz"),
    "band": ("judged at offsets of up to", 1, "Hz"),
    "band_nrmse": ("  error over that band", 1, ""),
    "band_mz": ("  highest mean Mz in it", 1, "of M0"),
    "fat_nrmse": ("error in fat", 1, ""),
    "fat_mz": ("mean Mz in fat", 1, "of M0"),
    "weak_nrmse": ("error with 10 % less B1+", 1, ""),
    "strong_nrmse": ("error with 10 % more B1+", 1, ""),
    "echo": ("mean echo between equal crushers", 1, "of a perfect one"),
    "low_echo": ("  its fifth percentile", 1, ""),
    "leakage": ("leakage beside the slice", 1, "(mean of (1 - Mz) / 2)"),
    "mean_mz": ("mean Mz", 1, "of M0"),
    "worst_mz": ("worst Mz", 1, "of M0"),
    "slice_offset": ("slice offset", 1e3, "mm from the isocentre"),
    "slice_width": ("slice width", 1e3, "mm at half maximum"),
    "signal_spread": ("spread of the slice's signal", 100, "% of its mean"),
    "power": ("relative power", 1, "(no unit)"),
    "cost": ("cost", 1, "(no unit)"),
    "roughness": ("roughness", 1, "(no unit)"),
    "duration": ("duration", 1e3, "ms"),
    "peak_rf": ("peak RF", 1, "{rf}"),
    "peak_power": ("peak power", 1, "{rf}^2"),
    "mean_power": ("mean power", 1, "{rf}^2 over the pulse"),
}
_SHARE = "_share"
_POOR_FIT = 0.25  # misfit above which no convention is named


def describe_place(scene: Scene) -> str:
    grid = Grid.checked(scene.fov, scene.maps.mask.shape)
    text = f"field of view: {' x '.join(f'{1e3 * length:g}' for length in grid.fov)} mm"
    if grid.centre.any():
        text += f", about ({', '.join(f'{round(1e3 * place, 1) + 0.0:.1f}' for place in grid.centre)}) mm"
    return text


def flip_figures(angles: Array, flip: float | None) -> Figures:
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


def errors(nrmse: float, plain: Baselines | None) -> Figures:
    return {"nrmse": nrmse} | ({} if plain is None else {"cp_nrmse": plain.cp_nrmse, "shim_nrmse": plain.shim_nrmse})


def assessed(assessment: Assessment, waves: Waveforms, tolerance: float | None) -> Figures:
    """Those of its figures that matter for the use of the waveforms."""
    use = checked_use(waves.use, waves.flip)
    names = ["band", "band_nrmse", "fat_nrmse"] if use == "excitation" else ["band", "band_nrmse", "band_mz", "fat_mz"]
    names += ["weak_nrmse", "strong_nrmse"]
    names += ["echo", "low_echo"] * (use == "refocusing") + ["leakage"] * (use != "excitation")
    figures: Figures = {"first_percentile": assessment.first_percentile}
    figures |= {} if tolerance is None else {"b0_tolerance": tolerance}
    figures |= {name: value for name in names if (value := getattr(assessment, name)) is not None}
    if waves.slab is not None:
        figures |= {"slice_offset": waves.slab.offset, "slice_width": assessment.width}
    return figures


def rf_figures(waves: Waveforms, limits: Limits, scene: Scene) -> Figures:
    """The size of the RF, its shares of the limits, and what the maps left open."""
    figures: Figures = {name: getattr(waves, name) for name in ("duration", "peak_rf", "peak_power", "mean_power")}
    figures |= {name.lower().replace(" ", "_") + _SHARE: share for name, share in waves.shares(limits).items()}
    figures |= {"rf_unit": "V" if scene.maps.calibrated else "(T / maps' unit)", "left_out": scene.maps.left_out}
    return figures | ({"assumption": scene.maps.assumption} if scene.maps.assumption else {})


def error_when_late(waves: Waveforms, scene: Scene, free_phase: bool, **execution: Any) -> float:
    """The error with gradients that come 1 µs later."""
    assert waves.flip is not None
    maps, late = scene.maps, replace(waves, gradient=delayed(waves.gradient, waves.dt, 1e-6))
    mxy, mz = bloch(late, maps.b1, scene.fov, maps.b0, **execution)
    target = np.ones(maps.mask.shape) if scene.target is None else scene.target
    return played_nrmse(mxy[maps.mask], mz[maps.mask], target[maps.mask], waves.flip, free_phase)


def shim_table(waves: Waveforms, conjugate_maps: bool) -> list[dict[str, float]]:
    """Each channel's amplitude, and its phase from that of the first one that is on."""
    drive = waves.rf[:, np.abs(waves.rf).sum(axis=0).argmax()]
    phases = np.angle(drive * drive[np.flatnonzero(drive)[0]].conj(), deg=True)
    in_a_seq = np.angle(pulseq_shape(np.exp(1j * np.radians(phases)), waves.scanner), deg=True)
    return [
        {
            "channel": channel + 1,
            "amplitude": float(abs(value)),
            "relative_amplitude": float(abs(value) / np.linalg.norm(drive)),
            "phase": float(round(-phase if conjugate_maps else phase, 6) % 360),
            "seq_phase": float(round(in_a_seq[channel], 6) % 360),
        }
        for channel, (value, phase) in enumerate(zip(drive, phases))
    ]


def lines(figures: dict[str, Any]) -> list[str]:
    """The figures as a physicist reads them."""
    text, rf_unit = [], figures.get("rf_unit", "")
    for name, value in figures.items():
        if name in _WORDS:
            label, factor, unit = _WORDS[name]
            text.append(f"{label}: {factor * value:.4g} {unit.format(rf=rf_unit)}".rstrip())
        elif name.endswith(_SHARE):
            label = name.removesuffix(_SHARE).replace("_", " ").replace("rf", "RF").replace("sar", "SAR")
            text.append(f"{label}: {100 * value:.1f} % of its limit" + ", which is TOO HIGH" * (value > 1.001))
        elif name == "shim":
            text.append(f"channel  peak in {rf_unit}  of unit norm  degrees as the maps count them  degrees in a .seq")
            row = "{channel:7d}  {amplitude:9.4g}  {relative_amplitude:12.4f}  {phase:30.1f}  {seq_phase:17.1f}"
            text += [row.format(**channel) for channel in value]
        elif name == "slices":
            for one in value:
                text += [f"slice {one['slice']}", *(f"  {line}" for line in lines(one))]
        elif name == "conventions":
            text += _convention_lines(value)
        elif name == "converged":
            text.append(f"converged: {value}")
    return text


def convention_flags(row: dict[str, Any], negate_b0: bool, ini: Waveforms | None) -> str:
    """What to type for a convention. The axes of an .ini are its sequence's, and not the frame's."""
    if row["frame"][0] in "+-":
        flags = [f"axes {row['frame']}"]
    elif ini is None:
        flags = [f"--frame {row['frame']}"]
    else:
        flags = [f"--orientation {orientation_if(ini.frame, str(ini.orientation), row['frame'])}"]
    switches = {
        "--conjugate-maps": row["conjugate_maps"],
        "--conjugate-drive": row["conjugate_drive"],
        "--negate-b0": negate_b0,
    }
    return " ".join(flags + [flag for flag, given in switches.items() if given])


def mirrored(row: dict[str, Any]) -> dict[str, Any]:
    """With every axis and both senses reversed. That gives the same flip angles as the opposite sign of b0."""
    frame = row["frame"].translate(str.maketrans("RLAPSI+-", "LRPAIS-+"))
    return {"frame": frame, "conjugate_maps": not row["conjugate_maps"], "conjugate_drive": not row["conjugate_drive"]}


def _convention_lines(ranking: list[dict[str, Any]]) -> list[str]:
    tied = [row for row in ranking if row["tied"]]
    text = ["conventions, by their RMS misfit to the measured map:"]
    text += [f"  {100 * row['error']:5.1f} %  at a gain of {row['gain']:.3g}  {row['flags']}" for row in ranking]
    if ranking[0]["error"] > _POOR_FIT:
        return [*text, "none explains the map well; check the order of the channels, the slice and the maps' age"]
    if len(tied) == 1:
        text.append(f"the map is explained by {tied[0]['flags']}")
    else:
        text.append(f"the map cannot tell these {len(tied)} apart: {'; '.join(row['flags'] for row in tied)}")
    if equals := [row["equal_flags"] for row in tied if "equal_flags" in row]:
        text.append(f"if b0 has the other sign, the same flip angles come from {'; '.join(equals)}")
    return text
