"""Solving spots from a lens that is only guessed: its field of view, its projection and its handedness.

NDSIA's angles hardly depend on the scale, so one search covers focal lengths 15% either side of a guess, and about
twenty-five guesses span all lenses. Once stars are recognised, the lens is fitted to them in full.
"""

import math
from contextlib import suppress

import msgspec
import numpy as np

from firmware_tables.cache import cached_tables
from firmware_tables.errors import InputError
from firmware_tables.image import Tables
from firmware_tables.spec import TableSpec
from flightsw.config import require_range
from flightsw.imaging.sky_regions import Region
from flightsw.optics import rotation
from flightsw.optics.camera import Camera, changed, diagonal_rad, field_area_sr, shifted
from flightsw.optics.field_of_view import FOV_RANGES_DEG
from flightsw.optics.rotation import Doubles, Quaternion
from flightsw.solving import optics
from flightsw.solving.attempts import Search
from flightsw.solving.ladder import Ladder, Rung, SearchLimits
from flightsw.solving.lens_choice import Choice, choose_lens
from flightsw.solving.lens_fit import LensFit
from flightsw.solving.match_grower import MatchGrower
from flightsw.solving.matches import matches_of
from flightsw.solving.residual_field import ResidualField, fit_residual_field
from flightsw.solving.solution import Solution
from flightsw.solving.tables import shared_spec, tables_for
from flightsw_ext.attitude.wahba import attitude
from flightsw_ext.lens import rays_of

# Widest first, since their tables are the quickest to build. Each is 1.3 times the next in focal length.
_FISHEYES_DEG = (490, 377, 290, 222, 171, 131, 101, 78)
_PINHOLES_DEG = (103, 88, 73, 59, 47, 37, 29, 22.5, 17.4, 13.4, 10.3, 7.9, 6.1, 4.7, 3.6, 2.8, 2.15)
_NARROWEST_FISHEYE_DEG = 60
_SUITED_AREA_RATIO = 6  # between a guess's field and that of tables which the user gives
_STENCIL = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])


def check_fov(fov_deg: float) -> None:
    narrowest, widest = FOV_RANGES_DEG["pinhole"][0], FOV_RANGES_DEG["fisheye"][1]
    require_range("fov_deg", fov_deg, narrowest, widest, " (degrees across the image width)")


def guesses_for(width: int, height: int, fov_deg: float | None, aspect: float = 1.0) -> list[Camera]:
    """The cameras to try for that field of view, or with None for any. `aspect` is that of the pixels."""
    kinds = [*(("fisheye", fov) for fov in _FISHEYES_DEG), *(("pinhole", fov) for fov in _PINHOLES_DEG)]
    if fov_deg is not None:
        check_fov(fov_deg)
        kinds = []
        if fov_deg <= FOV_RANGES_DEG["pinhole"][1]:
            kinds.append(("pinhole", fov_deg))
        if fov_deg >= _NARROWEST_FISHEYE_DEG:
            kinds.append(("fisheye", fov_deg))
    scale = min(width * aspect / height, 1) if fov_deg is None else 1  # an upright picture's width is its shorter side
    cameras = []
    for projection, fov in kinds:
        fov = max(fov * scale, FOV_RANGES_DEG[projection][0])
        cameras += [
            Camera.from_fov(width, height, fov, projection=projection, mirrored=flip, pixel_aspect=aspect)
            for flip in (False, True)
        ]
    return cameras


class UnknownLensSolver:
    """It keeps the tables that it has opened, and a search for each."""

    def __init__(self, method: str, source: Tables | None) -> None:
        self._method, self._source = method, source
        self._ladders: dict[TableSpec | Camera | None, tuple[Tables, Ladder]] = {}

    def suits(self, guess: Camera) -> bool:
        """Whether the user's tables, if there are any, can serve a search at that scale."""
        if (given := self._source) is None:
            return True
        is_near = abs(math.log(field_area_sr(guess) / given.spec.field_area_sr)) < math.log(_SUITED_AREA_RATIO)
        return is_near and math.degrees(diagonal_rad(guess)) < 1.3 * given.spec.diagonal_deg

    def solve(self, search: Search, guess: Camera, limits: SearchLimits) -> tuple[Solution, Tables] | None:
        """Recognise stars in the search's region, and then grow that match over the whole picture."""
        attempt, passes, region, spots = search
        try:
            if attempt.is_for_fisheyes:
                guess = changed(
                    guess, axis_px=(region.left + (region.width - 1) / 2, region.top + (region.height - 1) / 2)
                )
            part, corner = _cut_to(guess, region)
        except InputError:  # the region is too narrow to be a camera
            return None
        prior = optics.guessed(guess, attempt.blur, attempt.is_cropped)
        if attempt.is_for_fisheyes:
            prior = optics.near_fisheye_axis(prior, part)
        rungs = [Rung("ndsia" if self._method == "auto" else self._method, prior, 1.0)]
        tables, ladder = self._ladder_for(part, rungs, limits)
        ladder.configure(part, rungs, limits, prior.sigma_px)
        ladder.verifier.set_displacement(passes.displacement)
        ladder.verifier.load(spots - np.array((*corner, 0)))
        ladder.verifier.searched_area_px = region.width * region.height
        if not ladder.climb():
            return None
        *_, offsets = outcome = ladder.verifier.outcome()
        found = Solution(guess, passes.displacement, spots, rungs[0].method, *outcome)
        matches, all_spots = matches_of(found, tables), passes.even_spots(attempt.finder)
        with suppress(InputError, np.linalg.LinAlgError):
            start = guess
            with suppress(InputError):  # the focal length may be just past its projection's range
                start = shifted(guess, [] if offsets is None else offsets[:1])
            choice = choose_lens(start, [matches], MatchGrower(all_spots, tables, passes.displacement), is_known=False)
            found = msgspec.structs.replace(found, spots=all_spots)
            return _solution_of(choice, found, ladder.verifier.surplus), tables
        return None

    def _ladder_for(self, guess: Camera, rungs: list[Rung], limits: SearchLimits) -> tuple[Tables, Ladder]:
        key: TableSpec | Camera | None = None  # the user's own tables serve every guess
        if self._source is None:
            key = shared_spec(guess) if self._method in ("auto", "ndsia") else guess
        if key not in self._ladders:
            if isinstance(key, TableSpec):
                tables = cached_tables(key)
            else:
                tables = tables_for(guess, self._method) if self._source is None else self._source
            self._ladders[key] = tables, Ladder(tables, guess, rungs, limits)
        return self._ladders[key]


def _cut_to(camera: Camera, region: Region) -> tuple[Camera, tuple[int, int]]:
    """A camera that sees that region, and its top-left pixel. It reaches at least halfway to the optical axis."""
    spans = []
    for axis, first, length in zip(camera.axis, region[:2], region[2:], strict=True):
        stop = first + length
        spans.append((min(first, math.floor((axis + stop) / 2)), max(stop, math.ceil((axis + first) / 2))))
    (left, right), (top, bottom) = spans
    axis_px = (camera.axis[0] - left, camera.axis[1] - top)
    return changed(camera, width=right - left, height=bottom - top, axis_px=axis_px), (left, top)


def _solution_of(choice: Choice, found: Solution, dropped_spots: int) -> Solution:
    """One picture hardly fixes the optical axis, so the attitude is given about the pixel that the user knows.

    Its covariance is the widest model's, so it holds whatever the stars leave open of a crop or a resizing.
    """
    view, camera = choice.fit.views[0], choice.fit.camera
    hip = np.full(len(found.spots), -1, np.int64)
    is_at = (view.matches.pixels[view.kept, None] == found.spots[:, :2]).all(axis=2)
    hip[is_at.argmax(axis=1)] = view.matches.hip[view.kept]
    misfit, field = _misfit_covariance(choice.fit), None
    if misfit.any():
        field = fit_residual_field(view.matches.pixels[view.kept], view.residuals, max(camera.width, camera.height))
    quaternion, _ = _about_centre(choice.fit, field)
    other, covariance = _about_centre(choice.widest, field)
    apart = np.array(rotation.turn_between(quaternion, other))
    return Solution(
        _given_camera=camera,
        _displacement=found._displacement,
        spots=found.spots,
        method=found.method,
        quaternion=np.array(quaternion),
        hip=hip,
        covariance_rad2=covariance + np.outer(apart, apart) + misfit,
        stars=len(view.residuals),
        rms_px=math.sqrt(np.square(view.residuals).sum(axis=1).mean()),
        chance=found.chance,
        dropped_spots=dropped_spots,
        _about_fitted_axis=np.array(view.quaternion),
        _corner_sigma_px=_corner_sigma_px(choice),
        _residual_field=field,
    )


def _corner_sigma_px(choice: Choice) -> float:
    """At the worst corner, by the widest lens model and its distance from the chosen one.

    A fisheye's corners may be dark, so its places are drawn in to a quarter turn from the axis.
    """
    fit, widest, camera = choice.fit, choice.widest, choice.fit.start
    rays = rays_of(fit.lens, [(x, y) for x in (0, camera.width - 1) for y in (0, camera.height - 1)])
    rays[:, 2] = np.maximum(rays[:, 2], 0.0)
    directions = rays / np.linalg.norm(rays, axis=1, keepdims=True) @ rotation.matrix_of(fit.views[0].quaternion).T
    pixels, slopes = widest.slopes(widest.views[0].quaternion, directions)
    variances = np.trace(slopes @ widest.joint_covariance() @ slopes.transpose(0, 2, 1), axis1=1, axis2=2)
    variances += np.square(pixels - fit.slopes(fit.views[0].quaternion, directions)[0]).sum(axis=1)
    return math.sqrt(np.nan_to_num(variances, nan=camera.width**2).max())


def _misfit_covariance(fit: LensFit) -> Doubles:
    """What neighbouring stars' residuals have in common is the lens model's error, which does not average out."""
    view = fit.views[0]
    pixels, residuals = view.matches.pixels[view.kept], view.residuals
    apart = np.linalg.norm(pixels[:, None] - pixels, axis=2) + np.diag([math.inf] * len(pixels))
    products = residuals * residuals[apart.argmin(axis=1)]
    shared_px2 = max(products.mean() - 2 * products.std() / math.sqrt(products.size), 0.0)
    focal_px = fit.start.focal_length_px
    return np.diag(shared_px2 / np.array([focal_px**2, focal_px**2, pixels.var(axis=0).sum()]))


def _about_centre(fit: LensFit, field: ResidualField | None) -> tuple[Quaternion, Doubles]:
    """The attitude whose +Z is the image centre and whose +Y is along pixel y there, and its covariance."""
    quaternion, centre = fit.views[0].quaternion, np.array(fit.start.centre)
    pixels = np.vstack([centre + _STENCIL, centre])
    rays = rays_of(fit.lens, pixels - field.at(pixels) if field else pixels)
    down = (rays[2] - rays[3]) / math.dist(rays[2], rays[3])
    turn = rotation.normalised(attitude("triad", [(0, 0, 1), (0, 1, 0)], [rays[4], down], 1)[0])
    slopes = fit.slopes(quaternion, rays[:4] @ rotation.matrix_of(quaternion).T)[1].reshape(2 * len(_STENCIL), -1)
    as_turn = rotation.matrix_of(turn).T @ np.linalg.lstsq(slopes[:, :3], slopes, rcond=None)[0]
    return rotation.multiply(quaternion, turn), as_turn @ fit.joint_covariance() @ as_turn.T
