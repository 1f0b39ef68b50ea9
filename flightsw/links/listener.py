"""A TCP listener that serves several clients at once, on one thread that waits for none of them."""

import ipaddress
import select
import socket
import threading
import time
from contextlib import suppress

from firmware_tables.errors import InputError
from flightsw.links.clients import MOST_CLIENTS, seat_of
from flightsw.links.port import KEEPING_UP_BYTES, READ_BYTES, ByteQueue, listen_on

_POLL_MS = 100
_DEAD_S = 30  # after which a client whose machine has stopped answering loses its seat


class _Connection:
    def __init__(self, line: socket.socket, number: int, buffer_bytes: int) -> None:
        self.line, self.number = line, number
        self.inbox, self.outbox = ByteQueue(2 * buffer_bytes), ByteQueue(buffer_bytes)
        self.unsent = b""  # taken from the outbox, so that no packet is dropped in part
        line.setblocking(False)
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        line.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, buffer_bytes)
        line.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in ((socket.TCP_KEEPIDLE, _DEAD_S // 2), (socket.TCP_KEEPINTVL, 5), (socket.TCP_KEEPCNT, 3)):
            line.setsockopt(socket.IPPROTO_TCP, option, value)

    @property
    def waiting_bytes(self) -> int:
        return len(self.unsent) + self.outbox.size


class Listener:
    """When every seat is taken, a newcomer replaces a client that has stopped reading, or else is turned away."""

    def __init__(self, url: str, arrived: threading.Event, buffer_bytes: int) -> None:
        try:
            self._server = listen_on(url)
        except (OSError, ValueError, OverflowError) as error:
            raise InputError(f"cannot open port {url}: {error}") from error
        self._server.setblocking(False)
        self.is_exposed = not ipaddress.ip_address(self._server.getsockname()[0]).is_loopback
        self._arrived, self._buffer_bytes = arrived, buffer_bytes
        self._connections: dict[int, _Connection] = {}  # replaced whole, never changed, since two threads read it
        self._last_words: list[tuple[int, bytes]] = []  # of clients that have left
        self._accepted = self._dropped_earlier = 0
        self._is_closed, self._lock = False, threading.Lock()
        self._wake, self._woken = socket.socketpair()
        self._wake.setblocking(False)
        threading.Thread(target=self._serve, daemon=True).start()

    @property
    def is_connected(self) -> bool:
        return bool(self._connections)

    @property
    def dropped(self) -> int:
        return self._dropped_earlier + sum(one.outbox.dropped for one in self._connections.values())

    def clients(self) -> dict[int, bool]:
        """Each one's number, and whether it has taken all but the last few packets."""
        return {number: one.waiting_bytes < KEEPING_UP_BYTES for number, one in self._connections.items()}

    def take(self) -> list[tuple[int, bytes]]:
        with self._lock:
            taken, self._last_words = self._last_words, []
            return taken + [(number, one.inbox.take()) for number, one in self._connections.items() if one.inbox.size]

    def send(self, packet: bytes, client: int | None = None) -> None:
        """To one client, or to all. It never waits: a client that does not keep up loses its oldest packets."""
        for number, one in self._connections.items():
            if client in (None, number):
                one.outbox.put(packet)
        with suppress(OSError):
            self._wake.send(b".")

    def flush(self, deadline_s: float) -> None:
        while time.monotonic() < deadline_s and any(one.waiting_bytes for one in self._connections.values()):
            time.sleep(0.005)

    def close(self) -> None:
        self._is_closed = True

    def _serve(self) -> None:
        while not self._is_closed:
            poller, by_descriptor = select.poll(), {one.line.fileno(): one for one in self._connections.values()}
            poller.register(self._server, select.POLLIN)
            poller.register(self._woken, select.POLLIN)
            for one in by_descriptor.values():
                poller.register(one.line, select.POLLIN | (select.POLLOUT if one.waiting_bytes else 0))
            ready = dict(poller.poll(_POLL_MS))
            if self._woken.fileno() in ready:
                self._woken.recv(READ_BYTES)
            for descriptor, one in by_descriptor.items():
                self._exchange(one, is_readable=bool(ready.get(descriptor, 0) & ~select.POLLOUT))
            if self._server.fileno() in ready:
                self._accept()
        for line in (*(one.line for one in self._connections.values()), self._server, self._wake, self._woken):
            line.close()

    def _exchange(self, one: _Connection, is_readable: bool) -> None:
        try:
            if is_readable:
                if not (data := one.line.recv(READ_BYTES)):
                    raise ConnectionResetError
                one.inbox.put(data)
                self._arrived.set()
            if one.waiting_bytes:
                one.unsent = one.unsent or one.outbox.take()
                one.unsent = one.unsent[one.line.send(one.unsent) :]
        except BlockingIOError:
            return
        except OSError:
            self._hang_up(one)

    def _accept(self) -> None:
        try:
            line = self._server.accept()[0]
        except OSError:  # the client has gone already, or the process is out of descriptors
            time.sleep(0.01)
            return
        if len(self._connections) == MOST_CLIENTS:
            slowest = max(self._connections.values(), key=lambda one: one.waiting_bytes)
            if slowest.waiting_bytes < self._buffer_bytes / 2:
                line.close()
                return
            self._hang_up(slowest)
        seat = min(set(range(MOST_CLIENTS)) - set(map(seat_of, self._connections)))
        self._accepted += 1
        number = self._accepted * MOST_CLIENTS + seat
        try:
            self._connections = {**self._connections, number: _Connection(line, number, self._buffer_bytes)}
        except OSError:
            line.close()

    def _hang_up(self, gone: _Connection) -> None:
        with self._lock:
            self._connections = {number: one for number, one in self._connections.items() if one is not gone}
            if gone.inbox.size:
                self._last_words = [*self._last_words[-MOST_CLIENTS:], (gone.number, gone.inbox.take())]
        self._dropped_earlier += gone.outbox.dropped
        gone.line.close()
