"""What an experiment can expect to learn of c₁ and c₂."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from hejax.errors import InputError
from hejax.numerics.arguments import as_array, as_number
from hejax.numerics.tracing import is_traced

from . import separation
from .analysis import Analysis
from .fit import Counts, Fit
from .forms import Forms, Precision, as_matrix
from .likelihood import Background

_ELLIPSE = 0.2  # of a distance in standard deviations: how far off an ellipse may put it
_TIGHTER = 10  # the factor by which one combination has to beat c₁ and c₂ to be stated too
_TYPED = 1e-3  # of a form: how far below zero a signal may go, since typed numbers are rounded


def as_shots(value: Any) -> float:
    if value is None or not (shots := as_number("shots", value)) >= 1:
        raise InputError("shots", f"got {value}. Give the shots with the pump: 1 or more.")
    return shots


class Combination(NamedTuple):
    """The one combination of c₁ and c₂ that some detectors fix.

    It has its `name`, its true `value`, its `error`, and its upper `limit` in a linear vacuum.
    """

    name: str
    value: float
    error: float
    limit: float


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Reach:
    """What some shots would tell of c₁ and c₂. `reach` returns one, and counts alone make one too.

    Print it for a summary. `replace(shots=...)` gives that of other shots, with no new run. All is
    the median of many experiments, by the profile likelihood and Wilks's rule.

    Args:
        forms: Three numbers for each detector: the factors on c₁², c₁c₂ and c₂² in a shot's signal.
        background: The mean background counts in a shot, for all detectors or for each.
        shots: The shots with the pump.
        off_shots: As for `shots_needed`.
        fluctuation: As for `shots_needed`, for all detectors or for each.
        systematic: The same. Each detector's is independent of the others'.
        confidence: That of the region and of the limits. By default, 0.95.
        sigma: The significance at which QED is to be told from Born–Infeld. By default, 5.
        truth: The true c₁ and c₂. By default QED's, (1, 1).
        form_errors: The numerical errors of the `forms`. Detectors that differ by no more count as
            measuring the same combination. By default, only round-off.

    Example:
        ```python
        kept, flipped = (16, 56, 49), (16, -56, 49)  # (4c₁ + 7c₂)² and (7c₂ − 4c₁)²
        found = hx.Reach([kept, flipped], background=0, shots=10)
        assert np.allclose(found.errors, [0.02795, 0.01597], rtol=1e-3)
        ```
    """

    forms: Any
    background: Any
    shots: float
    _: dataclasses.KW_ONLY
    off_shots: float | None = None
    fluctuation: Any = None
    systematic: Any = None
    confidence: float = 0.95
    sigma: float = 5.0
    truth: Any = (1.0, 1.0)
    form_errors: Any = None

    def __post_init__(self) -> None:
        def store(key: str, value: Any) -> None:
            object.__setattr__(self, key, value)

        if is_traced(list(vars(self).values())):
            raise InputError("forms", "a Reach needs known values. Use hx.Sensitivity under jit.")
        store("forms", np.atleast_2d(as_array("forms", self.forms)))
        if self.forms.shape[1:] != (3,) or not self.forms.size:
            fix = "Give the factors on c₁², c₁c₂ and c₂² for each detector."
            raise InputError("forms", f"the shape is {self.forms.shape}. {fix}")
        for key in ("background", "fluctuation", "systematic", "form_errors"):
            shape = self.forms.shape[: 1 + (key == "form_errors")]
            value = as_array(key, 0.0 if getattr(self, key) is None else getattr(self, key))
            if value.shape not in ((), shape) or (value < 0).any():
                fix = f"Give one number that is not negative, or an array of the shape {shape}."
                raise InputError(key, f"got {value}. {fix}")
            store(key, np.broadcast_to(value, shape))
        store("shots", as_shots(self.shots))
        store("truth", np.asarray(as_array("truth", self.truth)))
        if self.truth.shape != (2,):
            raise InputError("truth", f"got {self.truth}. Give c₁ and c₂, such as (1, 1).")
        if not 0.5 <= as_number("confidence", self.confidence) < 1:
            raise InputError("confidence", f"{self.confidence} is out of range. Give 0.95 for 95%.")
        low, high = np.linalg.eigvalsh(as_matrix(self.forms)).T
        for index in np.flatnonzero(low < -_TYPED * high - 4 * self.form_errors.sum(-1)):
            cause = f"number {index} gives a negative signal for some c₁ and c₂"
            raise InputError("forms", f"{cause}. Give the factors on c₁², c₁c₂ and c₂² in turn.")
        if self._forms.is_dark().all():
            cause = "none sees a signal beyond its numerical error, whatever c₁ and c₂ are"
            raise InputError("detectors", f"{cause}. Put one where the signal goes.")
        _ = self._background

    def replace(self, **changes: Any) -> "Reach":
        return dataclasses.replace(self, **changes)

    @property
    def _forms(self) -> Forms:
        return Forms(self.forms, self.form_errors)

    @functools.cached_property
    def _background(self) -> Background:
        analysis = Analysis(self.sigma, self.off_shots, False, self.fluctuation, self.systematic)
        return Background(*np.broadcast_arrays(*analysis.background(self.background)))

    def _fit(self, gained: Any, background: Background) -> Fit:
        return Fit(self._forms, Counts.of(gained, background, self.shots), self.confidence)

    def fit(self, counts: Any, off_counts: Any = None) -> Fit:
        """The c₁ and c₂ that observed counts allow.

        Args:
            counts: Each detector's counts in all the shots with the pump. Any axes before that of
                the detectors run over separate experiments.
            off_counts: Those in all the shots without it, if there are `off_shots`.

        Returns:
            The `best` values and all `solutions`; the upper `limits` on |c₁| and |c₂|; the curves
                about the `region` that is not excluded; and `allows(c1, c2)` and `chi2(c1, c2)`.
        """

        def checked(key: str, given: Any) -> np.ndarray:
            found = np.atleast_1d(as_array(key, given))
            if found.shape[-1] != len(self.forms) or (found < 0).any():
                fix = f"Give {len(self.forms)} totals, one for each detector, background and all."
                raise InputError(key, f"got {given!r:.60}. {fix}")
            return found / self.shots

        if (off_counts is None) != (self.off_shots is None):
            fix = "Give both if the background is measured, and neither if it is known."
            raise InputError("off_counts", f"they go with off_shots. {fix}")
        background = self._background
        if self.off_shots is not None:
            background = background._replace(
                mean=checked("off_counts", off_counts) / self.off_shots
            )
        return self._fit(checked("counts", counts) - background.mean, background)

    @functools.cached_property
    def _signal(self) -> np.ndarray:
        return self._forms.cleaned().at(self.truth)

    @functools.cached_property
    def expected(self) -> Fit:
        """The `fit` of the counts that the true vacuum gives on average."""
        return self._fit(self._signal, self._background)

    @functools.cached_property
    def if_linear(self) -> Fit:
        """The `fit` of the backgrounds alone."""
        return self._fit(0 * self.background, self._background)

    @functools.cached_property
    def _precision(self) -> Precision:
        found = self._forms.precision(self.truth, self._background, self.shots)
        return Precision(0.0, 0.0, 0.0, np.nan) if self._forms.is_one_combination() else found

    @property
    def errors(self) -> np.ndarray:
        """The standard deviations of c₁ and c₂, or infinity if the counts do not fix them apart.

        They are from the likelihood's curvature at the truth, and mean little unless `is_seen`.
        """
        with np.errstate(divide="ignore"):
            return 1 / np.array(self._precision[:2])

    @property
    def correlation(self) -> float:
        """That of the two `errors`, or NaN if they are infinite."""
        return float(self._precision.correlation)

    @property
    def area(self) -> float:
        """That of the ellipse of one standard deviation."""
        return math.pi / float(self._precision.both) if self._precision.both else math.inf

    @functools.cached_property
    def significance(self) -> float:
        """The standard deviations by which the true vacuum stands out from the linear one."""
        return math.sqrt(2 * max(float(self.expected.counts.misfit(0 * self._signal)), 0))

    @property
    def is_seen(self) -> bool:
        """Whether the linear vacuum is outside the expected region."""
        return self.significance**2 / 2 > self.expected.rise

    @property
    def limits(self) -> np.ndarray:
        """The upper limits on |c₁| and |c₂| if the vacuum were linear, each with the other free."""
        return self.if_linear.limits

    @functools.cached_property
    def combination(self) -> Combination | None:
        """If only one is fixed: its `name`, `value`, `error`, and `limit` in a linear vacuum."""
        if not self._forms.is_one_combination():
            return None
        (name, form), signal = self._forms.combination(), self._signal
        value = math.sqrt(Forms(form[None], 0).at(self.truth)[0])
        information = (signal**2 / (self._background.variance(signal, self.shots) + 1e-200)).sum()
        error = value / (2 * math.sqrt(information)) if information else math.inf
        return Combination(name, value, error, self.if_linear.limit_on(form))

    @functools.cached_property
    def separation(self) -> float:
        """The standard deviations by which QED's counts reject Born–Infeld of any scale."""
        return separation.separation(self._forms, self._background, self.shots)

    @functools.cached_property
    def _rate(self) -> tuple[Any, Any]:
        return separation.rate(self._forms, self._background, self.sigma)

    @property
    def separation_shots(self) -> float:
        """The shots at which the `separation` is `sigma`, or infinity if no number is enough."""
        return 1 / float(self._rate[0]) if self._rate[0] else math.inf

    def as_json(self) -> dict[str, Any]:
        """Its numbers, with None for any that is not finite."""

        def plain(value: Any) -> Any:
            if isinstance(value, str | bool | None):
                return value
            if isinstance(value, Combination):
                return {key: plain(each) for key, each in value._asdict().items()}
            return np.where(np.isfinite(value), np.asarray(value, object), None).tolist()  # type: ignore[call-overload]

        keys = ["shots", "off_shots", "confidence", "sigma", "truth", "forms", "background"]
        keys += ["significance", "is_seen", "errors", "correlation", "limits", "combination"]
        return {key: plain(getattr(self, key)) for key in [*keys, "separation", "separation_shots"]}

    def _measured(self) -> list[str]:
        """Sentences on what the true vacuum's counts give."""
        at, one = f"at {100 * self.confidence:.6g}% confidence", self.combination
        if one is not None:
            who = "One detector fixes" if len(self.forms) == 1 else "These detectors fix"
            first = f"{who} only one combination, {one.name}, and not c₁ and c₂ apart."
            if self.is_seen:
                return [first, f"{one.name} = {_with_error(one.value, one.error)}."]
            limit = self.expected.limit_on(self._forms.combination()[1])
            return [first, f"Expect only a limit: {one.name} < {limit:.3g} {at}."]
        if not self.is_seen:
            return [f"Expect only limits: {_below(self.expected.limits)} {at}."]
        if np.isinf(self.errors).any():
            cause = "Near the truth the counts follow only one combination of c₁ and c₂"
            return [f"{cause}, so see the region. {_below(self.expected.limits)} {at}."]
        c1, c2 = map(_with_error, self.truth, self.errors)
        found = [
            f"c₁ = {c1} and c₂ = {c2}, with a correlation of {round(self.correlation, 2) + 0:.2f}."
        ]
        others = [
            "({:.3g}, {:.3g})".format(*each)
            for each in self.expected.solutions
            if min(abs((each - x * self.truth) / self.errors).max() for x in (1, -1)) > 0.1
        ]
        mirrors = f"allow (c₁, c₂) = {' and '.join(others)} too, and " if others else ""
        found.append(f"The counts {mirrors}leave the common sign open.")
        if not self._is_ellipse():
            found.append("The region is no ellipse, so those errors are only a guide: plot it.")
            found.append(f"The counts give {_below(self.expected.limits)} {at}.")
        return found

    def _best_alone(self) -> list[str]:
        """A sentence on the best detector's combination, if c₁ and c₂ apart are far looser."""
        if self.combination is not None:
            return []
        evidence = self._signal**2 / (self._background.variance(self._signal, self.shots) + 1e-200)
        best = int(np.argmax(np.where(self._forms.is_dark(), -1, evidence)))
        keys = ("forms", "background", "fluctuation", "systematic", "form_errors")
        alone = self.replace(**{key: getattr(self, key)[best : best + 1] for key in keys})
        one = alone.combination
        assert one is not None
        if alone.is_seen:
            width, text = one.error, f"= {_with_error(one.value, one.error)}"
        else:
            width = alone.expected.limit_on(alone._forms.combination()[1])
            text = f"< {width:.3g}, or < {one.limit:.3g} in a linear vacuum"
        apart = self.errors if self.is_seen else self.expected.limits
        if not _TIGHTER * width < (apart * [4, 7]).min():
            return []
        return [f"One combination is fixed far better: one detector alone gives {one.name} {text}."]

    def _is_ellipse(self) -> bool:
        """Whether the likelihood agrees with the `errors`, out to two standard deviations."""
        turn = np.linspace(0, 2 * np.pi, 12, endpoint=False)
        steps = np.cos([turn, turn - np.arccos(np.clip(self.correlation, -1, 1))])
        points = self.truth[:, None] + 2 * self.errors[:, None] * steps
        return bool(np.all(abs(np.sqrt(self.expected.chi2(*points)) / 2 - 1) < _ELLIPSE))

    def _told_apart(self) -> str:
        if not self._rate[1]:
            return separation.why_not(self._forms)
        needs = f"{self.sigma:g}σ needs {_count(self.separation_shots)}"
        if math.isinf(self.separation_shots):
            needs = f"the systematic error allows at most {self.sigma * self._rate[1]:.3g}σ"
        return f"QED stands {self.separation:.3g}σ from Born–Infeld of any scale; {needs}."

    def __repr__(self) -> str:
        one, shots = self.combination, _count(self.shots)
        seen = "the signal stands at" if self.is_seen else "the signal is too weak to see, at"
        limits = _below(self.limits) if one is None else f"{one.name} < {one.limit:.3g}"
        linear = f"A linear vacuum would give {limits} at {100 * self.confidence:.6g}% confidence."
        first = f"After {shots} {seen} {self.significance:.3g}σ."
        if (self._signal[self.background == 0] > 0).any():
            photons = self.shots * self._signal.sum()
            first = f"Expect {photons:.4g} signal photons in {shots}. "
            first += "With no background, any σ is only a guide."
        return "\n".join(
            [first, *self._measured(), linear, *self._best_alone(), self._told_apart()]
        )


def _count(shots: float) -> str:
    number = f"{math.ceil(shots):,}" if shots < 1e7 else f"{shots:.3g}"
    return f"{number} shot{'s' * (shots > 1)}"


def _below(limits: np.ndarray) -> str:
    return "|c₁| < {:.3g} and |c₂| < {:.3g}".format(*limits)


def _with_error(value: float, error: float) -> str:
    """With two digits of the error."""
    decimals = 1 - math.floor(math.log10(error))
    return (
        f"{value:.{decimals}f} ± {error:.{decimals}f}"
        if decimals >= 0
        else f"{value:.3g} ± {error:.2g}"
    )
