"""What a detector counts in a shot, and the shots that tell that from its background."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hejax.errors import InputError
from hejax.errors.estimate import Estimate
from hejax.farfield.result import AbstractResult, as_result
from hejax.numerics.arguments import as_instance, as_number, require_positive
from hejax.numerics.tracing import is_traced, surely, xp
from hejax.physics.pulses import AbstractPulse

from .band import checks_band
from .detector import Detector
from .photons import photon_count, signal_photons

_ANY_ERROR = 1e9


class Detection(NamedTuple):
    """The `signal` and the `background` counts in one shot, and the `shots` that are needed."""

    signal: Any
    background: Any
    shots: Any

    def __str__(self) -> str:
        signal, background, shots = (f"{x:.4g}" if isinstance(x, float) else str(x) for x in self)
        return f"{signal} signal and {background} background counts in a shot; {shots} shots"


def evidence(signal: Any, background: Any) -> Any:
    """(s + b)·ln(1 + s/b) − s, which keeps its digits for any ratio."""
    signal = xp.maximum(signal, 1e-150)
    ratio = signal / xp.maximum(background, 1e-30 * signal)
    large = xp.maximum(ratio, 1e-4)
    series = ratio * (1 / 2 - ratio / 6)
    return signal * xp.where(ratio < 1e-4, series, (1 + 1 / large) * xp.log1p(large) - 1)


def rate_of(signal: Any, background: Any, sigma: float) -> Any:
    """One over `shots_needed`."""
    most = xp.maximum(signal, 0) / math.log(2)
    return xp.minimum(2 * evidence(signal, background) / sigma**2, most)


def rate_gradient(signal: float, background: float, sigma: float) -> tuple[float, float]:
    """The derivatives of `rate_of` by a positive signal and by the background."""
    if rate_of(signal, background, sigma) >= signal / math.log(2):
        return 1 / math.log(2), 0.0
    ratio = signal / max(background, 1e-30 * signal)
    by_background = ratio**2 * (ratio / 3 - 1 / 2) if ratio < 1e-4 else math.log1p(ratio) - ratio
    is_floored = background < 1e-30 * signal
    return 2 * math.log1p(ratio) / sigma**2, 0.0 if is_floored else 2 * by_background / sigma**2


def shots_needed(signal: Any, background: Any, sigma: float = 5.0) -> Any:
    """The shots after which half of all experiments reach a significance.

    That is sigma²/(2[(s + b)·ln(1 + s/b) − s]), for a background whose mean is known. It is never
    below ln 2/s, after which half of them have seen one signal photon.

    Args:
        signal: The mean signal counts s in one shot.
        background: The mean background counts b in one shot.
        sigma: The significance in standard deviations. By default, 5.

    Example:
        ```python
        assert round(hx.shots_needed(signal=0.1, background=1.0)) == 2582
        ```
    """
    require_positive("sigma", as_number("sigma", sigma))
    if surely(xp.less(background, 0)):
        raise InputError("background", f"{background} is negative. Give the counts in one shot.")
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / rate_of(signal, background, sigma)


def with_errors(signal: Estimate, background: Estimate, sigma: float = 5.0) -> Detection:
    """Where the signal may be zero, the shots are a lower bound, and their error is infinite."""
    (s, ds), (b, db) = signal, background
    fewest = shots_needed(s + ds, xp.maximum(b - db, 0), sigma)
    most = shots_needed(s - ds, b + db, sigma)
    shots, resolved = shots_needed(s, b, sigma), ~(xp.asarray(s) <= 2 * ds)
    with np.errstate(invalid="ignore"):
        value, error = xp.where(resolved, shots, fewest), xp.where(resolved, most - shots, np.inf)
    return Detection(signal, background, Estimate(value[()], error[()]))


def of_means(means: Any, errors: Any, sigma: float = 5.0) -> Detection:
    """From the mean signal and background of many shots, and the errors of the two."""
    signal, background = map(Estimate, means, errors)
    return with_errors(signal, background, sigma)


@checks_band
def detect(
    result: AbstractResult, detector: Detector, *, sigma: float = 5.0, error: bool = False
) -> Detection:
    """A detector's `signal` and `background` counts in one shot, and the `shots` that are needed.

    The signal is its efficiency times the signal photons that reach it. The background is its
    efficiency times the laser photons that reach it, plus its own `background`.

    Args:
        result: What `scatter` or `simulate` returned.
        detector: A `Detector`.
        sigma: The significance to reach, in standard deviations. By default, 5.
        error: Give each as an `Estimate`. If the signal is within twice its error of zero, the
            shots are a lower bound, with an infinite error. By default, False.

    Example:
        ```python
        ring = hx.Detector((0, 0, 1), 0.7, inner_angle=0.33, efficiency=0.5, background=0.01)
        signal, background, shots = hx.detect(result, ring)
        assert background >= 0.01 and shots > 1
        ```
    """
    result, detector = (
        as_result(result),
        as_instance("detector", detector, Detector, "hx.Detector()"),
    )
    if result.ndim < 3:
        cause = f"a {result.ndim}D run counts photons per µm, and those give no number of shots"
        raise InputError("result", f"{cause}. Use three axes, or hx.scatter.")
    signal: Any = signal_photons(result, detector, error=error)
    # Its error matters only beside the whole background, so it is stated and not warned of.
    lasers = photon_count("laser", None, detector, None)._replace(least=_ANY_ERROR)
    laser, share = result.assess(lasers, error), detector.efficiency
    if not is_traced((signal, laser)):
        signal, laser = (Estimate(*map(float, x)) if error else float(x) for x in (signal, laser))
    background = share * xp.maximum(laser.value if error else laser, 0) + detector.background
    if not error:
        return Detection(
            share * signal, background, shots_needed(share * signal, background, sigma)
        )
    scaled = Estimate(share * signal.value, share * signal.error)
    return with_errors(scaled, Estimate(background, share * laser.error), sigma)


@dataclasses.dataclass(frozen=True)
class Shots:
    """The shots that a detector needs, as an observable for `optimize`, `average` and `scan`.

    `optimize` minimises it. Under jitter it is found from the mean signal and the mean background,
    since an experiment adds up the counts of all its shots.

    Args:
        detector: A `Detector`; or a function that makes one from the pulses, so that it can follow
            a beam that is turned.
        sigma: The significance to reach, in standard deviations. By default, 5.

    Example:
        ```python
        shots = hx.Shots(hx.Detector((0, 0, 1), 0.7, inner_angle=0.33, background=0.01))
        assert shots(result) > 1
        ```
    """

    detector: Detector | Callable[[Sequence[AbstractPulse]], Detector]
    sigma: float = 5.0

    __name__ = "shots"

    def detection(self, result: AbstractResult) -> Detection:
        detector = self.detector(result.pulses) if callable(self.detector) else self.detector
        return detect(result, detector, sigma=self.sigma)

    def counts(self, result: AbstractResult) -> Any:
        """The signal and the background in one shot."""
        found = self.detection(result)
        return xp.stack([found.signal, found.background])

    def rate(self, counts: Any) -> Any:
        """One over the shots, from `counts` along the last axis."""
        return rate_of(counts[..., 0], counts[..., 1], self.sigma)

    def __call__(self, result: AbstractResult) -> Any:
        signal, background = self.counts(result)
        return shots_needed(signal, background, self.sigma)
