"""The reach from counts alone, against closed forms, simulated experiments and pyhf."""

import json
import re

import numpy as np
import pyhf
import pytest
from matplotlib.path import Path
from pytest import approx
from scipy import optimize, special, stats

import hejax as hx

KEPT, FLIPPED = FORMS = np.array([(16.0, 56, 49), (16, -56, 49)])
DOUBTS = {"off_shots": 2, "systematic": [0.01, 0.03]}


def signals(forms, c1, c2):
    return np.array(forms) @ [c1**2, c1 * c2, c2**2]


def test_known_errors_and_the_mirror_solution():
    found = hx.Reach(FORMS / 100, 0, 1000)
    assert found.errors == approx([0.02795, 0.01597], 2e-4) and abs(found.correlation) < 1e-12
    assert found.area == approx(np.pi * found.errors.prod())
    assert np.array(sorted(found.expected.solutions.tolist())) == approx(
        np.array([[1, 1], [7 / 4, 4 / 7]]), 1e-3
    )
    assert len(found.expected.region) == 4 and "c₁ = 1.000 ± 0.028" in str(found)
    assert found.replace(shots=4000).errors == approx(found.errors / 2)
    assert json.loads(json.dumps(found.as_json(), allow_nan=False))["errors"] == list(found.errors)


def test_without_a_background_a_limit_is_three_photons():
    """The two forms add up to 32c₁² + 98c₂²."""
    found = hx.Reach(FORMS, 0, 10)
    assert found.limits == approx(np.sqrt(np.log(20) / [320, 980]), 1e-4)


@pytest.mark.parametrize(
    "assumed",
    [{}, pytest.param(DOUBTS | {"fluctuation": 0.2}, marks=pytest.mark.slow)],
)
def test_the_region_covers_the_truth_in_simulated_experiments(assumed):
    rng, size, shots, background = np.random.default_rng(1), (2000, 2), 2000, np.array([3, 0.3])
    found = hx.Reach(FORMS / 100, background, shots, confidence=0.68, **assumed)

    def drift(spread):
        return rng.gamma(1 / spread**2, spread**2, size) if spread.any() else np.ones(size)

    def backgrounds(shots):
        return shots * background * drift(found.fluctuation / shots**0.5)

    on = shots * signals(FORMS / 100, 1, 1) + backgrounds(shots) * drift(found.systematic)
    off = rng.poisson(backgrounds(shots * found.off_shots)) if found.off_shots else None
    fits = found.fit(rng.poisson(on), off)
    assert fits.allows(1, 1).mean() == approx(0.68, abs=0.03)
    c1, c2 = fits.best.T
    unmirrored = np.where(4 * c1 > 7 * c2, (7 / 4 * c2, 4 / 7 * c1), (c1, c2))
    assert unmirrored.std(1) == approx(found.errors, 0.06)
    assert np.corrcoef(unmirrored)[0, 1] == approx(found.correlation, abs=0.06)


def pyhf_model(found, ray):
    """Its signal's strength is the square of the distance along a ray."""
    channels = []
    for i, (s, b, e) in enumerate(
        zip(signals(found.forms, *ray), found.background, found.systematic)
    ):
        free = [{"name": f"b{i}", "type": "normfactor", "data": None}] * bool(found.off_shots)
        error = [{"name": f"e{i}", "type": "shapesys", "data": [e * b * found.shots]}] * bool(e)
        scale = [{"name": "mu", "type": "normfactor", "data": None}]
        parts = {f"on{i}": [("signal", s, scale), ("background", b, free + error)]}
        parts |= {f"off{i}": [("background", b * found.off_shots, free)]} if free else {}
        for name, samples in parts.items():
            samples = [
                {"name": x, "data": [y * found.shots], "modifiers": z} for x, y, z in samples
            ]
            channels.append({"name": name, "samples": samples})
    return pyhf.Model({"channels": channels}, poi_name="mu")


def pyhf_limit(found, ray):
    """The median of CLs at 95%."""
    model = pyhf_model(found, ray)
    values = model.config.suggested_init()
    values[model.config.poi_index] = 0
    data = model.expected_data(values)
    return (
        optimize.brentq(lambda mu: pyhf.infer.hypotest(mu, data, model) - 0.05, 0.2, 8, rtol=1e-4)
        ** 0.5
    )


@pytest.mark.parametrize("assumed", [{}, {"off_shots": 1, "systematic": 0.05}])
def test_pyhf_gives_the_same_limit_on_one_combination(assumed):
    found = hx.Reach(FLIPPED / 100, 0.5, 500, **assumed)
    assert found.combination.limit == approx(3 * pyhf_limit(found, (1, 1)), 2e-3)


@pytest.mark.slow
def test_pyhf_gives_the_same_limit_on_c1_with_c2_free():
    found = hx.Reach(FORMS / 1000, [2, 0.3], 500, **DOUBTS)
    best = optimize.minimize_scalar(
        lambda c2: -pyhf_limit(found, (1, c2)), bounds=(0, 0.6), options={"xatol": 0.01}
    )
    assert found.limits[0] == approx(-best.fun, 2e-3)


def test_pyhf_gives_the_same_separation():
    found = hx.Reach(FORMS / 100, [3, 0.3], 500, **DOUBTS)
    qed, rival = (pyhf_model(found, ray) for ray in [(1, 1), (1, 4 / 7)])
    data = qed.expected_data(qed.config.suggested_init())
    best, worse = (pyhf.infer.mle.fit(data, x, return_fitted_val=True)[1] for x in (qed, rival))
    assert found.separation == approx(np.sqrt(worse - best), 1e-3)


def random_reach(rng):
    factors = rng.normal(size=(3, 2, 2)) * np.array([1, 0.1])
    matrices = factors @ factors.swapaxes(1, 2)
    forms = matrices[:, [0, 0, 1], [0, 1, 1]] * [1, 2, 1] * 10 ** rng.uniform(-2.5, 0)
    doubts = {"off_shots": 10 ** rng.uniform(-1, 1), "fluctuation": rng.uniform(0, 0.5, 3)}
    doubts["systematic"] = rng.uniform(0, 0.03, 3)
    doubts = {key: x for key, x in doubts.items() if rng.random() < 0.5}
    return hx.Reach(forms, 10 ** rng.uniform(-3, 1, 3), 10 ** rng.uniform(2, 5), **doubts)


@pytest.mark.parametrize("seed", range(4))
def test_the_outline_holds_what_the_likelihood_allows(seed):
    rng = np.random.default_rng(seed)
    found = random_reach(rng)
    fit, edge = found.expected, np.vstack(found.expected.region)
    assert fit.chi2(*edge.T) == approx(stats.chi2.ppf(0.95, 2), 1e-3)
    points = np.vstack([rng.uniform(-1.3, 1.3, (2000, 2)) * abs(edge).max(0), found.truth])
    is_inside = sum(Path(curve).contains_points(points) for curve in fit.region) % 2
    is_clear = abs(fit.chi2(*points.T) - 5.99) > 0.1
    assert is_inside[-1] and np.array_equal(is_inside[is_clear], fit.allows(*points.T)[is_clear])


@pytest.mark.parametrize("seed", range(8))
def test_the_shots_invert_the_separation_and_the_significance_is_that_of_the_shots(seed):
    found = random_reach(np.random.default_rng(seed))
    assumed = {key: getattr(found, key) for key in ("off_shots", "fluctuation", "systematic")}
    counts = signals(found.forms, 1, 1), found.background, found.shots
    assert found.significance == approx(hx.significance(*counts, **assumed, combine=True), 1e-6)
    reached = found.replace(shots=min(found.separation_shots, 1e11)).separation
    assert reached < 5 if np.isinf(found.separation_shots) else reached == approx(5, 1e-5)


@pytest.mark.parametrize("counted, off", [(30, 40), (2, 40), (0, 40), (30, 0), (1, 0), (0, 0)])
def test_a_fit_is_that_of_profiling_by_brute_force(counted, off):
    fit = hx.Reach([1, 0, 1], 0.2, 100, off_shots=2).fit(counted, off)

    def misfit(signal):
        b = np.linspace(0, 40, 40001)
        return (special.kl_div(counted, signal + b) + special.kl_div(off, 2 * b)).min()

    least = misfit(max(counted - off / 2, 0))
    for c1 in (0.05, 0.3, 0.8):
        assert fit.chi2(c1, 0) == approx(2 * (misfit(100 * c1**2) - least), abs=1e-3)


def test_one_combination_is_named_and_gives_no_errors():
    alone = hx.Reach(FLIPPED, 0, 10)
    assert alone.combination[:3] == ("|4c₁ − 7c₂|", approx(3), approx(0.5 / 10**0.5, 1e-6))
    assert "One detector fixes only one combination, |4c₁ − 7c₂|" in str(alone)
    noisy = [KEPT, KEPT / 3 + [0, 0, 1e-4]]
    for found in (hx.Reach([KEPT, KEPT / 3], 1, 1e9), hx.Reach(noisy, 1, 1e9, form_errors=1e-4)):
        assert found.combination.name == "|4c₁ + 7c₂|" and found.separation == 0
        assert np.isinf([*found.errors, *found.limits, found.area, found.separation_shots]).all()
    assert hx.Reach(noisy, 1, 1e9).combination is None
    assert hx.Reach([1e-5, -0.04, 49], 1, 10, form_errors=0.1).combination.name == "|7c₂|"
    both = hx.Reach(KEPT + FLIPPED, 1, 10)
    assert both.combination.name == "√(16c₁² + 49c₂²)" and np.isinf(both.errors).all()
    assert both.limits == approx(both.combination.limit / np.array([4, 7]), 1e-4)


@pytest.mark.parametrize("off_shots", [None, 1])
def test_a_signal_keeps_its_digits_beside_any_background(off_shots):
    """With equal variances V, a shot's Z² is the squared distance from the other theory over V."""
    found = hx.Reach(FORMS * 1e-9, 1e12, 1e20, off_shots=off_shots)
    variance = 1e12 * (2 if off_shots else 1)
    assert found.separation_shots == approx(25 * variance / 9e-9**2, 1e-6)
    assert found.significance == approx(1e-9 * np.hypot(121, 9) * np.sqrt(1e20 / variance), 1e-6)


def test_errors_that_mislead_are_flagged():
    assert "no ellipse" not in str(hx.Reach(FORMS, 1, 10))
    assert "no ellipse" in str(hx.Reach([(16, 0, 0), (1e-3, 1e-3, 1e-3)], 1, 100))


def test_a_weak_signal_gives_limits_about_zero():
    found = hx.Reach(FORMS * 1e-5, 3, 1000)
    assert not found.is_seen and found.expected.allows(0, 0) and len(found.expected.region) == 1
    assert "too weak to see" in str(found) and "±" not in str(found)
    assert found.replace(shots=16000).limits == approx(found.limits / 2, 0.01)


@pytest.mark.parametrize("truth", [(0, 0), (7, 4), (1, 0), (-1, 2)])
def test_any_truth_is_within_its_region(truth):
    found = hx.Reach(FORMS / 100, [1, 0], 1000, truth=truth)
    assert found.expected.chi2(*truth) < 1e-6 and "nan" not in str(found)
    assert np.isinf(found.errors).all() == (truth in [(0, 0), (7, 4)])


@pytest.mark.parametrize(
    "key, value",
    [
        ("forms", [1, 2]),
        ("forms", [16, 49, 1]),
        ("background", [1, 2, 3]),
        ("background", -1),
        ("shots", 0),
        ("confidence", 95),
        ("systematic", 5),
        ("off_shots", 0),
        ("truth", 1),
    ],
)
def test_bad_input_is_named(key, value):
    with pytest.raises(hx.InputError, match=key):
        hx.Reach(**{"forms": FORMS, "background": 1, "shots": 10, key: value})


def test_counts_that_do_not_suit_are_refused():
    found = hx.Reach(FORMS, 1, 10)
    for given, key in [(([5],), "counts"), (([5, -1],), "counts"), (([5, 5], [5, 5]), "off_shots")]:
        with pytest.raises(hx.InputError, match=key):
            found.fit(*given)
    with pytest.raises(hx.InputError, match="none sees a signal"):
        found.replace(forms=0 * FORMS)


@pytest.mark.parametrize("forms, panels", [(FORMS, 2), (FORMS * 1e-3, 1), (FLIPPED, 1)])
def test_the_plot_shows_qed_and_a_small_region_closely(forms, panels):
    figure = hx.plot.reach(hx.Reach(forms, 1, 10))
    assert len(figure.axes) == panels
    for panel in figure.axes:
        assert panel.viewLim.contains(1, 1) and panel.viewLim.width < 100


@pytest.mark.parametrize(
    "forms, error, fix",
    [
        ([FLIPPED], 1e-3, "Count the kept photons too"),
        ([FLIPPED, 2 * FLIPPED], 1e-3, "Count the kept photons too"),
        ([KEPT], 1e-3, "same counts. Add a detector"),
        ([KEPT, 2 * KEPT], 1e-3, "same counts. Add a detector"),
        (FORMS, 3, "numerical errors. Lower the tolerance"),
    ],
)
def test_what_keeps_qed_from_born_infeld_is_named_with_its_fix(forms, error, fix):
    found = hx.Reach(forms, 1, 100, form_errors=error)
    assert found.separation == 0 and fix in str(found).splitlines()[-1]


def test_a_faint_second_detector_does_not_hide_what_the_first_one_fixes():
    weak = hx.Reach([1e-12 * KEPT, 1e-3 * FLIPPED], 100, 1e4)
    assert weak.limits.min() > 1000
    (limit,) = re.findall(r"alone gives \|4c₁ − 7c₂\| < \S+, or < (\S+) in a linear", str(weak))
    assert float(limit) == approx(hx.Reach(1e-3 * FLIPPED, 100, 1e4).combination.limit, 5e-3)
    # 9 photons in each of 100 shots fix their root to 1/60 of itself.
    assert "|4c₁ − 7c₂| = 3.000 ± 0.050" in str(hx.Reach([1e-6 * KEPT, FLIPPED], [1, 0], 100))
    assert "alone" not in str(hx.Reach(FORMS, 1, 100))
