"""A channel: one camera's whole path from a frame to a report, through its head, its estimator and their integrity."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from firmware_tables.errors import InputError
from flightsw.config import require_numbers, require_range, require_type, wrong_type
from flightsw.executive.assembly import Assembly
from flightsw.executive.assessment import Assessor, Verdict
from flightsw.executive.body_axes import bound_about_body, gyro_about_body
from flightsw.executive.estimation.estimator import Estimator
from flightsw.executive.events import Event
from flightsw.executive.explanation import explanation_of
from flightsw.executive.head.head import Head, Outcome
from flightsw.executive.head.reader import Reader
from flightsw.executive.head.repeats import RepeatDetector
from flightsw.executive.head.sighting import Sighting
from flightsw.executive.integrity.budget import in_arcsec
from flightsw.executive.integrity.monitor import Monitor
from flightsw.executive.integrity.validity import Validity
from flightsw.executive.modes import Cause, Mode
from flightsw.executive.reasons import Reason
from flightsw.executive.records import Fix, Prediction
from flightsw.executive.report import Report
from flightsw.executive.settings import Settings
from flightsw.imaging.raw import AnyImage
from flightsw.optics import rotation
from flightsw.optics.camera import Camera
from flightsw.optics.observer import HorizonAttitude, Observer, utc_text
from flightsw.optics.rotation import Doubles, Quaternion
from flightsw.optics.site import Site
from flightsw.solving.methods import method_name
from flightsw.solving.tables import TableSource
from flightsw_ext.attitude.estimate import Estimate, isotropic, rotated

_UNDATED = (None, None)
_UNKNOWN = isotropic(math.pi**2)


class Channel:
    """One head with its estimation and integrity.

    All times are on its own camera's clock. If `file_camera` is given, `camera` is a saved recalibration of it.
    """

    def __init__(
        self,
        camera: Camera,
        method: str = "auto",
        *,
        tables: TableSource = None,
        settings: Settings | None = None,
        file_camera: Camera | None = None,
    ) -> None:
        self.number = 0
        self.assembly: Assembly | None = None  # of all the heads, if there are several
        self._events: list[Event] = []  # for the next report
        file_camera = file_camera if file_camera and file_camera != camera else camera
        self._mounting, settings = rotation.normalised(camera.mounting_quaternion), settings or Settings()
        require_type("settings", settings, Settings, "a Settings")
        self._head = Head(file_camera, camera, method_name(method), tables, settings, self._events.append)
        self._estimator = Estimator(self._mounting, settings, self._events.append)
        self._monitor = Monitor(self._estimator, file_camera, settings, self._events.append)
        self._assessor = Assessor(self._estimator, self._monitor, settings)
        self._repeats, self._reader = RepeatDetector(), Reader(self._head)

    @property
    def mode(self) -> Mode:
        return self._head.mode

    @property
    def camera(self) -> Camera:
        return self._head.calibration.camera

    @property
    def clock_offset_s(self) -> float:
        """From its clock to the one that the heads share."""
        return self._assessor.clock_offset_s

    @clock_offset_s.setter
    def clock_offset_s(self, offset_s: float) -> None:
        self._assessor.clock_offset_s = offset_s

    @property
    def settings(self) -> Settings:
        return self._head.settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        require_type("settings", settings, Settings, "a Settings")
        self._head.settings = settings
        self._assessor.validity = Validity(settings)
        self._head.configure()
        self._estimator.configure(settings)
        self._monitor.configure(settings)
        if self.assembly:
            self.assembly.configure(settings)

    def join(self, assembly: Assembly, number: int) -> None:
        """Make this channel head `number` of the assembly."""
        self.assembly = self._assessor.assembly = assembly
        self.number = self._assessor.head = number

    def step(self, time_s: float, spots: Doubles) -> Report:
        return self._step_spots(_seconds(time_s), Sighting(spots, self._repeats.spots(spots)))

    def step_image(self, time_s: float, image: AnyImage) -> Report:
        if np.shape(image) != (self.camera.height, self.camera.width):
            raise InputError(f"the image has shape {np.shape(image)}, not {(self.camera.height, self.camera.width)}")
        return self._step_image(_seconds(time_s), image, self._repeats.image(image))

    def coast(self, time_s: float) -> Report:
        is_idle = self.mode in (Mode.STANDBY, Mode.SAFE)
        return self._without_frame(_seconds(time_s), Reason.IDLE if is_idle else Reason.NO_FRAME)

    def hint(self, quaternion: Sequence[float], sigma_deg: float) -> None:
        """`quaternion` is the first head's attitude."""
        quaternion = require_numbers("a hint", quaternion, 4)
        if not abs(math.hypot(*quaternion) - 1) < 0.01:
            raise InputError("a hint must be a quaternion [x, y, z, w] of unit length")
        require_range("sigma_deg", sigma_deg, 0, self.settings.recover_max_sigma_deg)
        if self.assembly and self.number:
            mountings = self.assembly.alignment.mountings
            quaternion = rotation.multiply(
                rotation.multiply(quaternion, rotation.inverse(mountings[0])), mountings[self.number]
            )
        self._head.take_hint(Estimate(quaternion, isotropic(math.radians(sigma_deg) ** 2)))

    def gyro(self, time_s: float, rate_rad_s: Sequence[float]) -> None:
        try:
            is_sound = len(rate_rad_s) == 3 and math.isfinite(time_s) and math.hypot(*rate_rad_s) < 100
        except TypeError as error:
            raise wrong_type("a gyro sample", (time_s, rate_rad_s), "a time and three rates") from error
        if not is_sound:
            raise InputError("a gyro sample is a finite time and three rates under 100 rad/s")
        self._estimator.gyro.add_sample(float(time_s), rate_rad_s)

    def set_observer(self, observer: Observer | None) -> None:
        self._estimator.clock.observer = observer

    def set_site(self, site: Site | None) -> None:
        self._estimator.clock.site = site

    def reset(self) -> None:
        self.forget_clock()
        self._head.go(Cause.RESET)

    def forget_clock(self) -> None:
        if self.assembly:
            self.assembly.forget_view(self.number)
            if self._monitor.turned:  # the monitor is about to forget that, but other heads can tell
                self.assembly.check.leave_out(self.number, "its picture was turned")
        self._estimator.reset()
        self._monitor.forget_clock()

    def standby(self) -> None:
        self._head.go(Cause.STANDBY)

    def _predict(self, time_s: float) -> Prediction | None:
        """Return None for a bad time stamp. A head that has lost the stars may get the other heads' prediction."""
        if not (own := self._predict_alone(time_s)):
            return None
        self._own_prediction = own
        if not self.assembly or self.mode not in (Mode.LOST, Mode.RECOVER, Mode.TRACK):
            return own
        if not (better := self.assembly.better_prediction(self.number, time_s + self.clock_offset_s, own)):
            return own
        self._head.go(Cause.HINT)
        return better

    def _predict_alone(self, time_s: float) -> Prediction | None:
        prediction, gyro = self._estimator.predict(time_s), self._estimator.gyro
        if prediction and (gyro.time_s > -math.inf or gyro.newest_s is not None):
            self._monitor.gyro.note_samples(time_s)
        return prediction

    def _step_spots(self, time_s: float, sighting: Sighting) -> Report:
        if (prediction := self._predict(time_s)) is None:
            return self._without_frame(time_s, Reason.BAD_TIME_STAMP)
        report = self._conclude(time_s, self._head.observe(sighting, prediction))
        if self._may_survey(report, sighting.repeated):
            self._head.defects.survey_spots(self.camera, sighting.spots)
        return report

    def _step_image(self, time_s: float, image: AnyImage, repeated: bool) -> Report:
        if (prediction := self._predict(time_s)) is None:
            return self._without_frame(time_s, Reason.BAD_TIME_STAMP)
        report = self._conclude(time_s, self._reader.read_image(image, prediction, repeated))
        if self._may_survey(report, repeated):
            self._head.defects.survey_image(self.camera, image)
        return report

    def _may_survey(self, report: Report, repeated: bool) -> bool:
        is_measured = not repeated and (self._head.seen_rate or (report.valid and self._estimator.fixes > 1))
        return self._head.defects.note_frame(report.time_s, report.rate_rad_s if is_measured else None)

    def _conclude(self, time_s: float, outcome: Outcome) -> Report:
        head = self._head
        if not isinstance(outcome, Fix):
            return self._report(time_s, self._assessor.coast(time_s, outcome, head.seen_rate), None)
        if head.calibration.axis_move_px:  # by a command, since the last fix
            self._follow_axis(outcome)
        verdict = self._assessor.take(outcome, self._own_prediction, head.seen_rate)
        if outcome.file_axis_px and self._monitor.picture.new_jump:
            # The axis in use rests on residuals from before the jump, which may have ended the shift that they show.
            head.calibration.forget_lens()
        head.learn(self._monitor.picture.confirmed_shift)
        if head.calibration.axis_move_px:
            self._follow_axis(outcome)
        return self._report(time_s, verdict, outcome)

    def _follow_axis(self, fix: Fix) -> None:
        """The axis in use has moved, so from now on the same pointing gives other fixes."""
        calibration = self._head.calibration
        x, y = move_px = calibration.axis_move_px or (0.0, 0.0)
        calibration.axis_move_px, turn = None, fix.lens.turn_of(-x, -y)
        self._estimator.turn_frame(turn)
        self._monitor.picture.follow_axis(move_px, calibration.camera.axis_sigma_px)
        if self.assembly:
            self.assembly.follow_axis(self.number, turn, fix.axis_error)

    def _without_frame(self, time_s: float, reason: Reason) -> Report:
        self._head.spots = self._head.dropped_spots = 0
        return self._report(time_s, self._assessor.coast(time_s, reason, None), None)

    def _report(self, time_s: float, verdict: Verdict, fix: Fix | None) -> Report:
        head, gyro, attitude, mounting = self._head, self._estimator.gyro, verdict.attitude, self._mounting
        if self.assembly:
            mounting = self.assembly.alignment.mounting(self.number)
            own = [msgspec.structs.replace(event, head=self.number) for event in self._events]
            self._events[:], self.assembly.events[:] = own + self.assembly.events, []
        if events := tuple(self._events):
            self._events.clear()
        valid_fix = None if verdict.reason else fix
        covariance = verdict.covariance or _UNKNOWN
        quaternion = body = attitude.quaternion() if attitude else None
        rate = body_rate = verdict.rate_rad_s
        terms = body_terms = covariance.terms()
        protection = body_protection = in_arcsec(verdict.protection_rad)
        if mounting != rotation.IDENTITY:
            body = attitude.in_frame(mounting).quaternion() if attitude else None
            body_rate, body_terms = rotated(mounting, rate), covariance.rotated(mounting).terms()
            body_protection = in_arcsec(bound_about_body(mounting, verdict.protection_rad))
        frame_covariance = valid_fix.estimate.covariance + valid_fix.lasting if valid_fix else None
        uses_gyro = gyro.is_heard and not gyro.is_rejected
        utc, local = self._date_and_place(time_s, quaternion, body) if self._estimator.clock.observer else _UNDATED
        # The first fields are positional for speed: with any more keywords, Python builds a dictionary for the call.
        return Report(
            time_s,
            fix.mode if fix else head.mode,
            valid_fix is not None,
            quaternion,
            rate,
            covariance.sigmas_arcsec(),
            terms,
            head.calibration.camera.focal_length_px,
            head.axis_px,
            body,
            gyro.filter.bias() if uses_gyro else None,
            valid_fix.method if valid_fix else None,
            valid_fix.stars if valid_fix else 0,
            head.spots,
            head.dropped_spots,
            events,
            verdict.rate_covariance.sigmas(),
            verdict.reason,
            head=self.number,
            protection_arcsec=protection,
            explanation=explanation_of(verdict, fix, self._monitor, self._estimator) if head.settings.explain else None,
            frame_quaternion=valid_fix.estimate.quaternion() if valid_fix else None,
            frame_sigma_arcsec=frame_covariance.sigmas_arcsec() if frame_covariance else None,
            utc=utc,
            altitude_deg=local.altitude_deg if local else None,
            azimuth_deg=local.azimuth_deg if local else None,
            local_quaternion=local.quaternion if local else None,
            body_rate_rad_s=body_rate,
            body_covariance_rad2=body_terms,
            body_protection_arcsec=body_protection,
            gyro_calibration=gyro_about_body(self._mounting, gyro.filter) if uses_gyro else None,
        )

    def _date_and_place(
        self, time_s: float, camera: Quaternion | None, body: Quaternion | None
    ) -> tuple[str | None, HorizonAttitude | None]:
        observer, site = self._estimator.clock.observer, self._estimator.clock.site
        if not (observer and observer.can_date(time_s)):
            return _UNDATED
        local = observer.local_attitude(time_s, site, camera, body) if site and camera and body else None
        return utc_text(observer.unix_time_s(time_s)), local


def _seconds(time_s: float) -> float:
    try:
        return float(time_s)
    except (TypeError, ValueError) as error:
        raise wrong_type("time_s", time_s, "a number of seconds") from error
