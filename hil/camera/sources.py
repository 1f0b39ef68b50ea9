"""Where a camera head gets its images."""

import itertools
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from firmware_tables.errors import InputError, import_extra
from flightsw.imaging.dark import Dark
from flightsw.imaging.files import images_in, read_picture
from flightsw.imaging.stars import Image
from hil.scenario import Scenario
from hil.sky.simulator import Simulator


class Exposure(NamedTuple):
    image: Image
    time_s: float  # of its middle, on the camera's clock


class Source:
    """Subclasses give a first image, which fixes the geometry, and override `capture`."""

    def __init__(self, first: Image) -> None:
        self.height, self.width = first.shape
        self.bits = 8 * first.itemsize
        self.exposure_s = self.gain = 0.0  # 0: not known
        self.dark: Dark | None = None
        self.plays_back = False  # stored pictures, which may repeat

    def adjust(self, exposure_s: float, gain: float) -> None:
        """0 leaves a value alone. Raises InputError if the camera cannot comply."""
        if exposure_s or gain:
            raise InputError("this source has no exposure or gain")

    def capture(self, now_s: float) -> Exposure | None:
        """None when there are no more."""
        raise NotImplementedError


class SimulatedSky(Source):
    def __init__(self, scenario: Scenario, head: int = 0) -> None:
        self._simulator = Simulator(scenario, head)
        super().__init__(self._simulator.image(0))
        self.adjust(scenario.sensor.exposure_s, 1)

    def adjust(self, exposure_s: float, gain: float) -> None:
        self._simulator.detector.exposure_s = self.exposure_s = exposure_s or self.exposure_s
        self._simulator.detector.gain = self.gain = gain or self.gain

    def capture(self, now_s: float) -> Exposure:
        return Exposure(self._simulator.image(now_s), now_s)


class Folder(Source):
    """Its images in name order, over and over."""

    def __init__(self, folder: Path) -> None:
        if not (paths := images_in(folder)):
            raise InputError(f"the folder {folder} holds no images")
        self._paths = itertools.cycle(paths)
        super().__init__(read_picture(paths[0]).pixels.astype(np.uint16))
        self.plays_back = True

    def capture(self, now_s: float) -> Exposure:
        path = next(self._paths)
        pixels = read_picture(path).pixels
        if pixels.shape != (self.height, self.width):
            raise InputError(f"{path} differs in size from the folder's first image")
        return Exposure(pixels.astype(np.uint16), now_s)


class OpenCvCapture(Source):
    """A V4L2 index or device, a GStreamer pipeline, or a video file."""

    def __init__(self, name: str) -> None:
        self._cv2 = cv2 = import_extra("cv2", "opencv", "OpenCV capture")
        backend = cv2.CAP_GSTREAMER if " ! " in name else cv2.CAP_ANY
        self._capture = cv2.VideoCapture(int(name) if name.isdecimal() else name, backend)
        self._capture.set(cv2.CAP_PROP_BUFFERSIZE, 1)  # or frames would be older than their stamps
        if (first := self._read()) is None:
            raise InputError(f"OpenCV cannot read a frame from {name}")
        self._waiting: Image | None = first if Path(name).is_file() else None
        super().__init__(first)
        self.plays_back = self._waiting is not None

    def adjust(self, exposure_s: float, gain: float) -> None:
        cv2, put = self._cv2, self._capture.set
        # V4L2: mode 1 is manual exposure, counted in units of 100 microseconds.
        if exposure_s and not (put(cv2.CAP_PROP_AUTO_EXPOSURE, 1) and put(cv2.CAP_PROP_EXPOSURE, exposure_s * 1e4)):
            raise InputError("this capture does not take an exposure")
        self.exposure_s = exposure_s or self.exposure_s
        if gain and not put(cv2.CAP_PROP_GAIN, gain):
            raise InputError("this capture does not take a gain")
        self.gain = gain or self.gain

    def capture(self, now_s: float) -> Exposure | None:
        asked_s = time.monotonic()
        image, self._waiting = self._read() if self._waiting is None else self._waiting, None
        return None if image is None else Exposure(image, now_s + time.monotonic() - asked_s - self.exposure_s / 2)

    def _read(self) -> Image | None:
        read, frame = self._capture.read()
        if not read:
            return None
        grey: Image = self._cv2.cvtColor(frame, self._cv2.COLOR_BGR2GRAY) if frame.ndim == 3 else frame
        return grey


class PiCamera(Source):
    """Picamera2's luminance plane. Written against its source and manual; it has not been run on hardware."""

    def __init__(self, width: int, height: int) -> None:
        try:
            from picamera2 import Picamera2
        except ImportError as error:
            raise InputError("Picamera2 is not installed: run  sudo apt install python3-picamera2") from error
        try:
            self._camera = Picamera2()
            main = {"size": (width, height), "format": "YUV420"}
            controls = {"NoiseReductionMode": 0, "Sharpness": 0.0}  # both would reshape stars
            self._camera.configure(self._camera.create_video_configuration(main=main, controls=controls))
            self._camera.start()
        except (RuntimeError, IndexError) as error:
            raise InputError(f"cannot start the Pi camera: {error}") from error
        self._size = self._camera.camera_configuration()["main"]["size"]
        super().__init__(self.capture(0).image)

    def adjust(self, exposure_s: float, gain: float) -> None:
        controls: dict[str, Any] = {"AnalogueGain": gain} if gain else {}
        if exposure_us := round(exposure_s * 1e6):
            controls |= {"ExposureTime": exposure_us, "FrameDurationLimits": (exposure_us, 2 * exposure_us + 100_000)}
        self._camera.set_controls(controls)
        self.exposure_s, self.gain = exposure_s or self.exposure_s, gain or self.gain

    def capture(self, now_s: float) -> Exposure:
        asked_s = time.monotonic()
        with self._camera.captured_request() as request:
            planes, metadata = request.make_array("main"), request.get_metadata()
        # SensorTimestamp, in nanoseconds on the system's clock, marks the end of the first row's exposure.
        middle_s = metadata["SensorTimestamp"] / 1e9 - metadata["ExposureTime"] / 2e6
        return Exposure(np.ascontiguousarray(planes[: self._size[1], : self._size[0]]), now_s + middle_s - asked_s)
