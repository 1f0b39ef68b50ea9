"""tetra3rs on the same inputs, where it is installed."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from workloads import CAMERA, orbit, scenes, simulator

from flightsw import Solver, Tracker, find_stars
from flightsw.imaging.files import images_in

tetra3rs = pytest.importorskip("tetra3rs")
MODEL = tetra3rs.CameraModel(CAMERA.focal_length_px, CAMERA.width, CAMERA.height)


@pytest.fixture(scope="module")
def database():
    return tetra3rs.SolverDatabase.generate_from_gaia(
        max_fov_deg=21, star_max_magnitude=CAMERA.magnitude_limit, epoch_proper_motion_year=2026
    )


def centroids(spots):
    return np.c_[spots[:, :2] - CAMERA.centre, 10 ** (-0.4 * spots[:, 2])]


@pytest.mark.parametrize(("suite", "method"), [("nd1", "auto"), ("nd7", "ndsia")])
def test_peer_solve(against_peer, database, suite, method):
    def theirs(spots):
        return database.solve_from_centroids(spots, camera_model=MODEL)

    ours, inputs = Solver(CAMERA, method).solve, scenes(suite)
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


def pytest_generate_tests(metafunc):
    if "frame" in metafunc.fixturenames:
        folder = metafunc.config.getoption("--images")
        folders = [path for path in (Path(folder), *sorted(Path(folder).iterdir())) if path.is_dir()] if folder else []
        paths = [path for each_folder in folders for path in images_in(each_folder)]
        metafunc.parametrize(
            "frame", [8, 16, *paths], ids=lambda frame: getattr(frame, "name", f"rendered, {frame} bits")
        )


def test_peer_find_stars(against_peer, frame):
    if isinstance(frame, Path):
        picture = Image.open(frame)
        image = np.array(picture if picture.mode == "I;16" else picture.convert("L"))
    else:
        image = simulator(bits=frame).image(0)
    inputs = [(image,)] * 60
    against_peer(find_stars, inputs, lambda pixels: tetra3rs.extract_centroids_fast(pixels, threads=1), inputs)
