import re
import subprocess
import sys
import tracemalloc
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import (
    ROOT,
    coarse,
    error,
    free_port,
    near,
    on_loopback,
    quick_environment,
    smooth_field,
)
from jax.flatten_util import ravel_pytree
from jax.sharding import Mesh

import hejax as hx
from hejax.numerics.fft import fft, ifft
from hejax.numerics.sharding import Domain


def mesh_of(*shape):
    return Mesh(
        np.array(jax.devices()[: np.prod(shape)]).reshape(shape), tuple("abc"[: len(shape)])
    )


@pytest.mark.parametrize(
    ("shape", "split"),
    [((64,), (4,)), ((24, 5), (8,)), ((6, 10, 14), (2, 2, 2)), ((3, 8, 5), (1, 4))],
)
def test_the_distributed_fft_is_numpys(shape, split):
    domain = Domain.over(hx.Grid((1.0,) * len(shape), shape), mesh_of(*split))
    x = np.random.default_rng(0).normal(size=(2, *shape))
    there, back = jax.jit(lambda x: (fft(domain, x), ifft(domain, fft(domain, x))))(x)
    assert error(there, np.fft.fftn(x, axes=range(1, x.ndim))) < 1e-14 and error(back, x) < 1e-14


def collision(shape, scheme):
    ndim = len(shape)
    shared = {
        "polarization": (0, 0.6, 0.8),
        "waist": 1.2,
        "width": 1.1,
        "focus": (3.0, 2.5, 2.0),
        "delay": 0.2,
    }
    short = 0.2 if isinstance(scheme, hx.Envelope) else 2.0
    probe = hx.GaussianBeam(amplitude=0.01, wavelength=short, direction=(1,), **shared)
    pump = hx.FocusedPulse(
        energy=1e5, wavelength=2.0, direction=(-1,), **shared | {"polarization": (0, 1)}
    )
    with coarse():
        return hx.Simulation(
            hx.Grid((6.0, 5.0, 4.0)[:ndim], shape), [probe, pump], 0.6, scheme=scheme
        )


CASES = [
    ((48,), (4,), hx.Stencil(4)),
    ((24, 20), (2, 2), hx.Stencil(13)),
    pytest.param((16, 12, 10), (2, 2, 2), hx.Stencil(3), marks=pytest.mark.slow),
    ((16, 12, 10), (2,), hx.Spectral()),
    pytest.param((24, 20), (4, 2), hx.Envelope(0, False), marks=pytest.mark.slow),
]


@pytest.mark.parametrize(("shape", "split", "scheme"), CASES)
def test_results_and_gradients_match_one_device_without_gathering(shape, split, scheme):
    sim = collision(shape, scheme)
    values = {"pulses[0].amplitude": 0.01, "pulses[1].delay": 0.2, "vacuum.alpha": 0.007}

    def compiled(mesh):
        def photons(values):
            result = hx.simulate(hx.with_parameters(sim, values), signal=True, mesh=mesh)
            return hx.signal_photons(result), (result.fields, result.signal)

        return jax.jit(jax.value_and_grad(photons, has_aux=True)).lower(values).compile()

    program = compiled(mesh_of(*split))
    ((value, arrays), gradient), ((value_1, arrays_1), gradient_1) = (
        program(values),
        compiled(None)(values),
    )
    assert (
        len(arrays[0].sharding.device_set) == np.prod(split) and not arrays[0].is_fully_replicated
    )
    assert value == near(value_1, rel=1e-12)
    assert all(error(a, b) < 1e-12 for a, b in zip(arrays, arrays_1))
    assert error(ravel_pytree(gradient)[0], ravel_pytree(gradient_1)[0]) < 1e-12
    text = program.as_text()
    assert "all-gather" not in text
    assert not re.search(rf"\[(\d+,)*{','.join(map(str, shape))}\]", text), (
        "a device holds a whole field"
    )


def in_one_of_two_processes(port, rank):
    from hejax.scenario.runs import launch

    launch.start(None, True, f"127.0.0.1:{port}", 2, rank)
    field = hx.SampledField(smooth_field((16, 10)))
    sim = hx.Simulation(hx.Grid((2, 2), (16, 10)), [field], 0.5, scheme=hx.Stencil(3))

    def run(mesh):
        def photons(scale):
            scaled = sim.replace(pulses=[hx.SampledField(scale[:, None, None] * field.fields)])
            result = hx.simulate(scaled, signal=True, mesh=mesh)
            return hx.signal_photons(result), (result.fields, result.signal)

        return jax.tree.leaves(jax.jit(jax.value_and_grad(photons, has_aux=True))(np.ones(6)))

    for split, whole in zip(run(hx.make_mesh(sim)), run(None)):
        (shard,) = split.addressable_shards
        assert error(shard.data, np.asarray(whole)[shard.index]) < 1e-12
        assert split.ndim < 4 or shard.data.size == split.size // 2


@pytest.mark.skipif(not on_loopback(), reason="this host's name does not resolve to loopback")
def test_fields_and_gradients_in_two_processes():
    call = f"import sys; sys.path.append({str(ROOT / 'tests')!r}); import test_sharding; "
    call += f"test_sharding.in_one_of_two_processes({free_port()}, {{}})"
    commands = [[sys.executable, "-c", call.format(rank)] for rank in range(2)]
    options = {"cwd": Path(__file__).parent, "env": quick_environment()}
    processes = [subprocess.Popen(command, **options) for command in commands]
    try:
        assert [process.wait(timeout=200) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()


def test_halos_are_as_deep_as_the_stencil():
    sim = hx.Simulation(hx.Grid((4, 4), (32, 10)), [hx.SampledField(smooth_field((32, 10)))], 1.0)
    text = jax.jit(lambda s: hx.simulate(s, mesh=mesh_of(4)).fields).lower(sim).as_text()
    messages = re.findall(r"collective_permute.*\(tensor<(\w+)xf64>\)", text)
    assert messages == ["6x7x10"] * 2  # one to each neighbour


def test_an_eager_run_with_a_sampled_field_and_observables():
    field = hx.SampledField(smooth_field((32, 16)))
    sim = hx.Simulation(hx.Grid((4, 4), (32, 16)), [field], 1.0, scheme=hx.Stencil(5))
    observe = {
        "energy": hx.energy,
        "spectrum": hx.spectrum,
        "sky": lambda r: hx.sky_map(r, bins=4, refine=(2, 1)).density,
    }
    explicit = jax.make_mesh((2, 4), ("y", "x"))
    many, one = (
        hx.simulate(sim, signal=True, observe=observe, mesh=m).observed for m in (explicit, None)
    )
    assert all(error(many[name], one[name]) < 1e-12 for name in observe)
    assert jnp.abs(one["sky"]).max() > 0


@pytest.mark.parametrize("name", ["fields.npy", "fields.bin"])
def test_sampled_fields_are_read_from_disk_shard_by_shard(name, tmp_path, monkeypatch):
    monkeypatch.setattr("hejax.physics.pulses.sampled._SLAB", 2**12)
    fields, path = smooth_field((512, 256)), tmp_path / name
    np.save(path, fields) if name.endswith("npy") else fields.T.tofile(path)
    (tmp_path / "s.toml").write_text(
        '[grid]\nsize = ["4 um", "2 um"]\nshape = [512, 256]\n[time]\nend = 0\n'
        f'[[pulse]]\nkind = "file"\npath = "{name}"\n'
    )
    whole = hx.load_scenario(tmp_path / "s.toml")
    tracemalloc.start()
    scenario = hx.load_scenario(tmp_path / "s.toml", devices=4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < fields.nbytes / 4 and scenario.to_toml() == whole.to_toml()
    (result,) = hx.stream(scenario.simulation, mesh=mesh_of(2, 2))
    assert np.array_equal(result.fields[0], fields)
    assert result.simulation.pulses[0].fields.addressable_data(0).shape == (6, 256, 128)
    fields[4, -1, -1] = np.nan
    np.save(tmp_path / "bad.npy", fields)
    with pytest.raises(hx.InputError, match="NaN"):
        hx.read_fields(tmp_path / "bad.npy", result.grid, mapped=True)


@pytest.mark.filterwarnings("error:A large amount of constants")
def test_a_study_and_a_scan_leave_a_sampled_field_split(request):
    fields = smooth_field((64, 32))
    sim = hx.Simulation(hx.Grid((4, 2), (64, 32)), [hx.SampledField(fields)], 0.0)
    options = {"mesh": mesh_of(2, 2), "signal": False, "progress": False}
    option = "jax_captured_constants_warn_bytes"
    before = getattr(jax.config, option)
    request.addfinalizer(lambda: jax.config.update(option, before))
    jax.config.update(option, fields.nbytes // 2)

    def objective(result):
        return (result.fields**2).sum() * result.simulation.vacuum.alpha

    table = hx.scan(objective, sim, {"vacuum.alpha": [0.01, 0.02]}, **options)
    study = hx.optimize(objective, sim, ["vacuum.alpha"], steps=0, **options)
    assert error(table.objective, (fields**2).sum() * np.array([0.01, 0.02])) < 1e-12
    assert study.value == near((fields**2).sum() * hx.units.alpha, rel=1e-12)


def test_meshes_that_do_not_fit_are_refused_with_one_that_does(no_compiling):
    sim = hx.Simulation(hx.Grid((4, 4), (30, 56)), [], 1.0)
    with pytest.raises(
        hx.InputError, match=r"do not divide.*mesh of shape \(1, 4\).*grid of shape \(32, 56\)"
    ):
        hx.simulate(sim, mesh=mesh_of(4))
    with pytest.raises(hx.InputError, match=r"thinner than the stencil's halo of 7.*\(42, 56\)"):
        hx.simulate(sim, mesh=mesh_of(6))
    with pytest.raises(hx.InputError, match=r"multiple of 16 points. Use \(48,\)"):
        hx.simulate(hx.Simulation(hx.Grid(4, 36), [], 1.0, scheme=hx.Spectral()), mesh=mesh_of(4))
    assert hx.make_mesh(sim, 8).axis_sizes == (2, 4)
