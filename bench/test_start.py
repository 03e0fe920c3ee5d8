import subprocess
import sys

import numpy as np

import msso_fast as mf


def test_the_import_and_the_help_beside_numpy(bench, tmp_path):
    head = mf.simulate.head()
    mf.save(tmp_path / "b1.nii", np.moveaxis(head.b1 * head.mask, 0, -1)[:, :, None])

    def python(*arguments):
        return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    ours, others = bench.race(
        python("-c", "import msso_fast"),
        9,
        help=python("-m", "msso_fast", "--help"),
        numpy=python("-c", "import numpy"),
        needed=python("-c", "import scipy.linalg, nibabel"),
        spokes=python("-m", "msso_fast", "spokes", tmp_path / "b1.nii", "--fov", "24cm"),
    )
    for case, time in (("`import msso_fast`", ours), ("`msso --help`", others["help"])):
        bench.ratio(case, time, "`import numpy`", others["numpy"], 1.5)
    bench.ratio("`msso spokes` on a NIfTI", others["spokes"], "`import scipy.linalg, nibabel`", others["needed"], 1.5)
