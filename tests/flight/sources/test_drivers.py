"""The camera drivers against stand-ins. The V4L2 one runs on the real linuxpy, with only the kernel replaced."""

import errno
import fcntl
import os
import sys
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from flightsw.links import direct
from flightsw.links.camera_messages import Configure, Content
from flightsw.links.message import Encoder
from flightsw.service import direct_camera
from flightsw.sources.opening import open_source
from flightsw.sources.raw import RawFormat
from flightsw.sources.source import Exposure, Source, SourceLost, Wanted

WIDTH, HEIGHT, STRIDE = 32, 16, 96
WANTED = Wanted((WIDTH, HEIGHT), line_time_s=1e-3)


def counts(bits):
    return np.random.default_rng(bits).integers(0, 2**bits, (HEIGHT, WIDTH))


def packed(pixels, bits):
    """As MIPI CSI-2 lays them out, one pixel at a time."""
    count, rows = 8 // (bits - 8), []
    for row in pixels.tolist():
        data = bytearray()
        for group in (row[start : start + count] for start in range(0, WIDTH, count)):
            data += bytes(value >> bits - 8 for value in group)
            data.append(sum(value % 2 ** (bits - 8) << place * (bits - 8) for place, value in enumerate(group)))
        rows.append(data.ljust(STRIDE, b"\xff"))
    return b"".join(rows)


def words(pixels):
    return np.pad(pixels.astype("<u2"), ((0, 0), (0, STRIDE // 2 - WIDTH))).view(np.uint8)


@pytest.mark.parametrize("bits", [10, 12])
def test_packed_pixels_arrive_whole(bits):
    data = np.frombuffer(packed(counts(bits), bits), np.uint8)
    assert np.array_equal(RawFormat(bits, is_packed=True).grey(data, WIDTH, HEIGHT, STRIDE), counts(bits))


def test_a_mosaic_comes_out_even_and_a_short_frame_is_refused():
    layout, mosaic = RawFormat(10, is_bayer=True), words(np.tile([[100, 400], [400, 60]], (HEIGHT // 2, WIDTH // 2)))
    assert np.unique(layout.grey(mosaic, WIDTH, HEIGHT, STRIDE)).tolist() == [16 * 240]
    with pytest.raises(SourceLost, match="too short"):
        layout.grey(mosaic[:-1], WIDTH, HEIGHT, STRIDE)


class Picamera2:
    """A Pi 5 with a mono 10-bit sensor, whose counts stand at the top of 16-bit words."""

    sensor_modes = (
        {"bit_depth": 10, "size": (WIDTH, HEIGHT), "unpacked": "R10", "crop_limits": (0, 0, 64, 32)},
        {"bit_depth": 10, "size": (64, 32), "unpacked": "R10", "crop_limits": (0, 0, 64, 32)},
    )

    def __init__(self, number):
        self.controls = {"ExposureTime": 20_000, "AnalogueGain": 1.0}
        self.set_controls, self.start, self.close = self.controls.update, lambda: None, lambda: None

    def create_video_configuration(self, main, raw, sensor, buffer_count, queue):
        assert not queue, "a queued frame would be stale"
        return raw

    def configure(self, raw):
        self.camera_configuration = lambda: {"raw": {"format": "R16", "size": raw["size"], "stride": STRIDE}}

    @contextmanager
    def captured_request(self, wait):
        metadata = {**self.controls, "SensorTimestamp": 50 * 10**9}
        yield SimpleNamespace(make_array={"raw": words(counts(10) << 6)}.get, get_metadata=lambda: metadata)


def test_a_pi_frame_is_raw_and_timed_at_the_middle_of_its_middle_row(monkeypatch):
    monkeypatch.setitem(sys.modules, "picamera2", SimpleNamespace(Picamera2=Picamera2))
    source = open_source("picamera2", WANTED)
    source.adjust(0.1, 0.04, 2.0)
    exposure = source.read(1)
    assert np.array_equal(exposure.image, counts(10))
    assert (*exposure[1:], source.full_scale) == pytest.approx((50 - 0.02 + 0.0075, 0.04, 2, 1023))


class Kernel:
    """Answers V4L2's ioctls for a file that stands for the device, and whose pages are its buffers."""

    PAGE = 4096

    def __init__(self, path, flags):
        self.path, self.flags, self.format, self.controls, self.ready, self.queued = path, flags, 0, {}, [], set()
        path.write_bytes(bytes(4 * self.PAGE))

    def expose(self, index, seconds, data):
        with self.path.open("r+b") as file:
            file.seek(index * self.PAGE)
            file.write(data)
        self.queued.remove(index)
        self.ready.append((index, seconds))

    def ioctl(self, descriptor, request, argument):
        from linuxpy.video.device import IOC

        match IOC(request).name:
            case "ENUM_FMT" if argument.index < 2:
                argument.pixelformat = int.from_bytes((b"YUYV", b"Y10P")[argument.index], "little")
            case "S_FMT":
                self.format = argument.fmt.pix.pixelformat
            case "G_FMT":
                pix = argument.fmt.pix
                pix.width, pix.height, pix.bytesperline, pix.pixelformat = WIDTH, HEIGHT, STRIDE, self.format
            case "QUERYBUF":
                argument.length, argument.m.offset = self.PAGE, argument.index * self.PAGE
            case "QBUF":
                self.queued.add(argument.index)
            case "DQBUF" if self.ready:
                argument.index, argument.timestamp.secs = self.ready.pop(0)
                argument.flags, argument.bytesused = self.flags, STRIDE * HEIGHT
            case "DQBUF":
                raise BlockingIOError(errno.EAGAIN, "nothing yet")
            case "S_CTRL":
                self.controls[argument.id] = argument.value
            case "G_CTRL":
                argument.value = self.controls.get(argument.id, 100)
            case name if name not in ("QUERYCAP", "REQBUFS", "STREAMON"):
                raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))


@pytest.mark.parametrize(("flags", "time_s"), [(0x2000, 8 - 0.02 - 0.0075), (0x12000, 8 + 0.02 + 0.0075)])
def test_v4l2_gives_the_newest_raw_frame_by_the_drivers_stamp(tmp_path, monkeypatch, flags, time_s):
    from flightsw.sources.v4l2 import V4l2Camera

    kernel = Kernel(tmp_path / "video", flags)
    monkeypatch.setattr(fcntl, "ioctl", kernel.ioctl)
    source = V4l2Camera(str(kernel.path), WANTED)
    source.adjust(0.1, 0.04, 0)
    kernel.expose(0, 7, packed(counts(10) // 2, 10))
    kernel.expose(1, 8, packed(counts(10), 10))
    exposure = source.read(1)
    assert np.array_equal(exposure.image, counts(10))
    assert (exposure.time_s, kernel.queued) == (pytest.approx(time_s), {0, 1, 2, 3})
    with pytest.raises(SourceLost, match="no frame came"):
        source.read(0.01)
    source.close()


def test_a_source_that_stalls_is_reported_and_reopened_and_only_its_newest_frame_waits(monkeypatch, capfd):
    sent = []

    class Flaky(Source):
        width, height, full_scale = WIDTH, HEIGHT, 255

        def read(self, timeout_s):
            time.sleep(0.01)
            sent.append(len(sent))
            if len(sent) == 5:
                raise SourceLost("no frame came")
            return Exposure(np.zeros((HEIGHT, WIDTH), np.uint8), sent[-1])

    monkeypatch.setattr(direct_camera, "open_source", lambda *_: Flaky())
    camera = direct_camera.DirectCamera("flaky", WANTED, threading.Event(), required=True)
    camera.send(Encoder().encode(Configure(Content.FRAMES, 0, 100_000, 0, 0)))
    deadline_s = time.monotonic() + 60
    while len(sent) < 10 and time.monotonic() < deadline_s:
        time.sleep(0.01)
    assert direct.unpacked(camera.take_frame()).time_us >= 8e6
    camera.close()
    assert (camera.reconnections, camera.dropped_frames > 0) == (1, True)
    assert "no frame came; opening it again" in capfd.readouterr().err
