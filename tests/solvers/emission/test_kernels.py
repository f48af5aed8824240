"""The emission solver's building blocks, against sums written out plainly."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import FOUR, error, laboratory
from scipy import special

import hejax as hx
from hejax.farfield.lasers import Lasers
from hejax.numerics import blocks
from hejax.numerics.bessel import bessels
from hejax.physics.pulses.spectral import AbstractSpectralPulse
from hejax.physics.waves import Nodes
from hejax.solvers.emission import beams, hermite, kernels
from hejax.solvers.emission.channels import Channel, Coupling
from hejax.solvers.emission.emission import Emission
from hejax.solvers.emission.scene import Scene
from hejax.solvers.emission.survey import Spacing

FS = hx.units.fs


def test_bessel_functions_and_their_derivatives():
    x = np.concatenate([np.linspace(1e-4, 30, 3001), np.geomspace(30, 1e4, 300)])
    values, slopes = jax.jit(lambda s: jax.jvp(bessels, [s], [0 * s + 1]))(x**2)
    for order in range(3):
        assert np.abs(values[order] * x**order - special.jv(order, x)).max() < 2e-11
        assert np.abs(2 * slopes[order] * x ** (order + 1) + special.jv(order + 1, x)).max() < 1e-9


@pytest.mark.parametrize("tile", [0, 1, 7])
def test_hermite_polynomials_and_their_derivatives(tile):
    y, orders = np.linspace(-9, 9, 50)[None], 8 * tile + np.arange(8)[None, :, None]
    norms = np.sqrt(2.0**orders * special.factorial(orders)) * np.exp(y[None] ** 2 / 2)
    found = jax.jit(lambda y: jax.jvp(lambda y: hermite.polynomials(y, tile), [y], [0 * y + 1]))(y)
    right = special.eval_hermite(orders, y[None]) / norms
    slope = 2 * orders * special.eval_hermite(np.maximum(orders - 1, 0), y[None]) / norms
    assert error(found[0] * np.exp(-(y[None] ** 2) / 2), right) < 1e-11
    assert error(found[1] * np.exp(-(y[None] ** 2) / 2), slope) < 1e-11


@pytest.mark.parametrize("seed", range(5))
def test_slices_are_placed_by_the_inverse_of_their_number(seed):
    spacing = Spacing(*np.exp(np.random.default_rng(seed).normal(0, 3, (4, 1))))
    z = spacing.middle + spacing.width * np.sinh(np.linspace(-8, 8, 33))
    places, stretch = spacing.place(spacing.number(z))
    assert np.allclose(places, z, 1e-9, 1e-9)
    assert np.allclose(stretch * (spacing.even + spacing.peak / np.cosh(np.linspace(-8, 8, 33))), 1)


def test_a_list_gives_the_same_sums_known_traced_and_over_devices():
    rng = np.random.default_rng(0)
    kernel = blocks.Kernel(lambda block, part: block @ part)
    left, which = rng.normal(size=(7, 2, 3)), [0, 1, 1, 0, 1, 0, 0]
    groups = [rng.normal(size=(count, 3, 4)) for count in (1, 3)]
    right = np.stack([block @ groups[x].sum(0) for block, x in zip(left, which)])
    assert error(blocks.summed(kernel, left, groups, which), right) < 1e-14
    assert error(jax.jit(lambda x: blocks.summed(kernel, x, groups, which))(left), right) < 1e-14
    with blocks.shared_over(jax.sharding.Mesh(np.array(jax.devices()[:3]), ("blocks",))):
        assert error(blocks.summed(kernel, left, groups, which), right) < 1e-14


PLACED = {"focus": (0.3, -0.2, 0.5), "delay": 0.7, "phase": 0.4, "wavelength": 0.8, "width": 3.0}
WAY = hx.orientation(1.0, 0.5, 0.3) | {"ellipticity": 0.4}


@pytest.mark.parametrize(
    "pulse",
    [
        hx.FocusedPulse(energy=1, waist=0.9, **WAY, **PLACED),
        hx.FocusedPulse(energy=1, waist=(0.9, 1.4), mode=(0, 1), **WAY, **PLACED),
        hx.AperturePulse(photons=1e18, f_number=0.7, hole=0.3, **WAY, **PLACED),
        hx.DipolePulse(energy=1, axis=(1, 2, 2), **PLACED),
        hx.DipolePulse(energy=1, axis=(1, 2, 2), kind="magnetic", **PLACED),
    ],
    ids=["round", "oval", "flat-top", "electric", "magnetic"],
)
def test_a_field_is_the_plain_sum_of_the_pulses_waves(pulse):
    events = np.random.default_rng(0).normal(0, 1.2, (1, 11, kernels.COLUMNS))
    beam = beams.Beam(Lasers([pulse]).each[0], beams.Pose(np.eye(3), 0.0, np.zeros(3)))
    columns = beam.columns(events)
    table = beam.table_for(beam.reaches(columns)[0], 4.0)
    (fields,) = beams.fields([beams.Request(beam, columns, [table])], False)
    nodes = pulse.support().nodes(4.2, (40, 48, 64))
    waves = jax.jit(lambda p, n: [p.strength(n) * n.cell * x for x in p.unscaled(n)])(pulse, nodes)
    waves = np.concatenate([waves, np.cross(nodes.direction, waves, axis=0)])
    for column in range(4):
        event = np.array([events[0, 3, column], *events[0, :3, column]])
        phase = np.tensordot(event[1:], nodes.k, 1) - nodes.frequency * event[0]
        found = fields[0, :, 0, column] * np.exp(1j * beam.carrier() @ [*event, 1])
        right = (waves * np.exp(1j * phase)[None]).sum((1, 2))
        assert np.abs(found - right).max() < 2e-6 * np.abs(fields).max()


def test_the_amplitude_is_the_same_whichever_beam_is_sliced():
    """The sliced beam is the one with the shorter Rayleigh range, which changes between the two."""
    waves, found = None, []
    for waist in (1.2 - 1e-7, 1.2 + 1e-7):
        one, two = laboratory(140, waist=1.2, width=None, duration=40 * FS)
        pulses = [one, two.replace(waist=waist, delay=3.0, focus=(0.5, 0.4, 0))]
        scene = Scene(Lasers(pulses), Coupling.of(FOUR, 1e-4), 1e-5, [Channel.named("0+1-1")])
        scene.footprints = scene.footprints._replace(
            widths=scene.footprints.widths * [[1], [1 + 1e-3 * np.sign(waist - 1.2)]]
        )
        scene.survey = hx.scattering.survey.survey(scene.footprints, scene.channels, [1.0, 0.0])
        if waves is None:
            tilt = np.random.default_rng(0).normal(0, 0.25, (3, 5, 9)) + np.eye(3)[2][:, None, None]
            direction = tuple(tilt / np.linalg.norm(tilt, axis=0)[None])
            waves = Nodes(np.linspace(7.6, 8.1, 5)[:, None], direction, np.ones((5, 9)))
        light = Emission(scene, [(0,)], None, False, 1e-5, 1e9).amplitude(waves, 0)
        found.append((scene.survey.axes[0, 2], light))
    assert abs(found[0][0] @ found[1][0]) < 0.8
    assert error(found[0][1], found[1][1]) < 1e-4


@pytest.mark.parametrize(("waist", "width"), [(0.8, 1.3), (0.8, 500.0), (2.5, 4.0)])
def test_a_pulse_has_its_energy_however_tight_short_or_long(waist, width):
    (laser,) = Lasers(laboratory(0, waist=waist, width=width, energy=1e-3)[:1]).each
    nodes = laser.spectrum.rings(laser.spectrum.support.nodes(4.5, (9000, 60, 4)), 60)
    energy = nodes.energies(tuple(laser.strength * laser.spectrum.at(nodes))).sum()
    assert abs(energy / 1e-3 - 1) < 2e-9


class OwnStrength(AbstractSpectralPulse):
    """A user's Gaussian pulse of 1 J, which finds its strength on the waves that it is given."""

    def spectrum(self, offset, detuning, ndim):
        return jnp.exp(-(offset[1] ** 2 + offset[2] ** 2 + detuning**2))

    def strength(self, lattice):
        return lattice.energies(self._in_focus(lattice)).sum() ** -0.5

    def footprint(self):
        return self._outline(1e-4, self.focus, self.delay, [2.0, 2.0, 2.0])


def test_a_users_pulse_has_its_strength_in_any_direction():
    lasers = Lasers([OwnStrength(wavelength=0.8, **hx.orientation(x)) for x in (np.pi / 2, 1.0)])
    along_x, oblique = (laser.strength for laser in lasers.each)
    assert abs(oblique / along_x - 1) < 1e-12
