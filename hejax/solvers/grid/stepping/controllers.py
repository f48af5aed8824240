"""A bound on the steps of any adaptive controller."""

from typing import Any

import diffrax
import equinox as eqx
import jax.numpy as jnp


class Capped(diffrax.AbstractAdaptiveStepSizeController):
    """Another controller, with steps of at most `longest`.

    A spectral state stands still while the pulses are apart. An error estimate sees nothing then,
    and the steps would grow until one passed over the whole collision.
    """

    controller: Any
    longest: float = eqx.field(static=True)
    rtol: Any
    atol: Any
    norm: Any

    def __init__(
        self, controller: diffrax.AbstractAdaptiveStepSizeController, longest: float
    ) -> None:
        self.controller, self.longest = controller, longest
        self.rtol, self.atol, self.norm = controller.rtol, controller.atol, controller.norm

    def wrap(self, direction: Any) -> "Capped":
        return Capped(self.controller.wrap(direction), self.longest)

    def init(self, terms: Any, t0: Any, *args: Any) -> tuple[Any, Any]:  # type: ignore[override]
        t1, state = self.controller.init(terms, t0, *args)
        return jnp.minimum(t1, t0 + self.longest), state

    def adapt_step_size(self, *args: Any) -> Any:  # type: ignore[override]
        keep, t0, t1, *rest = self.controller.adapt_step_size(*args)
        return keep, t0, jnp.minimum(t1, t0 + self.longest), *rest
