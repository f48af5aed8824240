"""The shots that tell a signal from its background, and the significance after some shots."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np

from hejax.errors import InputError
from hejax.errors.estimate import Estimate
from hejax.numerics.arguments import as_array, as_instance, as_number, require_positive
from hejax.numerics.tracing import constant, is_traced, surely, xp

from . import tails
from .likelihood import Background, evidence
from .tails import ExactShots

_MOST_SIGMA = 37.0  # beyond it, a tail's chance is below the smallest float
_EXACT_WITHIN = 0.5  # of the best rate by the formula: any that is nearer may be best exactly
_EXACT_TRIALS = 64
_NEWTON_STEPS = 16
_FARTHEST_STEP = 30.0  # by which one of those may raise the shots


def check_share(key: str, value: Any) -> None:
    """A `fluctuation` or a `systematic`."""
    if value is not None and (surely(xp.less(value, 0)) or surely(xp.greater_equal(value, 1))):
        raise InputError(key, f"{value} is no share of the background. Give 0.05 for 5%.")


@dataclasses.dataclass(frozen=True)
class Analysis:
    """What a claim assumes. `shots_needed` explains the fields.

    Its methods take the mean signal and background of a shot. With `combine`, their last axis runs
    over detectors, as does that of the `fluctuation` and the `systematic`.
    """

    sigma: float = 5.0
    off_shots: float | None = None
    exact: bool = False
    fluctuation: Any = None
    systematic: Any = None
    combine: bool = False

    def __post_init__(self) -> None:
        require_positive("sigma", as_number("sigma", self.sigma))
        if as_instance("exact", self.exact, bool, "True") and self.sigma > _MOST_SIGMA:
            raise InputError("sigma", f"no tail is computed so far. Give at most {_MOST_SIGMA:g}.")
        if self.off_shots is not None and not as_number("off_shots", self.off_shots) > 0:
            cause = f"with {self.off_shots} the background is never measured"
            fix = (
                "Give the shots without the pump for each with it, or leave it out if it is known."
            )
            raise InputError("off_shots", f"{cause}. {fix}")
        for key in ("fluctuation", "systematic"):
            if (value := getattr(self, key)) is not None:
                check_share(key, value := as_array(key, value))
                is_none = not is_traced(value) and not np.any(value)
                object.__setattr__(self, key, None if is_none else value)

    def replace(self, **changes: Any) -> "Analysis":
        return dataclasses.replace(self, **changes)

    def background(self, mean: Any) -> Background:
        """The model of a background with this mean."""
        shares = (0.0 if x is None else x for x in (self.fluctuation, self.systematic))
        mean, *shares = xp.broadcast_arrays(mean, *shares)  # type: ignore[assignment]
        return Background(mean, 0.0 if self.off_shots is None else 1 / self.off_shots, *shares)

    def _total(self, each: Any) -> Any:
        return each.sum(-1) if self.combine else each

    def _each(self, shots: Any) -> Any:
        return xp.asarray(shots)[..., None] if self.combine else shots

    def _evidence(self, signal: Any, background: Any, shots: Any) -> tuple[Any, Any]:
        """See `Background.evidence`."""
        if self.off_shots is None and self.fluctuation is None and self.systematic is None:
            return self._total(evidence(signal, background)), 0.0
        signal, background = xp.broadcast_arrays(signal, background)
        each, once = self.background(background).evidence(signal, self._each(shots))
        return self._total(each), self._total(once)

    def highest_significance(self, signal: Any, background: Any) -> Any:
        """After endless shots. It is infinite unless there is a systematic error."""
        return xp.sqrt(2 * self._total(self.background(background).most_evidence(signal)) + 1e-300)

    def significance(self, signal: Any, background: Any, shots: Any) -> Any:
        """The median after some shots, by the formula."""
        is_endless = xp.isinf(shots)
        shots = xp.where(is_endless, 1.0, shots)
        each, once = self._evidence(signal, background, shots)
        found = xp.sqrt(2 * (shots * each + once))
        return xp.where(is_endless, self.highest_significance(signal, background), found)[()]

    def rough_rate(self, signal: Any, background: Any) -> Any:
        """The `rate`, which is approximate if there is a systematic error, and then far quicker."""
        found = 2 * self._evidence(signal, background, 0.0)[0] / self.sigma**2
        if self.systematic is not None:
            most = xp.maximum(self.highest_significance(signal, background), self.sigma)
            found = found * (1 - (self.sigma / most) ** 2)
        return xp.minimum(found, self._total(xp.maximum(signal, 0)) / math.log(2))

    def rate(self, signal: Any, background: Any) -> Any:
        """One over the formula's shots, or 0 if no number is enough."""
        if self.systematic is None:
            return self.rough_rate(signal, background)
        wanted, fixed = self.sigma**2 / 2, self.replace(**constant(self._shares()))
        counts: tuple[Any, Any] = constant((signal, background))
        is_possible = fixed.highest_significance(*counts) > self.sigma

        def newton(analysis: Analysis, counts: tuple[Any, Any], rate: Any) -> Any:
            """One over the evidence is nearly linear in the rate."""
            each, once = analysis._evidence(*counts, 1 / rate)
            found = each + once * rate  # in a shot
            step = (found / wanted - rate) * constant(found / each)
            return xp.where(is_possible, xp.maximum(rate + step, rate / _FARTHEST_STEP), 1.0)

        rate = xp.where(is_possible, fixed._evidence(*counts, 0.0)[0] / wanted + 1e-100, 1.0)
        if is_traced((rate, counts)):
            rate = jax.lax.fori_loop(0, _NEWTON_STEPS, lambda _, x: newton(fixed, counts, x), rate)
        else:
            for _ in range(_NEWTON_STEPS):
                rate, last = newton(fixed, counts, rate), rate
                if np.allclose(rate, last, 1e-8, 0):
                    break
        rate = is_possible * newton(self, (signal, background), rate)  # which gives the gradient
        return xp.minimum(rate, self._total(xp.maximum(signal, 0)) / math.log(2))

    def _shares(self) -> dict[str, Any]:
        return {"fluctuation": self.fluctuation, "systematic": self.systematic}

    def pooled(self, signal: Any, background: Any) -> tuple["Analysis", float, float]:
        """Several detectors as one: the summed counts of those that together do best.

        They are taken in the order of their signal over their background. It needs known values.
        """
        model, signal = self.background(background), np.maximum(signal, 0)
        order = np.argsort(-signal / (model.mean + 1e-300), kind="stable")
        s, b = signal[order].cumsum(), model.mean[order].cumsum()
        shares = {
            key: np.sqrt(((getattr(model, key) * model.mean)[order] ** 2).cumsum()) / (b + 1e-300)
            for key in self._shares()
        }
        best = self.replace(combine=False, **shares).rate(s, b).argmax()
        return (
            self.replace(combine=False, **{k: x[best] for k, x in shares.items()}),
            s[best],
            b[best],
        )

    def exact_shots(self, signal: Any, background: Any) -> ExactShots:
        """For one experiment, with known values."""
        if self.combine:
            alone, signal, background = self.pooled(signal, background)
            return alone.exact_shots(signal, background)
        formula = float(self.replace(exact=False).shots(signal, background))
        model = Background(*map(float, self.background(background)))
        return tails.search(float(signal), model, self.sigma, formula)

    def shots(self, signal: Any, background: Any) -> Any:
        """Infinite if no number is enough."""
        if not self.exact:
            with np.errstate(divide="ignore", over="ignore"):
                return 1 / self.rate(signal, background)
        if is_traced((signal, background, self._shares())):
            cause = "whole shots have no gradient, and are not found under jit or grad"
            raise InputError("exact", f"{cause}. Leave it out there; hx.optimize does so itself.")
        model = self.background(background)

        def fewest(signal: Any, background: Any, fluctuation: Any, systematic: Any) -> float:
            own = self.replace(fluctuation=fluctuation, systematic=systematic)
            return own.exact_shots(signal, background).fewest

        given = np.broadcast_arrays(signal, model.mean, model.fluctuation, model.systematic)
        signature = "(n),(n),(n),(n)->()" if self.combine else None
        return np.vectorize(fewest, [float], signature=signature)(*given)[()]

    def best(self, signal: np.ndarray, background: np.ndarray) -> int:
        """The index of the experiment that needs the fewest shots, or else that gets furthest."""
        rates = self.rate(signal, background)
        if not rates.max() > 0:
            return int(self.highest_significance(signal, background).argmax())
        if not self.exact:
            return int(rates.argmax())
        near = np.flatnonzero(rates > _EXACT_WITHIN * rates.max())
        near = np.append(rates.argmax(), near[:: -(-len(near) // _EXACT_TRIALS)])
        return int(near[self.shots(signal[near], background[near]).argmin()])

    def shots_with_error(self, signal: Estimate, background: Estimate) -> Estimate:
        """Where the signal may be zero, or too little for any number of shots, they are a lower
        bound, and their error is infinite."""
        (s, ds), (b, db) = signal, background
        fewest, shots = self.shots(s + ds, xp.maximum(b - db, 0)), self.shots(s, b)
        most = self.shots(s - ds, b + db)
        is_resolved = (self._total(~(xp.asarray(s) <= 2 * ds)) > 0) & ~xp.isinf(most)
        with np.errstate(invalid="ignore"):
            error = xp.where(
                is_resolved, xp.maximum(most - shots, self.exact * (shots - fewest)), np.inf
            )
        return Estimate(xp.where(is_resolved, shots, fewest)[()], error[()])


def _counts(signal: Any, background: Any, analysis: Analysis) -> tuple[Any, Any]:
    signal, background = (
        xp.asarray(x, float) if isinstance(x, list | tuple) else x for x in (signal, background)
    )
    if surely(xp.less(background, 0)):
        raise InputError("background", f"{background} is negative. Give the counts in one shot.")
    given = [signal, background, *(x for x in analysis._shares().values() if x is not None)]
    try:
        shape = np.broadcast_shapes(*map(np.shape, given))
    except ValueError:
        shapes = " and ".join(str(np.shape(x)) for x in given)
        raise InputError("signal", f"the shapes {shapes} do not fit. Give equally many.") from None
    if analysis.combine and not shape:
        raise InputError("combine", "there is one detector. Give a list of counts for each.")
    if len(given) == 2 and not analysis.combine:
        return signal, background
    return xp.broadcast_to(signal, shape), xp.broadcast_to(background, shape)


def shots_needed(
    signal: Any,
    background: Any,
    sigma: float = 5.0,
    *,
    off_shots: float | None = None,
    fluctuation: Any = None,
    systematic: Any = None,
    exact: bool = False,
    combine: bool = False,
) -> Any:
    """The shots with the pump after which half of all experiments reach a significance.

    For a background whose mean is known, that is sigma²/(2[(s + b)·ln(1 + s/b) − s]). It is never
    below ln 2/s, after which half of them have seen one signal photon. It is infinite if no number
    is enough; `significance` then tells how far one gets.

    Args:
        signal: The mean signal counts s in one shot.
        background: The mean background counts b in one shot.
        sigma: The significance in standard deviations. By default, 5.
        off_shots: The shots without the pump, which measure the background, for each shot with it.
            By default the background's mean is taken as known.
        fluctuation: The background's relative spread from shot to shot. By default, none.
        systematic: Its relative error that never averages out. By default, none.
        exact: Give the fewest whole shots by the counts' own tails. At small counts the formula
            asks too few. It needs known values. By default, False.
        combine: The last axis runs over detectors that count different photons, and all make one
            significance. By default, False: each entry is an experiment of its own.

    Example:
        ```python
        assert round(hx.shots_needed(signal=0.1, background=1.0)) == 2582
        assert round(hx.shots_needed(0.1, 1.0, off_shots=1)) == 5248
        ```
    """
    analysis = Analysis(sigma, off_shots, exact, fluctuation, systematic, combine)
    return analysis.shots(*_counts(signal, background, analysis))


def exact_shots(signal: Any, background: Any, sigma: float = 5.0, **assumed: Any) -> ExactShots:
    """The whole shots that one experiment needs, by its counts' own tails.

    The threshold is a whole count. So the share of experiments that reach it is a sawtooth in the
    shots, and may fall below a half again after it has first passed that.

    Args:
        signal: The mean signal counts in one shot.
        background: The mean background counts in one shot.
        sigma: The significance in standard deviations. By default, 5.
        **assumed: `off_shots`, `fluctuation`, `systematic` and `combine`, as for `shots_needed`.

    Returns:
        The `fewest` shots at which half of all experiments reach the significance; and `steady`,
            from which on they always do.

    Example:
        ```python
        assert hx.exact_shots(signal=0.1, background=0.01) == (79, 88)
        ```
    """
    analysis = Analysis(sigma, **assumed | {"exact": True})
    signal, background = _counts(signal, background, analysis)
    if is_traced((signal, background)) or np.ndim(signal + background) > analysis.combine:
        fix = "Give the known counts of one, or use hx.shots_needed(..., exact=True)."
        raise InputError("signal", f"it is traced, or holds several experiments. {fix}")
    return analysis.exact_shots(signal, background)


def significance(signal: Any, background: Any, shots: Any, **assumed: Any) -> Any:
    """The standard deviations that half of all experiments reach after some shots with the pump.

    Args:
        signal: The mean signal counts in one shot.
        background: The mean background counts in one shot.
        shots: Their number. `np.inf` gives the most that a systematic error allows.
        **assumed: `off_shots`, `fluctuation`, `systematic` and `combine`, as for `shots_needed`.

    Example:
        ```python
        assert round(hx.significance(0.75, 100, np.inf, systematic=0.01), 2) == 0.75
        ```
    """
    for key in assumed.keys() & {"exact", "sigma"}:
        raise InputError(key, "a significance comes from the formula, and has none. Leave it out.")
    analysis, shots = Analysis(**assumed), as_array("shots", shots, infinite=True)
    require_positive("shots", shots)
    return analysis.significance(*_counts(signal, background, analysis), shots)
