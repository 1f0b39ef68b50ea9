"""Pictures as people really take them. benchmarks/blind.py has many more of each kind."""

import json
import struct
from datetime import UTC, datetime

import numpy as np
import PIL.Image
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from support import ORION, cli

from flightsw import Camera, InputError, Solver, read_image, solve_image
from flightsw.cli.wcs import write_wcs
from flightsw.imaging.files import read_picture
from flightsw.imaging.sky_regions import covered_share
from flightsw.optics import rotation
from flightsw.solving.residual_field import fit_residual_field
from flightsw.sources.opening import open_source
from flightsw.sources.source import Wanted
from hil.sky.photographs import photograph, stars_in_view

SIZE, ATTITUDE = (960, 720), tuple(ORION.as_quat())
ACROSS, DOWN = np.meshgrid(*(np.linspace(0, 1, side) for side in SIZE))
WIDE = Camera.from_fov(*SIZE, 50, distortion=(-0.06, 0, 0, 0, 0))


def picture(camera=WIDE, attitude=ATTITUDE, **clutter):
    return photograph(camera, attitude, np.random.default_rng(0), **clutter)


def errors_px(solution, camera, pixels):
    truth = camera.unproject(pixels) @ rotation.matrix_of(ATTITUDE).T
    return np.linalg.norm(solution.directions_of(pixels) - truth, axis=1) * camera.focal_length_px


def test_a_caption_leaves_stars_named_all_over_the_picture():
    solution = solve_image(picture(caption_lines=8))
    assert covered_share(solution.spots[solution.hip >= 0, :2], SIZE) > 0.85
    assert errors_px(solution, WIDE, [(0, 0), (959, 0), (0, 719), WIDE.centre]).max() < 1


@pytest.mark.parametrize("ground_level", [0, 60])
@pytest.mark.parametrize("ground", [abs(DOWN - 0.3) > 0.15, ACROSS + DOWN > 0.85], ids=["band", "corner"])
def test_sky_is_found_among_lamps_and_the_far_corner_is_as_uncertain_as_is_said(ground, ground_level):
    solution = solve_image(picture(ground=ground, ground_level=ground_level, lamps=500))
    assert errors_px(solution, WIDE, solution.spots[solution.hip >= 0, :2]).max() < 1
    assert errors_px(solution, WIDE, [(959, 719)])[0] < 4 * solution._corner_sigma_px


def test_a_small_fisheye_circle_off_centre():
    camera = Camera(width=960, height=720, focal_length_px=150, axis_px=(580, 300), projection="fisheye")
    solution = solve_image(picture(camera))
    assert solution.camera.axis == pytest.approx((580, 300), abs=3)
    assert errors_px(solution, camera, [(580, 300), (400, 300)]).max() < 0.5


def test_a_residual_field_is_fitted_only_where_there_is_one():
    rng = np.random.default_rng(0)
    pixels, noise = rng.uniform(0, 1000, (150, 2)), rng.normal(0, 0.2, (150, 2))
    assert fit_residual_field(pixels, noise, 1000) is None
    field, places = fit_residual_field(pixels, noise + 2 * np.sin(pixels / 150), 1000), rng.uniform(100, 900, (50, 2))
    assert abs(field.at(places) - 2 * np.sin(places / 150)).max() < 0.4


@pytest.mark.parametrize(
    ("clutter", "cause"),
    [({"caption_lines": 12}, "top left"), ({"ground": DOWN > 0.7, "lamps": 40}, "bottom centre")],
)
def test_a_refusal_says_what_was_seen_and_that_time_ran_out(clutter, cause):
    reason = solve_image(picture(attitude=None, **clutter), fov_deg=40, time_limit_s=0.001).reason
    assert cause in reason and "near 40 degrees" in reason and "time limit" in reason


@pytest.mark.process
def test_the_command_says_when_stars_cover_only_a_part(tmp_path):
    PIL.Image.fromarray(picture(ground=DOWN > 0.25)).save(tmp_path / "band.png")
    run = cli("solve", tmp_path / "band.png", "--json", "--time-limit", 100, check=True)
    assert json.loads(run.stdout)["covered_share"] < 0.3
    assert "at the corners one sigma is" in run.stderr


@pytest.mark.parametrize("card", ["XPIXSZ  =                 3,75", "CONTINUE  17"])
def test_a_malformed_card_is_skipped_and_the_binning_is_read(tmp_path, card):
    pixels, header = np.arange(600, dtype=np.uint16).reshape(20, 30), {"XBINNING": 1, "YBINNING": 2, "OBJECT": "M42"}
    fits.writeto(path := tmp_path / "a.fits", pixels, fits.Header(header | {"SPARE": 1}))
    data = path.read_bytes()
    start = data.index(b"SPARE")
    path.write_bytes(data[:start] + card.ljust(80).encode() + data[start + 80 :])
    read = read_picture(path)
    assert np.array_equal(read.pixels, pixels)
    assert (read.pixel_aspect, len(read.warnings)) == (0.5, 1)


@pytest.mark.parametrize(
    ("fov_deg", "lens", "is_exact"),
    [
        (100, {"distortion": (-0.12, 0.03, 1e-3, -1e-3, 0)}, True),
        (170, {"projection": "fisheye", "distortion": (-0.03, 0, 0, 0, 2e-3, 1e-3)}, True),
        (118, {"distortion": (0.9, 0, 0, 0, 0, 0, 0, 0)}, None),
    ],
)
def test_the_wcs_follows_a_wide_lens_both_ways_or_says_that_it_cannot(tmp_path, fov_deg, lens, is_exact):
    camera = Camera.from_fov(*SIZE, fov_deg, centroid_sigma_px=0.1, **lens)
    solution = Solver(camera).solve(stars_in_view(camera, ATTITUDE, 3.5))
    warning = write_wcs(tmp_path / "a.wcs", solution, bottom_up=False)
    wcs, pixels = (
        WCS(fits.Header.fromfile(tmp_path / "a.wcs")),
        np.random.default_rng(0).uniform(0, SIZE, (2000, 2)) - 0.5,
    )
    pixels = pixels[camera.unproject(pixels)[:, 2] > 0].clip(0, np.array(SIZE) - 1)
    directions = wcs.pixel_to_world(*pixels.T).cartesian.xyz.value.T
    back = wcs.sip_foc2pix(wcs.sip_pix2foc(pixels, 0), 0)
    worst_px = max(abs(solution.pixels_of(directions) - pixels).max(), abs(back - pixels).max() / 2)
    assert (worst_px < 0.1) == (warning is None)
    assert warning is None or not is_exact


@pytest.mark.parametrize("order", ["<u2", ">u2"])
def test_a_ser_video_has_its_own_times_whichever_way_its_bytes_run(tmp_path, order):
    frames = np.random.default_rng(0).normal(1000, 10, (3, 20, 30)).astype(order)
    ticks = 630_822_816_000_000_000 + np.array([0, 2_500_000, 12_500_000])  # .NET's count for 1 January 2000
    header = struct.pack("<14s7i120x2q", b"LUCAM-RECORDER", 0, 0, 0, 30, 20, 12, 3, 0, 0)
    (path := tmp_path / "a.ser").write_bytes(header + frames.tobytes() + ticks.astype("<i8").tobytes())
    source = open_source(str(path), Wanted())
    exposures = list(iter(lambda: source.read(1), None))
    assert np.array_equal([exposure.image for exposure in exposures], frames)
    assert [exposure.time_s for exposure in exposures] == [0, 0.25, 1.25]
    assert source.date_at_zero == datetime(2000, 1, 1, tzinfo=UTC)
    assert np.array_equal(read_image(path), frames[0])
    path.write_bytes(header + frames.tobytes()[:100])
    with pytest.raises(InputError, match="no whole frame"):
        read_image(path)
