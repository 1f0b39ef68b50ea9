import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import CAMERA, CENTRE, FOCAL, ORION, attitudes, cli, render, scene

from flightsw import Camera, Solver, find_stars, solve_image
from flightsw.solving.calibrate import calibrate
from flightsw.solving.survey import Survey
from flightsw.solving.tables import tables_for
from hil.sky.ground_tests import Night

START = Camera.from_fov(1024, 1024, 48, epoch=2026)


def images(count, limit):
    rng = np.random.default_rng(0)
    lens = {"focal": 1100, "axis": (12, -20), "k1": -0.08, "limit": limit}
    return [render(scene(attitude, rng, **lens)[0], rng, flux=250) for attitude in attitudes(count, rng)]


def test_finds_the_lens_within_its_stated_uncertainty():
    pictures = images(5, 4.0)
    result = calibrate(START, [solve_image(image, START) for image in pictures], tables_for(START, "auto"))
    camera = result.camera
    errors = np.subtract(
        [camera.focal_length_px, *camera.axis, *camera.distortion[:4]], [1100, CENTRE + 12, CENTRE - 20, -0.08, 0, 0, 0]
    )
    assert (abs(errors) < 3.5 * result.sigmas[:7]).all()
    assert result.sigmas[0] < 0.3
    assert camera.centroid_sigma_px == pytest.approx(0.15, abs=0.04)
    assert camera.magnitude_limit == pytest.approx(4.1, abs=0.15)
    assert all(Solver(camera, "pyramid").solve(find_stars(image)).solved for image in pictures)


def test_outliers_are_left_out_and_the_rest_kept():
    rng, solver = np.random.default_rng(1), Solver(START)
    scenes = [scene(attitude, rng, focal=1100, axis=(12, -20), k1=-0.08, limit=4)[0] for attitude in attitudes(6, rng)]
    for spots in scenes:
        spots[:2, 0] += 1.2
    result = calibrate(START, [solver.solve(spots) for spots in scenes], tables_for(START, "auto"))
    assert result.rms_px == pytest.approx(0.12 * np.sqrt(2), abs=0.025)
    left_out = [len(view.matches.hip) - len(view.residuals) for view in result.views]
    assert 1 <= max(left_out) <= 3, "the verifier has already dropped some of the twelve"


def test_says_what_one_half_blocked_image_leaves_open():
    rng = np.random.default_rng(0)
    image = render(scene(ORION, rng, noise=0.2)[0], rng)
    image[:, 600:] = 30
    notes = " ".join(calibrate(CAMERA, [solve_image(image, CAMERA)], tables_for(CAMERA, "auto")).notes)
    assert "the stars hardly fix" in notes and "p2" in notes
    assert "3 of the sensor's nine parts" in notes


def test_views_from_a_refocused_lens_are_told_apart(tables):
    rng = np.random.default_rng(0)
    focals = [FOCAL] * 5 + [1.004 * FOCAL] * 3
    views = [
        Solver(CAMERA).solve(scene(one, rng, focal=focal)[0])
        for one, focal in zip(attitudes(8, rng), focals, strict=True)
    ]
    result = calibrate(CAMERA, views, tables)
    assert (result.rows, result.other_focal) == ([0, 1, 2, 3, 4], pytest.approx(0.004, rel=0.1))
    assert result.camera.focal_length_px == pytest.approx(FOCAL, abs=1)
    assert calibrate(CAMERA, views[:5], tables).other_focal == 0


def test_a_fixed_camera_gathers_views_as_the_sky_turns(tables):
    survey, rng = Survey(CAMERA), np.random.default_rng(0)
    for minute in range(15):
        attitude = Rotation.from_rotvec([0, 0, minute / 4], degrees=True) * ORION
        survey.offer(Solver(CAMERA).solve(scene(attitude, rng)[0]), tables, 60 * minute)
    assert len(survey.solutions) == 5


@pytest.mark.process
def test_a_nights_table_gives_pixels_that_are_not_square_and_no_refraction(tmp_path):
    rows = [
        f"{utc},{x},{(y - 543.5) * 0.91 + 495},{mag}"
        for utc, spots in Night(altitude_deg=20, frames=12, period_s=900).spots()
        for x, y, mag in spots
    ]
    (tmp_path / "night.csv").write_text("\n".join(["utc,x,y,mag", *rows]))
    options = ["--size", "1456x991", "--fov", 18, "--site", "48.2,16.4,0", "--output", tmp_path / "camera.toml"]
    cli("calibrate", tmp_path / "night.csv", *options, check=True)
    camera = Camera.load(tmp_path / "camera.toml")
    assert (camera.pixel_aspect, camera.focal_length_px) == pytest.approx((0.91, 4596.4), rel=2e-4)
