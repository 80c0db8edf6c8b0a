"""The engines by name, and the choice among them."""

from patops.engines.green.engine import GreenEngine, RayEngine
from patops.engines.planar.engine import PlanarEngine
from patops.engines.protocol import Engine, Problem
from patops.engines.stencil.engine import StencilEngine
from patops.engines.stepping.engine import SteppingEngine
from patops.model import checks

ENGINES: dict[str, type[Engine]] = {
    "stepping": SteppingEngine,
    "green": GreenEngine,
    "stencil": StencilEngine,
    "planar": PlanarEngine,
    "rays": RayEngine,
}


def choose_engine(name: str, problem: Problem) -> tuple[str, Engine]:
    """Return the named engine; for "auto", the quickest of those that lose no accuracy. A tie goes to the first."""
    if checks.one_of("engine", name, ("auto", *ENGINES)) != "auto":
        engine = ENGINES[name](problem)
        if unsupported_reason := engine.unsupported_reason():
            other = "stencil" if SteppingEngine(problem).unsupported_reason() else "stepping"
            raise ValueError(
                f'engine="{name}" {unsupported_reason}' + (f'; use engine="{other}"' if other != name else "")
            )
        return name, engine
    rivals = [(name, kind(problem)) for name, kind in ENGINES.items()]
    willing = sorted(
        (rival for rival in rivals if not rival[1].unsupported_reason()), key=lambda rival: rival[1].seconds()
    )
    # Only a map of powers can leave none, and only one engine takes that.
    return next((rival for rival in willing if rival[1].is_faithful()), None) or choose_engine("stencil", problem)
