"""Draw the manual's pictures of the measured mouse into a folder: python -m benchmarks.pictures docs/images"""

import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import patops as pat
from patops.workflows.measure import measure_file
from patops.workflows.plan import series_maker
from patops.workflows.steps.unmix import unmix_file
from tests.scans import ROOT
from tests.strangers import public_folder


def draw_curve(scan: Path, folder: Path) -> None:
    """Run the tutorial's own Python, so that its picture is of the study that it makes."""
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text("utf-8"), re.DOTALL)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        pat.reconstruct_file(scan, "images.h5")
        exec(blocks[0] + blocks[-1], {})
        pat.align("study.h5").save("still.h5")
        measure_file(Path("still.h5"), Path("regions.tif"), Path("curve.csv"), names="left,right")
        shutil.copyfile("curve.png", folder / "tutorial_curve.png")


def main(folder: Path) -> None:
    scan = public_folder().absolute() / "mouse_msot.hdf5"
    with tempfile.TemporaryDirectory() as scratch:
        images = pat.reconstruct_file(scan, Path(scratch, "images.h5"))
        unmix_file(images, Path(scratch, "so2.h5"))
        for name in ("images", "so2"):
            shutil.copyfile(Path(scratch, f"{name}.png"), folder / f"tutorial_{name}.png")
        default = pat.load_result(images)
    draw_curve(scan, folder.absolute())
    with pat.load_scan(scan) as opened:
        # The preview's own, which gains from the same response and band.
        plain = series_maker(pat.plan(opened)).phased_sum(0)

    figure = Figure((9, 4.7), layout="constrained")
    for panel, (title, image) in zip(
        figure.subplots(1, 2), {"delay-and-sum": plain, "patops": default.image[0, 0]}.items(), strict=True
    ):
        values, extent = image.squeeze().T, 1e3 * np.r_[default.x[[0, -1]], default.y[[0, -1]]]
        low, high = np.percentile(values, (0.5, 99.9))
        panel.imshow(values, "gray", vmin=low, vmax=high, origin="lower", extent=tuple(extent))
        panel.set(title=title, xlabel="mm")
    figure.savefig(folder / "mouse.png", dpi=100)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
