"""Table images built on first use and kept in the user's cache folder."""

import fcntl
import hashlib
import os
import time
from contextlib import suppress
from pathlib import Path

import msgspec

from firmware_tables.errors import InputError
from firmware_tables.files import blaming
from firmware_tables.image import FORMAT_VERSION, Tables
from firmware_tables.spec import TableSpec

# Raise this when a builder's output changes, so that images cached by earlier code are not picked up.
_RECIPE = 1
_LIMIT_BYTES = 400_000_000
_KEY_LENGTH = 20


class CacheError(InputError):
    """The cache folder cannot be written."""


class _Cache:
    temporary: Path | None = None


def _folder() -> Path:
    if _Cache.temporary:
        return _Cache.temporary
    if chosen := os.environ.get("FLIGHTSW_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "flightsw")


def cached_tables(spec: TableSpec) -> Tables:
    """The image for a spec, built if it is missing or damaged. Of two processes, one builds and the other waits."""
    key = hashlib.sha256(msgspec.json.encode([FORMAT_VERSION, _RECIPE, spec])).hexdigest()[:_KEY_LENGTH]
    path = _folder() / f"{key}.tables"
    with suppress(InputError):
        tables = Tables.open(path)
        with suppress(OSError):  # many systems do not keep the time of last use themselves
            os.utime(path, ns=(time.time_ns(), path.stat().st_mtime_ns))
        return tables
    try:
        with blaming(f"{path.parent} (FLIGHTSW_CACHE chooses another folder)", "keep tables in"):
            tables = _build(path, spec)
    except InputError as error:
        if isinstance(error.__cause__, OSError):
            raise CacheError(error) from error
        raise
    _trim(keep=path)
    return tables


def use_temporary_cache() -> None:
    """Keep tables in a temporary folder for the rest of this process."""
    import atexit
    import shutil
    import tempfile

    with blaming("a temporary folder", "keep tables in"):
        _Cache.temporary = Path(tempfile.mkdtemp(prefix="flightsw-"))
    atexit.register(shutil.rmtree, _Cache.temporary, ignore_errors=True)


def _build(path: Path, spec: TableSpec) -> Tables:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with suppress(InputError):
            return Tables.open(path)
        from firmware_tables.build import build_image

        build_image(path, spec)
        return Tables.open(path)


def _trim(keep: Path) -> None:
    """Remove the images that were used longest ago. A process that has one mapped keeps its pages."""
    with suppress(OSError):  # another process may be trimming too
        images = {path: path.stat() for path in keep.parent.glob("[0-9a-f]" * _KEY_LENGTH + ".tables")}
        excess_bytes = sum(status.st_size for status in images.values()) - _LIMIT_BYTES
        for path in sorted(images, key=lambda path: images[path].st_atime):
            if excess_bytes > 0 and path != keep:
                path.unlink()
                path.with_suffix(".lock").unlink(missing_ok=True)
                excess_bytes -= images[path].st_size
