"""The executive: one frame in, one report out.

A mode that fails falls back within the frame: TRACK, RECOVER, LOST, UNCALIBRATED. The mode moves on
to a fallback only when that one succeeds, so a blinded camera stays in RECOVER while its prior lasts.
"""

import math
from collections.abc import Callable, Sequence
from datetime import datetime

import numpy as np

from firmware_tables.errors import InputError
from flightsw.config import require_range
from flightsw.executive.modes import TRANSITIONS, Cause, Mode
from flightsw.executive.motion import Motion
from flightsw.executive.recalibration import TRIM_FRAMES, Recalibration
from flightsw.executive.report import Event, Report
from flightsw.executive.searches import Searches
from flightsw.executive.settings import Settings
from flightsw.executive.windows import Lookout
from flightsw.imaging.stars import Image, find_enough_stars
from flightsw.optics import rotation
from flightsw.optics.aberration import Observer
from flightsw.optics.camera import Camera
from flightsw.optics.rotation import Doubles
from flightsw.solving.methods import method_name
from flightsw.solving.solver import LEAST_STARS, MISFIT, UNMATCHED, VERIFIED
from flightsw.solving.tables import TableSource, tables_for
from flightsw_ext.attitude.estimate import Estimate
from flightsw_ext.detect.windows import WINDOW_LIMIT, WindowReader

_TIGHT_RAD = 1e-4  # the allowance for a manoeuvre in the first, cheap try at following
_FRESH_S = 1.0  # a rate older than this is not used to unshear a rolling shutter
_IMAGE_WINDOWS = 32
_NO_RATE = (0.0, 0.0, 0.0)
_NO_SIGMA = (648_000.0, 648_000.0, 648_000.0)  # half a turn
_NO_COVARIANCE: tuple[float, ...] = (math.pi**2, 0.0, 0.0, math.pi**2, 0.0, math.pi**2)


class Tracker:
    """Follows the attitude from frame to frame. Not for use by two threads at once.

    `method` is the one used when lost, and `tables` the path of a table image; by default one is built and cached.
    """

    def __init__(
        self, camera: Camera, method: str = "auto", *, tables: TableSource = None, settings: Settings | None = None
    ) -> None:
        self._method = method_name(method)
        self._mode = Mode.LOST
        self._events: list[Event] = []
        self._motion = Motion(self._events.append)
        self._filter = self._motion.filter
        self._calibration = Recalibration(camera)
        self._settings = settings or Settings()
        self._observer: Observer | None = None
        self._hint: Estimate | None = None
        self._hint_time_s: float | None = None
        self._reader = WindowReader()
        self._spots = self._failures = self._free_fixes = 0
        self._block_start_s = 0.0
        self._doubting = False  # a jump seen in only a few stars, which the next frame must confirm
        mounting = np.divide(camera.mounting_quaternion, math.hypot(*camera.mounting_quaternion))
        self._to_body = None if camera.mounting_quaternion == rotation.IDENTITY else rotation.inverse(mounting)
        self._mounting = rotation.matrix_of(mounting)
        self._use_tables(tables)

    @property
    def mode(self) -> Mode:
        """The mode that the next frame will start in."""
        return self._mode

    @property
    def camera(self) -> Camera:
        """The camera model in use, with any recalibration."""
        return self._calibration.camera

    @property
    def settings(self) -> Settings:
        return self._settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        self._settings = settings
        self._configure()

    def step(self, time_s: float, spots: Doubles) -> Report:
        """Take a frame's rows of x, y, magnitude, and the time of its mid-exposure."""
        if not self._begin(time_s):
            return self._report(time_s)
        self._spots = self._verifier.load(spots)
        return self._answer()

    def step_image(self, time_s: float, image: Image) -> Report:
        """Take a whole image. While tracking, only windows around the predicted stars are read."""
        if np.shape(image) != (self.camera.height, self.camera.width):
            raise InputError(f"the image has shape {np.shape(image)}, not {(self.camera.height, self.camera.width)}")
        if not self._begin(time_s):
            return self._report(time_s)
        if self._mode is Mode.TRACK and self._filter.started:
            self._read_predicted_windows(image)
            if self._follow() == VERIFIED and self._verifier.stars >= LEAST_STARS and self._fuse():
                return self._tracked()
        self._spots = self._verifier.load(find_enough_stars(image))
        return self._answer()

    def coast(self, time_s: float) -> Report:
        """The predicted attitude at a time with no frame. Later frames are not affected."""
        ahead = Estimate()
        self._filter.look_ahead(min(time_s - self._motion.time_s, 1e7), ahead)
        self._spots = 0
        return self._report(time_s, estimate=ahead)

    def hint(self, quaternion: Sequence[float], sigma_deg: float = 3.0) -> None:
        """Offer a coarse attitude for the next frame. It is not needed, and is ignored, while tracking."""
        if len(quaternion) != 4 or not abs(math.hypot(*quaternion) - 1) < 0.01:
            raise InputError("a hint must be a quaternion [x, y, z, w] of unit length")
        require_range("sigma_deg", sigma_deg, 0, self._settings.recover_max_sigma_deg)
        self._go(Cause.HINT)
        if self._mode is Mode.RECOVER:
            self._hint, self._hint_time_s = Estimate(), None
            self._hint.assign(quaternion, math.radians(sigma_deg))

    def gyro(self, time_s: float, rate_rad_s: Sequence[float]) -> None:
        """Queue a gyro sample: the rate about the body's axes, on the camera's clock."""
        if len(rate_rad_s) != 3 or not (math.isfinite(time_s) and math.hypot(*rate_rad_s) < 100):
            raise InputError("a gyro sample is a finite time and three rates under 100 rad/s")
        self._motion.add_gyro_sample(time_s, *(np.asarray(rate_rad_s) @ self._mounting).tolist())

    def set_date(self, date: datetime, time_s: float = 0.0, velocity_km_s: Sequence[float] = _NO_RATE) -> None:
        """Correct stellar aberration: `date` is that at `time_s`; the velocity is in ICRS, relative to the Earth."""
        self._observer = Observer(date, time_s, velocity_km_s)

    def reset(self) -> None:
        """Forget the attitude and the clock, and leave STANDBY or SAFE. The calibration stays."""
        self._motion.forget_clock()
        self._go(Cause.RESET)

    def standby(self) -> None:
        """Ignore frames until `reset`."""
        self._go(Cause.STANDBY)

    def _use_tables(self, tables: TableSource) -> None:
        self._tables = tables_for(self.camera, self._method, tables)
        self._searches = Searches(self._tables, self.camera, self._method)
        self._verifier = self._searches.verifier
        self._configure()

    def _configure(self) -> None:
        camera = self._calibration.camera
        self._searches.configure(camera, self._calibration.noise_px, self._settings)
        self._motion.configure(self._settings)
        self._lookout = Lookout(self._tables, camera)
        self._axis_variance = (camera.axis_sigma_px / camera.focal_length_px) ** 2
        self._max_sigma_rad = math.radians(self._settings.max_sigma_deg)

    def _go(self, cause: Cause) -> None:
        """Make the transition that the table has for this cause, if any."""
        if (new := TRANSITIONS.get((self._mode, cause))) is None:
            return
        self._events.append(Event("mode", cause, self._mode, new))
        if new is Mode.RECALIBRATE:
            self._calibration.unsettle()
        elif self._mode is Mode.RECALIBRATE and cause is not Cause.ACCEPTED:
            self._calibration.settle()
        self._mode, self._hint = new, None
        self._failures = self._free_fixes = 0

    def _begin(self, time_s: float) -> bool:
        self._spots = 0
        if not self._motion.advance(time_s):
            return False
        if self._observer:
            self._verifier.set_aberration(*self._observer.velocity_over_c(time_s))
        if line_time_s := self._calibration.camera.line_time_s:
            fresh = self._filter.has_gyro or time_s - self._motion.fix_time_s < _FRESH_S
            self._verifier.set_turn_per_row(*(rate * line_time_s * fresh for rate in self._filter.rate()))
        return True

    def _answer(self) -> Report:
        return _HANDLERS[self._mode](self)

    def _predicted_stars(self, ahead_s: float, most: int) -> Doubles:
        """Rows of x, y and their speeds, that long after the latest frame."""
        rate = self._filter.rate()
        quaternion = rotation.turned(self._filter.estimate.quaternion(), np.multiply(rate, ahead_s))
        return self._lookout.stars(quaternion, rate, most)

    def _read_predicted_windows(self, image: Image) -> None:
        stars = self._predicted_stars(0, _IMAGE_WINDOWS)
        # An exposure lasts no longer than the time between frames, which bounds the length of a trail.
        trail_px = abs(stars[:, 2:]).max(initial=0) * min(self._motion.time_s - self._motion.fix_time_s, _FRESH_S)
        doubt_px = self._filter.estimate.largest_sigma_rad() * self.camera.focal_length_px
        size = int(min(max(20, self.camera.width / 64) + trail_px + 3 * doubt_px, WINDOW_LIMIT))
        self._reader.clear()
        for left, top in np.round(stars[:, :2] - size / 2).astype(int).tolist():
            self._reader.read(image, left, top, size, 0, 0)
        self._load_windows()

    def _load_windows(self) -> None:
        self._spots = self._verifier.load(self._reader.found())
        self._verifier.searched_area_px = min(max(self._reader.area_px, 1), self._verifier.searched_area_px)

    def _follow(self) -> int:
        if not self._filter.started:
            return UNMATCHED
        follow, unseen = self._searches.follow, self._motion.unseen_turn_rad(self._motion.time_s)
        follow.expect(self._filter.estimate, _TIGHT_RAD)
        verdict = follow.run()
        if verdict == UNMATCHED and unseen > 2 * _TIGHT_RAD:
            follow.expect(self._filter.estimate, unseen)
            verdict = follow.run()
        return verdict

    def _fuse(self) -> bool:
        """Give the verified fix to the filter. False when the result is too weak to be called valid."""
        fix, doubted, self._doubting = self._verifier.estimate, self._doubting, False
        if not self._filter.started:
            self._filter.restart(fix)
        elif not self._filter.update(fix):
            self._doubting = self._mode is Mode.TRACK and self._verifier.stars < LEAST_STARS and not doubted
            if self._doubting:
                self._events.append(Event("filter", "a weak fix lay outside the innovation gate"))
                return False
            self._events.append(Event("filter", "restarted after a jump"))
            self._filter.restart(fix)
        if self._filter.estimate.largest_sigma_rad() > self._max_sigma_rad:
            return False
        self._motion.fix_time_s = self._motion.time_s
        return True

    def _learn(self, block_frames: int) -> bool:
        """Add this frame to the evidence about the camera. True when that closed a block."""
        calibration = self._calibration
        frames = calibration.evidence.add(self._verifier)
        if frames <= 1:
            self._block_start_s = self._motion.time_s
        if frames < block_frames:
            return False
        camera, noise_px = calibration.camera, calibration.noise_px
        calibration.review(self._motion.time_s - self._block_start_s)
        if calibration.camera is not camera:
            self._filter.loosen(calibration.step_rad)
        if calibration.camera is not camera or calibration.noise_px != noise_px:
            self._events.append(Event("calibration", calibration.summary()))
            self._configure()
        return True

    def _track(self) -> Report:
        verdict = self._follow()
        if verdict == VERIFIED and self._fuse():
            return self._tracked()
        if verdict == VERIFIED and self._doubting:
            return self._report(self._motion.time_s)
        if verdict == MISFIT and self._searches.free_fix() and self._fuse():
            return self._freely_fixed(Cause.TASTE_KEEPS_FAILING)
        self._go(Cause.TOO_FEW_MATCHES)
        return self._recover()

    def _tracked(self) -> Report:
        if self._free_fixes:
            self._free_fixes -= 1
        if self._learn(TRIM_FRAMES) and self._calibration.axis_has_moved:
            self._go(Cause.TASTE_KEEPS_FAILING)
        return self._report(self._motion.time_s, "track", Mode.TRACK)

    def _freely_fixed(self, cause: Cause) -> Report:
        mode = self._mode
        self._free_fixes += 1
        if self._free_fixes >= self._settings.failing_frames:
            self._go(cause)
        return self._report(self._motion.time_s, "ndsia", mode)

    def _recover(self) -> Report:
        now = self._motion.time_s
        if self._hint:
            self._hint_time_s = now if self._hint_time_s is None else self._hint_time_s
            coarse, unseen = self._hint, self._motion.manoeuvre_rad(now - self._hint_time_s)
        else:
            coarse, unseen = self._filter.estimate, self._motion.unseen_turn_rad(now)
        width_deg = math.degrees(math.hypot(coarse.largest_sigma_rad(), unseen))
        if not (self._hint or self._filter.started) or width_deg > self._settings.recover_max_sigma_deg:
            self._go(Cause.PRIOR_TOO_WIDE)
            return self._lost()
        self._searches.kosik.expect(coarse, max(unseen, math.radians(self._settings.recover_min_sigma_deg)))
        if self._searches.kosik.run() == VERIFIED and self._fuse():
            self._go(Cause.VERIFIED)
            return self._report(now, "kosik", Mode.RECOVER)
        if self._follow() == VERIFIED and self._fuse():  # two stars are too few for Kosik
            self._go(Cause.VERIFIED)
            return self._report(now, "track", Mode.RECOVER)
        return self._lost()

    def _lost(self) -> Report:
        """Serves LOST and UNCALIBRATED, and RECOVER once Kosik has failed."""
        if self._searches.lost.run() == VERIFIED and self._fuse():
            self._go(Cause.KOSIK_FAILED)
            mode = self._mode
            self._go(Cause.VERIFIED)
            return self._report(self._motion.time_s, self._searches.method, mode)
        if self._searches.free_fix() and self._fuse():
            self._go(Cause.KOSIK_FAILED)
            self._go(Cause.NO_FIT)
            return self._freely_fixed(Cause.OPTICS_SHIFTED)
        self._failures = self._failures + 1 if self._spots >= 2 * LEAST_STARS else 0
        if self._failures >= self._settings.failing_frames:
            self._go(Cause.NO_FIT)
        return self._report(self._motion.time_s)

    def _recalibrate(self) -> Report:
        frames = self._settings.recalibration_frames
        if not (self._searches.free_fix() and self._fuse()):
            self._failures += 1
            if self._failures >= 4 * frames:
                self._go(Cause.REJECTED)
            return self._report(self._motion.time_s)
        camera, was_on_trial = self.camera, self._calibration.on_trial
        if self._learn(frames) and (was_on_trial or not self._calibration.on_trial):
            self._go(Cause.REJECTED if self.camera is camera else Cause.ACCEPTED)
        return self._report(self._motion.time_s, "ndsia", Mode.RECALIBRATE)

    def _idle(self) -> Report:
        return self._report(self._motion.time_s)

    def _report(
        self, time_s: float, method: str | None = None, mode: Mode | None = None, estimate: Estimate | None = None
    ) -> Report:
        """A frame is valid when a method is named."""
        mekf, quaternion, body = self._filter, None, None
        sigma, covariance = _NO_SIGMA, _NO_COVARIANCE
        if mekf.started:
            estimate = estimate or mekf.estimate
            unseen = 0.0 if method else self._motion.unseen_turn_rad(max(self._motion.time_s, time_s)) ** 2
            sigma, covariance = estimate.uncertainty(unseen + self._axis_variance, unseen + self._axis_variance, unseen)
            quaternion = estimate.quaternion()
            body = rotation.multiply(quaternion, self._to_body) if self._to_body else quaternion
        events = tuple(self._events)
        if events:
            self._events.clear()
        return Report(
            time_s,
            mode or self._mode,
            method is not None,
            quaternion,
            mekf.rate(),
            sigma,
            covariance,
            self._calibration.camera.focal_length_px,
            body,
            mekf.gyro_bias() if mekf.has_gyro else None,
            method,
            self._verifier.stars if method else 0,
            self._spots,
            self._verifier.surplus if self._spots else 0,
            events,
        )


_HANDLERS: dict[Mode, Callable[[Tracker], Report]] = {
    Mode.LOST: Tracker._lost,
    Mode.TRACK: Tracker._track,
    Mode.RECOVER: Tracker._recover,
    Mode.UNCALIBRATED: Tracker._lost,
    Mode.RECALIBRATE: Tracker._recalibrate,
    Mode.STANDBY: Tracker._idle,
    Mode.SAFE: Tracker._idle,
}
