"""Bad input from Python is refused, with the key and a fix, before anything is compiled."""

import diffrax
import equinox as eqx
import jax
import numpy as np
import pytest
from helpers import head_on, laboratory, pulse

import hejax as hx

GRID = hx.Grid(20.0, 240)


def simulation(pulses=None, grid=GRID, **options):
    return hx.Simulation(grid, pulses or [pulse()], 5.0, **options)


def plane(**changes):
    return hx.PlaneWave(
        **{"amplitude": 0.1, "wavelength": 1, "direction": (1,), "polarization": (0, 1)} | changes
    )


REFUSALS = {
    "wavelenght.*Did you mean 'wavelength'": lambda: pulse(wavelenght=1),
    "wavelength: expected real numbers.*hx.units": lambda: pulse(wavelength="1 um"),
    "amplitude: a value is NaN": lambda: pulse(amplitude=np.nan),
    "amplitude: the field reaches 1 E_cr": lambda: pulse(amplitude=-1),
    "energy: the field reaches": lambda: laboratory(90, energy=1e9),
    "fields: the field reaches": lambda: hx.SampledField(np.full((6, 4), 0.6)),
    "polarization: it lies along the direction": lambda: pulse(polarization=(-2, 0, 0)),
    r"polarization: it is 45.0°.*\[0.0, 1.0, 0.0\]": lambda: pulse(polarization=(1, 1, 0)),
    "polarization: expected real.*ellipticity": lambda: pulse(polarization=(0, 1, 1j)),
    "direction: this is the zero vector": lambda: pulse(direction=(0, 0, 0)),
    "width: width and duration": lambda: pulse(duration=1),
    "width: -1.0 is not positive": lambda: pulse(width=-1),
    "shape: 1 entries do not match": lambda: hx.Grid((1, 2), (3,)),
    "shape: expected a whole number": lambda: hx.Grid(1, 2.5),
    "photons:.*4, 6 and 8": lambda: hx.HeisenbergEuler((5,)),
    "lagrangian: it returns": lambda: hx.CustomVacuum(lambda f, g: (f, g)),
    "order: 0 is out of range": lambda: hx.Stencil(0),
    r"pulse\[0\].wavelength: it spans 1.2 cells": lambda: simulation([pulse(wavelength=0.1)]),
    r"pulse\[0\].direction: a 1D grid": lambda: simulation([pulse(direction=(0, 0, 1))]),
    r"pulse\[0\].fields: the shape": lambda: simulation([hx.SampledField(np.zeros((6, 7)))]),
    "scheme.courant: 5.0 is unstable": lambda: simulation(scheme=hx.Stencil(courant=5)),
    "scheme.courant: 2.0 is unstable": lambda: hx.simulate(
        simulation(scheme=hx.Stencil(courant=2)), solver=diffrax.Bosh3()
    ),
    "solver: Euler amplifies": lambda: hx.simulate(simulation(), solver=diffrax.Euler()),
    "end: 5 µm is before": lambda: simulation(start=6),
    "end: this sets the size": lambda: jax.jit(lambda t: hx.Simulation(GRID, [], t))(1.0),
    "times: give one or more between": lambda: hx.simulate(simulation(), [6.0]),
    "times: they are out of order": lambda: hx.simulate(simulation(), [2.0, 1.0]),
    "grid.shape:.* of memory": lambda: hx.simulate(
        hx.Simulation(hx.Grid((1,) * 3, (10**4,) * 3), [], 1)
    ),
    "times: keeping 100000 snapshots": lambda: hx.simulate(
        simulation(grid=hx.Grid(20, 10**6)), np.linspace(0, 5, 10**5)
    ),
    r"pulse\[0\].phase: a value is NaN": lambda: hx.simulate(
        eqx.tree_at(lambda s: s.pulses[0].phase, simulation(), np.nan)
    ),
    r"pulse\[1\]: a PlaneWave is not localised": lambda: hx.Simulation.around(
        [pulse(), plane()], ndim=1
    ),
    "pulses: there are no two that cross": lambda: hx.Simulation.around(laboratory(0)),
    "pulses: a grid cannot be chosen for traced": lambda: jax.grad(
        lambda a: hx.Simulation.around(head_on(a)).end
    )(0.1),
    r"pulse\[0\].wavelength: it is too long": lambda: hx.Simulation.around(
        head_on(), scheme=hx.Envelope()
    ),
    r"pulse\[0\].amplitude: a probe of 0.1": lambda: hx.Simulation.around(
        head_on(0.05, 0.1, 0.01), scheme=hx.Envelope()
    ),
    "scheme.probe: there is no pulse 2": lambda: simulation(scheme=hx.Envelope(2)),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refused(message, no_compiling):
    with pytest.raises(hx.InputError, match=message):
        REFUSALS[message]()


WARNINGS = {
    r"poor resolution.*\(160,\)": lambda: simulation(grid=hx.Grid(20.0, 100)),
    "poor resolution along x: at order 2": lambda: simulation(scheme=hx.Stencil(2)),
    "cut by the box and overlaps": lambda: simulation([pulse(width=5)]),
    "fronts do not join up": lambda: simulation(
        [pulse(direction=(1, 2**0.5), polarization=(0, 0, 1))], hx.Grid((20, 20), (240, 240))
    ),
    "does not fit the period.*21 µm": lambda: simulation([plane(wavelength=3)]),
    "Compton": lambda: hx.Simulation.around(head_on(wavelength=1e-5), scheme=hx.Envelope(0, False)),
}


@pytest.mark.parametrize("message", WARNINGS)
def test_warned(message):
    with pytest.warns(hx.AccuracyWarning, match=message):
        WARNINGS[message]()
