"""Means over jitter, and optima under it, against closed forms."""

import numpy as np
import pytest
from helpers import FOUR, laboratory, near

import hejax as hx
from hejax import units as u
from hejax.studies import quadrature, symmetry

EMISSION = hx.Spectral(back_reaction=False)


@pytest.mark.parametrize("seed", range(12))
def test_the_mean_of_any_gaussian_peak_is_within_its_error(seed):
    """Off the centre, turned, on a floor, and up to thirty times narrower than the jitter."""
    rng, size = np.random.default_rng(seed), 1 + seed % 6
    turn = np.linalg.qr(rng.normal(size=(size, size)))[0]
    bends, middle = 10 ** rng.uniform(-2, [3, 1, 0, 0, 0, 0][:size]), rng.normal(0, 0.3, size)
    form = turn.T @ np.diag(bends) @ turn

    def peak(z):
        return 1e-4 + np.exp(-(((z @ turn.T - middle) ** 2) @ bends) / 2)[:, None]

    centre, steps = (middle * bends / (1 + bends)) @ turn, np.maximum(np.diag(form), 1) ** -0.5
    found = quadrature.integrate(
        peak, quadrature.find_peak(peak, centre, steps)[0], 5e-3, 8192, seed
    )
    right = 1e-4 + np.prod((1 + bends) ** -0.5 * np.exp(-bends * middle**2 / (2 + 2 * bends)))
    assert abs(found.rule.weights @ found.table - right) < found.error + 1e-5 * right
    assert found.error < 5.1e-3 * right


@pytest.fixture(scope="module")
def loose():
    collision = hx.Collision(laboratory(180, waist=8.0), FOUR, 3e-3)
    return collision, float(hx.signal_photons(hx.scatter(collision)))


@pytest.mark.optimised
@pytest.mark.parametrize("waists", [0.1, pytest.param(3, marks=pytest.mark.slow)])
def test_pointing_jitter_has_its_closed_form(loose, waists):
    (collision, aimed), bend = loose, 8 * waists**2 / 3
    found = hx.average(
        hx.signal_photons, collision, {"pulses[1].pointing": 8 * waists}, tolerance=0.01
    )
    assert abs(found.mean - aimed / (1 + bend)) < found.error < 0.01 * found.mean
    assert found.std == near(aimed * np.sqrt(1 / (1 + 2 * bend) - 1 / (1 + bend) ** 2), 0.02)
    assert found.quantiles[0.95] == near(aimed * 0.95**bend, 0.03)


def test_many_parameters_jitter_at_once(loose):
    collision, aimed = loose
    jitter = {"pulses[0].focus": (2, 2, 0), "pulses[1].pointing": 2, "pulses[1].energy": "10%"}
    found = hx.average(lambda x: hx.signal_photons(x, refine=1), collision, jitter, tolerance=0.01)
    mean = (1 + 1.01) / 2  # each pulse is the other's pump
    assert abs(found.mean - aimed * mean / (1 + 8 * 8 / (3 * 64))) < found.error < 0.02 * found.mean


@pytest.mark.slow
@pytest.mark.optimised
def test_an_x_ray_probe_in_a_tight_pump_has_the_mean_of_its_rays():
    probe = {"energy": 1e11 * 9.8 * u.keV, "photon_energy": 9.8 * u.keV, "waist": 0.25}
    pump = {"energy": 4.8, "wavelength": 0.8, "duration": 30 * u.fs, "f_number": 1}
    pulses = [
        hx.FocusedPulse(**probe, duration=25 * u.fs, **hx.orientation(0)),
        hx.AperturePulse(**pump, **hx.orientation(np.pi, 0, np.pi / 4)),
    ]
    cone = hx.Detector((0, 0, 1), 3e-3)
    found = hx.average(
        lambda x: np.array([hx.signal_photons(x, cone), hx.flipped_photons(x, 0, cone)]),
        hx.Collision(pulses, FOUR, 0.01),
        {"pulses[1].focus": (0.5, 0.5, 0), "pulses[1].delay": 30 * u.fs},
        tolerance=0.01,
    )
    assert np.all(abs(found.mean - (0.1381, 0.00956)) < found.error)
    assert np.all(found.error < 0.01 * found.mean) and found.runs < 160


def test_a_constant_background_has_no_error(loose):
    crossed = {"polarization": (0, 1, 0), "efficiency": 0.5, "background": 0.5}
    shots = hx.Shots(hx.Detector((1, 0, 0), 0.1, **crossed))

    def counts(light):
        return np.array([1e-3 * hx.signal_photons(light), shots.counts(light)[1]])

    found = hx.average(counts, loose[0], {"pulses[1].pointing[0]": 1.0}, tolerance=0.01)
    assert (found.mean[1], found.std[1]) == (0.5, 0)
    assert found.error[1] < 1e-9  # the bound on the lasers' light there
    assert 0 < found.error[0] < 5e-3 * found.mean[0]


def test_the_strength_of_a_pulse_costs_few_runs_where_it_only_scales(loose):
    collision, aimed = loose
    cone, jitter = hx.Detector((0, 0, 1), 0.5), {"pulses[1].pointing": 2}
    alone, both = (
        hx.average(lambda x: hx.signal_photons(x, cone), collision, each, tolerance=0.01)
        for each in (jitter, jitter | {"pulses[1].energy": "20%"})
    )
    assert both.runs < alone.runs + 8
    assert abs(both.mean - 1.04 * aimed / 2 / (1 + 8 * 4 / (3 * 64))) < both.error
    assert both.std**2 + both.mean**2 == near((alone.std**2 + alone.mean**2) * 1.04**6, 1e-3)
    assert both.weights @ both.values == near(both.mean, 0.01)


def test_a_ratio_keeps_the_digits_of_faint_shots(loose):
    def share(light):
        return hx.signal_photons(light, hx.Detector((0, 0, 1), 0.5)) / hx.signal_photons(light)

    found = hx.average(share, loose[0], {"pulses[1].pointing[0]": 6.0}, tolerance=0.01)
    assert found.mean == near(0.5, 3e-3) and found.error < 0.01 * found.mean


@pytest.mark.parametrize(
    ("function", "order"),
    [
        (lambda x, y, t: np.exp(-(x**2) - y**2 - t**2), 48),
        (lambda x, y, t: np.exp(-(x**2) - y**2 - x * y - 2 * t**2), 8),
        (lambda x, y, t: np.exp(-((x + 2 * y + 3 * t) ** 2) / 9), 2),
        (lambda x, y, t: np.exp(-(x**2) - y**2 - t**2 + 0.01 * (x + 2 * y + 4 * t)), 1),
        (lambda x, y, t: 1.0 * (x < 2), 1),
    ],
)
def test_only_true_symmetries_are_found(function, order):
    def evaluate(z):
        return function(*z.T)[:, None]

    found = symmetry.find_symmetries(evaluate, np.zeros(3), np.ones(3), 1e-3)
    points = np.random.default_rng(0).normal(size=(50, 3))
    assert len(found.group) == order
    assert evaluate(found.folded(points)) == pytest.approx(evaluate(points))


@pytest.mark.parametrize(
    ("then", "axes"),
    [
        (lambda s: s**2, [1]),
        (lambda s: s + s**2, []),
        (lambda s: np.maximum(s, 0.01), []),
        (lambda s: 1.0 * (s > 0.01), []),
    ],
)
def test_only_true_power_laws_are_found(then, axes):
    def evaluate(z):
        return then(np.exp(-(z[:, :1] ** 2) + 0.1 * z[:, 1:]))

    assert symmetry.find_power_laws(evaluate, np.zeros(2), np.ones(2), [1], 1e-3).axes == axes


@pytest.fixture(scope="module")
def line():
    shared = {"energy": 25.0, "width": 2.0, "waist": 4.0}
    probe = hx.FocusedPulse(**shared, wavelength=0.4, **hx.orientation(90 * u.deg, 0, 0.5))
    pump = hx.FocusedPulse(**shared, wavelength=0.8, **hx.orientation(90 * u.deg, np.pi))
    return hx.Simulation.around([probe, pump], FOUR, EMISSION, ndim=1)


def test_jitter_on_a_grid_is_spread_over_devices(line):
    jitter = {"pulses[0].polarization_angle": 0.2, "pulses[1].energy": 5.0}
    found = hx.average({"flips": hx.flip_probability}, line, jitter, devices=4)["flips"]
    turned = (1 - np.cos(2) * np.exp(-8 * 0.2**2)) / (1 - np.cos(2))
    assert found.mean == near(hx.flip_probability(hx.simulate(line)) * 1.04 * turned, 1e-3)


def test_a_mean_on_a_loose_grid_is_no_surer_than_the_grid(line):
    loose, jitter = line.replan(tolerance=1e-2), {"pulses[1].energy": "3%"}
    found = hx.average(hx.flip_probability, loose, jitter, check=False)
    assert 1e-2 <= found.error / found.mean < 2e-2


def test_jitter_moves_the_best_share_of_a_budget_and_both_optima_are_listed(line):
    """The flipped photons go as W₀(W₁² + σ²), and peak at 45° and at 135°."""
    free = {"pulses[0].energy": None, "pulses[1].energy": (20, 45)}
    free["pulses[0].polarization_angle"] = (0.1, 3.0)
    jitter = {"pulses[1].energy": 12.0}
    study = hx.optimize(hx.flipped_photons, line, free, total_energy=50, jitter=jitter, starts=4)
    assert study.parameters["pulses[1].energy"] == near((50 + np.sqrt(2500 - 3 * 144)) / 3, 3e-3)
    angles = sorted(each.parameters["pulses[0].polarization_angle"] for each in study.optima)
    assert np.degrees(angles) == pytest.approx([45, 135], abs=0.2) and study.check.change < 5e-3
    assert sorted(start for each in study.optima for start in each.starts) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    "jitter, message",
    [
        ({}, "jitter: give standard deviations"),
        ({"pulses[1].delay": 0}, "every deviation is zero"),
        ({"pulses[1].delay": -1}, "zero or more"),
        ({"pulses[1].delay": "3%"}, "share of it means nothing"),
        ({"pulses[1].energy": 30}, "exceeds the value"),
        ({"pulses[1].pointng": 1}, "Did you mean 'pointing'"),
        ({"pulses[1].focus": 1, "pulse[1].focus[0]": 1}, "given twice"),
    ],
)
def test_bad_jitter_is_refused(line, jitter, message, no_compiling):
    with pytest.raises(hx.InputError, match=message):
        hx.average(hx.signal_photons, line, jitter)


@pytest.mark.parametrize("jitter", [{"pulses[1].delay": 1e-14}, {"pulses[1].theta": 2}])
def test_jitter_in_a_wrong_unit_is_doubted(line, jitter):
    with pytest.raises(hx.AccuracyWarning, match="is taken in"):
        hx.average(hx.signal_photons, line, jitter)
