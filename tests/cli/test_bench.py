import jax
import pytest
from beamlines import m, pump, small_wire
from helpers import invoke

import hejax as hx
from hejax.cli import bench


@pytest.mark.slow
def test_every_known_answer_is_right_on_all_devices():
    done = invoke("bench", "--points", 36)
    assert done.exit_code == 0 and "All 15 answers are right" in done.output, done.output
    assert all(f"{n} devices" in done.output for n in (2, 4, 8)) and "efficient" in done.output


def test_a_wrong_answer_a_warning_and_a_crash_each_fail_and_stop_no_other(monkeypatch):
    def warns():
        hx.FocusedPulse(energy=1, wavelength=800, duration=5, waist=2, **hx.orientation(0))
        return 0.0

    runs = lambda: 2e-3, lambda: float("nan"), warns, lambda: 1 / 0, lambda: 5e-4
    given = [bench.Check("stencil", "double", "made up", run, 1e-3) for run in runs]
    monkeypatch.setattr(bench, "checks", lambda points: given)
    done = invoke("bench")
    assert done.exit_code == 1 and "4 of 5 checks failed" in done.output
    assert "is taken in µm" in done.output and "ZeroDivisionError" in done.output


def for_cuda(function, setup):
    return jax.jit(jax.grad(function)).trace(setup).lower(lowering_platforms=("cuda",)).as_text()


def test_a_split_stencil_has_no_round_trip_and_no_hint_for_cpus_on_a_gpu():
    wave = hx.PlaneWave(amplitude=1e-3, wavelength=4, direction=1, polarization=(0, 1))
    setup = hx.Simulation(
        hx.Grid(size=(4, 4), shape=(48, 16)), [wave], scheme=hx.Stencil(3), end=0.1
    )
    mesh = hx.make_mesh(setup, 2)
    text = for_cuda(lambda x: hx.energy(hx.simulate(x, mesh=mesh)), setup)
    assert "collective_permute" in text and "callback" not in text
    assert "2x24x16xf64" not in text  # as `together` doubles arrays
    on_cpu = jax.jit(lambda x: hx.energy(hx.simulate(x, mesh=mesh))).lower(setup).as_text()
    assert "2x24x16xf64" in on_cpu


@pytest.mark.slow
def test_a_beamlines_gradient_has_no_round_trip_on_a_gpu():
    line = small_wire()
    collision = hx.Collision([line, pump()], tolerance=0.01)
    shots = hx.Shots(hx.Camera(line, 5.4 * m, size=10, systematic=1e-9), off_shots=1)

    def of(width):
        return shots(hx.scatter(hx.with_parameters(collision, {"pulses[0].slit.size[0]": width})))

    text = for_cuda(of, 35.0)
    assert "stablehlo.fft" in text and "callback" not in text
