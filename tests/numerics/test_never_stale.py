"""A user's code that has changed gives the new result, and no cache outlives what it holds."""

import os
import subprocess
import sys

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import FOUR, head_on, laboratory, near, quick_environment

import hejax as hx
from hejax.numerics import trace_cache
from hejax.numerics.programs import Program
from hejax.solvers.grid.audit.footprints import audit
from hejax.solvers.grid.problem import Recipe

NOTEBOOK = {"coupling": 1e-4}


@pytest.fixture(autouse=True)
def first_value():
    NOTEBOOK["coupling"] = 1e-4


def lagrangian(f, g):
    return NOTEBOOK["coupling"] * f**2


class Quartic(hx.AbstractVacuum):
    def __call__(self, f, g):
        return jnp.sum(np.array([NOTEBOOK["coupling"], 0.0]) * jnp.stack([f, g]) ** 2)


def ratio_on_doubling(compute):
    before = compute()
    NOTEBOOK["coupling"] *= 2
    return float(compute() / before)


@pytest.mark.parametrize("vacuum", [hx.CustomVacuum(lagrangian), Quartic()])
def test_a_collision_follows_a_global(vacuum):
    collision = hx.Collision(laboratory(180), vacuum, tolerance=1e-2)
    assert ratio_on_doubling(lambda: hx.signal_photons(hx.scatter(collision))) == near(4)


@pytest.mark.parametrize(
    ("scheme", "options"),
    [
        (hx.Spectral(False), {}),
        (hx.Spectral(False), {"precision": "single"}),
        (hx.Spectral(), {"adjoint": diffrax.ForwardMode()}),
        (hx.Stencil(), {}),
        pytest.param(hx.Envelope(), {}, marks=pytest.mark.slow),
    ],
)
def test_a_grid_follows_a_global(scheme, options):
    pulses = head_on(pump=1e-3, wavelength=0.05 if isinstance(scheme, hx.Envelope) else 0.5)
    sim = hx.Simulation.around(pulses, hx.CustomVacuum(lagrangian), scheme, tolerance=1e-3)
    ratio = ratio_on_doubling(lambda: hx.signal_photons(sim.evaluate(**options)))
    assert ratio == near(4, 1e-4)


def test_a_gradient_follows_a_global():
    sim = hx.Simulation.around(head_on(pump=1e-3), hx.CustomVacuum(lagrangian), hx.Spectral(False))
    gradient = eqx.filter_grad(lambda sim: hx.signal_photons(hx.simulate(sim)))
    assert ratio_on_doubling(lambda: gradient(sim).pulses[1].amplitude) == near(4)


def test_a_pulse_and_an_observer_follow_a_global():
    class Uniform(hx.AbstractPulse):
        def sample(self, domain, time):
            return np.full((6, *domain.grid.shape), NOTEBOOK["coupling"])

    def observer(now):
        return NOTEBOOK["coupling"] * now.fields.sum()

    sim = hx.Simulation(hx.Grid(8.0, 32), [Uniform()], end=1.0, scheme=hx.Stencil(1))
    assert ratio_on_doubling(lambda: hx.simulate(sim).fields.sum()) == near(2)
    sim = sim.replace(pulses=[hx.SampledField(np.full((6, 32), 1e-4))])
    assert ratio_on_doubling(lambda: hx.simulate(sim, observe=observer).observed[0]) == near(2)


def test_the_audit_of_a_grid_follows_a_global():
    probe, pump = head_on(pump=1e-3)

    class Pump(hx.AbstractPulse):
        def sample(self, domain, time):
            return NOTEBOOK["coupling"] / 1e-3 * pump.sample(domain, time)

        def footprint(self):
            return pump.replace(amplitude=NOTEBOOK["coupling"]).footprint()

    sim = hx.Simulation(hx.Grid(20.0, 800), [probe, Pump()], end=10.0)
    assert audit(sim) is audit(sim.replace())
    assert ratio_on_doubling(lambda: audit(sim).rates[0, 0]) == near(4)


def test_a_profile_follows_a_global():
    def profile(x, y):
        return jnp.exp(-(x**2 + y**2) * 1e4 * NOTEBOOK["coupling"])

    beam = {"energy": 1, "wavelength": 0.8, "width": 4, "f_number": 3} | hx.orientation(0)
    pulse = hx.AperturePulse(profile=profile, **beam)
    wide, narrow = (hx.AperturePulse(profile="gaussian", fill=x, **beam) for x in (1, 0.5**0.5))
    expected = narrow.peak_intensity / wide.peak_intensity
    assert ratio_on_doubling(lambda: pulse.peak_intensity) == near(expected, 1e-3)


def test_an_unchanged_lagrangian_is_not_compiled_again():
    sim = hx.Simulation.around(head_on(pump=1e-3), hx.CustomVacuum(lagrangian), hx.Spectral(False))
    first, events = hx.simulate(sim).signal, []
    jax.monitoring.register_event_duration_secs_listener(
        listen := lambda event, _, **more: events.append(event)
    )
    second = hx.simulate(sim).signal
    jax.monitoring.unregister_event_duration_listener(listen)
    assert np.array_equal(first, second) and not any("backend_compile" in x for x in events)


def test_recipes_compare_by_what_they_hold():
    assert Recipe() == Recipe() != Recipe(tolerance=1e-3) != Recipe(tolerance=1e-3, multiple=4)
    one, two = (hx.Simulation.around(head_on(), FOUR, multiple=x) for x in (2, 4))
    same = jax.jit(lambda sim: sim)
    assert one.grid == two.grid and [same(x).recipe for x in (one, two)] == [one.recipe, two.recipe]


def python(code, **more):
    environment = quick_environment(**more)
    environment.pop("JAX_ENABLE_X64", None)
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True
    )
    return done.stdout.split(), done.stderr


def test_importing_turns_on_doubles_for_this_process_alone():
    code = """
import importlib.util, os, sys, hejax
print("jax" in sys.modules, bool(importlib.util.find_spec("jax")))
import jax.numpy
print(jax.numpy.zeros(1).dtype, "JAX_ENABLE_X64" in os.environ)
"""
    assert python(code)[0] == ["False", "True", "float64", "False"]


def test_a_cut_entry_of_the_compilation_cache_is_replaced(tmp_path):
    code = "import hejax, jax; hejax.use_compilation_cache(); print(jax.jit(lambda x: 3 * x)(2.0))"
    assert python(code, JAX_COMPILATION_CACHE_DIR=tmp_path)[0] == ["6.0"]
    (entry,) = tmp_path.glob("jit__lambda*-cache")
    entry.write_bytes(entry.read_bytes()[:100])
    assert python(code, JAX_COMPILATION_CACHE_DIR=tmp_path) == (["6.0"], "")
    assert entry.stat().st_size > 500


def traced_into(folder, values):
    with trace_cache.kept_in(folder):
        return Program(jnp.cumsum)(np.asarray(values, float)).tolist()


def test_nothing_is_kept_once_the_source_has_changed(tmp_path, monkeypatch):
    (source := tmp_path / "source").mkdir()
    (source / "upgraded.py").write_text("")
    monkeypatch.setattr(trace_cache, "_SOURCE", source)
    assert traced_into(tmp_path / "traces", [1, 2]) == [1, 3]
    assert not (tmp_path / "traces").exists()


def test_the_cache_of_traces_is_bounded_and_tells_of_its_failures(tmp_path, monkeypatch):
    monkeypatch.setattr(trace_cache, "IMPORTED_AT", np.inf)
    (old := tmp_path / "old").write_bytes(bytes(20_000))
    os.utime(old, (0, 0))
    monkeypatch.setattr(trace_cache, "_MOST_BYTES", 20_000)
    assert traced_into(tmp_path, [1, 2]) == [1, 3]
    assert not old.exists() and len(list(tmp_path.iterdir())) == 1
    monkeypatch.setattr(jax.export, "deserialize", lambda text: 1 / 0)
    with pytest.warns(RuntimeWarning, match="cache of traces failed.*ZeroDivision"):
        assert traced_into(tmp_path, [2, 3]) == [2, 5]
