"""Gradients, scans, means and optima of a beamline."""

import jax
import numpy as np
import pytest
from beamlines import K, m, probe, pump, small_wire
from helpers import near
from scipy import special

import hejax as hx
from hejax.solvers.beamline import propagation


def pinhole(**outline):
    """A focus, and an opening behind it whose centre a camera looks at."""
    optics = [hx.Lens(at=-m, focal_length=m), hx.Aperture(at=m, name="slit", **outline)]
    line = hx.Beamline(probe(waist=30), optics)
    return line.replace(cameras=[hx.Camera(line, 3 * m, size=20)])


def on_its_camera(result):
    return hx.laser_photons(result, result.pulses[0].cameras[0])


@pytest.mark.parametrize("key, outline", [("diameter", 40), ("size[0]", (40, 50))])
def test_gradients_pass_through_a_hard_edge(key, outline):
    collision = hx.Collision([pinhole(**{key.removesuffix("[0]"): outline})], tolerance=1e-6)
    values = {f"slit.{key}": 40, "slit.offset[0]": 2, "slit.at": m, "cameras[0].offset[0]": 3}
    start, steps = np.array([*values.values()]), np.array([1e-3, 1e-3, 10, 1e-3])
    names = [f"pulses[0].{name}" for name in values]
    collision = hx.with_parameters(collision, dict(zip(names, start))).replace()

    def count(point):
        return on_its_camera(hx.scatter(hx.with_parameters(collision, dict(zip(names, point)))))

    compiled = jax.jit(jax.value_and_grad(count))
    value, gradient = compiled(start)
    assert value == near(count(start))
    differences = [(count(start + h) - count(start - h)) / (2 * h.sum()) for h in np.diag(steps)]
    np.testing.assert_allclose(gradient, differences, 1e-5)
    assert np.isnan(compiled(start * [30, 1, 1, 1])[0])  # far beyond the plan


@pytest.mark.parametrize("teeth", [1, 2, 5])
def test_a_plan_with_room_to_spare_fits_its_own_values(teeth):
    line = pinhole(size=(40, 50), serration=8, teeth=teeth)
    beams, sensor = propagation.Beams(line, (), None), line.cameras[0].sensor
    plan = propagation.plan(propagation.Job(("laser",), 0, 1e-3), line, [beams], sensor, 1e9, 0.35)
    assert propagation.fields(beams, sensor, plan).fits


@pytest.mark.slow
def test_the_shots_of_a_dark_field_have_a_gradient():
    line = small_wire()
    collision, shots = hx.Collision([line, pump()]), hx.Shots(hx.Camera(line, 5.4 * m, size=10))

    def of(point):
        values = {"pulses[0].slit.size[0]": point[0], "pulses[1].waist": point[1]}
        return shots(hx.scatter(hx.with_parameters(collision, values)))

    start = np.array([35, 1.3])
    differences = [(of(start + h) - of(start - h)) / 2e-3 for h in 1e-3 * np.eye(2)]
    np.testing.assert_allclose(jax.jit(jax.grad(of))(start), differences, 1e-4)


def focus_on_a_pixel():
    line = hx.Beamline(probe(waist=30), [hx.Lens(at=-m, focal_length=m, size=300, name="lens")])
    return hx.Collision([line.replace(cameras=[hx.Camera(line, 0, size=(2, 20))])])


def share_within(half, deviation):
    """Of a Gaussian focus, whose middle jitters."""
    return 1e12 * special.erf(half / np.hypot(m / (K * 30), deviation) / 2**0.5)


def test_a_scan_varies_a_camera():
    widths = np.array([0.5, 1, 4])
    table = hx.scan(on_its_camera, focus_on_a_pixel(), {"pulses[0].cameras[0].size[0]": widths})
    np.testing.assert_allclose(table.on_its_camera, share_within(widths / 2, 0), 1e-6)


def test_jitter_covers_the_pointing_and_a_moved_lens():
    jitter = {"pulses[0].tilt[0]": 0.6 * hx.units.urad, "pulses[0].lens.offset[0]": 0.3}
    mean = hx.average(on_its_camera, focus_on_a_pixel(), jitter, progress=False)
    assert abs(mean.mean - share_within(1, np.hypot(0.6, 0.3))) <= mean.error < 0.01 * mean.mean


def test_an_optimum_finds_the_focal_length():
    start = hx.with_parameters(focus_on_a_pixel(), {"pulses[0].lens.focal_length": 1.03 * m})
    free = {"pulses[0].lens.focal_length": (0.95 * m, 1.05 * m)}
    study = hx.optimize(on_its_camera, start.replace(), free, progress=False)
    assert study.status == "converged"
    assert study.parameters["pulses[0].lens.focal_length"] == near(m, 1e-4)
