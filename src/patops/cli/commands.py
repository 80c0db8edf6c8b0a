"""Running a subcommand, and turning its failures into one line."""

import contextlib
import signal
import sys
import threading
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from patops.adapters.napari_viewer import view
from patops.cli import INTERRUPTED
from patops.cli.arguments import parser
from patops.cli.console import Console, printable
from patops.settings.table import DESCRIPTIONS
from patops.workflows.batch import reconstruct_file
from patops.workflows.demo import demo
from patops.workflows.experiments.inner_product import inner_product
from patops.workflows.experiments.reconstruction import reconstruction
from patops.workflows.measure import measure_file
from patops.workflows.reading.scan import scan_of_file, study_for
from patops.workflows.reports import summary
from patops.workflows.simulate import simulate_file
from patops.workflows.steps.align import align_file
from patops.workflows.steps.running import convert_file
from patops.workflows.steps.stack import stack_file
from patops.workflows.steps.unmix import unmix_file

_ON_RESULTS: dict[str, Callable[..., list[str]]] = {
    "align": align_file,
    "stack": stack_file,
    "unmix": unmix_file,
    "measure": measure_file,
    "convert": convert_file,
}


def run(argv: Sequence[str] | None) -> int:
    """Run the command, and return its exit status."""
    arguments = parser().parse_args(argv)
    if arguments.command is None:
        parser().print_help()
        return 2
    try:
        with _stopping_cleanly(), Console() as console, warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: console.say(f"warning: {message}")
            _dispatch(arguments, console)
    except KeyboardInterrupt:
        resumable = (
            "; finished images are kept, and the same command resumes" if arguments.command == "reconstruct" else ""
        )
        print(f"patops: interrupted{resumable}", file=sys.stderr)
        return INTERRUPTED
    except (ValueError, OSError, MemoryError) as error:
        print(printable(f"patops: error: {str(error) or 'out of memory; use a coarser --spacing'}"), file=sys.stderr)
        return 1
    return 0


@contextlib.contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """A scheduler ends a job with SIGTERM, at which Python would leave its drafts and temporary files."""
    is_ours = (
        threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    )
    if is_ours:
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        if is_ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _dispatch(arguments: Namespace, console: Console) -> None:
    settings = {name: value for name, value in vars(arguments).items() if name in DESCRIPTIONS}
    match arguments.command:
        case "demo":
            console.say("simulating; the first run also compiles for a few seconds")
            console.say(*demo(Path(), console.progress))
        case "experiment" if arguments.name == "reconstruction":
            console.say("simulating, then estimating the operator's norm")
            console.say(*reconstruction(Path(), console.progress, arguments.time_correction))
        case "experiment":
            console.say(*inner_product(arguments.name, Path(), console.progress, arguments.time_correction))
        case "info":
            with scan_of_file(arguments.data, arguments.scan, settings) as scan:
                study = study_for(scan)
                console.say(*summary.describe_contents(study), *summary.describe_metadata(study))
        case "simulate":
            console.say(*simulate_file(arguments.scan, arguments.output, overwrite=arguments.overwrite, **settings))
        case command if command in _ON_RESULTS:
            options = {name: value for name, value in vars(arguments).items() if name != "command"}
            console.say(*_ON_RESULTS[command](**options, progress=console.progress))
        case "view":
            view(
                arguments.results, **{name: it for name in ("ultrasound", "extent") if (it := getattr(arguments, name))}
            )
        case "reconstruct":
            reconstruct_file(
                arguments.data,
                arguments.output,
                scan=arguments.scan,
                overwrite=arguments.overwrite,
                client=arguments.scheduler,
                report=console.say,
                progress=console.progress,
                **settings,
            )
