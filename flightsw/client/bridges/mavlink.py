"""An autopilot gives the date, the place and perhaps its gyro, and is given the body's attitude to the horizon.

Every time that is sent is Unix time by the autopilot's own date, in answers to TIMESYNC too.
"""

import io
import math
import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout, suppress
from typing import Any

from firmware_tables.errors import InputError, import_extra
from flightsw.client.bridges.base import TrackerEnd
from flightsw.client.bridges.navigation import Navigator
from flightsw.client.bridges.odometry import Autopilot, odometry_fields
from flightsw.links.body_messages import GyroClock, GyroSamples
from flightsw.links.framing import Packet
from flightsw.links.host_messages import Attitude
from flightsw.links.message import Message
from flightsw.links.operations_messages import LoggedEvent
from flightsw.links.site_messages import LocalAttitude

_COMPONENT = 197  # MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY
_SILENCE_S = 2.5  # heartbeats come once a second
_BEAT_S, _TIMESYNC_S, _GYRO_PACKET_S = 1.0, 0.25, 0.02
_STREAMS_HZ = {"SYSTEM_TIME": 2, "GLOBAL_POSITION_INT": 2}
_GYRO_STREAMS_HZ = {"HIGHRES_IMU": 100, "SCALED_IMU": 100}  # a small ArduPilot board has only the second
_LEAST_UNIX_TIME_S = 1e9  # MAVLink tells a time since boot from one since 1970 by its size
_OLDEST_FRAME_S = 5.0
_MOST_AT_ONCE = 100
_TEXT_BYTES = 50
_FAMILIES = {3: "ardupilot", 12: "px4"}  # by MAV_AUTOPILOT


class MavlinkBridge(Navigator):
    def __init__(
        self,
        tracker: TrackerEnd,
        say: Callable[[str], None],
        url: str,
        *,
        baud: int,
        autopilot: Autopilot | None,
        passes_gyro: bool,
    ) -> None:
        super().__init__(tracker, say)
        os.environ["MAVLINK20"] = "1"  # which pymavlink reads as it is imported
        self._mavutil = import_extra("pymavlink.mavutil", "mavlink", "the MAVLink bridge")
        self.far_side, self._url, self._baud = f"the autopilot on {url}", url, baud
        self._autopilot, self._passes_gyro = autopilot, passes_gyro
        self._address: tuple[int, int] | None = None  # the autopilot's system and component
        # Each entry is a round-trip time, and the autopilot's clock minus this machine's.
        self._boot_offsets: deque[tuple[float, float]] = deque(maxlen=20)
        self._asked_ns: deque[int] = deque(maxlen=8)
        self._unix_at_boot_s: float | None = None
        self._gyro: list[tuple[float, ...]] = []
        self._attitude: Attitude | None = None
        self._due_s: dict[str, float] = {}
        self._heard_s = self._highres_imu_s = self._fused_place_s = self._sent_unix_s = -math.inf

    def open(self) -> None:
        try:
            with redirect_stdout(io.StringIO()):  # pymavlink prints its complaints
                self._line = self._mavutil.mavlink_connection(
                    self._url, baud=self._baud, source_system=1, source_component=_COMPONENT, retries=0
                )
        except (ValueError, OverflowError, SystemExit) as error:
            raise InputError(
                f"{self._url} is not a pymavlink connection string, such as udpin:127.0.0.1:14550"
            ) from error
        if isinstance(self._line, self._mavutil.mavlogfile):
            raise InputError(f"{self._url} is a file; give a serial port, or a string such as udpin:127.0.0.1:14550")
        self._heard_s, self._address = time.monotonic(), None

    def close(self) -> None:
        with suppress(Exception):
            self._line.close()

    def step(self, heard: list[tuple[Packet, Message | None]]) -> str | None:
        messages = [message for _, message in heard if message]
        with redirect_stdout(io.StringIO()):
            for received in self._receive():
                self._take(received)
            if time.monotonic() - self._heard_s > _SILENCE_S:
                raise TimeoutError("no heartbeat comes")
            self._send_what_is_due()
            for message in messages:
                self._pass_on(message)
        self.tell_tracker(messages)
        if not self._address:
            return self.far_side
        if self.utc_offset_s is None:
            return "the autopilot to have the date, in SYSTEM_TIME"
        return None if self.has_place else "the autopilot to have a position"

    def _receive(self) -> Iterator[Any]:
        for _ in range(_MOST_AT_ONCE):
            try:
                if (message := self._line.recv_msg()) is None:
                    return
            except OSError:
                raise
            except Exception:  # pymavlink raises errors of many kinds on bytes that are not MAVLink
                continue
            yield message

    def _take(self, message: Any) -> None:
        kind, now_s = message.get_type(), time.monotonic()
        address = (message.get_srcSystem(), message.get_srcComponent())
        is_autopilot = kind == "HEARTBEAT" and message.autopilot != self._mavutil.mavlink.MAV_AUTOPILOT_INVALID
        if is_autopilot and not self._address:
            self._adopt_autopilot(address, message.autopilot)
        if address != self._address:
            return
        self._heard_s = now_s
        if kind == "TIMESYNC":
            self._take_timesync(message, now_s)
        elif kind == "SYSTEM_TIME":
            self._take_date(message.time_unix_usec / 1e6, message.time_boot_ms / 1e3, now_s)
        elif kind == "GLOBAL_POSITION_INT" and (message.lat or message.lon):
            self._fused_place_s = now_s
            self.note_place(message.lat / 1e7, message.lon / 1e7, message.alt / 1e3)
        elif kind == "GPS_RAW_INT" and message.fix_type >= 3 and now_s - self._fused_place_s > _SILENCE_S:
            self.note_place(message.lat / 1e7, message.lon / 1e7, message.alt / 1e3)
        elif kind == "HIGHRES_IMU" and not message.id:
            self._highres_imu_s = now_s
            self._take_gyro(message.time_usec / 1e6, (message.xgyro, message.ygyro, message.zgyro))
        elif kind == "SCALED_IMU" and now_s - self._highres_imu_s > _SILENCE_S:
            self._take_gyro(message.time_boot_ms / 1e3, (message.xgyro / 1e3, message.ygyro / 1e3, message.zgyro / 1e3))

    def _adopt_autopilot(self, address: tuple[int, int], family: int) -> None:
        self._address, self._line.mav.srcSystem = address, address[0]
        self._boot_offsets.clear()
        self._due_s.clear()
        if (name := _FAMILIES.get(family)) and name != self._autopilot:
            self.say("family", f"this autopilot fuses a heading only if it comes with a position; give --for {name}")

    def _take_timesync(self, message: Any, now_s: float) -> None:
        if message.tc1 == 0 and (offset_s := self.utc_offset_s) is not None:
            self._line.mav.timesync_send(round(1e9 * (now_s + offset_s)), message.ts1)
        elif message.tc1 and message.ts1 in self._asked_ns:
            round_trip_s = now_s - message.ts1 / 1e9
            boot_offset_s = message.tc1 / 1e9 - now_s + round_trip_s / 2
            if any(
                abs(boot_offset_s - other_s) > round_trip_s + trip_s + 0.01 for trip_s, other_s in self._boot_offsets
            ):
                self._boot_offsets.clear()  # The autopilot has restarted.
            self._boot_offsets.append((round_trip_s, boot_offset_s))

    def _take_date(self, unix_time_s: float, boot_s: float, now_s: float) -> None:
        """Take the date as of the message's stamp if TIMESYNC has tied the clocks, or else as of its arrival."""
        made_s = now_s
        if self._boot_offsets:
            offset_s = min(self._boot_offsets)[1]
            made_s = (unix_time_s if now_s + offset_s > _LEAST_UNIX_TIME_S else boot_s) - offset_s
        if self.note_date(unix_time_s, made_s if abs(made_s - now_s) < _SILENCE_S else now_s):
            self._unix_at_boot_s = unix_time_s - boot_s

    def _take_gyro(self, time_s: float, rate_rad_s: tuple[float, float, float]) -> None:
        if self._passes_gyro and self._unix_at_boot_s is not None and math.hypot(*rate_rad_s) < 100:
            unix_time_s = time_s if time_s > _LEAST_UNIX_TIME_S else time_s + self._unix_at_boot_s
            if self._is_recent(unix_time_s):
                self._gyro.append((unix_time_s, *rate_rad_s))

    def _is_recent(self, unix_time_s: float) -> bool:
        offset_s = self.utc_offset_s
        return offset_s is not None and abs(time.monotonic() + offset_s - unix_time_s) < _OLDEST_FRAME_S

    def _is_due(self, job: str, interval_s: float) -> bool:
        if is_due := time.monotonic() >= self._due_s.get(job, 0.0):
            self._due_s[job] = time.monotonic() + interval_s
        return is_due

    def _send_what_is_due(self) -> None:
        mav, names = self._line.mav, self._mavutil.mavlink
        if self._is_due("heartbeat", _BEAT_S):
            state = names.MAV_STATE_ACTIVE if self.tracker.is_heard else names.MAV_STATE_CRITICAL
            mav.heartbeat_send(names.MAV_TYPE_ONBOARD_CONTROLLER, names.MAV_AUTOPILOT_INVALID, 0, 0, state)
        if self._address and self._is_due("timesync", _TIMESYNC_S):
            self._asked_ns.append(time.monotonic_ns())
            mav.timesync_send(0, self._asked_ns[-1])
        if self._address and self._is_due("streams", 3 * _BEAT_S):  # A restarted autopilot forgets these requests.
            for name, rate_hz in (_STREAMS_HZ | (_GYRO_STREAMS_HZ if self._passes_gyro else {})).items():
                values = (getattr(names, f"MAVLINK_MSG_ID_{name}"), 1e6 / rate_hz, 0, 0, 0, 0, 0)
                mav.command_long_send(*self._address, names.MAV_CMD_SET_MESSAGE_INTERVAL, 0, *values)
        if self._gyro and self._is_due("gyro", _GYRO_PACKET_S):
            self.tracker.command(GyroSamples.of(GyroClock.UTC, self._gyro[-_MOST_AT_ONCE:]))
            self._gyro = []

    def _pass_on(self, message: Message) -> None:
        if isinstance(message, Attitude):
            self._attitude = message
        elif isinstance(message, LocalAttitude) and (attitude := self._attitude) and self._may_send(attitude, message):
            self._sent_unix_s = message.unix_time_s
            self._line.mav.odometry_send(**odometry_fields(attitude, message, self._autopilot))
        elif isinstance(message, LoggedEvent) and message.severity:
            names = self._mavutil.mavlink
            severity = names.MAV_SEVERITY_ERROR if message.severity > 1 else names.MAV_SEVERITY_WARNING
            text = f"Stars: {message.data.decode(errors='replace')}".encode("ascii", "replace")
            self._line.mav.statustext_send(severity, text[:_TEXT_BYTES])

    def _may_send(self, attitude: Attitude, local: LocalAttitude) -> bool:
        """Only a valid frame, worked out with the autopilot's own date and place, and after the last one sent."""
        is_pair = (attitude.time_s, attitude.head) == (local.time_s, local.head)
        is_in_order = not 0 <= self._sent_unix_s - local.unix_time_s < _OLDEST_FRAME_S
        return is_pair and is_in_order and local.valid and self.tracker_has_place and self._is_recent(local.unix_time_s)
