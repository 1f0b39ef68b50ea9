import numpy as np
import pytest
from support import CAMERA, CENTRE, ORION, attitudes, render, scene

from flightsw import Camera, Solver, find_stars, solve_image
from flightsw.solving.calibrate import calibrate
from flightsw.solving.tables import tables_for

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
    notes = " ".join(calibrate(CAMERA, [solve_image(image, CAMERA)], tables_for(CAMERA, "auto")).undetermined)
    assert "p2: hardly constrained" in notes
    assert "3 of the sensor's nine parts" in notes
