"""The shots that small counts need, from the tails of their own distributions. All is known values.

With a known mean the background is Poisson's. A spread of that mean makes it negative binomial.
So does a count m without the pump: the tail is then that of the exact binomial test.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from .likelihood import Background

_MANY = 1e7  # background counts in all, from which the formula is right to 1e-4
_REACH = 5.5  # standard deviations of the count without the pump
_OFF_COUNTS = 400  # at most so many of those stand for them all
_TRIALS = 2048  # numbers of shots that are tried at once, times those counts
_MOST_SHOTS = 1e6  # times the formula's: beyond this no number is taken to be enough


class ExactShots(NamedTuple):
    """What `exact_shots` returns."""

    fewest: float
    steady: float


def _tail(count: Any, mean: Any, variance: Any) -> Any:
    """The chance of at least `count`, if the mean is gamma-distributed with a relative variance."""
    count, mean = np.maximum(count, 1e-300), np.maximum(mean, 1e-200)
    extra = variance * mean
    is_poisson = extra < 1e-7
    found = scipy.special.gammainc(count, mean)
    if np.all(is_poisson):
        return found
    shape = 1 / np.where(is_poisson, 1.0, variance)
    return np.where(is_poisson, found, scipy.special.betainc(count, shape, extra / (1 + extra)))


def _threshold(mean: Any, variance: Any, sigma: float) -> Any:
    """The least count that the background reaches as rarely as sigma standard deviations."""
    chance, width = scipy.special.ndtr(-sigma), np.sqrt(mean * (1 + variance * mean))
    low, high = np.zeros(np.shape(width)), np.ceil(mean + 2 * sigma * width + 1)
    while (is_short := _tail(high, mean, variance) > chance).any():
        low, high = np.where(is_short, high, low), np.where(is_short, 2 * high, high)
    while (high - low > np.maximum(1, 1e-14 * high)).any():
        middle = np.ceil((low + high) / 2)
        is_rare = _tail(middle, mean, variance) <= chance
        low, high = np.where(is_rare, low, middle), np.where(is_rare, middle, high)
    return high


def share_of_experiments(
    signal: float, background: Background, shots: Any, sigma: float, more: int = 0
) -> np.ndarray:
    """Those that reach a significance after some numbers of shots, with `more` counts to spare."""
    (b, t, f, e), shots = background, np.asarray(shots, float)[:, None]
    mean, variance, weights = shots * b, (1 + e**2) * (1 + f**2 / shots) - 1, np.ones((1, 1))
    if t:
        off, spread = mean / t, t * f**2 / shots
        reach = _REACH * np.sqrt(off * (1 + spread * off)) + 12
        first = np.maximum(np.floor(off - reach), 0)
        step = np.ceil((off + reach - first) / _OFF_COUNTS)
        count = int(((off + reach - first) / step).max()) + 1
        edges = first + step * np.arange(count + 1)[None]
        weights = -np.diff(_tail(edges, off, spread))
        seen = edges[:, :-1] + (step - 1) / 2 + 1
        mean, variance = seen * t, (1 + variance) * (1 + spread) * (1 + 1 / seen) - 1
    needed = _threshold(mean, variance, sigma) + more
    reached = _tail(needed, shots * (signal + b), (f * b / (signal + b)) ** 2 / shots)
    return (weights * reached).sum(axis=1)


def search(signal: float, background: Background, sigma: float, formula: float) -> ExactShots:
    """Near the `formula`'s shots.

    The share is a sawtooth, since the threshold is a whole count. With one count less it is above
    all earlier teeth, and with one more below all later ones. Whole numbers between are tried.
    """
    if not math.isfinite(formula) or formula * background.mean > _MANY:
        return ExactShots(*[float(np.ceil(formula))] * 2)

    def passes(shots: Any, more: int = 0) -> np.ndarray:
        return share_of_experiments(signal, background, shots, sigma, more) >= 0.5

    step = min(0.5, 2 / (formula * signal))
    low, high = math.floor(formula), math.ceil(formula)
    while low and passes([low], -1)[0]:
        low, step = math.floor(low / (1 + step)), 2 * step
    while not passes([high], 1)[0]:
        high, step = math.ceil(high * (1 + step)), 2 * step
        if high > _MOST_SHOTS * formula or high * background.mean > 100 * _MANY:
            return ExactShots(math.inf, math.inf)
    off = high * background.mean / (background.on_per_off or math.inf)
    trials = int(_TRIALS / min(1 + 2 * _REACH * off**0.5 + 12 * bool(off), _OFF_COUNTS))

    def narrowed(low: float, high: float, is_first: bool) -> float:
        """`low` fails and `high` passes. Where they turn for the first time, or for the last."""
        while high - low > max(1, 1e-12 * high):
            shots = np.unique(np.linspace(float(low), float(high), trials).round())
            passing = np.concatenate([[False], passes(shots[1:-1]), [True]])
            turn = passing.argmax() if is_first else len(shots) - (~passing[::-1]).argmax()
            low, high = shots[turn - 1], shots[turn]
        return float(high)

    fewest = narrowed(low, high, True)
    return ExactShots(fewest, narrowed(fewest - 1, high, False))
