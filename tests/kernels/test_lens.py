import numpy as np
import pytest

from flightsw import Camera

DISTORTION = (-0.28, 0.09, 0.002, -0.001, 0.01)
CAMERA = Camera(
    width=1280, height=960, focal_length_px=1100, pixel_aspect=1.01, axis_px=(650, 470), distortion=DISTORTION
)


def test_projection_is_opencvs():
    cv2 = pytest.importorskip("cv2")
    rays = np.c_[np.random.default_rng(0).uniform(-0.5, 0.5, (200, 2)), np.ones(200)]
    matrix = np.array([[1100, 0, 650], [0, 1111, 470], [0, 0, 1.0]])
    expected = cv2.projectPoints(rays, np.zeros(3), np.zeros(3), matrix, np.array(DISTORTION))[0][:, 0]
    assert CAMERA.project(rays) == pytest.approx(expected, abs=1e-8)


def test_unproject_inverts_project():
    pixels = np.random.default_rng(1).uniform(0, (1280, 960), (500, 2))
    assert CAMERA.project(CAMERA.unproject(pixels)) == pytest.approx(pixels, abs=1e-6)


def test_rays_behind_the_lens_or_past_its_model_have_no_pixel():
    barrel = Camera(width=1000, height=1000, focal_length_px=2000, distortion=(-0.3, 0, 0, 0, 0))
    assert np.isnan(barrel.project([[0, 0, -1], [1.8, 0, 1]])).all()
