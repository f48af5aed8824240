"""The detectors' figures, and the claims that follow from them, in words."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hejax.errors.estimate import Estimate
from hejax.physics.formatting import rounded_up
from hejax.scenario.analysis import Campaign
from hejax.system.tables import Rows

from .claims import Claims, Record, final

NEVER = "no number is enough"
CAUSES = {
    "lasers": "the lasers' light on the detector",
    "own": "the detector's own background",
    "off_shots": "measuring the background",
    "fluctuation": "the background's fluctuation",
    "systematic": "the background's systematic error",
    "jitter": "the jitter",
}
_BACKGROUNDS = ("lasers", "own")
_ALSO_LIMITS = 3
_LIMITS = 1.5  # the factor on the shots from which a cause is said to limit them


def in_words(figures: Record, key: str) -> str:
    """A figure that its error swamps is given as a bound."""
    value, error = figures[key], figures[f"{key}_error"]
    if value is None:
        return NEVER
    if error is None:
        return f"over {value:.2g}"
    if key != "shots" and error > value / 2:
        return f"below {rounded_up(abs(value) + error)}"
    return f"{value:.5g}" if error <= 1e-5 * value else str(Estimate(value, error))


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _rounded(number: float, digits: int = 3) -> str:
    near = float(f"{number:.{digits}g}")
    return f"{near:,.0f}" if 100 <= near < 1e7 else f"{near:.{digits}g}"


def count_of_shots(shots: float) -> str:
    """Whole ones, to three digits."""
    text = _rounded(math.ceil(shots) if shots < 1000 else shots)
    return f"{text} shot" + "s" * (text != "1")


def _percent(shares: Any, digits: int = 3) -> str:
    return listed([f"{100 * x:.{digits}g}%" for x in np.atleast_1d(shares)])


def _rounded_down(bound: float) -> float:
    step = 10.0 ** (math.floor(math.log10(bound + 1e-300)) - 1)
    return math.floor(bound / step) * step


def _sigmas(most: float) -> str:
    """With the digits that tell it from a whole number, which may be the goal."""
    return f"{most:.{2 if abs(most - round(most)) > 0.05 or most < 0.5 else 4}g}σ"


def hours(time: float) -> str:
    text = f"{_rounded(time, 2 if time < 10 else 3)} hours"
    if time < 1 / 60:
        return f"{text} ({3600 * time:.2g} s)"
    if time < 0.995:
        return f"{text} ({60 * time:.2g} min)"
    if time > 2 * 8766:
        return f"{text} ({_rounded(time / 8766, 2)} years)"
    return text.replace("hours", "hour") if text == "1 hours" else text


def _rate(rate: float) -> str:
    if rate >= 0.1:
        return f"{rate:.4g} Hz"
    number, unit = (60 * rate, "a minute") if 60 * rate > 0.999 else (3600 * rate, "an hour")
    return f"{number:.4g} shot{'s' * (f'{number:.4g}' != '1')} {unit}"


def beside_shots(figures: Record, campaign: Campaign) -> str:
    """What follows the number of shots: the exact one, or the highest significance."""
    if figures["shots"] is None:
        most = figures.get("highest_significance")
        return f" (at most {_sigmas(most)})" if most and most < campaign.sigma else ""
    if "exact_shots" not in figures:
        return ""
    fewest, steady = figures["exact_shots"], figures["steady_shots"]
    if fewest is None:
        return f" by the formula, but by the counts' own tails {NEVER}"
    later = f", and steadily from {steady:.0f}" if steady not in (None, fewest) else ""
    return later if campaign.exact else f" by the formula, but exactly {fewest:.0f}{later}"


def beam_time(figures: Record, campaign: Campaign) -> str | None:
    if figures.get("hours") is None or campaign.repetition_rate is None:
        return None
    over, shots = "over " * (figures["shots_error"] is None), figures["needed_shots"]
    text = f"{over}{hours(figures['hours'])} at {_rate(campaign.repetition_rate)}"
    if campaign.off_shots is None:
        return text
    off = count_of_shots(shots * campaign.off_shots).split()[0]
    return f"{text}, for {count_of_shots(shots)} with the pump and {off} without it"


def _why_never(figures: Record, shares: Any, campaign: Campaign) -> str:
    if not (most := figures.get("highest_significance")) or most < 1e-100:
        return "it counts no signal"
    several = np.ndim(shares) > 0
    text = f"the background's systematic error of {_percent(shares)} allows at most {_sigmas(most)}"
    if "systematic_needed" not in figures:
        return f"{text} by the formula, which leaves too little room. Lower that error"
    needed = list(map(_rounded_down, np.atleast_1d(figures["systematic_needed"])))
    text += f". For {campaign.goal} it has to be below {_percent(needed)}" + ", say" * several
    if (shots := figures["shots_at_half_of_that"]) is None:
        return text
    text += f"; at half of that it takes {count_of_shots(shots)}"
    if campaign.repetition_rate is None:
        return text
    time = hours(campaign.hours(math.ceil(shots)))
    return f"{text}, or {time} of beam time at {_rate(campaign.repetition_rate)}"


def _shares(members: Sequence[Record], key: str) -> Any:
    found = [each.get("detector", {}).get(key, 0.0) for each in members]
    return found if len(found) > 1 else found[0]


def remarks(claims: Claims, record: Record) -> Rows:
    """On the figures with the jitter, if there is any."""
    row, campaign, members = final(record), claims.campaign, claims.members(record)
    rows, systematic = [], _shares(members, "systematic")
    if time := beam_time(row, campaign):
        rows.append(("beam time", time))
    if row["needed_shots"] is None:
        rows.append(("why", _why_never(row, systematic, campaign)))
    elif most := row.get("highest_significance"):
        cause = f"with a systematic error of {_percent(systematic)}"
        rows.append(("at most", f"{_sigmas(most)} after endless shots, {cause}"))
    if len(members) > 1 and row.get("exact_shots") and row["formula_shots"]:
        text = "the exact number is for the summed counts of those that together do best"
        rows.append(
            ("pooled", f"{text}; for that sum the formula gives {row['formula_shots']:.4g}")
        )
    if "jitter_fluctuation" in row and row["shots_with_that"]:
        text = f"the jitter makes the background vary by {_percent(row['jitter_fluctuation'], 2)}"
        text += " from shot to shot, which is not in these shots. Added to the fluctuation"
        text += " that you gave" * bool(np.any(_shares(members, "fluctuation")))
        rows.append(("fluctuation", f"{text}, it makes them {_rounded(row['shots_with_that'])}"))
    return rows


def assumptions(campaign: Campaign, detectors: Sequence[Record]) -> str:
    """One sentence, without its capital and its full stop."""
    text = f"the shots are for {campaign.goal} in half of all experiments"
    text += ", by the counts' own tails" * campaign.exact
    if (off := campaign.off_shots) is None:
        text += "; the background's mean is taken as known without measuring it"
    else:
        text += f"; the background is measured in {off:g} shot{'s' * (off != 1)} without the pump"
        text += " for each with it"
    parts = []
    for each in detectors:
        given = {key: _shares([each], key) for key in ("fluctuation", "systematic")}
        own = [f"fluctuates by {_percent(x)}" for x in [given["fluctuation"]] if x]
        own += [f"has a systematic error of {_percent(x)}" for x in [given["systematic"]] if x]
        if own:
            parts.append(f"on {each['name']} " * (len(detectors) > 1) + "it " + listed(own))
    return f"{text}, and " + (
        listed(parts) if parts else "it has no fluctuation or systematic error"
    )


def _limit(row: Record, without: dict[str, float]) -> str:
    shots = row["needed_shots"]
    if shots is None:
        has_signal = (row.get("highest_significance") or 0) > 1e-100
        return f"{CAUSES['systematic']} limits it" if has_signal else "no signal is counted"
    if row["shots_error"] is None:
        if row["signal"] > 2 * (row["signal_error"] or math.inf) and "systematic" in without:
            return f"{CAUSES['systematic']} may allow no number at all"
        return "the signal is too faint to be resolved"
    cause, fewest = next(iter(without.items()), ("", shots))
    if shots <= 1:
        return "nothing limits it further"
    if shots < _LIMITS * max(fewest, 1):
        signal = _rounded(row["signal"], 2)
        return f"what limits it most is the signal's own rarity, at {signal} counts in a shot"
    text = (
        f"what limits it most is {CAUSES[cause]}, without which {count_of_shots(fewest)} would do"
    )
    # Without a background, all that acts on it is gone too. So the greatest of those is named also.
    other = next((x for x in without if x not in _BACKGROUNDS), cause)
    if cause in _BACKGROUNDS and other != cause and shots > _ALSO_LIMITS * without[other]:
        text += f" (without {CAUSES[other]}, {count_of_shots(without[other]).split()[0]})"
    return text


def answer(claims: Claims, without: dict[str, float]) -> str:
    """One sentence. `without` is what `Claims.without_each_cause` gave."""
    campaign, row, names = claims.campaign, final(claims.best), claims.members(claims.best)
    who = listed([f"“{each['name']}”" for each in names]) + " together" * (len(names) > 1)
    limit = _limit(row, without)
    if (shots := row["needed_shots"]) is None:
        most = row.get("highest_significance") or 0
        limit += f" to {_sigmas(most)}" * (1e-100 < most < campaign.sigma)
        if "systematic_needed" in row:
            needed = list(map(_rounded_down, np.atleast_1d(row["systematic_needed"])))
            limit += f", and would have to be below {_percent(needed)}"
        return f"No number of shots reaches {campaign.goal} with {who}: {limit}."
    over = "over " * (row["shots_error"] is None)
    text = f"With {who}, {campaign.goal} takes {over}{count_of_shots(shots)}"
    text += " with the pump" * (campaign.off_shots is not None)
    if (steady := row.get("steady_shots")) and _rounded(steady) != _rounded(shots):
        text += f" (steadily from {_rounded(steady)})"
    if row.get("hours") is not None:
        text += f", or {over}{hours(row['hours'])} of beam time" + " in all" * bool(
            campaign.off_shots
        )
    if not over and row["shots_error"] > row["shots"] / 2:
        text += ", but that is only a rough guess, as its numerical error is over half of it"
    return f"{text}; {limit}."


def _describe_parts(figures: Record) -> Rows:
    laser, own = (in_words(figures, f"{key}_background") for key in ("laser", "own"))
    mixed = Estimate(figures["interference"], figures["interference_error"])
    sign = "+" * (mixed.value > 0)
    return [
        ("  background", f"{laser} from the laser and {own} of its own, as aimed"),
        ("  interference", f"{sign}{mixed} of the signal with the laser; it is not in the shots"),
    ]


def describe_one(claims: Claims, record: Record, first: str = "as aimed") -> Rows:
    def line(figures: Record) -> str:
        signal, background, shots = (
            in_words(figures, x) for x in ("signal", "background", "shots")
        )
        shots += beside_shots(figures, claims.campaign)
        goal = claims.campaign.goal
        return f"signal {signal}, background {background} in a shot; shots to {goal}: {shots}"

    rows = [(f"  {first}", line(record))]
    rows += [("  with jitter", line(record["jitter"]))] if "jitter" in record else []
    rows += [(f"  {key}", text) for key, text in remarks(claims, record)]
    rows += _describe_parts(record) if "interference" in record else []
    return rows + ([("  note", record["reason"])] if record.get("reason") else [])


def description(record: Record) -> str:
    return record.get("description") or f"{listed(record['detectors'])}, as one significance"


def describe(claims: Claims) -> Rows:
    rows = []
    for each in filter(None, [*claims.detectors, claims.combined]):
        rows += [(each["name"], description(each)), *describe_one(claims, each)]
    return rows + [("assumed", assumptions(claims.campaign, claims.detectors))] * bool(rows)
