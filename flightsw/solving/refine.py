"""Once the attitude is roughly known: measure every catalogue star in view, and fit again with each one's covariance.

Photon noise is not all of a star's error. The catalogue, faint neighbours and the lens model add a floor that is the
same for bright and faint stars, and that is learnt from the residuals.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flightsw.imaging.frame import Regions
from flightsw.optics.camera import Camera
from flightsw.optics.observer import NO_DISPLACEMENT, Displacement
from flightsw.optics.rotation import Doubles, Triple
from flightsw.solving.ladder import LEAST_STARS, UNMATCHED, VERIFIED, Rung, SearchLimits, configure_search
from flightsw.solving.noise import LEVEL_STEP, RunningVariance
from flightsw.solving.optics import Optics
from flightsw.solving.predicted_stars import StarPredictor
from flightsw_ext.attitude.estimate import Estimate
from flightsw_ext.detect.defects import DefectMap
from flightsw_ext.detect.photometer import CAPTURE_RADIUS_PX, STAR_CAPACITY, Photometer
from flightsw_ext.match.verifier import Verifier
from flightsw_ext.methods.follow import Follow

_LEAST_FLOOR_PX = 0.004  # what a round model leaves of a real pixel's response
_FIRST_FLOOR_PX = 0.008
_FLOORS = 6  # that are tried in turn, up to about a pixel
_LEAST_MATCHED_SHARE = 0.75  # of the stars measured; doubles and variables make up the rest
_USUAL_CHI2 = 1.1  # for each degree of freedom, since faint stars' errors have longer tails than a Gaussian's


class Outlook(NamedTuple):
    """What is known of a frame before its stars are measured."""

    estimate: Estimate
    allowances_rad: Sequence[float]  # for the estimate's error, to be tried in turn
    rate_rad_s: Triple = (0.0, 0.0, 0.0)
    longest_exposure_s: float = 0.0
    displacement: Displacement = NO_DISPLACEMENT


class Refiner:
    def __init__(self, verifier: Verifier, defects: DefectMap | None = None, *, follows_shape: bool = True) -> None:
        self.photometer = Photometer(defects, follows_shape)
        self._floor = RunningVariance(_FIRST_FLOOR_PX**2)
        self.spots: Doubles = np.empty((0, 3))  # as last loaded into the verifier
        self.covariances: Doubles = np.empty((0, 3))
        self._verifier, self._follow = verifier, Follow(verifier)

    def configure(self, camera: Camera, predictor: StarPredictor, noise_px: float, limits: SearchLimits) -> None:
        self._predictor, self._noise_px = predictor, noise_px
        configure_search(self._follow, Rung("track", Optics(noise_px), 0.04 / (4 * _FLOORS)), camera, limits)

    def refine(self, pixels: Regions, outlook: Outlook, *, learn: bool, others: Doubles | None = None) -> bool:
        """True if the verifier now holds a fit of the measured stars. Otherwise what it held may be lost.

        `learn` finds the spot's shape afresh. Of `others`, the spots that were not measured are kept in the frame.
        """
        photometer, quaternion = self.photometer, outlook.estimate.quaternion()
        photometer.look_at(
            pixels, self._predictor.stars(quaternion, outlook.rate_rad_s, STAR_CAPACITY, outlook.displacement)
        )
        knows_shape = not learn or photometer.learn(outlook.longest_exposure_s)
        measured = photometer.measure(outlook.longest_exposure_s) if knows_shape else 0
        photometer.let_go()
        if measured < LEAST_STARS:
            return False
        area_px = photometer.tried * math.pi * CAPTURE_RADIUS_PX**2
        if others is not None:  # they have no covariance, and so take the camera's centroid noise
            photometer.add_others(others)
            area_px = math.inf
        self.spots, self.covariances = photometer.results()
        for step in range(_FLOORS):
            floor_px = max(self._floor.sigma, _LEAST_FLOOR_PX) * LEVEL_STEP**step
            if floor_px > LEVEL_STEP * self._noise_px:
                break
            verifier = self._verifier
            is_verified = self._verify(self.covariances, floor_px, area_px, outlook)
            if is_verified and verifier.stars >= _LEAST_MATCHED_SHARE * measured:
                if step:
                    self._floor.start_again(floor_px**2)
                freedom = 2 * verifier.stars - 3
                self._floor.learn(floor_px**2 * verifier.chi2 / freedom / _USUAL_CHI2, freedom)
                return True
        return False

    def _verify(self, covariances: Doubles, floor_px: float, area_px: float, outlook: Outlook) -> bool:
        verifier, verdict = self._verifier, UNMATCHED
        verifier.load(self.spots)
        verifier.weigh(covariances, floor_px, self._noise_px)
        verifier.searched_area_px = min(area_px, verifier.searched_area_px)
        for allowance_rad in outlook.allowances_rad:
            self._follow.expect(outlook.estimate, allowance_rad)
            if (verdict := self._follow.run()) != UNMATCHED:
                break
        return verdict == VERIFIED
