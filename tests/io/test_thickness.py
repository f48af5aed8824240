"""Maps of thickness, as instruments and people save them."""

import numpy as np
import pytest
import tifffile

import hejax as hx

X, Y = 5.0 * (np.arange(12) - 5.5), 5.0 * (np.arange(10) - 4.5)
MAP = 2 + np.sin(X / 9 + Y[:, None] / 14) + 0.2 * np.cos(X * Y[:, None] / 90)  # µm; y rises
PICTURE = MAP[::-1]


def listed(x, y, values):
    return np.column_stack([each.ravel() for each in (*np.meshgrid(x, y), values)])


@pytest.mark.parametrize(
    ("values", "header", "arguments"),
    [
        (PICTURE, "", {"unit": "um", "pixel": 5}),
        (1e3 * PICTURE, "Thickness [nm]", {"pixel": 5}),
        (PICTURE, "pixel size: 5000 nm\nheight (µm)", {}),
        (PICTURE / 1e3, "Pixel size (um) = 5\nunit: mm", {}),
        (MAP, "", {"unit": "µm", "pixel": 5, "flip": "vertical"}),
        (listed(X, Y, MAP), "x (um),y (um),thickness (um)", {}),
        (listed(X[::-1] / 1e3, Y / 1e3, 1e3 * MAP[:, ::-1]), "x [mm],y [mm],z [nm]", {}),
        (listed(X, Y, MAP)[:, ::-1], "thickness (um),y (um),x (um)", {}),
        (np.block([[np.nan, X], [Y[:, None], MAP]]), "", {"unit": "um", "pixel": 5}),
    ],
)
def test_text(tmp_path, values, header, arguments):
    np.savetxt(path := tmp_path / "a.csv", values, delimiter=",", header=header, encoding="utf-8")
    found = hx.read_thickness(path, **arguments)
    np.testing.assert_allclose(found["thickness"], MAP, rtol=1e-12)
    assert found["pixel"] == pytest.approx(5)


def test_whole_coordinates_with_a_unit_are_no_row_numbers(tmp_path):
    values, header = listed(np.arange(12), np.arange(10), MAP), "x (um),y (um),thickness (um)"
    np.savetxt(path := tmp_path / "a.csv", values, delimiter=",", header=header)
    np.testing.assert_allclose(hx.read_thickness(path)["thickness"], MAP)


def test_an_image_in_levels_gives_the_screens_path_at_each_place(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", np.round(PICTURE / 1e-4).astype(np.uint16))
    found = hx.read_thickness(path, "0.1 nm", pixel=5)
    screen = hx.Screen(at=1e6, diameter=50, material="Be", **found)
    np.testing.assert_allclose(screen.path(*np.meshgrid(X, Y), 1.0), MAP, atol=1e-4)


def test_pixels_without_a_value():
    marked = PICTURE.copy()
    marked[0, 0] = -9999
    with pytest.raises(hx.InputError, match="outside=-9999"):
        hx.read_thickness(marked, "um", pixel=5)
    found = hx.read_thickness(marked, "um", pixel=5, outside=-9999)["thickness"]
    assert found[-1, 0] in (MAP[-1, 1], MAP[-2, 0])
    marked[5, 5] = -9999
    with pytest.warns(hx.AccuracyWarning, match="1 pixels within the largest disc"):
        hx.read_thickness(marked, "um", pixel=5, outside=-9999)


def test_a_pixel_that_contradicts_the_file_warns(tmp_path):
    np.savetxt(path := tmp_path / "a.txt", PICTURE, header="pixel size: 5 um")
    with pytest.warns(hx.AccuracyWarning, match="own pixels measure 5 µm"):
        assert hx.read_thickness(path, "um", pixel=4)["pixel"] == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"pixel": 5}, "unit: it is missing"),
        ({"unit": "um"}, "pixel: it is missing"),
        ({"unit": "fs", "pixel": 5}, "no unit of length"),
        ({"unit": "0 nm", "pixel": 5}, "no unit of length"),
        ({"unit": "um", "pixel": -5}, "pixel"),
        ({"unit": "um", "pixel": 5, "flip": "up"}, "flip"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(hx.InputError, match=message):
        hx.read_thickness(PICTURE, **arguments)
