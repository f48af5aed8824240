"""How well some detectors measure c₁ and c₂, from their counts in three vacua."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, ClassVar, NoReturn

import numpy as np

from hejax.errors import InputError, collected, silenced
from hejax.errors.estimate import Estimate
from hejax.farfield.result import AbstractResult, as_result
from hejax.numerics.arguments import as_instance
from hejax.numerics.tracing import constant, is_traced, is_tracing, xp
from hejax.physics.pulses import AbstractPulse
from hejax.physics.vacuum import QuarticVacuum
from hejax.solvers.base import AbstractSetup

from .aim import Aim, Merit
from .detection import Placed, analysis_of, as_list, counts_of
from .detector import Detector
from .statistics import forms, separation
from .statistics.analysis import Analysis
from .statistics.reach import as_shots

VACUA = np.array([[1.0, 1.0], [1.0, -0.25], [-0.25, 1.0]])
"""The c₁ and c₂ of the three runs. They are far apart, and no usual polariser is dark at any."""

_TO_FORMS = np.linalg.inv(forms.powers(VACUA)).T
_AIMS = {"c1": "sigma_c1", "c2": "sigma_c2", "area": "area", "born_infeld": "born_infeld_shots"}
_UNSTATED_ERROR = 1e-4  # of a count that is traced, if its set-up has no tolerance


def in_vacuum(setup: AbstractSetup, coefficients: Any) -> AbstractSetup:
    with silenced():  # its input has been judged already, when it was built
        return setup.replace(vacuum=QuarticVacuum(coefficients[0], coefficients[1]))


def counts_in(result: AbstractResult, detectors: Placed | Sequence[Placed]) -> Any:
    """Over (detector, [signal, background])."""
    return xp.stack(counts_of(result, as_list(detectors, as_result(result).pulses)), -1)


def in_three_vacua(
    setup: AbstractSetup, detectors: Placed | Sequence[Placed], **options: Any
) -> tuple[Any, Any]:
    """The counts and their errors, over (vacuum, detector, [signal, background])."""
    results = (in_vacuum(setup, each).evaluate(**options) for each in VACUA)
    if is_traced((setup, as_list(detectors, setup.pulses))) or is_tracing():
        counts = xp.stack([counts_in(result, detectors) for result in results])
        return counts, _usual_errors(counts, setup)
    with collected() as found:
        runs = [counts_of(x, as_list(detectors, x.pulses), error=True) for x in results]
    for each in {(each.kind, each.key): each for each in reversed(found)}.values():
        each.warn()  # once, since the three runs would say nearly the same
    counts, errors = np.transpose(runs, (2, 0, 3, 1))
    return counts, errors


def _usual_errors(counts: Any, setup: AbstractSetup) -> Any:
    return (setup.count_tolerance or _UNSTATED_ERROR) * abs(constant(counts))


def as_forms(counts: Any, errors: Any) -> tuple[forms.Forms, Any]:
    """The signal's forms and the backgrounds, from what `in_three_vacua` gives."""
    found = forms.Forms(counts[..., 0].T @ _TO_FORMS, errors[..., 0].T @ abs(_TO_FORMS))
    return found, xp.maximum(counts[0, :, 1], 0)


@dataclasses.dataclass(frozen=True)
class Sensitivity(Aim):
    """One number of a `reach`, as an observable for `optimize`, `average` and `scan`.

    `optimize` minimises it. Under jitter it is found from the mean counts. It takes three runs, so
    it is no function of one result: `of_setup(setup)` gives its value, and JAX can differentiate
    that. It is infinite where the detectors fix only one combination of c₁ and c₂.

    Args:
        detectors: A list of two or more that count different photons, given as for `Shots`.
        of: "c1" or "c2" for the error on that; "area" for that of their ellipse of one standard
            deviation; or "born_infeld" for the shots that tell QED from that theory.
        shots: The shots with the pump. "born_infeld" takes none.
        sigma: For "born_infeld": the significance to reach. By default, 5.
        off_shots: As for `shots_needed`. Each detector has its `fluctuation` and `systematic`.

    Example:
        ```python
        rings = [hx.Detector((0, 0, 1), 0.7, polarization=x) for x in [(1, 0, 0), (0, 1, 0)]]
        aim = hx.Sensitivity(rings, "c1", shots=1000)
        ```
    """

    detectors: Sequence[Placed]
    of: str
    shots: float | None = None
    sigma: float = dataclasses.field(default=5.0, kw_only=True)
    off_shots: float | None = dataclasses.field(default=None, kw_only=True)

    runs: ClassVar[np.ndarray] = VACUA

    def __post_init__(self) -> None:
        Analysis(self.sigma, self.off_shots)
        if not isinstance(self.of, str) or self.of not in _AIMS:
            raise InputError("of", f"got {self.of!r}. Give one of {', '.join(map(repr, _AIMS))}.")
        if not isinstance(self.detectors, list | tuple) or len(self.detectors) < 2:
            cause = "one detector fixes only one combination of c₁ and c₂"
            raise InputError("detectors", f"{cause}. Give a list of two or more, or use hx.Shots.")
        if self.of != "born_infeld":
            as_shots(self.shots)
        elif self.shots is not None:
            raise InputError("shots", "'born_infeld' finds the shots itself. Leave them out.")

    @property
    def __name__(self) -> str:
        return _AIMS[self.of]

    def varied(self, setup: AbstractSetup, run: Any) -> AbstractSetup:
        return in_vacuum(setup, run)

    def placed(self, pulses: Sequence[AbstractPulse]) -> tuple[Detector, ...]:
        return as_list(self.detectors, pulses)

    def analysis(self, pulses: Sequence[AbstractPulse]) -> Analysis:
        return analysis_of(self.placed(pulses), sigma=self.sigma, off_shots=self.off_shots)

    def counts(self, result: AbstractResult) -> Any:
        return counts_in(result, self.detectors)

    def __call__(self, result: AbstractResult) -> NoReturn:
        cause = "a Sensitivity needs runs in three vacua, and one result is not enough"
        raise InputError("observable", f"{cause}. Give it to a study as it is, or call of_setup.")

    def _merit(self, means: Any, errors: Any, setup: AbstractSetup) -> Merit:
        analysis = self.analysis(setup.pulses)
        signal, mean = as_forms(means, errors)
        background = analysis.background(mean)
        if self.of != "born_infeld":
            truth = xp.stack(setup.vacuum.quartic())
            found = signal.precision(truth, background, self.shots)
            return Merit({"c1": found.c1, "c2": found.c2, "area": found.both / math.pi}[self.of])
        rate, reached = separation.rate(signal, background, self.sigma)
        if analysis.systematic is None:
            return Merit(rate)
        unlimited = background._replace(systematic=0 * mean)
        return Merit(rate, reached, separation.rate(signal, unlimited, self.sigma)[0])

    def _value(self, means: Any, errors: Any, setup: AbstractSetup) -> Any:
        with np.errstate(divide="ignore"):
            return xp.divide(1.0, self._merit(means, errors, setup).value)

    def merit(self, means: Any, setup: AbstractSetup) -> Merit:
        return self._merit(means, _usual_errors(means, setup), setup)

    def of_setup(self, setup: AbstractSetup, **options: Any) -> Any:
        setup = as_instance("setup", setup, AbstractSetup, "hx.Collision(pulses)")
        return self._value(*in_three_vacua(setup, self.detectors, **options), setup)

    def of_means(self, means: Any, errors: Any, setup: AbstractSetup) -> Estimate:
        if np.isinf(value := self._value(means, errors, setup)):
            return Estimate(value, np.inf)
        steps = np.eye(means.size).reshape(-1, *means.shape) * errors[None]
        moved = [self._value(means + step, errors, setup) for step in steps if step.any()]
        return Estimate(value, np.abs(np.subtract(moved, value)).sum())
