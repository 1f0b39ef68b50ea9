"""Least squares for one lens and an attitude for each view of the sky, on residuals in pixels.

Every term has a Gaussian prior, so one that the stars cannot fix stays where it was, and a prior of zero holds it. The
terms are solved for in units of their priors, with each view's attitude projected out. The noise is estimated too.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flightsw.optics import rotation
from flightsw.optics.camera import Camera, shifted, shifted_lens
from flightsw.optics.rotation import Doubles, Quaternion
from flightsw.solving.matches import Matches
from flightsw_ext.attitude.wahba import attitude
from flightsw_ext.lens import pixels_of, rays_of

if TYPE_CHECKING:
    from flightsw_ext.lens import LensValues

TERMS = ("focal length", "axis x", "axis y", "k1", "k2", "p1", "p2", "k3", "pixel aspect")
AXIS, ASPECT = slice(1, 3), 8

_ITERATIONS = 14
_NOISE_ROUNDS = 3
_SETTLED_CHI2 = 0.05
_LONGEST_STEP = 2.0  # in priors
_OUTLIER_SIGMAS = 4
_NUDGE = 1e-5  # in priors, or radians
# A few stars can fit by luck, so the noise has a prior too: as if this much had been seen in two residuals.
_USUAL_NOISE_PX, _NOISE_FREEDOM = 0.2, 2


class FittedView(NamedTuple):
    matches: Matches
    quaternion: Quaternion
    kept: NDArray[np.bool_]  # the matches that are not outliers
    residuals: Doubles  # of those


class LensFit(NamedTuple):
    start: Camera
    priors: Doubles
    offsets: Doubles  # of the TERMS, from `start`
    covariance: Doubles  # of those, in units of the priors
    views: list[FittedView]
    variance: float  # of a centroid
    log_evidence: float  # with which models of the same matches can be compared

    @property
    def camera(self) -> Camera:
        """Raises InputError if no real camera could be so."""
        return shifted(self.start, self.offsets)

    @property
    def lens(self) -> "LensValues":
        return shifted_lens(self.start, self.offsets)

    @property
    def stars(self) -> int:
        return sum(len(view.residuals) for view in self.views)

    def slopes(self, quaternion: Quaternion, directions: Doubles) -> tuple[Doubles, Doubles]:
        """The stars' pixels, and their derivatives by the attitude and then by the terms, as (N, 2, 3 + terms)."""
        return _project(_lenses(self.start, self.offsets, self.priors), quaternion, directions)

    def joint_covariance(self) -> Doubles:
        """Of the first view's attitude and the terms, in the order of `slopes`."""
        view = self.views[0]
        jacobian = self.slopes(view.quaternion, view.matches.directions[view.kept])[1].reshape(-1, 3 + len(TERMS))
        information = jacobian.T @ jacobian / self.variance + np.diag([0.0] * 3 + [1.0] * len(TERMS))
        return np.asarray(np.linalg.inv(information), float)


def _lenses(start: Camera, offsets: Doubles, priors: Doubles) -> "list[LensValues]":
    """The lens, and then the lens with each term nudged."""
    return [shifted_lens(start, offsets + step) for step in (0 * priors, *np.diag(_NUDGE * priors))]


def _project(lenses: "list[LensValues]", quaternion: Quaternion, directions: Doubles) -> tuple[Doubles, Doubles]:
    rays = directions @ rotation.matrix_of(quaternion)
    x, y, z, zero = *rays.T, np.zeros(len(rays))
    turned = [rays + _NUDGE * np.array(change).T for change in ((zero, z, -y), (-z, zero, x), (y, -x, zero))]
    pixels, *nudged = (pixels_of(lens, rays) for lens in lenses)
    moved = np.array([*(pixels_of(lenses[0], one) for one in turned), *nudged])
    return pixels, np.moveaxis(moved - pixels, 0, 2) / _NUDGE


def _reduced(view: FittedView, lenses: "list[LensValues]", limit_px: float) -> tuple[FittedView, Doubles]:
    """Fit the view's attitude. Returns it, and [Jacobian | residuals] for the terms with the attitude projected out."""
    matches, kept = view.matches, view.kept
    rays = rays_of(lenses[0], matches.pixels[kept])
    quaternion = rotation.normalised(attitude("quest", rays, matches.directions[kept], 1)[0])
    pixels, slopes = _project(lenses, quaternion, matches.directions)
    columns = np.concatenate([slopes, (matches.pixels - pixels)[:, :, None]], axis=2)
    is_seen = np.isfinite(columns).all(axis=(1, 2))
    is_near = is_seen & (np.hypot(*columns[:, :, -1].T) < limit_px)
    if (kept := is_near if is_near.sum() >= 4 else is_seen).sum() < 3:
        raise np.linalg.LinAlgError("the lens folds over its own stars")
    equations = columns[kept].reshape(-1, columns.shape[2])
    turns, rest = equations[:, :3], equations[:, 3:]
    taken = np.linalg.solve(turns.T @ turns, turns.T @ rest)
    rest = rest - turns @ taken
    return FittedView(matches, rotation.turned(quaternion, taken[:, -1]), kept, rest[:, -1].reshape(-1, 2)), rest


def fit_lens(start: Camera, priors: Doubles, matches: list[Matches], offsets: Doubles | None = None) -> LensFit:
    """Gauss-Newton, from `offsets` if they are given. Raises LinAlgError if the fit falls apart."""
    views = [FittedView(one, rotation.IDENTITY, np.ones(len(one.hip), bool), np.empty((0, 2))) for one in matches]
    units, identity = np.where(priors > 0, priors, 1), np.eye(len(TERMS))
    state = np.zeros(len(TERMS)) if offsets is None else offsets / units * (priors > 0)
    limit_px, variance, spent, was_settled = math.inf, _USUAL_NOISE_PX**2, 0.0, False
    for iteration in range(_ITERATIONS):
        lenses = _lenses(start, state * priors, priors)
        stars_before = sum(view.kept.sum() for view in views)
        refitted = [_reduced(view, lenses, limit_px) for view in views]
        views, equations = [view for view, _ in refitted], np.vstack([part for _, part in refitted])
        jacobian, residuals = equations[:, :-1], equations[:, -1]
        freedom = max(len(residuals) - 3 * len(views) - spent, 0) + _NOISE_FREEDOM
        # The noise is what the step will leave. Counting the last step's overshoot too would let the priors pull back.
        step: Doubles = np.zeros(len(TERMS))
        for _ in range(_NOISE_ROUNDS):
            left = residuals - jacobian @ step
            variance = (float(left @ left) + _NOISE_FREEDOM * _USUAL_NOISE_PX**2) / freedom
            information = jacobian.T @ jacobian / variance + identity
            step = np.asarray(np.linalg.solve(information, jacobian.T @ residuals / variance - state), float)
        covariance = np.asarray(np.linalg.inv(information), float)
        spent = len(TERMS) - covariance.trace()  # the degrees of freedom that the terms have taken
        is_settled = float(step @ information @ step) < _SETTLED_CHI2
        has_as_many_stars = 2 * stars_before == len(residuals)
        has_converged = is_settled and was_settled and has_as_many_stars
        if has_converged or iteration == _ITERATIONS - 1:
            break
        state, was_settled = state + step / max(1, abs(step).max() / _LONGEST_STEP), is_settled
        if is_settled or iteration >= _ITERATIONS // 2 or limit_px < math.inf:
            limit_px = _OUTLIER_SIGMAS * math.sqrt(variance)
    outliers = sum(len(one.hip) for one in matches) - len(residuals) // 2
    cost = (len(residuals) + 2 * outliers) * math.log(variance) + residuals @ residuals / variance + state @ state
    cost += outliers * _OUTLIER_SIGMAS**2 + np.linalg.slogdet(information)[1]
    return LensFit(start, priors, state * priors, covariance, views, variance, -float(cost) / 2)
