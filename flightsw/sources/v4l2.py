"""A Video4Linux camera, through linuxpy. Written against its source and the kernel's; it has not met hardware."""

import io
import os
import select
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

from firmware_tables.errors import InputError, import_extra
from flightsw.imaging.stars import Image
from flightsw.sources.raw import RawFormat
from flightsw.sources.source import Exposure, Source, SourceLost, Wanted, middle_s

# From linux/videodev2.h and linux/v4l2-controls.h.
_CAPTURE, _MEMORY_MAP = 1, 1
_CORRUPT, _CLOCK_MASK, _MONOTONIC, _START_OF_EXPOSURE = 0x40, 0xE000, 0x2000, 0x10000
_AUTO_EXPOSURE, _MANUAL, _EXPOSURE, _AUTO_GAIN, _GAIN = 0x9A0901, 1, 0x9A0902, 0x980912, 0x980913
_EXPOSURE_UNIT_S = 1e-4
_BUFFERS = 4


def _bayer(codes: str, bits: int, is_packed: bool = False) -> dict[str, RawFormat]:
    return dict.fromkeys(codes.split(), RawFormat(bits, is_packed, is_bayer=True))


# By four-character code, best first. The last few are gamma-coded luminance, for cameras that have nothing raw.
FORMATS = {
    "Y16 ": RawFormat(16),
    "Y12 ": RawFormat(12),
    "Y12P": RawFormat(12, is_packed=True),
    "Y10 ": RawFormat(10),
    "Y10P": RawFormat(10, is_packed=True),
    **_bayer("BYR2 GB16 GR16 RG16", 16),
    **_bayer("BG12 GB12 BA12 RG12", 12),
    **_bayer("pBCC pGCC pgCC pRCC", 12, is_packed=True),
    **_bayer("BG10 GB10 BA10 RG10", 10),
    **_bayer("pBAA pGAA pgAA pRAA", 10, is_packed=True),
    "GREY": RawFormat(8),
    **_bayer("BA81 GBRG GRBG RGGB", 8),
    **dict.fromkeys(["YUYV", "UYVY", "NV12", "YU12", "MJPG"], RawFormat(8)),
}
_LUMINANCE_BYTE = {"YUYV": 0, "UYVY": 1}  # of each pair


def linuxpy() -> Any:
    return import_extra("linuxpy.video.device", "v4l2", "a V4L2 camera")


def _code(number: int) -> str:
    return int(number).to_bytes(4, "little").decode(errors="replace")


class V4l2Camera(Source):
    def __init__(self, path: str, wanted: Wanted) -> None:
        self._calls, self._path, self._line_time_s = linuxpy(), path, wanted.line_time_s
        with ExitStack() as stack, self._blaming("open"):
            self._device = os.open(path, os.O_RDWR | os.O_NONBLOCK)
            stack.callback(os.close, self._device)
            # The USB driver says that it stamps the start of the exposure, but it stamps the frame's first packet.
            self._stamps_first_packet = self._calls.read_capabilities(self._device).driver == b"uvcvideo"
            self._choose_format(wanted.size)
            self._buffers = []
            for index in range(self._calls.request_buffers(self._device, _CAPTURE, _MEMORY_MAP, _BUFFERS).count):
                buffer = self._calls.query_buffer(self._device, _CAPTURE, _MEMORY_MAP, index)
                self._buffers.append(
                    stack.enter_context(self._calls.mem_map(self._device, buffer.length, buffer.m.offset))
                )
                self._calls.enqueue_buffer_raw(self._device, buffer)
            with suppress(OSError):  # the rate can be set only before streaming, and not on every camera
                self._calls.set_fps(self._device, _CAPTURE, 1 / wanted.period_s)
            with suppress(OSError):
                self.exposure_s = self._calls.get_control(self._device, _EXPOSURE) * _EXPOSURE_UNIT_S
            self._calls.stream_on(self._device, _CAPTURE)
            self._resources = stack.pop_all()

    def adjust(self, period_s: float, exposure_s: float, gain: float) -> None:
        """The gain is in the driver's own units."""
        put, device = self._calls.set_control, self._device
        try:
            if exposure_s:
                put(device, _AUTO_EXPOSURE, _MANUAL)
                put(device, _EXPOSURE, max(round(exposure_s / _EXPOSURE_UNIT_S), 1))
                self.exposure_s = self._calls.get_control(device, _EXPOSURE) * _EXPOSURE_UNIT_S
            if gain:
                with suppress(OSError):
                    put(device, _AUTO_GAIN, 0)
                put(device, _GAIN, round(gain))
                self.gain = gain
        except OSError as error:
            raise InputError(f"{self._path} does not take that exposure or gain: {error.strerror}") from error

    def read(self, timeout_s: float) -> Exposure:
        deadline_s = time.monotonic() + timeout_s
        with self._blaming("read"):
            while select.select([self._device], [], [], max(deadline_s - time.monotonic(), 0))[0]:
                if newest := self._newest_buffer():
                    data, time_s = self._buffers[newest.index][: newest.bytesused], self._time_of(newest)
                    self._calls.enqueue_buffer_raw(self._device, newest)
                    if (image := self._grey(data)) is not None:
                        return Exposure(image, time_s, self.exposure_s, self.gain)
                if time.monotonic() > deadline_s:
                    break
        raise SourceLost(f"no frame came from {self._path}")

    def close(self) -> None:
        self._resources.close()  # which also stops the stream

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
        self.width, self.height, self._stride, self._code = (
            given.width,
            given.height,
            given.bytesperline,
            _code(given.pixelformat),
        )
        if self._code not in FORMATS:
            raise InputError(f"{self._path} insists on the format {self._code}, which cannot be used")
        self.full_scale = FORMATS[self._code].full_scale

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

    def _grey(self, data: bytes) -> Image | None:
        """None for a frame that is cut short, as happens on a busy USB bus."""
        try:
            if self._code == "MJPG":
                import PIL.Image

                picture = PIL.Image.open(io.BytesIO(data), formats=["JPEG"])
                picture.draft("L", None)
                return np.asarray(picture.convert("L")) if picture.size == (self.width, self.height) else None
            pixels, stride = np.frombuffer(data, np.uint8), self._stride
            if self._code in _LUMINANCE_BYTE:
                pixels, stride = pixels[_LUMINANCE_BYTE[self._code] :: 2], stride // 2
            return FORMATS[self._code].grey(pixels, self.width, self.height, stride)
        except (OSError, SourceLost):
            return None
