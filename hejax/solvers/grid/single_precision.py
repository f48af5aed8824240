"""What single precision can reach, and gradients that stay within its range."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.interpreters import ad
from jaxtyping import Array, PyTree

from hejax.errors import InputError, Kind, suggest, warn
from hejax.numerics.tracing import is_traced
from hejax.numerics.xla import linear_primitive

from .problem import AbstractSimulation
from .schemes.precision import response_at, unit_of
from .schemes.stencil import METHODS, Stencil

PRECISIONS = ("double", "single")
_EPSILON = 2.0**-24  # the relative round-off of a 32-bit float
_LEAST_RESPONSE = 1e-28  # a signal's tails and steps are some 1e-8 of it, and floats end at 1e-38
_LIMIT = 1e-4  # the signal's relative error above which a run warns, unless its tolerance is larger
_MOST_NOISE = 0.03  # and above which it is refused
# Empirical sizes of the round-off, in units of _EPSILON
_FIXED_DRIFT = 20  # that of the shortest run
_STENCIL_DRIFT = 0.5  # for each cell that light crosses, since rounded weights shift every phase
_RANDOM_DRIFT = 3  # times the root of those cells, since a Fourier scheme's errors add at random
_NOISE = 4  # of the strongest pulse's field
_DOUBLE = 'Use precision="double"'


def as_precision(key: str, value: Any) -> str:
    if value not in PRECISIONS:
        raise InputError(key, f"{value!r:.60} is unknown. {suggest(str(value)[:60], PRECISIONS)}")
    return str(value)


def drift(simulation: AbstractSimulation) -> float:
    """The relative error that round-off gives the fields by the end of the run."""
    cells = (simulation.end - simulation.start) / min(simulation.grid.spacing)
    growth = _STENCIL_DRIFT * cells if simulation.scheme.halo else _RANDOM_DRIFT * math.sqrt(cells)
    return _EPSILON * (_FIXED_DRIFT + growth)


def noise(simulation: AbstractSimulation) -> float:
    """The signal's relative error from the strongest pulse's round-off, which scatters just as the
    weakest pulse does. Needs known values."""
    sizes = sorted(each.amplitude for each in simulation.footprints() if each and each.amplitude)
    if len(sizes) < 2 or simulation.scheme.carried is not None:
        return 0.0
    return _NOISE * _EPSILON * sizes[-1] / sizes[0]


def check(simulation: AbstractSimulation, **methods: Any) -> None:
    """Refuse a run that single precision cannot do, and warn of one that it does poorly."""
    if isinstance(simulation.scheme, Stencil) and methods.get("solver") in METHODS.values():
        del methods["solver"]
    if given := [key for key, method in methods.items() if method is not None]:
        cause = "single precision has its own steps"
        raise InputError(given[0], f"{cause}. Leave it out. Or: {_DOUBLE}.")
    tolerance, reached = simulation.planned_tolerance, drift(simulation)
    if simulation.recipe.chosen is not None and tolerance < reached:
        cause = (
            f"the grid was chosen for a tolerance of {tolerance:g}, and round-off is {reached:.0e}"
        )
        raise InputError("precision", f"{cause}. {_DOUBLE}, or a larger tolerance.")
    if is_traced(simulation):
        return
    if (faint := noise(simulation)) > _MOST_NOISE:
        cause = "the weakest pulse is lost in the round-off of the strongest"
        fix = "make it stronger, which changes no probability, or carry it with the envelope scheme"
        raise InputError("precision", f"{cause}. {_DOUBLE}; or {fix}.")
    if (size := reached + faint) > max(_LIMIT, tolerance):
        why = "a pulse is so much weaker than another" if faint > reached else "the run is so long"
        cause = f"{why} that the signal may be off by {size:.0e}"
        warn("precision", cause, f"{_DOUBLE}.", kind=Kind.ROUND_OFF, size=size)


def is_in_range(vacuum: Any, unit: Array) -> Array:
    """Whether the vacuum's response to fields of this size survives in single precision."""
    double, single = jax.lax.stop_gradient(response_at(vacuum, unit))
    return (double == 0) | ((double > _LEAST_RESPONSE) & (jnp.abs(single - double) < 1e-3 * double))


def out_of_range() -> InputError:
    cause = "the vacuum responds so weakly to these fields that the signal would underflow"
    return InputError("precision", f"{cause}. {_DOUBLE}.")


def _rescale(token: Array, *arrays: Array, step: str) -> Sequence[Array]:
    """The identity at the steps "enter" and "leave". In a reverse pass these become "restore",
    which multiplies by `token`, and "normalise", which divides by the peak and puts it in `token`.

    `token` is a scalar, but for the axes that `vmap` puts first.
    """

    def times(factor: Array) -> list[Array]:
        return [x * factor.reshape(factor.shape + (1,) * (x.ndim - token.ndim)) for x in arrays]

    if step == "normalise":
        peaks = [jnp.abs(x).reshape(*token.shape, -1).max(axis=-1, initial=0) for x in arrays]
        size = jnp.maximum(jnp.stack(peaks).max(axis=0), 1e-280)
        return [size, *times(1 / size)]
    return [token, *(times(token) if step == "restore" else arrays)]


_rescale_p = linear_primitive(
    "rescale", _rescale, lambda step: {"step": {"enter": "restore", "leave": "normalise"}[step]}
)
_linear_jvp = ad.primitive_jvps[_rescale_p]


def _rescale_jvp(primals: Any, tangents: Any, step: str) -> Any:
    if step in ("normalise", "restore"):
        raise InputError("precision", f"single precision has no second derivatives. {_DOUBLE}.")
    return _linear_jvp(primals, tangents, step=step)


ad.primitive_jvps[_rescale_p] = _rescale_jvp


def with_scaled_cotangents(solve: Callable[[], PyTree]) -> PyTree:
    """`solve()`, with a reverse pass that stays within the range of single precision.

    A count may be 1e-40, and so would be its cotangents. They are scaled to one where they enter
    the reverse pass, and scaled back where they leave it. A token carries the factor.
    """

    def through(tree: PyTree, token: Array, step: str) -> tuple[Array, PyTree]:
        live, rest = eqx.partition(tree, lambda x: is_traced(x) and eqx.is_inexact_array(x))
        leaves, structure = jax.tree.flatten(live)
        units = [unit_of([leaf]) if step == "leave" else 1.0 for leaf in leaves]
        token, *passed = _rescale_p.bind(token, *map(operator.truediv, leaves, units), step=step)
        live = jax.tree.unflatten(structure, map(operator.mul, passed, units))
        return token, eqx.combine(live, rest)

    token, program = through(eqx.filter_closure_convert(solve), jnp.zeros(()), "enter")
    return through(program(), token, "leave")[1]
