"""The experiments of Trzasko and Manduca, and all three priors on the same cases. Measured data is never drawn."""

import time

import msso_fast as mf
from bench.tables import publish
from msso_fast import simulate
from msso_fast.recon.l0.priors import PRIORS
from tests.problems import brain_error, giraf_case, measured_brain, relative_error, to_kspace

SOLVERS = {"zero-filled": mf.zero_filled, "TV": mf.total_variation, "L0": mf.homotopic_l0, "GIRAF": mf.giraf}


def fewest_lines():
    """Going down from 10, the last number of lines that gives the phantom to 1e-4."""
    phantom = simulate.shepp_logan()

    def fewest(solver, lines, tolerance=1e-4, **options):
        while True:
            mask = simulate.radial_lines(phantom.shape, lines)
            if (
                relative_error(solver(to_kspace(phantom), mask, noise=0, real=True, **options).image, phantom)
                > tolerance
            ):
                return lines + 1
            lines -= 1

    rows = [
        {"prior": prior}
        | {
            f"effort={effort}": fewest(mf.homotopic_l0, 10, prior=prior, effort=effort, edges="sharp")
            for effort in (1, 10)
        }
        for prior in PRIORS
    ]
    publish("lines", [*rows, {"prior": "total variation", "effort=1": fewest(mf.total_variation, 20, tol=1e-6)}])


def undersampled_brain():
    full, _ = measured_brain()
    maps, shape = mf.coil_maps(full), full.shape[1:]
    one_coil = to_kspace(mf.zero_filled(full, maps=maps).image)
    cases = {
        "random phase encodes, 78%": (simulate.phase_encodes(shape, 0.22), "lp"),
        "spiral, 83%": (simulate.spiral(shape, 0.17), "geman-mcclure"),
        "variable density, 87%": (simulate.variable_density(shape, 0.13), "log"),
    }
    rows = []
    for name, (mask, prior) in cases.items():
        for coils, given in ((1, (one_coil * mask, mask)), (8, (full * mask, mask, maps))):
            results = {
                "zero-filled": mf.zero_filled(*given),
                "TV": mf.total_variation(*given),
                "L0": mf.homotopic_l0(*given, prior=prior),
            }
            errors = {label: f"{brain_error(result.image, full):.4f}" for label, result in results.items()}
            rows.append({"left out": name, "prior": prior, "coils": coils} | errors)
    publish("brain", rows)


def side_by_side():
    def row(name, error, *arguments, taps=None, maps=None, **options):
        cells = {"case": name}
        for label, solver in SOLVERS.items():
            own = {"zero-filled": {}, "GIRAF": options | {"filter_size": taps}}.get(label, options)
            start = time.perf_counter()
            result = solver(*arguments, maps=maps, **own)
            cells[label] = f"{error(result):.3g} ({time.perf_counter() - start:.2g} s)"
        return cells

    phantom, (full, poisson) = simulate.shepp_logan(), measured_brain()
    lines = simulate.radial_lines(phantom.shape, 12)
    rows = [
        row("Pixel phantom, 12 lines", lambda r: relative_error(r.image, phantom), to_kspace(phantom), lines, noise=0)
    ]
    for name in ("PWC1", "SL", "BRAIN"):
        truth, mask, taps = giraf_case(name)
        rows.append(
            row(
                f"{name}, {mask.mean():.0%}",
                lambda r, k=truth: relative_error(r.kspace, k),
                truth * mask,
                mask,
                taps=taps,
                noise=0,
            )
        )
    kspace = full * poisson
    rows.append(
        row(
            "Measured brain, 8 coils, 12%",
            lambda r: brain_error(r.image, full),
            kspace,
            poisson,
            maps=mf.coil_maps(kspace),
        )
    )
    publish("side by side", rows)
