"""Whole beamlines: known answers, symmetries, and the emission solver."""

import numpy as np
import pytest
import random_beamlines
from beamlines import K, counts, dark_field, m, probe, pump, scattered, small_round, small_wire
from helpers import near

import hejax as hx

KNOWN = [  # by an independent quadrature: the photons in the focus, and the laser's on the pixel
    ({"diameter": 160}, {"diameter": 400}, {"diameter": 100}, {"diameter": 10}, 5.9068e11, 197.59),
    ({"diameter": 160}, {"diameter": 400}, {"diameter": 140}, {"diameter": 10}, 5.9068e11, 174.72),
    ({"size": (160, np.inf)}, {"size": 400}, {"size": (100, 400)}, {"size": 10}, 3.6088e11, 26.66),
]


@pytest.mark.parametrize("stop, lens, slit, pixel, in_focus, laser", KNOWN)
def test_known_backgrounds(stop, lens, slit, pixel, in_focus, laser, monkeypatch):
    monkeypatch.setattr("jax._src.compiler.compile_or_get_cached", None)  # nothing is compiled
    line = dark_field(stop, lens, slit)
    result = scattered(line)
    assert hx.laser_photons(result) == near(in_focus, 1e-4)
    assert hx.laser_photons(result, hx.Camera(line, 5.4 * m, **pixel)) == near(laser, 2e-4)


@pytest.mark.parametrize("theta, focus", [(np.pi, (0, 0, 0)), (2.2, (0.4, -0.3, 2))])
def test_an_uncut_beam_gives_the_signal_of_the_emission_solver(theta, focus):
    line = hx.Beamline(probe(waist=40), [hx.Lens(at=-m, focal_length=m)])
    reach = -1 / line.source(K).after(-m, line.lenses_before(0.0), 0.0).curvature
    plain = hx.FocusedPulse(
        photons=1e12,
        photon_energy=line.photon_energy,
        duration=line.duration,
        waist=(2 * reach.imag / K) ** 0.5,
        focus=(0, 0, reach.real),
        delay=reach.real,
        **hx.orientation(0),
    )
    other, cone = pump(theta, focus=focus), hx.Detector(half_angle=3e-5)
    expected, found = scattered(plain, other), scattered(line, other)
    assert hx.flipped_photons(found) == near(hx.flipped_photons(expected, probe=0), 2e-4)
    camera = hx.Camera(line, 100 * m, diameter=2 * 3e-5 * 100 * m)
    assert hx.signal_photons(found, camera) == near(hx.signal_photons(expected, cone), 2e-4)


@pytest.mark.parametrize("source", [{}, {"offset": (6, -3), "tilt": (2e-7, 4e-7)}])
def test_a_round_beamline_gives_the_same_by_the_general_method(source):
    line = small_round(**source)
    square = hx.Aperture(at=-m, size=140)  # it cuts nothing, but leaves no polar coordinates
    general = line.replace(optics=[*line.optics[:2], square, *line.optics[2:]])
    np.testing.assert_allclose(counts(general), counts(line), 1e-4)


def test_a_wire_that_is_turned_with_all_else_changes_nothing():
    angle, line = 0.6, small_wire()
    cos, sin = np.cos(angle), np.sin(angle)
    turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    beam = pump(2.5, focus=(0.3, 0.2, 0))
    turned = beam.replace(
        **{x: turn @ getattr(beam, x) for x in ("direction", "polarization", "focus")}
    )
    other = small_wire(angle=angle).replace(polarization=turn @ line.polarization)
    found = counts(
        other, hx.Camera(line, 5.4 * m, diameter=10, offset=(2 * cos, 2 * sin)), [turned]
    )
    expected = counts(line, hx.Camera(line, 5.4 * m, diameter=10, offset=(2, 0)), [beam])
    np.testing.assert_allclose(found, expected, 1e-6)


def test_a_quarter_turn_of_an_optic_exchanges_its_sides():
    """The turned slit is not along the wire, so it takes the general method."""
    line = small_wire()
    slit = line.optics[3].replace(size=(130, 35), angle=np.pi / 2)
    other = line.replace(optics=[*line.optics[:3], slit, line.optics[4]])
    np.testing.assert_allclose(counts(other, tolerance=1e-3), counts(line), 3e-4)


def test_a_round_shadow_is_the_same_at_every_azimuth():
    line = hx.Beamline(probe(), [hx.Stop(at=-1.6 * m, diameter=160)])
    result = scattered(line)
    found = [
        hx.laser_photons(result, hx.Camera(line, -m, diameter=2, offset=340 * np.array(x)))
        for x in ((1, 0), (0.6, 0.8))
    ]
    assert found[0] == near(found[1])


def test_the_beamline_may_point_anywhere():
    along = hx.orientation(np.pi / 2, np.pi / 2, 0.3)
    back = {
        "direction": -along["direction"],
        "polarization": hx.orientation(np.pi / 2, np.pi / 2, 0.3 + np.pi / 4)["polarization"],
    }
    line = small_round(focus=(5, 6, 7), delay=3, **along)
    found = counts(line, pumps=[pump(focus=(5, 6, 7), delay=3, **back)])
    np.testing.assert_allclose(found, counts(small_round()), 1e-4)


def test_a_flat_top_pump_and_a_second_pump_meet_the_probe_as_in_the_emission_solver():
    line = hx.Beamline(probe(waist=40), [hx.Lens(at=-m, focal_length=m)])
    given = {"photons": 1e12, "photon_energy": line.photon_energy, "duration": line.duration}
    plain = hx.FocusedPulse(**given, waist=line.footprint().widths[1], **hx.orientation(0))
    given = {"energy": 5, "wavelength": 0.8, "duration": 30 * hx.units.fs, "f_number": 3}
    flat_top = hx.AperturePulse(**given, **hx.orientation(2.8, 0, 0.7))
    for pumps in ([flat_top], [pump(), pump(2.4, delay=3)]):
        found = hx.signal_photons(scattered(line, *pumps, tolerance=1e-3), error=True)
        reference = scattered(plain, *pumps, tolerance=1e-3)
        expected = hx.signal_photons(reference, hx.Detector(wavelengths=(1e-4, 2e-4)), error=True)
        assert abs(found.value - expected.value) <= found.error + expected.error


@pytest.mark.parametrize("change", [{"duration": 150}, {"delay": 150}])
def test_a_long_or_a_late_pump_gives_the_optical_path_on_its_axis(change):
    """A narrow probe sees only that. It is ∫intensity dz, here for the paraxial pump."""
    line, wide = hx.Beamline(probe(waist=400), [hx.Lens(at=-m, focal_length=m)]), {"waist": 2.5}
    found = [
        hx.signal_photons(scattered(line, pump(**wide, **x), tolerance=1e-2)) for x in ({}, change)
    ]

    def path(beam):
        z = np.linspace(-1, 1, 2001)[:, None] * 2 * beam.length + beam.delay / 2
        late = np.linspace(-2, 2, 41)[None] * line.length
        envelope = np.exp(-2 * ((2 * z + late - beam.delay) / beam.length) ** 2)
        paths = (envelope / (1 + (z * 0.8 / np.pi / 2.5**2) ** 2)).mean(axis=0)
        return np.average(paths**2, weights=np.exp(-2 * (late[0] / line.length) ** 2))

    assert found[1] / found[0] == near(path(pump(**change)) / path(pump()), 0.03)


@pytest.mark.parametrize("seed", [1, 6, 45, pytest.param(49, marks=pytest.mark.slow)])
def test_a_random_beamline_is_within_its_error(seed):
    assert random_beamlines.check_counts(seed)
