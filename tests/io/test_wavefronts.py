"""Maps of the optical path, as wavefront sensors export them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from test_tables import text_of

from hejax.errors import AccuracyWarning, InputError
from hejax.io.wavefronts import examine_wavefront, read_wavefront

pytestmark = pytest.mark.filterwarnings("error")
AXIS = 0.15 * np.arange(-20, 21)
Y, X = np.meshgrid(AXIS / 2.5, AXIS / 2.5, indexing="ij")
SQUARE = X**2 + Y**2
MAP = np.where(
    SQUARE <= 1, 0.05 * 3**0.5 * (2 * SQUARE - 1) + 0.03 * 8**0.5 * (3 * SQUARE - 2) * Y, np.nan
)
MODES = "Zernike modes in nm\n1,0,0,0.0\n5,2,0,50\n"


def with_axes(corner="y and x in mm", y=-AXIS, x=AXIS, **style):
    return f"{corner}," + text_of([x]) + text_of(np.column_stack([y, MAP]), **style)


def as_list(heading="x (mm),y (mm),intensity,OPD (um)"):
    rows = np.column_stack([each[SQUARE <= 1] for each in (X, -Y, SQUARE, MAP)])
    return f"{heading}\n{text_of(rows)}"


def assert_right(coefficients, coma=0.03):
    expected = np.zeros(len(coefficients))
    expected[[4, 7]] = 0.05, coma
    assert_allclose(coefficients, expected, atol=1e-3)


@pytest.fixture
def read(tmp_path):
    def read(content, *arguments, **keywords):
        path = tmp_path / "map.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_wavefront(path, *arguments, **keywords)

    return read


LAYOUTS = {
    "bare": text_of(MAP),
    "axes": with_axes(),
    "numbered": with_axes("", np.arange(41), np.arange(41)),
    "after modes": MODES + "Map\n" + with_axes(),
    "straight after modes": MODES + with_axes(missing=""),
    "before modes": with_axes() + "\n" + MODES,
    "blank outside": text_of(MAP, missing=""),
    "blank before only": "\n".join(row.rstrip(",") for row in text_of(MAP, missing="").split()),
    "notes": text_of(MAP).replace("\n", ",checked\n"),
    "totals": text_of(MAP, missing="") + "Total" + ",0.5" * 40,
    "N/A outside": text_of(MAP, ";", "N/A", ","),
    "code outside": text_of(MAP, " ", "-9999"),
    "beside intensity": f"Intensity\n{text_of(SQUARE)}\nWavefront\n{text_of(MAP)}",
    "list": as_list(),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_what_the_array_does(layout, read):
    found = read(LAYOUTS[layout], "um")
    assert_right(found)
    assert_allclose(found, read_wavefront(MAP, "um"), atol=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        MODES + "Wavefront [µm]\n" + with_axes("y/x [nm]"),
        "Wavelength: 633 nm\nUnit,um\nPixel pitch (nm),5500\n" + text_of(MAP),
        "OPD in microns at 633 nm\n" + text_of(MAP),
        "OPD (um), x and y (mm)\n" + text_of(MAP),
        "# um\n" + text_of(MAP),
        with_axes("OPD (um)"),
        as_list(),
    ],
    ids=range(7),
)
def test_the_unit_is_that_of_the_maps_own_heading(text, read):
    assert_right(read(text))


@pytest.mark.parametrize(
    "above",
    [
        MODES + "Map\n",
        "Wavelength 633 nm\n",
        "Pixel size in um\n",
        "Lambda [nm],633\n",
        "OPD (rad)\n",
    ],
)
def test_a_stray_unit_is_not_taken(above, read):
    with pytest.raises(InputError, match="unit: it is missing"):
        read(above + with_axes("y and x in um"))


def test_waves_need_their_wavelength(read):
    text = "Wavefront (waves) at 633 nm\n" + text_of(MAP / 0.633)
    assert_right(read(text, wavelength=0.633))
    with pytest.raises(InputError, match="wavelength: the map is in waves"):
        read(text)


def test_one_of_two_maps_must_be_chosen(read):
    text = f"Before\n{text_of(2 * MAP)}After\n{text_of(MAP)}"
    assert_right(read(text, "um", table=2))
    with pytest.raises(InputError, match="table as 1 for 'Before' at line 2, 2 for 'After'"):
        read(text, "um")
    with pytest.raises(InputError, match="table: the file has no map 3"):
        read(text, "um", table=3)


def test_coordinates_that_run_the_other_way_warn_until_flip_is_given(read):
    with pytest.warns(AccuracyWarning, match='flip="vertical"'):
        assert_right(read(with_axes(y=AXIS), "um"))
    assert_right(read(with_axes(y=AXIS), "um", flip="none"))
    assert_right(read(with_axes(y=AXIS), "um", flip="vertical"), coma=-0.03)
    assert_right(read(with_axes(x=-AXIS), "um"))  # this map is its own mirror image


def test_zeros_around_a_pupil_warn_until_outside_is_given():
    with pytest.warns(AccuracyWarning, match="outside=0"):
        assert_right(read_wavefront(np.nan_to_num(MAP), "um"))
    assert_right(read_wavefront(np.nan_to_num(MAP), "um", outside=0))
    assert_right(read_wavefront(np.nan_to_num(MAP[4:-4, 4:-4]), "um"))
    assert examine_wavefront(np.nan_to_num(MAP) / 100, "um", outside=np.nan).radius == 20


def test_a_pupil_that_is_not_round_warns():
    with pytest.warns(AccuracyWarning, match="fill no disc"):
        read_wavefront(MAP[14:], "um")


@pytest.mark.parametrize(
    "content, message",
    [
        (b"Fizeau 3" + bytes(99) + MAP.astype(">f4").tobytes(), "binary; export it as text"),
        (MODES, "no map"),
        (with_axes(x=2 * AXIS), "square grid"),
        (with_axes(y=np.sinh(AXIS)), "not evenly spaced"),
        (text_of(MAP)[:-60], "cut short"),
    ],
    ids=range(5),
)
def test_a_useless_file_is_refused(content, message, read):
    with pytest.raises(InputError, match=message):
        read(content, "um")


@pytest.mark.parametrize("seed", range(10))
def test_the_fit_lies_on_the_map_wherever_the_pupil_is(seed):
    rng = np.random.default_rng(seed)
    center, radius = rng.uniform(38, 46, 2), rng.uniform(20, 35)
    y, x = (np.mgrid[:85, :90] - center[:, None, None]) / radius
    paths = 40 * 6**0.5 * (x**2 - y**2) + 100 * x + 7
    found = examine_wavefront(np.where(x**2 + y**2 <= 1, paths, np.nan), "nm")
    assert_allclose([*found.center, found.radius], [*center, radius], atol=0.2)
    assert_allclose(found.fitted, found.raw, atol=1e-9)
    assert found.coefficients[5] == pytest.approx(0.04, 0.015)
