"""The [analysis] table of a scenario: what a claim assumes, and how fast the shots are taken."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from hejax.errors import InputError, within
from hejax.observables.statistics.analysis import Analysis

from . import quantities as q
from . import schema
from .detectors import Placement

HOUR = 3600.0
KEYS: schema.Keys = {
    "sigma": q.bare_number(
        "Give standard deviations, such as 5. A one-sided confidence of 95% is 1.645."
    ),
    "off_shots": q.bare_number(
        "Give the shots without the pump for each with it: 1 for half of all."
    ),
    "exact": q.flag,
    "repetition_rate": q.rate,
    "combine": schema.unread,
    "reach": q.flag,
    "confidence": q.share,
    "shots": q.bare_number("Give the shots with the pump, such as 1e5, or a time as beam_time."),
    "beam_time": q.time,
}


@dataclasses.dataclass(frozen=True)
class Campaign:
    """An [analysis] table.

    Attributes:
        sigma: As for `shots_needed`, and so are `off_shots` and `exact`.
        repetition_rate: The shots in a second, if it is given.
        combine: The indices of the detectors that make one significance.
        reach: Whether `hejax run` is to give the reach; None leaves that to the other keys.
        confidence: That of the reach's region and limits.
        shots: Those with the pump after which the reach is taken, also if a time was given.
        is_stated: Whether the scenario has the table, or a detector's fluctuation or systematic.
    """

    sigma: float = 5.0
    off_shots: float | None = None
    exact: bool = False
    repetition_rate: float | None = None
    combine: tuple[int, ...] = ()
    reach: bool | None = None
    confidence: float = 0.95
    shots: float | None = None
    is_stated: bool = False

    @property
    def assumed(self) -> dict[str, Any]:
        """The keywords of `detect`, `Shots`, `find_detector` and `best_region`."""
        return {"sigma": self.sigma, "off_shots": self.off_shots, "exact": self.exact}

    @property
    def goal(self) -> str:
        return f"{self.sigma:g}σ"

    def hours(self, shots: Any) -> Any:
        """The beam time for some shots with the pump, and for those without it."""
        assert self.repetition_rate is not None
        return shots * (1 + (self.off_shots or 0)) / (self.repetition_rate * HOUR)


def indices_of(key: str, given: Sequence[Any], placements: Sequence[Placement]) -> tuple[int, ...]:
    """Those of several detectors, from their names or their numbers."""
    if len(placements) < 2 or len(given) < 2:
        cause = f"it takes two detectors or more, and has {min(len(placements), len(given))}"
        raise InputError(key, f"{cause}. Give more [[detector]] tables, or leave it out.")
    found = tuple(schema.index_of(key, x, [each.name for each in placements]) for x in given)
    if len(set(found)) < len(found):
        raise InputError(key, "a detector is named twice, and would be evidence twice. Keep one.")
    return found


def _combined(given: Any, placements: Sequence[Placement]) -> tuple[int, ...]:
    if isinstance(given, list):
        return indices_of("combine", given, placements)
    try:
        is_all = q.flag("combine", given)
    except InputError:
        fix = 'Give true for all detectors, or their names, such as ["kept", "flipped"].'
        raise InputError("combine", f"got {given!r:.60}. {fix}") from None
    return indices_of("combine", range(len(placements)), placements) if is_all else ()


def read_analysis(table: Any, placements: Sequence[Placement]) -> Campaign:
    """`table` is None if the scenario has none."""
    given = schema.read_table({} if table is None else table, "analysis", KEYS)
    has_shares = any(x.arguments.keys() & {"fluctuation", "systematic"} for x in placements)
    with within("analysis"):
        for key in ("sigma", "repetition_rate", "shots", "beam_time"):
            if not 0 < given.get(key, 1) < math.inf:
                raise InputError(key, f"{given[key]:g} is out of range. Give a positive value.")
        if not 0.5 <= given.get("confidence", 0.5) < 1:
            raise InputError("confidence", 'it is out of range. Give one such as "90 %", or 0.9.')
        if given.get("shots", 1) < 1:
            raise InputError("shots", "it is below 1. Give the shots with the pump.")
        if given.get("off_shots") == math.inf:
            cause = "endless shots take endless time"
            raise InputError("off_shots", f"{cause}. Leave it out if the background is known.")
        time = given.pop("beam_time", None)
        given["combine"] = _combined(given.get("combine", False), placements)
        found = Campaign(**given, is_stated=table is not None or has_shares)
        Analysis(**found.assumed)  # checks them
        if time is None:
            return found
        if found.shots is not None:
            raise InputError("beam_time", "it is given beside shots. Keep one of them.")
        if found.repetition_rate is None:
            fix = 'Give one such as "1 Hz".'
            raise InputError("repetition_rate", f"missing, and beam_time needs it. {fix}")
        if (shots := time / HOUR / found.hours(1)) < 1:
            cause = "it is too short for one shot at this repetition_rate"
            raise InputError("beam_time", f'{cause}. Give one such as "12 h".')
    return dataclasses.replace(found, shots=shots)
