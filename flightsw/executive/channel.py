"""A channel: one camera's whole path from a frame to a report, through its head and its estimator."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from firmware_tables.errors import InputError
from flightsw.config import require_range
from flightsw.executive.estimator import Estimator, Verdict
from flightsw.executive.events import Event
from flightsw.executive.fusion.fusion import Fusion
from flightsw.executive.gyro import GyroState
from flightsw.executive.head import Head, Outcome
from flightsw.executive.modes import Cause, Mode
from flightsw.executive.reader import Reader
from flightsw.executive.repeats import RepeatDetector
from flightsw.executive.report import Report
from flightsw.executive.settings import Settings
from flightsw.executive.sighting import Sighting
from flightsw.executive.validity import Reason
from flightsw.imaging.stars import Image
from flightsw.optics import rotation
from flightsw.optics.aberration import Observer
from flightsw.optics.camera import Camera
from flightsw.optics.rotation import Doubles, Quaternion
from flightsw.solving.methods import method_name
from flightsw.solving.tables import TableSource
from flightsw_ext.attitude.estimate import Estimate
from flightsw_ext.track.records import Fix, Prediction

_NO_UNCERTAINTY = ((648_000.0,) * 3, (math.pi**2, 0.0, 0.0, math.pi**2, 0.0, math.pi**2))  # half a turn


class Channel:
    """Its times are on its own camera's clock. With a `file_camera`, `camera` is a saved recalibration of that."""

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
        self.clock_offset_s = 0.0  # from its clock to the one that the heads share
        self._events: list[Event] = []  # for the next report
        file_camera = file_camera if file_camera and file_camera != camera else camera
        mounting, settings = rotation.normalised(camera.mounting_quaternion), settings or Settings()
        self._head = Head(file_camera, camera, method_name(method), tables, settings, self._events.append)
        self._estimator = Estimator(rotation.matrix_of(mounting), settings, self._events.append)
        self._repeats, self._reader = RepeatDetector(), Reader(self._head)
        self._to_body = None if mounting == rotation.IDENTITY else rotation.inverse(mounting)
        self._fusion: Fusion | None = None

    @property
    def mode(self) -> Mode:
        return self._head.mode

    @property
    def camera(self) -> Camera:
        return self._head.calibration.camera

    @property
    def settings(self) -> Settings:
        return self._head.settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        self._head.settings = settings
        self._head.configure()
        self._estimator.configure(settings)
        if self._fusion:
            self._fusion.configure(settings)

    def join(self, fusion: Fusion, number: int) -> None:
        """Be that head among several."""
        self._fusion, self.number = fusion, number

    def step(self, time_s: float, spots: Doubles) -> Report:
        return self._step_spots(time_s, Sighting(spots, self._repeats.spots(spots)))

    def step_image(self, time_s: float, image: Image) -> Report:
        if np.shape(image) != (self.camera.height, self.camera.width):
            raise InputError(f"the image has shape {np.shape(image)}, not {(self.camera.height, self.camera.width)}")
        return self._step_image(time_s, image, self._repeats.image(image))

    def coast(self, time_s: float) -> Report:
        return self._without_frame(time_s, Reason.IDLE if self.mode in (Mode.STANDBY, Mode.SAFE) else Reason.NO_FRAME)

    def hint(self, quaternion: Sequence[float], sigma_deg: float) -> None:
        """`quaternion` is the first head's attitude."""
        if len(quaternion) != 4 or not abs(math.hypot(*quaternion) - 1) < 0.01:
            raise InputError("a hint must be a quaternion [x, y, z, w] of unit length")
        require_range("sigma_deg", sigma_deg, 0, self.settings.recover_max_sigma_deg)
        if self._fusion and self.number:
            mountings = self._fusion.alignment.mountings
            quaternion = rotation.multiply(
                rotation.multiply(quaternion, rotation.inverse(mountings[0])), mountings[self.number]
            )
        self._head.take_hint(Estimate(quaternion, math.radians(sigma_deg)))

    def gyro(self, time_s: float, rate_rad_s: Sequence[float]) -> None:
        if len(rate_rad_s) != 3 or not (math.isfinite(time_s) and math.hypot(*rate_rad_s) < 100):
            raise InputError("a gyro sample is a finite time and three rates under 100 rad/s")
        self._estimator.gyro.add_sample(time_s, [float(part) for part in rate_rad_s])

    def set_observer(self, observer: Observer | None) -> None:
        self._estimator.clock.set_observer(observer)

    def reset(self) -> None:
        self.forget_clock()
        self._head.go(Cause.RESET)

    def forget_clock(self) -> None:
        if self._fusion:
            self._fusion.forget_view(self.number)
            if self._estimator.picture_is_turned:  # the estimator is about to forget that, but other heads can tell
                self._fusion.check.leave_out(self.number, "its picture was turned")
        self._estimator.reset()

    def standby(self) -> None:
        self._head.go(Cause.STANDBY)

    def _predict(self, time_s: float) -> Prediction | None:
        """None for a bad time stamp. A head that has lost the stars is told where the others put it."""
        if not (own := self._estimator.advance(time_s)):
            return None
        self._own_prediction = own
        if not self._fusion or self.mode not in (Mode.LOST, Mode.RECOVER, Mode.TRACK):
            return own
        if not (better := self._fusion.better_prediction(self.number, time_s + self.clock_offset_s, own)):
            return own
        self._head.go(Cause.HINT)
        return better

    def _step_spots(self, time_s: float, sighting: Sighting) -> Report:
        if (prediction := self._predict(time_s)) is None:
            return self._without_frame(time_s, Reason.BAD_TIME_STAMP)
        report = self._conclude(time_s, self._head.observe(sighting, prediction))
        if self._survey_is_due(report, sighting.repeated):
            self._head.defects.survey(self.camera, spots=sighting.spots)
        return report

    def _step_image(self, time_s: float, image: Image, repeated: bool) -> Report:
        if (prediction := self._predict(time_s)) is None:
            return self._without_frame(time_s, Reason.BAD_TIME_STAMP)
        report = self._conclude(time_s, self._reader.read_image(image, prediction, repeated))
        if self._survey_is_due(report, repeated):
            self._head.defects.survey(self.camera, image=image)
        return report

    def _survey_is_due(self, report: Report, repeated: bool) -> bool:
        is_measured = not repeated and (self._head.seen_rate or (report.valid and self._estimator.filter.fixes))
        return self._head.defects.is_due(report.time_s, report.rate_rad_s if is_measured else None)

    def _conclude(self, time_s: float, outcome: Outcome) -> Report:
        head = self._head
        if not isinstance(outcome, Fix):
            return self._report(time_s, self._estimator.coast(time_s, outcome, head.seen_rate), None)
        if self._fusion and self.number in self._fusion.check.left_out:
            self._estimator.take_picture_as_upright()  # only the other heads can say which way up is right
        verdict = self._estimator.take(outcome, head.fix_mode, head.seen_rate)
        if verdict.axis_shift:
            head.shift_axis(verdict.axis_shift)
        return self._report(time_s, verdict, outcome)

    def _without_frame(self, time_s: float, reason: Reason) -> Report:
        self._head.spots = self._head.dropped_spots = 0
        return self._report(time_s, self._estimator.coast(time_s, reason), None)

    def _report(self, time_s: float, verdict: Verdict, fix: Fix | None) -> Report:
        body = None
        if self._fusion:
            verdict, body = self._fused(self._fusion, time_s, verdict, fix)
        head, estimate, mekf = self._head, verdict.estimate, self._estimator.filter
        mode, valid_fix = head.fix_mode if fix else head.mode, None if verdict.reason else fix
        quaternion, (sigma_arcsec, covariance_rad2) = None, estimate.uncertainty() if estimate else _NO_UNCERTAINTY
        if estimate:
            quaternion = estimate.quaternion()
            body = body or (rotation.multiply(quaternion, self._to_body) if self._to_body else quaternion)
        if events := tuple(self._events):
            self._events.clear()
        valid, camera = valid_fix is not None, head.calibration.camera
        # The first few go by position, since Python builds a dictionary for a call with more keywords than these.
        return Report(
            time_s,
            mode,
            valid,
            quaternion,
            verdict.rate_rad_s,
            sigma_arcsec,
            covariance_rad2,
            camera.focal_length_px,
            axis_px=head.axis_px,
            body_quaternion=body,
            gyro_bias_rad_s=mekf.gyro_bias() if mekf.has_gyro else None,
            method=valid_fix.method if valid_fix else None,
            stars=valid_fix.stars if valid_fix else 0,
            spots=head.spots,
            dropped_spots=head.dropped_spots,
            events=events,
            rate_sigma_rad_s=verdict.rate_sigma_rad_s,
            reason=verdict.reason,
            head=self.number,
        )

    def _fused(
        self, fusion: Fusion, time_s: float, verdict: Verdict, fix: Fix | None
    ) -> tuple[Verdict, Quaternion | None]:
        shared_s, gyro = time_s + self.clock_offset_s, self._estimator.gyro.state
        if gyro is GyroState.IN_USE and not self._estimator.gyro.is_trusted:
            gyro = GyroState.ABSENT  # one that was rejected vouches for no head until it has proved itself
        if fix:
            fused = fusion.take(self.number, shared_s, verdict, fix, self._own_prediction, gyro)
            if self._estimator.filter.has_gyro:
                self._estimator.gyro.use_mounting(rotation.matrix_of(fusion.alignment.mounting(self.number)))
        else:
            fused = fusion.coast(self.number, shared_s, verdict)
        self._events[:] = [
            *(msgspec.structs.replace(event, head=self.number) for event in self._events),
            *fusion.events,
        ]
        fusion.events.clear()
        return fused
