"""The searches that a head can make, set up for the camera in use."""

import math

import numpy as np

from firmware_tables.image import Tables
from flightsw.executive.settings import Settings
from flightsw.executive.sighting import Sighting, UsedStars
from flightsw.imaging.frame import Window
from flightsw.optics.camera import Camera
from flightsw.optics.rotation import Doubles
from flightsw.solving import optics
from flightsw.solving.ladder import MISFIT, UNMATCHED, VERIFIED, Ladder, Limits, Rung, configure_search, with_shear
from flightsw.solving.optics import Optics
from flightsw.solving.predicted_stars import StarPredictor
from flightsw.solving.refine import Outlook, Refiner
from flightsw_ext.attitude.estimate import Estimate
from flightsw_ext.detect.defects import DefectMap
from flightsw_ext.match.companions import Companions
from flightsw_ext.methods.follow import TIGHT_RAD, Follow
from flightsw_ext.methods.kosik import Kosik
from flightsw_ext.track.records import Prediction

_LEARNING_FRAMES = 5  # in which stars cannot be measured, before the spot's shape is sought afresh
_BETTER_RATE = 3  # times better known than when the spot's shape was learnt: then that is learnt again
_SENT_FLOOR = 0.25  # of the centroid noise: what a camera that sends covariances cannot know of, such as its lens
_LONGEST_EXPOSURE_S = 10
MOST_GROUPS = 2  # of spots that move together, that are searched in one frame
_CHANCE_IN_ALL = 1.04 + 0.4 * (MOST_GROUPS + 1)  # with refining, each group's search, and that of sharp spots
_FILE_STARS = 8  # that the camera file must fit before a recalibration is dropped for it


class Searches:
    """Each has a share of the frame's budget, and of its chance of a false fix. Following may be tried four times."""

    def __init__(
        self, tables: Tables, file_camera: Camera, method: str, settings: Settings, defects: DefectMap
    ) -> None:
        self._method, self._file_camera = "pyramid" if method == "auto" else method, file_camera
        limits, rungs = _limits(settings), self._rungs(file_camera, optics.fixed(file_camera).sigma_px)
        self.ladder = Ladder(tables, file_camera, rungs, limits)
        self.verifier = self.ladder.verifier
        self.verifier.limit_axis(file_camera.axis, optics.axis_reach_px(file_camera))
        self.follower, self._kosik = Follow(self.verifier), Kosik(self.verifier)
        self.refiner, self._companions = Refiner(self.verifier, defects), Companions()
        self._tables, self._knows_shape, self._frames_to_learning = tables, False, 0
        self._shape_rate_sigma_rad_s = 0.0
        for kernel in self.ladder.kernels:
            kernel.carries_on = True
        self._spots: Doubles = np.empty((0, 3))  # of the latest sighting
        self.are_measured = False  # the verifier holds the refiner's spots instead
        self.file_ladder = Ladder(tables, file_camera, rungs[:1], limits)

    def configure(self, camera: Camera, noise_px: float, settings: Settings) -> None:
        limits, fixed = _limits(settings), Optics(noise_px)
        self._line_time_s = camera.line_time_s
        self.ladder.configure(camera, self._rungs(camera, noise_px), limits)
        self.predictor, self._noise_px = StarPredictor(self._tables, camera), noise_px
        self.refiner.configure(camera, self.predictor, noise_px, limits)
        self.file_ladder.configure(self._file_camera, [Rung(self._method, fixed, 0.04)], limits)
        configure_search(self.follower, Rung("track", fixed, 0.015), camera, limits)
        configure_search(self._kosik, Rung("kosik", fixed, 0.1, allows_shear=True), camera, limits)

    def load(self, sighting: Sighting, prediction: Prediction, ladder: Ladder | None = None) -> int:
        """Returns how many of the spots are usable."""
        verifier = (ladder or self.ladder).verifier
        verifier.set_motion(prediction, self._line_time_s)
        usable = verifier.load(sighting.spots)
        self._spots, self.are_measured = sighting.spots, False
        if sighting.covariances is not None:
            verifier.weigh(sighting.covariances, _SENT_FLOOR * self._noise_px, self._noise_px)
        if sighting.area_px < verifier.searched_area_px:
            verifier.searched_area_px = max(sighting.area_px, 1)
        return usable

    def measure_at_prediction(self, pixels: list[Window], prediction: Prediction, step_rad: float) -> bool:
        """Whether the stars are where the filter says, once the spot's shape is known."""
        if not (prediction.estimate and prediction.knows_rate and self._knows_shape):
            return False
        allowances_rad = [TIGHT_RAD + step_rad, max(prediction.unseen_turn_rad, 3 * TIGHT_RAD) + step_rad]
        outlook = _outlook(prediction.estimate, allowances_rad, prediction)
        if learn := self._rate_is_now_better(prediction):
            self._shape_rate_sigma_rad_s = prediction.rate_sigma_rad_s
        self.are_measured = self.refiner.refine(pixels, outlook, learn=learn)
        if self.are_measured:
            self._companions.learn(self.verifier)
        elif learn:
            self._knows_shape, self._frames_to_learning = False, 0
        return self.are_measured

    def refine(self, sighting: Sighting, prediction: Prediction) -> bool:
        """Replace the fit just verified with one of properly measured stars. If that fails, the fit stays."""
        if not (sighting.pixels and prediction.knows_rate):  # an unknown rate leaves the trails unknown
            return False
        self.verifier.keep()
        outlook = _outlook(self.verifier.estimate(), [TIGHT_RAD], prediction)
        if learn := self._frames_to_learning <= 0 or self._rate_is_now_better(prediction):
            self._shape_rate_sigma_rad_s = prediction.rate_sigma_rad_s
        if self.refiner.refine(sighting.pixels, outlook, learn=learn):
            self._knows_shape, self._frames_to_learning, self.are_measured = True, _LEARNING_FRAMES, True
            return True
        self._knows_shape, self._frames_to_learning = False, _LEARNING_FRAMES if learn else self._frames_to_learning - 1
        self.load(sighting, prediction)
        self.verifier.restore()
        return False

    def follow_into_whole_frame(self, whole: Sighting, part: Sighting, prediction: Prediction) -> int:
        """For a fit just verified on part of a frame. It is kept unless the whole frame verifies with more stars.

        Returns VERIFIED if it was so replaced, and MISFIT if a moved camera suits the whole frame better.
        """
        stars = self.verifier.stars
        self.verifier.keep()
        self.follower.expect(self.verifier.estimate(), TIGHT_RAD)
        self.load(whole, prediction)
        verdict = self.follower.run()
        if verdict == VERIFIED and self.verifier.stars > stars and not self.verifier.partial:
            return VERIFIED
        self.load(part, prediction)
        self.verifier.restore()
        return MISFIT if verdict == MISFIT else UNMATCHED

    def kosik(self, coarse: Estimate, extra_sigma_rad: float) -> int:
        self._kosik.expect(coarse, extra_sigma_rad)
        return self._kosik.run()

    def file_camera_fits(self, sighting: Sighting, prediction: Prediction) -> bool:
        """Whether the camera file, as it was given, explains the frame."""
        verifier = self.file_ladder.verifier
        if self.load(sighting, prediction, self.file_ladder) < _FILE_STARS or not self.file_ladder.climb():
            return False
        return verifier.stars >= _FILE_STARS and not verifier.partial

    @property
    def spot_width_px(self) -> float:
        """One sigma of a star's image along an axis, or 0 if the latest frame's stars were not measured in pixels."""
        sigma, ring, _ = self.refiner.photometer.shape
        return math.sqrt(sigma * sigma + ring * ring / 2) if self.are_measured else 0.0

    def used_stars(self) -> UsedStars:
        """Of the frame just verified, brightest first."""
        numbers, rows, values = self.verifier.matches()
        spots = np.asarray(self.refiner.spots if self.are_measured else self._spots, float).reshape(-1, 3)[rows]
        order = spots[:, 2].argsort(kind="stable")
        return UsedStars(numbers[order], spots[order], values[order, :3], values[order, 3], values[order, 4:])

    def _rate_is_now_better(self, prediction: Prediction) -> bool:
        """The exposure is learnt as a trail's length over the rate, so it is only as good as that rate was."""
        return _BETTER_RATE * prediction.rate_sigma_rad_s < self._shape_rate_sigma_rad_s

    def _rungs(self, camera: Camera, noise_px: float) -> list[Rung]:
        rough = optics.rough(camera)
        # Distortion is fitted even for a calibrated camera: left out, it passes for a shift of the axis.
        drifted = Optics(noise_px, optics.drifted(camera).prior_sigmas + rough.prior_sigmas[3:])
        return [
            *with_shear(camera, Rung(self._method, Optics(noise_px), 0.4)),
            Rung("ndsia", drifted, 0.25, allows_shear=True),
            Rung("ndsia", rough._replace(sigma_px=max(rough.sigma_px, 2 * noise_px)), 0.15, allows_shear=True),
        ]


def _outlook(estimate: Estimate, allowances_rad: list[float], prediction: Prediction) -> Outlook:
    exposure_s = min(prediction.period_s, _LONGEST_EXPOSURE_S)
    return Outlook(estimate, allowances_rad, prediction.rate_rad_s, exposure_s, prediction.aberration)


def _limits(settings: Settings) -> Limits:
    return Limits(settings.max_chance / _CHANCE_IN_ALL, settings.effort, hold_axis=False)
