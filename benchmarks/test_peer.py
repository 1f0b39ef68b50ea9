"""tetra3rs on the same inputs, where it is installed."""

from pathlib import Path

import numpy as np
import pytest
from workloads import CAMERA, DEEP_CAMERA, deep_frames, orbit, scenes

from flightsw import Solver, Tracker, find_stars, solve_image
from flightsw.imaging.files import images_in, read_picture

tetra3rs = pytest.importorskip("tetra3rs")
MODEL = tetra3rs.CameraModel(CAMERA.focal_length_px, CAMERA.width, CAMERA.height)


@pytest.fixture(scope="module")
def database():
    return tetra3rs.SolverDatabase.generate_from_gaia(
        max_fov_deg=21, star_max_magnitude=CAMERA.magnitude_limit, epoch_proper_motion_year=2026
    )


def centroids(spots):
    return np.c_[spots[:, :2] - CAMERA.centre, 10 ** (-0.4 * spots[:, 2])]


@pytest.mark.parametrize("suite", ["nd1", "nd7"])
def test_peer_solve(against_peer, database, suite):
    def theirs(spots):
        return database.solve_from_centroids(spots, camera_model=MODEL)

    ours, inputs = Solver(CAMERA).solve, scenes(suite) * 3
    assert np.mean([ours(spots).solved and bool(theirs(centroids(spots))) for spots in inputs]) > 0.9
    against_peer(ours, [(spots,) for spots in inputs], theirs, [(centroids(spots),) for spots in inputs])


def test_peer_track(against_peer, database):
    def theirs(spots, hint):
        return database.solve_from_centroids(
            spots, camera_model=MODEL, attitude_hint=hint, hint_uncertainty_deg=0.1, strict_hint=True
        )

    hinted = [(centroids(spots), [w, -x, -y, -z]) for _, spots, (x, y, z, w) in orbit()]
    assert np.mean([bool(theirs(*arguments)) for arguments in hinted]) > 0.9
    against_peer(Tracker(CAMERA).step, [frame[:2] for frame in orbit()], theirs, hinted)


def their_fast(image):
    return tetra3rs.extract_centroids_fast(image, threads=1)


def their_sensitive(image):
    return tetra3rs.extract_centroids(image, threads=1)


IMAGE_WORK = {
    "find_stars": (find_stars, their_fast),
    "find_stars, sensitive": (lambda image: find_stars(image, sensitive=True), their_sensitive),
    "solve_image": (lambda image: solve_image(image, DEEP_CAMERA).ra_deg, their_fast),
}


@pytest.mark.parametrize("work", IMAGE_WORK)
def test_peer_rendered(against_peer, work):
    inputs = [(image,) for image in deep_frames()] * 5
    against_peer(IMAGE_WORK[work][0], inputs, IMAGE_WORK[work][1], inputs)


def pytest_generate_tests(metafunc):
    if "path" in metafunc.fixturenames:
        folder = metafunc.config.getoption("--images")
        folders = [path for path in (Path(folder), *sorted(Path(folder).iterdir())) if path.is_dir()] if folder else []
        metafunc.parametrize("path", [path for one in folders for path in images_in(one)], ids=lambda path: path.name)


def test_peer_find_stars(against_peer, path):
    inputs = [(read_picture(path).pixels,)] * 60
    against_peer(find_stars, inputs, their_fast, inputs)
