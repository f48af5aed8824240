"""The terms of the source, by which pulses' waves they absorb and emit.

A channel such as "0+1-1" takes a photon from pulses 0 and 1, and gives one back to pulse 1.
"""

import collections
import functools
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from hejax.errors import InputError
from hejax.numerics.programs import Program
from hejax.numerics.tracing import is_traced, xp
from hejax.numerics.types import Scalar
from hejax.numerics.xla import store
from hejax.physics.vacuum import AbstractVacuum, QuarticVacuum

_LARGEST_REST = 0.1  # the share of the response that the two terms may leave out


class Channel(NamedTuple):
    """The indices of the pulses that lose a photon, and of those that gain one. Together they are
    its `legs`. The scattered photon is not listed."""

    absorbed: tuple[int, ...]
    emitted: tuple[int, ...] = ()

    @staticmethod
    def named(name: Any) -> "Channel":
        text = str(name).replace("−", "-").replace(" ", "")
        if not re.fullmatch(r"\+?\d+([+-]\d+)*", text):
            raise InputError(
                "channels", f"{name!r:.60} names no channel. Write one such as '0+1-1'."
            )
        legs = re.findall(r"([+-]?)(\d+)", text)
        return Channel(
            tuple(sorted(int(pulse) for sign, pulse in legs if sign != "-")),
            tuple(sorted(int(pulse) for sign, pulse in legs if sign == "-")),
        )

    @property
    def name(self) -> str:
        """A pulse that gets its photon back comes last among those absorbed."""
        back = collections.Counter(self.absorbed) & collections.Counter(self.emitted)
        kept = collections.Counter(self.absorbed) - back
        absorbed = "+".join(map(str, [*kept.elements(), *back.elements()]))
        return "-".join([absorbed, *map(str, self.emitted)])

    @property
    def legs(self) -> tuple[int, ...]:
        return self.absorbed + self.emitted

    @property
    def signs(self) -> tuple[int, ...]:
        return (1,) * len(self.absorbed) + (-1,) * len(self.emitted)

    def net(self, pulses: int) -> tuple[int, ...]:
        """For each pulse: its photons that are absorbed, less those that are emitted."""
        return tuple(self.absorbed.count(x) - self.emitted.count(x) for x in range(pulses))

    @property
    def share(self) -> float:
        """One over the number of ways to swap equal legs."""
        repeats = collections.Counter(zip(self.legs, self.signs, strict=True)).values()
        return 1 / math.prod(map(math.factorial, repeats))


@functools.cache
def possible(pulses: int, legs: int) -> tuple[Channel, ...]:
    """The channels that energy and momentum allow: light neither fuses to one photon nor decays."""
    choose = functools.partial(itertools.combinations_with_replacement, range(pulses))
    return tuple(
        Channel(absorbed, emitted)
        for count in range(legs - 1, 1, -1)
        for absorbed, emitted in itertools.product(choose(count), choose(legs - count))
    )


def pairings(legs: Sequence[int]) -> Iterator[tuple[list[tuple[int, int]], int]]:
    """Each way to pair all legs but one, with that one."""
    if len(legs) == 1:
        yield [], legs[0]
        return
    first, *rest = legs
    for pairs, last in pairings(rest[1:]) if len(rest) > 1 else ():
        yield [*pairs, (rest[0], last)], first
    for partner in rest:
        for pairs, single in pairings([leg for leg in rest if leg != partner]):
            yield [(first, partner), *pairs], single


@Program
def derivatives(vacuum: AbstractVacuum, amplitude: Scalar) -> tuple[Array, Array, Array]:
    """L's second and third derivatives in (F, G) at zero field: those of four and six photons.

    Last comes the share of the response that they leave out at an amplitude.
    """
    hessian = jax.jacfwd(jax.jacfwd(lambda x: vacuum(x[0], x[1]) + 0 * x[0]))
    second, third = hessian(jnp.zeros(2)), jax.jacfwd(hessian)(jnp.zeros(2))
    point = amplitude**2 / 2 * jnp.array([-1.0, 0.7])
    series = second + third @ point
    rest = jnp.abs(hessian(point) - series).max() / (jnp.abs(series).max() + 1e-300)
    return second, third, jax.lax.stop_gradient(rest)


class Coupling(NamedTuple):
    """The strength of the vacuum's response: the two `tensors` of `derivatives`, and the share
    `rest` that they leave out."""

    tensors: tuple[Any, Any]
    rest: Any

    @staticmethod
    def of(vacuum: AbstractVacuum, amplitude: Scalar) -> "Coupling":
        """For fields up to an amplitude. A known vacuum is refused if that series does not hold."""
        if type(vacuum) is QuarticVacuum and not is_traced(vacuum):  # so a reach compiles nothing
            second = 2 * np.diag([vacuum(1.0, 0.0), vacuum(0.0, 1.0)])
            return Coupling((second, np.zeros((2, 2, 2))), np.zeros(()))
        found = derivatives(vacuum, xp.asarray(amplitude, float))
        if is_traced(found):
            return Coupling(found[:2], found[2])
        second, third, rest = jax.device_get(found)
        if not (np.isfinite(third).all() and rest < _LARGEST_REST):
            raise InputError(
                "vacuum",
                f"at {amplitude:.2g} E_cr its Lagrangian is not a series of four- and six-photon "
                "terms, and a Collision takes no others. Use hx.Simulation (the spectral scheme).",
            )
        return Coupling((second, third), rest)


def source(tensor: Array, legs: Sequence[Complex[Array, "6 n"]]) -> Complex[Array, "6 n"]:
    """(P, M) of distinct legs (E, B), from the derivative of L that has as many photons."""
    pairs, singles = map(np.array, zip(*pairings(range(len(legs))), strict=True))
    # The derivatives of F and G with respect to (E, B).
    signs = np.repeat([1.0, -1.0], 3)[:, None]
    gradients = [(leg * signs, store(leg.reshape(2, 3, -1)[::-1].reshape(6, -1))) for leg in legs]

    @functools.cache
    def invariants(a: int, b: int) -> list[Array]:
        return store([(legs[a] * gradient).sum(axis=0, keepdims=True) for gradient in gradients[b]])

    def contract(part: Array, rest: np.ndarray) -> Array:
        if not len(rest):
            return part
        f, g = invariants(*rest[0].tolist())
        return contract(part[0], rest[1:]) * f + contract(part[1], rest[1:]) * g

    total: Any = 0.0
    for single in range(len(legs)):
        for part, gradient in zip(tensor, gradients[single], strict=True):
            total += store(sum(contract(part, way) for way in pairs[singles == single])) * gradient
    return total
