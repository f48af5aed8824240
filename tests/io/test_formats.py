"""Exports against the tools that read them, and imports against the tools that write them."""

import numpy as np
import pytest
from helpers import FOUR, coarse, error, laboratory, near, smooth_field

import hejax as hx

GRID = hx.Grid((2.0, 3.0, 4.0), (6, 4, 8), (-1.0, 0.0, 1.0))


@pytest.fixture(scope="module")
def result():
    sim = hx.Simulation(
        GRID, [hx.SampledField(smooth_field(GRID.shape, modes=1))], 0.5, scheme=hx.Stencil(1)
    )
    return hx.simulate(sim, [0.0, 0.5])


def test_openpmd_is_valid_and_opens_in_the_viewer(result, tmp_path):
    from openpmd_validator import check_h5
    from openpmd_viewer import OpenPMDTimeSeries

    folder = hx.export(result, tmp_path / "out", "openpmd")
    assert [check_h5.check_file(str(file))[0] for file in folder.glob("*.h5")] == [0, 0]
    series = OpenPMDTimeSeries(str(folder))
    field, info = series.get_field("B", "y", iteration=1)
    assert error(field * 299792458 / hx.units.E_cr, result.fields[1, 4]) < 1e-14
    assert error(info.z, GRID.axes[2] * 1e-6) < 1e-14 and series.t[1] == near(0.5e-6 / 299792458)


def test_vtk_opens_in_vtk(result, tmp_path):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLImageDataReader

    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(hx.export(result, tmp_path / "out", "vtk") / "1.vti"))
    reader.Update()
    image = reader.GetOutput()
    point = image.FindPoint(GRID.axes[0][1], GRID.axes[1][2], GRID.axes[2][5])
    values = [vtk_to_numpy(image.GetPointData().GetArray(name))[point] for name in "EB"]
    assert np.array_equal(np.concatenate(values), result.fields[1, :, 1, 2, 5])
    with pytest.raises(hx.StoreError, match="not empty"):
        hx.export(result, tmp_path / "out", "vtk")


@pytest.mark.parametrize(("format", "name"), [("csv", "1_0.csv"), ("binary", "1")])
def test_the_papers_formats_have_x_fastest_and_read_back(result, tmp_path, format, name):
    path = hx.export(result, tmp_path / "out", format) / name
    rows = np.loadtxt(path, delimiter=",") if format == "csv" else np.fromfile(path).reshape(-1, 6)
    assert np.array_equal(rows[1 + 6 * (2 + 4 * 5)], result.fields[1, :, 1, 2, 5])
    assert np.array_equal(hx.read_fields(path, GRID).fields, result.fields[1])


def test_patches_come_in_the_order_of_their_ranks(tmp_path):
    fields, patches = smooth_field(GRID.shape), []
    for rank in range(12):
        i, j, k = rank % 3, rank // 3 % 2, rank // 6
        patches.append(
            fields[:, 2 * i : 2 * i + 2, 2 * j : 2 * j + 2, 4 * k : 4 * k + 4].T.reshape(-1, 6)
        )
        np.savetxt(tmp_path / f"7_{rank}.csv", patches[-1], delimiter=",")
    np.concatenate(patches).tofile(tmp_path / "7")
    for name in ("7", "7_0.csv"):
        assert np.array_equal(hx.read_fields(tmp_path / name, GRID, (3, 2, 2)).fields, fields)


ROWS = [["0.1", "0", "-2.5e-3", "0", "0.25", "0.5"], ["0", "0.2", "0", "1E-4", "0", "-0.5"]]
TABLES = {
    "header": "Ex,Ey,Ez,Bx,By,Bz\n{}\n{}\n",
    "title and empty rows": "My fields\n\nE_x (E_cr),E_y,E_z,B_x,B_y,B_z\n{}\n,,,,,\n\n{}\n\n",
    "comments": "# made in 2024\n{}\n# half way\n{}",
    "trailing delimiters": "{},\n{},\n",
    "more columns": "x,Ex,Ey,Ez,Bx,By,Bz\n0,{}\n1,{}\n",
}


@pytest.mark.parametrize("layout", TABLES)
@pytest.mark.parametrize(
    ("delimiter", "decimal", "encoding"),
    [(",", ".", "utf-8-sig"), (";", ",", "cp1252"), ("\t", ",", "utf-16")],
)
def test_csv_as_spreadsheets_save_it(tmp_path, layout, delimiter, decimal, encoding):
    text = TABLES[layout].format(*map(",".join, ROWS)).replace(",", delimiter).replace(".", decimal)
    (tmp_path / "f.csv").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert np.array_equal(
        hx.read_fields(tmp_path / "f.csv", hx.Grid(1, 2)).fields.T, np.array(ROWS, float)
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0,0,0,0,0\n", "1 rows of numbers for 2 points"),
        ("0,0,0,0,0,0\n0,1,0,2,0,3,0,4,0,5,0,6\n", "line 2 is not six numbers"),
        ("0,0,0,0,0,0\n0,0,,0,0,0\n", "line 2 is not six numbers"),
        ("N/A,0,0,0,0,0\n0,0,0,0,0,0\n", "line 1 is not six numbers"),
        ("0,0,0,0,0,0\n0,nan,0,0,0,0\n", "line 2 holds NaN"),
        ("Ex,Ey,Ez,Hx,Hy,Hz\n0,0,0,0,0,0\n0,0,0,0,0,0\n", "does not name each"),
        ("0,0,0,0,0,0\n0,1e15,0,0,0,0\n", "V/m"),
    ],
)
def test_bad_csv_is_refused(tmp_path, text, message):
    (tmp_path / "f.csv").write_text(text)
    with pytest.raises(hx.InputError, match=message):
        hx.read_fields(tmp_path / "f.csv", hx.Grid(1, 2))


def write_lasy(folder, dim, transverse=None, pol=(1, 0), potential=False, waist=1.6):
    from lasy.laser import Laser
    from lasy.profiles import CombinedLongitudinalTransverseProfile, GaussianProfile
    from lasy.profiles.longitudinal import GaussianLongitudinalProfile

    tau, edge = 3.747406e-6 / 299792458, 5e-6 * waist
    profile = GaussianProfile(0.8e-6, pol, 25.0, waist * 1e-6, tau, 0.0)
    if transverse is not None:
        along = GaussianLongitudinalProfile(0.8e-6, tau, 0.0)
        profile = CombinedLongitudinalTransverseProfile(
            0.8e-6, pol, along, transverse, laser_energy=25.0
        )
    if dim == "xyt":
        laser = Laser(dim, (-edge, -edge, -5 * tau), (edge, edge, 5 * tau), (48, 40, 64), profile)
    else:
        laser = Laser(dim, (0, -5 * tau), (edge, 5 * tau), (200, 64), profile, n_azimuthal_modes=2)
    laser.write_to_file("laser", "h5", str(folder), potential)
    return next(folder.glob("*.h5"))


@pytest.mark.parametrize("dim", ["xyt", "rt"])
def test_a_lasy_file_acts_like_the_focused_pulse(tmp_path, dim):
    first, second = laboratory(145)
    measured = hx.read_lasy(
        write_lasy(tmp_path, dim), direction=second.direction, polarization=second.polarization
    )
    result = hx.simulate(hx.Simulation.around([first, measured], FOUR, hx.Spectral(False)))
    assert measured.energy == near(25.0, 1e-3) and hx.energy(result) == near(50.0, 5e-4)
    assert hx.signal_photons(result) == near(29.827, 0.01)


def test_lasy_keeps_its_mode_and_its_polarisation(tmp_path):
    from lasy.profiles.transverse import LaguerreGaussianTransverseProfile

    vortex = LaguerreGaussianTransverseProfile(20e-6, 0, 1, 0.8e-6)
    path = write_lasy(tmp_path, "rt", vortex, (0.6j, 0.8), potential=True, waist=20)
    measured = hx.read_lasy(path, direction=(0, 0, 1), polarization=(1, 0, 0))
    grid = hx.Grid((150, 150, 24), (24, 24, 80), (-75, -75, -12))
    with coarse():
        fields = hx.simulate(hx.Simulation(grid, [measured], 0.0)).fields[0, :2]
    x, y, z = np.meshgrid(*grid.axes, indexing="ij")
    scalar = vortex.evaluate(x * 1e-6, y * 1e-6) * np.exp(
        -((z / 3.747406) ** 2) + 2j * np.pi * z / 0.8
    )
    expected = np.multiply.outer([0.6j, 0.8], scalar).real
    assert error(fields / np.linalg.norm(fields), expected / np.linalg.norm(expected)) < 0.01


def test_other_files_are_not_taken_for_lasy(tmp_path):
    (tmp_path / "x.h5").write_text("not HDF5")
    with pytest.raises(hx.InputError, match="not a LASY envelope"):
        hx.read_lasy(tmp_path / "x.h5", direction=(1,), polarization=(0, 1))
