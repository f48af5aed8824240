"""The block of numbers in a text file, whatever stands around it."""

import io
import tracemalloc
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hejax.errors import InputError
from hejax.io.field_tables.rows import read_table
from hejax.io.tables.blocks import read_block, read_blocks, without_axes
from hejax.io.text import is_text

LINE = np.column_stack([700 + 0.5 * np.arange(40), np.round(np.hanning(40) * 90 + 0.25, 2)])
IMAGE = np.random.default_rng(0).integers(90, 900, (12, 15)).astype(float)


def text_of(values, delimiter=",", missing="NaN", mark="."):
    def cell(value):
        return missing if np.isnan(value) else f"{value:g}".replace(".", mark)

    return "".join(delimiter.join(map(cell, row)) + "\n" for row in values)


@pytest.fixture
def read(tmp_path):
    def read(content, reader=read_block):
        path = tmp_path / "table.xls"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(path, 1e9)

    return read


@pytest.mark.parametrize(
    "above, headings, preamble",
    [
        ("", ("", ""), ""),
        ("Slit: 25 um\nWavelength\tCounts\n", ("Wavelength", "Counts"), "Slit: 25 um"),
        ("Wavelength\tIntensity\nnm\ta.u.\n", ("Wavelength nm", "Intensity a.u."), ""),
        ("Slit\t25 um\nnm\tcounts\n", ("nm", "counts"), "Slit\t25 um"),
        ("Slit (um)\t25\n", ("", ""), "Slit (um)\t25"),
        ("# wavelength (nm), counts\n", ("wavelength (nm)", "counts"), ""),
        ("nm\tI\n>>>>>Begin Data<<<<<\n", ("nm", "I"), ">>>>>Begin Data<<<<<"),
        ("\tcounts\n", ("", "counts"), ""),
        ("A title\t\n", ("", ""), "A title\t"),
        ("Device\0\0\0\nnm\tcounts\0\n", ("nm", "counts"), "Device"),
        ("Calibration\n1\t0.5\n2\t0.1\nnm\tcounts\n", ("nm", "counts"), ""),
        ("1\t100\n\n", ("", ""), ""),
        ("#YAxisUnit\tcounts\n", ("", ""), "#YAxisUnit\tcounts"),
        ("40\n", ("", ""), "40"),
    ],
)
def test_a_column_has_its_own_heading(above, headings, preamble, read):
    block = read(above + text_of(LINE, "\t") + "End of data\n" + "\0" * 5000)
    assert_array_equal(block.values, LINE)
    assert block[1:] == (headings, preamble, above.count("\n") + 1)


@pytest.mark.parametrize("seed", range(120))
def test_any_mix_of_habits_gives_the_same_numbers(seed, read):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    delimiter = pick(",", ", ", ";", "\t", " ", "   ", "|")
    mark = "." if "," in delimiter else pick(".", ",")
    missing = pick("NaN", "N/A", "#N/A", *[""] * bool(delimiter.strip(" ")))
    values = np.round(rng.normal(0, 50, (rng.integers(20, 60), pick(2, 3, 5, 9, 30))), 2)
    values[rng.integers(0, len(values), 4), rng.integers(0, values.shape[1])] = np.nan
    values[0, 1] = pick(1.5, np.nan) if np.isfinite(values[0, 0]) else 1.5
    rows = text_of(values, delimiter, missing, mark).splitlines()
    if pick(True, False, False):
        rows = [delimiter.join(f'"{cell}"' for cell in row.split(delimiter)) for row in rows]
    rows = [row + end for end in [pick("", "", delimiter)] for row in rows]
    rows.insert(rng.integers(1, 8), pick("", "# a note"))
    above = pick("", "Sensor 3, firmware 1.2\n", "Modes\n1;2;3;4\n2;2;3;4\n\nData\n")
    text = above + "\n".join(rows) + pick("", "\n", "\n\nChecked on 3 May\n", "\n\0\0\0")
    content = text.replace("\n", pick("\n", "\r\n", "\r")).encode(pick("utf-8-sig", "utf-16"))
    assert_array_equal(read(content).values, values)


@pytest.mark.parametrize("first", ["N/A,N/A", "700,N/A", "N/A,1", ",1", "700,"])
def test_missing_values_in_the_first_row_are_no_heading(first, read):
    block = read("nm,dBm\n" + spoilt(LINE, 0, first))
    assert block.headings == ("nm", "dBm")
    assert len(block.values) == len(LINE) - (first == "N/A,N/A")


def test_grouped_fields_are_refused_as_such(read):
    text = "Ex (V/m),Ey,Ez,Bx (T),By,Bz\n" + (",".join(['"1,739.21"'] * 6) + "\n") * 4
    with pytest.raises(InputError, match=r"line 2 .* do not group thousands"):
        read(text, lambda path, _: read_table(path, 4))


def test_columns_of_words_and_totals_are_left_out(read):
    rows = [f"12:00:{i:02},{x},{y},{'peak' * (i == 20)}" for i, (x, y) in enumerate(LINE)]
    block = read("\n".join(["time,nm,counts,note", *rows, "Total,5,6,"]))
    assert_array_equal(block.values, LINE)
    assert block.headings == ("nm", "counts")


@pytest.mark.parametrize(
    "text, last",
    [
        ("700.5\t987\n701.5\t1,234\n", [701.5, 1234]),
        ("700,5;987\n701,5;1.234\n", [701.5, 1234]),
        ("700;987\n701;1.234,5\n", [701, 1234.5]),
        ("700;987\n701;12 345,5\n", [701, 12345.5]),
        ("700;987\n701;12\u202f345\n", [701, 12345]),
        ("700;987\n701;1'234.5\n", [701, 1234.5]),
        ('700,"1,234,567"\n701,"1,234"\n', [701, 1234]),
        ("700;987\n701;1,230\n", [701, 1230]),
        ("700;0,987\n701;1,234\n", [701, 1.234]),
        ("700.125,987\n701.125,1234\n", [701.125, 1234]),
    ],
)
def test_grouped_thousands_are_read_where_other_cells_tell(text, last, read):
    assert read(text).values[-1].tolist() == last


def spoilt(values, row, line):
    rows = text_of(values).splitlines()
    rows[row] = line
    return "\n".join(rows)


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "empty"),
        ("a title\n5\n", "no row of two or more"),
        ("700;1,234\n701;2,345\n", "line 1, 1,234 could mean 1.234 or 1234"),
        ("700,5\n701,6\n702,1,234\n703,7\n", "line 3 .* grouped thousands"),
        ("700,5\n701,1,234\n702,1,334\n703,1,234\n704,6\n", "line 1 .* grouped thousands"),
        (spoilt(LINE, 30, "715,oops"), "line 31 holds 'oops'"),
        (spoilt(LINE, 30, "715,#DIV/0!"), "line 31 holds '#DIV/0!'"),
        ("nm,dBm\n" + spoilt(LINE, 0, "#REF!,5"), "line 2 holds '#REF!'"),
        ("nm,dBm\n" + spoilt(LINE, 0, "about 700,5"), "line 2 holds 'about 700'"),
        (spoilt(LINE, 39, "719.5,oops"), "line 40 holds 'oops'"),
        (spoilt(LINE, 30, "715"), "line 31 .* ragged"),
        (spoilt(LINE, 30, "71" + "\0" * 600), "line 31 .* damaged"),
        (spoilt(IMAGE, 11, "1,2,3"), "line 12 .* cut short"),
        (spoilt(IMAGE, 0, "1," * 12 + "1"), "line 1 .* ragged"),
        (spoilt(IMAGE, 0, "1," * 14 + "x"), "line 1 holds 'x'"),
        (spoilt(IMAGE, 9, "page break"), "line 10 holds 'page break'"),
        (text_of(LINE) + "dark\n" + text_of(LINE), "lines 1 and 42"),
        (text_of(LINE) + "\n" + text_of(LINE), "lines 1 and 42"),
        (text_of(IMAGE) + "\n" + text_of(IMAGE), "lines 1 and 14"),
    ],
    ids=lambda value: repr(value)[-25:],
)
def test_a_doubtful_table_is_refused_with_its_cause(content, message, read):
    with pytest.raises(InputError, match=message):
        read(content)


def test_every_block_has_the_text_just_above_it(read):
    text = "Modes in nm\n1,0,0.5\n2,1,0.25\nMap in um\n" + text_of(IMAGE)
    modes, image = read(text, read_blocks)
    assert (modes.values.shape, image.preamble, image.line) == ((2, 3), "Map in um", 5)


def test_binary_files_are_told_by_their_content(read, tmp_path):
    workbook = io.BytesIO()
    with zipfile.ZipFile(workbook, "w") as archive:
        archive.writestr("sheet.xml", text_of(LINE))
    for content in (
        workbook.getvalue(),
        b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500),
        b"Interferometer 2.1" + bytes(800) + IMAGE.astype(">i4").tobytes(),
        np.random.default_rng(0).normal(size=500).astype("f4").tobytes(),
    ):
        with pytest.raises(InputError, match="this is binary; export it as text"):
            read(content)
        assert not is_text(tmp_path / "table.xls")
    for encoding in ("cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"):
        assert_array_equal(read(("µm,°\n" + text_of(LINE)).encode(encoding)).values, LINE)
        assert is_text(tmp_path / "table.xls")


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
@pytest.mark.parametrize("corner", ["", "0", "y/x", "y and x in mm"])
@pytest.mark.parametrize("start, step", [(0, 1), (1, 1), (-1.8, 0.15)])
def test_coordinates_are_taken_off_an_image(delimiter, corner, start, step, read):
    x, y = start + step * np.arange(15), start + step * np.arange(12)[::-1]
    text = corner + delimiter + text_of([x], delimiter)
    text += text_of(np.column_stack([y, IMAGE]), delimiter)
    pixels, rows, columns = without_axes(read(text))
    assert_array_equal(pixels, IMAGE)
    assert_allclose(np.concatenate([rows, columns]), np.concatenate([y, x]), atol=1e-9)


def test_numbers_along_any_one_edge_are_taken_off(read):
    for turns in range(4):
        numbered = np.rot90(np.vstack([np.arange(15), IMAGE]), turns)
        assert_array_equal(without_axes(read(text_of(numbered)))[0], np.rot90(IMAGE, turns))


@pytest.mark.parametrize("seed", range(30))
def test_the_edge_of_a_tilted_map_is_no_axis(seed, read):
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[-1:1:21j, -1:1:21j]
    terms = np.array([10 * x, 10 * y, x * y, y**2, x**2, y**3, rng.normal(0, 0.05, x.shape)])
    values = np.tensordot(rng.normal(size=7) * rng.integers(0, 2, 7), terms, 1)
    assert without_axes(read(text_of(values)))[0].shape == x.shape


def test_a_list_of_points_becomes_a_map(read):
    y, x = np.mgrid[:12, :15]
    points = np.column_stack([x.ravel(), y.ravel(), IMAGE.ravel()])
    with_gaps = "\n".join(text_of(part) for part in np.split(points, 12))
    for text in (with_gaps, "row,column,level\n" + text_of(points[:, [1, 0, 2]])):
        assert_array_equal(without_axes(read(text))[0], IMAGE)


def test_memory_grows_in_proportion(read):
    peaks = []
    for count in (10_000, 40_000):
        text = text_of(np.column_stack([np.arange(count) + 0.5, np.ones(count)]))
        tracemalloc.start()
        assert len(read(text).values) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < min(5 * peaks[0], 400 * count)
