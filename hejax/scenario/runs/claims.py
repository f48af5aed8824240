"""What follows from the detectors' counts: whole shots, hours of beam time, and what limits them.

All of it is found from the records, so a store that an earlier release wrote gives it too.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hejax.errors.estimate import Estimate
from hejax.observables.statistics.analysis import Analysis
from hejax.observables.statistics.tails import ExactShots
from hejax.scenario.analysis import Campaign

Record = dict[str, Any]
"""A detector's figures as JSON holds them."""

COMBINED = "combined"
_MATTERS = 0.03  # the share of the shots from which a difference is stated
_MANY = 1e4  # background counts, with the pump and without it, at which the formula holds
_ENDLESS = 1e15  # shots, beyond which floats hold no whole numbers
_SHARES = ("fluctuation", "systematic")
_FURTHER = {"needed_shots", "exact_shots", "steady_shots", "formula_shots", "hours"}
_FURTHER |= {"highest_significance", "systematic_needed", "shots_at_half_of_that"}
_FURTHER |= {"background_std", "jitter_fluctuation", "shots_with_that"}


def finite(number: Any) -> float | None:
    """JSON has no NaN and no infinity."""
    return float(number) if math.isfinite(number) else None


class Counts(NamedTuple):
    """Those of one detector in a shot, or arrays over several. `own` is part of the background."""

    analysis: Analysis
    signal: Estimate
    background: Estimate
    own: Any
    spread: Any

    @classmethod
    def of(cls, records: Sequence[Record], campaign: Campaign, jitter: bool) -> "Counts":
        def column(tables: Sequence[Record], key: str) -> Any:
            found = np.array([each.get(key, 0.0) for each in tables], float)
            return found if len(tables) > 1 else found[0]

        rows = [each["jitter"] if jitter else each for each in records]
        given = [each.get("detector", {}) for each in records]
        shares = {key: column(given, key) for key in _SHARES}
        signal, background = (
            Estimate(column(rows, key), np.nan_to_num(column(rows, f"{key}_error"), nan=np.inf))
            for key in ("signal", "background")
        )
        analysis = Analysis(**campaign.assumed, **shares, combine=len(records) > 1)
        own, spread = column(given, "background"), column(rows, "background_std")
        return cls(analysis, signal, background, own, spread)

    @property
    def means(self) -> tuple[Any, Any]:
        return np.maximum(self.signal.value, 0), np.maximum(self.background.value, 0)

    def formula(self, **changes: Any) -> float:
        return float(self.analysis.replace(exact=False, **changes).shots(*self.means))

    def whole(self) -> tuple[float, ExactShots] | None:
        """The formula's shots and the exact ones, if those are asked for or differ.

        For several detectors both are those of the pooled counts.
        """
        analysis, (signal, background) = self.analysis, self.means
        if analysis.combine:
            analysis, signal, background = analysis.pooled(signal, background)
        formula = float(analysis.replace(exact=False).shots(signal, background))
        has_many = formula * float(background) * min(analysis.off_shots or 1, 1) > _MANY
        if not analysis.exact and (has_many or formula > _ENDLESS or analysis.sigma > 37):
            return None
        exact = analysis.exact_shots(signal, background)
        is_off = abs(exact.fewest / formula - 1) > _MATTERS
        return (formula, exact) if analysis.exact or is_off else None

    def needed(self) -> float:
        """The formula's shots, or the exact ones where it is off."""
        return whole[1].fewest if (whole := self.whole()) else self.formula()


def _of_systematic(counts: Counts, is_hopeless: bool) -> Record:
    """The highest significance goes as one over the systematic error."""
    analysis, (signal, background) = counts.analysis, counts.means
    signal = np.where(signal > 2 * counts.signal.error, signal, signal + counts.signal.error)
    most = float(analysis.highest_significance(signal, background))
    found = {"highest_significance": finite(most)}
    if is_hopeless and 1e-100 < most < analysis.sigma:
        needed = analysis.systematic * most / analysis.sigma
        shots = analysis.replace(systematic=needed / 2, exact=False).shots(signal, background)
        found["systematic_needed"] = np.asarray(needed).tolist()
        found["shots_at_half_of_that"] = finite(shots)
    return found


def _of_spread(counts: Counts) -> Record:
    """What the jitter's own spread of the background would cost, beside the given fluctuation."""
    given = 0.0 if counts.analysis.fluctuation is None else counts.analysis.fluctuation
    spread = counts.spread / (counts.means[1] + 1e-300)
    both = counts.formula(fluctuation=np.minimum(np.hypot(given, spread), 0.99))
    if not both > (1 + _MATTERS) * counts.formula():
        return {}
    return {"jitter_fluctuation": np.asarray(spread).tolist(), "shots_with_that": finite(both)}


def _further(figures: Record, counts: Counts, campaign: Campaign) -> Record:
    found = {"needed_shots": figures["shots"]}
    if figures["shots_error"] is not None and (whole := counts.whole()):
        formula, (fewest, steady) = whole
        found |= {"formula_shots": finite(formula), "steady_shots": finite(steady)}
        found |= dict.fromkeys(("exact_shots", "needed_shots"), finite(fewest))
    if campaign.repetition_rate is not None:
        shots = found["needed_shots"]
        found["hours"] = None if shots is None else campaign.hours(shots)
    if counts.analysis.systematic is not None:
        found |= _of_systematic(counts, figures["shots"] is None)
    return figures | found | (_of_spread(counts) if np.any(counts.spread) else {})


def _completed(record: Record, members: Sequence[Record], campaign: Campaign) -> Record:
    found = _further(record, Counts.of(members, campaign, False), campaign)
    if "jitter" in record:
        found["jitter"] = _further(record["jitter"], Counts.of(members, campaign, True), campaign)
    return found


def _sums(counts: Counts) -> Record:
    found = {
        key: Estimate(*map(np.sum, getattr(counts, key))) for key in ("signal", "background")
    } | {"shots": counts.analysis.shots_with_error(counts.signal, counts.background)}
    return {
        key + suffix: finite(number)
        for key, each in found.items()
        for suffix, number in zip(("", "_error"), each, strict=True)
    }


class Claims(NamedTuple):
    """The `detectors`' records with all that follows from them, and that of their combination."""

    campaign: Campaign
    detectors: list[Record]
    combined: Record | None

    @classmethod
    def of(cls, records: Sequence[Record], campaign: Campaign) -> "Claims":
        found = [x if "needed_shots" in x else _completed(x, [x], campaign) for x in records]
        if not found or not (members := [records[index] for index in campaign.combine]):
            return cls(campaign, found, None)
        combined = {"name": COMBINED, "detectors": [each["name"] for each in members]}
        combined |= _sums(Counts.of(members, campaign, False))
        if "jitter" in members[0]:
            combined["jitter"] = _sums(Counts.of(members, campaign, True))  # type: ignore[assignment]
        return cls(campaign, found, _completed(combined, members, campaign))

    def members(self, record: Record) -> list[Record]:
        if record is not self.combined:
            return [record]
        return [self.detectors[index] for index in self.campaign.combine]

    @property
    def best(self) -> Record:
        """The combination; or else the detector that needs the fewest shots, or gets furthest."""

        def rank(record: Record) -> tuple:
            row = final(record)
            shots, most = row["needed_shots"], row.get("highest_significance") or 0
            return shots is None, row["shots_error"] is None, shots or -most

        return self.combined or min(self.detectors, key=rank)

    def without_each_cause(self) -> dict[str, float]:
        """The shots that `best` would need without each cause that it has, the fewest first."""
        members, has_jitter = self.members(self.best), "jitter" in self.best
        counts = Counts.of(members, self.campaign, has_jitter)
        whole = counts.means[1]
        own = np.minimum(counts.own, whole)
        cases = {
            cause: counts._replace(background=Estimate(whole - part, 0.0))
            for cause, part in {"lasers": whole - own, "own": own}.items()
            if np.any(part > 1e-9 * whole)
        }
        for key in ("off_shots", *_SHARES):
            if getattr(counts.analysis, key) is not None:
                cases[key] = counts._replace(analysis=counts.analysis.replace(**{key: None}))
        if has_jitter:
            cases["jitter"] = Counts.of(members, self.campaign, False)
        is_whole = "exact_shots" in final(self.best)  # then a small gain is not that of the method
        found = {
            cause: (
                each._replace(analysis=each.analysis.replace(exact=True)) if is_whole else each
            ).needed()
            for cause, each in cases.items()
        }
        return dict(sorted(found.items(), key=lambda item: item[1]))

    def as_json(self) -> Record:
        """A scenario that states no analysis has the keys of earlier releases alone."""
        if not self.campaign.is_stated:
            return {"detectors": list(map(_plain, self.detectors))}
        given = self.campaign.assumed | {"repetition_rate": self.campaign.repetition_rate}
        combined = {COMBINED: self.combined} if self.combined else {}
        return {"detectors": self.detectors, "analysis": given, **combined}


def final(record: Record) -> Record:
    """The figures that an experiment would meet: those with the jitter, if there is any."""
    return record.get("jitter", record)


def _plain(record: Record) -> Record:
    kept = {key: x for key, x in record.items() if key not in _FURTHER}
    return kept | ({"jitter": _plain(record["jitter"])} if "jitter" in record else {})
