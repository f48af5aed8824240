"""Tables of fields with units, and with what spreadsheets leave in them."""

import hashlib
import re

import numpy as np
import pytest
from helpers import head_on
from hypothesis import given, settings
from hypothesis import strategies as st

import hejax as hx
from hejax.io.fields import fingerprint

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=100)
NAMES = ["Ex", "Ey", "Ez", "Bx", "By", "Bz"]
E_CR, C = 1.32328547e18, 299792458
PLAIN, ROWS = ",".join(NAMES), "0.1,0,0.3,0.4,0,0.5\n0,0.2,0,0,0.25,0\n"
VALUES = np.array([[0.1, 0, 0.3, 0.4, 0, 0.5], [0, 0.2, 0, 0, 0.25, 0]])
SI = np.array([1, 1, 1, C, C, C]) / E_CR


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fields") / "f.csv"


def read(path, text, points=2):
    path.write_text(text, "utf-8")
    return hx.read_fields(path, hx.Grid(1, points)).fields.T


def header(form, electric="V/m", magnetic="T"):
    return ",".join(form.format(n, electric if n[0] == "E" else magnetic) for n in NAMES)


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize(
    ("head", "factor"),
    [
        *[(header(f), SI) for f in ("{} ({})", "{}[{}]", "{} / ({})", "{} in {}", "{}_{}")],
        (header("{} ({})", "TV/m", "kT"), SI * [1e12, 1e12, 1e12, 1e3, 1e3, 1e3]),
        (header("{} (10³ {})", "V·m⁻¹"), SI * 1e3),
        (header("{} ({})", "V/m", "V/m").replace("B", "cB"), 1 / E_CR),
        (header("field {} ({})"), SI),
        ("Ex (V/m),Ey,Ez,Bx (T),By,Bz", SI),
        (f"{PLAIN}\n{header('{1}')}", SI),
        (f"{header('[{1}]')}\n{PLAIN}", SI),
        (f"# {PLAIN}\n# {header('{1}')}", SI),
        (header("{1}"), SI),
        (f"```csv\n{header('{} ({})')}\n-,-,-,-,-,-", SI),
        *[(header(f), 1) for f in ("{}/E_cr", "{} [-]", "{}(x)", "{}_0", "{} (normalised)")],
        (f"{PLAIN}\n{header('the field {}')}", 1),
        ("####\n#TODO\n#0.5,0,0,0,0,0\n# Ex and Bz at 1,2,3", 1),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_units_are_converted(path, head, factor, delimiter):
    fields = read(path, f"{head}\n{ROWS}".replace(",", delimiter))
    assert np.allclose(fields, VALUES * factor, 1e-8, 0)


@pytest.mark.parametrize("between", [" ", ", "])
@pytest.mark.parametrize("delimiter", [" ", ","])
def test_a_header_as_numpy_writes_it(path, between, delimiter):
    names = between.join(header("{} ({})").split(",")[::-1])
    np.savetxt(path, (VALUES / SI)[:, ::-1], delimiter=delimiter, header=names)
    assert np.allclose(read(path, path.read_text()), VALUES, 1e-8, 0)


@pytest.mark.parametrize(
    ("head", "message"),
    [
        (header("{} ({})", "a.u."), "Ex is in 'a.u"),
        (header("{} ({})", "T"), "'T' is not a unit for Ex"),
        (header("{} ({})", "V/m", "V/m"), "'V/m' is not a unit for Bx"),
        (header("{} ({})", "V/m", "A/m"), "Bx is in 'A/m'"),
        (header("{}_SI"), "Ex is in 'SI'"),
        (f"{PLAIN}\n{header('{1}', 'foo', 'bar')}", "Ex is in 'foo'"),
        (f"{header('{} ({})')}\n{header('{1}', 'kV/m')}", "Ex is in both V/m and kV/m"),
        ("Ex (V/m),Ey,Ez,Bx,By,Bz", "Bx has no unit"),
        (f"x,{PLAIN}\n0,0,0,0,0,0,0", "line 3 is not six numbers"),
    ],
)
def test_doubtful_headers_are_refused(path, head, message):
    with pytest.raises(hx.InputError, match=message):
        read(path, f"{head}\n{ROWS}")


def test_units_in_a_title_are_warned_of(path):
    with pytest.warns(hx.AccuracyWarning, match="line 1 speaks of V/m"):
        read(path, f"# E in V/m and B in T\n{ROWS}")


def test_a_comma_in_a_large_number_is_not_guessed(path):
    head = header("{} ({})").replace(",", ";")
    assert read(path, f"{head}\n1,500;0,25;0;0;0;0", 1)[0, 0] == pytest.approx(1.5 / E_CR, 1e-8, 0)
    for row in ("1,500;2;0;0;0;0", "1,500;0.25;0;0;0;0", "1.500;0,25;0;0;0;0"):
        with pytest.raises(hx.InputError, match="line 2, 1.500 could mean 1.500 or 1500"):
            read(path, f"{head}\n{row}", 1)


def test_powers_of_ten_in_cells(path):
    fields = read(path, "10⁻³;2×10^-3;−3·10⁻³;4,5x10**-3;5D-3;6e⁻³", 1)
    assert fields.tolist() == [[1e-3, 2e-3, -3e-3, 4.5e-3, 5e-3, 6e-3]]
    with pytest.raises(hx.InputError, match="line 1 is not six numbers"):
        read(path, "0.1²;0;0;0;0;0", 1)


ERRORS = "#DIV/0! #N/A #VALUE! #NUM! #REF! #NAME? #WERT! #NV #¡DIV/0! #ДЕЛ/0! #### Err:502"


@pytest.mark.parametrize("error", ERRORS.split())
@pytest.mark.parametrize("row", ["{0},0,0,0,0,0", "0,0,0,{0},0,0", "{0},{0},{0},{0},{0},{0}"])
def test_an_error_cell_is_named_by_its_line(path, error, row):
    for place in range(3):
        lines = ROWS.splitlines()
        lines.insert(place, row.format(error))
        for points in (2, 3):
            with pytest.raises(hx.InputError, match=f"line {place + 2} .* {re.escape(error)}"):
                read(path, "\n".join([PLAIN, *lines]), points)


def test_the_hash_covers_the_units_and_stays_for_files_without(path):
    def digest(head):
        path.write_text(f"{head}\n{ROWS}")
        return fingerprint(path, hx.read_fields(path, hx.Grid(1, 2)))

    stored = hashlib.sha256(VALUES.T.tobytes()).hexdigest()
    assert digest("") == digest(PLAIN) == digest(header("{} (E_cr)")) == stored
    assert len({stored, digest(header("{} ({})")), digest(header("{} ({})", "V/m", "mT"))}) == 3


@SEEDED
@given(
    st.lists(
        st.lists(st.floats(-0.5, 0.5, width=32), min_size=6, max_size=6), min_size=1, max_size=4
    ),
    st.permutations(range(6)),
    st.sampled_from([",.", ";.", ";,", "\t,", "|.", " .", " ,"]),
    st.sampled_from([("E_cr", "E_cr", 1, 1), ("V/m", "T", 1, C), ("GV/m", "mT", 1e9, C / 1e3)]),
    st.sampled_from([["{} ({})"], ["{}[{}]"], ["{}", "{1}"], ["{}", "({1})"]]),
    st.sampled_from(["", "Run 7\n\n", "# a comment\n"]),
    st.sampled_from(["{}", '"{}"']),
)
def test_every_layout_gives_the_same_fields(path, rows, order, marks, unit, forms, title, quoted):
    sizes = np.repeat(unit[2:], 3) / (1 if unit[0] == "E_cr" else E_CR)
    table = [header(form, *unit[:2]).split(",") for form in forms]
    table += [[f"{x:.16e}".replace(".", marks[1]) for x in row / sizes] for row in np.array(rows)]
    lines = [marks[0].join(quoted.format(row[i]) for i in order) for row in table]
    assert np.allclose(read(path, title + "\n".join(lines), len(rows)), rows, 1e-8, 0)


@SEEDED
@given(
    st.integers(0, 100),
    st.integers(0, 5),
    st.text('#,;"()[ \n\t²^e1T/', max_size=4) | st.text(max_size=3),
)
def test_no_edit_gives_a_traceback(path, position, length, typed):
    text = f"{header('{} ({})')}\n{ROWS}"
    try:
        assert np.isfinite(read(path, text[:position] + typed + text[position + length :])).all()
    except (hx.InputError, hx.AccuracyWarning) as refusal:
        assert str(refusal).endswith(".")


def test_a_spectral_run_is_exported_to_vtk_without_false_beats(tmp_path):
    wave = hx.PlaneWave(amplitude=1e-3, wavelength=1, direction=(1,), polarization=(0, 1))
    result = hx.simulate(hx.Simulation(hx.Grid(8.0, 20), [wave], 0.0, scheme=hx.Spectral(False)))
    text = (hx.export(result, tmp_path / "vtk", "vtk") / "0.vti").read_bytes()
    count = int(re.search(rb'WholeExtent="0 (\d+)', text)[1]) + 1
    field = np.frombuffer(text.partition(b'"raw">_')[2], "<f8", 3 * count, 8)[1::3]
    assert count >= 80 and np.allclose(field, 1e-3 * np.cos(16 * np.pi * np.arange(count) / count))


@pytest.mark.parametrize("format", ["vtk", "csv", "openpmd"])
def test_an_envelope_is_exported(format, tmp_path):
    sim = hx.Simulation(hx.Grid(20.0, 120), head_on(wavelength=0.01), 0.0, scheme=hx.Envelope())
    folder = hx.export(result := hx.simulate(sim), tmp_path / "out", format, "envelope")
    (file,) = (each for each in folder.iterdir() if each.suffix != ".pvd")
    if format == "csv":
        assert np.array_equal(np.loadtxt(file, delimiter=",").T[6:], result.envelope[0].imag)
    assert file.stat().st_size > 60 * 12 * (2 if format == "csv" else 8)
