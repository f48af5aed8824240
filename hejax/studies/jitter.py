"""Parameters that change from shot to shot, as functions of standard normal numbers z."""

import functools
import itertools
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hejax.errors import InputError, Kind, warn
from hejax.numerics.arguments import as_array
from hejax.numerics.tracing import xp
from hejax.physics.pulses import Footprint
from hejax.solvers.base import AbstractSetup, Setup

from .parameters import Parameter, assign
from .space import POSITIVE, natural_scale

Deviations = Mapping[str, Any]
Values = Mapping[str, Any]

_PLACES = ("focus", "center", "delay", "pointing")
_STRENGTHS = ("energy", "power", "intensity", "amplitude")
_MISS = 12.0
"""Two pulses miss if the product of their envelopes stays below exp(−12)."""
_SPAN = 3.0  # in standard deviations: what a plan is made for


class _Term(NamedTuple):
    parameter: Parameter
    deviation: float
    is_share: bool


def _terms(setup: AbstractSetup, name: str, given: Any) -> list[_Term]:
    parameter = Parameter.find(setup, name)
    nominal, is_share = parameter.value(setup), isinstance(given, str)
    if is_share:
        if not (percent := re.fullmatch(r"\s*(\d+\.?\d*(e-?\d+)?)\s*%\s*", given)):
            raise InputError(name, f"got {given!r:.60}. Give a number, or a share such as '3%'.")
        if parameter.is_angle or parameter.kind in _PLACES or not nominal.any():
            raise InputError(name, "a share of it means nothing. Give its deviation itself.")
        given = float(percent[1]) / 100
    deviations = as_array(name, given)
    if deviations.shape not in ((), nominal.shape) or (deviations < 0).any():
        fix = "Give one standard deviation, or one for each component, of zero or more."
        raise InputError(name, f"got {given!r:.60}. {fix}")
    largest = float(deviations.max())
    if parameter.unit == "rad" and largest >= 1 and parameter.kind != "phase":
        cause = f"a jitter of {largest:g} is taken in radians"
        warn(name, cause, "For degrees, use hx.units.deg.", kind=Kind.WRONG_UNIT)
    if parameter.kind in _PLACES and 0 < largest < 1e-4:
        cause = f"a jitter of {largest:g} is taken in µm"
        warn(name, cause, "Multiply by a unit of hx.units.", kind=Kind.WRONG_UNIT)
    if parameter.kind in POSITIVE and np.any(deviations > (1 if is_share else nominal)):
        raise InputError(name, "the jitter exceeds the value. Check its unit, or write it as '3%'.")
    return [
        _Term(Parameter(parameter.path, parameter.index + index), float(deviation), is_share)
        for index, deviation in np.ndenumerate(np.broadcast_to(deviations, nominal.shape))
        if deviation
    ]


class Jitter:
    """The numbers that jitter. Each is normal about its value, or log-normal if it is positive.

    The masks `moves` and `scales` tell which of them displace a pulse, and which set its strength.
    """

    def __init__(self, setup: AbstractSetup, deviations: Deviations) -> None:
        if not isinstance(deviations, Mapping) or not deviations:
            example = "{'pulses[1].pointing': 0.5, 'pulses[1].energy': '3%'}"
            raise InputError("jitter", f"give standard deviations by name, such as {example}.")
        self.terms = [x for name, given in deviations.items() for x in _terms(setup, name, given)]
        names = [term.parameter.name for term in self.terms]
        for name in {name for name in names if names.count(name) > 1}:
            raise InputError(name, "its jitter is given twice. Keep one.")
        self.moves = np.array([term.parameter.kind in _PLACES for term in self.terms], bool)
        self.scales = np.array([term.parameter.kind in _STRENGTHS for term in self.terms], bool)

    def __len__(self) -> int:
        return len(self.terms)

    def apply(self, setup: Setup, values: Values, z: Any) -> Setup:
        """The set-up with some values, and then the jitter on top of those."""
        named = {Parameter.find(setup, name).name: value for name, value in values.items()}
        for (parameter, deviation, _), number in zip(self.terms, z, strict=True):
            if parameter.is_angle:  # a traced pulse no longer tells its angles
                named[parameter.name] = named.get(parameter.name, parameter.value(setup))
                named[parameter.name] = named[parameter.name] + deviation * number
        setup = assign(setup, named)
        for (parameter, deviation, is_share), number in zip(self.terms, z, strict=True):
            if parameter.is_angle:
                continue
            old = parameter.entry(setup)
            size = deviation * old if is_share else deviation
            if parameter.kind in POSITIVE:
                spread = xp.sqrt(xp.log1p((size / old) ** 2))
                new = old * xp.exp(spread * number - spread**2 / 2)
            else:
                new = old + size * number
            setup = assign(setup, {parameter.name: new})
        return setup

    def sizes(self, setup: AbstractSetup) -> np.ndarray:
        """Each standard deviation, divided by a change of its parameter that matters much."""

        def size(term: _Term) -> float:
            value = term.parameter.value(setup)
            scale = natural_scale(term.parameter, setup, value) or abs(float(value))
            return term.deviation * (abs(float(value)) if term.is_share else 1) / scale

        return np.array([size(term) for term in self.terms])


def _rows(footprint: Footprint) -> np.ndarray:
    """The field is exp(−|rows @ (t, x, y, z)|²), about its peak."""
    rows = np.insert(footprint.frame[[0, 1, 2, 0]], 0, [-1, 0, 0, 0], axis=1)
    rows[0, 1:] *= footprint.speed
    rows[3] *= 1 - footprint.speed
    return rows / footprint.widths[[0, 1, 2, 1], None]


class Offsets:
    """How far the pulses are from hitting each other, as a function of the jitter z.

    It takes each pulse as a Gaussian, so that the logarithm of their overlap is quadratic in z.

    Attributes:
        nominal: The set-up with the given values, and no jitter.
        curvature: The matrix of second derivatives of −ln(overlap²) by z.
        centre: The z that contributes most to a mean: the peak of overlap² times its probability.
    """

    def __init__(self, jitter: Jitter, setup: AbstractSetup, values: Values) -> None:
        self.jitter, size = jitter, len(jitter)
        self.nominal = assign(setup, values)
        pulses = {i: pulse for i, pulse in enumerate(self.nominal.pulses) if pulse.footprint()}

        def events(z: np.ndarray) -> np.ndarray:
            footprints = [jitter.apply(setup, values, z).pulses[i].footprint() for i in pulses]
            return np.array([np.append(x.time, x.center) for x in footprints if x]).reshape(-1, 4)

        first = events(np.zeros(size))
        gradient = np.zeros((*first.shape, size))
        for index in np.flatnonzero(jitter.moves):
            gradient[..., index] = events(np.eye(size)[index]) - first
        affine = np.concatenate([first[..., None], gradient], axis=-1)
        rows = [_rows(x) for pulse in pulses.values() if (x := pulse.footprint())]
        wide = [_rows(x) for pulse in pulses.values() if (x := pulse.enclosure(1e-3))]
        core, self._gaps = (self._residuals(each, affine) for each in (rows, wide))
        stacked = 2 * core.reshape(-1, size + 1)
        self.curvature = stacked[:, 1:].T @ stacked[:, 1:]
        self.centre = -np.linalg.solve(
            self.curvature + np.eye(size), stacked[:, 1:].T @ stacked[:, 0]
        )

    @staticmethod
    def _residuals(rows: list[np.ndarray], affine: np.ndarray) -> np.ndarray:
        """Over (pair, 8, 1 + size): what remains of two offsets at the brightest common event."""
        found = []
        for a, b in itertools.combinations(range(len(rows)), 2):
            both = np.concatenate([rows[a], rows[b]])
            offsets = np.concatenate([rows[a] @ affine[a], rows[b] @ affine[b]])
            found.append(offsets - both @ np.linalg.pinv(both, 1e-9) @ offsets)
        return np.reshape(found, (-1, 8, affine.shape[-1]))

    def _nearest(self, z: np.ndarray) -> np.ndarray:
        gaps = self._gaps @ np.insert(z, 0, 1, axis=1).T
        return (gaps**2).sum(axis=1).min(axis=0) if len(gaps) else np.zeros(len(z))

    def clamped(self, z: np.ndarray, share: float = 1.0) -> np.ndarray:
        """Points (n, size), with those at which all pulses miss moved in until they only just do.

        That changes no count, and spares a solver pulses that are far apart.
        """
        limit = _MISS * share**2
        far = self._nearest(z) > limit
        if not far.any() or self._nearest(self.centre[None])[0] > _MISS / 3:
            return z
        away = (z - self.centre) * self.jitter.moves * far[:, None]
        low, high = np.zeros((len(z), 1)), np.ones((len(z), 1))
        for _ in range(40):
            middle = (low + high) / 2
            misses = self._nearest(z - middle * away)[:, None] > limit
            low, high = np.where(misses, middle, low), np.where(misses, high, middle)
        return z - low * away

    @functools.cached_property
    def steps(self) -> np.ndarray:
        """For each z, a step over which a count changes moderately."""
        others = self.jitter.sizes(self.nominal) * np.where(self.jitter.moves, 0.1, 3)
        return 1 / np.maximum(np.maximum(np.sqrt(np.diag(self.curvature)), others), 1)

    def spanning(self) -> np.ndarray:
        """The values of z for which a set-up is planned: along each axis, and at some corners."""
        points = [self.centre]
        for axis in np.flatnonzero(self.jitter.sizes(self.nominal) > 0.02):
            doublings = (
                2.0 ** np.arange(1, math.log2(_SPAN / self.steps[axis]))[:3] * self.steps[axis]
            )
            for sign in (1, -1):
                ends = [sign * _SPAN - self.centre[axis], *(sign * doublings)]
                points += [self.centre + end * np.eye(len(self.jitter))[axis] for end in ends]
        signs = np.random.default_rng(0).choice([-1, 1], (2, len(self.jitter)))
        corners = _SPAN / max(len(self.jitter), 1) ** 0.25 * np.concatenate([signs, -signs])
        return np.unique(self.clamped(np.concatenate([points, corners])).round(6), axis=0)
