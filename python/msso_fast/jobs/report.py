"""The report on a pulse: what it is and whether it is fit for use, and then its figures in a few groups."""

from typing import Any

from ..io.roles import Routine
from .job import Figures

# Each group has rows, and each row phrases. A phrase is shown if the figures that it names are there.
_GROUPS: dict[str, list[list[str]]] = {
    "result": [
        [
            "error (NRMSE): {nrmse:.4g} of the flip angle, simulated",
            "CP mode {cp_nrmse:.3g}",
            "best shim {shim_nrmse:.3g}",
        ],
        [
            "mean flip angle: {mean_flip:.4g} degrees, with a deviation of {flip_sd:.2g}",
            "first percentile {first_percentile:.3g}",
            "mean Mz {mean_mz:.3f}",
        ],
        [
            "slice width: {slice_width:ms} mm, at {slice_offset:ms} mm",
            "stray {stray:.2g}",
            "echo {echo:.3f}, fifth percentile {low_echo:.2f}",
            "axis off by {axis_error:.2g} degrees",
            "{outside_slab} voxels of the mask lie outside the slab's pass band",
        ],
        ["suppressed: {spared_flip:.2g} degrees RMS within 100 Hz of {suppress:.0f} Hz"],
        [
            "tenth echo: {tenth_echo:.3f}, fifth percentile {low_tenth_echo:.2f}",
            "{off_resonant_echo:.3f} at 30 Hz",
            "CPMG phase off by {cpmg_error:.2g} degrees",
        ],
    ],
    "robustness": [
        [
            "error within {band:g} Hz: {band_nrmse:.3g}",
            "B1+ 10 % off: {weak_nrmse:.3g} and {strong_nrmse:.3g}",
            "gradients 2 µs late: {late_nrmse:.3g}",
        ],
        ["with a T2 of {t2:ms} ms: mean Mz {relaxed_mz:.3f}, and a length of {relaxed_length:.3f}"],
    ],
    "hardware": [
        [
            "{shares}",
            "peak {peak_rf:.4g} {rf_unit}",
            "energy {energy:.3g} {rf_unit}^2 s",
            "{energy_over_start:.2f} times its start's",
        ],
        [
            "duration: {duration:ms} ms",
            "RF centre: {centre:ms} ms",
            "nerve stimulation: {stimulation:%} %",
            "echo spacing: at least {shortest_spacing:ms} ms",
        ],
    ],
}
_VERBOSE = [
    "lowest flip angle: {min_flip:.4g} degrees",
    "highest flip angle: {max_flip:.4g} degrees",
    "worst Mz: {worst_mz:.4g} of M0",
    "designed for offsets of up to: {b0_tolerance:g} Hz",
    "highest mean Mz within {band:g} Hz: {band_mz:.4g} of M0",
    "error in fat: {fat_nrmse:.4g}",
    "mean Mz in fat: {fat_mz:.4g} of M0",
    "error with the gradients 1 µs late: {nrmse_1us_late:.4g}",
    "leakage beside the slice: {leakage:.4g} (mean of (1 - Mz) / 2)",
    "spread of the slice's signal: {signal_spread:%} % of its mean",
    "relative power: {power:.4g} (no unit)",
    "cost: {cost:.4g} (no unit)",
    "roughness: {roughness:.4g} (no unit)",
    "peak power: {peak_power:.4g} {rf_unit}^2",
    "mean power: {mean_power:.4g} {rf_unit}^2 over the pulse",
    "converged: {converged}",
]
_READ = ("B1+ maps:", "mask:", "b0:", "target:", "importance:", "gradient:", "measured flip angles:")
SHARE = "_share"
_POOR_FIT = 0.25  # misfit above which no convention is named


class _Number(float):
    """Also takes the formats "ms", for thousandths, and "%", for a percentage without its sign."""

    def __format__(self, spec: str) -> str:
        if spec == "ms":
            return f"{1e3 * self:z.3g}"
        return f"{100 * self:.0f}" if spec == "%" else super().__format__(spec)


def lines(figures: Figures, verbose: bool) -> list[str]:
    """The figures as a physicist reads them."""
    parts = figures.get("slices", [figures])
    text = []
    for part in parts:
        prefix = f"slice {part['slice']}: " if "slice" in part else ""
        text += _of_one_design(part, prefix, verbose)
    notes = [line for line in figures.get("assumptions", []) if verbose or not isinstance(line, Routine)]
    files = [line for line in notes if line.startswith(_READ)]
    assumed = [line for line in notes if line not in files]
    if figures.get("written"):
        files.append("; ".join(f"wrote {path}" for path in figures["written"]))
    return text + _group("files", files) + _group("assumed", assumed)


def _of_one_design(figures: Figures, prefix: str, verbose: bool) -> list[str]:
    verdict = ""
    if "fit_for_use" in figures:
        verdict = ": fit for use" if figures["fit_for_use"] else ": NOT FIT FOR USE"
    text = [f"{prefix}{figures['design']}{verdict}"]
    text += [f"  fault: {fault}" for fault in figures.get("faults", [])]
    text += [f"  caution: {caution}" for caution in figures.get("cautions", [])]
    if not figures.get("converged", True):
        text.append("  caution: the descent stopped before it converged")
    parts = {"": figures}
    parts |= {f", {name}": figures[name] for name in ("excitation", "refocusing") if name in figures}
    groups = _GROUPS | {"more": [[phrase] for phrase in _VERBOSE]} if verbose else _GROUPS
    for title, rows in groups.items():
        for name, own in parts.items():
            filled = [_filled(phrases, own) for phrases in rows]
            text += _group(title + name, list(filter(None, filled)))
    if "shim" in figures:
        text += _shim_lines(figures["shim"], figures["rf_unit"], verbose)
    if "conventions" in figures:
        text += _convention_lines(figures["conventions"])
    return text


def _group(title: str, rows: list[str]) -> list[str]:
    return [title, *(f"  {row}" for row in rows)] if rows else []


def _filled(phrases: list[str], figures: Figures) -> str:
    values = {name: _Number(value) if isinstance(value, float) else value for name, value in figures.items()}
    if shares := [_share(name, value) for name, value in figures.items() if name.endswith(SHARE)]:
        values["shares"] = "; ".join(shares)
    found = []
    for phrase in phrases:
        try:
            found.append(phrase.format(**values))
        except KeyError:
            continue
    return "; ".join(found)


def _share(name: str, share: float) -> str:
    label = name.removesuffix(SHARE).replace("_", " ").replace("rf", "RF").replace("sar", "SAR")
    excess = ", which is TOO HIGH" if share > 1.001 else ""
    return f"{label}: {100 * share:.1f} % of its limit{excess}"


def _shim_lines(channels: list[dict[str, float]], rf_unit: str, verbose: bool) -> list[str]:
    """For a console: a row for each quantity, and a column for each channel."""
    rows = {f"peak in {rf_unit}": "amplitude", "degrees as the maps count them": "phase"}
    if verbose or any(channel["phase"] != channel["seq_phase"] for channel in channels):
        rows["degrees in a .seq"] = "seq_phase"
    if verbose:
        rows["of unit norm"] = "relative_amplitude"
    rows = {"shim: channel": "channel"} | {f"  {label}": name for label, name in rows.items()}
    text = []
    for label, name in rows.items():
        cells = [f"{channel[name]:7.4g}" for channel in channels]
        text.append(f"{label:33} {' '.join(cells)}")
    return text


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
