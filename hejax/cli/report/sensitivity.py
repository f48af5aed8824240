"""How much each parameter matters: the gradient of the detectors' counts, and their curvature."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from hejax.errors import InputError
from hejax.errors.estimate import Estimate
from hejax.numerics.xla import hasty_jit
from hejax.observables.detection import Shots, analysis_of
from hejax.observables.detector import Detector
from hejax.observables.statistics.analysis import Analysis
from hejax.physics import units
from hejax.physics.optics.elements import Lens
from hejax.scenario import typed, varied
from hejax.scenario.file import Scenario
from hejax.scenario.optics import beamline_index
from hejax.scenario.runs.detectors import Reading
from hejax.studies.batches import Evaluator, Mode
from hejax.studies.parameters import Parameter, assign

_SCALED = ["energy", "photons", "power", "intensity", "amplitude", "duration", "width"]
_SCALED += ["waist", "spot", "f_number", "hole", "fill"]
_SHARE = 0.05  # the step of each parameter in _SCALED
_SLOPE_STEP = 1e-5  # of a count, for the slope of the shots
_SAME_COUNT = 0.01  # beyond the errors: the compiled count must be this near to the refined one


class Step(NamedTuple):
    """A step adds its `size` to the parameter; with no size, it adds a share of the value."""

    parameter: Parameter
    size: float | None
    text: str


class Effects(NamedTuple):
    """How one detector's figures change, in logarithms, over (step, [signal, one over the shots]).

    `linear` is one step's change from the gradient, and `curvature` what a whole step adds to it.
    The gradient is by automatic differentiation if it `is_automatic`, and else by differences.
    If it `is_hopeless`, the highest significance takes the place of one over the shots. `noise` is
    the relative error of that figure.
    """

    linear: np.ndarray
    curvature: np.ndarray
    is_automatic: bool
    is_hopeless: bool
    noise: float


def _round(size: float) -> float:
    return float(f"{size:.1g}")


def _of_beamline(line: Any) -> dict[str, Any]:
    """Its pointing; each opening's narrower width and its place along that; each lens's focus."""
    k, places = line.wavenumber, [each.at for each in line.optics]
    tilt = _round(1 / (k * line.waist))  # it moves the uncut focus by half a waist
    spot = _round(line.footprint().widths[1])  # a lens takes its focus along
    sizes: dict[str, Any] = {"tilt[0]": tilt, "tilt[1]": tilt}
    for index, optic in enumerate(line.optics):
        own: dict[str, Any] = {}
        if (shape := optic.shape) is not None:
            half, axis = min((x, axis) for axis, x in enumerate(shape.halves) if x is not None)
            own["diameter" if shape.is_round else f"size[{axis}]"] = None
            own[f"offset[{axis}]"] = spot if isinstance(optic, Lens) else _round(half / 50)
        # Optics that share a place stay together, and a step is small beside the gaps.
        gap = min(abs(optic.at - x) for x in (0.0, *places[:index], *places[index + 1 :]))
        if gap and (shape is not None or isinstance(optic, Lens)):
            own["at"] = _round(gap / 1000 if isinstance(optic, Lens) else gap / 50)
        sizes |= {f"optics[{index}].{key}": size for key, size in own.items()}
    return sizes


def _steps(setup: Any) -> list[Step]:
    found, line = [], beamline_index(setup.pulses)
    for index, pulse in enumerate(setup.pulses):
        footprint = pulse.footprint()
        sizes: dict[str, Any] = dict.fromkeys(_SCALED)
        if index == line:
            sizes |= _of_beamline(pulse)
        elif footprint and (index or line is not None):
            across, length = (
                _round(x / 5) for x in (footprint.widths[1:].min(), footprint.widths[0] / units.fs)
            )
            sizes |= {"delay": length * units.fs, "pointing[0]": across, "pointing[1]": across}
            sizes |= {"theta": units.deg}
        for key, size in (sizes | {"polarization_angle": 2 * units.deg}).items():
            try:
                parameter = Parameter.find(setup, f"pulses[{index}].{key}")
            except InputError:  # this pulse has no such parameter
                continue
            if size is None and parameter.value(setup).all():
                found.append(Step(parameter, None, f"{_SHARE:.0%}"))
            elif size is not None and np.isfinite(size):
                text = typed.written(parameter.kind, size, typed.unit_for(parameter.kind), 3)
                text = text.replace(" u", " µ").replace(" deg", "°")
                found.append(Step(parameter, size, text))
    return found


def _logarithms(counts: np.ndarray, analysis: Analysis, is_hopeless: bool = False) -> np.ndarray:
    """From (signal, background) to those of (signal, one over the shots), along the last axis.

    The shots are the formula's, since whole ones have no gradient.
    """
    signal, background = np.moveaxis(counts, -1, 0)
    merit = analysis.highest_significance if is_hopeless else analysis.rate
    total = signal.sum(-1) if analysis.combine else signal
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(np.stack([total, merit(signal, background)], axis=-1))


class Sensitivity:
    """How the parameters change each detector whose signal is resolved, and is no mere bound."""

    def __init__(self, scenario: Scenario, readings: Sequence[Reading]) -> None:
        self.after_run: Callable[[], None] = lambda: None
        self._setup, self.steps = scenario.simulation, _steps(scenario.simulation)
        self.labels = [
            varied.label_of(step.parameter, scenario.all_names, self._setup) for step in self.steps
        ]
        self._values = [step.parameter.value(self._setup) for step in self.steps]
        self._readings = [x for x in readings if x.found.signal.value > 2 * x.found.signal.error]
        campaign = scenario.analysis
        combined = {readings[index].name for index in campaign.combine}
        members = [i for i, each in enumerate(self._readings) if each.name in combined]
        self._groups: dict[str | None, tuple[Any, Analysis]] = {
            each.name: (index, each.analysis) for index, each in enumerate(self._readings)
        }
        if members:
            detectors = [self._readings[index].detector for index in members]
            self._groups[None] = members, analysis_of(detectors, **campaign.assumed)

    @property
    def runs(self) -> int:
        """How many runs one call of `stepped` takes."""
        return len(self.steps) if self._readings else 0

    def _moved(self, setup: Any, steps: dict[int, Any]) -> Any:
        """The set-up after so many steps of each parameter, by its index."""
        values = {}
        for index, count in steps.items():
            (parameter, size, _), value = self.steps[index], self._values[index]
            moved = value * (1 + _SHARE) ** count if size is None else value + size * count
            values[parameter.name] = moved
        return assign(setup, values)

    def _counts(self, setup: Any, steps: np.ndarray) -> np.ndarray:
        """Over (detector, [signal, background]), after so many steps of each parameter."""
        taken = {index: count for index, count in enumerate(steps) if count}
        result = self._moved(setup, taken).evaluate().quietly()
        return np.array([Shots(each.place).counts(result) for each in self._readings])

    def stepped(self, sign: int = 1) -> np.ndarray:
        """The counts after one step of each parameter in turn."""
        if not self.runs:
            return np.empty((len(self.steps), len(self._readings), 2))
        evaluate = Evaluator(self._counts, self._setup, Mode.KNOWN)
        counts, diagnostics = evaluate(sign * np.eye(len(self.steps)), lambda _: self.after_run())
        for _, each in diagnostics:
            each.warn()
        return counts

    def _follows(self, reading: Reading) -> Any:
        """For each of a detector's values, whether some step moves it with a pulse."""
        others = [
            reading.place(self._moved(self._setup, {i: 1}).pulses) for i in range(len(self.steps))
        ]
        return jax.tree.map(
            lambda own, *each: not np.allclose(each, own, 0, 1e-12), reading.detector, *others
        )

    def gradient(self) -> tuple[np.ndarray, np.ndarray]:
        """The counts, and their changes per step along a first axis. It compiles one program."""
        if not self._readings:
            return np.empty((0, 2)), np.empty((len(self.steps), 0, 2))
        follows = list(map(self._follows, self._readings))

        def counts(steps: jax.Array) -> jax.Array:
            setup = self._moved(self._setup, dict(enumerate(steps)))
            result, found = setup.evaluate(), []
            for reading, moves in zip(self._readings, follows, strict=True):
                # The solver fits its nodes to a detector only if it knows where that stands.
                both = reading.detector, reading.place(setup.pulses)
                detector: Detector = jax.tree.map(lambda i, *x: x[i], moves, *both)
                found.append(Shots(detector).counts(result))
            return jnp.stack(found)

        def with_gradient(steps: jax.Array, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
            value, pull_back = jax.vjp(counts, steps)
            return value, pull_back(weights)[0]

        count, start = len(self._readings), np.zeros(len(self.steps))
        program = hasty_jit(with_gradient)
        rows = [program(start, each) for each in np.eye(2 * count).reshape(-1, count, 2)]
        return np.asarray(rows[0][0]), np.array([x for _, x in rows]).T.reshape(-1, count, 2)

    def effects(
        self, above: np.ndarray, automatic: tuple[np.ndarray, np.ndarray] | None
    ) -> dict[str | None, Effects]:
        """From what `stepped` gave, and `gradient` if it was asked, by the detectors' names."""
        found, below = {}, None
        known = np.array([each.found[:2] for each in self._readings], float)
        for name, (index, analysis) in self._groups.items():
            counts, errors = np.moveaxis(known[index], -1, 0)
            shots, error = analysis.replace(exact=False).shots_with_error(
                *(Estimate(counts[..., i], errors[..., i]) for i in (0, 1))
            )
            is_hopeless = not np.isfinite(error) and analysis.systematic is not None
            noise = errors[..., 0].sum() / counts[..., 0].sum() if is_hopeless else error / shots
            logarithms = functools.partial(_logarithms, analysis=analysis, is_hopeless=is_hopeless)
            middle = logarithms(counts)
            up = logarithms(above[:, index]) - middle
            linear = None
            if automatic is not None:
                values, gradient = automatic[0][index], automatic[1][:, index]
                is_same = np.abs(values - counts) <= _SAME_COUNT * counts + 2 * errors
                is_same[..., 1] |= np.maximum(counts, values)[..., 1] < 1e-6 * counts[..., 0]
                if is_same.all() and np.isfinite(gradient).all():
                    linear = _chained(values, gradient, logarithms)
            is_automatic = linear is not None
            with np.errstate(invalid="ignore"):  # after a step, no number may be enough
                if linear is None:
                    below = self.stepped(-1) if below is None else below
                    linear = (up + middle - logarithms(below[:, index])) / 2
                found[name] = Effects(linear, up - linear, is_automatic, is_hopeless, float(noise))
        return found


def _chained(
    counts: np.ndarray, gradient: np.ndarray, logarithms: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """The gradient of the `logarithms`, from that of the counts."""
    steps = _SLOPE_STEP * np.eye(counts.size).reshape(-1, *counts.shape)
    slopes = logarithms(counts[None] * (1 + steps)) - logarithms(counts[None] * (1 - steps))
    relative = (gradient / (counts[None] + 1e-300)).reshape(-1, counts.size)
    return relative @ slopes / (2 * _SLOPE_STEP)
