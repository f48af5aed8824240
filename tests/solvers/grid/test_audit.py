"""A count on a grid is right, or it warns and names the cause."""

import functools
import math
import re

import jax
import numpy as np
import pytest
import random_edits
from helpers import EXAMPLES, FOUR, coarse, head_on, laboratory, near
from matplotlib.path import Path as Polygon
from scipy import special

import hejax as hx
from hejax.errors import Kind
from hejax.plot.skies import sky_frame
from hejax.solvers.grid.audit.footprints import diagnostics

EMISSION = hx.Spectral(back_reaction=False)
AIRY = 27.63  # on a box of 70 µm, which holds all the rings


@pytest.fixture(scope="module")
def base():
    pulses = laboratory(180, width=None, duration=10 * hx.units.fs)
    return hx.Simulation.around(pulses, scheme=EMISSION)


def keys(sim):
    return [each.key for each in diagnostics(sim)]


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
    assert caught[0].message.diagnostic.kind is Kind.COLLISION_CUT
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


def test_a_sound_count_states_an_error_that_holds_the_known_one(base):
    result = hx.simulate(base)
    value, error = hx.signal_photons(result, error=True)
    assert abs(value - 54.4505) < error < 1e-3 * value
    value, error = hx.signal_photons(result, hx.Detector(half_angle=1e-3), error=True)
    assert abs(value - 7.334e-4) < error < 2e-3 * value


def test_a_detector_beyond_the_grids_waves_warns(base):
    with pytest.warns(hx.AccuracyWarning, match="It is below .* hx.scatter resolves it"):
        hx.signal_photons(hx.simulate(base), hx.Detector((1, 0, 0), 0.1))


def test_a_traced_cone_finer_than_the_lattice_is_right(base):
    result = hx.simulate(base)
    count = jax.jit(lambda angle: hx.signal_photons(result, hx.Detector(half_angle=angle)))
    assert count(1e-3) == near(7.334e-4, 5e-3)
    assert count(2.0) == near(54.45 / 2, 1e-3)


def test_a_faint_probe_under_the_pumps_noise_gets_a_bound(base):
    pulses = [
        base.pulses[0].replace(energy=1e-6, wavelength=0.4),
        base.pulses[1].replace(energy=100.0),
    ]
    result = hx.simulate(hx.Simulation.around(pulses, scheme=EMISSION))
    with pytest.warns(hx.AccuracyWarning, match="flip_probability.*below.*hx.scatter") as caught:
        value, error = hx.flip_probability(result, error=True)
    noise = caught[0].message.diagnostic
    assert noise.kind is Kind.GRID_NOISE and 0.01 < noise.size < error / value
    assert abs(value - 1.222e-18) < error < 1e-16


def oblique(tolerance):
    shared = {"energy": 25.0, "wavelength": 0.8, "duration": 6 * hx.units.fs, "waist": 1.0}
    ways = hx.orientation(np.pi / 2), hx.orientation(np.pi / 2, 2.5, np.pi / 2)
    pulses = [hx.FocusedPulse(**way, **shared) for way in ways]
    return hx.Simulation.around(pulses, scheme=EMISSION, ndim=2, tolerance=tolerance)


@pytest.mark.parametrize("tolerance, purity", [(1e-7, None), (1e-4, 1e-10)])
def test_discernible_photons_that_are_noise_warn(tolerance, purity):
    result = hx.simulate(oblique(tolerance))
    with pytest.warns(hx.AccuracyWarning, match="discernible_photons.*noise.*below"):
        hx.discernible_photons(result, purity=purity)
    with coarse():
        value, error = hx.discernible_photons(result, purity=purity, error=True)
    assert abs(value - 1.5e-5) < error


def test_a_scan_keeps_the_tolerance_and_audits_its_faintest_point():
    sim = oblique(1e-9)
    with pytest.warns(hx.AccuracyWarning, match="at the faintest point.*noise"):
        table = hx.scan(hx.discernible_photons, sim, {"pulses[0].energy": [25.0]})
    with coarse():
        assert table.discernible_photons[0] == near(hx.discernible_photons(hx.simulate(sim)))


def in_a_plane(kind):
    shared = {"amplitude": 4e-4, "wavelength": 0.8, "width": 2.5, "focus": (0, 0, 0)}
    ways = hx.orientation(np.pi / 2), hx.orientation(np.pi / 2, np.pi, np.pi / 4)
    pulses = [kind(**way, **shared, waist=waist) for way, waist in zip(ways, (6.0, 2.0))]
    return hx.simulate(hx.Simulation.around(pulses, scheme=EMISSION, ndim=2))


def test_a_paraxial_error_is_no_laser_light():
    beams, exact = in_a_plane(hx.GaussianBeam), in_a_plane(hx.FocusedPulse)
    assert hx.discernible_photons(beams) == near(hx.discernible_photons(exact), 0.01)
    value, error = hx.signal_photons(beams, error=True)
    assert abs(value - hx.signal_photons(exact)) < error < 0.03 * value


@pytest.mark.optimised
def test_a_count_that_symmetry_empties_does_not_warn():
    shared = {"amplitude": 0.05, "wavelength": 1.0, "polarization": (0, 0, 1), "focus": (8, 8)}
    shared |= {"waist": 1.5, "width": 1.5, "delay": 4.5}
    beams = [hx.GaussianBeam(direction=way, **shared) for way in [(1, 0, 0), (0, 1, 0)]]
    result = hx.simulate(hx.Simulation(hx.Grid((16, 16), (160, 160)), beams, 9.0), signal=True)
    assert hx.flipped_photons(result) < 1e-22 * hx.signal_photons(result)


def test_a_narrow_cone_in_2d_takes_its_share_of_a_gaussian_beam():
    result, divergence = in_a_plane(hx.FocusedPulse), 0.8 / (np.pi * 6.0)
    inside = hx.laser_photons(result, hx.Detector((1, 0, 0), 1e-3))
    share = inside / hx.laser_photons(result, hx.Detector((1, 0, 0), 1.0))
    assert share == near(math.erf(2**0.5 * 1e-3 / divergence), 5e-3)
    assert hx.laser_photons(result, hx.Detector((1, 0, 0.1), 1e-3)) == 0


@pytest.mark.optimised
def test_maps_agree_with_those_of_the_solver_without_a_grid(base):
    grid, exact = hx.simulate(base), hx.scatter(hx.Collision(base.pulses, tolerance=1e-2))
    for draw in (hx.sky_map, functools.partial(hx.angular_map, half_angle=0.5)):
        found, right = draw(grid).density, draw(exact).density
        assert np.abs(found - right).max() < 5e-3 * right.max()


@pytest.mark.optimised
@pytest.mark.slow
def test_discernible_photons_by_direction_are_not_blurred_by_bins():
    pulses = laboratory(180, 90, width=None, duration=6 * hx.units.fs)
    pulses = [pulse.replace(waist=waist) for pulse, waist in zip(pulses, (4.0, 1.0))]
    result = hx.simulate(hx.Simulation.around(pulses, scheme=EMISSION))
    assert hx.discernible_photons(result, resolve_frequency=False) == near(0.223, 0.01)


def test_the_grid_for_a_six_photon_vacuum_holds_its_third_harmonic():
    sim = hx.Simulation.around(laboratory(180, width=2.5), hx.HeisenbergEuler((6,)), EMISSION)
    assert hx.signal_photons(hx.simulate(sim)) == near(1.48994e-15, 1e-3)


def measured(envelope, reach):
    t, x = np.linspace(-24, 24, 65), np.linspace(-reach, reach, 96)
    field = 1e-4 * envelope(t[:, None, None], np.hypot(x[:, None], x[None])[None])
    return hx.MeasuredPulse.from_envelope(
        field, (t, x, x), **hx.orientation(np.pi, 0, np.pi / 4), wavelength=0.8, energy=25.0
    )


@pytest.mark.optimised
def test_an_automatic_box_holds_an_airy_focus_and_a_small_one_says_what_it_cuts(base):
    airy = measured(lambda t, r: np.exp(-((t / 2.546) ** 2)) * special.j1(r / 0.8) / r, 20)
    sim = hx.Simulation.around([base.pulses[0], airy], FOUR, EMISSION)
    assert min(sim.grid.size[:2]) > 38
    assert hx.signal_photons(hx.simulate(sim)) == near(AIRY, 3e-3)
    with pytest.warns(hx.AccuracyWarning) as caught:
        sim.replace(grid=hx.Grid((16.0, 16.0, 40.0), (32, 32, 144)))
    (share,) = re.findall(r"([\d.]+)% of its energy", " ".join(str(w.message) for w in caught))
    assert float(share) == near(100 * 2 * 0.8 / np.pi * (1 / 8.9 - 1 / 22.3), 0.3)


def test_automatic_times_hold_a_post_pulse(base):
    def double(t, r):
        main, late = (np.exp(-(((t - peak) / 2.5) ** 2)) for peak in (-8, 12))
        return (main + 0.07 * late) * np.exp(-((r / 1.6) ** 2))

    sim = hx.Simulation.around([base.pulses[0], measured(double, 7)], FOUR, EMISSION)
    assert sim.end > (12 + 2.5) / 2


@pytest.mark.parametrize("seed", range(1, 33, 2))
def test_a_random_edit_is_within_its_error_or_warns(seed):
    verdict = random_edits.judge(seed)
    assert not verdict.silently_wrong
    assert verdict.off > random_edits.RIGHT or not verdict.keys


@pytest.mark.optimised
@pytest.mark.slow
def test_the_sky_of_three_beams_marks_their_one_new_spot():
    """The shipped example, with pulses a third as long and narrower."""
    path = EXAMPLES / "four-wave-mixing.toml"
    given = hx.load_scenario(path).simulation
    pulses = [pulse.replace(duration=5 * hx.units.fs, waist=1.0) for pulse in given.pulses]
    figure = hx.plot.sky(result := hx.simulate(hx.Simulation.around(pulses, FOUR, EMISSION)))
    (region,) = (each for each in figure.axes[0].collections if each.get_gid() == "discernible")
    (line,) = region.allsegs[0]
    x, y, z = sky_frame(result) @ np.array([2, 2, -1]) / 3
    assert Polygon(line).contains_point(np.degrees([np.arctan2(-y, -x), np.arcsin(z)]))
