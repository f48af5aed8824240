"""What `scatter` returns for a collision with a beamline, and its counts with their errors."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from hejax.errors import InputError, Kind, warn
from hejax.errors.estimate import Estimate
from hejax.farfield.count import Count, all_photons
from hejax.farfield.light import AbstractLight
from hejax.farfield.quadrature import Quadrature
from hejax.farfield.result import AbstractResult
from hejax.farfield.window import Window
from hejax.numerics.refinement import refine_until
from hejax.numerics.tracing import constant, is_traced, known, known_only, xp
from hejax.numerics.types import Component, Vector
from hejax.numerics.vectors import add, norm_squared, scale
from hejax.physics.formatting import rounded_up
from hejax.physics.optics.beamline import Beamline
from hejax.physics.pulses import AbstractPulse
from hejax.physics.pulses.origin import digest
from hejax.system.progress import patience
from hejax.system.tables import Rows, as_html

from . import budget, propagation
from .propagation import Beams, Fields, Job, Sensor
from .route import optics_before

_FINEST = 4  # level
_SAFETY = 1.5  # on the change between two levels, since an edge's error need not fall steadily
_ROUND_OFF = 1e-20  # of all the light on a camera: a polariser may block all the rest
_ROOM = 0.1  # more nodes than the known values need, for traced ones to move in
_ROOM_FOR_JITTER = 0.35  # a plan spans three standard deviations, and nodes may lie at four
_WORST_RAYS = 0.1  # the error of straight rays, beyond which a count is refused

Measure = Callable[["CameraLight"], Any]


class CameraLight(AbstractLight):
    """A beamline's light over (colour, time, node). All of it runs along the axis."""

    def __init__(self, result: "ScatteredProbe", fields: Fields) -> None:
        self.result, self.pulses, self.carried = result, result.pulses, result.carried
        self.fields, self._line = fields, result.beamline
        self.direction, self.frequency = tuple(self._line.frame[0]), self._line.wavenumber
        self.k = scale(self.frequency, self.direction)

    @functools.cached_property
    def signal(self) -> Vector:
        (x, y), axes = self.fields.signal, self.fields.axes
        return add(scale(x, tuple(axes[0])), scale(y, tuple(axes[1])))

    @functools.cached_property
    def laser(self) -> Vector:
        return scale(self.fields.laser, tuple(self._line.jones))

    def free(self) -> Vector:
        """The laser at each of the signal's times."""
        return scale(self.fields.times[None, :, None], self.laser)

    def photons(self, amplitudes: Vector) -> Component:
        return self.fields.weights * norm_squared(amplitudes)

    def acceptance(self, window: Window) -> Component:
        return 1.0


class _Measured(NamedTuple):
    """A sum at a `level`, its `change` from the level before, and the error that is allowed."""

    level: int
    value: Any
    change: float
    relative: float
    allowed: float

    @property
    def error(self) -> float:
        return _SAFETY * self.change + self.relative * float(np.abs(self.value).sum())


class ScatteredProbe(AbstractResult):
    """The light of a beamline that has met the pumps. A `Camera` counts it.

    With no camera, a count is that in the focus. The pumps' own signal is not followed.

    Attributes:
        collision: The set-up.
        values: Its pulses and the vacuum's response.
    """

    collision: Any
    values: Any

    @property
    def pulses(self) -> Sequence[AbstractPulse]:
        return self.values.pulses

    @property
    def carried(self) -> int:
        return next(i for i, each in enumerate(self.pulses) if isinstance(each, Beamline))

    @property
    def beamline(self) -> Beamline:
        return self.values.pulses[self.carried]

    @property
    def tolerance(self) -> float:
        return self.collision.tolerance

    @property
    def quadrature(self) -> "BeamlineQuadrature":
        return BeamlineQuadrature(self)

    def describe(self) -> Rows:
        return [("beamline", f"{len(self.beamline.optics)} optics, by Fresnel's integrals")]

    def _repr_html_(self) -> str:
        return as_html("Scattered", self.describe())


def _beams(values: Any) -> Beams:
    (line,) = (each for each in values.pulses if isinstance(each, Beamline))
    pumps = tuple(each for each in values.pulses if each is not line)
    return Beams(line, pumps, values.coupling.tensors[0])


def _six_photons(values: Any) -> Any:
    """The share by which the next order of the Lagrangian changes a count, at most."""
    second, third = constant(values.coupling.tensors)
    field = sum(constant(each.footprint().amplitude) for each in values.pulses)
    return 2 * abs(third).max() * field**2 / (abs(second).max() + 1e-300)


def _no_far_field(*_: Any, **__: Any) -> NoReturn:
    raise InputError(
        "result",
        "a beamline's light goes through its optics, and has no map over the sky or over colours. "
        "Count it on a hx.Camera, or draw it with hx.camera_image.",
    )


class BeamlineQuadrature(Quadrature):
    """Sums over a camera's nodes. Their error is the change between two levels of accuracy."""

    light = band = angular_reach = finest_angle = toward = _no_far_field

    def is_compiled_with(self, arguments: PyTree) -> bool:
        return is_traced((self.result, arguments))

    def count(self, count: Count, error: bool) -> Any:
        camera = count.where
        if count.threshold is not None:
            cause = "on a camera, a signal is told from the laser pixel by pixel"
            raise InputError("result", f"{cause}. Use hx.best_region.")
        if camera is None and count.of == "laser":
            found = self._in_focus()
        else:
            light = "laser" if count.of == "laser" else "signal"
            # The camera's own background is the scale on which the laser's error matters.
            own = known(camera.background / camera.efficiency) if camera and light == "laser" else 0

            def total(light: CameraLight) -> Any:
                return count.density(light).sum()

            sensor, floor = camera and camera.sensor, self.result.tolerance * float(own or 0)
            found = self.measure(count.name, (light,), sensor, total, error, camera, floor)
        found = Estimate(*(each / count.per for each in found))
        return found if error else found.value

    def value(self, count: Count) -> Array:
        return self.result.quietly().quadrature.count(count, False)

    def photons_of(self, probe: int | None) -> Array:
        self.result.probe(probe)
        return self._in_focus().value

    def _in_focus(self) -> Estimate:
        """The beamline's photons that reach the focus."""
        if is_traced(self.result):
            cause = "the photons that reach a beamline's focus are not counted under jit or grad"
            raise InputError("result", f"{cause}. Count on a hx.Camera, or use hx.flipped_photons.")
        stop = optics_before([self.result.beamline], 0.0)
        coarse, fine = (self.passing("laser", level, stop)[-1] for level in (0, 1))
        return Estimate(jax.device_put(fine), _SAFETY * abs(fine - coarse) + 1e-9 * fine)

    def passing(self, light: str, level: int, stop: int) -> np.ndarray:
        """See `budget.passing`."""
        result = self.result
        given = _beams(result.values), light, level, result.collision.memory, stop
        return result.once(("passing", light, level, stop), lambda: budget.passing(*given))

    def measure(
        self,
        name: str,
        lights: tuple[str, ...],
        sensor: Sensor | None,
        total: Measure,
        error: bool,
        camera: PyTree = None,
        floor: float = 0.0,
    ) -> Estimate:
        """A number or an array that `total` makes of the light on a camera, with its error.

        With known values it is refined to the tolerance, or to an error of `floor`, or else it
        warns. The `camera` holds the sensor, and all other values of `total` that may be traced.
        """
        self._check(lights, sensor)
        if is_traced((self.result, camera)):
            return self._frozen(lights, sensor, total, error, camera)
        with known_only(), patience():
            found = self._refined(lights, sensor, total, floor)
        if found.error > found.allowed and not self.result.effort.quiet:
            self._warn(name, found)
        return Estimate(jax.device_put(found.value), found.error)

    def _check(self, lights: tuple[str, ...], sensor: Sensor | None) -> None:
        line, at = known(self.result.beamline), sensor and known(sensor.at)
        if "signal" in lights and len(self.result.pulses) < 2:
            raise InputError("pulses", "a beamline alone scatters nothing. Add a pump.")
        if at is not None and at <= 0 and "signal" in lights:
            cause = "there is no signal before the focus"
            raise InputError("camera.at", f"{cause}. Give a place behind it, which is positive.")
        for index, optic in enumerate(line.optics if line and at is not None else ()):
            if optic.at == at and optic.shape is not None:
                cause = f"the camera lies in the plane of {line.label(index)}"
                raise InputError("camera.at", f"{cause}. Move it, or see hx.photon_budget.")

    def _job(self, lights: tuple[str, ...], level: int, lines: Sequence[Beamline]) -> Job:
        return Job(lights, level, self.result.tolerance, optics_before(lines, 0.0))

    def _known_light(
        self, lights: tuple[str, ...], sensor: Sensor | None, level: int
    ) -> CameraLight:
        result, beams = self.result, _beams(self.result.values)

        def compute() -> Fields:
            job = self._job(lights, level, [beams.line])
            chosen = propagation.plan(
                job, beams.line, [beams], sensor, result.collision.memory, 0.0
            )
            return propagation.fields(beams, sensor, chosen)

        key = lights, level, jax.tree.structure(sensor), digest(sensor)
        return CameraLight(result, result.once(key, compute))

    def _refined(
        self, lights: tuple[str, ...], sensor: Sensor | None, total: Measure, floor: float
    ) -> _Measured:
        result, is_signal = self.result, "signal" in lights
        floor = max(floor, result.effort.enough * is_signal)
        higher_order = float(_six_photons(result.values)) * is_signal

        def at(level: int, before: Any) -> _Measured:
            light = self._known_light(lights, sensor, level)
            value, relative = np.asarray(total(light)), float(light.fields.relative) + higher_order
            if is_signal and relative > _WORST_RAYS:
                cause = "the probe diffracts while it crosses the pumps, and is taken as rays there"
                fix = "A Beamline suits x-rays. For other light, use an AperturePulse."
                raise InputError("pulses", f"{cause}. {fix}")
            whole = float(all_photons(lights[-1])(light).sum())
            size = float(np.abs(value).sum())
            if len(lights) > 1:  # an interference may vanish, and is at most this
                size = 2 * math.sqrt(whole * all_photons(lights[0])(light).sum())
            allowed = max(result.tolerance * size, floor, _ROUND_OFF * whole)
            change = max(
                np.abs(value - before).sum(), light.fields.least_change * np.abs(value).sum()
            )
            return _Measured(level, value, float(change), relative, allowed)

        def finer(last: _Measured) -> _Measured | None:
            try:
                return at(last.level + 1, last.value)
            except InputError:  # it does not fit the memory
                return None

        def is_done(found: _Measured) -> bool:
            return found.error <= found.allowed or _SAFETY * found.change < found.error / 10

        self._known_light(lights, sensor, 1)  # first, so that a refusal comes at once
        return refine_until(is_done, at(1, at(0, 0.0).value), finer, _FINEST - 1)

    def _warn(self, name: str, found: _Measured) -> None:
        size = float(np.abs(found.value).sum())
        share = found.error / size if size else math.inf
        if share > 0.5:
            cause = f"the count is below {rounded_up(size + found.error)}, too faint to resolve"
            return warn(name, cause, "Take that as a bound.", kind=Kind.TOO_FAINT, size=share)
        tolerance = self.result.tolerance
        cause = f"{Estimate(size, found.error)} is not within the tolerance of {tolerance:g}"
        advice = "Raise the Collision's memory, or its tolerance if this error will do."
        if _SAFETY * found.change < found.error / 2:
            advice = "Paraxial optics and straight rays leave out that much. Raise the tolerance."
        return warn(name, cause, advice, kind=Kind.TOLERANCE_MISSED, size=share)

    def _frozen(
        self,
        lights: tuple[str, ...],
        sensor: Sensor | None,
        total: Measure,
        error: bool,
        camera: Any,
    ) -> Estimate:
        """For traced values: at the level that the known ones need, and NaN beyond their plan."""
        result, frozen, memory = (
            self.result,
            self.result.collision.plan,
            self.result.collision.memory,
        )
        beams, variants = _beams(result.values), [_beams(each) for each in frozen.variants]
        lines, sensors = [each.line for each in variants], [known(sensor)] * len(variants)
        for index, own in enumerate(beams.line.cameras if is_traced(sensor) else ()):
            if {*map(id, jax.tree.leaves(own))} == {*map(id, jax.tree.leaves(camera))}:
                sensors = [each.cameras[index].sensor for each in lines]
        if not variants or (sensor is not None and sensors[0] is None):
            cause = "a beamline's nodes are chosen from known values, and under jit these are not"
            fix = (
                "Build the collision and the camera outside, and use hx.with_parameters. A camera "
                "that is to move goes among the Beamline's cameras."
            )
            raise InputError("result", f"{cause}. {fix}")
        key = "level", lights, jax.tree.structure(sensors[0]), digest(sensors[0])
        if key not in frozen.kept:
            first, every = (
                ScatteredProbe(_Limits(result.tolerance, memory), frozen.variants[0]),
                all_photons(lights[-1]),
            )
            with known_only():
                last = first.quadrature._refined(lights, sensors[0], lambda x: every(x).sum(), 0.0)
            frozen.kept[key] = last.level - (last.error <= last.allowed)
        room = _ROOM_FOR_JITTER if len(set(frozen.means)) < len(frozen.means) else _ROOM
        jobs = (self._job(lights, frozen.kept[key] + more, lines) for more in range(1 + error))
        given = beams.line, variants, sensor and sensors, memory, room
        plans = [propagation.plan(job, *given) for job in jobs]
        traced, rest = eqx.partition((beams, sensor), is_traced)

        @jax.jit
        def sums(traced: PyTree) -> list[Fields]:
            """Known values stay in NumPy, and so what follows from them alone is computed once."""
            beams, sensor = eqx.combine(traced, rest)
            found = (propagation.fields(beams, sensor, each) for each in plans)
            return [each._replace(nodes=None) for each in found]

        found = [
            x._replace(nodes=y.of_a_colour[-2:]) for x, y in zip(sums(traced), plans, strict=True)
        ]
        values = [total(CameraLight(result, x)) * jnp.where(x.fits, 1.0, jnp.nan) for x in found]
        relative = found[0].relative + _six_photons(result.values) * ("signal" in lights)
        change = xp.abs(values[-1] - values[0]).sum() if error else np.nan
        change = change + found[-1].least_change * xp.abs(values[0]).sum()
        return Estimate(values[0], constant(_SAFETY * change + relative * xp.abs(values[0]).sum()))


class _Limits(NamedTuple):
    """What a result needs of its collision, for known values."""

    tolerance: float
    memory: float
