"""Scenario files: a simulation, what to record, and what to optimise."""

import dataclasses
from pathlib import Path
from typing import Any

import equinox as eqx
import numpy as np
import tomli_w

from hejax.errors import InputError
from hejax.io.text import read_text
from hejax.physics.pulses import AbstractPulse
from hejax.solvers.emission.collision import Collision

from . import emission, schema
from .analysis import Campaign, read_analysis
from .detectors import Placement, read_detectors, write_detectors
from .file_pulses import in_old_terms
from .measured_focus import MeasuredFocus
from .optics import beamline_index, optics_of, write_optics
from .output import OBSERVABLES as OBSERVABLES
from .output import observable as observable
from .pulses import write_pulse
from .typed import file_as_typed, optics_as_typed, pulses_as_typed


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
        plans: The tables [[detector]], [jitter], [scan] and [analysis].
        typed: Each pulse's table as it was typed.
        precision: That of a run on a grid: "double" (the default) or "single".
        as_read: The scenario as its file gave it, by which to tell what has changed since.
        typed_optics: Each optic's table as it was typed.
        maps: The tables that name the files of the screens' maps, by the digest of each map.
        foci: The images to which pulses' aberrations were fitted, by the index of each pulse.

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
    typed_optics: tuple[dict[str, Any], ...] = dataclasses.field(
        default=(), repr=False, compare=False
    )
    maps: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict, repr=False)
    foci: dict[int, MeasuredFocus] = dataclasses.field(
        default_factory=dict, repr=False, compare=False
    )

    def _typed(self) -> tuple[dict[str, Any], ...]:
        """Each pulse's table as it was typed, or empty ones if the number of pulses has changed."""
        count = len(self.simulation.pulses)
        return self.typed if len(self.typed) == count else ({},) * count

    @property
    def names(self) -> tuple[str | None, ...]:
        """Each pulse's name, or None if it has none."""
        return tuple(table.get("name") for table in self._typed())

    @property
    def all_names(self) -> tuple[str | None, ...]:
        """Each pulse's name, and then each camera's. A parameter may begin with any of them."""
        return (*self.names, *(each.name for each in self.detectors if each.is_camera))

    @property
    def labels(self) -> list[str]:
        """Each pulse's name, or else its place in the file, such as `pulse[0]`."""
        return [name or f"pulse[{index}]" for index, name in enumerate(self.names)]

    @property
    def detectors(self) -> list[Placement]:
        """The [[detector]] tables. Each is a function that makes a `Detector` from the pulses."""
        return read_detectors(self.plans.get("detector", []), self.simulation.pulses, self.names)

    @property
    def analysis(self) -> Campaign:
        """The [analysis] table. Its `assumed` holds the keywords for `detect` and `Shots`."""
        return read_analysis(self.plans.get("analysis"), self.detectors)

    @property
    def jitter(self) -> dict[str, Any]:
        """The [jitter] table, as the argument `jitter` of `average`."""
        if "jitter" not in self.plans:
            return {}
        from .varied import read_jitter

        return read_jitter(self.plans["jitter"], self.simulation, self.all_names)

    @property
    def has_grid(self) -> bool:
        """Whether it is stepped on a grid, and so has fields and times."""
        return not isinstance(self.simulation, Collision)

    @property
    def has_beamline(self) -> bool:
        """Whether a pulse goes through optics, so that cameras count it and it has no far field."""
        return beamline_index(self.simulation.pulses) is not None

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
        setup, pulses = self.simulation, []
        for index, (name, pulse) in enumerate(zip(self.names, setup.pulses, strict=True)):
            table = write_pulse(index, pulse, self.files, self.originals)
            table |= self.foci[index].table(pulse) if index in self.foci else {}
            pulses.append({"name": name, **table} if name else table)
        vacuum = schema.write_kind("vacuum", setup.vacuum, schema.VACUA, schema.VACUUM_KEYS)
        if self.has_grid:
            from . import on_grid

            planning = None if self.optimize is None else self.planning  # only a study needs it
            tables = on_grid.write(vars(self), vacuum, planning)
        else:
            tables = emission.write(setup, vacuum, self.observe)
        study = {} if self.optimize is None else {"optimize": self.optimize}
        optics = {"optic": x} if (x := write_optics(setup.pulses, self.names, self.maps)) else {}
        plans = dict(self.plans)
        if "detector" in plans:
            plans["detector"] = write_detectors(plans["detector"], setup.pulses)
        return {**tables, "pulse": pulses, **optics, **plans, **study}

    def typed_pulses(self) -> list[dict[str, Any]]:
        """The pulses' tables with the keys and the units of the file that was read."""
        tables, before = self.tables(), self._tables_as_read()
        return pulses_as_typed(self.simulation.pulses, tables, self._typed(), before)

    def _tables_as_read(self) -> dict[str, Any]:
        """What `tables` gave when the file was read, or nothing if that was for another solver."""
        read = self.as_read
        return read.tables() if read is not None and read.has_grid == self.has_grid else {}

    def to_toml(self, *, typed: bool = False) -> str:
        """A file that reads back as exactly this simulation, with its study.

        With `typed`, each value that has not changed is as it was typed. The pulses' others keep
        their units, and read back to 15 digits.
        """
        tables = self.tables()
        if not typed:
            return tomli_w.dumps(tables)
        before = self._tables_as_read()
        pulses = pulses_as_typed(self.simulation.pulses, tables, self._typed(), before)
        if "optic" in tables:
            tables["optic"] = optics_as_typed(
                tables["optic"], self.typed_optics, before.get("optic", [])
            )
        if self.as_read is None or not before:
            return tomli_w.dumps(tables | {"pulse": pulses})
        return tomli_w.dumps(file_as_typed(tables, before, self.as_read.text, pulses))

    def in_terms_of(self, stored: dict[str, Any]) -> "Scenario":
        """The same run, with tables that differ from the `stored` ones only where the run does.

        This lets a store be resumed after changes that do not affect it. A run makes no use of
        [optimize], and an older store has another form of a LASY file's hash.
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
        if not self.has_grid:  # its shots are those of its own [analysis], or of none
            kept.pop("analysis", None)
        study["plans"] = kept if self.has_grid else kept | counted
        return dataclasses.replace(self, simulation=simulation, files=files, **study)


def _tables(text: str, name: str) -> tuple[dict[str, Any], str, dict[str, Any]]:
    """A file's tables, the kind of its scheme, and the scheme's other keys."""
    tables = schema.fold_keys(schema.parse_toml(text, name), name)
    schema.refuse_unknown(tables, schema.TABLES)
    kinds, default = [*schema.SCHEMES, emission.KIND], "stencil" if "grid" in tables else "spectral"
    is_beamline = _is_beamline(tables)
    kind, keys = schema.split_kind(
        tables.get("scheme", {}), "scheme", kinds, emission.KIND if is_beamline else default
    )
    if is_beamline and kind != emission.KIND:
        cause = "a collimated pulse and its optics span metres, and no grid holds that"
        raise InputError("scheme.kind", f'{cause}. Make it "emission".')
    return tables, kind, keys


def _is_beamline(tables: dict[str, Any]) -> bool:
    """Whether a file has optics or a collimated pulse. Its pulses may yet be refused."""
    pulses = tables.get("pulse")
    return "optic" in tables or any(
        (key.strip().lower(), str(value).strip().lower()) == ("kind", "collimated")
        for table in (pulses if isinstance(pulses, list) else [pulses])
        for key, value in (table.items() if isinstance(table, dict) else ())
    )


def needs_grid(path: Path) -> bool:
    """`Scenario.has_grid` of a file, before any of its pulses is built."""
    return _tables(read_text(path, schema.MOST_BYTES), str(path))[1] != emission.KIND


def _with_varied_cameras(scenario: Scenario) -> Scenario:
    """If a table names a parameter of a camera, the beamline is to hold the cameras."""
    if (index := beamline_index(pulses := list(scenario.simulation.pulses))) is None:
        return scenario
    from .varied import entries

    cameras = {each.name: each(pulses) for each in scenario.detectors}
    taken = {*scenario.names, *(each.name for each in optics_of(pulses))}
    for number in (i for i, name in enumerate(cameras) if name in taken):
        cause = "a pulse or an optic has that name"
        raise InputError(f"detector[{number}].name", f"{cause}. Give the camera its own.")
    study = schema.fold_keys(scenario.optimize or {}, "optimize")
    tables = [scenario.plans.get("jitter"), scenario.plans.get("scan"), study.get("free")]
    heads = {
        str(name).rpartition(".")[0]
        for table in tables
        if isinstance(table, dict | list)
        for name in (entries(table, "") if isinstance(table, dict) else table)
    }
    if not any(head in cameras or head.startswith("detector[") for head in heads):
        return scenario
    pulses[index] = pulses[index].replace(cameras=list(cameras.values()))
    return dataclasses.replace(scenario, simulation=scenario.simulation.replace(pulses=pulses))


def parse_scenario(
    text: str, folder: Path = Path(), name: str = "scenario", *, devices: int = 1
) -> Scenario:
    """A scenario from TOML, as `load_scenario` reads it."""
    tables, kind, keys = _tables(text, name)
    if kind == emission.KIND:
        settings = emission.read(tables, keys, folder, name)
    else:
        from . import on_grid

        settings = on_grid.read(tables, kind, keys, folder, name, devices)
    plans = {key: tables[key] for key in schema.PLANS if key in tables}
    scenario = Scenario(**settings, optimize=tables.get("optimize"), text=text, plans=plans)
    scenario = _with_varied_cameras(scenario)
    _ = scenario.jitter, scenario.analysis  # reading checks them
    if scenario.detectors and kind != emission.KIND:
        on_grid.check_detectors(scenario.simulation, scenario.signal)
    return dataclasses.replace(scenario, as_read=scenario)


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
