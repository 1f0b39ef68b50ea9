"""Files that stand in for a camera: a video, with its own times, and a folder of pictures."""

import re
import sys
from pathlib import Path

import numpy as np

from firmware_tables.errors import InputError, import_extra
from flightsw.imaging.ser import SerFile
from flightsw.imaging.stars import check_size
from flightsw.sources.source import Exposure, Source, Wanted


class Video(Source):
    """A frame's time in the file is taken to be that of its mid-exposure."""

    is_file = True

    def __init__(self, name: str, wanted: Wanted) -> None:
        self._av, self._name = import_extra("av", "video", "reading a video"), name
        self._period_s, self._count = wanted.period_s, 0
        try:
            self._container = self._av.open(name)
            self._frames = self._container.decode(self._container.streams.video[0])
        except (self._av.FFmpegError, IndexError) as error:
            raise InputError(
                f"{name} is not a video that can be read: {getattr(error, 'strerror', 'it has no pictures')}"
            ) from error
        self._waiting = self._next()
        if self._waiting is None:
            raise InputError(f"{name} has no frames")
        self.height, self.width = self._waiting.image.shape

    def read(self, timeout_s: float) -> Exposure | None:
        waiting, self._waiting = self._waiting, None
        return waiting or self._next()

    def close(self) -> None:
        self._container.close()

    def _next(self) -> Exposure | None:
        try:
            if (frame := next(self._frames, None)) is None:
                return None
            check_size(frame.width, frame.height, self._name)
            bits = frame.format.components[0].bits
            if bits not in (10, 12, 14):
                bits = 16 if bits > 8 else 8
            image = np.ascontiguousarray(frame.to_ndarray(format="gray" if bits == 8 else f"gray{bits}le"))
        except self._av.FFmpegError as error:
            raise InputError(
                f"{self._name} is cut short or corrupt after {self._count} frames: {error.strerror}"
            ) from error
        self._count, self.full_scale = self._count + 1, 2**bits - 1
        return Exposure(image, (self._count - 1) * self._period_s if frame.time is None else frame.time)


class SerVideo(Source):
    """At its own time stamps; or with none, one frame in each period."""

    is_file = True

    def __init__(self, path: Path, wanted: Wanted) -> None:
        self._video, self._period_s, self._count = SerFile(path), wanted.period_s, 0
        video, self.full_scale = self._video, 65535
        self.width, self.height, self.date_at_zero = video.width, video.height, video.began
        if video.count < video.stated_count:
            print(f"flightsw: {path} is cut short after {video.count} of {video.stated_count} frames", file=sys.stderr)
        if not video.dates:
            print(
                f"flightsw: {path} has no time stamps, so it is run at {1 / wanted.period_s:g} frames a second",
                file=sys.stderr,
            )

    def read(self, timeout_s: float) -> Exposure | None:
        video, number, self._count = self._video, self._count, self._count + 1
        if number >= video.count:
            return None
        time_s = (video.dates[number] - video.dates[0]).total_seconds() if video.dates else number * self._period_s
        return Exposure(video.picture(number).cleaned(None, bayer=False).pixels.astype(np.uint16), time_s)


class Folder(Source):
    """Its pictures at their own times; or else in the order of their names, one in each frame period."""

    is_file = True

    def __init__(self, folder: Path, wanted: Wanted, repeats: bool = False) -> None:
        from flightsw.imaging.files import images_in, passed_over, read_picture

        self._paths, self._read = sorted(images_in(folder), key=_in_natural_order), read_picture
        if not self._paths:
            raise InputError(f"the folder {folder} holds no images")
        if message := passed_over(folder):
            print(f"flightsw: {message}", file=sys.stderr)
        self._period_s, self._repeats, self._count = wanted.period_s, repeats, 0
        self._times_s = self._own_times_s(folder) if wanted.keeps_own_times else None
        self.height, self.width = read_picture(self._paths[0]).pixels.shape
        self.full_scale = 65535

    def read(self, timeout_s: float) -> Exposure | None:
        if self._count >= len(self._paths) and not self._repeats:
            return None
        path, self._count = self._paths[self._count % len(self._paths)], self._count + 1
        if (pixels := self._read(path).cleaned(None, bayer=False).pixels).shape != (self.height, self.width):
            raise InputError(f"{path} differs in size from the folder's first image")
        time_s = self._times_s[self._count - 1] if self._times_s else (self._count - 1) * self._period_s
        return Exposure(pixels.astype(np.uint16), time_s)

    def _own_times_s(self, folder: Path) -> list[float] | None:
        """Sort the pictures by their own times, and return the seconds from the first. None if any lacks a time."""
        from flightsw.imaging.picture_times import times_of_all

        if not (times := times_of_all(self._paths)):
            pace = f"{1 / self._period_s:g} a second; give --rate if they were not"
            print(
                f"flightsw: {folder}: not every picture has a time of its own, so they are run at {pace}",
                file=sys.stderr,
            )
            return None
        print(f"flightsw: {folder}: each picture's time is from {times[0].origin}", file=sys.stderr)
        ordered = sorted(zip((time.date for time in times), self._paths, strict=True))
        self.date_at_zero, self._paths = ordered[0][0], [path for _, path in ordered]
        return [(date - ordered[0][0]).total_seconds() for date, _ in ordered]


def _in_natural_order(path: Path) -> str:
    """So that frame2 comes before frame10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name)
