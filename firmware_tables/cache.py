"""Table images built on first use and kept in the user's cache folder."""

import fcntl
import hashlib
import os
from contextlib import suppress
from pathlib import Path

import msgspec

from firmware_tables.errors import InputError
from firmware_tables.files import blaming
from firmware_tables.image import FORMAT_VERSION, Tables
from firmware_tables.spec import TableSpec

# Raise this when a builder's output changes, so that images cached by earlier code are not picked up.
_RECIPE = 1


def _folder() -> Path:
    if chosen := os.environ.get("FLIGHTSW_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "flightsw")


def cached_tables(spec: TableSpec) -> Tables:
    """The image for a spec, built if it is missing or damaged. Of two processes, one builds and the other waits."""
    key = hashlib.sha256(msgspec.json.encode([FORMAT_VERSION, _RECIPE, spec])).hexdigest()[:20]
    path = _folder() / f"{key}.tables"
    with suppress(InputError):
        return Tables.open(path)
    with blaming(f"{path.parent} (FLIGHTSW_CACHE chooses another folder)", "keep tables in"):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            with suppress(InputError):
                return Tables.open(path)
            from firmware_tables.build import build_image

            build_image(path, spec)
    return Tables.open(path)
