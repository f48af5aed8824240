"""The quadrature over detectors, on far fields that no emission solver made."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import numpy as np
import pytest
from helpers import FOUR, coarse, head_on, near
from scipy import stats

import hejax as hx
from hejax.farfield.base import ErrorBudget, FarField
from hejax.farfield.lobes import Lobe

PHOTONS_IN_A_CELL = 2 * hx.units.energy_density / hx.units.hbar_c  # times |a|²/ω


class Given(hx.AbstractResult):
    """Far fields with the pulses that they came from."""

    signal: FarField = eqx.field(static=True)
    lasers: FarField = eqx.field(static=True)
    beams: Any = ()
    envelope_of: int | None = eqx.field(static=True, default=None)
    allowed: float = eqx.field(static=True, default=1e-4)

    pulses = property(lambda self: self.beams)
    carried = property(lambda self: self.envelope_of)
    tolerance = property(lambda self: self.allowed)
    ndim = property(lambda self: self.signal.ndim)

    def far_fields(self):
        return self.signal, self.lasers


@dataclasses.dataclass(frozen=True)
class Spot(FarField):
    """Photons that are normal in frequency, and in the tangents of two angles from z.

    In 2D they are normal in the angle from x, and in 1D they go along x.
    """

    widths: tuple[float, float] = (0.1, 0.1)
    ndim: int = 3
    photons: float = 7.0
    bandwidth: float = 0.4

    def support(self):
        frame = np.eye(3)[[2, 0, 1]] if self.ndim == 3 else np.eye(3)
        return [Lobe(frame, 8.0, np.diag([self.bandwidth, *self.widths]), self.photons)]

    def amplitude(self, waves, lobe):
        x, y, z = waves.direction
        if self.ndim == 3:
            ahead = np.maximum(z, 1e-9)
            pairs = zip((x, y), self.widths)
            sky = math.prod(stats.norm.pdf(a / ahead, 0, width) for a, width in pairs) / ahead**3
            polarization = np.stack([ahead, 0 * x, -x]) / np.hypot(x, ahead)
        else:
            sky = stats.norm.pdf(np.arctan2(y, x), 0, self.widths[0]) if self.ndim == 2 else x > 0
            polarization = np.stack([0 * x, 0 * x, 1 + 0 * x])
        density = self.photons * sky * stats.norm.pdf(waves.frequency, 8.0, self.bandwidth)
        cell = waves.frequency ** (self.ndim - 2) / (2 * np.pi) ** self.ndim
        return polarization * np.sqrt(density / (PHOTONS_IN_A_CELL * cell)) + 0j


def random_band(rng):
    """Wavelengths or None, with their share of a `Spot`."""
    if rng.random() < 0.4:
        return None, 1.0
    ends = rng.uniform(-3.5, 2.5) + np.array([0, rng.uniform(0.05, 5)])
    return 2 * np.pi / (8 + 0.4 * ends[::-1]), np.diff(stats.norm.cdf(ends))[0]


def random_window(rng, kind):
    """The widths of a `Spot`, a detector's arguments, and the share of the light that it takes."""
    width = 10 ** rng.uniform(-5, -0.8)
    if kind == "rectangle":
        widths = width * np.array([1, rng.uniform(0.3, 1)])
        halves = rng.uniform(0.1, 4, 2)
        opening = {"half_widths": np.arctan(halves * widths), "side": (1, 0, 0)}
        return tuple(widths), opening, np.prod(stats.chi2.cdf(halves**2, 1))
    outer, offset = rng.uniform(0.1, 5), 0.0
    if kind.startswith("offset"):  # only narrow light is flat enough for Rice's distribution
        width, offset = 10 ** rng.uniform(-6, -5), rng.uniform(0, 4)
    inner, turn = outer * rng.uniform(0.1, 0.95) * kind.endswith("ring"), rng.uniform(0, 2 * np.pi)
    opening = {
        "direction": (offset * width * np.cos(turn), offset * width * np.sin(turn), 1),
        "half_angle": np.arctan(outer * width),
        "inner_angle": np.arctan(inner * width) or None,
    }
    return (width, width), opening, np.diff(stats.rice.cdf([inner, outer], offset))[0]


def check(found, expected):
    assert abs(float(found.value) - expected) <= found.error + 1e-9 * expected
    assert found.error <= 1.001e-4 * expected


@pytest.mark.parametrize("kind", ["cone", "ring", "rectangle", "offset cone", "offset ring"])
def test_counts_in_random_windows_lie_within_their_stated_error(kind):
    rng = np.random.default_rng(list(kind.encode()))
    for _ in range(40):
        (widths, opening, share), (band, colours) = random_window(rng, kind), random_band(rng)
        result, detector = Given(Spot(widths), Spot()), hx.Detector(wavelengths=band, **opening)
        check(hx.signal_photons(result, detector, error=True), 7 * share * colours)


def test_counts_in_a_plane_lie_within_their_stated_error():
    rng = np.random.default_rng(2)
    for _ in range(40):
        width, (band, colours) = 10 ** rng.uniform(-4, -0.8), random_band(rng)
        middle, half = rng.uniform(-3, 3), rng.uniform(0.05, 4)
        share = np.diff(stats.norm.cdf([middle - half, middle + half]))[0]
        axis = np.array([np.cos(middle * width), np.sin(middle * width), 0])
        result = Given(Spot((width, width), 2), Spot(ndim=2))
        for sign, angle, part in (1, half * width, share), (-1, np.pi - half * width, 1 - share):
            found = hx.signal_photons(result, hx.Detector(sign * axis, angle, band), error=True)
            check(found, 7 * part * colours)
    sky = hx.sky_map(Given(Spot(ndim=2), Spot(ndim=2)), detector=hx.Detector((1, 0, 0), 0.1))
    assert (sky.density * sky.measure).sum() == near(7 * stats.chi2.cdf(1, 1), 1e-3)
    with pytest.raises(hx.InputError, match="three axes"):
        hx.signal_photons(result, hx.Detector(half_angle=0.2, inner_angle=0.1))


def test_counts_on_a_line_lie_within_their_stated_error():
    rng, result = np.random.default_rng(1), Given(Spot(ndim=1), Spot(ndim=1, bandwidth=0.2))
    for band, share in (random_band(rng) for _ in range(40)):
        check(hx.signal_photons(result, hx.Detector((1, 0, 0), 1.0, band), error=True), 7 * share)
    assert hx.signal_photons(result.quietly(), hx.Detector((-1, 0, 0), 1.0)) == 0
    crossing = 2 * math.log(2) / 3  # the square of the deviations at which the two are equal
    assert hx.discernible_photons(result) == near(7 * stats.chi2.sf(crossing, 1), 0.01)


@pytest.mark.parametrize("width, bins", [(0.1, 90), (0.1, 30), (0.02, 90)])
@pytest.mark.parametrize("inner, outer", [(0, 1.05), (0.7, 1.4), (0, 0.02)])
def test_a_map_ends_at_a_detectors_edge(width, bins, inner, outer):
    """Sampled where the light is wider than a bin, and gathered where it is not."""
    ends = np.arctan(width * np.array([inner, outer]))
    ring = hx.Detector(half_angle=ends[1], inner_angle=ends[0] or None)
    sky = hx.sky_map(Given(Spot((width, width)), Spot()), bins=bins, detector=ring)
    edges = np.tan(np.clip(np.linspace(0, np.pi, bins + 1), *ends)) / width
    expected = 7 * np.diff(stats.rayleigh.cdf(edges))[:, None] / (2 * bins) / sky.measure
    assert np.abs(sky.density - expected).max() < 0.01 * expected.max()


def test_a_map_about_a_probe_ends_at_a_rectangles_edges():
    probe = hx.FocusedPulse(energy=1, wavelength=0.8, width=4, waist=2, **hx.orientation(0.0))
    result = Given(Spot((1e-3, 1e-3)), Spot(), [probe])
    slit = hx.Detector(half_widths=(0.5e-3, 1.3e-3), side=probe.frame[1])
    found = hx.angular_map(result, "signal", half_angle=4e-3, bins=32, detector=slit)
    edges = np.linspace(-4, 4, 33)
    expected = 7 * np.outer(*(np.diff(stats.norm.cdf(edges.clip(-x, x))) for x in (0.5, 1.3)))
    assert np.abs(found.density * found.measure - expected).max() < 2e-3 * expected.max()


def test_a_spectrum_ends_at_a_bands_edges():
    band = hx.Detector(wavelengths=2 * np.pi / np.array([8.33, 7.9]))
    found = hx.photon_spectrum(Given(Spot(), Spot()), band=(6, 10), bins=80, detector=band)
    expected = 7 * np.diff(stats.norm.cdf(np.linspace(6, 10, 81).clip(7.9, 8.33), 8, 0.4))
    assert np.abs(found.density * found.measure - expected).max() < 0.01 * expected.max()


def as_far_field(run, exact=True):
    """A run's own far fields, summed by the adaptive quadrature and not on its lattice.

    That stops at the grid's own error, unless the fields are declared `exact`.
    """
    fields = run.far_fields()
    for field in fields if exact else ():
        field.errors = lambda lobes: ErrorBudget()
    return Given(*fields, jax.device_get(run.pulses), run.carried, 1e-3)


def test_a_run_on_a_line_gives_its_counts_as_a_far_field():
    grid = hx.Grid((20.0,), (256,))
    with coarse():
        run = hx.simulate(
            hx.Simulation(grid, head_on(), 10.0, 0.0, FOUR, hx.Spectral()), signal=True
        )
        band = hx.Detector((1, 0, 0), 1.0, (0.45, 0.51))
        in_band = hx.signal_photons(run, band, refine=16)
        totals = [count(run) for count in (hx.signal_photons, hx.flipped_photons, hx.laser_photons)]
    far = as_far_field(run)
    for count, total in zip((hx.signal_photons, hx.flipped_photons, hx.laser_photons), totals):
        assert count(far) == near(total, 1e-3)
    assert hx.signal_photons(far, band) == near(in_band, 1e-3)
    assert hx.ellipticity(far) == near(hx.ellipticity(run), 1e-3)  # the phases are those at t = 0
    with coarse():
        own, passed_on = (hx.signal_photons(x, error=True) for x in (run, as_far_field(run, False)))
    assert own.error <= passed_on.error < 3 * own.error + 1e-3 * own.value


@pytest.mark.slow
def test_an_envelope_run_gives_its_counts_as_a_far_field():
    shared = {"width": 1.5, "waist": 1.5}
    probe = hx.FocusedPulse(
        photons=1e12, wavelength=1e-4, direction=(0, 0, 1), polarization=(1, 1, 0), **shared
    )
    pump = hx.FocusedPulse(
        amplitude=3e-4, wavelength=0.8, direction=(0, 0, -1), polarization=(1, 0, 0), **shared
    )
    band = 2 * np.pi / (probe.wavenumber + np.array([3.0, 0.3]))
    cone = hx.Detector((1e-5, 0, 1), 2e-5)
    counts = [
        hx.signal_photons,
        hx.flipped_photons,
        lambda result: hx.signal_photons(result, cone),
        lambda result: hx.flipped_photons(result, None, cone.replace(wavelengths=band)),
    ]
    with coarse():
        run = hx.simulate(hx.Simulation.around([probe, pump], FOUR, hx.Envelope(), tolerance=1e-2))
        expected = [count(run) for count in counts]
    far = as_far_field(run)
    for count, value in zip(counts, expected):
        assert count(far) == near(value, 2e-3)
    assert hx.ellipticity(far) == near(hx.ellipticity(run), 2e-3)

    # The grid's own map ends at the cone's edge, as the far field's does.
    options = {"half_angle": 6e-5, "bins": 24, "detector": cone}
    with coarse():
        found = hx.angular_map(run, **options)
    other = hx.angular_map(far, **options).density
    assert np.abs(found.density - other).max() < 0.01 * other.max()
    assert (found.density * found.measure).sum() == near(hx.flipped_photons(far, None, cone), 5e-3)
