"""What the running service needs of the tracker beyond its public interface."""

import math

import numpy as np

from firmware_tables.image import Tables
from flightsw.executive import events
from flightsw.executive.events import Event
from flightsw.executive.fix import Sighting, UsedStars
from flightsw.executive.gyro import GyroState
from flightsw.executive.modes import Cause, Mode
from flightsw.executive.report import Report
from flightsw.executive.settings import Settings
from flightsw.executive.tracker import Tracker
from flightsw.executive.validity import Reason
from flightsw.imaging.dark import Dark
from flightsw.imaging.frame import Frame, Window
from flightsw.optics import rotation
from flightsw.optics.aberration import Observer
from flightsw.optics.camera import Camera
from flightsw.optics.rotation import Doubles
from flightsw.solving.tables import TableSource
from flightsw_ext.detect.defects import DefectMap


class LinkedTracker(Tracker):
    def __init__(
        self,
        camera: Camera,
        method: str = "auto",
        *,
        tables: TableSource = None,
        settings: Settings | None = None,
        file_camera: Camera | None = None,
    ) -> None:
        """With a `file_camera`, `camera` is a saved recalibration of it."""
        self._set_up(
            file_camera if file_camera and file_camera != camera else camera,
            camera,
            method,
            tables,
            settings or Settings(),
        )
        self.dark: Dark | None = None
        self._repeats.every_pixel = True
        self._is_frozen = False

    @property
    def epoch(self) -> float:
        """The year that the tables' stars are placed for."""
        return self._head.tables.spec.epoch

    @property
    def defects(self) -> DefectMap:
        return self._head.defects.map

    @property
    def file_camera(self) -> Camera:
        return self._head.calibration.file_camera

    @property
    def gyro_state(self) -> GyroState:
        return self._estimator.gyro.state

    @property
    def spot_width_px(self) -> float:
        return self._head.searches.spot_width_px

    def used_stars(self) -> UsedStars:
        """Of the latest frame, if it was valid."""
        return self._head.searches.used_stars()

    def restore_file_camera(self) -> None:
        self._head.restore_file_camera()
        self.announce(events.CAMERA_RESTORED())

    def clear_defects(self) -> None:
        self.defects.replace([])
        self.announce(events.DEFECTS_CLEARED())

    def take_over_from(self, earlier: "LinkedTracker") -> None:
        """Go on with the events that another tracker had yet to report, and in STANDBY if it was."""
        if earlier.mode is Mode.STANDBY:
            self.standby()
        self._events[:] = earlier._events
        self._repeats, self._is_frozen = earlier._repeats, earlier._is_frozen

    def step_frame(self, frame: Frame, allow_repeats: bool) -> Report:
        time_s, repeated = frame.time_us / 1e6, self._is_repeat(frame)
        if (is_frozen := repeated and not allow_repeats) != self._is_frozen:
            self.announce(events.CAMERA_FROZEN() if is_frozen else events.CAMERA_THAWED())
            self._is_frozen = is_frozen
        if is_frozen:
            return self.refuse_frame(time_s, Reason.FROZEN)
        if frame.spots is not None:
            return self._step_spots(time_s, Sighting(frame.spots, repeated, frame.covariances))
        if frame.image is not None:
            return self._step_image(time_s, self.dark.apply(frame.image) if self.dark else frame.image, repeated)
        if (prediction := self._estimator.advance(time_s)) is None:
            return self._without_frame(time_s, Reason.BAD_TIME_STAMP)
        windows = frame.windows or []
        if dark := self.dark:
            windows = [Window(left, top, dark.apply_to_window(pixels, left, top)) for left, top, pixels in windows]
        return self._conclude(time_s, self._reader.read_windows(windows, prediction, repeated))

    def skip_frame(self, frame: Frame) -> None:
        """A frame that is dropped unused must still be known again."""
        self._is_repeat(frame)

    def refuse_frame(self, time_s: float, reason: Reason) -> Report:
        """Use a frame's time, but nothing in it."""
        if self._estimator.advance(time_s) is None:
            return self._without_frame(time_s, Reason.BAD_TIME_STAMP)
        return self.coast_without_camera(time_s, reason)

    def coast_without_camera(self, time_s: float, reason: Reason, is_dead: bool = True) -> Report:
        """Unlike `coast`, this moves the mode on if the camera is dead."""
        if is_dead:
            estimate = self._estimator.coast(time_s, reason).estimate
            self._head.do_without_frames(estimate.largest_sigma_rad() if estimate else math.inf)
        return self._without_frame(time_s, reason)

    def predicted_stars(self, ahead_s: float, most: int) -> Doubles:
        """Rows of x, y and their speeds, that long after the latest frame."""
        mekf = self._estimator.filter
        quaternion = rotation.turned(mekf.estimate().quaternion(), np.multiply(mekf.rate(), ahead_s))
        return self._head.predictor.stars(quaternion, mekf.rate(), most)[:, :4]

    def announce(self, event: Event) -> None:
        """Add an event to the next report."""
        self._events.append(event)

    def set_observer(self, observer: Observer | None) -> None:
        self._estimator.clock.set_observer(observer)

    def forget_clock(self) -> None:
        self._estimator.reset()

    def fault(self) -> None:
        self._head.go(Cause.FAULT)

    def use_tables(self, tables: Tables) -> None:
        self._head.use_tables(tables)

    def _is_repeat(self, frame: Frame) -> bool:
        if frame.spots is not None:
            return self._repeats.spots(frame.spots)
        return self._repeats.windows(frame.windows or []) if frame.image is None else self._repeats.image(frame.image)
