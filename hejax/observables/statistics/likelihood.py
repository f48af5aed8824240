"""The likelihood of a counting experiment, with its background fitted.

In a shot with the pump, a detector counts n = s + b on average. A fit that allows no signal must
raise the background instead, and has four ways to do so. Each is held back by a Poisson count:

- the shots without the pump may have counted too few;
- the shots with it may have had a bright background, and those without it a faint one. A spread f
  from shot to shot is a gamma distribution, which acts as a count of 1/f² in each shot;
- the systematic error ε acts as one count of 1/ε², however many shots there are.

At the best fit each of those counts is off by the same number of photons in a shot, the `excess`.
A fit that allows some signal has the same four ways, and may also lower the background by them.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hejax.numerics.tracing import xp

_LEAST_BACKGROUND = 1e-30  # of the signal
_NEWTON_STEPS = 5


def evidence(signal: Any, background: Any) -> Any:
    """(s + b)·ln(1 + s/b) − s, which keeps its digits for any ratio."""
    signal = xp.maximum(signal, 1e-150)
    ratio = signal / xp.maximum(background, _LEAST_BACKGROUND * signal)
    large = xp.maximum(ratio, 1e-4)
    series = ratio * (1 / 2 - ratio / 6)
    return signal * xp.where(ratio < 1e-4, series, (1 + 1 / large) * xp.log1p(large) - 1)


def strain(shift: Any, inverse: Any) -> Any:
    """−ln of the likelihood of a Poisson count 1/`inverse`, if its mean is higher by `shift`.

    It is relative to the best fit, and vanishes for an endless count.
    """
    x = shift * inverse
    is_small = abs(x) < 1e-3
    large = xp.where(is_small, 1.0, xp.maximum(x, 1e-15 - 1))
    series = x * (1 / 2 - x * (1 / 3 - x / 4))
    return shift * xp.where(is_small, series, 1 - xp.log1p(large) / large)


def misfit(left: Any, mean: Any) -> Any:
    """−ln of the likelihood of a Poisson count `mean` + `left`, relative to the best fit."""
    inverse = 1 / xp.maximum(mean + left, _LEAST_BACKGROUND * mean + 1e-100)
    return xp.where(left > 0, evidence(left, mean), strain(xp.maximum(-left, 0), inverse))


def root(
    function: Callable[..., Any], low: Any, high: Any, *given: Any, finest: float = 1e-11
) -> np.ndarray:
    """Where each element of a rising `function(x, *given)` is zero, or else the nearer end.

    Its distance from `low` has eleven digits, or is found to the share `finest` of the range.
    """
    from scipy.optimize.elementwise import find_root  # slow to import, and most runs need none

    def scaled(share: Any, low: Any, high: Any, *given: Any) -> Any:
        return function(low + share * (high - low), *given)

    found = find_root(
        scaled, (0.0, 1.0), args=(low, high, *given), tolerances={"xatol": finest, "xrtol": 1e-11}
    )
    return low + np.where(found.status == -1, found.f_bracket[0] < 0, found.x) * (high - low)


class Background(NamedTuple):
    """A detector's background, and how well it is known.

    Attributes:
        mean: Its counts in a shot.
        on_per_off: The shots with the pump for each without it. It is 0 if the mean is known.
        fluctuation: Its relative spread from shot to shot.
        systematic: Its relative error that never averages out.
    """

    mean: Any
    on_per_off: Any = 0.0
    fluctuation: Any = 0.0
    systematic: Any = 0.0

    def beside(self, signal: Any) -> "Background":
        """With a mean that is not quite zero."""
        return self._replace(mean=xp.maximum(self.mean, _LEAST_BACKGROUND * signal + 1e-180))

    def fitted(self, excess: Any, shots: Any) -> Any:
        """Its mean in a shot with the pump, if the fit leaves that shot this `excess`."""
        b, t, f, e = self
        raised = (b + excess * t) * (1 + excess * f**2) * (1 + shots * excess * e**2)
        return raised / xp.maximum(1 - excess * f**2 * t, 1e-15)

    def strains(self, excess: Any, shots: Any) -> tuple[Any, Any]:
        """−ln of the likelihood of that: what each shot adds, and what is added once."""
        b, t, f, e = self
        each = strain(excess, t / b) + strain(excess, f**2) + strain(-excess, t * f**2)
        return each, strain(shots * excess, e**2)

    def excess(self, signal: Any, shots: Any) -> Any:
        """That of a fit with no signal: the root of signal + mean − excess = `fitted`."""
        b, t, f, e = self
        drift = shots * e**2
        linear = 1 + t + (b + (signal + b) * t) * f**2 + b * drift
        square, cube = drift * (t + b * f**2), drift * t * f**2
        found = 2 * signal / (linear + xp.sqrt(linear**2 + 4 * square * signal))
        found = xp.minimum(found, (signal / (cube + 1e-100)) ** (1 / 3))
        for _ in range(_NEWTON_STEPS):  # from above, on a convex cubic
            gap = found * (linear + found * (square + found * cube)) - signal
            found = found - gap / (linear + found * (2 * square + 3 * found * cube))
        return found

    def evidence(self, signal: Any, shots: Any) -> tuple[Any, Any]:
        """Half the squared median significance is shots·(the first) + (the second).

        The first is also its derivative by the shots.
        """
        signal = xp.maximum(signal, 1e-150)
        own = self.beside(signal)
        excess = own.excess(signal, shots)
        each, once = own.strains(excess, shots)
        return evidence(excess, own.fitted(excess, shots)) + each, once

    def most_evidence(self, signal: Any) -> Any:
        """Half the squared significance after endless shots. Only a systematic error limits it."""
        signal = xp.maximum(signal, 0)
        ratio, is_limited = signal / self.beside(signal).mean, self.systematic > 0
        limit = strain(ratio, 1.0) / xp.where(is_limited, self.systematic, 1.0) ** 2
        return xp.where(is_limited | (signal == 0), limit, math.inf)

    def variance(self, signal: Any, shots: Any) -> Any:
        """That of the signal in a shot, as some shots measure it."""
        b, t, f, e = self
        return (signal + (1 + t) * (b + (f * b) ** 2)) / shots + (e * b) ** 2

    def unexplained(self, gap: Any, excess: Any, shots: Any) -> Any:
        """`gap` − (`fitted` − mean), which keeps its digits beside any background."""
        b, t, f, e = self
        drift = shots * e**2
        linear, square = t + b * ((1 + t) * f**2 + drift), t * f**2 + drift * (t + b * f**2)
        rise = excess * (linear + excess * (square + excess * drift * t * f**2))
        return gap - rise / xp.maximum(1 - excess * f**2 * t, 1e-15)

    def excess_beside(self, signal: Any, gained: Any, shots: Any) -> np.ndarray:
        """That of a fit with this signal, if a shot `gained` so many counts over the mean.

        The background then takes only its share of what is unexplained. It needs known values.
        """
        b, t, f, e = self
        gap = gained - signal
        if not (np.any(t) or np.any(f) or np.any(e)):
            return 0 * gap

        def balance(excess: Any, signal: Any, gap: Any, shots: Any, *model: Any) -> Any:
            own = Background(*model)
            fitted = np.maximum(own.fitted(excess, shots), 1e-300)
            return excess - fitted / (signal + fitted) * own.unexplained(gap, excess, shots)

        lowest = -1 / np.maximum(np.maximum(np.maximum(t, 1) / b, f**2), shots * e**2)
        low = np.clip(gap, lowest, 0)
        high = self.excess(np.maximum(gap, 0), shots)
        return root(balance, low, high, signal, gap, shots, *self)

    def misfits(self, signal: Any, gained: Any, excess: Any, shots: Any) -> tuple[Any, Any]:
        """−ln of the likelihood of that fit: what each shot adds, and what is added once."""
        each, once = self.strains(excess, shots)
        mean = signal + xp.maximum(self.fitted(excess, shots), 0)
        return misfit(self.unexplained(gained - signal, excess, shots), mean) + each, once
