"""Moving a file either way. Only what was lost is sent again, and pieces shrink to suit the link's errors."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from firmware_tables.errors import InputError
from firmware_tables.files import blaming, replacing
from flightsw.client.link import Link, Ticket, may_pass, refusal
from flightsw.links.codes import FileState
from flightsw.links.file_messages import (
    UPLOAD_WINDOW_BYTES,
    BeginUpload,
    FileData,
    FileStatus,
    OpenDownload,
    ReadFile,
    UploadData,
)
from flightsw.links.message import Ack
from flightsw.service.storage.state_folder import FileContent, FileKey

Progress: TypeAlias = Callable[[int, int], object]  # bytes done, and in all

_PIECE_RANGE_BYTES = (32, 2048)
_SHRINK, _GROW = 0.9, 1.02  # These balance when one piece in six is lost, which is near the best for this overhead.
_IN_FLIGHT_S = 0.15
_BLOCK_S = 3.0  # A download is requested in blocks that take this long to send.
_MOST_REQUESTS = 32
_START_AGAIN = (b"no such", b"that piece is too far ahead")


class _PieceSizer:
    def __init__(self) -> None:
        self._size = 256.0

    @property
    def size(self) -> int:
        return int(self._size)

    def note(self, arrived: int, lost: int) -> None:
        least, most = _PIECE_RANGE_BYTES
        self._size = min(max(self._size * _GROW ** min(arrived, 1000) * _SHRINK**lost, least), most)


def upload(link: Link, key: FileKey, data: bytes, progress: Progress) -> None:
    content, pieces, has_begun = FileContent.of(data), _PieceSizer(), False
    begin = BeginUpload(*key, *content)

    def is_ours(status: FileStatus) -> bool:
        return (status.slot, status.head, status.checksum) == (*key, content.checksum)

    while True:
        status = link.ask(begin, FileStatus, is_ours)
        progress(status.received, content.size)
        if status.state == FileState.IN_USE:
            return
        if status.state == FileState.REFUSED and has_begun:  # Until then, a refusal is about an earlier attempt.
            raise InputError(f"the tracker refused the file: {status.data.decode(errors='replace')}")
        has_begun = True
        if status.state == FileState.RECEIVING:
            _send_pieces(link, data, content, status.received, pieces, progress)
        elif status.state == FileState.CHECKING:
            _wait_for_file_status(link)


def _wait_for_file_status(link: Link) -> None:
    for heard in link.listen(link.retry_s):
        if any(isinstance(message, FileStatus) for message in heard):
            return


def _send_pieces(
    link: Link, data: bytes, content: FileContent, start: int, pieces: _PieceSizer, progress: Progress
) -> None:
    """Send pieces until all are acknowledged, or until the tracker must be asked for the upload's progress."""
    unsent, in_flight = [(start, content.size)], dict[Ticket, tuple[int, int]]()
    room_bytes = min(link.bytes_a_second * _IN_FLIGHT_S, UPLOAD_WINDOW_BYTES / 2)
    heard_s = waited_s = time.monotonic()
    while unsent or in_flight:
        first_missing = min(offset for offset, _ in [*unsent, *in_flight.values()])
        progress(first_missing, content.size)
        unsent.sort(reverse=True)
        flying = sum(stop - offset for offset, stop in in_flight.values())
        while unsent and (flying < room_bytes or len(in_flight) < 4) and len(in_flight) < 256:
            offset, stop = unsent[-1]
            if offset > first_missing + min(UPLOAD_WINDOW_BYTES, 512 * pieces.size):
                break
            end = min(stop, offset + pieces.size)
            unsent[-1:] = [(end, stop)] if end < stop else []
            in_flight[link.send(UploadData(content.checksum, offset, data[offset:end]))] = (offset, end)
            flying += end - offset
        for ack in link.poll(0.05):
            if not (isinstance(ack, Ack) and (ticket := (ack.apid, ack.sequence)) in in_flight):
                continue
            if ack.refused:
                if may_pass(ack) or ack.data.startswith(_START_AGAIN):
                    return
                raise refusal(UploadData(0, 0, b""), ack)
            # The link keeps order, so any piece sent before this one and still unanswered was lost.
            while (oldest := next(iter(in_flight))) != ticket:
                unsent.append(in_flight.pop(oldest))
                pieces.note(arrived=0, lost=1)
            del in_flight[ticket]
            pieces.note(arrived=1, lost=0)
            heard_s = waited_s = time.monotonic()
        if time.monotonic() - heard_s > 4 * link.retry_s:
            return
        if time.monotonic() - waited_s > link.retry_s:
            unsent, in_flight, waited_s = [*unsent, *in_flight.values()], {}, time.monotonic()
            pieces.note(arrived=0, lost=1)


def download(link: Link, key: FileKey, path: Path, progress: Progress) -> None:
    """What has come is kept beside `path`, so that a later call for the same content goes on from there."""
    pieces, partial = _PieceSizer(), None
    while True:
        status = link.ask(OpenDownload(*key), FileStatus, lambda status: (status.slot, status.head) == key, 5.0)
        if status.state == FileState.ABSENT:
            raise InputError(status.data.decode(errors="replace"))
        if status.state != FileState.READY:  # This status is about an upload to the same slot.
            continue
        content = FileContent(status.size, status.checksum)
        earlier, partial = partial, path.with_name(f".{path.name}.{content.checksum:08x}.part")
        with blaming(path, "write"):
            if earlier and earlier != partial:
                earlier.unlink()
            if _fetch(link, content, partial, pieces, progress):
                break
    with blaming(path, "write"):
        data = partial.read_bytes()
        if FileContent.of(data) == content:
            with replacing(path) as file:
                file.write(data)
        partial.unlink()
    if FileContent.of(data) != content:
        raise InputError(f"{key} failed its checksum on the way; download it again")


def _fetch(link: Link, content: FileContent, partial: Path, pieces: _PieceSizer, progress: Progress) -> bool:
    """Append the rest of the file to `partial`. Returns False if the download must be opened again."""
    with partial.open("ab") as file:
        while (start := file.tell()) < content.size:
            progress(start, content.size)
            block = bytearray(min(content.size - start, int(link.bytes_a_second * _BLOCK_S), 1 << 18))
            missing, heard_s = bytearray(b"\1" * len(block)), time.monotonic()
            while 1 in missing:
                if (arrived := _request_missing(link, content, start, block, missing, pieces)) is None:
                    return False
                heard_s = time.monotonic() if arrived else heard_s
                if time.monotonic() - heard_s > link.timeout_s:
                    raise InputError("the download has stalled; run it again to go on from here")
            file.write(block)
    progress(content.size, content.size)
    return True


def _request_missing(
    link: Link, content: FileContent, start: int, block: bytearray, missing: bytearray, pieces: _PieceSizer
) -> int | None:
    """One round of requests. Returns how many pieces came, or None if the download is no longer open."""
    tickets, stop, size = set[Ticket](), 0, pieces.size
    while len(tickets) < _MOST_REQUESTS and (first := missing.find(1, stop)) >= 0:
        stop = end if (end := missing.find(0, first)) >= 0 else len(block)
        tickets.add(link.send(ReadFile(content.checksum, start + first, stop - first, size)))
    arrived, heard_s = 0, time.monotonic()
    while missing[stop - 1] and time.monotonic() - heard_s < link.retry_s:
        for message in link.poll(0.05):
            if isinstance(message, Ack) and message.refused and (message.apid, message.sequence) in tickets:
                return None
            if isinstance(message, FileData) and message.checksum == content.checksum:
                part = slice(message.offset - start, message.offset - start + len(message.data))
                if part.start >= 0 and part.stop <= len(block):
                    block[part], missing[part] = message.data, bytes(len(message.data))
                    arrived, heard_s = arrived + 1, time.monotonic()
    pieces.note(arrived, lost=min(missing.count(1, 0, stop) // size, 20) if arrived else 0)
    return arrived
