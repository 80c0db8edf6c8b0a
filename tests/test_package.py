"""The public surface, and the direction of imports."""

import ast
import dataclasses
import inspect
import pickle
import re
from pathlib import Path

import numpy as np

import patops as pat
from patops.cli.arguments import parser
from patops.settings.table import DESCRIPTIONS
from tests.scans import python

PACKAGE = Path(pat.__file__).parent
LAYERS = [
    "messages",
    "files",
    "processes",
    "model",
    "phantoms",
    "maps",
    "engines",
    "wave_operator",
    "operator",
    "ultrasound",
    "solvers",
    "calibration",
    "spectra",
    "plots",
    "settings",
    "io",
    "workflows",
    "adapters",
    "torch",
    "deepinv",
    "simpa",
    "cli",
]


def signature(function):
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(bare))


def described(name, item):
    if inspect.ismodule(item):
        return [line for member in item.__all__ for line in described(f"{name}.{member}", getattr(item, member))]
    if not inspect.isclass(item):
        return [name + signature(item)]
    own = {member for kind in item.__mro__ if kind.__module__.startswith("patops") for member in vars(kind)}
    own |= {field.name for field in dataclasses.fields(item)} if dataclasses.is_dataclass(item) else set()
    members = {member: getattr(item, member, None) for member in sorted(own) if not member.startswith("_")}
    lines = [
        f"{name}.{member}{signature(value) if inspect.isroutine(value) and callable(value) else ''}"
        for member, value in members.items()
    ]
    return lines if item is pat.Receivers else [name + signature(item), *lines]


def public_surface():
    lines = described("patops", pat) + [f"setting {name}" for name in DESCRIPTIONS]
    for name, command in parser()._subparsers._group_actions[0].choices.items():
        lines += [
            f"patops {name} {word}" for action in command._actions for word in action.option_strings or [action.metavar]
        ]
    return lines


def test_the_public_surface_is_what_was_promised():
    assert public_surface() == Path(__file__).with_name("public_surface.txt").read_text().splitlines()


def test_an_operator_keeps_its_promised_attributes():
    A = pat.PhotoacousticOperator(
        pat.Grid((8, 8), 1e-4), pat.Medium(1500), pat.Receivers.ring(3, 1e-3), pat.TimeAxis(9, 2e-8)
    )
    promised = {"engine", "grid", "medium", "receivers", "time", "quantity", "input_shape", "output_shape", "weights"}
    assert promised | {"source", "propagation", "temporal"} <= set(dir(A))


def test_modules_import_only_from_layers_above_their_own():
    imports = [
        (path.relative_to(PACKAGE).with_suffix("").parts[0], f"{node.module}.{alias.name}".split(".")[1])
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "patops" and not path.name.startswith("__")
        for alias in node.names
    ]
    assert len(imports) > 100
    assert [(user, used) for user, used in imports if LAYERS.index(used) > LAYERS.index(user)] == []


def test_the_core_imports_no_extra():
    # pyFFTW itself imports `dask` wherever that is installed.
    heavy = "{'torch', 'distributed', 'pylops', 'pyproximal', 'pacfish', 'matplotlib', 'simpa', 'deepinv'}"
    assert python(f"import sys, patops.cli.commands; print({heavy} & set(sys.modules))") == "set()\n"


def test_scipys_signal_waits_until_it_is_used():
    # It brings scipy.stats, and the two cost every run 20 MB and a third of a second.
    assert python("import sys, patops.cli.commands; print('scipy.signal' in sys.modules)") == "False\n"


def test_a_simulation_does_not_load_the_readers():
    assert python("import sys, patops; patops.PhotoacousticOperator; print('patops.io' in sys.modules)") == "False\n"


def test_types_are_shipped():
    assert (PACKAGE / "py.typed").exists()


def test_no_folder_is_crowded():
    assert [str(folder) for folder in PACKAGE.rglob("") if len(list(folder.glob("*.py"))) > 14] == []


def test_only_the_operator_touches_its_private_attributes():
    users = [
        path.name
        for path in PACKAGE.rglob("*.py")
        if re.search(r"(?<!self)\._(problem|options)\b", path.read_text("utf-8"))
    ]
    assert users == ["operator.py"]


def test_pickles_of_the_first_release_load():
    stored = pickle.loads(Path(__file__).with_name("release_0_1_0.pickle").read_bytes())
    rebuilt = pat.PhotoacousticOperator(*stored["descriptions"], impulse_response=pat.GaussianResponse(3e6, 0.9))
    for A in (rebuilt, stored["operator"]):
        np.testing.assert_allclose(A.forward(np.ones((12, 10))), stored["traces"], atol=2e-3)
    assert (len(stored["mesh"]), stored["focus"].sound_speed) == (1, 1500)
