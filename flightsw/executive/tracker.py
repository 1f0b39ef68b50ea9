"""The executive's public face: frames, hints and samples in, reports out."""

import math
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from firmware_tables.errors import InputError
from flightsw.config import require_range
from flightsw.executive.executive import Executive
from flightsw.executive.modes import Cause, Mode
from flightsw.executive.report import Report
from flightsw.executive.settings import Settings
from flightsw.imaging.stars import Image, find_enough_stars
from flightsw.optics import rotation
from flightsw.optics.aberration import Observer
from flightsw.optics.camera import Camera
from flightsw.optics.rotation import Doubles
from flightsw.solving.methods import method_name
from flightsw.solving.tables import TableSource
from flightsw_ext.attitude.estimate import Estimate
from flightsw_ext.detect.windows import WINDOW_LIMIT, WindowReader

_IMAGE_WINDOWS = 32


class Tracker:
    """Follows the attitude from frame to frame. Not for use by two threads at once.

    `method` is the one used when lost, and `tables` the path of a table image; by default one is built and cached.
    """

    def __init__(
        self, camera: Camera, method: str = "auto", *, tables: TableSource = None, settings: Settings | None = None
    ) -> None:
        self._executive = Executive(camera, method_name(method), tables, settings or Settings())
        self._reader = WindowReader()
        self._mounting = rotation.matrix_of(rotation.normalised(camera.mounting_quaternion))

    @property
    def mode(self) -> Mode:
        """The mode that the next frame will start in."""
        return self._executive.mode

    @property
    def camera(self) -> Camera:
        """The camera model in use, with any recalibration."""
        return self._executive.calibration.camera

    @property
    def settings(self) -> Settings:
        return self._executive.settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        self._executive.settings = settings
        self._executive.configure()

    def step(self, time_s: float, spots: Doubles) -> Report:
        """Take a frame's rows of x, y, magnitude, and the time of its mid-exposure."""
        executive = self._executive
        if not executive.begin(time_s):
            return executive.report(time_s)
        executive.spots = executive.verifier.load(spots)
        return executive.answer()

    def step_image(self, time_s: float, image: Image) -> Report:
        """Take a whole image. While tracking, only windows around the predicted stars are read."""
        executive = self._executive
        if np.shape(image) != (self.camera.height, self.camera.width):
            raise InputError(f"the image has shape {np.shape(image)}, not {(self.camera.height, self.camera.width)}")
        if not executive.begin(time_s):
            return executive.report(time_s)
        if executive.mode is Mode.TRACK and executive.filter.started:
            self._read_predicted_windows(image)
            if report := executive.answer_if_tracked():
                return report
        executive.spots = executive.verifier.load(find_enough_stars(image))
        return executive.answer()

    def coast(self, time_s: float) -> Report:
        """The predicted attitude at a time with no frame. Later frames are not affected."""
        executive = self._executive
        ahead = Estimate()
        executive.filter.look_ahead(min(time_s - executive.motion.time_s, 1e7), ahead)
        executive.spots = 0
        return executive.report(time_s, estimate=ahead)

    def hint(self, quaternion: Sequence[float], sigma_deg: float = 3.0) -> None:
        """Offer a coarse attitude for the next frame. It is not needed, and is ignored, while tracking."""
        if len(quaternion) != 4 or not abs(math.hypot(*quaternion) - 1) < 0.01:
            raise InputError("a hint must be a quaternion [x, y, z, w] of unit length")
        require_range("sigma_deg", sigma_deg, 0, self._executive.settings.recover_max_sigma_deg)
        hint = Estimate()
        hint.assign(quaternion, math.radians(sigma_deg))
        self._executive.take_hint(hint)

    def gyro(self, time_s: float, rate_rad_s: Sequence[float]) -> None:
        """Queue a gyro sample: the rate about the body's axes, on the camera's clock."""
        if len(rate_rad_s) != 3 or not (math.isfinite(time_s) and math.hypot(*rate_rad_s) < 100):
            raise InputError("a gyro sample is a finite time and three rates under 100 rad/s")
        self._executive.motion.add_gyro_sample(time_s, *(np.asarray(rate_rad_s) @ self._mounting).tolist())

    def set_date(self, date: datetime, time_s: float = 0.0, velocity_km_s: Sequence[float] = (0.0, 0.0, 0.0)) -> None:
        """Correct stellar aberration: `date` is that at `time_s`; the velocity is in ICRS, relative to the Earth."""
        self._executive.observer = Observer(date, time_s, velocity_km_s)

    def reset(self) -> None:
        """Forget the attitude and the clock, and leave STANDBY or SAFE. The calibration stays."""
        self._executive.motion.forget_clock()
        self._executive.go(Cause.RESET)

    def standby(self) -> None:
        """Ignore frames until `reset`."""
        self._executive.go(Cause.STANDBY)

    def _predicted_stars(self, ahead_s: float, most: int) -> Doubles:
        """Rows of x, y and their speeds, that long after the latest frame."""
        executive = self._executive
        rate = executive.filter.rate()
        quaternion = rotation.turned(executive.filter.estimate.quaternion(), np.multiply(rate, ahead_s))
        return executive.lookout.stars(quaternion, rate, most)

    def _read_predicted_windows(self, image: Image) -> None:
        executive = self._executive
        stars = self._predicted_stars(0, _IMAGE_WINDOWS)
        # An exposure lasts no longer than the time between frames, which bounds the length of a trail.
        trail_px = abs(stars[:, 2:]).max(initial=0) * min(executive.motion.time_s - executive.motion.fix_time_s, 1.0)
        doubt_px = executive.filter.estimate.largest_sigma_rad() * self.camera.focal_length_px
        size = int(min(max(20, self.camera.width / 64) + trail_px + 3 * doubt_px, WINDOW_LIMIT))
        self._reader.clear()
        for left, top in np.round(stars[:, :2] - size / 2).astype(int).tolist():
            self._reader.read(image, left, top, size, 0, 0)
        self._load_windows()

    def _load_windows(self) -> None:
        executive = self._executive
        executive.spots = executive.verifier.load(self._reader.found())
        executive.verifier.searched_area_px = min(max(self._reader.area_px, 1), executive.verifier.searched_area_px)
