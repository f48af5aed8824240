import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import FOUR, coarse, error, head_on, near, pulse, smooth_field
from jax.flatten_util import ravel_pytree

import hejax as hx
from hejax.solvers.grid.schemes import solvers
from hejax.solvers.grid.stepping import traced
from hejax.solvers.grid.stepping.integrator import Integrator


class Polynomial(eqx.Module):
    coefficients: jax.Array

    def __call__(self, f, g):
        return self.coefficients @ jnp.array([f**2, g**2, f * g**2])


def every_kind(ndim, scheme):
    """A few steps on a tiny grid, with each family of pulse in one dimension or another."""
    grid = hx.Grid((6.0, 5.0, 4.0)[:ndim], (18, 8, 6)[:ndim], (-3.0, -2.5, -2.0)[:ndim])
    wave = {"wavelength": 2.0, "polarization": (0, 0.6, 0.8), "ellipticity": 0.2, "phase": 0.3}
    forward, backward = (
        wave | {"direction": (1.0,)},
        wave | {"direction": (-1.0,), "polarization": (0, 1.0, 0.1)},
    )
    place = {"focus": (0.1, 0.05, -0.1), "delay": 0.23}
    focused = hx.FocusedPulse(
        energy=2e4,
        duration=1.2,
        waist=(1.1, 1.3),
        chirp=0.1,
        spectral_phase=[0.1, -0.2, 0.3],
        **place,
        **backward,
    )
    probe = [
        hx.GaussianPulse(amplitude=0.01, center=(-0.51,), width=1.1, **forward),
        hx.GaussianBeam(amplitude=0.01, waist=1.2, width=1.1, **place, **forward),
        hx.FocusedPulse(amplitude=0.01, waist=1.2, width=1.1, mode=(0, 1), **forward),
    ][ndim - 1]
    other = [
        hx.PlaneWave(amplitude=0.03, **backward),
        hx.SampledField(smooth_field(grid.shape, amplitude=0.02, modes=1)),
    ][:ndim][-1:][: 3 - ndim]
    if isinstance(scheme, hx.Envelope):
        probe = probe.replace(wavelength=0.2)
    vacuum = [
        hx.HeisenbergEuler((4, 6, 8)),
        hx.BornInfeld(3.0),
        hx.CustomVacuum(Polynomial(np.array([1e-3, 2e-3, 3e-3]))),
    ][ndim - 1]
    with coarse():
        return hx.Simulation(grid, [probe, focused, *other], 0.7, vacuum=vacuum, scheme=scheme)


@pytest.mark.parametrize("ndim", [1, *(pytest.param(x, marks=pytest.mark.slow) for x in (2, 3))])
@pytest.mark.parametrize(
    "scheme", [hx.Stencil(3), hx.Spectral(), hx.Envelope(0, False)], ids=lambda s: type(s).__name__
)
def test_every_parameter_against_central_differences(scheme, ndim):
    sim = every_kind(ndim, scheme)
    weights = smooth_field(sim.grid.shape, seed=5)

    @jax.jit
    @jax.value_and_grad
    def both(sim):
        signal = hx.simulate(sim, signal=True).signal[0]
        return jnp.sum((weights * 1e8 * jnp.abs(signal) ** 2) * 1e4) + jnp.sum(
            weights * signal.real * 1e4
        )

    value, gradient = both(sim)
    leaves, structure = jax.tree.flatten(sim)
    rng = np.random.default_rng(0)
    for index, (path, slope) in enumerate(jax.tree.leaves_with_path(gradient)):
        direction = rng.normal(size=slope.shape) * (np.abs(leaves[index]).max() or 1.0)
        step = 3e-7 if "wavelength" in str(path) or "direction" in str(path) else 3e-6

        def at(distance, index=index, direction=direction):
            moved = [
                *leaves[:index],
                np.asarray(leaves[index] + distance * direction),
                *leaves[index + 1 :],
            ]
            return both(structure.unflatten(moved))[0]

        difference = (at(step) - at(-step)) / (2 * step)
        assert np.sum(slope * direction) == near(difference, rel=1e-6, abs=3e-8 * abs(value)), path


def flips(values, sim, pulses):
    probe, pump = pulses
    probe = probe.replace(polarization=jnp.array([0, jnp.sin(values[0]), jnp.cos(values[0])]))
    pump = pump.replace(amplitude=3.4e-4 * values[1], width=values[2])
    if sim is None:
        return hx.theory.flip_probability(probe, pump)
    return hx.flip_probability(hx.simulate(sim.replace(pulses=[probe, pump]), signal=True))


def test_the_flip_probability_has_the_derivative_of_its_closed_form():
    pulses = [
        pulse(amplitude=1e-6, wavelength=0.02, width=3, center=-10),
        head_on(3.4e-4)[1].replace(center=10),
    ]
    sim = hx.Simulation.around(pulses, FOUR, hx.Spectral(False), tolerance=1e-8)
    values = jnp.array([0.5, 1.0, 1.4])
    expected = jax.grad(flips)(values, None, pulses)
    for mode in (jax.grad, jax.jacfwd):
        np.testing.assert_allclose(mode(flips)(values, sim, pulses), expected, rtol=1e-5)


@pytest.fixture(scope="module")
def small():
    with coarse():
        return hx.Simulation(hx.Grid(20.0, 60), head_on(0.3, 0.1, 2.0), 6.0, scheme=hx.Stencil(2))


def loss(sim, times=(1.0, 2.0, 6.0), **options):
    return jnp.sum(hx.simulate(sim, times, signal=True, **options).signal ** 2) * 1e10


def test_all_modes_and_budgets_give_one_gradient(small):
    def of(amplitude, **options):
        return loss(hx.with_parameters(small, {"pulses[1].amplitude": amplitude}), **options)

    value, slope = jax.jit(lambda a: jax.jvp(of, (a,), (1.0,)))(0.3)
    assert value == near(of(0.3), rel=1e-10)
    batched = jax.jit(jax.vmap(jax.grad(lambda a: of(a, memory=1.0))))(jnp.array([0.3, 0.0]))
    assert batched[0] == near(slope, rel=1e-10) and batched[1] == 0
    adjoint = diffrax.RecursiveCheckpointAdjoint()
    assert jax.jit(jax.grad(lambda a: of(a, adjoint=adjoint)))(0.3) == near(slope, rel=1e-9)
    with pytest.raises(hx.InputError, match="pass diffrax.ForwardMode"):
        jax.jvp(lambda a: of(a, adjoint=adjoint), (0.3,), (1.0,))
    with pytest.raises(hx.InputError, match="pass diffrax.RecursiveCheckpointAdjoint"):
        jax.jit(jax.grad(lambda a: of(a, adjoint=diffrax.ForwardMode()))).trace(0.3)


@pytest.mark.parametrize("devices", [1, 4])
def test_the_default_run_and_its_gradient_are_those_of_diffeqsolve(devices):
    field = hx.SampledField(smooth_field((16, 14)))
    sim = hx.Simulation(hx.Grid((2.0, 1.75), (16, 14)), [field], 1.0)
    mesh = hx.make_mesh(sim, devices) if devices > 1 else None
    integrator, schedule = Integrator.prepare(sim, mesh=mesh)
    assert integrator.solver.tableau == solvers.UPWIND and schedule.steps == 4

    def by_hejax(fields):
        return hx.simulate(sim.replace(pulses=[hx.SampledField(fields)]), mesh=mesh).fields[0]

    def by_diffrax(fields):
        steps = diffrax.StepTo(jnp.linspace(0, 1, 5))
        problem = (0, 1, None, (tuple(fields), None), (None, sim.vacuum))
        found = diffrax.diffeqsolve(
            integrator.term, integrator.solver, *problem, stepsize_controller=steps, max_steps=4
        )
        return jnp.concatenate(found.ys[0])

    def with_gradient(solve):
        final, pull_back = jax.vjp(solve, field.fields)
        return final, *pull_back(final**3)

    ours, theirs = (jax.jit(with_gradient, static_argnums=0)(x) for x in (by_hejax, by_diffrax))
    assert error(ours[0], theirs[0]) < 1e-14 and error(ours[1], theirs[1]) < 1e-14
    assert error(hx.simulate(sim, mesh=mesh).fields[0], theirs[0]) < 1e-14


def test_filtered_gradients_reach_a_closure_and_do_not_recompile(small, monkeypatch):
    def of(strength):
        return loss(small.replace(vacuum=hx.CustomVacuum(lambda f, g: strength * f**2)), [6.0])

    with coarse():
        value, slope = jax.jvp(of, (1e-7,), (1e-7,))
    assert slope == near(2 * value, rel=1e-5)
    gradient = eqx.filter_grad(lambda sim: loss(sim, [6.0]))
    first = gradient(small)
    monkeypatch.setattr(traced, "nesting", None)  # any new trace would call it
    second = gradient(hx.with_parameters(small, {"vacuum.alpha": 2 * hx.units.alpha}))
    assert error(second.pulses[1].amplitude, 4 * first.pulses[1].amplitude) < 0.01


def test_a_budget_bounds_the_memory_of_the_reverse_pass():
    sim = hx.Simulation(hx.Grid(20.0, 4000), head_on(), 2.0, scheme=hx.Stencil(3))

    def peak(end):
        run = sim.replace(end=end)
        gradient = jax.jit(jax.grad(lambda s: loss(s, None, memory=40 * 96 * 4000)))
        return gradient.lower(run).compile().memory_analysis().temp_size_in_bytes

    with coarse():
        assert peak(20.0) < 1.3 * peak(2.0)


@pytest.mark.slow
def test_no_nan_at_zero_field_on_the_axis_or_at_the_focus():
    grid = hx.Grid((8.0, 8.0), (16, 16), (-4.0, -4.0))
    shared = {
        "amplitude": 0.0,
        "wavelength": 2.0,
        "polarization": (0, 0, 1),
        "waist": 1.0,
        "width": 1.0,
        "focus": (0,),
    }
    pulses = [hx.FocusedPulse(direction=(1,), **shared), hx.GaussianBeam(direction=(-1,), **shared)]
    with coarse():
        sim = hx.Simulation(grid, pulses, 0.0, scheme=hx.Spectral())

    def everything(sim):
        result = hx.simulate(sim)
        cone = hx.Detector((1, 0, 0), 0.5, (1.0, 3.0), (0, 1, 1))
        counts = [hx.flipped_photons(result, 0, cone, refine=1), hx.laser_photons(result)]
        counts += [hx.discernible_photons(result, smooth=1.0, refine=1, resolve_frequency=False)]
        return sum(counts) + hx.energy(result) + hx.harmonic_amplitude(result, 2.0)

    assert np.isfinite(ravel_pytree(jax.jit(jax.grad(everything))(sim))[0]).all()
