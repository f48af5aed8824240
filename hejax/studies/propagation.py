"""An observable, with the error that its counts pass on to it."""

import contextvars
import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from hejax.errors.estimate import Estimate
from hejax.farfield.count import Count
from hejax.farfield.result import AbstractResult
from hejax.numerics.tracing import is_traced

Key = tuple[int, str]
"""A count's place among those that an observable takes, and the light that it is of."""


class _Ledger(NamedTuple):
    """A record of the counts that one call of an observable has `taken`.

    Counts that are `given` are not computed. `photons` lists the photons in those of the signal.
    """

    given: Mapping[Key, Estimate]
    taken: dict[Key, Estimate]
    photons: list[float]


_ledger: contextvars.ContextVar[_Ledger | None] = contextvars.ContextVar("ledger", default=None)


@functools.cache
def _recording(kind: Any) -> Any:
    """A kind of result with the same light, which enters each count in the open ledger."""

    class Recording(kind):
        def assess(self, count: Count, error: bool) -> Any:
            ledger = _ledger.get()
            if ledger is None or is_traced((self, count.density, count.threshold, count.per)):
                return super().assess(count, error)
            key = len(ledger.taken), count.of
            if (found := ledger.given.get(key)) is None:
                found = super().assess(count, True)
                if count.of != "laser":
                    ledger.photons.append(abs(float(found.value) * float(count.per)))
            ledger.taken[key] = found
            return found if error else found.value

    return Recording


class Observed(NamedTuple):
    """The `value`, with its errors from counts of the `signal` and of the `lasers`.

    `fewest` is the number of photons in its least count of the signal, or zero if it takes none.
    """

    value: PyTree
    signal: PyTree
    lasers: PyTree
    fewest: float


def observe(
    function: Callable[[Any], PyTree], result: AbstractResult, enough: float = 0.0
) -> Observed:
    """A function of a result, and the errors that it inherits from its counts.

    The function is called again with each count in turn moved by its error, which sums no light.
    Its counts do not warn, and the signal's may stop at an error of `enough` photons.
    """
    recording = object.__new__(_recording(type(result)))  # a constructor may take other arguments
    vars(recording).update((x.name, getattr(result, x.name)) for x in dataclasses.fields(result))
    light = recording.quietly().within(enough)

    def call(given: Mapping[Key, Estimate]) -> tuple[PyTree, _Ledger]:
        token = _ledger.set(ledger := _Ledger(given, {}, []))
        try:
            return jax.tree.map(np.asarray, function(light)), ledger
        finally:
            _ledger.reset(token)

    def add(error: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return error + np.abs(new * 1.0 - old)

    value, (_, counts, photons) = call({})
    errors = dict.fromkeys((False, True), jax.tree.map(lambda x: np.zeros(x.shape), value))
    for key, (count, error) in counts.items():
        if error > 0:
            moved = call(counts | {key: Estimate(jax.device_put(float(count) + error), error)})[0]
            errors[key[1] == "laser"] = jax.tree.map(add, errors[key[1] == "laser"], value, moved)
    return Observed(value, errors[False], errors[True], min(photons, default=0.0))
