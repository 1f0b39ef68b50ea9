"""The table image: one little-endian file of aligned, checksummed arrays, mapped and used in place.

docs/formats.md gives the layout.
"""

import math
import mmap
import struct
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from firmware_tables.errors import InputError
from firmware_tables.files import blaming, replacing
from firmware_tables.spec import TableSpec
from flightsw_ext.mapped_memory import MappingWatch

FORMAT_VERSION = 1
SIZE_LIMIT_BYTES = 2_000_000_000
_MAGIC = b"FSWTABLE"
_HEADER = struct.Struct("<8sIII")  # magic, version, directory length, directory CRC
_ALIGNMENT = 64
_DIRECTORY_LIMIT_BYTES = 1 << 20
_TYPES = ("<u2", "<u4", "<u8", "<i8", "<f4", "<f8")


class Section(msgspec.Struct, frozen=True):
    name: str
    type: str
    shape: tuple[int, ...]
    crc32: int  # of the array and its padding

    @property
    def size_bytes(self) -> int:
        return _padded(math.prod(self.shape) * int(self.type[2]))


class _Directory(msgspec.Struct, frozen=True):
    spec: TableSpec
    sections: tuple[Section, ...]


def _padded(size: int) -> int:
    return -(-size // _ALIGNMENT) * _ALIGNMENT


def write_image(path: Path, spec: TableSpec, arrays: Mapping[str, NDArray[Any]]) -> None:
    sections, parts = [], []
    for name, array in arrays.items():
        stored = np.ascontiguousarray(array, dtype=array.dtype.newbyteorder("<"))
        padding = bytes(_padded(stored.nbytes) - stored.nbytes)
        content = stored.reshape(-1).data
        sections.append(Section(name, stored.dtype.str, stored.shape, zlib.crc32(padding, zlib.crc32(content))))
        parts += [content, memoryview(padding)]
    directory = msgspec.json.encode(_Directory(spec, tuple(sections)))
    directory = directory.ljust(_padded(_HEADER.size + len(directory)) - _HEADER.size)
    with replacing(path) as file:
        file.write(_HEADER.pack(_MAGIC, FORMAT_VERSION, len(directory), zlib.crc32(directory)) + directory)
        file.writelines(parts)


class Tables(Mapping[str, NDArray[Any]]):
    """A checked table image, as read-only arrays by section name."""

    def __init__(self, content: bytes | mmap.mmap, origin: str) -> None:
        self.origin = origin
        self._watch = MappingWatch(content) if isinstance(content, mmap.mmap) else None
        self._content = memoryview(content)
        self._arrays: dict[str, NDArray[Any]] = {}
        directory, offset = self._read_directory()
        self.spec, self.sections = directory.spec, directory.sections
        self.checksum = zlib.crc32(self._content[:offset])  # covers every section's CRC, so it names the whole image
        self.regions = [("the directory", 0, offset, self.checksum)]
        for section in self.sections:
            if section.type not in _TYPES or not 1 <= len(section.shape) <= 3 or min(section.shape) < 0:
                raise self._fault(f"has an impossible section {section.name}")
            if offset + section.size_bytes > self.size_bytes or max(section.shape) > SIZE_LIMIT_BYTES:
                raise self._fault(f"is cut short in section {section.name}")
            if self.crc32(offset, offset + section.size_bytes) != section.crc32:
                raise self._fault(f"is corrupt: section {section.name} fails its checksum")
            array = np.frombuffer(content, section.type, math.prod(section.shape), offset)
            self._arrays[section.name] = array.reshape(section.shape)
            self.regions.append((f"section {section.name}", offset, offset + section.size_bytes, section.crc32))
            offset += section.size_bytes
        if offset != self.size_bytes:
            raise self._fault("is corrupt: it goes on past its last section")

    @classmethod
    def open(cls, path: Path) -> "Tables":
        with blaming(path, "read"), path.open("rb") as file:
            size = file.seek(0, 2)
            if size > SIZE_LIMIT_BYTES:
                raise InputError(f"{path} is over the limit of {SIZE_LIMIT_BYTES / 1e9:g} GB for a table image")
            return cls(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if size else b"", str(path))

    @property
    def size_bytes(self) -> int:
        return len(self._content)

    @property
    def is_lost(self) -> bool:
        """The file was cut short or became unreadable under the mapping, and every section now reads as zeros."""
        return self._watch is not None and self._watch.is_lost

    def crc32(self, start: int, stop: int, running: int = 0) -> int:
        return zlib.crc32(self._content[start:stop], running)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def _fault(self, what: str) -> InputError:
        return InputError(f"table image {self.origin} {what}")

    def _read_directory(self) -> tuple[_Directory, int]:
        if self._content[: len(_MAGIC)] != _MAGIC:
            raise InputError(f"{self.origin} is not a flightsw table image")
        if self.size_bytes < _HEADER.size:
            raise self._fault("is cut short in its header")
        _, version, length, crc = _HEADER.unpack_from(self._content)
        if version > FORMAT_VERSION:
            raise self._fault(f"is too new: it has format {version}, and this flightsw reads up to {FORMAT_VERSION}")
        end = _HEADER.size + length
        if version < 1 or length > _DIRECTORY_LIMIT_BYTES or end % _ALIGNMENT:
            raise self._fault("is corrupt: its header is impossible")
        if end > self.size_bytes:
            raise self._fault("is cut short in its directory")
        if self.crc32(_HEADER.size, end) != crc:
            raise self._fault("is corrupt: its directory fails its checksum")
        try:
            return msgspec.json.decode(self._content[_HEADER.size : end], type=_Directory), end
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise self._fault(f"has an unreadable directory: {error}") from error
