"""A source on this board, presented to the session as a camera on a link. Its pixels bypass the link's packets."""

import os
import threading
import time
from contextlib import suppress
from dataclasses import replace

from firmware_tables.errors import InputError
from flightsw.imaging.frame import Frame
from flightsw.links import camera_messages as messages
from flightsw.links.camera_messages import ClockQuery, ClockReply, Configure, Content, Greet, Hello
from flightsw.links.direct import frame_of, packed
from flightsw.links.fields import as_text
from flightsw.links.framing import Deframer
from flightsw.links.message import PROTOCOL_VERSION, Ack, Encoder, Message, parse
from flightsw.links.port import ByteQueue
from flightsw.service.storage.writer import warn
from flightsw.sources.opening import open_source
from flightsw.sources.source import Exposure, Source, SourceLost, Wanted

_RETRY_S = 0.5
_STALL_S, _STALL_PERIODS = 2.0, 5  # a change of exposure takes a few frames of the old length
_CLOSING_S = 0.5
_FILE_TIMEOUT_S = 60.0


class DirectCamera:
    """A live source is read on a thread, which keeps only the newest frame, and opens it again when it is lost.

    A file is read by the caller, with `next_of_file`.
    """

    def __init__(
        self, name: str, wanted: Wanted, arrived: threading.Event, *, required: bool, latency_s: float = 0.0
    ) -> None:
        self.latency_s = latency_s  # how late a live source's time stamps are
        self.lens_dioptres = 0.0
        self.is_recorded = False  # If set, frames are packed for the recording on the camera's thread.
        self.inbox = ByteQueue(1 << 16)
        self.reconnections = self.dropped_frames = 0
        self.file_time_s = 0.0  # of the frame last read from a file
        self._name, self._wanted, self._arrived = name, wanted, arrived
        self._encoder, self._deframer, self._lock = Encoder(), Deframer(), threading.Lock()
        self._boot_id = int.from_bytes(os.urandom(4))
        self._configuration = Configure(Content.NOTHING, 0, round(1e6 * wanted.period_s), 0, 0)
        self._unanswered: list[int] = []  # the sequence counts of Configures
        self._frame: Frame | bytes | None = None
        self._lens_set_dioptres = 0.0
        self._closed, self._due_s = threading.Event(), 0.0
        self._source: Source | None = None
        try:
            self._open()
        except SourceLost as error:
            if required:
                raise
            warn(f"{error}; waiting for it")
        self.is_file = bool(self._source and self._source.is_file)
        self.date_at_zero = self._source.date_at_zero if self._source else None
        self._thread = threading.Thread(target=self._serve, daemon=True)
        if not self.is_file:
            self._thread.start()

    @property
    def is_connected(self) -> bool:
        return self._source is not None

    @property
    def sees_real_sky(self) -> bool:
        return bool(self._source and not (self._source.is_file or self._source.is_simulated))

    def send(self, data: bytes) -> None:
        for packet in self._deframer.feed(data):
            match command := parse(packet, messages.TO_CAMERA):
                case Greet():
                    self._say_hello()
                case ClockQuery(asked_us):
                    self._post(
                        ClockReply(asked_us, round(1e6 * (self.file_time_s if self.is_file else time.monotonic())))
                    )
                case Configure():
                    with self._lock:
                        self._configuration = command
                        self._unanswered.append(packet.sequence)
        if self.is_file and self._source:
            self._apply_configuration(self._source)

    def take_frame(self) -> Frame | bytes | None:
        with self._lock:
            frame, self._frame = self._frame, None
        return frame

    def next_of_file(self) -> Frame | None:
        """The file's next frame, or None at its end."""
        if not (self._source and (exposure := self._source.read(_FILE_TIMEOUT_S))):
            return None
        self.file_time_s = max(exposure.time_s, 0.0)
        return frame_of(exposure, self._source.full_scale)

    def close(self) -> None:
        self._closed.set()
        if self.is_file and self._source:
            self._source.close()
        elif self._thread.is_alive():
            self._thread.join(_CLOSING_S)

    def _open(self) -> None:
        self._source = open_source(self._name, replace(self._wanted, period_s=self._configuration.period_us / 1e6))
        self._lens_set_dioptres = 0.0
        self._say_hello()

    def _post(self, message: Message) -> None:
        with self._lock:
            self.inbox.put(self._encoder.encode(message))
        self._arrived.set()

    def _say_hello(self) -> None:
        if source := self._source:
            abilities = int(Content.FRAMES) | messages.TELLS_TIME
            if source.is_file:
                abilities |= messages.PLAYS_BACK
            geometry = (8 if source.full_scale < 256 else 16, source.width, source.height)
            exposure = (min(round(1e6 * source.exposure_s), 2**32 - 1), min(round(100 * source.gain), 2**16 - 1))
            self._post(Hello(PROTOCOL_VERSION, abilities, *geometry, self._boot_id, *exposure))

    def _apply_configuration(self, source: Source) -> None:
        with self._lock:
            wanted, unanswered, self._unanswered = self._configuration, self._unanswered, []
        if not unanswered:
            return
        refusal = b""
        try:
            source.adjust(wanted.period_us / 1e6, wanted.exposure_us / 1e6, wanted.gain_percent / 100)
        except InputError as error:
            refusal = as_text(str(error))
        self._post(Ack(Configure.APID, unanswered[-1], bool(refusal), refusal))

    def _serve(self) -> None:
        while not self._closed.is_set():
            try:
                if not (source := self._source):
                    self._open()
                    self.reconnections += 1
                    warn(f"{self._name} is open again")
                    continue
                self._apply_configuration(source)
                self._read(source)
            except Exception as error:  # a device torn away mid-call raises errors of many kinds
                self._close_lost_source(error)
        if self._source:
            self._source.close()

    def _read(self, source: Source) -> None:
        if (dioptres := self.lens_dioptres) != self._lens_set_dioptres:
            source.move_lens(dioptres)
            self._lens_set_dioptres = dioptres
        longest_s = max(self._configuration.period_us / 1e6, source.exposure_s)
        if exposure := source.read(_STALL_S + _STALL_PERIODS * longest_s):
            self._offer(exposure._replace(time_s=exposure.time_s - self.latency_s), source.full_scale)

    def _offer(self, exposure: Exposure, full_scale: int) -> None:
        """A camera that cannot be slowed to the frame rate has its frames thinned here."""
        period_s = self._configuration.period_us / 1e6
        if self._configuration.content == Content.NOTHING or exposure.time_s < self._due_s - period_s / 4:
            return
        self._due_s = max(self._due_s, exposure.time_s - period_s / 2) + period_s
        frame = frame_of(exposure, full_scale)
        given = packed(frame) if self.is_recorded else frame
        with self._lock:
            if self._frame is not None:
                self.dropped_frames += 1
            self._frame = given
        self._arrived.set()

    def _close_lost_source(self, error: Exception) -> None:
        source, self._source = self._source, None
        if source:
            warn(f"{error}; opening it again")
            with suppress(Exception):
                source.close()
        self._closed.wait(_RETRY_S)
