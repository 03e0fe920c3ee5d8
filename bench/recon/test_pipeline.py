import numpy as np
import pytest

import msso_fast as mf
from bench.harness import peak_megabytes, seconds, span
from bench.recon.conditions import CONDITIONS, TUNED_ON
from bench.recon.peer import Bart, needs_bart
from bench.recon.sources import Denied, misfit, one_coil
from tests.problems import measured_brain, to_kspace
from tests.recon import cases
from tests.recon.cases import lines, magnitude_error


def brain_case(name):
    if name in ("folded", "one loud coil"):
        return cases.folded_brain() if name == "folded" else cases.loud_coil_brain()
    full, mask = measured_brain()
    return full * (mask if name == "Poisson disc" else lines(180, 3)), cases.rss(cases.brain())


@needs_bart
@pytest.mark.parametrize("name", ["Poisson disc", "every 3rd line", "folded", "one loud coil"])
def test_the_brain_beside_bart(bench, name, tmp_path):
    """BART is charged its quickest setting that comes within 3% of its least error."""
    kspace, truth = brain_case(name)
    bart, calibration = Bart(tmp_path, kspace, truth), (1 + (name == "folded"), 20 if name == "Poisson disc" else 24)
    bart.calibrate(*calibration)
    tuned = {prior: bart.tuned(prior) for prior in "TW"}
    tried = [(taken, error, (prior, lam)) for error, taken, prior, lam in tuned.values()]
    tried += bart.settings({prior: found[3] for prior, found in tuned.items()})
    least = min(error for _, error, _ in tried)
    _, their_error, setting = min(one for one in tried if one[1] <= 1.03 * least)
    ours, times = bench.race(
        lambda: mf.reconstruct(kspace), 5, BART=lambda: (bart.calibrate(*calibration), bart.solve(*setting))
    )
    error = magnitude_error(mf.reconstruct(kspace).image, truth)
    accuracy = f"error {error:.4f}, theirs {their_error:.4f}"
    bench.speed_up(
        f"Berkeley brain, {name}", ours, "BART ecalib and pics", times["BART"], 5, accuracy, error <= their_error
    )
    if name == "every 3rd line":
        panel, maps = "Berkeley brain, every 3rd line", seconds(lambda: bart.calibrate(*calibration))
        bench.point(panel, "msso-fast", lambda: mf.reconstruct(kspace), error)
        for taken, found, _ in tried:
            bench.row("points", panel=panel, tool="BART", seconds=maps + taken, error=float(found))


@needs_bart
def test_five_central_lines_beside_nlinv(bench, tmp_path):
    full, rows = measured_brain()[0][:, 67:163, 42:138], np.arange(96)
    kspace, truth = full * ((rows % 2 == 0) | (abs(rows - 48) <= 2)), cases.rss(cases.to_image(full, 2))
    bart, errors = Bart(tmp_path, kspace, truth, whiten=False), []
    for steps in range(9, 18):
        bart(f"nlinv -i{steps} k image")
        errors.append(magnitude_error(mf.load(tmp_path / "image.cfl").squeeze(), truth))
    image = bench.once(lambda: mf.reconstruct(kspace, axes="coil,x,y").image)
    scored(bench, "Berkeley brain", "5 central lines, beside nlinv", magnitude_error(image, truth), min(errors))


@needs_bart
@pytest.mark.parametrize("kind", ["every 3rd line", "25% of the lines", "20% of the points"])
@pytest.mark.parametrize("source", ["knee", "low field"])
def test_one_coil_beside_tuned_bart(bench, source, kind, tmp_path):
    full = one_coil(source)
    masks = {
        "every 3rd line": lines(full.shape[1], 3),
        "25% of the lines": mf.simulate.phase_encodes(full.shape, 0.25) | lines(full.shape[1], 10**6, 16),
        "20% of the points": mf.simulate.variable_density(full.shape, 0.2),
    }
    kspace, truth = full * masks[kind], abs(cases.to_image(full, 2))
    bart = Bart(tmp_path, kspace[None], truth, whiten=False)
    mf.save(tmp_path / "maps.cfl", np.ones(full.shape, np.complex64))
    image = bench.once(lambda: mf.reconstruct(kspace).image)
    scored(bench, source, kind, magnitude_error(image, truth), bart.tuned()[0])


def test_correlated_noise_beside_white_noise(bench):
    images = cases.brain()
    kspace, added = to_kspace(images, 2).astype(np.complex64), cases.noise(images.shape, 5.0)
    mixing = np.linalg.cholesky(0.7 ** abs(np.subtract.outer(*[np.arange(8)] * 2))).astype(np.float32)

    def error(noise):
        return magnitude_error(mf.reconstruct((kspace + noise) * lines(180, 3)).image, cases.rss(images))

    white, correlated = bench.once(lambda: (error(added), error(np.tensordot(mixing, added, 1))))
    assert correlated <= white
    bench.row(
        "noise",
        case="Berkeley brain, every 3rd line, with added noise",
        white=f"{white:.4f}",
        correlated=f"{correlated:.4f}",
    )


@needs_bart
def test_a_volume_of_32_coils_beside_bart(bench, tmp_path):
    kspace, truth = cases.volume((48, 48, 32) if bench.quick else (96, 96, 64))
    bart = Bart(tmp_path, kspace, truth, threads=2, whiten=False)  # its noise is white
    compress = seconds(lambda: (bart("cc -G -p10 k few"), bart("copy few k")))
    calibrate = seconds(bart.calibrate)
    least, _, prior, lam = bart.tuned("W", 0.0012, 30)
    for steps in (10, 15, 20, 25, 30):
        solve = seconds(lambda steps=steps: bart.solve(prior, lam, steps))
        if (their_error := bart.error()) <= 1.03 * least:
            break
    ours, _ = bench.race(lambda: mf.reconstruct(kspace, threads=2), 2)
    error = magnitude_error(mf.reconstruct(kspace, threads=2).image, truth)
    assert error <= their_error
    case, accuracy = (
        f"Volume, {' × '.join(map(str, truth.shape))}, 32 coils, 2 threads",
        f"error {error:.4f}, theirs {their_error:.4f}",
    )
    bench.speed_up(case, ours, "BART cc, ecalib and pics", compress + calibrate + solve, 4, accuracy)


def test_a_clinical_volume_in_memory(bench, tmp_path):
    if bench.quick:
        pytest.skip("quick mode leaves it out")
    kspace, truth = cases.volume((256, 256, 176))
    np.save(tmp_path / "k.npy", kspace)
    size, found = kspace.nbytes / 1e6, []
    del kspace

    def recover():
        found.append(seconds(lambda: found.append(mf.reconstruct(tmp_path / "k.npy", threads=2).image)))

    used = bench.once(lambda: peak_megabytes(recover))
    (tmp_path / "k.npy").unlink()
    error = magnitude_error(found[0], truth)
    case = f"Volume, 256 × 256 × 176, 32 coils, {size:.0f} MB on file ({span(found[1])}, error {error:.4f})"
    bench.megabytes(case, used, 2 * size)


@needs_bart
@pytest.mark.parametrize("condition", CONDITIONS, ids=lambda own: f"{own.source}, {own.name}")
def test_a_condition_beside_tuned_bart(bench, condition, tmp_path):
    if bench.quick and CONDITIONS.index(condition) % 9:
        pytest.skip("quick mode runs a few")
    kspace, coords, truth = condition.scan()
    bart = Bart(tmp_path, kspace, truth, 1, coords)
    bart.calibrate(1 + (condition.width < 1), condition.centre)
    theirs = bart.tuned(start=0.0005 if condition.spokes else 0.003)[0]

    shape = truth.shape if condition.spokes else None
    image = bench.once(lambda: mf.reconstruct(kspace, coords=coords, shape=shape).image)
    assert image[truth > 0.02 * truth.max()].all()
    scored(bench, condition.source, condition.name, magnitude_error(image, truth), theirs)


@needs_bart
@pytest.mark.filterwarnings("ignore:opposite readouts")  # both sides are scored on the nominal trajectory
@pytest.mark.parametrize(
    "scan", [Denied("spiral", 9), Denied("spiral", 3), Denied("radial heart", 12), Denied("radial heart", 5)], ids=str
)
def test_denied_readouts_beside_tuned_bart(bench, scan, tmp_path):
    (kspace, coords), denied, shape = scan.scan()
    bart = Bart(tmp_path, kspace, np.ones(shape), 1, coords)
    bart.error = lambda: misfit(bart.coil_images(), *denied)
    bart.calibrate()
    theirs = bart.tuned(start=0.003)[0]
    options = {"coords": coords, "shape": shape, "axes": "coil,sample,sample", "keep_kspace": True}
    result = bench.once(lambda: mf.reconstruct(kspace, **options, delay=0))
    assert result.image.all()
    scored(
        bench,
        scan.source,
        f"1 readout in {scan.every} denied",
        misfit(cases.to_image(result.kspace, 2), *denied),
        theirs,
    )


def scored(bench, source, name, ours, theirs):
    held_out = "no" if source in TUNED_ON else "yes"
    bench.row(
        "conditions",
        source=source,
        held_out=held_out,
        scan=name,
        BART_tuned=f"{theirs:.4f}",
        L0=f"{ours:.4f}",
        over_BART=f"{ours / theirs:.2f}",
        target=bench.mark(1.03, ours <= 1.03 * theirs),
    )


def test_sixteen_slices_beside_one(bench, tmp_path):
    kspace = np.moveaxis(measured_brain()[0] * lines(180, 3), 0, -1)
    for count in (1, 4, 16, 64):
        mf.save(tmp_path / f"k{count}.cfl", np.tile(kspace.reshape(230, 180, 1, 8, *[1] * 10), count))
    ours, others = bench.race(
        lambda: mf.reconstruct(tmp_path / "k16", threads=2), 3, one=lambda: mf.reconstruct(tmp_path / "k1", threads=1)
    )
    bench.ratio("16 slices on two threads", ours, "one slice on one", others["one"], 9)
    for count in (4, 16, 64):
        used = peak_megabytes(lambda count=count: mf.reconstruct(tmp_path / f"k{count}", threads=2))
        bench.megabytes(f"{count} slices on two threads, beyond their image", used - count * 230 * 180 * 8 / 1e6, 80)
