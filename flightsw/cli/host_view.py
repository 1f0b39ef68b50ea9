"""Telemetry as text. Control characters from the tracker are escaped, so that they cannot act on the terminal."""

import math
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import msgspec
import numpy as np
from rich.live import Live
from rich.text import Text

from flightsw.cli.console import emit, printable
from flightsw.executive.estimation.alignment import MOST_HEADS
from flightsw.links import codes
from flightsw.links.fields import Field
from flightsw.links.host_messages import Attitude, Health
from flightsw.links.message import Ack, Message, layout_of
from flightsw.links.operations_messages import LoggedEvent, Status
from flightsw.optics import rotation


def _plain(field: Field, value: object) -> object:
    if field.names and isinstance(value, int):
        return field.names.labels.get(value, value)
    if not isinstance(value, bytes):
        return value
    if field.record:
        records = np.frombuffer(value, field.record.dtype, len(value) // field.record.dtype.itemsize)
        return [dict(zip(field.record.fields, record, strict=True)) for record in records.tolist()]
    return value.decode(errors="replace") if field.type == "text" else value.hex()


def _values(message: Message) -> dict[str, object]:
    return {name: _plain(field, getattr(message, name)) for name, field in layout_of(type(message)).fields.items()}


def json_line(message: Message) -> str:
    return msgspec.json.encode({"message": type(message).__name__, **_values(message)}).decode()


def describe(message: Message) -> str:
    lines = [type(message).__name__]
    for name, value in _values(message).items():
        if name.endswith("checksum"):
            text = f"{value:08x}"
        else:
            text = f"{value:.6g}" if isinstance(value, float) else str(value)
        lines.append(f"  {'version' if name == 'data' else name:24} {printable(text)}")
    return "\n".join(lines)


def event_line(event: LoggedEvent) -> str:
    severity = codes.SEVERITIES.labels.get(event.severity, "").lower()
    return f"{event.index:6} {event.time_s:12.3f} s  {severity:8} {printable(event.data.decode(errors='replace'))}"


def _attitude_line(attitude: Attitude) -> str:
    line = f"head {attitude.head} {attitude.time_s:12.3f} s  {codes.MODES.labels.get(attitude.mode, ''):12} "
    line += "valid    " if attitude.valid else "not valid"
    if any(quaternion := (attitude.x, attitude.y, attitude.z, attitude.w)):
        ra, dec = rotation.ra_dec_deg(rotation.matrix_of(quaternion)[:, 2])
        sigma = " ".join(
            f"{math.sqrt(abs(part)) / rotation.ARCSEC:.1f}" for part in (attitude.xx, attitude.yy, attitude.zz)
        )
        line += f'  RA {ra:9.4f}  Dec {dec:+8.4f}  sigma {sigma}"  {attitude.stars} stars'
    return line


def _status_line(status: Status) -> str:
    reason, gyro = codes.REASONS.labels.get(status.reason, ""), codes.GYRO_STATES.labels.get(status.gyro, "")
    return (
        f"  {reason.lower().replace('_', ' ')}; residual {status.residual_px:.2f} px; "
        f"gyro {gyro.lower().replace('_', ' ')}; {1000 * status.processing_s:.2f} ms a frame"
    )


@contextmanager
def live_view(as_json: bool) -> Iterator[Callable[[list[Message]], None]]:
    """A panel that is redrawn, on a terminal; otherwise a line for each attitude and event."""

    def print_lines(messages: list[Message]) -> None:
        for message in messages:
            if as_json and not isinstance(message, Ack):
                emit(json_line(message))
            elif isinstance(message, Attitude | LoggedEvent):
                emit(_attitude_line(message) if isinstance(message, Attitude) else event_line(message))

    if as_json or not sys.stdout.isatty():
        yield print_lines
        return
    lines, recent = dict[tuple[int, int], str](), deque[str](maxlen=10)

    def redraw(messages: list[Message]) -> None:
        for message in messages:
            if isinstance(message, Attitude):
                lines[message.head, 0] = _attitude_line(message)
            elif isinstance(message, Status):
                lines[message.head, 1] = _status_line(message)
            elif isinstance(message, Health):
                lines[MOST_HEADS, 0] = message.summary()
            elif isinstance(message, LoggedEvent):
                recent.append(event_line(message))
        if lines:
            panel.update(Text("\n".join([*(line for _, line in sorted(lines.items())), "", *recent])))

    with Live(Text("waiting for the tracker"), refresh_per_second=5) as panel:
        yield redraw
