"""Studies of set-ups and pulses that are written outside hejax."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import FOUR, laboratory, near

import hejax as hx

DELAY = "pulses[1].delay"


class Toy(hx.AbstractSetup):
    """The least that a solver must give. NumPy computes it, so it cannot be traced."""

    pulses: tuple
    vacuum: hx.AbstractVacuum

    def evaluate(self, **options):
        return np.exp(-(float(self.pulses[1].delay) ** 2) / 2)


class Released(hx.AbstractSetup):
    """It implements what was abstract at first, and its value is right only after a plan."""

    pulses: tuple
    vacuum: hx.AbstractVacuum
    height: float = eqx.field(static=True, default=0.0)

    def evaluate(self, **options):
        return self.height * jnp.exp(-(self.pulses[1].delay ** 2) / 2)

    def plan_for(self, variants, fit, tolerance, multiple):
        return self.replace(height=1.0)

    def refine(self, factor, multiple):
        return self.replace(height=1.0)

    @property
    def shape(self):
        return (8,)


class Held(Released):
    @property
    def held_to(self):
        return 1e-3


def itself(result):
    return result


@pytest.mark.parametrize("kind", [Toy, Released, Held])
def test_it_is_scanned_and_averaged(kind):
    setup = kind(tuple(laboratory(180, 45)), FOUR)
    table = hx.scan(itself, setup, {DELAY: [0, 1, 2]}, progress=False)
    assert table.itself.values == pytest.approx(np.exp([0, -0.5, -2]))
    assert hx.average(itself, setup, {DELAY: 1.0}, progress=False).mean == near(0.5**0.5, 5e-3)


@pytest.mark.parametrize(("kind", "how"), [(Released, "on 8 points"), (Held, "tolerance of 0.001")])
def test_a_released_subclass_is_optimised(kind, how):
    setup = hx.with_parameters(kind(tuple(laboratory(180, 45)), FOUR), {DELAY: 0.7})
    study = hx.optimize(itself, setup, {DELAY: (-1, 2)}, progress=False)
    assert study.status == "converged" and study.value == near(1, 1e-6) and how in str(study.check)


def test_what_a_toy_cannot_do_is_refused():
    toy = Toy(tuple(laboratory(180, 45)), FOUR)
    with pytest.raises(hx.InputError, match="Toy does not say how to solve it more finely"):
        hx.check_convergence(toy, itself)
    with pytest.raises(hx.InputError, match="energy"):
        hx.scan(itself, toy, {"pulses[1].energy": [25, -1]})


def test_a_released_pulse_may_tell_its_box_problem_in_words():
    class Wordy(hx.GaussianPulse):
        def box_problem(self, grid, time):
            return "it is too long."

    pulse = Wordy(amplitude=1e-3, wavelength=1, width=1, center=10, **hx.orientation(np.pi / 2))
    with pytest.warns(hx.AccuracyWarning, match=r"^pulse\[0\]: it is too long\.$"):
        hx.Simulation(hx.Grid(20.0, 800), [pulse], 1.0)
