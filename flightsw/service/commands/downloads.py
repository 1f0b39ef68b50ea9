"""Sending a file in the pieces that the host asks for, using the capacity that telemetry leaves free."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

from firmware_tables.errors import InputError
from firmware_tables.files import blaming
from flightsw.links.codes import FileState
from flightsw.links.fields import as_text
from flightsw.links.file_messages import FileData, FileStatus, ReadFile
from flightsw.service.commands.worker import Worker
from flightsw.service.session.downlink import Downlink
from flightsw.service.storage.state_folder import FileContent, FileKey

_MOST_REQUESTS = 64


class Downloads:
    """One client's open download. A file on disk is held by its descriptor, so replacing it does not disturb this."""

    def __init__(self, downlink: Downlink, worker: Worker) -> None:
        self._downlink, self._worker = downlink, worker
        self._content: FileContent | None = None
        self._source: bytes | int = b""
        self._requests: deque[ReadFile] = deque()

    def open(self, key: FileKey, source: bytes | Path | None) -> None:
        reply = self._downlink.reply

        def tell_absent(reason: str) -> None:
            reply.tell(FileStatus(*key, FileState.ABSENT, data=as_text(reason)))

        def hold(opened: tuple[bytes | int, FileContent]) -> None:
            self.close()
            self._source, self._content = opened
            reply.tell(FileStatus(*key, FileState.READY, *opened[1]))

        if source is None:
            tell_absent(f"there is no {key}")
        else:
            self._worker.require_room()
            self._worker.submit(_opener(source), hold, tell_absent)

    def close(self) -> None:
        if isinstance(self._source, int):
            os.close(self._source)
        self._source, self._content = b"", None
        self._requests.clear()

    def read(self, request: ReadFile) -> None:
        if not self._content or self._content.checksum != request.checksum:
            raise InputError("no such download is open; send OpenDownload")
        if request.offset + request.length > self._content.size:
            raise InputError(f"the file has only {self._content.size} bytes")
        if ("file", self._downlink.client) not in self._downlink.bulk:
            self._requests.clear()  # Any that remain are from an earlier client in this seat.
            self._downlink.send_in_bulk("file", self._pieces())
        if len(self._requests) >= _MOST_REQUESTS:
            raise InputError("busy with earlier requests; try again")
        self._requests.append(request)

    def _pieces(self) -> Iterator[FileData]:
        while self._requests:
            request = self._requests.popleft()
            stop, step = request.offset + request.length, min(request.piece, self._downlink.piece_bytes)
            for offset in range(request.offset, stop, step):
                if not self._content or self._content.checksum != request.checksum:
                    break  # another file has been opened since
                yield FileData(request.checksum, offset, self._bytes(offset, min(step, stop - offset)))

    def _bytes(self, offset: int, length: int) -> bytes:
        """Read part of the file. Unreadable bytes are sent as zeros, which the host's checksum will then detect."""
        if isinstance(self._source, bytes):
            return self._source[offset : offset + length]
        try:
            return os.pread(self._source, length, offset).ljust(length, b"\0")
        except OSError:
            return bytes(length)


def _opener(source: bytes | Path) -> Callable[[], tuple[bytes | int, FileContent]]:
    def open_it() -> tuple[bytes | int, FileContent]:
        if isinstance(source, bytes):
            return source, FileContent.of(source)
        if not source.is_file():
            raise InputError(f"{source.name} is no longer a file")
        content = FileContent.of_file(source)
        with blaming(source.name, "read"):
            return os.open(source, os.O_RDONLY), content

    return open_it
