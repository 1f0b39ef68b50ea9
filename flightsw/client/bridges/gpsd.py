"""The date and the place from gpsd, which speaks one JSON object a line."""

import socket
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime

import msgspec

from flightsw.client.bridges.base import TrackerEnd
from flightsw.client.bridges.navigation import Navigator
from flightsw.links.framing import Packet
from flightsw.links.message import Message
from flightsw.optics.observer import in_utc

_WATCH = b'?WATCH={"enable":true,"json":true}\n'
_LONGEST_LINE = 1 << 16
_FIX_2D, _FIX_3D = 2, 3
_AGREEMENT_S = 1.0  # a receiver's report comes within a second of the time that it gives


class _Report(msgspec.Struct, rename={"kind": "class", "above_sea_m": "altMSL"}):
    kind: str
    mode: int = 0
    time: datetime | None = None
    lat: float | None = None
    lon: float | None = None
    above_sea_m: float | None = None
    alt: float | None = None  # the same, from a gpsd before 3.20


class GpsdBridge(Navigator):
    def __init__(
        self,
        tracker: TrackerEnd,
        say: Callable[[str], None],
        address: tuple[str, int],
        synchronised_time: Callable[[], float | None],
    ) -> None:
        """`synchronised_time` gives this machine's own Unix time, if that is kept right."""
        super().__init__(tracker, say)
        self.far_side = f"gpsd on {address[0]}:{address[1]}"
        self._address, self._synchronised_time, self._partial = address, synchronised_time, b""
        self._height_m = 0.0  # of the last fix that had one

    def open(self) -> None:
        self._socket, self._partial = socket.create_connection(self._address, timeout=1), b""
        self._socket.sendall(_WATCH)
        self._socket.setblocking(False)

    def close(self) -> None:
        self._socket.close()

    def step(self, heard: list[tuple[Packet, Message | None]]) -> str | None:
        with suppress(BlockingIOError):
            if not (data := self._socket.recv(_LONGEST_LINE)):
                raise ConnectionResetError("it closed the connection")
            *lines, partial = (self._partial + data).split(b"\n")
            self._partial = partial[-_LONGEST_LINE:]
            for line in lines:
                with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError, OverflowError):
                    self._take(msgspec.json.decode(line, type=_Report))
        self.tell_tracker([message for _, message in heard if message])
        return None if self.has_place and self.utc_offset_s is not None else f"a fix and a date from {self.far_side}"

    def _take(self, report: _Report) -> None:
        if report.kind != "TPV" or report.mode not in (_FIX_2D, _FIX_3D):
            return
        if report.time:
            unix_time_s, own_s = in_utc(report.time).timestamp(), self._synchronised_time()
            if own_s is not None and abs(own_s - unix_time_s) < _AGREEMENT_S:
                unix_time_s = own_s  # This machine's clock is not delayed by the receiver's serial line.
            if not self.note_date(unix_time_s, time.monotonic()):
                self.say("date", f"the receiver says that the year is {report.time.year}, so its date is ignored")
        height_m = report.alt if report.above_sea_m is None else report.above_sea_m
        if report.mode == _FIX_3D and height_m is not None:
            self._height_m = height_m
        if report.lat is not None and report.lon is not None:
            self.note_place(report.lat, report.lon, self._height_m)
