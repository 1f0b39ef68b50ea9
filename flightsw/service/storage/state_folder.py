"""The state folder: uploaded files, and a manifest that says which of them are in use.

An uploaded file is named by its size and checksum, and is never changed. Switching to one, or back, is a single rename
of the manifest, so a power cut at any moment leaves the old choice or the new.
"""

import fcntl
import os
import re
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Annotated, NamedTuple, TypeAlias

import msgspec

from firmware_tables.errors import InputError
from firmware_tables.files import blaming, read_text, replacing, sync_folder
from flightsw.config import SIZE_LIMIT_BYTES, check_format
from flightsw.executive.estimation.alignment import MOST_HEADS
from flightsw.links.codes import Slot
from flightsw.service.storage.appender import warn

FORMAT_VERSION = 1
_UPLOADED = r"(tables|camera|settings|dark)-\d-\d+-[0-9a-f]{8}"
_LEFT_OVER = re.compile(r"\..+\.\d+\.part")  # by a write that was cut off
_BLOCK_BYTES = 1 << 20
_SHARED_SLOTS = (Slot.SETTINGS, Slot.EVENTS, Slot.RECORDING, Slot.ALIGNMENT)  # which belong to no one head


class FileKey(NamedTuple):
    slot: Slot
    head: int = 0

    @classmethod
    def of(cls, slot: int, head: int) -> "FileKey":
        return cls(Slot(slot), 0 if slot in _SHARED_SLOTS else head)

    def __str__(self) -> str:
        return f"{self.slot.name.lower()}-{self.head}"


class Content(NamedTuple):
    size: int
    checksum: int

    @classmethod
    def of(cls, data: bytes) -> "Content":
        return cls(len(data), zlib.crc32(data))

    @classmethod
    def of_file(cls, path: Path) -> "Content":
        size = checksum = 0
        with blaming(path, "read"), path.open("rb") as file:
            while block := file.read(_BLOCK_BYTES):
                size, checksum = size + len(block), zlib.crc32(block, checksum)
        return cls(size, checksum)


Files: TypeAlias = dict[FileKey, Path]
_Name: TypeAlias = Annotated[str, msgspec.Meta(pattern=f"^{_UPLOADED}$")]
_KEYS = {str(key): key for key in (FileKey(slot, head) for slot in Slot for head in range(MOST_HEADS))}


class _Choice(msgspec.Struct, frozen=True):
    """None stands for the file that the command line gives."""

    current: _Name | None = None
    previous: _Name | None = None


class _Version(msgspec.Struct):
    format: int


class _Manifest(_Version):
    files: dict[str, _Choice]


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._choices: dict[FileKey, _Choice] = {}
        with blaming(path, "use the state folder"):
            path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(path, os.O_RDONLY)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            self.close()
            raise InputError(f"another tracker is using the state folder {path}") from error
        if self._read_manifest():
            self._tidy()

    def close(self) -> None:
        os.close(self._lock)

    def in_use(self) -> Files:
        return {key: self.path / choice.current for key, choice in self._choices.items() if choice.current}

    def previous(self, key: FileKey) -> Path | None:
        """Raises InputError if nothing has replaced it."""
        if not (choice := self._choices.get(key)):
            raise InputError(f"{key} has never been replaced")
        return self.path / choice.previous if choice.previous else None

    def path_of(self, key: FileKey, content: Content) -> Path:
        return self.path / f"{key}-{content.size}-{content.checksum:08x}"

    def partial_path(self, key: FileKey, content: Content) -> Path:
        """One upload is kept for each slot, so any other unfinished one for this slot is dropped."""
        path = self.path_of(key, content).with_suffix(".upload")
        for other in self.path.glob(f"{key}-*.upload"):
            if other != path:
                other.unlink(missing_ok=True)
        return path

    def is_sound(self, path: Path) -> bool:
        """Whether an uploaded file still has the content that its name says."""
        content = Content.of_file(path)
        return path.name.endswith(f"-{content.size}-{content.checksum:08x}")

    def adopt(self, partial: Path) -> Path:
        """Give a finished upload its own name, durably."""
        with blaming(partial, "store"):
            with partial.open("rb") as file:
                os.fsync(file.fileno())
            path = partial.replace(partial.with_suffix(""))
            sync_folder(self.path)
        return path

    def switch(self, key: FileKey, path: Path) -> None:
        choice = self._choices.get(key, _Choice())
        if choice.current != path.name:
            self._write_manifest(key, _Choice(path.name, choice.current))

    def revert(self, key: FileKey) -> None:
        previous = self._choices[key].previous
        self._write_manifest(key, _Choice(previous, previous))

    def fall_back_to(self, files: Files) -> None:
        """For this run only: what the manifest names cannot be used, and these can."""
        for key, choice in self._choices.items():
            if (name := files[key].name if key in files else None) != choice.current:
                self._choices[key] = _Choice(name, name)

    def discard_unused(self) -> None:
        named = {name for choice in self._choices.values() for name in (choice.current, choice.previous)}
        for path in self.path.iterdir():
            if re.fullmatch(_UPLOADED, path.name) and path.name not in named:
                with suppress(OSError):
                    path.unlink()

    def _tidy(self) -> None:
        self.discard_unused()
        for path in self.path.iterdir():
            if _LEFT_OVER.fullmatch(path.name):
                with suppress(OSError):
                    path.unlink()

    def _read_manifest(self) -> bool:
        """False if it is damaged. The tracker must start all the same, or nothing could be uploaded to mend it."""
        path = self.path / "manifest.json"
        if not path.exists():
            return True
        try:
            text = read_text(path, SIZE_LIMIT_BYTES)
            version = msgspec.json.decode(text, type=_Version).format
            files = msgspec.json.decode(text, type=_Manifest).files if version <= FORMAT_VERSION else {}
        except (InputError, msgspec.DecodeError) as error:
            warn(f"{path} is damaged ({error}), so the files on the command line are used")
            return False
        check_format(version, FORMAT_VERSION, path)
        self._choices = {_KEYS[name]: choice for name, choice in files.items() if name in _KEYS}
        return True

    def _write_manifest(self, key: FileKey, choice: _Choice) -> None:
        choices = {**self._choices, key: choice}
        manifest = _Manifest(FORMAT_VERSION, {str(name): chosen for name, chosen in choices.items()})
        with replacing(self.path / "manifest.json") as file:
            file.write(msgspec.json.encode(manifest) + b"\n")
        self._choices = choices
        self.discard_unused()
