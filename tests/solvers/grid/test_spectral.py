import re

import numpy as np
import pytest
from helpers import FOUR, coarse, error, head_on, laboratory, near, pulse, smooth_field

import hejax as hx

EMISSION = hx.Spectral(back_reaction=False)


@pytest.mark.parametrize(
    ("theta", "beta", "waist", "photons"),
    [(180, 45, 1.6, 53.070), (145, 45, 1.6, 29.827), (90, 90, 3.2, 0.57419)],
)
@pytest.mark.optimised
def test_known_photon_counts_on_automatic_grids(theta, beta, waist, photons):
    scheme = hx.Spectral(back_reaction=theta == 180)
    sim = hx.Simulation.around(laboratory(theta, beta, waist=waist), FOUR, scheme)
    assert hx.signal_photons(hx.simulate(sim)) == near(photons, rel=1e-3)


@pytest.mark.parametrize("shape", [(48,), (32, 28), (16, 18, 20)])
def test_stencil_and_spectral_signals_agree(shape):
    grid = hx.Grid((2.0, 2.2, 2.4)[: len(shape)], shape)
    field = smooth_field(shape, seed=len(shape), modes=1)
    sim = hx.Simulation(
        grid,
        [hx.SampledField(field)],
        0.6,
        vacuum=FOUR if len(shape) == 3 else hx.HeisenbergEuler((4, 6, 8)),
    )
    order = 25 if len(shape) == 3 else 13
    stencil = hx.simulate(sim.replace(scheme=hx.Stencil(order)), signal=True)
    spectral = hx.simulate(sim.replace(scheme=hx.Spectral()))
    assert error(spectral.signal, stencil.signal) < 1e-5


@pytest.fixture(scope="module")
def strong():
    """The probe's phase slips by a third of a radian in a unipolar pump."""
    probe = pulse(amplitude=0.01, wavelength=0.25, polarization=(0, 1, 1), width=1.0)
    background = hx.PlaneWave(
        amplitude=0.9, wavelength=np.inf, direction=(-1,), polarization=(0, 1)
    )
    return hx.Simulation(hx.Grid(10.0, 800), [probe, background], 25.0)


@pytest.mark.optimised
@pytest.mark.slow
def test_back_reaction_matters_and_converges_in_strong_fields(strong):
    stencil = hx.simulate(strong, signal=True)
    spectral = hx.simulate(strong.replace(scheme=hx.Spectral()), [0.0, 25.0])
    assert error(spectral.signal[-1], stencil.signal[0]) < 1e-5
    assert error(hx.simulate(strong.replace(scheme=EMISSION)).signal, stencil.signal) > 0.1
    # Against the part of the energy that is nonlinear, not against the whole.
    linear = (
        np.sum(np.asarray(spectral.fields[0]) ** 2)
        / 2
        * hx.units.energy_density
        * strong.grid.cell_volume
    )
    assert (
        abs(hx.energy(spectral) - hx.energy(spectral[0]))
        < 1e-6 * abs(hx.energy(spectral[0]) - linear) + 1e-14 * linear
    )


@pytest.mark.parametrize("step", ["courant", "sampling"])
def test_feedback_is_of_fourth_order(step):
    field = hx.SampledField(smooth_field((32,), modes=1))
    sim = hx.Simulation(hx.Grid(2.0, 32), [field], 1.0, vacuum=hx.BornInfeld(0.8))
    sizes = np.array([1 / 2, 1 / 4, 1 / 32]) * (1 if step == "courant" else 1 / 16)
    rough, fine, exact = (
        hx.simulate(sim.replace(scheme=hx.Spectral(**{step: s}))).signal for s in sizes
    )
    assert np.log2(error(rough, exact) / error(fine, exact)) > 3.8


def test_energy_and_divergence_are_conserved_in_a_born_infeld_vacuum():
    field = hx.SampledField(smooth_field((40, 40), modes=1))
    sim = hx.Simulation(
        hx.Grid((2, 2), (40, 40)),
        [field],
        0.5,
        vacuum=hx.BornInfeld(1.5),
        scheme=hx.Spectral(courant=0.25),
    )
    result = hx.simulate(sim, [0.0, 0.4998, 0.4999, 0.5])
    first, last = result[0], result[-1]
    assert abs(np.sum(last.fields**2) / np.sum(first.fields**2) - 1) > 1e-5
    assert hx.energy(last) == near(hx.energy(first), rel=1e-10)
    assert all(error(*pair) < 1e-10 for pair in zip(hx.divergence(last), hx.divergence(first)))
    gain = (hx.energy_density(last) - hx.energy_density(result[1])) / 2e-4
    k = np.meshgrid(*sim.grid.wavenumbers, indexing="ij")
    outflow = np.fft.ifft2((1j * np.fft.fft2(hx.poynting(result[2])[:2]) * k).sum(axis=0)).real
    assert error(-outflow, gain) < 1e-5


def test_the_birefringence_table():
    probe = pulse(amplitude=7.07e-5, wavelength=0.025, polarization=(0, 1, 1), center=22, width=4)
    pump = pulse(
        amplitude=0.034,
        wavelength=0.8,
        direction=(-1,),
        polarization=(0, 0, 1),
        center=58,
        width=3.5,
    )
    assert hx.theory.flip_probability(probe, pump) == near(2.43433e-9, rel=2e-6)
    result = hx.simulate(hx.Simulation.around([probe, pump], FOUR, tolerance=1e-6))
    assert hx.flip_probability(result) == near(2.43433e-9, rel=1e-5)
    assert hx.ellipticity(result) ** 2 == near(2.43433e-9, rel=1e-4)


@pytest.mark.slow
def test_a_grid_that_aliases_is_named_with_one_that_does_not():
    sim = hx.Simulation.around(laboratory(180), FOUR, EMISSION)
    quarter = hx.Grid((*sim.grid.size[:2], 28.8), (16, 16, 144), (*sim.grid.origin[:2], -14.4))
    with pytest.warns(hx.AccuracyWarning, match="alias onto the light cone") as caught:
        aliased = sim.replace(grid=quarter, scheme=EMISSION)
    with pytest.warns(hx.AccuracyWarning, match="signal_photons.*noise"):
        assert hx.signal_photons(hx.simulate(aliased)) > 1.5 * 53.07
    shape = [int(n) for n in re.search(r"shape \((.*?)\)", str(caught[0].message))[1].split(",")]
    mended = aliased.replace(grid=quarter.replace(shape=shape))
    assert hx.signal_photons(hx.simulate(mended)) == near(53.070, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.optimised
def test_automatic_grids_agree_with_finer_ones(seed):
    rng = np.random.default_rng(seed)
    pulses = [
        hx.FocusedPulse(
            energy=10,
            wavelength=rng.choice([0.4, 0.8]),
            waist=rng.uniform(1.2, 3),
            width=rng.uniform(2, 4),
            delay=rng.uniform(-1, 1),
            **hx.orientation(np.pi / 2, phi, rng.uniform(0, np.pi)),
        )
        for phi in rng.uniform(0, 1) + np.array([0, rng.uniform(1.2, np.pi)])
    ]
    sim = hx.Simulation.around(pulses, scheme=EMISSION, ndim=2)
    check = hx.check_convergence(sim)
    assert (
        check.change < 1e-3 and max(np.divide(check.finer.grid.spacing, sim.grid.spacing)) <= 0.8001
    )


def test_times_within_an_automatic_run_are_resolved():
    pulses = head_on(wavelength=1.0)
    stencil = hx.Simulation.around(pulses, FOUR, hx.Stencil())
    with coarse():
        spectral = stencil.replace(scheme=hx.Spectral(sampling=0.3))
    signals = [hx.simulate(sim, [5.0], signal=True).signal for sim in (spectral, stencil)]
    assert error(*signals) < 1e-3
