"""A small file that the tracker keeps for itself. No damage to it can stop a start.

It carries a checksum near its start, is replaced by rename, and is then written again as `NAME.copy`. So while one of
the two is being written, the other holds the version before. A damaged file is set aside, and its copy is used.
"""

import math
import os
import re
import threading
import zlib
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import msgspec

from firmware_tables.errors import InputError, TooNewError
from firmware_tables.files import blaming, replacing
from flightsw.config import check_format
from flightsw.executive import events
from flightsw.executive.events import Event
from flightsw.service.storage.writer import Writer

_Value = TypeVar("_Value")
_SIZE_LIMIT_BYTES = 64_000_000
_QUEUE_BYTES = 64_000_000  # two whole frames from the largest sensors
_JSON_START = re.compile(rb'\{"format":\d+')
_CHECKSUM = re.compile(rb'(?:# crc32 |\{"format":.{1,3},"crc32":")(.{8})', re.DOTALL)
_BLANK = b"0" * 8


class NotOursError(InputError):
    """The file is sound, but is someone else's. It is neither used, set aside nor overwritten."""


class Saver:
    """What the saved files of one run share: their writer, and the events that say what became of damaged ones."""

    def __init__(self) -> None:
        self.writer = Writer(_QUEUE_BYTES)
        self.news: deque[Event] = deque(maxlen=100)


class SavedFile:
    """Its content is TOML, or JSON that begins with its `format`. `interval_s` spares the flash memory."""

    def __init__(self, path: Path, saver: Saver, interval_s: float = 0.0) -> None:
        self.path = path
        self.has_failed = False  # whether the latest write failed
        self._copy = path.with_name(f"{path.name}.copy")
        self._saver, self._interval_s, self._saved_s = saver, interval_s, -math.inf
        self._pending: bytes | None = None
        self._is_waiting, self._lock = False, threading.Lock()
        self._is_ours = True

    def load(self, read: Callable[[Path], _Value], restores_missing: bool = True) -> _Value | None:
        """What `read` makes of the file or of its copy; None if neither is usable. `read` refuses with InputError.

        Without `restores_missing`, a file that is gone is taken to have been removed on purpose.
        """
        has_copy = os.path.lexists(self._copy)
        if not os.path.lexists(self.path):
            if not has_copy:
                return None
            if not restores_missing:
                self._tell(self.path, "it is missing, so what it held is learnt afresh")
                self.save(None)
                return None
            return self._load_copy(read, "it is missing")
        try:
            content, value = _sound_content(self.path), read(self.path)
        except NotOursError as error:
            self._is_ours = False
            self._tell(self.path, f"{error}; it is left alone, and nothing is saved there")
            return None
        except InputError as error:
            return self._load_copy(read, self._set_aside(self.path, error))
        if not _CHECKSUM.match(content):
            if has_copy:  # Earlier releases wrote neither a checksum nor a copy.
                self._tell(self.path, "it has lost its checksum, and is taken as it is")
        elif problem := self._problem_of_copy(read):
            self._tell(self._copy, f"{problem}; it is written again")
            self.save(content)
        return value

    def is_due(self, now_s: float, is_urgent: bool) -> bool:
        return is_urgent or now_s - self._saved_s >= self._interval_s

    def save(self, content: bytes | None, now_s: float = -math.inf) -> None:
        """Queue a write, or a removal if `content` is None. If several are waiting, only the last is carried out."""
        self._saved_s, self.has_failed = now_s, False
        with self._lock:
            was_waiting = self._is_waiting
            self._pending, self._is_waiting = content, True
        if not was_waiting:
            self._saver.writer.submit(self._write_pending)

    def write(self, content: bytes | None) -> None:
        """This waits for the disk, so it is not for the main loop."""
        if not self._is_ours:
            return
        if content is None:
            with blaming(self.path, "remove"):
                self._copy.unlink(missing_ok=True)
                self.path.unlink(missing_ok=True)
            return
        content = content if _CHECKSUM.match(content) else with_checksum(content)
        with replacing(self.path) as file:
            file.write(content)
        with suppress(InputError), replacing(self._copy) as file:  # if this fails, the copy is the version before
            file.write(content)

    def _write_pending(self) -> None:
        with self._lock:
            content, self._is_waiting = self._pending, False
        try:
            self.write(content)
        except InputError:
            self.has_failed = True
            raise

    def _load_copy(self, read: Callable[[Path], _Value], problem: str) -> _Value | None:
        if os.path.lexists(self._copy):
            try:
                content, value = _sound_content(self._copy), read(self._copy)
            except InputError as error:
                self._set_aside(self._copy, error)
            else:
                self._tell(self.path, f"{problem}; its copy is used")
                self.save(content)
                return value
        self._tell(self.path, f"{problem}; it has no sound copy")
        return None

    def _problem_of_copy(self, read: Callable[[Path], object]) -> str | None:
        if not os.path.lexists(self._copy):
            return "it is missing"
        try:
            has_checksum = _CHECKSUM.match(_sound_content(self._copy))
            read(self._copy)
        except InputError as error:
            return self._set_aside(self._copy, error)
        return None if has_checksum else "it has no checksum"

    def _set_aside(self, path: Path, error: InputError) -> str:
        """Rename an unusable file. Returns a text that says what was wrong and what was done."""
        aside = path.with_name(f"{path.name}.{'newer' if isinstance(error, TooNewError) else 'damaged'}")
        problem = str(error).replace(f"{path}:", "it:").replace(str(path), "it")
        try:
            path.replace(aside)
        except OSError:
            return problem
        return f"{problem}; it is set aside as {aside.name}"

    def _tell(self, path: Path, problem: str) -> None:
        if (event := events.FILE_DAMAGED(name=path.name, problem=problem)) not in self._saver.news:
            self._saver.news.append(event)


def with_checksum(content: bytes) -> bytes:
    """The CRC-32 is of the whole file, with zeros in the place of its own digits."""
    if start := _JSON_START.match(content):
        blank = b'%b,"crc32":"%b"%b' % (start[0], _BLANK, content[start.end() :])
    else:
        blank = b"# crc32 %b\n%b" % (_BLANK, content)
    return blank.replace(_BLANK, b"%08x" % zlib.crc32(blank), 1)


def _sound_content(path: Path) -> bytes:
    """A file with no checksum, as earlier releases wrote them, passes here and is left to its reader."""
    with blaming(path, "read"):
        if not path.is_file() or path.stat().st_size > _SIZE_LIMIT_BYTES:
            raise InputError(f"{path} is not a file of a usable size")
        content = path.read_bytes()
    if found := _CHECKSUM.match(content):
        blank = content[: found.start(1)] + _BLANK + content[found.end(1) :]
        if b"%08x" % zlib.crc32(blank) != found[1]:
            raise InputError(f"{path} fails its checksum")
    return content


class Versioned(msgspec.Struct):
    format: int


def read_json(path: Path, kind: type[_Value], newest_format: int, first_line: bool = False) -> _Value:
    with blaming(path, "read"), path.open("rb") as file:
        content = file.readline() if first_line else file.read()
    try:
        check_format(msgspec.json.decode(content, type=Versioned).format, newest_format, path)
        return msgspec.json.decode(content, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}") from error
