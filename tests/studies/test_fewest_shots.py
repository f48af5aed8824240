"""`optimize` and `average` of the shots under a user's assumptions, on counts in closed form."""

import equinox as eqx
import numpy as np
import pytest
from helpers import near

import hejax as hx
from hejax.numerics.tracing import xp

PULSE = hx.FocusedPulse(energy=1, wavelength=0.8, duration=8, waist=2, **hx.orientation(0))
FREE = {"pulses[0].energy": (0.01, 3)}


def counts(energy):
    """As for an opening that lets in the signal at first, and then the lasers."""
    return 0.2 * xp.tanh(energy), 0.01 + 0.3 * energy**4


class Counted(hx.AbstractResult):
    pulses: list = eqx.field(default=())

    def assess(self, count, error):
        value = counts(self.pulses[0].energy)[count.of == "laser"]
        return hx.Estimate(value, 0.0) if error else value


class Formula(hx.AbstractSetup):
    pulses: list
    vacuum: hx.AbstractVacuum = hx.HeisenbergEuler()

    def evaluate(self, **options):
        return Counted(self.pulses)


def best(shots, energy=1.0):
    return hx.optimize(
        shots, Formula([PULSE.replace(energy=energy)]), FREE, check=False, progress=False
    )


@pytest.mark.parametrize("systematic, off_shots", [(None, 0.2), (0.3, 1)])
def test_an_optimum_is_that_of_the_shots_asked_for(systematic, off_shots):
    """With the systematic error, no number of shots is enough at the start."""
    assumed = {"systematic": systematic, "off_shots": off_shots}
    scan = hx.shots_needed(*counts(np.linspace(0.01, 3, 3000)), **assumed)
    study = best(hx.Shots(hx.Detector(systematic=systematic), off_shots=off_shots))
    assert np.isinf(hx.shots_needed(*counts(1.0), **assumed)) == bool(systematic)
    assert study.status == "converged" and study.value == near(scan.min(), 1e-5)


def test_an_optimum_gives_whole_shots_for_several_detectors():
    halves = [hx.Detector(polarization=x) for x in np.eye(3)[:2]]
    study = best(hx.Shots(halves, exact=True))
    signal, background = counts(study.parameters["pulses[0].energy"])
    assert study.value == hx.shots_needed(2 * signal, 2 * background, exact=True)


def test_where_no_shots_are_enough_an_optimum_gives_the_highest_significance():
    signal, background = counts(np.linspace(0.01, 3, 3000))
    most = hx.significance(signal, background + 0.1, np.inf, systematic=0.2).max()
    with pytest.warns(hx.AccuracyWarning, match=f"at most {most:.3g}σ"):
        assert best(hx.Shots(hx.Detector(background=0.1, systematic=0.2))).value == np.inf


def test_a_mean_over_jitter_keeps_the_assumptions():
    places, weights = np.polynomial.hermite_e.hermegauss(30)
    spread = np.log1p(0.1**2) ** 0.5
    means = np.array(counts(np.exp(spread * places - spread**2 / 2))) @ weights / weights.sum()
    shots = hx.Shots([hx.Detector(systematic=0.05)], off_shots=2)
    found = hx.average(shots, Formula([PULSE]), {"pulses[0].energy": 0.1}, progress=False)
    assert found.mean == near(hx.shots_needed(*means, systematic=0.05, off_shots=2), 5e-3)
