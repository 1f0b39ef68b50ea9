"""The earlier parts of a growing file, `NAME.1`, `NAME.2` and so on, kept within a limit and clear of a full disk."""

import re
import shutil
from pathlib import Path

PARTS = 4  # This many parts fit within the limit, so at least three quarters of the limit is always kept.
_ROOM_BYTES = 64_000_000  # left on the disk for the state folder; a quarter of a smaller disk
_LEAST_PART_BYTES = 100_000
_OVERSHOOT = 1.5  # a part ends only between records, so it may be a little over its size


class Parts:
    """Its methods use the disk, so they are for the writer's thread.

    Only a file that this limit could have made is counted or removed: one that begins with `signature`, and is no
    larger than a part.
    """

    def __init__(self, path: Path, limit_bytes: float, signature: bytes) -> None:
        self._path, self._limit_bytes, self._signature = path.resolve(), limit_bytes, signature
        self._closed: set[Path] = set()  # the parts that this run has filled

    def set_aside(self, is_own: bool) -> Path:
        """Give the present file the next number."""
        number = max(self._numbered(), default=0) + 1
        kept = self._path.rename(self._path.with_name(f"{self._path.name}.{number}"))
        if is_own:
            self._closed.add(kept)
        return kept

    def make_room_for_part(self) -> float:
        """Remove the oldest parts until another fits. Returns the size that it may have."""
        sizes = self._sizes()
        usable_bytes = min(self._limit_bytes, self._spare_bytes() + sum(sizes.values()))
        part_bytes = max(usable_bytes, min(self._limit_bytes, PARTS * _LEAST_PART_BYTES)) / PARTS
        while sizes and sum(sizes.values()) + part_bytes > usable_bytes:
            self._remove(next(iter(sizes)), sizes)
        return part_bytes

    def has_room(self, size_bytes: int) -> bool:
        """Whether the disk has room, after removing the oldest parts if something else has filled it."""
        if self._spare_bytes() < size_bytes:
            sizes = self._sizes()
            while sizes and self._spare_bytes() < size_bytes:
                self._remove(next(iter(sizes)), sizes)
        return self._spare_bytes() >= size_bytes

    def _spare_bytes(self) -> float:
        disk = shutil.disk_usage(self._path.parent)
        return disk.free - min(_ROOM_BYTES, disk.total / 4)

    def _numbered(self) -> dict[int, Path]:
        pattern = re.compile(re.escape(self._path.name) + r"\.([1-9][0-9]*)")
        return {int(found[1]): path for path in self._path.parent.iterdir() if (found := pattern.fullmatch(path.name))}

    def _sizes(self) -> dict[Path, int]:
        """The size of each part that may be removed, oldest first. With no limit, none may be removed."""
        if self._limit_bytes == float("inf"):
            return {}
        return {path: path.stat().st_size for _, path in sorted(self._numbered().items()) if self._is_part(path)}

    def _is_part(self, path: Path) -> bool:
        try:
            if not path.is_file():
                return False
            with path.open("rb") as file:
                is_ours = file.read(len(self._signature)) == self._signature
            return path in self._closed or (is_ours and path.stat().st_size <= _OVERSHOOT * self._limit_bytes / PARTS)
        except OSError:
            return False

    def _remove(self, path: Path, sizes: dict[Path, int]) -> None:
        path.unlink()
        self._closed.discard(path)
        del sizes[path]
