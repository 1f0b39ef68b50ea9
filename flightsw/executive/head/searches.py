"""The searches that a head can make, set up for the camera in use."""

import math

import numpy as np

from firmware_tables.image import Tables
from flightsw.executive.head.sighting import Sighting, UsedStars
from flightsw.executive.records import Prediction
from flightsw.executive.settings import Settings
from flightsw.imaging.frame import Regions
from flightsw.optics.camera import Camera
from flightsw.optics.observer import NO_DISPLACEMENT
from flightsw.optics.rotation import Doubles
from flightsw.solving import optics
from flightsw.solving.ladder import (
    MISFIT,
    UNMATCHED,
    VERIFIED,
    Ladder,
    Rung,
    SearchLimits,
    configure_search,
    with_shear,
)
from flightsw.solving.optics import Optics
from flightsw.solving.predicted_stars import StarPredictor
from flightsw.solving.refine import Outlook, Refiner
from flightsw_ext.attitude.estimate import Estimate
from flightsw_ext.detect.defects import DefectMap
from flightsw_ext.methods.kosik import Kosik

_TIGHT_RAD = 1e-4  # the allowance for a manoeuvre in the first, cheap try: a degree a second squared, for 0.1 s
_THRUSTER = 10  # how many times the usual manoeuvre a thruster's pulse can be
_LEARNING_FRAMES = 5  # the spot's shape is learnt again after this many frames whose stars could not be measured
_BETTER_RATE = 3  # the shape is also learnt again once the rate's sigma has fallen by this factor
# A camera that sends covariances does not know all its errors, such as its lens's. This fraction of the centroid noise
# is added for those.
_SENT_FLOOR = 0.25
_LONGEST_EXPOSURE_S = 10  # longer ones are not used on stars that trail
MOST_GROUPS = 2  # of spots that move together, that are searched in one frame
MOST_PASSES = 4  # of star finding over one image
_CHANCE_IN_ALL = 0.8 + 0.4 * (MOST_GROUPS + MOST_PASSES)  # the shares of every search that one frame can have


class _ShapeLearning:
    """Decides when the photometer must learn the spot's shape afresh."""

    def __init__(self) -> None:
        self.is_known = False  # well enough to measure stars at their predicted places
        self._failures_left = 0  # before the shape is learnt again
        self._rate_sigma_rad_s = 0.0  # when it was last learnt

    def is_outdated(self, rate_sigma_rad_s: float) -> bool:
        """The exposure is learnt as a trail's length over the rate, so it is only as good as that rate was."""
        return _BETTER_RATE * rate_sigma_rad_s < self._rate_sigma_rad_s

    def is_due(self, rate_sigma_rad_s: float) -> bool:
        return self._failures_left <= 0 or self.is_outdated(rate_sigma_rad_s)

    def begin(self, rate_sigma_rad_s: float) -> None:
        self._rate_sigma_rad_s = rate_sigma_rad_s

    def note_success(self) -> None:
        self.is_known, self._failures_left = True, _LEARNING_FRAMES

    def note_failure(self, was_learning: bool) -> None:
        self.is_known = False
        self._failures_left = _LEARNING_FRAMES if was_learning else self._failures_left - 1

    def forget(self) -> None:
        self.is_known, self._failures_left = False, 0


class Searches:
    """Each search has a share of the frame's budget, and of the frame's chance of a false fix."""

    def __init__(
        self, tables: Tables, file_camera: Camera, method: str, settings: Settings, defects: DefectMap
    ) -> None:
        self._method = "pyramid" if method == "auto" else method
        self._file_noise_px = optics.fixed(file_camera).sigma_px
        self.ladder = Ladder(tables, file_camera, self._rungs(file_camera, self._file_noise_px), _limits(settings))
        self.verifier = self.ladder.verifier
        self.verifier.limit_axis(file_camera.axis, optics.axis_reach_px(file_camera))
        self._kosik = Kosik(self.verifier)
        self.refiner = Refiner(self.verifier, defects)
        self._tables, self._displacement = tables, NO_DISPLACEMENT
        self._shape = _ShapeLearning()
        for kernel in self.ladder.kernels:
            kernel.carries_on = True
        self._spots: Doubles = np.empty((0, 3))  # of the latest sighting
        self.are_measured = False  # the verifier holds the refiner's spots instead

    def configure(self, camera: Camera, noise_px: float, settings: Settings) -> None:
        """A search with no prediction never assumes less noise than the camera file states."""
        limits, searching_px = _limits(settings), max(noise_px, self._file_noise_px)
        self._line_time_s = camera.line_time_s
        self.ladder.configure(camera, self._rungs(camera, searching_px), limits, noise_px)
        self.predictor, self._noise_px = StarPredictor(self._tables, camera), noise_px
        self.refiner.configure(camera, self.predictor, noise_px, limits)
        configure_search(self._kosik, Rung("kosik", Optics(searching_px), 0.1, allows_shear=True), camera, limits)

    def load(self, sighting: Sighting, prediction: Prediction) -> int:
        """Returns how many of the spots are usable."""
        verifier = self.verifier
        if prediction.displacement is not self._displacement:
            self._displacement = prediction.displacement
            verifier.set_displacement(self._displacement)
        if self._line_time_s:
            verifier.set_shutter(self._line_time_s, prediction.rate_rad_s, prediction.rate_sigma_rad_s)
        usable = verifier.load(sighting.spots)
        self._spots, self.are_measured = sighting.spots, False
        if sighting.covariances is not None:
            verifier.weigh(sighting.covariances, _SENT_FLOOR * self._noise_px, self._noise_px)
        if sighting.area_px < verifier.searched_area_px:
            verifier.searched_area_px = max(sighting.area_px, 1)
        return usable

    def follow(self, prediction: Prediction) -> int:
        """Gate stars about the prediction: allowing for no manoeuvre, then the usual one, then a thruster's pulse."""
        if not prediction.estimate:
            return UNMATCHED
        unseen_rad = max(prediction.unseen_turn_rad, 2 * _TIGHT_RAD)
        return self.ladder.gating.follow(prediction.estimate, (_TIGHT_RAD, unseen_rad, _THRUSTER * unseen_rad))

    def measure_at_prediction(self, pixels: Regions, prediction: Prediction) -> bool:
        """Whether the stars are where the filter says, once the spot's shape is known."""
        if not (prediction.estimate and prediction.knows_rate and self._shape.is_known):
            return False
        allowances_rad = [_TIGHT_RAD, max(prediction.unseen_turn_rad, 3 * _TIGHT_RAD)]
        outlook = _outlook(prediction.estimate, allowances_rad, prediction)
        if learn := self._shape.is_outdated(prediction.rate_sigma_rad_s):
            self._shape.begin(prediction.rate_sigma_rad_s)
        self.are_measured = self.refiner.refine(pixels, outlook, learn=learn)
        if learn and not self.are_measured:
            self._shape.forget()
        return self.are_measured

    def refine(self, sighting: Sighting, prediction: Prediction) -> bool:
        """Replace the fit just verified with one of properly measured stars. If that fails, the fit stays."""
        if not (sighting.pixels and prediction.knows_rate):  # an unknown rate leaves the trails unknown
            return False
        self.verifier.keep()
        outlook = _outlook(self.verifier.estimate(), [_TIGHT_RAD], prediction)
        if learn := self._shape.is_due(prediction.rate_sigma_rad_s):
            self._shape.begin(prediction.rate_sigma_rad_s)
        if self.refiner.refine(sighting.pixels, outlook, learn=learn):
            self._shape.note_success()
            self.are_measured = True
            return True
        self._shape.note_failure(was_learning=learn)
        self.load(sighting, prediction)
        self.verifier.restore()
        return False

    def follow_into_whole_frame(self, whole: Sighting, part: Sighting, prediction: Prediction) -> int:
        """For a fit just verified on part of a frame. It is kept unless the whole frame verifies with more stars.

        Returns VERIFIED if it was so replaced, and MISFIT if a moved camera suits the whole frame better.
        """
        stars, follower = self.verifier.stars, self.ladder.gating.followers[0]
        self.verifier.keep()
        follower.expect(self.verifier.estimate(), _TIGHT_RAD)
        self.load(whole, prediction)
        verdict = follower.run()
        if verdict == VERIFIED and self.verifier.stars > stars and not self.verifier.partial:
            return VERIFIED
        self.load(part, prediction)
        self.verifier.restore()
        return MISFIT if verdict == MISFIT else UNMATCHED

    def kosik(self, coarse: Estimate, extra_sigma_rad: float) -> int:
        self._kosik.expect(coarse, extra_sigma_rad)
        if (verdict := self._kosik.run()) == VERIFIED and self.verifier.unmatched >= 2:
            self.ladder.gating.widen()
        return verdict

    @property
    def spot_width_px(self) -> float:
        """One sigma of a star's image along an axis, or 0 if the latest frame's stars were not measured in pixels."""
        sigma, ring, _ = self.refiner.photometer.shape
        return math.sqrt(sigma * sigma + ring * ring / 2) if self.are_measured else 0.0

    def latest_spots(self) -> tuple[Doubles, Doubles | None]:
        """Return the spots last searched in the latest frame, and their covariances if measured in pixels."""
        return (self.refiner.spots, self.refiner.covariances) if self.are_measured else (self._spots, None)

    def used_stars(self) -> UsedStars:
        """Of the frame just verified, brightest first."""
        numbers, rows, values = self.verifier.matches()
        spots = np.asarray(self.refiner.spots if self.are_measured else self._spots, float).reshape(-1, 3)[rows]
        order = spots[:, 2].argsort(kind="stable")
        return UsedStars(numbers[order], spots[order], values[order, :3], values[order, 3], values[order, 4:])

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
    return Outlook(estimate, allowances_rad, prediction.rate_rad_s, exposure_s, prediction.displacement)


def _limits(settings: Settings) -> SearchLimits:
    return SearchLimits(settings.max_chance / _CHANCE_IN_ALL, settings.effort, hold_axis=False)
