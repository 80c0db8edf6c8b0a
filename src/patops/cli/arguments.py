"""The command's grammar."""

import argparse
import re
from collections.abc import Collection
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from patops.io.containers.arrays import FORMATS
from patops.settings.table import DESCRIPTIONS, flag
from patops.spectra.library import NAMES
from patops.spectra.light import Tissue

EXPERIMENTS = ("adjoint-on-grid", "adjoint-off-grid", "reconstruction")
_UNITS = (
    "A bare number is SI; otherwise add a unit, as in 0.1mm or 40MHz. "
    "A flag overrides the scan file, which overrides the data file."
)
_IMAGES = ".h5, .npy, .mat, .tif, .nii, .nii.gz, or .gif for a movie; a PNG is drawn beside it"
_NO_FLUENCE = "Without --fluence, the dimming of the light in tissue is not corrected, and sO2 is biased at depth."


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)
        # So that -2us is a value, as -2 is.
        self._negative_number_matcher = re.compile(r"-[\d.]")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"patops: error: {message}; see {self.prog} --help\n")


def parser() -> argparse.ArgumentParser:
    """Return the parser for every subcommand."""
    top = _Parser(
        prog="patops",
        description="Photoacoustic tomography: from a scanner's file to an image.",
        epilog="Start with: patops demo",
    )
    top.add_argument("--version", action="version", version=f"patops {version('patops')}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, purpose: str, usage: str = "", epilog: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=purpose,
            description=purpose[0].upper() + purpose[1:] + ".",
            usage=f"patops {name} {usage}",
            epilog=epilog,
        )

    command("demo", "simulate and reconstruct vessels, and draw patops-demo.png")

    info = command("info", "say what a data file holds, and which settings are missing", "DATA [options]", _UNITS)
    reconstruct = command(
        "reconstruct", "make images from a data file; run it again to resume", "DATA -o OUT [options]", _UNITS
    )
    for reader in (info, reconstruct):
        reader.add_argument("data", type=Path, metavar="DATA", help=FORMATS)
        reader.add_argument(
            "--scan",
            type=Path,
            metavar="SCAN.toml",
            help="a file of the settings below, named with underscores; or an .h5 result, to repeat its settings",
        )
    simulate = command("simulate", "write the sound of a scan as an IPASC file", "SCAN.toml -o OUT [options]", _UNITS)
    simulate.add_argument(
        "scan", type=Path, metavar="SCAN.toml", help="a file of the settings below, named with underscores"
    )
    for writer, formats in (
        (reconstruct, _IMAGES),
        (simulate, "the .hdf5 file to write"),
        (
            _unmix(command("unmix", "find oxygen saturation in a result", "IMAGES.h5 -o OUT [options]", _NO_FLUENCE)),
            _IMAGES,
        ),
        (
            _measure(command("measure", "tabulate a result's regions", "RESULT.h5 --regions FILE -o OUT [options]")),
            "the .csv table to write; a PNG is drawn beside it",
        ),
        (_align(command("align", "undo the motion in a result", "RESULT.h5 -o OUT [options]")), _IMAGES),
        (_stack(command("stack", "join a result's slices into volumes", "RESULT.h5 -o OUT [options]")), _IMAGES),
        (_of_result(command("convert", "save a result in another format", "RESULT.h5 -o OUT")), _IMAGES.split(";")[0]),
    ):
        writer.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help=formats)
        writer.add_argument("--overwrite", action="store_true", help="replace an existing output")
    reconstruct.add_argument(
        "--scheduler", metavar="ADDRESS", help="share the images among the workers of this Dask scheduler"
    )
    _add_settings(info, ("data", "time", "receivers", "medium"))
    _add_settings(reconstruct, ("data", "time", "receivers", "medium", "image", "preprocessing", "solver", "display"))
    _add_settings(simulate, ("time", "receivers", "medium", "image", "simulation"))

    view = command("view", "show results in napari, and draw regions on them", "RESULT.h5 [RESULT.h5 ...]")
    view.add_argument("results", type=Path, nargs="+", metavar="RESULT.h5", help="from patops reconstruct or unmix")
    view.add_argument("--ultrasound", type=Path, metavar="FILE", help="a picture to lay them over: .png, .jpg or .tif")
    view.add_argument("--extent", metavar="-19mm,19mm,0,30mm", help="that picture's left, right, top and bottom edges")

    experiment = command("experiment", "repeat an experiment of the paper, and draw NAME.png", "NAME [options]")
    experiment.add_argument("name", choices=EXPERIMENTS, metavar="NAME", help=", ".join(EXPERIMENTS))
    experiment.add_argument(
        "--time-correction",
        choices=("exact", "kspace"),
        help="kspace for the adjoint tests and exact for the reconstruction by default",
    )
    return top


def _unmix(command: argparse.ArgumentParser) -> argparse.ArgumentParser:
    add = command.add_argument
    add("images", type=Path, metavar="IMAGES.h5", help="a result of patops reconstruct, with two or more wavelengths")
    add(
        "--spectra",
        metavar="Hb,HbO2,FILE",
        help=f"any of {', '.join(NAMES)}; and tables with a column a chromophore (default: Hb,HbO2)",
    )
    add(
        "--fluence",
        type=Path,
        metavar="FILE",
        help="the light to divide by: (wavelengths, x, y, z), or a table by wavelength; or auto, to assume it",
    )
    add("--wavelengths", metavar="700nm,850nm", help="which to use; or what they are, if the result does not know")
    add("--threshold", metavar="0.1", help="give sO2 only where there is this share of the most blood (default: 0.1)")
    add("--decimal", choices=("point", "comma"), help="the decimal mark of tables")
    add(
        "--water-path",
        choices=("on", "off"),
        default="on",
        help="allow for the water that the scanner's file gives (default: on)",
    )
    add = command.add_argument_group("light", "what --fluence auto assumes").add_argument
    add("--outline", type=Path, metavar="FILE", help="a mask of the body; by default it is found in the images")
    add("--lit", choices=("around", "probe"), help="where the light comes from; by default, where the receivers are")
    add("--tissue-blood", metavar="0.03", help=f"the share of the tissue that is blood (default: {Tissue.blood:g})")
    add("--tissue-saturation", metavar="0.7", help=f"that blood's sO2 (default: {Tissue.saturation:g})")
    add(
        "--tissue-scattering",
        metavar="10/cm",
        help=f"the reduced scattering at 800 nm (default: {Tissue.scattering / 100:g}/cm)",
    )
    return command


def _of_result(command: argparse.ArgumentParser) -> argparse.ArgumentParser:
    command.add_argument("result", type=Path, metavar="RESULT.h5", help="a result of patops reconstruct")
    return command


def _align(command: argparse.ArgumentParser) -> argparse.ArgumentParser:
    add = _of_result(command).add_argument
    add("--keep", default="1", metavar="0.7", help="the share of the frames, the stillest, that stay (default: 1)")
    return command


def _stack(command: argparse.ArgumentParser) -> argparse.ArgumentParser:
    add = _of_result(command).add_argument
    add("--step", metavar="0.5mm", help="how far apart the slices are; by default they lie at the bed's positions")
    return command


def _measure(command: argparse.ArgumentParser) -> argparse.ArgumentParser:
    add = command.add_argument
    add("result", type=Path, metavar="RESULT.h5", help="a result of patops reconstruct or patops unmix")
    add(
        "--regions",
        type=Path,
        required=True,
        metavar="FILE",
        help="whole-number labels for one image or for each frame, with 0 for none: .npy, .tif, .png or .nii",
    )
    add("--names", metavar="tumour,liver", help="a name for each label, in rising order")
    return command


def _add_settings(command: argparse.ArgumentParser, sections: Collection[str]) -> None:
    for section in sections:
        group = command.add_argument_group(section)
        for name, description in DESCRIPTIONS.items():
            if description["section"] == section:
                shown = "" if description["default"] is None else f" (default: {description['default']})"
                # As the field writes it, this switch may stand alone.
                alone: dict[str, Any] = {"nargs": "?", "const": "on"} if name == "coherence_factor" else {}
                group.add_argument(
                    flag(name), metavar=description["example"], help=description["meaning"] + shown, **alone
                )
