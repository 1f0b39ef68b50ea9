"""The wire: a pseudo-terminal or a real port, neither of which waits for its reader."""

import os
import select
import time
import tty
from contextlib import suppress
from pathlib import Path

import serial

from firmware_tables.errors import InputError
from firmware_tables.files import blaming

_PIECE_BYTES = 1024


class PseudoTerminal:
    """Sends no faster than the baud rate. `link` is a name that outlives unplugging."""

    def __init__(self, baud: int, link: Path | None = None) -> None:
        if link and link.exists() and not link.is_symlink():
            raise InputError(f"{link} exists, and is not a link that may be replaced")
        self._baud, self._link = baud, link
        self._free_s = 0.0
        self._ends: tuple[int, int] | None = None
        self.plug(True)

    def plug(self, present: bool) -> None:
        if present and not self._ends:
            self._ends = os.openpty()
            tty.setraw(self._ends[1])
            os.set_blocking(self._ends[0], False)
            self.name = os.ttyname(self._ends[1])
            if self._link:
                with blaming(self._link, "link"):
                    self._link.unlink(missing_ok=True)
                    self._link.symlink_to(self.name)
                self.name = str(self._link)
        elif self._ends and not present:
            if self._link:
                self._link.unlink(missing_ok=True)
            for end in self._ends:
                os.close(end)
            self._ends = None

    def read(self, timeout_s: float) -> bytes:
        if not self._ends:
            time.sleep(timeout_s)
        elif select.select(self._ends[:1], [], [], timeout_s)[0]:
            return os.read(self._ends[0], 1 << 16)
        return b""

    def write(self, data: bytes) -> None:
        self._free_s = max(self._free_s, time.monotonic() - 0.002)  # the slack makes up for oversleeping
        for start in range(0, len(data), _PIECE_BYTES):
            piece = data[start : start + _PIECE_BYTES]
            self._free_s += 10 * len(piece) / self._baud
            if (wait_s := self._free_s - time.monotonic()) > 0:
                time.sleep(wait_s)
            # As on a real line, what the other end has no room for is lost.
            while piece and self._ends and select.select([], self._ends[:1], [], 0.02)[1]:
                with suppress(BlockingIOError):
                    piece = piece[os.write(self._ends[0], piece) :]


class SerialLine:
    def __init__(self, url: str, baud: int) -> None:
        self.name = url
        self._present = True
        try:
            self._port = serial.serial_for_url(url, baud, timeout=0, exclusive=True)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot open port {url}: {error}") from error

    def plug(self, present: bool) -> None:
        """A real port cannot be made to vanish, so it only falls silent."""
        self._present = present

    def read(self, timeout_s: float) -> bytes:
        with blaming(self.name, "read"):
            if not (data := self._port.read(1 << 16)):
                time.sleep(min(timeout_s, 0.002))
        return data if self._present else b""

    def write(self, data: bytes) -> None:
        with blaming(self.name, "write"):
            if self._present:
                self._port.write(data)
                self._port.flush()


Line = PseudoTerminal | SerialLine
