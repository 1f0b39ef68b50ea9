"""A GStreamer pipeline, such as a Jetson's CSI camera. One that is not live is a file, with times of its own."""

import ctypes
import re
import time

import numpy as np
from numpy.typing import NDArray

from firmware_tables.errors import InputError
from flightsw.imaging.raw import RawLayout, raw_image
from flightsw.imaging.stars import check_size
from flightsw.sources import gstreamer_library as library
from flightsw.sources.source import Exposure, Source, SourceLost, Wanted, lent, middle_s

_GREY = "videoconvert ! video/x-raw,format={GRAY16_LE,GRAY8,I420,NV12}"  # the last two begin with a grey plane
_JETSON_CAMERA = "nvarguscamerasrc"
# That element ignores a value outside these, with only a message on its standard output.
_JETSON_EXPOSURES_S, _JETSON_GAINS = (34e-6, 0.358733), (1.0, 16.0)
_OPENING_S = 15.0
_POLL_S = 0.1


def _whole_pipeline(description: str) -> str:
    """Our own sink takes the place of any appsink at the end, as OpenCV's users write."""
    description = re.sub(r"!\s*appsink\b[^!]*$", "", description)
    description = description.replace(_JETSON_CAMERA, f"{_JETSON_CAMERA} name=flightsw_camera", 1)
    is_bayer = "video/x-bayer" in description.rsplit("!", 1)[-1]
    return f"{description} ! {'' if is_bayer else _GREY + ' ! '}appsink name=flightsw_sink sync=false max-buffers=1"


class Pipeline(Source):
    def __init__(self, description: str, wanted: Wanted) -> None:
        self._gst = gst = library.gstreamer()
        self._line_time_s, self._waiting = wanted.line_time_s, None
        error = ctypes.POINTER(library.Error)()
        self._pipeline = gst.parse_launch(_whole_pipeline(description).encode(errors="replace"), ctypes.byref(error))
        if error or not self._pipeline:
            raise InputError(f"GStreamer cannot make that pipeline: {_message_of(error)}")
        self._sink = gst.bin_get_by_name(self._pipeline, b"flightsw_sink")
        self._bus = gst.element_get_bus(self._pipeline)
        self._camera = gst.bin_get_by_name(self._pipeline, b"flightsw_camera")
        gst.pipeline_use_clock(self._pipeline, gst.system_clock_obtain())  # which is CLOCK_MONOTONIC
        try:
            self.is_file = gst.element_set_state(self._pipeline, library.PAUSED) != library.NO_PREROLL
            gst.util_set_object_arg(self._sink, b"drop", b"false" if self.is_file else b"true")
            gst.element_set_state(self._pipeline, library.PLAYING)
            if (first := self.read(_OPENING_S)) is None:
                raise InputError("the pipeline ended with no frame")
        except InputError:
            self.close()
            raise
        self._waiting = first if self.is_file else None

    def adjust(self, period_s: float, exposure_s: float, gain: float) -> None:
        if (exposure_s or gain) and not self._camera:
            raise InputError("set this camera's exposure and gain in its pipeline")
        exposure_s = exposure_s and float(np.clip(exposure_s, *_JETSON_EXPOSURES_S))
        gain = gain and float(np.clip(gain, *_JETSON_GAINS))
        for name, value in ((b"exposuretimerange", round(1e9 * exposure_s)), (b"gainrange", gain)):
            if value:
                self._gst.util_set_object_arg(self._camera, name, f"{value} {value}".encode())
        self.exposure_s, self.gain = exposure_s or self.exposure_s, gain or self.gain

    def read(self, timeout_s: float) -> Exposure | None:
        gst, deadline_s = self._gst, time.monotonic() + timeout_s
        if waiting := self._waiting:
            self._waiting = None
            return waiting
        while not (sample := gst.app_sink_try_pull_sample(self._sink, round(1e9 * _POLL_S))):
            self._raise_any_error()
            if (has_ended := gst.app_sink_is_eos(self._sink)) and self.is_file:
                return None
            if has_ended or time.monotonic() > deadline_s:
                raise SourceLost("no frame came from the pipeline")
        try:
            return self._exposure_of(sample)
        finally:
            gst.mini_object_unref(sample)

    def close(self) -> None:
        self._gst.element_set_state(self._pipeline, library.NULL)
        for part in filter(None, (self._sink, self._bus, self._camera, self._pipeline)):
            self._gst.object_unref(part)

    def _raise_any_error(self) -> None:
        if message := self._gst.bus_pop_filtered(self._bus, library.ERROR_MESSAGE):
            error = ctypes.POINTER(library.Error)()
            self._gst.message_parse_error(message, ctypes.byref(error), None)
            self._gst.mini_object_unref(message)
            raise SourceLost(f"the pipeline failed: {_message_of(error)}")

    def _exposure_of(self, sample: int) -> Exposure:
        gst, width, height = self._gst, ctypes.c_int(), ctypes.c_int()
        caps, buffer = gst.caps_get_structure(gst.sample_get_caps(sample), 0), gst.sample_get_buffer(sample)
        gst.structure_get_int(caps, b"width", ctypes.byref(width))
        gst.structure_get_int(caps, b"height", ctypes.byref(height))
        self.width, self.height = width.value, height.value
        check_size(self.width, self.height, "the pipeline's frame")
        layout = _format_named((gst.structure_get_string(caps, b"format") or b"").decode(errors="replace"))
        stride = (self.width * (1 if layout.bits == 8 else 2) + 3) // 4 * 4  # GStreamer's default
        try:
            image = raw_image(self._bytes_of(buffer), layout, (self.width, self.height), stride)
        except InputError as error:
            raise SourceLost(f"the pipeline's frame cannot be used: {error}") from error
        self.full_scale = layout.full_scale
        if (pts := buffer.contents.pts) == library.NO_TIME and self.is_file:
            raise InputError("the pipeline's frames have no times; give it a framerate")
        if self.is_file:
            return Exposure(image, pts / 1e9)
        # A camera's element stamps a frame as it begins to arrive, in running time.
        read_s = time.monotonic() if pts == library.NO_TIME else (gst.element_get_base_time(self._pipeline) + pts) / 1e9
        if self._camera:  # but a Jetson's stamps it when it leaves the image processor, after the whole readout
            read_s -= abs(self._line_time_s) * (self.height - 1)
        return Exposure(
            image, middle_s(read_s, self.exposure_s, self.height, self._line_time_s), self.exposure_s, self.gain
        )

    def _bytes_of(self, buffer: "ctypes._Pointer[library.Buffer]") -> NDArray[np.uint8]:
        gst, mapping = self._gst, library.MapInfo()
        if not gst.buffer_map(buffer, mapping, library.MAP_TO_READ):
            raise InputError("its memory cannot be read")
        gst.mini_object_ref(buffer)

        def give_back() -> None:
            gst.buffer_unmap(buffer, mapping)
            gst.mini_object_unref(buffer)

        return lent((ctypes.c_uint8 * mapping.size).from_address(mapping.data or 0), give_back)


def _format_named(name: str) -> RawLayout:
    if bayer := re.fullmatch(r"[rgb]{4}(?:(\d+)le)?", name):
        return RawLayout(int(bayer[1] or 8), is_bayer=True, green_parity=int(not name.startswith("g")))
    if name not in ("GRAY16_LE", "GRAY8", "I420", "NV12"):
        raise InputError(f"the pipeline's format {name} cannot be used")
    return RawLayout(16 if name == "GRAY16_LE" else 8)


def _message_of(error: "ctypes._Pointer[library.Error]") -> str:
    return str(error.contents.message.decode(errors="replace")) if error else "it gave no reason"
