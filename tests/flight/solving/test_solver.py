from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import CAMERA, FOCAL, ORION, attitudes, error_arcsec, pointing, random_spots, render, scene

from flightsw import InputError, Solver, solve_image
from flightsw.solving import photo


@pytest.mark.parametrize(("ra", "dec", "roll"), [(83, 0, 30), (0.001, -40, 359), (200, 88, 181), (290, -60, 90)])
def test_pointing_follows_the_conventions(ra, dec, roll):
    solution = Solver(CAMERA).solve(scene(pointing(ra, dec, roll), np.random.default_rng(0), noise=0)[0])
    assert (solution.ra_deg, solution.dec_deg, solution.roll_deg) == pytest.approx((ra, dec, roll), abs=0.003)


def test_north_is_up_and_east_is_left_at_roll_zero():
    north, east = pointing(90, 0).apply([[0, -1, 0], [-1, 0, 0]])
    assert (*north, *east) == pytest.approx((0, 0, 1, -1, 0, 0))


def test_an_unsolved_result_says_why():
    rng = np.random.default_rng(1)
    assert "only 0 usable spots" in Solver(CAMERA).solve([]).reason
    assert "only 3 usable spots" in Solver(CAMERA).solve(scene(ORION, rng)[0][:3]).reason
    assert (
        "pyramid and ndsia found no star pattern among 25 spots" in Solver(CAMERA).solve(random_spots(rng, 25)).reason
    )
    misfit = Solver(CAMERA, "pyramid").solve(scene(ORION, rng, focal=1.004 * FOCAL)[0])
    assert "camera model" in misfit.reason
    with pytest.raises(ValueError, match="no attitude"):
        _ = misfit.ra_deg


def test_bad_arguments():
    with pytest.raises(InputError, match="did you mean 'pyramid'"):
        Solver(CAMERA, "piramid")
    with pytest.raises(ValueError, match=r"shape \(N, 3\)"):
        Solver(CAMERA).solve(np.zeros((5, 2)))
    with pytest.raises(InputError, match="but the camera 1024 x 1024"):
        solve_image(np.zeros((50, 50), np.uint8), CAMERA)


def test_threads_can_share_a_solver():
    rng, solver = np.random.default_rng(2), Solver(CAMERA)
    scenes = [scene(attitude, rng, false=5)[0] for attitude in attitudes(200, rng)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(solver.solve, scenes))
    assert all(np.array_equal(one.hip, solver.solve(spots).hip) for one, spots in zip(together, scenes, strict=True))


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("error", [0.9, 1.1])
def test_a_picture_needs_only_a_rough_field_of_view(mirrored, error):
    rng = np.random.default_rng(3)
    image = render(scene(ORION, rng, false=10, k1=0.1, limit=6)[0], rng)
    solution = solve_image(image[:, ::-1] if mirrored else image, fov_deg=20.7 * error)
    assert solution.camera.mirrored == mirrored
    assert solution.camera.focal_length_px == pytest.approx(FOCAL, rel=1e-3)
    assert abs(error_arcsec(ORION, solution.quaternion)).max() < 30


def test_a_camera_fixes_the_handedness():
    rng = np.random.default_rng(4)
    image = render(scene(pointing(160, -50), rng)[0], rng)
    assert solve_image(image, CAMERA).solved
    assert "mirrored" in solve_image(image[:, ::-1], CAMERA).reason


def test_a_solver_that_has_met_shifted_optics_still_holds_a_sound_camera_fixed():
    solver, rng = Solver(CAMERA), np.random.default_rng(0)
    shifted = [solver.solve(scene(ORION, rng, focal=2850)[0]) for _ in range(2)]
    sound = solver.solve(spots := scene(ORION, rng)[0])
    assert [one.camera.focal_length_px for one in shifted] == pytest.approx([2850, 2850], abs=1)
    assert (sound.method, sound.camera) == ("pyramid", CAMERA)
    assert sound.quaternion.tolist() == Solver(CAMERA).solve(spots).quaternion.tolist()


def test_solve_image_learns_the_spot_afresh_when_the_focus_changes():
    rng, errors = np.random.default_rng(0), []
    for sigma in (1.0, 0.6, 2.2, 2.2, 1.4, 0.6, 1.0):
        image = render(scene(ORION, rng, noise=0)[0], rng, sigma=sigma, flux=3000, sky=300, dtype=np.uint16)
        errors.append(abs(error_arcsec(ORION, solve_image(image, CAMERA).quaternion)[:2]).max())
        solver = next(iter(photo._kept(CAMERA, "auto")._solvers.values()))
        assert solver._refiner.photometer.shape[0] == pytest.approx(np.hypot(sigma, 0.29), rel=0.25)
    assert max(errors) < 1
