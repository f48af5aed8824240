"""[analysis] in each command that counts shots."""

import json
import re

import pytest
import xarray as xr
from helpers import invoke, near

import hejax as hx
from hejax.scenario.file import parse_scenario
from hejax.scenario.study import read_study

PLAIN = """\
[scheme]
kind = "emission"
tolerance = 0.01

[[pulse]]
name = "probe"
kind = "focused"
photons = 1e12
photon_energy = "9.8 keV"
duration = "15 fs"
spot = "6 um"
theta = "0 deg"

[[pulse]]
name = "pump"
kind = "focused"
energy = "10 J"
wavelength = "800 nm"
duration = "15 fs"
waist = "2 um"
theta = "180 deg"
polarization_angle = "45 deg"

[[detector]]
name = "flipped"
pulse = "probe"
half_angle = "100 urad"
purity = 1e-14
background = 0.005

[[detector]]
name = "kept"
pulse = "probe"
inner_angle = "35 urad"
half_angle = "100 urad"
polarization = "parallel"
background = 0.005
"""
SHARES = 'purity = 1e-14\nfluctuation = "20 %"\nsystematic = 0.01'
ANALYSIS = '[analysis]\nsigma = 3\noff_shots = 2\nrepetition_rate = "1/min"\ncombine = true\n'
STATED = PLAIN.replace("purity = 1e-14", SHARES) + ANALYSIS


def write(folder, text):
    (folder / "plan.toml").write_text(text, "utf-8")
    return folder / "plan.toml"


def run(file, *flags):
    done = invoke("run", file, "--json", path := file.with_suffix(".json"), *flags)
    assert done.exit_code == 0, done.output
    return done.output, json.loads(path.read_text())


def shots(*rows, combine=False):
    counts = ([row[key] for row in rows] for key in ("signal", "background"))
    shares = {"fluctuation": [0.2, 0][: len(rows)], "systematic": [0.01, 0][: len(rows)]}
    return hx.shots_needed(*counts, 3, off_shots=2, combine=combine, **shares).item()


def test_a_run_holds_to_the_analysis_under_jitter_in_json_and_in_its_store(tmp_path):
    file = write(tmp_path, STATED + '[jitter]\n"pump.energy" = "10 %"\n')
    output, found = run(file)
    flipped, kept = found["detectors"]
    assert flipped["shots"] == near(shots(flipped), 1e-6)
    assert flipped["jitter"]["shots"] == near(shots(flipped["jitter"]), 1e-6)
    both = found["combined"]["jitter"]
    assert both["shots"] == near(shots(flipped["jitter"], kept["jitter"], combine=True), 1e-6)
    assert both["hours"] == near(3 * both["needed_shots"] / 60, 1e-9)
    assert "shots to 3σ" in output and "beam time" in output and "warning" not in output
    assert xr.open_zarr(file.with_suffix(".zarr")).attrs["combined"] == found["combined"]
    assert run(file, "--resume")[1] == found


def test_a_store_gives_no_shots_of_another_analysis(tmp_path):
    _, found = run(write(tmp_path, PLAIN))
    assert not found.keys() & {"analysis", "combined"}
    counts = {x + y for x in ("signal", "background", "shots") for y in ("", "_error")}
    assert found["detectors"][0].keys() == counts | {"name", "description", "detector", "reason"}
    assert "analysis.sigma" in invoke("run", write(tmp_path, PLAIN + ANALYSIS), "--resume").output
    run(write(tmp_path, PLAIN + ANALYSIS), "--overwrite")
    for other in ("", ANALYSIS.replace("off_shots = 2", "")):
        done = invoke("run", write(tmp_path, PLAIN + other), "--resume")
        assert done.exit_code == 1 and "analysis.off_shots: 2 → absent" in done.output


@pytest.mark.slow
def test_a_scan_holds_to_the_analysis(tmp_path):
    text = STATED + '[scan]\n"pump.energy" = ["0.1 J", "10 J"]\n'
    output = invoke("scan", file := write(tmp_path, text)).output
    assert re.search(r"combined +is best at pump.energy = 10 J", output), output
    table = xr.open_zarr(file.with_suffix(".scan") / "scan.zarr").load()
    rows = [
        {key: float(table[f"detector_{i}_{key}"][1]) for key in ("signal", "background")}
        for i in (0, 1)
    ]
    assert float(table.detector_0_shots[1]) == near(shots(rows[0]), 1e-6)
    assert float(table.combined_hours[1]) == near(shots(*rows, combine=True) / 20, 1e-6)
    assert table.detector_0_highest_significance[0] < 3 and table.detector_0_shots[0] > 1e300
    assert (
        "differs"
        in invoke("scan", write(tmp_path, text.replace("= 3\n", "= 4\n")), "--resume").output
    )


STUDY = '[optimize]\nobjective = "shots"\nsteps = 3\ncheck = false\n'
STUDY += 'free = {"pump.polarization_angle" = ["20 deg", "70 deg"]}\n'


def test_a_study_takes_the_combination_unless_it_names_a_detector():
    objective, _ = read_study(parse_scenario(STATED + STUDY))
    assert [x.name for x in objective.detector] == ["flipped", "kept"]
    assert (objective.sigma, objective.off_shots) == (3, 2)
    assert read_study(parse_scenario(STATED + STUDY + "detector = 1"))[0].detector.name == "kept"


@pytest.mark.slow
def test_an_optimum_is_stated_with_its_hours_and_resumes_only_with_its_analysis(tmp_path):
    text = STATED + STUDY + "detector = 0"
    output = invoke("optimize", write(tmp_path, text)).output
    value, stated = (float(re.search(x, output)[1]) for x in (r"shots +([\d.]+) \(", r"3σ: (\S+)"))
    assert value == near(stated, 0.02) and "beam time" in output
    other = write(tmp_path, text.replace("off_shots = 2", "off_shots = 2.1"))
    assert "differs in its analysis" in invoke("optimize", other, "--resume").output


@pytest.mark.slow
def test_a_report_opens_with_the_answer(tmp_path):
    file = write(
        tmp_path, STATED.replace("systematic = 0.01", "systematic = 0.9").replace("10 J", "3 J")
    )
    assert (done := invoke("report", file)).exit_code == 0, done.output
    page = file.with_suffix(".html").read_text("utf-8")
    assert re.search(r'</h1>\n<p class="answer">.*“flipped” and “kept” together', page)
    assert "highest significance, from the curvature" in page and "has to be below" in page


def test_combined_detectors_that_overlap_are_named(tmp_path):
    output = invoke("check", write(tmp_path, STATED.replace("parallel", "crossed"))).output
    assert 'analysis.combine: "flipped" and "kept" may count the same' in output


@pytest.mark.parametrize(
    "old, new, message",
    [
        ('"1/min"', "10", "missing its unit"),
        ('"1/min"', '"1 min"', "not a unit for a rate"),
        ('"1/min"', '"1/m"', "not a unit for a time"),
        ('"1/min"', '"0 Hz"', "repetition_rate: 0 is out of range"),
        ("off_shots = 2", "off_shots = 0", "analysis.off_shots: .*never measured"),
        ("sigma = 3", "confidence = 90", "analysis.confidence"),
        ("sigma = 3", "sigma = -3", "analysis.sigma"),
        ("sigma = 3", "systematic = 0.1", r"belongs in a \[\[detector"),
        ("purity = 1e-14", "off_shots = 1", r"belongs in \[analysis"),
        ('"20 %"', "20", r"detector\[0\].fluctuation: .*0.05 for 5%"),
        ("combine = true", 'combine = "kept"', "Give true for all"),
        ("combine = true", 'combine = ["kept"]', "two detectors or more"),
        ("combine = true", 'combine = ["kept", 1]', "named twice"),
        ("combine = true", 'combine = ["kept", "lost"]', "'lost' is unknown"),
        ('repetition_rate = "1/min"', 'beam_time = "2 h"', "beam_time needs it"),
        ("sigma = 3", 'beam_time = "2 s"', "too short"),
        ("sigma = 3", 'beam_time = "2 h"\nshots = 5', "Keep one"),
    ],
)
def test_a_bad_analysis_is_refused(old, new, message):
    with pytest.raises(hx.InputError, match=message):
        parse_scenario(STATED.replace(old, new))


@pytest.mark.parametrize(
    "more",
    [
        "",
        '[vacuum]\nkind = "quartic"\nc1 = 2\nc2 = -0.5\n',
        pytest.param('[jitter]\n"pump.pointing[0]" = "1 um"\n', marks=pytest.mark.slow),
        pytest.param('[jitter]\n"pump.polarization_angle" = "3 deg"\n', marks=pytest.mark.slow),
    ],
)
def test_a_run_gives_the_reach_of_three_whole_runs(tmp_path, more):
    output, found = run(
        file := write(tmp_path, f'{STATED}beam_time = "500 h"\nconfidence = 0.9\n{more}')
    )
    scenario = hx.load_scenario(file)
    assert parse_scenario(scenario.to_toml()).simulation.vacuum == scenario.simulation.vacuum
    given = {"off_shots": 2, "sigma": 3, "confidence": 0.9, "jitter": scenario.jitter}
    expected = hx.reach(scenario.simulation, scenario.detectors, 10_000, **given)
    assert found["reach"]["shots"] == 10_000 and "Born–Infeld" in output
    assert found["reach"]["errors"] == pytest.approx(expected.errors, 0.01)
    assert found["reach"]["limits"] == pytest.approx(expected.limits, 0.01)
    assert found["reach"]["separation"] == near(expected.separation, 0.01)
    assert run(file, "--resume")[1] == found


def test_the_reach_as_an_objective_needs_its_shots_and_two_detectors():
    study = STUDY.replace('"shots"', '"sigma_c2"')
    aim, _ = read_study(parse_scenario(f"{STATED}shots = 500\n{study}"))
    assert (aim.of, aim.shots, aim.off_shots, len(aim.detectors)) == ("c2", 500, 2, 2)
    for text, message in ((STATED, "analysis.shots: missing"), (PLAIN, "combine = true")):
        with pytest.raises(hx.InputError, match=message):
            read_study(parse_scenario(text + study))
