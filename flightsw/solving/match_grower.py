"""Naming more of one picture's spots, as the lens fit pins down more of the field.

A star's gate is the noise plus the fit's own uncertainty at that place. A wrong match far from the rest bends the lens
to suit itself, so each match must also be predicted by the others.
"""

import math
from contextlib import suppress

import numpy as np

from firmware_tables.image import Tables
from flightsw.optics.camera import corner_rad
from flightsw.optics.observer import Displacement
from flightsw.optics.rotation import Doubles
from flightsw.solving.lens_fit import AXIS, LensFit, fit_lens
from flightsw.solving.matches import Matches

_GATE_CHI2 = 18
_LEAST_GATE_SIGMA_PX = 0.25
_CROWDINGS = (0.02, 0.1)  # unrelated spots expected in one gate; the second is for a match that has stopped growing
_ROUNDS = 12
_FAINTER_MAGNITUDES = 1.5  # than three quarters of the matched spots
_FEWEST = 7  # matches, from which none is taken away


class MatchGrower:
    def __init__(self, spots: Doubles, tables: Tables, displacement: Displacement) -> None:
        self._spots, self._tables, self._displacement = spots, tables, displacement

    def __call__(self, fit: LensFit) -> LensFit:
        """Several wrong matches can hide each other, so a poor fit is also grown afresh from its surest stars."""
        grown, matches = self._grown(fit), fit.views[0].matches
        median_pixel = np.sort(matches.pixels, axis=0)[len(matches.hip) // 2]
        inward = np.linalg.norm(matches.pixels - median_pixel, axis=1).argsort()
        brightest = matches.magnitudes.argsort()
        for order, share in ((inward, 0.6), (brightest, 0.5), (inward, 0.3)):
            if grown.variance > _LEAST_GATE_SIGMA_PX**2 and len(order) > _FEWEST:
                core = matches.only(order[: max(round(share * len(order)), _FEWEST)])
                with suppress(np.linalg.LinAlgError):
                    grown = max(grown, self._grown(_fit_either_side(fit, core)), key=self._log_odds)
        return grown

    def _log_odds(self, fit: LensFit) -> float:
        """Of the matches being true, against spots strewn at random."""
        density = len(self._spots) / (fit.start.width * fit.start.height)
        return -fit.stars * (math.log(2 * math.pi * max(fit.variance, _LEAST_GATE_SIGMA_PX**2) * density) + 1)

    def _grown(self, fit: LensFit) -> LensFit:
        fit, stalls = _without_strays(fit), 0
        for _ in range(_ROUNDS):
            matches, grown = self._pair_up(fit, _CROWDINGS[stalls]), fit
            if len(matches.hip) > fit.stars:
                grown = _without_strays(fit_lens(fit.start, fit.priors, [matches], fit.offsets))
            if grown.stars > fit.stars:
                fit, stalls = grown, 0
            elif (stalls := stalls + 1) == len(_CROWDINGS):
                break
        return fit

    def _bright_enough(self, matches: Matches) -> Doubles:
        """The pixels of the spots that could be stars of the catalogue. Far fainter ones would only crowd the gates."""
        magnitudes = self._spots[:, 2]
        matched = np.sort(magnitudes[(self._spots[:, :1] == matches.pixels[:, 0]).any(axis=1)])
        return self._spots[~(magnitudes > matched[3 * len(matched) // 4] + _FAINTER_MAGNITUDES), :2]

    def _pair_up(self, fit: LensFit, crowding: float) -> Matches:
        camera, view, tables = fit.start, fit.views[0], self._tables
        candidates = self._bright_enough(view.matches)
        middle = view.matches.directions.mean(axis=0)
        reach_rad = min(2.5 * corner_rad(camera), math.pi)
        rows = np.flatnonzero(tables["stars.direction"] @ middle >= math.cos(reach_rad) * np.linalg.norm(middle))
        pixels, slopes = fit.slopes(view.quaternion, self._displacement.apply(tables["stars.direction"][rows]))
        is_seen = (abs(pixels - camera.centre) < camera.centre).all(axis=1) & np.isfinite(slopes).all(axis=(1, 2))
        rows, pixels, slopes = rows[is_seen], pixels[is_seen], slopes[is_seen]
        gates = slopes @ fit.joint_covariance() @ slopes.transpose(0, 2, 1)
        gates += np.eye(2) * max(fit.variance, _LEAST_GATE_SIGMA_PX**2)
        areas = math.pi * _GATE_CHI2 * np.sqrt(np.linalg.det(gates))
        is_tight = areas * len(candidates) < crowding * camera.width * camera.height
        is_tight |= (tables["stars.id"][rows, None] == view.matches.hip).any(axis=1)
        rows, pixels, weights = rows[is_tight], pixels[is_tight], np.linalg.inv(gates[is_tight])[:, :, :, None]
        x, y = candidates[:, 0] - pixels[:, :1], candidates[:, 1] - pixels[:, 1:]
        inside = weights[:, 0, 0] * x * x + 2 * weights[:, 0, 1] * x * y + weights[:, 1, 1] * y * y < _GATE_CHI2
        stars, spots = np.nonzero(inside & (inside.sum(axis=1, keepdims=True) == 1) & (inside.sum(axis=0) == 1))
        rows = rows[stars]
        directions = self._displacement.apply(tables["stars.direction"][rows])
        magnitudes = tables["stars.magnitude"][rows]
        return Matches(tables["stars.id"][rows], candidates[spots], directions, magnitudes.astype(float))


def _fit_either_side(like: LensFit, matches: Matches) -> LensFit:
    """A group of stars far from the axis is stretched alike whichever side the axis is on, so both are tried."""
    first, offsets = fit_lens(like.start, like.priors, [matches]), np.zeros(len(like.priors))
    offsets[AXIS] = 2 * (matches.pixels.mean(axis=0) - like.start.axis) - first.offsets[AXIS]
    with suppress(np.linalg.LinAlgError):
        return max(first, fit_lens(like.start, like.priors, [matches], offsets), key=lambda fit: fit.log_evidence)
    return first


def _without_strays(fit: LensFit) -> LensFit:
    """Drop, one by one, each match that lies outside the gate which the others alone would give it."""
    for _ in range(fit.stars // 4):
        view = fit.views[0]
        matches, residuals = view.matches.only(view.kept), view.residuals[:, :, None]
        slopes = fit.slopes(view.quaternion, matches.directions)[1]
        leverages = slopes @ fit.joint_covariance() @ slopes.transpose(0, 2, 1) / fit.variance
        gains = (residuals * np.linalg.solve(np.eye(2) - 0.999 * leverages, residuals)).sum(axis=(1, 2))
        freedom = 2 * fit.stars - np.trace(leverages, axis1=1, axis2=2).sum() - 2
        variance = max((np.square(residuals).sum() - gains.max()) / max(freedom, 1), _LEAST_GATE_SIGMA_PX**2)
        if fit.stars <= _FEWEST or gains.max() < _GATE_CHI2 * variance:
            break
        fit = fit_lens(fit.start, fit.priors, [matches.only(gains < gains.max())], fit.offsets)
    return fit
