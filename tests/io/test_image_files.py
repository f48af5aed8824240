"""Camera images: every format gives the same pixels, and a camera's faults the same beam."""

import imagecodecs
import numpy as np
import pytest
import random_images
import tifffile
from PIL import Image, ImageOps
from random_images import peak_intensity

import hejax as hx
from hejax.io.beam_files import examine_near_field
from hejax.io.camera.dark_level import judge_dark, level_step
from hejax.io.camera.images import read_pixels

ROWS, COLUMNS = np.mgrid[:150, :200]


def distance(row=72.4, column=93.7):
    return np.hypot(ROWS - row, COLUMNS - column)


def soft(order=8, radius=36.0):
    return np.exp(-2 * np.minimum(distance() / radius, 4) ** order)


def camera(light, peak=3000, dark=100, noise=0.0, seed=0):
    image = dark + peak * light + np.random.default_rng(seed).normal(0, noise, light.shape)
    return image.round().clip(0).astype(np.uint16)


def assert_same_beam(image, twin, tolerance=0.01, **arguments):
    found, right = examine_near_field(image, **arguments), examine_near_field(twin)
    assert found.radius == pytest.approx(right.radius, rel=tolerance)
    assert found.center == pytest.approx(right.center, abs=0.3)
    assert found.near_field.reach < 1.25 * right.near_field.reach
    peaks = [peak_intensity(each.near_field) for each in (found, right)]
    assert peaks[0] == pytest.approx(peaks[1], rel=tolerance)
    return found


LEVELS = (np.arange(30 * 41).reshape(30, 41) * 7 % 1021).astype(np.uint16)
BYTES = (LEVELS % 256).astype(np.uint8)
OPAQUE = np.full_like(LEVELS, 65535)


def pgm(values, top, plain=False):
    head = f"P{2 if plain else 5}\n# a camera\n{values.shape[1]} {len(values)}\n{top}\n".encode()
    if plain:
        return head + "\n".join(" ".join(map(str, row)) for row in values).encode() + b"\n"
    return head + values.astype(">u2" if top > 255 else "u1").tobytes()


def table(values, delimiter, first=None, corner=""):
    rows = [[*map(str, row)] for row in values]
    if first is not None:
        rows = [[str(first + number), *row] for number, row in enumerate(rows)]
        rows.insert(0, [corner, *map(str, first + np.arange(values.shape[1]))])
    return "\r\n".join(map(delimiter.join, rows)).encode()


def with_palette(path, indices, colours, kind="PNG"):
    image = Image.fromarray(indices)
    image.putpalette(np.asarray(colours, np.uint8).tobytes())
    image.save(path, kind)


RAMP = np.arange(256)
HOT = np.clip(3 * RAMP[:, None] - [0, 255, 510], 0, 255)
SHUFFLED = np.random.default_rng(0).permutation(256)


@pytest.mark.parametrize(
    "content, values",
    [
        (pgm(BYTES, 255), BYTES),
        (pgm(BYTES // 3, 100), BYTES // 3),
        (pgm(BYTES, 255, plain=True), BYTES),
        (pgm(LEVELS, 65535), LEVELS),
        (pgm(LEVELS, 1023), LEVELS),
        (pgm(LEVELS, 4095, plain=True), LEVELS),
        (imagecodecs.png_encode(LEVELS), LEVELS),
        (imagecodecs.png_encode(np.dstack([LEVELS] * 3)), LEVELS),
        (imagecodecs.png_encode(np.dstack([LEVELS, OPAQUE])), LEVELS),
        (imagecodecs.png_encode(np.dstack([*[LEVELS] * 3, OPAQUE])), LEVELS),
        (imagecodecs.png_encode(np.dstack([BYTES] * 3)), BYTES),
        (table(LEVELS, "\t"), LEVELS),
        (table(LEVELS, ",", first=0), LEVELS),
        (b"BM-12 camera\nExposure;20 ms\n" + table(LEVELS, ";", first=1, corner="y/x"), LEVELS),
    ],
    ids=lambda value: "",
)
@pytest.mark.parametrize("name", ["beam.xls", "beam.png"])
def test_the_content_tells_the_format_and_all_levels_are_kept(content, values, name, tmp_path):
    (tmp_path / name).write_bytes(content)
    np.testing.assert_array_equal(read_pixels(tmp_path / name).values, values)


@pytest.mark.parametrize(
    "stored, options",
    [
        (LEVELS, {"byteorder": ">", "compression": "lzw"}),
        (LEVELS.astype(np.float32), {"bigtiff": True}),
        (np.dstack([LEVELS] * 3), {"photometric": "rgb"}),
        (np.stack([LEVELS] * 3), {"photometric": "rgb", "planarconfig": "separate"}),
        (np.dstack([LEVELS, OPAQUE]), {"photometric": "minisblack", "extrasamples": [2]}),
        (65535 - LEVELS, {"photometric": "miniswhite"}),
    ],
)
def test_a_tiff_keeps_all_its_levels(stored, options, tmp_path):
    tifffile.imwrite(tmp_path / "beam.dat", stored, **options)
    np.testing.assert_array_equal(read_pixels(tmp_path / "beam.dat").values, LEVELS)


def test_an_array_is_read_under_any_name(tmp_path):
    with (tmp_path / "beam.raw").open("wb") as file:
        np.save(file, LEVELS)
    np.testing.assert_array_equal(read_pixels(tmp_path / "beam.raw").values, LEVELS)


@pytest.mark.parametrize("kind", ["PNG", "BMP", "TIFF"])
def test_a_palette_gives_its_greys_or_the_levels_under_its_false_colours(kind, tmp_path):
    with_palette(path := tmp_path / "beam", BYTES, HOT, kind)
    np.testing.assert_array_equal(read_pixels(path).values, BYTES)
    with_palette(path, np.argsort(SHUFFLED)[BYTES].astype(np.uint8), SHUFFLED.repeat(3), kind)
    values = read_pixels(path).values
    np.testing.assert_allclose(values / values.max(), BYTES / 255)
    with_palette(path, np.argsort(SHUFFLED)[BYTES].astype(np.uint8), HOT[SHUFFLED], kind)
    with pytest.raises(hx.InputError, match="in colour"):
        read_pixels(path)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_an_image_is_turned_as_a_viewer_shows_it(orientation, tmp_path):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(LEVELS).save(tmp_path / "a.png", exif=exif)
    tifffile.imwrite(tmp_path / "a.tif", LEVELS, extratags=[(274, "H", 1, orientation)])
    with Image.open(tmp_path / "a.png") as image:
        shown = np.asarray(ImageOps.exif_transpose(image))
    for name in ("a.png", "a.tif"):
        np.testing.assert_array_equal(read_pixels(tmp_path / name).values, shown)


def test_other_binaries_stacks_and_cut_files_are_refused_and_a_jpeg_warns(tmp_path):
    path = tmp_path / "beam.csv"
    path.write_bytes(b"\x88\x1b\x03\x6f" + np.random.default_rng(0).bytes(4000))
    with pytest.raises(hx.InputError, match="this is binary; export it as text or PNG/TIFF"):
        read_pixels(path)
    tifffile.imwrite(path, np.stack([LEVELS] * 5))
    with pytest.raises(hx.InputError, match="5 frames"):
        read_pixels(path)
    tifffile.imwrite(path, LEVELS)
    colours = imagecodecs.png_encode(np.dstack([LEVELS] * 3))
    for whole in (path.read_bytes(), pgm(LEVELS, 65535), pgm(LEVELS, 1023), colours):
        path.write_bytes(whole[: len(whole) // 2])
        with pytest.raises(hx.InputError, match="cut short"):
            read_pixels(path)
    Image.fromarray(BYTES).save(path, "JPEG")
    with pytest.warns(hx.AccuracyWarning, match="JPEG"):
        read_pixels(path)


@pytest.mark.parametrize("level, noise", [(50, 4), (0, 4), (-3, 4), (3, 4), (0, 0.7), (-20, 30)])
def test_the_dark_level_and_the_noise_are_those_before_clipping(level, noise):
    image = camera(np.zeros((300, 300)), 0, level, noise).astype(float)
    image.flat[::997] = 4000
    dark = judge_dark(image.ravel(), level_step(image))
    assert (dark.level, dark.noise) == pytest.approx((level, noise), abs=0.05 * noise)


@pytest.mark.parametrize("noise", [0, 6])
@pytest.mark.parametrize(
    "place", [np.s_[0, :4], np.s_[-1, -16:], np.s_[:2, :], np.s_[:5, 60:130], np.s_[:, 0]]
)
def test_a_stamp_changes_nothing(place, noise):
    image = camera(soft(), noise=noise)
    image[place] = np.random.default_rng(1).integers(0, 65536, image[place].shape)
    assert assert_same_beam(image, soft()).dark == pytest.approx(100, abs=0.3)


def test_bad_pixels_specks_and_a_faint_ghost_change_nothing():
    light = soft() + 5 * (distance(20, 170) < 3) + 0.5 * (distance(72, 140) < 2)
    image = camera(light + 0.02 * (distance(120, 25) < 8), noise=5)
    image.flat[::311], image.flat[5::401], image[:, 80] = 65535, 0, 0
    assert_same_beam(image, soft())


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
@pytest.mark.parametrize("noise", [0, 10])
@pytest.mark.parametrize("shape", ["even", "sums", "one side"])
def test_a_streak_is_removed(shape, noise, turn):
    light = soft()
    sums = {"even": light.max(0) > 0.8, "sums": light.sum(0), "one side": light.cumsum(0)}[shape]
    assert_same_beam(turn(camera(light + 0.03 * sums / sums.max(), noise=noise)), turn(light))


@pytest.mark.parametrize("dark", [-20, 0, 20])
def test_noise_that_is_clipped_at_zero_leaves_the_width(dark):
    found = assert_same_beam(camera(soft(), dark=dark, noise=30), soft(), 0.02)
    assert (found.dark, found.noise) == pytest.approx((dark, 30), abs=2)
    widths = [np.average(distance() ** 2, weights=each) ** 0.5 for each in (found.cleaned, soft())]
    assert widths[0] == pytest.approx(widths[1], rel=0.003)


@pytest.mark.parametrize("hole", [0, 20, 42])
@pytest.mark.parametrize("arms", [0, 1, 2])
def test_a_ring_or_a_beam_behind_a_spider_stays_whole(hole, arms):
    light = 1.0 * (distance() < 50) * (distance() >= hole)
    for offset in [ROWS - 60, COLUMNS - 94][:arms]:
        light *= np.abs(offset) > 2
    found = examine_near_field(camera(light, noise=20))
    assert found.radius == pytest.approx(50, rel=0.01)
    assert found.cleaned.sum() == pytest.approx(3000 * light.sum(), rel=0.01)


@pytest.mark.parametrize("column, level", [(175, 0.1), (175, 1.0), (150, 0.05)])
def test_a_ghost_that_matters_warns_and_a_region_settles_it(column, level):
    beam = 1.0 * (distance() < 30)
    image = camera(beam + level * (distance(72, column) < 19), noise=5)
    with pytest.warns(hx.AccuracyWarning, match=r"ghost.*region=\(column, row, radius\)"):
        hx.read_near_field(image)
    assert_same_beam(image, beam, region=(94, 72, 35))
    whole = examine_near_field(image, region=(120, 72, 78))
    assert whole.cleaned[72, column] == pytest.approx(3000 * level, abs=25)


def test_bright_spots_that_matter_warn_and_specks_settles_it():
    image = camera(soft() + 15 * (distance(80, 100) < 3))
    with pytest.warns(hx.AccuracyWarning, match='specks="keep"'):
        hx.read_near_field(image)
    assert_same_beam(image, soft(), specks="remove")
    kept = examine_near_field(image, specks="keep")
    assert kept.cleaned.max() == 48000
    assert kept.radius == pytest.approx(examine_near_field(soft()).radius, rel=0.01)


def test_wings_are_kept_below_the_noise_and_warn_where_they_are_lost():
    gaussian = soft(2, 22)
    assert_same_beam(camera(gaussian, 40000, noise=10), gaussian, 0.02)
    with pytest.warns(hx.AccuracyWarning, match=r"wings fade.* [789]% too low"):
        lost = hx.read_near_field(camera(gaussian, 200, 4))
    # Below half a level lies a twentieth of the field, of which rounding up restores a part.
    assert 0.9 < peak_intensity(lost) / peak_intensity(hx.read_near_field(gaussian)) < 0.93


def test_a_beam_that_lights_the_corners_warns_and_a_given_dark_level_is_used():
    image = camera(soft(2, 80))
    with pytest.warns(hx.AccuracyWarning, match="give (it as )?dark"):
        hx.read_near_field(image)
    stopped = examine_near_field(camera(soft(2, 80) * (distance() < 60)), dark=100)
    assert stopped.dark == 100 and stopped.cleaned.max() == 3000


@pytest.mark.parametrize("top", [4095, 3900])
def test_saturation_warns_whatever_a_stamp_holds(top):
    image = np.minimum(camera(soft(), 5000, noise=10), top)
    image[0, :4] = 60000
    with pytest.warns(hx.AccuracyWarning, match=f"saturated at {top}"):
        hx.read_near_field(image)


@pytest.mark.parametrize("radius", [700, 25])
def test_a_large_image_is_binned_as_far_as_its_beam_allows(radius):
    rows, columns = np.ogrid[:2100, :2200]
    light = 1.0 * (np.hypot(rows - 1000, columns - 1200) < radius)
    found = examine_near_field(camera(light, dark=0, noise=30))
    assert found.binning == (2 if radius > 100 else 1) and found.raw.shape == found.cleaned.shape
    assert found.binning * found.radius == pytest.approx(radius, abs=0.5 * found.binning)
    assert found.corner + found.binning * found.center == pytest.approx([1000, 1200], abs=1)
    assert found.cleaned.sum() * found.binning**2 == pytest.approx(3000 * light.sum(), rel=0.01)


def test_the_arguments_are_recorded_in_the_origin(tmp_path):
    np.save(tmp_path / "beam.npy", camera(soft()))
    given = {"diameter": 60, "dark": 100, "region": (94, 72, 60), "specks": "keep"}
    origin = hx.read_near_field(tmp_path / "beam.npy", **given).origin
    assert given.items() <= dict(origin.keys).items() and hash(origin)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"region": (1, 2)}, "region: .*three numbers"),
        ({"region": 40}, "region: .*three numbers"),
        ({"region": (94, 72, -3)}, "region: its radius"),
        ({"region": (900, 72, 30)}, "region: it lies outside"),
        ({"region": (10, 10, 8)}, "no beam"),
        ({"dark": 5000}, "no beam"),
        ({"dark": np.nan}, "dark"),
        ({"specks": "kep"}, "Did you mean 'keep'"),
    ],
)
def test_a_useless_argument_is_refused(arguments, message):
    with pytest.raises(hx.InputError, match=message):
        hx.read_near_field(camera(soft()), **arguments)


def test_the_quick_peak_intensity_is_that_of_a_pulse():
    beams = [hx.read_near_field(light) for light in (soft(2, 22), soft() * (distance() > 15))]
    pulse = {"energy": 30, "f_number": 3, "wavelength": 0.8, "duration": 25 * hx.units.fs}
    one, two = (
        hx.AperturePulse(profile=beam, **pulse, **hx.orientation(0)).peak_intensity
        / peak_intensity(beam)
        for beam in beams
    )
    assert one == pytest.approx(two, rel=3e-3)


def test_a_halo_or_a_remnant_of_background_warns():
    with pytest.warns(hx.AccuracyWarning, match="more faint light.*as region"):
        hx.read_near_field(camera(soft(), 200, 4) + (distance() < 60))


def test_random_images_are_right_or_warn_and_seldom_both():
    outcomes = [random_images.trial(seed) for seed in range(500, 520)]
    right = [each for each in outcomes if abs(each.error) <= random_images.TOLERANCE]
    assert all(each.warning for each in outcomes if each not in right)
    assert len(right) >= 16 and sum(bool(each.warning) for each in right) <= 2
