"""Diffraction, lenses and materials against closed forms."""

import numpy as np
import pytest
from beamlines import PHOTONS, K, laser_on, m, probe, scattered
from helpers import near
from scipy import integrate, special

import hejax as hx

WIDE = 1e6  # µm: a waist at which the beam is a plane wave on any opening here
FLAT = 2 * PHOTONS / (np.pi * WIDE**2)  # its photons in a µm²


def image(line, at, size, pixel):
    camera = hx.Camera(line, at, size=size)
    return hx.camera_image(scattered(line), camera, "laser", pixel=pixel)


@pytest.mark.parametrize("outline", [{}, {"diameter": 500}, {"size": 500}])
def test_a_gaussian_beam_follows_its_q_parameter_through_lenses(outline):
    optics = [hx.Lens(at=z * m, focal_length=f * m, **outline) for z, f in ((-1, 1.1), (0.7, 0.5))]
    line, q = hx.Beamline(probe(waist=50), optics), 1j * K * 50**2 / 2
    for focal_length, gap in ((1.1, 1.7), (0.5, 1.3)):
        q = 1 / (1 / q - 1 / (focal_length * m)) + gap * m
    waist = (-2 / (K * (1 / q).imag)) ** 0.5
    expected = PHOTONS * (1 - np.exp(-2 * 0.6**2))
    assert laser_on(line, 2 * m, diameter=1.2 * waist) == near(expected, rel=1e-6)


def test_a_moved_lens_and_a_tilted_beam_move_the_focus_as_rays_do():
    lens = hx.Lens(at=-m, focal_length=m, diameter=500, offset=(3, 0))
    line = hx.Beamline(probe(waist=50, tilt=(0, 2e-6)), [lens])
    waist = 2 * m / (K * 50)
    found = laser_on(line, 0, diameter=2 * waist, offset=(3, 2))
    assert found == near(PHOTONS * (1 - np.exp(-2)), rel=1e-6)


@pytest.mark.parametrize("radius", [0.2, 0.771, 3.0])
def test_the_airy_pattern_encircles_rayleighs_share(radius):
    line = hx.Beamline(probe(waist=WIDE), [hx.Lens(at=-m, focal_length=m, diameter=200)])
    v = K * 100 * radius / m
    expected = FLAT * np.pi * 100**2 * (1 - special.j0(v) ** 2 - special.j1(v) ** 2)
    assert laser_on(line, 0, diameter=2 * radius) == near(expected, rel=1e-6)


def behind_a_slit(x, low, high, distance):
    (s, c), (s0, c0) = (
        special.fresnel((e - x) * (K / np.pi / distance) ** 0.5) for e in (high, low)
    )
    return (c - c0 + 1j * (s - s0)) / (1 + 1j)


@pytest.mark.parametrize("material", [{}, {"material": "C", "density": 3.515, "thickness": 30}])
@pytest.mark.parametrize("kind", [hx.Aperture, hx.Stop])
def test_a_straight_edge_gives_fresnels_fringes(kind, material):
    edge = kind(at=-m, size=(300, np.inf), offset=(150, 0), **material)
    found = image(hx.Beamline(probe(waist=WIDE), [edge]), m, (80, 4), 4)
    leak = np.exp(-30 * (1j * K * 7.6041e-6 + 0.5 / 1182)) if material else 0

    def intensity(x):
        slit = behind_a_slit(x, 0, 300, 2 * m)
        passes = slit if kind is hx.Aperture else 1 - slit
        return abs(passes + leak * (1 - passes)) ** 2

    expected = [integrate.quad(intensity, x - 2, x + 2)[0] / 4 for x in found.axes[0]]
    np.testing.assert_allclose(found.density[:, 0] / FLAT, expected, 1e-3 if material else 1e-6)


def test_poissons_spot_is_as_bright_as_the_beam_at_the_rim():
    line = hx.Beamline(probe(), [hx.Stop(at=-m, diameter=300)])
    on_axis = 2 * PHOTONS / (np.pi * 200**2) / (1 + (2 * 3 * m / (K * 200**2)) ** 2)
    expected = on_axis * np.exp(-2 * (150 / 200) ** 2) * np.pi * 0.0005**2
    assert laser_on(line, 2 * m, diameter=0.001) == near(expected, rel=1e-6)


def test_a_soft_edge_is_the_sharp_one_blurred():
    """In the focus, a blur multiplies the field by its Fourier transform."""
    for outline in ({"diameter": 100}, {"size": (100, 70)}, {"size": 90, "angle": 0.4}):
        sharp, soft = (
            hx.Beamline(probe(waist=WIDE), [hx.Lens(at=-m, focal_length=m, **outline, **edge)])
            for edge in ({}, {"softness": 5})
        )
        ratio = np.divide(*(laser_on(x, 0, size=0.001, offset=(4, 2)) for x in (soft, sharp)))
        assert ratio == near(np.exp(-((5 * K / m) ** 2) * 20), rel=1e-5)


@pytest.mark.parametrize("outline", [{"diameter": 100}, {"size": (100, 60), "angle": 0.3}])
def test_a_serrated_opening_has_the_area_of_its_polygon(outline):
    lens = hx.Lens(at=-m, focal_length=m, serration=12, teeth=7, **outline)
    line, (x, y) = hx.Beamline(probe(waist=WIDE), [lens]), lens.shape.corners()
    area = (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2
    expected = FLAT * (K * area / (2 * np.pi * m)) ** 2 * 0.001**2
    assert laser_on(line, 0, size=0.001) == near(expected, rel=1e-6)
    assert hx.laser_photons(scattered(line)) == near(FLAT * area, rel=1e-6)
    if "diameter" in outline:
        assert area == near(7 * 56 * 44 * np.sin(np.pi / 7))


def test_a_stack_has_its_focal_length_and_its_transmission():
    stack = hx.Lens(at=-0.5873 * m, material="Be", radius=50, number=12, wall=30, diameter=300)
    assert stack.focal_length_at(9.8 * hx.units.keV) == near(0.5873 * m, rel=2e-3)
    stack = stack.replace(density=1.848)  # xraydb's is 1.85
    assert stack.focal_length_at(9.8 * hx.units.keV) == near(0.5873 * m, rel=1e-4)
    assert stack.focal_length_at(19.6 * hx.units.keV) == near(4 * 0.5873 * m, rel=1e-3)
    stack = stack.replace(at=-stack.focal_length_at(9.8 * hx.units.keV))
    line, rate = hx.Beamline(probe(), [stack]), 2 / 200**2 + 12 / (50 * 8449)
    peak = 2 * PHOTONS / (np.pi * 200**2) * np.exp(-12 * 30 / 8449)
    passed = peak * np.pi / rate * (1 - np.exp(-rate * 150**2))
    assert hx.laser_photons(scattered(line)) == near(passed, rel=1e-4)
    focused = peak * (K / stack.at / rate * (1 - np.exp(-rate * 150**2 / 2))) ** 2
    assert laser_on(line, 0, size=0.001) == near(focused * 0.001**2, rel=1e-4)


def test_absorbers_take_their_share():
    window = hx.Absorber(at=m, material="diamond", density=3.515, thickness=500)
    optics = [hx.Absorber(at=-m, transmission=0.3), window]
    found = laser_on(hx.Beamline(probe(), optics), 2 * m, size=2500)
    assert found == near(PHOTONS * 0.3 * np.exp(-500 / 1182), rel=2e-4)


def test_a_bandwidth_blurs_the_focus_of_a_stack_as_a_sum_over_colours():
    stack = hx.Lens(at=-0.5873 * m, material="Be", radius=50, number=12, diameter=300)

    def peak(**colour):
        line = hx.Beamline(probe(**colour), [stack])
        return hx.laser_photons(scattered(line), hx.Camera(line, 0, diameter=0.2))

    shifts = np.linspace(-4.5, 4.5, 31)
    energies = 9.8 * hx.units.keV * (1 + shifts * 2e-3 / np.sqrt(8 * np.log(2)))
    expected = np.average(
        [peak(photon_energy=x) for x in energies], weights=np.exp(-(shifts**2) / 2)
    )
    assert peak(bandwidth=2e-3) == near(expected, rel=2e-4)
    assert expected < 0.9 * peak()


@pytest.mark.parametrize("outline", [{"diameter": 200}, {"size": 200 / 2**0.5}])
def test_a_screen_corrects_the_defects_of_a_lens(outline):
    """A map of thickness undoes astigmatism, which is √6·(x² − y²) on the unit disc."""
    lens = hx.Lens(at=-m, focal_length=m, **outline)
    flawed = lens.replace(aberrations=[0, 0, 0, 0, 0, 2e-5])
    x = 5.0 * np.arange(-30, 31)
    thickness = 20 + 2e-5 * 6**0.5 * (x[None] ** 2 - x[:, None] ** 2) / 100**2 / 3.5471e-6
    plate = hx.Screen(at=-m, thickness=thickness, pixel=5, material="Be", density=1.848, **outline)
    ideal, poor, mended = (
        laser_on(hx.Beamline(probe(waist=WIDE), optics), 0, size=0.01)
        for optics in ([lens], [flawed], [flawed, plate])
    )
    assert poor < 0.8 * ideal
    assert mended == near(ideal * np.exp(-20 / 8449), rel=2e-5)


SOFT = {"softness": 3}


@pytest.mark.parametrize(
    "optics",
    [
        [
            hx.Stop(at=-m, diameter=40, **SOFT),
            hx.Aperture(at=m, diameter=90, offset=(5, 9), **SOFT),
        ],
        [hx.Stop(at=-m, size=(30, np.inf), **SOFT), hx.Aperture(at=m, size=(60, 80), **SOFT)],
        [hx.Stop(at=m, size=50, serration=8, teeth=3, material="Si", thickness=20, **SOFT)],
    ],
)
def test_photons_are_conserved(optics):
    line = hx.Beamline(probe(waist=40), optics)
    rows = hx.photon_budget(scattered(line))
    assert rows[-1].laser.value < 0.95 * PHOTONS
    assert laser_on(line, 2 * m, size=320) == near(rows[-1].laser.value, rel=1e-6)
    assert sum(row.laser_taken for row in rows) + rows[-1].laser.value == near(PHOTONS)


@pytest.mark.parametrize("outline", [{"diameter": 70}, {"size": (50, 90)}, {"size": (40, np.inf)}])
def test_a_hard_stop_and_its_opening_share_all_photons(outline):
    first = hx.Aperture(at=-6 * m, size=240)
    passed = [
        hx.laser_photons(scattered(hx.Beamline(probe(waist=40), [first, kind(at=-m, **outline)])))
        for kind in (hx.Stop, hx.Aperture)
    ]
    assert sum(passed) == near(PHOTONS, rel=1e-6)
    if "diameter" in outline:
        waist = 40 * np.hypot(1, 2 * 5 * m / (K * 40**2))
        assert passed[0] == near(PHOTONS * np.exp(-2 * 35**2 / waist**2), rel=1e-6)
