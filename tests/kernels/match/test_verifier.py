import numpy as np
import pytest
from support import CAMERA, CENTRE, FOCAL, NOISE, ORION, attitudes, error_arcsec, pointing, random_spots, scene

from flightsw import Solver
from flightsw.optics.camera import changed


def test_false_fixes_are_no_commoner_than_the_stated_chance():
    """At a chance loose enough to be met, and noise wide enough that accidents abound."""
    rng, camera = np.random.default_rng(0), changed(CAMERA, centroid_sigma_px=1.0)
    solver = Solver(camera, "pyramid", max_chance=0.1, effort=10)
    fixes = sum(solver.solve(random_spots(rng, 5)).solved for _ in range(3000))
    assert 1 <= fixes <= 0.1 * 3000


def test_no_star_is_named_in_random_or_mirrored_scenes():
    rng, solver = np.random.default_rng(1), Solver(CAMERA)
    for attitude in attitudes(100, rng):
        mirrored = scene(attitude, rng, false=2)[0] * (-1, 1, 1) + (1023, 0, 0)
        assert not solver.solve(mirrored).solved
        assert not solver.solve(random_spots(rng, 20)).solved


def test_stars_in_a_line_are_not_trusted_since_a_mirror_leaves_them_alone():
    rng, solver = np.random.default_rng(2), Solver(CAMERA, "pyramid")
    for attitude in attitudes(3000, rng):
        spots = scene(attitude, rng, noise=0)[0]
        first, second = np.triu_indices(len(spots), 1)
        along = spots[second, :2] - spots[first, :2]
        lengths = np.linalg.norm(along, axis=1)
        offsets = np.einsum("psx,px->ps", spots[:, :2] - spots[first, None, :2], along[:, ::-1] * (1, -1))
        in_line = abs(offsets) < 0.2 * lengths[:, None]
        for chosen in in_line[(in_line.sum(axis=1) == 4) & (lengths > 300)]:
            assert not solver.solve(spots[chosen]).solved
            return
    pytest.fail("no four stars in a line were found")


@pytest.mark.parametrize("zoom", [1.005, 0.98])
def test_a_cluster_and_one_far_star_cannot_bend_the_fit(zoom):
    """With the focal length off, the Pleiades fit alone, and one of the Hyades can be taken for its neighbour."""
    rng, solver = np.random.default_rng(3), Solver(CAMERA)
    for _ in range(150):
        attitude = pointing(rng.uniform(58, 66), rng.uniform(17, 24), rng.uniform(0, 360))
        spots, hip = scene(attitude, rng, false=3, focal=FOCAL * zoom)
        solution = solver.solve(spots)
        assert solution.stars >= 0.7 * (hip > 0).sum()
        assert ((solution.hip == hip) | (solution.hip == -1)).all()


def test_an_outlier_is_dropped_and_an_ambiguous_star_left_unnamed():
    rng = np.random.default_rng(4)
    spots, hip = scene(ORION, rng, noise=0.02)
    spots[0, 0] += 1.0
    spots[1, 0] += 0.26
    spots = np.r_[spots, [spots[1] - (0.52, 0, 0)]]
    solution = Solver(CAMERA).solve(spots)
    assert solution.hip[[0, 1, -1]].tolist() == [-1, -1, -1]
    assert np.array_equal(solution.hip[2:-1], hip[2:])


def test_a_merged_double_does_not_lend_its_name_to_a_spot_further_off(tables):
    row = tables["stars.blur"].argmax()
    (x, y, z), blur_px = tables["stars.direction"][row], tables["stars.blur"][row] * FOCAL
    spots = scene(pointing(*np.degrees([np.arctan2(y, x), np.arcsin(z)])), np.random.default_rng(0), noise=0)[0]
    double = np.linalg.norm(spots[:, :2] - CENTRE, axis=1).argmin()
    assert blur_px > 3 * NOISE
    assert Solver(CAMERA).solve(spots).hip[double] == tables["stars.id"][row]
    spots[double, 0] = CENTRE + 3 * blur_px
    assert Solver(CAMERA).solve(spots).hip[double] == -1


def test_nan_duplicate_and_off_sensor_spots_are_passed_over():
    rng = np.random.default_rng(5)
    spots, hip = scene(ORION, rng)
    rubbish = [
        [np.nan, 5, 1],
        [5, np.inf, 1],
        [-40, 9, 0],
        [1e300, -1e300, 0],
        [CENTRE, CENTRE, np.nan],
        [9, 9, -np.inf],
    ]
    solution = Solver(CAMERA).solve(np.r_[spots, rubbish, spots + np.array([0, 0, 1])])
    assert np.array_equal(solution.hip, np.r_[hip, [-1] * (len(rubbish) + len(hip))])


def test_surplus_spots_are_dropped_faintest_first_and_reported():
    rng = np.random.default_rng(6)
    spots, _ = scene(ORION, rng)
    solution = Solver(CAMERA).solve(np.r_[random_spots(rng, 5000) + np.array([0, 0, 9]), spots])
    assert solution.dropped_spots == 5000 + len(spots) - 512
    assert abs(error_arcsec(ORION, solution.quaternion)).max() < 60


@pytest.mark.parametrize(("zoom", "axis"), [(1, (0, 0)), (1.02, (9, -9))])
def test_covariance_is_honest(zoom, axis):
    rng, solver = np.random.default_rng(7), Solver(CAMERA, "pyramid" if zoom == 1 else "ndsia")
    scores = []
    for attitude in attitudes(300, rng):
        solution = solver.solve(scene(attitude, rng, focal=FOCAL * zoom, axis=axis)[0])
        if solution.stars >= 14:
            error = np.radians(error_arcsec(attitude, solution.quaternion) / 3600)
            scores.append(error @ np.linalg.solve(solution.covariance_rad2, error))
    assert 1.9 < np.median(scores) < 2.9  # chi-square with three degrees of freedom: 2.37
