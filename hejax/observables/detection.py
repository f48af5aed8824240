"""What a detector counts in a shot, and the shots that tell that from its background."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from hejax.errors import InputError
from hejax.errors.estimate import Estimate
from hejax.farfield.result import AbstractResult, as_result
from hejax.numerics.arguments import as_instance
from hejax.numerics.tracing import is_traced, xp
from hejax.physics.pulses import AbstractPulse
from hejax.solvers.base import AbstractSetup

from .aim import Aim, Merit
from .band import checks_band
from .detector import Detector
from .overlap import warn_of_overlaps
from .photons import photon_count, signal_photons
from .statistics.analysis import Analysis
from .statistics.analysis import shots_needed as shots_needed

Placed = Detector | Callable[[Sequence[AbstractPulse]], Detector]
"""A detector, or a function that makes one from the pulses."""

_ANY_ERROR = 1e9


class Detection(NamedTuple):
    """The `signal` and the `background` counts in one shot, and the `shots` that are needed."""

    signal: Any
    background: Any
    shots: Any

    def __str__(self) -> str:
        signal, background, shots = (f"{x:.4g}" if isinstance(x, float) else str(x) for x in self)
        shots = "no number of shots is enough" if shots.startswith("inf") else f"{shots} shots"
        return f"{signal} signal and {background} background counts in a shot; {shots}"


def analysis_of(detectors: Detector | Sequence[Detector], **assumed: Any) -> Analysis:
    """With the `fluctuation` and the `systematic` of one detector, or of each of several."""
    if isinstance(detectors, Detector):
        return Analysis(
            fluctuation=detectors.fluctuation, systematic=detectors.systematic, **assumed
        )
    for key in ("fluctuation", "systematic"):
        shares = (getattr(each, key) for each in detectors)
        assumed[key] = xp.stack([0.0 if each is None else each for each in shares])
    return Analysis(combine=True, **assumed)


def with_errors(signal: Estimate, background: Estimate, analysis: Analysis) -> Detection:
    return Detection(signal, background, analysis.shots_with_error(signal, background))


def of_means(means: Any, errors: Any, analysis: Analysis) -> Detection:
    """From the mean signal and background of many shots, along a last axis, and their errors."""
    means, errors = (np.moveaxis(each, -1, 0) for each in (means, errors))
    return with_errors(Estimate(means[0], errors[0]), Estimate(means[1], errors[1]), analysis)


def as_detectors(given: Any) -> Detector | tuple[Detector, ...]:
    """One, or several that count different photons."""
    if not isinstance(given, list | tuple):
        return as_instance("detector", given, Detector, "hx.Detector()")
    if not given:
        raise InputError("detector", "the list is empty. Give at least one.")
    return tuple(
        as_instance(f"detector[{i}]", x, Detector, "hx.Detector()") for i, x in enumerate(given)
    )


@checks_band
def _counts(result: AbstractResult, detector: Detector, error: bool) -> tuple[Any, Any]:
    """The signal and the background of one detector."""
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
        return share * signal, background
    return Estimate(share * signal.value, share * signal.error), Estimate(
        background, share * laser.error
    )


def counts_of(result: AbstractResult, detectors: Any, error: bool = False) -> tuple[Any, Any]:
    """The signal and the background of `as_detectors`: for several, as arrays over them."""
    if isinstance(detectors, Detector):
        return _counts(result, detectors, error)
    warn_of_overlaps(detectors)
    each = [_counts(result, detector, error) for detector in detectors]
    return jax.tree.map(lambda *counts: xp.stack(counts), *each)


def detect(
    result: AbstractResult,
    detector: Detector | Sequence[Detector],
    *,
    sigma: float = 5.0,
    off_shots: float | None = None,
    exact: bool = False,
    error: bool = False,
) -> Detection:
    """A detector's `signal` and `background` counts in one shot, and the `shots` that are needed.

    The signal is its efficiency times the signal photons that reach it. The background is its
    efficiency times the laser photons that reach it, plus its own `background`.

    Args:
        result: What `scatter` or `simulate` returned.
        detector: A `Detector`. A list of several that count different photons makes one
            significance: there is then one number of shots, and the counts are arrays.
        sigma: The significance to reach, in standard deviations. By default, 5.
        off_shots: As for `shots_needed`. The detector has the `fluctuation` and the `systematic`.
        exact: As for `shots_needed`.
        error: Give each as an `Estimate`. If the signal is within twice its error of zero, or its
            error allows that no number is enough, the shots are a lower bound, with an infinite
            error. By default, False.

    Example:
        ```python
        ring = hx.Detector((0, 0, 1), 0.7, inner_angle=0.33, efficiency=0.5, background=0.01)
        signal, background, shots = hx.detect(result, ring)
        assert background >= 0.01 and shots > 1
        ```
    """
    result, detectors = as_result(result), as_detectors(detector)
    analysis = analysis_of(detectors, sigma=sigma, off_shots=off_shots, exact=exact)
    signal, background = counts_of(result, detectors, error)
    if error:
        return with_errors(signal, background, analysis)
    return Detection(signal, background, analysis.shots(signal, background))


def placed(given: Placed | Sequence[Placed], pulses: Sequence[AbstractPulse]) -> Any:
    """`as_detectors`, for some pulses."""
    if isinstance(given, list | tuple):
        return as_detectors([each(pulses) if callable(each) else each for each in given])
    return as_detectors(given(pulses) if callable(given) else given)


def as_list(
    given: Placed | Sequence[Placed], pulses: Sequence[AbstractPulse]
) -> tuple[Detector, ...]:
    """`placed`, with one detector in a list of its own."""
    found = placed(given, pulses)
    return found if isinstance(found, tuple) else (found,)


@dataclasses.dataclass(frozen=True)
class Shots(Aim):
    """The shots that a detector needs, as an observable for `optimize`, `average` and `scan`.

    `optimize` minimises it. Under jitter it is found from the mean signal and the mean background,
    since an experiment adds up the counts of all its shots.

    Args:
        detector: A `Detector`; or a function that makes one from the pulses, so that it can follow
            a beam that is turned; or a list of such, which make one significance.
        sigma: The significance to reach, in standard deviations. By default, 5.
        off_shots: As for `shots_needed`. The detector has the `fluctuation` and the `systematic`.
        exact: As for `shots_needed`. Whole shots have no gradient. So `optimize` descends on the
            formula, and gives the whole shots of the point that it finds.

    Example:
        ```python
        shots = hx.Shots(hx.Detector((0, 0, 1), 0.7, inner_angle=0.33, background=0.01))
        assert shots(result) > 1
        ```
    """

    detector: Placed | Sequence[Placed]
    sigma: float = 5.0
    off_shots: float | None = dataclasses.field(default=None, kw_only=True)
    exact: bool = dataclasses.field(default=False, kw_only=True)

    __name__ = "shots"

    def __post_init__(self) -> None:
        Analysis(**self._assumed)

    @property
    def _assumed(self) -> dict[str, Any]:
        return {"sigma": self.sigma, "off_shots": self.off_shots, "exact": self.exact}

    def placed(self, pulses: Sequence[AbstractPulse]) -> tuple[Detector, ...]:
        return as_list(self.detector, pulses)

    def analysis(self, pulses: Sequence[AbstractPulse]) -> Analysis:
        return analysis_of(placed(self.detector, pulses), **self._assumed)

    def detection(self, result: AbstractResult) -> Detection:
        return detect(result, placed(self.detector, as_result(result).pulses), **self._assumed)

    def counts(self, result: AbstractResult) -> Any:
        """The signal and the background in one shot, along a last axis."""
        return xp.stack(counts_of(result, placed(self.detector, as_result(result).pulses)), -1)

    def __call__(self, result: AbstractResult) -> Any:
        return self.detection(result).shots

    def of_setup(self, setup: AbstractSetup, **options: Any) -> Any:
        return self(setup.evaluate(**options))

    def smooth(self) -> "Shots":
        return dataclasses.replace(self, exact=False) if self.exact else self

    def merit(self, means: Any, setup: AbstractSetup) -> Merit:
        analysis = analysis_of(self.placed(setup.pulses), **self._assumed)
        counts = means[0, :, 0], means[0, :, 1]
        if analysis.systematic is None:
            return Merit(analysis.rate(*counts))
        reached = xp.minimum(analysis.highest_significance(*counts) / self.sigma, 1)
        return Merit(
            analysis.rate(*counts), reached, analysis.replace(systematic=None).rate(*counts)
        )

    def of_means(self, means: Any, errors: Any, setup: AbstractSetup) -> Estimate:
        return of_means(means[0], errors[0], self.analysis(setup.pulses)).shots

    def of_single_shots(self, counts: Any, setup: AbstractSetup) -> Any:
        analysis = self.smooth().analysis(setup.pulses)
        return analysis.shots(counts[..., 0], np.maximum(counts[..., 1], 0))
