"""Frames, and their way into and out of camera messages."""

from collections.abc import Iterator

import numpy as np

from flightsw.imaging.frame import Frame, Window
from flightsw.links.camera_messages import (
    CHUNK_BYTES,
    Chunk,
    SpotErrors,
    SpotList,
    WindowPixels,
    pixel_bytes,
    pixels_from,
)
from flightsw.links.message import MalformedMessage, Message
from flightsw.optics.rotation import Doubles


def messages_of(frame: Frame, chunk_bytes: int = CHUNK_BYTES) -> Iterator[Message]:
    if frame.spots is not None:
        if frame.covariances is not None:
            yield SpotErrors.of(frame.time_us, frame.covariances)
        yield SpotList.of(frame.time_us, frame.spots)
    elif frame.image is not None:
        yield from Chunk.all_of(frame.time_us, np.asarray(frame.image), chunk_bytes)
    elif frame.windows:
        for number, (left, top, pixels) in enumerate(frame.windows):
            place = (left, top, pixels.shape[1], len(pixels), 8 * pixels.itemsize)
            yield WindowPixels(frame.time_us, number, len(frame.windows), *place, pixel_bytes(pixels))


class Assembler:
    """Gathers messages into frames. A frame survives the loss of some windows, but not the loss of a chunk."""

    def __init__(self, width: int, height: int) -> None:
        self.incomplete = 0
        self._size = (width, height)
        self._windows: dict[int, Window] = {}
        self._windows_time_us = self._chunks_time_us = -1
        self._windows_open = False
        self._errors: tuple[int, Doubles] | None = None
        self._chunks: bytearray | None = None

    def take(self, message: SpotList | SpotErrors | WindowPixels | Chunk) -> list[Frame]:
        if isinstance(message, SpotErrors):
            self._errors = message.time_us, message.covariances()
            return []
        if isinstance(message, SpotList):
            spots, covariances = message.spots(), None
            if self._errors and (self._errors[0], len(self._errors[1])) == (message.time_us, len(spots)):
                covariances = self._errors[1]
            return [*self._close_windows(), Frame(message.time_us, spots=spots, covariances=covariances)]
        return self._take_chunk(message) if isinstance(message, Chunk) else self._take_window(message)

    def _close_windows(self) -> list[Frame]:
        windows, self._windows, self._windows_open = list(self._windows.values()), {}, False
        return [Frame(self._windows_time_us, windows=windows)] if windows else []

    def _take_window(self, message: WindowPixels) -> list[Frame]:
        pixels = pixels_from(message.data, message.width, message.height, message.bits)
        frames = []
        if message.time_us != self._windows_time_us:
            frames = self._close_windows()
            self._windows_time_us, self._windows_open = message.time_us, True
        if self._windows_open:
            self._windows[message.number] = Window(message.left, message.top, pixels)
        if message.number + 1 >= message.total:
            frames += self._close_windows()
        return frames

    def _take_chunk(self, message: Chunk) -> list[Frame]:
        # The size is checked before any memory is taken for it.
        if (message.width, message.height) != self._size or message.bits not in (8, 16):
            raise MalformedMessage(
                f"a frame of {message.width} x {message.height} x {message.bits} bits is not expected"
            )
        if message.time_us != self._chunks_time_us:
            if self._chunks is not None:
                self.incomplete += 1
            self._chunks_time_us, self._chunks = message.time_us, bytearray()
        if self._chunks is None or message.offset != len(self._chunks):
            return []
        self._chunks += message.data
        if len(self._chunks) < message.width * message.height * message.bits // 8:
            return []
        data, self._chunks = self._chunks, None
        return [*self._close_windows(), Frame(message.time_us, image=pixels_from(data, *self._size, message.bits))]
