"""A head, a source and a line, run against the clock."""

import math
import secrets
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import msgspec

from firmware_tables.files import blaming
from flightsw.links.camera_messages import Content
from hil.camera.faults import Faults
from hil.camera.head import Head
from hil.camera.lines import Line
from hil.camera.sources import Source


class Sent(msgspec.Struct, frozen=True):
    """One frame, as the camera knows it."""

    time_s: float
    clock_zero_s: float  # on the system's monotonic clock
    intact: bool
    size_bytes: int


def _start_s(epoch: Path | None) -> float:
    """Now, unless another head has already begun. Making a symbolic link is atomic, and fails for all but the first."""
    if epoch is None:
        return time.monotonic()
    with blaming(epoch, "share"):
        with suppress(FileExistsError):
            epoch.symlink_to(repr(time.monotonic()))
        return float(epoch.readlink().name)


def serve(source: Source, line: Line, faults: Faults, duration_s: float, epoch: Path | None = None) -> Iterator[Sent]:
    """The camera's clock starts when it is first told to send. A frame whose time has passed is skipped."""
    zero_s: float | None = None
    head = Head(source, secrets.randbits(32), clock=lambda: zero_s and time.monotonic() - zero_s)
    line.write(head.hello())
    due_s = 0.0
    while due_s < duration_s:
        now_s = time.monotonic() - zero_s if zero_s else 0.0
        active = faults.active(now_s if zero_s else -1)
        line.plug("vanish" not in active)
        sending = head.configuration.content != Content.NOTHING
        commands = line.read(min(max(due_s - now_s, 0), 0.01) if sending else 0.01)
        for reply in head.take(faults.with_bit_errors(commands)):
            line.write(faults.apply(reply, now_s) if zero_s else reply)
        if not sending:
            due_s = now_s
            continue
        zero_s = zero_s or _start_s(epoch)
        if now_s < due_s:
            continue
        if (exposure := source.capture(due_s)) is None:
            return
        intact, size = True, 0
        for packet in head.packets(exposure):
            line.write(sent := faults.apply(packet, due_s))
            intact, size = intact and sent == packet and "vanish" not in active, size + len(sent)
        yield Sent(exposure.time_s, zero_s, intact, size)
        period_s = head.configuration.period_us / 1e6
        due_s = round(due_s + period_s * max(1, math.floor((time.monotonic() - zero_s - due_s) / period_s)), 6)
