"""Where a detector needs the fewest shots."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from hejax.errors import InputError, collected, silenced, suggest
from hejax.farfield.quadrature import compiled
from hejax.farfield.result import AbstractResult, as_result
from hejax.numerics.tracing import is_traced, xp
from hejax.physics.pulses import AbstractWave

from .candidates import Candidate, Samples, candidates
from .detection import Detection, analysis_of, counts_of, with_errors
from .detector import Detector, photons_in
from .photons import CLEAR_OF_NOISE, discernible_photons, photon_count
from .statistics.analysis import Analysis

_SHAPES = ("cone", "ring")
_TRIALS = 150
_DEEP_TRIALS = 50  # far in the wings each costs several times as much
_FAINTEST = 1e-8  # of the signal: the search sees no less, so a bound need be no lower
_TIE = 1e-6
_TRACE = 1e-40
_NEARER = 0.25  # of the significance: what is searched for next, if no detector reaches one
_LEAST_SIGMA = 1e-6
_NO_WORSE = 1 - 1e-4


class BestDetector(NamedTuple):
    """What `find_detector` returns."""

    detector: Detector
    signal: float
    background: float
    shots: float
    estimates: Detection
    bound: float | None = None
    reason: str | None = None


@compiled
def _waves(result: AbstractResult, model: Detector, probe: int | None) -> list[Array]:
    """Each wave's direction (three arrays), frequency, signal photons and laser photons."""
    light = result.light("both", None, result.quadrature.default_refine["threshold"])
    signal, laser = (model.polarize(light, each) for each in (light.signal, light.laser))
    photons, own = light.photons(signal), light.brightness(signal)
    # Where several sets of waves cover one place, they share its laser light as they do its signal.
    share = xp.where(own > 0, xp.minimum(xp.abs(photons) / (own + 1e-300), 1), 1)
    if model.purity is not None:
        photons = photons * light.belongs_to(light.probe(probe))
    parts = (*light.direction, light.frequency, photons, share * light.brightness(laser))
    return [each.ravel() for each in xp.broadcast_arrays(*parts)]


def _samples(result: AbstractResult, model: Detector, probe: int | None) -> Samples:
    *direction, frequency, signal, laser = jax.device_get(_waves(result, model, probe))
    if (noise := result.noise()) is not None:
        signal = signal * (signal > CLEAR_OF_NOISE * np.asarray(_waves(noise, model, probe)[4]))
    lit = (frequency > 0) & ((signal != 0) | (laser != 0))
    counts = (model.efficiency * each[lit] for each in (signal, laser))
    return Samples(np.stack(direction, axis=1)[lit], frequency[lit], *counts)


@compiled
def _counts(result: AbstractResult, detector: Detector) -> list[Array]:
    return [
        result.quadrature.total(photons_in(detector, of), None, of, None)
        for of in ("signal", "laser")
    ]


class _Search:
    """A candidate's axis, angles and band, moved in units of its own scales."""

    def __init__(self, result: AbstractResult, model: Detector, analysis: Analysis) -> None:
        self._result, self._model, self._analysis = result.with_effort(rough=True), model, analysis

    def rate(self, detector: Detector) -> float:
        """One over the shots. Where no number is enough, it is a trace that rises toward there."""
        signal, laser = detector.efficiency * np.array(_counts(self._result, detector))
        counts, analysis = (signal, max(laser, 0) + detector.background), self._analysis
        if rate := float(analysis.rate(*counts)):
            # Whole shots are level in places, where the formula still shows the way.
            return 1 / (analysis.shots(*counts) + _TIE / rate) if analysis.exact else rate
        return (
            _TRACE
            * min(float(analysis.highest_significance(*counts)), analysis.sigma)
            * (signal > 0)
        )

    def clear_signal(self, first: Candidate) -> float:
        """What a candidate counts of the signal, or 0 if the lasers outshine that."""
        signal, laser = map(float, _counts(self._result, self._moved(first, np.zeros(5))))
        return (signal > laser) * float(self._model.efficiency) * signal

    def _moved(self, first: Candidate, moves: np.ndarray) -> Detector:
        across = np.linalg.svd(first.axis[None])[2][1:]
        axis = first.axis + first.angle_scale * moves[:2] @ across
        outer = np.clip(first.outer + first.angle_scale * moves[2], 1e-3 * first.outer, np.pi / 2)
        inner = np.clip(first.inner + first.angle_scale * moves[5:].sum(), 0, 0.999 * outer)
        low, high = np.array([first.low, first.high]) + first.frequency_scale * moves[3:5]
        low = max(low, 1e-3 * first.low)
        band = 2 * math.pi / np.array([max(high, low + 1e-3 * first.frequency_scale), low])
        axis /= np.linalg.norm(axis)
        return self._model.replace(
            direction=axis, half_angle=outer, inner_angle=inner, wavelengths=band
        )

    def polish(self, first: Candidate, trials: int) -> Detector:
        from scipy import optimize

        def loss(moves: np.ndarray) -> float:
            """About the logarithm near the optimum, and far milder where lasers flood it."""
            return math.asinh(
                -math.log(self.rate(self._moved(first, moves)) / first.rate + 1e-300) + 1
            )

        options: Any = {"maxfev": trials, "initial_tr_radius": 0.3, "final_tr_radius": 1e-2}
        start = np.zeros(5 + bool(first.inner))
        return self._moved(
            first, optimize.minimize(loss, start, method="COBYQA", options=options).x
        )

    def tidy(self, detector: Detector, beams: np.ndarray, whole: np.ndarray) -> Detector:
        """On a beam's axis, and with no band, unless that is worse."""
        nearest = beams[(beams @ detector.direction).argmax()]
        for change in ({"direction": nearest}, {"wavelengths": whole}):
            if self.rate(plain := detector.replace(**change)) >= _NO_WORSE * self.rate(detector):
                detector = plain
        band = None if np.array_equal(detector.wavelengths, whole) else detector.wavelengths
        return detector.replace(wavelengths=band, inner_angle=detector.inner_angle or None)


class _Start(NamedTuple):
    """Where to search from, the best first. `whole` is a band that holds all the light."""

    found: list[Candidate]
    beams: np.ndarray
    whole: np.ndarray
    photons: float


def _start(
    result: AbstractResult,
    model: Detector,
    probe: int | None,
    shape: str | None,
    analysis: Analysis,
) -> _Start | None:
    waves = [each for each in result.pulses if isinstance(each, AbstractWave)]
    beams = np.array([each.frame[0] for each in waves] or np.eye(3))
    samples = _samples(result, model, probe)
    while True:
        found = candidates(samples, beams, float(model.background), analysis)
        if (
            not found
            or found[0].rate
            or analysis.systematic is None
            or analysis.sigma < _LEAST_SIGMA
        ):
            break
        analysis = analysis.replace(sigma=_NEARER * analysis.sigma)
    found = [each for each in found if shape != "cone" or not each.inner]
    found = [each for each in found if shape != "ring" or each.inner] or found
    if not found or not found[0].rate:
        return None
    whole = 2 * math.pi / np.array([2 * samples.frequency.max(), samples.frequency.min() / 2])
    found = [each for each in found if each.rate > found[0].rate / 3]
    return _Start(found, beams, whole, samples.signal.sum())


def _best(
    result: AbstractResult,
    model: Detector,
    probe: int | None,
    shape: str | None,
    analysis: Analysis,
) -> tuple[Detector, AbstractResult]:
    """With a result that reaches far enough into the wings for it."""
    if (start := _start(result, model, probe, shape, analysis)) is None:
        return model, result
    share = _Search(result, model, analysis).clear_signal(start.found[0]) / start.photons
    trials = _TRIALS
    if (deeper := result.quadrature.resolving(share)) is not result:
        result, start = deeper, _start(deeper, model, probe, shape, analysis) or start
        trials = _DEEP_TRIALS
    search = _Search(result, model, analysis)
    best = max((search.polish(each, trials) for each in start.found), key=search.rate)
    return search.tidy(best, start.beams, start.whole), result


def _why_not(result: AbstractResult, found: Detection, model: Detector, probe: Any) -> tuple:
    """A bound on the discernible photons, and the reason for it; or None twice."""
    (signal, error), lasers = found.signal, found.background.value - model.background
    if signal > max(lasers, 2 * error):
        return None, None
    with silenced():  # its bound is the answer
        purity = None if model.purity is None else float(model.purity) or None
        least = _FAINTEST * float(photon_count("signal", None, None, None).compute(result))
        light = result.quietly().within(least)
        seen = discernible_photons(light, purity=purity, probe=probe, error=True)
    discernible, uncertainty = map(float, seen)
    bound = abs(discernible) + uncertainty
    if signal <= 2 * error:
        return bound, (
            f"the signal is too faint to resolve wherever the lasers leave room for it. Under "
            f"{bound:.2g} photons a shot are discernible, and the shots are a lower bound."
        )
    if discernible > 2 * uncertainty:
        return None, None
    beams = sum(isinstance(each, AbstractWave) and each.travels for each in result.pulses)
    unmatched = (
        " The beams mix into no direction or colour of their own: they are not phase-matched, or "
        "do not all meet. `hejax check` and hx.phase_matching say which, and what angles match."
    ) * (beams >= 3 and model.purity is None)
    return bound, (
        f"no place was found where the signal outnumbers the laser photons: under {bound:.2g} a "
        f"shot do. Here it is {signal / lasers:.1e} of them, so these shots hold only if "
        f"the background is known better than that.{unmatched}"
    )


def find_detector(
    result: AbstractResult,
    *,
    purity: float | None = None,
    efficiency: float = 1.0,
    background: float = 0.0,
    probe: int | None = None,
    shape: str | None = None,
    sigma: float = 5.0,
    off_shots: float | None = None,
    fluctuation: float | None = None,
    systematic: float | None = None,
    exact: bool = False,
) -> BestDetector:
    """The direction, the opening and the band of the detector that needs the fewest shots.

    It searches cones and rings of up to 90°, with any band. A band or a hole that gains nothing is
    left out. It looks down to about 1e-8 of the signal, needs known values, and takes a few
    seconds for a collision.

    Args:
        result: What `scatter` or a 3D `simulate` returned.
        purity: Put it behind a polariser that is crossed to the probe and leaks this share. By
            default there is none.
        efficiency: The share of the photons that it counts. By default, 1.
        background: Its counts in a shot from other causes than the lasers. By default, 0.
        probe: With `purity`: the index of the probe. By default, the first beam.
        shape: "cone" or "ring". By default, the better.
        sigma: The significance to reach, in standard deviations. By default, 5.
        off_shots: As for `shots_needed`.
        fluctuation: As for `shots_needed`.
        systematic: As for `shots_needed`. If no detector then reaches the significance, it gives
            the one that gets furthest.
        exact: As for `shots_needed`.

    Returns:
        The `detector`, with its `signal` and `background` in a shot and its `shots`. `estimates`
            holds those three with their errors. If no signal is discernible, `bound` is the most
            photons a shot that could be, and `reason` explains; otherwise both are None.

    Example:
        ```python
        best = hx.find_detector(result, efficiency=0.5, background=0.01)
        print(best.detector.describe(), best.shots)
        ```
    """
    result = as_result(result)
    shares = {"fluctuation": fluctuation, "systematic": systematic}
    model = Detector(efficiency=efficiency, background=background, **shares)
    analysis = analysis_of(model, sigma=sigma, off_shots=off_shots, exact=exact)
    if shape is not None and shape not in _SHAPES:
        raise InputError("shape", f"{shape!r:.60} is unknown. {suggest(str(shape)[:60], _SHAPES)}")
    if is_traced(result) or result.ndim < 3:
        cause = "its values are traced" if result.ndim == 3 else f"it is {result.ndim}D"
        raise InputError("result", f"{cause}. Give that of hx.scatter or a 3D run, outside jit.")
    if purity is not None:
        if (pulse := result.probe(probe)).ellipticity:
            cause = "no linear polariser blocks an elliptical probe"
            raise InputError("purity", f"{cause}. Leave it out, or make the probe linear.")
        model = model.replace(direction=pulse.frame[0], polarization=pulse.frame[2], purity=purity)
    detector, result = _best(result, model, probe, shape, analysis)
    with collected() as diagnostics:
        counts = counts_of(result.quietly(), detector, True)
        if 0.1 * counts[0].value < counts[0].error < counts[0].value / 2:
            counts = counts_of(result, detector, True)
    found = with_errors(*counts, analysis)
    bound, reason = _why_not(result, found, model, probe)
    for each in diagnostics if reason is None else ():
        each.warn()
    signal, background, shots = (float(each.value) for each in found)
    return BestDetector(detector, signal, background, shots, found, bound, reason)
