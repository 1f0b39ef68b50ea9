"""The V4L2 driver against vivid's test picture. test_v4l2.sh runs this with a plain device and a multi-planar one."""

import sys
import time
from contextlib import closing
from unittest import mock

import numpy as np

from flightsw import InputError
from flightsw.sources import v4l2
from flightsw.sources.source import Wanted

SIZE = (320, 180)


def colour_bars(camera: v4l2.V4l2Camera) -> np.ndarray:
    """The brightness of each of the eight bars, from a row below the text that vivid draws."""
    return np.asarray(camera.read(30).image)[-10, 20::40] / camera.full_scale


def check_formats(device: str) -> None:
    read = []
    for code, layout in v4l2.FORMATS.items():
        with mock.patch.object(v4l2, "FORMATS", {code: layout}):
            try:
                camera = v4l2.V4l2Camera(device, Wanted(SIZE))
            except InputError:
                continue
        with closing(camera):
            bars = colour_bars(camera)
        assert 0.6 < bars[0] < 0.9 and bars[7] < 0.1 and bars[0] > bars[1] > bars[5] > bars[7], (code, bars)
        read.append(code)
    print(f"{len(read)} formats show the colour bars: {', '.join(read)}")
    assert len(read) >= 20


def check_stream(device: str) -> None:
    with closing(v4l2.V4l2Camera(device, Wanted(SIZE, period_s=0.5))) as camera:
        held = camera.read(30)
        pixels = np.asarray(held.image)
        for period_s in (0.5, 0.2):
            camera.adjust(period_s, 0, 0)
            times_s = [camera.read(30).time_s for _ in range(10)]
            assert abs(np.median(np.diff(times_s)) / period_s - 1) < 0.1, times_s
            assert abs(time.monotonic() - times_s[-1]) < 1
        assert np.array_equal(held.image, pixels), "a buffer that was in use was filled again"
        camera.adjust(0.2, 0, 600)
        assert camera.gain == 255
    print("the period changes, a clamped gain is read back, and a frame in use is left alone")


def check_refusal(device: str) -> None:
    try:
        v4l2.V4l2Camera(device, Wanted(SIZE))
    except InputError as error:
        assert "multi-planar" in str(error), error
        print(error)
    else:
        raise AssertionError("a multi-planar device was opened")


if __name__ == "__main__":
    check_formats(sys.argv[1])
    check_stream(sys.argv[1])
    check_refusal(sys.argv[2])
