"""What single precision can reach, and gradients that stay within its range."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.interpreters import ad
from jaxtyping import Array, PyTree

from hejax.errors import InputError, suggest, warn
from hejax.numerics.tracing import is_traced
from hejax.numerics.xla import linear_primitive

from .problem import AbstractSimulation
from .schemes.precision import response_at

PRECISIONS = ("double", "single")
LEAST_RESPONSE = 1e-28  # a signal's tails and its steps are some 1e-8 of it
_EPSILON = 2.0**-24
_GOAL = 1e-4
_DOUBLE = 'Use precision="double"'


def as_precision(key: str, value: Any) -> str:
    if value not in PRECISIONS:
        raise InputError(key, f"{value!r:.60} is unknown. {suggest(str(value)[:60], PRECISIONS)}")
    return str(value)


def drift(simulation: AbstractSimulation) -> float:
    """The relative error of the fields. A stencil's rounded weights shift its phases."""
    cells = (simulation.end - simulation.start) / min(simulation.grid.spacing)
    return _EPSILON * (20 + (cells / 2 if simulation.scheme.halo else 3 * math.sqrt(cells)))


def noise(simulation: AbstractSimulation) -> float:
    """That of the signal, where a pulse's round-off acts as a second pulse. Needs known values."""
    sizes = sorted(each.amplitude for each in simulation.footprints() if each and each.amplitude)
    if len(sizes) < 2 or simulation.scheme.carried is not None:
        return 0.0
    return 4 * _EPSILON * sizes[-1] / sizes[0]


def check(simulation: AbstractSimulation, **methods: Any) -> None:
    for key in (key for key, method in methods.items() if method is not None):
        raise InputError(key, f"single precision has its own steps. Leave it out. Or: {_DOUBLE}.")
    tolerance, reached = simulation.recipe.tolerance, drift(simulation)
    if simulation.recipe.chosen is not None and tolerance < reached:
        cause = (
            f"the grid was chosen for a tolerance of {tolerance:g}, and round-off is {reached:.0e}"
        )
        raise InputError("precision", f"{cause}. {_DOUBLE}, or a larger tolerance.")
    if is_traced(simulation):
        return
    if (faint := noise(simulation)) > 0.03:
        cause = "the weakest pulse is lost in the round-off of the strongest"
        fix = "make it stronger, which changes no probability, or carry it with the envelope scheme"
        raise InputError("precision", f"{cause}. {_DOUBLE}; or {fix}.")
    if reached + faint > max(_GOAL, tolerance):
        cause = (
            "a pulse is so much weaker than another" if faint > reached else "the run is so long"
        )
        warn(
            "precision", f"{cause} that the signal may be off by {reached + faint:.0e}. {_DOUBLE}."
        )


def is_in_range(vacuum: Any, unit: Array) -> Array:
    """Whether the vacuum's response to fields of this size survives."""
    double, single = jax.lax.stop_gradient(response_at(vacuum, unit))
    return (double == 0) | ((double > LEAST_RESPONSE) & (jnp.abs(single - double) < 1e-3 * double))


def out_of_range() -> InputError:
    cause = "the vacuum responds so weakly to these fields that the signal would underflow"
    return InputError("precision", f"{cause}. {_DOUBLE}.")


def _regauge(token: Array, *arrays: Array, step: str) -> Sequence[Array]:
    """`token` is a scalar, but for the axes that `vmap` puts first."""

    def times(factor: Array) -> list[Array]:
        return [x * factor.reshape(factor.shape + (1,) * (x.ndim - token.ndim)) for x in arrays]

    if step == "normalise":
        peaks = [jnp.abs(x).reshape(*token.shape, -1).max(axis=-1, initial=0) for x in arrays]
        size = jnp.maximum(jnp.stack(peaks).max(axis=0), 1e-280)
        return [size, *times(1 / size)]
    return [token, *(times(token) if step == "restore" else arrays)]


_regauge_p = linear_primitive(
    "regauge", _regauge, lambda step: {"step": {"enter": "restore", "leave": "normalise"}[step]}
)
_linear_jvp = ad.primitive_jvps[_regauge_p]


def _regauge_jvp(primals: Any, tangents: Any, step: str) -> Any:
    if step in ("normalise", "restore"):
        raise InputError("precision", f"single precision has no second derivatives. {_DOUBLE}.")
    return _linear_jvp(primals, tangents, step=step)


ad.primitive_jvps[_regauge_p] = _regauge_jvp


def with_gauged_gradients(solve: Callable[[], PyTree]) -> PyTree:
    """A count may be 1e-40, and so would be its cotangents. These are scaled to one where they
    come in, and back where they go out; a token carries the factor. Values do not change."""

    def through(tree: PyTree, token: Array, step: str) -> tuple[Array, PyTree]:
        leaves, structure = jax.tree.flatten(tree)
        live = [
            i for i, x in enumerate(leaves) if is_traced(x) and jnp.issubdtype(x.dtype, jnp.inexact)
        ]
        sizes: list[Any] = [1.0] * len(live)
        if step == "leave":
            peaks = (jax.lax.stop_gradient(jnp.abs(leaves[i]).max(initial=0)) for i in live)
            sizes = [jnp.ldexp(1.0, jnp.frexp(jnp.where(x > 0, x, 1.0))[1]) for x in peaks]
        scaled = (leaves[i] / size for i, size in zip(live, sizes, strict=True))
        token, *passed = _regauge_p.bind(token, *scaled, step=step)
        for i, size, array in zip(live, sizes, passed, strict=True):
            leaves[i] = array * size
        return token, jax.tree.unflatten(structure, leaves)

    token, program = through(eqx.filter_closure_convert(solve), jnp.zeros(()), "enter")
    return through(program(), token, "leave")[1]
