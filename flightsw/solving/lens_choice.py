"""Which lens the stars support: a pinhole or a fisheye, and whether its axis or its pixel aspect is unusual.

Each projection is first fitted with wide priors, as for a picture that may be cropped or resized, and its match is
grown outward. The one with the greater evidence wins. Terms that the stars do not call for get their usual priors.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from firmware_tables.errors import InputError
from firmware_tables.image import Tables
from flightsw.optics.camera import Camera, changed, corner_rad
from flightsw.optics.rotation import Doubles
from flightsw.solving import optics
from flightsw.solving.lens_fit import ASPECT, AXIS, TERMS, LensFit, fit_lens
from flightsw.solving.matches import Matches

_FOCAL_PRIOR, _TANGENTIAL_PRIOR = 0.15, 1e-3
_CROPPED_AXIS, _RESIZED_ASPECT = 0.4, 0.02  # one sigma, of the longer side and of the ratio
_WIDE_RAD = math.radians(25)  # to a corner; in a narrower field k1 and k2 make the projections alike
_FISHEYE_LOG_ODDS = 5  # that a fisheye must win by, since more tools take a pinhole
_CALLED_FOR_CHI2 = 16
_GATE_CHI2 = 18
_LEAST_GATE_SIGMA_PX = 0.25
_CROWDINGS = (0.02, 0.1)  # unrelated spots expected in one gate; the second is for a match that has stopped growing
_ROUNDS = 12
_GIVEN_UP = [[TERMS.index(name) for name in names] for names in ((), ("k2", "k3"), ("k1", "k2", "k3", "p1", "p2"))]


class Choice(NamedTuple):
    fit: LensFit
    widest: LensFit  # of the same stars, with the axis and the aspect free


def usual_priors(camera: Camera) -> Doubles:
    _, axis_px, _, k1, k2 = optics.rough(camera).prior_sigmas
    k3 = k2 * k2 / k1 / 2 if corner_rad(camera) > _WIDE_RAD else 0.0
    return np.array([_FOCAL_PRIOR, axis_px, axis_px, k1, k2, _TANGENTIAL_PRIOR, _TANGENTIAL_PRIOR, k3, 0.0])


def _wide_priors(camera: Camera) -> Doubles:
    priors = usual_priors(camera)
    priors[AXIS], priors[ASPECT] = _CROPPED_AXIS * max(camera.width, camera.height), _RESIZED_ASPECT
    return priors


def choose_lens(start: Camera, matches: list[Matches], grow: Callable[[LensFit], LensFit], is_known: bool) -> Choice:
    """With `is_known`, the projection is that of `start`. Raises InputError if no possible camera fits."""
    grown = []
    for camera in [start] if is_known else _projections(start):
        with suppress(np.linalg.LinAlgError):
            grown.append(grow(fit_lens(camera, _wide_priors(camera), matches)))
    rivals = []
    for fit in grown:
        most = [view.matches for view in max(grown, key=lambda fit: fit.stars).views]
        with suppress(np.linalg.LinAlgError):
            rivals.append(fit_lens(fit.start, fit.priors, most, fit.offsets) if len(grown) > 1 else fit)
    rivals.sort(key=lambda fit: _FISHEYE_LOG_ODDS * (fit.start.projection == "fisheye") - fit.log_evidence)
    # Where no star fell a polynomial may fold the image over, and then its highest terms are given up.
    for held in _GIVEN_UP:
        for widest in rivals:
            priors = _priors_called_for(widest)
            priors[held] = 0
            with suppress(InputError, np.linalg.LinAlgError):
                fit = fit_lens(widest.start, priors, [view.matches for view in widest.views], widest.offsets)
                if fit.camera and (not held or fit.variance < 4 * widest.variance):
                    return Choice(fit, widest)
    raise InputError("stars were recognised, but no lens model fits them")


def _projections(start: Camera) -> list[Camera]:
    cameras = []
    for projection in ("pinhole", "fisheye") if corner_rad(start) > _WIDE_RAD else (start.projection,):
        with suppress(InputError):  # the field is too wide, or too narrow, for it
            cameras.append(changed(start, projection=projection, distortion=(0.0,) * 5))
    return cameras


def _priors_called_for(widest: LensFit) -> Doubles:
    priors, covariance = usual_priors(widest.start), widest.covariance * np.outer(widest.priors, widest.priors)
    shift = widest.offsets[AXIS]
    if shift @ np.linalg.solve(covariance[AXIS, AXIS] + np.diag(priors[AXIS] ** 2), shift) > _CALLED_FOR_CHI2:
        priors[AXIS] = widest.priors[AXIS]
    if widest.offsets[ASPECT] ** 2 > _CALLED_FOR_CHI2 * covariance[ASPECT, ASPECT]:
        priors[ASPECT] = widest.priors[ASPECT]
    return priors


class MatchGrower:
    """Names more of one picture's spots. A star's gate is the noise plus the fit's own uncertainty at that place."""

    def __init__(self, spots: Doubles, tables: Tables, aberration: Doubles) -> None:
        self._pixels, self._tables, self._aberration = spots[:, :2], tables, aberration

    def __call__(self, fit: LensFit) -> LensFit:
        stalls = 0
        for _ in range(_ROUNDS):
            matches = self._pair_up(fit, _CROWDINGS[stalls])
            grown = fit_lens(fit.start, fit.priors, [matches], fit.offsets) if len(matches.hip) > fit.stars else fit
            if grown.stars > fit.stars:
                fit, stalls = grown, 0
            elif (stalls := stalls + 1) == len(_CROWDINGS):
                break
        return fit

    def _pair_up(self, fit: LensFit, crowding: float) -> Matches:
        camera, view, tables = fit.start, fit.views[0], self._tables
        middle = view.matches.directions.mean(axis=0)
        reach_rad = min(2.5 * corner_rad(camera), math.pi)
        rows = np.flatnonzero(tables["stars.direction"] @ middle >= math.cos(reach_rad) * np.linalg.norm(middle))
        pixels, slopes = fit.slopes(view.quaternion, tables["stars.direction"][rows] + self._aberration)
        is_seen = (abs(pixels - camera.centre) < camera.centre).all(axis=1) & np.isfinite(slopes).all(axis=(1, 2))
        rows, pixels, slopes = rows[is_seen], pixels[is_seen], slopes[is_seen]
        gates = slopes @ fit.joint_covariance() @ slopes.transpose(0, 2, 1)
        gates += np.eye(2) * max(fit.variance, _LEAST_GATE_SIGMA_PX**2)
        areas = math.pi * _GATE_CHI2 * np.sqrt(np.linalg.det(gates))
        is_tight = areas * len(self._pixels) < crowding * camera.width * camera.height
        is_tight |= np.isin(tables["stars.id"][rows], view.matches.hip)
        rows, pixels, weights = rows[is_tight], pixels[is_tight], np.linalg.inv(gates[is_tight])[:, :, :, None]
        x, y = self._pixels[:, 0] - pixels[:, :1], self._pixels[:, 1] - pixels[:, 1:]
        inside = weights[:, 0, 0] * x * x + 2 * weights[:, 0, 1] * x * y + weights[:, 1, 1] * y * y < _GATE_CHI2
        stars, spots = np.nonzero(inside & (inside.sum(axis=1, keepdims=True) == 1) & (inside.sum(axis=0) == 1))
        rows = rows[stars]
        directions, magnitudes = tables["stars.direction"][rows] + self._aberration, tables["stars.magnitude"][rows]
        return Matches(tables["stars.id"][rows], self._pixels[spots], directions, magnitudes.astype(float))
