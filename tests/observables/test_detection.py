"""Detectors of every shape, the shots that they need, and the search for the best."""

import itertools

import numpy as np
import pytest
from helpers import FOUR, laboratory, near
from scipy import stats

import hejax as hx
from hejax import units as u

Z = (0, 0, 1)


@pytest.fixture(scope="module")
def pulses():
    pulses = laboratory(180, 90, width=None, duration=6 * u.fs)
    return [pulse.replace(waist=waist) for pulse, waist in zip(pulses, (4.0, 1.2))]


@pytest.fixture(scope="module")
def result(pulses):
    return hx.scatter(hx.Collision(pulses, FOUR, 1e-2))


@pytest.mark.parametrize("signal, background", [(0.1, 1.0), (0.05, 5.0), (0.05, 0.05)])
def test_half_of_all_experiments_reach_five_sigma_in_the_shots_needed(signal, background):
    shots = hx.shots_needed(signal, background)
    evidence = (signal + background) * np.log1p(signal / background) - signal
    assert shots == near(25 / (2 * evidence), 1e-6)
    counts = np.random.default_rng(0).poisson(shots * (signal + background), 20000)
    chance = stats.poisson.sf(counts, shots * background)
    chance += stats.poisson.pmf(counts, shots * background) / 2
    assert np.median(stats.norm.isf(chance)) == near(5, 0.02)


def test_a_detection_prints_as_a_sentence(result):
    text = str(hx.detect(result.quietly(), hx.Detector(Z, 0.3, inner_angle=0.1)))
    assert "signal and" in text and "float64" not in text


def test_shots_keep_their_digits_and_need_a_photon():
    assert hx.shots_needed(1e-3, 1e20) == near(25e26, 1e-9)
    assert hx.shots_needed(0.01, 0) == near(100 * np.log(2)) and hx.shots_needed(0, 1) == np.inf


def test_a_ring_is_the_difference_of_two_cones_and_a_polariser_leaks(result):
    def count(*arguments, **keywords):
        model = {"inner_angle": 0.0, "polarization": (1, 1, 0), "purity": 0.0}
        return hx.signal_photons(result.quietly(), hx.Detector(*arguments, **model | keywords))

    assert count(Z, 0.3, inner_angle=0.1) == near(count(Z, 0.3) - count(Z, 0.1), 1e-4)
    other = count(Z, 0.3, polarization=(1, -1, 0))
    assert count(Z, 0.3, purity=0.1) == near(count(Z, 0.3) + 0.1 * other, 1e-3)


@pytest.mark.slow
def test_rectangles_and_rings_agree_on_both_solvers(pulses, result):
    grid = hx.simulate(hx.Simulation.around(pulses, FOUR, hx.Spectral(False), tolerance=1e-3))
    slit = hx.Detector((0.1, 0.05, 1), half_widths=(0.02, 0.15), side=(1, 1, 0))
    assert hx.signal_photons(grid, slit) == near(hx.signal_photons(result, slit), 0.01)
    ring = hx.Detector(Z, 0.4, inner_angle=0.2, efficiency=0.5, background=3)
    assert np.allclose(hx.detect(grid, ring), hx.detect(result, ring), rtol=0.03)
    # Far from its focus, a Gaussian beam is a Gaussian in the angles.
    spot = hx.Detector(Z, half_widths=(0.02, 0.3))
    share = stats.chi2.cdf((0.02 * 4 * 2 * np.pi / 0.8) ** 2, 1)
    assert hx.laser_photons(result, spot) == near(share * 25 / (u.hbar_c * 2 * np.pi / 0.8), 0.01)


@pytest.mark.optimised
def test_the_detector_that_is_found_beats_a_brute_force_search(result):
    best = hx.find_detector(result, efficiency=0.5, background=0.01)
    assert best.reason is None and best.shots == near(hx.shots_needed(best.signal, best.background))
    assert best.signal == near(0.5 * hx.signal_photons(result, best.detector), 0.01)
    model = hx.Detector(efficiency=0.5, background=0.01)
    tried = [
        model.replace(
            direction=(tilt, 0, 1), inner_angle=inner, half_angle=1.0, wavelengths=(0.4, top)
        )
        for tilt, inner, top in itertools.product(
            (0, 0.03), np.arange(0.26, 0.42, 0.02), (0.72, 0.8, 0.88, 1.2)
        )
    ]
    fewest = min(hx.detect(result.quietly(), each).shots for each in tried)
    assert fewest / 3 < best.shots <= fewest


@pytest.mark.optimised
@pytest.mark.slow
def test_where_nothing_is_discernible_the_search_gives_a_bound_and_the_reason():
    """A probe far narrower than its pump scatters into its own waves."""
    probe, pump = laboratory(180, waist=30.0)
    probe = probe.replace(wavelength=1e-4, energy=1e-3, waist=3.0)
    best = hx.find_detector(hx.scatter(hx.Collision([probe, pump], FOUR, 1e-2)), purity=1e-6)
    assert best.bound < 1e-4 * best.signal and "outnumbers" in best.reason
    assert best.shots == near(25 * best.background / best.signal**2, 1e-6)


@pytest.fixture(scope="module")
def unmatched():
    """With the second beam along y, the three would mix to 267 nm."""
    beams = [
        (0.4, (1, 0, 0), Z),
        (0.4, (0.5, 0.75**0.5, 0), (0.75**0.5, -0.5, 0)),
        (0.8, Z, (1, 0, 0)),
    ]
    shared = {"energy": 25.0, "duration": 25 * u.fs, "spot": 2.0}
    pulses = [
        hx.FocusedPulse(wavelength=a, direction=b, polarization=c, **shared) for a, b, c in beams
    ]
    return hx.scatter(hx.Collision(pulses, tolerance=0.01))


@pytest.mark.parametrize("opening", [{}, {"direction": (2, 2, -1), "half_angle": 0.26}])
def test_a_colour_that_is_not_phase_matched_comes_as_a_bound(unmatched, opening):
    with pytest.warns(hx.AccuracyWarning, match="250 nm to 285 nm.*phase-matched.*bound"):
        found = hx.detect(unmatched, hx.Detector(wavelengths=(0.25, 0.285), **opening), error=True)
    assert found.signal.value + found.signal.error < 1e-8


@pytest.mark.optimised
@pytest.mark.slow
def test_the_search_says_that_beams_are_not_phase_matched(unmatched):
    best = hx.find_detector(unmatched, efficiency=0.25, background=0.01)
    assert best.bound < 1e-4 * hx.signal_photons(unmatched) and "not phase-matched" in best.reason


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"half_angle": 0.1, "inner_angle": 0.2}, "inner_angle: it is not between"),
        ({"half_widths": (5, 5)}, "half_widths.*radians"),
        ({"half_widths": (0.1, 0.1), "half_angle": 0.1}, "rectangle"),
        ({"half_widths": (0.1, 0.1), "side": Z}, "side: it lies along"),
        ({"efficiency": 80}, "0.8 for 80%"),
        ({"purity": 1e-10}, "no polariser"),
        ({"purity": 0.9999, "polarization": (1, 0, 0)}, "share that leaks"),
        ({"background": -1}, "negative"),
    ],
)
def test_bad_detectors_are_refused(arguments, message):
    with pytest.raises(hx.InputError, match=message):
        hx.Detector(**arguments)


RING = hx.Detector(Z, 0.6, inner_angle=0.3, background=0.01)


def test_a_detector_brings_its_own_doubts_to_the_shots(result):
    doubts, assumed = {"fluctuation": 0.2, "systematic": 0.02}, {"off_shots": 2, "exact": True}
    signal, background, shots = hx.detect(result, RING.replace(**doubts), **assumed)
    assert shots == hx.shots_needed(signal, background, **doubts, **assumed)
    assert hx.Shots(RING.replace(**doubts), **assumed)(result) == shots
    hopeless = hx.detect(result, RING.replace(background=1e4, systematic=0.1), error=True)
    assert hopeless.shots.value == np.inf and "no number of shots is enough" in str(hopeless)


def test_detectors_combine_unless_they_count_the_same_photons(result):
    parts = [RING.replace(half_angle=0.35), RING.replace(inner_angle=0.35)]
    both, alone = hx.detect(result, parts, error=True), [hx.detect(result, x) for x in parts]
    np.testing.assert_allclose(both.signal.value, [each.signal for each in alone])
    assert 1 / both.shots.value == near(sum(1 / each.shots for each in alone))
    for apart in (
        {"polarization": ((1, 0, 0), (0, 1, 0))},
        {"wavelengths": ((0.4, 0.8), (0.8, 2))},
    ):
        ((key, values),) = apart.items()
        assert hx.detect(result.quietly(), [RING.replace(**{key: x}) for x in values]).shots > 0
    with pytest.warns(hx.AccuracyWarning, match="0 and 1 may count the same photons"):
        hx.detect(result.quietly(), [RING, hx.Detector((0.4, 0, 1), half_widths=(0.02, 0.2))])


@pytest.mark.optimised
@pytest.mark.slow
@pytest.mark.parametrize(
    "background, assumed",
    [(1e-2, {"systematic": 0.17}), (1e-5, {"off_shots": 0.1}), (1e-5, {"exact": True})],
)
def test_the_search_minimises_the_shots_that_are_asked_for(result, background, assumed):
    own = {"efficiency": 0.01, "background": background}
    plain, best = (hx.find_detector(result, **own, **each) for each in ({}, assumed))
    assert best.shots == near(hx.shots_needed(best.signal, best.background, **assumed))
    rival = hx.shots_needed(plain.signal, plain.background, **assumed)
    assert best.shots <= rival if "exact" in assumed else best.shots < 0.995 * rival


def test_a_search_that_cannot_succeed_gets_as_far_as_it_can(result):
    best = hx.find_detector(result, background=1e4, systematic=0.1)
    reached = hx.significance(best.signal, best.background, np.inf, systematic=0.1)
    ring = hx.detect(result, RING.replace(background=1e4))
    assert best.shots == np.inf and reached > hx.significance(*ring[:2], np.inf, systematic=0.1)
