"""Beamlines in scenarios: the same as in Python, their parameters by name, and their refusals."""

import dataclasses
import json
import re
import tomllib

import jax
import numpy as np
import pytest
import xarray as xr
from helpers import EXAMPLES, invoke, near

import hejax as hx
from hejax.scenario import varied
from hejax.scenario.file import parse_scenario
from hejax.scenario.runs.check import check_scenario
from hejax.scenario.runs.scan import read_scan
from hejax.scenario.study import read_study
from hejax.studies.jitter import Jitter

m = hx.units.m
PULSES = """
[scheme]
tolerance = 1e-2
[[pulse]]
name = "probe"
kind = "collimated"
photons = 1e12
photon_energy = "9.8 keV"
duration = "25 fs"
waist = "200 um"
theta = "0 deg"
[[pulse]]
name = "pump"
kind = "focused"
energy = "4.8 J"
wavelength = "800 nm"
duration = "30 fs"
waist = "1.3 um"
theta = "180 deg"
polarization_angle = "45 deg"
"""


def optic(kind, at, *keys):
    return "\n".join(["[[optic]]", f'pulse = "probe"\nkind = "{kind}"\nat = "{at}"', *keys, ""])


def dark_field(stop, lens, slit, pixel):
    return (
        PULSES
        + optic("stop", "-1.6 m", 'name = "wire"', stop)
        + optic("lens", "-1 m", 'focal_length = "1 m"', lens)
        + optic("lens", "100 cm", 'focal_length = "1000 mm"', lens)
        + optic("aperture", "2.4 m", 'name = "slit"', slit)
        + optic("lens", "2.4 m", 'focal_length = "3 m"')
        + f'[[detector]]\nname = "pixel"\npulse = "probe"\nat = "5.4 m"\n{pixel}\n'
    )


ROUND = dark_field(*(f'diameter = "{x} um"' for x in (160, 400, 100, 10)))
WIRE = dark_field(
    'size = ["160 um", "inf"]', 'size = "0.4 mm"', 'size = ["100 um", "400 um"]', 'size = "10 um"'
)


def in_python(stop, lens, slit, pixel):
    colour = {"photon_energy": 9.8 * hx.units.keV, "duration": 25 * hx.units.fs}
    probe = hx.CollimatedPulse(photons=1e12, waist=200, **colour, **hx.orientation(0))
    optics = [
        hx.Stop(at=-1.6 * m, name="wire", **stop),
        *(hx.Lens(at=x * m, focal_length=m, **lens) for x in (-1, 1)),
        hx.Aperture(at=2.4 * m, name="slit", **slit),
        hx.Lens(at=2.4 * m, focal_length=3 * m),
    ]
    laser = {"energy": 4.8, "wavelength": 0.8, "duration": 30 * hx.units.fs, "waist": 1.3}
    pump = hx.FocusedPulse(**laser, **hx.orientation(np.pi, 0, np.pi / 4))
    line = hx.Beamline(probe, optics)
    return hx.Collision([line, pump], tolerance=1e-2), hx.Camera(line, at=5.4 * m, **pixel)


def assert_same(one, other):
    assert jax.tree.structure(one) == jax.tree.structure(other)
    for a, b in zip(*map(jax.tree.leaves, (one, other)), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-13, atol=1e-15)


WIRE_SHAPES = [{"size": x} for x in ((160, np.inf), 400, (100, 400), 10)]


@pytest.mark.parametrize(
    ("text", "shapes"),
    [
        (ROUND, [{"diameter": x} for x in (160, 400, 100, 10)]),
        (ROUND.replace('"100 um"', '"140 um"'), [{"diameter": x} for x in (160, 400, 140, 10)]),
        (WIRE, WIRE_SHAPES),
    ],
    ids=["round", "wider", "wire"],
)
def test_a_dark_field_scenario_is_the_one_built_in_python(text, shapes):
    (collision, camera), scenario = in_python(*shapes), parse_scenario(text)
    for each in (scenario, *(parse_scenario(scenario.to_toml(typed=x)) for x in (False, True))):
        assert_same(each.simulation.pulses, collision.pulses)
        assert_same(each.detectors[0](each.simulation.pulses), camera)
    again = parse_scenario(hx.Scenario(collision).to_toml())
    assert_same(again.simulation.pulses, collision.pulses)


def test_every_argument_of_an_optic_is_a_key_with_its_unit():
    source = (
        'bandwidth = "0.1 %"\ncurvature = "0.02 1/m"\noffset = ["2 um", 0]\ntilt = [0, "1 urad"]'
    )
    plate = 'material = "W"\nthickness = "0.05 mm"\ndensity = "19000 kg/m^3"'
    edge = 'offset = ["1 um", "-2 um"]\nangle = "90 deg"\nserration = "3 um"\nteeth = 12'
    stack = 'material = "Be"\nradius = "50 um"\nwall = "30 um"\nnumber = 2\ndiameter = "0.4 mm"'
    scenario = parse_scenario(
        PULSES.replace("photons =", f"{source}\nphotons =")
        + optic("stop", "-2 m", 'diameter = "80 um"', plate, edge)
        + optic("absorber", "1 m", 'transmission = "80 %"')
        + optic("lens", "2 m", stack, 'softness = "500 nm"')
        + optic("screen", "2 m", 'diameter = "400 um"', 'aberrations = {spherical = "2 pm"}')
    )
    plate = {"material": "W", "thickness": 50, "density": 19}
    edge = {"offset": (1, -2), "angle": np.pi / 2, "serration": 3, "teeth": 12}
    stack = {"material": "Be", "radius": 50, "wall": 30, "number": 2, "diameter": 400}
    optics = (
        hx.Stop(at=-2 * m, diameter=80, **plate, **edge),
        hx.Absorber(at=m, transmission=0.8),
        hx.Lens(at=2 * m, softness=0.5, **stack),
        hx.Screen(at=2 * m, diameter=400, aberrations={"spherical": 2e-6}),
    )
    for each in (scenario, *(parse_scenario(scenario.to_toml(typed=x)) for x in (False, True))):
        line = each.simulation.pulses[0]
        assert_same(line.optics, optics)
        found = [line.bandwidth, line.curvature, *line.offset, *line.tilt]
        np.testing.assert_allclose(found, [1e-3, 0.02 / m, 2, 0, 0, 1e-6], rtol=1e-13)
    arguments = {x.name for each in optics for x in dataclasses.fields(each) if x.repr}
    assert arguments == set(hx.scenario.schema.OPTIC_KEYS)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"-1.6 m"', "-1.6", r"optic\[0\].at: -1.6 is missing its unit"),
        ('"-1.6 m"', '"-1.6 um"', r'optic\[0\].at: .* write "-1.6 m"'),
        ('"-1.6 m"', '"-1.6 ns"', r"optic\[0\].at: 'ns' is not a unit for a length"),
        ('"-1.6 m"', '"1.6 m"', r"optic\[1\].at: the optics are out of order"),
        ('"1 m"', '"1 um"', r'optic\[1\].focal_length: .* write "1 m"'),
        ('"1 m"', '"2 m"', r"optic\[1\].at: .* misses the focus by far"),
        ('focal_length = "3 m"', 'material = "berylium"', r"optic\[4\].\w+: "),
        ('"stop"', '"wire"', r"optic\[0\].kind: 'wire' is unknown"),
        ('name = "wire"', 'name = "pump"', r"optic\[0\].name: 'pump' is a pulse's"),
        ('name = "wire"', 'name = "slit"', r"optic\[3\].name: 'slit' is taken"),
        ('name = "wire"', 'radius = "1 um"', r"optic\[0\].radius: unknown key"),
        ('pulse = "probe"', 'pulse = "pump"', r"optic\[0\].pulse: 'pump' is not .*collimated"),
        ('"collimated"', '"focused"', r"optic\[0\].pulse: 'probe' is not .*collimated"),
        ('"focused"', '"collimated"', r"pulse\[1\].kind: only one can be collimated"),
        ("tolerance = 1e-2", 'kind = "spectral"', r'scheme.kind: .*Make it "emission"'),
        ('at = "5.4 m"', "", r"detector\[0\].at: missing"),
        ('at = "5.4 m"', 'at = "-5 m"', r"detector\[0\].at: there is no signal before"),
        ('at = "5.4 m"', 'at = "2.4 m"', r"detector\[0\].at: it lies in the plane of an optic"),
        ('size = "10 um"', 'half_angle = "1 mrad"', r"detector\[0\].half_angle: a camera takes"),
        ('name = "pixel"', 'kind = "best"', r"detector\[0\].kind: only a camera"),
        ('name = "pixel"', 'name = "slit"', r"detector\[0\].name: .*Give the camera its own"),
        ("[scheme]", '[output]\nobserve = "ellipticity"\n[scheme]', "output.observe: .*far field"),
        ("[scheme]", '[jitter]\n"wire.size" = "1 um"\n[scheme]', r"no end in y.*wire.size\[0\]"),
        ("[scheme]", '[jitter]\n"slid.at" = "1 um"\n[scheme]', "jitter.slid.at: .*'slit'"),
        ("[scheme]", '[jitter]\n"slit.ofset" = "1 um"\n[scheme]', "jitter.slit.ofset: .*offset"),
        ("[scheme]", '[jitter]\n"slit.offset" = "1 fs"\n[scheme]', "not a unit for a length"),
        ("[scheme]", '[jitter]\n"pixel.side" = 1\n[scheme]', "a camera has no 'side'"),
        ("[scheme]", '[scan]\n"slit.at" = ["1 m", "3 m"]\n[scheme]', r"optic\[4\].at: .*order"),
        (
            "[scheme]",
            '[scan]\n"pixel.at" = ["-1 m", "3 m"]\n[scheme]',
            "scan.pixel.at: there is no",
        ),
    ],
)
def test_refusals_name_the_table_and_the_key(old, new, message):
    with pytest.raises(hx.InputError, match=message) as caught:
        list(check_scenario(parse_scenario(WIRE.replace(old, new, 1)), 1, False))
    assert "hx." not in str(caught.value)


@pytest.mark.parametrize(
    "name", ["slit", "probe.slit", "optic[3]", "pulse[0].slit", "pulse[0].optics[3]"]
)
def test_an_optics_parameter_by_name_or_by_number(name):
    key = f'"{name}.offset[1]"'
    scenario = parse_scenario(f'{WIRE}[jitter]\n{key} = "500 nm"\n[scan]\n{key} = ["0 mm", "1 mm"]')
    assert scenario.jitter == {"pulses[0].optics[3].offset[1]": 0.5}
    ((axis,), _) = read_scan(scenario)
    assert (axis.values.tolist(), axis.unit) == ([0, 1000], "mm")
    assert varied.label_of(axis.parameter, scenario.names, scenario.simulation) == "slit.offset[1]"


def test_changed_optics_keep_their_units():
    scenario = parse_scenario(WIRE)
    values = {"pulses[0].wire.size[0]": 150, "pulses[0].optics[2].at": 1.01 * m}
    changed = hx.with_parameters(scenario.simulation, values)
    text = dataclasses.replace(scenario, simulation=changed).to_toml(typed=True)
    expected = tomllib.loads(WIRE)["optic"]
    expected[0]["size"][0], expected[2]["at"] = "150 um", "101 cm"
    assert tomllib.loads(text)["optic"] == expected


def test_a_changed_camera_keeps_its_units():
    study = '[optimize]\nobjective = "shots"\nfree = ["pixel.at", "detector[0].offset[0]"]'
    scenario = parse_scenario(WIRE + study)
    names = list(read_study(scenario)[1]["free"])
    changed = hx.with_parameters(scenario.simulation, dict(zip(names, (5.5 * m, 2), strict=True)))
    text = dataclasses.replace(scenario, simulation=changed).to_toml(typed=True)
    expected = tomllib.loads(WIRE)["detector"][0] | {"at": "5.5 m", "offset": ["2 um", "0 um"]}
    assert tomllib.loads(text)["detector"] == [expected]
    turned = study.replace('"pixel.at"', '"probe.polarization_angle"')
    with pytest.raises(hx.InputError, match="cannot follow a beam that turns"):
        read_study(parse_scenario(f"{WIRE}purity = 1e-9\n{turned}"))


def test_check_asks_for_a_pump():
    with pytest.raises(hx.InputError, match="Add a pump"):
        list(check_scenario(parse_scenario(PULSES.rpartition("[[pulse]]")[0]), 1, False))


def test_check_says_where_a_lens_focuses():
    """A Gaussian's waist is λf/(πw), at nearly f behind the lens."""
    text = PULSES + optic("lens", "-1.02 m", 'focal_length = "1 m"')
    rows = dict(row for rows in check_scenario(parse_scenario(text), 1, False) for row in rows)
    assert rows["  optic[0]"] == "lens at -1.02 m, f = 1 m"
    assert re.match("20 mm before .* waist is 0.201 µm", rows["  focus"])
    assert 1.23984 / 9800 * m / (np.pi * 200) == near(0.201, 3e-3)


@pytest.mark.slow
def test_run_states_a_cameras_counts_and_resumes(tmp_path):
    file, store, output = (tmp_path / f"a.{x}" for x in ("toml", "zarr", "json"))
    file.write_text(WIRE + "efficiency = 0.5\nbackground = 2")
    done = invoke("run", file, "--json", output)
    assert done.exit_code == 0 and "discernible" not in done.output, done.output
    whole = json.loads(output.read_text())
    (found,), (_, camera) = whole["detectors"], in_python(*WIRE_SHAPES)
    result = hx.load_result(store)
    assert whole["laser_photons"] == near(3.6088e11, 1e-4)  # from an independent quadrature
    assert found["laser_background"] == near(26.66 / 2, 1e-2) and found["own_background"] == 2
    assert found["background"] == near(found["laser_background"] + 2)
    assert found["signal"] == near(hx.signal_photons(result, camera) / 2)
    assert found["interference"] == near(hx.interference(result, camera) / 2)
    assert found["shots"] == near(hx.shots_needed(found["signal"], found["background"]))
    taken = sum(row["laser_taken"] for row in whole["beamline"])
    assert taken + whole["beamline"][-1]["laser"] == near(1e12)
    assert float(xr.open_zarr(store).laser_photons) == whole["laser_photons"]
    assert invoke("run", file, "--resume", "--json", output).stdout == done.stdout
    file.write_text(file.read_text().replace("160 um", "150 um"))
    assert "optic[0].size" in invoke("run", file, "--resume").output


@pytest.mark.slow
def test_a_scan_moves_an_optic_and_a_camera(tmp_path):
    file = tmp_path / "a.toml"
    axes = '"slit.size[0]" = ["120 um"]\n"pixel.offset[0]" = ["0 um", "6 um"]'
    file.write_text(f"{WIRE}[scan]\n{axes}")
    assert (done := invoke("scan", file)).exit_code == 0, done.output
    collision, camera = in_python(*WIRE_SHAPES)
    result = hx.scatter(hx.with_parameters(collision, {"pulses[0].slit.size[0]": 120}))
    expected = [hx.detect(result, camera.replace(offset=(x, 0))).shots for x in (0, 6)]
    table = xr.open_zarr(tmp_path / "a.scan/scan.zarr")
    np.testing.assert_allclose(table.detector_0_shots[0], expected, rtol=1e-6)
    assert "slit.size[0] (um),pixel.offset[0] (um)" in (tmp_path / "a.scan/scan.csv").read_text()


def test_a_camera_follows_its_jitter():
    scenario = parse_scenario(f'{WIRE}[jitter]\n"pixel.offset[0]" = "2 um"')
    shot = Jitter(scenario.simulation, scenario.jitter).apply(scenario.simulation, {}, [1.5])
    assert_same(
        scenario.detectors[0](shot.pulses), in_python(*WIRE_SHAPES)[1].replace(offset=(3, 0))
    )


def test_the_example_can_be_scanned_and_optimised():
    scenario = hx.load_scenario(EXAMPLES / "beamline.toml")
    rows = dict(row for rows in check_scenario(scenario, 1, False) for row in rows)
    assert "Be, f = 1.17" in rows["  focusing"] and "camera" in rows


def test_a_screens_map_is_named_by_its_file(tmp_path):
    values = np.random.default_rng(0).uniform(0, 900, (12, 10))
    np.save(tmp_path / "plate.npy", values)
    keys = 'diameter = "400 um"\nmaterial = "diamond"\npixel = "0.04 mm"'
    text = PULSES + optic("screen", "1 m", keys, 'thickness = {path = "plate.npy", unit = "nm"}')
    (file := tmp_path / "a.toml").write_text(text)
    scenario = hx.load_scenario(file)
    written = [scenario.to_toml(typed=x) for x in (False, True)]
    for each in (scenario, *map(parse_scenario, written)):
        (screen,) = each.simulation.pulses[0].optics
        np.testing.assert_allclose(screen.thickness, values[::-1] / 1000)
        assert screen.pixel == 40
    for old, new, message in [
        (', unit = "nm"', "", r"optic\[0\].thickness.unit: it is missing"),
        ('pixel = "0.04 mm"', "", r"optic\[0\].pixel: it is missing"),
        ('"0.04 mm"', '"4 um"', r"optic\[0\].thickness: .*leaves part of the opening bare"),
        ('{path = "plate.npy", unit = "nm"}', '"5 um"', "a screen takes a map"),
    ]:
        with pytest.raises(hx.InputError, match=message):
            parse_scenario(text.replace(old, new), tmp_path)
    np.save(tmp_path / "plate.npy", 2 * values)
    assert hx.load_scenario(file).tables()["optic"] != scenario.tables()["optic"]
    with pytest.raises(hx.InputError, match=r"thickness.sha256: plate.npy has changed"):
        parse_scenario(written[0])
    with pytest.raises(hx.InputError, match="can only name a file"):
        hx.Scenario(scenario.simulation).to_toml()
