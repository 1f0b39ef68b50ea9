"""The camera drivers against stand-ins. The V4L2 one runs on the real linuxpy, with only the kernel replaced."""

import errno
import fcntl
import os
import sys
import threading
import time
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace

import numpy as np
import pytest

from flightsw import InputError
from flightsw.imaging.raw import parts_of
from flightsw.links.camera_messages import Configure, Content
from flightsw.links.message import Encoder
from flightsw.service import direct_camera
from flightsw.sources.focusing import best_lens_position
from flightsw.sources.opening import open_source
from flightsw.sources.source import Exposure, Source, SourceLost, Wanted
from flightsw.sources.v4l2 import V4l2Camera
from flightsw.sources.v4l2_formats import Decoder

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


class Picamera2:
    """A Pi 5 with a mono 10-bit sensor, whose counts stand at the top of 16-bit words, behind a lens with a motor."""

    sensor_modes = tuple(
        {"bit_depth": 10, "size": size, "unpacked": "R10", "crop_limits": (0, 0, 96, 48), "fps": fps}
        for size, fps in (((WIDTH, HEIGHT), 60), ((16, 8), 120), ((96, 48), 5))
    )
    camera_controls = ("ExposureTime", "AnalogueGain", "AfMode", "LensPosition")

    def __init__(self, number):
        self.controls, self.held, self.failure = (
            {"ExposureTime": 20_000, "AnalogueGain": 1.0, "LensPosition": 1},
            0,
            None,
        )
        self.set_controls, self.start, self.close = self.controls.update, lambda: None, lambda: None
        self.buffer = words(counts(10) << 6).ravel()

    def create_video_configuration(self, main, raw, sensor, buffer_count, queue):
        assert not queue, "a queued frame would be stale"
        return raw

    def configure(self, raw):
        self.camera_configuration = lambda: {"raw": {"format": "R16", "size": raw["size"], "stride": STRIDE}}

    @contextmanager
    def captured_request(self, wait):
        if self.failure:
            raise self.failure
        metadata, self.held = {**self.controls, "SensorTimestamp": 50 * 10**9}, self.held + 1
        yield SimpleNamespace(buffer=self.buffer, get_metadata=lambda: metadata)
        self.held -= 1


@pytest.fixture
def pi(monkeypatch):
    def mapped(request, stream, reshape, write):
        return nullcontext(SimpleNamespace(array=request.buffer))

    monkeypatch.setitem(sys.modules, "picamera2", SimpleNamespace(Picamera2=Picamera2, MappedArray=mapped))
    return open_source("picamera2", Wanted(line_time_s=1e-3))


def test_a_pi_frame_is_raw_and_timed_at_the_middle_of_its_middle_row(pi):
    pi.adjust(0.1, 0.04, 2.0)
    exposure = pi.read(1)
    assert np.array_equal(exposure.image, counts(10)), "the largest mode that keeps up with 10 Hz"
    assert (*exposure[1:], pi.full_scale) == pytest.approx((50 - 0.02 + 0.0075, 0.04, 2, 1023))


def test_a_pi_buffer_is_not_copied_and_goes_back_when_its_frame_is_dropped(pi):
    kept = pi.read(1)
    assert np.shares_memory(parts_of(kept.image)[0], pi._camera.buffer)
    for _ in range(5):
        pi.read(1)
    assert pi._camera.held == 2


def test_a_pi_lens_starts_at_infinity_and_a_failing_device_is_a_lost_source(pi):
    assert (pi._camera.controls["AfMode"], pi._camera.controls["LensPosition"]) == (0, 0)
    pi._camera.failure = OSError(errno.ENODEV, "No such device")
    with pytest.raises(SourceLost, match="No such device"):
        pi.read(1)


@pytest.mark.parametrize("true_dioptres", [0.0, 0.42, 1.3])
def test_the_best_lens_position_is_found_from_the_stars_size(true_dioptres):
    rng = np.random.default_rng(0)
    found = best_lens_position(lambda position: np.hypot(2.5, 9 * (position - true_dioptres)) * rng.normal(1, 0.02))
    assert found == pytest.approx(true_dioptres, abs=0.04)
    assert best_lens_position(lambda position: None) is None


@pytest.mark.parametrize(("code", "shift", "full_scale"), [("Y16 ", 0, 1023), ("Y16 ", 6, 65535), ("Y10 ", 6, 1023)])
def test_v4l2_finds_which_bits_of_a_word_the_sensor_fills(code, shift, full_scale):
    decoder = Decoder(code, (WIDTH, HEIGHT), STRIDE)
    image = decoder.image(words(counts(10) << shift).ravel())
    assert decoder.full_scale == full_scale
    assert np.array_equal(image, counts(10) * (full_scale + 1) // 1024)
    assert decoder.image(words(counts(10)).ravel()[:-100]) is None


class Kernel:
    """Answers V4L2's ioctls for a file that stands for the device, and whose pages are its buffers."""

    PAGE = 4096

    def __init__(self, path, flags):
        self.path, self.flags, self.format, self.controls, self.ready, self.queued = path, flags, 0, {}, [], set()
        self.abilities, self.is_streaming, self.fps = 0x1, False, None
        path.write_bytes(bytes(6 * self.PAGE))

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
                self.controls[argument.id] = min(argument.value, 64 if argument.id == 0x980913 else 5000)
            case "QUERYCAP":
                argument.device_caps = self.abilities
            case "STREAMON":
                self.is_streaming = True
            case "STREAMOFF":
                self.is_streaming, self.queued = False, set()
            case "S_PARM" if not self.is_streaming:
                period = argument.parm.capture.timeperframe
                self.fps = period.denominator / period.numerator
            case "G_CTRL":
                argument.value = self.controls.get(argument.id, 100)
            case name if name != "REQBUFS":
                raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))


@pytest.mark.parametrize(("flags", "time_s"), [(0x2000, 8 - 0.02 - 0.0075), (0x12000, 8 + 0.02 + 0.0075)])
def test_v4l2_gives_the_newest_raw_frame_by_the_drivers_stamp(tmp_path, monkeypatch, flags, time_s):
    kernel = Kernel(tmp_path / "video", flags)
    monkeypatch.setattr(fcntl, "ioctl", kernel.ioctl)
    source = V4l2Camera(str(kernel.path), WANTED)
    source.adjust(0.1, 0.04, 0)
    kernel.expose(0, 7, packed(counts(10) // 2, 10))
    kernel.expose(1, 8, packed(counts(10), 10))
    exposure = source.read(1)
    assert np.array_equal(exposure.image, counts(10))
    assert (exposure.time_s, kernel.queued) == (pytest.approx(time_s), {0, 2, 3, 4, 5})
    del exposure
    with pytest.raises(SourceLost, match="no frame came"):
        source.read(0.01)
    assert kernel.queued == {0, 1, 2, 3, 4, 5}
    source.adjust(0.5, 0, 200)
    assert (kernel.fps, kernel.is_streaming, len(kernel.queued), source.gain) == (2, True, 6, 64)
    source.close()
    kernel.abilities = 0x1000
    with pytest.raises(InputError, match="multi-planar"):
        V4l2Camera(str(kernel.path), WANTED)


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
    assert camera.take_frame().time_us >= 8e6
    camera.close()
    assert (camera.reconnections, camera.dropped_frames > 0) == (1, True)
    assert "no frame came; opening it again" in capfd.readouterr().err
