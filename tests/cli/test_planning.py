"""An experiment planned from the command line: run, scan, optimise and report."""

import csv
import html.parser
import json
import re
import tomllib

import jax
import numpy as np
import pytest
import xarray as xr
from helpers import invoke, near, sample

import hejax as hx
from hejax.cli.report.sensitivity import Sensitivity, _chained, _logarithms
from hejax.errors import Diagnostic, Kind
from hejax.io.zarr_folder import open_dataset
from hejax.observables.statistics.analysis import Analysis
from hejax.scenario.file import parse_scenario
from hejax.scenario.runs import scan

EXPERIMENT = """\
# A <b>probe</b> in a pump.
[scheme]
kind = "emission"
tolerance = 0.01

[[pulse]]
name = "<script>"
kind = "focused"
photons = 1e12
photon_energy = "9.8 keV"
duration = "15 fs"
spot = "6 um"
theta = "0 deg"

[[pulse]]
name = "=1+1"
kind = "focused"
energy = "30 J"
wavelength = "800 nm"
duration = "15 fs"
waist = "6 um"
theta = "160 deg"
polarization_angle = "45 deg"

[[detector]]
name = '@"><img src=x onerror=$a$>'
pulse = "<script>"
half_angle = "100 urad"
purity = 1e-14
efficiency = "50 %"
background = 0.005

[jitter]
"=1+1.energy" = "10 %"

[scan]
"=1+1.energy" = {from = "10 J", to = "40 J", points = 3, log = true}
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "plan.toml").write_text(EXPERIMENT, "utf-8")
    return tmp_path / "plan.toml"


@pytest.fixture(scope="module")
def signal():
    """Half of the flipped photons, of which the cone takes all."""
    collision = parse_scenario(EXPERIMENT).simulation
    return 0.5 * float(hx.flipped_photons(hx.scatter(collision)))


def test_a_run_prints_and_writes_the_shots(file, signal):
    output = invoke("run", file, "--json", path := file.with_suffix(".json")).output
    (found,) = json.loads(path.read_text())["detectors"]
    assert (found["signal"], found["background"]) == pytest.approx((signal, 0.01), rel=2e-3)
    assert found["shots"] == near(hx.shots_needed(signal, 0.01), 4e-3)
    assert found["jitter"]["signal"] == near(1.01 * signal, 2e-3)
    assert re.search(r"with jitter +signal .* shots to 5σ: \d+ ± \d+", output), output
    assert "9.8 keV" in output and "W/cm²" in output and "warning" not in output
    assert "as aimed" in invoke("run", file, "--resume", "--json", path).output
    path.write_text("{}")
    assert "did not write it" in invoke("run", file, "--resume", "--json", path).output


FAINT = Diagnostic(Kind.TOO_FAINT, "signal_photons", "it is faint", "Look closer.", 0.25)


def test_the_json_holds_each_warning_as_text_and_as_a_diagnostic(file, monkeypatch):
    def run(*arguments, **options):
        FAINT.warn()
        FAINT.warn()
        return {}, []

    monkeypatch.setattr("hejax.scenario.runs.emission.run_scenario", run)
    invoke("run", file, "--json", path := file.with_suffix(".json"))
    found = json.loads(path.read_text())
    assert found["warnings"] == ["signal_photons: it is faint. Look closer."]
    fields = {"kind": "too_faint", "key": "signal_photons", "cause": "it is faint"}
    assert found["diagnostics"] == [fields | {"advice": "Look closer.", "size": 0.25}]


def test_a_resumed_scan_gives_its_diagnostics_again(file, monkeypatch):
    monkeypatch.setattr(scan, "_point", lambda *_: FAINT.warn() or {"signal_photons": (1.0, 0.0)})
    for resume in (False, True):
        with pytest.warns(hx.AccuracyWarning) as caught:
            table = scan.run_scan(hx.load_scenario(file), file.with_suffix(".scan"), resume, False)
        assert len(caught) == 3 and table.warnings[0] == f"at =1+1.energy = 10 J, {FAINT}"
        told = FAINT.replace(cause="at =1+1.energy = 10 J, it is faint")
        assert caught[0].message.diagnostic == told


def test_a_scan_resumes_and_keeps_names_as_text(file, signal, monkeypatch):
    folder, calls, point = file.with_suffix(".scan"), [], scan._point

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return point(*arguments)

    monkeypatch.setattr(scan, "_point", interrupted)
    assert invoke("scan", file).exit_code and not (folder / "scan.csv").exists()
    assert "already holds a scan" in invoke("scan", file).output
    assert invoke("scan", file, "--resume").exit_code == 0 and len(calls) == 4
    header, *rows = csv.reader((folder / "scan.csv").read_text("utf-8-sig").splitlines())
    assert header[0] == "'=1+1.energy (J)" and header[5].startswith("'@\"><img")
    energy, *_, counts = np.array(rows, float).T[:6]
    assert energy.tolist() == [10, 20, 40] and counts == pytest.approx(
        signal * (energy / 30) ** 2, 3e-3
    )
    assert xr.open_zarr(folder / "scan.zarr").detector_0_signal.values == pytest.approx(counts)
    assert (folder / "scan.png").stat().st_size > 1e4 and invoke("plot", folder).exit_code == 0
    file.write_text(EXPERIMENT.replace("160 deg", "150 deg"), "utf-8")
    assert "differs" in invoke("scan", file, "--resume").output
    (folder / "scan.csv").write_text("my notes")
    assert "did not write it" in invoke("scan", file, "--overwrite").output


def test_a_stored_scan_still_opens(tmp_path):
    folder = sample("format-1-scan", tmp_path)
    table = open_dataset(folder / "scan.zarr")
    assert scan.as_csv(table) == (folder / "scan.csv").read_bytes() and table.done.all()


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data + "|"


@pytest.mark.slow
def test_a_report_is_one_page_that_keeps_names_as_text(file, signal):
    file.write_text(EXPERIMENT.replace('"800 nm"', '"800 nm"\nphase = "90 rad"'), "utf-8")
    assert (
        invoke("report", file, "--autodiff", "-o", path := file.with_name("out.html")).exit_code
        == 0
    )
    page = Page(path.read_text("utf-8"))
    sources = [given["src"] for tag, given in page.tags if tag == "img"]
    assert len(sources) == 6 and all(x.startswith("data:image/png;base64,") for x in sources)
    assert not any(tag == "script" or "onerror" in given for tag, given in page.tags)
    for text in ("<script>|", "9.8 keV|", "is taken in radians", file.read_text("utf-8")):
        assert text in page.text
    assert re.search(r"=1\+1.energy\|5%\|\+10.[23]%\|", page.text)  # 1.05²
    assert "<script>.photons|5%|+5.0%|" in page.text and "central difference" not in page.text
    assert float(re.search(r"as aimed\W+([\d.e-]+) ±", page.text)[1]) == near(signal, 0.01)


def test_a_gradient_that_fails_gives_way_to_differences_and_says_so(file, monkeypatch):
    def failing(self):
        return np.full((1, 2), np.nan), np.full((len(self.steps), 1, 2), np.nan)

    monkeypatch.setattr(Sensitivity, "gradient", failing)
    file.write_text(EXPERIMENT.partition("[jitter]")[0], "utf-8")
    assert invoke("report", file, "--autodiff").exit_code == 0
    text = Page(file.with_suffix(".html").read_text("utf-8")).text
    assert "central difference" in text and "<script>.photons|5%|+5.0%|" in text


@pytest.mark.parametrize("counts", [(0.1, 1.0), (3.0, 0.2), (1e-3, 100.0), (1.0, 1e-20)])
def test_the_gradient_of_the_shots(counts):
    expected = jax.grad(lambda x: -jax.numpy.log(hx.shots_needed(*x)))(np.array(counts))
    found = _chained(np.array(counts), np.diag(counts), lambda x: _logarithms(x, Analysis()))[:, 1]
    assert found == pytest.approx(np.multiply(expected, counts), 1e-6)


def test_a_typed_background_has_no_error_under_jitter(file):
    dark = EXPERIMENT.replace("purity = 1e-14", "purity = 0").replace("0.005", "0.5")
    file.write_text(dark, "utf-8")
    output = invoke("run", file, "--json", path := file.with_suffix(".json")).output
    assert re.search(r"with jitter +signal .*, background 0.5 in a shot", output), output
    found = json.loads(path.read_text())["detectors"][0]["jitter"]
    assert found["shots_error"] / found["shots"] < 2.1 * found["signal_error"] / found["signal"]


def test_light_that_is_not_phase_matched_is_a_bound_with_the_detector_and_the_reason(file):
    text = invoke("example", "new-colour").output.partition("[jitter]")[0]
    text = text.replace("direction = [0, 1, 0]", "direction = [0, -0.6, 0.8]")
    text = text.replace("direction = [1, 0, 0]", "direction = [0.6, -0.8, 0]")
    file.write_text(text + '[[detector]]\nname = "anywhere"\nkind = "best"\n', "utf-8")
    output = invoke("run", file).output
    assert re.search(r'warning: detector "ultraviolet": .*phase-matched', output), output
    assert re.search(r"ultraviolet .*\n +as aimed +signal below ", output), output
    assert "anywhere" in output and "so strong" not in output


@pytest.mark.slow
def test_the_fewest_shots_keep_the_least_angle_and_the_units(file):
    study = (
        '[optimize]\nobjective = "shots"\nleast_angle = "10 deg"\ncheck = false\ntolerance = 1e-3\n'
    )
    study += '[optimize.free]\n"=1+1.theta" = ["150 deg", "180 deg"]\n'
    file.write_text(EXPERIMENT.replace("0.01", "0.1") + study, "utf-8")
    output = invoke("optimize", file).output
    last, first = map(
        float, re.search(r"shots +(\S+) \(converged\), from (\S+) at", output).groups()
    )
    pump = tomllib.loads((file.with_suffix(".study") / "best.toml").read_text())["pulse"][1]
    assert last < first and 169.8 < float(pump["theta"].removesuffix(" deg")) <= 170, output
    assert (pump["duration"], pump["name"]) == ("15 fs", "=1+1") and "=1+1.theta " in output


@pytest.mark.parametrize(
    "old, new, message",
    [
        ('half_angle = "100 urad"', "", r"detector\[0\].half_angle: missing"),
        ('half_angle = "100 urad"', "half_angle = 100", "missing its unit"),
        ('pulse = "<script>"', 'pulse = "probe"', "from 0 to 1, or '<script>'"),
        ("purity = 1e-14", 'kind = "ring"', "a ring takes inner_angle"),
        ("purity = 1e-14", 'kind = "best"', "chooses that itself"),
        ('"50 %"', "50", "0.8 for 80%"),
        ('energy" = "10 %"', 'pointing" = "1 urad"', "focal length"),
        ('energy" = "10 %"', 'wavelength" = "0.01 eV"', "ambiguous"),
        ('"=1+1.energy" = "10 %"', '"pump.delay" = "1 fs"', "names no pulse"),
        ('name = "=1+1"', 'name = "<script>"', "is taken"),
        ("points = 3", "points = 0", "points: 0 is out of range"),
        ('from = "10 J"', 'from = "0 J"', "reaches zero"),
        ('energy" = {from', 'focus" = {from', "several numbers"),
    ],
)
def test_bad_plans_are_refused(file, old, new, message):
    file.write_text(EXPERIMENT.replace(old, new), "utf-8")
    found = invoke("check", file)
    assert found.exit_code == 1 and re.search(message, found.output), found.output


def test_an_x_ray_on_the_spectral_scheme_is_offered_the_right_ones(file):
    file.write_text(EXPERIMENT.replace('kind = "emission"\ntolerance = 0.01', ""), "utf-8")
    output = invoke("check", file).output
    assert 'kind = "emission"' in output and "use the spectral" not in output.lower(), output


def test_a_variant_is_a_list_of_pulses():
    pulses = parse_scenario(EXPERIMENT).simulation.pulses
    with pytest.raises(hx.InputError, match="list of lists"):
        hx.Simulation.around(pulses, variants=[pulses[0]])
