import numpy as np
import pytest
from support import CAMERA, FOCAL, attitudes, catalog, random_spots, scene

from flightsw import Solver
from flightsw.optics.camera import changed, lens_of
from flightsw.solving.methods import METHODS, new_kernel
from flightsw.solving.tables import tables_for
from flightsw_ext.match.sky import Sky
from flightsw_ext.match.verifier import Verifier
from flightsw_ext.methods.ndsia import dihedral_angles
from flightsw_ext.methods.planar_triangle import planar_features
from flightsw_ext.methods.spherical_triangle import spherical_features


def solved_share(solver, count, **conditions):
    rng, solved = np.random.default_rng(count), 0
    for attitude in attitudes(count, rng):
        spots, hip = scene(attitude, rng, **conditions)
        labels = solver.solve(spots).hip
        assert ((labels == hip) | (labels == -1)).all()
        solved += (labels > 0).sum() >= 4
    return solved / count


@pytest.mark.parametrize("method", METHODS)
def test_every_method_names_stars_and_only_rightly(method):
    solver, rng = Solver(CAMERA, method), np.random.default_rng(0)
    assert solved_share(solver, 100, false=2) >= (0.85 if method == "grid" else 0.95)
    in_line = np.c_[np.arange(20) * 40.0, np.full(20, 300), np.ones(20)]
    for spots in [in_line, random_spots(rng, 3), random_spots(rng, 4), random_spots(rng, 30), random_spots(rng, 900)]:
        assert not solver.solve(spots).solved


@pytest.mark.parametrize(
    "conditions",
    [{"focal": 0.9 * FOCAL}, {"focal": 1.1 * FOCAL, "axis": (10, -10)}, {"focal": 1.005 * FOCAL}, {"false": 50}],
)
def test_auto_holds_when_the_optics_are_wrong_or_the_frame_is_crowded(conditions):
    assert solved_share(Solver(CAMERA), 100, **{"false": 3, **conditions}) >= 0.97


def test_auto_fits_distortion_as_the_match_grows():
    assert solved_share(Solver(CAMERA), 60, k1=-0.15, focal=1.03 * FOCAL) >= 0.9


def test_pyramid_alone_refuses_a_wrong_focal_length():
    assert solved_share(Solver(CAMERA, "pyramid"), 60, focal=1.02 * FOCAL) == 0


def test_a_mirrored_camera_solves_mirrored_scenes():
    rng = np.random.default_rng(1)
    spots, hip = scene(attitudes(1, rng)[0], rng)
    assert np.array_equal(Solver(changed(CAMERA, mirrored=True)).solve(spots * (-1, 1, 1) + (1023, 0, 0)).hip, hip)


def test_triangle_features_against_other_formulas():
    corners = np.array([[0, 0, 1], [0.2, 0.01, 1], [-0.1, 0.05, 1]])
    corners /= np.linalg.norm(corners, axis=1, keepdims=True)
    a, b, c = (np.arccos(corners[i - 1] @ corners[i - 2]) for i in range(3))
    angles = [
        np.arccos((np.cos(x) - np.cos(y) * np.cos(z)) / (np.sin(y) * np.sin(z)))
        for x, y, z in [(a, b, c), (b, c, a), (c, a, b)]
    ]
    assert angles[0] > np.pi / 2
    assert dihedral_angles(corners.reshape(1, 9))[0] == pytest.approx(angles)
    area, moment = spherical_features(corners.reshape(1, 9))[0]
    assert area == pytest.approx(sum(angles) - np.pi)
    inside = np.random.default_rng(0).dirichlet(np.ones(3), 200_000) @ corners
    assert moment == pytest.approx(area * ((inside - corners.mean(axis=0)) ** 2).sum(axis=1).mean(), rel=0.03)
    assert planar_features(corners.reshape(1, 9))[0] == pytest.approx([area, moment], rel=0.03)


def test_sp_search_polygon_holds_its_cone_even_around_an_axis():
    tables = tables_for(CAMERA, "sp-search")
    search = new_kernel("sp-search", Verifier(Sky(tables), lens_of(CAMERA)))
    directions, ids = tables["stars.direction"], tables["stars.id"]
    for axis in np.r_[np.eye(3), -np.eye(3)]:
        first, second = np.sort(np.arccos(directions @ axis))[:2]
        assert search.polygon(axis, np.sin(0.99 * first)) == -1
        assert search.polygon(axis, np.sin((first + second) / 2)) == ids[np.argmax(directions @ axis)]
    assert search.polygon(catalog()[1][0] + (0, 0, 1e-4), 3e-4) == 32349  # Sirius
