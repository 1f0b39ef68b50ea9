"""The page's HTTP server. It only answers GET, and each client has a thread, so none can hold the tracker up."""

import ipaddress
import re
import socket
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import urlsplit

import msgspec

from firmware_tables.errors import InputError
from flightsw.monitor.board import Board
from flightsw.monitor.drawing import describe
from flightsw.service.storage.writer import warn

_FILES = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; frame-ancestors 'none'"
)
_MOST_CLIENTS = 32
_REDRAW_S = 0.4  # A head's state is redrawn at most this often, however many browsers ask.


class _Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = _MOST_CLIENTS

    def __init__(self, address: tuple[str, int], board: Board) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        super().__init__(address, _Handler)
        self.is_loopback = ipaddress.ip_address(self.socket.getsockname()[0]).is_loopback
        self._board, self._drawing = board, threading.Lock()
        self._states: dict[int, tuple[float, bytes]] = {}
        self._clients: list[socket.socket] = []

    def process_request(self, request: Any, client_address: Any) -> None:
        """When there are too many clients the oldest is cut off, so stalled ones cannot shut a browser out."""
        self._clients = [client for client in self._clients if client.fileno() >= 0] + [request]
        if len(self._clients) > _MOST_CLIENTS:
            with suppress(OSError):
                self._clients.pop(0).shutdown(socket.SHUT_RDWR)
        super().process_request(request, client_address)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Print nothing, since a browser that disconnects is not an error."""

    def state(self, head: int) -> bytes:
        board = self._board
        board.note_request()
        head = min(head, len(board.snapshots) - 1)
        with self._drawing:
            if head not in self._states or time.monotonic() - self._states[head][0] > _REDRAW_S:
                state = describe(snapshot) if (snapshot := board.snapshots[head]) else {}
                state |= {
                    "heads": len(board.snapshots),
                    "history": list(board.histories[head]),
                    "events": list(board.events),
                }
                self._states[head] = (time.monotonic(), msgspec.json.encode(state))
            return self._states[head][1]


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        if self.server.is_loopback and not _is_local_name(self.headers.get("Host", "")):
            self.send_error(403)  # This blocks DNS rebinding, in which another site points its name at this machine.
        elif state := re.fullmatch(r"/state/(\d)", self.path):
            self._send(self.server.state(int(state[1])), "application/json")
        elif self.path in _FILES:
            name, kind = _FILES[self.path]
            self._send(files(__package__).joinpath(name).read_bytes(), kind)
        else:
            self.send_error(404)

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged."""

    def _send(self, content: bytes, kind: str) -> None:
        self.send_response(200)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(content)


def _is_local_name(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False


def serve(board: Board, address: str) -> None:
    """`address` is PORT, :PORT, ADDRESS or ADDRESS:PORT."""
    try:
        parts = urlsplit(f"//:{address}" if address.isdecimal() else f"//{address}")
        server = _Server((parts.hostname or "127.0.0.1", 8080 if parts.port is None else parts.port), board)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot serve the monitor at {address}: {getattr(error, 'strerror', None) or error}"
        ) from error
    threading.Thread(target=server.serve_forever, daemon=True).start()
    host, port = server.socket.getsockname()[:2]
    warn(f"the monitor is at http://{f'[{host}]' if ':' in host else host}:{port}/")
