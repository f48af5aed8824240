"""The part of a report that only a measured focus has."""

from hejax.plot.readings import readings
from hejax.scenario.file import Scenario
from hejax.scenario.runs import focus
from hejax.system.tables import Rows

from .pictures import Picture, _encoded


def describe(scenario: Scenario) -> Rows:
    """The fits, and the counts that their twins change."""
    return [*focus.describe(scenario), *focus.twins(scenario)]


def pictures(scenario: Scenario) -> dict[str, Picture]:
    images = focus.images(scenario)
    return {"focus": _encoded(readings(images))} if images else {}
