"""Results that were written against an earlier release, with `light` and `integrate`."""

import numpy as np
import pytest
from hejax.seams import AbstractResult, Estimate
from hejax.waves import AbstractLight, Window
from helpers import FOUR, coarse, head_on, near

import hejax as hx


class OneWave(AbstractLight):
    """Five photons of the signal at 1 µm along x, polarised along z; and 100 of the laser."""

    carried = None
    frequency = np.array([2 * np.pi, 4 * np.pi])
    direction = (np.ones(2), np.zeros(2), np.zeros(2))
    k = (frequency, np.zeros(2), np.zeros(2))
    signal = (np.zeros(2), np.zeros(2), np.array([5**0.5, 0j]))
    laser = (np.zeros(2), np.array([10, 0j]), np.zeros(2))

    def __init__(self, result):
        self.result, self.pulses = result, result.pulses

    def free(self):
        return self.laser

    def photons(self, amplitudes):
        return sum(abs(each) ** 2 for each in amplitudes)

    def acceptance(self, window: Window):
        return window.holds(self.direction)


class Least(AbstractResult):
    beams: list

    pulses = property(lambda self: self.beams)

    def light(self, of="signal", window=None, refine=None):
        return OneWave(self)

    def integrate(self, measure, refine, of="signal", window=None):
        return measure(OneWave(self))


def test_light_and_integrate_are_enough():
    along_x = {"direction": (1, 0, 0), "polarization": (0, 1, 0)}
    result = Least([hx.FocusedPulse(energy=1, wavelength=1, width=3, waist=2, **along_x)])
    value, error = hx.signal_photons(result, error=True)
    assert value == near(5) and np.isnan(error)
    assert hx.signal_photons(result, hx.Detector((-1, 0, 0), 0.1)) == 0
    assert hx.flip_probability(result) == near(0.05)
    assert hx.discernible_photons(result) == 0
    assert hx.discernible_photons(result, purity=0.01, resolve_frequency=False) == near(5)
    for found in hx.sky_map(result, bins=4), hx.photon_spectrum(result, bins=3):
        assert (found.density * found.measure).sum() == near(5)


class Wrapped(AbstractResult):
    """Every method that was abstract, handed on to another result."""

    inner: AbstractResult

    pulses = property(lambda self: self.inner.pulses)
    ndim = property(lambda self: self.inner.ndim)

    def light(self, of="signal", window=None, refine=None):
        return self.inner.light(of, window, refine)

    def integrate(self, measure, refine, of="signal", window=None):
        return self.inner.integrate(measure, refine, of, window)

    def flip_share(self, probe):
        return self.inner.flip_share(probe)

    def angular_reach(self, probe):
        return self.inner.angular_reach(probe)

    def band(self):
        return self.inner.band()

    def false_share(self):
        return self.inner.false_share()

    def assess(self, count, error):
        value = count.compute(self)
        return Estimate(value, value / 10) if error else value


def test_a_result_that_wraps_another_gives_its_counts():
    with coarse():
        grid = hx.Grid((20.0,), (256,))
        run = hx.Simulation(grid, head_on(), 10.0, 0.0, FOUR, hx.Spectral()).evaluate()
        for count in hx.signal_photons, hx.flip_probability:
            value, error = count(Wrapped(run), error=True)
            assert value == near(count(run), 1e-12) and error == near(value / 10)
    assert np.array_equal(hx.photon_spectrum(Wrapped(run)).density, hx.photon_spectrum(run).density)


def test_a_result_with_no_light_says_what_it_lacks():
    class Dark(AbstractResult):
        pulses = ()

    with pytest.raises(NotImplementedError, match="Dark needs the method far_fields"):
        hx.signal_photons(Dark())
