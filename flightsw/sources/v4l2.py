"""A Video4Linux camera, through linuxpy. It has met the kernel's virtual driver, vivid, but no hardware."""

import os
import select
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from firmware_tables.errors import InputError, import_extra
from flightsw.sources.source import Exposure, Source, SourceLost, Wanted, lent, middle_s
from flightsw.sources.v4l2_formats import FORMATS, Decoder

# From linux/videodev2.h and linux/v4l2-controls.h.
_CAPTURE, _MEMORY_MAP = 1, 1
_CORRUPT, _CLOCK_MASK, _MONOTONIC, _START_OF_EXPOSURE = 0x40, 0xE000, 0x2000, 0x10000
_AUTO_EXPOSURE, _MANUAL, _EXPOSURE, _AUTO_GAIN, _GAIN = 0x9A0901, 1, 0x9A0902, 0x980912, 0x980913
_EXPOSURE_UNIT_S = 1e-4
_CAN_CAPTURE, _CAN_CAPTURE_PLANES = 0x1, 0x1000
_BUFFERS = 6  # two for the sensor; and one each that waits, is tracked, is on the monitor and is being drawn


def linuxpy() -> Any:
    return import_extra("linuxpy.video.device", "v4l2", "a V4L2 camera")


def _code(number: int) -> str:
    return int(number).to_bytes(4, "little").decode(errors="replace")


class V4l2Camera(Source):
    def __init__(self, path: str, wanted: Wanted) -> None:
        self._calls, self._path, self._line_time_s = linuxpy(), path, wanted.line_time_s
        self._buffers: list[Any] = []  # each a memory map
        self._on_loan, self._returned = set[int](), deque[Any]()
        self._period_s = wanted.period_s
        with self._blaming("open"):
            self._device = os.open(path, os.O_RDWR | os.O_NONBLOCK)
            try:
                self._start(wanted.size)
            except (OSError, InputError):
                self.close()
                raise

    def adjust(self, period_s: float, exposure_s: float, gain: float) -> None:
        """The gain is in the driver's own units. The driver clamps what it is given, so each value is read back."""
        put, device = self._calls.set_control, self._device
        try:
            if period_s != self._period_s:
                self._period_s = period_s
                self._calls.stream_off(device, _CAPTURE)
                self._stream()
            if exposure_s:
                put(device, _AUTO_EXPOSURE, _MANUAL)
                put(device, _EXPOSURE, max(round(exposure_s / _EXPOSURE_UNIT_S), 1))
                self.exposure_s = self._calls.get_control(device, _EXPOSURE) * _EXPOSURE_UNIT_S
            if gain:
                with suppress(OSError):
                    put(device, _AUTO_GAIN, 0)
                put(device, _GAIN, round(gain))
                self.gain = self._calls.get_control(device, _GAIN)
        except OSError as error:
            raise InputError(f"{self._path} does not take that exposure or gain: {error.strerror}") from error

    def read(self, timeout_s: float) -> Exposure:
        deadline_s = time.monotonic() + timeout_s
        with self._blaming("read"):
            while True:
                self._take_back()
                select.select([self._device], [], [], max(deadline_s - time.monotonic(), 0))
                if (newest := self._newest_buffer()) and (exposure := self._exposure_of(newest)):
                    return exposure
                if time.monotonic() > deadline_s:
                    raise SourceLost(f"no frame came from {self._path}")

    def close(self) -> None:
        with suppress(OSError):
            self._calls.stream_off(self._device, _CAPTURE)
        for buffer in self._buffers:
            with suppress(BufferError):  # a frame that is still in use keeps its memory
                buffer.close()
        self._buffers = []
        os.close(self._device)

    def _start(self, size: tuple[int, int] | None) -> None:
        calls, capabilities = self._calls, self._calls.read_capabilities(self._device)
        if capabilities.device_caps & (_CAN_CAPTURE | _CAN_CAPTURE_PLANES) == _CAN_CAPTURE_PLANES:
            raise InputError(
                f"{self._path} is a multi-planar device, which this driver cannot read; give it as a GStreamer "
                f"pipeline: 'v4l2src device={self._path} ! videoconvert'"
            )
        # The USB driver says that it stamps the start of the exposure, but it stamps the frame's first packet.
        self._stamps_first_packet = capabilities.driver == b"uvcvideo"
        self._choose_format(size)
        for index in range(calls.request_buffers(self._device, _CAPTURE, _MEMORY_MAP, _BUFFERS).count):
            buffer = calls.query_buffer(self._device, _CAPTURE, _MEMORY_MAP, index)
            self._buffers.append(calls.mem_map(self._device, buffer.length, buffer.m.offset))
        with suppress(OSError):
            self.exposure_s = calls.get_control(self._device, _EXPOSURE) * _EXPOSURE_UNIT_S
        self._stream()

    def _stream(self) -> None:
        """The rate can be set only while the camera is stopped, and not on every camera."""
        calls = self._calls
        with suppress(OSError):
            calls.set_fps(self._device, _CAPTURE, 1 / self._period_s)
        for index in sorted({*range(len(self._buffers))} - self._on_loan):
            calls.enqueue_buffer_raw(self._device, calls.query_buffer(self._device, _CAPTURE, _MEMORY_MAP, index))
        calls.stream_on(self._device, _CAPTURE)

    def _take_back(self) -> None:
        while self._returned:
            self._calls.enqueue_buffer_raw(self._device, buffer := self._returned.popleft())
            self._on_loan.remove(buffer.index)

    def _exposure_of(self, buffer: Any) -> Exposure | None:
        self._on_loan.add(buffer.index)
        data = lent(self._buffers[buffer.index], partial(self._returned.append, buffer))
        image, self.full_scale = self._decoder.image(data[: buffer.bytesused]), self._decoder.full_scale
        return None if image is None else Exposure(image, self._time_of(buffer), self.exposure_s, self.gain)

    @contextmanager
    def _blaming(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise SourceLost(f"cannot {verb} {self._path}: {error.strerror or error}") from error

    def _choose_format(self, size: tuple[int, int] | None) -> None:
        """The best format that the driver gives at the size that is wanted; failing that, at its own size."""
        calls, description = self._calls, self._calls.raw.v4l2_fmtdesc(type=_CAPTURE)
        offered = {_code(one.pixelformat) for one in calls.iter_read(self._device, calls.IOC.ENUM_FMT, description)}
        if not (usable := [code for code in FORMATS if code in offered]):
            raise InputError(f"{self._path} has no format that can be used; it offers {', '.join(offered) or 'none'}")
        present = calls.get_raw_format(self._device, _CAPTURE).fmt.pix
        size = size or (present.width, present.height)
        for code in [*usable, usable[0]]:
            calls.set_format(self._device, _CAPTURE, *size, code)
            given = calls.get_raw_format(self._device, _CAPTURE).fmt.pix
            if (given.width, given.height, _code(given.pixelformat)) == (*size, code):
                break
        self.width, self.height = given.width, given.height
        if (code := _code(given.pixelformat)) not in FORMATS:
            raise InputError(f"{self._path} insists on the format {code}, which cannot be used")
        self._decoder = Decoder(code, (self.width, self.height), given.bytesperline)
        self.full_scale = self._decoder.full_scale

    def _newest_buffer(self) -> Any:
        """Older ones, and corrupt ones, go straight back to the driver."""
        newest = None
        with suppress(BlockingIOError):
            for _ in self._buffers:
                buffer = self._calls.dequeue_buffer(self._device, _CAPTURE, _MEMORY_MAP)
                spent, newest = (buffer, newest) if buffer.flags & _CORRUPT else (newest, buffer)
                if spent:
                    self._calls.enqueue_buffer_raw(self._device, spent)
        return newest

    def _time_of(self, buffer: Any) -> float:
        """A driver stamps either the start of the exposure or the end of the frame, and says which."""
        has_stamp = buffer.flags & _CLOCK_MASK == _MONOTONIC
        stamp_s = buffer.timestamp.secs + buffer.timestamp.usecs / 1e6 if has_stamp else time.monotonic()
        if not (has_stamp and buffer.flags & _START_OF_EXPOSURE):
            stamp_s -= abs(self._line_time_s) * (self.height - 1)
        elif not self._stamps_first_packet:
            stamp_s += self.exposure_s
        return middle_s(stamp_s, self.exposure_s, self.height, self._line_time_s)
