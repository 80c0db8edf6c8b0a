"""The engines by name, and the choice among them."""

from dataclasses import replace

from patops.engines import cost, memory
from patops.engines.accuracy import meets_tolerance, tolerance_of, whole_error
from patops.engines.green.engine import GreenEngine, RayEngine
from patops.engines.green.transmission import TransmissionEngine
from patops.engines.hybrid.engine import HybridEngine
from patops.engines.leapfrog.reference import ReferenceEngine
from patops.engines.leapfrog.spectral.engine import SteppingEngine
from patops.engines.leapfrog.stencil.engine import StencilEngine
from patops.engines.planar.engine import PlanarEngine
from patops.engines.protocol import Engine, Problem
from patops.engines.ring.engine import RingEngine
from patops.model import checks
from patops.model.medium import varying_maps

ENGINES: dict[str, type[Engine]] = {
    "stepping": SteppingEngine,
    "green": GreenEngine,
    "stencil": StencilEngine,
    "planar": PlanarEngine,
    "ring": RingEngine,
    "rays": RayEngine,
    "hybrid": HybridEngine,
    "reference": ReferenceEngine,
}
# Those that take emitters.
DRIVEN_ENGINES = {name: ENGINES[name] for name in ("stepping", "stencil", "reference")} | {"green": TransmissionEngine}


def choose_engine(name: str, problem: Problem) -> tuple[str, Engine]:
    """Return the named engine; for "auto", the quickest within the tolerance, or else the most accurate."""
    if problem.acceptance_angle is not None:
        is_uniform = problem.medium.body is None and not varying_maps(problem.medium)
        name = "green" if name == "auto" and is_uniform else name
        if name != "rays" and not (name == "green" and is_uniform):
            raise ValueError('acceptance_angle follows each ray: use engine="green", or "rays" through a body or a map')
    kinds = ENGINES if problem.emitters is None else DRIVEN_ENGINES
    if checks.one_of("engine", name, ("auto", *kinds)) != "auto":
        engine = kinds[name](problem)
        if reason := engine.unsupported_reason():
            has_cure = "use engine" not in reason and not SteppingEngine(problem).unsupported_reason()
            cure = '; use engine="stepping"' * has_cure
            raise ValueError(f'engine="{name}" {reason}{cure}')
        return name, engine
    tolerance = tolerance_of(problem)
    # Straight rays leave out refraction, which only the user can accept. The reference is for reading.
    candidates = {name: kind(problem) for name, kind in kinds.items() if name not in ("rays", "reference")}
    if problem.medium.body is not None:
        del candidates["green"]
    able = [(name, engine) for name, engine in candidates.items() if tolerance or engine.is_exact]
    able = [(name, engine) for name, engine in able if not engine.unsupported_reason()]
    if not able:
        return choose_engine("stepping", problem)  # Only a map of powers can leave none, and this says why.
    able.sort(key=lambda candidate: cost.seconds(candidate[1].work()))
    able = [each for each in able if each[1].memory() <= memory.free()] or able
    # If no engine meets the accuracy in an unsmoothed source's shortest waves, one that does so in the rest is taken.
    for judged in (problem, replace(problem, counts_band_edge=problem.counts_band_edge and bool(problem.smoothing))):
        for name, engine in able:
            if meets_tolerance(engine, judged):
                return name, engine
    return min(able, key=lambda candidate: whole_error(candidate[1], problem))
