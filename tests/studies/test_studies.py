import jax.numpy as jnp
import numpy as np
import optax
import pytest
import xarray as xr
from helpers import FOUR, SCENARIO, coarse, head_on, invoke, laboratory, near, sample

import hejax as hx
from hejax.studies.space import Space
from hejax.system.checkpoint import Checkpoints

ANGLE = "pulses[0].polarization_angle"


@pytest.fixture(scope="module")
def line():
    probe, pump = head_on(pump=3.4e-4)
    turned = hx.orientation(np.pi / 2, 0.0, 0.1)
    return hx.Simulation.around([probe.replace(**turned), pump], FOUR, hx.Spectral(False))


def test_lbfgs_finds_45_degrees_from_several_starts_on_several_devices(line):
    study = hx.optimize(hx.flip_probability, line, {ANGLE: (0, np.pi / 2)}, starts=3, devices=2)
    assert study.status == "converged" and study.parameters[ANGLE] == near(np.pi / 4, 1e-4)
    assert study.value < 1e-12 and study.check.change < 1e-3
    ends = study.history[ANGLE].values
    assert all(row[np.isfinite(row)][-1] == near(np.pi / 4, 1e-3) for row in ends)
    assert "rad" in hx.plot.history(study).axes[1].get_ylabel()


def of_parameters(function):
    """An objective that needs no simulation, so that these tests compile at once."""
    return lambda result: function(result.simulation.pulses)


BOWL = of_parameters(
    lambda p: 1e-30 * (1 + (p[0].center[0] - 6) ** 2 + (p[1].amplitude * 1e4 - 2) ** 4)
)
FREE = {"pulses[0].center[0]": None, "pulses[1].amplitude": (1e-4, 1e-3)}
QUIET = {"maximize": False, "check": False, "fit_grid": False}


@pytest.mark.parametrize("optimizer", [None, optax.adam(0.1)])
def test_a_killed_study_resumes_to_the_same_result(line, tmp_path, monkeypatch, optimizer):
    def study(**options):
        return hx.optimize(
            BOWL, line, FREE, optimizer=optimizer, steps=6, starts=2, **QUIET, **options
        )

    original, saves = Checkpoints.save, iter(range(3))

    def dying(*arguments):
        if next(saves, None) is None:
            raise KeyboardInterrupt
        original(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoints, "save", dying)
        study(checkpoint=tmp_path / "c")
    resumed, unbroken = study(checkpoint=tmp_path / "c"), study()
    xr.testing.assert_equal(
        resumed.history.drop_vars("seconds"), unbroken.history.drop_vars("seconds")
    )
    assert resumed.value == unbroken.value < unbroken.history.objective[0, 0]
    with pytest.raises(hx.StoreError, match="differs in its objective"):
        hx.optimize(
            lambda r: 2 * BOWL(r),
            line,
            FREE,
            optimizer=optimizer,
            starts=2,
            checkpoint=tmp_path / "c",
            **QUIET,
        )


def test_a_study_of_format_1_resumes(line, tmp_path):
    folder = sample("format-1-study", tmp_path)
    before = Checkpoints(folder).arrays()["0_history"]
    study = hx.optimize(BOWL, line, FREE, checkpoint=folder, **QUIET)
    assert study.parameters["pulses[0].center[0]"] == near(6, 1e-3)
    assert np.array_equal(study.history.seconds[0, :3], before[:, 2])


def test_a_stencil_study_without_a_recorded_method_keeps_the_shorter_steps(tmp_path, monkeypatch):
    monkeypatch.setattr("hejax.solvers.grid.schemes.stencil._MATCHED_COURANT", 3.0)
    sim = hx.Simulation(hx.Grid(20.0, 240), head_on(wavelength=1), 10.0)
    free, old = {"pulses[1].amplitude": (0.01, 0.1)}, hx.LowStorageRungeKutta()

    def study(folder, steps, **options):
        options |= {"checkpoint": tmp_path / folder, "steps": steps, "check": False}
        return hx.optimize(lambda r: jnp.sum(r.signal**2), sim, free, progress=False, **options)

    first = study("old", 0, solver=old).value
    checkpoints = Checkpoints(tmp_path / "old")
    notes = {key: x for key, x in checkpoints.notes().items() if key != "method"}
    checkpoints.save(checkpoints.arrays(), notes)
    resumed = study("old", 1)
    exact = jnp.sum(hx.simulate(resumed.simulation, signal=True, solver=old).signal ** 2)
    assert resumed.value > first and resumed.value == near(exact, 1e-11)
    assert checkpoints.notes()["method"] == "maxwell"
    assert 1e-9 < abs(study("new", 0).value / first - 1) < 1e-3
    assert Checkpoints(tmp_path / "new").notes()["method"] == "upwind"


def test_a_non_finite_step_keeps_the_best_point(line):
    cliff = of_parameters(lambda p: -jnp.sqrt(5.5 - p[0].center[0]))
    with pytest.warns(hx.AccuracyWarning, match="non-finite"):
        study = hx.optimize(
            cliff, line, ["pulses[0].center[0]"], optimizer=optax.adam(0.1), check=False
        )
    assert study.status == "non-finite" and 5.3 < study.simulation.pulses[0].center[0] < 5.5
    assert study.value == np.nanmax(study.history.objective)


def test_any_numbers_decode_within_the_bounds_and_the_budget():
    pulses = laboratory(180)
    with coarse():
        sim = hx.Simulation(hx.Grid((9, 9, 9), (8, 8, 32)), [*pulses, pulses[0]], 1.0)
    free = {
        "pulses[0].energy": (5, 30),
        "pulses[1].waist": (1, 2),
        "pulses[1].energy": None,
        "pulses[2].energy": (20, 26),
    }
    space = Space(sim, free, 75.0)
    assert space.decode(space.first())["pulses[1].energy"] == near(25)
    for point in np.random.default_rng(0).normal(0, 3, (200, 4)):
        values = space.decode(point)
        assert sum(x for name, x in values.items() if "energy" in name) == near(75, 1e-12)
        assert all(
            low - 1e-9 <= values[n] <= high + 1e-9
            for n in free
            for low, high in [free[n] or (0, 75)]
        )


@pytest.mark.parametrize(
    ("free", "message"),
    [
        (["pulses[0].widht"], "Did you mean 'width'"),
        (["pulses[0].duration"], "'duration' is not given"),
        (["pulses[5].width"], "5 is not given"),
        (["pulses[0].center[3]"], "Index within"),
        ({"pulses[0].width": (2, 3)}, "outside the bounds"),
        ({"pulses[1].amplitude": (0, 2)}, "reaches 2 E_cr"),
    ],
)
def test_bad_parameters_are_refused(line, free, message, no_compiling):
    with pytest.raises(hx.InputError, match=message):
        hx.optimize(hx.flip_probability, line, free)


def test_a_scan_over_devices_follows_the_closed_form(line):
    values = {ANGLE: [0.2, 0.5, 0.9], "pulses[1].amplitude": [1e-4, 3e-4, 1e-3]}
    flips = hx.scan(hx.flip_probability, line, values, devices=2, batch=2).flip_probability
    law = np.sin(2 * flips[ANGLE]) ** 2 * flips["pulses[1].amplitude"] ** 4
    assert flips.dims == tuple(values) and (flips / law).std() < 1e-3 * (flips / law).mean()


def test_the_command_writes_a_scenario_that_runs(tmp_path):
    pulses = SCENARIO[SCENARIO.index("[[pulse]]") :].replace("[0, 1, 1]", "[0, 1, 9]")
    table = (
        "[optimize]\nobjective = "
        '"flip_probability"\n[optimize.free]\n'
        '"pulse[0].polarization_angle" = ["90 deg", "180 deg"]\n'
    )
    (tmp_path / "s.toml").write_text("[scheme]\nback_reaction = false\n" + pulses + table)
    assert "converged" in invoke("optimize", tmp_path / "s.toml").output
    assert "already holds a study" in invoke("optimize", tmp_path / "s.toml").output
    best = tmp_path / "s.study" / "best.toml"
    np.testing.assert_allclose(
        hx.load_scenario(best).simulation.pulses[0].frame[1], [0, 0.5**0.5, 0.5**0.5], atol=1e-3
    )
    reached = xr.open_zarr(best.with_name("history.zarr")).objective.max().item()
    assert float(invoke("run", best).output.split("flip probability")[1]) == near(reached, 1e-5)
    assert invoke("plot", best.parent).exit_code == 0
