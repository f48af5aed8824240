"""What hejax assumes of JAX's 64-bit floats, of diffrax and of optax."""

import inspect

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from helpers import coarse, error, head_on, near, pulse, sample

import hejax as hx
from hejax.errors import StepError
from hejax.studies.descent import FIRST_LOSS, Descent
from hejax.studies.optimize import default_optimizer
from hejax.studies.updates import Updater

PID = diffrax.PIDController(1e-8, 1e-22)


def tiny(amplitude=0.1, scheme=None, **options):
    waves = [
        hx.PlaneWave(amplitude=size, wavelength=1.0, direction=(way, 0, 0), polarization=(0, 1, 0))
        for size, way in [(amplitude, 1), (0.1, -1)]
    ]
    with coarse():
        return hx.Simulation(
            hx.Grid((1.0,), (8,)), waves, 0.3, scheme=scheme or hx.Spectral(), **options
        )


def field(amplitude, scheme=None, **options):
    return hx.simulate(tiny(amplitude, scheme), signal=True, **options).signal[0, 1, 1]


def test_single_precision_is_refused_at_every_entry(tmp_path):
    sim = tiny()
    result, moments = hx.simulate(sim), hx.stream(sim, [0.1, 0.3])
    unstarted, store = hx.stream(sim), sample("format-1-spectral.zarr", tmp_path)
    next(moments)
    hx.signal_photons(result)  # a compiled observable must check again
    observables = """energy energy_density poynting divergence spectrum phase_velocity ellipticity
        flip_probability signal_photons laser_photons flipped_photons discernible_photons
        photon_density photon_spectrum"""
    entries = [
        pulse,
        lambda: hx.Simulation.around(sim.pulses),
        lambda: hx.simulate(sim),
        lambda: jax.jit(hx.simulate)(sim),
        lambda: hx.stream(sim),
        lambda: next(moments),
        lambda: next(unstarted),
        lambda: hx.load_result(store),
        lambda: hx.optimize(hx.energy, sim, ["pulses[0].amplitude"]),
        lambda: hx.scan(hx.energy, sim, {"pulses[0].amplitude": [0.1]}),
        *(lambda name=name: getattr(hx, name)(result) for name in observables.split()),
    ]
    for entry in entries:
        with jax.enable_x64(False), pytest.raises(hx.HejaxError, match="64-bit floats"):
            entry()


def test_faint_pulses_are_right_or_refused_with_64_bits_off():
    pulses = head_on(pump=1e-5, probe=1e-6)
    sim = hx.Simulation.around(pulses, scheme=hx.Spectral(back_reaction=False))
    jax.config.update("jax_enable_x64", False)
    try:
        with pytest.raises(hx.HejaxError, match="jax.enable_x64"):
            hx.simulate(sim)
        with jax.enable_x64(True):
            flips = float(hx.flip_probability(hx.simulate(sim)))
    finally:
        jax.config.update("jax_enable_x64", True)
    assert flips == near(hx.theory.flip_probability(*pulses), rel=1e-2)


@pytest.mark.parametrize(
    "controller",
    [PID, diffrax.ClipStepSizeController(diffrax.PIDController(1e-8, 1e-22, dtmax=50.0), [1.0])],
)
def test_an_adaptive_step_cannot_pass_over_a_collision(controller):
    probe, pump = head_on(pump=1e-3, wavelength=1.0)
    pulses = [probe.replace(center=(20.0,)), pump.replace(center=(140.0,))]
    scheme = hx.Spectral(back_reaction=False)
    sim = hx.Simulation(hx.Grid((160.0,), (900,)), pulses, 120.0, scheme=scheme)
    result = hx.simulate(sim, solver=diffrax.Tsit5(), stepsize_controller=controller)
    assert hx.signal_photons(result) == near(hx.signal_photons(hx.simulate(sim)), rel=1e-6)
    assert hx.flip_probability(result) == near(hx.theory.flip_probability(*pulses), rel=2e-2)


def test_a_failed_root_find_is_never_a_result():
    solver = diffrax.ImplicitEuler(diffrax.VeryChord(1e-14, 1e-30), root_find_max_steps=1)
    with pytest.raises(StepError, match="ImplicitEuler failed by t = 0.06 "):
        field(0.1, solver=solver)


class FailsOnce(diffrax.Euler):
    def step(self, terms, t0, *args):
        *step, result = super().step(terms, t0, *args)
        failure = diffrax.RESULTS.nonlinear_divergence
        return *step, diffrax.RESULTS.where(abs(t0 - 0.12) < 0.01, failure, result)


def test_a_failed_step_is_noticed_on_the_other_paths():
    options = {"scheme": hx.Spectral(back_reaction=False), "solver": FailsOnce()}
    with pytest.raises(StepError, match="FailsOnce failed"):
        field(0.1, stepsize_controller=diffrax.ConstantStepSize(), **options)
    assert np.isnan(jax.jit(jax.value_and_grad(lambda a: field(a, **options)))(0.1)).all()


def test_an_implicit_solver_takes_the_tolerances_of_a_controller():
    options = {
        "solver": diffrax.Kvaerno3(),
        "stepsize_controller": diffrax.PIDController(1e-6, 1e-12),
    }
    assert field(0.1, **options) == near(field(0.1), rel=1e-4)


def test_every_solver_is_accepted_or_refused_by_name(no_compiling):
    accepted = {"Spectral": set(), "Stencil": set()}
    for sim in (tiny(), tiny(scheme=hx.Stencil(3))):
        for name, kind in inspect.getmembers(diffrax, inspect.isclass):
            if issubclass(kind, diffrax.AbstractSolver) and not name.startswith("Abstract"):
                try:
                    hx.stream(sim, solver=kind(diffrax.Euler()) if name == "HalfSolver" else kind())
                    accepted[type(sim.scheme).__name__].add(name)
                except hx.InputError as refusal:
                    assert refusal.key == "solver" and name in refusal.problem
    stable = {"Bosh3", "Dopri5", "Dopri8", "Heun", "Midpoint", "Ralston", "Tsit5"}
    assert stable <= accepted["Stencil"] <= stable | {"Euler", "HalfSolver"}
    others = {"Euler", "HalfSolver", "LeapfrogMidpoint", "ReversibleHeun"}
    assert accepted["Spectral"] == stable | others


@pytest.mark.parametrize(
    "message, options",
    [
        ("StepTo", {"stepsize_controller": diffrax.StepTo([0.0, 0.3])}),
        ("stepsize_controller: got", {"stepsize_controller": diffrax.PIDController}),
        ("adjoint: got", {"adjoint": "direct"}),
        (
            "Bosh3 itself",
            {"solver": diffrax.HalfSolver(diffrax.Bosh3()), "stepsize_controller": PID},
        ),
        (
            "no tolerances",
            {"solver": diffrax.HalfSolver(diffrax.Kvaerno3()), "stepsize_controller": PID},
        ),
        ("ImplicitEuler damps", {"solver": diffrax.ImplicitEuler(diffrax.VeryChord(1e-6, 1e-9))}),
    ],
)
def test_other_choices_are_refused_by_name(message, options, no_compiling):
    with pytest.raises(hx.InputError, match=message):
        field(0.1, hx.Stencil(3), **options)


def test_a_jacobian_that_cannot_fit_is_refused(no_compiling):
    sim = tiny().replace(grid=hx.Grid((1.0,), (2**19,)))
    with pytest.raises(hx.InputError, match="Kvaerno3 needs .* for its Jacobian"):
        hx.simulate(sim, solver=diffrax.Kvaerno3(), stepsize_controller=PID)


@pytest.mark.slow
def test_adjoints_give_the_gradient_or_are_refused_by_name():
    def slope(scheme=None, **options):
        return jax.jit(jax.grad(lambda a: field(a, scheme, **options)))(0.1)

    backsolve, fine = diffrax.BacksolveAdjoint(), hx.Spectral(back_reaction=False, courant=0.2)
    forward = jax.jit(jax.jacfwd(lambda a: field(a, fine, solver=diffrax.Bosh3())))(0.1)
    assert slope(fine, adjoint=backsolve) == near(forward, rel=1e-4)
    with pytest.raises(hx.InputError, match="BacksolveAdjoint solves backwards"):
        slope(hx.Stencil(3), adjoint=backsolve)
    with pytest.raises(hx.InputError, match="ImplicitAdjoint"):
        slope(adjoint=diffrax.ImplicitAdjoint())

    def closed(scale):
        sim = tiny().replace(vacuum=hx.CustomVacuum(lambda f, g: scale * f**2))
        return hx.simulate(sim, adjoint=backsolve).signal.sum()

    with pytest.raises(hx.InputError, match="BacksolveAdjoint cannot reach"):
        jax.grad(closed)(1e-3)


def hill(point):
    value = 3 * np.exp(-np.sum((point - 1) ** 2) / 2)
    return value, (1 - point) * value


def climb(optimizer, steps=200):
    descent = Descent(hill, Updater(optimizer, 2), -1.0, 1e-7)
    descent.begin(np.array([0.2, 0.4]))
    while descent.running and descent.steps < steps:
        descent.step()
    return descent.state


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.noisy_sgd(0.1, key=0),
        optax.polyak_sgd(f_min=-2.0),
        optax.MultiSteps(optax.sgd(0.5), 5),
        optax.contrib.mechanize(optax.sgd(0.01)),
        optax.chain(optax.sgd(1e3), optax.scale_by_backtracking_linesearch(50)),
    ],
)
def test_unusual_optimisers_reach_the_top(optimizer):
    assert climb(optimizer)["best_value"] == near(3, rel=1e-3)


@pytest.mark.parametrize(
    "name, optimizer",
    [
        ("lookahead", optax.lookahead(optax.sgd(0.1), 3, 0.5)),
        ("sophia", optax.contrib.sophia(0.1)),
        ("dpsgd", optax.contrib.dpsgd(0.1, 1.0, 0.1, key=0)),
        ("sam", optax.chain(optax.contrib.sam(optax.sgd(0.1), optax.sgd(0.01)))),
        ("adadelta takes no step downhill", optax.adadelta()),
        ("fails on a vector", optax.multi_transform({"a": optax.sgd(0.1)}, {"w": "a"})),
    ],
)
def test_other_optimisers_are_refused_by_name(name, optimizer, no_compiling):
    with pytest.raises(hx.InputError, match=f"optimizer: .*{name}"):
        hx.optimize(hx.energy, tiny(), ["pulses[0].amplitude"], optimizer=optimizer)


@pytest.mark.parametrize("optimizer", [optax.polyak_sgd(), optax.contrib.momo()])
def test_a_lower_bound_above_the_loss_is_refused(optimizer):
    Updater(optimizer, 2).require_descent(FIRST_LOSS)
    with pytest.raises(hx.InputError, match="(polyak|momo) takes no step downhill"):
        climb(optimizer)


def test_random_keys_and_empty_arrays_survive_a_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr("hejax.studies.objective.Objective.compile", lambda *args: hill)
    optimizer = optax.chain(optax.contrib.galore(0.1), optax.add_noise(0.01, 0.5, key=1))

    def study(steps, **options):
        options |= {"optimizer": optimizer, "steps": steps, "check": False, "progress": False}
        with coarse():
            return hx.optimize(hx.energy, tiny(), ["pulses[0].phase"], **options).history.objective

    study(1, checkpoint=tmp_path / "study")
    assert np.array_equal(study(3, checkpoint=tmp_path / "study"), study(3))


def test_the_line_search_needs_no_cpu_backend():
    updater = Updater(default_optimizer(), 2)
    program = updater._compiled.trace(updater.state_shapes, jnp.zeros((32, 5)))
    text = program.lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in text and "custom_call" not in text
    top = climb(default_optimizer())
    assert error(top["best"], [1, 1]) < 1e-5 and top["simulations"] == 5


def test_an_optimiser_with_a_schedule_is_accepted():
    updater = Updater(optax.sgd(optax.exponential_decay(0.1, 1, 0.3)), 1)
    point, _ = updater.update(updater.init(np.ones(1)), np.ones(1), lambda x: (x[0] ** 2, 2 * x))
    assert point[0] == near(0.8)
