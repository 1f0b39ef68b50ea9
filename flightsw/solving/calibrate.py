"""Calibration from sky images: one lens and an attitude for each image, fitted together.

After the first fit the images are matched again with the better camera, which reaches further out.
"""

import math
from typing import NamedTuple

import numpy as np

from firmware_tables.errors import InputError
from firmware_tables.image import Tables
from flightsw.optics.camera import Camera, changed, nearest_possible
from flightsw.optics.rotation import Doubles
from flightsw.solving.image_solver import ImageSolver
from flightsw.solving.lens_choice import choose_lens
from flightsw.solving.lens_fit import TERMS, FittedView, LensFit
from flightsw.solving.lens_states import commonest_state
from flightsw.solving.matches import matches_of
from flightsw.solving.solution import Solution
from flightsw.solving.tables import covers, depth_of, tables_for

_DETERMINED = 0.5  # a term's sigma over its prior's
_NOISE_MARGIN = 1.25  # real centroid errors have longer tails than a Gaussian


class SkyCalibration(NamedTuple):
    camera: Camera
    views: list[FittedView]
    sigmas: Doubles  # of the TERMS, and 0 for one that was held; the focal length's is in pixels
    notes: list[str]  # sentences on what the stars left open
    rows: list[int]  # the indices of the given solutions that `views` come from
    other_focal: float  # the fraction by which the focal length differs in the solutions that were left out

    @property
    def rms_px(self) -> float:
        return rms_of(np.vstack([view.residuals for view in self.views]))


def rms_of(residuals: Doubles) -> float:
    return math.sqrt(np.square(residuals).sum(axis=1).mean())


def _shortcomings(camera: Camera, views: list[FittedView], relative_sigmas: Doubles) -> list[str]:
    notes = []
    if loose := [term for term, sigma in zip(TERMS, relative_sigmas, strict=True) if sigma > _DETERMINED]:
        notes.append(
            f"the stars hardly fix {', '.join(loose)}, so the default is nearly kept; add images of other fields"
        )
    pixels = np.vstack([view.matches.pixels for view in views])
    seen = np.histogram2d(pixels[:, 0], pixels[:, 1], bins=3, range=[(0, camera.width), (0, camera.height)])[0]
    if empty := int((seen == 0).sum()):
        notes.append(f"no star fell in {empty} of the sensor's nine parts, so the distortion is extrapolated there")
    return notes


def _with_noise(fit: LensFit) -> Camera:
    return changed(fit.camera, centroid_sigma_px=round(min(max(_NOISE_MARGIN * math.sqrt(fit.variance), 0.02), 10), 3))


def calibrate(given: Camera | None, solutions: list[Solution], tables: Tables) -> SkyCalibration:
    """From solved images of one size. With no camera to start from, the stars choose the projection."""
    if len({solution.camera.mirrored for solution in solutions}) > 1:
        raise InputError("some of the images are mirrored and some are not; calibrate from one camera at a time")
    best = max(solutions, key=lambda solution: solution.stars).camera
    focal = float(np.median([solution.camera.focal_length_px for solution in solutions]))
    start = given or Camera(
        width=best.width,
        height=best.height,
        focal_length_px=best.focal_length_px,
        projection=best.projection,
        pixel_aspect=best.pixel_aspect,
    )
    start = nearest_possible(changed(start, mirrored=best.mirrored), [math.log(focal / start.focal_length_px)])
    matches = [matches_of(solution, tables) for solution in solutions]
    fit = choose_lens(start, matches, lambda fit: fit, is_known=given is not None).fit
    wide_enough = tables if covers(tables, fit.camera) else tables_for(fit.camera, "auto")
    solver = ImageSolver(_with_noise(fit), effort=10, tables=wide_enough)
    for number, (solution, view) in enumerate(zip(solutions, fit.views, strict=True)):
        if (again := solver.solve_picture(solution.spots, None, solution._displacement)).stars > len(view.residuals):
            matches[number] = matches_of(again, wide_enough)
    fit = choose_lens(fit.start, matches, lambda fit: fit, is_known=given is not None).fit
    rows, other_focal = commonest_state(fit)
    if len(rows) < len(matches):
        matches = [matches[row] for row in rows]
        fit = choose_lens(fit.start, matches, lambda fit: fit, is_known=True).fit
    camera, sigmas = _with_noise(fit), np.sqrt(fit.covariance.diagonal()) * (fit.priors > 0)
    notes = _shortcomings(camera, fit.views, sigmas)
    depth = round(float(np.percentile(np.concatenate([one.magnitudes for one in matches]), 95)) + 0.2, 1)
    if depth >= (needed := depth_of(start)):
        notes.append(f"the images show stars fainter than magnitude {needed:g}, but this field of view needs no more")
    camera = changed(camera, magnitude_limit=max(min(depth, needed), 1))
    sigmas *= fit.priors * [camera.focal_length_px, *[1] * (len(TERMS) - 1)]
    return SkyCalibration(camera, fit.views, sigmas, notes, rows, other_focal)
