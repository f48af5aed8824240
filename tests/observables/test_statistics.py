"""The shots, against known answers, simulated experiments and pyhf."""

import jax
import numpy as np
import pyhf
import pytest
from helpers import near
from scipy import optimize, special, stats

import hejax as hx

EXPERIMENTS = 8000


@pytest.mark.parametrize(
    "signal, background, expected",
    [
        (0.1, 1, (2582.0, 5248.0, 3248.6, 2824.4)),
        (0.75, 100, (4455.5, 8922.2, 5572.2, 4861.6)),
        (0.014, 0.026, (3868.4, 8354.6, 4993.7, 4278.2)),
    ],
)
def test_known_shots_with_a_measured_background(signal, background, expected):
    found = [hx.shots_needed(signal, background, off_shots=x) for x in (None, 1, 4, 11)]
    np.testing.assert_allclose(found, expected, 2e-5)


def test_known_shots_with_a_systematic_error():
    assert hx.shots_needed(0.1, 1, systematic=0.01) == near(3520.8, 2e-5)
    assert hx.shots_needed(0.75, 100, systematic=1e-3) == near(8052.2, 2e-5)
    assert hx.shots_needed(0.75, 100, systematic=0.01) == np.inf
    assert hx.significance(0.75, 100, np.inf, systematic=0.01) == near(0.75, 5e-3)
    assert hx.significance(0.75, 100, np.inf) == np.inf


def test_known_exact_shots():
    found = hx.shots_needed(0.1, [1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-7], exact=True)
    assert found.tolist() == [2587, 79, 37, 27, 17, 17]
    assert hx.exact_shots(0.1, 1e-2) == (79, 88)
    assert hx.exact_shots(1e-20, 0).fewest == near(1e20 * np.log(2))


@pytest.mark.parametrize("seed", range(6))
def test_exact_shots_are_those_of_trying_every_number(seed):
    rng = np.random.default_rng(seed)
    signal, sigma = 10 ** rng.uniform(-2, 0.5), rng.choice([3, 5])
    background, shots = signal * 10 ** rng.uniform(-5, 0.7), np.arange(1, 30000)
    needed = stats.poisson.isf(stats.norm.sf(sigma), shots * background)
    passes = stats.poisson.sf(needed, shots * (signal + background)) >= 0.5
    expected = shots[passes][0], 1 + np.append(0, shots[~passes])[-1]
    assert hx.exact_shots(signal, background, sigma) == expected


def drawn(rng, shots, signal, background, fluctuation):
    """The counts of whole experiments. Each shot's background is gamma-distributed."""
    shape = shots / (fluctuation or 1e-9) ** 2
    return rng.poisson(shots * (signal + background * rng.gamma(shape, 1 / shape, EXPERIMENTS)))


def deviance(count, mean, shape):
    """Of a negative binomial count."""
    return 2 * (
        special.xlogy(count, count / mean)
        - (count + shape) * np.log1p((count - mean) / (mean + shape))
    )


def simulated(signal, background, shots, off_shots=None, fluctuation=None, systematic=None, seed=0):
    """Each experiment's squared significance, by a direct search for its best background."""
    rng, shape = np.random.default_rng(seed), shots / (fluctuation or 1e-5) ** 2
    on = drawn(rng, shots, signal, background, fluctuation)
    off = off_shots and drawn(rng, off_shots * shots, 0, background, fluctuation)

    def least(function, low, high):
        for _ in range(32):
            a, b = low + 0.382 * (high - low), low + 0.618 * (high - low)
            is_lower = function(a) < function(b)
            low, high = np.where(is_lower, low, a), np.where(is_lower, b, high)
        return function(low)

    def of_pumped(mean):
        if not systematic:
            return deviance(on, mean, shape)
        return least(
            lambda x: deviance(on, x * mean, shape) + 2 * (x - 1 - np.log(x)) / systematic**2,
            *np.sort([1 + 0 * on, on / mean], axis=0),
        )

    if not off_shots:
        return of_pumped(shots * background)
    return least(
        lambda x: of_pumped(x) + deviance(off, off_shots * x, off_shots * shape),
        *np.sort([off / off_shots, on], axis=0),
    )


ASSUMED = [
    (0.1, 1, {"off_shots": 1}),
    (0.014, 0.026, {"off_shots": 11}),
    (0.1, 1, {"systematic": 0.01}),
    (0.75, 100, {"fluctuation": 0.05}),
    (0.75, 100, {"fluctuation": 0.05, "off_shots": 1}),
    (3, 10, {"fluctuation": 0.8, "off_shots": 0.5, "systematic": 0.03}),
]


@pytest.mark.parametrize("signal, background, assumed", ASSUMED)
def test_half_of_all_simulated_experiments_reach_the_significance(signal, background, assumed):
    shots = hx.shots_needed(signal, background, **assumed)
    assert hx.significance(signal, background, shots, **assumed) == near(5, 1e-9)
    assert np.mean(simulated(signal, background, shots, **assumed) > 25) == near(0.5, abs=0.03)


def test_a_fluctuating_background_alone_rarely_passes():
    """The test that `simulated` makes is a fair one, also if the shots are normally distributed."""
    rng, shots = np.random.default_rng(0), 200
    on = rng.poisson(rng.normal(100, 20, (EXPERIMENTS, shots)).clip(0)).sum(axis=1)
    passes = (on > 100 * shots) & (deviance(on, 100 * shots, shots / 0.2**2) > 4)
    assert passes.mean() == near(stats.norm.sf(2), 0.2)
    assert hx.shots_needed(0.75, 100, fluctuation=0.05) == near(5560, 5e-3)


@pytest.mark.parametrize("background, off_shots", [(0.01, 1), (1e-3, 4), (0.3, 0.5), (0, 1)])
def test_exact_shots_with_a_measured_background_are_those_of_the_binomial_test(
    background, off_shots
):
    def share(shots):
        on, off = np.arange(1500)[:, None], np.arange(600)[None]
        passes = stats.binom.sf(on - 1, on + off, 1 / (1 + off_shots)) <= stats.norm.sf(3)
        chances = stats.poisson.pmf(on, shots * (0.1 + background))
        return (passes * chances * stats.poisson.pmf(off, off_shots * shots * background)).sum()

    shots = hx.shots_needed(0.1, background, 3, off_shots=off_shots, exact=True)
    assert share(shots - 1) < 0.5 <= share(shots)


def test_exact_shots_with_a_fluctuation_hold_in_simulated_experiments():
    rng, (shots, _) = np.random.default_rng(0), hx.exact_shots(2, 3, 3, fluctuation=0.9)
    null = np.concatenate([drawn(rng, shots, 0, 3, 0.9) for _ in range(100)])
    needed = np.quantile(null, stats.norm.cdf(3))
    assert 0.49 < np.mean(drawn(rng, shots, 2, 3, 0.9) > needed) < 0.56


def by_pyhf(signals, backgrounds, shots, off_shots, systematics):
    channels = []
    for i, (s, b, e) in enumerate(zip(signals, backgrounds, systematics)):
        free = [{"name": f"b{i}", "type": "normfactor", "data": None}] * bool(off_shots)
        error = [{"name": f"e{i}", "type": "shapesys", "data": [e * b * shots]}] * bool(e)
        scale = [{"name": "mu", "type": "normfactor", "data": None}]
        on = [("signal", s, scale), ("background", b, free + error)]
        for name, samples in [("on", on), ("off", [("background", b * (off_shots or 0), free)])][
            : 1 + bool(off_shots)
        ]:
            samples = [{"name": x, "data": [y * shots], "modifiers": z} for x, y, z in samples]
            channels.append({"name": f"{name}{i}", "samples": samples})
    model = pyhf.Model({"channels": channels}, poi_name="mu")
    data = model.expected_data(model.config.suggested_init())
    return stats.norm.isf(pyhf.infer.hypotest(0.0, data, model, test_stat="q0"))


@pytest.mark.parametrize("off_shots", [None, 2])
@pytest.mark.parametrize(
    "signals, backgrounds, systematics",
    [([0.1], [1], [0.01]), ([0.1, 0.02, 0.3], [1, 0.01, 20], [0.02, 0.1, 0])],
)
def test_pyhf_gives_the_same_significance(signals, backgrounds, systematics, off_shots):
    assumed = {"off_shots": off_shots, "systematic": systematics, "combine": True}
    shots = hx.shots_needed(signals, backgrounds, **assumed)
    assert by_pyhf(signals, backgrounds, shots, off_shots, systematics) == near(5, 1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_the_shots_invert_the_significance_and_rise_with_each_doubt(seed):
    rng = np.random.default_rng(seed)
    signal, background = 10 ** rng.uniform((-4, -6), (1, 4), (3, 2)).T
    assumed, last = {"combine": True}, 0
    doubts = {"off_shots": 10 ** rng.uniform(-1, 2), "fluctuation": rng.uniform(0, 0.9, 3)}
    doubts["systematic"] = np.minimum(signal / background * rng.uniform(0.02, 0.4, 3), 0.9)
    for key in (None, *doubts):
        assumed |= {key: doubts[key]} if key else {}
        shots = hx.shots_needed(signal, background, **assumed)
        reached = hx.significance(signal, background, shots, **assumed)
        assert shots >= last * (1 - 1e-12)
        assert reached < 5 if np.isinf(shots) else reached == near(5, 1e-7)
        last = shots


def test_a_systematic_error_at_its_limit_needs_endless_shots():
    limit = optimize.brentq(lambda e: hx.significance(0.1, 1, np.inf, systematic=e) - 5, 1e-3, 0.1)
    shots = [hx.shots_needed(0.1, 1, systematic=limit * (1 - x)) for x in (1e-3, 1e-6, -1e-6)]
    assert shots[1] == near(1000 * shots[0], 1e-2) and shots[2] == np.inf


def test_two_halves_of_a_detector_combine_into_the_whole():
    for assumed in ({"off_shots": 3}, {"exact": True}):
        halves = hx.shots_needed([0.05, 0.05], [0.005, 0.005], combine=True, **assumed)
        assert halves == near(hx.shots_needed(0.1, 0.01, **assumed))
    assert hx.exact_shots([0.1, 0.1], [0.01, 50], combine=True) == (79, 88)


def test_the_shots_have_a_gradient_under_every_assumption():
    def shots(x):
        return hx.shots_needed(x[0], x[1], off_shots=2, fluctuation=x[2], systematic=x[3])

    start = np.array([0.1, 1, 0.3, 0.01])
    expected = [
        (shots(start + h) - shots(start - h)) / (2 * h.sum()) for h in np.diag(1e-5 * start)
    ]
    np.testing.assert_allclose(jax.jit(jax.grad(shots))(start), expected, 1e-6)


@pytest.mark.parametrize(
    "given, message",
    [
        ({"systematic": 1}, "Give 0.05 for 5%"),
        ({"fluctuation": 5}, "Give 0.05 for 5%"),
        ({"fluctuation": -0.1}, "no share"),
        ({"off_shots": 0}, "never measured"),
        ({"exact": "yes"}, "exact"),
        ({"combine": True}, "one detector"),
        ({"sigma": 50, "exact": True}, "at most 37"),
    ],
)
def test_bad_assumptions_are_refused(given, message):
    with pytest.raises(hx.InputError, match=message):
        hx.shots_needed(0.1, 1, **given)


def test_no_signal_needs_endless_shots():
    for assumed in ({"exact": True}, {"systematic": 0.1}, {"off_shots": 1, "fluctuation": 0.1}):
        assert hx.shots_needed([0, 0], [0, 1], **assumed).tolist() == [np.inf] * 2
