"""The best scenario of a study has each value that was not optimised as it was typed."""

import dataclasses
import tomllib

import jax
import numpy as np
import pytest
from helpers import SCENARIO, sample

import hejax as hx
from hejax.physics.units import deg, nm
from hejax.scenario.file import parse_scenario

LASER = 'energy = "500 mJ"\nphoton_energy = "1,55 eV"\nduration = "0.025 ps"\n'
COLLISION = f"""\
[vacuum]
kind = "Heisenberg-Euler"
photons = 4
loops = 1
[scheme]
kind = "emission"
tolerance = "1e-2"
memory = "1.5 GiB"
[[pulse]]
kind = "aperture"
{LASER}f_number = "f/2"
aberrations = {{coma_x = "20 nm", defocus = "0.01 um"}}
theta = "-30°"
phi = "0.25 pi"
polarization_angle = "200 deg"
[[pulse]]
kind = "focused"
{LASER}waist = "2000 nm"
direction = [1, 1, 0]
polarization = [0, 0, 2]
focus = ["1e-3 mm", "0 um", "3 fs"]
[[pulse]]
name = "ring"
kind = "focused"
{LASER}spot = "3 micron"
theta = "90 deg"
belt = 3
"""
ON_A_GRID = SCENARIO.replace('"10 um"', '"33 fs"').replace('"20 um"', '"0.02 mm"')
ON_A_GRID += '[vacuum]\nkind = "born_infeld"\nscale = "1e30 W/cm^2"\n'
ON_A_GRID += '[scheme]\nkind = "spectral"\nback_reaction = "no"\nprecision = "double"\n'


def written(scenario, changes):
    """The tables after these changes. They must read back as the changed set-up."""
    changed = hx.with_parameters(scenario.simulation, changes)
    text = dataclasses.replace(scenario, simulation=changed).to_toml(typed=True)
    again = parse_scenario(text).simulation
    for one, other in zip(jax.tree.leaves(again), jax.tree.leaves(changed), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-12, atol=1e-14)
    return tomllib.loads(text)


@pytest.mark.parametrize(
    "text", [COLLISION, COLLISION.replace('memory = "1.5 GiB"\n', ""), ON_A_GRID], ids=range(3)
)
def test_what_has_not_changed_is_as_it_was_typed(text):
    assert written(parse_scenario(text), {}) == tomllib.loads(text)


@pytest.mark.parametrize(
    ("name", "value", "key", "expected"),
    [
        ("pulses[0].energy", 0.75, "energy", "750 mJ"),
        ("pulses[0].polarization_angle", None, "polarization_angle", None),
        (
            "pulses[0].aberrations[8]",
            30 * nm,
            "aberrations",
            {"coma_x": "30 nm", "defocus": "0.01 um"},
        ),
        ("pulses[1].focus[1]", 2.0, "focus", ["1e-3 mm", "0.002 mm", "3 fs"]),
        ("pulses[1].delay", 5 * hx.units.fs, "delay", "5 fs"),
    ],
)
def test_only_the_changed_value_is_written_anew(name, value, key, expected):
    tables, typed = written(parse_scenario(COLLISION), {name: value or 10 * deg}), COLLISION
    typed, index = tomllib.loads(typed), int(name[7])
    found = tables["pulse"][index].pop(key)
    assert found != typed["pulse"][index].pop(key, None) and expected in (None, found)
    assert tables == typed


def test_a_belt_with_a_changed_copy_is_written_out():
    tables = written(parse_scenario(COLLISION), {"pulses[3].energy": 1.0})["pulse"][2:]
    assert [each["energy"] for each in tables] == ["500 mJ", "1000 mJ", "500 mJ"]
    assert {(each["theta"], each["spot"]) for each in tables} == {("90 deg", "3 micron")}


def test_a_changed_vacuum_and_a_chosen_grid_are_written():
    tables = written(parse_scenario(ON_A_GRID), {"vacuum.scale": 3.0})
    assert tables["vacuum"] == {"kind": "born_infeld", "scale": 3.0}
    automatic = '[time]\nsnapshots = "2"\n' + SCENARIO[SCENARIO.index("[[pulse]]") :]
    tables = written(parse_scenario(automatic), {})
    assert tables["scheme"]["kind"] == "spectral" and tables["time"]["snapshots"] == "2"
    assert tables["pulse"] == tomllib.loads(automatic)["pulse"] and "shape" in tables["grid"]


def test_files_are_named_so_that_they_are_found_from_any_folder(tmp_path):
    scenario = hx.load_scenario(sample("format-2-emission-measured", tmp_path) / "s.toml")
    pulse = written(scenario, {"pulses[0].energy": 5.0})["pulse"][0]
    assert pulse["f_number"] == "f/3" and pulse["profile"]["path"].startswith(str(tmp_path))
