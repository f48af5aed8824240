"""What is said of a detector's counts, against known answers. Nothing is scattered."""

import json
import math
import re

import numpy as np
import pytest

import hejax as hx
from hejax.errors.estimate import Estimate
from hejax.observables.statistics.analysis import Analysis
from hejax.scenario import analysis, detectors
from hejax.scenario import quantities as q
from hejax.scenario.analysis import Campaign
from hejax.scenario.runs import wording
from hejax.scenario.runs.claims import Claims, finite
from hejax.system.tables import as_text


def record(campaign, signal, background, name="a", own=None, jitter=None, error=0.0, **shares):
    def figures(signal, spread=0.0):
        shots = Analysis(**campaign.assumed, **shares).shots_with_error(
            Estimate(signal, error), Estimate(background, 0.0)
        )
        counts = {"signal": signal, "background": background, "background_std": spread}
        errors = {"signal_error": error, "background_error": 0.0}
        return counts | errors | {"shots": finite(shots.value), "shots_error": finite(shots.error)}

    detector = {"background": background if own is None else own, **shares}
    found = {"name": name, "description": "a cone", "detector": detector} | figures(signal)
    return found | ({"jitter": figures(*jitter)} if jitter else {})


def said(signal, background, campaign=None, **given):
    campaign = campaign or Campaign()
    claims = Claims.of([record(campaign, signal, background, **given)], campaign)
    json.dumps(claims.detectors, allow_nan=False)
    return as_text(wording.describe(claims)), wording.answer(claims, claims.without_each_cause())


@pytest.mark.parametrize(
    "background, exact, end",
    [
        (1, False, "5σ: 2582"),
        (1e-2, False, "by the formula, but exactly 79, and steadily from 88"),
        (1e-7, False, "by the formula, but exactly 17"),
        (1e-2, True, "5σ: 79, and steadily from 88"),
    ],
)
def test_the_exact_number_is_stated_where_the_formula_is_off(background, exact, end):
    text, _ = said(0.1, background, Campaign(exact=exact))
    assert text.splitlines()[1].endswith(end) and "known without measuring" in text


def test_the_hours_count_the_shots_without_the_pump_and_the_exact_number():
    text, answer = said(0.1, 1, Campaign(off_shots=4, repetition_rate=1 / 60))
    assert round(5 * 3248.6 / 60) == 271 and "271 hours at 1 shot a minute" in text
    assert "271 hours" in answer and "4 shots without the pump" in text
    assert "17 hours" in said(0.1, 1e-7, Campaign(repetition_rate=1 / 3600))[1]


def test_a_hopeless_systematic_error_gives_the_most_and_what_would_do():
    for text in said(0.75, 100, systematic=0.01):
        assert "0.75σ" in text and "systematic error" in text and "below 0.14%" in text
    assert math.isfinite(hx.shots_needed(0.75, 100, systematic=0.0014))
    assert math.isinf(hx.shots_needed(0.75, 100, systematic=0.0015))


@pytest.mark.parametrize(
    "counts, campaign, given, cause",
    [
        ((0.1, 1), {}, {"own": 0.01}, "the lasers' light"),
        ((0.1, 1), {}, {"own": 0.99}, "own background"),
        ((0.1, 1), {"off_shots": 0.1}, {"own": 0.5}, "measuring the background"),
        ((1, 1e4), {}, {"own": 5e3, "fluctuation": 0.1}, "fluctuation"),
        ((0.75, 100), {}, {"own": 50, "systematic": 0.00145}, "systematic"),
        ((0.1, 1), {}, {"own": 0.5, "jitter": (0.02,)}, "the jitter"),
        ((0.1, 2e-7), {}, {"own": 1e-7}, "rarity"),
        ((0.1, 0), {}, {}, "rarity"),
        ((1e3, 1), {}, {}, "takes 1 shot; nothing"),
        ((0.0, 1), {}, {}, "no signal"),
        ((1e-9, 1), {}, {"error": 1e-8}, "too faint"),
    ],
)
def test_the_answer_names_what_limits_it_most(counts, campaign, given, cause):
    assert cause in said(*counts, Campaign(**campaign), **given)[1]


def test_the_jitters_spread_of_the_background_is_stated_and_not_added():
    text, _ = said(0.75, 100, jitter=(0.75, 5.0))
    assert "vary by 5%" in text and text.count("5σ: 4455.5") == 2
    stated = re.search(r"it makes them ([\d,]+)", text)[1]
    assert float(stated.replace(",", "")) == pytest.approx(5560, 5e-3)
    assert "vary by" not in said(0.75, 100, jitter=(0.75, 5.0), fluctuation=0.5)[0]


def test_combined_detectors_add_their_evidence_and_are_judged_as_pooled():
    campaign = Campaign(combine=(0, 1))

    def combined(*counts):
        records = [record(campaign, *pair, name) for pair, name in zip(counts, "ab", strict=True)]
        return Claims.of(records, campaign).combined

    both = combined((0.1, 1), (0.75, 100))
    assert both["shots"] == pytest.approx(1 / (1 / 2582.0 + 1 / 4455.5), 1e-4)
    assert "exact_shots" not in both  # although pooling them would lose much
    both = combined((0.05, 5e-3), (0.05, 5e-3))
    assert (both["exact_shots"], both["steady_shots"]) == (79, 88)


@pytest.mark.parametrize("seed", range(12))
def test_any_counts_can_be_put_in_words(seed):
    rng = np.random.default_rng(seed)
    campaign = Campaign(3.0, [None, 0.5, 3][seed % 3], seed % 4 == 0, 10.0, (0, 1) * (seed % 2))
    records = [
        record(campaign, *10 ** rng.uniform(-3, 2, 2), name, systematic=rng.choice([0, 1e-3, 0.3]))
        for name in "ab"
    ]
    claims = Claims.of(records, campaign)
    json.dumps(claims.detectors + [claims.combined], allow_nan=False)
    text = as_text(wording.describe(claims)) + wording.answer(claims, claims.without_each_cause())
    assert not any(word in text for word in ("nan", "inf", "None", "5σ:")), text


@pytest.mark.parametrize(
    "text, hertz",
    [("1 Hz", 1), ("10hz", 10), ("1/min", 1 / 60), ("2 kHz", 2e3), ("3 per hour", 3 / 3600)]
    + [("1/(20 min)", 1 / 1200), ("1 shot/min", 1 / 60), ("0,5 1/s", 0.5), ("2 min^-1", 1 / 30)],
)
def test_a_rate_as_typed(text, hertz):
    assert q.rate("rate", text) == pytest.approx(hertz)


def test_the_shots_at_a_lower_systematic_error_come_with_their_hours():
    text, _ = said(0.01, 1, Campaign(off_shots=1, repetition_rate=2), systematic=0.01)
    ((shots, hours),) = re.findall(
        r"it takes (\S+) shots, or (\S+) hours of beam time at 2 Hz", text
    )
    assert float(hours) == pytest.approx(float(shots.replace(",", "")) / 3600, 0.01)


@pytest.mark.parametrize(
    "keys, key, value, fix",
    [
        (detectors.KEYS, "background", "0.5 Hz", "counts in one shot"),
        (analysis.KEYS, "sigma", "95 %", "standard deviations"),
        (analysis.KEYS, "off_shots", "50 %", "for each with it"),
        (analysis.KEYS, "shots", "12 h", "beam_time"),
    ],
)
def test_a_count_that_is_typed_with_a_unit_is_explained(keys, key, value, fix):
    with pytest.raises(hx.InputError, match=fix):
        keys[key](key, value)
    assert keys[key](key, "2e3") == 2000


def test_an_answer_owns_up_to_an_error_that_swamps_it():
    found = record(campaign := Campaign(), 0.01, 100.0)
    for share, is_rough in [(0.01, False), (3, True)]:
        claims = Claims.of([found], campaign)
        claims.best["shots_error"] = share * claims.best["shots"]
        assert ("rough guess" in wording.answer(claims, claims.without_each_cause())) is is_rough
