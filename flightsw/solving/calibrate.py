"""Calibration from sky images: one camera and an attitude for each image, fitted together.

Every term has a prior, so one that the images cannot fix stays where it was rather than run wild.
After the first fit the images are matched again with the better camera, which reaches further out.
"""

import math
from typing import NamedTuple

import numpy as np

from firmware_tables.errors import InputError
from firmware_tables.image import Tables
from flightsw.optics import rotation
from flightsw.optics.camera import Camera, changed, shifted
from flightsw.optics.rotation import Doubles, Quaternion
from flightsw.solving import optics
from flightsw.solving.matches import Matches, matches_of
from flightsw.solving.solution import Solution
from flightsw.solving.solver import Solver
from flightsw.solving.tables import depth_of
from flightsw_ext.attitude.wahba import attitude

TERMS = ("focal length", "axis x", "axis y", "k1", "k2", "p1", "p2")
_TANGENTIAL_PRIOR = 1e-3
_DETERMINED = 0.5  # a term's sigma over its prior's
_ITERATIONS = 8
_OUTLIER_SIGMAS = 4
_NOISE_MARGIN = 1.25  # real centroid errors have longer tails than a Gaussian


class View(NamedTuple):
    matches: Matches
    residuals: Doubles  # of the stars kept


class Calibration(NamedTuple):
    camera: Camera
    views: list[View]
    sigmas: Doubles  # of the TERMS; the focal length's is in pixels
    undetermined: list[str]  # sentences

    @property
    def rms_px(self) -> float:
        return rms_of(np.vstack([view.residuals for view in self.views]))


def rms_of(residuals: Doubles) -> float:
    return math.sqrt(np.square(residuals).sum(axis=1).mean())


def _predicted(camera: Camera, quaternion: Quaternion, directions: Doubles) -> Doubles:
    return camera.project(directions @ rotation.matrix_of(quaternion))


def _attitude(camera: Camera, pixels: Doubles, directions: Doubles) -> Quaternion:
    return rotation.normalised(attitude("quest", camera.unproject(pixels), directions, 1)[0])


def _reduced_equations(view: View, camera: Camera, nudged: list[Camera], limit_px: float) -> tuple[View, Doubles]:
    """Refit the view's attitude. Returns it, and [Jacobian | residuals] for the camera with attitude projected out."""
    matches = view.matches
    # Outliers are judged at a fresh attitude, since the axis has moved since the last one.
    misses = matches.pixels - _predicted(
        camera, _attitude(camera, matches.pixels, matches.directions), matches.directions
    )
    kept = np.linalg.norm(misses, axis=1) < limit_px
    kept |= kept.sum() < 4
    pixels, directions = matches.pixels[kept], matches.directions[kept]
    quaternion = _attitude(camera, pixels, directions)
    base = _predicted(camera, quaternion, directions)
    turns = [_predicted(camera, rotation.turned(quaternion, 1e-6 * axis), directions) - base for axis in np.eye(3)]
    columns = [_predicted(other, quaternion, directions) - base for other in nudged] + [pixels - base]
    span = np.linalg.qr(np.reshape(turns, (3, -1)).T)[0]
    equations = np.reshape(columns, (len(columns), -1)).T
    return View(matches, pixels - base), equations - span @ (span.T @ equations)


def _fit(start: Camera, offsets: Doubles, views: list[View], priors: Doubles) -> tuple[Doubles, Doubles, list[View]]:
    """Gauss-Newton in units of the priors. Returns offsets, their sigmas in those units, and the views."""
    nudge, limit_px = 1e-4, math.inf
    for iteration in range(_ITERATIONS):
        nudged = [shifted(start, offsets + nudge * step) for step in np.diag(priors)]
        refitted = [_reduced_equations(view, shifted(start, offsets), nudged, limit_px) for view in views]
        views, equations = [view for view, _ in refitted], np.vstack([part for _, part in refitted])
        jacobian, residuals = equations[:, :-1] / nudge, equations[:, -1]
        freedom = max(len(residuals) - 3 * len(views) - len(priors), 1)
        variance = max(float(residuals @ residuals) / freedom, 1e-6)
        covariance = np.linalg.inv(jacobian.T @ jacobian / variance + np.eye(len(priors)))
        offsets = offsets + priors * (covariance @ (jacobian.T @ residuals / variance - offsets / priors))
        if iteration >= 3:
            limit_px = _OUTLIER_SIGMAS * math.sqrt(variance)
    return offsets, np.sqrt(covariance.diagonal()), views


def _view(solution: Solution, tables: Tables) -> View:
    return View(matches_of(solution, tables), np.empty((0, 2)))


def _shortcomings(camera: Camera, views: list[View], relative_sigmas: Doubles) -> list[str]:
    notes = []
    if loose := [term for term, sigma in zip(TERMS, relative_sigmas, strict=True) if sigma > _DETERMINED]:
        notes.append(f"{', '.join(loose)}: hardly constrained, and left near the default; add images of other fields")
    pixels = np.vstack([view.matches.pixels for view in views])
    seen = np.histogram2d(pixels[:, 0], pixels[:, 1], bins=3, range=[(0, camera.width), (0, camera.height)])[0]
    if empty := int((seen == 0).sum()):
        notes.append(f"distortion in {empty} of the sensor's nine parts, where no star fell: it is extrapolated there")
    return notes


def calibrate(start: Camera, solutions: list[Solution], tables: Tables) -> Calibration:
    """Refine `start` from solved images of one size."""
    if len({solution.camera.mirrored for solution in solutions}) > 1:
        raise InputError("some of the images are mirrored and some are not; calibrate from one camera at a time")
    focal = float(np.median([solution.camera.focal_length_px for solution in solutions]))
    start = changed(start, focal_length_px=focal, mirrored=solutions[0].camera.mirrored)
    priors = np.array([*optics.rough(start).prior_sigmas, _TANGENTIAL_PRIOR, _TANGENTIAL_PRIOR])
    views = [_view(solution, tables) for solution in solutions]
    offsets, sigmas, views = _fit(start, np.zeros(len(TERMS)), views, priors)

    def camera_from(views: list[View]) -> Camera:
        noise = _NOISE_MARGIN * rms_of(np.vstack([view.residuals for view in views])) / math.sqrt(2)
        return changed(shifted(start, offsets), centroid_sigma_px=round(min(max(noise, 0.02), 10), 3))

    solver = Solver(camera_from(views), tables=tables, effort=10)
    again = [solver.solve(solution.spots) for solution in solutions]
    views = [
        _view(new, tables) if new.stars > len(view.residuals) else view for new, view in zip(again, views, strict=True)
    ]
    offsets, sigmas, views = _fit(start, offsets, views, priors)
    camera = camera_from(views)
    notes = _shortcomings(camera, views, sigmas)
    depth = round(float(np.percentile(np.concatenate([view.matches.magnitudes for view in views]), 95)) + 0.2, 1)
    if depth >= tables.spec.magnitude_limit:
        notes.append(
            f"the depth: the images reach past magnitude {depth_of(start):g}, which is all that this field needs"
        )
    camera = changed(camera, magnitude_limit=max(min(depth, tables.spec.magnitude_limit), 1))
    return Calibration(camera, views, sigmas * priors * [camera.focal_length_px, 1, 1, 1, 1, 1, 1], notes)
