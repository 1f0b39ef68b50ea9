"""The executive's public face: frames, hints and samples in, reports out."""

import math
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from firmware_tables.errors import InputError
from flightsw.config import require_range
from flightsw.executive.estimator import Estimator, Verdict
from flightsw.executive.events import Event
from flightsw.executive.fix import Fix, Sighting
from flightsw.executive.head import Head, Outcome
from flightsw.executive.modes import Cause, Mode
from flightsw.executive.reader import Reader
from flightsw.executive.repeats import RepeatDetector
from flightsw.executive.report import Report
from flightsw.executive.settings import Settings
from flightsw.executive.validity import Reason
from flightsw.imaging.stars import Image
from flightsw.optics import rotation
from flightsw.optics.aberration import Observer
from flightsw.optics.camera import Camera
from flightsw.optics.rotation import Doubles
from flightsw.solving.methods import method_name
from flightsw.solving.tables import TableSource
from flightsw_ext.attitude.estimate import Estimate

_NO_UNCERTAINTY = ((648_000.0,) * 3, (math.pi**2, 0.0, 0.0, math.pi**2, 0.0, math.pi**2))  # half a turn


class Tracker:
    """Follows the attitude from frame to frame. Not for use by two threads at once.

    `method` is the one used when lost, and `tables` the path of a table image; by default one is built and cached.
    """

    def __init__(
        self, camera: Camera, method: str = "auto", *, tables: TableSource = None, settings: Settings | None = None
    ) -> None:
        self._set_up(camera, camera, method, tables, settings or Settings())

    @property
    def mode(self) -> Mode:
        """The mode that the next frame will start in."""
        return self._head.mode

    @property
    def camera(self) -> Camera:
        """The camera model in use, with any recalibration."""
        return self._head.calibration.camera

    @property
    def settings(self) -> Settings:
        return self._head.settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        self._head.settings = settings
        self._head.configure()
        self._estimator.configure(settings)

    def step(self, time_s: float, spots: Doubles) -> Report:
        """Take a frame's rows of x, y, magnitude, and the time of its mid-exposure."""
        return self._step_spots(time_s, Sighting(spots, self._repeats.spots(spots)))

    def step_image(self, time_s: float, image: Image) -> Report:
        """Take a whole image. While tracking, only the pixels around the predicted stars are read."""
        if np.shape(image) != (self.camera.height, self.camera.width):
            raise InputError(f"the image has shape {np.shape(image)}, not {(self.camera.height, self.camera.width)}")
        return self._step_image(time_s, image, self._repeats.image(image))

    def coast(self, time_s: float) -> Report:
        """The predicted attitude at a time with no frame. Later frames are not affected."""
        return self._without_frame(time_s, Reason.IDLE if self.mode in (Mode.STANDBY, Mode.SAFE) else Reason.NO_FRAME)

    def hint(self, quaternion: Sequence[float], sigma_deg: float = 3.0) -> None:
        """Offer a coarse attitude for the next frame. It is not needed, and is ignored, while tracking."""
        if len(quaternion) != 4 or not abs(math.hypot(*quaternion) - 1) < 0.01:
            raise InputError("a hint must be a quaternion [x, y, z, w] of unit length")
        require_range("sigma_deg", sigma_deg, 0, self.settings.recover_max_sigma_deg)
        self._head.take_hint(Estimate(quaternion, math.radians(sigma_deg)))

    def gyro(self, time_s: float, rate_rad_s: Sequence[float]) -> None:
        """Queue a gyro sample: the rate about the body's axes, on the camera's clock."""
        if len(rate_rad_s) != 3 or not (math.isfinite(time_s) and math.hypot(*rate_rad_s) < 100):
            raise InputError("a gyro sample is a finite time and three rates under 100 rad/s")
        self._estimator.gyro.add_sample(time_s, [float(part) for part in rate_rad_s])

    def set_date(self, date: datetime, time_s: float = 0.0, velocity_km_s: Sequence[float] = (0.0, 0.0, 0.0)) -> None:
        """Correct stellar aberration: `date` is that at `time_s`; the velocity is in ICRS, relative to the Earth."""
        self._estimator.clock.set_observer(Observer(date, time_s, velocity_km_s))

    def reset(self) -> None:
        """Forget the attitude and the clock, and leave STANDBY or SAFE. The calibration stays."""
        self._estimator.reset()
        self._head.go(Cause.RESET)

    def standby(self) -> None:
        """Ignore frames until `reset`."""
        self._head.go(Cause.STANDBY)

    def _set_up(self, file: Camera, camera: Camera, method: str, tables: TableSource, settings: Settings) -> None:
        self._events: list[Event] = []  # for the next report
        mounting = rotation.normalised(camera.mounting_quaternion)
        self._head = Head(file, camera, method_name(method), tables, settings, self._events.append)
        self._estimator = Estimator(rotation.matrix_of(mounting), settings, self._events.append)
        self._repeats, self._reader = RepeatDetector(), Reader(self._head)
        self._to_body = None if mounting == rotation.IDENTITY else rotation.inverse(mounting)

    def _step_spots(self, time_s: float, sighting: Sighting) -> Report:
        if (prediction := self._estimator.advance(time_s)) is None:
            return self._without_frame(time_s, Reason.BAD_TIME_STAMP)
        report = self._conclude(time_s, self._head.observe(sighting, prediction))
        if self._survey_is_due(report, sighting.repeated):
            self._head.defects.survey(self.camera, spots=sighting.spots)
        return report

    def _step_image(self, time_s: float, image: Image, repeated: bool) -> Report:
        if (prediction := self._estimator.advance(time_s)) is None:
            return self._without_frame(time_s, Reason.BAD_TIME_STAMP)
        report = self._conclude(time_s, self._reader.read_image(image, prediction, repeated))
        if self._survey_is_due(report, repeated):
            self._head.defects.survey(self.camera, image=image)
        return report

    def _survey_is_due(self, report: Report, repeated: bool) -> bool:
        is_measured = not repeated and (self._head.seen_rate or (report.valid and self._estimator.filter.fixes))
        return self._head.defects.is_due(report.time_s, report.rate_rad_s if is_measured else None, self.camera)

    def _conclude(self, time_s: float, outcome: Outcome) -> Report:
        if isinstance(outcome, Reason):
            return self._report(time_s, self._estimator.coast(time_s, outcome, self._head.seen_rate), None)
        verdict = self._estimator.take(outcome, self._head.seen_rate)
        if verdict.axis_shift:
            self._head.shift_axis(verdict.axis_shift)
        return self._report(time_s, verdict, outcome)

    def _without_frame(self, time_s: float, reason: Reason) -> Report:
        self._head.spots = self._head.dropped_spots = 0
        return self._report(time_s, self._estimator.coast(time_s, reason), None)

    def _report(self, time_s: float, verdict: Verdict, fix: Fix | None) -> Report:
        estimate, mekf, camera = verdict.estimate, self._estimator.filter, self.camera
        valid_fix = None if verdict.reason else fix
        quaternion = body = estimate.quaternion() if estimate else None
        if quaternion and self._to_body:
            body = rotation.multiply(quaternion, self._to_body)
        sigma, covariance = estimate.uncertainty() if estimate else _NO_UNCERTAINTY
        events = tuple(self._events)
        self._events.clear()
        return Report(
            time_s=time_s,
            mode=fix.mode if fix else self._head.mode,
            valid=valid_fix is not None,
            reason=verdict.reason,
            quaternion=quaternion,
            body_quaternion=body,
            sigma_arcsec=sigma,
            covariance_rad2=covariance,
            rate_rad_s=verdict.rate_rad_s,
            rate_sigma_rad_s=verdict.rate_sigma_rad_s,
            gyro_bias_rad_s=mekf.gyro_bias() if mekf.has_gyro else None,
            focal_length_px=camera.focal_length_px,
            axis_px=camera.axis,
            method=valid_fix.method if valid_fix else None,
            stars=valid_fix.stars if valid_fix else 0,
            spots=self._head.spots,
            dropped_spots=self._head.dropped_spots,
            events=events,
        )
