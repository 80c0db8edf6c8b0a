"""How well `--fluence auto` corrects saturations, and how that degrades: `python -m benchmarks.light [METHOD]`."""

import contextlib
import io
import sys
import tempfile
from pathlib import Path

import patops as pat
from patops.cli.main import main as command
from tests import lit_body


def main(method: str = "auto") -> None:
    cases = {"No correction": [], "The true tissue": lit_body.tissue_flags()}
    for name in lit_body.TISSUE:
        cases |= {f"{factor:g} times its {name}": lit_body.tissue_flags(**{name: factor}) for factor in (0.5, 1.5)}
    cases["The default tissue"] = ["--lit", "around"]
    print("| Assumed | Error at 8 mm | At 2 mm | At 2.5 mm |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        images, so2 = lit_body.images(method=method).save(Path(folder, "images.h5")), Path(folder, "so2.h5")
        for name, flags in cases.items():
            light = ["--fluence", "auto", *flags] if flags else []
            with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
                command(["unmix", str(images), *light, "--threshold", "0.02", "-o", str(so2), "--overwrite"])
            errors = lit_body.saturation_errors(pat.load_result(so2).so2)
            print(f"| {name} | {' | '.join(f'{error:+.2f}' for error in errors)} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
