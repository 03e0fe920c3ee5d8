import subprocess
import sys


def test_the_import_and_the_help_beside_numpy(bench):
    def python(*arguments):
        return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    ours, others = bench.race(
        python("-c", "import msso_fast"),
        9,
        help=python("-m", "msso_fast", "--help"),
        numpy=python("-c", "import numpy"),
        first=python("-m", "msso_fast", "spokes"),
    )
    for case, time in (("`import msso_fast`", ours), ("`msso --help`", others["help"])):
        bench.ratio(case, time, "`import numpy`", others["numpy"], 1.5)
    bench.ratio("`msso spokes`, from start to end", others["first"], "`import numpy`", others["numpy"], None)
