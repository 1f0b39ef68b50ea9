"""The main loop of a live run: the only place where the session meets ports, files and the clock."""

import math
import signal
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import msgspec

from firmware_tables.image import Tables
from flightsw.links.host_messages import Health
from flightsw.links.port import Port
from flightsw.service import watchdog
from flightsw.service.appender import Appender, warn
from flightsw.service.recording import Recorder
from flightsw.service.saved_calibration import SavedCalibration
from flightsw.service.saved_defects import SavedDefects
from flightsw.service.session import Input, discard
from flightsw.service.start import Start
from flightsw.service.table_guard import TableGuard

_TICK_S = 0.05
_HEALTH_S = 1.0
_HOST_BUFFER_BYTES = 1 << 16


@dataclass(frozen=True, kw_only=True)
class Wiring:
    port: str
    host: str | None
    host_baud: int
    output: Path | None
    record: Path | None
    spare_tables: Path | None
    calibration: SavedCalibration | None
    defects: SavedDefects | None


class Live:
    def __init__(self, start: Start, tables: Tables, wiring: Wiring) -> None:
        self._guard = TableGuard(tables, wiring.spare_tables)
        self._calibration, self._defects = wiring.calibration, wiring.defects
        self._arrived = threading.Event()
        self._stopping = False
        two_frames = 2 * 2 * start.camera.width * start.camera.height + (1 << 18)
        self._camera = Port(
            wiring.port, start.settings.baud, self._arrived, inbox_bytes=two_frames, outbox_bytes=4096, required=True
        )
        self._host = None
        if wiring.host:
            sizes = {"inbox_bytes": 2 * _HOST_BUFFER_BYTES, "outbox_bytes": _HOST_BUFFER_BYTES}
            self._host = Port(wiring.host, wiring.host_baud, self._arrived, **sizes, required=False)
            if not self._host.is_connected:
                warn(f"waiting for the host on {wiring.host}; tracking goes on")
        to_host = self._host.send if self._host else discard
        self._session = start.session(tables, self._camera.send, to_host, wiring.host_baud)
        self._output = Appender(wiring.output)
        self._recorder = Recorder(wiring.record, start) if wiring.record else None
        self._encoder = msgspec.json.Encoder()

    def run(self, duration_s: float) -> Health:
        """Until the time is up, or SIGTERM or SIGINT comes."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: setattr(self, "_stopping", True))
        watchdog.notify("READY=1")
        began_s = time.monotonic()
        ticked_s = reported_s = -math.inf
        try:
            while (now_s := time.monotonic() - began_s) < duration_s and not self._stopping:
                self._arrived.clear()
                # The host goes first, so that gyro samples are in hand for the frame that follows them.
                for kind, port in ((Input.HOST, self._host), (Input.CAMERA, self._camera)):
                    if port and (data := port.inbox.take()):
                        self._handle(kind, now_s, data)
                if now_s - ticked_s >= _TICK_S:
                    ticked_s = now_s
                    self._tick(now_s)
                if now_s - reported_s >= _HEALTH_S:
                    reported_s = now_s
                    self._session.downlink.tell(self._health(now_s))
                    watchdog.notify(f"WATCHDOG=1\nSTATUS={self._session.tracker.mode}")
                self._arrived.wait(_TICK_S)
        finally:
            self._shut_down()
        return self._health(now_s)

    def _handle(self, kind: Input, now_s: float, data: bytes = b"") -> None:
        if self._recorder:
            self._recorder.add(kind, now_s, data)
        if reports := self._session.handle(kind, now_s, data):
            self._output.write(self._encoder.encode_lines(reports))

    def _tick(self, now_s: float) -> None:
        if news := self._guard.step(self._session.tracker, now_s):
            warn(f"tables: {news[1]}")
            self._handle(news[0], now_s, news[1].encode(errors="replace"))
        self._handle(Input.TICK, now_s)
        self._save(now_s)
        self._session.downlink.send_bulk(now_s, is_draining=self._host is not None and not self._host.outbox.size)

    def _save(self, now_s: float) -> None:
        if self._calibration:
            self._calibration.keep(self._session.tracker.camera, now_s)
        if self._defects:
            self._defects.keep(self._session.tracker.defects, now_s)

    def _health(self, now_s: float) -> Health:
        files = (self._output, self._recorder and self._recorder.file, self._calibration, self._defects)
        failures = sum(file.failures for file in files if file)
        dropped = self._host.outbox.dropped if self._host else 0
        return self._session.health(now_s, self._camera.reconnections, dropped, failures)

    def _shut_down(self) -> None:
        watchdog.notify("STOPPING=1")
        self._save(math.inf)
        for part in (self._camera, self._host, self._output, self._recorder and self._recorder.file):
            if part:
                part.close()
