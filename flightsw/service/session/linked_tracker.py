"""What the running service needs of one head's channel beyond what `Tracker` does."""

import math

import numpy as np

from firmware_tables.image import Tables
from flightsw.executive import events
from flightsw.executive.channel import Channel
from flightsw.executive.estimation.gyro import GyroState
from flightsw.executive.events import Event
from flightsw.executive.head.sighting import Sighting, UsedStars
from flightsw.executive.modes import Cause, Mode
from flightsw.executive.reasons import Reason
from flightsw.executive.report import Report
from flightsw.executive.settings import Settings
from flightsw.imaging.dark import Dark
from flightsw.imaging.frame import Frame, Window
from flightsw.imaging.raw import AnyImage, RawImage
from flightsw.optics.camera import Camera
from flightsw.optics.observer import Displacement
from flightsw.optics.rotation import Doubles
from flightsw.optics.site import Site
from flightsw.solving.tables import TableSource
from flightsw_ext.detect.defects import DefectMap

# A frame that nothing solves takes up to 9 ms of a desktop for each unit of effort. With this many, it stays within a
# watchdog's five seconds on a board that is ten times slower.
MOST_EFFORT = 30


class LinkedTracker(Channel):
    def __init__(
        self,
        camera: Camera,
        method: str = "auto",
        *,
        tables: TableSource = None,
        settings: Settings | None = None,
        file_camera: Camera | None = None,
    ) -> None:
        super().__init__(camera, method, tables=tables, settings=settings, file_camera=file_camera)
        self.dark: Dark | None = None
        self._mapped_dark: Dark | None = None
        self._repeats.every_pixel = True
        self._is_frozen = False
        self.limit_effort(MOST_EFFORT)

    @property
    def epoch(self) -> float:
        """The year that the tables' stars are placed for."""
        return self._head.tables.spec.epoch

    @property
    def tables(self) -> Tables:
        return self._head.tables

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
    def site(self) -> Site | None:
        return self._estimator.clock.site

    @property
    def displacement(self) -> Displacement:
        """The apparent displacement of the latest frame's stars."""
        return self._estimator.displacement

    def unix_time_s(self, time_s: float) -> float:
        """The Unix time at a time on the camera's clock, or 0 while there is no date."""
        return observer.unix_time_s(time_s) if (observer := self._estimator.clock.observer) else 0.0

    @property
    def spot_width_px(self) -> float:
        return self._head.searches.spot_width_px

    def shared_time_s(self, time_s: float) -> float:
        """Convert a camera time to the clock that the heads share, with the correction that the stars have shown."""
        correction_s = self.assembly.alignment.time_offset_s(self.number) if self.assembly else 0
        return time_s + self.clock_offset_s + correction_s

    def used_stars(self) -> UsedStars:
        """The stars that the latest frame used, if it was valid."""
        return self._head.searches.used_stars()

    def latest_spots(self) -> tuple[Doubles, Doubles | None]:
        return self._head.searches.latest_spots()

    def limit_effort(self, most: float) -> None:
        """Whatever the setting and the frame rate, no search has more than this many times the usual budget."""
        self._head.most_effort = most
        self._head.configure()

    def restore_file_camera(self) -> None:
        self._head.restore_file_camera()
        if self.assembly:
            self.assembly.forget_mounting(self.number)
        self.announce(events.CAMERA_RESTORED())

    def clear_defects(self) -> None:
        self.defects.replace([])
        self.announce(events.DEFECTS_CLEARED())

    def take_over_from(self, earlier: "LinkedTracker") -> None:
        """Take over another tracker's unreported events, site, clock offset, place in the assembly and STANDBY."""
        if earlier.mode is Mode.STANDBY:
            self.standby()
        self._events[:] = earlier._events
        self._repeats, self._is_frozen = earlier._repeats, earlier._is_frozen
        self.clock_offset_s = earlier.clock_offset_s
        self.set_site(earlier.site)
        if earlier.assembly:
            self.join(earlier.assembly, earlier.number)
            earlier.assembly.use_file_mounting(self.number, self.file_camera.mounting_quaternion)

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
            return self._step_image(time_s, self._without_hot_pixels(frame.image), repeated)
        if (prediction := self._predict(time_s)) is None:
            return self._without_frame(time_s, Reason.BAD_TIME_STAMP)
        windows = frame.windows or []
        if dark := self.dark:
            windows = [Window(left, top, dark.apply_to_window(pixels, left, top)) for left, top, pixels in windows]
        return self._conclude(time_s, self._reader.read_windows(windows, prediction, repeated))

    def _without_hot_pixels(self, image: AnyImage) -> AnyImage:
        """A raw image cannot be repaired in place, so the dark frame's pixels join the defect map instead."""
        if not (dark := self.dark):
            return image
        if not isinstance(image, RawImage):
            return dark.apply(image)
        if self._mapped_dark is not dark:
            self._mapped_dark, hot = dark, np.array(dark.rows, int) * dark.width + np.array(dark.columns, int)
            self.defects.replace(np.union1d(self.defects.defects(), hot))
        return image

    def skip_frame(self, frame: Frame) -> None:
        """Remember a frame that is dropped unused, so that a later repeat of it is still detected."""
        self._is_repeat(frame)

    def refuse_frame(self, time_s: float, reason: Reason) -> Report:
        """Use a frame's time, but nothing in it."""
        if self._predict_alone(time_s) is None:
            return self._without_frame(time_s, Reason.BAD_TIME_STAMP)
        return self.coast_without_camera(time_s, reason)

    def coast_without_camera(self, time_s: float, reason: Reason, is_dead: bool = True) -> Report:
        """Unlike `coast`, this moves the mode on if the camera is dead."""
        if is_dead:
            covariance = self._assessor.coast(time_s, reason, None).covariance
            self._head.do_without_frames(covariance.largest_sigma() if covariance else math.inf)
        return self._without_frame(time_s, reason)

    def predicted_stars(self, ahead_s: float, most: int) -> Doubles:
        """Rows of x, y and their speeds, that long after the latest frame."""
        state = self._estimator.coast(self._estimator.clock.time_s + ahead_s)
        assert state.estimate
        predictor = self._head.searches.predictor
        return predictor.stars(state.estimate.quaternion(), state.rate_rad_s, most, self.displacement)[:, :4]

    def announce(self, event: Event) -> None:
        """Add an event to the next report."""
        self._events.append(event)

    def fault(self) -> None:
        self._head.go(Cause.FAULT)

    def use_tables(self, tables: Tables) -> None:
        self._head.use_tables(tables)

    def _is_repeat(self, frame: Frame) -> bool:
        if frame.spots is not None:
            return self._repeats.spots(frame.spots)
        return self._repeats.windows(frame.windows or []) if frame.image is None else self._repeats.image(frame.image)
