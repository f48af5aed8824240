"""All that a run or a study would refuse, found without running it."""

from collections.abc import Iterator

from hejax.scenario.file import Scenario
from hejax.scenario.study import read_study
from hejax.solvers.emission.matching.search import MOST_BEAMS, phase_matching, travelling
from hejax.studies.convergence import check_convergence
from hejax.system.tables import Rows

from . import beamline, emission, focus, runner, summary
from .scan import read_scan


def _describe_matching(scenario: Scenario) -> Iterator[Rows]:
    count = len(travelling(scenario.simulation.pulses))
    if count > MOST_BEAMS:
        yield [("matched", f"not searched among more than {MOST_BEAMS} beams")]
    elif count >= 3:
        yield phase_matching(scenario.simulation, names=scenario.labels).describe()


def check_scenario(scenario: Scenario, devices: int, convergence: bool) -> Iterator[Rows]:
    """Yields its plan, its phase matching, and if asked, how refining changes its photons."""
    if scenario.optimize is not None:
        read_study(scenario)
    if "scan" in scenario.plans:
        read_scan(scenario)
    mesh = None
    if scenario.has_grid:
        integrator, schedule = runner.prepare(scenario, devices)
        mesh = integrator.domain.mesh
        yield summary.of_plan(scenario, integrator, schedule)
    else:
        yield emission.describe_plan(scenario, devices)
        if scenario.has_beamline:
            yield beamline.check(scenario)
    yield from _describe_matching(scenario)
    if scenario.foci:
        yield focus.describe(scenario)
    if convergence:
        found = check_convergence(
            scenario.simulation, mesh=mesh, progress=True, precision=scenario.precision
        )
        yield [("signal photons", str(found))]
