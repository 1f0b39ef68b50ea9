"""One interface to the host link, whether it is a port with one client or a TCP listener with several."""

import threading
import time
from typing import TypeAlias

from flightsw.links.clients import ONLY_CLIENT
from flightsw.links.listener import Listener
from flightsw.links.port import Port
from flightsw.service.storage.writer import warn

_BUFFER_BYTES = 1 << 16


class HostPort:
    """A port with the methods of a `Listener`."""

    is_exposed = False

    def __init__(self, url: str, baud: int, arrived: threading.Event) -> None:
        sizes = {"inbox_bytes": 2 * _BUFFER_BYTES, "outbox_bytes": _BUFFER_BYTES}
        self._port = Port(url, baud, arrived, **sizes, required=False)

    @property
    def is_connected(self) -> bool:
        return self._port.is_connected

    @property
    def dropped(self) -> int:
        return self._port.outbox.dropped

    def clients(self) -> dict[int, bool]:
        return {ONLY_CLIENT: self._port.is_keeping_up}

    def take(self) -> list[tuple[int, bytes]]:
        return [(ONLY_CLIENT, data)] if (data := self._port.inbox.take()) else []

    def send(self, packet: bytes, client: int | None = None) -> None:
        self._port.send(packet)

    def flush(self, deadline_s: float) -> None:
        self._port.flush(deadline_s - time.monotonic())

    def close(self) -> None:
        self._port.close()


HostLink: TypeAlias = HostPort | Listener


def open_host(url: str, baud: int, arrived: threading.Event, has_key: bool) -> HostLink:
    host = Listener(url, arrived, _BUFFER_BYTES) if url.startswith("listen://") else HostPort(url, baud, arrived)
    if not host.is_connected:
        warn(f"waiting for the host on {url}; tracking goes on")
    if host.is_exposed and not has_key:
        warn(f"{url} is open to the network and there is no --key, so commands that write or restart are refused")
    return host
