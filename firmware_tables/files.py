"""Reading text as people's tools save it, and writing files so that a crash leaves the old or the new."""

import codecs
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Literal

from firmware_tables.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def blaming(path: Path | str, verb: str) -> Iterator[None]:
    """Turn an operating system error into one that names the file."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot {verb} {path}: {error.strerror or error}") from error


def kind_of(path: Path) -> Literal["file", "folder", "other"] | None:
    """None if it is not there, or cannot be looked at. Unlike `Path.exists`, this never raises."""
    try:
        mode = path.stat().st_mode
    except (OSError, ValueError):
        return None
    return "file" if stat.S_ISREG(mode) else "folder" if stat.S_ISDIR(mode) else "other"


def read_text(path: Path, limit_bytes: int) -> str:
    """The file's text with plain line ends, whatever its encoding."""
    with blaming(path, "read"), path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        data = b"" if size > limit_bytes else file.read(size or limit_bytes + 1)
    if max(size, len(data)) > limit_bytes:
        raise InputError(f"{path} is over the limit of {limit_bytes / 1e6:g} MB for this kind of file")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    has_many_zeros = data[:64].count(0) * 3 > len(data[:64])
    if encoding == "utf-8" and has_many_zeros:  # UTF-16 with no byte order mark
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{path} is cut short, or is not text") from error
        # Keys and numbers are ASCII in every legacy code page. Other letters are marked, not guessed.
        text = data.decode(errors="replace")
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path`, durably, only if the block ends well."""
    with blaming(path, "write"):
        if path.exists() and not stat.S_ISREG(path.stat().st_mode):  # a device or a pipe must not be renamed over
            with path.open("wb") as file:
                yield file
            return
        target = path.resolve()
        partial = target.with_name(f".{target.name}.{os.getpid()}.part")
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
        sync_folder(target.parent)


def sync_folder(path: Path) -> None:
    """Make a rename in it outlast a power cut."""
    with suppress(OSError):  # some file systems cannot sync a folder
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))
