"""A beamline in `hejax plot` and `hejax report`."""

import re

import pytest
from helpers import invoke, near

import hejax as hx
from hejax.cli.report import findings, pictures

SCENARIO = """\
scheme = {kind = "emission", tolerance = 0.03}
jitter = {"filter.transmission" = "1 %"}

[[pulse]]
kind = "collimated"
photons = 1e12
photon_energy = "9.8 keV"
duration = "25 fs"
waist = "60 um"
theta = "0 deg"

[[pulse]]
kind = "focused"
energy = "5 J"
wavelength = "800 nm"
duration = "30 fs"
waist = "2 um"
theta = "180 deg"

[[optic]]
name = "<b>"
pulse = 0
kind = "lens"
at = "-1 m"
focal_length = "1 m"
size = ["120 um", "120 um"]

[[optic]]
name = "filter"
pulse = 0
kind = "absorber"
at = "0.5 m"
transmission = "25 %"

[[detector]]
pulse = 0
at = "1 m"
size = ["20 um", "20 um"]
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "line.toml").write_text(SCENARIO, "utf-8")
    return tmp_path / "line.toml"


def test_plot_draws_a_beamlines_own_pictures_and_refuses_the_others(file):
    assert invoke("plot", file, "--kind", "photon-budget").exit_code == 0
    assert file.with_name("line-photon_budget.png").read_bytes().startswith(b"\x89PNG")
    assert "a beamline has no sky" in invoke("plot", file, "--kind", "sky").output


def test_a_report_needs_a_camera(file):
    file.write_text(SCENARIO.partition("[[detector]]")[0], "utf-8")
    assert "needs a camera" in invoke("report", file).output


@pytest.mark.slow
def test_a_report_holds_the_beamline(file):
    assert (done := invoke("report", file)).exit_code == 0, done.output
    page = file.with_suffix(".html").read_text("utf-8")
    text = re.sub(r"(<[^>]*>\s*)+", "|", page)
    assert page.count("<img") == 7 and "<th><b>" not in page
    taken, left = re.search(r"filter\|0.5 m\|([^|]+)\|([^| ]+)", text).groups()
    assert float(taken) == near(3 * float(left), 0.01)
    scenario = hx.load_scenario(file)
    result = hx.scatter(scenario.simulation)
    mixed = hx.interference(result, scenario.detectors[0](result.pulses), error=True)
    shown = re.search(r"changes the counts by \|(\S+)", text)[1].replace("−", "-")
    assert float(shown) == near(mixed.value, abs=2 * mixed.error)
    for row in ("best region, as aimed|", "&lt;b&gt;.size[0]|5%|", "pulse[0].photons|5%|+5.0%|"):
        assert row in text


@pytest.mark.slow
def test_a_stopped_report_has_given_its_counts_and_a_page(file, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(findings, "_effects", stop)
    names, blank = ("setup", "beamline", "optics", "budget", "camera 0"), pictures.Picture("", 1, 1)
    monkeypatch.setattr(pictures, "of_light", lambda *_: dict.fromkeys(names, blank))
    done = invoke("report", file)
    assert done.exit_code and "as aimed" in done.output and "can be read now" in done.output
    page = file.with_suffix(".html").read_text("utf-8")
    assert "as aimed" in page and "still being computed" in page


STACK = """
[[optic]]
kind = "lens"
at = "-0.7 m"
material = "Be"
radius = "50 um"
size = "400 um"
"""


@pytest.mark.parametrize(
    ("optics", "said"),
    [
        (STACK, r"focal length is 7\.0\d* m, from a radius of 50 µm and a number of 1, as none"),
        (
            '[[optic]]\nkind = "stop"\nat = "-1 m"\nsize = ["150 mm", "inf"]',
            "warning: .*hides the whole beam",
        ),
        (STACK.replace("lens", "Wire"), 'Write kind = "stop"'),
        (
            '[[optic]]\nkind = "aperture"\nat = "2 m"\nsize = "90 um"\n'
            '[[detector]]\nat = "1 m"\nsize = "9 um"',
            r"stands before +optic\[0\]",
        ),
    ],
)
def test_check_explains_a_slip_in_the_optics(file, optics, said):
    pulses = SCENARIO[SCENARIO.index("[[pulse]]") :].partition("[[optic]]")[0]
    file.write_text(pulses + optics, "utf-8")
    assert re.search(said, invoke("check", file).output)
