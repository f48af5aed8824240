"""The detectors' columns of a scan, and its best points in words."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hejax.errors.estimate import Estimate
from hejax.observables.detection import Detection
from hejax.scenario.file import Scenario
from hejax.system.tables import Rows

from . import wording
from .claims import COMBINED, Claims, Counts, Record, finite
from .detectors import with_errors


def _groups(scenario: Scenario) -> Iterator[tuple[str, str, tuple[int, ...]]]:
    """The first part of the columns' names, their label, and the detectors that they count."""
    for index, each in enumerate(scenario.detectors):
        yield f"detector_{index}", each.name, (index,)
    if members := scenario.analysis.combine:
        yield COMBINED, COMBINED, members


def labels(scenario: Scenario) -> dict[str, str]:
    campaign, placements = scenario.analysis, scenario.detectors
    found: dict[str, str] = {}
    for head, name, members in _groups(scenario):
        own = {key: key for key in ("signal", "background") if len(members) == 1}
        own["shots"] = f"shots to {campaign.goal}"
        if campaign.repetition_rate is not None:
            own["hours"] = "hours of beam time"
        if all(placements[index].arguments.get("systematic") for index in members):
            own["highest_significance"] = "highest significance"
        found |= {f"{head}_{key}": f"{name}: {text}" for key, text in own.items()}
    return found


def _records(scenario: Scenario, found: Sequence[Detection]) -> list[Record]:
    return [
        {"name": placement.name, "detector": placement.arguments}
        | {key: finite(x) for key, x in with_errors(each._asdict()).items()}
        for placement, each in zip(scenario.detectors, found, strict=True)
    ]


def row(scenario: Scenario, found: Sequence[Detection]) -> dict[str, Estimate]:
    """One point's values for the `labels`."""
    campaign, records, wanted = scenario.analysis, _records(scenario, found), labels(scenario)
    cells: dict[str, Estimate] = {}
    for head, _, members in _groups(scenario):
        analysis, signal, background, *_ = Counts.of([records[i] for i in members], campaign, False)
        own = found[members[0]]._asdict()
        if len(members) > 1:
            own = {"shots": analysis.shots_with_error(signal, background)}
        if f"{head}_hours" in wanted:
            own["hours"] = Estimate(*map(campaign.hours, own["shots"]))
        if f"{head}_highest_significance" in wanted:
            most, above = (
                analysis.highest_significance(
                    signal.value + x * signal.error,
                    np.maximum(background.value - x * background.error, 0),
                )
                for x in (0, 1)
            )
            own["highest_significance"] = Estimate(most, above - most)
        cells |= {f"{head}_{key}": x for key, x in own.items()}
    return cells


def place(table: xr.Dataset, index: tuple) -> str:
    places = [table[name][i] for name, i in zip(table.done.dims, index, strict=True)]
    return ", ".join(f"{x.long_name} = {x:g} {x.units}".removesuffix(" 1") for x in places)


def _best(table: xr.Dataset, head: str) -> tuple:
    """The point that needs the fewest shots, or else gets furthest. A mere bound comes last."""
    shots, error = (table[f"{head}_shots{x}"].values.ravel() for x in ("", "_error"))
    most = table.get(f"{head}_highest_significance", table.done).values.ravel()
    order = np.lexsort([-most, shots, ~np.isfinite(error)])
    return np.unravel_index(order[0], table.done.shape)


def describe(scenario: Scenario, table: xr.Dataset, averaged: bool) -> Rows:
    """Each detector at its best point."""

    def figure(name: str, index: tuple) -> Any:
        return Estimate(*(table[name + x].values[index] for x in ("", "_error")))

    rows: Rows = []
    for head, name, members in _groups(scenario):
        index = _best(table, head)
        found = [
            Detection(*(figure(f"detector_{i}_{key}", index) for key in Detection._fields))
            for i in range(len(scenario.detectors))
        ]
        claims = Claims.of(_records(scenario, found), scenario.analysis)
        record = claims.best if len(members) > 1 else claims.detectors[members[0]]
        rows.append((name, f"is best at {place(table, index)}"))
        rows += wording.describe_one(claims, record, "with jitter" if averaged else "as aimed")
        if "exact_shots" in record and not scenario.analysis.exact:
            rows.append(("  note", "the table has the formula's shots; see exact in [analysis]"))
    if rows:
        rows.append(("assumed", wording.assumptions(scenario.analysis, claims.detectors)))
    return rows
