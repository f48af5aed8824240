"""The stencil's derivatives are the same whether they are fused, tiled, or sent ahead of halos."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import error, near, smooth_field
from jax.sharding import Mesh

import hejax as hx
from hejax.numerics.sharding import Domain, with_halos
from hejax.solvers.grid.schemes import derivatives
from hejax.solvers.grid.schemes.derivatives import Term, combine, tile_width
from hejax.system import capacity


def random_problem(seed, shape):
    """Three inputs, and terms along every axis that add up to two outputs."""
    rng = np.random.default_rng(seed)

    def weights(count):
        chosen = rng.permutation(count)[:2].tolist()
        return tuple((index, int(rng.choice([-2, -1, 1, 3]))) for index in chosen)

    terms = [Term(None, 1, ((0, 1), (1, -1), (2, 2)), ((0, 1),))]
    terms += [Term(i, sign, weights(3), weights(2)) for i in range(len(shape)) for sign in (1, -1)]
    return tuple(terms), rng.normal(size=(3, *shape))


def by_rolling(terms, arrays, order, spacing):
    found = np.zeros((2, *arrays.shape[1:]))
    for axis, sign, takes, gives in terms:
        value = sum(weight * arrays[index] for index, weight in takes)
        if axis is not None:
            weights = hx.stencil_weights(order).items()
            value = sum(float(s) * np.roll(value, -sign * nu, axis) for nu, s in weights)
            value *= sign / spacing[axis]
        for index, weight in gives:
            found[index] += weight * value
    return found


def domain_of(shape, split=None):
    devices = None if split is None else np.reshape(jax.devices()[: math.prod(split)], split)
    mesh = None if split is None else Mesh(devices, tuple("xyz"[: len(split)]))
    return Domain.over(hx.Grid((3.0, 2.0, 5.0)[: len(shape)], shape), mesh)


@pytest.mark.parametrize(
    ("shape", "order", "split"),
    [
        ((5,), 13, None),
        ((9, 256), 4, None),
        ((3, 12, 32), 13, None),
        ((8, 14, 70), 3, (2, 2, 1)),
        ((12, 7, 64), 2, (4, 1, 1)),
    ],
)
def test_tiles_change_neither_a_derivative_nor_its_transpose(shape, order, split, monkeypatch):
    monkeypatch.setattr(capacity, "cache_per_core", lambda: 16_000)
    (terms, arrays), domain = random_problem(len(shape), shape), domain_of(shape, split)

    def apply(arrays):
        return jnp.stack(domain.local(lambda x, _: combine(x, terms, order, domain), list(arrays)))

    expected = by_rolling(terms, arrays, order, domain.grid.spacing)
    assert error(jax.jit(jax.vmap(apply))(np.stack([arrays, -arrays]))[1], -expected) < 1e-14
    other = np.random.default_rng(1).normal(size=expected.shape)
    pulled = jax.jit(jax.grad(lambda x: jnp.vdot(apply(x), other)))(arrays)
    assert np.vdot(pulled, arrays) == near(np.vdot(other, expected), 1e-11)


@pytest.mark.parametrize(("shape", "split"), [((64,), (4,)), ((32, 48), (2, 3)), ((6, 32), (2, 2))])
@pytest.mark.parametrize("is_transposed", [False, True])
def test_thick_shards_work_on_while_their_halos_travel(shape, split, is_transposed):
    (terms, arrays), domain = random_problem(2, shape), domain_of(shape, split)
    operator = derivatives._Operator(terms, 3, tuple(domain.grid.spacing), split, is_transposed)

    def apply(arrays):
        return domain.local(lambda x, _: operator(x, math.inf, overlaps=True), list(arrays))

    assert error(jax.jit(apply)(arrays), by_rolling(terms, arrays, 3, domain.grid.spacing)) < 1e-14


def test_only_the_edges_of_a_thick_shard_need_the_messages():
    def padded_arrays_wait(points):
        (terms, arrays), domain = random_problem(0, (points,)), domain_of((points,), (2,))
        operator = derivatives._Operator(terms, 3, (1.0,), (2,))
        traced = jax.make_jaxpr(domain.local, static_argnums=0)(
            lambda x, _: operator(x, math.inf, overlaps=True), list(arrays)
        )
        waiting = set()
        for step in traced.eqns[0].params["jaxpr"].eqns:
            if step.primitive.name == "ppermute" or waiting & set(map(id, step.invars)):
                waiting |= set(map(id, step.outvars))
                if any(math.prod(x.aval.shape[-1:]) > points // 2 for x in step.outvars):
                    return True
        return False

    assert padded_arrays_wait(30) and not padded_arrays_wait(32)


def test_a_tile_fits_the_cache_and_divides_its_axis():
    assert tile_width((10**6,), 720, 2**20) is tile_width((1024, 1024), 720, 2**21) is None
    assert tile_width((160, 160, 160), 720, 2**21) == 8
    assert tile_width((64, 4099), 720, 2**21) is None  # a prime: tiles of one point would be slower
    for *shape, cache in np.random.default_rng(0).integers(64, [500] * 3 + [2**22], (200, 4)):
        width = tile_width(shape, 720, cache)
        assert shape[1] % width == 0 and (width == 1 or 720 * width * shape[2] <= cache / 2)


def test_a_tiled_run_and_its_gradient_are_those_of_a_whole_one(monkeypatch):
    fields = smooth_field((6, 8, 32))

    def run(cache):
        def loss(fields):
            pulses, grid = [hx.SampledField(fields)], hx.Grid((1, 1, 4), fields.shape[1:])
            sim = hx.Simulation(grid, pulses, 0.2, scheme=hx.Stencil(2))
            return jnp.sum(hx.simulate(sim, signal=True).signal ** 2)

        monkeypatch.setattr(capacity, "cache_per_core", lambda: cache)
        lowered = jax.jit(jax.value_and_grad(loss)).lower(fields)
        return "<4x6x2x32xf64>" in lowered.as_text(), *lowered.compile()(fields)

    (is_tiled, value, gradient), whole = run(32_000), run(2**21)
    assert is_tiled and not whole[0]
    assert value == near(whole[1], 1e-13) and error(gradient, whole[2]) < 1e-13


def test_the_cache_is_read_from_the_system_and_shared_among_its_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(capacity, "_ROOT", tmp_path)
    assert capacity.cache_per_core.__wrapped__() == 2**20
    for index, texts in enumerate([("1", "48K", "0"), ("2", "1536K", "0-1,8"), ("3", "9M", "0-9")]):
        (folder := tmp_path / f"sys/devices/system/cpu/cpu0/cache/index{index}").mkdir(parents=True)
        for name, text in zip(("level", "size", "shared_cpu_list"), texts):
            (folder / name).write_text(text + "\n")
    assert capacity.cache_per_core.__wrapped__() == 512 * 1024


@pytest.mark.parametrize("split", [None, (1, 2), (2, 4)])
def test_the_released_derivative_and_halos_are_those_of_rolled_arrays(split):
    differentiate = hx.schemes.differences.differentiate
    arrays, domain = np.random.default_rng(0).normal(size=(2, 6, 16)), domain_of((6, 16), split)

    def on_shard(x, _):
        wide = with_halos(x, [(3, 0), (1, 2)], -1, "y", domain.split[1])
        return *differentiate(x, (1, -1), 1, 4, domain), wide[0][:, :-3], wide[1][:, 3:]

    found = jax.jit(lambda x: domain.local(on_shard, x))(list(arrays))
    terms = [Term(1, sign, ((i, 1),), ((i, 1),)) for i, sign in enumerate((1, -1))]
    assert error(jnp.stack(found[:2]), by_rolling(terms, arrays, 4, domain.grid.spacing)) < 1e-14
    assert np.array_equal(found[2:], [np.roll(arrays[0], 3, 1), np.roll(arrays[1], -2, 1)])
