"""Every kernel on every instruction set of this processor, against its NumPy twin, at awkward sizes."""

import importlib
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from msso_fast.kernels import Step, Stop, instruction_sets, reference
from msso_fast.kernels.reference.blocks import dense_operators
from tests.problems import gaussian

seeds, small, flags = st.integers(0, 2**32 - 1), st.integers(1, 9), st.booleans()
lengths, precisions = st.integers(1, 70), st.sampled_from([np.float32, np.float64])


@pytest.fixture(params=instruction_sets(), scope="module")
def native(request):
    return importlib.import_module(f"msso_fast.kernels._{request.param.replace('neon', 'baseline')}")


def agree(native, name, *arguments, tolerance=1e-10, view=lambda array: array):
    """Both leave the same values in their arguments, and return the same."""
    outcomes = []
    for module in (native, reference):
        copies = [item.copy() if isinstance(item, np.ndarray) else item for item in arguments]
        value = getattr(module, name)(*copies)
        outcomes.append([view(item) for item in copies if isinstance(item, np.ndarray)] + [np.array(value or 0)])
    for found, expected in zip(*outcomes):
        np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * max(1, np.abs(expected).max(initial=0)))


def grams_of(blocks):
    return blocks.conj() @ blocks.transpose(0, 2, 1)


def test_the_compiled_module_loads_and_every_kernel_has_a_twin_and_a_test(native):
    names = {name for name in dir(native) if not name.startswith("_")} - {"instruction_sets"}
    assert names == set(reference.__all__)
    assert all(f'"{name}"' in Path(__file__).read_text() for name in names)


@pytest.mark.parametrize("vectors", [1, 2, 7, 12, 13])
@given(seed=seeds, width=small, length=lengths, count=lengths, complex_=flags)
def test_products_and_blocks(native, seed, width, length, count, vectors, complex_):
    rng = np.random.default_rng(seed)
    systems = gaussian(rng, (width, length, count), complex_)
    products = np.zeros((width, vectors, count), systems.dtype)
    agree(native, "multiply_systems", systems, gaussian(rng, (vectors, length), complex_), products, 2)
    blocks = gaussian(rng, (vectors, width, length), complex_)
    agree(native, "gather_blocks", systems, rng.integers(count, size=vectors), blocks, 2)
    agree(native, "block_grams", blocks, 0 * grams_of(blocks))


@given(seeds, small, lengths, small, flags, st.sampled_from([0.0, 0.5]), flags)
def test_pursuit(native, seed, width, length, count, complex_, ridge, as_functions):
    rng = np.random.default_rng(seed)
    systems, data = gaussian(rng, (width, length, count + 3), complex_), gaussian(rng, length, complex_)
    systems[-1, :, 0] = systems[0, :, 0] * (count % 2)

    def observed(module):
        basis = getattr(module, "Basis")(dense_operators(systems) if as_functions else systems, data, ridge, 3, 2)  # noqa: B009
        candidates = getattr(module, "Candidates")(basis)  # noqa: B009
        matched, weights = candidates.copy(), np.zeros((2, *systems.shape[::2]), data.dtype)
        matched.subtract(0)
        seen = [matched.best([0])[1]]
        for block in (1, 0, 2):
            basis.add(block)
            candidates.project(basis)
            seen += [basis.rank, basis.residual_norm, candidates.best(basis.support)[1]]
        matched.correlate(basis)
        seen += [matched.best([])[1], candidates.release(basis, 1), candidates.best([])[1], candidates.rank]
        fewer = basis.copy()
        fewer.remove(1)
        return [*seen, *fewer.support, basis.fit(weights[0]), fewer.fit(weights[1]), *weights.ravel()]

    np.testing.assert_allclose(observed(native), observed(reference), rtol=1e-6, atol=1e-7)


@given(seeds, lengths, lengths, flags, flags, st.sampled_from([0.2, 1.0]))
def test_magnitude_sweeps(native, seed, count, length, gram, complex_, density):
    rng = np.random.default_rng(seed)
    columns = gaussian(rng, (count, length), complex_)
    columns[0] = 0
    energies, phases = np.linalg.norm(columns, axis=1) ** 2, gaussian(rng, count, complex_)
    columns = columns @ columns.conj().T if gram else columns
    state = gaussian(rng, columns.shape[1], complex_), phases / abs(phases), rng.random(count)
    agree(native, "sweep_phases", columns, energies, gram, *state, 1e-14)
    r = gaussian(rng, (11, count), False) * (rng.random((11, count)) < density)
    packed = scipy.sparse.csc_array(r)
    penalty = packed.data, packed.indices.astype(np.int64), packed.indptr.astype(np.int64), (r**2).sum(axis=0)
    agree(native, "sweep_magnitudes", columns, energies, gram, *state, *penalty, r @ state[2])
    sparse = scipy.sparse.csr_array(columns * (rng.random(columns.shape) < density))
    term = sparse.data, sparse.indices.astype(np.int64), sparse.indptr.astype(np.int64), energies
    agree(native, "sweep_sparse_phases", *term, *state, 1e-14)
    agree(native, "sweep_sparse_magnitudes", *term, *state, *penalty, r @ state[2])


@pytest.mark.parametrize("steps", [None, 0, 3], ids=["small tip", "rectangles", "shaped"])
@given(seeds, small, st.integers(1, 7), st.sampled_from([1, 3, 70]), st.integers(2, 3), flags, precisions)
def test_spokes(native, steps, seed, channels, spokes, count, axes, free, dtype):
    rng, tolerance = np.random.default_rng(seed), 2e-3 if dtype == np.float32 else 1e-9
    rows = 3 * channels + axes + (3 if steps is None else 4)
    tiles = (0.1 * rng.standard_normal((count, rows, 256 // dtype().itemsize))).astype(dtype)
    tiles[:, :channels] = tiles[:, channels : 2 * channels] + tiles[:, 2 * channels : 3 * channels]
    tiles[0, :, -3:] = 0
    model = tiles, rng.random(channels).astype(dtype), rng.random(spokes).astype(dtype), free
    cost, refine = "spokes_cost", "refine_spokes"
    if steps is not None:
        cost, refine = "rotation_cost", "refine_rotations"
        tiles[:, : 3 * channels] *= rng.choice([1, 10])
        tiles[:, -3:-1] = abs(tiles[:, -3:-1]) * [[1], [not free]]
        tiles[:, -1] = np.sqrt(1 - tiles[:, -2] ** 2 - tiles[:, -3] ** 2)
        tiles[:, -3:] *= rng.uniform(0.5, 1.2, tiles[:, :1].shape).astype(dtype)
        model += ((rng.random(steps).astype(dtype) / 3, 2.0, 0.01 / count, 0.3),)
    pulses = rng.standard_normal((3, spokes, 2 * channels + axes)).astype(dtype)
    agree(native, cost, *model, pulses[0], pulses[1], 2, tolerance=tolerance)
    driven, forms = rng.choice([0, channels + 1]), rng.choice([0, 1, 30])
    limits = [0.2 * rng.standard_normal(shape) for shape in ((2 * channels, 2 * driven), (forms, driven**2))]
    limits += [rng.random(driven), 0.3 * rng.random(forms + spokes * driven + 1)]
    least = 0.05 * np.append(np.ones(spokes - 1), not free)
    time = 0.01 * rng.random(rng.choice([0, axes])), least, rng.choice([0.3, 1.4]), 0.9
    limits = (*(part.astype(dtype) for part in limits), 0.5, time)
    effort = 3, 2, 1e-4, bool(seed % 3), bool(seed % 2)
    agree(native, refine, *model, limits, pulses, np.zeros(3), effort, 2, tolerance=10 * tolerance)


@given(seeds, small, lengths, lengths, st.sampled_from([0.003, 0.04, 3.0]))
def test_bloch(native, seed, channels, steps, voxels, size):
    rng = np.random.default_rng(seed)
    waves = size * gaussian(rng, (steps, channels)), size * rng.standard_normal((steps, 4))
    space = gaussian(rng, (channels, voxels)), rng.standard_normal((4, voxels))
    agree(native, "simulate_bloch", *waves, *space, np.zeros(voxels, complex), np.zeros(voxels), 2)


@given(seeds, small, st.integers(1, 30), st.sampled_from([1, 2, 27]), st.sampled_from([1, 3]), precisions)
def test_ensemble(native, seed, channels, steps, count, copies, dtype):
    rng, tolerance = np.random.default_rng(seed), 2e-4 if dtype == np.float32 else 1e-10
    tiles = rng.standard_normal((count, 3 * channels + 2 + 2 * copies, 256 // dtype().itemsize)).astype(dtype)
    tiles[:, :channels] = tiles[:, channels : 2 * channels] + tiles[:, 2 * channels : 3 * channels]
    size = rng.choice([0.01, 0.08, 1.0])
    rf = (size * gaussian(rng, (steps, channels))).astype(np.result_type(dtype, 1j))
    moments = (size * rng.standard_normal((steps, 4))).astype(dtype)
    states = rng.standard_normal((4, copies, tiles[:, 0].size)).astype(dtype)
    agree(native, "rotate_ensemble", tiles, rf, moments, states, 2, tolerance=tolerance)
    agree(native, "ensemble_adjoint", tiles, rf, moments, states[:3], rf, moments, 2, tolerance=tolerance)


@pytest.mark.parametrize(
    ("function", "steps", "stop"),
    [
        (lambda x: (x @ x, 2 * x), 50, Stop.CONVERGED),
        (lambda x: (np.cosh(x).sum(), np.sinh(x)), 1, Stop.OUT_OF_STEPS),
        (lambda x: (x @ x, -2 * x), 50, Stop.LINE_SEARCH_FAILED),
        (lambda x: (np.nan, x), 50, Stop.NOT_FINITE),
        (lambda x: (1.0, np.nan * x), 50, Stop.NOT_FINITE),
    ],
)
def test_the_optimiser_says_why_it_stopped(native, function, steps, stop):
    for module in (native, reference):
        x, trial, slope = np.arange(1.0, 10).reshape(3, 3)

        def cost(trial=trial, slope=slope):
            value, slope[:] = function(trial)
            return value

        assert vars(module)["minimise_function"](cost, x, trial, slope, steps, 5, 1e-9)[1] == stop


@given(seeds, st.integers(1, 3), st.sampled_from([1, 2, 5, 300]), lengths, st.integers(1, 2), precisions)
def test_stencils_and_conjugate_gradients(native, seed, planes, rows, length, parts, dtype):
    rng, tolerance = np.random.default_rng(seed), 1e-3 if dtype == np.float32 else 1e-10
    image, other, keep = rng.random((3, planes, rows, length * parts)).astype(dtype)
    field = rng.random((2 + (planes > 1), *image.shape)).astype(dtype)
    agree(native, "add_diffusion", field, image, parts, other, -1.0, keep, 2, tolerance=tolerance)
    agree(native, "split_gradient", image, parts, keep, 1.5, field, other, 2, tolerance=tolerance)
    agree(native, "merge_gradient", field, keep, parts, other, 2, tolerance=tolerance)

    def solved(module, jacobi):
        x, residual, direction = np.zeros_like(image), image.copy(), np.full_like(image, np.nan)
        precondition = None if jacobi else lambda: (1 + keep) * residual
        solve = getattr(module, "conjugate_gradients")  # noqa: B009
        solve(lambda: 3 * direction, precondition, 1 + keep, field, parts, x, residual, direction, 4, 1e-4, 2)
        return x

    for jacobi in (True, False):
        np.testing.assert_allclose(solved(native, jacobi), solved(reference, jacobi), atol=tolerance)


@given(seeds, small, lengths, precisions)
def test_spectral_derivatives(native, seed, rows, length, dtype):
    rng = np.random.default_rng(seed)
    down, across, slopes = (rng.random(shape).astype(dtype) for shape in (rows, length, (2, rows, length)))
    agree(native, "spectral_gradient", down, across, slopes[0], slopes, tolerance=1e-6)
    agree(native, "spectral_divergence", down, across, slopes, tolerance=1e-6)


@given(seeds, small, small, precisions)
def test_lifting(native, seed, rows, columns, dtype):
    rng = np.random.default_rng(seed)
    tables, matrix = rng.random((2, 2 * rows - 1, 2 * columns - 1)), rng.random((rows * columns,) * 2).astype(dtype)
    agree(native, "lifted_gram", *tables, matrix, 2, tolerance=1e-6, view=lambda a: np.triu(a) if a.ndim else a)
    agree(native, "lifted_sums", matrix, *tables)


def test_a_kernel_refuses_arrays_that_it_would_misread(native):
    blocks, grams = np.ones((2, 3, 8)), np.ones((2, 3, 3))
    for wrong in (blocks[:, :, ::2], blocks.astype(np.float32), blocks.astype(">f8"), blocks[0]):
        with pytest.raises(TypeError):
            native.block_grams(wrong, grams)
    with pytest.raises(ValueError, match="shape"):
        native.block_grams(blocks, grams[:1])
    with pytest.raises(ValueError, match="no such block"):
        native.gather_blocks(blocks, np.array([8]), np.ones((1, 2, 3)), 1)


def test_a_basis_refuses_what_would_take_it_out_of_bounds(native):
    basis, other = (native.Basis(np.eye(3)[None], np.ones(3), 0.0, 1, 1) for _ in range(2))
    for message, call in {
        "no such block": lambda: basis.add(3),
        "no such place": lambda: basis.remove(0),
        "full": lambda: [basis.add(0), basis.add(1)],
        "another basis": lambda: native.Candidates(basis).project(other),
        "wrong size": lambda: native.Candidates(
            native.Basis(dense_operators(np.eye(3)[None])._replace(grams=list), np.ones(3), 0.0, 1, 1)
        ),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()


@given(seeds, st.integers(1, 2), small, lengths, precisions)
def test_coils(native, seed, sets, coils, length, dtype):
    rng = np.random.default_rng(seed)
    maps = rng.standard_normal((sets, coils + 1, 2 * length + 6)).astype(dtype)
    images, slab = maps[:, 0] + 1, rng.standard_normal((coils, 2 * length)).astype(dtype)
    agree(native, "spread_coils", maps, images, 1, 4, slab, tolerance=1e-6)
    agree(native, "gather_coils", maps, slab, 1, 4, bool(seed % 2), images, tolerance=1e-6)


@pytest.mark.parametrize("step", Step)
@pytest.mark.parametrize("name", ["descend_on_gram", "descend_on_dense", "descend_on_sparse"])
@given(seeds, st.sampled_from([1, 2, 9]), small, lengths, st.integers(0, 2), flags, st.sampled_from([1, 7]))
def test_descents(native, name, step, seed, outputs, widest, length, spanned, complex_, steps):
    rng = np.random.default_rng(seed)
    starts = np.append(0, rng.integers(1, widest + 1, 4).cumsum())
    count, length, sizes = starts[-1], length + 3, np.diff(starts)
    rows = gaussian(rng, (count, length), complex_) * (rng.random((count, length)) < 0.7)
    rows[0] = 0
    data = gaussian(rng, (outputs, length), complex_)
    weights = gaussian(rng, (outputs, count), complex_) * (rng.random(4) < 0.6).repeat(sizes)
    if name == "descend_on_sparse":
        span, scales = np.linalg.qr(gaussian(rng, (length, 2), complex_))[0][:, :spanned], 0.5 + rng.random(count)
        stored, overlaps = scipy.sparse.csr_array(rows), rows @ span.conj()
        ends, residual = stored.indptr.astype(np.int64), (data - (weights * scales) @ rows).T
        state = np.vstack([residual, span.conj().T @ residual]).copy()
        given = ends[:-1], ends[1:], stored.indices.astype(np.int32), stored.data, scales, overlaps, state
        rows = (rows - overlaps @ span.T) * scales[:, None]
    residual = data - weights @ rows
    gram, correlations, energy = rows @ rows.conj().T, residual @ rows.conj().T, np.linalg.norm(residual) ** 2
    if name != "descend_on_sparse":
        given = (gram, correlations, energy) if name == "descend_on_gram" else (rows, residual)

    def ridge(variances):
        scaled = rows.conj().T * variances.repeat(sizes)
        return data @ np.linalg.solve(np.eye(length) + scaled @ rows, scaled)

    def without_eigenvectors(array):  # their phases are free
        return array[:, :0] if array.shape == (count, 10 if widest > 1 else 1) else array

    spectra = np.zeros(count), np.zeros((count, 10 if widest > 1 else 1), data.dtype)
    plain = step != Step.IRLS or (name == "descend_on_dense" and outputs == 1)
    for solve in [None] * plain + [ridge, lambda variances: None] * (step == Step.IRLS):
        rest = starts, 1.0, 1e-6, steps, step, weights, *spectra
        agree(native, name, solve, *given, *rest, tolerance=1e-5, view=without_eigenvectors)
    agree(native, "duality_gap", starts, 1.0, weights, correlations, energy, 10 * rng.random())
    agree(native, "project_outputs", weights, rows, data, np.zeros(length))


@given(seeds, st.integers(1, 12), st.integers(1, 12), flags, flags)
def test_the_active_set_method_meets_the_conditions_of_a_minimum(native, seed, length, count, nonnegative, warm):
    rng = np.random.default_rng(seed)
    matrix, data, start = rng.standard_normal((length, count)), rng.standard_normal(length), rng.random(count) * warm
    name = "minimise_by_active_set"
    for module in (native, reference):
        x, pull = start.copy(), matrix.T @ (data - matrix @ start)
        getattr(module, name)(matrix.T @ matrix, 0.1, nonnegative, 1e-12, 1000, x, pull)
        np.testing.assert_allclose(pull, matrix.T @ (data - matrix @ x), atol=1e-9)
        np.testing.assert_allclose(pull[x != 0], 0.1 * np.sign(x[x != 0]), atol=1e-9)
        assert (pull if nonnegative else abs(pull)).max() < 0.1 + 1e-9 and (x.min() >= 0 or not nonnegative)
