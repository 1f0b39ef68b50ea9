"""A pyserial port or URL, served by its own threads so that nothing it does can stall the caller."""

import errno
import select
import socket
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Protocol
from urllib.parse import urlsplit

import serial

from firmware_tables.errors import InputError

_POLL_S = 0.1
_RETRY_S = 0.05
KEEPING_UP_BYTES = 1024
READ_BYTES = 4096  # each read allocates this much and shrinks it, and larger sizes fragment the heap


def default_baud(url: str) -> int:
    """The default speed of a host link. Over TCP, the speed only paces bulk data."""
    return 3_000_000 if url.startswith(("listen://", "socket://")) else 115_200


def listen_on(url: str) -> socket.socket:
    address = urlsplit(url)
    if address.port is None:
        raise ValueError("write it as listen://:PORT or listen://ADDRESS:PORT")
    return socket.create_server((address.hostname or "127.0.0.1", address.port))


class _Line(Protocol):
    def read(self, size: int) -> bytes: ...
    def write(self, data: bytes) -> object: ...
    def fileno(self) -> int: ...
    def close(self) -> None: ...


class _Client:
    """A connection to `listen://`, which pyserial has no handler for."""

    def __init__(self, connection: socket.socket) -> None:
        self.write, self.fileno, self.close = connection.sendall, connection.fileno, connection.close
        self._connection = connection
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def read(self, size: int) -> bytes:
        if not (data := self._connection.recv(size)):
            raise ConnectionResetError
        return data


class ByteQueue:
    """Pieces of a stream, bounded in bytes by dropping the oldest."""

    def __init__(self, limit: int) -> None:
        self.size = self.dropped = 0
        self._limit = limit
        self._pieces: deque[bytes] = deque()
        self._lock = threading.Lock()

    def put(self, piece: bytes) -> None:
        with self._lock:
            self._pieces.append(piece)
            self.size += len(piece)
            while self.size > self._limit:
                self.size -= len(self._pieces.popleft())
                self.dropped += 1

    def take(self) -> bytes:
        with self._lock:
            data = b"".join(self._pieces)
            self._pieces.clear()
            self.size = 0
        return data


class Port:
    """A port that reopens itself when it is lost. `arrived` is set whenever there is something to receive."""

    def __init__(
        self, url: str, baud: int, arrived: threading.Event, *, inbox_bytes: int, outbox_bytes: int, required: bool
    ) -> None:
        self.reconnections = 0
        self.inbox, self.outbox = ByteQueue(inbox_bytes), ByteQueue(outbox_bytes)
        self._url, self._baud, self._arrived = url, baud, arrived
        self._closed, self._sendable = threading.Event(), threading.Event()
        self._line: _Line | None = None
        self._server: socket.socket | None = None
        self._selectable, self._is_writing = True, False
        try:
            if url.startswith("listen://"):
                self._server = listen_on(url)
                self._server.settimeout(_POLL_S)
            else:
                self._line = self._open()
        except (OSError, ValueError, OverflowError) as error:
            if isinstance(error, OSError) and error.errno == errno.EWOULDBLOCK:
                raise InputError(f"cannot open port {url}: another process is using it") from error
            if required or url.startswith("listen://") or not isinstance(error, OSError):
                raise InputError(f"cannot open port {url}: {error}") from error
        self._receiver = threading.Thread(target=self._receive, daemon=True)
        self._receiver.start()
        threading.Thread(target=self._transmit, daemon=True).start()

    @property
    def is_connected(self) -> bool:
        return self._line is not None

    @property
    def is_keeping_up(self) -> bool:
        """The other end is there, and has taken all but the last few packets."""
        return self.is_connected and self.outbox.size < KEEPING_UP_BYTES

    def flush(self, most_s: float) -> None:
        deadline_s = time.monotonic() + most_s
        while (self.outbox.size or self._is_writing) and time.monotonic() < deadline_s:
            time.sleep(0.005)

    def send(self, packet: bytes) -> None:
        """Never waits. Packets are dropped whole, oldest first, when the other end does not keep up."""
        self.outbox.put(packet)
        self._sendable.set()

    def close(self, wait: bool = False) -> None:
        """Close the port. With `wait`, return only once another process can open it."""
        self._closed.set()
        self._sendable.set()
        if wait:
            self._receiver.join(1.0)

    def _open(self) -> _Line:
        if self._server:
            return _Client(self._server.accept()[0])
        line = serial.serial_for_url(self._url, self._baud, timeout=0, exclusive=True)
        try:
            line.fileno()
        except OSError:  # loop:// and rfc2217:// have no descriptor, so their reads must do the waiting
            self._selectable, line.timeout = False, 0.005
        return line

    def _receive(self) -> None:
        while not self._closed.is_set():
            try:
                if (line := self._line) is None:
                    line = self._line = self._open()
                    self.reconnections += 1
                if self._selectable and not select.select([line], [], [], _POLL_S)[0]:
                    continue
                if data := line.read(READ_BYTES):
                    self.inbox.put(data)
                    self._arrived.set()
            except Exception:  # a port torn away mid-call raises errors of many kinds, termios.error among them
                self._hang_up()
                self._closed.wait(_RETRY_S)
        self._hang_up()
        if self._server:
            self._server.close()

    def _hang_up(self) -> None:
        line, self._line = self._line, None
        with suppress(Exception):
            if line:
                line.close()

    def _transmit(self) -> None:
        while self._sendable.wait() and not self._closed.is_set():
            self._sendable.clear()
            line = self._line
            with suppress(Exception):  # the receiver notices a lost port, and reopens it
                # pyserial spins if it starts a write on a full line.
                if line and self._selectable and not select.select([], [line], [], _POLL_S)[1]:
                    self._sendable.set()
                    continue
                self._is_writing = True
                data = self.outbox.take()
                if line:
                    line.write(data)
            self._is_writing = False
