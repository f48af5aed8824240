"""An objective with its jitter and its limits, compiled for the optimiser's numbers."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hejax.errors import InputError
from hejax.numerics.arguments import as_number
from hejax.numerics.tracing import xp
from hejax.observables.aim import Aim, Merit
from hejax.observables.detection import counts_of
from hejax.observables.overlap import warn_of_overlaps
from hejax.physics.pulses import AbstractWave
from hejax.physics.wrong_units import warn_of_degrees
from hejax.solvers.base import AbstractSetup

from . import quadrature
from .batches import Evaluator, Mode
from .jitter import Jitter, Offsets
from .parameters import assign
from .space import Space
from .updates import Loss, Point

MEAN_TOLERANCE = 0.01  # of the mean over the jitter, while it is optimised
_SAMPLES = 64  # quasi-random shots for each dozen numbers that jitter
_PENALTY = 2e4  # per rad², for beams that come closer than the least angle
_MARGIN = 1e-3  # rad: the penalty starts this far from the limit, so that an optimum stays inside


def closest_angle(setup: AbstractSetup) -> Any:
    """The smallest angle between the axes of any two beams, whichever way they travel."""
    axes = [p.frame[0] for p in setup.pulses if isinstance(p, AbstractWave) and p.travels]
    angles = [
        xp.arctan2(xp.sqrt((xp.cross(a, b) ** 2).sum() + 1e-30), xp.abs(a @ b))
        for a, b in itertools.combinations(axes, 2)
    ]
    return xp.stack([*angles, xp.asarray(math.pi / 2)]).min()


def as_least_angle(value: Any, setup: AbstractSetup) -> float | None:
    if value is None:
        return None
    warn_of_degrees("least_angle", least := as_number("least_angle", value))
    if not 0 < least < math.pi / 2:
        fix = "Give one between 0 and 90°; in Python in radians, such as 10 * hx.units.deg."
        raise InputError("least_angle", f"{least:g} rad is out of range. {fix}")
    if (first := float(closest_angle(setup))) < least * (1 - 1e-9):
        cause = f"the axes of two beams start only {math.degrees(first):.3g}° apart"
        raise InputError("least_angle", f"{cause}. Start from a set-up that keeps the limit.")
    return least


class Objective:
    """What a study optimises: a function's mean over any jitter, less a penalty for close beams.

    An `Aim` is optimised as its reciprocal, which keeps its digits as it falls. Where no number of
    shots is enough, that goes on below zero with the significance that is missing.
    """

    def __init__(
        self,
        function: Callable[[Any], Any],
        space: Space,
        maximize: bool | None,
        jitter: Jitter | None,
        least_angle: float | None,
        options: dict[str, Any],
    ) -> None:
        self.function, self.space, self.jitter = function, space, jitter
        self.least_angle, self._options = least_angle, options
        self._aim = function if isinstance(function, Aim) else None
        self.rises = not maximize if self._aim else maximize is not False
        self._rule: quadrature.Rule | None = None
        self._shortfall = 0.0  # what it costs if no number of shots gives any significance

    def shown(self, value: Any) -> Any:
        """The user's value for the optimiser's, or the other way round."""
        with np.errstate(divide="ignore"):
            return np.divide(1.0, np.maximum(value, 0)) if self._aim else value

    def highest_significance(self, value: float) -> float | None:
        """From the optimiser's value, if that says that no number of shots is enough."""
        if self._aim is None or not self._shortfall or value > 0:
            return None
        return self._aim.sigma * (1 + value / self._shortfall)

    def smooth(self) -> Callable[[Any], Any]:
        """The function, but in place of whole shots those of the formula."""
        return self._aim.smooth() if self._aim else self.function

    def plan(self, setup: Any, fit: bool | None, tolerance: float | None, multiple: int) -> Any:
        """The set-up planned for the bounds and the jitter, or checked against them."""
        settings = [x for x in self.space.extremes() if self.allows(assign(setup, x))]
        if self.least_angle is not None:
            settings += self._at_the_limit(setup)
        if self.jitter is None:
            return setup.plan_for([assign(setup, x) for x in settings], fit, tolerance, multiple)
        offsets = [Offsets(self.jitter, setup, values) for values in [{}, *settings]]
        curvatures = [np.trace(each.curvature) + 1e-9 for each in offsets]
        self._sharper = max(curvatures) / curvatures[0]
        groups = [
            [self.jitter.apply(setup, values, z) for z in each.spanning()]
            for values, each in zip([{}, *settings], offsets, strict=True)
        ]
        return setup.plan_for_means(groups, fit, tolerance, multiple)

    def _at_the_limit(self, setup: AbstractSetup) -> list[dict[str, Any]]:
        """On the way to each extreme that breaks the least angle, the last that keeps it."""
        first, found = self.space.decode(self.space.first()), []
        for last in self.space.extremes():
            way = [
                {k: x + t * (last[k] - x) for k, x in first.items()} for t in np.linspace(0, 1, 41)
            ]
            if not self.allows(assign(setup, last)):
                found += [x for x in way if self.allows(assign(setup, x))][-1:]
        return found

    def allows(self, setup: AbstractSetup) -> bool:
        return self.least_angle is None or bool(closest_angle(setup) >= self.least_angle)

    def _outputs(
        self, point: Array, z: Array, run: Array, setup: AbstractSetup
    ) -> tuple[Array, ...]:
        """What is averaged over the jitter z: the function, or the counts of an `Aim`'s run."""
        values = self.space.decode(point)
        trial = (
            assign(setup, values) if self.jitter is None else self.jitter.apply(setup, values, z)
        )
        result = (self._aim.varied(trial, run) if self._aim else trial).evaluate(**self._options)
        if self._aim:
            each = [counts_of(result, x) for x in self._aim.placed(result.pulses)]
            return tuple(jnp.asarray(count, float) for pair in each for count in pair)
        if jnp.shape(found := self.function(result)) != () or jnp.iscomplexobj(found):
            raise InputError(
                "objective", f"it returns {jax.typeof(found)}. Return one real number."
            )
        return (jnp.asarray(found, float),)

    def _merit(self, means: Any, setup: AbstractSetup) -> Merit:
        assert self._aim is not None
        return self._aim.merit(means.reshape(len(self._aim.runs), -1, 2), setup)

    def _combined(self, point: Array, means: Array, setup: AbstractSetup) -> Array:
        value = means[0]
        if self._aim:
            merit = self._merit(means, setup)
            value = merit.value - self._shortfall * (1 - merit.reached)
        if self.least_angle is None:
            return value
        angle = closest_angle(assign(setup, self.space.decode(point)))
        excess = _PENALTY * jnp.maximum(self.least_angle + _MARGIN - angle, 0) ** 2
        return value + jnp.abs(value) * (1 / (1 + excess) - 1 if self.rises else excess)

    def compile(self, setup: AbstractSetup, device: jax.Device | None) -> Callable[[Point], Loss]:
        """The function from the optimiser's numbers to the objective and its gradient."""
        size, outputs = sum(self.space.sizes), 1
        jittered, runs = size + len(self.jitter or ()), (self._aim or Aim).runs
        if self._aim:
            outputs = 2 * len(detectors := self._aim.placed(setup.pulses))
            warn_of_overlaps(detectors)

        def with_gradients(setup: AbstractSetup, both: Array) -> tuple[Array, Array]:
            """A reverse pass for each output alone, so that the lasers' skips the scattering."""
            point, z, run = both[:size], both[size:jittered], both[jittered:]

            def one(index: int) -> tuple[Array, Array]:
                return jax.value_and_grad(lambda x: self._outputs(x, z, run, setup)[index])(point)

            values, gradients = zip(*map(one, range(outputs)), strict=True)
            return jnp.stack(values), jnp.stack(gradients)

        run = Evaluator(with_gradients, setup, Mode.COMPILED, [device], self._options.get("mesh"))
        run.compile(jittered + runs.shape[1])
        combined = jax.jit(
            jax.value_and_grad(lambda x, means: self._combined(x, means, setup), (0, 1))
        )

        def at(point: Point, nodes: quadrature.Points) -> tuple[np.ndarray, np.ndarray]:
            """The outputs and their gradients, at each node of the jitter."""
            if self.jitter is not None:
                nodes = Offsets(self.jitter, setup, self.space.decode(point)).clamped(nodes)
            rows = np.array([np.concatenate([point, z, each]) for z in nodes for each in runs])
            values, gradients = run(rows).values
            return values.reshape(len(nodes), -1), gradients.reshape(len(nodes), -1, size)

        if self.jitter is not None and self._rule is None:
            first = self.space.first()
            self._choose_rule(setup, lambda z: at(first, z)[0])
        nodes, weights = self._rule[:2] if self._rule else (np.zeros((1, 0)), np.ones(1))
        is_limited = self._aim and any(each.systematic is not None for each in detectors)
        if is_limited and not self._shortfall:
            first = at(self.space.first(), nodes)[0]
            self._shortfall = float(self._merit(weights @ first, setup).unlimited)

        def evaluate(point: Point) -> Loss:
            means, gradients = (np.tensordot(weights, each, 1) for each in at(point, nodes))
            if self._aim is None and self.least_angle is None:
                return float(means[0]), gradients[0]
            value, (direct, outer) = jax.device_get(combined(point, means))
            return float(value), direct + np.dot(outer, gradients)

        return evaluate

    def _choose_rule(self, setup: AbstractSetup, evaluate: quadrature.Evaluate) -> None:
        """One quadrature for the whole study, fine enough for the narrowest pulses in bounds."""
        assert self.jitter is not None
        offsets = Offsets(self.jitter, setup, {})
        peak = quadrature.find_peak(evaluate, offsets.centre, offsets.steps)[0].sharper(
            self._sharper
        )
        if quadrature.is_few(peak, MEAN_TOLERANCE):
            self._rule = quadrature.product_rule(peak, MEAN_TOLERANCE)
        else:
            self._rule = quadrature.sobol_rule(peak, _SAMPLES * (1 + len(self.jitter) // 12), 0)
