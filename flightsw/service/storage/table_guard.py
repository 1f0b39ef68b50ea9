"""Watching the tables for flipped bits, and finding a sound copy when one is seen."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from firmware_tables.errors import InputError
from firmware_tables.image import Tables
from firmware_tables.scrub import Scrubber
from flightsw.executive import events
from flightsw.service.session.linked_tracker import LinkedTracker
from flightsw.service.session.session import Input
from flightsw.service.storage.saved_file import Saver

_RETRY_S = 5.0


def require_copy(spare: Path, images: list[Tables], saver: Saver) -> None:
    """Check that a spare is a copy of the tables in use.

    A sound image of other tables is a mistake on the command line, and raises InputError. A damaged spare gives only an
    event, because it must not stop a start.
    """
    try:
        checksum = Tables.open(spare).checksum
    except InputError as error:
        saver.news.append(
            events.FILE_DAMAGED(name=spare.name, problem=f"{error}; there is no spare until it is mended")
        )
        return
    if checksum not in [tables.checksum for tables in images]:
        raise InputError(f"the spare {spare} is not a copy of the table image {images[0].origin}")


class TableGuard:
    """A spare is used only while it is a copy of the tables, which after an upload it may not be."""

    def __init__(self, tables: Tables, spares: Sequence[Path]) -> None:
        self._copies = [*spares, Path(tables.origin)]
        self._checksum = tables.checksum
        self._scrubber: Scrubber | None = Scrubber(tables)
        self._tried_s = 0.0

    def step(self, tracker: LinkedTracker, now_s: float) -> tuple[Input, str] | None:
        """Scrub one slice, or look again for a copy. Returns any news."""
        if self._scrubber:
            if not (region := self._scrubber.step()):
                return None
            if origin := self._switch(tracker, now_s):
                return Input.TABLES_SOUND, f"{region} failed its checksum; now using {origin}"
            return Input.TABLES_LOST, f"{region} failed its checksum, and there is no sound copy"
        if now_s - self._tried_s >= _RETRY_S and (origin := self._switch(tracker, now_s)):
            return Input.TABLES_SOUND, f"now using {origin}"
        return None

    def _switch(self, tracker: LinkedTracker, now_s: float) -> str | None:
        self._scrubber, self._tried_s = None, now_s
        for path in self._copies:
            with suppress(InputError):
                if (tables := Tables.open(path)).checksum == self._checksum:
                    tracker.use_tables(tables)
                    self._scrubber = Scrubber(tables)
                    return tables.origin
        return None
