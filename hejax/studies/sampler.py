"""The shots of a set-up that jitters, each of which is run once."""

from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from hejax.errors import Diagnostic, HejaxError, InputError
from hejax.solvers.base import AbstractSetup

from . import quadrature
from .batches import Evaluator, Report
from .jitter import Jitter, Offsets
from .propagation import observe

_BATCH = 16  # about the shots that are asked for at a time


class Sampler:
    """A function of a set-up's result, at points z of its jitter.

    All the function's outputs at one point form one row of a table, and `unflatten` parts them
    again. Each shot is remembered, and `runs` counts those that were computed.
    """

    def __init__(
        self,
        function: Callable[[Any], PyTree],
        setup: AbstractSetup,
        jitter: Jitter,
        places: list[Any],
        fit_grid: bool | None,
        options: dict[str, Any],
        report: Report,
    ) -> None:
        self.offsets, self.runs = Offsets(jitter, setup, {}), 0
        self._function, self._options, self._report = function, options, report
        self._known: dict[bytes, np.ndarray] = {}
        self.tolerance = 0.0  # that of the shots' results, once one has been run
        self._enough = 0.0
        self._warned: set[tuple[str, str]] = set()
        self._fewest: float | None = None
        self._allowed: np.ndarray | float = 0.0
        mesh = options.get("mesh")
        if setup.runs_in_batches or not setup.is_adaptive:
            variants = [jitter.apply(setup, {}, z) for z in self.offsets.spanning()]
            setup = setup.plan_for_means([variants], fit_grid, None, setup.multiple_for(mesh))
        self.setup = setup
        self._run = Evaluator(self._shot, setup, places=places, mesh=mesh, expected=_BATCH)

    def _solve(self, setup: AbstractSetup, z: Any) -> Any:
        return self.offsets.jitter.apply(setup, {}, z).evaluate(**self._options)

    def _shot(self, setup: AbstractSetup, z: Any) -> tuple[PyTree, ...]:
        """The outputs, their errors from counts of the signal, and those from counts of the lasers.

        Within a compiled batch a count cannot estimate its error, so both are given as zero.
        """
        result = self._solve(setup, z)
        self.tolerance = getattr(result, "tolerance", 0.0)
        if setup.runs_in_batches or not hasattr(result, "assess"):
            value = self._function(result)
            return value, *[jax.tree.map(lambda x: np.zeros(np.shape(x)), value)] * 2
        found = observe(self._function, result, self._enough)
        if self._fewest is None:
            self._fewest = found.fewest
        if self._enough:  # a ratio or a logarithm needs a faint count's digits after all
            value, error = (
                np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(each)])
                for each in found[:2]
            )
            allowed = self._allowed + (setup.count_tolerance or 0) * np.abs(value * 1.0)
            if not np.all(error <= allowed):
                found = observe(self._function, result)
        return found[:3]

    def relax(self, share: float) -> None:
        """From now on, an output may be off by this share of its value in the first shot.

        All counts get the same error in photons, so that they can use the same source.
        """
        self._enough = share * (self._fewest or 0.0)
        self._allowed = share * np.abs(next(iter(self._known.values()))[0])

    def _rows(self, values: PyTree) -> quadrature.Table:
        leaves, self.structure = jax.tree.flatten(values)
        if not leaves or any(np.iscomplexobj(leaf) for leaf in leaves):
            raise InputError("observable", "it returns no real number. Return one, or an array.")
        self.shapes = [np.shape(leaf)[1:] for leaf in leaves]
        return np.column_stack([np.reshape(leaf, (len(leaf), -1)) for leaf in leaves]).astype(float)

    def _shots(self, points: quadrature.Points, share: float) -> np.ndarray:
        """An array over (point, [value, error from the signal, error from the lasers], output).

        `share` scales the distance to which pulses that miss each other are moved in.
        """
        clamped = self.offsets.clamped(points, share).round(9) + 0.0  # which makes −0 into 0
        keys = [point.tobytes() for point in clamped]
        if new := {key: z for key, z in zip(keys, clamped, strict=True) if key not in self._known}:
            found = self._run(np.array([*new.values()]), lambda n: self._report(self.runs + n))
            table = np.stack([self._rows(each) for each in found.values], axis=1)
            if not np.isfinite(table[:, 0]).all():
                raise HejaxError(
                    "The observable is not finite for some of the jitter. Check the deviations' "
                    "units, and run the set-up alone to see why."
                )
            table[np.isnan(table)] = np.inf
            self._warn(each for _, each in found.diagnostics)
            self._known.update(zip(new, table, strict=True))
            self.runs += len(new)
        return np.array([self._known[key] for key in keys])

    def _warn(self, diagnostics: Iterable[Diagnostic]) -> None:
        """Only the first of each kind and key, since all shots would give nearly the same."""
        for each in diagnostics:
            if (each.kind, each.key) not in self._warned:
                self._warned.add((each.kind, each.key))
                each.warn()

    def __call__(self, points: quadrature.Points, share: float = 1.0) -> quadrature.Table:
        return self._shots(points, share)[:, 0]

    def errors(self, points: quadrature.Points) -> np.ndarray:
        """Over (point, [from the signal, from the lasers], output). In batches they are zero."""
        return self._shots(points, 1.0)[:, 1:]

    def alone(self, point: np.ndarray) -> np.ndarray:
        """One row from a run outside any batch, whose counts can judge themselves and warn."""
        values = self._function(self._solve(self.setup, self.offsets.clamped(point[None])[0]))
        return self._rows(jax.tree.map(lambda x: np.asarray(x)[None], values))[0]

    def unflatten(self, table: np.ndarray) -> list[np.ndarray]:
        ends = np.cumsum([int(np.prod(shape)) for shape in self.shapes])
        parts = zip(np.split(table, ends[:-1], axis=-1), self.shapes, strict=True)
        return [part.reshape(table.shape[:-1] + shape)[()] for part, shape in parts]
