"""A map from unconstrained numbers of order one to parameters within their bounds and budget."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from hejax.errors import InputError
from hejax.numerics.arguments import as_array, as_number, require_positive
from hejax.numerics.tracing import xp
from hejax.physics.optics.beamline import Beamline
from hejax.solvers.base import AbstractSetup

from .parameters import Parameter

Free = Sequence[str] | Mapping[str, tuple[ArrayLike, ArrayLike] | None]

POSITIVE = {
    *("waist", "width", "duration", "wavelength", "photon_energy", "energy", "photons", "scale"),
    *("spot", "power", "intensity", "f_number", "fill", "order", "length", "bandwidth"),
    *("diameter", "size", "softness", "serration", "radius", "number", "pixel", "density"),
    "transmission",
}
_LEAST_SHARE = 1e-6  # of a shared energy; at zero, the amplitude has no gradient
_ON_BOUND = 1e-3  # of the range
_FURTHER = 0.2  # a tenth of a positive parameter


@dataclasses.dataclass(frozen=True)
class _Axis:
    """One free parameter. Between bounds it is a sine of the optimiser's number, so that it can
    reach them; otherwise an exponential if it is positive, and linear if not."""

    name: str
    unit: str
    initial: np.ndarray
    bounds: tuple[np.ndarray, np.ndarray] | None
    scale: float | None

    def decode(self, u: Any, bounds: Any) -> Any:
        if bounds is not None:
            return bounds[0] + (bounds[1] - bounds[0]) * (1 + xp.sin(u)) / 2
        return self.initial * xp.exp(u / 2) if self.scale is None else self.initial + self.scale * u


def natural_scale(
    parameter: Parameter, simulation: AbstractSetup, initial: np.ndarray
) -> float | None:
    """A change of a parameter that matters much. None if it is positive, and so is scaled."""
    pulse, kind = parameter.pulse(simulation), parameter.kind
    if kind in POSITIVE:
        return None
    if isinstance(pulse, Beamline) and (scale := pulse.natural_scale(parameter.path[2:])):
        return scale
    if pulse is not None and (footprint := pulse.footprint()):
        if parameter.unit == "rad":
            return 1.0
        if kind in ("delay", "focus", "center", "pointing"):
            return float(footprint.widths.min())
        if kind == "aberrations":
            return 0.5 / float(footprint.wavenumber)
        if kind == "hole":
            return 0.2
        if kind == "chirp":
            return float(pulse.length) ** 2 / 2
        if kind in ("direction", "polarization"):
            return float(np.linalg.norm(getattr(pulse, kind)))
    return float(np.abs(initial).max()) or 1.0


def _bounds(name: str, given: Any, initial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    try:
        low, high = (np.broadcast_to(as_array(name, bound), initial.shape) for bound in given)
    except (TypeError, ValueError):
        raise InputError(
            name, f"got {given!r:.60}. Give finite bounds (low, high), or None."
        ) from None
    if not np.all(low < high):
        raise InputError(name, "the lower bound is not below the upper. Give (low, high).")
    slack = 1e-9 * (high - low)
    if np.any(initial < low - slack) or np.any(initial > high + slack):
        cause = f"it starts at {initial}, outside the bounds {low} to {high}"
        raise InputError(name, f"{cause}. Widen them, or start inside.")
    return low, high


class Space:
    """The free parameters of a study, as functions of the vector u that the optimiser moves.

    With `total_energy`, the free energies share it: each takes a part of what is left.
    """

    def __init__(self, simulation: AbstractSetup, free: Free, total_energy: float | None) -> None:
        wanted = (
            free
            if isinstance(free, Mapping)
            else dict.fromkeys([free] if isinstance(free, str) else free)
        )
        if not wanted:
            raise InputError("free", "no parameter is free. Name one, such as 'pulses[1].delay'.")
        self.axes: list[_Axis] = []
        self.shared: list[_Axis] = []
        self.total = None if total_energy is None else as_number("total_energy", total_energy)
        require_positive("total_energy", self.total)
        given: Any
        for name, given in wanted.items():
            parameter = Parameter.find(simulation, name)
            initial = parameter.value(simulation)
            if parameter.is_angle and np.shape(given) == (2,):  # the same angle, nearest the bounds
                initial = initial + 2 * np.pi * np.round((np.mean(given) - initial) / (2 * np.pi))
            shares = self.total is not None and parameter.kind == "energy"
            if given is None and parameter.kind == "ellipticity":
                given = (-1.0, 1.0)
            if given is None and parameter.kind == "hole":
                given = (0.0, max(0.9, float(initial)))
            bounds = None if given is None else _bounds(name, given, initial)
            if self.total is not None and shares:
                low, high = bounds or (0.0, self.total)
                bounds = (np.maximum(low, _LEAST_SHARE * self.total), np.asarray(high))
            elif bounds is not None and parameter.kind in POSITIVE:
                require_positive(name, bounds[0])
            axis = _Axis(
                name,
                parameter.unit,
                initial,
                bounds,
                natural_scale(parameter, simulation, initial),
            )
            self.axes.append(axis)
            self.shared += [axis] * shares
        if self.total is not None:
            if len(self.shared) < 2:
                raise InputError(
                    "total_energy", "it is shared by the free energies. Free two or more."
                )
            low, high = self._sum_of_bounds(self.shared)
            if not low < self.total < high:
                cause = f"the bounds of the energies allow totals from {low:.4g} to {high:.4g} J"
                raise InputError("total_energy", f"{cause}. Give one between.")
        self.sizes = [axis.initial.size for axis in self.axes]

    @staticmethod
    def _sum_of_bounds(axes: Sequence[_Axis]) -> tuple[float, float]:
        pairs = [axis.bounds for axis in axes if axis.bounds is not None]
        return sum(float(low) for low, _ in pairs), sum(float(high) for _, high in pairs)

    def _range(self, axis: _Axis, values: Mapping[str, Any]) -> Any:
        """The bounds of a parameter, given the values of those before it."""
        names = [each.name for each in self.shared]
        if axis.name not in names or axis.bounds is None or self.total is None:
            return axis.bounds
        position = names.index(axis.name)
        left = self.total - sum(values[name] for name in names[:position])
        if position == len(names) - 1:
            return left, left
        low, high = self._sum_of_bounds(self.shared[position + 1 :])
        return xp.maximum(axis.bounds[0], left - high), xp.minimum(axis.bounds[1], left - low)

    def decode(self, u: Float[Array | np.ndarray, " free"]) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for axis, end, size in zip(self.axes, np.cumsum(self.sizes), self.sizes, strict=True):
            part = u[end - size : end].reshape(axis.initial.shape)
            values[axis.name] = axis.decode(part, self._range(axis, values))
        return values

    def first(self) -> Float[np.ndarray, " free"]:
        """The simulation's own values. One on a bound moves inside, where it has a gradient."""
        values: dict[str, Any] = {}
        parts, spent = [], sum(axis.initial for axis in self.shared)
        for axis in self.axes:
            bounds, part = self._range(axis, values), np.zeros_like(axis.initial)
            if bounds is not None and np.all(bounds[1] > bounds[0]):
                shares = any(axis is each for each in self.shared)
                initial = axis.initial * (self.total / spent if shares and self.total else 1)
                sine = 2 * (initial - bounds[0]) / (bounds[1] - bounds[0]) - 1
                part = np.arcsin(np.clip(sine, -0.999, 0.999))
            values[axis.name] = axis.decode(part, bounds)
            parts.append(np.ravel(part))
        return np.concatenate(parts)

    def _bounded(self) -> np.ndarray:
        return np.repeat([axis.bounds is not None for axis in self.axes], self.sizes)

    def random(self, rng: np.random.Generator) -> Float[np.ndarray, " free"]:
        """Uniform between bounds, and within about one natural scale otherwise."""
        count = sum(self.sizes)
        return np.where(
            self._bounded(), np.arcsin(rng.uniform(-0.99, 0.99, count)), rng.normal(0, 0.5, count)
        )

    def _parts(self) -> list[tuple[_Axis, np.ndarray]]:
        """Each parameter, with a mask of its numbers."""
        owner = np.repeat(np.arange(len(self.axes)), self.sizes)
        return [(axis, owner == index) for index, axis in enumerate(self.axes)]

    def undone(self, u: np.ndarray) -> dict[str, np.ndarray]:
        """For each parameter, the point with that one back at its start."""
        return {axis.name: np.where(own, self.first(), u) for axis, own in self._parts()}

    def beyond(self, u: np.ndarray) -> dict[str, np.ndarray]:
        """For each unbounded parameter that has moved, the point with that one a little further."""
        return {
            axis.name: u + _FURTHER * own * u / np.abs(u[own]).max()
            for axis, own in self._parts()
            if axis.bounds is None and u[own].any()
        }

    def at_bounds(self, u: np.ndarray) -> dict[str, str]:
        """The side, "lower" or "upper", of each number on a bound. An array's get an index."""
        values, found = self.decode(u), {}
        for axis in self.axes:
            if axis.bounds is None:
                continue
            low, high = axis.bounds
            for side, bound in (("lower", low), ("upper", high)):
                near = _ON_BOUND * (high - low)
                if np.all(low > 0) and not any(axis is each for each in self.shared):
                    near = np.minimum(near, 10 * _ON_BOUND * bound)  # bounds may span decades
                for index in np.argwhere(np.abs(values[axis.name] - bound) <= near):
                    found[axis.name + "".join(f"[{i}]" for i in index)] = side
        return found

    def extremes(self) -> list[dict[str, Any]]:
        """Settings that span the bounds: each parameter along its range, and some corners."""
        first, bounded, rng = self.first(), self._bounded(), np.random.default_rng(0)
        owner = np.repeat(np.arange(len(self.axes)), self.sizes)
        points = [
            np.where(owner == index, math.asin(sine), first)
            for index, axis in enumerate(self.axes)
            if axis.bounds is not None
            for sine in (np.linspace(-1, 1, 7) if axis.name.endswith(("theta", "phi")) else (-1, 1))
        ]
        if len(points) > 2:
            signs = [-np.ones(len(self.axes)), *rng.choice([-1, 1], (3, len(self.axes)))]
            points += [
                np.where(bounded, s * sign[owner] * np.pi / 2, first)
                for sign in signs
                for s in (1, -1)
            ]
        return [self.decode(point) for point in points]
