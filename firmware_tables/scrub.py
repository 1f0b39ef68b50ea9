"""Re-checking a mapped image a slice at a time, to catch bits that flip while it is in use."""

from firmware_tables.image import Tables

SLICE_BYTES = 128 * 1024


class Scrubber:
    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._region = self._position = self._crc = 0

    def step(self) -> str | None:
        """Check the next slice. Returns the name of a region that has just failed."""
        if self._tables.is_lost:
            return "the file, cut short or unreadable,"
        remaining = SLICE_BYTES
        for _ in self._tables.regions:
            name, _start, stop, expected = self._tables.regions[self._region]
            end = min(stop, self._position + remaining)
            self._crc = self._tables.crc32(self._position, end, self._crc)
            remaining, self._position = remaining - (end - self._position), end
            if end < stop:
                break
            intact = self._crc == expected
            self._region = (self._region + 1) % len(self._tables.regions)
            self._position, self._crc = self._tables.regions[self._region][1], 0
            if not intact:
                return name
        return None
