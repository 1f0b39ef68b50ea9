"""The state folder: uploaded files, and a manifest that says which of them are in use.

An uploaded file is named by its size and checksum, and is never changed. Switching to one, or back, is a single rename
of the manifest, so a power cut at any moment leaves the old choice or the new. A file is deleted only at the moment
when the manifest lets go of it, so no damage to the manifest can lose one.
"""

import errno
import fcntl
import os
import re
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Annotated, NamedTuple, TypeAlias

import msgspec

from firmware_tables.errors import InputError
from firmware_tables.files import blaming, kind_of, replacing, sync_folder
from flightsw.executive.estimation.alignment import MOST_HEADS
from flightsw.links.codes import RECORDING_SLOTS, Slot
from flightsw.service.storage.saved_file import SavedFile, Saver, Versioned, read_json

FORMAT_VERSION = 1
_UPLOADED = r"(tables|camera|settings|dark)-\d-\d+-[0-9a-f]{8}"
_LEFT_OVER = re.compile(r"\..+\.\d+\.part")  # the name that an interrupted write leaves behind
_BLOCK_BYTES = 1 << 20
_RESERVE_BYTES = 128_000  # a few blocks of any file system, for the manifest and its copy
_SHARED_SLOTS = (Slot.SETTINGS, Slot.EVENTS, Slot.ALIGNMENT, *RECORDING_SLOTS)  # These belong to no single head.


class FileKey(NamedTuple):
    slot: Slot
    head: int = 0

    @classmethod
    def of(cls, slot: int, head: int) -> "FileKey":
        return cls(Slot(slot), 0 if slot in _SHARED_SLOTS else head)

    def __str__(self) -> str:
        return f"{self.slot.name.lower()}-{self.head}"


class FileContent(NamedTuple):
    size: int
    checksum: int

    @classmethod
    def of(cls, data: bytes) -> "FileContent":
        return cls(len(data), zlib.crc32(data))

    @classmethod
    def of_file(cls, path: Path) -> "FileContent":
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
    proven: _Name | msgspec.UnsetType | None = msgspec.UNSET  # the last that ran well; earlier releases did not say

    @property
    def last_proven(self) -> str | None:
        return self.previous if isinstance(self.proven, msgspec.UnsetType) else self.proven


class _Manifest(Versioned):
    files: dict[str, _Choice]


class FolderInUseError(InputError):
    """Another tracker has the state folder."""


class StateFolder:
    """The methods that write wait for the disk, and are for one thread other than the main loop's."""

    def __init__(self, path: Path, saver: Saver) -> None:
        self.path = path
        with blaming(path, "use the state folder"):
            path.mkdir(parents=True, exist_ok=True)
            left_over = [one for one in path.iterdir() if _LEFT_OVER.fullmatch(one.name)]
            self._lock = os.open(path, os.O_RDONLY)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            self.close()
            raise FolderInUseError(f"another tracker is using the state folder {path}") from error
        except OSError:
            pass  # this file system has no locks
        for one in left_over:
            with suppress(OSError):
                one.unlink()
        self._manifest, self._reserve = SavedFile(path / "manifest.json", saver), path / "reserve"
        manifest = self._manifest.load(lambda path: read_json(path, _Manifest, FORMAT_VERSION))
        self._choices = {_KEYS[name]: one for name, one in manifest.files.items() if name in _KEYS} if manifest else {}
        self._fallbacks: dict[FileKey, str | None] = {}  # For this run only, these replace the manifest's choices.

    @property
    def has_fallen_back(self) -> bool:
        return bool(self._fallbacks)

    def close(self) -> None:
        os.close(self._lock)

    def in_use(self) -> Files:
        return {key: self.path / name for key in self._choices if (name := self._choice(key).current)}

    def has_chosen(self, key: FileKey, path: Path) -> bool:
        """Whether that file is in use, and will be at the next start."""
        return key in self._choices and self._choices[key].current == path.name and key not in self._fallbacks

    def proven(self) -> Files:
        return {key: self.path / name for key, choice in self._choices.items() if (name := choice.last_proven)}

    def previous(self, key: FileKey) -> Path | None:
        """The file that the last upload replaced, or None for the command line's. Raises InputError if none was."""
        if key not in self._choices:
            raise InputError(f"{key} has never been replaced")
        return self.path / name if (name := self._choice(key).previous) else None

    def path_of(self, key: FileKey, content: FileContent) -> Path:
        return self.path / f"{key}-{content.size}-{content.checksum:08x}"

    def partial_path(self, key: FileKey, content: FileContent) -> Path:
        return self.path_of(key, content).with_suffix(".upload")

    def drop_other_partials(self, key: FileKey, kept: Path) -> None:
        """One unfinished upload is kept for each slot."""
        for other in self.path.glob(f"{key}-*.upload"):
            if other != kept:
                other.unlink(missing_ok=True)

    def is_sound(self, path: Path) -> bool:
        """Whether an uploaded file still has the content that its name says."""
        if kind_of(path) != "file":  # reading a pipe would wait for ever
            raise InputError(f"{path.name} is missing")
        content = FileContent.of_file(path)
        return path.name.endswith(f"-{content.size}-{content.checksum:08x}")

    def adopt(self, partial: Path) -> Path:
        """Give a finished upload its own name, durably."""
        with blaming(partial, "store"):
            with partial.open("rb") as file:
                os.fsync(file.fileno())
            path = partial.replace(partial.with_suffix(""))
            sync_folder(self.path)
        return path

    def damaged_spares(self) -> list[Path]:
        """The uploads that are kept as fallbacks, but are damaged or missing."""
        spares = [self.path / name for name in sorted(_named(self._choices))]
        return [path for path in spares if path not in self.in_use().values() and not self._is_readable(path)]

    def switch(self, key: FileKey, path: Path) -> None:
        choice = self._choice(key)
        if choice.current != path.name:
            self._choose(key, _Choice(path.name, choice.current, choice.last_proven))
        elif key in self._fallbacks:
            self._choose(key, choice)

    def revert(self, key: FileKey) -> None:
        choice = self._choice(key)
        self._choose(key, _Choice(choice.previous, choice.previous, choice.last_proven))

    def note_proven(self, files: Files) -> None:
        """Record that these files have run well, if they are still the ones in use."""
        if files == self.in_use() and files != self.proven() and not self._fallbacks:
            self._write({key: _Choice(one.current, one.previous, one.current) for key, one in self._choices.items()})

    def fall_back_to(self, files: Files) -> None:
        """Use these files in place of those that the manifest names, for this run only."""
        names = {key: files[key].name if key in files else None for key in self._choices}
        self._fallbacks = {key: name for key, name in names.items() if name != self._choices[key].current}

    def discard_refused(self, path: Path) -> None:
        if path.name not in _named(self._choices):
            with suppress(OSError):
                path.unlink()

    def keep_reserve(self) -> None:
        """Hold some of the disk, to give up when a full one would keep the manifest from being written."""
        with blaming(self._reserve, "write"):
            if self._reserve.is_file() and self._reserve.stat().st_size == _RESERVE_BYTES:
                return
        with replacing(self._reserve) as file:
            file.write(os.urandom(_RESERVE_BYTES))  # zeros would take no room on a disk that compresses

    def _choice(self, key: FileKey) -> _Choice:
        choice = self._choices.get(key, _Choice(proven=None))
        if key in self._fallbacks:
            return _Choice(self._fallbacks[key], self._fallbacks[key], choice.last_proven)
        return choice

    def _is_readable(self, path: Path) -> bool:
        try:
            return self.is_sound(path)
        except InputError:
            return False

    def _choose(self, key: FileKey, choice: _Choice) -> None:
        self._write({**self._choices, key: choice})
        self._fallbacks = {other: name for other, name in self._fallbacks.items() if other != key}

    def _write(self, choices: dict[FileKey, _Choice]) -> None:
        manifest = _Manifest(FORMAT_VERSION, {str(key): choice for key, choice in choices.items()})
        content = msgspec.json.encode(manifest) + b"\n"
        try:
            self._manifest.write(content)
        except InputError as error:
            if getattr(error.__cause__, "errno", None) not in (errno.ENOSPC, errno.EDQUOT):
                raise
            with suppress(OSError):
                self._reserve.unlink()
            self._manifest.write(content)
        released, self._choices = _named(self._choices) - _named(choices), choices
        for name in released:
            with suppress(OSError):
                (self.path / name).unlink()
        with suppress(InputError):
            self.keep_reserve()


def _named(choices: dict[FileKey, _Choice]) -> set[str]:
    return {name for one in choices.values() for name in (one.current, one.previous, one.last_proven) if name}
