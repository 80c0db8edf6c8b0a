"""Draw each measured scan's default image beside delay-and-sum, and print the figures: python -m benchmarks.measured"""

import argparse
import time
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.timing import print_heading, print_row
from tests import yardstick
from tests.strangers import public_folder

# No rule or threshold was tuned on these.
SET_ASIDE = ("handheld_arc.npy", "rotated/two_256.mat")


def draw(panel: Axes, values: np.ndarray, extent: tuple[float, ...], title: str, *, in_decibels: bool) -> None:
    if in_decibels:
        values = 20 * np.log10(np.maximum(values / values.max(), 1e-6))
    limits = (-50, 0) if in_decibels else np.percentile(values, (0.1, 99.9))
    panel.imshow(values.T, cmap="gray", vmin=limits[0], vmax=limits[1], origin="lower", extent=extent)
    panel.set_title(title)
    if in_decibels:
        panel.invert_yaxis()


def figures(scan: yardstick.Measured) -> list[str]:
    """Return the likeness, and the sharpness or else the hairs' contrast and levels, against delay-and-sum."""
    if not scan.is_probe:
        return [f"{measure(scan, scan.image):.2f}" for measure in (yardstick.likeness_in_detail, yardstick.sharpness)]
    contrasts, levels = (
        ", ".join(
            f"{measure(scan, scan.image, z) - measure(scan, scan.delay_and_sum, z):+.0f}" for z in yardstick.HAIR_DEPTHS
        )
        for measure in (yardstick.hair_contrast, yardstick.hair_level)
    )
    return [f"{yardstick.likeness_to_envelope(scan, scan.image):.2f}", f"contrast {contrasts} dB; levels {levels} dB"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set-aside", action="store_true", help="add the scans that nothing is tuned on")
    parser.add_argument("-o", "--output", type=Path, default=Path("measured.png"))
    arguments = parser.parse_args()
    names = [name for name in yardstick.SCANS if arguments.set_aside or name not in SET_ASIDE]
    names = [name for name in names if (public_folder() / name).exists()]
    if not names:
        parser.error("no measured scan is in the folder that PATOPS_TEST_DATA names")
    figure = Figure(figsize=(4.5 * len(names), 13), layout="constrained")
    print_heading("Scan", "Field", "Cells", "Fit", "Likeness", "Sharpness", "Time")
    for name, column in zip(names, figure.subplots(3, len(names), squeeze=False).T, strict=True):
        scan = yardstick.SCANS[name](public_folder() / name)
        started = time.perf_counter()
        result = scan.default
        seconds = time.perf_counter() - started
        field = " x ".join(f"{side * 1e3:.0f}" for side in result.settings["size"]) + " mm"
        cells = f"{result.settings['spacing'] * 1e3:g} mm"
        label = f"`{name}`" + (", set aside" if name in SET_ASIDE else "")
        print_row(label, field, cells, result.settings["method"], *figures(scan), f"{seconds:.1f} s")
        # Delay-and-sum has no phase of its own, so it is given the one nearest to the default's.
        turned = scan.delay_and_sum * np.exp(-1j * np.angle(np.sum(scan.delay_and_sum * scan.image)))
        plain = abs(turned) if scan.is_probe else turned.real
        whole = tuple(axis[end] for axis in yardstick.axes_of(result) for end in (0, -1))
        draw(column[0], plain, scan.region, f"{name}: delay-and-sum", in_decibels=scan.is_probe)
        draw(column[1], scan.image, scan.region, "the default", in_decibels=scan.is_probe)
        draw(column[2], result.image.squeeze(), whole, "its whole field, in mm", in_decibels=scan.is_probe)
    figure.savefig(arguments.output, dpi=75)


if __name__ == "__main__":
    main()
