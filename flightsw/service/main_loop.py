"""The main loop of a live run: the only place where the session meets ports, files and the clock."""

import math
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from flightsw.executive import events
from flightsw.links.codes import Slot
from flightsw.links.host_messages import Health
from flightsw.links.port import Port
from flightsw.service import watchdog
from flightsw.service.commands.gatekeeper import Gatekeeper
from flightsw.service.commands.operations import Operations
from flightsw.service.commands.worker import Worker
from flightsw.service.connections import Connection, open_cameras
from flightsw.service.session.session import Input, Session, discard
from flightsw.service.storage.appender import Appender, warn
from flightsw.service.storage.launch import Launch
from flightsw.service.storage.recorded_session import RecordedSession
from flightsw.service.storage.recording import Recorder
from flightsw.service.storage.state_folder import StateFolder
from flightsw.service.storage.table_guard import require_copy
from flightsw.version import VERSION

if TYPE_CHECKING:
    from flightsw.service.direct_camera import DirectCamera

_TICK_S = 0.05
_WATCHDOG_S = 1.0
_LAST_WORDS_S = 1.0  # for writes and the last Ack, at the end
_HOST_BUFFER_BYTES = 1 << 16


@dataclass(frozen=True, kw_only=True)
class Wiring:
    cameras: Sequence[Connection]  # one for each head
    host: str | None
    output: Path | None
    record: Path | None
    spare_tables: Sequence[Path]
    state: Path | None
    key: bytes | None


class MainLoop:
    def __init__(self, launch: Launch, wiring: Wiring) -> None:
        state = StateFolder(wiring.state) if wiring.state else None
        setups, problem = launch.set_up_from(state) if state else (launch.set_up_all({}), None)
        uploaded = state.in_use() if state else {}
        if uploaded:
            warn(f"using the uploaded {', '.join(map(str, uploaded))}")
        if not {Slot.TABLES, Slot.CAMERA} & {key.slot for key in uploaded}:
            for spare in wiring.spare_tables:
                require_copy(spare, [setup.tables for setup in setups])
        self._arrived = threading.Event()
        self._stopping = False
        self._cameras = open_cameras(wiring.cameras, [setup.start for setup in setups], self._arrived)
        self._host = self._open_host(wiring.host, launch.host_baud, wiring.key) if wiring.host else None
        to_host = self._host.send if self._host else discard
        senders = [camera.send for camera in self._cameras]
        self._flight = flight = RecordedSession(setups, senders, to_host, wiring.spare_tables, launch.saved_alignment())
        gatekeeper = Gatekeeper(wiring.key, bool(self._host and self._host.is_exposed), flight.session.downlink)
        self._worker = Worker(self._arrived.set)
        self._operations = Operations(flight, launch, state, gatekeeper, self._worker, self._port_counts)
        flight.output = Appender(wiring.output)
        flight.recorder = Recorder(wiring.record, flight.start) if wiring.record else None
        self._ticked_s = self._reported_s = -math.inf
        if state:
            flight.announce(events.STARTED(version=VERSION))
        if problem:
            warn(str(event := events.FILE_UNUSABLE(reason=problem)))
            flight.announce(event)

    @property
    def session(self) -> Session:
        return self._flight.session

    @property
    def wants_restart(self) -> bool:
        return self._operations.wants_restart and not self._stopping

    def run(self, duration_s: float) -> Health:
        """Until the time is up, SIGTERM or SIGINT comes, or the host asks for a restart."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: setattr(self, "_stopping", True))
        watchdog.notify("READY=1")
        files = [camera for camera in self._cameras if not isinstance(camera, Port) and camera.is_file]
        try:
            for _ in self._play(files) if files else self._follow_the_clock():
                if self._flight.now_s >= duration_s or self._stopping or self.wants_restart:
                    break
        finally:
            self._shut_down()
        return self._operations.health()

    def _follow_the_clock(self) -> Iterator[None]:
        flight, began_s = self._flight, time.monotonic()
        while True:
            self._arrived.clear()
            # The clock is read after the ports, since the bounds on the clocks rest on nothing coming later.
            commands = self._host.inbox.take() if self._host else b""
            inputs = [
                (camera.inbox.take(), None if isinstance(camera, Port) else camera.take_frame())
                for camera in self._cameras
            ]
            flight.now_s = time.monotonic() - began_s
            self._step(commands, inputs)
            yield
            self._arrived.wait(self._ticked_s + _TICK_S - flight.now_s)

    def _play(self, files: "list[DirectCamera]") -> Iterator[None]:
        """As fast as can be. The tracker's own clock is the files', and their frames are taken in order of time."""
        flight, frames = self._flight, [file.next_of_file() for file in files]
        began_s = min(file.file_time_s for file in files)
        while waiting := [head for head, frame in enumerate(frames) if frame]:
            head = min(waiting, key=lambda head: files[head].file_time_s)
            flight.now_s = max(files[head].file_time_s - began_s, flight.now_s)
            inputs = [(file.inbox.take(), frames[head] if file is files[head] else None) for file in files]
            self._step(self._host.inbox.take() if self._host else b"", inputs)
            yield
            frames[head] = files[head].next_of_file()

    def _step(self, commands: bytes, inputs: list[tuple[bytes, bytes | None]]) -> None:
        """`inputs` are each camera's bytes, and any whole frame from one on this board."""
        flight, now_s = self._flight, self._flight.now_s
        if commands:  # first, so that gyro samples are in hand for the frame that follows them
            self._operations.take(commands)
        for head, (data, frame) in enumerate(inputs):
            if data:
                flight.handle(Input.CAMERA, data, head)
            if frame:
                flight.handle(Input.FRAME, frame, head)
        self._worker.act_on_outcomes()
        if now_s - self._ticked_s >= _TICK_S:
            self._ticked_s = now_s
            flight.tick()
            self._operations.tick()
        if self._host:
            flight.session.downlink.send_waiting(now_s, is_draining=self._host.is_keeping_up)
        if now_s - self._reported_s >= _WATCHDOG_S:
            self._reported_s = now_s
            watchdog.notify(f"WATCHDOG=1\nSTATUS={flight.session.tracker.mode}")

    def _open_host(self, url: str, baud: int, key: bytes | None) -> Port:
        sizes = {"inbox_bytes": 2 * _HOST_BUFFER_BYTES, "outbox_bytes": _HOST_BUFFER_BYTES}
        host = Port(url, baud, self._arrived, **sizes, required=False)
        if not host.is_connected:
            warn(f"waiting for the host on {url}; tracking goes on")
        if host.is_exposed and not key:
            warn(f"{url} is open to the network and there is no --key, so commands that write or restart are refused")
        return host

    def _port_counts(self) -> dict[str, int]:
        return {
            "reconnections": sum(camera.reconnections for camera in self._cameras),
            "dropped_frames": sum(camera.dropped_frames for camera in self._cameras if not isinstance(camera, Port)),
            "dropped_telemetry": self._host.outbox.dropped if self._host else 0,
        }

    def _shut_down(self) -> None:
        watchdog.notify("WATCHDOG=1" if self.wants_restart else "STOPPING=1")
        self._operations.close()
        deadline_s = time.monotonic() + _LAST_WORDS_S
        while self._worker.is_busy and time.monotonic() < deadline_s:
            time.sleep(0.005)
        self._flight.close()
        if self._host and self.wants_restart:
            self._host.flush(_LAST_WORDS_S)
        for port in (*self._cameras, self._host):
            if port:
                port.close()
