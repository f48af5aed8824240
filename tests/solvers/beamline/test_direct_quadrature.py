"""Dark-field beamlines against plain Fresnel integrals that share no code with hejax.

The pump's fields are sums of its plane waves, and are integrated along each ray in space and time.
A tight pump's optical path is not round, since its field has a part that turns with the azimuth.
"""

import numpy as np
import pytest
from scipy import constants
from scipy.interpolate import CubicSpline
from scipy.special import j0, jv, roots_legendre

import hejax as hx

M, FS = 1e6, constants.c * 1e-9  # in µm
K = 9.8e3 * constants.e / (constants.hbar * constants.c) / M
E_CR = constants.m_e**2 * constants.c**3 / (constants.e * constants.hbar)
PHOTONS, WAIST, DURATION = 1e12, 200, 25 * FS
JOULES, K_PUMP, PUMP_WAIST, PUMP_WIDTH = 4.8, 2 * np.pi / 0.8, 1.3, 30 * FS / np.sqrt(np.log(4))
PEAK = np.sqrt(2 * PHOTONS / np.pi) / WAIST
SPREAD = 1 + 2j * 0.6 * M / (K * WAIST**2)  # of the uncut beam, from the stop to the first lens
TIMES, SHARES = np.polynomial.hermite_e.hermegauss(7)
TIMES, SHARES = TIMES * DURATION / np.sqrt(8 * np.log(2)), SHARES / SHARES.sum()
AZIMUTHS = np.pi * np.arange(5) / 5  # enough for the modes 0, ±2 and ±4


def gauss(low, high, count):
    nodes, weights = roots_legendre(count)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


RADII = gauss(0, 5, 60)


def pump_on_rays(z):
    """E + ẑ × B over (time, z, radius): the part along the polarisation, and that in 2φ."""
    omega, d_omega = (
        x[:, None] for x in gauss(K_PUMP - 8 / PUMP_WIDTH, K_PUMP + 8 / PUMP_WIDTH, 50)
    )
    theta, d_theta = gauss(0, 1.1, 40)
    sin, cos = np.sin(theta), np.cos(theta)
    across, along, measure = omega * sin, omega * cos, d_omega * d_theta * omega**2 * sin
    detuning = along - K_PUMP + across**2 / (2 * K_PUMP)
    waves = np.exp(-((across * PUMP_WAIST) ** 2 + (detuning * PUMP_WIDTH) ** 2) / 4)
    squares = (2 * np.pi) ** 4 * (measure * waves**2 * (1 - sin**2 / 2)).sum()
    waves *= (
        2 * np.pi * measure * np.sqrt(2 * JOULES * M**3 / (constants.epsilon_0 * squares)) / E_CR
    )
    on_ray, arrival = (
        np.exp(-1j * (along + omega)[:, None] * z[:, None]),
        np.exp(-1j * omega * TIMES),
    )
    return (
        np.tensordot(arrival.T, on_ray @ (x[..., None] * jv(n, across[..., None] * RADII[0])), 1)
        for n, x in ((0, waves * (1 + cos - sin**2 / 2)), (2, waves * sin**2 / 2))
    )


@pytest.fixture(scope="module")
def phases():
    """What a probe along x gains, over (azimuth, time, kept or flipped, radius)."""
    z, dz = gauss(-22, 22, 80)
    (even, turning), found = pump_on_rays(z), []
    for phi in AZIMUTHS:
        x, y = (even * f(np.pi / 4) + turning * f(2 * phi - np.pi / 4) for f in (np.cos, np.sin))
        means = np.stack([4 * abs(x) ** 2 + 7 * abs(y) ** 2, -3 * (x * y.conj()).real], 1) / 2
        found.append(K * constants.alpha / (90 * np.pi) * dz @ means)
    return np.array(found)


def lens(x, focal_length):
    return np.exp(-0.5j * K * x**2 / focal_length)


def hankel(nodes, to, distance):
    r, dr = nodes
    kernel = j0(K * np.outer(to, r) / distance) * (r * dr * lens(r, -distance))
    return K / (1j * distance) * lens(to, -distance)[:, None] * kernel


def fresnel(nodes, to, distance):
    x, dx = nodes
    return np.sqrt(K / (2j * np.pi * distance)) * lens(to[:, None] - x, -distance) * dx


def to_pixel(carry, second_lens, aperture, pixel):
    """The matrix from the second lens's nodes to the pixel's."""
    last = carry(aperture, pixel[0], 3 * M) * lens(aperture[0], 3 * M)
    return last @ carry(second_lens, aperture[0], 1.4 * M) * lens(second_lens[0], M)


def scattered(stop, lenses, aperture, pixel):
    probe = {"photons": PHOTONS, "photon_energy": 9.8 * hx.units.keV, "duration": DURATION}
    optics = [
        hx.Stop(at=-1.6 * M, **stop),
        hx.Lens(at=-M, focal_length=M, **lenses),
        hx.Lens(at=M, focal_length=M, **lenses),
        hx.Aperture(at=2.4 * M, **aperture),
        hx.Lens(at=2.4 * M, focal_length=3 * M),
    ]
    line = hx.Beamline(hx.CollimatedPulse(**probe, waist=WAIST, **hx.orientation(0)), optics)
    pump = {"energy": JOULES, "wavelength": 0.8, "width": PUMP_WIDTH, "waist": PUMP_WAIST}
    pump = hx.FocusedPulse(**pump, **hx.orientation(np.pi, 0, np.pi / 4))
    result = hx.scatter(hx.Collision([line, pump], hx.HeisenbergEuler((4,)), 1e-3))
    return result, hx.Camera(line, at=5.4 * M, **pixel)


def signal_and_flipped(result, camera):
    return [float(x(result, detector=camera)) for x in (hx.signal_photons, hx.flipped_photons)]


def test_a_round_beamline(phases):
    stop, lenses, pixel = gauss(0, 80, 600), gauss(0, 200, 1200), gauss(0, 5, 12)
    r, area = lenses[0], 2 * np.pi * pixel[0] * pixel[1]
    blocked = hankel(stop, r, 0.6 * M) @ np.exp(-((stop[0] / WAIST) ** 2))
    focused = PEAK * (np.exp(-((r / WAIST) ** 2) / SPREAD) / SPREAD - blocked) * lens(r, M)
    onward = to_pixel(hankel, lenses, gauss(0, 50, 200), pixel)
    laser = onward @ (hankel(lenses, r, 2 * M) @ focused)
    # The modes in 2φ and 4φ put under 1e-6 of the signal on so small a pixel.
    source = 1j * phases.mean(0) * (hankel(lenses, RADII[0], M) @ focused)
    signal = source @ (onward @ hankel(RADII, r, M)).T
    kept, flipped = SHARES @ (abs(signal) ** 2 @ area)

    result, camera = scattered(*({"diameter": x} for x in (160, 400, 100, 10)))
    assert signal_and_flipped(result, camera) == pytest.approx([kept + flipped, flipped], rel=1e-4)
    assert hx.laser_photons(result, camera) == pytest.approx(abs(laser) ** 2 @ area, rel=1e-4)
    interference = 2 * SHARES @ (signal[:, 0] * laser.conj()).real @ area
    assert hx.interference(result, camera) == pytest.approx(interference, rel=1e-4)


def test_a_wire_and_a_slit(phases):
    wire, lenses, focus = gauss(-80, 80, 1100), gauss(-200, 200, 1700), gauss(-3.5, 3.5, 70)
    x, pixel = lenses[0], gauss(-5, 5, 20)
    uncut = np.exp(-((x / WAIST) ** 2) / SPREAD) / np.sqrt(SPREAD)
    blocked = fresnel(wire, x, 0.6 * M) @ np.exp(-((wire[0] / WAIST) ** 2))
    in_x, in_y = np.stack([uncut - blocked, uncut]) * lens(x, M) @ fresnel(lenses, focus[0], M).T
    along_x, along_y = (
        to_pixel(fresnel, lenses, gauss(-half, half, 5 * half), pixel) @ fresnel(focus, x, M)
        for half in (50, 200)
    )
    places = focus[0][:, None] + 1j * focus[0]
    turn = 2 * (np.angle(places) - AZIMUTHS[:, None, None])
    weights = (1 + 2 * np.cos(turn) + 2 * np.cos(2 * turn)) / len(AZIMUTHS)
    phase = np.einsum("atcxy,axy->tcxy", CubicSpline(RADII[0], phases, -1)(abs(places)), weights)
    signal = along_x @ (PEAK * phase * np.outer(in_x, in_y)) @ along_y.T
    kept, flipped = SHARES @ (abs(signal) ** 2 @ pixel[1] @ pixel[1])

    sizes = (160, np.inf), (400, 400), (100, 400), (10, 10)
    found = signal_and_flipped(*scattered(*({"size": each} for each in sizes)))
    assert found == pytest.approx([kept + flipped, flipped], rel=1e-4)
