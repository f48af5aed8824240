"""What a run imports, traces and compiles, and what it keeps for the next."""

import subprocess
import sys

import jax
import numpy as np
import pytest
from helpers import FOUR, head_on, invoke, near, quick_environment

import hejax as hx
from hejax.numerics.trace_cache import kept_in

COUNTING = """
import sys, jax
from hejax.cli import app
events = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, **more: events.append(event + str(more.get("fun_name")))
)
app(["run", sys.argv[1], "--overwrite"], standalone_mode=False)
print(
    sum("backend_compile" in event for event in events),
    sum(event.endswith("trace_durationflat") for event in events),
    set(sys.argv[2:]) & set(sys.modules),
)
"""
NEVER = ["xarray", "pandas", "pint", "matplotlib", "optax", "orbax"]
ONLY_ON_A_GRID = [
    "diffrax",
    "zarr",
    "hejax.solvers.grid.schemes",
    "hejax.solvers.grid.stepping.integrator",
]


@pytest.mark.parametrize(
    "name", ["long-pulses", pytest.param("polarimeter", marks=pytest.mark.slow)]
)
def test_a_run_without_a_grid_imports_and_compiles_only_what_it_uses(tmp_path, name):
    (file := tmp_path / "s.toml").write_text(invoke("example", name).output, "utf-8")
    unused = [*NEVER, *ONLY_ON_A_GRID, *["scipy.stats", "scipy.optimize"] * (name == "long-pulses")]
    environment = quick_environment(JAX_COMPILATION_CACHE_DIR=tmp_path / "cache")
    command = [sys.executable, "-c", COUNTING, file, *unused]
    output = subprocess.check_output(command, env=environment, encoding="utf-8")
    compiled, _, modules = output.splitlines()[-1].split(maxsplit=2)
    assert int(compiled) <= 5 and modules == "set()", output


def test_a_run_compiles_few_programs_and_the_next_traces_none(tmp_path):
    environment = quick_environment(JAX_COMPILATION_CACHE_DIR=tmp_path / "cache")

    def run(energy):
        text = invoke("example", "head-on").output.replace("25 J", energy)
        (file := tmp_path / "head-on.toml").write_text(text)
        command = [sys.executable, "-c", COUNTING, file, *NEVER]
        output = subprocess.check_output(command, env=environment, text=True)
        compiled, traced, modules = output.splitlines()[-1].split(maxsplit=2)
        assert int(compiled) <= 8 and modules == "set()", output
        return float(output.partition("signal photons")[2].split()[0]), int(traced)

    assert run("25 J") == (near(53.07, 1e-4), 7)
    files = set((tmp_path / "cache").rglob("*"))
    assert run("20 J") == (near(53.07 * 0.8**3, 1e-4), 0)
    assert set((tmp_path / "cache").rglob("*")) == files


def signal(sim, folder=None):
    with kept_in(folder):
        return np.asarray(hx.simulate(sim).signal)


def test_a_kept_program_serves_only_its_own_problem_and_a_damaged_one_is_traced_again(tmp_path):
    sim = hx.Simulation.around(head_on(pump=1e-3), FOUR, hx.Spectral(back_reaction=False))
    other = sim.replace(vacuum=hx.HeisenbergEuler((4,), loops=2))
    for each in (sim, other, sim):
        assert np.allclose(signal(each, tmp_path), signal(each), rtol=0, atol=1e-24)
    assert np.abs(signal(other) - signal(sim)).max() > 1e-18
    assert len(files := list(tmp_path.iterdir())) == 6
    for file in files:
        file.write_bytes(file.read_bytes()[:-9])
    assert np.allclose(signal(sim, tmp_path), signal(sim), rtol=0, atol=1e-24)
    with jax.default_matmul_precision("highest"):
        signal(sim, tmp_path)
    assert len(list(tmp_path.iterdir())) == 9


def lagrangian(f, g):
    return 1e-4 * f**2


def test_a_users_code_is_never_kept(tmp_path):
    sim = hx.Simulation.around(head_on(pump=1e-3), hx.CustomVacuum(lagrangian), hx.Spectral(False))
    assert np.array_equal(signal(sim, tmp_path), signal(sim)) and not list(tmp_path.iterdir())
