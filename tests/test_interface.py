"""What was released still imports, and editors see every name."""

import functools
import importlib
import inspect
import json
import re
import shutil
import subprocess
import sys
import tomllib
import typing
from pathlib import Path

import pytest
import tomli_w
import typer
from helpers import SCENARIO, invoke, sample

import hejax as hx
from hejax.cli.commands import app
from hejax.studies.average import Average

ROOT = Path(__file__).parents[1]
RELEASED = [line.split() for line in (ROOT / "tests/samples/names-0.1.0.txt").open()]


def test_every_released_name_imports():
    missing = [
        f"{path}.{name}"
        for path, *names in RELEASED
        for module in [importlib.import_module(path)]
        for name in names
        if not hasattr(module, name)
    ]
    assert len(RELEASED) > 70 and missing == []


def offered(kind):
    lines = map(str.split, (ROOT / "tests/samples/offered-13f986f.txt").read_text().splitlines())
    return {name: rest for first, name, *rest in lines if first == kind}


def assert_takes(name, function, arguments):
    """Each old call still binds: with few arguments or all, by position or by keyword."""
    signature = inspect.signature(function)
    now = [each for each in signature.parameters.values() if each.name != "self"]
    signature, names = signature.replace(parameters=now), [x.rstrip("=") for x in arguments]
    count = next((i for i, each in enumerate(names) if each[0] == "*"), len(names))
    assert [each.name for each in now[:count]] == names[:count], name
    signature.bind_partial(*names[:count])
    signature.bind(**{each: 0 for each in names if each[0] != "*"})
    signature.bind(**{each: 0 for each in arguments if each[0] != "*" and each[-1] != "="})
    for stars, kind in [("**", "VAR_KEYWORD"), ("*", "VAR_POSITIONAL")]:
        if any(re.fullmatch(re.escape(stars) + r"\w+", each) for each in names):
            assert kind in [each.kind.name for each in now], name


def test_every_offered_name_is_in_its_module_and_takes_its_arguments():
    for name, (module, *arguments) in offered("name").items():
        found = functools.reduce(getattr, name.split(".")[1:], hx)
        assert getattr(importlib.import_module(module), name.rpartition(".")[2]) is found
        if arguments:
            assert_takes(name, found, arguments)


def test_every_member_that_was_shown_is_there():
    for name, arguments in offered("member").items():
        _, owner, member = name.split(".")
        kind = getattr(hx, owner.removesuffix("()"))
        if owner.endswith("()"):  # of what the function returns
            kind = typing.get_type_hints(kind)["return"]
            kind = Average if owner == "average()" else kind  # or a dict of them
        fields = [field for base in kind.__mro__ for field in inspect.get_annotations(base)]
        assert hasattr(kind, member) or member in fields, name
        if arguments:
            assert_takes(name, getattr(kind, member), arguments)


def test_every_offered_flag_is_there():
    group = typer.main.get_command(app)
    for name, flags in offered("command").items():
        command = group if name == "hejax" else group.commands[name]
        assert set(flags) <= {flag for each in command.params for flag in each.opts}, name


def scenario_with(place, table):
    """The command that reads the table in this place, and a scenario that has it there."""
    tables, (name, _, kind) = tomllib.loads(SCENARIO), place.partition(":")
    outer, _, inner = name.partition(".")
    table |= {"kind": kind} if kind else {}
    if name == "around" or kind == "emission":
        tables = {"pulse": [{"kind": "focused", "energy": "1 J", "wavelength": "1 um"}]}
        tables["pulse"][0] |= {"duration": "9 fs", "waist": "2 um", "theta": "0 deg"}
    if name == "scan.range":
        table = {"pulse[0].amplitude": table}
    elif outer == "pulse" and inner:
        table = {"kind": "aperture", "f_number": 2, inner: table}
    elif inner:
        table = tables[outer] | {inner: table}
    tables[outer] = [table] if outer in ("pulse", "detector") else table
    return outer if outer in ("scan", "optimize") else "check", tomli_w.dumps(tables)


@pytest.mark.parametrize("place", offered("keys"))
def test_every_offered_scenario_key_is_known(place, tmp_path):
    """A reader names the first key that it does not know."""
    read_first = {"around": {}, "precision": "double"}
    table = {key: read_first.get(key, "x") for key in [*offered("keys")[place], "last"]}
    command, text = scenario_with(place, table)
    (tmp_path / "s.toml").write_text(text)
    assert "last: unknown key" in invoke(command, tmp_path / "s.toml").output


@pytest.mark.slow
def test_every_offered_json_key_is_written(tmp_path):
    folder = sample("format-2-emission-detectors", tmp_path)
    invoke("run", folder / "s.toml", "--overwrite", "--json", folder / "s.json")
    top = json.loads((folder / "s.json").read_text())
    (first,) = top["detectors"]
    tables = {"top": top, "detectors": first, **first, **first["jitter"]}
    for name, keys in offered("json").items():
        assert set(keys) <= tables[name].keys(), name


def test_an_old_path_is_the_same_module():
    import hejax.planning.mixing

    from hejax.io import store
    from hejax.scenario.runs import store as moved

    assert (
        store is moved
        and hejax.planning.mixing.Mixing.__module__ == "hejax.solvers.grid.schemes.mixing"
    )


PLAIN = """
line = hx.Simulation(hx.Grid(20, [240], origin=-10.0), [one], 5, vacuum=hx.HeisenbergEuler([4]))
oval = hx.FocusedPulse(
    energy=1, wavelength=0.8, width=3, waist=(1, 2), mode=[0, 1], spectral_phase=[0, 0.1],
    direction=[0, 0, 1], polarization=(1, 0),
)
cone = hx.Detector((0, 0, 1), 0.1, wavelengths=(0.7, 0.9))
best: hx.Simulation = hx.optimize(hx.signal_photons, line, ["pulses[0].delay"]).simulation
reveal_type(hx.simulate(line))
hx.simulte(line)
hx.Grid("20 um", 240)
"""


@pytest.mark.parametrize("checker", [pytest.param("mypy", marks=pytest.mark.slow), "pyright"])
def test_type_checkers_see_the_installed_package(checker, tmp_path):
    """The README's program passes, and only the two mistakes at the end are found."""
    shutil.copytree(ROOT / "hejax", tmp_path / "site" / "hejax")
    readme = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1]
    (tmp_path / "work").mkdir()
    (tmp_path / "work" / "program.py").write_text(readme + PLAIN, "utf-8")
    options = ["--pythonpath", sys.executable] if checker == "pyright" else []
    output = subprocess.run(
        [sys.executable, "-m", checker, *options, "program.py"],
        cwd=tmp_path / "work",
        env={"PYTHONPATH": str(tmp_path / "site"), "PATH": "/usr/bin:/bin", "HOME": str(tmp_path)},
        capture_output=True,
        text=True,
    ).stdout
    last = len((readme + PLAIN).splitlines())
    errors = {int(n) for n in re.findall(r"program\.py:(\d+)\S* (?:- )?error", output)}
    assert errors == {last - 1, last}, output
    assert re.search(r'is "(hejax\.solvers\.grid\.result\.)?Result"', output), output
