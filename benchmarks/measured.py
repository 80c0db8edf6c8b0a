"""Draw each measured scan's default image beside delay-and-sum, and print the figures: python -m benchmarks.measured"""

import argparse
import dataclasses
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import patops as pat
from benchmarks.timing import print_heading, print_row
from tests import yardstick
from tests.strangers import band, public_folder, six_balls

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
        ours, theirs = (yardstick.sharpness(scan, image) for image in (scan.image, scan.best_phase))
        return [f"{yardstick.likeness_in_detail(scan, scan.image):.2f}", f"{ours:.2f}, against {theirs:.2f}"]
    contrasts, levels = (
        ", ".join(
            f"{measure(scan, scan.image, z) - measure(scan, scan.delay_and_sum, z):+.0f}" for z in yardstick.HAIR_DEPTHS
        )
        for measure in (yardstick.hair_contrast, yardstick.hair_level)
    )
    return [f"{yardstick.likeness_to_envelope(scan, scan.image):.2f}", f"contrast {contrasts} dB; levels {levels} dB"]


def print_levels(methods: tuple[str, ...]) -> None:
    """Print how well each method keeps the values of sources. An entry has a figure for each of three arcs."""
    names = ("mouse_arc.npy", "mouse_msot.hdf5", "phantom_arc.d")
    scans = [yardstick.SCANS[name](public_folder() / name) for name in names]
    # Delay-and-sum knows of no response, so neither may the images that are compared with it.
    arcs = [dataclasses.replace(scan, response=None) for scan in scans]
    columns = []
    for method in methods:
        images = [arc.sampled(arc.run(method=method)) for arc in arcs]
        large, small = (yardstick.signal_over_dose(scans[1], radius, method=method) for radius in (1.5, 0.4))
        columns.append(
            {
                "A dye of 3 mm": f"{large.min():.2f} to {large.max():.2f}",
                "A dye of 0.8 mm": f"{small.min():.2f} to {small.max():.2f}",
                "Faint beside bright": listed(yardstick.faint_beside_bright([10, 30], method=method)),
                "Organs": listed(map(yardstick.levels, arcs, images)),
                "Clutter, in dB": listed(map(yardstick.clutter, arcs, images), ".0f"),
                "From 64 receivers": listed(yardstick.sparse_error(arc, method=method) for arc in arcs),
            }
        )
    print_heading("Check", *methods)
    for check in columns[0]:
        print_row(check, *(column[check] for column in columns))


def listed(figures: Iterable[float], form: str = ".2f") -> str:
    return ", ".join(format(figure, form) for figure in figures)


def print_bowls() -> None:
    """Time six simulated balls under a bowl, with all the choices."""
    print_heading("Six balls under a bowl", "Cells", "Method", "Time")
    for title, gains in {"Ideal receivers": np.ones_like, "An untold response": band(2e6, 1.0, 30)}.items():
        scan = six_balls(gains)[0]
        started = time.perf_counter()
        result = pat.reconstruct_scan(scan)
        seconds = time.perf_counter() - started
        print_row(title, " x ".join(map(str, result.grid.shape)), result.settings["method"], f"{seconds:.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set-aside", action="store_true", help="add the scans that nothing is tuned on")
    parser.add_argument("--levels", action="store_true", help="check the images' values instead")
    parser.add_argument("-o", "--output", type=Path, default=Path("measured.png"))
    arguments = parser.parse_args()
    if arguments.levels:
        print_levels(("restored", "reweighted"))
        return
    names = [name for name in yardstick.SCANS if arguments.set_aside or name not in SET_ASIDE]
    names = [name for name in names if (public_folder() / name).exists()]
    if not names:
        parser.error("no measured scan is in the folder that PATOPS_TEST_DATA names")
    yardstick.SCANS[names[0]](public_folder() / names[0]).run()  # Loads the compiled kernels.
    figure = Figure(figsize=(4.5 * len(names), 13), layout="constrained")
    print_heading("Scan", "Field", "Cells", "Method", "Likeness", "Sharpness", "Time")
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
    print_bowls()


if __name__ == "__main__":
    main()
