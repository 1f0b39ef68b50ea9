"""Whether the telemetry that the settings ask for fits the host link."""

import math

from firmware_tables.errors import InputError
from flightsw.links.host_messages import Attitude, Health
from flightsw.links.message import Message, layout_of
from flightsw.links.operations_messages import STAR, STAR_DTYPE, HeadAlignment, Identity, LoggedEvent, StarData, Status
from flightsw.links.site_messages import LocalAttitude
from flightsw.service.session.downlink import MOST_LOAD
from flightsw.service.session.event_log import TEXT_BYTES
from flightsw.service.session.settings import RunSettings

_FRAMING_BYTES = 13  # the header, the CRC, two zeros, and COBS's first byte
_VERSION_BYTES = 16
_RATES = ("attitude_hz", "health_hz", "status_hz", "identity_hz", "star_data_hz", "star_data_stars", "event_hz")


def _wire_bytes(kind: type[Message], tail_bytes: int = 0) -> int:
    payload = layout_of(kind).fixed.size + tail_bytes
    return payload + _FRAMING_BYTES + payload // 254


def loads(settings: RunSettings, heads: int = 1, has_site: bool = False) -> dict[str, float]:
    """The most bytes a second that each kind of telemetry can take."""
    frame_rates, stars = [settings.of_head(head).frame_rate_hz for head in range(heads)], settings.star_data_stars

    def packets(rate_hz: float) -> float:
        return sum(min(rate_hz, frame_hz) for frame_hz in frame_rates)

    star_bytes = math.ceil(stars / STAR.most) * (_wire_bytes(StarData) + 1) + stars * STAR_DTYPE.itemsize
    return {
        "Attitude": packets(settings.attitude_hz) * _wire_bytes(Attitude),
        "LocalAttitude": packets(settings.attitude_hz) * _wire_bytes(LocalAttitude) if has_site else 0,
        "Health": settings.health_hz * _wire_bytes(Health),
        "Status": packets(settings.status_hz) * (_wire_bytes(Status) + (heads > 1) * _wire_bytes(HeadAlignment)),
        "Identity": heads * settings.identity_hz * _wire_bytes(Identity, _VERSION_BYTES),
        "StarData": packets(settings.star_data_hz) * star_bytes,
        "LoggedEvent": settings.event_hz * _wire_bytes(LoggedEvent, TEXT_BYTES),
    }


def require_fit(settings: RunSettings, earlier: RunSettings, baud: int, heads: int = 1, has_site: bool = False) -> None:
    """Refuse a choice of telemetry that asks for more than before, and more than the link has.

    With every rate at its default nothing has been chosen, and what does not fit is left out.
    """
    wanted, defaults = loads(settings, heads, has_site), RunSettings()
    total, room = sum(wanted.values()), MOST_LOAD * baud / 10
    is_chosen = any(getattr(settings, name) != getattr(defaults, name) for name in _RATES)
    if is_chosen and total > max(room, sum(loads(earlier, heads, has_site).values())):
        largest = max(wanted, key=wanted.__getitem__)
        raise InputError(
            f"telemetry would need {total:.0f} bytes a second, {wanted[largest]:.0f} of them for {largest}, "
            f"and {baud} baud leaves room for {room:.0f}"
        )
