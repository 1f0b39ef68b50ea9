"""A head: one camera's modes, searches and calibration. It turns a frame into one fix, or the reason for none.

A mode that fails falls back within the frame: TRACK, RECOVER, LOST, UNCALIBRATED. The mode moves on to a fallback
only when that one succeeds, so a blinded camera stays in RECOVER while its prior lasts. The head never touches the
filter, so it may try as many searches as it likes.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from flightsw.executive import events
from flightsw.executive.events import Announce
from flightsw.executive.head.calibration import Calibration
from flightsw.executive.head.common_motion import CommonMotion
from flightsw.executive.head.defect_survey import DefectSurvey
from flightsw.executive.head.placement import Placement
from flightsw.executive.head.searches import MOST_GROUPS, Searches
from flightsw.executive.head.shutter_watch import ShutterWatch
from flightsw.executive.head.sighting import Sighting
from flightsw.executive.modes import TRANSITIONS, Cause, Mode
from flightsw.executive.reasons import Reason
from flightsw.executive.records import AxisShift, Fix, Prediction, SeenRate
from flightsw.executive.settings import Settings
from flightsw.optics.camera import Camera
from flightsw.solving.ladder import AXIS_TOO_FAR, LEAST_STARS, MISFIT, SURELY_MOVED_CHI2, VERIFIED
from flightsw.solving.tables import TableSource, tables_for
from flightsw_ext.attitude.estimate import Estimate

Outcome: TypeAlias = Fix | Reason

_NOTHING = Sighting(np.empty((0, 3)), False)
_IDLE_MODES = (Mode.STANDBY, Mode.SAFE)
_USUAL_PERIOD_S = 0.1  # that the search budget is sized for
_MOST_BUDGET_FACTOR = 30  # a few seconds of searching on a board
_FIRST_IMAGE_BUDGET_FACTOR = 4  # as `solve_image` has in its first round


class Head:
    def __init__(
        self,
        file_camera: Camera,
        camera: Camera,
        method: str,
        tables: TableSource,
        settings: Settings,
        announce: Announce,
    ) -> None:
        """`camera` is the one to start from: the file's, or a saved recalibration of it."""
        self.mode = Mode.LOST
        self.settings = settings
        self.most_effort = math.inf  # of any search, after its budget factor
        self.calibration = Calibration(file_camera, camera, announce)
        self.spots = self.dropped_spots = 0  # of the present frame: usable, and past the kernels' capacity
        self._method, self._announce = method, announce
        self.defects = DefectSurvey(file_camera)
        self.seen_rate: SeenRate | None = None  # in the present frame
        self._motion = CommonMotion()
        self._hint: Estimate | None = None
        self._hint_time_s: float | None = None
        self._failures = self._free_fixes = 0
        self._is_fitted = False  # the latest fix needed the camera fitted
        self._placement, self._shutter = Placement(announce), ShutterWatch(file_camera, announce)
        self.use_tables(tables)

    def use_tables(self, tables: TableSource) -> None:
        self.tables = tables_for(self.calibration.file_camera, self._method, tables)
        self.searches = Searches(
            self.tables, self.calibration.file_camera, self._method, self.settings, self.defects.map
        )
        self._verifier = self.searches.verifier
        self.configure()

    def configure(self) -> None:
        calibration, self.axis_px = self.calibration, self.calibration.camera.axis
        calibration.is_frozen = self.settings.freeze_calibration
        calibration.brightness.apply(self._verifier)
        self._configure_searches(calibration.camera)

    def _configure_searches(self, camera: Camera) -> None:
        settings = self.settings
        if settings.effort > self.most_effort:
            settings = msgspec.structs.replace(settings, effort=self.most_effort)
        self.searches.configure(camera, self.calibration.noise_px, settings)

    def go(self, cause: Cause) -> None:
        """Make the transition that the table has for this cause, if any."""
        if (new := TRANSITIONS.get((self.mode, cause))) is None:
            return
        self._announce(events.mode_change(cause, self.mode, new))
        self.mode, self._hint = new, None
        self._failures = self._free_fixes = 0

    def take_hint(self, hint: Estimate) -> None:
        self.go(Cause.HINT)
        if self.mode is Mode.RECOVER:
            self._hint, self._hint_time_s = hint, None

    def learn(self, shift: AxisShift | None) -> None:
        """After a fix has been reported: bring the camera in use up to date, with any shift that integrity confirmed.

        While NDSIA makes the fixes, a new camera is adopted only once it has lasted through a recalibration.
        """
        calibration, has_changed = self.calibration, False
        if calibration.is_due:
            has_changed = calibration.review(self._verifier, may_adopt=not self._is_fitted)
        trial_frames = 2 * self.settings.recalibration_frames
        if self.mode is Mode.RECALIBRATE and min(self._free_fixes, calibration.steady_frames) >= trial_frames:
            self.go(Cause.ACCEPTED if calibration.adopt() else Cause.REJECTED)
            has_changed = True
        if (shift and calibration.shift_axis(shift)) or has_changed:
            self.configure()

    def restore_file_camera(self) -> None:
        if self.mode is Mode.RECALIBRATE:
            self.go(Cause.REJECTED)
        self.calibration.return_to_file()
        self.configure()

    def do_without_frames(self, prior_sigma_rad: float) -> None:
        """The camera is dead, frozen or of the wrong size, so the mode must not go on saying that it tracks."""
        self.go(Cause.NO_FRAMES)
        if not self._hint and math.degrees(prior_sigma_rad) > self.settings.recover_max_sigma_deg:
            self.go(Cause.PRIOR_TOO_WIDE)

    def observe(self, sighting: Sighting, prediction: Prediction) -> Outcome:
        self._load(self._without_defects(sighting), prediction)
        if self.mode in _IDLE_MODES:
            return Reason.IDLE
        if (self._verifier.off_sensor or self._placement.fault) and self._placement.refuses_origin(
            self._verifier, self.spots, sighting, self.calibration.camera
        ):
            self.go(Cause.NO_FRAMES)
            return Reason.OFF_SENSOR
        return _HANDLERS[self.mode](self)

    def observe_predicted_places(self, sighting: Sighting, prediction: Prediction) -> Fix | None:
        """While tracking, measure the stars at their predicted pixels, without first finding any spots."""
        self._load(sighting, prediction)
        if not (sighting.pixels and self.searches.measure_at_prediction(sighting.pixels, prediction)):
            return None
        return self._tracked()

    def observe_again(self, sighting: Sighting, prediction: Prediction) -> Fix | None:
        """Search another pass's spots, from a frame that has just failed."""
        seen_rate = self.seen_rate
        self._load(self._without_defects(sighting), prediction)
        self.seen_rate = seen_rate
        return self._search_with_fixed_camera()

    def observe_if_tracked(self, sighting: Sighting, prediction: Prediction) -> Fix | None:
        """Track on spots from windows. Failure changes no mode, since the whole image can still be searched."""
        self._load(self._without_defects(sighting), prediction)
        if self._accept_match(self.searches.follow(self._prediction)) and self._verifier.stars >= LEAST_STARS:
            return self._tracked()
        return None

    def let_go(self) -> None:
        """Drop the latest frame's pixels, whose memory may be a camera driver's."""
        self._sighting = _NOTHING

    def _load(self, sighting: Sighting, prediction: Prediction) -> None:
        self._sighting, self._prediction, self.seen_rate = sighting, prediction, None
        self.spots, self.dropped_spots = self.searches.load(sighting, prediction), self._verifier.surplus

    def _without_defects(self, sighting: Sighting) -> Sighting:
        return _only(sighting, self.defects.map.sound_rows(sighting.spots)) if self.defects.map.count else sighting

    def _track(self) -> Outcome:
        verdict = self.searches.follow(self._prediction)
        if self._accept_match(verdict):
            return self._tracked()
        # With a misfit the stars are known, so it is the camera that has changed.
        if verdict in (VERIFIED, MISFIT) and self._search_with_free_camera():
            return self._freely_fixed(Cause.TASTE_KEEPS_FAILING)
        self.go(Cause.TOO_FEW_MATCHES)
        return self._recover()

    def _tracked(self) -> Fix:
        if self._free_fixes:
            self._free_fixes -= 1
        return self._fix("track", Mode.TRACK)

    def _recover(self) -> Outcome:
        prediction, settings = self._prediction, self.settings
        coarse, unseen_rad = prediction.estimate, prediction.unseen_turn_rad
        if self._hint:
            self._hint_time_s = prediction.time_s if self._hint_time_s is None else self._hint_time_s
            age_s = min(prediction.time_s - self._hint_time_s, 1e7)
            coarse, unseen_rad = self._hint, math.radians(settings.manoeuvre_deg_s2) / 2 * age_s**2
        widest_rad = math.radians(settings.recover_max_sigma_deg)
        if not coarse or math.hypot(coarse.covariance.largest_sigma(), unseen_rad) > widest_rad:
            self.go(Cause.PRIOR_TOO_WIDE)
            return self._lost()
        extra_sigma_rad = max(unseen_rad, math.radians(settings.recover_min_sigma_deg))
        if self._accept_match(self.searches.kosik(coarse, extra_sigma_rad)):
            method = "kosik"
        elif self._accept_match(self.searches.follow(self._prediction)):  # two stars are too few for Kosik
            method = "track"
        else:
            return self._lost()
        self.go(Cause.VERIFIED)
        return self._fix(method, Mode.RECOVER)

    def _lost(self) -> Outcome:
        """Serves LOST and UNCALIBRATED, and RECOVER once Kosik has failed."""
        if fix := self._search_with_fixed_camera() or self._search_moving_groups():
            return fix
        if self._search_with_free_camera():
            self.go(Cause.KOSIK_FAILED)
            self.go(Cause.NO_FIT)
            return self._freely_fixed(Cause.OPTICS_SHIFTED)
        self._failures = self._failures + 1 if self.spots >= 2 * LEAST_STARS else 0
        if self._failures >= self.settings.failing_frames:
            self.go(Cause.NO_FIT)
            self._try_file_camera()
        return self._why_no_fix()

    def _try_file_camera(self) -> None:
        """A recalibration may be so wrong that nothing solves with it. It is dropped if the file's camera does."""
        calibration, searches = self.calibration, self.searches
        if calibration.camera is calibration.file_camera or calibration.is_frozen:
            return
        self._configure_searches(calibration.file_camera)
        searches.load(self._sighting, self._prediction)
        if searches.ladder.climb() and not self._verifier.partial:
            calibration.return_to_file()
            self._announce(events.CALIBRATION_DROPPED())
        self.configure()

    def _recalibrate(self) -> Outcome:
        if not self._search_with_free_camera():
            self._failures += 1
            if self._failures >= 4 * self.settings.recalibration_frames:
                self.go(Cause.REJECTED)
            return self._why_no_fix()
        self._free_fixes += 1
        if self._verifier.moved_chi2 < SURELY_MOVED_CHI2:  # the camera in use may fit again
            self._verifier.keep()
            if fix := self._search_with_fixed_camera():
                return fix
            self._verifier.restore()
        return self._fix("ndsia", Mode.RECALIBRATE, is_fitted=True)

    def _search_with_fixed_camera(self, whole: Sighting | None = None) -> Fix | None:
        """`whole` is the frame, when only some of its spots are loaded."""
        rung = self.searches.ladder.climb(free=False, budget_factor=self._budget_factor())
        if rung and self._verifier.unmatched >= 2 and not self._verifier.partial:
            self.searches.ladder.gating.widen()
        if not rung or (whole and not self._holds_in_whole_frame(whole)):
            return None
        if not self._accept_match(VERIFIED):
            return None
        # From TRACK, RECOVER or RECALIBRATE, these causes lead to LOST, in which this search belongs.
        for cause in (Cause.TOO_FEW_MATCHES, Cause.KOSIK_FAILED, Cause.REJECTED):
            self.go(cause)
        fix = self._fix(rung.method, self.mode)
        self.go(Cause.VERIFIED)
        return fix

    def _search_moving_groups(self) -> Fix | None:
        """When the frame alone does not solve: search on the spots that have behaved like stars."""
        whole, prediction, calibration = self._sighting, self._prediction, self.calibration
        if whole.repeated or whole.area_px < math.inf or self.spots < LEAST_STARS:
            return None
        groups = self._motion.groups(
            prediction.time_s, whole.spots, calibration.camera, calibration.noise_px, self.settings
        )
        for group in groups[:MOST_GROUPS]:
            if len(group.rows) == self.spots and not calibration.camera.line_time_s:
                continue  # that is the search which has just failed
            self._sighting, self._prediction = _only(whole, group.rows), _with_rate(prediction, group.rate)
            self.searches.load(self._sighting, self._prediction)
            if fix := self._search_with_fixed_camera(whole):
                self.seen_rate = group.rate
                return fix
        if groups:
            self._load(whole, _with_rate(prediction, groups[0].rate))
            self.seen_rate = groups[0].rate
        return None

    def _holds_in_whole_frame(self, whole: Sighting) -> bool:
        """Check a match on one group of spots against the whole frame.

        In a shifted picture a few neighbours still move together and fit, and only the other spots can show the shift.
        Any stars that the group missed join the fit.
        """
        if self._verifier.stars >= 2 * LEAST_STARS:
            return True
        if self._placement.fault:
            return False
        verdict = self.searches.follow_into_whole_frame(whole, self._sighting, self._prediction)
        if verdict == VERIFIED:
            self._sighting = whole
        return verdict != MISFIT

    def _search_with_free_camera(self) -> bool:
        ladder = self.searches.ladder
        rung = ladder.climb(fixed=False, budget_factor=self._budget_factor())
        if not rung and ladder.best_failure == AXIS_TOO_FAR:
            self._placement.note_axis_too_far(ladder.best_failure_stars, self.calibration.file_camera)
        return rung is not None and self._placement.accepts(self._verifier, self.spots)

    def _budget_factor(self) -> float:
        """Return the multiplier on the search budget, which grows with the time between frames.

        The period is not known for the first image, which may be from a slow camera.
        """
        if (period_s := self._prediction.usual_period_s) == math.inf:
            wanted = _FIRST_IMAGE_BUDGET_FACTOR if self._sighting.pixels else 1.0
        else:
            wanted = min(period_s / _USUAL_PERIOD_S, _MOST_BUDGET_FACTOR)
        return max(min(wanted, self.most_effort / self.settings.effort), 1.0)

    def _freely_fixed(self, cause: Cause) -> Fix:
        """Make a fix with the camera fitted. After `failing_frames` such fixes, `cause` changes the mode."""
        fix = self._fix("ndsia", self.mode, is_fitted=True)
        self._free_fixes += 1
        if self._free_fixes >= self.settings.failing_frames:
            self.go(cause)
        return fix

    def _accept_match(self, verdict: int) -> bool:
        """Return whether a search with the camera held fixed succeeded.

        If it did and the frame has pixels, the stars are first measured again in those pixels.
        """
        if verdict != VERIFIED or (self._placement.fault and not self._placement.accepts(self._verifier, self.spots)):
            return False
        if self._sighting.pixels:
            self.searches.refine(self._sighting, self._prediction)
        return True

    def _why_no_fix(self) -> Reason:
        return Reason.TOO_FEW_SPOTS if self.spots < LEAST_STARS else self._placement.fault or Reason.NO_MATCH

    def _fix(self, method: str, mode: Mode, is_fitted: bool = False) -> Fix:
        are_measured, self._is_fitted = self.searches.are_measured, is_fitted
        if are_measured:
            self.spots = max(self.spots, len(self.searches.refiner.spots))
        if self._prediction.knows_rate and math.hypot(*self._prediction.rate_rad_s) > self._shutter.least_rate_rad_s:
            self._shutter.look(self.searches, self.calibration.camera, self._prediction)
        return self.calibration.fix(
            self._verifier, self._prediction, method, mode, self._sighting.repeated, are_measured
        )


def _only(sighting: Sighting, rows: NDArray[np.int64]) -> Sighting:
    covariances = None if sighting.covariances is None else sighting.covariances[rows]
    return msgspec.structs.replace(
        sighting, spots=np.asarray(sighting.spots, float).reshape(-1, 3)[rows], covariances=covariances
    )


def _with_rate(prediction: Prediction, seen: SeenRate | None) -> Prediction:
    """With the rate that the spots show, if that is the better known."""
    if not seen or max(seen.sigma_rad_s) > prediction.rate_sigma_rad_s:
        return prediction
    return msgspec.structs.replace(
        prediction, rate_rad_s=seen.rate_rad_s, rate_sigma_rad_s=max(seen.sigma_rad_s), knows_rate=True
    )


_HANDLERS: dict[Mode, Callable[[Head], Outcome]] = {
    Mode.LOST: Head._lost,
    Mode.TRACK: Head._track,
    Mode.RECOVER: Head._recover,
    Mode.UNCALIBRATED: Head._lost,
    Mode.RECALIBRATE: Head._recalibrate,
}
