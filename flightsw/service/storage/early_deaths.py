"""Counting the runs that died soon after they started, so that a state which kills the tracker is not kept for ever."""

from enum import IntEnum
from pathlib import Path

import msgspec

from flightsw.service.storage.saved_file import SavedFile, Saver, Versioned, read_json

FORMAT_VERSION = 1
PROVING_S = 30  # A run has survived once it has lasted this long, which is six periods of the watchdog.
_DEATHS_A_STEP = 3  # Caution rises after this many early deaths in a row, since one or two may be power cuts.


class Caution(IntEnum):
    """What a run starts from."""

    NONE = 0  # the latest files
    PROVEN_FILES = 1  # the last uploads that ran well
    COMMAND_LINE = 2  # nothing that was uploaded or learnt


class _File(Versioned):
    early_deaths: int


class EarlyDeaths:
    """Each run is counted as an early death when it starts. That is undone if it lasts, or if it ends cleanly."""

    def __init__(self, folder: Path, saver: Saver) -> None:
        self._file = SavedFile(folder / "starts.json", saver)
        saved = self._file.load(lambda path: read_json(path, _File, FORMAT_VERSION))
        self.count = self._saved = max(saved.early_deaths, 0) if saved else 0  # before this run
        self._save(self.count + 1)

    @property
    def caution(self) -> Caution:
        return Caution(min(self.count // _DEATHS_A_STEP, Caution.COMMAND_LINE))

    def note_survival(self, has_fallen_back: bool) -> None:
        """After a fall back, later runs start on the proven files too, until the host changes one."""
        self._save(_DEATHS_A_STEP if has_fallen_back and self.caution else 0)

    def note_refusal(self) -> None:
        """The run did not begin, for a reason that was no fault of the state."""
        self._save(self.count)

    def note_change(self) -> None:
        """The host is changing a file, so the earlier deaths were of another state."""
        self.count = 0
        self._save(1)

    def _save(self, count: int) -> None:
        if count != self._saved:
            self._file.save(msgspec.json.encode(_File(FORMAT_VERSION, count)) + b"\n")
        self._saved = count
