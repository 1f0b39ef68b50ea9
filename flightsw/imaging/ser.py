"""SER video, as planetary and guide cameras write it: a header, plain frames, and then a time stamp for each."""

import struct
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from firmware_tables.errors import InputError
from firmware_tables.files import blaming
from flightsw.imaging.picture import Picture
from flightsw.imaging.stars import PIXEL_LIMIT, Image, check_size

START = b"LUCAM-RECORDER"
_HEADER = struct.Struct("<14s4xi4xiiii120x8xq")  # the start, colour, width, height, bits, frames, and the date in UTC
_MOSAICS, _COLOURS = range(8, 20), (100, 101)
_YEAR_ONE = datetime(1, 1, 1, tzinfo=UTC)  # from which stamps count, in tenths of a microsecond
_SOUND_TICKS = range(6 * 10**17, 7 * 10**17)  # from 1902 to 2219


class SerFile:
    """A file that is cut short gives the frames that it has whole."""

    def __init__(self, path: Path, most_pixels: int = PIXEL_LIMIT) -> None:
        self._path = path
        with blaming(path, "read"), path.open("rb") as file:
            header = file.read(_HEADER.size).ljust(_HEADER.size, b"\0")
            _, colour, self.width, self.height, self.bits, self.stated_count, began_ticks = _HEADER.unpack(header)
            if min(self.width, self.height) < 1 or not 1 <= self.bits <= 16 or colour not in (0, *_MOSAICS, *_COLOURS):
                raise InputError(f"{path} is a SER video whose header is cut short or corrupt")
            check_size(self.width, self.height, path, most_pixels)
            self.is_mosaic, self._planes = colour in _MOSAICS, 3 if colour in _COLOURS else 1
            self._frame_bytes = self.width * self.height * self._planes * (1 if self.bits <= 8 else 2)
            self.count = min(self.stated_count, (file.seek(0, 2) - _HEADER.size) // self._frame_bytes)
            if self.count < 1:
                raise InputError(f"{path} is a SER video with no whole frame in it")
            file.seek(_HEADER.size + self.count * self._frame_bytes)
            trailer = file.read(8 * self.count) if self.count == self.stated_count else b""
        ticks = np.frombuffer(trailer, "<i8").tolist() if len(trailer) == 8 * self.count else []
        self.dates = [_date(one) for one in ticks] if all(one in _SOUND_TICKS for one in ticks) else []
        header_date = _date(began_ticks) if began_ticks in _SOUND_TICKS else None
        self.began = self.dates[0] if self.dates else header_date
        self._type = "u1" if self.bits <= 8 else "<u2"
        if self.bits > 8 and _total_variation((first := self._values(0)).byteswap()) < _total_variation(first):
            self._type = ">u2"  # programs disagree on what the header's flag for this means

    def picture(self, number: int) -> Picture:
        values = self._values(number)
        pixels = values.astype(np.uint8 if self.bits <= 8 else np.uint16)[:, :, 0]
        if self._planes > 1:
            pixels = (values.sum(axis=2, dtype=np.uint32) >> (2 if self.bits > 8 else 0)).astype(np.uint16)
        return Picture(pixels, is_mosaic=self.is_mosaic)

    def _values(self, number: int) -> Image:
        with blaming(self._path, "read"), self._path.open("rb") as file:
            file.seek(_HEADER.size + number * self._frame_bytes)
            if len(data := file.read(self._frame_bytes)) < self._frame_bytes:
                raise InputError(f"{self._path} is cut short in frame {number}")
        return np.frombuffer(data, self._type).reshape(self.height, self.width, self._planes)


def is_ser(path: Path) -> bool:
    if not path.is_file():  # peeking would eat the start of a pipe
        return False
    with blaming(path, "read"), path.open("rb") as file:
        return file.read(len(START)) == START


def read_first_frame(path: Path, most_pixels: int) -> Picture:
    video = SerFile(path, most_pixels)
    first = video.picture(0)
    note = f"this is the first of {video.count} frames; for them all, use flightsw run --source"
    return Picture(first.pixels, is_mosaic=first.is_mosaic, warnings=(note,) if video.count > 1 else ())


def _date(ticks: int) -> datetime:
    return _YEAR_ONE + timedelta(microseconds=ticks // 10)


def _total_variation(values: Image) -> float:
    """Sum the differences of pixels two apart, which have one colour. The wrong byte order makes it far greater."""
    rows = values[:: len(values) // 32 + 1].astype(float)
    return float(abs(rows[:, 2:] - rows[:, :-2]).sum())
