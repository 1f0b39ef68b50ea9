"""Whether the telemetry that the settings ask for, and the gyro's samples, fit the host link in each direction."""

import math

from firmware_tables.errors import InputError
from flightsw.links.body_messages import GYRO_READING, BodyState, GyroSamples
from flightsw.links.framing import Packet
from flightsw.links.host_messages import Attitude, GyroSample, Health
from flightsw.links.message import Ack, Message, layout_of
from flightsw.links.operations_messages import (
    STAR,
    STAR_DTYPE,
    HeadAlignment,
    Identity,
    LoggedEvent,
    Signed,
    StarData,
    Status,
)
from flightsw.links.site_messages import LocalAttitude
from flightsw.service.session.downlink import MOST_LOAD
from flightsw.service.session.event_log import TEXT_BYTES
from flightsw.service.session.settings import RunSettings

_FRAMING_BYTES = 13  # the header, the CRC, two zeros, and COBS's first byte
_VERSION_BYTES = 16
_METERING_S = 2.0
_RATES = ["attitude_hz", "health_hz", "status_hz", "identity_hz", "star_data_hz", "star_data_stars", "event_hz"]
_RATES += ["body_state_hz", "gyro_hz"]


def _wire_bytes(kind: type[Message], tail_bytes: int = 0) -> int:
    payload = layout_of(kind).fixed.size + tail_bytes
    return payload + _FRAMING_BYTES + payload // 254


def loads(settings: RunSettings, heads: int = 1, has_site: bool = False) -> dict[str, float]:
    """The most bytes a second that each kind of telemetry can take."""
    frame_rates, stars = [settings.of_head(head).frame_rate_hz for head in range(heads)], settings.star_data_stars

    body_hz = settings.body_state_hz

    def packets(rate_hz: float) -> float:
        return sum(min(rate_hz, frame_hz) for frame_hz in frame_rates)

    status_bytes = _wire_bytes(Status) + (_wire_bytes(HeadAlignment) if heads > 1 else 0)
    star_bytes = math.ceil(stars / STAR.most) * (_wire_bytes(StarData) + 1) + stars * STAR_DTYPE.itemsize
    return {
        "Attitude": packets(settings.attitude_hz) * _wire_bytes(Attitude),
        "LocalAttitude": packets(settings.attitude_hz) * _wire_bytes(LocalAttitude) if has_site else 0,
        # Up to its default rate, BodyState is not budgeted: it is sent only if the link has room to spare.
        "BodyState": packets(body_hz) * _wire_bytes(BodyState) if body_hz > RunSettings().body_state_hz else 0,
        "Ack": settings.gyro_hz / settings.gyro_samples_a_packet * _wire_bytes(Ack),
        "Health": settings.health_hz * _wire_bytes(Health),
        "Status": packets(settings.status_hz) * status_bytes,
        "Identity": heads * settings.identity_hz * _wire_bytes(Identity, _VERSION_BYTES),
        "StarData": packets(settings.star_data_hz) * star_bytes,
        "LoggedEvent": settings.event_hz * _wire_bytes(LoggedEvent, TEXT_BYTES),
    }


def gyro_load(settings: RunSettings) -> float:
    """The bytes a second that the host's samples take, if they are signed."""
    count, signing_bytes = settings.gyro_samples_a_packet, layout_of(Signed).fixed.size
    if count == 1:
        return settings.gyro_hz * _wire_bytes(GyroSample, signing_bytes)
    return settings.gyro_hz / count * _wire_bytes(GyroSamples, signing_bytes + count * GYRO_READING.dtype.itemsize)


def require_fit(settings: RunSettings, earlier: RunSettings, baud: int, heads: int = 1, has_site: bool = False) -> None:
    """Refuse settings whose traffic exceeds both the link's capacity and the traffic of the `earlier` settings.

    The default rates are never refused. With those, the downlink drops whatever does not fit.
    """
    wanted, defaults = loads(settings, heads, has_site), RunSettings()
    total, room = sum(wanted.values()), MOST_LOAD * baud / 10
    if (sent := gyro_load(settings)) > max(room, gyro_load(earlier)):
        raise InputError(
            f"signed gyro samples would need {sent:.0f} bytes a second, and {baud} baud leaves room for {room:.0f}; "
            "raise gyro_samples_a_packet, and send them in GyroSamples"
        )
    is_chosen = any(getattr(settings, name) != getattr(defaults, name) for name in _RATES)
    if is_chosen and total > max(room, sum(loads(earlier, heads, has_site).values())):
        largest = max(wanted, key=wanted.__getitem__)
        raise InputError(
            f"telemetry would need {total:.0f} bytes a second, {wanted[largest]:.0f} of them for {largest}, "
            f"and {baud} baud leaves room for {room:.0f}"
        )


class CommandMeter:
    """Counts what the host really sends. File transfers are left out, since they pace themselves."""

    def __init__(self, baud: int) -> None:
        self._bytes_a_second, self._bytes, self._began_s, self._was_full = baud / 10, 0, 0.0, False

    def take(self, packet: Packet, is_signed: bool, now_s: float) -> float | None:
        """The share of the link that commands take, if that has just become too much."""
        self._bytes += len(packet.payload) + _FRAMING_BYTES + (layout_of(Signed).fixed.size if is_signed else 0)
        if now_s - self._began_s < _METERING_S:
            return None
        share = self._bytes / (now_s - self._began_s) / self._bytes_a_second
        is_news = share > MOST_LOAD and not self._was_full
        self._bytes, self._began_s, self._was_full = 0, now_s, share > MOST_LOAD
        return share if is_news else None
