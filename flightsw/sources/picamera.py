"""A Raspberry Pi camera's raw stream, through Picamera2. Written against its source; it has not met hardware."""

from collections import deque
from contextlib import ExitStack, suppress
from typing import Any

from firmware_tables.errors import InputError
from flightsw.imaging.raw import RawLayout, raw_image
from flightsw.sources.source import Exposure, Source, SourceLost, Wanted, lent, middle_s

_PREVIEW = {"size": (320, 240), "format": "YUV420"}  # libcamera needs a processed stream, though it is never read
_BUFFERS = 6  # two for the sensor; and one each that waits, is tracked, is on the monitor and is being drawn
_MANUAL_FOCUS = 0
_FAILURES = (RuntimeError, OSError)  # the second includes a timeout


def picamera2_class() -> Any:
    try:
        from picamera2 import Picamera2
    except ImportError as error:
        raise InputError(
            "Picamera2 is not installed: run  sudo apt install python3-picamera2  and use an environment made with "
            "--system-site-packages"
        ) from error
    except ValueError as error:  # which is how a module that was built for another NumPy fails
        raise InputError(
            "Picamera2 does not work with this NumPy: run  pip uninstall numpy  to use the system's"
        ) from error
    return Picamera2


class PiCamera(Source):
    def __init__(self, number: int, wanted: Wanted) -> None:
        kind, self._line_time_s = picamera2_class(), wanted.line_time_s
        self._returned: deque[ExitStack] = deque()  # closing one gives its buffer back to libcamera
        try:
            self._camera = kind(number)
        except (*_FAILURES, IndexError) as error:
            raise SourceLost(f"cannot open Pi camera {number}: {error}") from error
        try:
            self._start(_choose_mode(self._camera.sensor_modes, wanted), wanted.size)
        except (*_FAILURES, InputError) as error:
            self.close()
            raise SourceLost(f"cannot start Pi camera {number}: {error}") from error

    def adjust(self, period_s: float, exposure_s: float, gain: float) -> None:
        """libcamera clamps what the sensor cannot do, and each frame then tells what it really had."""
        self.exposure_s, self.gain = exposure_s or self.exposure_s, gain or self.gain
        period_us = round(1e6 * max(period_s, exposure_s))
        controls: dict[str, object] = {"FrameDurationLimits": (period_us, period_us)}
        if exposure_s:
            controls["ExposureTime"] = max(round(1e6 * exposure_s), 1)
        if gain:
            controls["AnalogueGain"] = gain
        self._set_controls(controls)

    def move_lens(self, dioptres: float) -> None:
        if self.has_lens_motor:
            self._set_controls({"AfMode": _MANUAL_FOCUS, "LensPosition": dioptres})

    def read(self, timeout_s: float) -> Exposure:
        from picamera2 import MappedArray

        try:
            while self._returned:
                self._returned.popleft().close()
            with ExitStack() as stack:
                request = stack.enter_context(self._camera.captured_request(wait=timeout_s))
                mapped = stack.enter_context(MappedArray(request, "raw", reshape=False, write=False))
                metadata, loan = request.get_metadata(), stack.pop_all()
        except _FAILURES as error:
            raise SourceLost(f"no frame came from the Pi camera: {str(error) or 'it timed out'}") from error
        data = lent(mapped.array, lambda: self._returned.append(loan))
        # SensorTimestamp is when the first pixel was read out. Its clock is CLOCK_MONOTONIC, not CLOCK_BOOTTIME.
        exposure_s = metadata["ExposureTime"] / 1e6
        width, height = self._raw_size
        time_s = middle_s(metadata["SensorTimestamp"] / 1e9, exposure_s, height, self._line_time_s)
        left, top = (width - self.width) // 2, (height - self.height) // 2
        image = raw_image(data, self._layout, (self.width, self.height), self._stride, left, top)
        return Exposure(image, time_s, exposure_s, metadata.get("AnalogueGain", 0.0))

    def close(self) -> None:
        while self._returned:
            with suppress(*_FAILURES):
                self._returned.popleft().close()
        with suppress(*_FAILURES, AttributeError):
            self._camera.cancel_all_and_flush()  # or stopping would wait behind a capture that timed out
        with suppress(*_FAILURES, BufferError):  # a frame that is still in use keeps its memory
            self._camera.close()

    def _set_controls(self, controls: dict[str, object]) -> None:
        try:
            self._camera.set_controls(controls)
        except _FAILURES as error:
            raise InputError(f"the Pi camera does not take that setting: {error}") from error

    def _start(self, mode: dict[str, Any], size: tuple[int, int] | None) -> None:
        """An unpacked format is asked for, since a Pi 5 would compress a packed one, and lose counts."""
        camera, bits = self._camera, mode["bit_depth"]
        raw = {"format": mode["unpacked"], "size": mode["size"]}
        sensor = {"output_size": mode["size"], "bit_depth": bits}
        camera.configure(
            camera.create_video_configuration(_PREVIEW, raw=raw, sensor=sensor, buffer_count=_BUFFERS, queue=False)
        )
        given = camera.camera_configuration()["raw"]
        self._raw_size, self._stride = given["size"], given["stride"]
        self.width, self.height = size or self._raw_size  # a smaller size is cut from the middle
        # A Pi 5 gives 16-bit words, with the sensor's bits at the top.
        self._layout = RawLayout.named(given["format"], bits)
        self.full_scale = self._layout.full_scale
        self.has_lens_motor = "LensPosition" in camera.camera_controls
        self.move_lens(0.0)  # a Camera Module 3 starts focused at about a metre
        camera.start()
        first = self.read(10.0)
        self.exposure_s, self.gain = first.exposure_s, first.gain


def _choose_mode(modes: list[dict[str, Any]], wanted: Wanted) -> dict[str, Any]:
    """The smallest that holds the size. With none: the widest view, in the most pixels that keep up the frame rate."""
    if not (modes := [mode for mode in modes if "bit_depth" in mode]):
        raise InputError("it has no raw stream; open a USB camera as /dev/videoN")
    if size := wanted.size:
        if not (large := [mode for mode in modes if mode["size"][0] >= size[0] and mode["size"][1] >= size[1]]):
            offered = ", ".join(sorted({"{}x{}".format(*mode["size"]) for mode in modes}))
            raise InputError(f"its sensor has no mode as large as {size[0]}x{size[1]}, only {offered}")
        return min(large, key=lambda mode: (mode["size"][0] * mode["size"][1], -mode["bit_depth"]))

    def merit(mode: dict[str, Any]) -> tuple[float, ...]:
        view, pixels = mode["crop_limits"][2] * mode["crop_limits"][3], mode["size"][0] * mode["size"][1]
        return view, min(mode.get("fps", 1e3), 1 / wanted.period_s), pixels, mode["bit_depth"]

    return max(modes, key=merit)
