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
from flightsw.executive.common_motion import CommonMotion
from flightsw.executive.defect_survey import DefectSurvey
from flightsw.executive.events import Announce
from flightsw.executive.modes import TRANSITIONS, Cause, Mode
from flightsw.executive.persistence import MEASURED_STARS_SHARE
from flightsw.executive.placement import Placement
from flightsw.executive.recalibration import TRIM_FRAMES, Recalibration
from flightsw.executive.searches import MOST_GROUPS, Searches
from flightsw.executive.settings import Settings
from flightsw.executive.sighting import SeenRate, Sighting
from flightsw.executive.validity import Reason
from flightsw.optics.camera import Camera
from flightsw.solving.ladder import AXIS_TOO_FAR, LEAST_STARS, MISFIT, UNMATCHED, VERIFIED
from flightsw.solving.tables import TableSource, tables_for
from flightsw_ext.attitude.estimate import Estimate
from flightsw_ext.track.fix_maker import FixMaker
from flightsw_ext.track.records import AxisShift, Fix, Prediction

Outcome: TypeAlias = Fix | Reason

_IDLE_MODES = (Mode.STANDBY, Mode.SAFE)


class Head:
    def __init__(
        self, file_camera: Camera, camera: Camera, method: str, tables: TableSource, settings: Settings, tell: Announce
    ) -> None:
        """`camera` is the one to start from: the file's, or a saved recalibration of it."""
        self.mode = Mode.LOST
        self.fix_mode = Mode.LOST  # in which the latest fix was found
        self.settings = settings
        self.calibration = Recalibration(file_camera, camera)
        self.spots = self.dropped_spots = 0  # of the present frame: usable, and past the kernels' capacity
        self._method, self._announce = method, tell
        self.defects = DefectSurvey(file_camera)
        self.seen_rate: SeenRate | None = None  # in the present frame
        self._fixes, self._motion = FixMaker(self.calibration, file_camera.axis_px is not None), CommonMotion()
        self._hint: Estimate | None = None
        self._hint_time_s: float | None = None
        self._failures = self._free_fixes = 0
        self._placement = Placement(tell)
        self.use_tables(tables)

    def use_tables(self, tables: TableSource) -> None:
        self.tables = tables_for(self.calibration.file_camera, self._method, tables)
        self.searches = Searches(
            self.tables, self.calibration.file_camera, self._method, self.settings, self.defects.map
        )
        self._verifier = self.searches.verifier
        self.configure()

    def configure(self) -> None:
        settings, self.axis_px = self.settings, self.calibration.camera.axis
        self.searches.configure(self.calibration.camera, self.calibration.noise_px, settings)
        trailing_rad_s = math.radians(settings.max_rate_deg_s / 2)
        self._fixes.configure(
            self._verifier, 4 * settings.recalibration_frames, settings.failing_frames, trailing_rad_s
        )
        self.predictor = self.searches.predictor
        self.calibration.brightness.apply(self._verifier)

    def go(self, cause: Cause) -> None:
        """Make the transition that the table has for this cause, if any."""
        if (new := TRANSITIONS.get((self.mode, cause))) is None:
            return
        self._announce(events.mode_change(cause, self.mode, new))
        if new is Mode.RECALIBRATE:
            self.calibration.unsettle()
        elif self.mode is Mode.RECALIBRATE and cause is not Cause.ACCEPTED:
            self.calibration.settle()
        if cause is Cause.ACCEPTED:
            self._fixes.axis_is_new, self._fixes.axis_doubt_fixes = True, 0
        if self.mode is Mode.RECALIBRATE and cause in (Cause.ACCEPTED, Cause.REJECTED):
            self._fixes.doubting_frames = 0
        self.mode, self._hint = new, None
        self._failures = self._free_fixes = 0

    def take_hint(self, hint: Estimate) -> None:
        self.go(Cause.HINT)
        if self.mode is Mode.RECOVER:
            self._hint, self._hint_time_s = hint, None

    def shift_axis(self, shift: AxisShift) -> None:
        if moved_px := self.calibration.shift_axis(shift):
            self._announce(events.AXIS_SHIFTED(x=moved_px[0], y=moved_px[1]))
            self._fixes.axis_is_new = True
            self._note_calibration()

    def restore_file_camera(self) -> None:
        if self.mode is Mode.RECALIBRATE:
            self.go(Cause.REJECTED)
        self.calibration.return_to_file()
        self._fixes.axis_is_new = True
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
        if self._fixes.doubting_frames:
            self._fixes.doubting_frames -= 1
        return _HANDLERS[self.mode](self)

    def observe_predicted_places(self, sighting: Sighting, prediction: Prediction) -> Fix | None:
        """For pixels while tracking, before any spot is sought in them."""
        self._load(sighting, prediction)
        if not (
            sighting.pixels
            and self.searches.measure_at_prediction(sighting.pixels, prediction, self.calibration.step_rad)
        ):
            return None
        self._take_measured_stars()
        return self._tracked()

    def observe_again(self, sighting: Sighting, prediction: Prediction) -> Fix | None:
        """For other spots from a frame that has just failed."""
        seen_rate = self.seen_rate
        self._load(self._without_defects(sighting), prediction)
        self.seen_rate = seen_rate
        return self._search_with_fixed_camera()

    def observe_if_tracked(self, sighting: Sighting, prediction: Prediction) -> Fix | None:
        """For spots from windows, when the whole image is there to fall back on."""
        self._load(self._without_defects(sighting), prediction)
        if self._stands(self._follow()) and self._verifier.stars >= LEAST_STARS:
            return self._tracked()
        return None

    def _load(self, sighting: Sighting, prediction: Prediction) -> None:
        self._sighting, self._prediction, self.seen_rate = sighting, prediction, None
        self.spots, self.dropped_spots = self.searches.load(sighting, prediction), self._verifier.surplus

    def _without_defects(self, sighting: Sighting) -> Sighting:
        return _only(sighting, self.defects.map.sound_rows(sighting.spots)) if self.defects.map.count else sighting

    def _take_measured_stars(self) -> None:
        self.spots = max(self.spots, len(self.searches.refiner.spots))
        self._fixes.axis_evidence = self.calibration.measure_precisely(self._verifier)

    def _track(self) -> Outcome:
        verdict = self._follow()
        if verdict == VERIFIED and self._verifier.partial and self.searches.follower.gates_were_wide:
            verdict = UNMATCHED  # in wide gates a few stars can take each other's places, so let Kosik try first
        if self._stands(verdict):
            return self._tracked()
        if self.spots >= 2:
            self._fixes.noise_doubt.note_failure()
        if verdict in (VERIFIED, MISFIT):  # the stars are known, so it is the camera that has changed
            if fix := self._fall_back_to_file():
                return fix
            if self._search_with_free_camera():
                return self._freely_fixed(Cause.TASTE_KEEPS_FAILING)
        self.go(Cause.TOO_FEW_MATCHES)
        return self._recover()

    def _tracked(self, method: str = "track", mode: Mode = Mode.TRACK) -> Fix:
        """A fix near the prediction, from which the calibration also learns."""
        fix = self._fix(method, mode)
        if self._free_fixes:
            self._free_fixes -= 1
        if self._fixes.learn(self._prediction) >= TRIM_FRAMES:
            self._review()
            if self.calibration.axis_has_moved:
                self.go(Cause.TASTE_KEEPS_FAILING)
            elif self.calibration.camera is self.calibration.file_camera:
                self._fixes.axis_is_reference = True
        return fix

    def _recover(self) -> Outcome:
        prediction, settings = self._prediction, self.settings
        coarse, unseen_rad = prediction.estimate, prediction.unseen_turn_rad
        if self._hint:
            self._hint_time_s = prediction.time_s if self._hint_time_s is None else self._hint_time_s
            age_s = min(prediction.time_s - self._hint_time_s, 1e7)
            coarse, unseen_rad = self._hint, math.radians(settings.manoeuvre_deg_s2) / 2 * age_s**2
        widest_rad = math.radians(settings.recover_max_sigma_deg)
        if not coarse or math.hypot(coarse.largest_sigma_rad(), unseen_rad) > widest_rad:
            self.go(Cause.PRIOR_TOO_WIDE)
            return self._lost()
        if self._stands(self.searches.kosik(coarse, max(unseen_rad, math.radians(settings.recover_min_sigma_deg)))):
            method = "kosik"
        elif self._stands(self._follow()):  # two stars are too few for Kosik
            method = "track"
        else:
            return self._lost()
        self.go(Cause.VERIFIED)
        return self._tracked(method, Mode.RECOVER)

    def _lost(self) -> Outcome:
        """Serves LOST and UNCALIBRATED, and RECOVER once Kosik has failed."""
        if fix := self._search_with_fixed_camera() or self._search_moving_groups() or self._fall_back_to_file():
            return fix
        if self._search_with_free_camera():
            self.go(Cause.KOSIK_FAILED)
            self.go(Cause.NO_FIT)
            return self._freely_fixed(Cause.OPTICS_SHIFTED)
        self._failures = self._failures + 1 if self.spots >= 2 * LEAST_STARS else 0
        if self._failures >= self.settings.failing_frames:
            self.go(Cause.NO_FIT)
        return self._why_no_fix()

    def _recalibrate(self) -> Outcome:
        if fix := self._fall_back_to_file():
            return fix
        frames, calibration = self.settings.recalibration_frames, self.calibration
        if not self._search_with_free_camera():
            self._failures += 1
            if self._failures >= 4 * frames:
                self.go(Cause.REJECTED)
            return self._why_no_fix()
        fix = self._fix("ndsia", Mode.RECALIBRATE, fitted_camera=True)
        camera, was_on_trial = calibration.camera, calibration.on_trial
        calibration.measure(self._verifier)
        if self._fixes.learn(self._prediction) >= frames:
            self._review()
            if was_on_trial or not calibration.on_trial:
                self.go(Cause.REJECTED if calibration.camera is camera else Cause.ACCEPTED)
        return fix

    def _follow(self) -> int:
        return self.searches.follower.track(self._prediction, self.calibration.step_rad)

    def _search_with_fixed_camera(self, whole: Sighting | None = None) -> Fix | None:
        """`whole` is the frame, when only some of its spots are loaded."""
        rung = self.searches.ladder.climb(free=False)
        if not rung or (whole and not self._holds_in_whole_frame(whole)) or not self._stands(VERIFIED):
            return None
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
        """In a shifted picture a few neighbours still move together and fit, and only the other spots can show it.

        Those may also hold stars that the group missed, which then join the fit.
        """
        if self._verifier.stars >= 2 * LEAST_STARS:
            return True
        if self._placement.fault:
            return False
        verdict = self.searches.follow_into_whole_frame(whole, self._sighting, self._prediction)
        if verdict == VERIFIED:
            self._sighting = whole
        return verdict != MISFIT

    def _fall_back_to_file(self) -> Fix | None:
        """For a frame that the recalibrated camera does not fit: drop that, if the camera file does fit."""
        calibration, searches = self.calibration, self.searches
        if calibration.camera is calibration.file_camera or self._sighting.area_px < math.inf:
            return None
        if not searches.file_camera_fits(self._sighting, self._prediction):
            return None
        if not calibration.return_to_file_if_it_fits(searches.file_ladder.verifier):
            return None
        self._note_return_to_file()
        self.configure()
        searches.load(self._sighting, self._prediction)
        return self._search_with_fixed_camera()

    def _search_with_free_camera(self) -> bool:
        ladder = self.searches.ladder
        rung = ladder.climb(fixed=False)
        if not rung and ladder.best_failure == AXIS_TOO_FAR:
            self._placement.note_axis_too_far(ladder.best_failure_stars, self.calibration.file_camera)
        return rung is not None and self._placement.accepts(self._verifier, self.spots)

    def _freely_fixed(self, cause: Cause) -> Fix:
        fix = self._fix("ndsia", self.mode, fitted_camera=True)
        self._free_fixes += 1
        if self._free_fixes >= self.settings.failing_frames:
            self.go(cause)
        return fix

    def _stands(self, verdict: int) -> bool:
        """Whether a search with the camera held fixed succeeded, and its stars do not refute the camera's axis."""
        if verdict != VERIFIED or (self._placement.fault and not self._placement.accepts(self._verifier, self.spots)):
            return False
        if not self._fixes.accepts(self._prediction):
            return False
        if self._sighting.pixels and self.searches.refine(self._sighting, self._prediction):
            self._take_measured_stars()
        return True

    def _why_no_fix(self) -> Reason:
        return Reason.TOO_FEW_SPOTS if self.spots < LEAST_STARS else self._placement.fault or Reason.NO_MATCH

    def _fix(self, method: str, mode: Mode, fitted_camera: bool = False) -> Fix:
        self.fix_mode = mode
        shift = self.calibration.fitted_shift(self._verifier) if fitted_camera else None
        least_lasting_share = MEASURED_STARS_SHARE if self.searches.are_measured else 0.0
        return self._fixes.make(method, self._prediction, self._sighting.repeated, least_lasting_share, shift)

    def _review(self) -> None:
        """Close the block of frames that the calibration has been learning from."""
        calibration = self.calibration
        camera, noise_px = calibration.camera, calibration.noise_px
        calibration.review(self._prediction.time_s - self._fixes.block_start_s)
        calibration.brightness.apply(self._verifier)
        if calibration.camera is calibration.file_camera is not camera:
            self._note_return_to_file()
        if calibration.camera is not camera or calibration.noise_px != noise_px:
            self._note_calibration()

    def _note_return_to_file(self) -> None:
        self._announce(events.CALIBRATION_DROPPED())
        self._fixes.axis_is_new = True

    def _note_calibration(self) -> None:
        camera, noise_px = self.calibration.camera, self.calibration.noise_px
        x, y = camera.axis
        self._announce(events.CALIBRATION_CHANGED(focal_px=camera.focal_length_px, x=x, y=y, noise_px=noise_px))
        self.configure()


def _only(sighting: Sighting, rows: NDArray[np.int64]) -> Sighting:
    covariances = None if sighting.covariances is None else sighting.covariances[rows]
    return msgspec.structs.replace(
        sighting, spots=np.asarray(sighting.spots, float).reshape(-1, 3)[rows], covariances=covariances
    )


def _with_rate(prediction: Prediction, seen: SeenRate | None) -> Prediction:
    """With the rate that the spots show, if that is the better known."""
    if not seen or max(seen.sigma_rad_s) > prediction.rate_sigma_rad_s:
        return prediction
    return prediction.with_rate(seen.rate_rad_s, max(seen.sigma_rad_s), knows_rate=True)


_HANDLERS: dict[Mode, Callable[[Head], Outcome]] = {
    Mode.LOST: Head._lost,
    Mode.TRACK: Head._track,
    Mode.RECOVER: Head._recover,
    Mode.UNCALIBRATED: Head._lost,
    Mode.RECALIBRATE: Head._recalibrate,
}
