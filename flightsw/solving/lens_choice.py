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
from flightsw.optics.camera import Camera, changed, corner_rad
from flightsw.optics.rotation import Doubles
from flightsw.solving import optics
from flightsw.solving.lens_fit import ASPECT, AXIS, TERMS, LensFit, fit_lens
from flightsw.solving.matches import Matches

_FOCAL_PRIOR, _TANGENTIAL_PRIOR = 0.15, 1e-3
_CROPPED_AXIS, _RESIZED_ASPECT = 0.4, 0.02  # one sigma, of the longer side and of the ratio
_WIDE_RAD = math.radians(25)  # to a corner; in a narrower field k1 and k2 make the projections alike
_FISHEYE_LOG_ODDS = 5  # that a fisheye must win by, since more tools take a pinhole
_MOST_FISHEYE_K1 = (1 / 12 + 1 / 3) / 2  # halfway from a stereographic lens's to a pinhole's
_CALLED_FOR_CHI2 = 16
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
        with suppress(InputError, np.linalg.LinAlgError):
            grown.append(grow(fit_lens(camera, _wide_priors(camera), matches)))
    rivals = []
    for fit in grown:
        most = [view.matches for view in max(grown, key=lambda fit: fit.stars).views]
        with suppress(np.linalg.LinAlgError):
            rivals.append(fit_lens(fit.start, fit.priors, most, fit.offsets) if len(grown) > 1 else fit)
    rivals.sort(key=_rank)
    # Where no star fell a polynomial may fold the image over, and then its highest terms are given up.
    for held in _GIVEN_UP:
        for widest in rivals:
            priors = _priors_called_for(widest)
            priors[held] = 0
            with suppress(InputError, np.linalg.LinAlgError):
                fit = fit_lens(widest.start, priors, [view.matches for view in widest.views], widest.offsets)
                if fit.camera and (not held or fit.variance < 4 * widest.variance):
                    return Choice(fit, widest)
    raise InputError("stars were recognised, but no lens model fits them; add pictures with stars near the corners")


def _rank(fit: LensFit) -> tuple[bool, float]:
    """Best first. A fisheye whose terms have bent it into a pinhole is only a pinhole with other priors."""
    is_fisheye = fit.start.projection == "fisheye"
    is_disguised = is_fisheye and fit.offsets[TERMS.index("k1")] > _MOST_FISHEYE_K1
    penalty = _FISHEYE_LOG_ODDS if is_fisheye else 0
    return is_disguised, penalty - fit.log_evidence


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
