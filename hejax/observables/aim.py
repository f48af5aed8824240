"""Observables that follow from the mean counts of many shots, and are better the lower they are."""

import abc
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hejax.errors.estimate import Estimate
from hejax.farfield.result import AbstractResult
from hejax.physics.pulses import AbstractPulse
from hejax.solvers.base import AbstractSetup

from .detector import Detector
from .statistics.analysis import Analysis


class Merit(NamedTuple):
    """What an optimiser climbs.

    Attributes:
        value: One over the aim.
        reached: The share of the wanted significance that a systematic error allows, up to 1.
        unlimited: If that can be below 1, the `value` without the systematic error.
    """

    value: Any
    reached: Any = 1.0
    unlimited: Any = 0.0


class Aim(abc.ABC):
    """An experiment adds up the counts of all its shots. So a study averages an aim's counts over
    any jitter, and finds the aim from those `means`, over (run, detector, [signal, background]).

    Attributes:
        runs: A row of numbers for each run that it needs, from which `varied` makes the set-up.
        sigma: The significance to reach.
    """

    runs: ClassVar[np.ndarray] = np.zeros((1, 0))
    sigma: float

    def varied(self, setup: AbstractSetup, run: Any) -> AbstractSetup:
        return setup

    def smooth(self) -> "Aim":
        """One that has a gradient."""
        return self

    @abc.abstractmethod
    def placed(self, pulses: Sequence[AbstractPulse]) -> tuple[Detector, ...]:
        """Its detectors, for some pulses."""

    @abc.abstractmethod
    def analysis(self, pulses: Sequence[AbstractPulse]) -> Analysis:
        """What it assumes of their backgrounds."""

    @abc.abstractmethod
    def counts(self, result: AbstractResult) -> Any:
        """The signal and the background in one shot of one run, along a last axis."""

    @abc.abstractmethod
    def __call__(self, result: AbstractResult) -> Any: ...

    @abc.abstractmethod
    def of_setup(self, setup: AbstractSetup, **options: Any) -> Any:
        """Its value without jitter. The options go to `simulate`."""

    @abc.abstractmethod
    def merit(self, means: Any, setup: AbstractSetup) -> Merit:
        """For means that may be traced."""

    @abc.abstractmethod
    def of_means(self, means: Any, errors: Any, setup: AbstractSetup) -> Estimate:
        """From the known mean `counts` of each run, and their errors."""

    def of_single_shots(self, counts: Any, setup: AbstractSetup) -> Any:
        """If all shots were like one, for each of many `counts`. NaN if one run does not tell."""
        return np.full(len(counts), np.nan)


def has_own_runs(function: Any) -> bool:
    """Whether an observable needs more than the set-up's own result."""
    return isinstance(function, Aim) and function.runs.size > 0


def observed(function: Callable[[Any], Any], setup: AbstractSetup, **options: Any) -> Any:
    """Any observable's value for a set-up."""
    if isinstance(function, Aim):
        return function.of_setup(setup, **options)
    return function(setup.evaluate(**options))
