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
_KEEPALIVE_TIMEOUT_S = 30  # A client whose machine has not answered for this long is disconnected.


class _Connection:
    def __init__(self, line: socket.socket, number: int, buffer_bytes: int) -> None:
        self.line, self.number = line, number
        self.inbox, self.outbox = ByteQueue(2 * buffer_bytes), ByteQueue(buffer_bytes)
        self.unsent = b""  # These bytes have left the outbox, so an overflow cannot drop half of a packet.
        line.setblocking(False)
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        line.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, buffer_bytes)
        line.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in (
            (socket.TCP_KEEPIDLE, _KEEPALIVE_TIMEOUT_S // 2),
            (socket.TCP_KEEPINTVL, 5),
            (socket.TCP_KEEPCNT, 3),
        ):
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
        self._connections: dict[int, _Connection] = {}  # Two threads read this, so it is replaced and never mutated.
        self._unread_after_close: list[tuple[int, bytes]] = []  # bytes from clients that have disconnected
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
        return self._dropped_earlier + sum(peer.outbox.dropped for peer in self._connections.values())

    def clients(self) -> dict[int, bool]:
        """Whether each client is keeping up with what it is sent, by client number."""
        return {number: peer.waiting_bytes < KEEPING_UP_BYTES for number, peer in self._connections.items()}

    def take(self) -> list[tuple[int, bytes]]:
        with self._lock:
            taken, self._unread_after_close = self._unread_after_close, []
            return taken + [
                (number, peer.inbox.take()) for number, peer in self._connections.items() if peer.inbox.size
            ]

    def send(self, packet: bytes, client: int | None = None) -> None:
        """Send to one client, or to all, without blocking. A client that does not keep up loses its oldest packets."""
        for number, peer in self._connections.items():
            if client in (None, number):
                peer.outbox.put(packet)
        with suppress(OSError):
            self._wake.send(b".")

    def flush(self, deadline_s: float) -> None:
        while time.monotonic() < deadline_s and any(peer.waiting_bytes for peer in self._connections.values()):
            time.sleep(0.005)

    def close(self) -> None:
        self._is_closed = True

    def _serve(self) -> None:
        while not self._is_closed:
            poller, by_descriptor = select.poll(), {peer.line.fileno(): peer for peer in self._connections.values()}
            poller.register(self._server, select.POLLIN)
            poller.register(self._woken, select.POLLIN)
            for peer in by_descriptor.values():
                poller.register(peer.line, select.POLLIN | (select.POLLOUT if peer.waiting_bytes else 0))
            ready = dict(poller.poll(_POLL_MS))
            if self._woken.fileno() in ready:
                self._woken.recv(READ_BYTES)
            for descriptor, peer in by_descriptor.items():
                self._exchange(peer, is_readable=bool(ready.get(descriptor, 0) & ~select.POLLOUT))
            if self._server.fileno() in ready:
                self._accept()
        for line in (*(peer.line for peer in self._connections.values()), self._server, self._wake, self._woken):
            line.close()

    def _exchange(self, peer: _Connection, is_readable: bool) -> None:
        try:
            if is_readable:
                if not (data := peer.line.recv(READ_BYTES)):
                    raise ConnectionResetError
                peer.inbox.put(data)
                self._arrived.set()
            if peer.waiting_bytes:
                peer.unsent = peer.unsent or peer.outbox.take()
                peer.unsent = peer.unsent[peer.line.send(peer.unsent) :]
        except BlockingIOError:
            return
        except OSError:
            self._hang_up(peer)

    def _accept(self) -> None:
        try:
            line = self._server.accept()[0]
        except OSError:  # the client has gone already, or the process is out of descriptors
            time.sleep(0.01)
            return
        if len(self._connections) == MOST_CLIENTS:
            slowest = max(self._connections.values(), key=lambda peer: peer.waiting_bytes)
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
            self._connections = {number: peer for number, peer in self._connections.items() if peer is not gone}
            if gone.inbox.size:
                self._unread_after_close = [
                    *self._unread_after_close[-MOST_CLIENTS:],
                    (gone.number, gone.inbox.take()),
                ]
        self._dropped_earlier += gone.outbox.dropped
        gone.line.close()
