import numpy as np
import pytest
from hejax.units import deg, fs, keV, m
from helpers import near
from scipy.special import fresnel

import hejax as hx
from hejax.solvers.beamline.profiles import Light
from hejax.solvers.beamline.propagation import Beams

PROBE = hx.CollimatedPulse(
    photons=1e12, photon_energy=9.8 * keV, duration=25 * fs, waist=60, **hx.orientation(0)
)


def laser(*optics, pulse=PROBE, effort=0.2):
    return Light(Beams(hx.Beamline(pulse, optics), (), None), "laser", 1e9, effort)


@pytest.fixture(scope="module")
def result():
    optics = [
        hx.Stop(at=-1.5 * m, size=(40, np.inf), offset=(3, 0), name="wire"),
        hx.Lens(at=-1 * m, focal_length=1 * m, size=120),
        hx.Absorber(at=0.5 * m, transmission=0.5),
        hx.Aperture(at=1 * m, size=(30, 100), name="$slit"),
    ]
    aim = hx.orientation(180 * deg, 0, 45 * deg)
    pump = hx.FocusedPulse(energy=5, wavelength=0.8, duration=30 * fs, waist=2, **aim)
    return hx.scatter(hx.Collision([hx.Beamline(PROBE, optics), pump], tolerance=0.01))


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("angle", [None, 0.4])
def test_a_cut_behind_a_slit_holds_the_means_of_fresnels_fringes(axis, angle):
    slit = hx.Aperture(at=-3 * m, size=np.roll([80, np.inf], axis), angle=angle)
    flat = PROBE.replace(waist=1e5)
    planes, across = np.linspace(-3, -1, 9) * m, np.linspace(-90, 120, 22)
    found = laser(slit, pulse=flat).cut(planes, across, axis).density
    x = -90 + (np.arange(21 * 400) + 0.5) / 40
    scale = np.sqrt(flat.wavenumber / (np.pi * (3 * m + (planes[1:] + planes[:-1]) / 2)))[:, None]
    s, c = np.subtract(fresnel(scale * (40 - x)), fresnel(scale * (-40 - x)))
    exact = ((s**2 + c**2) / 2).reshape(8, 21, -1).mean(2) * 2e12 / (np.pi * 1e10)
    assert found == pytest.approx(exact, 0.03)


def test_planes_that_need_too_many_nodes_are_left_out_and_the_others_stay_right():
    pinhole = hx.Aperture(at=-3 * m, diameter=100)
    flat, across = PROBE.replace(waist=1e5), np.array([-1e-3, 1e-3])
    planes = -3 * m + np.geomspace(1e-6, 2, 13) * m
    (planes, _), density = laser(pinhole, pulse=flat, effort=0.002).cut(planes, across, 0)
    found = density[:, 0]
    z = 3 * m + (planes[1:] + planes[:-1]) / 2
    exact = 4 * np.sin(flat.wavenumber * 50**2 / (4 * z)) ** 2 * 2e12 / (np.pi * 1e10)
    shown = np.isfinite(found)
    assert not shown[0] and shown[-1] and found[shown] == pytest.approx(exact[shown], 1e-3)


@pytest.mark.parametrize("offset", [(0, 0), (4, -2)])
def test_an_image_of_a_discs_shadow_is_right_into_its_corners(offset):
    image = laser(hx.Stop(at=-2 * m, diameter=100, offset=offset), pulse=PROBE.replace(waist=400))
    x, y = (found := image.image(-1 * m, (0, 0), (300, 300), 24)).edges
    radii = np.hypot(*np.meshgrid(x[1:] + x[:-1], y[1:] + y[:-1])) / 2
    share = found.density / (2e12 / (np.pi * 400**2) * np.exp(-2 * (radii / 400) ** 2))
    assert share[radii > 300] == pytest.approx(1, 0.3) and share[radii < 30].max() < 0.1


def photons(panel):
    (mesh,) = (each for each in panel.collections if hasattr(each, "get_coordinates"))
    corners = mesh.get_coordinates()
    return mesh.get_array().sum() * np.prod(corners[1, 1] - corners[0, 0])


def test_the_images_at_the_optics_hold_the_budgets_photons(result):
    panels = {x.get_title(): x for x in hx.plot.optics(result).axes}
    budget = {row.name: row for row in hx.photon_budget(result)}
    assert photons(panels["laser at wire"]) == near(0.97e12, 0.02)  # the view cuts the rim off
    for light in ("laser", "signal"):
        count = getattr(budget["focus"], light).value
        assert photons(panels[f"{light} at the focus"]) == near(count, 0.08)
        assert photons(panels[rf"{light} at \$slit"]) == near(count / 2, 0.08)


def test_the_cut_shows_the_optics_where_they_are(result):
    camera = hx.Camera(result.beamline, at=2 * m, size=20)
    panel = hx.plot.beamline(result, camera, effort=0.02).axes[0]
    wire, _, slit = (x.get_segments() for x in panel.collections if x.get_gid() == "optic")
    assert wire[0] == pytest.approx(np.array([[-1.5, -17], [-1.5, 23]]))
    assert (slit[0][1, 1], slit[1][0, 1]) == pytest.approx((-15, 15)) and panel.get_xlim()[1] == 2


def test_the_camera_shows_its_counts_and_its_best_region(result):
    camera = hx.Camera(result.beamline, at=2 * m, size=20)
    panel = hx.plot.camera(result, camera, pixel=5).axes[1]
    assert photons(panel) == near(hx.signal_photons(result, camera), 0.01)
    (rim,) = (x.get_segments() for x in panel.collections if x.get_gid() == "best")
    upright = sorted((a[1], a[0]) for a, b in rim if a[0] == b[0])
    widths = np.diff([x for _, x in upright])[::2]
    assert widths.sum() / 5 == near(hx.best_region(result, camera, pixel=5).pixels.sum())


def test_the_bars_are_the_budget(result):
    taken = hx.plot.photon_budget(result).axes[0].containers[0].datavalues
    assert taken == pytest.approx([row.laser_taken for row in hx.photon_budget(result)], abs=1e4)


@pytest.mark.parametrize(
    "name", ["sky", "photon_spectrum", "fields", "spectrum", "animation", "traces"]
)
def test_other_pictures_refuse_a_beamline(result, name):
    with pytest.raises(hx.InputError, match="plot.beamline"):
        getattr(hx.plot, name)(result)


@pytest.mark.parametrize("given", [{"axis": "z"}, {"width": 4e-4}, {"effort": 0}, {"cameras": 5e6}])
def test_a_wrong_argument_is_named(result, given):
    with pytest.raises(hx.InputError, match=next(iter(given))):
        hx.plot.beamline(result, **given)


def test_the_signal_of_a_wide_probe_is_drawn_where_the_pump_is(result):
    wide = hx.scatter(hx.Collision([hx.Beamline(PROBE), result.pulses[1]], tolerance=0.01))
    assert photons(hx.plot.optics(wide).axes[1]) == near(hx.signal_photons(wide), 0.02)
