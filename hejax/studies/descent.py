"""One start of an optimisation: optax's steps on the host, around a compiled value and gradient."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .curvature import any_direction, curvatures, ways_down
from .updates import Loss, Point, Updater, same_point

STATUSES = ("running", "converged", "non-finite", "no gradient", "unresolved")
"""Checkpoints store the index, so new ones go last."""
FIRST_LOSS = math.asinh(1)
"""The size of the loss at a start. Its sign follows the objective's."""
_PATIENCE = 3  # steps over which the loss must stay within the tolerance
_ROUND_OFF = 1e-12
_LONG_MOVE = 0.05
"""After a longer move that was not its own, what an optimiser remembers would mislead it."""


class Descent:
    """Minimises sign·asinh(objective/|first objective|).

    That is the objective's logarithm once it has grown, so its size and units do not matter.
    `state` holds all that a checkpoint needs. A row of its history is the objective, the
    simulations and seconds so far, and the point. `step` stops wherever the loss is level, and
    `review` then decides whether that is a minimum.
    """

    def __init__(
        self,
        evaluate: Callable[[Point], Loss],
        updater: Updater,
        sign: float,
        tolerance: float,
    ) -> None:
        self._evaluate, self._sign, self._tolerance = evaluate, sign, tolerance
        self._updater = updater
        self.state: dict[str, Any] = {}

    def begin(self, point: Point) -> None:
        clock = time.perf_counter()
        self.state = {"best": point, "best_value": self._sign * math.inf, "simulations": 0}
        self.state |= {"history": np.zeros((0, 3 + len(point))), "status": 0}
        self._move_to(point)
        self.state["scale"] = abs(self.state["value"]) or 1.0
        self._keep_optimizer(self._updater.init(point))
        self._record(clock)
        if self.running and not self.state["gradient"].any():
            self.state["status"] = STATUSES.index("no gradient")
        if self.running:
            self._updater.require_descent(self._loss_of(self.state["value"]))

    @property
    def running(self) -> bool:
        return not self.state["status"]

    @property
    def status(self) -> str:
        """As a `Study` gives it: one that is still running has met the limit on its steps."""
        return "step limit" if self.running else STATUSES[int(self.state["status"])]

    def mark_unresolved(self) -> None:
        """Take back "converged", if the set-up turns out not to resolve the point."""
        if self.status == "converged":
            self.state["status"] = STATUSES.index("unresolved")

    @property
    def needs_review(self) -> bool:
        """Whether it has stopped at a level point that `review` has yet to see."""
        return self.status in ("converged", "no gradient") and not self.state.get("reviewed", 0)

    @property
    def steps(self) -> int:
        return len(self.state["history"]) - 1

    def _keep_optimizer(self, own: list[np.ndarray]) -> None:
        self.state |= {f"optimizer_{i}": x for i, x in enumerate(own)}

    def _move_to(self, point: Point) -> None:
        state = self.state
        if "point" in state and same_point(point, state["point"]):
            return
        value, gradient = self._evaluate(point)
        state |= {"point": point, "value": value, "gradient": gradient}
        state["simulations"] += 1
        if math.isfinite(value) and self._sign * value < self._sign * state["best_value"]:
            state |= {"best": point, "best_value": value}

    def _loss_of(self, value: Any) -> Any:
        return self._sign * np.arcsinh(value / self.state["scale"])

    def _loss(self, point: Point) -> Loss:
        self._move_to(point)
        value = self.state["value"]
        chain = self._sign / math.hypot(value, self.state["scale"])
        return self._loss_of(value), chain * self.state["gradient"]

    def _record(self, clock: float) -> None:
        state = self.state
        seconds = state["history"][-1:, 2].sum() + time.perf_counter() - clock
        row = [state["value"], state["simulations"], seconds, *state["point"]]
        state["history"] = np.vstack([state["history"], row])
        if not np.isfinite([state["value"], *state["gradient"]]).all():
            state["status"] = STATUSES.index("non-finite")

    def _stalled(self, gradient: Point) -> bool:
        """An optimiser that waits, or has yet to leave a start on a slope, has not converged."""
        history = self.state["history"]
        recent = history[-1 - _PATIENCE :]
        if len(recent) <= _PATIENCE or recent[0, 1] == recent[-1, 1]:
            return False
        if np.ptp(history[:, 3:], axis=0).max() < 1e-3 and gradient @ gradient > 1e-3:
            return False
        return np.ptp(self._loss_of(recent[:, 0])) <= self._tolerance

    def step(self) -> None:
        clock, count = time.perf_counter(), len(self._updater.state_shapes)
        own = [np.asarray(self.state[f"optimizer_{i}"]) for i in range(count)]
        point, own = self._updater.update(own, self.state["point"], self._loss)
        self._keep_optimizer(own)
        _, gradient = self._loss(point)
        self._record(clock)
        flat = float(gradient @ gradient) <= self._tolerance * 1e-4
        if self.running and (flat or self._stalled(gradient)):
            self.state["status"] = STATUSES.index("converged")

    def _look(self, point: Point) -> Loss:
        """The objective at a point, without going there."""
        self.state["simulations"] += 1
        return self._evaluate(point)

    def _move_downhill(self) -> str:
        """Move to a better point near the present one, if there is any. Returns the status."""
        state = self.state
        point, value = state["point"], state["value"]
        if state["history"][0, 0] == 0 and state["scale"] == 1:  # the start gave no size
            size = abs(self._look(point + 0.1 * any_direction(len(point)))[0])
            state["scale"] = max(abs(value), size if math.isfinite(size) else 0.0) or 1.0
        # The objective's own curvature: near a zero, that of its logarithm says nothing.
        chain = self._sign / math.hypot(value, state["scale"])
        gradient = chain * state["gradient"]
        shape = curvatures(lambda near: (0.0, chain * self._look(near)[1]), point, gradient)
        if shape is None:
            return "non-finite"
        status, variation = "converged", np.abs(shape[0]).max()
        for move, least in ways_down(gradient, *shape, max(self._tolerance, _ROUND_OFF)):
            there, its_gradient = self._look(point + move)
            if not np.isfinite([there, *its_gradient]).all():
                status = "non-finite" if -move @ gradient > least else status
                continue
            fall = self._loss_of(value) - self._loss_of(there)
            if fall > least:
                state |= {"point": point + move, "value": there, "gradient": its_gradient}
                state |= {"best": point + move, "best_value": there}
                return "running"
            status, variation = "converged", max(variation, abs(fall))
        gained = abs(self._loss_of(value) - self._loss_of(state["history"][0, 0]))
        return (
            "no gradient"
            if status == "converged" and max(variation, gained) < _ROUND_OFF
            else status
        )

    def review(self) -> None:
        """Confirm the best point as a minimum, or leave it and run on.

        This completes the step that stopped. At a start with no gradient, it is the first step.
        """
        clock, state = time.perf_counter(), self.state
        stopped = state["point"]
        self._move_to(state["best"])
        status = self._move_downhill()
        state |= {"status": STATUSES.index(status), "reviewed": int(status != "running")}
        if self.running and np.linalg.norm(state["point"] - stopped) > _LONG_MOVE:
            self._keep_optimizer(self._updater.init(state["point"]))
        self._record(clock)
        if self.steps > 1:
            state["history"] = np.delete(state["history"], -2, axis=0)
