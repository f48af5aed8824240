"""Where a collision's known values part from its traced ones.

Known values go to the adaptive quadrature, which refines each count in NumPy. Traced values cannot
be looked at, so they take the nodes and the sizes that the collision's plan has frozen.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from hejax.errors.estimate import Estimate
from hejax.farfield.adaptive import AdaptiveQuadrature, Rules, plain_task, task_of, times
from hejax.farfield.base import FarField
from hejax.farfield.count import Count
from hejax.farfield.counting import UNDERESTIMATE, Counted, Counter, Task
from hejax.farfield.lasers import Lasers
from hejax.farfield.window import Window
from hejax.numerics.tracing import constant, is_traced, known, known_only
from hejax.numerics.xla import quick_jit

from .frozen import LARGEST_ERROR, Frozen, FrozenEmission, for_any_values, freeze

_NEGLIGIBLE = 1e-7  # of all the light: an error of the nodes that makes no traced count NaN
_OVERSTATED = 3.0  # by about this factor an estimate may exceed the true error, and make no NaN
_MISSED = 20.0  # e-folds of the signal lost to the pulses' distance, at which they "miss"


class EmissionQuadrature(AdaptiveQuadrature):
    def frozen(self, window: Window | None) -> Frozen:
        """The sizes for traced values, from the known ones of the plan."""
        result, fixed = self.result, known(window)
        plan, only = result.collision.plan, result.collision.only
        if not is_traced(result):
            plan = result.once("plan", lambda: plan.of([result.values], self.tolerance, only))
        if not plan.variants:
            return for_any_values(result.values, self.tolerance, only, window is not None)
        given = (self.tolerance, result.collision.memory, only)
        place = tuple(np.asarray(each).tobytes() for each in jax.tree.leaves(fixed))
        if (key := (*given, jax.tree.structure(window), place)) not in plan.kept:
            with known_only():
                plan.kept[key] = freeze(plan, *given, fixed, window is not None)
        return plan.kept[key]

    def converged(self, of: str, window: Window | None = None) -> tuple[Counter, Rules]:
        if not is_traced((self.result, window)):
            return super().converged(of, window)
        return _FrozenQuadrature(self.result, self.frozen(window)).converged(of, window)

    def count(self, count: Count, error: bool) -> Any:
        if not is_traced((self.result, count.density, count.threshold, count.per)):
            return super().count(count, error)
        task = task_of(count)
        value, estimate = _frozen_count(self.result, self.frozen(task.window), task, error)
        return Estimate(value / count.per, estimate / count.per) if error else value / count.per

    def finest_angle(self, of: str) -> float:
        if is_traced(self.result) and not self.result.collision.plan.variants:
            return 0.0
        return AdaptiveQuadrature(self.result.as_planned()).finest_angle(of)

    def why_faint(self, count: Count, found: Counted) -> str:
        survey = self.fields[0].scene.survey  # type: ignore[attr-defined]
        brightest = survey.lobe.photons.argmax()
        if not survey.is_resolved[brightest] or survey.darkness[brightest] > _MISSED:
            return "the pulses miss each other"
        return super().why_faint(count, found)


class _FrozenQuadrature(AdaptiveQuadrature):
    """Traced values on frozen sizes. Nothing is refined."""

    def __init__(self, result: Any, frozen: Frozen) -> None:
        super().__init__(result)
        has_all = not result.collision.only
        self._rules = frozen.rules
        self._signal = FrozenEmission.of(result.values, frozen, self.tolerance, has_all)

    def counter(self, task: Task) -> Counter:
        return Counter(self, self._signal, self._signal.scene.lasers, task)

    def converged(self, of: str, window: Window | None = None) -> tuple[Counter, Rules]:
        return self.counter(plain_task(of, window)), dict(self._rules[of == "laser"])

    def lit_lobes(self, field: FarField) -> list[int]:
        return [term.lobe for term, _ in self._rules[isinstance(field, Lasers)]]


@quick_jit
def _frozen_count(result: Any, frozen: Frozen, task: Task, error: bool) -> tuple[Any, Any]:
    """The count and its error. The count is NaN if the values have outgrown the frozen sizes."""
    counter = _FrozenQuadrature(result, frozen).counter(task)
    rules = {
        term: times(rule, task.refine)._replace(same_rays=task.same_rays)
        for term, rule in frozen.rules[task.of == "laser"]
    }
    sums = counter.sums(rules, error)
    if task.of == "laser" and not error:
        return sum(each.value for each in sums.values()), None
    found = counter.counted(rules, sums)
    if task.of == "laser" or result.collision.served:
        return found.value, found.error if error else None
    whole, budget = sum(lobe.photons for lobe in counter.lobes), counter.budget(rules)
    limit = max(LARGEST_ERROR, _OVERSTATED * result.tolerance)
    share = budget.frozen_error + counter.left_out(list(rules)) / (UNDERESTIMATE * whole + 1e-300)
    is_sound = share + budget.relative / 2 <= limit
    if task.of == "signal":
        allowed = _OVERSTATED * limit * abs(found.value) + _NEGLIGIBLE * whole
        is_sound &= found.errors["nodes"] <= allowed
    return found.value * jnp.where(constant(is_sound), 1.0, jnp.nan), found.error if error else None
