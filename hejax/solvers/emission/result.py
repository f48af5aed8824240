"""What `scatter` returns: outgoing light whose counts know their error, and refine themselves."""

from collections.abc import Iterator, Mapping
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from hejax.errors import InputError
from hejax.errors.estimate import Estimate
from hejax.farfield.adaptive import FarFieldResult, Rules, plain_task, task_of, times
from hejax.farfield.base import FarField
from hejax.farfield.counting import Counted, Counter, Task, first_rule
from hejax.farfield.lasers import Lasers
from hejax.farfield.lobe_light import Term
from hejax.farfield.result import Count
from hejax.farfield.window import Window
from hejax.numerics.arguments import require_double
from hejax.numerics.tracing import constant, is_traced, known, known_only
from hejax.numerics.xla import quick_jit
from hejax.physics.pulses.spectral import AbstractSpectralPulse
from hejax.physics.vacuum import closes_over_tracer
from hejax.system.tables import Rows, as_html

from .channels import Channel
from .emission import Emission
from .frozen import GROSS, Frozen, FrozenEmission, for_any_values, freeze
from .plan import Values
from .problem import AbstractCollision

_NEGLIGIBLE = 1e-7  # of all the light: a traced count's nodes are not doubted below it


class Scattered(FarFieldResult):
    """What `scatter` returns: the light that leaves. Every photon observable, map and plot takes
    it.

    Attributes:
        channels: The results of single channels, such as `channels["0+1-1"]`.
        collision: The set-up.

    Example:
        ```python
        assert "0+1-1" in result.channels
        ```
    """

    collision: AbstractCollision
    values: Values

    @staticmethod
    def of(collision: AbstractCollision) -> "Scattered":
        require_double()
        if not is_traced(collision) and not closes_over_tracer(collision.vacuum):
            return Scattered(collision, collision.known_values())  # type: ignore[arg-type]
        if not collision.served:  # a derivative alone leaves the values known
            collision = collision.with_plan(collision.planned() or collision.plan)
        return Scattered(
            collision, Values.of(collision.lasers, collision.statics, collision.vacuum)
        )

    def over(self, mesh: Mesh) -> "Scattered":
        """One whose work is split over devices. It must not have counted yet."""
        return self._with(mesh=mesh)

    @property
    def pulses(self) -> tuple[AbstractSpectralPulse, ...]:
        require_double()
        return self.values.pulses

    @property
    def tolerance(self) -> float:
        return self.collision.tolerance

    @property
    def channels(self) -> "Channels":
        return Channels(self)

    def far_fields(self) -> tuple[Emission, Lasers]:
        collision, values = self.collision, jax.device_get(self.values)
        scene = collision.plan.scene_for(values, self.tolerance, collision.only)
        given = (values.response, not collision.only, self.tolerance / 2, collision.memory)
        return Emission(scene, scene.groups(), *given, self._option("mesh", None)), scene.lasers

    def _known(self) -> "Scattered":
        if not is_traced(self):
            return self
        plan = self.collision.plan
        if not plan.variants:
            cause = "a collision that is built under jit has no known values to plan a map by"
            raise InputError("result", f"{cause}. Build it outside, and use hx.with_parameters.")
        return Scattered(self.collision, plan.variants[0])._detached()

    def _detached(self) -> "Scattered":
        """With nothing traced in it."""
        pulses = self.values.pulses
        collision = self.collision.with_plan(self.collision.plan)
        vars(collision).update(pulses=pulses, vacuum=None)
        return Scattered(collision, self.values)

    def finest_angle(self, of: str) -> float:
        is_planned = self.collision.plan.variants or not is_traced(self)
        return super().finest_angle(of) if is_planned else 0.0

    def _frozen(self, window: Window | None) -> Frozen:
        """The sizes for traced values, from the known ones of the plan."""
        collision, plan, fixed = self.collision, self.collision.plan, known(window)
        if not is_traced(self):
            plan = self._once(
                "plan", lambda: plan.of([self.values], self.tolerance, collision.only)
            )
        if not plan.variants:
            return for_any_values(self.values, self.tolerance, collision.only, window is not None)
        given = (self.tolerance, collision.memory, collision.only)
        place = tuple(np.asarray(each).tobytes() for each in jax.tree.leaves(fixed))
        if (key := (*given, jax.tree.structure(window), place)) not in plan.kept:
            with known_only():
                plan.kept[key] = freeze(plan, *given, fixed, window is not None)
        return plan.kept[key]

    def _frozen_counter(self, frozen: Frozen, task: Task) -> tuple[Counter, Rules]:
        field = FrozenEmission.of(self.values, frozen, self.tolerance, not self.collision.only)
        view = self._with(frozen=(frozen, field))
        return view._counter_on(task)

    def _counter_on(self, task: Task) -> tuple[Counter, Rules]:
        frozen, field = self._option("frozen", None)
        return Counter(self, field, field.scene.lasers, task), dict(
            frozen.rules[task.of == "laser"]
        )

    def settled(self, of: str, window: Window | None = None) -> tuple[Counter, Rules]:
        if self._option("frozen", None) is not None:
            return self._counter_on(plain_task(of, window))
        if not is_traced((self, window)):
            return super().settled(of, window)
        return self._frozen_counter(self._frozen(window), plain_task(of, window))

    def lit_lobes(self, field: FarField) -> list[int]:
        if self._option("frozen", None) is None:
            return super().lit_lobes(field)
        rules = self._option("frozen", None)[0].rules[isinstance(field, Lasers)]
        return [term.lobe for term, _ in rules]

    def assess(self, count: Count, error: bool) -> Any:
        if not is_traced((self, count.density, count.window, count.per)):
            return super().assess(count, error)
        task = task_of(count)
        value, estimate = _frozen_count(self, self._frozen(task.window), task, error)
        return Estimate(value / count.per, estimate / count.per) if error else value / count.per

    def why_faint(self, count: Count, found: Counted) -> str:
        survey = self._once("fields", self.far_fields)[0].scene.survey
        if not survey.is_resolved[survey.lobe.photons.argmax()] or (
            survey.darkness[survey.lobe.photons.argmax()] > 20
        ):
            return "the pulses miss each other"
        return super().why_faint(count, found)

    def by_channel(self) -> np.ndarray:
        """Roughly each channel's photons alone; `channels` has them to the tolerance."""
        signal, lasers = self._once("fields", self.far_fields)
        task, found = plain_task("signal"), []
        for channel in self.channels.listed():
            counter = Counter(self, signal.alone(channel), lasers, task)
            light = counter.light({Term(0): first_rule(task, 1e-4)})
            found.append(task.density(light).sum())
        return np.array(found)

    def last(self, part: str) -> NoReturn:
        raise InputError(
            "result",
            "scatter gives outgoing light only, and no fields in space or time. For those, "
            "run hx.simulate(hx.Simulation.around(pulses)).",
        )

    @property
    def fields(self) -> NoReturn:
        self.last("fields")

    signal = grid = domain = times = simulation = fields

    def describe(self) -> Rows:
        return [("channels", ", ".join(self.channels))]

    def _repr_html_(self) -> str:
        return as_html("Scattered", self.describe())


@quick_jit
def _frozen_count(result: Scattered, frozen: Frozen, task: Task, error: bool) -> tuple[Any, Any]:
    """The count, which is NaN if the frozen sizes no longer serve; and its error."""
    counter, rules = result._frozen_counter(frozen, task)
    rules = {
        x: times(rule, task.refine)._replace(same_rays=task.same_rays) for x, rule in rules.items()
    }
    sums = counter.sums(rules, error)
    if task.of == "laser" and not error:
        return sum(each.value for each in sums.values()), None
    found = counter.counted(rules, sums)
    if task.of == "laser" or result.collision.served:
        return found.value, found.error if error else None
    whole, limit = sum(lobe.photons for lobe in counter.lobes), max(GROSS, 3 * result.tolerance)
    share = counter.budget(rules).unsound + counter.left_out(list(rules)) / (3 * whole + 1e-300)
    is_sound = share + counter.budget(rules).relative / 2 <= limit
    if task.of == "signal":
        is_sound &= found.errors["nodes"] <= 3 * limit * abs(found.value) + _NEGLIGIBLE * whole
    return found.value * jnp.where(constant(is_sound), 1.0, jnp.nan), found.error if error else None


class Channels(Mapping[str, Scattered]):
    """Lists the channels that matter. Any other, or a tuple of several, can be asked for."""

    def __init__(self, result: Scattered) -> None:
        self._result = result

    def listed(self) -> list[Channel]:
        """Brightest first, by their outlines."""
        result = self._result
        if result.collision.only:
            return list(result.collision.only)
        if is_traced(result) and not result.collision.plan.variants:
            return list(result._frozen(None).channels)
        result = result._known()
        return result._once("fields", result.far_fields)[0].channels_above(result.tolerance)

    def __iter__(self) -> Iterator[str]:
        return (channel.name for channel in self.listed())

    def __len__(self) -> int:
        return len(self.listed())

    def __contains__(self, name: object) -> bool:
        return Channel.named(name) in self.listed()

    def __getitem__(self, names: str | tuple[str, ...]) -> Scattered:
        result, collision = self._result, self._result.collision
        only = tuple(dict.fromkeys(map(Channel.named, np.atleast_1d(names))))
        for channel in only:
            if max(channel.legs) >= len(collision.lasers) or len(channel.legs) not in (3, 5):
                fix = f"Name three or five legs, from pulses 0 to {len(collision.lasers) - 1}"
                raise InputError(
                    "channels", f"there is no {channel.name}. {fix}: {', '.join(self)}."
                )
        collision = collision.with_plan(collision.plan, collision.served)
        vars(collision).update(only=only)
        return Scattered(collision, result.values._replace(response=None))
