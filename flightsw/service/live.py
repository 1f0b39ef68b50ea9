"""The main loop of a live run: the only place where the session meets ports, files and the clock."""

import math
import signal
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from firmware_tables.errors import InputError
from flightsw.executive import events
from flightsw.links.codes import Slot
from flightsw.links.host_messages import Health
from flightsw.links.port import Port
from flightsw.service import watchdog
from flightsw.service.appender import Appender, warn
from flightsw.service.flight import Flight
from flightsw.service.gatekeeper import Gatekeeper
from flightsw.service.launch import Launch
from flightsw.service.operations import Operations
from flightsw.service.recording import Recorder
from flightsw.service.session import Input, discard
from flightsw.service.start import Start
from flightsw.service.state_folder import StateFolder
from flightsw.service.table_guard import require_copy
from flightsw.service.worker import Worker
from flightsw.version import VERSION

_TICK_S = 0.05
_WATCHDOG_S = 1.0
_LAST_WORDS_S = 1.0  # for writes and the last Ack, at the end
_HOST_BUFFER_BYTES = 1 << 16


@dataclass(frozen=True, kw_only=True)
class Wiring:
    ports: Sequence[str]  # one for each head
    host: str | None
    output: Path | None
    record: Path | None
    spare_tables: Sequence[Path]
    state: Path | None
    key: bytes | None


class Live:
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
        self._cameras = [
            self._open_camera(url, setup.start, launch.heads) for url, setup in zip(wiring.ports, setups, strict=True)
        ]
        if launch.heads > 1 and not any(
            port.is_connected or url.startswith("listen://")
            for port, url in zip(self._cameras, wiring.ports, strict=True)
        ):
            raise InputError(f"cannot open any of the ports {', '.join(wiring.ports)}")
        self._host = self._open_host(wiring.host, launch.host_baud, wiring.key) if wiring.host else None
        to_host = self._host.send if self._host else discard
        senders = [port.send for port in self._cameras]
        self._flight = flight = Flight(setups, senders, to_host, wiring.spare_tables, launch.saved_alignment())
        flight.output = Appender(wiring.output)
        flight.recorder = Recorder(wiring.record, flight.start) if wiring.record else None
        gatekeeper = Gatekeeper(wiring.key, bool(self._host and self._host.is_exposed), flight.session.downlink)
        self._worker = Worker(self._arrived.set)
        self._operations = Operations(flight, launch, state, gatekeeper, self._worker, self._port_counts)
        if state:
            flight.announce(events.STARTED(version=VERSION))
        if problem:
            warn(str(event := events.FILE_UNUSABLE(reason=problem)))
            flight.announce(event)

    @property
    def wants_restart(self) -> bool:
        return self._operations.wants_restart and not self._stopping

    def run(self, duration_s: float) -> Health:
        """Until the time is up, SIGTERM or SIGINT comes, or the host asks for a restart."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: setattr(self, "_stopping", True))
        watchdog.notify("READY=1")
        flight, host, began_s = self._flight, self._host, time.monotonic()
        ticked_s = reported_s = -math.inf
        try:
            while flight.now_s < duration_s and not (self._stopping or self.wants_restart):
                self._arrived.clear()
                # The clock is read after the ports, since the bounds on the clocks rest on nothing coming later.
                commands, frames = host.inbox.take() if host else b"", [port.inbox.take() for port in self._cameras]
                flight.now_s = now_s = time.monotonic() - began_s
                if commands:  # first, so that gyro samples are in hand for the frame that follows them
                    self._operations.take(commands)
                for head, data in enumerate(frames):
                    if data:
                        flight.handle(Input.CAMERA, data, head)
                self._worker.act_on_outcomes()
                if now_s - ticked_s >= _TICK_S:
                    ticked_s = now_s
                    flight.tick()
                    self._operations.tick()
                if host:
                    flight.session.downlink.send_waiting(now_s, is_draining=host.is_keeping_up)
                if now_s - reported_s >= _WATCHDOG_S:
                    reported_s = now_s
                    watchdog.notify(f"WATCHDOG=1\nSTATUS={flight.session.tracker.mode}")
                self._arrived.wait(ticked_s + _TICK_S - now_s)
        finally:
            self._shut_down()
        return self._operations.health()

    def _open_camera(self, url: str, start: Start, heads: int) -> Port:
        """One camera that is missing must not keep the others from starting."""
        two_frames = 2 * 2 * start.camera.width * start.camera.height + (1 << 18)
        baud = start.settings.of_head(start.head).baud
        port = Port(url, baud, self._arrived, inbox_bytes=two_frames, outbox_bytes=4096, required=heads == 1)
        if heads > 1 and not port.is_connected:
            warn(f"waiting for head {start.head} on {url}")
        return port

    def _open_host(self, url: str, baud: int, key: bytes | None) -> Port:
        sizes = {"inbox_bytes": 2 * _HOST_BUFFER_BYTES, "outbox_bytes": _HOST_BUFFER_BYTES}
        host = Port(url, baud, self._arrived, **sizes, required=False)
        if not host.is_connected:
            warn(f"waiting for the host on {url}; tracking goes on")
        if host.is_exposed and not key:
            warn(f"{url} is open to the network and there is no --key, so commands that write or restart are refused")
        return host

    def _port_counts(self) -> dict[str, int]:
        dropped = self._host.outbox.dropped if self._host else 0
        return {"reconnections": sum(port.reconnections for port in self._cameras), "dropped_telemetry": dropped}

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
