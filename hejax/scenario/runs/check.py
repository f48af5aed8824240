"""All that a run or a study would refuse, found without running it."""

from collections.abc import Iterator

from hejax.scenario.file import Scenario
from hejax.scenario.study import read_study
from hejax.studies.convergence import check_convergence
from hejax.system.tables import Rows

from . import beamline, emission, runner, summary
from .scan import read_scan


def check_scenario(scenario: Scenario, devices: int, convergence: bool) -> Iterator[Rows]:
    """Yields its plan, and then, if asked, how its photons change when it is refined."""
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
    if convergence:
        found = check_convergence(
            scenario.simulation, mesh=mesh, progress=True, precision=scenario.precision
        )
        yield [("signal photons", str(found))]
