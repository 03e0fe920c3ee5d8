import contextlib
import gzip
import os
import shutil
import subprocess
import sys

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import msso_fast as mf
from msso_fast.io import units
from msso_fast.io.formats import bart
from tests.io.writers import write_ismrmrd, write_matlab_73
from tests.marks import posix_only
from tests.problems import gaussian, to_kspace

SUFFIXES = [".npy", ".npz", ".mat", ".h5", ".cfl", ".nii", ".nii.gz"]
ARRAY = gaussian(np.random.default_rng(0), (5, 4, 3)).astype(np.complex64)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("größe und 空间")


@pytest.mark.parametrize("suffix", SUFFIXES)
@given(
    arrays.arrays(
        st.sampled_from(["<c8", ">c8", ">f4", "<i2", "?"]), arrays.array_shapes(min_dims=2, max_dims=4, min_side=2)
    ),
    st.booleans(),
)
def test_an_array_comes_back_as_it_was_saved(scratch, suffix, array, upper):
    path = scratch / (f"loud{suffix.upper()}" if upper else f"my data{suffix}")
    mf.save(path, array)
    np.testing.assert_array_equal(mf.load(f"{path}:DATA"), array)


def test_other_libraries_read_what_is_saved(tmp_path):
    for suffix in SUFFIXES:
        mf.save(tmp_path / f"a{suffix}", {"x": {"y": ARRAY}, "file": "é"} if suffix in SUFFIXES[1:4] else ARRAY)
    with h5py.File(tmp_path / "a.h5") as file:
        found = [np.load(tmp_path / "a.npy"), np.load(tmp_path / "a.npz")["x.y"], file["x/y"][()]]
    found += [
        scipy.io.loadmat(tmp_path / "a.mat", simplify_cells=True)["x"]["y"],
        nibabel.load(tmp_path / "a.nii.gz").dataobj,
    ]
    for array in found:
        np.testing.assert_array_equal(array, ARRAY)


@pytest.mark.skipif(not shutil.which("bart"), reason="BART is not installed")
def test_bart_reads_what_is_saved_and_writes_what_is_read(tmp_path):
    mf.save(tmp_path / "a.cfl", ARRAY)
    subprocess.run(["bart", "slice", "1", "2", tmp_path / "a", tmp_path / "b"], check=True)
    np.testing.assert_array_equal(mf.load(tmp_path / "b"), ARRAY[:, [2]])


@pytest.mark.parametrize("write", [scipy.io.savemat, write_matlab_73])
def test_both_matlab_versions_give_the_same_nested_variables(write, tmp_path):
    write(tmp_path / "a.mat", {"scan": {"maps": {"B1": ARRAY}, "ok": ARRAY.real > 0}, "note": "größe"})
    content = mf.load(tmp_path / "a.mat")
    np.testing.assert_array_equal(content["scan.maps.B1"], ARRAY)
    np.testing.assert_array_equal(content["scan.ok"], ARRAY.real > 0)
    assert content["note"] == "größe" and mf.load(tmp_path / "a.mat", "b1").shape == ARRAY.shape


def test_nifti_gives_its_field_of_view_and_joins_magnitude_and_phase(tmp_path):
    nibabel.save(nibabel.Nifti1Image(abs(ARRAY), np.diag([2, 3, 4, 1])), tmp_path / "mag.nii")
    phase = np.rint(np.angle(ARRAY) * 4096 / np.pi).astype(np.int16)
    nibabel.save(nibabel.Nifti2Image(phase, np.eye(4)), tmp_path / "phase.nii.gz")
    np.testing.assert_allclose(mf.load(tmp_path / "mag.nii", "fov"), [0.01, 0.012, 0.012])
    with pytest.raises(mf.InputError, match="phase_unit="):
        mf.load(tmp_path / "mag.nii", phase=tmp_path / "phase.nii.gz")
    joined = mf.load(tmp_path / "mag.nii", phase=tmp_path / "phase.nii.gz", phase_unit="siemens")
    np.testing.assert_allclose(joined, ARRAY, rtol=1e-3)


def test_ismrmrd_loses_its_oversampling_and_keeps_slices_and_noise(tmp_path):
    images, lines = gaussian(np.random.default_rng(0), (2, 3, 8, 10)), [0, 3, 4, 5, 8]
    write_ismrmrd(tmp_path / "raw.h5", to_kspace(np.pad(images, [(0, 0), (0, 0), (4, 4), (0, 0)]), 2), lines, 0.25)
    content = mf.load(tmp_path / "raw.h5")
    expected = to_kspace(images, 2) * np.isin(np.arange(10), lines)
    np.testing.assert_allclose(content["kspace"][:, :, :, 0], np.moveaxis(expected, 0, -1), atol=1e-5)
    assert content["noise"] == pytest.approx(0.25) and content["fov"] == pytest.approx([0.04, 0.05, 0.003])


@pytest.mark.parametrize("suffix", SUFFIXES)
@given(st.floats(0, 0.9))
def test_a_truncated_file_is_refused(scratch, suffix, share):
    mf.save(path := scratch / f"cut{suffix}", ARRAY)
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(mf.InputError, match="cut"):
        mf.load(path)


@posix_only
def test_headers_that_claim_too_much_are_refused_under_a_memory_cap(tmp_path):
    for name, size in (("liar.npy", 0), ("sparse.npy", 8 * 10**9)):
        with open(tmp_path / name, "wb") as file:
            np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**9,)})
            file.truncate(file.tell() + size)
    (tmp_path / "a.hdr").write_text("# Dimensions\n100000 100000\n")
    (tmp_path / "a.cfl").write_bytes(bytes(8))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (10**5, 10**5), "f8", chunks=(10, 10))[0, 0] = 1
    header = nibabel.Nifti1Header()
    header.set_data_shape((30000, 30000, 10))
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(100)))
    scipy.io.savemat(tmp_path / "a.mat", {"x": np.ones((7, 9))})
    claim = (tmp_path / "a.mat").read_bytes().replace(np.int32([7, 9]).tobytes(), np.int32([10**5] * 2).tobytes())
    (tmp_path / "a.mat").write_bytes(claim)
    script = (
        "import resource, sys, msso_fast as mf\n"
        "resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30,) * 2)\n"
        "for name in sys.argv[1:]:\n"
        "    try: mf.load(name)\n"
        "    except mf.InputError as error: print(error)"
    )
    names = ["liar.npy", "a.cfl", "a.nii.gz", "sparse.npy", "a.h5", "a.mat"]
    done = subprocess.run(
        [sys.executable, "-c", script, *names], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    lines = done.stdout.splitlines()
    assert ["header claims" in line for line in lines[:3]] + ["GB of memory" in line for line in lines[3:]] == [
        True
    ] * 6


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "unpickled"),)

    np.save(tmp_path / "a.npy", np.array([Marker()]))
    np.savez(tmp_path / "a.npz", meta=np.array([Marker()]), x=ARRAY)
    for source in ("a.npy", "a.npz:meta"):
        with pytest.raises(mf.InputError, match="pickled"):
            mf.load(tmp_path / source)
    assert list(mf.load(tmp_path / "a.npz")) == ["x"] and not (tmp_path / "unpickled").exists()


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    mf.save(tmp_path / "a.npz", {"x": 1})

    def fill_the_disk(file, *_, **__):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", fill_the_disk)
    with pytest.raises(mf.InputError, match="No space"):
        mf.save(tmp_path / "a.npz", {"x": 2})
    assert mf.load(tmp_path / "a.npz") == {"x": 1} and len(list(tmp_path.iterdir())) == 1


@given(
    st.lists(st.integers(2, 10**6), min_size=1, max_size=8),
    st.sampled_from(["\n", "\r\n", " \n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.booleans(),
)
def test_a_bart_header_gives_its_sizes_however_it_was_saved(sizes, newline, encoding, sections_first):
    own, others = ["# Dimensions", " ".join(map(str, [*sizes, 1, 1]))], ["# Command", "ones 2 3 4", "# Creator", "BART"]
    lines = others + own if sections_first else own + others
    assert bart.dimensions(newline.join(lines).encode(encoding)) == tuple(sizes)


@given(st.text("0123456789 -+.,ex\n#²m", max_size=12))
def test_any_text_gives_positive_numbers_or_an_input_error(text):
    with contextlib.suppress(mf.InputError):
        assert min(bart.dimensions(f"# Dimensions\n{text}".encode())) > 0
    with contextlib.suppress(mf.InputError):
        assert min(units.quantities("--fov", text, units.LENGTH, 2)) > 0


@given(st.floats(1e-3, 1e3), st.floats(1e-3, 1e3), st.sampled_from([("mm", 1e-3), (" CM", 1e-2), ("µm", 1e-6)]))
def test_lengths_are_read_in_their_unit(first, second, unit):
    assert units.quantities("--fov", f"{first}x{second}{unit[0]}", units.LENGTH, 2) == [
        first * unit[1],
        second * unit[1],
    ]
