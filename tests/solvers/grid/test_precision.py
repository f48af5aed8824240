"""Single precision against double."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import (
    FOUR,
    SCENARIO,
    coarse,
    error,
    head_on,
    invoke,
    laboratory,
    near,
)

import hejax as hx

SCHEMES = {"stencil": hx.Stencil(), "spectral": hx.Spectral(), "envelope": hx.Envelope()}


def line(name, amplitude=0.05, share=1.0):
    pulses = head_on(amplitude, share * min(amplitude, 0.02), 0.02 if name == "envelope" else 0.5)
    with coarse():
        return hx.Simulation(hx.Grid(20.0, 480), pulses, 10.0, scheme=SCHEMES[name])


def both(sim, **options):
    return [hx.simulate(sim, signal=True, precision=x, **options) for x in ("single", "double")]


@pytest.mark.parametrize("name", SCHEMES)
def test_the_signal_is_right_at_any_strength(name):
    for amplitude in (1e-10, 1e-7, 4e-4, 0.1):
        single, double = both(line(name, amplitude))
        assert 1e-8 < error(single.signal, double.signal) < 3e-5
        assert single.signal.dtype == double.signal.dtype
    value, doubt = hx.flip_probability(single, error=True)
    assert abs(value - hx.flip_probability(double)) < doubt


def test_a_faint_probe_is_right_or_is_not_passed_in_silence():
    single, double = both(line("envelope", 4e-4, 1e-25))
    assert error(single.signal, double.signal) < 3e-5
    for name in ("stencil", "spectral"):
        with pytest.warns(hx.AccuracyWarning, match="so much weaker.* by 2e-03"):
            single, double = both(line(name, 4e-4, 1e-4))
        assert error(single.signal, double.signal) < 2e-3
        with pytest.raises(hx.InputError, match="lost in the round-off"):
            hx.simulate(line(name, 4e-4, 1e-7), precision="single")


@pytest.mark.parametrize("name", ["stencil", pytest.param("spectral", marks=pytest.mark.slow)])
def test_gradients_of_a_tiny_objective_are_right_in_both_modes(name):
    sim = line(name, 1e-7)

    def objective(values, precision):
        changed = hx.with_parameters(
            sim, {"pulses[1].amplitude": 1e-7 * values[0], "pulses[0].width": values[1]}
        )
        return jnp.sum(hx.simulate(changed, signal=True, precision=precision).signal ** 2)

    points = np.array([[1.0, 1.5], [100.0, 1.2]])
    single, double = (
        jax.jit(jax.vmap(jax.grad(lambda x, p=p: objective(x, p))))(points)
        for p in ("single", "double")
    )
    assert np.abs(double[0]).max() < 1e-40 and np.allclose(single, double, rtol=2e-4, atol=0)
    slope = jax.jvp(lambda x: objective(x, "single"), (points[0],), (np.ones(2),))[1]
    assert slope == near(double[0].sum(), 2e-4)


def test_what_single_precision_cannot_do_is_refused():
    fine = hx.Simulation.around(head_on(), tolerance=1e-8)
    for sim, options, message in [
        (fine, {}, "tolerance of 1e-08"),
        (line("stencil", 1e-15), {}, "would underflow"),
        (line("stencil"), {"solver": diffrax.Tsit5()}, "solver: single precision has its own"),
        (line("stencil"), {"precision": "float32"}, "Use one of: double, single"),
    ]:
        with pytest.raises(hx.InputError, match=message):
            hx.simulate(sim, signal=True, **{"precision": "single"} | options)


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("name", SCHEMES)
def test_each_scheme_lowers_for_cuda(name, precision):
    def objective(sim):
        return hx.signal_photons(hx.simulate(sim, signal=True, precision=precision))

    text = (
        jax.jit(jax.grad(objective)).trace(line(name)).lower(lowering_platforms=("cuda",)).as_text()
    )
    assert ("xf32>" in text) == (precision == "single") and "callback" not in text


def test_scattering_lowers_for_cuda():
    count = jax.jit(lambda collision: hx.signal_photons(hx.scatter(collision)))
    traced = count.trace(hx.Collision(laboratory(145), FOUR, 0.1))
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_a_run_in_single_precision_is_stored_and_resumed_as_one(tmp_path):
    (file := tmp_path / "a.toml").write_text(SCENARIO)
    assert "in single precision" in invoke("run", file, "--precision", "single").output
    single, double = hx.load_result(tmp_path / "a.zarr"), hx.load_scenario(file).simulation
    assert 1e-8 < error(single.signal[-1], hx.simulate(double, signal=True).signal[-1]) < 1e-4
    assert "scheme.precision: single → absent" in invoke("run", file, "--resume").output
    file.write_text(SCENARIO + '[scheme]\nprecision = "single"\n')
    assert invoke("run", file, "--resume").exit_code == 0 and single.precision == "single"
