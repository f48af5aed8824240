"""The reach of set-ups, and as an aim: on counts in closed form, and on each solver."""

import equinox as eqx
import jax
import numpy as np
import pytest
from beamlines import m, pump, small_wire
from helpers import FOUR, laboratory
from pytest import approx

import hejax as hx
from hejax.numerics.tracing import xp

PULSE = hx.FocusedPulse(energy=1, wavelength=0.8, duration=8, waist=2, **hx.orientation(0))
FORMS = np.array([(16.0, 56, 49), (16, -56, 49)])
PAIR = [hx.Detector(polarization=x) for x in np.eye(3)[:2]]
QUIET = {"progress": False}


def counts(energy):
    """The factor on `FORMS`, and the background."""
    return 0.01 * xp.tanh(energy), 0.01 + 0.3 * energy**4


class Counted(hx.AbstractResult):
    pulses: list = eqx.field(default=())
    vacuum: hx.AbstractVacuum = FOUR

    def assess(self, count, error):
        (gain, laser), (c1, c2) = counts(self.pulses[0].energy), self.vacuum.quartic()
        x, y, _ = count.where.polarization
        value = laser if count.of == "laser" else gain * (4 * c1 * (x - y) + 7 * c2 * (x + y)) ** 2
        return hx.Estimate(value, 0.0) if error else value


class Formula(hx.AbstractSetup):
    pulses: list
    vacuum: hx.AbstractVacuum = FOUR

    def evaluate(self, **options):
        return Counted(self.pulses, self.vacuum)


def from_counts(of, gain, background, **assumed):
    found = hx.Reach(gain * FORMS, background, 1000, **assumed)
    if of == "born_infeld":
        return found.separation_shots
    return {"c1": found.errors[0], "c2": found.errors[1], "area": found.area}[of]


def aim(of, systematic=None, **assumed):
    detectors = [each.replace(systematic=systematic) for each in PAIR]
    return hx.Sensitivity(detectors, of, None if of == "born_infeld" else 1000, **assumed)


@pytest.mark.parametrize(
    "of, assumed",
    [
        ("c1", {"off_shots": 1, "systematic": 0.05}),
        ("born_infeld", {}),
        pytest.param("area", {}, marks=pytest.mark.slow),
        pytest.param("born_infeld", {"off_shots": 1, "systematic": 0.1}, marks=pytest.mark.slow),
    ],
)
def test_an_optimum_is_that_of_a_scan(of, assumed):
    """In the last, no number of shots is enough at the start."""
    free = {"pulses[0].energy": (0.01, 3)}
    study = hx.optimize(aim(of, **assumed), Formula([PULSE]), free, check=False, **QUIET)
    energies = np.linspace(0.2, 1, 9)
    scan = [from_counts(of, *counts(x), **assumed) for x in energies]
    assert np.isinf(scan[-1]) == (of == "born_infeld" and bool(assumed))
    energies = energies[np.argmin(scan)] + np.linspace(-0.06, 0.06, 13)
    least = min(from_counts(of, *counts(x), **assumed) for x in energies)
    assert study.status == "converged" and least * (1 - 1e-3) < study.value <= least * (1 + 1e-6)


@pytest.mark.parametrize("of", ["c2", "born_infeld"])
def test_a_gradient_is_that_of_differences(of):
    assumed = {"off_shots": 2, "systematic": 0.02}

    def value(energy):
        return aim(of, **assumed).of_setup(Formula([PULSE.replace(energy=energy)]))

    low, high = (from_counts(of, *counts(0.9 + x), **assumed) for x in (-1e-4, 1e-4))
    assert jax.jit(jax.jacfwd(value))(0.9) == approx((high - low) / 2e-4, 1e-4)


def test_a_scan_takes_it_beside_other_observables():
    both = {"error": aim("c1"), "shots": hx.Shots(PAIR)}
    table = hx.scan(both, Formula([PULSE]), {"pulses[0].energy": [0.5, 2]}, **QUIET)
    assert table.error.values == approx([from_counts("c1", *counts(x)) for x in (0.5, 2)])
    assert table.shots[0] == approx(hx.Shots(PAIR)(Counted([PULSE.replace(energy=0.5)])))


def test_a_scan_in_batches_finds_the_shots():
    class Batched(Formula):
        runs_in_batches = True

    table = hx.scan(aim("born_infeld"), Batched([PULSE]), {"pulses[0].energy": [0.5, 2]}, **QUIET)
    expected = [from_counts("born_infeld", *counts(x)) for x in (0.5, 2)]
    assert table.born_infeld_shots.values == approx(expected)


def test_under_jitter_it_is_that_of_the_mean_counts():
    places, weights = np.polynomial.hermite_e.hermegauss(30)
    spread = np.log1p(0.2**2) ** 0.5
    means = np.array(counts(np.exp(spread * places - spread**2 / 2))) @ weights / weights.sum()
    expected, setup = from_counts("c1", *means), Formula([PULSE])
    jitter = {"pulses[0].energy": 0.2}
    assert expected != approx(from_counts("c1", *counts(1.0)), 0.03)
    assert hx.reach(setup, PAIR, 1000, jitter=jitter, **QUIET).errors[0] == approx(expected, 5e-3)
    assert hx.average(aim("c1"), setup, jitter, **QUIET).mean == approx(expected, 5e-3)
    free = {"pulses[0].energy": (0.01, 3)}
    study = hx.optimize(aim("c1"), setup, free, jitter=jitter, steps=0, check=False, **QUIET)
    assert study.value == approx(expected, 0.01)


def test_the_truth_is_the_vacuum_of_the_setup():
    found = hx.reach(Formula([PULSE], hx.QuarticVacuum(-2, 0)), PAIR, 1000)
    assert found.errors[1] == approx(from_counts("c2", *counts(1.0), truth=(-2, 0)))


def test_an_aim_that_cannot_be_met_is_refused():
    for given, words in [
        ((PAIR[0], "c1", 10), "only one combination"),
        ((PAIR, "c3", 10), "born_infeld"),
        ((PAIR, "c1"), "shots"),
        ((PAIR, "born_infeld", 10), "Leave them out"),
    ]:
        with pytest.raises(hx.InputError, match=words):
            hx.Sensitivity(*given)
    with pytest.raises(hx.InputError, match="of_setup"):
        aim("c1")(Counted([PULSE]))


def head_on(beta=45, **keywords):
    """An x-ray probe is the only light of its colour, and so its polarisers see no pump."""
    probe = hx.FocusedPulse(
        photons=1e12, photon_energy=10 * hx.units.keV, duration=8, waist=3, **hx.orientation(0)
    )
    strong = PULSE.replace(energy=10, waist=4, **hx.orientation(np.pi, 0, np.radians(beta)))
    return hx.Collision([probe, strong], **keywords)


FORWARD = [each.replace(half_angle=2e-4, wavelengths=(1e-4, 2e-4)) for each in PAIR]


@pytest.mark.slow
def test_known_errors_of_a_head_on_collision():
    found = hx.reach(collision := head_on(tolerance=1e-3), FORWARD, 1000)
    kept, flipped = found.forms.sum(1)
    assert kept / flipped == approx(1210 / 90, 5e-3)
    ideal = found.replace(background=0, shots=1210 / kept)
    assert ideal.errors == approx([0.02795, 0.01597], 5e-3) and abs(ideal.correlation) < 5e-3
    for c1, c2 in [(-2, 0.5), (0, 1)]:
        result = hx.scatter(collision.replace(vacuum=hx.QuarticVacuum(c1, c2)))
        expected = found.forms @ [c1**2, c1 * c2, c2**2]
        assert hx.detect(result, FORWARD).signal == approx(expected, 2e-3)
    halves = [FORWARD[1].replace(half_angle=2e-5), FORWARD[1].replace(inner_angle=2e-5)]
    same = hx.reach(collision, halves, 1e6)
    assert np.isinf(same.errors).all() and same.combination.name == "|4c₁ − 7c₂|"


@pytest.mark.slow
@pytest.mark.optimised
def test_the_best_polarisation_of_a_collision_is_that_of_a_scan():
    collision, name = head_on(20, tolerance=0.01), "pulses[1].polarization_angle"
    goal = hx.Sensitivity(FORWARD, "area", 1000)
    study = hx.optimize(goal, collision, {name: (0.1, 1.5)}, **QUIET)
    best = study.parameters[name]
    table = hx.scan(goal, collision, {name: best + np.array([-0.1, 0, 0.1])}, **QUIET)
    assert study.status == "converged" and table.area.values.argmin() == 1
    assert study.value == approx(table.area.values[1], 0.01)


@pytest.mark.slow
def test_two_cameras_of_a_beamline_fix_both():
    line = small_wire()
    cameras = [hx.Camera(line, 5.4 * m, size=(12, 8), polarization=x) for x in np.eye(3)[:2]]
    collision = hx.Collision([line, pump()], tolerance=1e-3)
    found = hx.reach(collision, cameras, 1e4)
    assert found.forms.sum(1) == approx(hx.detect(hx.scatter(collision), cameras).signal, 2e-3)
    assert found.forms / found.forms[:, :1] == approx(FORMS / 16, 0.05)
    assert np.isfinite(found.errors).all()


@pytest.mark.slow
@pytest.mark.optimised
def test_a_grid_gives_the_reach_of_a_collision():
    pulses = laboratory(180)
    detectors = [each.replace(half_angle=0.5) for each in PAIR]
    grid = hx.Simulation.around(pulses, FOUR, hx.Spectral(False), tolerance=1e-3)
    found, expected = (hx.reach(x, detectors, 1e20) for x in (grid, hx.Collision(pulses, FOUR)))
    assert found.forms == approx(expected.forms, 0.01)
    assert found.errors == approx(expected.errors, 0.01)
