"""Solving a picture: ever more searching passes of star finding, and both handednesses when the camera is unknown."""

import math
from collections.abc import Callable
from datetime import datetime
from functools import cache
from typing import NamedTuple

import msgspec
import numpy as np

from firmware_tables.errors import InputError
from flightsw.imaging.frame import Window
from flightsw.imaging.stars import Image, find_broad_stars, find_sharp_stars, find_stars, find_stars_among_hits
from flightsw.optics import rotation
from flightsw.optics.camera import Camera, changed
from flightsw.optics.rotation import Doubles
from flightsw.solving import optics
from flightsw.solving.ladder import LEAST_STARS, MAX_CHANCE, Rung
from flightsw.solving.predicted_stars import StarPredictor
from flightsw.solving.refine import Outlook, Refiner
from flightsw.solving.solution import Solution
from flightsw.solving.solver import Solver, too_few
from flightsw.solving.tables import TableSource, tables_for
from flightsw_ext.attitude.wahba import attitude

_FITTED_TERMS = 8
_AS_MANY = 0.85  # stars as before refining, which drops a few that only rough centroids let pass
_PLENTY = 15  # stars; with fewer, the sensitive pass is run too in the hope of a firmer fit


class _Attempt(NamedTuple):
    finder: Callable[[Image], Doubles]
    effort: float
    blur: float = 1.0  # on the expected centroid noise


def _find_faint(image: Image) -> Doubles:
    return find_stars(image, sensitive=True)


def _find_broad(image: Image) -> Doubles:
    return find_broad_stars(image, max(2, round(max(image.shape) / 900)))


_ATTEMPTS = (
    _Attempt(find_stars, 4),
    _Attempt(_find_faint, 4),
    _Attempt(_find_broad, 10, blur=2.5),
    _Attempt(find_sharp_stars, 10),
    _Attempt(find_stars_among_hits, 10),
    _Attempt(_find_faint, 50),
    _Attempt(find_stars, 50),
)


class _ImageSolver(Solver):
    def _refined(self, image: Image, solution: Solution) -> Solution:
        """The latest solution, with its stars measured properly if the camera is as its file says."""
        camera, verifier = self._camera, self._ladder.verifier
        if solution.camera is not camera:
            return solution
        refiner = Refiner(verifier)
        refiner.configure(camera, StarPredictor(self._tables, camera), optics.fixed(camera).sigma_px, self._limits)
        outlook = Outlook(verifier.estimate(), [0.0], aberration=self._aberration)
        if not refiner.refine([Window(0, 0, image)], outlook, learn=True, others=solution.spots):
            return solution
        if verifier.stars < _AS_MANY * solution.stars:
            return solution
        refined = Solution(camera, self._aberration, refiner.spots, solution.method, *verifier.outcome())
        return msgspec.structs.replace(refined, chance=solution.chance, dropped_spots=solution.dropped_spots)


class _RoughSolver(_ImageSolver):
    """For a camera known only by its field of view: whichever method proposes, the verifier fits the optics."""

    def _rungs(self, method: str) -> list[Rung]:
        rough = optics.rough(self._camera)
        if method == "auto":
            return [Rung("pyramid", rough, 0.1), Rung("ndsia", rough, 0.9)]
        return [Rung(method, rough, 1.0)]

    def _axis_reach_px(self) -> float:
        return math.inf  # the attitude is given about the image centre, wherever the axis lies


def _about_centre(solution: Solution) -> Solution:
    """One picture hardly fixes the optical axis, so the attitude is given about the pixel that the user knows.

    Its covariance is then free of the axis's, and takes the centroid noise from the residuals.
    """
    assert solution.quaternion is not None and solution.rms_px is not None
    rays = solution.camera.unproject(solution.spots[solution.hip >= 0, :2])
    noise_px = solution.rms_px * math.sqrt(len(rays) / max(2 * len(rays) - _FITTED_TERMS, 1))
    covariance = attitude("quest", rays, rays, max(noise_px, 0.01) / solution.camera.focal_length_px)[1]
    x, y, z = solution.camera.unproject([solution.camera.centre])[0]
    shortest_turn = np.array([-y, x, 0, 1 + z]) / np.sqrt(2 + 2 * z)
    quaternion = np.array(rotation.multiply(solution.quaternion, shortest_turn))
    centred = {"quaternion": quaternion, "covariance_rad2": covariance, "_about_fitted_axis": solution.quaternion}
    return msgspec.structs.replace(solution, **centred)


def solve_image(
    image: Image,
    camera: Camera | None = None,
    *,
    fov_deg: float | None = None,
    method: str = "auto",
    tables: TableSource = None,
    date: datetime | None = None,
) -> Solution:
    """Solve a 2-D uint8 or uint16 image, given either a camera or a field of view that is within 10%.

    With `fov_deg`, a mirrored image is recognised (see `solution.camera.mirrored`), and the quaternion's +Z
    is the image centre.
    """
    image = np.asarray(image)
    spots_by = cache(lambda finder: finder(image))
    spots_by(find_stars)
    height, width = image.shape
    if camera and fov_deg is None:
        if (camera.width, camera.height) != (width, height):
            raise InputError(f"the image is {width} x {height} pixels, but the camera {camera.width} x {camera.height}")
        cameras, kind = [camera], _ImageSolver
    elif fov_deg is not None and camera is None:
        cameras, kind = [Camera.from_fov(width, height, fov_deg, mirrored=flip) for flip in (False, True)], _RoughSolver
    else:
        raise InputError("give either a camera or a field of view")
    image_tables = tables_for(cameras[0], method, tables)
    chance = MAX_CHANCE / (len(_ATTEMPTS) * len(cameras))

    def attempt(how: _Attempt, guess: Camera) -> Solution:
        if how.blur != 1:
            guess = changed(guess, centroid_sigma_px=min(how.blur * optics.fixed(guess).sigma_px, 10))
        solver = kind(guess, method, tables=image_tables, max_chance=chance, effort=how.effort, date=date)
        solution = solver.solve(spots_by(how.finder))
        return solver._refined(image, solution) if solution.solved else solution

    for how in _ATTEMPTS:
        for guess in cameras:
            solution = attempt(how, guess)
            if solution.solved:
                if solution.stars < _PLENTY and how.finder is find_stars:
                    solution = max(solution, attempt(_ATTEMPTS[1], guess), key=lambda found: found.stars)
                return solution if camera else _about_centre(solution)
    solution = attempt(_ATTEMPTS[1], cameras[0])
    return msgspec.structs.replace(solution, reason=_why(solution, len(spots_by(find_stars)), fov_deg))


def _why(last: Solution, clear_spots: int, fov_deg: float | None) -> str:
    most = max(clear_spots, len(last.spots))
    if most < LEAST_STARS:
        return too_few(most)
    found = f"found {clear_spots} clear spots, and {len(last.spots)} with the sensitive pass"
    if fov_deg is None:
        return f"{found}; {last.reason}"
    advice = "lengthen the exposure or raise the gain" if clear_spots < 10 else "give --dark if many are hot pixels"
    return (
        f"{found}, but no star pattern at a field of view within about 14% of {fov_deg:g} degrees, mirrored or not; "
        f"check that this is the angle across the image's width, and {advice}"
    )
