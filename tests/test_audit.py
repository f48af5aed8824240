"""A count on a grid is right, or it warns and names the cause."""

import numpy as np
import pytest
from helpers import FOUR, coarse, head_on, laboratory, near

import hejax as hx
from hejax.stepping.audit import findings

EMISSION = hx.Spectral(back_reaction=False)


@pytest.fixture(scope="module")
def base():
    pulses = laboratory(180, width=None, duration=10 * hx.units.fs)
    return hx.Simulation.around(pulses, scheme=EMISSION)


def keys(sim):
    return [key for key, _ in findings(sim)]


def test_edits_that_spoil_the_box_or_the_window_are_named(base):
    aside = [base.pulses[0], base.pulses[1].replace(focus=(4.8, 0, 0))]
    with coarse():
        assert keys(base) == []
        assert keys(base.replace(end=20)) == ["grid.size"]
        assert keys(base.replace(start=0)) == ["start"]
        assert "pulses" in keys(base.replace(pulses=aside))


def test_a_delayed_count_warns_and_is_right_once_planned_again(base):
    late = hx.with_parameters(base, {"pulses[1].delay": 8.0})
    with pytest.warns(hx.AccuracyWarning, match="cut by the box.*replan"):
        result = hx.simulate(late)
    with pytest.warns(hx.AccuracyWarning) as caught:
        hx.signal_photons(result)
    assert [str(each.message).split(":")[0] for each in caught] == ["end", "grid.size"]
    assert hx.signal_photons(hx.simulate(late.replan())) == near(41.2, 2e-3)


def test_a_changed_value_that_the_grid_cannot_resolve_warns(base):
    with pytest.warns(hx.AccuracyWarning, match="grid.shape: poor resolution.*replan"):
        hx.stream(hx.with_parameters(base, {"pulses[1].duration": 1.0}))


def test_a_cone_finer_than_the_lattice_is_right(base):
    result = hx.simulate(base)
    assert hx.signal_photons(result, hx.Detector(half_angle=1e-3)) == near(7.334e-4, 5e-3)
    divergence = 0.8 / (np.pi * 1.6)
    share = hx.laser_photons(result, hx.Detector(half_angle=1e-3)) / hx.laser_photons(result)
    assert 2 * share == near(2 * (1e-3 / divergence) ** 2, 0.03)


@pytest.mark.parametrize("seed", range(8))
def test_in_1d_a_count_is_right_or_warns(seed):
    """Windows and places are drawn at random, and the count of a whole collision is the judge."""
    rng, pulses = np.random.default_rng(seed), head_on(pump=1e-3, wavelength=1.0)
    whole = hx.Simulation(hx.Grid(20.0, 144), pulses, 10.0, vacuum=FOUR, scheme=EMISSION)
    centres = {f"pulses[{i}].center[0]": 10 + s * rng.uniform(1, 10) for i, s in [(0, -1), (1, 1)]}
    edited = hx.with_parameters(whole, centres)
    with coarse():
        ratio = hx.signal_photons(hx.simulate(edited)) / hx.signal_photons(hx.simulate(whole))
    assert abs(ratio - 1) > 1e-3 if keys(edited) else abs(ratio - 1) < 0.02


@pytest.mark.parametrize("scheme", [hx.Stencil(), hx.Spectral(False, courant=0.7), EMISSION])
def test_a_simulation_is_planned_again_as_it_was_at_first(scheme):
    def planned(width):
        probe, pump = head_on(pump=1e-3, wavelength=1.0)
        return hx.Simulation.around(
            [probe, pump.replace(width=width)], FOUR, scheme, tolerance=1e-7
        )

    again = hx.with_parameters(planned(1.5), {"pulses[1].width": 6.0}).replan()
    fresh = planned(6.0)
    assert (again.grid, again.end, again.scheme) == (fresh.grid, fresh.end, fresh.scheme)


def test_a_scan_plans_an_automatic_stencil_grid_again():
    probe, pump = head_on(pump=1e-3, wavelength=0.25)
    sim = hx.Simulation.around([probe, pump], FOUR, hx.Stencil())
    flips = hx.scan(hx.flip_probability, sim, {"pulses[1].width": [5.0]}).flip_probability
    assert flips[0] == near(hx.theory.flip_probability(probe, pump.replace(width=5.0)), 1e-3)
