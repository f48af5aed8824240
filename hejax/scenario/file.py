"""Scenario files: a simulation, what to record, and what to optimise."""

import contextlib
import dataclasses
import importlib
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import equinox as eqx
import numpy as np
import tomli_w

from hejax.errors import InputError, suggest, within
from hejax.io.lasy import SUFFIXES
from hejax.io.text import read_text
from hejax.numerics.arguments import as_integer
from hejax.numerics.grid import Grid
from hejax.physics.pulses import AbstractPulse
from hejax.physics.pulses.belt import belt
from hejax.physics.pulses.orientation import ANGLES, orientation
from hejax.solvers.emission.collision import Collision

from . import beams, emission, schema
from .detectors import Placement, read_detectors
from .file_pulses import find_source, from_lasy, from_samples, in_old_terms
from .quantities import integer, label, word
from .schema import Keys
from .typed import as_typed, same, table_as_typed

OBSERVABLES = {
    "energy": "J",
    "signal_photons": "1",
    "flipped_photons": "1",
    "discernible_photons": "1",
    "flip_probability": "1",
    "ellipticity": "1",
    "phase_velocity_shift": "c",
}
"""The scalars that a scenario can record or optimise, with their units in 3D."""

_HOMES = ("photons", "birefringence", "fields", "spectra")  # the last two import the grid solver


def observable(key: str, name: str) -> Callable[..., Any]:
    if name not in OBSERVABLES:
        raise InputError(key, f"{name!r:.60} is unknown. {suggest(name[:60], OBSERVABLES)}")
    homes = (importlib.import_module(f"hejax.observables.{home}") for home in _HOMES)
    return next(getattr(home, name) for home in homes if hasattr(home, name))


@dataclasses.dataclass(frozen=True)
class Scenario:
    """A set-up with the other settings of its file. `load_scenario` reads one.

    Attributes:
        simulation: A `Simulation`, or with the emission scheme a `Collision`.
        snapshots: How many times after the start are stored. By default, 1.
        signal: Whether the signal is stored. By default, as for `simulate`.
        fields: Whether fields are stored. By default, True.
        observe: The names of the numbers that are recorded at each time. By default, none.
        around: The arguments of `Simulation.around`, if the file has no [grid].
        files: The tables of the pulses that came from files, by index.
        optimize: The [optimize] table, if any.
        text: The file's text.
        originals: The pulses of `files` as they were read.
        planned: The arguments that an automatic grid had before it was written out.
        plans: The tables [[detector]], [jitter] and [scan].
        typed: Each pulse's table as it was typed.
        precision: That of a run on a grid: "double" (the default) or "single".
        as_read: The scenario as its file gave it, by which to tell what has changed since.

    Example:
        ```python
        assert 'kind = "emission"' in hx.Scenario(collision).to_toml()
        ```
    """

    simulation: Any
    snapshots: int = 1
    signal: bool | None = None
    fields: bool = True
    observe: tuple[str, ...] = ()
    around: dict[str, Any] | None = None
    files: dict[int, dict[str, Any]] = dataclasses.field(default_factory=dict)
    optimize: dict[str, Any] | None = None
    text: str = ""
    originals: dict[int, AbstractPulse] = dataclasses.field(
        default_factory=dict, repr=False, compare=False
    )
    planned: dict[str, Any] | None = None
    plans: dict[str, Any] = dataclasses.field(default_factory=dict)
    typed: tuple[dict[str, Any], ...] = dataclasses.field(default=(), repr=False, compare=False)
    precision: str = "double"
    as_read: "Scenario | None" = dataclasses.field(default=None, repr=False, compare=False)

    def _typed(self) -> tuple[dict[str, Any], ...]:
        count = len(self.simulation.pulses)
        return self.typed if len(self.typed) == count else ({},) * count

    @property
    def names(self) -> tuple[str | None, ...]:
        """Of the pulses, where they have one."""
        return tuple(table.get("name") for table in self._typed())

    @property
    def labels(self) -> list[str]:
        return [name or f"pulse[{index}]" for index, name in enumerate(self.names)]

    @property
    def detectors(self) -> list[Placement]:
        """Each makes a `Detector` from the pulses."""
        return read_detectors(self.plans.get("detector", []), self.simulation.pulses, self.names)

    @property
    def jitter(self) -> dict[str, Any]:
        """The argument of `average`."""
        if "jitter" not in self.plans:
            return {}
        from .varied import read_jitter

        return read_jitter(self.plans["jitter"], self.simulation, self.names)

    @property
    def has_grid(self) -> bool:
        """Whether it is stepped on a grid, and so has fields and times."""
        return not isinstance(self.simulation, Collision)

    @property
    def planning(self) -> dict[str, Any] | None:
        """The arguments with which a study chooses its grid, or None if the grid is the user's."""
        return self.planned if self.around is None else self.around

    @property
    def times(self) -> tuple[float, ...]:
        """The start, and the snapshots evenly spaced after it. A collision has none."""
        if not self.has_grid:
            return ()
        start, end = self.simulation.start, self.simulation.end
        return tuple(np.unique(np.linspace(start, end, self.snapshots + 1)).tolist())

    def tables(self) -> dict[str, Any]:
        """The scenario with every default and every automatic choice written out."""
        simulation = self.simulation
        pulses = [self._pulse_table(*each) for each in enumerate(simulation.pulses)]
        pulses = [({"name": x} if x else {}) | y for x, y in zip(self.names, pulses, strict=True)]
        vacuum = _write_kind("vacuum", simulation.vacuum, schema.VACUA, schema.VACUUM_KEYS)
        tables = self._grid_tables(vacuum) if self.has_grid else self._emission_tables(vacuum)
        study = {} if self.optimize is None else {"optimize": self.optimize}
        return {**tables, "pulse": pulses, **self.plans, **study}

    def _grid_tables(self, vacuum: dict[str, Any]) -> dict[str, Any]:
        simulation = self.simulation
        grid = _write(vars(simulation.grid), schema.GRID_KEYS)
        if self.optimize is not None and self.planning is not None:
            grid["around"] = _write(self.planning, schema.AROUND_KEYS)
        time = {"start": simulation.start, "end": simulation.end, "snapshots": self.snapshots}
        scheme = _write_kind("scheme", simulation.scheme, schema.SCHEMES, schema.SCHEME_KEYS)
        return {
            "grid": grid,
            "vacuum": vacuum,
            "scheme": scheme | ({"precision": "single"} if self.precision == "single" else {}),
            "time": _write(time, schema.TIME_KEYS),
            "output": _write(vars(self), schema.OUTPUT_KEYS),
        }

    def _emission_tables(self, vacuum: dict[str, Any]) -> dict[str, Any]:
        if self.simulation.only is not None:
            cause = "a scenario cannot hold a choice of channels"
            raise InputError("only", f"{cause}. Write the whole collision, or keep it in Python.")
        return {
            "vacuum": vacuum,
            "scheme": {"kind": emission.KIND, **_write(vars(self.simulation), emission.KEYS)},
            "output": {"observe": list(self.observe)},
        }

    def _pulse_table(self, index: int, pulse: AbstractPulse) -> dict[str, Any]:
        found = find_source(index, pulse, self.files, self.originals)
        if found is None:
            name, keys = f"pulse[{index}]", beams.plain_keys()
            with within(name):
                parts = beams.write_parts(pulse)
            return _write_kind(name, pulse, schema.PULSES, keys) | parts
        source, left_to_file = found
        values = source | _placement(pulse) | dict.fromkeys(left_to_file)
        return {"kind": "file", **_write(values, schema.FILE_KEYS)}

    def typed_pulses(self) -> list[dict[str, Any]]:
        """The pulses' tables with the keys and the units of the file that was read."""
        return self._typed_pulses(self.tables()["pulse"], self._tables_as_read().get("pulse", []))

    def _tables_as_read(self) -> dict[str, Any]:
        read = self.as_read
        return read.tables() if read is not None and read.has_grid == self.has_grid else {}

    def _typed_pulses(self, exact: list[Any], before: list[Any]) -> list[dict[str, Any]]:
        before = before if len(before) == len(exact) else [{}] * len(exact)
        return list(map(as_typed, self.simulation.pulses, exact, self._typed(), before))

    def _typed_tables(self) -> dict[str, Any]:
        """The file's own tables, with what has changed since and any grid that was chosen."""
        tables, before = self.tables(), self._tables_as_read()
        pulses = self._typed_pulses(tables["pulse"], before.get("pulse", []))
        if self.as_read is None or not before:
            return tables | {"pulse": pulses}
        typed = schema.fold_keys(schema.parse_toml(self.as_read.text, "scenario"), "scenario")
        if len(before["pulse"]) == len(pulses):
            unchanged = list(map(same, before["pulse"], tables["pulse"]))
            pulses = _with_belts(pulses, typed["pulse"], unchanged)
        stepped = ("grid", "time", "scheme") if self.has_grid else ()
        chosen = "grid" not in typed or not all(same(before[x], tables[x]) for x in stepped[:2])
        for name in tables.keys() & {"grid", "time", "scheme", "vacuum", "output"}:
            own, whole = schema.fold_keys(typed.get(name, {}), name), chosen and name in stepped
            tables[name] = table_as_typed(tables[name], before[name], own, whole)
        return {name: x for name, x in (tables | {"pulse": pulses}).items() if x or name in typed}

    def to_toml(self, *, typed: bool = False) -> str:
        """A file that reads back as exactly this simulation, with its study.

        With `typed`, each value that has not changed is as it was typed. The pulses' others keep
        their units, and read back to 15 digits.
        """
        return tomli_w.dumps(self._typed_tables() if typed else self.tables())

    def in_terms_of(self, stored: dict[str, Any]) -> "Scenario":
        """The same run, with tables that differ from the `stored` ones only where the run does.

        A run makes no use of [optimize], and an older store has another form of a LASY file's hash.
        """
        pulses, files = list(self.simulation.pulses), dict(self.files)
        for index, table in enumerate(stored["pulse"][: len(pulses)]):
            if index in files:
                pulses[index], files[index] = in_old_terms(pulses[index], files[index], table)
        simulation = eqx.tree_at(lambda each: list(each.pulses), self.simulation, pulses)
        planned = stored.get("grid", {}).get("around")
        study = {"optimize": stored.get("optimize"), "planned": planned}
        kept = {key: stored[key] for key in schema.PLANS if key in stored}
        # The counts in a store of the emission scheme include those of its detectors.
        counted = {key: x for key, x in self.plans.items() if key != "scan"}
        study["plans"] = kept if self.has_grid else kept | counted
        return dataclasses.replace(self, simulation=simulation, files=files, **study)


def _with_belts(pulses: list[Any], typed: Any, unchanged: list[bool]) -> list[dict[str, Any]]:
    """The pulses' tables, with one for all the copies of a belt if none of them has changed."""
    tables, first = [], 0
    for table in [typed] if isinstance(typed, dict) else typed:
        own = schema.fold_keys(table, "pulse")
        copies = slice(first, first + integer("belt", own.get("belt", 1)))
        if "belt" in own and all(unchanged[copies]):
            shared = ("name", "direction", "polarization", "belt")
            tables.append(pulses[first] | {key: own[key] for key in shared if key in own})
        else:
            tables += pulses[copies]
        first = copies.stop
    return tables


def _write(values: dict[str, Any], keys: Keys) -> dict[str, Any]:
    given = {key: values[key] for key in keys if values.get(key) is not None}
    return {key: schema.write_value(keys[key], np.asarray(x).tolist()) for key, x in given.items()}


def _placement(pulse: Any) -> dict[str, Any]:
    """What may have changed since a pulse was read from its file."""
    values = dict(vars(pulse))
    if values.get("loops") == 1:  # as in what was stored before there was a choice
        del values["loops"]
    if "direction" in values and abs(pulse.frame[0] @ pulse.polarization) > 1e-9:
        values["polarization"] = pulse.frame[1]
    return values


def _write_kind(key: str, item: Any, kinds: Mapping[str, type], keys: Keys) -> dict[str, Any]:
    for name, kind in kinds.items():
        if type(item) is kind:
            return {"kind": name, **_write(_placement(item), keys)}
    raise InputError(key, f"a scenario cannot hold a {type(item).__name__}. Keep it in Python.")


def _orient(arguments: dict[str, Any]) -> dict[str, Any]:
    turned = {name: arguments.pop(name) for name in ANGLES if name in arguments}
    vectors = [name for name in ("direction", "polarization") if name in arguments]
    fix = "Give direction and polarization, or theta with phi and polarization_angle."
    if turned and vectors:
        raise InputError(vectors[0], f"it is given beside {next(iter(turned))}. {fix}")
    if turned:
        with np.errstate(invalid="ignore"):
            return arguments | orientation(**{"theta": 0.0} | turned)
    if len(vectors) < 2:
        raise InputError(
            "polarization" if "direction" in vectors else "direction", f"missing. {fix}"
        )
    return arguments


def _build(name: str, kind: type, table: Any, keys: Keys) -> Any:
    arguments = schema.read_table(table, name, *schema.keys_of(kind, keys))
    with within(name):
        return kind(**arguments)


def _build_pulses(name: str, kind: type, table: Any, folder: Path) -> list[AbstractPulse]:
    """One, or the copies of a belt."""
    keys, required = schema.keys_of(kind, schema.PULSE_KEYS)
    arguments = schema.read_table(table, name, keys | beams.further_keys(keys), required)
    with within(name):
        copies = arguments.pop("belt", None)
        arguments = beams.read_parts(arguments, folder)
        pulse = kind(**(_orient(arguments) if "direction" in keys else arguments))
        return [pulse] if copies is None else belt(pulse, copies)


def _build_kind(name: str, table: Any, kinds: dict[str, type], keys: Keys, default: str) -> Any:
    kind, table = schema.split_kind(table, name, kinds, default)
    return _build(name, kinds[kind], table, keys)


def _pulse_from_file(
    name: str, table: Any, folder: Path, grid: Grid | None, mapped: bool
) -> tuple[AbstractPulse, AbstractPulse, dict[str, Any]]:
    arguments = schema.read_table(table, name, schema.FILE_KEYS, ("path",))
    path = folder / arguments.pop("path").replace("\\", "/")
    with within(name):
        if path.suffix.lower() in SUFFIXES:
            pulse, original, source = from_lasy(path, _orient(arguments))
        else:
            pulse, original, source = from_samples(path, arguments, grid, mapped)
    return pulse, original, {"path": str(path.absolute()), **source}


def _pulses(
    tables: Any,
    folder: Path,
    grid: Grid | None = None,
    mapped: bool = False,
    check: Callable[[str, str, dict[str, Any]], None] = lambda name, kind, table: None,
) -> tuple[list[AbstractPulse], dict[str, Any]]:
    """With the arguments of a `Scenario` that say where they came from."""
    tables = [tables] if isinstance(tables, dict) else tables
    if not isinstance(tables, list) or not tables:
        raise InputError("pulse", "missing. Add a [[pulse]] table; `hejax example` shows some.")
    if len(tables) > schema.MOST_PULSES:
        cause = f"{len(tables)} pulses are more than the limit of {schema.MOST_PULSES}"
        raise InputError("pulse", f"{cause}. Sum them into one sampled field.")
    pulses: list[AbstractPulse] = []
    files, originals = {}, {}
    typed: list[dict[str, Any]] = []
    for index, table in enumerate(tables):
        name = f"pulse[{index}]"
        kind, table = schema.split_kind(table, name, [*schema.PULSES, "file"], None)
        check(name, kind, table)
        own = label(f"{name}.name", table.pop("name")) if "name" in table else None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            if kind == "file":
                pulse, originals[len(pulses)], files[len(pulses)] = _pulse_from_file(
                    name, table, folder, grid, mapped
                )
                pulses.append(pulse)
            else:
                pulses += _build_pulses(name, schema.PULSES[kind], table, folder)
        copies = len(pulses) - len(typed)
        names = [own] if copies == 1 else [own and f"{own} {copy}" for copy in range(copies)]
        typed += [table | {"name": each} for each in names]
    schema.refuse_repeated("pulse", [each["name"] for each in typed])
    return pulses, {"files": files, "originals": originals, "typed": tuple(typed)}


@contextlib.contextmanager
def _computing(name: str) -> Iterator[None]:
    try:
        with np.errstate(over="raise", invalid="raise"):
            yield
    except InputError:
        raise
    except (ArithmeticError, ValueError) as error:
        cause = f"its lengths differ too widely to compute with ({error})"
        raise InputError(name, f"{cause}. Check the exponents and the units.") from None


def _vacuum(tables: dict[str, Any]) -> Any:
    table = tables.get("vacuum", {})
    return _build_kind("vacuum", table, schema.VACUA, schema.VACUUM_KEYS, "heisenberg_euler")


def _output(tables: dict[str, Any]) -> dict[str, Any]:
    output = schema.read_table(tables.get("output", {}), "output", schema.OUTPUT_KEYS)
    output["observe"] = tuple(np.atleast_1d(output.get("observe", [])).tolist())
    for each in output["observe"]:
        observable("output.observe", each)
    return output


def _tables(text: str, name: str) -> tuple[dict[str, Any], str, dict[str, Any]]:
    """With the scheme's kind, and its other keys."""
    tables = schema.fold_keys(schema.parse_toml(text, name), name)
    schema.refuse_unknown(tables, schema.TABLES)
    kinds, default = [*schema.SCHEMES, emission.KIND], "stencil" if "grid" in tables else "spectral"
    return tables, *schema.split_kind(tables.get("scheme", {}), "scheme", kinds, default)


def needs_grid(path: Path) -> bool:
    """`Scenario.has_grid` of a file, before any of its pulses is built."""
    return _tables(read_text(path, schema.MOST_BYTES), str(path))[1] != emission.KIND


def parse_scenario(
    text: str, folder: Path = Path(), name: str = "scenario", *, devices: int = 1
) -> Scenario:
    """A scenario from TOML, as `load_scenario` reads it."""
    tables, kind, scheme = _tables(text, name)
    if kind == emission.KIND:
        scenario = _without_grid(tables, scheme, folder, name)
    else:
        from hejax.solvers.grid.single_precision import as_precision

        given = word("scheme.precision", scheme.pop("precision", "double"))
        precision = as_precision("scheme.precision", given)
        scenario = _on_grid(tables, kind, scheme, folder, name, devices)
        scenario = dataclasses.replace(scenario, precision=precision)
    plans = {key: tables[key] for key in schema.PLANS if key in tables}
    scenario = dataclasses.replace(
        scenario, optimize=tables.get("optimize"), text=text, plans=plans
    )
    _ = scenario.jitter  # reading checks it
    if scenario.detectors and scenario.has_grid:
        if scenario.simulation.grid.ndim < 3:
            cause = "a grid of fewer than three axes counts photons per µm, which give no shots"
            raise InputError("detector", f'{cause}. Use three, or [scheme] kind = "emission".')
        if scenario.signal is False:
            raise InputError("output.signal", "a detector needs the signal. Set it to true.")
    return dataclasses.replace(scenario, as_read=scenario)


def _without_grid(
    tables: dict[str, Any], scheme: dict[str, Any], folder: Path, name: str
) -> Scenario:
    output = _output(tables)
    emission.check_tables(tables, scheme, output)
    vacuum = _vacuum(tables)
    pulses, origins = _pulses(tables.get("pulse"), folder, check=emission.check_pulse)
    with _computing(name):
        collision = emission.read_collision(scheme, pulses, vacuum)
    observe = output["observe"]
    return Scenario(collision, fields=False, observe=observe, **origins)


def _on_grid(
    tables: dict[str, Any], kind: str, keys: dict[str, Any], folder: Path, name: str, devices: int
) -> Scenario:
    from . import stepped

    automatic = "grid" not in tables
    time = schema.read_table(
        tables.get("time", {}), "time", schema.TIME_KEYS, ("end",) * (not automatic)
    )
    snapshots = as_integer("time.snapshots", time.pop("snapshots", 1), 1, schema.MOST_SNAPSHOTS)
    output = _output(tables)
    if not output.get("fields", True) and not output["observe"]:
        raise InputError("output.fields", "nothing would be stored. List something in observe.")
    around = schema.read_table(tables.get("around", {}), "around", schema.AROUND_KEYS)
    if automatic and time:
        cause = "without a [grid], the times are chosen with the grid"
        raise InputError(f"time.{next(iter(time))}", f"{cause}. Remove it, or add a [grid].")
    if around and not automatic:
        raise InputError("around", "it steers the automatic grid. Remove it, or remove [grid].")

    grid = planned = None
    if not automatic:
        table = schema.fold_keys(tables["grid"], "grid")
        if "around" in table:
            planned = schema.read_table(table.pop("around"), "grid.around", schema.AROUND_KEYS)
        arguments = schema.read_table(table, "grid", schema.GRID_KEYS, ("size", "shape"))
        with within("grid"):
            grid = Grid(**arguments)
    vacuum = _vacuum(tables)
    scheme = _build("scheme", schema.SCHEMES[kind], keys, schema.SCHEME_KEYS)
    pulses, origins = _pulses(tables.get("pulse"), folder, grid, devices > 1)
    with _computing(name):
        if grid is None:
            simulation = stepped.automatic(devices, pulses, vacuum, scheme, **around)
        else:
            simulation = stepped.Simulation(grid, pulses, vacuum=vacuum, scheme=scheme, **time)
    settings: dict[str, Any] = {"around": around if automatic else None, "planned": planned}
    return Scenario(simulation, snapshots, **output, **settings, **origins)


def load_scenario(path: str | Path, *, devices: int = 1) -> Scenario:
    """Read a scenario file, and give a `Scenario`.

    Args:
        path: The file. Paths in it are relative to its folder.
        devices: For several, an automatic grid is rounded to split over them, and sampled fields
            stay on disk until each reads its shard. By default, 1.

    Example:
        ```python
        from pathlib import Path

        Path("mine.toml").write_text(hx.Scenario(collision).to_toml())
        again = hx.load_scenario("mine.toml").simulation
        ```
    """
    path = Path(path)
    return parse_scenario(
        read_text(path, schema.MOST_BYTES), path.parent, str(path), devices=devices
    )
