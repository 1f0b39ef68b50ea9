"""The kernels that read a sensor's buffer, against one pixel at a time in Python, and against SciPy."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.special import erf

from flightsw import InputError, RawImage, find_stars
from flightsw.imaging.raw import RawLayout, grey_part, raw_image
from flightsw_ext.detect.defects import DefectMap
from flightsw_ext.detect.photometer import Photometer
from flightsw_ext.detect.raw import Binner
from hil.sky.raw_frames import packed_bytes

WIDTH, HEIGHT = 84, 22
LAYOUTS = [(f"{bits}{packing}", bits) for bits in (10, 12, 14) for packing in ("", "_CSI2P")]
LAYOUTS += [("8", 8), ("16", 16), ("16", 10)]


def by_the_standard(pixels, name, bits, padding):
    """MIPI CSI-2: each pixel's high byte, and after each group its low bits, the first pixel's lowest."""
    rows, low = [], bits - 8
    for row in pixels.tolist():
        if "CSI2P" in name:
            count, data = (2 if bits == 12 else 4), b""
            for group in (row[start : start + count] for start in range(0, len(row), count)):
                lows = sum(value % 2**low << place * low for place, value in enumerate(group))
                data += bytes(value >> low for value in group) + lows.to_bytes(count * low // 8, "little")
        else:
            data = b"".join((value << int(name) - bits).to_bytes(1 + (bits > 8), "little") for value in row)
        rows.append(data + b"\xff" * padding)
    return np.frombuffer(b"".join(rows)[: -padding or None], np.uint8).copy(), len(rows[0])


@pytest.mark.parametrize("padding", [0, 7])
@pytest.mark.parametrize(("name", "bits"), LAYOUTS)
def test_every_layout_is_read_exactly(name, bits, padding):
    rng = np.random.default_rng(bits)
    pixels = rng.integers(0, 2**bits, (HEIGHT, WIDTH))
    data, stride = by_the_standard(pixels, name, bits, padding)
    mono, bayer = (RawImage(data, kind + name, WIDTH, HEIGHT, stride, bits=bits) for kind in ("R", "SGRBG"))
    blurred = ndimage.convolve(pixels, np.outer([1, 2, 1], [1, 2, 1]), mode="mirror") >> max(bits - 12, 0)
    assert np.array_equal(mono, pixels)
    assert np.array_equal(bayer, blurred)
    boxes = pixels.reshape(HEIGHT // 2, 2, -1, 2).sum(axis=(1, 3)) >> max(bits - 14, 0)
    assert np.array_equal(Binner(HEIGHT, WIDTH, 2).apply(bayer), boxes)
    for left, top in rng.integers(0, (WIDTH - 2, HEIGHT - 2), (30, 2)).tolist():
        width, height = rng.integers(2, (WIDTH - left + 1, HEIGHT - top + 1)).tolist()
        part = np.s_[top : top + height, left : left + width]
        assert np.array_equal(grey_part(bayer, left, top, width, height), blurred[part])
        cut = raw_image(data, RawLayout.named("R" + name, bits), (width, height), stride, left, top)
        assert np.array_equal(cut, pixels[part])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((bytes(100), "R8", 20, 20), "too short"),
        ((bytes(400), "R8", 20, 20, 19), "too short"),
        ((bytes(400), "RGB888", 20, 20), "not supported"),
        (("pixels", "R8", 20, 20), "the buffer"),
        ((bytes(400), "R8", 20.0, 20), "width"),
    ],
)
def test_a_buffer_that_is_not_as_described_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        RawImage(*arguments)


def mosaic_of_stars(colour, sigma_px):
    """64 stars, each at another place in the 2 x 2 cell, on a sky of another colour."""
    places = np.array([(24 + 32.25 * column, 24 + 32.25 * row) for column in range(8) for row in range(8)])
    across, down = (np.diff(erf((np.arange(289) - 0.5 - axis[:, None]) / sigma_px / 2**0.5)) / 2 for axis in places.T)
    light = 12000 * down.T @ across * np.tile([[colour[0], 1], [1, colour[1]]], (144, 144))
    counts = light + np.tile([[280, 300], [300, 260]], (144, 144)) + np.random.default_rng(0).normal(0, 1, light.shape)
    data = packed_bytes(counts.round().astype(np.uint16), RawLayout.named("R12_CSI2P"))
    return places, RawImage(data, "SRGGB12_CSI2P", 288, 288)


@pytest.mark.parametrize("colour", [(1.2, 0.25), (0.3, 1.1)])
def test_neither_a_stars_colour_nor_its_place_in_the_mosaic_moves_it(colour):
    places, image = mosaic_of_stars(colour, sigma_px=0.9)
    photometer = Photometer()
    photometer.look_at([(0, 0, image)], np.column_stack([places + 0.3, np.zeros((64, 3))]))
    assert photometer.learn(0.0)
    assert photometer.measure(0.0) == 64
    assert abs(photometer.results()[0][:, :2] - places).max() < 0.02
    found = find_stars(image)[:, :2]
    assert np.linalg.norm(places[:, None] - found, axis=2).min(axis=1).max() < 0.15


def test_a_survey_by_strips_of_a_raw_image_finds_its_hot_pixels():
    rng, defects, hot = np.random.default_rng(1), DefectMap(WIDTH, HEIGHT), [5 * WIDTH + 9, 11 * WIDTH + 60]
    for _ in range(4):
        counts = rng.normal(np.tile([[100, 400], [400, 60]], (HEIGHT // 2, WIDTH // 2)), 3).astype(np.uint16)
        counts.flat[hot] += 150
        image = RawImage(packed_bytes(counts, RawLayout.named("R10_CSI2P")), "SBGGR10_CSI2P", WIDTH, HEIGHT)
        for first in range(0, HEIGHT, 6):
            defects.survey_image(image, first, first + 6)
    assert defects.defects().tolist() == hot
