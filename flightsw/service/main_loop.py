"""The main loop of a live run: the only place where the session meets ports and the clock."""

import math
import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import msgspec

from firmware_tables.errors import InputError
from firmware_tables.files import kind_of
from flightsw.imaging.frame import Frame
from flightsw.links.codes import Slot
from flightsw.links.port import Port
from flightsw.service import board_clock, watchdog
from flightsw.service.commands.gatekeeper import Gatekeeper
from flightsw.service.commands.operations import Operations
from flightsw.service.commands.worker import Worker
from flightsw.service.connections import Connection, open_cameras, with_own_date
from flightsw.service.host_link import open_host
from flightsw.service.session.session import Input, Session, discard
from flightsw.service.start_up import StartUp
from flightsw.service.storage.launch import Launch
from flightsw.service.storage.recorded_session import RecordedSession
from flightsw.service.storage.table_guard import require_copy
from flightsw.service.storage.writer import queue_messages, warn

if TYPE_CHECKING:
    from flightsw.service.direct_camera import DirectCamera

_TICK_S = 0.05
_WATCHDOG_S = 1.0
_BOARD_DATE_PERIOD_S = 2.0
_FLUSH_TIMEOUT_S = 1.0  # the time allowed for pending writes at shutdown
_STDERR_FLUSH_TIMEOUT_S = 0.2


class Output(NamedTuple):
    path: Path | None
    limit_bytes: float | None  # None means `default_bytes` for a live camera, and no limit for a file.
    default_bytes: float


@dataclass(frozen=True, kw_only=True)
class Wiring:
    cameras: Sequence[Connection]  # one for each head
    host: str | None
    lines: Output
    recording: Output
    spare_tables: Sequence[Path]
    state: Path | None
    key: bytes | None
    keeps_own_times: bool = False  # Use the times of a folder's pictures, and not the frame rate.


class MainLoop:
    def __init__(self, launch: Launch, wiring: Wiring) -> None:
        self._arrived = threading.Event()
        self._stopping = False
        self._ticked_s = self._fed_s = self._dated_s = -math.inf
        self._has_warned_of_no_date = False
        self._worker = Worker(self._arrived.set)
        self._start_up = StartUp(launch, wiring.state)
        try:
            self._connect(self._start_up.launch, wiring)
        except (InputError, SystemExit):
            self._start_up.note_refusal()
            launch.saver.writer.finish(time.monotonic() + _FLUSH_TIMEOUT_S)
            raise

    @property
    def session(self) -> Session:
        return self._recorded.session

    @property
    def wants_restart(self) -> bool:
        return self._operations.wants_restart and not self._stopping

    def run(self, duration_s: float) -> None:
        """Run until the time is up, SIGTERM or SIGINT comes, or the host asks for a restart."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: setattr(self, "_stopping", True))
        messages = queue_messages()
        watchdog.notify("READY=1")
        try:
            for _ in self._play_files(self._files) if self._files else self._run_in_real_time():
                if self._recorded.now_s >= duration_s or self._stopping or self.wants_restart:
                    break
                self._require_a_reader()
            self._start_up.note_survival()
        finally:
            self._shut_down()
            messages.finish(time.monotonic() + _STDERR_FLUSH_TIMEOUT_S)

    def _connect(self, launch: Launch, wiring: Wiring) -> None:
        setups, state = self._start_up.set_up(), self._start_up.state
        uploaded_slots = {key.slot for key in state.in_use()} if state else set()
        if uploaded_slots.isdisjoint({Slot.TABLES, Slot.CAMERA}):
            for spare in wiring.spare_tables:
                require_copy(spare, [setup.tables for setup in setups], launch.saver)
        self._cameras = open_cameras(
            wiring.cameras, [setup.start for setup in setups], self._arrived, wiring.keeps_own_times
        )
        self._files = [camera for camera in self._cameras if not isinstance(camera, Port) and camera.is_file]
        setups[0] = setups[0]._replace(start=with_own_date(setups[0].start, self._cameras[0], bool(wiring.host)))
        self._sources = [camera for camera in self._cameras if not isinstance(camera, Port)]
        self._host = host = None
        if wiring.host:
            self._host = host = open_host(wiring.host, launch.host_baud, self._arrived, bool(wiring.key))
        senders, to_host = [camera.send for camera in self._cameras], host.send if host else discard
        self._recorded = RecordedSession(
            setups, senders, to_host, launch.saver, wiring.spare_tables, launch.saved_alignment()
        )
        session = self._recorded.session
        session.downlink.send_to_client = host.send if host else None
        session.containment.is_on = not os.environ.get("FLIGHTSW_STRICT")
        session.on_progress = self._feed_watchdog
        gatekeeper = Gatekeeper(wiring.key, bool(host and host.is_exposed), session.downlink)
        self._operations = Operations(self._recorded, launch, state, gatekeeper, self._worker, self._port_counts)
        self._operations.on_file_change = self._start_up.note_file_change
        self._open_outputs(wiring, launch)
        self._start_up.check_folder(self._worker)

    def _open_outputs(self, wiring: Wiring, launch: Launch) -> None:
        """Open the run lines and the recording. A missing folder is an error only if there is no host to serve."""
        recorded, outputs = self._recorded, (wiring.lines, wiring.recording)
        for path in (wiring.lines.path, wiring.recording.path, None if wiring.state else launch.calibration):
            if path and not self._host and kind_of(path.parent) != "folder":
                raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        for path in (one.path for one in outputs if self._files):
            if path and (kind_of(path) == "folder" or not os.access(path if kind_of(path) else path.parent, os.W_OK)):
                raise InputError(f"cannot write {path}: it is a folder, or is read-only")
        lines, recording = (one.limit_bytes or (math.inf if self._files else one.default_bytes) for one in outputs)
        recorded.write_lines_to(wiring.lines.path, lines)
        if wiring.recording.path:
            recorded.record_to(wiring.recording.path, recording)
        if self._host or wiring.state:
            recorded.keep_black_box()

    def _run_in_real_time(self) -> Iterator[None]:
        recorded, began_s = self._recorded, time.monotonic()
        while True:
            self._arrived.clear()
            # Read the clock after the ports: the clock fits assume that no input arrived later than `now_s`.
            commands = self._host.take() if self._host else []
            inputs = [
                (camera.inbox.take(), None if isinstance(camera, Port) else camera.take_frame())
                for camera in self._cameras
            ]
            recorded.now_s = time.monotonic() - began_s
            self._give_board_date()
            self._step(commands, inputs)
            del inputs  # so that the cameras have their buffers back while the loop waits
            self._pass_on_settings()
            yield
            self._arrived.wait(self._ticked_s + _TICK_S - recorded.now_s)

    def _play_files(self, files: "list[DirectCamera]") -> Iterator[None]:
        """Play the files' frames in time order, as fast as the outputs allow. The files' times drive the clock."""
        recorded, frames = self._recorded, [file.next_of_file() for file in files]
        began_s = min(file.file_time_s for file in files)
        while waiting := [head for head, frame in enumerate(frames) if frame]:
            head = min(waiting, key=lambda head: files[head].file_time_s)
            recorded.now_s = max(files[head].file_time_s - began_s, recorded.now_s)
            inputs = [(file.inbox.take(), frames[head] if file is files[head] else None) for file in files]
            self._step(self._host.take() if self._host else [], inputs)
            yield
            while any(writer.is_half_full for writer in recorded.writers) and not self._stopping:
                time.sleep(_TICK_S / 10)
            frames[head] = files[head].next_of_file()

    def _step(self, commands: list[tuple[int, bytes]], inputs: Sequence[tuple[bytes, Frame | bytes | None]]) -> None:
        """`commands` are each client's bytes. `inputs` are each camera's, and any whole frame from this board."""
        recorded, now_s, around = self._recorded, self._recorded.now_s, self.session.containment.around
        if recorded.saver.news:
            recorded.announce_news()
        for client, data in commands:  # first, so that gyro samples are in hand for the frame that follows them
            with around("a command"):
                self._operations.take(data, client)
        for head, (data, frame) in enumerate(inputs):
            with around("a frame", head):
                if data:
                    recorded.handle(Input.CAMERA, data, head)
                if frame:
                    recorded.handle(Input.FRAME, frame, head)
        if now_s - self._ticked_s >= _TICK_S:
            self._ticked_s = now_s
            for tick in (recorded.tick, self._operations.tick, lambda: self._start_up.tick(now_s, self._worker)):
                with around("housekeeping"):
                    tick()
        with around("a slow job"):
            self._worker.act_on_outcomes()
        with around("telemetry"):
            if self._host:
                self.session.downlink.send_waiting(now_s, self._host.clients())
        if self.session.containment.failures:
            with around("recovering"):
                recorded.recover()
        self._feed_watchdog()

    def _pass_on_settings(self) -> None:
        for camera, feed in zip(self._cameras, self.session.feeds, strict=True):
            if not isinstance(camera, Port):
                camera.latency_s = feed.control.settings.camera_latency_s
                camera.lens_dioptres = feed.control.settings.lens_position_dioptres
                camera.is_recorded = self._recorded.recorder is not None

    def _give_board_date(self) -> None:
        """Give the session this board's date, if there is a site or a source that sees the real sky.

        A camera on a port is not reason enough, because it may be an emulator whose sky has no date.
        """
        recorded = self._recorded
        if recorded.now_s - self._dated_s < _BOARD_DATE_PERIOD_S:
            return
        if self.session.tracker.site or any(source.sees_real_sky for source in self._sources):
            self._dated_s = recorded.now_s
            if (unix_time_s := board_clock.synchronised_unix_time_s()) is not None:
                recorded.handle(Input.BOARD_DATE, msgspec.json.encode(unix_time_s))
            elif self.session.tracker.site and not (
                self.session.feeds[0].calendar.has_date or self._has_warned_of_no_date
            ):
                self._has_warned_of_no_date = True
                warn("the site needs a date, and this board's clock is not synchronised; give --start-date")

    def _feed_watchdog(self) -> None:
        if (now_s := time.monotonic()) - self._fed_s >= _WATCHDOG_S:
            self._fed_s = now_s
            watchdog.notify(f"WATCHDOG=1\nSTATUS={self.session.tracker.mode}")

    def _require_a_reader(self) -> None:
        """`flightsw run | head` ends when `head` does, unless the attitude also goes somewhere else."""
        output = self._recorded.output
        if output and output.is_reader_gone and not (self._host or self._recorded.recorder):
            self._start_up.note_survival()
            raise BrokenPipeError

    def _port_counts(self) -> dict[str, int]:
        return {
            "reconnections": sum(camera.reconnections for camera in self._cameras),
            "dropped_frames": sum(camera.dropped_frames for camera in self._sources),
            "dropped_telemetry": self._host.dropped if self._host else 0,
        }

    def _shut_down(self) -> None:
        watchdog.notify("WATCHDOG=1" if self.wants_restart else "STOPPING=1")
        self._operations.close()
        self._recorded.save(is_urgent=True)
        for writer in self._recorded.writers:
            while self._files and not self._stopping and not writer.finish(time.monotonic() + _TICK_S):
                pass  # a file's results are all written, however long that takes
        deadline_s = time.monotonic() + _FLUSH_TIMEOUT_S
        if self._host and self.wants_restart:
            self._host.flush(deadline_s)
        for port in (*self._cameras, self._host):
            if port:
                port.close()
        while self._worker.is_busy and time.monotonic() < deadline_s:
            time.sleep(_TICK_S / 10)
        if not all(writer.finish(deadline_s) for writer in self._recorded.writers):
            warn("the last writes were given up, since the disk or the reader has stalled")
        if self._recorded.output and self._recorded.output.is_reader_gone and not self._host:
            return
        warn(f"stopped; {self._operations.health().summary()}")
