"""Pictures from lenses that the solver is told nothing of. The lenses here are the textbook formulas."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from scipy.spatial.transform import Rotation
from support import ARCSEC, ORION, attitudes, catalog, error_arcsec, render

from flightsw import Camera, Tracker, solve_image
from flightsw.cli.wcs import write_wcs
from flightsw.imaging.passes import Passes
from flightsw.optics.camera_file import CameraKeys
from flightsw.solving.calibrate import calibrate
from flightsw.solving.unknown_camera import UnknownCamera
from hil.scenario import Scenario
from hil.sky.simulator import Simulator

SIZE, CENTRE = np.array([800, 600]), np.array([399.5, 299.5])
LENSES = {  # distance from the axis in focal lengths, at each angle from it
    "pinhole": np.tan,
    "wavy": lambda angle: angle * (1 + 0.53 * angle**2 - 0.16 * angle**4 - 0.23 * angle**6),  # as on a Pi camera
    "equidistant": lambda angle: angle,
    "equisolid": lambda angle: 2 * np.sin(angle / 2),
    "stereographic": lambda angle: 2 * np.tan(angle / 2),
}


def spots_of(attitude, fov_deg, lens="pinhole", limit=6.0, axis=CENTRE, aspect=1.0, seed=0, zoom=1.0):
    _, directions, magnitudes = catalog()
    rays, radius = attitude.inv().apply(directions), LENSES[lens]
    angles, focal = np.arccos(rays[:, 2]), zoom * 400 / radius(np.radians(fov_deg / 2))
    pixels = rays[:, :2] * (focal * radius(angles) / np.sin(angles))[:, None] * (1, aspect) + axis
    seen = (
        (angles < {"pinhole": 1.4, "wavy": 0.7}.get(lens, 1.7))
        & (magnitudes < limit)
        & (abs(pixels - CENTRE) < CENTRE - 3).all(axis=1)
    )
    return np.c_[pixels + np.random.default_rng(seed).normal(0, 0.1, pixels.shape), magnitudes][seen]


def picture(spots):
    shifted = spots - [0, 0, spots[:, 2].max() - 5]
    return render(shifted, np.random.default_rng(0), shape=SIZE[::-1], flux=300)


@pytest.fixture(scope="module")
def solve():
    solver = UnknownCamera("auto", None)
    return lambda spots, fov_deg=None: solver.solve(Passes((800, 600), spots), fov_deg, fov_deg is not None)


@pytest.mark.parametrize(
    ("lens", "fov_deg", "limit"),
    [
        ("pinhole", 19, 6.5),
        ("pinhole", 70, 4.5),
        ("equidistant", 110, 4),
        ("equisolid", 180, 3.3),
        ("stereographic", 140, 3.5),
    ],
)
def test_the_scale_and_projection_are_found_with_no_hint(tmp_path, lens, fov_deg, limit):
    solution = solve_image(picture(spots_of(ORION, fov_deg, lens, limit)))
    assert solution.camera.fov_deg == pytest.approx(fov_deg, rel=0.005)
    assert (solution.camera.projection == "pinhole") == (lens == "pinhole")
    assert (
        abs(error_arcsec(ORION, solution.quaternion)) < 5 * np.sqrt(solution.covariance_rad2.diagonal()) / ARCSEC
    ).all()
    write_wcs(tmp_path / "sky.wcs", solution, bottom_up=False)
    hip, directions, _ = catalog()
    x, y, z = directions[[hip.tolist().index(number) for number in solution.hip[solution.hip >= 0]]].T
    pixels = WCS(fits.getheader(tmp_path / "sky.wcs")).all_world2pix(
        np.degrees(np.c_[np.arctan2(y, x), np.arcsin(z)]), 0
    )
    assert np.percentile(np.linalg.norm(pixels - solution.spots[solution.hip >= 0, :2], axis=1), 90) < 0.6


def test_a_wrong_field_of_view_is_told_the_right_one():
    assert "give --fov 40, or leave" in solve_image(picture(spots_of(ORION, 40, limit=5)), fov_deg=70).reason


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 83, 123, 125])  # the last three begin on stars far from the axis
@pytest.mark.parametrize(
    ("fov_deg", "lens", "centre_ray"),
    [(30, {"axis": (799.5, 599.5), "zoom": 1386 / 1492.8}, (-400, -300, 1386)), (20, {"aspect": 0.98}, (0, 0, 1))],
    ids=["a corner of the frame", "resized on one axis"],
)
def test_crops_and_resizing_are_fitted_and_sigma_is_honest(solve, seed, fov_deg, lens, centre_ray):
    attitude = attitudes(1, np.random.default_rng(seed))[0]
    solution = solve(spots_of(attitude, fov_deg, limit=6.3, **lens), fov_deg).solution
    error = np.linalg.norm(
        solution.directions_of([CENTRE])[0] - attitude.apply(centre_ray / np.linalg.norm(centre_ray))
    )
    assert error < min(5 * np.sqrt(solution.covariance_rad2.diagonal()[:2].max()), 30 * ARCSEC)


def test_lights_that_outshine_the_stars_in_one_half_do_not_hide_them():
    spots, rng = spots_of(ORION, 30), np.random.default_rng(0)
    town = rng.uniform((5, 330, 0), (795, 595, 3), (300, 3))
    solution = solve_image(picture(np.r_[spots[spots[:, 1] < 290], town]), fov_deg=30)
    assert abs(error_arcsec(ORION, solution.quaternion)[:2]).max() < 100


def test_a_fisheye_is_calibrated_tracked_and_recalibrated(solve):
    found = [solve(spots_of(one, 150, "equisolid", 3.6)) for one in attitudes(3, np.random.default_rng(1))]
    camera = calibrate(None, [one.solution for one in found], found[0].tables).camera
    assert (camera.projection, camera.distortion[0]) == ("fisheye", pytest.approx(-1 / 24, abs=0.004))
    tracker = Tracker(camera)
    for frame in range(80):
        attitude = ORION * Rotation.from_rotvec(np.radians([0.2, 0.1, 0.1]) * frame)
        report = tracker.step(
            frame / 10, spots_of(attitude, 150, "equisolid", 3.6, seed=frame, zoom=1 + 0.01 * (frame > 20))
        )
        assert not report.valid or abs(error_arcsec(attitude, report.quaternion)).max() < 400
    assert (report.valid, report.mode) == (True, "TRACK")
    assert tracker.camera.focal_length_px == pytest.approx(1.01 * camera.focal_length_px, rel=1e-3)


def test_the_simulator_draws_through_a_fisheye():
    keys = CameraKeys(width=800, height=600, fov_deg=170, projection="fisheye", magnitude_limit=3)
    simulator = Simulator(Scenario(camera=keys))
    attitude = Rotation.from_quat(simulator.truth.attitude(0))
    drawn, expected = simulator.stars(0)[0], spots_of(attitude, 170, "equidistant", 3)
    assert np.linalg.norm(expected[:, None, :2] - drawn, axis=2).min(axis=1).max() < 0.5
    assert (
        abs(error_arcsec(attitude, solve_image(simulator.image(0), Camera(**keys.camera_fields())).quaternion)).max()
        < 60
    )


def test_an_ordinary_lens_with_wavy_distortion_is_not_called_a_fisheye(solve):
    found = [solve(spots_of(one, 51, "wavy", 5), 51) for one in attitudes(12, np.random.default_rng(2))]
    result = calibrate(None, [one.solution for one in found], found[0].tables)
    assert (result.camera.projection, result.rms_px < 0.2) == ("pinhole", True)
