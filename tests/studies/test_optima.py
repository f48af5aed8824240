"""A study says "converged" at a true optimum, and nowhere else."""

import functools
import warnings

import jax.numpy as jnp
import numpy as np
import optax
import pytest
import xarray as xr
from helpers import FOUR, SCENARIO, head_on, invoke, near

import hejax as hx
from hejax.studies.curvature import MOST_DIRECTIONS
from hejax.studies.descent import STATUSES, Descent
from hejax.studies.optimize import default_optimizer
from hejax.studies.space import Space
from hejax.studies.updates import Updater

ANGLE, COLOUR, PHASE = "pulses[0].polarization_angle", "pulses[0].wavelength", "pulses[0].phase"


@pytest.fixture(scope="module")
def line():
    return hx.Simulation.around(head_on(pump=3.4e-4), FOUR, hx.Spectral(False))


@pytest.fixture(autouse=True)
def one_compiled_lbfgs(monkeypatch):
    monkeypatch.setattr("hejax.studies.optimize.Updater", lambda _, size: updater(None, size))


def test_parallel_polarisations_end_crossed(line):
    parallel = line.replace(pulses=[p.replace(polarization=(0, 0, 1)) for p in line.pulses])
    study = hx.optimize(hx.signal_photons, parallel, [ANGLE], check=False, progress=False)
    assert study.status == "converged" and not study.at_bounds
    assert abs(study.simulation.pulses[0].frame[1][2]) < 1e-3
    assert study.value / study.history.objective[0, 0] == near(49 / 16, 1e-3)


def test_an_unbounded_wavelength_has_no_optimum(line):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study = hx.optimize(hx.flipped_photons, line, [PHASE, COLOUR], progress=False)
    said = str(caught[0].message)
    assert "no optimum" in said and f"{COLOUR} ended at" in said and PHASE not in said
    assert "alias" in said
    assert study.status == "unresolved" and study.history.status == ["unresolved"]


@functools.cache
def updater(optimizer, size):
    return Updater(optimizer or default_optimizer(), size)


def climb(function, start, optimizer=None):
    """Maximise a function of NumPy's, with its gradient by complex steps."""
    start = np.array(start, float)

    def evaluate(point):
        slopes = [function(point + 1e-100j * row).imag * 1e100 for row in np.eye(len(point))]
        return float(function(point)), np.array(slopes)

    descent = Descent(evaluate, updater(optimizer, len(start)), -1.0, 1e-7)
    descent.begin(start)
    while (descent.running or descent.needs_review) and descent.steps < 200:
        descent.review() if descent.needs_review else descent.step()
    return STATUSES[descent.state["status"]], descent.state


LEVEL = {
    "minimum": (lambda u: 3 - np.cos(u[0]) - np.cos(u[1]), (0, 0), 5),
    "saddle on the way": (lambda u: 3 + np.cos(u[0]) - np.cos(u[1]), (0.7, 0), 5),
    "quartic beside a flat direction": (lambda u: 1 + np.sin(u[0]) ** 4, (0, 0), 2),
    "inflection": (lambda u: 2 - np.sin(u[0]) ** 3 + np.cos(u[1]), (0, 0), 4),
    "faint zero": (lambda u: 1e-30 * np.sin(u[0]) ** 2, (0, 0), 1e-30),
    "faint zero on a slope": (lambda u: 1e-30 * np.sin(u[0]), (0, 0), 1e-30),
    "round-off": (lambda u: np.sin(u[0] + np.pi) ** 2, (0, 0), 1),
    "narrow dip": (
        lambda u: 2 + np.cos(u[1]) + (u[0] * 20) ** 2 / (1 + (u[0] * 20) ** 4),
        (0, 0),
        3.5,
    ),
    "the wrong bound": (lambda u: 2 + np.sin(u[0]), (-np.pi / 2, 0), 3),
    "the top itself": (lambda u: np.cos(u[0]), (0, 0), 1),
}


@pytest.mark.parametrize("name", LEVEL)
def test_a_level_point_is_left_unless_it_is_the_top(name):
    function, start, top = LEVEL[name]
    status, state = climb(function, start)
    assert status == "converged" and state["best_value"] == near(top, 1e-5)


def test_a_stall_on_a_slope_is_no_optimum():
    frozen = optax.sgd(lambda count: 0.1 * 0.3**count)
    status, state = climb(lambda u: 3 + np.cos(u[0]) + np.cos(u[1]), (1, 2), frozen)
    assert status == "converged" and state["best_value"] == near(5, 1e-5)


def test_a_plateau_is_no_optimum():
    assert climb(lambda u: 1 + np.exp(-((u[0] - 10) ** 2)), (0, 0))[0] == "no gradient"


def test_one_rising_direction_among_many_is_found_at_a_bounded_cost():
    weights = np.linspace(0.1, 2, 64)
    status, state = climb(lambda u: weights @ np.cos(u), np.zeros(64))
    assert status == "converged" and state["simulations"] <= MOST_DIRECTIONS + 3
    weights[17] = -0.3
    status, state = climb(lambda u: weights @ np.cos(u), np.zeros(64))
    assert status == "converged" and state["best_value"] == near(np.abs(weights).sum(), 1e-5)


def test_a_study_resumes_across_a_saddle(line, tmp_path, monkeypatch):
    def saddle(u):
        return 3 + np.cos(u[0] - 0.7) - np.cos(u[1]), np.sin([0.7 - u[0], u[1]])

    def study(steps, **options):
        free = [PHASE, "pulses[1].phase"]
        return hx.optimize(hx.energy, line, free, steps=steps, check=False, **options)

    monkeypatch.setattr("hejax.studies.objective.Objective.compile", lambda *args: saddle)
    unbroken = study(100)
    leap = int(np.flatnonzero(unbroken.history["pulses[1].phase"][0])[0])
    assert study(leap, checkpoint=tmp_path).status == "step limit"
    resumed = study(100, checkpoint=tmp_path)
    xr.testing.assert_equal(*(s.history.drop_vars("seconds") for s in (resumed, unbroken)))
    assert resumed.status == "converged" and resumed.value == near(5)


def test_a_pulse_that_leaves_the_window_is_named(line):
    def far(result):
        return jnp.cos((result.simulation.pulses[0].center[0] - 12) / 5)

    free = [PHASE, "pulses[0].center[0]"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study = hx.optimize(far, line, free, progress=False)
    assert study.status == "unresolved"
    assert "resolves: pulses[0].center[0] ended at" in str(caught[0].message)


def test_bounds_are_named_by_side_and_index(line):
    space = Space(line, {"pulses[0].center": (-20, 20), "pulses[0].amplitude": (1e-6, 1)}, None)
    point = space.first()
    assert space.at_bounds(point) == {}
    point[[0, -1]] = np.pi / 2, -np.pi / 2
    assert space.at_bounds(point) == {
        "pulses[0].center[0]": "upper",
        "pulses[0].amplitude": "lower",
    }


def test_an_optimum_on_a_bound_converges_and_is_printed(tmp_path, monkeypatch):
    def rising(u):
        return 2 + np.sin(u[0]), np.cos(u)

    monkeypatch.setattr("hejax.studies.objective.Objective.compile", lambda *args: rising)
    table = '[optimize]\nobjective = "signal_photons"\ncheck = false\n[optimize.free]\n'
    table += '"pulse[0].amplitude" = [1e-4, 2e-3]\n'
    (tmp_path / "s.toml").write_text(SCENARIO[SCENARIO.index("[[pulse]]") :] + table)
    output = invoke("optimize", tmp_path / "s.toml").output
    assert "(converged)" in output and "on a bound" in output and "amplitude (upper)" in output
