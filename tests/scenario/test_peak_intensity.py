"""The intensity that `hejax check` and the report state is that of the pulse as it is."""

import re

import numpy as np
import pytest
from helpers import near

import hejax as hx


@pytest.mark.parametrize("seed", range(3))
def test_a_structured_envelope_states_its_own_peak(seed):
    rng = np.random.default_rng(seed)
    t, x = np.linspace(-60, 60, 300), np.linspace(-12, 12, 48)
    lines = rng.uniform(-0.5, 0.5, 3), rng.uniform(5, 14, 3), rng.uniform(0, 2, 3)

    def along(t):
        return sum(np.exp(1j * (w * t + phase) - (t / s) ** 2) for w, s, phase in zip(*lines))

    across = np.exp(-np.add.outer(x**2, x**2) / 9)
    envelope = 1e-4 * along(t)[:, None, None] * across[None]
    way = hx.orientation(0)
    pulse = hx.MeasuredPulse.from_envelope(envelope, (t, x, x), wavelength=0.8, **way)
    peak = 1e-4 * np.abs(along(np.linspace(-60, 60, 10_001))).max()
    assert pulse.peak_field() == near(peak, 3e-3)
    text = dict(hx.Collision([pulse], tolerance=0.1).describe())["pulse[0]"]
    stated = float(re.search(r"about (\S+) W/cm²", text)[1])
    assert stated == near(hx.units.intensity_from_amplitude(peak), 0.05)


def test_a_chirp_lowers_the_stated_peak():
    beam = {"amplitude": 1e-4, "wavelength": 0.8, "width": 5.0, "waist": 20} | hx.orientation(0)
    assert hx.FocusedPulse(**beam).peak_field() == near(1e-4)
    expected = 1e-4 * (1 + (2 * 40 / 5**2) ** 2) ** -0.25
    assert hx.FocusedPulse(chirp=40, **beam).peak_field() == near(expected, 3e-3)
