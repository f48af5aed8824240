import gc
import os
import tempfile

import pytest

# One core to each worker: thread pools that compete for the same cores are far slower.
if (worker := os.environ.get("PYTEST_XDIST_WORKER")) and hasattr(os, "sched_setaffinity"):
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[int(worker[2:]) % len(cores)]})
_cache = tempfile.TemporaryDirectory()
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", _cache.name)
os.environ["MPLBACKEND"] = "Agg"
gc.set_threshold(50_000, 10, 100)  # JAX's caches hold millions of objects, and few are garbage

import jax  # noqa: E402
from jax._src import compiler  # noqa: E402
from jax._src.lib import _jax  # noqa: E402
from jaxtyping import install_import_hook  # noqa: E402

_jax.set_tracebacks_enabled(False)  # JAX notes one at each operation, and pytest's stacks are deep
jax.config.update("jax_num_cpu_devices", 8)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
install_import_hook(
    ["hejax.numerics.fft", "hejax.observables.fields", "hejax.observables.spectra"],
    "beartype.beartype",
)

from helpers import QUICK  # noqa: E402

_compile_options = compiler.get_compile_options


def _quick_compile_options(*args, **keywords):
    options = _compile_options(*args, **keywords)
    if "xla_backend_optimization_level" not in dict(options.env_option_overrides):  # not a kernel
        options.env_option_overrides = [*options.env_option_overrides, *QUICK.items()]
    return options


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Most grids here are so small that compiling takes all the time, so LLVM is told to hurry.

    Tests marked `optimised`, and most subprocesses, compile as a user's program does.
    """
    wanted = _compile_options if item.get_closest_marker("optimised") else _quick_compile_options
    if compiler.get_compile_options is not wanted is _compile_options:
        jax.clear_caches()
    compiler.get_compile_options = wanted


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import sys

    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture
def no_compiling(monkeypatch):
    def refuse(*args, **keywords):
        raise AssertionError("something was compiled")

    monkeypatch.setattr("hejax.solvers.grid.stepping.run.begin", refuse)
    monkeypatch.setattr("hejax.solvers.grid.stepping.job.solve_at_constant_steps", refuse)
