"""Photon observables, maps and plots of a collision."""

import jax
import numpy as np
import pytest
from helpers import FOUR, laboratory, near

import hejax as hx
from hejax.farfield.threshold import outshines, share_above
from hejax.physics.formatting import channel
from hejax.plot.photons import channels

TOTAL = 29.827
AXIS = (0, 0, 1)


@pytest.fixture(scope="module")
def result():
    return hx.scatter(hx.Collision(laboratory(145), FOUR, tolerance=1e-3))


@pytest.fixture(scope="module")
def light(result):
    """The same, with counts that do not refine themselves."""
    return result.quietly()


@pytest.fixture(scope="module")
def x_ray():
    probe = hx.FocusedPulse(
        photons=1e12,
        photon_energy=12915 * hx.units.eV,
        width=3.4,
        waist=1.0,
        direction=AXIS,
        polarization=(1, 1, 0),
    )
    pump = hx.FocusedPulse(
        amplitude=3.4e-4,
        wavelength=0.8,
        width=4.5,
        waist=1.0,
        direction=(0, 0, -1),
        polarization=(1, 0, 0),
    )
    return hx.scatter(hx.Collision([probe, pump], FOUR, tolerance=1e-3))


def total(distribution):
    return float((distribution.density * distribution.measure).sum())


@pytest.mark.parametrize(
    ("direction", "half_angle"), [(AXIS, 1e-3), (AXIS, 0.2), ((0.3, 0.1, 1), 0.2), ((0, 1, 0), 1.5)]
)
def test_a_cone_and_the_rest_of_the_sky_add_up(light, direction, half_angle):
    cone = hx.Detector(direction, half_angle)
    rest = hx.Detector(np.negative(direction), np.pi - half_angle)
    assert hx.signal_photons(light, cone) + hx.signal_photons(light, rest) == near(TOTAL, 1e-3)


def test_cones_agree_with_the_spectral_scheme(light):
    for half_angle, on_a_grid in [(0.2, 10.429), (1.3, 14.909), (2.5, 20.657)]:
        assert hx.signal_photons(light, hx.Detector(AXIS, half_angle)) == near(on_a_grid, 2e-3)


def test_bands_behind_a_polariser_add_up_to_the_flipped_photons(light):
    parts = [hx.Detector(AXIS, 1.0, band, (0, 1, 0)) for band in [(0.3, 0.78), (0.78, 3.0)]]
    assert sum(hx.signal_photons(light, each) for each in parts) == near(1.0415, 5e-3)


def test_birefringence_agrees_with_the_spectral_scheme(light):
    assert hx.flip_probability(light) == near(1.03334e-20, 1e-3)
    assert hx.ellipticity(light) == near(8.7667e-11, 1e-3)


def test_the_wings_of_a_laser_follow_its_formula(light):
    """|a|² of the first pulse, averaged over the azimuth, in a ring behind which it is 1e-17."""
    k0, waist, width = 2 * np.pi / 0.8, 1.6, 3.747406
    k, (nodes, weights) = np.linspace(4, 13, 400)[:, None], np.polynomial.legendre.leggauss(200)

    def within(low, high, power):
        theta = (low + (high - low) * (nodes + 1) / 2)[None]
        across = (k * np.sin(theta)) ** 2
        off = k * np.cos(theta) - k0 + across / (2 * k0)
        density = np.exp(-across * waist**2 / 2 - (off * width) ** 2 / 2) * np.sin(theta)
        return (high - low) * (k**power * density * (1 + np.cos(theta) ** 2) @ weights).sum()

    scale = 25 / hx.units.hbar_c / within(0, 1.5, 2)
    assert hx.laser_photons(light, hx.Detector(AXIS, 0.1)) == near(scale * within(0, 0.1, 1), 1e-5)
    alone = hx.scatter(hx.Collision(laboratory(145)[:1], FOUR, tolerance=0.1))
    wings = hx.laser_photons(alone, hx.Detector((0, 0, -1), np.pi - 0.7))
    assert wings == near(scale * within(0.7, 1.5, 1), 1e-3)


@pytest.mark.slow
def test_the_sky_map_holds_the_photons_of_each_cone(result):
    sky = hx.sky_map(result)
    rings = np.cumsum((sky.density * sky.measure).sum(axis=1))
    for ring in (0, 4, 74, 89):
        cone = hx.Detector(AXIS, (ring + 1) * np.pi / 90)
        assert rings[ring] == near(hx.signal_photons(result.quietly(), cone), 1e-3)


def test_the_spectrum_holds_the_photons_of_each_band(result):
    spectrum = hx.photon_spectrum(result, bins=200)
    assert total(spectrum) == near(TOTAL, 1e-3)
    peak = int(spectrum.density.argmax())
    for index in (peak - 15, peak, peak + 8):
        edges = spectrum.axes[0][index] + spectrum.measure[0] * np.array([0.5, -0.5])
        band = hx.Detector(AXIS, np.pi, 2 * np.pi / edges, None)
        found = hx.signal_photons(result.quietly(), band) / spectrum.measure[0]
        assert spectrum.density[index] == near(found, abs=0.01 * spectrum.density[peak])


@pytest.mark.slow
def test_the_overview_shows_sky_spectrum_and_channels(result):
    sky, _, _, bars = hx.plot.overview(result).axes
    assert sky.get_title().startswith("29.8")
    assert {label.get_text() for label in bars.get_yticklabels()} == {"0+1-1", "1+0-0"}
    assert len(hx.plot.setup(result.collision).axes) == 3


def test_channels_are_drawn_with_the_names_of_the_pulses(result):
    labels = channels(result, names=["probe", "pump"]).axes[0].get_yticklabels()
    assert {x.get_text() for x in labels} == {"probe + pump − pump", "pump + probe − probe"}
    assert channel("0+2-1", ["x-ray", "a + b"]) == "x-ray + pulse 2 − (a + b)"


def test_after_one_count_no_observable_of_a_new_set_up_compiles(result):
    hx.signal_photons(result)
    first, second = laboratory(170, 90, width=None, duration=6 * hx.units.fs)
    pulses = [first.replace(waist=4.0), second.replace(waist=1.2)]
    ring, compiled = hx.Detector((0.02, 0, 1), 0.7, (0.5, 0.9), inner_angle=0.3), []

    def note(event, seconds, **details):
        if "jaxpr_to_mlir" in event:
            compiled.append(details)

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        other = hx.scatter(hx.Collision(pulses, FOUR, tolerance=1e-2))
        for detector in (None, ring):
            for observable in (hx.sky_map, hx.angular_map, hx.photon_spectrum):
                observable(other, bins=31, detector=detector)
            hx.discernible_photons(other, detector)
            hx.stokes(other, detector, error=detector is None)
        hx.sky_map(other, "laser", bins=7)
        hx.detect(other, ring, error=True)
        hx.find_detector(other, background=0.01)
        assert not compiled
        jax.jit(lambda x: x + 1)(1.0)
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(note)


def test_a_map_with_a_cone_is_the_whole_map_up_to_the_cones_edge(result):
    cone = hx.Detector(AXIS, 5 * np.pi / 90)
    whole, part = (np.asarray(hx.sky_map(result, detector=x).density) for x in (None, cone))
    assert np.abs(part[:5] - whole[:5]).max() < 2e-3 * whole.max() and not part[5:].any()


@pytest.mark.slow
@pytest.mark.optimised
def test_maps_and_spectra_follow_traced_values():
    collision = hx.Collision(laboratory(170, waist=3.0), FOUR, tolerance=1e-2)
    cone = hx.Detector((0.02, 0, 1), 0.1)

    def photons(energy, observable=hx.angular_map, **options):
        result = hx.scatter(hx.with_parameters(collision, {"pulses[1].energy": energy}))
        found = observable(result, "signal", detector=cone, **options)
        return (found.density * found.measure).sum()

    in_map = jax.value_and_grad(lambda energy: photons(energy, half_angle=0.15, bins=8))
    found, slope = jax.jit(in_map)(25.0)
    assert found == near(hx.signal_photons(hx.scatter(collision), cone), 2e-3)
    assert slope == near(2 * found / 25, 1e-3)
    for observable in (hx.sky_map, hx.photon_spectrum):
        assert jax.eval_shape(lambda energy, f=observable: photons(energy, f), 25.0).shape == ()


@pytest.mark.parametrize("beta", [0, 90])
def test_light_that_a_vacuum_hardly_flips_is_counted_or_bounded(beta):
    """With L ∝ F², a pump along or across the probe's polarisation flips only by its focusing."""
    vacuum = hx.CustomVacuum(lambda F, G: 1e-4 * F**2)
    result = hx.scatter(hx.Collision(laboratory(180, beta, waist=4.0), vacuum, tolerance=1e-2))
    crossed = hx.Detector(AXIS, 0.5, polarization=(0, 1, 0))
    found = hx.signal_photons(result, crossed, error=True)
    assert 0 < found.value < 1e-5 and found.error < 0.01 * found.value


@pytest.mark.parametrize(
    "function", [hx.plot.fields, hx.plot.spectrum, hx.plot.traces, hx.plot.animation]
)
def test_fields_are_refused_with_the_solver_that_has_them(result, function):
    with pytest.raises(hx.InputError, match=r"hx\.simulate"):
        function(result)


def test_an_x_ray_probe_agrees_with_the_envelope_scheme(x_ray):
    assert total(hx.angular_map(x_ray)) == near(0.73126, 2e-3)
    assert total(hx.angular_map(x_ray, "laser")) == near(1e12, 1e-4)
    assert hx.discernible_photons(x_ray.quietly(), purity=1.4e-11) == near(0.07853, 0.01)
    line = hx.photon_spectrum(x_ray, "laser", band=x_ray.pulses[0].wavenumber + np.array([-3, 3]))
    assert total(line) == near(1e12, 1e-4)
    assert "µrad" in hx.plot.sky(x_ray).axes[0].get_xlabel()


def test_a_tight_pump_scatters_photons_out_of_a_wide_probe():
    wide, tight = laboratory(180, 90, width=None, duration=6 * hx.units.fs)
    pulses = [wide.replace(waist=4.0), tight.replace(waist=1.0)]
    light = hx.scatter(hx.Collision(pulses, FOUR, tolerance=1e-3)).quietly()
    assert hx.discernible_photons(light, resolve_frequency=False) == near(0.223, 0.01)
    assert hx.discernible_photons(light, smooth=0.25) == near(5.069, 0.01)


@pytest.mark.parametrize("smooth", [0.0, 1.0])
def test_a_threshold_is_found_between_the_nodes(smooth):
    """The background falls by up to e⁻²⁰ from one node to the next."""

    def light(count):
        x = (np.arange(count) + 0.5) / count
        return np.exp(-((x / 0.2) ** 2)) / count, 1e20 * np.exp(-((x / 0.05) ** 2)) / count

    (signal, background), fine = light(32), light(100_000)
    found = signal @ share_above(signal, background, smooth, 1)
    assert found == near(fine[0] @ outshines(*fine, smooth), 3e-3)


def test_a_measured_gaussian_scatters_as_a_focused_one():
    """The two are Gaussian in a plane and at an instant, which differ little in a loose focus."""
    first, second = laboratory(145, waist=4.0)
    t, x = np.linspace(-16, 16, 48), np.linspace(-16, 16, 40)
    envelope = np.exp(-np.add.outer((t / first.width) ** 2, np.add.outer(x**2, x**2) / 16))
    measured = hx.MeasuredPulse.from_envelope(
        envelope, (t, x, x), energy=25.0, wavelength=0.8, **hx.orientation(0.0)
    )
    found, expected = (
        hx.scatter(hx.Collision([each, second], FOUR, tolerance=1e-2)).quietly()
        for each in (measured, first)
    )
    for count in (hx.signal_photons, hx.laser_photons):
        cone = hx.Detector(AXIS, 0.05)
        assert count(found, cone) == near(count(expected, cone), 5e-3)
