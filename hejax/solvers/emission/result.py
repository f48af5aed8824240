"""What `scatter` returns: outgoing light whose counts know their error, and refine themselves."""

from collections.abc import Iterator, Mapping
from typing import NoReturn

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh

from hejax.errors import InputError
from hejax.farfield.adaptive import plain_task
from hejax.farfield.counting import Counter, first_rule
from hejax.farfield.lasers import Lasers
from hejax.farfield.lobe_light import Term
from hejax.farfield.result import AbstractResult
from hejax.numerics.arguments import require_double
from hejax.numerics.tracing import is_traced
from hejax.physics.pulses.spectral import AbstractSpectralPulse
from hejax.physics.vacuum import closes_over_tracer
from hejax.system.tables import Rows, as_html

from .channels import Channel
from .emission import Emission
from .plan import Values
from .problem import AbstractCollision
from .quadrature import EmissionQuadrature


class Scattered(AbstractResult):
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
    mesh: Mesh | None = eqx.field(static=True, default=None, repr=False)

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
        """One whose work is split over devices."""
        return Scattered(self.collision, self.values, mesh)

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
        return Emission(scene, scene.groups(), *given, self.mesh), scene.lasers

    @property
    def quadrature(self) -> EmissionQuadrature:
        return EmissionQuadrature(self)

    def as_planned(self) -> "Scattered":
        """Itself; or if it is traced, the result of the known values that it was planned for."""
        if not is_traced(self):
            return self
        plan = self.collision.plan
        if not plan.variants:
            cause = "a collision that is built under jit has no known values to plan a map by"
            raise InputError("result", f"{cause}. Build it outside, and use hx.with_parameters.")
        collision = self.collision.with_plan(plan)
        vars(collision).update(pulses=plan.variants[0].pulses, vacuum=None)  # nothing traced stays
        return Scattered(collision, plan.variants[0])

    def by_channel(self) -> np.ndarray:
        """Roughly each channel's photons alone; `channels` has them to the tolerance."""
        signal, lasers = self.once("fields", self.far_fields)
        task, found = plain_task("signal"), []
        for channel in self.channels.listed():
            counter = Counter(self.quadrature, signal.alone(channel), lasers, task)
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


class Channels(Mapping[str, Scattered]):
    """Lists the channels that matter. Any other, or a tuple of several, can be asked for."""

    def __init__(self, result: Scattered) -> None:
        self._result = result

    def listed(self) -> list[Channel]:
        """Brightest first, by their footprints."""
        result = self._result
        if result.collision.only:
            return list(result.collision.only)
        if is_traced(result) and not result.collision.plan.variants:
            return list(result.quadrature.frozen(None).channels)
        result = result.as_planned()
        return result.once("fields", result.far_fields)[0].channels_above(result.tolerance)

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
