"""What each mode does with a frame.

A mode that fails falls back within the frame: TRACK, RECOVER, LOST, UNCALIBRATED. The mode moves on
to a fallback only when that one succeeds, so a blinded camera stays in RECOVER while its prior lasts.
"""

import math
from collections.abc import Callable

from flightsw.executive.modes import TRANSITIONS, Cause, Mode
from flightsw.executive.motion import Motion
from flightsw.executive.recalibration import TRIM_FRAMES, Recalibration
from flightsw.executive.report import Event, Report
from flightsw.executive.searches import Searches
from flightsw.executive.settings import Settings
from flightsw.executive.windows import Lookout
from flightsw.optics import rotation
from flightsw.optics.aberration import Observer
from flightsw.optics.camera import Camera
from flightsw.solving.solver import LEAST_STARS, MISFIT, UNMATCHED, VERIFIED
from flightsw.solving.tables import TableSource, tables_for
from flightsw_ext.attitude.estimate import Estimate

_TIGHT_RAD = 1e-4  # the allowance for a manoeuvre in the first, cheap try at following
# A free axis soaks up centroid errors beyond those assumed, so such a fix can be several sigmas out; and
# twice as many if it leaves much of the frame unexplained.
_FREE_CAUTION = 3.0
_FRESH_S = 1.0  # a rate older than this is not used to unshear a rolling shutter
_NO_SIGMA = (648_000.0, 648_000.0, 648_000.0)  # half a turn
_NO_COVARIANCE: tuple[float, ...] = (math.pi**2, 0.0, 0.0, math.pi**2, 0.0, math.pi**2)


class Executive:
    def __init__(self, camera: Camera, method: str, tables: TableSource, settings: Settings) -> None:
        self.mode = Mode.LOST
        self.settings = settings
        self.events: list[Event] = []  # for the next report
        self.motion = Motion(self.events.append)
        self.filter = self.motion.filter
        self.calibration = Recalibration(camera)
        self.observer: Observer | None = None
        self.spots = 0  # usable, in the present frame
        self._method = method
        self._hint: Estimate | None = None
        self._hint_time_s: float | None = None
        self._failures = self._free_fixes = 0
        self._block_start_s = 0.0
        self._lasting_rad2 = [0.0, 0.0, 0.0]  # the part of a fix's variance that the filter cannot average away
        self._doubting = False  # a jump seen in only a few stars, which the next frame must confirm
        mounting = rotation.normalised(camera.mounting_quaternion)
        self._to_body = None if mounting == rotation.IDENTITY else rotation.inverse(mounting)
        self.use_tables(tables)

    def use_tables(self, tables: TableSource) -> None:
        self._tables = tables_for(self.calibration.camera, self._method, tables)
        self._searches = Searches(self._tables, self.calibration.camera, self._method)
        self.verifier = self._searches.verifier
        self.configure()

    def configure(self) -> None:
        camera = self.calibration.camera
        self._searches.configure(camera, self.calibration.noise_px, self.settings)
        self.motion.configure(self.settings)
        self.lookout = Lookout(self._tables, camera)
        self._max_rate_rad_s = math.radians(self.settings.max_rate_deg_s)
        self._max_sigma_rad = math.radians(self.settings.max_sigma_deg)

    def go(self, cause: Cause) -> None:
        """Make the transition that the table has for this cause, if any."""
        if (new := TRANSITIONS.get((self.mode, cause))) is None:
            return
        self.events.append(Event("mode", cause, self.mode, new))
        if new is Mode.RECALIBRATE:
            self.calibration.unsettle()
        elif self.mode is Mode.RECALIBRATE and cause is not Cause.ACCEPTED:
            self.calibration.settle()
        self.mode, self._hint = new, None
        self._failures = self._free_fixes = 0

    def begin(self, time_s: float) -> bool:
        """Predict to a frame's time; False if that is rejected. Then load the verifier, set `spots`, and `answer`."""
        self.spots = 0
        if not self.motion.advance(time_s):
            return False
        if self.observer:
            self.verifier.set_aberration(*self.observer.velocity_over_c(time_s))
        if line_time_s := self.calibration.camera.line_time_s:
            fresh = self.filter.has_gyro or time_s - self.motion.fix_time_s < _FRESH_S
            self.verifier.set_turn_per_row(*(rate * line_time_s * fresh for rate in self.filter.rate()))
        return True

    def answer(self) -> Report:
        return _HANDLERS[self.mode](self)

    def answer_if_tracked(self) -> Report | None:
        """For spots from windows, when the whole image is there to fall back on."""
        if self._follow() == VERIFIED and self.verifier.stars >= LEAST_STARS and self._fuse():
            return self._tracked()
        return None

    def take_hint(self, hint: Estimate) -> None:
        self.go(Cause.HINT)
        if self.mode is Mode.RECOVER:
            self._hint, self._hint_time_s = hint, None

    def _follow(self) -> int:
        if not self.filter.started:
            return UNMATCHED
        follow, unseen = self._searches.follow, self.motion.unseen_turn_rad(self.motion.time_s)
        follow.expect(self.filter.estimate, _TIGHT_RAD)
        verdict = follow.run()
        if verdict == UNMATCHED and unseen > 2 * _TIGHT_RAD:
            follow.expect(self.filter.estimate, unseen)
            verdict = follow.run()
        return verdict

    def _fuse(self, free: bool = False) -> bool:
        """Give the verified fix to the filter. False when the result is too weak to be called valid.

        A `free` fix, which fitted the camera too, is so loose that a prediction gone stale could outvote it.
        """
        fix, doubted, self._doubting = self.verifier.estimate, self._doubting, False
        if not self.filter.started:
            self.filter.restart(fix)
        elif not self.filter.update(fix):
            self._doubting = self.mode is Mode.TRACK and self.verifier.stars < LEAST_STARS and not doubted
            if self._doubting:
                self.events.append(Event("filter", "a weak fix lay outside the innovation gate"))
                return False
            self.events.append(Event("filter", "restarted after a jump"))
            self.filter.restart(fix)
        doubt_rad = self.filter.estimate.largest_sigma_rad()
        if free:
            apart = rotation.turn_between(self.filter.estimate.quaternion(), fix.quaternion())
            doubt_rad = max(_FREE_CAUTION * (1 + self.verifier.partial) * doubt_rad, math.hypot(*apart) / 2)
        if doubt_rad > self._max_sigma_rad:
            return False
        self.motion.fix_time_s = self.motion.time_s
        return True

    def _learn(self, block_frames: int) -> bool:
        """Add this frame to the evidence about the camera. True when that closed a block."""
        calibration = self.calibration
        frames = calibration.evidence.add(self.verifier)
        if frames <= 1:
            self._block_start_s = self.motion.time_s
        if frames < block_frames:
            return False
        camera, noise_px = calibration.camera, calibration.noise_px
        calibration.review(self.motion.time_s - self._block_start_s)
        share = calibration.persistence.share if self.settings.use_filter else 0.0
        self._lasting_rad2 = [share * variance for variance in self.verifier.estimate.variances()]
        if calibration.camera is not camera:
            self.filter.loosen(calibration.step_rad)
        if calibration.camera is not camera or calibration.noise_px != noise_px:
            self.events.append(Event("calibration", calibration.summary()))
            self.configure()
        return True

    def _track(self) -> Report:
        verdict = self._follow()
        if verdict == VERIFIED and self._fuse():
            return self._tracked()
        if verdict == VERIFIED and self._doubting:
            return self.report(self.motion.time_s)
        if verdict == MISFIT and self._searches.free_fix():
            return self._freely_fixed(Cause.TASTE_KEEPS_FAILING)
        self.go(Cause.TOO_FEW_MATCHES)
        return self._recover()

    def _tracked(self) -> Report:
        if self._free_fixes:
            self._free_fixes -= 1
        if self._learn(TRIM_FRAMES) and self.calibration.axis_has_moved:
            self.go(Cause.TASTE_KEEPS_FAILING)
        return self.report(self.motion.time_s, "track", Mode.TRACK)

    def _freely_fixed(self, cause: Cause) -> Report:
        mode, valid = self.mode, self._fuse(free=True)
        self._free_fixes += 1
        if self._free_fixes >= self.settings.failing_frames:
            self.go(cause)
        return self.report(self.motion.time_s, "ndsia" if valid else None, mode)

    def _recover(self) -> Report:
        now = self.motion.time_s
        if self._hint:
            self._hint_time_s = now if self._hint_time_s is None else self._hint_time_s
            coarse, unseen = self._hint, self.motion.manoeuvre_rad(now - self._hint_time_s)
        else:
            coarse, unseen = self.filter.estimate, self.motion.unseen_turn_rad(now)
        width_deg = math.degrees(math.hypot(coarse.largest_sigma_rad(), unseen))
        if not (self._hint or self.filter.started) or width_deg > self.settings.recover_max_sigma_deg:
            self.go(Cause.PRIOR_TOO_WIDE)
            return self._lost()
        self._searches.kosik.expect(coarse, max(unseen, math.radians(self.settings.recover_min_sigma_deg)))
        if self._searches.kosik.run() == VERIFIED and self._fuse():
            self.go(Cause.VERIFIED)
            return self.report(now, "kosik", Mode.RECOVER)
        if self._follow() == VERIFIED and self._fuse():  # two stars are too few for Kosik
            self.go(Cause.VERIFIED)
            return self.report(now, "track", Mode.RECOVER)
        return self._lost()

    def _lost(self) -> Report:
        """Serves LOST and UNCALIBRATED, and RECOVER once Kosik has failed."""
        if self._searches.lost.run() == VERIFIED and self._fuse():
            self.go(Cause.KOSIK_FAILED)
            mode = self.mode
            self.go(Cause.VERIFIED)
            return self.report(self.motion.time_s, self._searches.method, mode)
        if self._searches.free_fix():
            self.go(Cause.KOSIK_FAILED)
            self.go(Cause.NO_FIT)
            return self._freely_fixed(Cause.OPTICS_SHIFTED)
        self._failures = self._failures + 1 if self.spots >= 2 * LEAST_STARS else 0
        if self._failures >= self.settings.failing_frames:
            self.go(Cause.NO_FIT)
        return self.report(self.motion.time_s)

    def _recalibrate(self) -> Report:
        frames = self.settings.recalibration_frames
        if not self._searches.free_fix():
            self._failures += 1
            if self._failures >= 4 * frames:
                self.go(Cause.REJECTED)
            return self.report(self.motion.time_s)
        valid = self._fuse(free=True)
        camera, was_on_trial = self.calibration.camera, self.calibration.on_trial
        if self._learn(frames) and (was_on_trial or not self.calibration.on_trial):
            self.go(Cause.REJECTED if self.calibration.camera is camera else Cause.ACCEPTED)
        return self.report(self.motion.time_s, "ndsia" if valid else None, Mode.RECALIBRATE)

    def _idle(self) -> Report:
        return self.report(self.motion.time_s)

    def report(
        self, time_s: float, method: str | None = None, mode: Mode | None = None, estimate: Estimate | None = None
    ) -> Report:
        """A frame is valid when a method is named, unless the craft turns so fast that trails may mislead."""
        mekf, camera, quaternion, body = self.filter, self.calibration.camera, None, None
        rate = mekf.rate()
        if math.hypot(*rate) > self._max_rate_rad_s:
            method = None
        sigma, covariance = _NO_SIGMA, _NO_COVARIANCE
        if mekf.started:
            estimate = estimate or mekf.estimate
            unseen = 0.0 if method else self.motion.unseen_turn_rad(max(self.motion.time_s, time_s)) ** 2
            (axis_x, axis_y), (x, y, z) = self.calibration.axis_variance_rad2, self._lasting_rad2
            sigma, covariance = estimate.uncertainty(unseen + axis_x + x, unseen + axis_y + y, unseen + z)
            quaternion = estimate.quaternion()
            body = rotation.multiply(quaternion, self._to_body) if self._to_body else quaternion
        events = tuple(self.events)
        if events:
            self.events.clear()
        return Report(
            time_s,
            mode or self.mode,
            method is not None,
            quaternion,
            rate,
            sigma,
            covariance,
            camera.focal_length_px,
            camera.axis,
            body,
            mekf.gyro_bias() if mekf.has_gyro else None,
            method,
            self.verifier.stars if method else 0,
            self.spots,
            self.verifier.surplus if self.spots else 0,
            events,
        )


_HANDLERS: dict[Mode, Callable[[Executive], Report]] = {
    Mode.LOST: Executive._lost,
    Mode.TRACK: Executive._track,
    Mode.RECOVER: Executive._recover,
    Mode.UNCALIBRATED: Executive._lost,
    Mode.RECALIBRATE: Executive._recalibrate,
    Mode.STANDBY: Executive._idle,
    Mode.SAFE: Executive._idle,
}
