import jax
import numpy as np
import pytest
from helpers import error, near
from scipy.integrate import cumulative_simpson

import hejax as hx


@pytest.mark.parametrize("cycles", [0.4, 5, 400])
def test_the_closed_forms_integrals_hold_for_any_number_of_cycles(cycles):
    rng = np.random.default_rng(0)
    pulse = hx.GaussianPulse(
        amplitude=0.3,
        wavelength=2 / cycles,
        width=2.0,
        phase=rng.uniform(0, 6),
        direction=(1,),
        polarization=(0, 1),
        center=(0,),
    )
    s = np.linspace(-14, 14, 1_000_001)
    field = 0.3 * np.exp(-(s**2) / 4) * np.cos(np.pi * cycles * s - pulse.phase)
    some = [500_000, *rng.integers(300_000, 700_000, 20)]

    def with_slope(pulse, power, s):
        return jax.jvp(lambda s: hx.theory._integral_beyond(pulse, power, s), [s], [s**0])

    for power in (2, 3):
        value, slope = jax.jit(with_slope, static_argnums=1)(pulse, power, s[some])
        running = cumulative_simpson(field**power, x=s, initial=0)
        assert error(value, (running[-1] - running)[some]) < 1e-5
        assert error(slope, -(field[some] ** power)) < 1e-9


def test_the_flip_probability_ends_at_its_final_value_under_jit():
    shared = {"width": 30.0, "wavelength": 0.1, "amplitude": 0.01}
    probe = hx.GaussianPulse(direction=(1,), polarization=(0, 1, 1), center=(-200,), **shared)
    pump = hx.GaussianPulse(direction=(-1,), polarization=(0, 1), center=(200,), **shared)
    at = jax.jit(hx.theory.flip_probability_at)
    final = hx.theory.flip_probability(probe, pump)
    assert at(probe, pump, 400.0) == near(final, rel=1e-12)
    assert at(probe, pump, 0.0) < 1e-20 * final
