"""The laser and the signal on a camera, at one level of accuracy.

`plan` fixes every number of nodes from known values, and `fields` then computes. With known values
that runs in NumPy and compiles nothing. With traced ones the same code runs in JAX.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from hejax.errors import InputError
from hejax.farfield.lasers import Laser
from hejax.numerics.quadrature import gauss
from hejax.numerics.tracing import constant, is_traced, known_only, xp
from hejax.physics.optics.beamline import Beamline
from hejax.physics.optics.shapes import Shape, turned
from hejax.physics.pulses.spectral import AbstractSpectralPulse
from hejax.system.capacity import format_bytes

from .cartesian import Cartesian
from .chain import Chain
from .masks import gauss_count, normal_rule
from .polar import Polar
from .retardation import Retardation
from .route import Route, find_route, frame_angle, in_frame, optics_before
from .sizes import FrozenSizes, Sizes, for_each, largest

Method = Cartesian | Polar

_DEPTH = 6.0, 0.5  # an integral is right to exp(−depth²/2) of the beam: at first, and per level
_CAMERA_ARRAYS = 8  # of the field on a camera, with its three components, that are alive at once
_COLOUR_REACH = 4.5  # standard deviations of the spectrum
_FEW_RADIANS = 1.0  # of phase across the spectrum: up to this, Gauss–Hermite nodes are the fewest
_MOST_COLOURS = 400


class Beams(NamedTuple):
    """A beamline, the pumps that it meets, and L's second derivatives by F and G."""

    line: Beamline
    pumps: tuple[AbstractSpectralPulse, ...]
    hessian: Any


class Sensor(NamedTuple):
    """A camera's place along the beam, its outline, and its pixels in x and y."""

    at: Any
    shape: Shape
    pixels: tuple[int, int] = (1, 1)


class Job(NamedTuple):
    """What to compute.

    Attributes:
        lights: "laser", "signal" or both.
        level: How finely, from 0 up.
        tolerance: Below this error, the colours of a pulse are taken as one.
        stop: With no camera: the light is summed on the last opening among this many optics. A
            signal is summed in the focus, if that comes later.
        is_general: Whether even a round beamline takes Cartesian nodes.
    """

    lights: tuple[str, ...]
    level: int
    tolerance: float
    stop: int | None = None
    is_general: bool = False

    @property
    def depth(self) -> float:
        return _DEPTH[0] + _DEPTH[1] * self.level


class Plan(NamedTuple):
    """All the discrete choices of a job: a route for each light, and the numbers of nodes."""

    job: Job
    routes: tuple[Route, ...]
    least_order: int
    pump_nodes: tuple[tuple[int, ...], ...] = ()
    shared: tuple[int, ...] = ()
    of_a_colour: tuple[int, ...] = ()


class Fields(NamedTuple):
    """Light on some nodes. The sum of `weights`·|amplitude|² is its photons.

    Attributes:
        laser: Over (colour, 1, node), for the beamline's own polarisation.
        signal: Over (colour, time, node), for x and for y: two arrays.
        weights: Over (colour, 1, node).
        nodes: How many a camera, or each of its pixels, has along its two axes.
        times: The square roots of the probe's shares at each time, which the signal includes.
        axes: The directions of that x and y.
        relative: The error of any count that no level removes.
        least_change: Of a count from the level before. Errors of two kinds may cancel in that.
        fits: Whether the plan's numbers were enough for these values.
    """

    laser: Any
    signal: Any
    weights: Any
    nodes: Any
    times: Any
    axes: Any
    relative: Any
    least_change: Any
    fits: Any


def _spans(shape: Shape) -> Any:
    return constant((shape.span(0), shape.span(1)))


class Layout:
    """What all colours share: the pumps' nodes, and the colours themselves."""

    def __init__(self, beams: Beams, sensor: Sensor | None, plan: Plan, sizes: Sizes) -> None:
        self.line, self.plan, self.sensor = beams.line, plan, sensor
        angle = frame_angle(self.line, plan.routes[0].turned_with)
        self.shape = sensor and in_frame(sensor.shape, angle, angle is None)
        self.retardation = None
        if "signal" in plan.job.lights:
            pumps = list(map(Laser, beams.pumps, plan.pump_nodes))
            self.retardation = Retardation(self.line, pumps, angle, plan.job.level, sizes)
        central = xp.reshape(self.line.wavenumber, 1)
        chains = self.chains(central[0], self._shifts(central)[0])
        end = self.shape and _spans(self.shape)
        phase = functools.reduce(xp.maximum, [chain.path_spread(end) for chain in chains])
        phase = phase * constant(self.line.spread / self.line.wavenumber)
        places, self.shares, self._of_colours = self._colours(phase, sizes)
        self.wavenumbers = self.line.wavenumber + self.line.spread * places
        self.shifts = self._shifts(self.wavenumbers)

    def relative_error(self) -> Any:
        """Of any count: from taking few colours, from paraxial optics, and from straight rays."""
        line = constant(self.line)
        found = self._of_colours + sum(each**2 for each in line.paraxial_errors())
        if self.retardation is None:
            return found
        across = 2 * line.footprint().spreads[1] + self.retardation.focus.detail.max() / 4
        return found + (self.retardation.diffraction * across) ** 2

    def _shifts(self, wavenumbers: Any) -> Any:
        """n − 1 over (colour, optic)."""
        each = [0j * wavenumbers, *(optic.shifts(wavenumbers) for optic in self.line.optics)]
        return xp.stack(each, axis=1)[:, 1:]

    def _colours(self, phase: Any, sizes: Sizes) -> tuple[Any, Any, Any]:
        """Nodes for a normal distribution, their weights, and the error if there is only one.

        Between two ways through the optics, a standard deviation of colour makes up to this
        `phase`. The ways that matter have less, so each level resolves more of it.
        """
        level, lone = self.plan.job.level, phase**2 / 2
        many = 1 + _COLOUR_REACH * (0.4 * 1.5**level * phase + 3 + level / 2) / math.pi
        few = xp.where(lone < self.plan.job.tolerance / 3, 1, 1 + level + 3 * phase * (phase > 0.1))
        count = sizes(xp.minimum(xp.where(phase > _FEW_RADIANS, many, few), _MOST_COLOURS))
        return *normal_rule(count, 6, _COLOUR_REACH), lone * (count == 1)

    def chains(self, k: Any, shifts: Any) -> list[Chain]:
        focus = self.retardation.focus if self.retardation else None
        end = self.sensor and self.sensor.at
        return [Chain(self.line, route, k, shifts, focus, end) for route in self.plan.routes]

    def methods(self, k: Any, shifts: Any, sizes: Sizes) -> tuple[list[Method], Any]:
        """One for each light, and the x, the y and the areas of the camera's nodes."""
        chains, job, end = self.chains(k, shifts), self.plan.job, self.shape and _spans(self.shape)
        found: list[Method] = []
        for chain in chains:
            chain.check(sizes)
            if chain.route.is_polar:
                found.append(Polar(chain, end, job.depth, sizes, self.plan.least_order))
            else:
                found.append(Cartesian(chain, end, job.depth, sizes))
        if not end:
            return found, None
        bands = [x.intensity_band(len(x.route.places), a, end[a]) for x in chains for a in (0, 1)]
        return found, self._camera_counts(functools.reduce(xp.maximum, bands), sizes)

    def _camera_counts(self, band: Any, sizes: Sizes) -> tuple[int, ...]:
        """Gauss nodes end at the camera's edge, since the light beside it may be far brighter."""
        assert self.sensor and self.shape
        shape, depth = constant(self.shape), self.plan.job.depth - 1
        if shape.is_round or shape.angle is not None:
            band = 2**0.5 * band
        if shape.is_round:
            phase = band * shape.halves[0]
            return sizes(gauss_count(phase, depth)), sizes(
                phase + depth * (phase + 1) ** (1 / 3) + 2 * depth - 10
            )
        pairs = zip(shape.halves, self.sensor.pixels, strict=True)
        return tuple(sizes(gauss_count(2 * band * half / n, depth) - 1) for half, n in pairs)

    def camera_nodes(self, counts: Sequence[int]) -> tuple[Any, Any, Any]:
        """Their x, y and areas. For a rectangle along the axes, x is a column and y a row."""
        assert self.sensor and self.shape
        shape = self.shape
        if shape.is_round:
            (places, weights), turns = (
                gauss(counts[0]),
                2 * np.pi * np.arange(counts[1]) / counts[1],
            )
            radii = shape.halves[0] * places[:, None]
            x, y = (radii * each[None] for each in (np.cos(turns), np.sin(turns)))
            areas = radii * weights[:, None] * np.full((1, counts[1]), 2 * np.pi / counts[1])
            return (
                shape.center[0] + x.ravel(),
                shape.center[1] + y.ravel(),
                shape.halves[0] * areas.ravel(),
            )
        axes = []
        for half, pixels, count in zip(shape.halves, self.sensor.pixels, counts, strict=True):
            places, weights = gauss(count)
            places = (np.arange(pixels)[:, None] + places[None]).ravel() / pixels
            axes.append((half * (2 * places - 1), 2 * half / pixels * np.tile(weights, pixels)))
        x, y = turned(axes[0][0][:, None], axes[1][0][None], shape.angle)
        if shape.angle is not None:
            x, y = x.ravel(), y.ravel()
        return shape.center[0] + x, shape.center[1] + y, xp.outer(axes[0][1], axes[1][1]).ravel()


def _refuse_size(
    line: Beamline, route: Route, index: int | None, needed: float, memory: float
) -> None:
    size = f"it needs {format_bytes(needed)}, and the Collision's memory is {format_bytes(memory)}"
    if index is None:
        cause = "the light on the camera has too much detail for its size"
        fix = "Give a smaller camera, or fewer pixels; or give a lens before it a diameter"
        raise InputError("camera", f"{cause}: {size}. {fix}; or raise memory.")
    if not (within := route.terms[index].within):
        cause = "the region in which the pumps meet the probe is too large beside its focus"
        fix = "Give a narrower pump, or shorter pulses that meet nearer to its focus and to head-on"
        raise InputError("memory", f"{cause}: {size}. {fix}; or raise it.")
    cause = f"{line.label(within[0])} spans too many Fresnel zones: {size}"
    fix = (
        "Optics that are close together may share one place. If one opening is imaged onto "
        "another, give a lens between them its diameter. Or make it smaller, or raise memory"
    )
    raise InputError(f"optics[{within[0]}]", f"{cause}. {fix}.")


def _require_memory(layout: Layout, methods: list[Method], counts: Any, memory: float) -> None:
    batch = 2 * len(layout.retardation.times) if layout.retardation else 1
    for method in methods:
        needs = method.bytes_needed(batch)
        if needs and max(needs) > memory:
            _refuse_size(layout.line, method.route, int(np.argmax(needs)), max(needs), memory)
    route = methods[-1].route
    if layout.retardation and (needed := 16.0 * 3 * layout.retardation.numbers) > memory:
        _refuse_size(layout.line, route, route.focus_term, needed, memory)
    if layout.sensor:
        nodes = math.prod(counts) * math.prod(layout.sensor.pixels)
        if (needed := 16.0 * _CAMERA_ARRAYS * nodes * batch * len(layout.shares)) > memory:
            _refuse_size(layout.line, route, None, needed, memory)


def plan(
    job: Job,
    line: Beamline,
    variants: Sequence[Beams],
    sensor: Sensor | list[Any] | None,
    memory: float,
    room: float,
) -> Plan:
    """For a beamline that may be traced, from its known `variants`.

    The camera is known, and is one for all or one for each. `room` is the share by which the
    numbers of nodes exceed what those need.
    """
    lines = [each.line for each in variants]
    sensors: list[Any] = sensor if isinstance(sensor, list) else [sensor] * len(lines)
    stop = optics_before(lines, [each.at for each in sensors]) if sensor else job.stop
    assert stop is not None
    routes = tuple(find_route(line, lines, stop, x == "signal", job.is_general) for x in job.lights)
    offsets = [line.offset, line.tilt, *(getattr(each, "offset", None) for each in line.optics)]
    with known_only():
        return _sized(Plan(job, routes, 2 * is_traced(offsets)), variants, sensors, memory, room)


def _sized(
    found: Plan, variants: Sequence[Beams], sensors: list[Any], memory: float, room: float
) -> Plan:
    """With numbers of nodes that serve all the variants."""
    if "signal" in found.job.lights:
        pumps = zip(*(each.pumps for each in variants), strict=True)
        own = [np.max([Laser(x).spectrum.own_counts() for x in each], axis=0) for each in pumps]
        found = found._replace(pump_nodes=tuple(tuple(x.tolist()) for x in own))
    records = [Sizes() for _ in variants]
    layouts = list(map(Layout, variants, sensors, [found] * len(variants), records))
    found = found._replace(shared=largest(records, room))
    if len(variants) > 1 or room:
        layouts = [
            Layout(*each, found, FrozenSizes(found.shared))
            for each in zip(variants, sensors, strict=True)
        ]
    # Spare nodes on an opening ask for more along its teeth, so room takes a second round.
    for _ in range(1 + bool(room)):
        records = []
        for layout in layouts:
            for index in {0, len(layout.shares) // 2, len(layout.shares) - 1}:
                records.append(Sizes(found.of_a_colour))
                layout.methods(layout.wavenumbers[index], layout.shifts[index], records[-1])
        counts = itertools.zip_longest(largest(records, room), found.of_a_colour, fillvalue=0)
        found = found._replace(of_a_colour=tuple(map(max, counts)))
    sampled = layout.methods(
        layout.wavenumbers[0], layout.shifts[0], FrozenSizes(found.of_a_colour)
    )
    _require_memory(layout, *sampled, memory)
    return found


def carry(method: Method, waves: list[Any], places: range) -> list[Any]:
    """The waves behind some places, from those before them."""
    for place in places:
        terms = [i for i, term in enumerate(method.route.terms) if term.place == place]
        waves = [wave for index in terms for wave in method.through(waves, index)]
    return waves


def signal_source(method: Method, retardation: Retardation, paths: Any) -> Any:
    """The signal where it is made, over (time × polarisation, nodes of the focus)."""
    route = method.route
    assert route.focus is not None and route.focus_term is not None
    probe = method.arriving(carry(method, method.start(), range(route.focus)), route.focus_term)
    path = retardation.interpolated(paths, *method.coordinates(route.focus_term))
    return 1j * method.chain.k * path * probe


def weighted_paths(beams: Beams, retardation: Retardation) -> Any:
    """`Retardation.paths` with the probe's envelope, over (time × polarisation, x, y)."""
    paths = retardation.paths(beams.hessian, beams.line.jones)
    return (np.sqrt(retardation.weights)[:, None, None, None] * paths).reshape(-1, *paths.shape[2:])


def _signal_on_camera(method: Method, source: Any, points: Sequence[Any], is_program: bool) -> Any:
    route = method.route
    assert route.focus is not None and route.focus_term is not None
    later, term = range(route.focus + 1, len(route.places)), route.focus_term

    def arriving(some: Any) -> Any:
        return method.at_points(carry(method, [method.emitted(some, term)], later), *points)

    if not method.carries_tables:
        return arriving(source)
    method.keep_transmissions(later)
    return for_each(arriving, source[:, None], is_program)[:, 0]


def fields(beams: Beams, sensor: Sensor | None, chosen: Plan) -> Fields:
    """On a camera's nodes; or with none, the signal in the focus."""
    shared, is_program = FrozenSizes(chosen.shared), is_traced((beams, sensor))
    layout = Layout(beams, sensor, chosen, shared)
    retardation = layout.retardation
    paths = retardation and weighted_paths(beams, retardation)

    def of_colour(colour: tuple[Any, Any]) -> tuple[dict[str, Any], Any, Any]:
        sizes, found = FrozenSizes(chosen.of_a_colour), {}
        methods, counts = layout.methods(*colour, sizes)
        *points, areas = layout.camera_nodes(counts) if sensor else (None,)
        for light, method in zip(chosen.job.lights, methods, strict=True):
            if light == "laser":
                waves = carry(method, method.start(), range(len(method.route.places)))
                field = method.at_points(waves, *points)
            elif sensor:
                source = signal_source(method, retardation, paths)  # type: ignore[arg-type]
                field = _signal_on_camera(method, source, points, is_program)
            else:
                field = signal_source(method, retardation, paths)  # type: ignore[arg-type]
                areas = method.areas(cast(int, method.route.focus_term))
                areas = xp.broadcast_to(areas, field.shape[1:]).ravel()
            found[light] = method.chain.absorbed(method.route.stop) * field.reshape(len(field), -1)
        return found, areas, xp.asarray(sizes.fits)

    found, areas, fits = for_each(of_colour, (layout.wavenumbers, layout.shifts), is_program)
    signal = found.get("signal")
    return Fields(
        found.get("laser"),
        None if signal is None else (signal[:, ::2], signal[:, 1::2]),
        beams.line.photon_count * layout.shares[:, None, None] * areas[:, None],
        chosen.of_a_colour[-2:],
        retardation and np.sqrt(retardation.weights),
        retardation and retardation.axes[1:],
        layout.relative_error(),
        retardation.least_error if retardation else 0.0,
        shared.fits & fits.all(),
    )
