"""python -m bench.experiments [NAME ...]: rerun experiments, and rewrite their tables and figures in docs/."""

import sys
import warnings

import pytest

import msso_fast as mf
from bench.experiments import figures, maco, msso, recon

EXPERIMENTS = {
    "figures": [figures.tutorials],
    "msso": [msso.noiseless, msso.noisy, msso.spokes],
    "maco": [maco.example_1, maco.example_2],
    "recon": [recon.fewest_lines, recon.undersampled_brain, recon.side_by_side],
}

if unknown := set(sys.argv[1:]) - set(EXPERIMENTS):
    sys.exit(f"there is no experiment {unknown.pop()}; choose from {', '.join(EXPERIMENTS)}")
for name in sys.argv[1:] or EXPERIMENTS:
    for experiment in EXPERIMENTS[name]:
        try:
            with warnings.catch_warnings():
                if name == "maco":  # its tables are taken at a fixed iteration
                    warnings.simplefilter("ignore", mf.ConvergenceWarning)
                experiment()
        except pytest.skip.Exception as reason:
            print(f"skipped {experiment.__name__}: {reason}")
