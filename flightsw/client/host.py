"""`Host`: a flight computer's or a ground station's end of the link to a running tracker."""

import io
import struct
import time
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

import numpy as np

from firmware_tables.errors import InputError
from firmware_tables.files import blaming
from flightsw.client import transfers
from flightsw.client.link import Line, Link, PortLine
from flightsw.client.transfers import Progress
from flightsw.config import require_range, require_type, unknown_name, wrong_type
from flightsw.executive.estimation.alignment import MOST_HEADS
from flightsw.imaging.stars import Image
from flightsw.links import file_messages as files
from flightsw.links import host_messages as messages
from flightsw.links import operations_messages as operations
from flightsw.links.body_messages import GYRO_READING, GyroClock, GyroSamples
from flightsw.links.codes import FileState, Slot
from flightsw.links.message import Message
from flightsw.links.port import default_baud
from flightsw.links.signing import read_key
from flightsw.links.site_messages import STANDARD_AIR
from flightsw.optics.site import Site
from flightsw.service.commands.uploads import SIZE_LIMITS_BYTES, require_uploadable
from flightsw.service.storage.state_folder import FileKey

_COMMANDS = {kind.__name__: kind for kind in messages.FROM_HOST.values()}
_SLOW_JOB_S = 60.0
_WHOLE_FRAME_S = 600.0  # a large image on a slow camera link
_FIRST_DELAY_S = 60.0  # the delay that a TimeSync declares; its echo then gives a tighter bound


def _ignore_progress(done: int, total: int) -> None:
    """The default progress callback."""


class Host:
    """`port` is a serial port, a pyserial URL, or an object with `read(timeout_s)` and `write(data)`.

    `key` is the path of the tracker's key file. A refusal, or no answer within `timeout_s`, raises InputError.
    Messages have the names and fields that docs/interfaces.md gives. Not for use by two threads at once.
    """

    def __init__(
        self,
        port: str | Line,
        baud: int | None = None,
        *,
        key: str | PathLike[str] | None = None,
        timeout_s: float = 10.0,
    ) -> None:
        secret = None if key is None else read_key(Path(key))
        baud = default_baud(port if isinstance(port, str) else "") if baud is None else baud
        require_range("baud", baud, 50, 2e9)
        line = PortLine(port, baud) if isinstance(port, str) else port
        self._own_line = line if isinstance(line, PortLine) else None
        self._link = Link(line, baud, secret, timeout_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Free the port."""
        if self._own_line:
            self._own_line.close()

    def receive(self, timeout_s: float = 0.1) -> list[Message]:
        """Every message since the last call, up to 10,000. With none in hand, this waits for that long."""
        self._link.poll(0 if self._link.backlog else timeout_s)
        heard = list(self._link.backlog)
        self._link.backlog.clear()
        return heard

    def command(self, name: str, *values: float | bytes) -> None:
        """Send any command, by its name and its fields in order, and wait for its Ack."""
        if name not in _COMMANDS:
            raise InputError(unknown_name("command", name, list(_COMMANDS)))
        try:
            (command := _COMMANDS[name](*values)).payload()
        except (TypeError, struct.error, OverflowError) as error:
            raise wrong_type(name, values, f"given {', '.join(_COMMANDS[name].__struct_fields__)}") from error
        self._link.command(command)

    def gyro(self, time_s: float, rate_rad_s: Sequence[float], *, on_host_clock: bool = False) -> None:
        """Send a sample without waiting. Its Ack comes through `receive`."""
        self._link.send((operations.HostGyroSample if on_host_clock else messages.GyroSample)(time_s, *rate_rad_s))

    def gyro_samples(self, samples: Sequence[Sequence[float]], *, on_host_clock: bool = False) -> None:
        """As `gyro`, for many samples in few packets. Each is a time and three rates."""
        try:
            rows = np.array(samples, float).reshape(len(samples), 4).tolist()
        except (TypeError, ValueError) as error:
            raise wrong_type("the samples", samples, "rows of a time and three rates") from error
        clock = GyroClock.HOST if on_host_clock else GyroClock.CAMERA
        for first in range(0, len(rows), GYRO_READING.most):
            self._link.send(GyroSamples.of(clock, rows[first : first + GYRO_READING.most]))

    def set_site(
        self,
        latitude_deg: float,
        longitude_deg: float,
        height_m: float = 0.0,
        *,
        pressure_hpa: float | None = None,
        temperature_c: float | None = None,
        ut1_utc_s: float = 0.0,
    ) -> None:
        """As `Tracker.set_site`."""
        # This raises InputError if a value is out of range.
        Site(latitude_deg, longitude_deg, height_m, pressure_hpa, temperature_c, ut1_utc_s)
        air = (STANDARD_AIR if value is None else value for value in (pressure_hpa, temperature_c))
        self.command("SetSite", latitude_deg, longitude_deg, height_m, *air, ut1_utc_s)

    def status(self, head: int = 0) -> dict[str, Message]:
        """The present Health, Identity and Status, by those names."""
        _require_head(head)
        found: dict[str, Message] = {}

        def is_answered(heard: list[Message]) -> bool:
            for message in heard:
                is_wanted = isinstance(message, messages.Health | operations.Identity | operations.Status)
                if isinstance(message, operations.Identity) and head >= message.heads:
                    raise InputError(f"there is no head {head}")
                if is_wanted and getattr(message, "head", head) == head:
                    found[type(message).__name__] = message
            return len(found) == 3

        self._link.exchange(operations.RequestStatus(), is_answered, patience_s=2.0)
        return found

    def get(self, name: str) -> float:
        """One parameter's value."""
        return self._ask_parameter(messages.GetParameter(_name(name)))

    def set(self, name: str, value: float) -> float:
        """Change a parameter, and return the value that the tracker then has."""
        return self._ask_parameter(messages.SetParameter(value, _name(name)))

    def parameters(self) -> dict[str, operations.ParameterEntry]:
        """A ParameterEntry for each parameter, by name."""
        entries: dict[int, operations.ParameterEntry] = {}

        def is_answered(heard: list[Message]) -> bool:
            entries.update((entry.index, entry) for entry in heard if isinstance(entry, operations.ParameterEntry))
            return any(entry.total == len(entries) for entry in entries.values())

        self._link.exchange(operations.ListParameters(), is_answered, patience_s=4000 / self._link.bytes_a_second)
        return {entry.data.decode(errors="replace"): entry for _, entry in sorted(entries.items())}

    def sync_time(self, clock: Callable[[], float] = time.time, exchanges: int = 4) -> float:
        """Tie the camera's clock to this one, and return how well the tracker knows it, in seconds."""
        link, echoed = self._link, (0.0, 0.0)
        uncertainty_s, deadline_s = None, time.monotonic() + link.timeout_s
        link.command(operations.NoOperation())  # any refusal, or wait for a challenge, comes before the clock is read
        while exchanges >= 0 and time.monotonic() < deadline_s:
            link.poll(0)
            link.send(operations.TimeSync(clock(), _FIRST_DELAY_S, *echoed))
            heard = (message for messages in link.listen(link.retry_s) for message in messages)
            if echo := next((message for message in heard if isinstance(message, operations.TimeEcho)), None):
                echoed, uncertainty_s, exchanges = (echo.tracker_time_s, clock()), echo.uncertainty_s, exchanges - 1
        if uncertainty_s is None:
            raise InputError("the tracker did not answer TimeSync")
        return uncertainty_s

    def events(self, first: int = 0) -> list[operations.LoggedEvent]:
        """The event log from that index on. It comes as a file, so that no entry is lost on the way."""
        from flightsw.service.session.event_log import EventLog

        log = EventLog()
        log.restore(self._download_bytes(FileKey(Slot.EVENTS), _ignore_progress))
        return [entry.message() for entry in log.since(first)]

    def self_test(self) -> tuple[bool, str]:
        """Run the tracker's self-test. Returns whether it passed, and what it found."""
        result = self._link.ask(operations.SelfTest(), operations.SelfTestResult, patience_s=_SLOW_JOB_S)
        return result.passed, result.data.decode(errors="replace")

    def upload(
        self, slot: str, path: str | PathLike[str], *, head: int = 0, progress: Progress = _ignore_progress
    ) -> None:
        """Send a file to a slot, and return once it is in use. `progress` is given the bytes sent and the total."""
        key = _key(slot, head)
        require_uploadable(key.slot)
        with blaming(Path(path), "read"), Path(path).open("rb") as file:
            if Path(path).stat().st_size > SIZE_LIMITS_BYTES[key.slot]:
                raise InputError(f"{path} is over the limit of {SIZE_LIMITS_BYTES[key.slot]:,} bytes for {slot}")
            data = file.read()
        transfers.upload(self._link, key, data, progress)

    def download(
        self, slot: str, path: str | PathLike[str], *, head: int = 0, progress: Progress = _ignore_progress
    ) -> None:
        """Fetch the file in a slot, and write it to `path`."""
        transfers.download(self._link, _key(slot, head), Path(path), progress)

    def revert(self, slot: str, *, head: int = 0) -> None:
        """Bring back the file that the last upload to this slot replaced."""
        key, is_final = _key(slot, head), (FileState.IN_USE, FileState.REFUSED)
        status = self._link.ask(
            files.RevertFile(*key),
            files.FileStatus,
            lambda status: (status.slot, status.head) == key and status.state in is_final,
            _SLOW_JOB_S,
        )
        if status.state == FileState.REFUSED:
            raise InputError(f"the tracker refused to go back: {status.data.decode(errors='replace')}")

    def frame(self, *, head: int = 0, progress: Progress = _ignore_progress) -> Image:
        """The camera's next whole image."""
        key = _key("frame", head)
        self._link.ask(
            files.CaptureFile(*key), files.FileStatus, lambda status: (status.slot, status.head) == key, _WHOLE_FRAME_S
        )
        file = io.BytesIO(self._download_bytes(key, progress))
        _, _, size, greatest = (file.readline() for _ in range(4))
        width, height = map(int, size.split())
        depth = "u1" if int(greatest) < 256 else "u2"
        return np.frombuffer(file.read(), f">{depth}").reshape(height, width).astype(depth)

    def _ask_parameter(self, command: messages.GetParameter | messages.SetParameter) -> float:
        return self._link.ask(command, messages.Parameter, lambda answer: answer.data == command.data).value

    def _download_bytes(self, key: FileKey, progress: Progress) -> bytes:
        with TemporaryDirectory() as folder:
            transfers.download(self._link, key, path := Path(folder, "file"), progress)
            return path.read_bytes()


def _name(name: str) -> bytes:
    require_type("the name", name, str, "text")
    if not 0 < len(name) <= 64:
        raise InputError("a parameter's name has 1 to 64 letters")
    return name.encode(errors="replace")


def _require_head(head: int) -> None:
    require_range("head", head, 0, MOST_HEADS - 1)


def _key(slot: str, head: int) -> FileKey:
    require_type("the slot", slot, str, "text")
    if slot.upper() not in Slot.__members__:
        raise InputError(unknown_name("slot", slot, [known.name.lower() for known in Slot]))
    _require_head(head)
    return FileKey.of(Slot[slot.upper()], head)
