from fractions import Fraction

import diffrax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import LINEAR, ROOT, coarse, error, head_on, laboratory, near, smooth_field

import hejax as hx
from hejax.solvers.grid.schemes.differences import spectrum
from hejax.solvers.grid.schemes.solvers import stability_polynomial

APPENDIX = """\
-1 1
1/2 -2 3/2
1/6 -1 1/2 1/3
-1/12 1/2 -3/2 5/6 1/4
-1/30 1/4 -1 1/3 1/2 -1/20
1/60 -2/15 1/2 -4/3 7/12 2/5 -1/30
1/140 -1/15 3/10 -1 1/4 3/5 -1/10 1/105
-1/280 1/28 -1/6 1/2 -5/4 9/20 1/2 -1/14 1/168
-1/630 1/56 -2/21 1/3 -1 1/5 2/3 -1/7 1/42 -1/504
1/1260 -1/105 3/56 -4/21 1/2 -6/5 11/30 4/7 -3/28 1/63 -1/840
1/2772 -1/210 5/168 -5/42 5/14 -1 1/6 5/7 -5/28 5/126 -1/168 1/2310
-1/5544 1/396 -1/60 5/72 -5/24 1/2 -7/6 13/42 5/8 -5/36 1/36 -1/264 1/3960
-1/12012 1/792 -1/110 1/24 -5/36 3/8 -1 1/7 3/4 -5/24 1/18 -1/88 1/660 -1/10296"""
REFERENCE = ROOT.parent / "shared" / "reference"
CASES = (
    "line_order1_both line_order4_four line_order8_six line_order13_both "
    "plane_order13_both box_order13_both"
)


def test_weights_are_the_appendix():
    for order, line in enumerate(APPENDIX.splitlines(), 1):
        weights = hx.stencil_weights(order)
        assert list(weights.values()) == [Fraction(word) for word in line.split()]
        assert min(weights) == -(order // 2 + 1)


@pytest.mark.parametrize("name", CASES.split())
@pytest.mark.optimised
def test_fields_match_hewes(name):
    if not (REFERENCE / f"{name}.npz").exists():
        pytest.skip("the fields computed by HEWES are not in ../shared/reference")
    case = np.load(REFERENCE / f"{name}.npz")
    grid = hx.Grid(case["size"], case["initial"].shape[1:])
    vacuum = hx.HeisenbergEuler(case["photons"], case["alpha"])
    sim = hx.Simulation(grid, [hx.SampledField(case["initial"])], case["time"], vacuum=vacuum)

    def error_of(order, courant=None, solver=None):
        result = hx.simulate(sim.replace(scheme=hx.Stencil(order, courant)), solver=solver)
        return error(result.fields[0], case["final"])

    order = int(case["order"])
    assert error_of(order, courant=0.2) < 1e-10
    assert error_of(order, solver=hx.LowStorageRungeKutta()) < 1e-8
    # The default's error in time is within the error in space, which a higher order shows.
    in_time = error_of(order)
    assert in_time < 1e-8 or in_time < error_of(order + 2)


@pytest.mark.parametrize("ndim", [1, 2])
@pytest.mark.parametrize("points", [240, 280])
def test_the_default_step_keeps_four_digits_of_the_signal(points, ndim):
    # Equal colours at 12 points a wavelength are the worst case: longer steps alias four waves.
    def run(courant):
        pulses, scheme = head_on(0.05, 1e-3, 1.0), hx.Stencil(courant=courant)
        with coarse():
            grid = hx.Grid((20.0, 8.0)[:ndim], (points, 8)[:ndim])
            sim = hx.Simulation(grid, pulses, 10.0, scheme=scheme)
        return hx.simulate(sim, signal=True)

    default, short_steps = run(None), run(0.5)
    assert error(default.signal, short_steps.signal) < 1e-4
    off = abs(hx.flip_probability(default) / hx.flip_probability(short_steps) - 1)
    estimate = default.simulation.scheme.distortion(default.simulation)
    assert off < estimate < 30 * off
    value, stated = hx.flip_probability(default, error=True)
    assert off < stated / value


def test_a_tolerance_below_the_default_keeps_the_shorter_steps():
    def method(tolerance):
        sim = hx.Simulation.around(laboratory(90), scheme=hx.Stencil(), tolerance=tolerance)
        return sim.scheme.stepping(sim, None, True)[0]

    assert method(1e-4) != method(1e-5) == hx.LowStorageRungeKutta()


def test_the_default_step_matches_the_stencil_and_a_given_one_keeps_its_method():
    def stepping(ndim, solver=None, **options):
        sim = hx.Simulation(hx.Grid((8,) * ndim, (8,) * ndim), [], 1, scheme=hx.Stencil(**options))
        return sim.scheme.stepping(sim, solver, True)

    phase, exact = 2 * np.pi / 12, hx.LowStorageRungeKutta()
    for ndim, before in enumerate([2.5, 2.0, 1.75], 1):
        solver, step = stepping(ndim)
        factor = np.polynomial.polynomial.polyval(1j * phase * step, stability_polynomial(solver))
        assert abs(factor - np.exp(1j * phase * step)) / step < abs(hx.dispersion(phase) - phase)
        assert step >= 1.25 * before if ndim > 1 else (solver, step) == (exact, before)
        assert stepping(ndim, exact) == (exact, before)
        assert stepping(ndim, courant=1.5) == (exact, 1.5) and stepping(ndim, order=15)[0] == exact


@pytest.mark.parametrize(("order", "points"), [(1, 200), (4, 40), (13, 14)])
def test_order_of_convergence(order, points):
    errors = []
    for count in (points, 2 * points):
        wave = hx.PlaneWave(amplitude=0.1, wavelength=1, direction=(-1,), polarization=(0, 0, 1))
        with coarse():
            sim = hx.Simulation(
                hx.Grid(1.0, count), [wave], 0.75, vacuum=LINEAR, scheme=hx.Stencil(order)
            )
        exact = 0.1 * np.cos(2 * np.pi * (sim.grid.axes[0] + 0.75))
        errors.append(error(hx.simulate(sim).fields[0, 2], exact))
    assert np.log2(errors[0] / errors[1]) == near(order, abs=0.25)


@pytest.mark.parametrize("spacing", [(1.0,), (1.0, 1.0), (1.0, 1.7), (1.0, 1.0, 1.0)])
def test_no_mode_grows_at_any_order(spacing):
    for order in [*range(1, 15), 20, 31]:
        assert hx.dispersion(np.linspace(-np.pi, np.pi, 999), order).imag.max() < 1e-14
        grid = hx.Grid(np.multiply(spacing, 8), (8,) * len(spacing))
        sim = hx.Simulation(grid, [], 1.0, scheme=hx.Stencil(order))
        solver, step = sim.scheme.stepping(sim, None, True)
        rates = spectrum(order, spacing)
        growth = np.polynomial.polynomial.polyval(step * rates, stability_polynomial(solver))
        assert rates.real.max() < 1e-13 and np.abs(growth).max() < 1 + 1e-12


def test_noise_decays_at_the_stability_limit_and_beyond_it_is_refused():
    noise = np.random.default_rng(0).normal(0, 1e-3, (6, 12, 16, 8))
    sim = hx.Simulation(hx.Grid((12, 16, 8), (12, 16, 8)), [hx.SampledField(noise)], 100.0)
    with pytest.raises(hx.InputError, match="courant.*unstable") as refusal:
        sim.replace(scheme=hx.Stencil(courant=3))
    limit = float(refusal.value.problem.split("Give ")[1].split()[0])
    result = hx.simulate(sim.replace(scheme=hx.Stencil(courant=limit)))
    assert np.linalg.norm(result.fields) < np.linalg.norm(noise)


def test_permuting_the_axes_permutes_the_result():
    field, size = smooth_field((8, 10, 12)), (1.0, 1.5, 2.0)

    def turn(f):  # x, y, z become y, z, x
        return np.asarray(f)[[2, 0, 1, 5, 3, 4]].transpose(0, 3, 1, 2)

    def run(f, size):
        sim = hx.Simulation(
            hx.Grid(size, f.shape[1:]), [hx.SampledField(f)], 0.5, scheme=hx.Stencil(6)
        )
        return hx.simulate(sim).fields[0]

    assert error(run(turn(field), np.roll(size, 1)), turn(run(field, size))) < 1e-14


def test_a_line_is_a_plane_that_does_not_vary():
    line = smooth_field((32,))
    plane = np.repeat(line[..., None], 3, axis=-1)
    scheme = hx.Stencil(courant=1)
    one = hx.simulate(hx.Simulation(hx.Grid(2, 32), [hx.SampledField(line)], 1, scheme=scheme))
    two = hx.simulate(
        hx.Simulation(hx.Grid((2, 5), (32, 3)), [hx.SampledField(plane)], 1, scheme=scheme)
    )
    assert error(two.fields[..., 1], one.fields) < 1e-14


@pytest.fixture(scope="module")
def collision():
    sim = hx.Simulation(hx.Grid(20.0, 480), head_on(pump=0.3), 10.0)
    return sim, hx.simulate(sim, [0.0, 5.0, 10.0], signal=True)


def test_the_signal_is_the_difference_from_the_linear_vacuum(collision):
    sim, result = collision
    plain, linear = (hx.simulate(sim.replace(vacuum=v), result.times) for v in (sim.vacuum, LINEAR))
    assert plain.signal is None and error(result.fields, plain.fields) < 1e-14
    assert error(result.signal, plain.fields - linear.fields) < 1e-7


def test_the_signal_keeps_its_digits_in_weak_fields(collision):
    def signal(factor):
        pulses = head_on(pump=0.3 * factor, probe=1e-4 * factor)
        return hx.simulate(collision[0].replace(pulses=pulses), signal=True).signal / factor**3

    assert error(signal(1e-9), signal(1e-6)) < 1e-9


@pytest.mark.parametrize(
    "options",
    [{"solver": diffrax.Dopri8()}, {"stepsize_controller": diffrax.PIDController(1e-10, 1e-13)}],
)
def test_other_solvers_agree(collision, options):
    sim, result = collision
    assert error(hx.simulate(sim, result.times, **options).fields, result.fields) < 1e-9


def test_streaming_and_observing_see_the_same_run(collision):
    sim, result = collision
    for index, moment in enumerate(hx.stream(sim, result.times, signal=True)):
        assert np.array_equal(moment.signal, result[index].signal)
    observed = hx.simulate(sim, result.times, signal=True, observe={"flips": hx.flip_probability})
    assert observed.fields is None
    assert observed.observed["flips"][-1] == near(hx.flip_probability(result), rel=1e-9)
    with pytest.raises(hx.InputError, match="observe"):
        hx.energy(observed)


def test_a_run_that_turns_non_finite_says_when():
    vacuum = hx.CustomVacuum(lambda f, g: 1e-9 * jnp.sqrt(1e-3 - f**2))
    pulses = [p.replace(polarization=(0, 1, 0)) for p in head_on(pump=0.5, probe=0.5, wavelength=1)]
    with pytest.raises(hx.NonFiniteError, match="non-finite by t = ") as failure:
        hx.simulate(hx.Simulation(hx.Grid(20.0, 240), pulses, 10.0, vacuum=vacuum))
    assert 2 < failure.value.time < 5  # as the pulses meet
