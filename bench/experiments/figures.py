"""The pictures of the tutorials, and the one on the first page."""

import contextlib
import shutil
import tempfile

import numpy as np
from matplotlib.figure import Figure

from bench.tables import DOCS
from tests.pages import pictures, run_page


def tutorials():
    names = {}
    for page in sorted(DOCS.glob("tutorials/*.md")):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            names[page.stem] = run_page(page)
            for name in pictures(page):
                shutil.copy(name, DOCS / "figures")
    gains(names["pulse"], names["image"])


def gains(pulse, image):
    figure, mask = Figure((11, 3.1), layout="constrained"), pulse["head"].mask
    halves = figure.subfigures(1, 2, width_ratios=(1.15, 1))
    designs = {
        f"Without design: error {pulse['simple'].cp_nrmse:.0%}": 10 * pulse["simple"].cp,
        f"Three spokes: error {pulse['pulse'].nrmse:.0%}": pulse["pulse"].flip_angles,
    }
    for axis, (title, angles) in zip(axes := halves[0].subplots(1, 2), designs.items()):
        drawn = axis.imshow(np.where(mask, angles, np.nan)[8:-8, 4:-4].T, origin="lower", vmin=5, vmax=15)
        axis.set_title(title, fontsize=10)
        axis.set_axis_off()
    halves[0].colorbar(drawn, ax=axes, label="flip angle (degrees)", shrink=0.85)
    halves[0].suptitle("A 10° pulse for a simulated head at 7 T")
    for axis, (title, name) in zip(
        halves[1].subplots(1, 2), {"Zero-filled": "ghosted", "Reconstructed": "image"}.items()
    ):
        axis.imshow(image[name], cmap="gray", vmin=0, vmax=0.2)
        axis.set_title(title, fontsize=10)
        axis.set_axis_off()
    halves[1].suptitle(f"A simulated scan with {image['lines'].mean():.0%} of its lines")
    figure.savefig(DOCS / "figures" / "gains.png", dpi=90)
